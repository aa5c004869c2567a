"""Delivers reports, then stores them with the sketches and the source's position."""

from __future__ import annotations

import os
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

from streamamp._interface import Recalled
from streamamp_connectors._engine.report import Health, Report, Sink
from streamamp_connectors._engine.series import Series
from streamamp_connectors._engine.windows import Windows
from streamamp_connectors._records.batch import Position, Source
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.moments import iso
from streamamp_connectors._sinks.pagers import Pagers
from streamamp_connectors._state import StateFile, archive, counts, history
from streamamp_connectors._state.identity import Identity
from streamamp_connectors._state.saved import restore, save

# More delivered reports than this wait in the open transaction, not in memory.
_MOST_UNWRITTEN = 500
# A backlog may close any number of windows between two checkpoints.
_MOST_UNPRUNED = 32 << 20


class Checkpointer:
    """A failure in any step leaves the last checkpoint whole. Only reports can then repeat."""

    def __init__(self, windows: Windows, retention: float, history_size: int) -> None:
        self._windows, self._pools = windows, windows.engine.pools
        self._spec, self._retention, self._history_size = (
            windows.engine.spec,
            retention,
            history_size,
        )
        self._unpruned = 0
        #: Whether the state is only for its past sketches, and goes when the watch ends.
        self.temporary = False
        self._state: StateFile | None = None
        self._unwritten: list[Report] = []
        self.sinks: list[Sink] = []
        #: The one of the sinks whose messages are stored.
        self.pagers = Pagers()
        self.source: Source | None = None
        self.position: Position | None = None
        #: When the last checkpoint was made, by the wall clock.
        self.time: str | None = None

    @property
    def has_state(self) -> bool:
        return self._state is not None and not self.temporary

    def open(self, path: str | os.PathLike[str], source: Mapping[str, Any]) -> None:
        """Take the state file, and continue from its checkpoint if it has one."""
        self._state = state = StateFile(path, verify=True)
        self._identity = Identity(state.path, source, self._spec)
        self._windows.retire = self._archive
        with state.reading() as conn:
            if (labels := self._identity.stored_labels(conn)) is None:
                return
            restore(self._windows, conn, labels)
            self.pagers.resume(conn)
            progress = counts.read_meta(conn, "progress")
            self.position, self.time = progress["position"], progress["time"]
        if (groups := len(self._pools.groups)) > (fit := self._pools.budget.groups_that_fit):
            raise InputError(
                f"{path} holds {groups:,} groups, and this --memory has room for {fit:,}: raise it"
            )

    def begin(self, health: Health) -> None:
        """Tell the state's readers that the watch runs. This commits any migration too."""
        if self._state is not None:
            with self._state.transaction() as conn:
                history.set_health(conn, health)
        self.pagers.release(stored=self.has_state)

    def checkpoint(self, reports: Sequence[Report], health: Callable[[], Health]) -> None:
        self.deliver(reports)
        self.pagers.end_others(self._open_incidents)
        if self._state is not None:
            self._windows.flush()
            self.time = iso(time.time())
            with self._state.transaction() as conn:
                self.write_counts()
                self.write_position()
                self.write_history()
                self.pagers.store(conn, self._retention)
                history.set_health(conn, health())
                self.commit()
        self.pagers.release(stored=self.has_state)
        self._pools.mark_saved()
        self.acknowledge()

    def deliver(self, reports: Sequence[Report]) -> None:
        if not reports:
            return
        for sink in self.sinks:
            sink.emit(reports)
        if self._state is not None and not self.temporary:
            self._unwritten += reports
            if len(self._unwritten) > _MOST_UNWRITTEN:
                with self._state.explaining():
                    self.write_history()

    def write_counts(self) -> None:
        """Write the series and panes that changed since the last checkpoint."""
        assert self._state is not None
        save(self._windows, self._state.begin())

    def write_position(self) -> None:
        assert self._state is not None
        conn = self._state.begin()
        self._identity.write(conn)
        position = None if self.position is None else dict(self.position)
        counts.write_meta(conn, "progress", {"position": position, "time": self.time})

    def write_history(self) -> None:
        assert self._state is not None
        conn = self._state.begin()
        history.append(conn, self._unwritten)
        self._unwritten, self._unpruned = [], 0
        now, room = history.retention_time(conn, self._retention), self._history_size
        if self._spec.pane is not None:  # the sketches and the reports are each sure of half
            most = max(room // 2, room - history.size(conn))
            archive.prune(conn, self._spec.pane, now - self._retention, most)
        history.prune(conn, max_age=self._retention, max_bytes=room - archive.size(conn), now=now)

    def commit(self) -> None:
        assert self._state is not None
        self._state.connection.commit()

    def acknowledge(self) -> None:
        if self.source is not None and self.position is not None:
            self.source.checkpointed(self.position)

    def write_health(self, health: Health) -> None:
        """Store the health alone, unless that would commit reports ahead of their sketches."""
        if self._state is not None and not self._state.connection.in_transaction:
            with self._state.transaction() as conn:
                history.set_health(conn, health)

    def write_receipts(self) -> None:
        """The same for the pagers' deliveries, so that a restart does not repeat them."""
        state = self._state
        if state is not None and self.pagers.has_receipts and not state.connection.in_transaction:
            with state.transaction() as conn:
                self.pagers.store_receipts(conn)

    def abandon(self) -> None:
        """Drop whatever was written since the last commit."""
        if self._state is not None:
            with self._state.explaining():
                self._state.connection.rollback()

    def recall(self, series: Series, window: range) -> Recalled | None:
        assert self._state is not None and self._spec.against and self._spec.pane
        name = self._spec.labels[series.item], series.group
        # Joined over a quarter of the cycle, windows no longer tell one time of day from another.
        longest = max(self._spec.against.size // self._spec.pane.size // 4, len(window))
        with self._state.explaining():
            conn, memory = self._state.connection, self._pools.pool_of(series).largest_cap
            return archive.recalled(conn, name, window, longest, memory * len(window))

    def _open_incidents(self) -> set[str]:
        groups = (self._pools.whole, *self._pools.groups.values())
        return {each.id for group in groups for series in group for each in series.past.incidents}

    def _archive(self, series: Series, at: int) -> None:
        assert self._state is not None
        pane, name = series.panes[at], (self._spec.labels[series.item], series.group)
        with self._state.explaining():
            conn = self._state.begin()
            archive.add(conn, name, at, pane.sketch, pane.malformed, history.storing_time(conn))
            self._unpruned += pane.sketch.nbytes
            if self._unpruned > min(_MOST_UNPRUNED, self._history_size // 4):
                self.write_history()

    def close(self) -> None:
        if self._state is not None:
            with closing(self._state), suppress(InputError):  # at worst, a message is repeated
                self.abandon()
                self.write_receipts()
            self._state = None
