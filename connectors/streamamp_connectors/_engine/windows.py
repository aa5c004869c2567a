"""Closes an engine's windows, and keeps the queue of reports that are owed."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Mapping, Sequence, Set
from dataclasses import replace
from enum import Enum, auto
from itertools import compress, islice, tee
from typing import Any

from streamamp_connectors._engine.engine import Engine
from streamamp_connectors._engine.judge import Judge
from streamamp_connectors._engine.report import Report
from streamamp_connectors._engine.reporter import Reporter
from streamamp_connectors._engine.series import Past, Series, window_ending
from streamamp_connectors._engine.silence import Crowd
from streamamp_connectors._engine.spec import AFTER_ALL, BEFORE_ALL, Spec
from streamamp_connectors._records.moments import SECOND, iso

#: The series of one group, or of the whole stream: one for each item.
Group = Sequence[Series]

# The most that the sketches of the groups in one call may hold, since each gets a snapshot.
_BYTES_AT_ONCE = 8 << 20


class Pace(Enum):
    """What there is time for: a group's full report, one with only counts, or none."""

    FULL = auto()
    HURRY = auto()
    SKIP = auto()


def stamp_of(
    spec: Spec, window: range, now: int, totals: Mapping[str, int], *, closed: bool
) -> dict[str, Any]:
    """What all reports on one window have in common. `now` is in microseconds."""
    edges: list[Any] = [None, None]
    if spec.pane is not None:
        edges = [pane * spec.pane.size for pane in (window.start, window.stop)]
        edges = [iso(edge / SECOND) if spec.timed else max(edge, 0) for edge in edges]
    time = edges[1] if closed and spec.timed else iso(now / SECOND)
    stamp = {"time": time, "window_start": edges[0], "window_end": edges[1], "closed": closed}
    return stamp | {"events": 0, "missing": 0, **totals}


