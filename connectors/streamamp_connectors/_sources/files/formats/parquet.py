"""Reads the wanted columns of a Parquet file, a few rows at a time."""

from collections.abc import Iterable, Iterator
from typing import Any

import pyarrow as pa

from streamamp_connectors._records.batch import Position
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sources.files.content import Content
from streamamp_connectors._sources.files.formats.columnar import Picker, RowReader
from streamamp_connectors._sources.files.formats.parquet_pages import Pages
from streamamp_connectors._sources.files.formats.row_sizes import in_pieces, rows_at_a_time
from streamamp_connectors._sources.files.model import (
    BLOCK_BYTES,
    MAX_RECORD_BYTES,
    FileBatch,
    Layout,
    Request,
)

#: A page of each column is held whole.
_MAX_PAGES_BYTES = 128 << 20
_MAX_RATIO = 100
#: What a value in a list takes beside its own bytes.
_LISTED_BYTES = 16
_LONG_BYTES = 256
# Nanoseconds reach only from 1677 to 2262, and Spark's INT96 times go beyond.
_INT96 = {"coerce_int96_timestamp_unit": "us"}


class ParquetReader(RowReader):
    def __init__(self, content: Content, request: Request) -> None:
        super().__init__(content)
        try:
            self._parquet = self._open(**_INT96)
            schema = self._parquet.schema_arrow
            unchanged = self._open(metadata=self._parquet.metadata).schema_arrow
        except (pa.ArrowException, OSError, ValueError) as error:
            raise InputError(f"this is not a whole Parquet file ({error})") from None
        self._picker = Picker(request.fields, schema, request.lenient)
        self._zoned = {
            ours.name: kind
            for ours, theirs in zip(schema, unchanged, strict=True)
            if (kind := _in_utc(ours.type, theirs.type)) != ours.type
        }
        self._leaves = [leaf.path for leaf in self._parquet.schema]
        self._mark["utc"] = True
        self.layout = Layout("parquet", names=self._picker.names)

    def resume(self, position: Position) -> bool:
        if not position.get("utc"):  # the times that were counted before it have no zone
            self._zoned, self._mark["utc"] = {}, False
        return super().resume(position)

    def unknown_field(self) -> str | None:
        return self._picker.unknown_field()

    def _open(self, **options: Any) -> Any:
        import pyarrow.parquet

        return pyarrow.parquet.ParquetFile(
            self._file, buffer_size=self._block_bytes, pre_buffer=False, **options
        )

    def _batches(self) -> Iterator[FileBatch]:
        start, metadata = 0, self._parquet.metadata
        for index in range(metadata.num_row_groups):
            rows = metadata.row_group(index).num_rows
            if rows and start + rows > self._row:
                yield from self._read_group(index, start)
                if self._row != start + rows:
                    raise InputError("it is damaged: a row group has not the rows that it claims")
            start += rows

    def _read_group(self, index: int, start: int) -> Iterator[FileBatch]:
        try:
            size, packed = self._plan(index)
        except LookupError:
            raise InputError("it is damaged: a page cannot be read") from None
        file, wanted = self._parquet, self._picker.wanted
        if packed:
            file = self._open(metadata=file.metadata, read_dictionary=packed, **_INT96)
        batches = file.iter_batches(size, [index], wanted, use_threads=False)
        for batch in (part for whole in batches for part in self._pieces(whole)):
            rows = batch.slice(min(max(self._row - start, 0), batch.num_rows))
            start += batch.num_rows
            for name in self._zoned.keys() & set(wanted):
                place = rows.schema.get_field_index(name)
                rows = rows.set_column(place, name, rows.column(name).cast(self._zoned[name]))
            if rows.num_rows:
                progress = (start, self._parquet.metadata.num_rows)
                yield self._batch(self._picker.pick(rows), rows.num_rows, progress)

    def _pieces(self, batch: pa.RecordBatch) -> Iterable[pa.RecordBatch]:
        is_flat = not any(map(pa.types.is_nested, batch.schema.types))
        is_small = is_flat and batch.nbytes <= 8 * self._block_bytes
        return [batch] if is_small else in_pieces(batch, self._block_bytes)

    def _plan(self, index: int) -> tuple[int, list[int]]:
        """The rows to decode at a time, and the columns to leave as dictionaries meanwhile.

        A value may be stored once, and stand in every row, or many times in one row's list.
        """
        packed, usual, worst = [], 0.0, 0.0
        rows = self._parquet.metadata.row_group(index).num_rows
        for number, pages in self._pages(index).items():
            most, prefix, entry = (
                pages.longest_list(),
                pages.longest_prefix(),
                pages.longest_entry(),
            )
            is_long = entry > _LONG_BYTES or most * entry > MAX_RECORD_BYTES
            # Arrow cannot make a dictionary of values that share prefixes.
            if most > 1 and is_long and not pages.by_prefix:
                packed.append(number)
                entry = 0
            repeated = max(prefix, entry, self._parquet.schema.column(number).length or 0, 8)
            usual += max(pages.size, pages.values * repeated) / rows
            worst += most * (repeated + _LISTED_BYTES) + min(most * pages.value_bytes, pages.size)
        # The longest rows may all come together, but seldom do, so they get more room.
        size = min(rows_at_a_time(usual, self._block_bytes), rows_at_a_time(worst, 8 * BLOCK_BYTES))
        return size, packed

    def _pages(self, index: int) -> dict[int, Pages]:
        """By column, for those that are wanted."""
        starts = tuple(f"{name}." for name in self._picker.wanted)
        numbers = [n for n, path in enumerate(self._leaves) if f"{path}.".startswith(starts)]
        # Damaged metadata raises in a read, even of no rows. In `group.column` it would abort.
        if numbers:
            next(self._parquet.reader.iter_batches(0, [index], numbers, use_threads=False), None)
        group, schema = self._parquet.metadata.row_group(index), self._parquet.schema
        found = {n: Pages(self._file, group.column(n), schema.column(n)) for n in numbers}
        stored = min(sum(pages.largest.stored for pages in found.values()), self._size)
        held = sum(pages.largest.held for pages in found.values())
        if held > max(_MAX_PAGES_BYTES, _MAX_RATIO * stored):
            raise InputError(
                f"its pages unpack past the limit of {_MAX_PAGES_BYTES >> 20} MiB"
                f" and {_MAX_RATIO} times their size. Write it in smaller pages"
            )
        return found


def _in_utc(kind: pa.DataType, unchanged: pa.DataType) -> pa.DataType:
    """INT96 times are the ones whose unit was changed. Spark labels them as UTC."""
    if kind == unchanged:
        return kind
    if pa.types.is_timestamp(kind):
        return pa.timestamp(kind.unit, "UTC")
    if pa.types.is_struct(kind):
        pairs = zip(kind, unchanged, strict=True)
        return pa.struct([one.with_type(_in_utc(one.type, other.type)) for one, other in pairs])
    if pa.types.is_list(kind):
        return pa.list_(_in_utc(kind.value_type, unchanged.value_type))
    if pa.types.is_map(kind):
        return pa.map_(kind.key_type, _in_utc(kind.item_type, unchanged.item_type))
    return kind
