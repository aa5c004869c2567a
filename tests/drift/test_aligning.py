"""Rows that are shared, looked up or narrowed give what plain rows give."""

from collections import Counter

import numpy as np
import pytest

import streamamp as sa
from streamamp._drift.aligning import align, unaligned
from streamamp._interface import as_baseline


def items(seed, size, bursty=False):
    rng = np.random.default_rng(seed)
    drawn = (1e6 ** rng.random(size)).astype(int)
    return np.repeat(drawn, rng.geometric(0.3, size)) if bursty else drawn


def snapshot(events, memory="64MiB", names=0):
    sketch = sa.Sketch(memory, seed=0, ordered=True, names=names)
    sketch.update_many(events)
    return sketch.snapshot()


@pytest.mark.parametrize("baseline", [False, True])
@pytest.mark.parametrize("size", [300, 30_000])
def test_aligned_rows_are_those_of_two_dictionaries(size, baseline):
    a, b = items(0, size), items(1, 100_000)
    x, y = Counter(a.tolist()), Counter(b.tolist())
    other = as_baseline(snapshot(b)) if baseline else snapshot(b)
    left, right = align(unaligned(snapshot(a)._counts), unaligned(other._counts))
    found = Counter()
    for *pair, number in zip(left.counts, right.counts, left.items, strict=True):
        found[tuple(pair)] += number
    expected = Counter((x[item], y[item]) for item in x | y)
    assert right.counts @ right.items == pytest.approx(len(b))
    assert found.total() == expected.total()
    # Common items that only a baseline has are taken together, if their counts are within 1%.
    assert all(
        baseline and own == 0 and theirs > 64
        for own, theirs in (found - expected) + (expected - found)
    )
    assert len(left.counts) < len(x) * baseline + len(x | y) / 10


@pytest.mark.parametrize("bursty", [False, True])
@pytest.mark.parametrize("memories", [("64MiB", "64MiB"), ("16KiB", "64MiB"), ("16KiB", "1MiB")])
def test_a_baseline_compares_as_any_snapshot_does(memories, bursty, monkeypatch):
    monkeypatch.setattr("streamamp._interface._FEW_ROWS", 1000)
    large = snapshot(items(1, 150_000, bursty), memories[1], names=10)
    baseline = as_baseline(large)
    assert baseline._counts.baseline is not None
    for seed in (2, 3):
        small = snapshot(np.append(items(seed, 3000, bursty), [77] * 200), memories[0], names=10)
        plain, quick = sa.compare(small, large), sa.compare(small, baseline)
        assert quick.plugin == pytest.approx(plain.plugin)
        assert quick.p_value == pytest.approx(plain.p_value, rel=1e-6)
        assert quick.distance == pytest.approx(plain.distance, abs=0.01)
        assert (quick.movers, quick.warnings) == (plain.movers, plain.warnings)


def test_counts_that_outgrow_32_bits_are_kept_whole():
    sketch = sa.Sketch(seed=0)
    sketch.update_many(np.arange(10_000))
    for total in (2**31 - 1, 2**31, 2**40):
        sketch.update(0, total - int(sketch.snapshot()._counts.pooled.max()))
        counts = sketch.snapshot()._counts
        assert (counts.pooled.max(), counts.pooled.sum()) == (total, total + 9999)
        assert counts.first.itemsize == (4 if total < 2**31 else 8)
        p = np.array([total, 1]) / (total + 9999)
        entropy = sketch.snapshot().estimate("entropy").plugin
        assert entropy == pytest.approx(-(p * np.log(p)) @ [1, 9999])
