"""`streamamp compare`: how far apart the sources of two samples are."""

import argparse
from dataclasses import replace
from pathlib import Path

from streamamp_connectors._cli import options
from streamamp_connectors._cli.sources import add_source_arguments
from streamamp_connectors._sources.opening import source_name

EXAMPLES = """\
examples:
  streamamp compare monday.csv tuesday.csv --field user --top 5
  streamamp compare baseline.sketch access.log --field client --json

The distance is L1: 0 for one source, 2 for sources with no item in common."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "streamamp compare A B [--field F]... [options]"
    parser.epilog = EXAMPLES
    kinds = "a file, - for standard input, a saved sketch or kafka://HOST:PORT/TOPIC"
    parser.add_argument("a", metavar="A", help=kinds)
    parser.add_argument("b", metavar="B", help="the same; the flags apply to both")
    options.add_json_argument(parser)
    options.add_counting_arguments(parser)
    add_source_arguments(parser)
    # Left unsaid, these two follow the saved sketches.
    parser.set_defaults(memory=None, hash_seed=None)


def run(args: argparse.Namespace) -> int:
    import streamamp as sa
    from streamamp_connectors._cli.intake import Reception, check_sources, tally_into
    from streamamp_connectors._cli.saved import starting_sketch, warn_of_unused_flags
    from streamamp_connectors._cli.tables import print_comparison

    check_sources([args.a, args.b])
    warn_of_unused_flags([args.a, args.b], args)
    snapshots, sides, warnings = [], {}, []
    for label, location, other in (("a", args.a, args.b), ("b", args.b, args.a)):
        sketch, unread = starting_sketch([location], args, reference=other)
        portable = Path(args.a).suffix != Path(args.b).suffix
        intake = Reception(args, tally_into(sketch, args), portable=portable)
        intake.read(unread, one_of_two=True)
        intake.report_malformed()
        snapshots.append(sketch.snapshot())
        sides[label] = {"source": source_name(location), **intake.summary(snapshots[-1])}
        warnings += intake.warnings
        if args.top:
            sides[label]["top"] = [top.to_dict() for top in snapshots[-1].top(args.top)]
    result = sa.compare(*snapshots)
    movers = [replace(m, before=m.after, after=m.before) for m in result.movers]  # A is earlier
    result = replace(result, movers=tuple(movers[: args.top or 0]), named=bool(args.top))
    if args.json:
        figures = result.to_dict()
        options.print_json({**figures, **sides, "warnings": [*figures["warnings"], *warnings]})
    else:
        print_comparison(sides, result)
    for warning in result.warnings:
        options.warn(warning.message)
    return 0 if all(side["complete"] for side in sides.values()) else 130
