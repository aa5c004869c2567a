"""How much Arrow's rows take once the values that are stored once are written out."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import to_numpy
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sources.files.model import BLOCK_BYTES, MAX_RECORD_BYTES, TOO_LONG

#: What a row is taken to need at least, with its key and its share of the engine's arrays.
_LEAST_ROW_BYTES = 64


def rows_at_a_time(row_bytes: float, block_bytes: int = BLOCK_BYTES) -> int:
    """The size of a batch whose rows may take this many bytes each, once they are decoded."""
    if row_bytes > 4 * MAX_RECORD_BYTES:
        raise InputError(TOO_LONG)
    return max(1, int(4 * block_bytes / max(row_bytes, _LEAST_ROW_BYTES)))


def in_pieces(batch: pa.RecordBatch, block_bytes: int) -> Iterator[pa.RecordBatch]:
    sizes, first = sum(map(_checked_sizes, batch.columns)), 0
    most, ends = rows_at_a_time(np.max(sizes), block_bytes), None
    if _is_uneven(sizes):  # a few long rows must not make every piece small
        ends = np.cumsum(np.maximum(sizes, _LEAST_ROW_BYTES))
    while first < batch.num_rows:
        fit = (
            0 if ends is None else int(ends.searchsorted(ends[first] + 4 * block_bytes)) - first - 1
        )
        yield batch.slice(first, max(most, fit))
        first += max(most, fit)


def _widest(column: pa.Array) -> int:
    """About the most bytes that one row takes."""
    return int(np.max(_checked_sizes(column)))


def _checked_sizes(column: pa.Array) -> Any:
    if np.max(sizes := _sizes(column)) > MAX_RECORD_BYTES:
        raise InputError(TOO_LONG)
    return sizes


def _sizes(column: pa.Array) -> Any:
    """Each row's bytes, or one number that holds for all of them."""
    kind = column.type
    if not len(column):
        return 0
    if pa.types.is_dictionary(kind):
        sizes = _sizes(column.dictionary)
        # Each row's own matters only where some value is long.
        return sizes[to_numpy(column.indices)] if _is_uneven(sizes) else np.max(sizes)
    if pa.types.is_run_end_encoded(kind):
        return _widest(column.values)
    if pa.types.is_struct(kind):
        return sum(_sizes(column.field(index)) for index in range(kind.num_fields))
    if pa.types.is_union(kind):
        return max(_widest(column.field(index)) for index in range(kind.num_fields))
    if pa.types.is_nested(kind):
        return _list_sizes(column)
    if kind in (pa.string_view(), pa.binary_view()):
        lengths = np.frombuffer(column.buffers()[1], np.int32)[4 * column.offset :: 4]
        return lengths[: len(column)].astype(np.int64)
    if kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        return to_numpy(pc.binary_length(column)).astype(np.int64)
    return kind.byte_width if pa.types.is_fixed_size_binary(kind) else 8


def _list_sizes(column: pa.Array) -> Any:
    if pa.types.is_fixed_size_list(column.type):
        return column.type.list_size * (_widest(column.values) + 8)
    offsets, sizes = to_numpy(column.offsets).astype(np.int64), _sizes(column.values)
    if hasattr(column, "sizes"):  # a view, whose lists may overlap
        starts, ends = offsets, offsets + to_numpy(column.sizes)
    else:
        starts, ends = offsets[:-1], offsets[1:]
    if not _is_uneven(sizes):
        return (ends - starts) * (np.max(sizes) + 8)
    before = np.concatenate([[0], np.cumsum(sizes + 8)])
    return before[ends] - before[starts]


def _is_uneven(sizes: Any) -> bool:
    return bool(np.ndim(sizes) and sizes.max() > _LEAST_ROW_BYTES)
