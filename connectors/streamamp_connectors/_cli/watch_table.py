"""Shows a watch's reports to a person: a live table on a terminal, plain lines elsewhere."""

from __future__ import annotations

import heapq
import sys
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from rich.console import Console, ConsoleOptions, RenderResult
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamamp._interface import format_size
from streamamp_connectors._engine.report import Health, Report
from streamamp_connectors._engine.thresholds import number_text
from streamamp_connectors._records.text import percent, printable, quoted

_WINDOWS_KEPT, _GROUPS_KEPT, _NAME_WIDTH = 60, 60, 28


class Lines:
    """One line a report, and one more for each alert and each incident that ends."""

    def emit(self, reports: Sequence[Report]) -> None:
        for report in reports:
            parts = [f"events {report['events']:,}", f"seen {report['distinct_seen']:,}"]
            if horizon := _horizon(report):
                parts.append(f"at {horizon} events:")
            parts += [
                f"{name} {_number(estimate['value'])} {_interval(estimate)}".rstrip()
                for name, estimate in report["estimates"].items()
            ]
            if report["drift"]:
                parts.append(f"drift {_drift(report)}")
            if report.get("top"):
                parts.append(f"top {_top(report)}")
            print(_place(report), *parts, sep="  ")
            for line, _ in _news(report):
                print(line)
        sys.stdout.flush()

    def close(self) -> None:
        """Every line is already out."""


