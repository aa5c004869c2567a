"""One series of a streaming watch (the whole stream, or a group), during one micro-batch."""

from __future__ import annotations

import io
import json
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, cast

from streamamp import Sketch
from streamamp._interface import MOST_EVENTS
from streamamp_connectors._engine.event_time import FUTURE
from streamamp_connectors._engine.intake import Totals
from streamamp_connectors._engine.judge import Judge
from streamamp_connectors._engine.report import Health, Report
from streamamp_connectors._engine.reporter import Reporter
from streamamp_connectors._engine.series import Pane, Series, notes_from_version_1, window_ending
from streamamp_connectors._engine.spec import BEFORE_ALL, Spec, differences
from streamamp_connectors._engine.windows import stamp_of
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.moments import SECOND, iso
from streamamp_connectors.spark._partials import merged
from streamamp_connectors.spark._stream_tasks import UNUSABLE

#: A group that has been silent for this many windows is forgotten.
SILENT_WINDOWS = 10
_VERSION = 2


@dataclass(frozen=True)
class Plan:
    """What every series of a query shares."""

    spec: Spec
    memory: int
    reporter: Reporter
    judge: Judge


class SparkSeries:
    """Times are microseconds. `now` and `watermark` are Spark's, and the same in a replay."""

    def __init__(self, plan: Plan, group: str | None, now: int, watermark: int | None) -> None:
        self._plan, self._spec, self._now = plan, plan.spec, now
        self._size = plan.spec.pane.size if plan.spec.pane else 0
        self._first_open = BEFORE_ALL if watermark is None else watermark // self._size
        self._series, self._totals = Series(0, 0, group), Totals([0], [0])
        #: The latest time that the tasks have reached, and the wall clock of the last micro-batch.
        self._clock = self._time = 0
        self._touched: set[int] = set()
        self._added = 0

    def add(self, at: int, part: Sketch, clock: int) -> None:
        totals, panes, records = self._totals, self._series.panes, part.events + part.missing
        self._clock = max(self._clock, min(clock, self._now))
        if at == UNUSABLE or at * self._size > self._now + FUTURE:
            self._reject(records)
        elif at < self._first_open:
            totals.late += records
        elif records > MOST_EVENTS - sum(pane.records for pane in panes.values()):
            self._reject(1)
        else:
            totals.events[0] += part.events
            totals.missing[0] += part.missing
            self._added += part.events
            pane = panes.setdefault(at, Pane(part))
            pane.sketch = part if pane.sketch is part else merged(pane.sketch, part)
            self._touched.add(at)

    def reports(self) -> Iterator[Report]:
        """Close the windows that the watermark has passed, then report on those that fill."""
        series = self._series
        while (last := self._next_due()) is not None and last < self._first_open:
            yield self._report(last, closed=True)
            series.reported = last
            for pane in series.unneeded_after(window_ending(last, self._spec.length)):
                del series.panes[pane]
        for last in self._filling():
            yield self._report(last, closed=False)

    def wake_time(self) -> int | None:
        """The watermark at which there is next something to do, or None to forget the series."""
        if (last := self._next_due()) is not None:
            return (last + 1) * self._size
        silent_until = self._series.reported + SILENT_WINDOWS * self._spec.length
        return (silent_until + 1) * self._size if silent_until >= self._first_open else None

    def health(self, exact: bool) -> Health:
        seconds, now = (self._now - self._time) / SECOND, iso(self._now / SECOND)
        health = {
            "time": now,
            "source": "Spark",
            "running": True,
            **self._totals.for_health(self._spec.labels),
            "events_per_second": self._added / seconds if self._time and seconds > 0 else 0.0,
            "lag": None,
            "offline": [],
            "nbytes": max((pane.sketch.nbytes for pane in self._series.panes.values()), default=0),
            "memory": self._plan.memory,
            "exact": exact,
            "groups": 0,
            "checkpoint_time": now,
        }
        return cast(Health, health)

    def saved(self) -> tuple[str, bytes, bytes]:
        """A row of Spark's state. Spark refuses a new schema, so whatever may grow is in JSON.

        The sketches are joined end to end, because PySpark 4.3 cannot read an array in a state.
        """
        series, past = self._series.saved()
        stored = {at: pane.sketch.to_bytes() for at, pane in self._series.panes.items()}
        notes = {
            "version": _VERSION,
            "counted": self._spec.identity(),
            "totals": asdict(self._totals),
            "clocks": [self._clock, self._now],
            "series": series,
            "panes": [(at, len(sketch)) for at, sketch in stored.items()],
        }
        return json.dumps(notes), past, b"".join(stored.values())

    def restore(self, text: str, past: bytes, sketches: bytes) -> None:
        notes, joined = _current(json.loads(text)), io.BytesIO(sketches)
        for change in differences(notes["counted"], self._spec.identity()):
            flag, _, rest = change.partition(" ")
            argument = "column" if flag == "--field" else flag.lstrip("-").replace("-", "_")
            raise InputError(
                f"the checkpoint counts something else: {argument} {rest}. "
                "Keep the earlier setting, or name a new checkpointLocation"
            )
        self._totals, (self._clock, self._time) = Totals(**notes["totals"]), notes["clocks"]
        stored = {at: joined.read(size) for at, size in notes["panes"]}
        self._series.restore(notes["series"], past, stored)

    def _reject(self, records: int) -> None:
        self._totals.malformed += records
        if self._series.group is None and (self._clock or not self._size):
            empty = Pane(self._spec.sketch(self._plan.memory, 0))
            self._series.panes.setdefault(self._current_pane(), empty).malformed += records

    def _current_pane(self) -> int:
        return max((self._clock or self._now) // self._size, self._first_open) if self._size else 0

    def _next_due(self) -> int | None:
        reach = self._plan.judge.reach_of_silence([self._series])
        return self._series.next_due(self._series.reported + 1, reach) if self._size else None

    def _filling(self) -> list[int]:
        # A backlog's earlier windows close in the next micro-batch, so estimate them only then.
        closing = (self._clock - self._spec.lateness) // self._size if self._size else 0
        filling = sorted(pane for pane in self._touched if pane >= closing)
        always = self._series.group is None or not self._size  # its report carries the totals
        return filling or [self._current_pane()] * always

    def _report(self, last: int, closed: bool) -> Report:
        plan, size, window = self._plan, self._size, window_ending(last, self._spec.length)
        time = min(max(self._clock, last * size), (last + 1) * size - 1000) if size else self._now
        totals = self._totals.for_reports(bool(self._spec.by))
        views = [plan.reporter.view(self._series, window, min(len(window), 16) * plan.memory)]
        stamp = stamp_of(self._spec, window, time, totals, closed=closed)
        reports = list(plan.reporter.reports(views, stamp))
        plan.judge.judge([self._series], views, reports, ending=False)
        return reports[0]


def _current(notes: dict[str, Any]) -> dict[str, Any]:
    """A stored row's notes, as this version writes them."""
    if notes["version"] > _VERSION:
        raise InputError("a later release wrote this checkpoint: upgrade streamamp")
    if notes["version"] == 1:
        totals = notes["totals"]
        notes["clocks"] = totals.pop("clock"), totals.pop("time")
        totals.update(events=[totals["events"]], missing=[totals["missing"]])
        notes["series"] = notes_from_version_1(notes["series"])
    return notes
