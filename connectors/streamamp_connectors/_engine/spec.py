"""What is counted: fields, groups and windows, checked once and then frozen."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

from streamamp import Sketch
from streamamp._interface import MOST_NAMES, parse_horizon
from streamamp_connectors._records.batch import WHOLE_RECORD
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.moments import DAY, SECOND, parse_duration
from streamamp_connectors._records.times import TimeReader

#: A number of events, or a duration.
Span = int | str | timedelta
#: A pane number, or a time, below or above every real one.
BEFORE_ALL, AFTER_ALL = -(2**62), 2**62

MAX_PANES = 1000
_MAX_EVENTS = 10**15


@dataclass(frozen=True)
class Length:
    """Events, or microseconds."""

    size: int
    timed: bool

    @classmethod
    def of(cls, span: Span, flag: str) -> Length:
        if re.fullmatch(r"-?\d[\d,_]{0,24}", text := str(span).strip()):
            events = int(re.sub("[,_]", "", text))
            if not 1 <= events <= _MAX_EVENTS:
                raise InputError(f"{flag} must be from 1 to 10^15 events, not {span!r}")
            return cls(events, timed=False)
        seconds = parse_duration(span if isinstance(span, timedelta) else text, flag)
        if seconds < 0.001:
            raise InputError(f"{flag} must be at least 1ms, not {span!r}")
        return cls(round(seconds * 1000) * 1000, timed=True)

    def __str__(self) -> str:
        if not self.timed:
            return str(self.size)
        units = (("d", DAY), ("h", 3600 * SECOND), ("m", 60 * SECOND), ("s", SECOND))
        unit, size = next((pair for pair in units if self.size % pair[1] == 0), ("ms", 1000))
        return f"{self.size // size}{unit}"


@dataclass(frozen=True)
class Spec:
    #: Each thing to count, as the fields that make it up.
    items: tuple[tuple[str, ...], ...]
    count_field: str | None
    by: tuple[str, ...]
    window: Length | None
    pane: Length | None
    #: One, or a date and a time of day.
    time_fields: tuple[str, ...]
    time_format: str | None
    time_zone: str | None
    arrival_time: bool
    #: In microseconds.
    lateness: int
    #: In seconds.
    idle: float
    hash_seed: int
    ordered: bool
    #: How many frequent items to name.
    top: int
    #: How much earlier the window is that each is compared with, if not the one before.
    against: Length | None = None
    #: The events that estimates are for, or a multiple of a window's. None for the source.
    horizon: int | str | None = None

    @classmethod
    def of(
        cls,
        field: str | Sequence[str] | None = None,
        *,
        each_field: bool = False,
        count_field: str | None = None,
        by: str | Sequence[str] | None = None,
        window: Span | None = None,
        slide: Span | None = None,
        time_field: str | Sequence[str] | None = None,
        time_format: str | None = None,
        time_zone: str | None = None,
        arrival_time: bool = False,
        lateness: str | timedelta = "0s",
        idle: str | timedelta | None = None,
        hash_seed: int = 0,
        ordered: bool = False,
        top: int | None = None,
        against: Span | None = None,
        horizon: float | str | None = None,
    ) -> Spec:
        """From the flags of `streamamp watch`."""
        fields = _names(field, "--field") or (WHOLE_RECORD,)
        length = None if window is None else Length.of(window, "--window")
        usual_idle = min(max(length.size / SECOND if length else 0, 1), 10)
        spec = cls(
            items=tuple((name,) for name in fields) if each_field else (fields,),
            count_field=count_field,
            by=_names(by, "--by"),
            window=length,
            pane=length if slide is None else Length.of(slide, "--slide"),
            time_fields=_names(time_field, "--time-field"),
            time_format=time_format,
            time_zone=time_zone,
            arrival_time=arrival_time,
            lateness=round(parse_duration(lateness, "--lateness") * SECOND),
            idle=usual_idle if idle is None else parse_duration(idle, "--idle"),
            hash_seed=hash_seed,
            ordered=ordered,
            top=top or 0,
            against=None if against is None else Length.of(against, "--against"),
            horizon=None if horizon is None else parse_horizon(horizon),
        )
        if not (isinstance(spec.top, int) and 0 <= spec.top <= MOST_NAMES):
            raise InputError(f"--top must be a whole number from 0 to {MOST_NAMES:,}, not {top!r}")
        spec._check_slide()
        spec._check_against()
        spec._check_times(idle is not None)
        return spec

    @property
    def timed(self) -> bool:
        return self.window is not None and self.window.timed

    @property
    def length(self) -> int:
        """Panes in a window."""
        return self.window.size // self.pane.size if self.window and self.pane else 1

    @property
    def labels(self) -> list[str]:
        """Each item's name in reports."""
        return ["+".join(item) for item in self.items]

    @property
    def columns(self) -> list[str]:
        """Every field to ask a source for."""
        wanted = [*(name for item in self.items for name in item), *self.by]
        extras = (self.count_field, *self.time_fields)
        return list(dict.fromkeys([*wanted, *(name for name in extras if name is not None)]))

    @property
    def panes_held(self) -> int:
        """The most that a series needs: a closed window, the one before it, and the open panes."""
        if self.pane is None:
            return 1
        return 2 * self.length + 1 - (-self.lateness // self.pane.size)

    def sketch(self, memory: int | str, seed: int | None) -> Sketch:
        """An empty sketch of the kind that every pane has."""
        return Sketch(memory, seed, self.hash_seed, ordered=self.ordered, names=self.top)

    def time_reader(self, *, trusting: bool = False, settles: bool = True) -> TimeReader:
        return TimeReader(self.time_format, self.time_zone, trusting=trusting, settles=settles)

    def identity(self) -> dict[str, Any]:
        """The settings that stored counts are tied to, by flag, as JSON values."""
        return {
            "--field": [list(item) for item in self.items if item != (WHOLE_RECORD,)] or None,
            "--count-field": self.count_field,
            "--by": list(self.by) or None,
            "--window": self.window and str(self.window),
            "--slide": str(self.pane) if self.length > 1 else None,
            "--time-field": " and ".join(self.time_fields) or None,
            "--time-format": self.time_format,
            "--time-zone": self.time_zone,
            "--arrival-time": self.arrival_time or None,
            "--hash-seed": self.hash_seed,
        }

    def _check_slide(self) -> None:
        if self.pane is None:
            return
        if self.window is None:
            raise InputError("--slide needs --window")
        if self.window.timed != self.pane.timed:
            raise InputError("--window and --slide must both be durations, or both be counts")
        if self.window.size % self.pane.size:
            raise InputError(f"--window {self.window} is not a multiple of --slide {self.pane}")
        if self.length > MAX_PANES:
            raise InputError(f"a window holds at most {MAX_PANES:,} slides, not {self.length:,}")

    def _check_against(self) -> None:
        if (against := self.against) is None:
            return
        if self.window is None or self.pane is None or self.window.timed != against.timed:
            raise InputError("--against takes a duration such as 24h, with a --window of time")
        if against.size < self.window.size or against.size % self.pane.size:
            step = "--window" if self.length == 1 else "--slide"
            raise InputError(
                f"--against {against} must be a window or more, and a multiple of "
                f"{step} {self.pane}"
            )

    def _check_times(self, idle: bool) -> None:
        by_event_time = {
            "--time-field": bool(self.time_fields),
            "--lateness": self.lateness > 0,
            "--idle": idle,
        }
        for flag, given in {**by_event_time, "--arrival-time": self.arrival_time}.items():
            if given and not self.timed:
                raise InputError(f"{flag} needs a window of time, such as --window 5m")
        for flag, given in by_event_time.items():
            if given and self.arrival_time:
                raise InputError(f"{flag} is for event time, so it cannot go with --arrival-time")
        if not self.time_fields and (self.time_format, self.time_zone) != (None, None):
            raise InputError(
                "--time-format and --time-zone say how to read a --time-field: name it"
            )
        if len(self.time_fields) > 2:
            raise InputError("--time-field names one field, or a date and then a time of day")
        if self.idle <= 0:
            raise InputError("--idle must be more than 0s")


def differences(stored: Mapping[str, Any], wanted: Mapping[str, Any]) -> Iterator[str]:
    """How one identity differs from another, in words."""
    for flag in {**wanted, **stored}:
        old, new = stored.get(flag), wanted.get(flag)
        if flag == "--field" and old and new and old != new:
            # Version 1 stored only the reports' names, in which a composite's parts are joined.
            join = "+".join if isinstance(old[0], str) else " with ".join
            old, new = ([i if isinstance(i, str) else join(i) for i in side] for side in (old, new))
        if old != new:
            yield f"{flag} was {_shown(old)} and is now {_shown(new)}"


def _shown(setting: object) -> str:
    if isinstance(setting, dict):
        return " ".join(f"{key}={_shown(value)}" for key, value in setting.items() if value)
    if isinstance(setting, list):
        return ", ".join(map(_shown, setting))
    return "not set" if setting is None else "set" if setting is True else str(setting)


def _names(names: str | Sequence[str] | None, flag: str) -> tuple[str, ...]:
    listed = (names,) if isinstance(names, str) else tuple(names or ())
    for name in listed:
        if not isinstance(name, str):
            raise InputError(f"{flag} takes names of fields, not {name!r}")
        if listed.count(name) > 1:
            raise InputError(f"{flag} names {name!r} twice")
    return listed
