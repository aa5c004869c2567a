"""Below the cap: a sketch against a plain dictionary, its coin, and revert."""

import itertools
import sys
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule
from scipy import stats

import streamamp as sa
from core_support import dictionary_totals, halves, key, sketch_of, totals, zipf

ITEMS = st.integers(0, 150) | st.none()


class AgainstADictionary(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.sketch, self.truth = sa.Sketch(seed=0), Counter()

    @rule(item=ITEMS, count=st.sampled_from([0, 1, 1, 2, 100, 2**31 - 1, 2**32, 2**50]))
    def update(self, item, count):
        self.sketch.update(item, count)
        self.truth[item] += count

    @rule(items=st.lists(ITEMS, max_size=80))
    def update_many(self, items):
        self.sketch.update_many(items)
        self.truth.update(items)

    @rule(items=st.lists(ITEMS, max_size=80))
    def revert(self, items):
        for item in items:
            if self.truth[item]:
                self.sketch.revert(item)
                self.truth[item] -= 1
            else:
                with pytest.raises(ValueError, match="no such event"):
                    self.sketch.revert(item)

    @rule(items=st.lists(ITEMS, max_size=80))
    def merge(self, items):
        self.sketch.merge(sketch_of(items))
        self.truth.update(items)

    @rule()
    def reload(self):
        self.sketch = sa.Sketch.from_bytes(self.sketch.to_bytes())

    @invariant()
    def agrees(self):
        present = {item: count for item, count in self.truth.items() if count and item is not None}
        snapshot = self.sketch.snapshot()
        assert totals(self.sketch) == dictionary_totals(present)
        assert (snapshot.events, snapshot.missing) == (sum(present.values()), self.truth[None])
        assert (snapshot.distinct_seen, snapshot.exact) == (len(present), True)


TestAgainstADictionary = AgainstADictionary.TestCase
TestAgainstADictionary.settings = settings(max_examples=40, stateful_step_count=25)


def test_a_long_stream_equals_a_dictionary():
    ids = zipf(300_000, 100_000)
    assert totals(sketch_of(ids)) == dictionary_totals(ids.tolist())


@pytest.mark.parametrize("memory", ["64MiB", "4KiB"])
@settings(max_examples=25)
@given(cuts=st.lists(st.integers(0, 3000), max_size=12), seed=st.integers(0, 2**64 - 1))
def test_batching_and_snapshots_do_not_change_the_counts(memory, cuts, seed):
    items = [None if item == 5 else item for item in zipf(3000, 2000).tolist()]
    sketch = sa.Sketch(memory, seed)
    ways = itertools.cycle(
        [
            lambda batch: [sketch.update(item) for item in batch],
            lambda batch: sketch.update_many(np.array(batch, float)),
            lambda batch: sketch.update_many(iter(batch)),
            lambda batch: (sketch.update_many(batch, [1] * len(batch)), sketch.snapshot()),
        ]
    )
    for start, end in itertools.pairwise([0, *sorted(cuts), len(items)]):
        next(ways)(items[start:end])
    assert sketch.to_bytes() == sketch_of(items, memory=memory, seed=seed).to_bytes()


def test_a_count_tosses_as_its_single_events_would():
    items, counts = np.arange(7), [1, 63, 64, 65, 0, 1000, 65536]
    assert sketch_of(items, counts).to_bytes() == sketch_of(items.repeat(counts)).to_bytes()


@pytest.mark.parametrize("count", [1, 2, 9, 1000, 65537, 2**31, 2**45])
def test_a_count_splits_binomially(count):
    first, second = np.array(list(halves(sketch_of(np.arange(8000), [count] * 8000)).values())).T
    assert (first + second == count).all()
    # The randomised probability integral transform is uniform for a discrete law too.
    law = stats.binom(count, 0.5) if count < 2**20 else stats.norm(count / 2 - 0.5, count**0.5 / 2)
    low, high = law.cdf(first - 1), law.cdf(first)
    assert stats.kstest(np.random.default_rng(0).uniform(low, high), "uniform").pvalue > 1e-3


def test_a_poisson_stream_gives_independent_halves():
    rng = np.random.default_rng(0)
    ids = rng.permutation(np.arange(40_000).repeat(rng.poisson(20, 40_000)))
    first, second = np.array(list(halves(sketch_of(ids)).values())).T
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.02
    assert [first.mean(), first.var(), second.var()] == pytest.approx([10] * 3, rel=0.03)


def test_the_seed_drives_the_coin_and_is_fresh_by_default():
    def sides(seed):
        return np.array(
            [n for _, (n, _) in sorted(halves(sketch_of(range(4000), seed=seed)).items())]
        )

    assert (sides(1) == sides(1)).all()
    for one, other in [(0, 1), (None, None)]:
        assert (sides(one) == sides(other)).mean() == pytest.approx(0.5, abs=0.06)


def test_revert_takes_from_each_half_in_proportion():
    sketch = sketch_of(np.arange(20_000), [4] * 20_000)
    before = halves(sketch)
    for item in range(20_000):
        sketch.revert(item)
    rows = np.array([(before[key][0], first) for key, (first, _) in halves(sketch).items()])
    for first in range(5):
        taken = first - rows[rows[:, 0] == first, 1]
        assert taken.mean() == pytest.approx(first / 4, abs=0.025)


@pytest.mark.parametrize("start", [2**31 - 20, 2**32 - 20, 2**33 - 20, 2**61])
def test_counts_do_not_wrap(start):
    sketch = sketch_of(["a"], [start])
    sketch.update_many(["a"] * 300)
    sketch.merge(sketch_of(["a"], [start // 2]))
    assert totals(sketch) == {key("a"): start + 300 + start // 2}
    assert halves(sketch)[key("a")][0] == pytest.approx(sketch.events / 2, rel=1e-3)


@pytest.mark.parametrize("item", ["a", None])
def test_the_event_limit_refuses_and_keeps_what_was_counted(item):
    sketch = sketch_of([item], [2**62 - 1])
    sketch.update(item)
    for add in (sketch.update, lambda x: sketch.update_many([x]), lambda _: sketch.merge(sketch)):
        with pytest.raises(OverflowError, match=r"2\*\*62"):
            add(item)
    loaded = sa.Sketch.from_bytes(sketch.to_bytes())
    assert loaded.events + loaded.missing == 2**62


@pytest.mark.parametrize(
    ("count", "error"),
    [
        (-1, ValueError),
        (1.5, ValueError),
        (np.nan, ValueError),
        ("2", TypeError),
        (None, TypeError),
    ],
)
def test_a_bad_count_is_quoted(count, error):
    sketch = sa.Sketch()
    with pytest.raises(error, match=str(count)):
        sketch.update("a", count)
    assert sketch.events == 0


def test_a_snapshot_does_not_follow_the_stream():
    sketch = sketch_of(["a", "b", "a"])
    snapshot = sketch.snapshot()
    sketch.update_many(range(1000))
    assert (snapshot.events, snapshot.distinct_seen) == (3, 2)
    assert snapshot.estimate("power:2", "plugin").value == pytest.approx(5 / 9)


@pytest.mark.parametrize(
    ("memory", "size"),
    [
        (5000, 5000),
        (1e6, 10**6),
        ("2MiB", 2**21),
        (" 1.5 gib", 3 * 2**29),
        ("8KB", 8000),
        ("8k", 8192),
    ],
)
def test_memory_is_bytes_or_text(memory, size):
    assert sa.Sketch(memory).memory == size


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ({"memory": "lots"}, ValueError),
        ({"memory": 64}, ValueError),
        ({"memory": "1TiB"}, ValueError),
        ({"memory": 10**400}, ValueError),
        ({"memory": None}, ValueError),
        ({"seed": -1}, ValueError),
        ({"seed": "x"}, TypeError),
        ({"hash_seed": 2**64}, ValueError),
    ],
)
def test_a_bad_setting_is_quoted(arguments, error):
    with pytest.raises(error, match=str(*arguments.values())):
        sa.Sketch(**arguments)


def test_a_sketch_describes_itself():
    sketch = sketch_of(["a"] * 1200 + [None])
    assert repr(sketch) == "<Sketch: 1,200 events, 1 missing, exact, 1.5 KiB of 64 MiB>"
    assert sys.getsizeof(sketch) >= sketch.nbytes
