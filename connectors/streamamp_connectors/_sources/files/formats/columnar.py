"""What the typed formats share: a position that is a row, and fields found in a schema."""

import hashlib
import io
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import IO, Any

import pyarrow as pa

from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import empty_as_null
from streamamp_connectors._records.batch import PROBLEMS_KEPT, WHOLE_RECORD, Position
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.fields import (
    column_number,
    find_column,
    fold,
    lone_column,
    no_such_field,
)
from streamamp_connectors._records.json_fields import JsonFields, value_text
from streamamp_connectors._sources.files.content import Content
from streamamp_connectors._sources.files.formats.json_cells import JsonCells
from streamamp_connectors._sources.files.model import (
    FileBatch,
    Layout,
    PlacedError,
    Problem,
)

_FOOTER_BYTES = 1 << 16
#: A file may repeat long values up to this many bytes, or up to this multiple of its own size.
_MAX_EXPANDED_BYTES = 1 << 30
_MAX_EXPANSION = 100_000
_LONG_VALUE_BYTES = 1024
_TEXT_TYPES = (pa.string(), pa.large_string(), pa.string_view())


class RowReader(ABC):
    """Reads a file that is whole when it is opened."""

    inherited: Layout | None = None

    def __init__(self, content: Content) -> None:
        self.layout: Layout | None = None
        self._name = content.name
        self._block_bytes = content.raw.block_bytes
        self._resumable = content.raw.seekable
        self._file = content.whole()
        self._size = self._file.seek(0, io.SEEK_END)
        self._mark: dict[str, Any] = {"digest": _digest(self._file, self._size)}
        self._row = self._expanded = 0
        self._file.seek(0)

    def resume(self, position: Position) -> bool:
        self._row = position.get("row", 0)
        return bool(position["digest"] == self._mark["digest"])

    def unknown_field(self) -> str | None:
        return None

    def batches(self) -> Iterator[FileBatch]:
        try:
            yield from self._batches()
        except (pa.ArrowException, OSError, ValueError, TypeError, OverflowError) as error:
            cause = error if isinstance(error, InputError) else f"it cannot be read ({error})"
            raise PlacedError(f"{self._name}, from row {self._row + 1}: {cause}") from None

    @abstractmethod
    def _batches(self) -> Iterator[FileBatch]: ...

    def _batch(
        self,
        columns: dict[str, pa.Array],
        rows: int,
        progress: tuple[int, int],
        problems: Sequence[Problem] = (),
    ) -> FileBatch:
        """The next `rows` rows, of which those with problems are not in the columns."""
        size = sum(column.nbytes for column in columns.values())
        self._expanded += size if size > _LONG_VALUE_BYTES * rows else 0
        if self._expanded > max(_MAX_EXPANDED_BYTES, _MAX_EXPANSION * self._size):
            raise InputError(
                f"its long values expand past the limit of {_MAX_EXPANDED_BYTES >> 30} GiB"
                f" and {_MAX_EXPANSION:,} times the file's size"
            )
        first, self._row = self._row + 1, self._row + rows
        bad = {index for index, _ in problems}
        kept = [index for index in range(rows) if index not in bad] if bad else range(rows)
        return FileBatch(
            columns=columns,
            rows=len(kept),
            malformed=len(problems),
            problems=[
                f"{self._name}, row {first + n}: {why}" for n, why in problems[:PROBLEMS_KEPT]
            ],
            position={"row": self._row, **self._mark} if self._resumable else None,
            place=lambda row: f"{self._name}, row {first + kept[row]}",
            done=progress[0],
            total=progress[1],
        )


