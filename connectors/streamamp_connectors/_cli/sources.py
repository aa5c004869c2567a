"""Turns a SOURCE argument and the flags about formats into a source."""

from __future__ import annotations

import argparse
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from streamamp_connectors._cli.kafka_options import (
    add_kafka_arguments,
    make_kafka_source,
    refuse_kafka_flags,
)
from streamamp_connectors._cli.options import warn
from streamamp_connectors._errors import InputError

if TYPE_CHECKING:
    from streamamp_connectors._source import Source

FORMATS = ("lines", "csv", "tsv", "jsonl", "parquet", "access-log")
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+.-]+)://")
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " "}


def add_source_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("how to read (detected unless given)")
    group.add_argument(
        "--words", action="store_true", help="count the words of each line, or of the --field"
    )
    group.add_argument("--trim", action="store_true", help="drop white space around each value")
    group.add_argument("--strict", action="store_true", help="stop at the first malformed record")
    group.add_argument("--format", choices=FORMATS, metavar="NAME", help=", ".join(FORMATS))
    group.add_argument(
        "--delimiter", type=_delimiter, metavar="CHAR", help="a table's separator, `tab` or `space`"
    )
    group.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether a table's first row names its columns",
    )
    group.add_argument(
        "--skip-lines", type=_line_count, metavar="N", help="lines to pass over at the top"
    )
    group.add_argument("--encoding", metavar="NAME", help="such as utf-8, cp1251 or shift_jis")
    add_kafka_arguments(parser)


def is_address(location: str) -> bool:
    return bool(_SCHEME.match(location))


def source_name(location: str) -> str:
    """A source as it may be shown: an address loses any credentials and query."""
    if scheme := _SCHEME.match(location):
        return scheme[0] + location[scheme.end() :].rpartition("@")[2].partition("?")[0]
    return "standard input" if location == "-" else location


def make_source(
    location: str,
    args: argparse.Namespace,
    *,
    follow: bool,
    notify: Callable[[str, str], None] = lambda code, message: warn(message),
) -> Source:
    """The source at `location`. `notify` gets the code and the text of each guess it makes."""
    from streamamp_connectors._refine import Refined
    from streamamp_connectors._source import WHOLE_RECORD

    fields = args.field or [WHOLE_RECORD]
    if args.words and len(fields) > 1:
        raise InputError("--words splits one --field, not several")
    source: Source
    if location.lower().startswith("kafka://"):
        source = make_kafka_source(location, args, follow=follow)
    elif url := _SCHEME.match(location):
        raise InputError(
            f"{url[1]}:// cannot be read: a source is a file, - or kafka://HOST:PORT/TOPIC."
            " Pipe other addresses in, as in `curl URL | streamamp estimate -`"
        )
    else:
        from streamamp_connectors._files import FileSource

        if not any(map(is_address, _locations(args))):
            refuse_kafka_flags(args)
        source = FileSource(
            location,
            follow=follow,
            notify=notify,
            format=args.format,
            delimiter=args.delimiter,
            header=args.header,
            skip_lines=args.skip_lines,
            encoding=args.encoding,
            prose=args.words and not args.field,
            strict=args.strict,
        )
    if not (args.words or args.trim or args.strict):
        return source
    words_of = fields[0] if args.words else None
    return Refined(source, words_of=words_of, trim=args.trim, strict=args.strict)


def _locations(args: argparse.Namespace) -> list[str]:
    """All of the command's sources."""
    single = (getattr(args, name, "") for name in ("source", "a", "b"))
    return [*getattr(args, "sources", ()), *single]


def _delimiter(text: str) -> str:
    char = _DELIMITER_NAMES.get(text.lower(), text)
    if len(char) != 1 or not char.isascii() or char in '"\r\n':
        raise argparse.ArgumentTypeError(f"{text!r} is not one ASCII character, `tab` or `space`")
    return char


def _line_count(text: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) < 19):
        raise argparse.ArgumentTypeError(f"{text!r} is not a number of lines")
    return int(text)
