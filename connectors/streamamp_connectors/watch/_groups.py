"""Sorts records into their groups' sketches."""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import blake2b

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from streamamp._items import item_text
from streamamp_connectors._errors import InputError
from streamamp_connectors.watch._rows import Rows, ranks_of, runs
from streamamp_connectors.watch._store import Series, Store

MAX_NAME = 200
# Rows wait until each group has about this many, so that one call to a sketch counts many.
_ROWS_PER_GROUP, _FEWEST_ROWS, _MOST_ROWS, _MOST_BATCHES = 2560, 1 << 14, 1 << 18, 256


class Sorter:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._waiting: list[Rows] = []
        self._rows = 0
        #: Groups with events since their last report, longest waiting first.
        self.changed: dict[str, None] = {}
        #: Events whose group did not fit.
        self.ungrouped = 0

    def add(self, rows: Rows) -> None:
        if len(rows) > _MOST_ROWS:  # sorting is quicker in the processor's cache
            for start in range(0, len(rows), _MOST_ROWS):
                self.add(rows[start : start + _MOST_ROWS])
            return
        if self._waiting and _types(rows) != _types(self._waiting[0]):
            self.flush()
        self._waiting.append(rows)
        self._rows += len(rows)
        enough = min(max(len(self._store.groups) * _ROWS_PER_GROUP, _FEWEST_ROWS), _MOST_ROWS)
        if self._rows >= enough or len(self._waiting) >= _MOST_BATCHES:
            self.flush()

    def flush(self) -> None:
        """Count the waiting rows. Groups are admitted in order of first appearance."""
        if not self._waiting:
            return
        rows = _joined(self._waiting)
        self._waiting, self._rows = [], 0
        codes, names = _encode(rows.groups)
        codes, groups = self._admit(codes, names)
        if isinstance(rows.panes, int):
            order = np.argsort(codes, kind="stable")
            panes = np.broadcast_to(rows.panes, len(order))
            stretches = runs(codes := codes.take(order))
        else:
            order = np.lexsort((ranks_of(rows.panes), codes))
            stretches = runs(codes := codes.take(order), panes := rows.panes.take(order))
        ordered = Rows(rows.keys, rows.counts, 0)[order]
        for start, stop in stretches:
            self._count(groups[codes[start]], int(panes[start]), ordered, slice(start, stop))

    def _admit(
        self, codes: NDArray[np.integer], names: list[str]
    ) -> tuple[NDArray[np.integer], list[list[Series]]]:
        """Renumber the codes to index a list of groups, in which the first stands for no room."""
        groups: list[list[Series]] = [[]]
        numbers = {}
        for name in dict.fromkeys(names):
            if group := self._store.groups.get(name) or self._store.admit(name):
                numbers[name] = len(groups)
                groups.append(group)
                self.changed[name] = None
        # NumPy sorts integers of up to 16 bits in linear time.
        table = np.array([numbers.get(name, 0) for name in names], np.min_scalar_type(len(groups)))
        return table.take(codes), groups

    def _count(self, group: list[Series], pane: int, rows: Rows, part: slice) -> None:
        counts = None if rows.counts is None else rows.counts[part]
        if group and (pane in group[0].panes or self._store.group_pool.room >= len(group)):
            for series in group:
                self._store.add(series, pane, rows.keys[series.item][part], counts)
        else:
            self.ungrouped += rows[part].events


def _types(rows: Rows) -> list[pa.DataType]:
    return [column.type for column in rows.groups]


def _joined(parts: list[Rows]) -> Rows:
    first = parts[0]
    if len(parts) == 1:
        return first
    panes = first.panes
    if not all(isinstance(part.panes, int) and part.panes == panes for part in parts):
        panes = np.concatenate([np.broadcast_to(part.panes, len(part)) for part in parts])
    counts = [part.counts for part in parts if part.counts is not None]
    return Rows(
        [np.concatenate(keys) for keys in zip(*(part.keys for part in parts), strict=True)],
        np.concatenate(counts) if counts else None,
        panes,
        [pa.concat_arrays(columns) for columns in zip(*(p.groups for p in parts), strict=True)],
    )


def _encode(columns: Sequence[pa.Array]) -> tuple[NDArray[np.integer], list[str]]:
    """A code for each row, and the codes' group names in order of first appearance."""
    codes, names = _encode_column(columns[0])
    if len(columns) > 1:
        names = [_quoted(name) for name in names]
    for column in columns[1:]:
        more_codes, more_names = _encode_column(column)
        more_names, width = [_quoted(name) for name in more_names], len(more_names)
        pairs = pc.dictionary_encode(pa.array(codes.astype(np.int64) * width + more_codes))
        codes, seen = pairs.indices.to_numpy(), pairs.dictionary.to_pylist()
        names = [f"{names[pair // width]},{more_names[pair % width]}" for pair in seen]
    return codes, [name if len(name) <= MAX_NAME else _shortened(name) for name in names]


def _encode_column(column: pa.Array) -> tuple[NDArray[np.integer], list[str]]:
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type):
        raise InputError(f"--by needs a field of plain values, not {column.type}")
    if pa.types.is_null(column.type):
        return np.zeros(len(column), np.int32), [""]
    encoded = pc.dictionary_encode(column, null_encoding="encode")
    names = [name if type(name) is str else _name(name) for name in encoded.dictionary.to_pylist()]
    return encoded.indices.to_numpy(), names


def _name(value: object) -> str:
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return item_text(value) or ""


def _quoted(name: str) -> str:
    """As in CSV, so that two groups of several fields never share a name."""
    return '"' + name.replace('"', '""') + '"' if "," in name or '"' in name else name


def _shortened(name: str) -> str:
    digest = blake2b(name.encode(), digest_size=8).hexdigest()
    return f"{name[: MAX_NAME - len(digest) - 1]}…{digest}"
