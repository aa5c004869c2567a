"""The history's current numbers in Prometheus's text format."""

import hashlib
import math
import sqlite3
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from streamamp_connectors._dashboard import queries
from streamamp_connectors._dashboard.findings import CODES, LEVELS
from streamamp_connectors._dashboard.groups import GroupTable
from streamamp_connectors._dashboard.incidents import is_alerting, listed
from streamamp_connectors._dashboard.queries import Json
from streamamp_connectors._dashboard.ranges import ALL_TIME
from streamamp_connectors._records.moments import epoch
from streamamp_connectors._state.pulse import read_pulse

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
MAX_LABEL_LENGTH = 200

# By key in the watch's health: the metric's name and help.
_COUNTERS = {
    "events": ("events", "Events counted."),
    "missing": ("missing_events", "Events with no item."),
    "malformed": ("malformed_events", "Records that could not be read."),
    "late": ("late_events", "Events that came after their window had closed."),
    "filtered": ("filtered_events", "Records that --where left out."),
    "ungrouped": ("ungrouped_events", "Events whose group did not fit in memory."),
}
_GAUGES = {
    "lag": ("lag_messages", "Messages waiting at the broker."),
    "nbytes": ("memory_used_bytes", "Memory that the sketches take."),
    "memory": ("memory_limit_bytes", "The cap on the sketches' memory."),
    "exact": ("exact", "1 while every item is counted, 0 once items are sampled."),
    "undelivered": ("undelivered_alerts", "Messages that wait for a webhook or a pager."),
    "groups": ("groups", "Groups being counted."),
}
_TIMES = {
    "time": ("heartbeat_timestamp_seconds", "When the watch last wrote its health."),
    "checkpoint_time": ("checkpoint_timestamp_seconds", "When the watch last stored its state."),
}

# By name: help, for each field and group, and then for each of their properties.
_SERIES_GAUGES = {
    "alerting": "1 while an incident is open in this field.",
    "report_timestamp_seconds": "The stream's clock at the current report.",
    "window_events": "Events behind the current estimates.",
    "window_distinct_seen": "Distinct items among those events.",
    "drift_distance": "L1 distance from the previous window or the reference, from 0 to 2.",
    "drift_p_value": "Chance of so large a distance between two samples of one source.",
}
_ESTIMATE_GAUGES = {
    "value": ("estimate", "The current estimate, in the property's own unit."),
    "low": ("estimate_low", "The lower end of the estimate's interval."),
    "high": ("estimate_high", "The upper end of the estimate's interval."),
    "fstar": ("estimate_fstar", "The f* estimate."),
    "plugin": ("estimate_plugin", "The plug-in estimate."),
    "warnings": ("estimate_warnings", "How many warnings the estimate has."),
}


@dataclass
class _Families(Collector):
    families: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return (family for family in self.families if family.samples)


def health_metrics(conn: sqlite3.Connection, status: Json) -> bytes:
    return generate_latest(_Families([*_verdict_families(status), *_health_families(conn, status)]))


