"""Names, against a dictionary's counts."""

import collections
import json
import pickle
import sys

import numpy as np
import pyarrow as pa
import pytest

import streamamp as sa
from core_support import halves, key, names_of, sketch_of, zipf
from streamamp._interface import add_keys, counts_of, keys_of

IDS = zipf(30_000, 20_000)
TEXTS = [f"item {i}" for i in IDS.tolist()]


def named(items=(), names=5, memory="64MiB", **options):
    sketch = sa.Sketch(memory, 1, names=names, **options)
    sketch.update_many(items)
    return sketch


def top_names(sketch, n=10**6):
    return [top.item for top in sketch.snapshot().top(n)]


def true_top(items, n):
    counted = collections.Counter(items)
    keys = dict(zip(counted, keys_of(list(counted), 0).tolist(), strict=True))
    return sorted(counted, key=lambda item: (-counted[item], keys[item]))[:n]


def sessions(rng, events):
    """Visitors of a steady population, a few at a time, each with about 20 events."""
    lengths = rng.geometric(1 / 20, events // 10)
    visitors = np.repeat(zipf(len(lengths), 2000, 0.8, rng.integers(2**32)), lengths)
    return visitors[np.argsort(np.arange(len(visitors)) + rng.normal(0, 30, len(visitors)))][
        :events
    ]


@pytest.mark.parametrize("arrival", [list, sorted, lambda texts: sorted(texts)[::-1]])
def test_below_the_cap_the_names_are_exactly_the_top_items_and_the_lowest_keys(arrival):
    sketch = named(arrival(TEXTS), 50)
    assert top_names(sketch) == true_top(TEXTS, 200)
    lowest = sorted(set(TEXTS), key=key)[:16]
    assert set(names_of(sketch).values()) == {*true_top(TEXTS, 200), *lowest}
    assert halves(sketch) == halves(sketch_of(arrival(TEXTS)))


@pytest.mark.parametrize("memory", ["64MiB", "64KiB"])
@pytest.mark.parametrize("form", [str, int, "é{}".format, lambda i: ("GET", i)])
def test_batching_and_restarts_change_nothing(form, memory):
    items = list(map(form, IDS[:12_000].tolist()))
    pieces = named(memory=memory)
    for number, start in enumerate(range(0, len(items), 997)):
        pieces.update_many((iter if number % 2 else list)(items[start : start + 997]))
        pieces = pickle.loads(pickle.dumps(pieces)) if number % 3 else pieces.copy()
    assert (pieces.names, pieces.to_bytes()) == (5, named(items, memory=memory).to_bytes())


@pytest.mark.parametrize("memory", ["64MiB", "32KiB"])
@pytest.mark.parametrize("shards", [1, 7, 100])
@pytest.mark.parametrize("late", [False, True])
def test_a_frequent_item_is_named_whatever_the_merging(late, shards, memory):
    ids = np.arange(30_000) // 3
    for item in range(4):
        ids[slice(-1600 * (item + 1), -1600 * item or None) if late else slice(item, None, 19)] = (
            -item - 1
        )
    merged = named(names=20, memory=memory)
    for shard in np.array_split(ids, shards):
        merged.merge(named(shard, 20, memory))
    assert set(top_names(merged, 4)) == {"-1", "-2", "-3", "-4"}


def test_an_item_that_no_shard_named_gets_its_name_when_it_comes_again():
    merged = named(names=1)
    for shard in range(30):
        merged.merge(named([*range(100 * shard, 100 * shard + 50)] * 3 + ["thin", "thin"], 1))
    assert "thin" not in top_names(merged)
    merged.update_many(np.arange(10**6, 10**6 + 20_000).repeat(4))
    merged.update("thin")
    assert top_names(merged, 1) == ["thin"]


def test_names_follow_a_sliding_window_and_go_with_their_items():
    sketch, window = named(ordered=True), collections.deque()
    for item in (IDS[:9000] % 300 + np.arange(9000) // 3000 * 1000).tolist():
        if len(window) == 1000:
            sketch.revert(window.popleft())
        window.append(item)
        sketch.update(item)
    assert top_names(sketch, 3) == list(map(str, true_top(window, 3)))
    assert set(names_of(sketch).values()) <= set(map(str, window))
    for item in window:
        sketch.revert(item)
    assert (top_names(sketch), names_of(sketch)) == ([], {})


@pytest.mark.parametrize("ordered", [False, True])
@pytest.mark.parametrize("memory", [4096, 5000, 2**16])
def test_long_names_fit_the_cap(memory, ordered):
    sketch = named(names=1000, memory=memory, ordered=ordered)
    for start in range(0, 20_000, 500):
        sketch.update_many([f"{i} {'é' * 300}" for i in IDS[start : start + 500].tolist()])
        assert sketch.nbytes <= memory
    assert top_names(sketch, 2) == [f"{i} {'é' * 77}…" for i in (0, 1)]
    assert sa.Sketch.from_bytes(sketch.to_bytes()).to_bytes() == sketch.to_bytes()


def test_awkward_items_get_readable_names():
    items = ["x" * 160, "y" * 161, "", b"\xff", "\ud800", ("a", (1, 2.0)), True, 10**30, "a\0b"]
    assert (
        set(top_names(named(iter(items))))
        == set(top_names(named(items)))
        == {
            *("x" * 160, "y" * 157 + "…", "", "\\xff", "\\xed\\xa0\\x80", "a, 1, 2", "true"),
            *(str(10**30), "a\0b"),
        }
    )
    raw = pa.array([b"\xff"]).view(pa.string())
    assert top_names(named(raw)) == ["\\xff"]


def test_counts_rank_the_names():
    sketch = named(range(100), 1)
    sketch.update("large", 2**40)
    sketch.update_many({"larger": 2**41, "absent": 0})
    assert top_names(sketch, 2) == ["larger", "large"] and "absent" not in top_names(sketch)


def test_a_sketch_does_not_keep_the_items_themselves():
    item = "-".join("some text")
    before, sketch = sys.getrefcount(item), named()
    for _ in range(50):
        sketch.update(item)
    del sketch
    assert sys.getrefcount(item) == before


def test_text_is_asked_for_few_rows_and_again_after_a_failure():
    sketch, keys, asked = named(), keys_of(TEXTS, 0), []
    with pytest.raises(ZeroDivisionError):
        add_keys(sketch, keys, texts=lambda rows: 1 / 0)
    assert top_names(sketch) == ["(name unknown)"]
    add_keys(sketch, keys, texts=lambda rows: asked.extend(rows) or [TEXTS[row] for row in rows])
    assert top_names(sketch, 5) == true_top(TEXTS, 5) and len(asked) <= 20 + 16


def test_a_scan_leaves_examples():
    sketch = named([*TEXTS[:700], *(f"scan {i}" for i in range(300))])
    counts = counts_of(sketch.snapshot())
    assert sum(counts.names[example].startswith("scan") for example in counts.examples) >= 3


def test_names_are_off_unless_asked_for():
    plain = sketch_of(["secret"] * 9)
    plain.merge(named(["secret"]))
    assert plain.names == 0 and b"secret" not in plain.to_bytes()
    with pytest.raises(ValueError, match=r"Sketch\(names=N\)"):
        plain.snapshot().top()
    result = sa.compare(plain, sketch_of(["other"] * 99))
    assert result.movers == () and "movers" not in result.to_dict()


@pytest.mark.parametrize("names", [-1, 10**6, 2.5, "5", True])
def test_a_bad_number_of_names_is_refused(names):
    with pytest.raises((TypeError, ValueError), match="names"):
        sa.Sketch(names=names)


def test_the_bounds_hold_the_stream_past_the_cap():
    ids = zipf(300_000, 100_000)
    truth = np.bincount(ids) / len(ids)
    tops = named(ids, 50, "64KiB").snapshot().top(50, confidence=None)
    assert [top.item for top in tops[:5]] == list("01234") and len(tops) == 50
    assert sum(top.low <= truth[int(top.item)] <= top.high for top in tops) >= 47
    assert max(top.high - top.low for top in tops) < 0.005


@pytest.mark.parametrize("memory", ["4KiB", "256KiB"])
def test_a_late_flood_in_a_full_sketch_is_bounded_and_moves(memory):
    held = 0
    for seed in range(20):
        ids = np.random.default_rng(seed).integers(10**9, size=40_000)
        before = named(ids[::-1] + 1, memory=memory)
        ids[-16_000::2] = -seed - 1
        after = named(ids, memory=memory)
        (top,) = after.snapshot().top(1, confidence=None)
        held += top.low <= 0.2 <= top.high < 0.3
        assert sa.compare(after, before).movers[0].item == top.item == str(-seed - 1)
    assert held >= 18


def test_the_bounds_hold_the_source_with_and_without_bursts():
    rng, weights = np.random.default_rng(0), np.arange(1.0, 2001) ** -0.8
    truth = weights / weights.sum()
    for draw, widest in [
        (lambda: rng.choice(2000, 20_000, p=truth), 0.015),
        (lambda: sessions(rng, 20_000), 0.08),
    ]:
        tops = [top for _ in range(20) for top in named(draw(), ordered=True).snapshot().top(5)]
        assert np.mean([top.low <= truth[int(top.item)] <= top.high for top in tops]) >= 0.92
        assert max(top.high - top.low for top in tops) < widest
    assert all(top.low < 1e-4 for top in named(rng.integers(10_000, size=20_000)).snapshot().top())
    (only,) = named(["a"] * 100).snapshot().top()
    assert (only.share, only.low, only.high) == (1, pytest.approx(0.025**0.01), 1)


@pytest.mark.parametrize("memory", ["64MiB", "16KiB"])
@pytest.mark.parametrize("ordered", [False, True])
def test_movers_are_the_items_that_changed(ordered, memory):
    before = zipf(10_000, 5000, seed=1)
    after = zipf(10_000, 5000, seed=2)
    after[after == 0] = -1
    after[-3000:] = -2
    result = sa.compare(*(named(ids, 5, memory, ordered=ordered) for ids in (after, before)))
    assert [mover.item for mover in result.movers[:3]] == ["-2", "0", "-1"]
    flood, gone = result.movers[:2]
    assert (flood.before, flood.after) == (0, pytest.approx(0.3, abs=0.02))
    assert (gone.before, gone.after) == (pytest.approx(np.mean(before == 0), abs=0.01), 0)
    assert json.loads(json.dumps(result.to_dict()))["movers"][0]["item"] == "-2"


@pytest.mark.parametrize("memory", ["64MiB", "16KiB"])
def test_sampling_and_bursts_make_no_movers(memory):
    rng = np.random.default_rng(0)
    for draw in (lambda: rng.integers(3000, size=8000), lambda: sessions(rng, 8000)):
        sides = [named(draw(), 20, memory, ordered=True).snapshot() for _ in range(41)]
        assert sum(bool(sa.compare(*sides[i : i + 2]).movers) for i in range(40)) <= 2
    blind = [named(sessions(rng, 8000), 20) for _ in range(2)]
    assert sa.compare(*blind).movers


def test_movers_against_a_distribution_and_a_side_without_names():
    after = named(["ok"] * 700 + ["error"] * 290 + ["odd"] * 10)
    usual = {"ok": 900, "error": 91, "odd": 9}
    expected = [("ok", 0.9, 0.7), ("error", 0.091, 0.29)]
    for before in (usual, sketch_of(usual)):
        movers = sa.compare(after, before).movers
        assert [(m.item, round(m.before, 6), m.after) for m in movers] == expected
    assert sa.compare(named(), after).to_dict()["movers"] == []
    assert sa.compare(named(), usual).movers == ()


@pytest.mark.parametrize("visit", [1, 6])
def test_a_rare_item_that_repeats_by_chance_is_no_mover_from_a_distribution(visit):
    rng, shares = np.random.default_rng(0), 1 / np.arange(1, 20_001)
    known, shares = sa.L1Distance(dict(enumerate(shares))), shares / shares.sum()
    false = found = 0
    for _ in range(60):
        ids = rng.choice(len(shares), 400, p=shares).repeat(rng.geometric(1 / visit, 400))
        false += bool(sa.compare(named(ids, 50, ordered=True), known).movers)
        ids[rng.random(len(ids)) < 0.2] = 19_999
        found += sa.compare(named(ids, 50, ordered=True), known).movers[0].item == "19999"
    assert false <= 2 and found == 60
