"""The fuzz cases on the ordinary build. tests/fuzz/run.py runs them under AddressSanitizer."""

import pytest

from fuzz.cases import run_round


@pytest.mark.parametrize("start", range(0, 120, 30))
def test_seeded_rounds_find_no_fault(start):
    for seed in range(start, start + 30):
        run_round(seed)
