"""`streamamp watch`: follows a stream, with windows, groups, drift and alerts."""

from __future__ import annotations

import argparse
import logging
import shlex
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from streamamp_connectors._cli.dashboard_options import (
    add_dashboard_arguments,
    server_settings,
    serving,
)
from streamamp_connectors._cli.kafka_options import (
    add_output_arguments,
    check_output,
    make_output_sink,
)
from streamamp_connectors._cli.options import (
    add_group_arguments,
    add_shared_arguments,
    print_json,
    warn,
)
from streamamp_connectors._cli.pager_options import add_pager_arguments, make_pagers
from streamamp_connectors._cli.sources import add_source_arguments, make_source
from streamamp_connectors._cli.stopping import stopping_on_signals
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.text import printable
from streamamp_connectors._sources.opening import is_topic, source_name

if TYPE_CHECKING:
    from streamamp_connectors._engine.report import Health, Report, Sink
    from streamamp_connectors.watch import Source, Watch

EXAMPLES = """\
A duration has a unit (500ms, 10s, 5m, 1h30m, 7d). A bare number is a count of events.
--memory covers all fields, groups and windows. Its default is 64MiB; with --by, enough
for 12,000 groups.

examples:
  streamamp watch access.log --field client --window 1h --time-field time --until-end
  tail -F app.jsonl | streamamp watch - --field user --by tenant --window 5m --json
  streamamp watch kafka://localhost:9092/clicks --field user --state state.db --serve 8000"""

# The flags that are Watch's arguments of the same name.
_PASSED_ON = """field each_field count_field by max_groups window slide time_field time_format
    time_zone arrival_time lateness idle properties reference method confidence alerts change_alerts
    memory seed hash_seed retention history_size strict against top horizon"""
# Those of them that say what is taken from a record.
_READING = "field each_field count_field by time_field time_format time_zone strict"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "streamamp watch SOURCE [--field F]... [--window SPAN] [options]\n"
        "       streamamp watch --config FILE [--check] [options]"
    )
    parser.epilog = EXAMPLES
    parser.add_argument(
        "source",
        nargs="?",
        metavar="SOURCE",
        help="a file, - for standard input, or kafka://HOST:PORT/TOPIC",
    )
    parser.add_argument(
        "--config", metavar="FILE", help="read the source and any flags from this TOML file"
    )
    parser.add_argument(
        "--check",
        action="store_true",
        help="check the settings, the state and a file's first records, and exit",
    )
    parser.add_argument(
        "--until-end",
        action="store_true",
        help="stop at the source's present end, and do not wait for more",
    )
    parser.add_argument(
        "--every",
        metavar="SPAN",
        help="time or records between reports (default: 1s in the live table, else 10s)",
    )
    add_shared_arguments(parser, memory=None)
    _add_window_arguments(parser)
    add_group_arguments(parser)
    _add_alert_arguments(parser)
    add_pager_arguments(parser)
    _add_state_arguments(parser)
    add_dashboard_arguments(parser)
    add_source_arguments(parser)
    add_output_arguments(parser)


def _add_window_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("windows").add_argument
    add("--window", metavar="SPAN", help="a window's length, as 5m or 10000 (default: all time)")
    add("--slide", metavar="SPAN", help="start a window this often, so that windows overlap")
    add(
        "--time-field",
        action="append",
        metavar="F",
        help="the field with each record's time; twice for a date and a time of day"
        " (default: Kafka's timestamp, else its arrival)",
    )
    add(
        "--time-format",
        metavar="FORMAT",
        help="day-first, month-first, epoch, excel, or codes such as '%%d/%%m/%%Y %%H:%%M'"
        " (default: detected)",
    )
    add(
        "--time-zone",
        metavar="ZONE",
        help="where times with no zone are from, such as Europe/Paris (default: UTC)",
    )
    add("--arrival-time", action="store_true", help="go by arrival, even on a Kafka topic")
    add(
        "--lateness",
        default="0s",
        metavar="DURATION",
        help="how long a window waits for records that are out of order (default: 0s)",
    )
    add(
        "--idle",
        metavar="DURATION",
        help="silence after which a stream or partition no longer holds windows open "
        "(default: the window's length, from 1s to 10s)",
    )


def _add_alert_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("alerts").add_argument
    add(
        "--alert",
        action="append",
        default=[],
        dest="alerts",
        metavar="RULE",
        help="a property, drift, events, missing, missing_share or malformed_share against a limit,"
        " as 'entropy<3' or 'missing_share>0.1'",
    )
    add(
        "--against",
        metavar="DURATION",
        help="compare each window with the same time this much earlier, as 24h",
    )
    add(
        "--no-change-alerts",
        action="store_false",
        dest="change_alerts",
        help="do not alert when a window is unlike the stream's past, or silent",
    )


