"""Reads the history's incidents."""

import sqlite3
from typing import Any

import orjson

from streamamp_connectors._dashboard.queries import Json, recent_time
from streamamp_connectors._dashboard.ranges import TimeRange
from streamamp_connectors._records.moments import iso

# Whether incident `i` goes on. One that its group has stopped telling of does not. One that is
# known only by an alert goes on until its next window closes.
_OPEN = """(i.until >= :recent AND (i.state = 'open' OR i.state = 'alerted' AND i.report >=
    (SELECT coalesce(closed, current) FROM history_series WHERE id = i.series)))"""
_IN_RANGE = f"""(i.start < :end OR i.start <= :start OR i.until <= :end)
    AND i.until >= min(:start, :recent) AND (i.until > :start OR i.start >= :start OR {_OPEN})"""
# An incident counts for this much drift at least, since crossing a threshold takes none.
_LEAST_WEIGHT = 0.1
_COLUMNS = f"i.grouped, i.name, i.id, i.state, {_OPEN}, i.start, i.until, i.drift, i.told"
_ORDER = f"iif({_OPEN}, 1e999, i.until) DESC, i.grouped, i.drift DESC, i.name"


def incidents(
    conn: sqlite3.Connection,
    span: TimeRange,
    limit: int,
    group: str | None = None,
    *,
    whole: bool = True,
    groups: bool = True,
) -> Json:
    """Those that `listed` gives, and their total without the limit."""
    rows, values = _matching(conn, span, group, whole, groups, only_open=False)
    (total,) = conn.execute(f"SELECT count(*) {rows}", values).fetchone()
    return {"total": total, "incidents": _first(conn, rows, values, limit)}


def listed(
    conn: sqlite3.Connection,
    span: TimeRange,
    limit: int,
    group: str | None = None,
    *,
    whole: bool = True,
    groups: bool = True,
    only_open: bool = False,
) -> list[Json]:
    """Open incidents, then the latest. With no `group`, those of the `whole` and its `groups`."""
    return _first(conn, *_matching(conn, span, group, whole, groups, only_open), limit)


def _matching(
    conn: sqlite3.Connection,
    span: TimeRange,
    group: str | None,
    whole: bool,
    groups: bool,
    only_open: bool,
) -> tuple[str, Json]:
    scope = "i.grouped AND i.name = :group"
    if group is None:
        scope = f"i.grouped IN ({', '.join(['0'] * whole + ['1'] * groups)})"
    rows = f"FROM history_incidents AS i WHERE {scope} AND {_OPEN if only_open else _IN_RANGE}"
    return rows, {**span.values(), "recent": recent_time(conn), "group": group}


def _first(conn: sqlite3.Connection, rows: str, values: Json, limit: int) -> list[Json]:
    query = f"SELECT {_COLUMNS} {rows} ORDER BY {_ORDER} LIMIT :limit"
    return [_incident(*row) for row in conn.execute(query, values | {"limit": limit})]


def by_group(
    conn: sqlite3.Connection, span: TimeRange, *, only_open: bool = False
) -> dict[str, list[Json]]:
    """Every group's incidents in the range, in the same order."""
    grouped: dict[str, list[Json]] = {}
    for incident in listed(conn, span, -1, whole=False, only_open=only_open):
        grouped.setdefault(incident["group"], []).append(incident)
    return grouped


def is_alerting(found: list[Json], field: str) -> bool:
    return any(each["end"] is None and field in each["fields"] for each in found)


def _incident(
    grouped: int,
    name: str,
    incident_id: str,
    state: str,
    goes_on: int | None,
    start: float,
    until: float,
    drift: float,
    text: str,
) -> Json:
    told: dict[str, Any] = orjson.loads(text)
    return {
        "id": incident_id,
        "group": name if grouped else None,
        "state": "open" if goes_on else "ended" if state == "ended" else "lapsed",
        "start": iso(start),
        "end": None if goes_on else iso(until),
        "weight": max(drift, _LEAST_WEIGHT),
        "first_message": told["message"],
        "first_items": told["items"],
        **told,
    }


def spans(conn: sqlite3.Connection, field: str, group: str | None, span: TimeRange) -> list[Json]:
    """When one series had incidents, in epoch seconds. An open one has no end."""
    rows = conn.execute(
        f"""SELECT i.start, CASE WHEN {_OPEN} AND i.state = 'open' THEN NULL ELSE i.until END
            FROM history_incidents AS i
            WHERE i.grouped = :grouped AND i.name = :name AND {_IN_RANGE}
                AND :field IN (SELECT value FROM json_each(i.told, '$.fields'))""",
        {**span.values(), "recent": recent_time(conn), "field": field}
        | {"grouped": group is not None, "name": group or ""},
    )
    return [{"start": start, "end": end} for start, end in rows]
