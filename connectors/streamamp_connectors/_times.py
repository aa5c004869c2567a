"""Durations, and records' times as whole microseconds since 1970 (UTC)."""

from __future__ import annotations

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streamamp_connectors._arrow import to_numpy
from streamamp_connectors._errors import InputError

Times = NDArray[np.int64]

SECOND = 1_000_000
#: Stands for a time that is absent or cannot be read.
NO_TIME = int(np.iinfo(np.int64).min)
LONGEST_DURATION = 3650 * 86400

_INT64 = pa.int64()
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
# Years 1000 to 9000. The rest are placeholders, and the ends of their windows may have no date.
_EARLIEST = (datetime(1000, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND
_LATEST = (datetime(9000, 1, 1, tzinfo=UTC) - _EPOCH) // _MICROSECOND

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_DURATION_PART = r"(\d+(?:\.\d+)?|\.\d+)\s*(ms|min|[smhdw])\s*"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_LOG_TIME = re.compile(r"\[?(\d\d?)/([a-z]{3})/(\d{4}):([\d:.]+) ?([+-]\d{4})?\]?", re.IGNORECASE)


def parse_duration(duration: str | timedelta, name: str = "a duration") -> float:
    """Seconds in a timedelta, or in text such as "500ms", "5m" or "1h30m"."""
    if isinstance(duration, timedelta):
        seconds = duration.total_seconds()
    elif duration in (0, "0"):
        seconds = 0.0
    elif re.fullmatch(f"(?:{_DURATION_PART})+", str(duration)):
        parts = re.findall(_DURATION_PART, duration)
        seconds = sum(float(number) * _UNITS[unit] for number, unit in parts)
    else:
        raise InputError(f"{name} needs a number and a unit (ms, s, m, h, d, w), not {duration!r}")
    if not 0 <= seconds <= LONGEST_DURATION:
        raise InputError(f"{name} must be between 0 and 3650 days, not {duration!r}")
    return seconds


def iso(seconds: float) -> str:
    """ISO 8601 in UTC, to the millisecond unless the second is whole."""
    moment = _EPOCH + timedelta(milliseconds=round(seconds * 1000))
    text = moment.isoformat(timespec="milliseconds" if moment.microsecond else "seconds")
    return text.replace("+00:00", "Z")


def parse_times(column: pa.Array) -> Times:
    """Each entry's time, or NO_TIME. A time with no zone is UTC."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return parse_times(column.dictionary_decode())
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        return _from_timestamps(column)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind):
        return _from_numbers(column)
    try:
        text = column.cast(pa.large_string())
    except pa.ArrowNotImplementedError:
        return np.full(len(column), NO_TIME)
    except pa.ArrowInvalid:  # bytes that are not UTF-8
        text = pa.array([raw and raw.decode(errors="replace") for raw in column.to_pylist()])
    return _from_text(text)


def from_seconds(seconds: NDArray[np.float64]) -> Times:
    return _in_range(seconds * SECOND)


def _in_range(microseconds: NDArray[np.float64]) -> Times:
    usable = (microseconds >= _EARLIEST) & (microseconds < _LATEST)
    return np.where(usable, np.rint(microseconds), NO_TIME).astype(np.int64)


def _from_numbers(column: pa.Array) -> Times:
    """Epoch seconds, or from 10^11 up (the year 5138) milli-, micro- or nanoseconds."""
    whole = column.type == _INT64 and not column.null_count
    numbers = to_numpy(column if whole else column.cast(pa.float64(), safe=False), np.nan)
    low, high = (numbers.min(), numbers.max()) if len(numbers) else (0, 0)
    for least, most, unit in ((0, 10**11, SECOND), (10**11, 10**14, 1000)):
        if least <= low and high < most:
            times: Times = numbers * unit if whole else (numbers * unit + 0.5).astype(np.int64)
            return times
    numbers = numbers.astype(np.float64)
    size = np.abs(numbers)
    scale = np.select([size < 1e11, size < 1e14, size < 1e17], [1e6, 1e3, 1.0], 1e-3)
    return _in_range(numbers * scale)


def _from_timestamps(column: pa.Array) -> Times:
    if pa.types.is_date(column.type):
        column = column.cast(pa.timestamp("s"), safe=False)
    ticks: Times = to_numpy(column.cast(pa.int64()), NO_TIME)
    if column.type.unit == "ns":
        return np.where(ticks == NO_TIME, NO_TIME, ticks // 1000)
    scale = {"s": SECOND, "ms": 1000, "us": 1}[column.type.unit]
    usable = (ticks >= _EARLIEST // scale) & (ticks < _LATEST // scale)
    return np.where(usable, ticks * scale, NO_TIME)


def _from_text(text: pa.Array) -> Times:
    """Let Arrow convert the column if it all has one form; else read each distinct text once."""
    sample = text.drop_null().slice(0, 1)
    for kind in (pa.float64(), pa.timestamp("ns", "UTC"), pa.timestamp("ns")):
        try:
            sample.cast(kind)  # a cast that fails on every row is slow
            return parse_times(text.cast(kind))
        except pa.ArrowInvalid:
            continue
    encoded = pc.dictionary_encode(text, null_encoding="encode")
    distinct = np.array([_one_time(entry) for entry in encoded.dictionary.to_pylist()], np.int64)
    times: Times = distinct[to_numpy(encoded.indices)]
    return times


def _one_time(text: str | None) -> int:
    if text is None or len(text) > 64:
        return NO_TIME
    text = text.strip()
    try:
        time = _from_date(text) if re.search(r"\d[-/:Tt]", text) else _from_number(float(text))
    except (ValueError, OverflowError):
        return NO_TIME
    return time if _EARLIEST <= time < _LATEST else NO_TIME


def _from_number(number: float) -> int:
    size = abs(number)
    return round(
        number * (1e6 if size < 1e11 else 1e3 if size < 1e14 else 1 if size < 1e17 else 1e-3)
    )


def _from_date(text: str) -> int:
    if logged := _LOG_TIME.fullmatch(text):
        day, month, year, clock, zone = logged.groups()
        text = f"{year}-{_MONTHS.index(month.lower()) + 1:02}-{day:0>2}T{clock}{zone or ''}"
    moment = datetime.fromisoformat(text.upper().removesuffix(" UTC"))
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) // _MICROSECOND
