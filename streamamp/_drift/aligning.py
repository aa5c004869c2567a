"""Lines up two samples' rows by key. Items that are alike on both sides come to share a row."""

from typing import NamedTuple

import numpy as np

from streamamp._arrays import Flags, Floats, Integers
from streamamp._counts import Counts
from streamamp._key_index import Absent, KeyIndex, arranged_rows, row_codes
from streamamp._reference import Reference

# Large samples are lined up in up to so many pieces, each of this many rows or more, so that the
# work takes little memory beside theirs.
_MOST_PIECES, _PIECE = 64, 2048
# From this many visits in both samples together, an item's runs merge, so only its events are read.
MANY_VISITS = 6
_COUNTS, _SLACK, _VISITS, _RUNS, _IN_SAMPLE = _COLUMNS = range(5)


class Side(NamedTuple):
    """One sample's half of the rows."""

    counts: Floats
    slack: Floats
    visits: Floats
    runs: Floats
    #: Which counts are exact.
    in_sample: Flags
    #: How many items share each row.
    items: Floats
    events: float
    #: About how many events an item can have without being tracked.
    wait: float

    def only(self, rows: Flags) -> "Side":
        counts, slack, visits, runs = (column[rows] for column in self[:4])
        in_sample, items = self.in_sample[rows], self.items[rows]
        return Side(counts, slack, visits, runs, in_sample, items, self.events, self.wait)


class Unaligned:
    """A snapshot's rows. Without `visits` and `runs`, each event is one of each."""

    def __init__(
        self, counts: Counts, visits: Integers | None = None, runs: Integers | None = None
    ) -> None:
        self.counts, self._visits, self._runs = counts, visits, runs
        self.wait = _wait(counts)
        self._index: KeyIndex | None = None

    def values(self, rows: Integers | slice) -> Floats:
        """By column and row."""
        counts, pooled = self.counts, self.counts.pooled_at(rows)
        values = np.empty((len(_COLUMNS), len(pooled)))
        values[_COUNTS], values[_IN_SAMPLE] = pooled, counts.keys[rows] <= counts.threshold
        values[_SLACK] = 0 if counts.sampling is None else counts.sampling.slack[rows]
        values[_VISITS] = pooled if self._visits is None else self._visits[rows]
        values[_RUNS] = pooled if self._runs is None else self._runs[rows]
        # What is never read would only keep items from sharing a row.
        values[_RUNS] *= values[_VISITS] < MANY_VISITS
        np.minimum(values[_VISITS], MANY_VISITS, out=values[_VISITS])
        return values

    def absent(self, in_sample: Flags) -> Floats:
        """The same for items that have no row here."""
        values = np.zeros((len(_COLUMNS), len(in_sample)))
        values[_SLACK], values[_IN_SAMPLE] = self.wait * ~in_sample, in_sample
        return values

    def side(self, values: Floats, items: Floats) -> Side:
        counts, slack, visits, runs, in_sample = values
        return Side(
            counts, slack, visits, runs, in_sample > 0, items, self.counts.events, self.wait
        )

    def index(self) -> KeyIndex:
        if self._index is None:
            order, keys = arranged_rows(self.counts)
            self._index = KeyIndex(keys, self.values(order))
        return self._index


def unaligned(counts: Counts) -> Unaligned:
    return counts.if_baseline(Unaligned, lambda: Unaligned(counts))


def align(left: Unaligned, right: Unaligned) -> tuple[Side, Side]:
    if right.counts.baseline is not None:
        return _with_baseline(left, right)
    if left.counts.baseline is not None:
        return _with_baseline(right, left)[::-1]
    size = len(left.counts.keys) + len(right.counts.keys)
    pieces = min(2 ** (size // _PIECE).bit_length(), _MOST_PIECES)
    if pieces == 1:
        values = _joined(left, slice(None), right, slice(None))
        items = np.ones(values.shape[1])
    else:
        ours, theirs = (each.counts.keys.astype(np.uint8) % pieces for each in (left, right))
        parts = [
            _shared(_joined(left, np.flatnonzero(ours == at), right, np.flatnonzero(theirs == at)))
            for at in range(pieces)
        ]
        values, items = _shared(*(np.hstack(each) for each in zip(*parts, strict=True)))
    return left.side(values[: len(_COLUMNS)], items), right.side(values[len(_COLUMNS) :], items)


def align_with_known(own: Unaligned, reference: Reference) -> tuple[Side, Side]:
    """A known distribution is a sample so much larger than the other that it has no noise."""
    q, absent = reference.aligned(own.counts)
    left, events = _with_absent(own, absent), 1e9 * own.counts.events
    counts = np.append(q, absent.values) * events
    every = np.ones(len(counts), np.bool_)
    return left, Side(counts, np.zeros(len(counts)), counts, counts, every, left.items, events, 0)


def _with_baseline(own: Unaligned, baseline: Unaligned) -> tuple[Side, Side]:
    keys = own.counts.keys
    values, found, absent = baseline.index().split(keys, own.counts.threshold)
    values[:, ~found] = baseline.absent(keys[~found] <= baseline.counts.threshold)
    left = _with_absent(own, absent)
    return left, baseline.side(np.hstack([values, absent.values]), left.items)


def _with_absent(own: Unaligned, absent: Absent) -> Side:
    values = np.hstack([own.values(slice(None)), own.absent(absent.below)])
    return own.side(values, np.append(np.ones(len(own.counts.keys)), absent.items))


def _joined(
    left: Unaligned, ours: Integers | slice, right: Unaligned, theirs: Integers | slice
) -> Floats:
    """Both sides' columns, for every key among these rows."""
    own = left.counts.keys[ours]
    keys, places = np.unique(np.append(own, right.counts.keys[theirs]), return_inverse=True)
    first, second = (each.absent(keys <= each.counts.threshold) for each in (left, right))
    first[:, places[: len(own)]] = left.values(ours)
    second[:, places[len(own) :]] = right.values(theirs)
    return np.vstack([first, second])


def _shared(values: Floats, items: Floats | None = None) -> tuple[Floats, Floats]:
    """One of each kind of row, and the items that it stands for."""
    _, rows, kinds = np.unique(row_codes(values), return_index=True, return_inverse=True)
    return values[:, rows], np.bincount(kinds, items).astype(np.float64)


def _wait(counts: Counts) -> float:
    if (sampling := counts.sampling) is None:
        return 0.0
    if not (frequent := sampling.frequent[:]).any():
        return float(counts.profile.counts.max(initial=1))
    slack = np.sqrt(np.mean(sampling.slack[frequent] ** 2))
    return float(max(np.quantile(counts.pooled_at(frequent), 0.25), slack))
