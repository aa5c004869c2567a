"""The one grouping: a label for each row's group, the rows of each label, and a group's name."""

from __future__ import annotations

import secrets
from collections.abc import Iterator, Sequence
from hashlib import blake2b
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamamp._interface import Integers, Keys, group_by_number, item_text, keys_of, number_keys
from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.errors import InputError

MAX_NAME = 200
# Groups are told apart by their hashes. With a secret seed, nobody can make two collide.
_LABEL_SEED = secrets.randbits(64)
_ODD = np.uint64(0x9E3779B97F4A7C15)


class Grouping:
    """Rows sorted by their values in some 64-bit columns, in order of first appearance."""

    def __init__(self, *columns: Keys | Integers) -> None:
        #: Each row's cell, and each cell's first row.
        self.numbers, self.firsts = number_keys(_combined(columns))
        self._ends: list[int] = []

    def arranged(self, column: NDArray[Any]) -> NDArray[Any]:
        """A 64-bit column, cell by cell, and within a cell in the rows' order."""
        values, ends = group_by_number(column.view(np.uint64), self.numbers, len(self.firsts))
        self._ends = ends.tolist()
        return values.view(column.dtype)

    def slices(self) -> Iterator[slice]:
        """Each cell's part of a column that has been arranged."""
        return map(slice, [0, *self._ends], self._ends)

    def rows(self) -> list[Integers]:
        order = self.arranged(np.arange(len(self.numbers)))
        return [order[part] for part in self.slices()]


def labels_of(columns: Sequence[pa.Array], *, null_is_empty: bool = True) -> Keys:
    """Numbers that are equal where the rows have the same text."""
    parts = []
    for column in columns:
        kind = column.type.value_type if pa.types.is_dictionary(column.type) else column.type
        if pa.types.is_nested(kind):
            raise InputError(f"--by needs a field of plain values, not {kind}")
        parts.append(keys := keys_of(column, _LABEL_SEED))
        if null_is_empty and not keys.all():
            keys[keys == 0] = keys_of([""], _LABEL_SEED)
    return _combined(parts)


def value_labels(columns: Sequence[pa.Array]) -> Keys:
    """Numbers that are equal where a frame's own `group by` finds the rows alike."""
    return labels_of([leaf for column in columns for leaf in _leaves(column)], null_is_empty=False)


def names_of(columns: Sequence[pa.Array]) -> list[str]:
    parts = [
        [value if type(value) is str else item_text(value) or "" for value in column.to_pylist()]
        for column in columns
    ]
    names = parts[0]
    if len(parts) > 1:
        names = [",".join(map(_quoted, values)) for values in zip(*parts, strict=True)]
    return [name if len(name) <= MAX_NAME else _shortened(name) for name in names]


def _leaves(column: pa.Array) -> list[pa.Array]:
    """Flat columns whose texts are equal just where SQL's `group by` finds them so."""
    kind = column.type
    if pa.types.is_struct(kind):
        return [column.is_null(), *(leaf for part in column.flatten() for leaf in _leaves(part))]
    if pa.types.is_null(kind):
        return [column.is_null()]
    if pa.types.is_floating(kind):  # NaN is one group, and -0.0 is 0.0
        return [pc.add(column, 0.0).cast(pa.string())]
    if pa.types.is_temporal(kind):  # Python has no dates past the year 9999
        return [column.view(pa.int64() if kind.bit_width == 64 else pa.int32())]
    return [column]


def _combined(columns: Sequence[Keys | Integers]) -> Keys:
    combined = np.ascontiguousarray(columns[0]).view(np.uint64)
    for column in columns[1:]:
        combined = combined * _ODD + column.view(np.uint64)
    return combined


def _quoted(name: str) -> str:
    """As in CSV, so that two groups of several fields never share a name."""
    return '"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name


def _shortened(name: str) -> str:
    digest = blake2b(name.encode(), digest_size=8).hexdigest()
    return f"{name[: MAX_NAME - len(digest) - 1]}…{digest}"
