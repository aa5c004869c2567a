"""How many of an item's events come at once, as its blocks tell."""

from typing import NamedTuple

import numpy as np

from streamamp._arrays import Floats, Integers
from streamamp._counts import Counts, Order

_FEWEST_BLOCKS = 4
# An item in more of the blocks than this could have any number of visits.
_SATURATED = 0.75
_VISITS = np.geomspace(1, 256, 33)


class VisitSizes(NamedTuple):
    #: The rising rows of the items that repeat and whose blocks can tell, and their sizes.
    rows: Integers
    sizes: Floats
    #: The size of the visit that an event belongs to, on average.
    typical: float

    def of(self, rows: Integers) -> Floats:
        """1 where an item's blocks cannot tell."""
        places = self.rows.searchsorted(rows)
        known = np.append(self.rows, -2)[places] == rows
        return np.where(known, np.append(self.sizes, 1)[places], 1.0)


def visit_sizes(counts: Counts) -> VisitSizes:
    """All sizes are 1 if the order is not known, and near 1 for independent draws."""
    return counts.if_baseline("visit sizes", lambda: _visit_sizes(counts))


def _visit_sizes(counts: Counts) -> VisitSizes:
    order, none = counts.order, np.empty(0, np.int64)
    if order is None or (blocks := np.count_nonzero(order.events)) < _FEWEST_BLOCKS:
        return VisitSizes(none, np.empty(0), 1.0)
    telling = np.bitwise_count(order.masks) <= _SATURATED * blocks
    rows = np.flatnonzero(telling & (counts.first + counts.second > 1))
    pooled, once = counts.pooled_at(rows), counts.columns.tally.once
    sizes = np.maximum(pooled / _visits(order, rows), 1)
    events = pooled * (1.0 if counts.sampling is None else counts.sampling.weights[rows])
    # One item's flood says nothing of how the others come.
    if len(rows):
        events[np.argmax(events * sizes)] = 0
    # Several visits of one item hide how unequal they are, so single visits get a say of their own.
    single = events * (2 * sizes > pooled)
    typical = max((each @ sizes + once + 1) / (each.sum() + once + 1) for each in (events, single))
    return VisitSizes(rows, sizes, float(typical))


def _visits(order: Order, rows: Integers) -> Floats:
    """How many independent draws would fill as many blocks, fewer if those lie side by side."""
    masks, used = order.masks[rows], np.flatnonzero(order.events).tolist()
    if len(used) < len(order.events):
        masks = np.bitwise_or.reduce([(masks >> old & 1) << new for new, old in enumerate(used)])
    shares = order.events[used] / order.events.sum()
    filled = np.bitwise_count(masks).astype(np.float64)
    draws = np.interp(filled, (1 - (1 - shares) ** _VISITS[:, None]).sum(axis=1), _VISITS)
    runs_by_chance = filled * (len(used) - filled + 1) / len(used)
    visits: Floats = np.maximum(draws * np.bitwise_count(masks & ~(masks << 1)) / runs_by_chance, 1)
    return visits
