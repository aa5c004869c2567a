"""The one verdict that the page, the report and the metrics give.

It rests on findings: from the incidents and the latest reports, which change only with the history,
and from the watch's health. The gravest finding leads.
"""

import sqlite3
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from streamamp_connectors._dashboard import queries
from streamamp_connectors._dashboard.findings import LEVELS, Finding, subject_of
from streamamp_connectors._dashboard.grounds import grounds
from streamamp_connectors._dashboard.incidents import by_group, listed
from streamamp_connectors._dashboard.queries import Json, StoredSeries
from streamamp_connectors._dashboard.ranges import ALL_TIME
from streamamp_connectors._records.moments import epoch, iso
from streamamp_connectors._state.pulse import Pulse, read_pulse

_INCIDENT_TITLES = {
    "change": "The {} has changed",
    "threshold": "A threshold is crossed",
    "silence": "The {} has gone silent",
}
_LOSSES = {
    "malformed": ("Records are malformed", "malformed"),
    "late": ("Events come too late", "late"),
    "missing": ("Records have no item", "without an item"),
    "filtered": ("Every record is filtered out", "filtered out"),
}
# By code, the findings that leave it nothing to add. None is less grave.
_SAID_BETTER = {"empty": ("no-events", "pause", *_LOSSES), "pause": ("silence",)}
_MOST_SHOWN = 3
# No events for a window is news, and for this many seconds if windows are longer or there are none.
_LONG_SILENCE = 30.0
# Unless it is within this many of the stream's usual pauses.
_USUAL_PAUSES = 3
# A watch writes its health every second. With short windows, this long without it is not green.
_SLOWEST_HEALTH = 5.0
# An alert whose end nobody tells of stays amber for an hour, or a few windows if that is longer.
_RECENT_SECONDS, _RECENT_WINDOWS = 3600, 3


@dataclass(frozen=True)
class Condition:
    """What the history says of the whole stream or of one group, over all fields."""

    findings: list[Finding]
    #: About how long a window takes, or 0 if that is not known.
    window_seconds: float
    #: The stream's clock at the newest report.
    time: str | None


def read_standing(conn: sqlite3.Connection, group: str | None = None) -> Condition:
    fields = queries.list_fields(conn, retired=False)
    if not fields and group is None:
        return Condition([], 0.0, None)
    wholes = [queries.find_series(conn, name, None) for name in fields]
    shown = wholes if group is None else queries.series_of_group(conn, group, fields)
    findings = [*_open_incidents(conn, group), *_around(conn, group)]
    if not any(each.level == "bad" for each in findings):
        findings += [*grounds(conn, shown), *_last_incident(conn, group, wholes[0])]
    return Condition(findings, _window_seconds(conn, wholes[0]), iso(wholes[0].current_at))


def verdict(conn: sqlite3.Connection, status: Json, standing: Condition) -> Json:
    findings = [*_health(status, read_pulse(conn), standing.window_seconds), *standing.findings]
    if not standing.findings:
        findings.append(_no_reports(status))
    # A stalled watch makes all the rest old news.
    findings.sort(key=lambda each: (each.code != "stalled", -LEVELS.index(each.level)))
    lead = findings[0]
    if lead.level != "good":  # "no change" beside a warning would read as an all-clear
        findings = [each for each in findings if each.code != "calm" or lead.code == "stopped"]
    codes = {each.code for each in findings}
    findings = [each for each in findings if codes.isdisjoint(_SAID_BETTER.get(each.code, ()))]
    headline = {key: getattr(lead, key) for key in ("level", "code", "title", "since")}
    return headline | {"time": standing.time, "findings": list(map(asdict, findings))}


def _health(status: Json, pulse: Pulse | None, window: float) -> Iterator[Finding]:
    state, health = status["state"], status["health"]
    if state == "stalled":
        message = "It has written nothing since, so all that is shown is old."
        yield Finding("warn", "stalled", "The watch is not responding", message, health["time"])
    if state == "stopped":
        message, since = "Nothing is being counted.", health and health["time"]
        yield Finding("unknown", "stopped", "The watch has stopped", message, since)
    quiet = pulse and _quiet(health, pulse, window)
    if quiet and (state == "running" or quiet.code in _LOSSES):
        yield quiet
    if state != "running":
        return
    patience = max(_SLOWEST_HEALTH, 2 * window, _USUAL_PAUSES * (pulse.usual_pause if pulse else 0))
    if epoch(status["time"]) - epoch(health["time"]) > patience:
        message = "It may be busy, or may have been killed."
        yield Finding("unknown", "unheard", "No word from the watch", message, health["time"])
    if offline := health.get("offline"):
        message = f"Cannot read {', '.join(offline[:10])}{'…' * (len(offline) > 10)}."
        yield Finding("warn", "offline", "Partitions are offline", message)
    lag, rate = health["lag"], health["events_per_second"]
    if lag and rate and lag / rate > max(2 * window, _LONG_SILENCE):
        message = f"{lag:,} messages are waiting, so what is shown is not the present."
        yield Finding("unknown", "behind", "Catching up", message)


