"""Lines up two snapshots' counts, item by item."""

from typing import NamedTuple

import numpy as np

from streamamp._arrays import Flags, Floats, Integers, Keys
from streamamp._counts import Counts

# An item this many times the tracker's waiting time is nearly sure to be tracked.
_SURELY_TRACKED = 6
# A tracked count's error has a long tail, so it is taken as this many times its deviation.
_SLACK_MARGIN = 2
_SMALL = 64


class Pairs(NamedTuple):
    """Items' counts in samples of `n` and `m` events. Items with the same counts share a row."""

    a: Floats
    b: Floats
    n: float
    m: float
    #: How many items were seen with a row's counts.
    items: Floats
    #: How many items of the stream each of them stands for: 1, but past the memory cap.
    weights: Floats
    #: Counts that are only approximate are worth this share of their events. 1 for exact ones.
    trust: Floats

    @property
    def share(self) -> float:
        """The chance that an item's event is in the first sample, if the sources are the same."""
        return self.n / (self.n + self.m)


class _Side(NamedTuple):
    keys: Keys
    counts: Floats
    slack: Floats
    events: float
    threshold: int
    #: About how many events an item can have without being tracked.
    wait: float


def pair_counts(first: Counts, second: Counts) -> Pairs:
    if first.sampling is None and second.sampling is None:
        return _pair_exactly(first, second)
    return _pair(_side(first), _side(second))


def pair_with_distribution(counts: Counts, keys: Keys, q: Floats) -> Pairs:
    """A known distribution is a sample so much larger that it has no noise."""
    events = 1e9 * counts.events
    return _pair(_side(counts), _Side(keys, q * events, np.zeros(len(q)), events, 2**64 - 1, 0.0))


def _pair_exactly(first: Counts, second: Counts) -> Pairs:
    keys = np.concatenate([first.keys, second.keys])
    order = keys.argsort()
    keys = keys[order]
    shared = np.flatnonzero(keys[1:] == keys[:-1])
    one, other = order[shared], order[shared + 1]
    left, right = np.minimum(one, other), np.maximum(one, other) - len(first.keys)
    beside = np.zeros(len(first.keys), np.int64)
    beside[left] = second.pooled[right]
    alone = np.ones(len(second.keys), bool)
    alone[right] = False
    b = np.concatenate([beside, second.pooled[alone]])
    a = np.concatenate([first.pooled, np.zeros(len(b) - len(beside), np.int64)])
    a, b, items = _tally(a, b)
    ones = np.ones(len(items))
    n, m = float(first.events), float(second.events)
    return Pairs(a.astype(np.float64), b.astype(np.float64), n, m, items, ones, ones)


def _tally(a: Integers, b: Integers) -> tuple[Integers, Integers, Floats]:
    """Join the rows that have the same small counts, which are nearly all of them."""
    large = np.flatnonzero((a | b) >= _SMALL)
    codes = a * _SMALL + b
    codes[large] = 0
    bins = np.bincount(codes)
    used = np.flatnonzero(bins[1:]) + 1
    return (
        np.concatenate([used // _SMALL, a[large]]),
        np.concatenate([used % _SMALL, b[large]]),
        np.concatenate([bins[used], np.ones(len(large))]),
    )


def _side(counts: Counts) -> _Side:
    pooled, sampling = counts.pooled.astype(np.float64), counts.sampling
    if sampling is None:
        return _Side(counts.keys, pooled, np.zeros(len(pooled)), counts.events, counts.threshold, 0)
    tracked = pooled[sampling.frequent]
    if len(tracked):
        slack = sampling.slack[sampling.frequent]
        wait = max(np.quantile(tracked, 0.25), np.sqrt(np.mean(slack**2)))
    else:
        wait = pooled.max(initial=1)
    return _Side(counts.keys, pooled, sampling.slack, counts.events, counts.threshold, float(wait))


def _pair(left: _Side, right: _Side) -> Pairs:
    keys, places = np.unique(np.concatenate([left.keys, right.keys]), return_inverse=True)
    a, a_slack = _spread(left, places[: len(left.keys)], keys)
    b, b_slack = _spread(right, places[len(left.keys) :], keys)
    n, m = float(left.events), float(right.events)
    if not left.wait and not right.wait:
        return Pairs(a, b, n, m, *np.ones((3, len(a))))
    # Large items stand for themselves. The keys that both sides sampled stand for the rest.
    threshold = min(left.threshold, right.threshold)
    large = np.maximum(a / n, b / m) >= _SURELY_TRACKED * max(left.wait / n, right.wait / m)
    rows = large | (keys <= np.uint64(threshold))
    a, b, large = a[rows], b[rows], large[rows]
    share = n / (n + m)
    noise = (a + b) * share * (1 - share)
    error = _SLACK_MARGIN**2 * ((a_slack[rows] * (1 - share)) ** 2 + (b_slack[rows] * share) ** 2)
    weights = _weights(a / n + b / m, large)
    return Pairs(a, b, n, m, np.ones(len(a)), weights, noise / (noise + error))


def _spread(side: _Side, places: Integers, keys: Keys) -> tuple[Floats, Floats]:
    """A side's count and its error for every key."""
    counts = np.zeros(len(keys))
    slack = np.where(keys > np.uint64(side.threshold), side.wait, 0.0)
    counts[places], slack[places] = side.counts, side.slack
    return counts, slack


def _weights(mass: Floats, large: Flags) -> Floats:
    rest = max(2 - mass[large].sum(), 0) / max(mass[~large].sum(), np.finfo(float).eps)
    return np.where(large, 1.0, rest)
