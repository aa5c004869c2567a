"""`streamamp estimate`: read sources to their end, and print what their source is like."""

from __future__ import annotations

import argparse
from pathlib import PurePath
from typing import TYPE_CHECKING

from streamamp_connectors._cli import options
from streamamp_connectors._cli.sources import add_source_arguments
from streamamp_connectors._records.errors import InputError

if TYPE_CHECKING:
    from streamamp import Property
    from streamamp_connectors._cli.intake import Reception
    from streamamp_connectors._estimating.reading import Tally

EXAMPLES = """\
examples:
  streamamp estimate examples/flights.csv --field tailnum
  streamamp estimate examples/flights.csv --field dest --field tailnum --each-field --by origin
  streamamp estimate examples/flights.csv --field tailnum --horizon 334264
  streamamp estimate access.log --field client --ordered --horizon 10x
  streamamp estimate book.txt --words --property entropy:2 --property coverage:1e6
  streamamp estimate access.log.gz --field client --field agent --json
  streamamp estimate events.jsonl --field user.id --save monday.sketch
  streamamp estimate totals.parquet --field page --count-field views
  cut -f2 data.tsv | streamamp estimate -

Ctrl-C prints the estimate so far."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "streamamp estimate SOURCE... [--field F]... [--property P]... [options]"
    parser.epilog = EXAMPLES
    parser.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="a file, - for standard input, a saved sketch or kafka://HOST:PORT/TOPIC;"
        " several are counted together",
    )
    parser.add_argument("--save", metavar="FILE", help="save the sketch, to merge or compare later")
    parser.add_argument(
        "--plot",
        type=_picture_name,
        metavar="FILE",
        help="draw the estimates as the stream grew, and a forecast (.png, .svg or .pdf)",
    )
    options.add_shared_arguments(parser)
    options.add_group_arguments(parser)
    add_source_arguments(parser)
    # Left unsaid, these two follow the saved sketches among the sources.
    parser.set_defaults(memory=None, hash_seed=None)


def run(args: argparse.Namespace) -> int:
    from streamamp_connectors._cli.intake import check_sources, tally_into
    from streamamp_connectors._cli.saved import (
        check_output_path,
        check_save_path,
        starting_sketch,
        warn_of_unused_flags,
    )

    check_sources(args.sources)
    if args.by or args.max_groups is not None or (args.each_field and len(args.field or ()) > 1):
        return _run_in_parts(args)
    if args.save:
        check_save_path(args.save, [*args.sources, args.reference or "-"])
    if args.plot:
        check_output_path("--plot", args.plot)
    properties = options.properties_of(args, args.field or [])
    sketch, unread = starting_sketch(args.sources, args, reference=args.reference)
    warn_of_unused_flags(args.sources, args)
    curve = None
    if args.plot:
        from streamamp_connectors import _plot

        in_order = not (args.count_field or sketch.events)
        curve = _plot.Curve(
            properties, args.method, args.confidence, args.horizon, in_order=in_order
        )
    observer = curve if curve and curve.in_order else None
    tally = tally_into(sketch, args, observer)
    intake = _read(args, tally, unread, properties)
    try:
        if args.save:
            sketch.save(args.save)
    finally:
        _show(args, intake, properties)
    if curve is not None:
        curve.finish(snapshot := sketch.snapshot())
        _plot.draw(curve, snapshot, args.plot, _title(args))
    return 0 if intake.complete else 130


def _run_in_parts(args: argparse.Namespace) -> int:
    """With several fields or groups, and so with many sketches."""
    from streamamp_connectors._engine.spec import Spec
    from streamamp_connectors._estimating.reading import Tally, budget_for
    from streamamp_connectors._sources.files import is_saved_sketch
    from streamamp_connectors._sources.opening import is_topic

    spec = Spec.of(
        list(dict.fromkeys(args.field or ())),
        each_field=args.each_field,
        count_field=args.count_field,
        by=args.by,
        hash_seed=args.hash_seed or 0,
        ordered=all(map(is_topic, args.sources)) if args.ordered is None else args.ordered,
        top=args.top,
    )
    budget, flag = (
        budget_for(spec, args.memory, args.max_groups),
        "--by" if args.by else "--each-field",
    )
    if args.save or args.plot:
        asked = "--save" if args.save else "--plot"
        raise InputError(f"{asked} is for one sketch, and {flag} makes many: choose one of the two")
    if args.reference and len(spec.items) > 1:
        raise InputError("--reference describes one field, so it cannot go with --each-field")
    if saved := next(filter(is_saved_sketch, args.sources), None):
        raise InputError(f"{flag} needs records with fields, and {saved} is a saved sketch")
    properties = options.properties_of(args, args.field or [])
    tally = Tally(spec, budget, seed=args.seed, strict=args.strict)
    intake = _read(args, tally, args.sources, properties)
    _show(args, intake, properties)
    return 0 if intake.complete else 130


def _read(
    args: argparse.Namespace, tally: Tally, sources: list[str], properties: list[Property]
) -> Reception:
    from streamamp_connectors._cli.intake import Reception

    intake = Reception(args, tally, portable=bool(args.save or args.reference))
    try:
        intake.read(sources)
    except (ValueError, OverflowError, OSError):
        if sum(tally.totals.events) and not args.strict:
            _show(args, intake, properties)
        raise
    return intake


def _title(args: argparse.Namespace) -> str:
    from streamamp_connectors._sources.files import is_saved_sketch
    from streamamp_connectors._sources.opening import source_name

    first, *others = args.sources
    title = source_name(first) + (f" and {len(others):,} more" if others else "")
    if all(map(is_saved_sketch, args.sources)):
        return title
    counted = (", " if args.each_field else " + ").join(args.field or ())
    if args.words:
        counted = f"words of {counted}" if counted else "words"
    if args.by:
        counted = f"{counted} by {', '.join(args.by)}".lstrip()
    return f"{title}: {counted}" if counted else title


def _picture_name(text: str) -> str:
    if PurePath(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise argparse.ArgumentTypeError(f"{text!r} must end in .png, .svg or .pdf")
    return text


def _show(args: argparse.Namespace, intake: Reception, properties: list[Property]) -> None:
    from streamamp_connectors._cli.results import show_all

    counted = intake.tally.counted()
    summaries = [
        {"field": field, "group": group, **intake.summary(snapshot)}
        for field, group, snapshot in counted
    ]
    snapshots = [each.snapshot for each in counted]
    show_all(args, _title(args), summaries, snapshots, properties, intake.warnings)
    intake.report_malformed()
