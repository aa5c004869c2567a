import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import streamamp as sa
from core_support import dictionary_totals, halves, sketch_of, totals, zipf

STREAMS = st.lists(st.integers(0, 99) | st.text("ab", max_size=3) | st.none(), max_size=120)


def merged(*sketches, memory="64MiB"):
    result = sa.Sketch(memory, seed=0)
    for sketch in sketches:
        result.merge(sketch)
    return result


@given(STREAMS, STREAMS, STREAMS)
def test_merging_is_associative_commutative_and_equals_one_sketch(x, y, z):
    a, b, c = (sketch_of(items, seed=seed) for seed, items in enumerate([x, y, z]))
    results = [merged(*order) for order in itertools.permutations([a, b, c])]
    results += [merged(merged(a, b), c), merged(a, merged(b, c))]
    assert len({result.to_bytes() for result in results}) == 1
    whole = sketch_of(x + y + z)
    assert totals(results[0]) == totals(whole)
    assert (results[0].events, results[0].missing) == (whole.events, whole.missing)


@given(STREAMS, STREAMS)
def test_halves_add_and_the_other_sketch_is_untouched(x, y):
    a, b = sketch_of(x, seed=1), sketch_of(y, seed=2)
    left, right, stored = halves(a), halves(b), b.to_bytes()
    a.merge(b)
    assert halves(a) == {
        key: tuple(np.add(left.get(key, (0, 0)), right.get(key, (0, 0)))) for key in left | right
    }
    assert b.to_bytes() == stored


@pytest.mark.parametrize("memory", ["64MiB", "8KiB"])
def test_an_empty_sketch_is_the_identity(memory):
    sketch = sketch_of(zipf(5000, 5000), memory=memory)
    stored = sketch.to_bytes()
    sketch.merge(sa.Sketch("4KiB"))
    assert sketch.to_bytes() == stored
    assert halves(merged(sketch, memory=memory)) == halves(sketch)


def test_a_sketch_merges_with_itself():
    sketch = sketch_of(["a", "b", "a", None])
    sketch.merge(sketch)
    assert (totals(sketch), sketch.missing) == (dictionary_totals("abaaba"), 2)


@pytest.mark.parametrize("caps", list(itertools.product(["32KiB", "128KiB", "64MiB"], repeat=2)))
def test_different_caps_merge_and_sampled_keys_keep_their_whole_counts(caps):
    ids = zipf(100_000, 50_000)
    sketch = sketch_of(ids[:50_000], memory=caps[0])
    sketch.merge(sketch_of(ids[50_000:], memory=caps[1], seed=2))
    truth, threshold = dictionary_totals(ids.tolist()), sketch._contents().threshold
    assert totals(sketch) == {key: count for key, count in truth.items() if key <= threshold}
    assert sketch.nbytes <= sketch.memory == sa.Sketch(caps[0]).memory
    assert (sketch.events, sketch.exact) == (100_000, caps == ("64MiB", "64MiB"))
    assert sketch.snapshot().distinct_seen == pytest.approx(len(truth), rel=0.12)


def test_a_mismatch_of_hash_seeds_names_both():
    with pytest.raises(ValueError, match=r"hash_seed 22 .* hash_seed 11"):
        sa.Sketch(hash_seed=11).merge(sa.Sketch(hash_seed=22))


def test_only_a_sketch_merges():
    with pytest.raises(TypeError, match="Snapshot"):
        sa.Sketch().merge(sa.Sketch().snapshot())
