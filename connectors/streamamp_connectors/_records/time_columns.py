"""Columns of times in a known form, as microseconds on some zone's clock."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamamp._interface import Integers
from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import flags, from_numpy, take, to_numpy
from streamamp_connectors._records.clock_digits import lift_minutes
from streamamp_connectors._records.moments import (
    EARLIEST,
    EPOCH_UNITS,
    LATEST,
    NO_TIME,
    SECOND,
    microseconds,
)

_HOUR = 3600 * SECOND
# Clocks are changed only at a quarter of an hour.
_QUARTER = _HOUR // 4

#: What a clock showed, or NO_TIME, and its zone if that is known.
Shown = tuple[int, tzinfo | None]


class Clocks(NamedTuple):
    """What clocks showed, and the zones that they are in. None is a zone that is not written."""

    shown: Integers
    zones: Sequence[tzinfo | None]
    #: Each row's place in `zones`, if there are several.
    which: Integers | int = 0


def in_range(times: NDArray[np.float64]) -> Integers:
    usable = (times >= EARLIEST) & (times < LATEST)
    return np.where(usable, np.rint(times), NO_TIME).astype(np.int64)


def from_numbers(column: pa.Array, unit: float | None) -> Integers:
    """Numbers of `unit` microseconds. With no unit, each one's size tells it."""
    whole = column.type == pa.int64() and not column.null_count
    numbers = to_numpy(column if whole else column.cast(pa.float64(), safe=False), np.nan)
    if unit is None and len(numbers):
        low, high = numbers.min(), numbers.max()
        for least, most, size in ((0, 10**11, SECOND), (10**11, 10**14, 1000)):
            if least <= low and high < most:
                times: Integers = numbers * size if whole else np.rint(numbers * size)
                return times.astype(np.int64, copy=False)
    numbers = numbers.astype(np.float64)
    if unit is not None:
        return in_range(numbers * unit)
    below = [np.abs(numbers) < limit for limit, _ in EPOCH_UNITS]
    return in_range(numbers * np.select(below, [size for _, size in EPOCH_UNITS], 1e-3))


def from_timestamps(column: pa.Array) -> Clocks:
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"), safe=False)
    ticks: Integers = to_numpy(column.cast(pa.int64()), NO_TIME)
    zone = UTC if column.type.tz else None
    if column.type.unit == "ns":
        return Clocks(np.where(ticks == NO_TIME, NO_TIME, ticks // 1000), [zone])
    scale = {"s": SECOND, "ms": 1000, "us": 1}[column.type.unit]
    usable = (ticks >= EARLIEST // scale) & (ticks < LATEST // scale)
    return Clocks(np.where(usable, ticks * scale, NO_TIME), [zone])


def cast_whole(text: pa.Array, *kinds: pa.DataType) -> pa.Array | None:
    """The column as the first of these types that Arrow can read all of it as."""
    sample = text.drop_null().slice(0, 1)
    for kind in kinds:
        try:
            sample.cast(kind)  # a cast that fails on every row is slow
            return text.cast(kind)
        except pa.ArrowInvalid:
            continue
    return None


def from_iso(text: pa.Array) -> Clocks | None:
    """A column that is all ISO 8601 in one style, or all digits such as 20250409081500."""
    first = text.drop_null().slice(0, 1).to_pylist()
    if first and first[0].isdecimal():
        if not pc.all(pc.match_substring_regex(text, r"^(19|20)\d{6}(\d{4}|\d{6})?$")).as_py():
            return None
        text = pc.ascii_rpad(text, 14, "0")
        for at, mark in ((12, ":"), (10, ":"), (8, "T"), (6, "-"), (4, "-")):
            text = pc.binary_replace_slice(text, at, at, mark)
    stamps = cast_whole(text, pa.timestamp("ns", "UTC"), pa.timestamp("ns"))
    return None if stamps is None else from_timestamps(stamps)


def from_text(text: pa.Array, read: Callable[[str], Shown]) -> Clocks:
    """Read one text for each hour, and add the minutes and seconds. `text` is a large_string."""
    lifted = lift_minutes(text)
    zones: dict[tzinfo | None, int] = {}
    shown, numbers = _each_once(lifted.text, read, zones)
    again = (lifted.has > 0) & ((shown == NO_TIME) | (shown % _HOUR != lifted.has))
    if text.null_count:  # whatever bytes lie under a null were read too
        again |= flags(text.is_null())
    shown += lifted.had - lifted.has
    if len(rows := np.flatnonzero(again)):
        shown[rows], numbers[rows] = _each_once(take(text, rows), read, zones)
    usable = (shown >= EARLIEST) & (shown < LATEST)
    return Clocks(np.where(usable, shown, NO_TIME), list(zones), numbers)


def to_utc(times: Integers, rows: NDArray[np.intp], zone: tzinfo) -> dict[int, int]:
    """Move these rows from a zone's clock to UTC.

    Return those that the clock showed twice, with how much later the second time was.
    """
    if isinstance(zone, timezone):
        times[rows] -= _offsets(zone, 0)[0]
        return {}
    encoded = from_numpy(times[rows] // _QUARTER).dictionary_encode()
    offsets = [_offsets(zone, quarter) for quarter in encoded.dictionary.to_pylist()]
    first, second = np.array(offsets, np.int64).reshape(-1, 2)[to_numpy(encoded.indices)].T
    times[rows] -= first
    twice = first > second
    return dict(zip(rows[twice].tolist(), (first - second)[twice].tolist(), strict=True))


@lru_cache(maxsize=4096)
def _offsets(zone: tzinfo, quarter: int) -> tuple[int, ...]:
    """A zone's offset when its clocks show this quarter of an hour, the first and the last time."""
    shown = datetime(1970, 1, 1, tzinfo=zone) + timedelta(microseconds=quarter * _QUARTER)
    return tuple(quarter * _QUARTER - microseconds(shown.replace(fold=fold)) for fold in (0, 1))


def _each_once(
    text: pa.Array, read: Callable[[str], Shown], zones: dict[tzinfo | None, int]
) -> tuple[Integers, Integers]:
    encoded = pc.dictionary_encode(text, null_encoding="encode")
    found = [read(entry or "") for entry in encoded.dictionary.to_pylist()]
    shown = np.array([time for time, _ in found], np.int64)
    numbers = np.array([zones.setdefault(zone, len(zones)) for _, zone in found], np.int64)
    indexes = to_numpy(encoded.indices)
    return shown[indexes], numbers[indexes]
