"""A full sketch, its snapshot and the work on that take about two caps, whatever the stream."""

import os
import subprocess
import sys

import pytest

MEASURE = """
import re, sys
import numpy as np
import streamamp as sa

def peak(ids, ordered):
    sketch, rng = sa.Sketch(32 << 20, seed=0, ordered=ordered), np.random.default_rng(0)
    for first in range(0, ids, 1000):
        sketch.update_many(np.arange(first, first + 1000).repeat(rng.geometric(0.3, 1000)))
    sketch.snapshot().to_dict()
    return int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1]) / 1024

ids, ordered = map(int, sys.argv[1:])
idle = peak(20_000, bool(ordered))
print((peak(ids, bool(ordered)) - idle) / 32)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
@pytest.mark.parametrize(("ids", "ordered"), [(1_250_000, 1), (3_400_000, 0), (2_700_000, 1)])
def test_items_that_come_in_bursts(ids, ordered):
    done = subprocess.run(
        [sys.executable, "-c", MEASURE, str(ids), str(ordered)],
        capture_output=True,
        check=True,
        env=os.environ | {"MALLOC_MMAP_THRESHOLD_": str(1 << 20)},  # as the command sets it
    )
    print(done.stdout)
    assert float(done.stdout) < 2
