"""`streamamp profile`: what each field of a source is like, and how to watch it."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from streamamp_connectors._cli import options
from streamamp_connectors._cli.sources import add_source_arguments
from streamamp_connectors._records.discovery import MOST_FIELDS
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.text import cut, printable
from streamamp_connectors._sources.opening import is_topic, source_name

if TYPE_CHECKING:
    from streamamp_connectors._cli.intake import Reception
    from streamamp_connectors._profiling.profiler import Profiler
    from streamamp_connectors._profiling.rows import Row

RECENT_MESSAGES = 100_000

EXAMPLES = """\
examples:
  streamamp profile examples/flights.csv
  streamamp profile events.jsonl --top 3 -o profile.html
  streamamp profile orders.parquet --target refunded
  streamamp profile kafka://localhost:9092/clicks --limit 500000

Ctrl-C prints the profile so far."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "streamamp profile SOURCE [--limit N] [--target F] [-o FILE.html] [options]"
    parser.epilog = EXAMPLES
    add = parser.add_argument
    add("source", metavar="SOURCE", help="a file, - for standard input, or kafka://HOST:PORT/TOPIC")
    add(
        "--limit",
        type=_limit,
        metavar="N",
        help="read a file's first N records or a topic's last N messages, or `all` (default: all"
        f" of a file, and of a topic the last {RECENT_MESSAGES:,} unless --from is given)",
    )
    add(
        "--target",
        type=options.argument_text,
        metavar="F",
        help="rank the fields by their mutual information with this one",
    )
    add("--top", type=options.names_wanted, metavar="N", help="name each field's N commonest items")
    add("-o", "--output", metavar="FILE", help="also write the profile as one HTML page")
    options.add_json_argument(parser)
    add(
        "--field",
        action="append",
        type=options.argument_text,
        metavar="F",
        help="describe only this field; repeat it for several",
    )
    add(
        "--max-fields",
        type=int,
        default=MOST_FIELDS,
        metavar="N",
        help="the most fields to describe (default: %(default)s)",
    )
    add(
        "--memory",
        default=options.DEFAULT_MEMORY,
        metavar="SIZE",
        help="cap on the counts of all the fields together (default: %(default)s)",
    )
    add(
        "--ordered",
        action=argparse.BooleanOptionalAction,
        help="let the estimates allow for bursts (default: yes for a topic)",
    )
    add(
        "--confidence",
        type=options.confidence_level,
        default=0.95,
        metavar="C",
        help="level of the intervals, between 0 and 1 (default: %(default)s)",
    )
    add_source_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from streamamp_connectors._cli.intake import Reception
    from streamamp_connectors._profiling.profiler import Profiler

    _check(args)
    if args.limit is None and is_topic(args.source) and args.start == "earliest":
        args.limit = RECENT_MESSAGES
    profiler = Profiler(
        fields=args.field or (),
        derived=[name for name, _ in args.derive or ()],
        target=args.target,
        limit=args.limit or None,
        max_fields=args.max_fields,
        memory=args.memory,
        top=args.top,
        strict=args.strict,
    )
    intake = Reception(args, profiler, discovery=profiler.discovery)
    try:
        intake.read([args.source])
    except (ValueError, OverflowError, OSError):
        # Whatever a target that does not exist leaves would only hide the error.
        if profiler.records and not (args.strict or args.target or args.field):
            _show(args, intake, profiler, page=False)
        raise
    _show(args, intake, profiler, page=bool(args.output))
    return 0 if intake.complete else 130


def _check(args: argparse.Namespace) -> None:
    from streamamp_connectors._cli.intake import check_sources
    from streamamp_connectors._cli.saved import check_output_path
    from streamamp_connectors._sources.files import is_saved_sketch

    check_sources([args.source])
    if is_saved_sketch(args.source):
        raise InputError(f"{args.source} is a saved sketch, which has no fields: use `estimate`")
    if args.words:
        raise InputError("a profile is of whole values: for words, use `estimate --words`")
    if args.output:
        check_output_path("-o", args.output)
        output, source = Path(args.output), Path(args.source)
        if output.exists() and source.exists() and output.samefile(source):
            raise InputError(f"-o would overwrite the source {args.source}")
        if output.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"-o writes a page, so {args.output} must end in .html")


