"""Reads the distribution that --reference names."""

import logging
import math
import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamamp import Sketch, Snapshot
from streamamp._items import item_text
from streamamp_connectors._errors import InputError
from streamamp_connectors._files.model import MAX_RECORD_BYTES, FileBatch, PlacedError, Settings
from streamamp_connectors._files.reading import Reading
from streamamp_connectors._files.signatures import is_saved_sketch
from streamamp_connectors._files.text_reader import TextReader
from streamamp_connectors._json_values import parse_exactly
from streamamp_connectors._names import fold, listing

_log = logging.getLogger("streamamp")
_WEIGHT_NAMES = ("weight", "count", "probability", "frequency", "share")
_SHAPE = "a reference is a saved sketch, or a table with a column of items and one of weights"

Item = str | tuple[str, ...]


def read_reference(
    path: str | os.PathLike[str], fields: Sequence[str] | None = None
) -> Snapshot | dict[Item, float]:
    """A saved sketch's snapshot, or the weights in a table or in one JSON object.

    The weights of an item that is listed twice are added. Several item columns make a composite.
    `fields`, those that are counted, choose among a table's columns.
    """
    name = os.fspath(path)
    if is_saved_sketch(name):
        return Sketch.load(name).snapshot()
    weights: dict[Item, float] = {}
    try:
        if not Path(name).is_file():
            Path(name).stat()
            raise InputError("a reference must be a file, not a pipe or a folder")
        for place, item, weight in _json_object(name) or _table(name, fields):
            weights[item] = weights.get(item, 0.0) + _weight(weight, place)
        if not 0 < sum(weights.values()) < math.inf:
            raise InputError("the reference's weights must add up to a positive, finite number")
    except PlacedError:
        raise
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return weights


class _Place:
    """A row's place, which is costly to find and is wanted only for an error."""

    def __init__(self, batch: FileBatch, row: int) -> None:
        self._batch, self._row = batch, row

    def __str__(self) -> str:
        return self._batch.place(self._row) if self._batch.place else ""


Entry = tuple[object, Item, Any]


def _json_object(name: str) -> list[Entry]:
    path = Path(name)
    if path.suffix.lower() != ".json" or path.stat().st_size > 16 * MAX_RECORD_BYTES:
        return []
    try:
        document = parse_exactly(path.read_bytes())
    except ValueError:
        return []  # it may be JSON Lines
    if not isinstance(document, dict):
        raise InputError('a JSON reference is one object of weights, like {"a": 3, "b": 1}')
    return [(f"{name}, item {item!r}", item, weight) for item, weight in document.items()]


def _table(name: str, counted: Sequence[str] | None) -> Iterator[Entry]:
    settings = Settings()
    names, first = _first_row(name, settings)
    if names[0] == "1" and not any(map(_is_number, first)):  # a row with no weight is a header
        settings = Settings(header=True)
        names, first = _first_row(name, settings)
    weight = _weight_column(names, first)
    parts = _item_columns([column for column in names if column != weight], counted, name)
    with closing(Reading(name, [*parts, weight], replace(settings, strict=True))) as reading:
        for batch in reading.batches():
            if doubts := [text for code, text in batch.notices if code == "total-row"]:
                raise InputError(f"{doubts[0]}, and would distort the weights. Remove it")
            columns = [batch.columns[field].to_pylist() for field in (*parts, weight) if batch.rows]
            for row, (*values, number) in enumerate(zip(*columns, strict=True)):
                texts = tuple(item_text(value) or "" for value in values)
                if all(texts):
                    yield _Place(batch, row), texts if len(parts) > 1 else texts[0], number
                elif any(texts) or number is not None:
                    raise PlacedError(f"{_Place(batch, row)}: the item is missing")


def _first_row(name: str, settings: Settings) -> tuple[list[str], list[Any]]:
    """A table's column names, and the values in its first row."""
    # Asking for the first column by its number suits every format, and settles the layout.
    with closing(Reading(name, ["1"], settings)) as reading:
        next(reading.batches(), None)
        reader = reading.reader
        described = reader.layout if isinstance(reader, TextReader) else reader
        names = [column for column in described.names if column] if described else []
    if len(names) < 2:
        raise InputError(_SHAPE)
    with closing(Reading(name, names, settings)) as reading:
        batch = next((batch for batch in reading.batches() if batch.rows), FileBatch())
        return names, [column[0].as_py() for column in batch.columns.values()]


def _weight_column(names: Sequence[str], first: Sequence[Any]) -> str:
    """The column so named, else the last that starts with a number."""
    named = [column for column in names if fold(column) in _WEIGHT_NAMES]
    if len(named) > 1:
        raise InputError(f"more than one column could be the weight: {listing(named)}")
    numeric = [column for column, value in zip(names, first, strict=False) if _is_number(value)]
    return (named or numeric or names)[-1]


def _item_columns(names: Sequence[str], counted: Sequence[str] | None, file: str) -> Sequence[str]:
    by_fold = {fold(column): column for column in names}
    if counted and names[0] != "1" and all(fold(field) in by_fold for field in counted):
        return [by_fold[fold(field)] for field in counted]
    if counted is not None and len(names) != (len(counted) or 1):
        raise InputError(
            f"its item columns ({listing(names)}) do not match what is counted. Give it one column"
            " for each --field, or call its columns by the fields' names"
        )
    if counted is None and len(names) > 1:
        _log.warning("%s: its columns %s are read as one composite item", file, listing(names))
    return names


def _is_number(value: object) -> bool:
    try:
        float(item_text(value) or "")
    except ValueError:
        return False
    return True


def _weight(value: object, place: object) -> float:
    text = item_text(value) or ""
    weight = float(text) if _is_number(text) else math.nan
    if not 0 <= weight < math.inf:
        raise PlacedError(f"{place}: the weight {text[:40]!r} is not a number of 0 or more")
    return weight
