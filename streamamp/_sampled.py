"""Turns what a sketch kept into rows, with weights past its memory cap. See docs/memory.md."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from streamamp._arrays import Flags, Floats, Integers, Keys
from streamamp._counts import ByKind, Counts, Order, PerRow, Sampling, pieces, profile_of
from streamamp._sketch.contents import EVERY_KEY, RELUCTANCE, WAYS, Contents
from streamamp._sketch.native import find_keys, sort_by_home, split_totals

# Fewer checked items than this say too little about how many events the tracker misses.
FEWEST_CHECKED = 8
_NEIGHBOURS = 8


def counts_from(export: Callable[[], Contents]) -> tuple[Counts, int]:
    """A sketch's counts and its missing events.

    Past the cap, frequent items stand for themselves, and the sample stands for all the rest.
    The tracker treats sampled items like any others. So those in both show how many events it
    misses, and leaving them out of the sample leaves a fair sample of the rest.
    """
    # The contents are fetched here, to be changed in place: beside a full sketch there is room
    # for its rows only once.
    contents = export()
    _, seed, hash_seed, _, events, missing, threshold, keys, first, second = contents[:10]
    order = contents.order and Order(contents.order.masks, contents.order.events)
    names = _names(contents)
    if threshold == EVERY_KEY:
        return Counts(keys, first, second, events, hash_seed, None, order, *names), missing
    wait, (tracked, held, credit) = _wait_for_admission(contents), contents[10:13]
    masks = [contents.order.tracked_masks] if contents.order else []
    # A newcomer's count is mostly unknown.
    _keep([tracked, held, credit, *masks], lambda at: held[at] >= np.maximum(credit[at] / 2, 2))
    credit.resize(0, refcheck=False)
    # Rows are put in one order, so that not even rounding depends on the table's layout.
    sort_by_home(tracked, [held, *masks])
    sort_by_home(keys, [first, second, *([order.masks] if order else [])])
    pooled, sampled = np.add(first, second, out=first), len(keys)
    checked = _checked(keys, tracked, held, threshold)
    _keep([tracked, held, *masks], lambda at: tracked[at] > np.uint64(threshold))
    sampling, extra = _weighed(pooled, tracked, held, *checked, threshold, events, wait)
    largest = max(held.max(initial=0), extra.max(initial=0))
    pooled = _joined([pooled, held, extra], pooled.dtype if largest < 2**31 else np.int64)
    size = len(pooled)
    keys = _joined(
        [keys, tracked, np.full(size - sampled - len(tracked), EVERY_KEY, np.uint64)], np.uint64
    )
    second = _joined([second], pooled.dtype, size)
    # Given an item's total, its split is binomial, so the tracker need not store it.
    for at in pieces(size - sampled):
        totals = pooled[sampled:][at].astype(np.int64)
        second[sampled:][at] = split_totals(keys[sampled:][at], totals, seed)
    if order is not None:
        # A row for what the sample overlooked, if there is one, is put in the last block.
        last = np.full(size - sampled - len(masks[0]), 1 << len(order.events) - 1, np.uint32)
        order.masks = _joined([order.masks, *masks, last], np.uint32)
    first = np.subtract(pooled, second, out=pooled)
    return Counts(keys, first, second, events, hash_seed, sampling, order, *names), missing


def _keep(columns: list[NDArray[Any]], wanted: Callable[[slice], Flags]) -> None:
    """Drop the other rows, and give back their memory. The columns must have no views."""
    size = 0
    for at in pieces(len(columns[0])):
        rows = np.flatnonzero(wanted(at))
        for column in columns:
            column[size : size + len(rows)] = column[at][rows]
        size += len(rows)
    for column in columns:
        column.resize(size, refcheck=False)


def _joined(parts: list[NDArray[Any]], width: DTypeLike, size: int = 0) -> NDArray[Any]:
    """The parts shrink to nothing while the result, of at least `size`, fills from its end."""
    start = sum(map(len, parts))
    whole = np.empty(max(start, size), width)
    for part in reversed(parts):
        start -= len(part)
        for at in reversed([*pieces(len(part))]):
            whole[start:][at] = part[at]
            part.resize(at.start, refcheck=False)
    return whole


def _names(contents: Contents) -> tuple[dict[int, str] | None, frozenset[int]]:
    if (names := contents.names) is None:
        return None, frozenset()
    return names.examples | names.frequent, frozenset(names.examples.keys() - names.frequent.keys())


def _checked(
    keys: Keys, tracked: Keys, held: Integers, threshold: int
) -> tuple[Integers, Integers]:
    """The sample's rows that are also tracked, and their tracked counts."""
    inside = tracked <= np.uint64(threshold)
    rows = find_keys(keys, tracked[inside])
    return rows[rows >= 0], held[inside][rows >= 0]


