"""`streamamp query`: estimates for a past range of a watch's stream."""

from __future__ import annotations

import argparse
import re
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from streamamp_connectors._cli import options
from streamamp_connectors._records.errors import InputError

if TYPE_CHECKING:
    from streamamp import Sketch, Snapshot
    from streamamp_connectors._state.query import Answer, Stream

EXAMPLES = """\
examples:
  streamamp query state.db --from 2026-03-03 --to 2026-03-04 --group acme
  streamamp query state.db --from 7d --save last-week.sketch
  streamamp query partitions-0-3.db partitions-4-7.db --from 2h --json"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "streamamp query STATE... [--from TIME] [--to TIME] [options]"
    parser.epilog = EXAMPLES
    add = parser.add_argument
    add(
        "states",
        nargs="+",
        metavar="STATE",
        type=Path,
        help="a state file, even of a running watch; or those of watches that split a topic",
    )
    add(
        "--from",
        dest="start",
        metavar="TIME",
        help="a time (UTC unless it has a zone) or a time ago such as 2h; for windows by count, "
        "a number of events (default: the earliest that is stored)",
    )
    add("--to", dest="end", metavar="TIME", help="the same; not included (default: now)")
    name = options.argument_text
    add(
        "--field",
        action="append",
        metavar="F",
        help="a field of the watch (default: each)",
        type=name,
    )
    add("--group", metavar="G", help="one of its groups (default: the whole stream)", type=name)
    add(
        "--top",
        type=options.names_wanted,
        metavar="N",
        help="name the N most frequent items; the watch needs --top too",
    )
    add(
        "--ordered",
        action=argparse.BooleanOptionalAction,
        help="allow for bursts in the events' order (default: as estimate, only for a topic)",
    )
    add("--save", metavar="FILE", help="save the sketch, for compare or --reference")
    add(
        "--memory",
        default=options.DEFAULT_MEMORY,
        metavar="SIZE",
        help="cap on the merged counts (default: %(default)s)",
    )
    options.add_json_argument(parser)
    options.add_estimate_arguments(parser)


def run(args: argparse.Namespace) -> int:
    from streamamp_connectors._state.query import Shard, Stream
    from streamamp_connectors._state.reading import reading_counts

    if args.save:
        from streamamp_connectors._cli.saved import check_save_path

        check_save_path(args.save, list(map(str, args.states)))
    with ExitStack() as stack:
        stream = Stream([Shard(at, stack.enter_context(reading_counts(at))) for at in args.states])
        labels = stream.labels if args.field is None else args.field
        if "+".join(labels) in stream.labels:  # a composite, named as it was to the watch
            labels = ["+".join(labels)]
        if args.save and len(labels) > 1:
            raise InputError(f"--save needs one --field, of: {', '.join(labels)}")
        start, end = (_edge(stream, *each) for each in ((args.start, "--from"), (args.end, "--to")))
        if start is not None and end is not None and start >= end:
            raise InputError("--from must be before --to")
        for label in labels:
            answer = stream.answer((label, args.group), start, end, args.memory)
            ordered = stream.is_topic if args.ordered is None else args.ordered
            if args.save:
                (answer.sketch if ordered else _plain(answer.sketch)).save(args.save)
            _show(args, stream, label, answer, _snapshot(args, label, answer, ordered))
    return 0


def _edge(stream: Stream, text: str | None, flag: str) -> int | None:
    from streamamp_connectors._records.moments import SECOND, parse_moment

    if text is None:
        return None
    if stream.pane is None or stream.pane.timed:
        return round(parse_moment(text, flag, time.time()) * SECOND)
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise InputError(f"this watch's windows are by count, so {flag} takes a number of events")
    return int(text)


def _show(
    args: argparse.Namespace, stream: Stream, label: str, answer: Answer, snapshot: Snapshot
) -> None:
    from streamamp._interface import summary_of
    from streamamp_connectors._cli.results import show

    summary = {
        "field": label,
        "group": args.group,
        "from": answer.start,
        "to": answer.end,
        **({"partitions": stream.partitions} if stream.partitions else {}),
        **summary_of(snapshot),
        "malformed": answer.malformed,
        "complete": True,
        "problems": [],
    }
    span = "all time" if answer.start is None else f"{answer.start} to {answer.end}"
    title = f"{label or 'the stream'}{'' if args.group is None else f' in {args.group}'}: {span}"
    if stream.partitions:
        title += f", partitions {','.join(map(str, stream.partitions))}"
    for warning in answer.warnings:
        options.warn(warning["message"])
    properties = options.properties_of(args, label.split("+") if label else [])
    show(args, title, summary, snapshot, properties, answer.warnings)


def _snapshot(args: argparse.Namespace, label: str, answer: Answer, ordered: bool) -> Snapshot:
    """With the order and names that `estimate` would have of the same source."""
    from streamamp._interface import burstiness, without_order
    from streamamp_connectors._estimating.probe import describe_bursts

    stored = answer.sketch
    if args.top and not stored.names:
        if stored.events:
            raise InputError("--top needs names, and the watch kept none: run it with --top too")
        stored = _plain(stored, args.top)
    snapshot = stored.snapshot()
    if ordered and stored.events and not stored.ordered:
        message = "some of these windows were stored without their order, so it is ignored"
        answer.warnings.append({"code": "order-unknown", "message": message})
    elif args.ordered is None and not ordered and (found := burstiness(snapshot)).bursty:
        answer.warnings.append({"code": "bursty", "message": describe_bursts({label: found})})
    return snapshot if ordered else without_order(snapshot)


def _plain(stored: Sketch, names: int = 0) -> Sketch:
    from streamamp import Sketch

    plain = Sketch(stored.memory, 0, stored.hash_seed, names=stored.names or names)
    plain.merge(stored)
    return plain
