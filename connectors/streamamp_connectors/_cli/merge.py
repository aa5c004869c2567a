"""`streamamp merge`: add saved sketches together."""

import argparse

from streamamp_connectors._cli.options import add_horizon_argument, add_json_argument, print_json
from streamamp_connectors._records.errors import InputError

EXAMPLES = """\
examples:
  streamamp merge monday.sketch tuesday.sketch --save week.sketch
  streamamp merge shards/*.sketch --memory 2MiB --save small.sketch

`streamamp estimate SOURCE --save FILE` makes a sketch."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = EXAMPLES
    parser.add_argument("files", nargs="+", metavar="FILE", help="a saved sketch")
    parser.add_argument(
        "--save", required=True, metavar="FILE", help="where to save the sum; it may be an input"
    )
    parser.add_argument(
        "--memory", metavar="SIZE", help="the result's memory cap (default: the largest input's)"
    )
    parser.add_argument(
        "--shards",
        action="store_true",
        help="ordered sketches cover the same period (default: each follows the one before)",
    )
    add_horizon_argument(parser)
    add_json_argument(parser)
    parser.set_defaults(
        seed=0, hash_seed=None, ordered=None, top=None, method="auto", confidence=0.95
    )


def run(args: argparse.Namespace) -> int:
    from streamamp._interface import DEFAULT_PROPERTIES, as_property, summary_of
    from streamamp_connectors._cli.intake import check_sources
    from streamamp_connectors._cli.results import show
    from streamamp_connectors._cli.saved import check_save_path, starting_sketch
    from streamamp_connectors._cli.tables import counts_line, print_line
    from streamamp_connectors._sources.opening import source_name

    check_sources(args.files)
    check_save_path(args.save, args.files)
    sketch, others = starting_sketch(args.files, args)
    if others:
        raise InputError(
            f"{source_name(others[0])} is not a saved sketch."
            " Make one with `streamamp estimate SOURCE --save FILE`"
        )
    sketch.save(args.save)
    snapshot = sketch.snapshot()
    summary = summary_of(snapshot)
    if args.horizon:
        show(args, args.save, summary, snapshot, list(map(as_property, DEFAULT_PROPERTIES)), [])
    elif args.json:
        print_json(summary)
    else:
        print_line(f"{args.save}: {counts_line(summary)}")
    return 0