class Picker:
    """Takes fields out of Arrow's record batches."""

    def __init__(
        self, fields: Sequence[str], schema: pa.Schema, lenient: bool, *, keep_empty: bool = False
    ) -> None:
        """If `lenient`, a field that the schema lacks is missing, and `unknown_field` says so.

        Empty text is missing, as in every file, unless `keep_empty`.
        """
        self._keep_empty = keep_empty
        pairs = [leaf for field in schema for leaf in _leaves(field)]
        #: The dotted paths of the columns.
        self.names = [path for path, _ in pairs]
        self._lacking: str | None = None
        leaves = dict(pairs)
        texts = [name for name, kind in leaves.items() if kind in _TEXT_TYPES]
        self._cells = JsonCells(fields, [*texts, *(name for name in fields if name in leaves)])
        self._fields = fields = self._cells.holders
        self._routes: dict[str, tuple[str, str]] = {}
        for field in fields:
            try:
                self._routes[field] = self._route(field, schema)
            except InputError as error:
                if not lenient or field == WHOLE_RECORD:
                    raise
                self._lacking = str(error)
        #: The top columns that hold the fields.
        self.wanted = list(dict.fromkeys(top for top, _ in self._routes.values()))

    def pick(self, rows: pa.RecordBatch) -> dict[str, pa.Array]:
        columns = dict.fromkeys(self._fields, pa.nulls(rows.num_rows, pa.string()))
        for field, (top, path) in self._routes.items():
            columns[field] = _as_items(_descend(rows.column(top), path), self._keep_empty)
        return self._cells.pick(columns)

    def unknown_field(self) -> str | None:
        return self._lacking or self._cells.unknown_field()

    def _route(self, field: str, schema: pa.Schema) -> tuple[str, str]:
        """The column that holds a field, and the path within it."""
        if field == WHOLE_RECORD:
            return schema.names[lone_column(self._fields, schema.names)], ""
        keys = field.split(".")
        folded = {fold(name) for name in schema.names}
        for used in range(len(keys), 0, -1):
            if fold(top := ".".join(keys[:used])) in folded:
                column, rest = schema.field(find_column(top, schema.names)), keys[used:]
                if not _may_hold(column.type, rest):
                    raise InputError(no_such_field(field, self.names))
                return column.name, ".".join(rest)
        if 0 < (column_number(field) or 0) <= len(schema):
            return schema.names[int(field) - 1], ""
        raise InputError(no_such_field(field, self.names))


def _digest(file: IO[bytes], size: int) -> str:
    digest = hashlib.sha256(str(size).encode())
    for offset in (0, max(size - _FOOTER_BYTES, 0)):
        file.seek(offset)
        digest.update(file.read(_FOOTER_BYTES))
    return digest.hexdigest()[:32]


def _leaves(field: pa.Field) -> list[tuple[str, pa.DataType]]:
    if not pa.types.is_struct(field.type):
        return [(field.name, field.type)]
    return [(f"{field.name}.{path}", kind) for one in field.type for path, kind in _leaves(one)]


def _may_hold(kind: pa.DataType, keys: Sequence[str]) -> bool:
    if not keys or not pa.types.is_struct(kind):
        return not keys or bool(pa.types.is_nested(kind))
    return any(
        fold(member.name) == fold(".".join(keys[:used])) and _may_hold(member.type, keys[used:])
        for member in kind
        for used in range(1, len(keys) + 1)
    )


def _descend(column: pa.Array, path: str) -> pa.Array:
    keys = path.split(".") if path else []
    while keys and pa.types.is_struct(column.type) and column.type.get_field_index(keys[0]) >= 0:
        column = pc.struct_field(column, [keys.pop(0)])
    if not keys:
        return column
    # Lists, maps and names in another case take the slower way that JSON takes.
    rest = ".".join(["value", *keys])
    decoded = JsonFields([rest]).extract([{"value": value} for value in _objects(column)])
    if decoded.problems:
        raise ValueError(decoded.problems[0][1])
    return decoded.columns[rest]


def _objects(column: pa.Array) -> list[Any]:
    return [_with_maps(value, column.type) for value in column.to_pylist()]


def _with_maps(value: Any, kind: pa.DataType) -> Any:
    """Arrow gives a map as a list of pairs, where JSON has an object."""
    if value is None or not pa.types.is_nested(kind) or pa.types.is_union(kind):
        return value
    if pa.types.is_map(kind):
        return {value_text(key) or "": _with_maps(item, kind.item_type) for key, item in value}
    if pa.types.is_struct(kind):
        return {member.name: _with_maps(value[member.name], member.type) for member in kind}
    return [_with_maps(element, kind.value_type) for element in value]


def _as_items(column: pa.Array, keep_empty: bool) -> pa.Array:
    """Nested values become their JSON text, and empty text becomes null."""
    if pa.types.is_run_end_encoded(column.type):
        column = pc.run_end_decode(column)
    if pa.types.is_dictionary(column.type):
        column = column.dictionary_decode()
    if pa.types.is_nested(column.type):
        return pa.array([value_text(value) for value in _objects(column)], pa.string())
    if column.type in (pa.string_view(), pa.binary_view()):
        column = column.cast(pa.string() if column.type == pa.string_view() else pa.binary())
    if column.type in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary()):
        try:
            column.validate(full=True)
        except pa.ArrowInvalid:  # some writers put any bytes in a column of text
            column = column.cast(pa.large_binary())
        return column if keep_empty else empty_as_null(column)
    return column