def _show(args: argparse.Namespace, intake: Reception, profiler: Profiler, page: bool) -> None:
    from streamamp_connectors._cli.watch_command import watch_command
    from streamamp_connectors._profiling.cells import notes_on
    from streamamp_connectors._profiling.rows import rows_of
    from streamamp_connectors._profiling.suggestion import watch_flags

    ordered = is_topic(args.source) if args.ordered is None else args.ordered
    rows = rows_of(profiler, args.top, args.confidence, ordered=ordered)
    discovery = profiler.discovery
    for code, message in discovery.notices("--max-fields", "--field") if discovery else ():
        intake.warn(code, message)
    if profiler.records and not rows:
        intake.warn("no-fields", "the records have no field to describe")
    intake.report_malformed()
    flags = watch_flags(rows, profiler)
    command = watch_command(args, flags, intake.warn) if flags else None
    title, about = source_name(args.source), _about(args, intake, profiler, len(rows))
    notes = list(notes_on(rows, args.target, ordered))
    if args.json:
        for row in rows:
            line = {"field": row.name, **intake.summary(row.answer.snapshot), **row.to_dict()}
            line["complete"] = intake.complete and not profiler.at_limit
            if args.target:
                line["mutual_information"] = row.dependence and row.dependence.to_dict()
            options.print_json({**line, "watch": command, "warnings": intake.warnings})
    else:
        _print(title, about, rows, notes, args.target, command)
    if page:
        from streamamp_connectors._profiling.page import render_page

        warnings = [each["message"] for each in intake.warnings]
        warnings += [f"skipped {problem}" for problem in profiler.problems]
        settings = {"target": args.target, "confidence": args.confidence, "command": command}
        html = render_page(title, about, rows, notes, warnings=warnings, **settings)
        Path(args.output).write_bytes(html.encode())
        print(f"Wrote {printable(args.output)}", file=sys.stderr)


def _about(args: argparse.Namespace, intake: Reception, profiler: Profiler, fields: int) -> str:
    from streamamp_connectors._cli.tables import left_out_of, plural

    totals, topic = profiler.totals, is_topic(args.source)
    left_out = {"malformed": totals.malformed, "filtered": totals.filtered}
    about = (
        f"{plural(profiler.records, 'message' if topic else 'record')}, {plural(fields, 'field')}"
    )
    about += left_out_of(left_out | {"complete": intake.complete}, list(left_out)) + "."
    if topic and args.limit:
        about += f" It reads the {args.limit:,} most recent at most; --limit changes that."
    elif profiler.at_limit:
        about += f" Only the first {args.limit:,} were read."
    if args.target:
        about += f" Ranked by their information about {args.target}, in nats."
    return about


def _print(
    title: str,
    about: str,
    rows: list[Row],
    notes: list[str],
    target: str | None,
    command: str | None,
) -> None:
    from streamamp_connectors._cli.tables import Column, Page, top_items
    from streamamp_connectors._profiling.cells import cells_of

    page, cells = Page(), [cells_of(row, target) for row in rows]
    page.line(title, "bold")
    page.prose(about)
    if not rows:
        return
    columns = [
        Column(
            heading,
            [cut(each[heading], 60) for each in cells],
            left=heading in ("field", "kind"),
            style="bold cyan" if heading == ("information" if target else "effective") else "",
            optional=heading in ("interval", "p-value"),
        )
        for heading in cells[0]
    ]
    if rows[0].answer.top is not None:
        columns.append(Column("most frequent", [top_items(r.answer.top) for r in rows], left=True))
    page.grid(columns)
    for note in notes:
        page.prose(note)
    if command:
        page.line("")
        page.line("To watch it:")
        page.line(command, "bold")


def _limit(text: str) -> int:
    """0 stands for all."""
    digits = text.replace(",", "").replace("_", "")
    if text != "all" and not (digits.isascii() and digits.isdecimal() and len(digits) < 19):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of records, or `all`")
    return 0 if text == "all" else int(digits)