def _quiet(health: Json, pulse: Pulse, window: float) -> Finding | None:
    silence, usual = epoch(health["time"]) - pulse.beat, _USUAL_PAUSES * pulse.usual_pause
    patience = max(_LONG_SILENCE, usual)
    if silence < max(1.0, min(window or patience, patience)):
        return None
    since, grown = iso(pulse.beat), pulse.since_beat(health)
    if grown[cause := max(_LOSSES, key=grown.__getitem__)]:
        title, words = _LOSSES[cause]
        message = f"{grown[cause]:,.0f} {words}, and {grown['events']:,.0f} counted."
        return Finding("warn", cause, title, message, since)
    if silence <= usual:
        return Finding("unknown", "pause", "No events", "It has paused as long before.", since)
    waiting = f", though {health['lag']:,} messages are waiting" if health["lag"] else ""
    message = f"The watch is running, and has counted nothing{waiting}."
    return Finding("warn", "no-events", "No events", message, since)


def _no_reports(status: Json) -> Finding:
    health, stopped = status["health"], status["state"] == "stopped"
    message = "No watch has written to this state file yet."
    if health:
        then = "Its history holds no reports." if stopped else "Charts come with its first report."
        message = f"The watch has counted {health['events']:,} events. {then}"
    title = "Nothing to show" if stopped else "Waiting for the first report"
    return Finding("unknown", "waiting", title, message)


def _open_incidents(conn: sqlite3.Connection, group: str | None) -> Iterator[Finding]:
    for incident in listed(conn, ALL_TIME, 2 * _MOST_SHOWN, group, groups=False, only_open=True):
        title = _INCIDENT_TITLES.get(incident["code"], _INCIDENT_TITLES["change"])
        yield _about(incident, "bad", incident["code"], title.format(subject_of(group)))


def _around(conn: sqlite3.Connection, group: str | None) -> Iterator[Finding]:
    """Open incidents elsewhere: the groups' for the whole stream, and the other way round."""
    if group is not None:
        for incident in listed(conn, ALL_TIME, 1, groups=False, only_open=True):
            yield _about(incident, "warn", "stream", "The whole stream has an incident")
        return
    troubled = list(by_group(conn, ALL_TIME, only_open=True).values())
    count = len(troubled)
    title = "1 group has an incident" if count == 1 else f"{count:,} groups have incidents"
    for incident, *_ in troubled[:_MOST_SHOWN]:
        yield _about(incident, "warn", "groups", title)


def _last_incident(
    conn: sqlite3.Connection, group: str | None, whole: StoredSeries
) -> Iterator[Finding]:
    for incident in listed(conn, ALL_TIME, 1, group):
        if incident["state"] == "ended":
            yield _about(incident, "good", "ended", "The last incident is over")
        elif incident["state"] == "lapsed":
            age = whole.current_at - epoch(incident["end"])
            recent = age <= max(_RECENT_SECONDS, _RECENT_WINDOWS * whole.length)
            level = "warn" if recent and incident["group"] == group else "good"
            yield _about(incident, level, "lapsed", "There was an alert")


def _about(incident: Json, level: str, code: str, title: str) -> Finding:
    word = "" if incident["end"] is None else "first_"
    keys = (f"{word}message", "start", "end", "fields", "group", f"{word}items")
    return Finding(level, code, title, *(incident[key] for key in keys))


def _window_seconds(conn: sqlite3.Connection, whole: StoredSeries) -> float:
    """A window by count takes as long as the last few did."""
    if whole.length or whole.closed is None:
        return whole.length
    query = "SELECT time FROM history_points WHERE series = ? AND NOT filling ORDER BY time DESC"
    times = [time for (time,) in conn.execute(f"{query} LIMIT 4", (whole.id,))]
    return float(times[0] - times[-1]) / max(len(times) - 1, 1)