class LiveTable:
    """The latest windows, the busiest groups and the health. Alerts scroll by above them."""

    def __init__(self, health: Callable[[], Health]) -> None:
        self._health = health
        self._closed: deque[Report] = deque(maxlen=_WINDOWS_KEPT)
        self._open: dict[tuple[str, Any], Report] = {}
        self._groups: dict[tuple[str, str], Report] = {}
        # The drawing thread reads only this, which is replaced whole.
        self._rows: tuple[list[Report], list[Report]] = ([], [])
        self._live = Live(
            self,
            console=Console(highlight=False),
            refresh_per_second=2,
            redirect_stderr=sys.stderr.isatty(),
        )
        self._live.start()

    def emit(self, reports: Sequence[Report]) -> None:
        for report in reports:
            self._keep(report)
        if news := [Text(*line) for report in reports for line in _news(report)]:
            self._live.console.print(Text("\n").join(news))
        busiest = heapq.nlargest(_GROUPS_KEPT, self._groups.items(), key=lambda at: _rank(at[1]))
        self._groups = dict(busiest)
        self._rows = ([*self._closed, *self._open.values()], list(self._groups.values()))

    def close(self) -> None:
        self._live.stop()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        windows, groups = self._rows
        room = max(console.height - 8, 2)
        groups = groups[: max(room - len(windows), room * 2 // 3) - 1]
        windows = windows[len(groups) + bool(groups) - room :]
        if windows or groups:
            yield _fitting_table(windows, groups, console)
        else:
            yield Text("Waiting for the first report.", "dim")
        if windows and windows[-1].get("top"):
            yield Text(f"top: {_top(windows[-1])}", no_wrap=True, overflow="ellipsis")
        yield Text(status_line(self._health()), "dim")

    def _keep(self, report: Report) -> None:
        field, group = report["field"], report["group"]
        if group is not None:
            shown = self._groups.get((field, group))
            # A window that has only just opened says less than the one that has just closed.
            if shown is None or report["closed"] or 2 * report["events"] >= shown["events"]:
                self._groups[field, group] = report
            return
        self._open = {
            key: shown
            for key, shown in self._open.items()
            if key[0] != field or (shown["time"] == report["time"] and not report["closed"])
        }
        if report["closed"]:
            self._closed.append(report)
        else:
            self._open[field, report["window_start"]] = report


def status_line(health: Health) -> str:
    fields = len(health["fields"])
    parts = [f"{health['events']:,} events" + f" in {fields} fields" * (fields > 1)]
    if health["offline"]:
        parts.append(f"cannot reach {printable(', '.join(health['offline'][:3]))}")
    if health["running"]:
        parts.append(f"{health['events_per_second']:,.0f} a second")
    tallies = {
        "waiting": health["lag"],
        "missing": health["missing"],
        "malformed": health["malformed"],
        "late": health["late"],
        "filtered": health.get("filtered"),
        "groups": health["groups"],
        "events in no group": health["ungrouped"],
    }
    parts += [f"{count:,} {name}" for name, count in tallies.items() if count]
    parts.append(f"{format_size(health['nbytes'])} of {format_size(health['memory'])}")
    return ", ".join([*parts, "exact" if health["exact"] else "sampled"])


def _rank(report: Report) -> tuple[Any, ...]:
    """Groups of the latest closed window that are busiest come first, those in trouble before."""
    return report["time"] if report["closed"] else "~", _in_trouble(report), report["events"]


def _fitting_table(windows: list[Report], groups: list[Report], console: Console) -> Table:
    """Give up the intervals, from the right, until the table fits the terminal."""
    names = list(
        dict.fromkeys(name for each in windows[-8:] + groups for name in each["estimates"])
    )
    unbounded = console.options.update_width(10_000)
    for with_intervals in range(len(names), -1, -1):
        table = _table(windows, groups, names, names[:with_intervals])
        if console.measure(table, options=unbounded).maximum <= console.width:
            break
    return table


def _table(
    windows: list[Report], groups: list[Report], names: list[str], with_intervals: list[str]
) -> Table:
    reports = [*windows, *groups]
    several_fields = len({report["field"] for report in reports}) > 1
    has_drift = any(report["drift"] for report in reports)
    table = Table(box=None, pad_edge=False, header_style="bold")
    table.add_column("window", no_wrap=True, max_width=_NAME_WIDTH)
    if several_fields:
        table.add_column("field", no_wrap=True, max_width=_NAME_WIDTH)
    horizons = ["at events"] if any(map(_horizon, reports)) else []
    for heading in ("events", "seen", *horizons):
        table.add_column(heading, justify="right", no_wrap=True)
    for name in names:
        table.add_column(Text(printable(name)), justify="right", no_wrap=True)
        if name in with_intervals:
            table.add_column("", style="dim", no_wrap=True)
    if has_drift:
        table.add_column("drift", justify="right", no_wrap=True)
    for report in reports:
        if groups and report is groups[0]:
            table.add_row("busiest groups", style="bold")
        cells = [_window(report) if report["group"] is None else _group(report["group"])]
        cells += [printable(report["field"])] * several_fields
        cells += [f"{report['events']:,}", f"{report['distinct_seen']:,}"]
        cells += [_horizon(report)] * len(horizons)
        for name in names:
            estimate = report["estimates"].get(name) or dict.fromkeys(("value", "low", "high"))
            cells += [_number(estimate["value"])] + [_interval(estimate)] * (name in with_intervals)
        cells += [_drift(report)] * has_drift
        style = "red" if _in_trouble(report) else "yellow" if report.get("differs") else None
        table.add_row(*map(Text, cells), style=style)
    return table


def _horizon(report: Report) -> str:
    """The events that the estimates are for, if they are not of the source."""
    events = next((each.get("horizon") for each in report["estimates"].values()), None)
    return f"{events:,}" if events else ""


def _news(report: Report) -> list[tuple[str, str]]:
    """Lines, each with its style. An incident ends in every field's report, but is told once."""
    ended = [
        f"ENDED {_place(report)}: the incident of {_time(each['start'])} is over. "
        f"It was: {printable(each['message'])}"
        for each in report["incidents"]
        if each["state"] == "ended" and each["fields"][0] == report["field"]
    ]
    alerts = [f"ALERT {_place(report)}: {printable(each['message'])}" for each in report["alerts"]]
    return [*((line, "green") for line in ended), *((line, "bold red") for line in alerts)]


def _in_trouble(report: Report) -> bool:
    return bool(report["alerts"]) or any(
        each["state"] != "ended" and report["field"] in each["fields"]
        for each in report["incidents"]
    )


def _top(report: Report) -> str:
    return ", ".join(
        f"{printable(quoted(top['item']))} {percent(top['share'])}" for top in report["top"]
    )


def _time(time: str) -> str:
    return time[:19].replace("T", " ").removesuffix(":00")


def _place(report: Report) -> str:
    group = [] if report["group"] is None else [f"in {_group(report['group'])}"]
    return " ".join(filter(None, [_window(report), printable(report["field"]), *group]))


def _group(name: str) -> str:
    return printable(name) or "(missing)"


def _window(report: Report) -> str:
    start, end = report["window_start"], report["window_end"]
    if start is None:
        return "all time"
    if isinstance(start, str):
        text = start.removesuffix("Z").replace("T", " ")
        text = text[:-3] if text.endswith(":00") and str(end).endswith(":00Z") else text
    else:
        text = f"{start:,}–{end:,}"
    return text + " open" * (not report["closed"]) + " partial" * report.get("partial", False)


def _number(value: float | None) -> str:
    return "–" if value is None else number_text(value)


def _interval(estimate: dict[str, Any]) -> str:
    low, high = estimate["low"], estimate["high"]
    if low is None and high is None:
        return ""
    return f"({'-∞' if low is None else _number(low)}–{'∞' if high is None else _number(high)})"


def _drift(report: Report) -> str:
    drift = report["drift"]
    if drift is None or drift["distance"] is None:
        return "–"
    # Samples in which hardly anything repeats cannot show a distance, however large it is.
    blind = any(warning["code"] == "few-repeats" for warning in drift["warnings"])
    return "? (too few repeats)" if blind else f"{drift['distance']:.2f}"
