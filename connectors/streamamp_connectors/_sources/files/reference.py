"""Reads the distribution that --reference names."""

import json
import math
import os
from bisect import bisect_right
from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa

from streamamp import Sketch, Snapshot
from streamamp._interface import Weights
from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import (
    as_text,
    empty_as_null,
    flags,
    from_numpy,
    text_array,
)
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.fields import fold, listing
from streamamp_connectors._records.json_values import value_text
from streamamp_connectors._sources.files.content import suffix_of
from streamamp_connectors._sources.files.model import FileBatch, PlacedError, ReadOptions
from streamamp_connectors._sources.files.reading import Reading
from streamamp_connectors._sources.files.signatures import is_saved_sketch
from streamamp_connectors._sources.files.weights import is_number, read_weights
from streamamp_connectors._sources.opening import log_notice

_WEIGHT_NAMES = ("weight", "count", "probability", "frequency", "share")
_SHAPE = "a reference is a saved sketch, or a table with a column of items and one of weights"

_MAX_JSON_BYTES = 256 << 20


def read_reference(
    path: str | os.PathLike[str], fields: Sequence[str] | None = None
) -> Snapshot | Weights:
    """A saved sketch's snapshot, or the weights in a table or in one JSON object.

    Several item columns make a composite. `fields`, those that are counted, choose among a
    table's columns.
    """
    name = os.fspath(path)
    if is_saved_sketch(name):
        return Sketch.load(name).snapshot()
    try:
        if not Path(name).is_file():
            Path(name).stat()
            raise InputError("a reference must be a file, not a pipe or a folder")
        weights = _json_object(name) or _table(name, fields)
        with np.errstate(over="ignore"):
            total = weights.weights.sum()
        if not 0 < total < math.inf:
            raise InputError("the reference's weights must add up to a positive, finite number")
    except PlacedError:
        raise
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return weights


def column_names(path: str | os.PathLike[str]) -> list[str]:
    """Those of a reference that is a table; else none."""
    try:
        return _first_row(os.fspath(path), ReadOptions())[0]
    except InputError:
        return []


def _json_object(name: str) -> Weights | None:
    """None if the file is not one JSON document."""
    path = Path(name)
    if path.suffix.lower() != ".json" or path.stat().st_size > _MAX_JSON_BYTES:
        return None
    try:
        document = json.loads(path.read_bytes(), parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":  # JSON Lines
            return None
        raise PlacedError(f"{name}, line {error.lineno}: not valid JSON ({error.msg})") from None
    except (UnicodeError, RecursionError):
        raise InputError("this is not valid JSON") from None
    if isinstance(document, list) and document and isinstance(document[0], dict):
        return None
    if not isinstance(document, dict):
        raise InputError('a JSON reference is one object of weights, like {"a": 3, "b": 1}')
    items, texts = list(document), text_array([_text(value) for value in document.values()])
    weights = read_weights(texts, lambda row: f"{name}, item {items[row]!r}", european=False)
    _warn_of_spaces(text_array(items), lambda _: name)
    return Weights(items, weights)


def _table(name: str, counted: Sequence[str] | None) -> Weights:
    settings = ReadOptions()
    names, first = _first_row(name, settings)
    if names[0] == "1" and not any(map(is_number, first)):  # a row with no weight is a header
        settings = ReadOptions(header=True)
        names, first = _first_row(name, settings)
    weight = _weight_column(names, first)
    parts = _item_columns([column for column in names if column != weight], counted, name)
    if fold(weight) not in _WEIGHT_NAMES and len(names) > len(parts) + 1:
        log_notice(
            "weights-guessed",
            f"{name}: its column {weight!r} is taken for the weights, and other columns are not"
            " used. If it is a file of events, save it with estimate --save and give that sketch."
            " Otherwise call the column weight",
        )
    batches: list[FileBatch] = []
    with closing(Reading(name, [*parts, weight], replace(settings, strict=True))) as reading:
        for batch in reading.batches():
            if doubts := [text for code, text in batch.notices if code == "total-row"]:
                raise InputError(f"{doubts[0]}, and would distort the weights. Remove it")
            batches += [batch] if batch.rows else []
        european = reading.layout is not None and reading.layout.delimiter == ";"
    starts = np.cumsum([0, *(batch.rows for batch in batches)]).tolist()

    def place(row: int) -> str:
        at = bisect_right(starts, row) - 1
        return batches[at].place_of(int(row - starts[at]))

    columns = [_as_texts([batch.columns[part] for batch in batches]) for part in parts]
    numbers = _as_numbers([batch.columns[weight] for batch in batches])
    present = np.array([flags(column.is_valid()) for column in (*columns, numbers)])
    named = np.logical_and.reduce(present[:-1])
    for row in np.flatnonzero(present.any(axis=0) & ~named)[:1].tolist():
        raise PlacedError(f"{place(row)}: the item is missing")
    for column in columns:
        _warn_of_spaces(column, place)
    items = columns[0] if len(parts) == 1 else pa.StructArray.from_arrays(columns, list(parts))
    items, numbers = (each.filter(from_numpy(named)) for each in (items, numbers))
    return Weights(
        items, read_weights(numbers, lambda row: place(np.flatnonzero(named)[row]), european)
    )


def _warn_of_spaces(items: pa.Array, place: Callable[[int], str]) -> None:
    spaced = flags(pc.not_equal(pc.utf8_trim_whitespace(items), items))
    for row in np.flatnonzero(spaced)[:1].tolist():
        log_notice(
            "spaced-reference",
            f"{place(row)}: {items[row].as_py()[:60]!a} has spaces around it,"
            " so it matches only events that have them too",
        )


def _as_numbers(pieces: Sequence[pa.Array]) -> pa.Array:
    """Floats stay as they are, since writing them out is slow."""
    if {piece.type for piece in pieces} == {pa.float64()}:
        return pa.concat_arrays(pieces)
    return _as_texts(pieces)


def _as_texts(pieces: Sequence[pa.Array]) -> pa.Array:
    """With a null for an empty value."""
    texts = [
        text_array(list(map(_text, piece.to_pylist())))
        if pa.types.is_nested(piece.type) or pa.types.is_duration(piece.type)
        else as_text(piece)
        for piece in pieces
    ]
    return empty_as_null(pa.concat_arrays([text_array([]), *texts]))


def _text(value: object) -> str:
    return value_text(value) or ""


def _first_row(name: str, settings: ReadOptions) -> tuple[list[str], list[str]]:
    """A table's column names, and the values in its first row."""
    # Asking for the first column by its number suits every format, and settles the layout.
    with closing(Reading(name, ["1"] * (suffix_of(name) != ".json"), settings)) as reading:
        next(reading.batches(), None)
        described = reading.layout
        names = [column for column in described.names if column] if described else []
    if len(names) < 2:
        raise InputError(_SHAPE)
    with closing(Reading(name, names, settings)) as reading:
        batch = next((batch for batch in reading.batches() if batch.rows), FileBatch())
        return names, [_text(column[0].as_py()) for column in batch.columns.values()]


def _weight_column(names: Sequence[str], first: Sequence[str]) -> str:
    """The column so named, else the last that starts with a number."""
    named = [column for column in names if fold(column) in _WEIGHT_NAMES]
    if len(named) > 1:
        raise InputError(f"more than one column could be the weight: {listing(named)}")
    numeric = [column for column, value in zip(names, first, strict=False) if is_number(value)]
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
        message = f"{file}: its columns {listing(names)} are read as one composite item"
        log_notice("composite-reference", message)
    return names