class Windows:
    """The whole stream is reported at once. Groups wait in a queue, which `work` serves.

    `hurried` is asked whether time has run out for the groups that hold up the next window.
    """

    def __init__(
        self,
        engine: Engine,
        reporter: Reporter,
        judge: Judge,
        emit: Callable[[list[Report]], None],
        hurried: Callable[[], bool] = lambda: False,
    ) -> None:
        self.engine, engine.closer = engine, self
        self._reporter, self._judge, self._emit, self._hurried = reporter, judge, emit, hurried
        self._spec, self._pools, self._intake = engine.spec, engine.pools, engine.intake
        #: The last pane of the window that closed last, and the totals at that moment.
        self._closed, self._closed_totals = BEFORE_ALL, self._totals()
        #: Gets each pane of each series as it closes.
        self.retire: Callable[[Series, int], None] = lambda series, pane: None
        #: By field, the ranges of panes in which it was not counted, or not all the time.
        self._gaps: dict[str, list[list[int]]] = {}
        #: The whole stream's records in that window, and in those before it.
        self._volumes = 0.0, 0.0
        #: With arrival time, the first pane that this run has heard all of.
        self._heard_from: int | None = None
        self._shown_totals: dict[str, int] | None = None
        self._owed: deque[Group] = deque()
        self._stale: deque[str] = deque()

    @property
    def busy(self) -> bool:
        return bool(self._owed or self._stale)

    @property
    def owes(self) -> bool:
        """Whether a closed window has groups that wait for their reports."""
        return bool(self._owed)

    def tick(self) -> None:
        engine, whole = self.engine, self._pools.whole
        engine.tick(self._judge.reach(whole[0]))
        # Silence does not close an empty window of event time, since its records may yet come.
        last = engine.first_open
        empty = self._is_overdue(last) and not whole[0].any_in(self._window(last))
        if empty and self._judge.misses(whole, last):
            self._report([whole], last, ending=True)

    def flush(self) -> None:
        """Bring the groups' sketches up to date."""
        self._intake.flush()
        if self.engine.totals.ungrouped:
            limit = self._pools.budget.max_groups
            self.engine.notify(
                "ungrouped",
                f"there is no room for more groups (the limit is {limit:,}),"
                " so some events count only in the whole stream: raise --memory or --max-groups",
            )

    def report_now(self, groups: bool = True) -> None:
        """Report the open window of the whole stream, and queue the groups that have changed."""
        self.flush()
        self._report([self._pools.whole], self.engine.current_pane)
        self._stale = deque(self._intake.changed if groups else ())

    def work(self) -> None:
        """Make the next few reports in the queue. Closed windows come first."""
        if self._owed:
            self._report_closed(self._next_few(self._owed))
            return
        last = self.engine.current_pane
        names = self._next_few(self._stale, lambda name: self._pools.groups.get(name, ()))
        for name in names:
            self._intake.changed.pop(name, None)
        groups = [self._pools.groups[name] for name in names if name in self._pools.groups]
        self._report([group for group in groups if group[0].any_in(self._window(last))], last)

    def report_all(self, ending: bool, pace: Callable[[], Pace] = lambda: Pace.FULL) -> None:
        """Report what is owed and every open window. `pace` is asked before each few groups.

        Open windows stay open, even when the source is `ending`: it may have grown by the next run.
        """
        self.flush()
        self._stale.clear()
        while self._owed and (now := pace()) is not Pace.SKIP:
            self._report_closed(self._next_few(self._owed), hurry=now is Pace.HURRY)
        whole = self._pools.whole
        for last in sorted(pane for pane in whole[0].panes if pane >= self.engine.first_open):
            due = deque(() if self._owed else self._groups_in(self._window(last)))
            while due and (now := pace()) is not Pace.SKIP:
                self._report(self._next_few(due), last, ending=ending, hurry=now is Pace.HURRY)
            self._report([whole], last, ending=ending)
        if self._shown_totals != self._totals():
            self._report([whole], self.engine.current_pane, ending=ending)

    def busiest_first(self) -> None:
        """If time may run out, it should be for the quietest groups."""
        window = self._window(self._closed)
        self._owed = deque(sorted(self._owed, key=lambda group: -group[0].events_in(window)))

    def close_before(self, pane: int) -> None:
        engine, whole = self.engine, self._pools.whole
        while True:
            last = self._next_due(pane)
            if last is None or last >= pane:
                engine.first_open = pane
                return
            self.flush()
            self._catch_up()
            engine.first_open = last + 1
            self._closed, self._closed_totals = last, self._totals()
            self._volumes = whole[0].records_in(self._window(last)), whole[0].past.usual.records
            self._make_room(self._window(last))
            self._queue_groups()
            self._report_closed([whole])

    def start_afresh(self) -> None:
        self.close_before(AFTER_ALL)
        self._catch_up()
        for group in (self._pools.whole, *self._pools.groups.values()):
            for series in group:
                self._pools.drop(series, list(series.panes))
                incidents = tuple(replace(each, first=BEFORE_ALL) for each in series.past.incidents)
                series.reported, series.past = BEFORE_ALL, Past(incidents=incidents)
            self._pools.changed_series.update(group)
        self.engine.first_open = self._closed = BEFORE_ALL
        self._heard_from = None

    def saved(self) -> dict[str, Any]:
        own = {"closed": self._closed, "closed_totals": self._closed_totals, "gaps": self._gaps}
        return self.engine.saved() | own | {"volumes": self._volumes}

    def resume(self, saved: dict[str, Any], added: Set[str], removed: Set[str]) -> None:
        """Call this once the engine is restored, with the fields that have come and gone."""
        self._closed, self._closed_totals = saved["closed"], saved["closed_totals"]
        self._gaps, self._volumes = saved["gaps"], tuple(saved.get("volumes", (0, 0)))
        for label in removed:
            self._gaps.setdefault(label, []).append([self._closed, AFTER_ALL])
        for label in added:
            self._gaps.setdefault(label, [[BEFORE_ALL, 0]])[-1][1] = self.engine.newest_pane() + 1
        self._queue_groups()

    def _next_due(self, filling: int) -> int | None:
        """The last pane of the next window to report on."""
        whole, first = self._pools.whole, self.engine.first_open
        if self._heard_from is None:
            by_arrival = self._spec.timed and not self.engine.by_event_time
            self._heard_from = filling + self._spec.length if by_arrival else BEFORE_ALL
        # A window is not silent just because the watch was down.
        heard = max(first, self._heard_from)
        silent = whole[0].next_due(heard, self._judge.reach_of_silence(whole))
        due = whole[0].next_due(first, self._judge.reach(whole[0]))
        return silent if due is None else due if silent is None else min(due, silent)

    def _queue_groups(self) -> None:
        last, judge = self._closed, self._judge
        window, heard = self._window(last), last >= (self._heard_from or BEFORE_ALL)
        self._owed = deque(
            group
            for group in self._pools.groups.values()
            if group[-1].reported < last
            and (group[0].any_in(window) or (heard and judge.is_owed(group, last)))
        )

    def _groups_in(self, window: range) -> list[list[Series]]:
        return [group for group in self._pools.groups.values() if group[0].any_in(window)]

    def _catch_up(self) -> None:
        """Clear the queue before another window closes, so that it holds one window at most."""
        while self._owed:
            if hurry := self._hurried():
                self.engine.notify(
                    "hurry",
                    "a window is too short to estimate every group, so some reports have only "
                    "counts: use a longer --window, or fewer groups",
                )
            self._report_closed(self._next_few(self._owed), hurry)

    def _make_room(self, window: range) -> None:
        self._pools.relax()
        if self._pools.crowded:
            for name, group in list(self._pools.groups.items()):
                idle = max(group[0].panes, default=BEFORE_ALL) < window.start
                if idle and not self._judge.is_owed(group, window[-1]):
                    self._intake.forget(name)

    def _report_closed(self, groups: list[Group], hurry: bool = False) -> None:
        reports = self._reports(groups, self._closed, closed=True, ending=False, hurry=hurry)
        window = self._window(self._closed)
        for series in (series for group in groups for series in group):
            if self._closed in series.panes:
                self.retire(series, self._closed)
            series.reported = self._closed
            self._pools.changed_series.add(series)
            self._pools.drop(series, series.unneeded_after(window))
        self._emit(reports)

    def _report(
        self, groups: Sequence[Group], last: int, *, ending: bool = False, hurry: bool = False
    ) -> None:
        if groups:
            self._emit(self._reports(groups, last, closed=False, ending=ending, hurry=hurry))

    def _reports(
        self, groups: Sequence[Group], last: int, *, closed: bool, ending: bool, hurry: bool
    ) -> list[Report]:
        window, pool = self._window(last), self._pools.pool_of(groups[0][0])
        totals = self._closed_totals if closed else self._totals()
        if pool is self._pools.whole_pool:
            self._shown_totals = totals
        # A merged window and two snapshots are held at once, and must fit in the pool's size again.
        memory = max(min(2 * len(window) * pool.cap, pool.limit * 3 // 10), pool.cap)
        views, unreported = tee(
            self._reporter.view(series, window, memory, alone=hurry)
            for group in groups
            for series in group
        )
        stamp = stamp_of(self._spec, window, self.engine.now, totals, closed=closed)
        made, size = self._reporter.reports(unreported, stamp, counts_only=hurry), len(groups[0])
        gaps = [self._gaps.get(label, ()) for label in self._spec.labels]
        cut = [any(a < window.stop and window.start < b for a, b in each) for each in gaps]
        # A field that was added in mid-window is judged from the next.
        judged = [item for item in range(size) if not (cut[item] and self._spec.window)]
        crowd = Crowd(len(self._pools.groups), *self._volumes, self._is_overdue(last))
        reports: list[Report] = []
        for group in groups:
            reports += islice(made, size)
            own: list[Any] = [group, list(islice(views, size)), reports[-size:]]
            for report in compress(own[2], cut):
                report["partial"] = True
            if len(judged) < size:
                own = [[each[item] for item in judged] for each in own]
            if judged and self._judge.judge(own[0], own[1], own[2], ending, crowd):
                self._pools.changed_series.update(group)
        return reports

    def _is_overdue(self, last: int) -> bool:
        return bool(self.engine.by_event_time) and self.engine.passed_pane > last

    def _window(self, last: int) -> range:
        return window_ending(last, self._spec.length)

    def _totals(self) -> dict[str, int]:
        return self.engine.totals.for_reports(bool(self._spec.by))

    def _next_few(
        self, queue: deque[Any], group_of: Callable[[Any], Group] | None = None
    ) -> list[Any]:
        """The groups to report on in one call, or their names."""
        few, room = [], min(_BYTES_AT_ONCE, self._pools.budget.memory // 8)
        for _ in range(min(self._reporter.groups_at_once, len(queue))):
            few.append(queue.popleft())
            for series in group_of(few[-1]) if group_of else few[-1]:
                for pane in series.panes.values():
                    room -= pane.sketch.nbytes
            if room <= 0:
                break
        return few
