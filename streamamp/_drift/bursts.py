"""`compare` for samples whose events come in bursts.

An item with few visits is judged by its runs of blocks, which are seen rather than reckoned, and
vary less than independent draws do. The others are judged by their events, which vary more, by a
factor that the visits' lengths give.
"""

import math
from typing import NamedTuple

import numpy as np

from streamamp._arrays import Flags, Floats
from streamamp._counts import Counts
from streamamp._drift.aligning import MANY_VISITS, Side, Unaligned, align, align_with_known
from streamamp._drift.pairs import Pairs, to_measure, to_test
from streamamp._estimators.draws import draws_of
from streamamp._kernels.native import joined, largest_move, p_value
from streamamp._reference import Reference

# All set by judgement.
# The lengths of visits are skewed, and their variance is only estimated.
_MARGIN = 1.5
# The length of all visits counts as much as this many visits of items that both samples have.
_USUAL_LENGTH = 30
# With a pause of this many blocks, the estimates' visits are too short to test by.
_LONG_PAUSE = 8
# Up to this ratio of sizes, two samples' runs merge alike.
_ALIKE = 2


class _Sample(NamedTuple):
    side: Side
    length: float
    unevenness: float

    def in_visits(self, many: Flags, shared: Flags) -> tuple[Floats, float]:
        """Each row's visits, and the sample's size in visits like those of the shared items."""
        side, items = self.side, self.side.items * (shared & ~many)
        length = float(items @ side.counts + _USUAL_LENGTH * self.length) / float(
            items @ side.runs + _USUAL_LENGTH
        )
        return np.where(many, side.counts / length, side.runs), side.events / length


def between(first: Counts, second: Counts) -> tuple[Pairs, float, Pairs]:
    """The pairs to measure a distance on, the p-value, and the pairs of plain events."""
    pauses = _pause(first), _pause(second)
    if second.events < _ALIKE * first.events:
        pauses = (max(pauses),) * 2
    (ours, *own), (theirs, *other) = _visits(first, pauses[0]), _visits(second, pauses[1])
    left, right = align(ours, theirs)
    a, b = _Sample(left, *own), _Sample(right, *other)
    many = left.visits + right.visits >= MANY_VISITS
    significance = _tested(a, b, many)
    many |= ~(left.in_sample & right.in_sample)
    shared = (left.counts > 0) & (right.counts > 0)
    (x, n), (y, m) = a.in_visits(many, shared), b.in_visits(many, shared)
    events, rows = to_measure(left, right)
    x, y = x[rows], y[rows]
    # Visits say how far each item moved, but it weighs by its events.
    weights = events.weights * (events.a / events.n + events.b / events.m) / (x / n + y / m)
    trust = events.trust / (1 + max(a.unevenness, b.unevenness) * many[rows])
    return Pairs(x, y, n, m, events.items, weights, trust), significance, events


def p_value_against(counts: Counts, reference: Reference) -> float:
    rows, *sizes = _visits(counts, _pause(counts))
    left, right = align_with_known(rows, reference)
    expected = right.counts * (draws_of(counts).visits.events / right.events)
    many = np.maximum(2 * expected, left.visits) >= MANY_VISITS
    return _tested(_Sample(left, *sizes), _Sample(right, 1.0, 0.0), many)


def _pause(counts: Counts) -> int:
    """A visit cut in two would pass for a change, so this is twice what the estimates take."""
    return 2 * counts.if_baseline(_pause, counts.columns.pause)


def _visits(counts: Counts, pause: int) -> tuple[Unaligned, float, float]:
    """The rows with their visits and runs, and a visit's length and unevenness."""

    def find() -> tuple[Unaligned, float, float]:
        draws, runs = draws_of(counts), counts.columns.runs(pause)
        visits = draws.by_row() if draws.belief else None
        if runs is None or pause < _LONG_PAUSE:
            return Unaligned(counts, visits, runs), draws.length, draws.unevenness
        # Visits outlast the blocks, and were cut into several. Take their lengths as geometric,
        # and an item's last run as part of the one before.
        pooled = counts.pooled
        length = max(draws.length, float(np.median(pooled / runs)) / math.log(2))
        fewer = np.maximum(runs, pooled / length).astype(np.int64)
        fewer = np.minimum(pooled if visits is None else visits, fewer)
        runs = np.minimum(runs, fewer - (fewer > 1))
        return Unaligned(counts, fewer, runs), length, max(draws.unevenness, 1)

    return counts.if_baseline((_visits, pause), find)


def _tested(a: _Sample, b: _Sample, many: Flags) -> float:
    left, right = a.side, b.side
    common = to_test(left.only(many), right.only(many))
    rest = float(common.n - common.items @ common.a), float(common.m - common.items @ common.b)
    if not left.wait and not right.wait and max(rest) >= 1:
        x, y = np.append(common.a, rest[0]), np.append(common.b, max(rest[1], 0))
        common = _exact(x, y, np.append(common.items, 1))
    dispersion = _MARGIN * max(each.length * (1 + each.unevenness) for each in (a, b))
    # The trust so far allows for the cap's error, which the bursts do not multiply.
    common = common._replace(trust=1 / (1 / common.trust - 1 + dispersion))
    # The margin hides one item's move among the rest, so that gets a test of its own.
    tests = [p_value(common), largest_move(common)]
    few = ~many & left.in_sample & right.in_sample
    left, right = left.only(few), right.only(few)
    if left.runs.any() and right.runs.any():
        runs = _exact(left.runs, right.runs, left.items)
        # Runs that merge pass for a singleton, and a visit that was cut passes for a repeat. So
        # runs and visits must agree.
        agreed = max(p_value(runs), p_value(runs, _exact(left.visits, right.visits, left.items)))
        tests.append(agreed ** (1 / _MARGIN))
    return joined(tests)


def _exact(a: Floats, b: Floats, items: Floats) -> Pairs:
    ones = np.ones(len(a))
    return Pairs(a, b, float(items @ a), float(items @ b), items, ones, ones)
