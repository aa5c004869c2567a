"""The flags of a watch that suits a profile."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from streamamp_connectors._engine.spec import Length
from streamamp_connectors._profiling.fields import Timing
from streamamp_connectors._profiling.profiler import Profiler
from streamamp_connectors._profiling.rows import EFFECTIVE, Row

_MOST_FIELDS = 4
# Change alerts learn from a few dozen windows, and each needs enough events to tell much.
_WINDOWS, _FEWEST_WINDOWS = 30, 8
_SIZES = (100, 200, 500, 1000, 2000, 5000, 10_000)
_DURATIONS = [
    Length.of(text, "a window")
    for text in "1s 2s 5s 10s 30s 1m 2m 5m 10m 30m 1h 2h 6h 12h 1d 2d 7d 14d 30d".split()  # noqa: SIM905
]
_TIMED_SHARE, _FEWEST_DRAWS = 0.99, 4
_CALENDAR = re.compile(r"(^|[\W_])(year|quarter|month|week|weekday|day|hour|minute)$", re.I)

#: A flag and its value, if it takes one.
Flag = tuple[str, str | None]


def watch_flags(rows: Sequence[Row], profiler: Profiler) -> list[Flag] | None:
    """What to count, and in which windows. None if no field can be named on a command line."""
    usable = [row for row in rows if row.name.isprintable()]
    if not usable:
        return None
    flags: list[Flag] = []
    size = max(size for size in _SIZES if size <= max(profiler.records / _WINDOWS, _SIZES[0]))
    chosen = _worth_watching(usable, profiler.target, size)
    for row in chosen:
        flags += _counting(row)
    flags += [("--each-field", None)] * (len(chosen) > 1)
    return flags + _windows(usable, profiler, size)


def _worth_watching(rows: Sequence[Row], target: str | None, size: int) -> list[Row]:
    """Categories that vary and repeat. Failing those, numbers, or whatever there is."""
    present = [row for row in rows if row.missing_share <= 0.5] or rows
    steady = [row for row in present if not _follows_the_order(row, size)] or present
    categories = [row for row in steady if row.kind == "category"]
    telling = [row for row in categories if (row.value("unseen") or 0) < 0.5]
    found = telling or categories or [row for row in steady if row.kind == "number"]
    if target is None:
        found.sort(key=lambda row: -(row.value(EFFECTIVE) or 0))
    else:
        found.sort(key=lambda row: row.name != target)
    return _without_copies(found)[:_MOST_FIELDS] or [min(present, key=lambda row: row.values_seen)]


def _without_copies(rows: Sequence[Row]) -> list[Row]:
    """A message's key is often one of its fields, as a name is often a code spelled out."""
    kept: dict[object, Row] = {}
    for row in rows:
        counts = row.answer.snapshot.events, row.values_seen
        shape = (*counts, round(row.answer.estimates["entropy"].plugin or 0, 9))
        if shape not in kept or kept[shape].name.startswith("@key"):
            kept[shape] = row
    return list(kept.values())


def _follows_the_order(row: Row, size: int) -> bool:
    """A part of the date, or what a file is sorted by, differs in every window."""
    return bool(_CALENDAR.search(row.name)) or (row.burst or 1) > size / _FEWEST_DRAWS


def _counting(row: Row) -> list[Flag]:
    if not row.name:
        return []
    if not (row.binned and re.fullmatch(r"[^\W\d]\w*(\.[^\W\d]\w*)*", row.name)):
        return [("--field", row.name)]
    # A watch counts items, so numbers that never repeat are put on a grid.
    low, high = np.quantile(np.unique(row.field.sample.finite_numbers()), [0.05, 0.95])
    step, name = float(f"{(high - low) / 10:.1g}") or 1.0, f"{row.name.replace('.', '_')}_bin"
    path = ".".join(f'"{key}"' for key in row.name.split("."))
    return [("--derive", f"{name}=floor({path} / {step:g})"), ("--field", name)]


def _windows(rows: Sequence[Row], profiler: Profiler, size: int) -> list[Flag]:
    clocks: list[tuple[Timing, list[Flag]]] = [(profiler.timing, [])]
    for row in rows:
        if row.kind == "time" and row.name and row.field.timing:
            clocks.append((row.field.timing, [("--time-field", row.name)]))
    for timing, naming in clocks:
        if timing.events >= max(_TIMED_SHARE * profiler.records, 1) and (
            flags := _timed(timing, size)
        ):
            return flags[:1] + naming + flags[1:]
    return [("--window", str(size))]


def _timed(timing: Timing, size: int) -> list[Flag]:
    """Windows of about `size` events, if the times are in order and span enough of them."""
    span = timing.last - timing.first
    least = max(span * size / timing.events, timing.step, timing.disorder)
    window = next((each for each in _DURATIONS if each.size >= least), None)
    if window is None or span < _FEWEST_WINDOWS * window.size:
        return []
    lateness = next(each for each in _DURATIONS if each.size >= timing.disorder)
    return [("--window", str(window)), *[("--lateness", str(lateness))] * (timing.disorder > 0)]
