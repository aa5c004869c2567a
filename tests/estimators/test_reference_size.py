"""A reference of any size is searched exactly, and costs a small sample the same."""

from collections import Counter

import numpy as np
import pytest

import streamamp as sa
from streamamp._drift.aligning import align_with_known, unaligned
from streamamp._drift.bursts import between
from streamamp._interface import Weights, as_baseline
from streamamp._key_index import KeyIndex, arranged

EVERY_KEY = 2**64 - 1


def visited(seed, visits, items):
    rng = np.random.default_rng(seed)
    sketch = sa.Sketch(seed=0, ordered=True)
    drawn = (items ** rng.random(visits)).astype(int)
    sketch.update_many(np.repeat(drawn, rng.geometric(0.25, visits)))
    return sketch.snapshot()


@pytest.mark.parametrize("threshold", [EVERY_KEY, 2**62, 0])
@pytest.mark.parametrize("crowded", [False, True])
@pytest.mark.parametrize("size", [1, 2, 700])
def test_the_index_finds_what_a_dictionary_does(size, crowded, threshold):
    rng = np.random.default_rng(size)
    pool = rng.integers(1, EVERY_KEY, 2 * size, np.uint64)
    pool = pool << np.uint64(32) if crowded else pool  # all in one range of the directory
    known = dict(zip(pool[:size].tolist(), rng.lognormal(0, 3, size).tolist(), strict=True))
    wanted = [*rng.permutation(pool)[:size].tolist(), 1, EVERY_KEY]
    order, keys = arranged(pool[:size])
    index = KeyIndex(keys, np.array([*known.values()])[None, order])
    for _ in range(2):  # a search leaves nothing behind
        values, found, absent = index.split(np.array(wanted, np.uint64), threshold)
        assert values[0].tolist() == [known.get(key, 0) for key in wanted]
        assert found.tolist() == [key in known for key in wanted]
        for below in (False, True):
            rest = [known[key] for key in known.keys() - wanted if (key <= threshold) == below]
            rows = absent.below == below
            assert absent.items[rows].sum() == len(rest)
            assert absent.items[rows] @ absent.values[0, rows] == pytest.approx(sum(rest))


def test_columns_are_read_as_a_mapping_is():
    sample = sa.Snapshot.from_counts({"a": 5, 7: 3, "c": 2})
    columns = Weights(["a", 7, "b", "7", "a", "c"], np.array([1.0, 2, 3, 1, 3, 0]))
    assert sample.estimate(sa.L1Distance(columns)).plugin == pytest.approx(0.6)


def test_different_weights_share_few_rows():
    sample, rows = visited(0, 50, 1000)._counts, []
    for size in (3000, 300_000):
        weights = np.random.default_rng(0).uniform(1, 100, size)
        reference = sa.L1Distance(Weights(np.arange(size), weights))._reference
        rows.append(len(align_with_known(unaligned(sample), reference)[0].counts))
    assert rows[1] < 1.2 * rows[0] < 600


def test_a_bursty_baseline_shares_few_rows():
    baseline = as_baseline(visited(1, 1_000_000, 100_000))
    pairs = between(visited(0, 50, 1000)._counts, baseline._counts)[0]
    assert len(pairs.a) < 1500 and pairs.items.sum() >= baseline.distinct_seen > 80_000


@pytest.mark.parametrize("spread", [0, 0.8])
@pytest.mark.parametrize("events", [300, 30_000])
def test_a_large_reference_gives_the_true_distances(events, spread):
    rng = np.random.default_rng(0)
    q = 1 / np.arange(1, 200_001)
    q /= q.sum()
    l1 = sa.L1Distance(Weights(np.arange(len(q)), q))
    found = []
    for _ in range(20):
        p = q * rng.lognormal(0, spread, len(q))
        p /= p.sum()
        sample = sa.Snapshot.from_counts(Counter(rng.choice(len(p), events, p=p).tolist()))
        for prop, truth in ((l1, np.abs(p - q).sum()), (sa.KLDivergence(l1), p @ np.log(p / q))):
            each = sample.estimate(prop)
            held = each.low - 1e-9 <= truth <= each.high
            found.append((held, abs(each.value - truth), abs(each.plugin - truth)))
    held, error, plugin = np.reshape(found, (20, 2, 3)).mean(axis=0).T
    assert min(held) >= 0.75 and max(error / plugin) < 1 / 3
