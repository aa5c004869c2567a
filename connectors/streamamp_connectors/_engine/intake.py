"""Counts rows into the panes of the whole stream and of their groups, and tallies the rest."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamamp._interface import Integers
from streamamp_connectors._engine.groups import Grouping
from streamamp_connectors._engine.pools import Pools
from streamamp_connectors._engine.rows import ALL, Rows
from streamamp_connectors._engine.series import Series
from streamamp_connectors._records.errors import InputError

# Rows wait until each group has about this many, so that one call to a sketch counts many.
_ROWS_PER_GROUP, _FEWEST_ROWS, _MOST_ROWS = 1280, 1 << 14, 1 << 18
_MOST_BATCHES, _MOST_NAME_BYTES = 256, 8 << 20


@dataclass
class Totals:
    """Over a stream's whole life."""

    #: For each item.
    events: list[int] = field(default_factory=list)
    missing: list[int] = field(default_factory=list)
    #: Rows that have been dealt with, in any way.
    records: int = 0
    malformed: int = 0
    late: int = 0
    filtered: int = 0
    #: Whether there is a --where, so that `filtered` is shown.
    filtering: bool = False
    #: Events whose group did not fit.
    ungrouped: int = 0

    def for_reports(self, grouped: bool) -> dict[str, int]:
        totals = {"malformed": self.malformed, "late": self.late}
        totals |= {"filtered": self.filtered} if self.filtering else {}
        return totals | ({"ungrouped": self.ungrouped} if grouped else {})

    def for_health(self, labels: Sequence[str]) -> dict[str, Any]:
        by_field = zip(labels, self.events, self.missing, strict=True)
        return {
            "events": sum(self.events),
            "missing": sum(self.missing),
            **self.for_reports(grouped=True),
            "fields": {name: {"events": n, "missing": missing} for name, n, missing in by_field},
        }


class Intake:
    def __init__(self, pools: Pools) -> None:
        self.totals = Totals([0] * len(pools.whole), [0] * len(pools.whole))
        #: Groups with events since their last report, longest waiting first.
        self.changed: dict[str, None] = {}
        self._pools = pools
        self._names: dict[int, str] = {}
        self._waiting: list[Rows] = []
        self._rows = self._name_bytes = 0

    def add(self, rows: Rows, panes: int | Integers) -> None:
        if len(rows) > _MOST_ROWS and rows.labels is not None:  # sorting is quicker in the cache
            for piece in (slice(at, at + _MOST_ROWS) for at in range(0, len(rows), _MOST_ROWS)):
                self.add(rows[piece], panes if isinstance(panes, int) else panes[piece])
            return
        if self._pools.whole_pool.overrun:
            raise InputError(
                f"{len(self._pools.whole[0].panes):,} windows are waiting for a slow partition, "
                "and no more fit: raise --memory, or use a longer --window"
            )
        if isinstance(panes, int) or panes.min() == panes.max():
            self._count(self._pools.whole, int(np.ravel(panes)[0]), rows, ALL)
        else:
            cells = Grouping(panes)
            arranged = rows.arranged(cells)
            for pane, part in zip(panes[cells.firsts].tolist(), cells.slices(), strict=True):
                self._count(self._pools.whole, pane, arranged, part)
        events = rows.events
        for item, keys in enumerate(rows.keys):
            absent = keys == 0
            missing = rows[np.flatnonzero(absent)].events if absent.any() else 0
            self.totals.events[item] += events - missing
            self.totals.missing[item] += missing
        if rows.labels is not None:
            self._hold(rows, panes)

    def flush(self) -> None:
        """Bring the groups up to date. They are admitted in order of first appearance."""
        if not self._waiting:
            return
        rows = Rows.joined(self._waiting)
        self._waiting, self._rows, self._name_bytes = [], 0, 0
        assert rows.labels is not None and rows.panes is not None
        cells, pools = Grouping(rows.labels, rows.panes), self._pools
        labels, panes = (column[cells.firsts].tolist() for column in (rows.labels, rows.panes))
        self._admit(rows, labels, cells.firsts)
        rows = rows.arranged(cells)
        for label, pane, part in zip(labels, panes, cells.slices(), strict=True):
            name = self._names.get(label)
            if name is not None and (
                not pools.group_pool.overrun or pane in pools.groups[name][0].panes
            ):
                self.changed[name] = None
                self._count(pools.groups[name], pane, rows, part)
            else:
                self.totals.ungrouped += rows[part].events

    def forget(self, name: str) -> None:
        self._pools.forget(name)
        self.changed.pop(name, None)
        self._names.clear()

    def _hold(self, rows: Rows, panes: int | Integers) -> None:
        rows.panes = np.full(len(rows), panes) if isinstance(panes, int) else panes
        rows.fates = rows.clocks = None
        self._waiting.append(rows)
        self._rows += len(rows)
        self._name_bytes += rows.text_bytes
        enough = min(max(len(self._pools.groups) * _ROWS_PER_GROUP, _FEWEST_ROWS), _MOST_ROWS)
        full = len(self._waiting) >= _MOST_BATCHES or self._name_bytes > _MOST_NAME_BYTES
        if self._rows >= enough or full:
            self.flush()

    def _admit(self, rows: Rows, labels: list[int], firsts: Integers) -> None:
        new = [cell for cell, label in enumerate(labels) if label not in self._names]
        for cell, name in zip(new, rows.group_names(firsts[new]), strict=True):
            if name in self._pools.groups or self._pools.admit(name):
                self._names[labels[cell]] = name

    def _count(self, group: list[Series], pane: int, rows: Rows, part: slice) -> None:
        for series in group:
            self._pools.add(series, pane, rows, part)
