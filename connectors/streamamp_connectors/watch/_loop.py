"""Drives the engine: shares one thread's time between reading, estimating and checkpoints."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from typing import cast

from streamamp_connectors._engine.engine import Engine
from streamamp_connectors._engine.event_time import FUTURE
from streamamp_connectors._engine.hashing import Hashed
from streamamp_connectors._engine.judge import Judge
from streamamp_connectors._engine.report import Health, Report
from streamamp_connectors._engine.reporter import Reporter
from streamamp_connectors._engine.spec import Length
from streamamp_connectors._engine.windows import Pace, Windows
from streamamp_connectors._records.batch import Progress, Source
from streamamp_connectors._records.moments import SECOND, iso
from streamamp_connectors.watch._checkpoint import Checkpointer
from streamamp_connectors.watch._doubts import Doubts
from streamamp_connectors.watch._downtime import Downtime

# While the source has records waiting, each second of reading and counting earns this much time
# for the groups of a closed window, and of an open one. When it is quiet, they have all the time.
_CLOSED_SHARE, _OPEN_SHARE = 2.0, 0.25
# The longest that estimates go on between two reads, and that a finished report waits for others.
_SLICE = 0.05
_LONGEST_READ, _SHORTEST_READ = 0.1, 0.001
# Of a longer turn, the rest went to our own work or to a stopped process, and is nobody's silence.
_LONGEST_LISTEN = 0.25
_CHECKPOINT_EVERY = 10.0
# After a checkpoint, wait this many times as long as it took.
_CHECKPOINT_REST = 4
_HEALTH_EVERY = 1.0
# More groups than this are not brought up to date for the health, nor reported twice in an --every.
_FEW_GROUPS = 1000
# After a stop, groups are estimated for this long. The rest are in the state, or get only counts.
_STOP_GRACE = 3.0


class Loop:
    def __init__(
        self,
        engine: Engine,
        reporter: Reporter,
        judge: Judge,
        every: Length,
        retention: float,
        history_size: int,
    ) -> None:
        self.engine = engine
        self.windows = Windows(engine, reporter, judge, self._collect, self._hurried)
        self.checkpointer = Checkpointer(self.windows, retention, history_size)
        self.running = False
        self._downtime = Downtime(engine)
        self._every = every.size / SECOND if every.timed else math.inf
        if not every.timed:
            engine.every = every.size, self.windows.report_now
        self._progress, self._source_name = Progress(finite=True), ""
        self._ready: list[Report] = []
        self._stop_time = self._deadline = math.inf
        self._credit = self._rate = 0.0
        self._counted = self._reported = self._just_closed = False

    def start(self, source_name: str, first_report: float) -> None:
        now = time.monotonic()
        self.running, self._source_name = True, source_name
        self._listened = self._delivered = self._rested = now
        self._checkpointed = -math.inf  # the first batch fixes where the state starts
        self._next_report = now + min(
            self._every, first_report if self._every < math.inf else math.inf
        )
        self._measured = (now, self._seen())
        self._tell_time(0.0)
        self._downtime.start(self.checkpointer.time, self.checkpointer.position)
        self.checkpointer.begin(self.health())

    def follow(self, source: Source, doubts: Doubts) -> None:
        """Read until the source ends or fails, or until a stop, and then finish."""
        pause, paused = getattr(source, "pause", lambda _: None), frozenset[str]()
        while self._stop_time == math.inf:
            began = time.monotonic()
            wait = min(self._next_report - began, 0 if self.windows.busy else _LONGEST_READ)
            try:
                if paused != (paused := self.engine.partitions.ahead):
                    pause(paused)
                batch = source.read(max(wait, _SHORTEST_READ))
                earlier, self._progress = self._progress, source.progress()
                self._reported |= bool(self._progress.offline - earlier.offline)  # worth storing
                if batch is None:
                    break
                hashed = self.engine.prepare(batch)
                doubts.look_at(hashed, self._progress.finite)
            except BaseException:
                if self.engine.totals.records:
                    self.stop()
                    self.finish(ending=False)
                raise
            self.take(hashed, began, _LONGEST_LISTEN)
        self.finish(ending=self._stop_time == math.inf)
        doubts.conclude(ended=self._stop_time == math.inf and self._progress.finite)

    def stop(self) -> None:
        self._stop_time = min(self._stop_time, time.monotonic())

    def take(self, hashed: Hashed, began: float, longest_listen: float = math.inf) -> None:
        """Count a batch whose reading `began` then, and do whatever else is due."""
        batch = hashed.batch
        quiet = not (batch.rows or batch.malformed)
        self._tell_time(longest_listen)
        self._downtime.look_at(hashed)
        self.engine.take(hashed)
        self._counted |= not quiet
        if batch.position is not None and batch.position != self.checkpointer.position:
            self.checkpointer.position, self._counted = batch.position, True
        share = _CLOSED_SHARE if self.windows.owes else _OPEN_SHARE
        earned = self._credit + (time.monotonic() - began) * share
        self.windows.tick()
        self._credit = _SLICE if quiet else min(earned, _SLICE)
        self._estimate()
        self.deliver()
        self._keep_state()

    def finish(self, ending: bool) -> None:
        """Give the final reports and the last checkpoint."""

        def pace() -> Pace:
            self._keep_state()
            if time.monotonic() < self._stop_time + _STOP_GRACE:
                return Pace.FULL
            return Pace.SKIP if self.checkpointer.has_state else Pace.HURRY

        self._tell_time(0.0)
        if ending or not self.checkpointer.has_state:
            self.engine.release(everything=True)
        self.windows.report_all(ending, pace)
        self.running = False
        self.checkpoint()

    def report_all(self) -> None:
        self._tell_time(math.inf)
        self.windows.report_all(ending=False)
        self.checkpoint()

    def deliver(self) -> None:
        if self._ready:
            self.checkpointer.deliver(self._take_ready())

    def checkpoint(self) -> None:
        began = time.monotonic()
        self.checkpointer.checkpoint(self._take_ready(), self.health)
        self._counted = self._reported = False
        self._checkpointed = time.monotonic()
        self._rested = self._checkpointed + (self._checkpointed - began) * _CHECKPOINT_REST

    def give_up(self) -> None:
        """After an error, try to tell the state's readers that the watch has stopped."""
        self.running = False
        with suppress(ValueError):
            self.checkpointer.abandon()
            self.checkpointer.write_health(self.health())

    def health(self) -> Health:
        engine, pools, lag = self.engine, self.engine.pools, self._progress.lag
        panes = [pane for series in pools.whole for pane in list(series.panes.values())]
        health = {
            "time": iso(time.time()),
            "source": self._source_name,
            "running": self.running,
            **engine.totals.for_health(engine.spec.labels),
            "events_per_second": self._rate if self.running else 0.0,
            "lag": None if lag is None else lag + sum(map(len, engine.partitions.waiting.values())),
            "offline": sorted(self._progress.offline),
            "nbytes": pools.whole_pool.used + pools.group_pool.used,
            "memory": pools.budget.memory,
            "exact": all(pane.sketch.exact for pane in panes),
            "groups": len(pools.groups),
            "undelivered": self.checkpointer.pagers.undelivered,
            "checkpoint_time": self.checkpointer.time,
            "gap": self._downtime.gap,
        }
        return cast(Health, health)

    @property
    def _few_groups(self) -> bool:
        return len(self.engine.pools.groups) <= _FEW_GROUPS

    def _tell_time(self, longest_listen: float) -> None:
        now = time.monotonic()
        listened, self._listened = min(now - self._listened, longest_listen), now
        self.engine.tell(time.time(), now + _suspended(), listened, self._progress)

    def _estimate(self) -> None:
        while self._credit > 0:
            began = time.monotonic()
            if began >= self._next_report:
                self._next_report += self._every * (1 + (began - self._next_report) // self._every)
                self.windows.report_now(groups=self._few_groups or not self._just_closed)
                self._just_closed = False
            elif self.windows.busy:
                self.windows.work()
            else:
                return
            self._credit -= time.monotonic() - began

    def _keep_state(self) -> None:
        now = time.monotonic()
        overdue = self._counted and now >= self._checkpointed + _CHECKPOINT_EVERY
        if (self._reported or overdue) and now >= self._rested:
            self.checkpoint()
        self.checkpointer.write_receipts()
        then, before = self._measured
        if now >= then + _HEALTH_EVERY:
            if self._few_groups:
                self.windows.flush()
            self._rate, self._measured = (self._seen() - before) / (now - then), (now, self._seen())
            self.checkpointer.write_health(self.health())

    def _seen(self) -> int:
        totals = self.engine.totals
        return totals.events[0] + totals.missing[0] + totals.late

    def _collect(self, reports: list[Report]) -> None:
        if reports[0]["closed"] and reports[0]["group"] is None:
            self._just_closed = True
            self._set_deadline()
        self._ready += reports
        self._reported = True
        if time.monotonic() >= self._delivered + _SLICE:
            self.deliver()

    def _set_deadline(self) -> None:
        """A stream that is happening now would run away from a watch that waits for estimates."""
        engine, pane = self.engine, self.engine.spec.pane
        can_wait = engine.by_event_time and (
            self._progress.finite or abs(engine.wall.now - engine.now) >= FUTURE
        )
        self._deadline = math.inf
        if pane and pane.timed and not can_wait:
            self._deadline = time.monotonic() + pane.size / SECOND / 2  # so that a backlog shrinks
            self.windows.busiest_first()

    def _hurried(self) -> bool:
        return time.monotonic() > self._deadline

    def _take_ready(self) -> list[Report]:
        ready, self._ready, self._delivered = self._ready, [], time.monotonic()
        return ready


def _suspended() -> float:
    """Seconds that the machine has slept, which Linux leaves out of its monotonic clock."""
    if not hasattr(time, "CLOCK_BOOTTIME"):
        return 0.0
    return time.clock_gettime(time.CLOCK_BOOTTIME) - time.clock_gettime(time.CLOCK_MONOTONIC)
