"""From batches to panes. A driver hands it batches, the time, and what it knows of partitions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import Any, Protocol

import numpy as np

from streamamp._interface import MOST_EVENTS, Integers
from streamamp_connectors._engine import clocks
from streamamp_connectors._engine.budget import Budget
from streamamp_connectors._engine.clocks import Placement, WallClock
from streamamp_connectors._engine.hashing import Hashed, hash_batch, with_gaps_filled
from streamamp_connectors._engine.intake import Intake, Totals
from streamamp_connectors._engine.partitions import Partitions
from streamamp_connectors._engine.pools import Pools
from streamamp_connectors._engine.rows import COUNTED, FILTERED, MALFORMED, Rows
from streamamp_connectors._engine.spec import BEFORE_ALL, Spec
from streamamp_connectors._records.batch import Batch, Notify, Progress
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.moments import SECOND

# A wall clock that is set back further than this, and than a pane, starts the windows afresh.
_LONGEST_SETBACK = 60 * SECOND


class Closer(Protocol):
    def close_before(self, pane: int) -> None:
        """Close the windows that end before this pane, and move the engine's `first_open`."""

    def start_afresh(self) -> None:
        """Close every window, and forget them."""


class Engine:
    """`notify` hears of each malformed record that is described, and of late events."""

    def __init__(
        self, spec: Spec, budget: Budget, seed: int | None, notify: Notify, *, strict: bool = False
    ) -> None:
        self.spec, self.notify = spec, notify
        self.pools = Pools(spec, budget, seed)
        self.intake = Intake(self.pools)
        self.partitions = Partitions(spec)
        self.wall = WallClock()
        self.time_reader = spec.time_reader()
        #: Needed only with windows.
        self.closer: Closer | None = None
        #: A number of records, and what to call after each such number.
        self.every: tuple[int, Callable[[], None]] | None = None
        self.first_open = BEFORE_ALL
        #: Whether windows follow the records' times. None until a record shows if it has one.
        self.by_event_time: bool | None = bool(spec.time_fields) and spec.timed
        if spec.timed and not spec.time_fields and not spec.arrival_time:
            self.by_event_time = None
        #: The stream's clock: a time with windows by event time, else the events so far.
        self.clock = BEFORE_ALL if spec.timed else 0
        #: Whether the sketches take their order from the records' times. The first record decides.
        self._has_times: bool | None = None
        self._size = spec.pane.size if spec.pane else 0
        self._strict = strict

    @property
    def totals(self) -> Totals:
        return self.intake.totals

    @property
    def now(self) -> int:
        """The time to give a report, in microseconds."""
        if not self.by_event_time:
            return self.wall.now
        if self.clock != BEFORE_ALL:
            return self.clock
        return min(self.wall.now, self.partitions.earliest or self.wall.now)

    @property
    def current_pane(self) -> int:
        """The pane that is filling."""
        reached = self.now if self.spec.timed else self.clock
        return max(reached // self._size, self.first_open) if self._size else 0

    @property
    def passed_pane(self) -> int:
        """With event time, the first pane that the clock has not passed by the lateness."""
        return clocks.first_open_at(self.clock, self._size, self.spec.lateness)

    def newest_pane(self) -> int:
        """The latest that a record which has been read is in, or may be."""
        panes = [*self.pools.whole[0].panes, self.first_open - 1]
        for rows in self.partitions.waiting.values():
            reach = rows.times.max() if rows.times is not None and self.spec.timed else None
            ahead = self.clock + sum(each.events for each in self.partitions.waiting.values())
            panes.append(int(ahead if reach is None else reach) // self._size)
        return max(panes)

    def tell(self, wall: float, steady: float, listened: float, progress: Progress) -> None:
        """Take the time of day and a clock that never jumps, in seconds, and the source's word.

        `listened` is the part of the time since the last call in which a record could have come.
        """
        self.wall.set(wall, steady)
        if self.spec.window is not None:
            self.partitions.learn(progress, listened)

    def prepare(self, batch: Batch) -> Hashed:
        """The work on a batch that may refuse it. It changes nothing."""
        by_time = self.by_event_time
        if by_time is None:
            by_time = batch.timestamps is not None or self.spec.lateness > 0
        hashed = hash_batch(
            batch, self.spec, self.time_reader, self.wall.now / SECOND, needs_times=by_time
        )
        if self._strict and hashed.problems:
            raise InputError(hashed.problems[0])
        return hashed

    def take(self, hashed: Hashed) -> None:
        rows, self.time_reader = hashed.rows, hashed.time_reader
        if len(rows) and self.time_reader.guess:
            self.notify("time-guessed", self.time_reader.guess)
        if len(rows) and self.by_event_time is None:
            self.by_event_time = rows.times is not None
        if rows.counts is not None:
            self._refuse_overflow(hashed)
        in_step = rows.times is not None and (self.by_event_time or self._by_count)
        if in_step:
            self.partitions.accept(hashed, self.wall.now)
        for problem in hashed.problems:
            if self._strict:
                raise InputError(problem)
            self.notify("malformed", problem)
        if in_step:
            self.release()
        elif len(rows):
            self._count(hashed.with_unread(), None)
        elif hashed.batch.malformed:
            self.totals.records += hashed.batch.malformed
            known = self.by_event_time is False or self.clock != BEFORE_ALL
            self._note_malformed(self.current_pane if known else None, hashed.batch.malformed)

    def release(self, everything: bool = False) -> None:
        """Count the waiting rows whose turn has come, or all of them."""
        for rows, passed in self.partitions.release(self.pools.has_room_ahead, everything):
            self._count(rows, passed)

    def tick(self, reach: int) -> None:
        """Let time pass, which may close windows. A pane is reported in `reach` of them."""
        self.release()
        if self.by_event_time:
            time = self.partitions.tick(self.wall.now)
            # Silence closes only the windows that have records, so a paused replay loses nothing.
            limit = self.partitions.last_pane(self.wall.now) + reach
            self.clock = max(self.clock, time)
            self._close_before(
                min(clocks.first_open_at(time, self._size, self.spec.lateness), limit)
            )
        elif self.spec.timed and self.by_event_time is not None:
            self._follow_wall_clock()

    def saved(self) -> dict[str, Any]:
        """All but the series and the waiting rows, as JSON values."""
        pools = self.pools.whole_pool, self.pools.group_pool
        return {
            "totals": asdict(self.totals),
            "by_event_time": self.by_event_time,
            "has_times": self._has_times,
            "times": self.time_reader.saved(),
            "clock": self.clock,
            "first_open": self.first_open,
            "caps": [[pool.largest_cap, pool.cap] for pool in pools],
            **self.partitions.saved(),
        }

    def restore(self, saved: dict[str, Any], waiting: dict[str, Rows]) -> None:
        """Call this once the pools have adopted the series."""
        self.intake.totals = Totals(**saved["totals"])
        self.by_event_time, self.clock = saved["by_event_time"], saved["clock"]
        self.first_open, self._has_times = saved["first_open"], saved["has_times"]
        self.time_reader.restore(saved["times"])
        self.partitions.restore(saved, waiting)
        pools = self.pools
        members = [pools.whole], pools.groups.values()
        for pool, (largest_cap, cap), groups in zip(
            (pools.whole_pool, pools.group_pool), saved["caps"], members, strict=True
        ):
            if pool.largest_cap == largest_cap:
                pool.cap = cap
                continue
            for series in (series for group in groups for series in group):
                for pane in series.panes:
                    pools.resize(series, pane)
            pools.squeeze(pool)

    @property
    def _by_count(self) -> bool:
        return bool(self._size) and not self.spec.timed

    def _count(self, rows: Rows, passed: Integers | None) -> None:
        start = 0
        while start < len(rows):
            every, call = self.every or (2**62, lambda: None)
            part = slice(start, min(start + every - self.totals.records % every, len(rows)))
            whole = part.stop - start == len(rows)
            self._count_part(
                rows if whole else rows[part], None if passed is None else passed[part]
            )
            self.totals.records += part.stop - start
            if self.totals.records % every == 0:
                call()
            start = part.stop

    def _count_part(self, rows: Rows, passed: Integers | None) -> None:
        placed, start = self._place(rows, passed), 0
        for stop, pane in (*placed.cuts, (len(rows), BEFORE_ALL)):
            if stop > start:
                self._add(rows, placed, slice(start, stop))
            self._close_before(pane)
            start = stop

    def _place(self, rows: Rows, passed: Integers | None) -> Placement:
        if self._by_count:
            placed, self.clock = clocks.by_count(rows, self._size, self.clock)
            return placed
        if passed is None or rows.times is None:
            if self._size:
                self._follow_wall_clock()
            return Placement(self.current_pane)
        self.clock = max(self.clock, int(passed[-1]))
        times = rows.times if rows.fates is None else np.where(rows.fates, passed, rows.times)
        return clocks.by_event_time(times, passed, self._size, self.spec.lateness, self.first_open)

    def _add(self, rows: Rows, placed: Placement, part: slice) -> None:
        panes = placed.panes if isinstance(placed.panes, int) else placed.panes[part]
        rows = rows[part]
        if rows.fates is not None or placed.late is not None:
            panes, keep = np.broadcast_to(panes, len(rows)), np.ones(len(rows), bool)
            if rows.fates is not None:
                keep = rows.fates == COUNTED
                self.totals.filtered += int((rows.fates == FILTERED).sum())
                found = np.unique(panes[rows.fates == MALFORMED], return_counts=True)
                for pane, count in zip(*(each.tolist() for each in found), strict=True):
                    known = not self._size or pane > BEFORE_ALL // self._size
                    self._note_malformed(max(pane, self.first_open) if known else None, count)
            if placed.late is not None and (late := placed.late[part] & keep).any():
                self.totals.late += rows[np.flatnonzero(late)].events
                self.notify(
                    "late",
                    "some events came after their window had closed, and are counted only as "
                    "late: --lateness makes windows wait",
                )
                keep &= ~late
            rows, panes = rows[np.flatnonzero(keep)], panes[keep]
        if len(rows):
            rows.times = self._order_of(rows)
            self.intake.add(rows, panes)

    def _order_of(self, rows: Rows) -> Integers | None:
        """The times that a sketch orders the rows by. None leaves them in order of arrival."""
        if self._has_times is None:
            self._has_times = rows.times is not None
        if not (self.spec.ordered and self._has_times):
            return None
        if rows.times is None:
            return np.full(len(rows), self.wall.now)
        return rows.times if self.by_event_time else with_gaps_filled(rows.times, self.wall.now)

    def _note_malformed(self, pane: int | None, count: int) -> None:
        self.totals.malformed += count
        if pane is None:
            return
        for series in self.pools.whole:
            self.pools.pane(series, pane).malformed += count
            self.pools.changed_series.add(series)

    def _refuse_overflow(self, hashed: Hashed) -> None:
        held = sum(pane.records for pane in self.pools.whole[0].panes.values())
        room = MOST_EVENTS - held - sum(rows.events for rows in self.partitions.waiting.values())
        hashed.reject_past(room)

    def _follow_wall_clock(self) -> None:
        pane = self.wall.now // self._size
        if self.closer and (self.first_open - pane - 1) * self._size > _LONGEST_SETBACK:
            self.notify("clock-set-back", "the system's clock was set back: windows start afresh")
            self.closer.start_afresh()
        self._close_before(pane)

    def _close_before(self, pane: int) -> None:
        if self.closer and pane > self.first_open:
            self.closer.close_before(pane)