def _add_state_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("surviving a restart").add_argument
    add("--state", metavar="FILE", help="keep the counts, the position and the history here")
    add(
        "--retention",
        default="7d",
        metavar="DURATION",
        help="how long the state keeps reports and past sketches (default: 7d)",
    )
    add(
        "--history-size",
        default="1GiB",
        metavar="SIZE",
        help="the most that the state's reports and past sketches may take (default: 1GiB)",
    )


def run(args: argparse.Namespace) -> int:
    from streamamp_connectors.watch import Watch

    if args.source is None:
        args.parser.error("give a SOURCE, or a --config file that has one")
    live = not args.json and sys.stdout.isatty()
    given = {**vars(args), "properties": args.property}
    with ExitStack() as stack:
        state = args.state
        if state is None and args.serve is not None:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="streamamp-"))
            state = Path(scratch, "state.db")
        watch = Watch(
            **{name: given[name] for name in _PASSED_ON.split()},
            every=args.every or ("1s" if live else "10s"),
            state=state,
            ordered=args.ordered is not False,
            first_report=None if args.serve is None else "1s",  # so that the page is not left empty
        )
        replayable = bool(args.state) and (is_topic(args.source) or Path(args.source).is_file())
        output = stack.enter_context(stopping_on_signals(watch.stop, replayable))
        stack.enter_context(_showing_warnings())
        source = make_source(args.source, args, follow=not args.until_end)
        if args.check:
            return _check(args, watch, source)
        stack.enter_context(serving(args, state))
        sinks = make_pagers(args)  # they hold nothing until the watch starts them
        if topic := make_output_sink(args):
            sinks.insert(0, topic)
        watch.run(source, [*sinks, output.guarding(_display(args.json, live, watch.health))])
    _sum_up(watch.health(), args)
    if args.serve is not None and args.state is not None:
        again = printable(shlex.join(["streamamp", "serve", args.state]))
        print(f"The dashboard has stopped too. To see its history: {again}", file=sys.stderr)
    return 0


def _check(args: argparse.Namespace, watch: Watch, source: Source) -> int:
    """All that can be checked without connecting, serving, or taking records from a pipe."""
    from streamamp_connectors._cli.intake import check_sources

    check_sources([args.source])
    watch.check(source)
    check_output(args)
    make_pagers(args)
    if args.serve is not None:
        server_settings(args)
    tried = _is_stored(args.source) and _try_first_records(args)
    caveat = "" if tried else " No record was read, so the fields' names are unchecked."
    print(f"The settings for {printable(source_name(args.source))} are valid.{caveat}")
    return 0


def _try_first_records(args: argparse.Namespace) -> bool:
    """Count a few records, for the errors and warnings of a start. False if there are none."""
    from streamamp_connectors._cli.first_records import FirstRecords
    from streamamp_connectors.watch import Watch

    reading = {name: getattr(args, name) for name in _READING.split()}
    window = "3650d" if args.time_field else None  # the longest, so that there is one report
    trial = Watch(**reading, window=window, properties=["entropy"], method="plugin")
    trial.run(FirstRecords(make_source(args.source, args, follow=False)))
    health = trial.health()
    read = health["events"] + health["missing"] + health.get("filtered", 0)
    if health["malformed"] and not read:
        raise InputError(f"{source_name(args.source)}: none of the first records could be read")
    return read > 0


def _is_stored(location: str) -> bool:
    return location != "-" and (Path(location).is_file() or Path(location).is_dir())


class _JsonLines:
    def emit(self, reports: Sequence[Report]) -> None:
        print_json(*reports)

    def close(self) -> None:
        """Every line is already out."""


def _display(as_json: bool, live: bool, health: Callable[[], Health]) -> Sink:
    if as_json:
        return _JsonLines()
    from streamamp_connectors._cli.watch_table import Lines, LiveTable

    return LiveTable(health) if live else Lines()


def _sum_up(health: Health, args: argparse.Namespace) -> None:
    losses = {
        "malformed records": health["malformed"],
        "late events": health["late"],
        "events that fit no group": health["ungrouped"],
    }
    if any(losses.values()):
        warn("; ".join(f"{name}: {count:,}" for name, count in losses.items() if count))
    elif args.until_end and not health["events"] + health["missing"]:
        message = f"{source_name(args.source)}: there is no record to count"
        # A new topic, or a filter that matched nothing, is an answer. An empty file is a mishap.
        if _is_stored(args.source) and not health.get("filtered"):
            raise InputError(message)
        warn(message)


class _Warnings(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warn(record.getMessage())


@contextmanager
def _showing_warnings() -> Iterator[None]:
    logger, handler = logging.getLogger("streamamp"), _Warnings(logging.WARNING)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
