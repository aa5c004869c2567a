"""Saved sketches among a command's sources, and the place where it saves its own."""

import argparse
import os
from collections.abc import Sequence
from pathlib import Path

from streamamp import Sketch
from streamamp._interface import parse_size
from streamamp_connectors._cli.options import DEFAULT_MEMORY, warn
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sources.files import is_saved_sketch
from streamamp_connectors._sources.opening import is_topic


def starting_sketch(
    sources: Sequence[str], args: argparse.Namespace, reference: str | None = None
) -> tuple[Sketch, list[str]]:
    """The saved sketches among the sources, merged, and the sources that are still to be read.

    Unless the flags say otherwise, it has their hash seed (or the reference's, if that is a saved
    sketch) and the largest of their caps, and it keeps their names and their order.
    """
    saved = [source for source in sources if is_saved_sketch(source)]
    unread = [source for source in sources if source not in saved]
    hash_seed, owner = args.hash_seed, "--hash-seed gives"
    caps, orders, names = {}, {}, {}
    # One at a time, so that a thousand shards need the memory of two.
    for path in [*saved, reference] if reference and is_saved_sketch(reference) else saved:
        other = Sketch.load(path)
        if hash_seed is None:
            hash_seed, owner = other.hash_seed, f"{path} has"
        if other.hash_seed != hash_seed:
            raise InputError(
                f"{path} has hash seed {other.hash_seed}, but {owner} {hash_seed}."
                " Sketches work together only if they were made with one hash seed"
            )
        caps[path], names[path] = other.memory, other.names
        if other.events or other.ordered:
            orders[path] = other.ordered
    memory = parse_size(args.memory or max((caps[path] for path in saved), default=DEFAULT_MEMORY))
    kept = max((names[path] for path in saved), default=0)
    top = kept if args.top is None else args.top and max(args.top, kept)
    if args.top and (nameless := [path for path in saved if not names[path]]):
        warn(f"{nameless[0]} was saved without --top, so it cannot name its items")
    ordered = args.ordered
    if ordered is None:
        ordered = any(map(orders.get, saved)) if saved else all(map(is_topic, unread))
    first = saved[0] if saved else ""
    if saved and (caps[first], names[first], orders.get(first, False)) == (memory, top, ordered):
        sketch = Sketch.load(saved.pop(0))  # whose coin then goes on where it stopped
    else:
        sketch = Sketch(memory, args.seed, hash_seed or 0, ordered=ordered, names=top)
    for path in saved:
        sketch.merge(Sketch.load(path), shard=getattr(args, "shards", False))
        if ordered and not sketch.ordered:
            ordered = False
            why = "was ordered in another way" if orders[path] else "was saved without --ordered"
            warn(f"{path} {why}, so the result has no order, and does not allow for bursts")
    return sketch, unread


def warn_of_unused_flags(sources: Sequence[str], args: argparse.Namespace) -> None:
    """Saved sketches alone have no records, and do not say which field they counted."""
    given = {
        "--field": args.field and not getattr(args, "reference", None),  # whose columns it names
        "--words": args.words,
        "--count-field": args.count_field,
    }
    if (flag := next(filter(given.get, given), None)) and all(map(is_saved_sketch, sources)):
        warn(f"{flag} does not apply to a saved sketch, which is taken as it was counted")


def check_output_path(flag: str, name: str) -> None:
    """Refuse now what would otherwise fail after all the reading."""
    path = Path(name)
    if name == "-" or (path.exists() and not path.is_file()):
        raise InputError(f"{flag} needs the name of a file, and {name} is not one")
    if not path.parent.is_dir():
        raise InputError(f"cannot save to {name}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot save to {name}: its folder is not writable")


def check_save_path(name: str, sources: Sequence[str]) -> None:
    check_output_path("--save", name)
    path = Path(name)
    if not path.exists() or is_saved_sketch(name):
        return
    files = [Path(source) for source in sources if Path(source).is_file()]
    if any(map(path.samefile, files)):
        raise InputError(f"--save would overwrite the source {name}")
    # `--save *.csv`, with the sketch's name forgotten, would cost the first file.
    if path.stat().st_size and path.suffix and path.suffix in {file.suffix for file in files}:
        raise InputError(f"--save would overwrite {name}, which is not a saved sketch")
