"""Chooses the subcommand, and turns errors into one line."""

import argparse
import atexit
import gc
import importlib
import os
import sys
from collections.abc import Sequence
from typing import NoReturn

from streamamp_connectors._cli.help_layout import put_first
from streamamp_connectors._records.text import printable

# Each is a module here with `add_arguments(parser)` and `run(args) -> int`. Only the chosen one is
# imported, and it imports heavy libraries inside `run`, so that `--help` is quick.
COMMANDS = {
    "profile": "describe every field of a file or a topic, and suggest a watch",
    "estimate": "estimate a source's properties from a file, a pipe or a topic",
    "watch": "follow a live stream, with windows, groups, drift and alerts",
    "query": "estimate a past range, from a watch's state file",
    "compare": "measure how far apart two sources are",
    "merge": "merge saved sketches",
    "demo": "show the dashboard on a simulated stream",
    "serve": "show the dashboard for a state file",
    "report": "write a state file's history as one HTML file",
}

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3

EXAMPLES = """\
examples:
  streamamp profile events.csv
  streamamp estimate events.csv --field user
  streamamp watch access.log --field client --window 1h --time-field time
  streamamp demo

Run `streamamp COMMAND --help` for a command's options."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def build_parser(chosen: str | None) -> argparse.ArgumentParser:
    """The parser, with the options of the `chosen` command filled in."""
    parser = _Parser(
        prog="streamamp",
        description="Estimate what a stream's source is like, from few events, in fixed memory.",
        epilog=EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="store_true", help="print the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=summary,
            description=f"{summary[0].upper()}{summary[1:]}.",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            # An abbreviation that works today would break when a later flag shares its prefix.
            allow_abbrev=False,
        )
        if name == chosen:
            module = importlib.import_module(f"{__package__}.{name}")
            module.add_arguments(command)
            put_first(name, command)
            command.set_defaults(run=module.run, parser=command)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:
        _tune_process()
    words = list(sys.argv[1:] if argv is None else argv)
    parser = build_parser(words[0] if words else None)
    args, unknown = parser.parse_known_args(words)
    if unknown:
        _refuse(getattr(args, "parser", parser), unknown)
    if args.version:
        from importlib.metadata import version

        print(f"streamamp {version('streamamp')}")
        return 0
    if args.command is None:
        parser.print_help()
        return 2
    try:
        if getattr(args, "config", None):
            from streamamp_connectors._cli.config import apply_config

            apply_config(args.parser, words[1:], args)
        if argv is None and hasattr(args, "memory"):
            _return_freed_blocks(args.memory)
        return int(args.run(args))
    except BrokenPipeError:
        # The reader left, as `head` does. Keep the interpreter from flushing into the same pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
    except (ValueError, OverflowError, OSError) as error:
        print(f"streamamp: error: {printable(_describe(error))}", file=sys.stderr)
        return 1


def _refuse(parser: argparse.ArgumentParser, unknown: Sequence[str]) -> NoReturn:
    """argparse itself would show the program's usage, and not the command's."""
    import difflib

    flags = [flag[2:] for flag in parser._option_string_actions if flag.startswith("--")]
    typed = next((word[2:].partition("=")[0] for word in unknown if word.startswith("--")), "")
    close = difflib.get_close_matches(typed, flags, n=1, cutoff=0.75)
    guess = f" (did you mean --{close[0]}?)" if close and typed not in flags else ""
    parser.error(f"unrecognized arguments: {' '.join(unknown)}{guess}")


def _tune_process() -> None:
    """For a process that is the command and nothing else."""
    # Arrow's own allocator holds on to tens of MiB that it no longer needs.
    os.environ.setdefault("ARROW_DEFAULT_MEMORY_POOL", "system")
    # The matrices are small, and idle BLAS threads spin on the cores that the readers need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage. Looking through them is a tenth of a short run.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)


def _return_freed_blocks(memory: int | str | None) -> None:
    """glibc would keep freed blocks of up to 32 MiB for later, which can add a third of a cap."""
    import ctypes

    from streamamp._interface import parse_size
    from streamamp_connectors._cli.options import DEFAULT_MEMORY

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        # The reader's blocks stay below this, since a fresh page costs more than parsing it.
        small = min(max(parse_size(memory or DEFAULT_MEMORY) // 56, 1 << 15), 2 << 20)
        mallopt(_M_MMAP_THRESHOLD, small)
        mallopt(_M_TRIM_THRESHOLD, 3 * small)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return str(error)