def _weighed(
    pooled: Integers,
    tracked: Keys,
    held: Integers,
    rows: Integers,
    checked_held: Integers,
    threshold: int,
    events: int,
    wait: float,
) -> tuple[Sampling, Integers]:
    """The weights of all rows, and the count of a last one, if any. `held` gains what was missed.

    A row's kind is its count: first in the sample, where a checked item has 0, then in the tracker.
    """
    own, others = pooled[rows], 2**64 / max(threshold, 1) - 1
    checked_true = np.maximum(own, checked_held)
    unexplained = events - int(pooled.sum(dtype=np.int64)) - int(held.sum())
    levels = profile_of(held).counts
    missed, slack = _missed_events(held, levels, checked_held, checked_true - checked_held)
    pooled[rows] = 0  # which leaves them out of the sample
    counts, items = profile_of(pooled)
    start, size = len(counts) + 1, len(pooled) + len(held)
    width = np.uint16 if start + len(levels) < 2**16 else np.uint32
    kinds: NDArray[Any] = np.empty(size + 1, width)
    for at in pieces(len(pooled)):
        kinds[at] = counts.searchsorted(pooled[at], "right")
    pooled[rows], later, imputed = own, kinds[len(pooled) :], 0.0
    for at in pieces(len(held)):
        later[at] = start + levels.searchsorted(held[at])
        imputed += missed(tracked[at], later[at] - start).sum(dtype=np.float64)
    room = max(unexplained, 0)
    for at in pieces(len(held)):
        more = missed(tracked[at], later[at] - start)
        more = (more * (room / imputed)).astype(np.int64) if imputed > room else more
        held[at] += more
        unexplained -= int(more.sum())
    weights = 1 + np.pad(_calibrate(counts, items, others, unexplained), (1, len(levels) + 1))
    frequent = np.repeat([True, False, True, False], [1, len(counts), len(levels), 1])
    slack, extra = np.pad(slack, (start, 1)), []
    if not len(counts) and 2 * unexplained > events:
        # Reverts have emptied the sample. One row stands for as many items as it could overlook.
        extra = [count := math.ceil(unexplained / max(others, 1))]
        kinds[size], weights[-1], slack[-1] = len(weights) - 1, unexplained / count, count
    kinds = kinds[: size + len(extra)]

    def by_row(values: NDArray[Any]) -> PerRow[Any]:
        return ByKind(values, kinds) if kinds.dtype == np.uint16 else values[kinds]

    columns = by_row(weights), by_row(frequent), by_row(slack)
    sampling = Sampling(max(threshold, 1), *columns, checked_held, checked_true, wait)
    return sampling, np.array(extra, np.int64)


def _wait_for_admission(contents: Contents) -> float:
    """A newcomer gets in with a chance of one in this, in a typical bucket; see tracker.pxi."""
    some = slice(WAYS * 1024)
    scores = contents.held[some] + contents.credit[some]
    return float(scores.reshape(-1, WAYS).min(axis=1).mean()) + RELUCTANCE


def _missed_events(
    held: Integers, levels: Integers, checked_held: Integers, checked_missed: Integers
) -> tuple[Callable[[Keys, Integers], Integers], Floats]:
    """Give each tracked item the missed events of a checked item with a like count.

    `levels` are the different counts. The function takes places in those, and the slack is by them.
    """
    if len(checked_held) < FEWEST_CHECKED:
        # An item waits about as many events to be admitted as the weaker tracked items hold.
        wait = float(np.quantile(held, 0.25)) if len(held) else 0.0
        return lambda keys, _: np.zeros(len(keys), np.int64), np.full(len(levels), wait)
    counts, items = profile_of(checked_held)
    below = np.append(0, items.cumsum()).astype(np.int64)
    low, high = below[counts.searchsorted(levels)], below[counts.searchsorted(levels, "right")]
    ordered = checked_missed[checked_held.argsort(kind="stable")]
    squares = np.zeros(len(ordered) + 1)
    np.square(ordered, out=squares[1:], dtype=np.float64).cumsum(out=squares[1:])
    width = np.maximum(high - low, _NEIGHBOURS)
    start = np.clip((low + high - width) // 2, 0, len(ordered) - width)

    def missed(keys: Keys, places: Integers) -> Integers:
        # Bits 16 to 39 of a key choose its neighbour: they do not decide whether it is sampled.
        bits = keys.view(np.int64) >> 16 & 0xFFFFFF
        chosen: Integers = ordered[start[places] + (bits * width[places] >> 24)]
        return chosen

    return missed, np.sqrt(np.maximum(squares[start + width] - squares[start], 0) / width)


def _calibrate(values: Integers, items: Floats, others: float, events: int) -> Floats:
    """By count, how many unsampled items a sampled one stands for, so that they hold `events`.

    Each starts at `others`. Chance moves the large counts' share most, so they are adjusted most:
    by exp(tilt * count).
    """
    if events <= 0 or not len(values):
        return np.zeros(len(values))
    scaled = values / values[-1]
    log_mass = np.log(others * items * values.astype(np.float64) / events)
    tilt = 0.0
    for _ in range(60):  # Newton's method on a convex, rising function
        exponent = log_mass + tilt * scaled
        mass = np.exp(exponent - exponent.max())
        excess = exponent.max() + np.log(mass.sum())
        if abs(excess) < 1e-13:
            break
        tilt -= excess * mass.sum() / (mass * scaled).sum()
    weights: Floats = np.exp(values * (tilt / values[-1])) * others
    return weights
