"""The flags that several commands share, and how the commands print."""

from __future__ import annotations

import argparse
import sys
from typing import TYPE_CHECKING, Any

from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.text import json_line, printable

if TYPE_CHECKING:
    from streamamp import Property

DEFAULT_MEMORY = "64MiB"
# The core has these too, but importing it would slow down --help.
METHODS = ("auto", "fstar", "fstar-pooled", "plugin")


def add_shared_arguments(
    parser: argparse.ArgumentParser, memory: str | None = DEFAULT_MEMORY
) -> None:
    """What to count, what to estimate and how to print it."""
    add_counting_arguments(parser, memory)
    add_estimate_arguments(parser)
    add_json_argument(parser)


def add_counting_arguments(
    parser: argparse.ArgumentParser, memory: str | None = DEFAULT_MEMORY
) -> None:
    group = parser.add_argument_group("what to count")
    group.add_argument(
        "--field",
        action="append",
        type=argument_text,
        metavar="F",
        help="a column's name or number, a dotted JSON path, or an access-log field;"
        " repeat it for a composite item (default: the whole line)",
    )
    group.add_argument(
        "--count-field",
        type=argument_text,
        metavar="F",
        help="a field that says how many events its record stands for",
    )
    group.add_argument(
        "--memory",
        default=memory,
        metavar="SIZE",
        help="cap on the counts' memory, such as 2MiB or 1GiB; below it they are exact"
        + (f" (default: {memory})" if memory else ""),
    )
    group.add_argument(
        "--ordered",
        action=argparse.BooleanOptionalAction,
        help="allow for bursts in the events' order (default: yes for a watch or a topic)",
    )
    group.add_argument(
        "--top",
        type=names_wanted,
        metavar="N",
        help="name the N most frequent items, and those behind a change"
        " (default: no item's text is kept)",
    )
    group.add_argument(
        "--seed",
        type=_seed,
        default=0,
        metavar="N",
        help="seed of the coin that splits the events in two for f* (default: 0)",
    )
    group.add_argument(
        "--hash-seed",
        type=_seed,
        default=0,
        metavar="N",
        help="seed of the items' hash; sketches merge only if theirs match (default: 0)",
    )


def add_group_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("groups").add_argument
    add(
        "--by",
        action="append",
        type=argument_text,
        metavar="F",
        help="report on each value of this field as well",
    )
    add(
        "--max-groups",
        type=int,
        metavar="N",
        help="later groups count only in the whole stream (default: as many as fit --memory)",
    )
    add("--each-field", action="store_true", help="count each --field on its own, in one pass")


def add_estimate_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to estimate")
    group.add_argument(
        "--property",
        action="append",
        metavar="P",
        help="entropy, entropy:BASE, support, support:MIN_P, unseen, coverage:M, power:A, renyi:A,"
        " effective:ORDER, uniformity:K, l1 or kl; repeat it for several"
        " (default: entropy, support and unseen)",
    )
    add_horizon_argument(group)
    group.add_argument(
        "--reference",
        metavar="FILE",
        help="the distribution to measure against: a saved sketch, or a table of items and weights",
    )
    group.add_argument(
        "--method", choices=METHODS, default="auto", help="the estimator (default: auto)"
    )
    group.add_argument(
        "--confidence",
        type=confidence_level,
        default=0.95,
        metavar="C",
        help="level of the intervals, between 0 and 1 (default: 0.95)",
    )


def add_horizon_argument(group: argparse._ActionsContainer) -> None:
    group.add_argument(
        "--horizon",
        type=_horizon,
        metavar="M",
        help="what counting will give once M events have come, these included: a number, such as"
        " a table's rows, or a multiple such as 10x (default: the source's own value)",
    )


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON, one line a result")


def properties_of(args: argparse.Namespace, fields: list[str]) -> list[Property]:
    """The properties that --property and --reference ask for. A lone --reference adds l1 and kl."""
    import streamamp as sa
    from streamamp._interface import DEFAULT_PROPERTIES

    if args.horizon and args.method.startswith("fstar"):
        raise InputError(f"--horizon needs --method auto or plugin, not {args.method}")
    names = args.property or [*DEFAULT_PROPERTIES, *(("l1", "kl") if args.reference else ())]
    needy = [name for name in names if name.strip().lower() in ("l1", "kl")]
    reference: Any = None
    if args.reference:
        from streamamp_connectors._sources.files import read_reference

        reference = read_reference(args.reference, fields)
    elif needy:
        raise InputError(f"--property {needy[0]} needs --reference FILE")
    if needy:
        reference = sa.L1Distance(reference)  # so that l1 and kl share its work
    return [sa.parse_property(name, reference=reference) for name in dict.fromkeys(names)]


def print_json(*values: Any) -> None:
    """One line for each."""
    print("".join(map(json_line, values)), end="", flush=True)


def warn(message: str) -> None:
    print(f"streamamp: warning: {printable(message)}", file=sys.stderr, flush=True)


def argument_text(text: str) -> str:
    # Under an ASCII locale Python leaves an argument's other bytes undecoded.
    return text.encode(errors="surrogateescape").decode(errors="replace")


def _horizon(text: str) -> int | str:
    from streamamp._interface import parse_horizon

    try:
        return parse_horizon(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _seed(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) <= 20 and int(text) < 2**64):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to 2^64 - 1")
    return int(text)


def names_wanted(text: str) -> int:
    from streamamp._interface import MOST_NAMES

    if not (text.isascii() and text.isdecimal() and len(text) < 10 and int(text) <= MOST_NAMES):
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 to {MOST_NAMES:,}")
    return int(text)


def confidence_level(text: str) -> float:
    try:
        level = float(text)
    except ValueError:
        level = 0.0
    if not 0 < level < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not between 0 and 1; 0.95 means 95%")
    return level
