import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import streamamp as sa
from core_support import dictionary_totals, sketch_of, totals, zipf


@pytest.fixture(autouse=True)
def frequent_switches():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-4)
    yield
    sys.setswitchinterval(interval)


def feed(sketch, ids):
    for batch in np.array_split(ids, 40):
        sketch.update_many(batch[200:])
        for item in batch[:200].tolist():
            sketch.update(item)


@pytest.mark.parametrize("memory", ["64MiB", "128KiB"])
def test_snapshots_are_whole_and_do_not_disturb_a_running_stream(memory):
    ids, sketch, undisturbed = zipf(400_000, 100_000), sa.Sketch(memory, 1), sa.Sketch(memory, 1)
    seen = [0]
    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(feed, sketch, ids)
        while not writer.done():
            seen.append(sketch.snapshot().events)
            sa.Sketch.from_bytes(sketch.to_bytes())  # which checks that the counts add up
        writer.result()
    feed(undisturbed, ids)
    assert seen == sorted(seen)
    assert sketch.to_bytes() == undisturbed.to_bytes()


def test_several_writers_lose_no_event():
    ids, sketch = zipf(400_000, 100_000), sa.Sketch()
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, [sketch] * 4, np.array_split(ids, 4)))
    assert totals(sketch) == dictionary_totals(ids.tolist())


def test_two_sketches_merge_into_each_other_without_deadlock():
    a, b = sketch_of(range(2000)), sketch_of(range(1000, 3000))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda pair: [pair[0].merge(pair[1]) for _ in range(15)], [(a, b), (b, a)]))
    for sketch in (a, b):
        assert (len(totals(sketch)), sum(totals(sketch).values())) == (3000, sketch.events)
