"""Finds a few keys among very many, and sums up all the others, in time that depends on the few."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from streamamp._arrays import Flags, Floats, Integers, Keys
from streamamp._counts import Counts
from streamamp._kernels.native import look_up
from streamamp._sketch.native import group_by_number, number_keys, sort_by_home

_MOST_THRESHOLDS = 64
# Absent items whose values are this close, in octaves, are taken together at their mean.
_LEVEL = 1 / 64
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Absent(NamedTuple):
    """The items that were not asked for. Those of one level share a row."""

    #: Their mean values, by column and row.
    values: Floats
    items: Floats
    #: Whether their keys are at most the threshold.
    below: Flags


class KeyIndex:
    """`keys` are distinct, and from `arranged`. `values`, 0 or more, are by column and key."""

    def __init__(self, keys: Keys, values: Floats) -> None:
        # Adding 0 leaves no negative zero, which would have another code.
        codes = row_codes(np.rint(np.log2(each + 1e-300) / _LEVEL) + 0.0 for each in values)
        levels = 2 * number_keys(codes)[0]
        # A key's level lies beside its values, so that one read from memory gets them all.
        self._keys, self._table = keys, np.column_stack([levels, *values])
        self._size = int(levels.max()) + 2
        sizes = np.bincount(_ranges(keys) + 1, minlength=len(keys) + 1)
        self._directory = sizes.cumsum(dtype=np.uint32)  # where each range starts
        self._totals: dict[int, Floats] = {}

    @property
    def values(self) -> Floats:
        return self._table.T[1:]

    def split(self, wanted: Keys, threshold: int) -> tuple[Floats, Flags, Absent]:
        """The wanted keys' values, 0 for those that are not here; which are; and the rest."""
        if (totals := self._totals.get(threshold)) is None:
            if len(self._totals) >= _MOST_THRESHOLDS:
                self._totals.clear()
            totals = self._totals[threshold] = self._sum_up(threshold)
        left = totals.copy()
        places, values = look_up(self._keys, self._directory, self._table, wanted, threshold, left)
        rows = left[:, 0].nonzero()[0]
        left = left.T.take(rows, axis=1)
        return (
            values,
            places >= 0,
            Absent(np.maximum(left[1:], 0) / left[0], left[0], rows % 2 == 0),
        )

    def _sum_up(self, threshold: int) -> Floats:
        """By level and side of the threshold: the number of keys, and each column's sum."""
        levels = self._table[:, 0].astype(np.int64) + (_turned(self._keys) > threshold)
        sums = [np.bincount(levels, each, self._size) for each in (None, *self.values)]
        return np.ascontiguousarray(np.transpose(sums), np.float64)


def arranged(keys: Keys) -> tuple[Integers, Keys]:
    """The rows in order, and their keys with the halves swapped, which then rise.

    A snapshot's keys are nearly in this order, so a search for many reads memory in sequence.
    """
    rows, homes = np.arange(len(keys), dtype=np.uint64), _ranges(_turned(keys))
    order = group_by_number(rows, homes, len(keys))[0].view(np.int64)
    sort_by_home(ordered := keys[order], [order])
    return order, _turned(ordered)


def arranged_rows(counts: Counts) -> tuple[Integers, Keys]:
    return counts.if_baseline(arranged, lambda: arranged(counts.keys))


def rows_in_baseline(counts: Counts, keys: Keys) -> Integers:
    """Each key's row, or -1."""
    order, known = arranged_rows(counts)
    rows = order[np.minimum(known.searchsorted(_turned(keys)), len(known) - 1)]
    return np.where(counts.keys[rows] == keys, rows, -1)


def _ranges(keys: Keys) -> Integers:
    """Each key's, of as many equal ranges as there are keys. Keys are evenly spread."""
    return ((keys >> 32) * len(keys) >> 32).view(np.int64)


def _turned(keys: Keys) -> Keys:
    return keys << np.uint64(32) | keys >> np.uint64(32)


def row_codes(columns: Iterable[Floats]) -> Keys:
    """A hash of each row."""
    codes = np.zeros(1, np.uint64)
    for column in columns:
        codes = codes ^ column.view(np.uint64)
        codes ^= codes >> np.uint64(32)
        codes *= _ODD
    return codes
