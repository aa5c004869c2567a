"""Real Apache Kafka for tests, from the launcher that the examples use."""

import contextlib
import importlib.util
from pathlib import Path

from services import missing

_spec = importlib.util.spec_from_file_location(
    "local_kafka", Path(__file__).parent.parent / "examples" / "local_kafka.py"
)
local_kafka = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(local_kafka)


@contextlib.contextmanager
def real_broker(**options):
    """A running `LocalKafka`. Without Java or Maven the test is skipped, or fails in CI."""
    try:
        local_kafka.fetch_jars()
    except local_kafka.Unavailable as error:
        missing(str(error))
    with local_kafka.LocalKafka(**options) as broker:
        yield broker
