"""What a task does with its share of a micro-batch: a sketch for each pane and group."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
from pyspark import TaskContext

from streamamp._interface import Integers
from streamamp_connectors._engine.event_time import TO_LEAP
from streamamp_connectors._engine.groups import Grouping
from streamamp_connectors._engine.hashing import with_gaps_filled
from streamamp_connectors._engine.spec import Spec
from streamamp_connectors._records.moments import NO_TIME
from streamamp_connectors._records.times import plain_times
from streamamp_connectors.spark._partials import Partial, Partials, Recipe
from streamamp_connectors.spark._rows import Group, hashed_chunks, sketch_batches

SCHEMA = "group string, pane long, order long, sketch binary, clock long"
#: The pane of records whose time or count cannot be read.
UNUSABLE = NO_TIME


class _Clock:
    """How far a task's records have come, whatever their order."""

    def __init__(self, spec: Spec) -> None:
        self._step = (spec.window.size if spec.window else 0) + spec.lateness
        self._latest = np.empty(0, np.int64)

    def see(self, times: Integers) -> None:
        known = np.concatenate([self._latest, times[times != NO_TIME]])
        self._latest = np.partition(known, -TO_LEAP)[-TO_LEAP:] if len(known) > TO_LEAP else known

    @property
    def time(self) -> int:
        if not len(self._latest):
            return 0
        return int(self._latest[self._latest <= self._latest.min() + self._step].max())


def count_rows(
    spec: Spec, recipe: Recipe, batches: Iterable[pa.RecordBatch]
) -> Iterator[pa.RecordBatch]:
    """The task's sketches, then one row without a sketch, which moves the watermark."""
    clock = _Clock(spec)
    for batch in sketch_batches(_partials(spec, recipe, clock, batches)):
        yield _with_clock(batch.columns, clock)
    if clock.time:
        nothing = [pa.nulls(1, pa.string()), pa.array([0]), pa.array([0]), pa.nulls(1, pa.binary())]
        yield _with_clock(nothing, clock)


def _with_clock(columns: list[pa.Array], clock: _Clock) -> pa.RecordBatch:
    times = pa.array(np.full(len(columns[0]), clock.time))
    return pa.record_batch([*columns, times], ["group", "pane", "order", "sketch", "clock"])


def _partials(
    spec: Spec, recipe: Recipe, clock: _Clock, batches: Iterable[pa.RecordBatch]
) -> Iterator[Partial]:
    held, micro_batch = Partials(recipe.memory), _micro_batch()
    for chunk, hashed in hashed_chunks(batches, spec):
        rows = hashed.rows
        panes = np.zeros(len(rows), np.int64)
        if spec.pane and rows.times is not None:
            clock.see(rows.times)
            panes = rows.times // spec.pane.size
        if rows.fates is not None:  # a malformed row counts once, in a pane of its own
            panes = np.where(rows.fates, UNUSABLE, panes)
            rows.counts = None if rows.counts is None else np.where(rows.fates, 1, rows.counts)
        if "stamp" in chunk.schema.names:
            rows.times = plain_times(chunk["stamp"], 0)
        rows.times = None if rows.times is None else with_gaps_filled(rows.times, clock.time)
        for labels in ([], [rows.labels]) if rows.labels is not None else ([],):
            cells = Grouping(panes, *labels)
            names = rows.group_names(cells.firsts) if labels else [None] * len(cells.firsts)
            at = panes[cells.firsts]
            places = zip(names, at.tolist(), strict=True)
            scalars = zip(pa.array(names, pa.string()), pa.array(at), strict=True)
            groups = map(Group, places, scalars, cells.rows())
            yield from held.count(groups, rows, recipe, micro_batch)
    yield from held.drain()


def _micro_batch() -> str | None:
    """Differs between micro-batches, so that their coins do, and is the same in a replay."""
    task = TaskContext.get()
    if task is None:
        return None
    return task.getLocalProperty("streaming.sql.batchId") or f"stage {task.stageId()}"
