"""The compiled routines that stand in for sorting, against plain Python."""

import numpy as np
import pytest
from scipy import stats

from streamamp._sketch import native


def random_keys(size, distinct, seed=0):
    rng = np.random.default_rng(seed)
    pool = np.append(rng.integers(2**64, size=distinct, dtype=np.uint64), np.uint64([0, 2**64 - 1]))
    return rng.choice(pool, size)


def low_half_first(key):
    return key % 2**32, key


@pytest.mark.parametrize(("size", "distinct"), [(0, 1), (1, 1), (500, 7), (30_000, 20_000)])
def test_keys_are_numbered_and_grouped_as_they_first_appear(size, distinct):
    keys, rows_of = random_keys(size, distinct), {}
    for row, key in enumerate(keys.tolist()):
        rows_of.setdefault(key, []).append(row)
    numbers, firsts = native.number_keys(keys)
    assert firsts.tolist() == [rows[0] for rows in rows_of.values()]
    assert (keys[firsts][numbers] == keys).all()
    grouped, ends = native.group_by_number(np.arange(size, dtype=np.uint64), numbers, len(firsts))
    assert [part.tolist() for part in np.split(grouped, ends)[:-1]] == list(rows_of.values())


@pytest.mark.parametrize("numbers", [[0, 2], [0, -1], [0]])
def test_grouping_refuses_numbers_that_do_not_fit(numbers):
    with pytest.raises(ValueError, match="number"):
        native.group_by_number(np.ones(2, np.uint64), np.array(numbers), 2)


@pytest.mark.parametrize("size", [0, 1, 5000])
def test_home_order_and_the_search_in_it(size):
    keys = np.unique(random_keys(size, size))
    keys = np.random.default_rng(0).permutation(np.unique([keys, keys ^ np.uint64(1 << 40)]))
    ordered, wide, narrow = keys.copy(), keys.copy(), keys.astype(np.uint32)
    native.sort_by_home(ordered, [wide, narrow])
    assert (wide == ordered).all() and (narrow == ordered.astype(np.uint32)).all()
    assert ordered.tolist() == sorted(keys.tolist(), key=low_half_first)
    present = ordered[::3].copy()
    rows = {key: row for row, key in enumerate(present.tolist())}
    assert native.find_keys(present, ordered).tolist() == [
        rows.get(k, -1) for k in ordered.tolist()
    ]


@pytest.mark.parametrize("total", [1, 70, 1024, 1025, 10**12])
def test_totals_are_split_by_a_fair_coin(total):
    keys = native.hash_integers(np.arange(20_000), 0)
    heads = native.split_totals(keys, np.full(len(keys), total), 1)
    for point in stats.binom.ppf([0.05, 0.5, 0.95], total, 0.5):
        expected = stats.binom.cdf(point, total, 0.5)
        assert (heads <= point).mean() == pytest.approx(expected, abs=0.015)
    assert (heads != native.split_totals(keys, np.full(len(keys), total), 2)).mean() > 0.4
