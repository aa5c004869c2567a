"""A series' numbers over time, thinned to what a chart can draw."""

import itertools
import operator
import sqlite3
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from streamamp_connectors._dashboard import incidents
from streamamp_connectors._dashboard.queries import Json, StoredSeries, read_report
from streamamp_connectors._dashboard.ranges import POINT_IN_RANGE, POINT_START, TimeRange
from streamamp_connectors._state.history import DRIFT_NUMBERS, FILLING, PROPERTY_NUMBERS
from streamamp_connectors._state.pulse import read_gaps

Column = NDArray[np.float64]
Columns = dict[str, Column]

#: A pause of this many usual steps between reports is a gap, which a chart must not draw across.
GAP_STEPS = 5
_QUICKEST_PACE = 1.0  # seconds; a hiccup among quicker reports is not a gap
_NOTABLE_CUT = 0.05
_LONGEST_MESSAGE = 300


def read_layouts(conn: sqlite3.Connection) -> dict[int, list[str]]:
    rows = conn.execute("SELECT id, properties FROM history_layouts")
    return {layout: orjson.loads(properties) for layout, properties in rows}


def unpack(
    conn: sqlite3.Connection, points: list[tuple[int, bytes]]
) -> tuple[Column, Columns, dict[str, Columns]]:
    """Events, drift and estimates, as columns, from each point's layout and numbers."""
    layouts, size = read_layouts(conn), len(points)
    shared = np.empty((size, 1 + len(DRIFT_NUMBERS)))
    estimates: dict[str, Column] = {}
    start = 0
    # The properties can change at a restart, so there may be several layouts.
    for layout, run in itertools.groupby(points, operator.itemgetter(0)):
        blobs = [numbers for _, numbers in run]
        block = np.frombuffer(b"".join(blobs)).reshape(len(blobs), -1)
        rows = slice(start, start := start + len(blobs))
        shared[rows] = block[:, : shared.shape[1]]
        by_property = block[:, shared.shape[1] :].reshape(len(blobs), -1, len(PROPERTY_NUMBERS))
        for index, name in enumerate(layouts[layout]):
            if name not in estimates:
                estimates[name] = np.full((size, len(PROPERTY_NUMBERS)), np.nan)
            estimates[name][rows] = by_property[:, index]
    return (
        shared[:, 0],
        dict(zip(DRIFT_NUMBERS, shared[:, 1:].T, strict=True)),
        {
            name: dict(zip(PROPERTY_NUMBERS, table.T, strict=True))
            for name, table in estimates.items()
        },
    )


def timeline(conn: sqlite3.Connection, series: StoredSeries, span: TimeRange, limit: int) -> Json:
    """At most `limit` reports as columns. A closed window replaces its reports while filling."""
    (closed_events,) = conn.execute(
        "SELECT closed_events FROM history_series WHERE id = ?", (series.id,)
    ).fetchone()
    rows = conn.execute(
        f"""SELECT time, {POINT_START}, filling, alerts, report, layout, numbers
            FROM history_points AS p WHERE series = :series
                AND (NOT filling OR alerts OR report > :closed) AND {POINT_IN_RANGE}
            ORDER BY time, report""",
        {**span.values(series.length), "series": series.id, "closed": series.closed or 0},
    ).fetchall()
    times, starts, filling, alerts, ids = (
        np.array([row[i] for row in rows], dtype=float) for i in range(5)
    )
    events, drift, estimates = unpack(conn, [row[5:] for row in rows])
    # As for the current report, a window that has only just opened says too little to show.
    telling = (filling != FILLING) | (2 * events >= closed_events) | (ids == series.current)
    shown = np.flatnonzero(telling | (alerts > 0))
    measures = [drift["distance"], *(numbers["value"] for numbers in estimates.values())]
    kept = shown[thin([measure[shown] for measure in measures], alerts[shown], limit)]
    downtimes = read_gaps(conn)
    down = [gap for gap in downtimes if gap[0] < span.end and gap[1] > span.start]
    stretch = np.cumsum(_follows_gap(starts, times, filling == 0, series.length, down))

    def take(numbers: Columns) -> dict[str, list[Any]]:
        return {
            name: column[kept].tolist()
            for name, column in numbers.items()
            if name != "truth" or not np.isnan(column).all()
        }

    return {
        "total": len(shown),
        "time": times[kept].tolist(),
        "start": starts[kept].tolist(),
        "events": events[kept].astype(np.int64).tolist(),
        "filling": (filling[kept] > 0).tolist(),
        "after_gap": (np.diff(stretch[kept], prepend=stretch[kept[:1]]) > 0).tolist(),
        "alerts": alerts[kept].astype(np.int64).tolist(),
        "messages": [
            _messages(conn, int(ids[row])) if alerts[row] else None for row in kept.tolist()
        ],
        "cut": _is_cut(starts[kept], times[kept], downtimes).tolist(),
        "downtime": [{"start": start, "end": end} for start, end in down],
        "incidents": incidents.spans(conn, series.field, series.group, span),
        "drift": take(drift),
        "estimates": {name: take(numbers) for name, numbers in estimates.items()},
    }


