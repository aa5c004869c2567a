"""Moves values between Arrow and NumPy. Arrow's own ways import pandas, which is slow."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamamp._interface import arrow_numbers, arrow_validity, item_text
from streamamp_connectors._records import compute as pc


def to_numpy(column: pa.Array, null: float = 0) -> NDArray[Any]:
    """A column of integers or floats, with `null` in place of its nulls."""
    if not len(column):
        return np.zeros(0, np.int64)
    numbers = arrow_numbers(column)
    return np.where(arrow_validity(column), numbers, null) if column.null_count else numbers


def take(column: pa.Array, rows: NDArray[np.intp]) -> pa.Array:
    if pa.types.is_string_view(column.type) or pa.types.is_binary_view(column.type):
        return take(column.cast(pa.large_binary()), rows)  # Arrow cannot take from a view
    return column.take(from_numpy(rows))


def from_numpy(values: NDArray[Any], valid: NDArray[np.bool_] | None = None) -> pa.Array:
    """Booleans, or integers as int64."""
    boolean = values.dtype == bool
    data = _bits(values) if boolean else pa.py_buffer(np.ascontiguousarray(values, np.int64))
    buffers = [None if valid is None else _bits(valid), data]
    return pa.Array.from_buffers(pa.bool_() if boolean else pa.int64(), len(values), buffers)


def flags(column: pa.Array) -> NDArray[np.bool_]:
    """A column of booleans, with False in place of its nulls."""
    if not len(column):
        return np.zeros(0, bool)
    bits = np.unpackbits(np.frombuffer(column.buffers()[1], np.uint8), bitorder="little")
    found = bits[column.offset : column.offset + len(column)].view(bool)
    return found & arrow_validity(column).view(bool) if column.null_count else found


def blanked(column: pa.Array, rows: pa.Array) -> pa.Array:
    """The column, with nulls where `rows` is true."""
    return pc.if_else(rows, pa.nulls(1, column.type)[0], column) if rows.true_count else column


def empty_as_null(column: pa.Array) -> pa.Array:
    lengths = pc.binary_length(column)
    if pc.min(lengths).as_py() != 0:
        return column
    return blanked(column, pc.invert(lengths.cast(pa.bool_())))


def is_numeric(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
    )


def text_scalar(text: str) -> pa.Scalar:
    return text_array([text])[0]


def text_array(texts: Sequence[str | None]) -> pa.Array:
    """Of type large_string."""
    gaps = None in texts
    parts: Sequence[Any] = [text or "" for text in texts] if gaps else texts
    joined = "".join(parts)
    if not joined.isascii():
        parts = [part.encode(errors="replace") for part in parts]
    offsets = np.fromiter(chain([0], map(len, parts)), np.int64, len(parts) + 1).cumsum()
    valid = _bits(np.array([text is not None for text in texts], bool)) if gaps else None
    buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(joined.encode(errors="replace"))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def as_text(column: pa.Array) -> pa.Array:
    """Any column as large_string, with each value spelled as the item that it is."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return as_text(column.dictionary_decode())
    if pa.types.is_nested(kind) or pa.types.is_duration(kind):
        return pa.nulls(len(column), pa.large_string())
    if kind == pa.float64():
        # Arrow spells these as Python does.
        size = np.abs(to_numpy(column, 1))
        usual = from_numpy((size >= 1e-4) & (size < 1e10))
        rest = _spelled_singly(blanked(column, usual))
        return pc.if_else(usual, column.cast(pa.large_string()), rest)
    if pa.types.is_timestamp(kind) and kind.unit == "us" and kind.tz in (None, "UTC"):
        text = pc.replace_substring(column.cast(pa.large_string()), ".000000", "")
        return pc.replace_substring(pc.replace_substring(text, " ", "T"), "Z", "+00:00")
    if not (pa.types.is_floating(kind) or pa.types.is_temporal(kind) or pa.types.is_decimal(kind)):
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):  # such as bytes, not UTF-8
            return column.cast(pa.large_string())
    return _spelled_singly(column)


def _spelled_singly(column: pa.Array) -> pa.Array:
    encoded = getattr(column, "storage", column).dictionary_encode()
    distinct = encoded.dictionary.cast(column.type)
    narrow = pa.types.is_floating(column.type)  # keeps its own shortest digits
    values = to_numpy(distinct) if narrow else distinct.to_pylist()
    return text_array(list(map(item_text, values))).take(encoded.indices)


def _bits(values: NDArray[np.bool_]) -> pa.Buffer:
    return pa.py_buffer(np.packbits(values, bitorder="little"))
