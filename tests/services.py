"""What a test does when Java, a browser or another outside program is not installed."""

import os

import pytest


def missing(reason):
    """Skip with the reason; in CI, where `.ci/run` installs everything, fail."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(f"CI must provide this: {reason}")
    pytest.skip(reason, allow_module_level=True)