def thin(measures: list[Column], alerts: Column, limit: int) -> NDArray[np.intp]:
    """Choose at most `limit` rows, in order.

    Averages would hide the spike that someone on call is looking for. So each run of rows keeps
    every measure's lowest and highest, and one row that has an alert.
    """
    size = len(alerts)
    if size <= limit:
        return np.arange(size)
    runs = max(1, (limit - 2) // (2 * len(measures) + 1))
    width = -(-size // runs)
    starts = np.arange(0, size, width)

    def highest(column: Column) -> NDArray[np.intp]:
        padded = np.full(len(starts) * width, -np.inf)
        padded[:size] = np.where(np.isnan(column), -np.inf, column)
        return np.asarray(starts + padded.reshape(-1, width).argmax(axis=1))

    picks = [highest(sign * measure) for measure in measures for sign in (1, -1)]
    chosen = np.unique(np.concatenate([[0, size - 1], highest(alerts), *picks]))
    # Only a tiny limit with many properties leaves too many.
    return np.asarray(chosen[np.linspace(0, len(chosen) - 1, min(limit, len(chosen)), dtype=int)])


def _messages(conn: sqlite3.Connection, report_id: int) -> str:
    alerts = (read_report(conn, report_id) or {})["alerts"]
    return "; ".join(alert["message"] for alert in alerts)[:_LONGEST_MESSAGE]


def _is_cut(starts: Column, times: Column, down: list[list[float]]) -> NDArray[np.bool_]:
    """Whether the watch was down for a notable part of each window."""
    missed = np.zeros(len(times))
    for start, end in down:
        missed += np.maximum(np.minimum(times, end) - np.maximum(starts, start), 0)
    return np.asarray(missed > _NOTABLE_CUT * (times - starts))


def _follows_gap(
    starts: Column,
    times: Column,
    regular: NDArray[np.bool_],
    length: float,
    down: list[list[float]],
) -> NDArray[np.bool_]:
    """Windows of time show their own gaps. Among others, only the pace of the reports does."""
    if length:
        gaps = np.zeros(len(times), dtype=bool)
        gaps[1:] = starts[1:] > times[:-1]
    else:
        gaps = _follows_pause(times, regular)
    for start, end in down:
        if end - start >= length and 0 < (after := np.searchsorted(times, end)) < len(times):
            gaps[after] = True
    return gaps


def _follows_pause(times: Column, regular: NDArray[np.bool_]) -> NDArray[np.bool_]:
    usual = np.diff(times[regular])
    usual = usual[usual > 0]
    if len(usual) < 2:
        return np.zeros(len(times), dtype=bool)
    steps = np.diff(times, prepend=times[0])
    # After a backlog, or a restart with another --every, a slower pace is not a row of gaps.
    around = np.pad(steps, 1)
    pace = np.maximum(np.maximum(around[:-2], around[2:]), max(np.median(usual), _QUICKEST_PACE))
    return np.asarray(steps > GAP_STEPS * pace)
