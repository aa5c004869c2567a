"""A small picture of one field, as SVG: how its items, numbers or times are spread."""

from __future__ import annotations

import time
from collections.abc import Sequence
from html import escape

import numpy as np

from streamamp._interface import Floats, counts_of, format_number
from streamamp_connectors._profiling.kinds import has_fractions
from streamamp_connectors._profiling.rows import Row
from streamamp_connectors._records.arrow import text_array
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.moments import DAY, NO_TIME, SECOND, iso
from streamamp_connectors._records.text import percent
from streamamp_connectors._records.times import TimeReader

_WIDTH, _HEIGHT, _BARS = 216, 32, 24
_FEWEST_SLOTS = 8


def picture_of(row: Row) -> str:
    if not row.answer.snapshot.events:
        return _drawn([0.0] * _BARS, "no values", "", "The field has no values")
    if row.kind == "number":
        return _numbers(row)
    return (row.kind == "time" and _times(row)) or _items(row)


def _items(row: Row) -> str:
    counts = counts_of(row.answer.snapshot)
    shares = np.sort(counts.pooled)[::-1][:_BARS] / counts.events
    if row.kind == "identifier":  # scaled up, its shares would look like those of a few items
        return _drawn([0.0] * _BARS, "almost every value is new", "", "Values do not repeat")
    rest = max(1 - float(shares.sum()), 0) if counts.distinct > _BARS else 0
    others = f"beyond these {percent(rest)}" if rest else ""
    label = "The shares of the most frequent items"
    return _drawn(shares.tolist(), f"largest {percent(min(shares[0], 1))}", others, label)


def _numbers(row: Row) -> str:
    numbers = row.field.sample.finite_numbers()
    low, high = np.quantile(numbers, [0.01, 0.99], method="nearest").tolist()
    first, last = format_number(low), format_number(high)
    left = f"≤ {first}" if min(row.field.least, numbers.min()) < low else first
    right = f"≥ {last}" if max(row.field.most, numbers.max()) > high else last
    if low > 0 and high > _BARS * np.median(numbers):  # or most would be in the first bar
        numbers, low, high = (np.log(np.maximum(each, low)) for each in (numbers, low, high))
        left = f"{left} (log)"
    step = high / _BARS - low / _BARS or 1.0
    step = step if has_fractions(numbers) else float(np.ceil(step))  # or some bars would get more
    return _drawn(_histogram(numbers, low, high, step), left, right, "How the numbers are spread")


def _times(row: Row) -> str | None:
    try:
        times = TimeReader().read(text_array(row.field.sample.texts), time.time())
    except InputError:
        return None
    if not len(times := times[times != NO_TIME]):
        return None
    timing = row.field.timing
    low, high = (
        (timing.first, timing.last) if timing and timing.events else (min(times), max(times))
    )
    tick = max(timing.step if timing else 1, 1)
    step = np.ceil(((high - low) / _BARS or 1) / tick) * tick
    shown = slice(10) if high - low > DAY else slice(11, 19)
    left, right = (iso(end / SECOND)[shown] for end in (low, high))
    return _drawn(_histogram(times, low, high, step), left, right, "Records over time, in UTC")


def _histogram(values: Floats, low: float, high: float, step: float) -> list[float]:
    places = (np.clip(values, low, high) / step - low / step + 1e-9).astype(np.int64)
    return list(np.bincount(np.minimum(places, _BARS - 1)) / len(values))


def _drawn(shares: Sequence[float], left: str, right: str, label: str) -> str:
    slot, tallest = _WIDTH / max(len(shares), _FEWEST_SLOTS), max(shares, default=0) or 1
    heights = [max(_HEIGHT * share / tallest, 1) for share in shares]
    bars = "".join(
        f'<rect x="{at * slot:.1f}" y="{_HEIGHT - height:.1f}" width="{slot - 2:.1f}"'
        f' height="{height:.1f}" opacity="{1 if share else 0.35}"/>'
        for at, (share, height) in enumerate(zip(shares, heights, strict=True))
    )
    return (
        f'<svg width="{_WIDTH}" height="{_HEIGHT + 14}" role="img" aria-label="{label}">'
        f'<title>{label}</title>{bars}<text y="{_HEIGHT + 12}">{escape(left)}</text>'
        f'<text x="{_WIDTH - 2}" y="{_HEIGHT + 12}" text-anchor="end">{escape(right)}</text></svg>'
    )
