"""Reads the distribution that --reference names."""

import math
import os
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from streamamp import Sketch, Snapshot
from streamamp._items import item_text
from streamamp_connectors._errors import InputError
from streamamp_connectors._files.model import MAX_RECORD_BYTES, FileBatch, PlacedError, Settings
from streamamp_connectors._files.parquet import ParquetReader
from streamamp_connectors._files.reading import Reading
from streamamp_connectors._files.signatures import is_saved_sketch
from streamamp_connectors._json_fields import parse_exactly
from streamamp_connectors._names import fold, listing

_WEIGHT_NAMES = ("weight", "count", "probability", "frequency", "share")
_SHAPE = "a reference is a saved sketch, or a table with a column of items and one of weights"

Item = str | tuple[str, ...]


def read_reference(path: str | os.PathLike[str]) -> Snapshot | dict[Item, float]:
    """A saved sketch's snapshot, or the weights in a table or in one JSON object.

    The weights of an item that is listed twice are added. Several item columns make a composite.
    """
    name = os.fspath(path)
    if is_saved_sketch(name):
        return Sketch.load(name).snapshot()
    weights: dict[Item, float] = {}
    try:
        if not Path(name).is_file():
            Path(name).stat()
            raise InputError("a reference must be a file, not a pipe or a folder")
        for place, item, weight in _json_object(name) or _table(name):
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


def _table(name: str) -> Iterator[Entry]:
    *parts, weight = fields = _columns(name)
    with closing(Reading(name, fields, Settings(strict=True))) as reading:
        for batch in reading.batches():
            columns = [batch.columns[field].to_pylist() for field in fields if batch.rows]
            for row, (*values, number) in enumerate(zip(*columns, strict=True)):
                texts = tuple(item_text(value) or "" for value in values)
                if all(texts):
                    yield _Place(batch, row), texts if len(parts) > 1 else texts[0], number
                elif any(texts) or number is not None:
                    raise PlacedError(f"{_Place(batch, row)}: the {weight!r} has no item")


def _columns(name: str) -> list[str]:
    """The item's columns, then the weight's: the one so named, else the last that has numbers."""
    names, header = _names(name)
    if len(names) < 2:
        raise InputError(_SHAPE)
    named = [column for column in names if header and fold(column) in _WEIGHT_NAMES]
    if len(named) > 1:
        raise InputError(f"more than one column could be the weight: {listing(named)}")
    if not named:
        first = _first_row(name, names)
        named = [column for column in names if _is_number(first.get(column))][-1:] or names[-1:]
    return [column for column in names if column != named[0]] + named


def _names(name: str) -> tuple[list[str], bool]:
    # Asking for the first column by its number suits every format, and settles the layout.
    with closing(Reading(name, ["1"], Settings())) as reading:
        next(reading.batches(), None)
        reader = reading.reader
        if isinstance(reader, ParquetReader):
            return reader.names, True
        if reader is None or reader.layout is None:
            raise InputError(f"it is empty; {_SHAPE}")
        layout = reader.layout
        return [
            column for column in layout.names if column
        ], layout.header or layout.format != "csv"


def _first_row(name: str, names: Sequence[str]) -> dict[str, Any]:
    with closing(Reading(name, names, Settings())) as reading:
        batch = next((batch for batch in reading.batches() if batch.rows), FileBatch())
        return {field: column[0].as_py() for field, column in batch.columns.items()}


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
