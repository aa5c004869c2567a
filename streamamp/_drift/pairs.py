"""Chooses and weighs the rows of two aligned samples, to measure a distance on or to test."""

from typing import NamedTuple

import numpy as np

from streamamp._arrays import Flags, Floats
from streamamp._drift.aligning import Side
from streamamp._sketch.contents import RELUCTANCE

# An item this many times the tracker's waiting time is nearly sure to be tracked.
_SURELY_TRACKED = 6
# A tracked count's error has a long tail, so it is taken as this many times its deviation.
_SLACK_MARGIN = 2
# The most events, in waiting times, that a test supposes the tracker to have missed.
_DOUBT_IF_TRACKED, _DOUBT_IF_NOT = 3, 10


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


def to_measure(left: Side, right: Side) -> tuple[Pairs, Flags]:
    """Large items stand for themselves. The keys that both sides sampled stand for the rest."""
    n, m = left.events, right.events
    least = _SURELY_TRACKED * max(left.wait / n, right.wait / m)
    large = np.maximum(left.counts / n, right.counts / m) >= least
    rows = large | (left.in_sample & right.in_sample)
    pairs = _rows(left, right, rows)
    mass = pairs.items * (pairs.a / n + pairs.b / m)
    return pairs._replace(weights=_weights(mass, large[rows])), rows


def to_test(left: Side, right: Side) -> Pairs:
    """The same, but so that the tracker's bad luck is never taken for a change.

    Items are chosen by their totals, which say nothing of their split. A count that the tracker
    may have cut short is raised toward what the other side leads one to expect.
    """
    left, right = _given_the_doubt(left, right), _given_the_doubt(right, left)
    least = _SURELY_TRACKED * max(left.wait / left.events, right.wait / right.events)
    large = left.counts + right.counts >= least * (left.events + right.events)
    # Chance never lifts a small item this high, and a much larger other sample would hide it.
    for side in (left, right):
        large |= side.counts >= _SURELY_TRACKED * max(least * side.events, RELUCTANCE)
    return _rows(left, right, large | (left.in_sample & right.in_sample))


def _given_the_doubt(side: Side, other: Side) -> Side:
    if not side.wait:
        return side
    wait = side.wait + RELUCTANCE
    expected = other.counts * (side.events / other.events)
    doubt = np.where(side.counts > 0, _DOUBT_IF_TRACKED, _DOUBT_IF_NOT) * wait * ~side.in_sample
    counts = side.counts + np.clip(expected - side.counts, 0, doubt)
    return side._replace(counts=counts, wait=wait)


def _rows(left: Side, right: Side, rows: Flags) -> Pairs:
    a, b, n, m = left.counts[rows], right.counts[rows], float(left.events), float(right.events)
    share = n / (n + m)
    noise = (a + b) * share * (1 - share)
    error = np.hypot(left.slack[rows] * (1 - share), right.slack[rows] * share) * _SLACK_MARGIN
    return Pairs(a, b, n, m, left.items[rows], np.ones(len(a)), noise / (noise + error**2))


def _weights(mass: Floats, large: Flags) -> Floats:
    rest = max(2 - mass[large].sum(), 0) / max(mass[~large].sum(), np.finfo(float).eps)
    return np.where(large, 1.0, rest)