def report_metrics(
    conn: sqlite3.Connection, groups_of: Callable[[str], GroupTable], max_groups: int
) -> bytes:
    """Every field's whole stream, and at most `max_groups` groups over all the fields."""
    gauges = {
        name: _gauge(name, text, ("field", "group")) for name, text in _SERIES_GAUGES.items()
    } | {
        name: _gauge(name, text, ("field", "group", "property"))
        for name, text in _ESTIMATE_GAUGES.values()
    }
    omitted = _gauge("groups_omitted", "Active groups left out by --metrics-groups.", ("field",))
    alerting = _gauge(
        "groups_alerting", "Groups with an open incident, exported or not.", ("field",)
    )
    fields = queries.list_fields(conn, retired=False)
    whole = listed(conn, ALL_TIME, -1, groups=False, only_open=True)
    for field in fields:
        table = groups_of(field)
        # To Prometheus an empty label is no label, which here means the whole stream.
        rows = [row for row in table.ranked.tolist() if table.active[row] and table.names[row]]
        # Past incidents would keep the largest groups out for as long as the history lasts.
        rows.sort(key=lambda row: (not table.alerting[row], -table.events[row]))
        rows = rows[: max_groups // len(fields)]
        omitted.add_metric([label(field)], int(table.active.sum()) - len(rows))
        alerting.add_metric([label(field)], int(table.alerting.sum()))
        _add_series(gauges, conn, field, None, is_alerting(whole, field))
        for row in rows:
            _add_series(gauges, conn, field, table.names[row], bool(table.alerting[row]))
    return generate_latest(_Families([*gauges.values(), omitted, alerting]))


def label(text: str) -> str:
    """The text, or if it is long, its start and a digest that keeps it apart from others."""
    if len(text) <= MAX_LABEL_LENGTH:
        return text
    return f"{text[: MAX_LABEL_LENGTH - 17]}~{hashlib.sha256(text.encode()).hexdigest()[:16]}"


def _verdict_families(status: Json) -> Iterator[Metric]:
    verdict, text = status["verdict"], "The page's colour: 0 green, 1 grey, 2 amber, 3 red."
    yield GaugeMetricFamily("streamamp_verdict", text, LEVELS.index(verdict["level"]))
    found = {finding["code"] for finding in verdict["findings"]}
    findings = _gauge("finding", "1 while the verdict rests on this.", ("code",))
    for code in CODES:
        findings.add_metric([code], code in found)
    yield findings


def _health_families(conn: sqlite3.Connection, status: Json) -> Iterator[Metric]:
    meta = queries.read_meta(conn)
    running = _gauge("running", "1 while a watch is writing to the state file.")
    running.add_metric([], status["state"] == "running")
    yield running
    alerts = CounterMetricFamily("streamamp_alerts", "Alerts raised.", labels=["code"])
    for code in ("change", "threshold", "silence"):
        alerts.add_metric([code], meta.get(f"alerts:{code}", 0))
    yield alerts
    if pulse := read_pulse(conn):
        text = "When events were last counted, and outnumbered the malformed and late records."
        yield GaugeMetricFamily("streamamp_last_event_timestamp_seconds", text, pulse.beat)
    health = status["health"] or {}
    for key in ("events", "missing"):
        name, text = _COUNTERS[key]
        by_field = CounterMetricFamily(f"streamamp_field_{name}", text, labels=["field"])
        for field, totals in health.get("fields", {}).items():
            by_field.add_metric([label(field)], totals[key])
        yield by_field
    if (offline := health.get("offline")) is not None:
        text = "Partitions that cannot be reached."
        yield GaugeMetricFamily("streamamp_offline_partitions", text, len(offline))
    for key, (name, text) in (_COUNTERS | _GAUGES | _TIMES).items():
        if (value := health.get(key)) is not None:
            family = CounterMetricFamily if key in _COUNTERS else GaugeMetricFamily
            yield family(f"streamamp_{name}", text, epoch(value) if key in _TIMES else value)


def _add_series(
    gauges: dict[str, GaugeMetricFamily],
    conn: sqlite3.Connection,
    field: str,
    group: str | None,
    alerting: bool,
) -> None:
    series = queries.find_series(conn, field, group)
    current: Json = queries.read_report(conn, series.current) or {}
    closed: Json = queries.read_report(conn, series.closed) or current
    drift = current["drift"] or closed["drift"] or {}
    labels = [label(field), label(group or "")]

    def add(name: str, value: float | None, *more_labels: str) -> None:
        if value is not None and math.isfinite(value):
            gauges[name].add_metric([*labels, *more_labels], value)

    add("alerting", alerting)
    add("report_timestamp_seconds", epoch(current["time"]))
    add("window_events", current["events"])
    add("window_distinct_seen", current["distinct_seen"])
    add("drift_distance", drift.get("distance"))
    add("drift_p_value", drift.get("p_value"))
    for property_name, estimate in current["estimates"].items():
        numbers = {**estimate, "warnings": len(estimate["warnings"])}
        for key, (name, _) in _ESTIMATE_GAUGES.items():
            add(name, numbers[key], label(property_name))


def _gauge(name: str, text: str, labels: tuple[str, ...] = ()) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"streamamp_{name}", text, labels=labels)
