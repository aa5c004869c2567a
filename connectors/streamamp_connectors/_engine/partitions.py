"""Reads a source's partitions in step, and knows the time that all of them have passed.

The next row always comes from the partition whose clock is earliest, so a backlog is counted as if
it were one partition. Rows that are ahead wait here, and their partition is paused meanwhile.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamamp._interface import Integers
from streamamp_connectors._engine.event_time import FUTURE, EventTime
from streamamp_connectors._engine.hashing import Hashed
from streamamp_connectors._engine.rows import Rows
from streamamp_connectors._engine.spec import AFTER_ALL, BEFORE_ALL, Spec
from streamamp_connectors._records.batch import Progress
from streamamp_connectors._records.moments import DAY, NO_TIME, SECOND, iso

# A source that cannot pause is held back only this far.
_MOST_WAITING = 1 << 20
# A producer's pauses between tries double, so it is back within about twice an outage's length.
# Kafka's clients wait 10 seconds at most, and then have their backlog to send.
_LEAST_GRACE, _RECONNECTION, _LONGEST_GRACE = 2.0, 10.0, 30.0
# A source's word that it has nothing more may be this many seconds old.
_STALE = 1.0


@dataclass
class _Partition:
    time: EventTime
    waiting: Rows | None = None
    #: Seconds since its last record in which it was known to have nothing more.
    silent: float = 0.0
    #: Seconds that its producers still have to come back after an outage, and its clock before it.
    grace: float = 0.0
    frozen: int = BEFORE_ALL
    #: The latest time that it has sent, believed or not.
    peak: int = BEFORE_ALL

    @property
    def reached(self) -> int:
        """Its clock, as far as its rows are counted."""
        return self.time.clock if self.waiting is None else int(_clocks(self.waiting)[0])


class Partitions:
    def __init__(self, spec: Spec) -> None:
        self._spec = spec
        # Windows by count only take their order from the times, so no time is wild.
        self._pane = spec.pane.size if spec.pane and spec.timed else 10**4 * 365 * DAY
        self._step = self._pane * spec.length + spec.lateness if spec.timed else AFTER_ALL - 1
        self._all: dict[str, _Partition] = {}
        self._progress = Progress()
        #: The time that every active partition has passed.
        self.passed = BEFORE_ALL
        #: How far out of order records have been.
        self.disorder = 0

    @property
    def ahead(self) -> frozenset[str]:
        """The partitions to pause."""
        return frozenset(name for name, part in self._all.items() if part.waiting is not None)

    @property
    def waiting(self) -> dict[str, Rows]:
        return {name: part.waiting for name, part in self._all.items() if part.waiting is not None}

    @property
    def earliest(self) -> int | None:
        """The first time that was sent, while none is believed yet."""
        return min((at for part in self._all.values() for at in part.time.ahead), default=None)

    def learn(self, progress: Progress, seconds: float) -> None:
        """Take what the source knows, after `seconds` of listening to it."""
        earlier, self._progress = self._progress, progress
        for name in progress.partitions | progress.behind | progress.unsure | progress.offline:
            self._named(name)
        for name, part in self._all.items():
            if name in progress.offline:
                if not part.grace:
                    part.frozen = max(part.time.clock, self.passed)
                part.grace = min(max(part.grace, _LEAST_GRACE) + 2 * seconds, _LONGEST_GRACE)
                part.silent = 0.0
            else:
                # What they sent may still be in the backlog, so the time passes more slowly.
                part.grace = max(
                    part.grace - seconds / (4 if _may_have_more(name, progress) else 1), 0.0
                )
                if not (_may_have_more(name, progress) or _may_have_more(name, earlier)):
                    part.silent += seconds

    def accept(self, hashed: Hashed, now: int) -> None:
        part, times = self._named(hashed.batch.partition), hashed.rows.times
        if times is None:
            times = np.full(len(hashed.rows), NO_TIME)
        if part.time.clock < self.passed:  # the others vouch for the time that it slept through
            part.time.leap(self.passed)
        hashed.rows.clocks, refused = part.time.follow(times, now)
        if not self._spec.timed:  # no window waits for the clock, so a row's own time is its turn
            hashed.rows.clocks = np.maximum(hashed.rows.clocks, times)
        elif refused is not None:
            hashed.reject(
                refused,
                lambda row: f"the time {iso(times[row] / SECOND)} is far ahead of the stream's",
            )
        if (latest := int(times.max())) != NO_TIME:
            part.silent = 0.0
            self._measure_disorder(part, times, latest, now)
        rows = hashed.with_unread()
        part.waiting = rows if part.waiting is None else Rows.joined([part.waiting, rows])

    def release(
        self, has_room: Callable[[bool], bool], everything: bool = False
    ) -> Iterator[tuple[Rows, Integers]]:
        """The rows that can be counted now, each with the time that has passed once it is.

        Rows wait for a partition that has a backlog. For one that is merely slow or out of reach
        they do not, while there is room to keep more windows open.
        """
        while waiting := [part for _, part in sorted(self._all.items()) if part.waiting]:
            first = min(part.reached for part in waiting)
            backlog = (self._all[name].time.clock for name in self._progress.behind)
            limit = min(backlog, default=AFTER_ALL)
            if self._spec.timed:
                open_until = self._open_until(first, has_room)
                limit = min(limit, (open_until // self._pane + 1) * self._pane - 1)
            if everything or any(len(part.waiting or ()) > _MOST_WAITING for part in waiting):
                limit = AFTER_ALL
            if first > limit:
                return
            floor = self._floor()
            parts = [_take(part, limit) for part in waiting if part.reached <= limit]
            rows = Rows.joined(parts)
            if len(parts) > 1:
                rows = rows[np.argsort(_clocks(rows), kind="stable")]
            passed = np.append(_clocks(rows)[1:], self._reached(floor))
            if rows.times is not None:
                # A row's partition may be idle by now, and the others must not make that row late.
                at = slice(None) if len(parts) > 1 else slice(-1, None)
                passed[at] = np.minimum(passed[at], np.maximum(_clocks(rows)[at], rows.times[at]))
            rows.clocks = None
            if passed[0] < self.passed or floor < _latest(self._all):
                passed = np.clip(passed, self.passed, max(floor, self.passed))
            self.passed = int(passed[-1])
            yield rows, passed

    def tick(self, now: int) -> int:
        """The stream's time. Once all partitions are idle, it runs on as the wall clock does."""
        if not self._all:
            return BEFORE_ALL
        idle = not self.waiting and all(self._hold(name) is None for name in self._all)
        if idle:
            for part in self._all.values():
                part.time.settle(now)
        self.passed = max(self.passed, self._reached(self._floor()))
        if not idle or self.passed == BEFORE_ALL:
            return self.passed
        silent = min(part.silent for part in self._all.values())
        return self.passed + int(max(silent - min(self._spec.idle, _STALE), 0) * SECOND)

    def last_pane(self, now: int) -> int:
        """The latest pane with records, but for wild ones: a live stream's may just be sparse."""
        strays = (pane for part in self._all.values() for pane in part.time.strays)
        live = (pane for pane in strays if now - FUTURE < self.passed < pane * self._pane <= now)
        return max(live, default=self.passed // self._pane)

    def saved(self) -> dict[str, Any]:
        parts = {
            name: [
                part.time.clock,
                part.time.ahead,
                sorted(part.time.strays),
                part.grace,
                part.frozen,
            ]
            for name, part in self._all.items()
        }
        return {"passed": self.passed, "partitions": parts}

    def restore(self, saved: dict[str, Any], waiting: dict[str, Rows]) -> None:
        self.passed = saved["passed"]
        for name, (clock, ahead, strays, grace, frozen) in saved["partitions"].items():
            time = EventTime(self._step, self._pane, clock, ahead, set(strays))
            # A broker may have been down meanwhile, and its producers not be back yet.
            silent = -_RECONNECTION if name else 0.0
            self._all[name] = _Partition(
                time, waiting.get(name), silent, grace and _LONGEST_GRACE, frozen, clock
            )

    def _named(self, name: str) -> _Partition:
        if name not in self._all:
            self._all[name] = _Partition(EventTime(self._step, self._pane))
        return self._all[name]

    def _hold(self, name: str) -> int | None:
        """The time at which a partition holds the windows open, or None if it is idle."""
        part = self._all[name]
        if part.grace:
            return part.frozen
        active = part.silent < self._spec.idle or _may_have_more(name, self._progress)
        return part.time.clock if active else None

    def _floor(self, ended: bool = True) -> int:
        floor = latest = _latest(self._all)
        for name in self._all:
            hold = self._hold(name)
            if name in self._progress.ended and not ended:
                continue
            if name in self._progress.ended and name not in self._progress.unsure:
                # All ends were seen at one moment, so the stream's own time shows its silence.
                patience = min(int(self._spec.idle * SECOND), self._pane * self._spec.length)
                hold = max(self._all[name].time.clock, latest - patience)
            floor = floor if hold is None else min(floor, hold)
        return floor

    def _open_until(self, wanted: int, has_room: Callable[[bool], bool]) -> int:
        """How far rows may be counted, though the windows before them cannot close yet."""
        if wanted <= (floor := self._floor(ended=False)):
            return floor
        # Rows that wait would shut out the producers that are still to come back.
        recovering = [
            part
            for name, part in self._all.items()
            if part.grace and name not in self._progress.offline
        ]
        if has_room(bool(recovering)):
            return wanted
        for part in recovering:
            part.grace = 0.0
        return self._floor(ended=False)

    def _reached(self, floor: int) -> int:
        return min([floor, *(part.reached for part in self._all.values() if part.waiting)])

    def _measure_disorder(self, part: _Partition, times: Integers, latest: int, now: int) -> None:
        in_order = part.peak <= times[0] and latest <= now and (times[:-1] <= times[1:]).all()
        if not in_order and max(latest, part.peak) - int(times.min()) > self.disorder:
            usable = times[(times != NO_TIME) & (times <= max(now + FUTURE, part.time.clock))]
            peaks = np.maximum(np.maximum.accumulate(usable), part.peak)
            self.disorder = int((peaks - usable).max(initial=self.disorder))
            latest = int(peaks.max(initial=BEFORE_ALL))
        part.peak = max(part.peak, latest)


def _may_have_more(name: str, progress: Progress) -> bool:
    return name in progress.behind or name in progress.unsure or name in progress.offline


def _latest(partitions: dict[str, _Partition]) -> int:
    return max(part.time.clock for part in partitions.values())


def _clocks(rows: Rows) -> Integers:
    assert rows.clocks is not None
    return rows.clocks


def _take(part: _Partition, limit: int) -> Rows:
    """The waiting rows up to a time."""
    rows = part.waiting
    assert rows is not None
    stop = int(_clocks(rows).searchsorted(limit, "right"))
    part.waiting = rows[stop:] if stop < len(rows) else None
    return rows[:stop] if stop < len(rows) else rows
