"""Looks into a Parquet column's pages for how much Arrow will make of them.

A few bytes can stand for a list of any length, or for a long value many times over. Arrow has no
limit on what it decodes, and the file's footer gives only sums.
"""

import re
from collections.abc import Iterator
from functools import cache
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa

# These numbers are from parquet.thrift, and from Thrift's compact protocol.
_DATA, _DICTIONARY, _DATA_V2 = 0, 2, 3
_RLE, _BY_LENGTH, _BY_PREFIX = 3, 6, 7
_I16, _I32, _I64, _BINARY, _STRUCT = 4, 5, 6, 8, 12
_FIXED_BYTES = {1: 0, 2: 0, 3: 1, 7: 8}
_CODECS = {"LZ4": "lz4_raw"} | {
    n: n.lower() for n in ("SNAPPY", "GZIP", "BROTLI", "ZSTD", "LZ4_RAW")
}
_MOST_HEADER_BYTES = 16 << 20
_AT_ONCE = 1 << 12


class PageHeader(NamedTuple):
    kind: int
    start: int
    stored: int
    size: int
    #: 0 for a dictionary.
    values: int
    encoding: int
    header: dict[int, Any]

    @property
    def held(self) -> int:
        """Its bytes while it is read. Lengths that are stored as deltas are decoded all at once."""
        return self.size + 8 * self.values * (self.encoding in (_BY_LENGTH, _BY_PREFIX))


class Pages:
    """Those of one column in one row group. Damage raises a `LookupError` or a `ValueError`."""

    def __init__(self, file: IO[bytes], column: Any, leaf: Any) -> None:
        self._file, self._column, self._leaf = file, column, leaf
        self.largest = PageHeader(_DATA, 0, 0, 0, 0, 0, {})
        #: A value's mean bytes, in the page where that is most.
        self.value_bytes = 0.0
        self.values = self.size = 0
        self.by_prefix = self._by_length = False
        self._dictionaries: list[PageHeader] = []
        for page in self:
            self.largest = max(self.largest, page, key=lambda each: each.held)
            self.value_bytes = max(self.value_bytes, page.values and page.size / page.values)
            self.values, self.size = self.values + page.values, self.size + page.size
            self._dictionaries += [page] * (page.kind == _DICTIONARY)
            self.by_prefix |= page.encoding == _BY_PREFIX
            self._by_length |= page.encoding == _BY_LENGTH

    def __iter__(self) -> Iterator[PageHeader]:
        column, left = self._column, self._column.num_values
        at = min(column.data_page_offset, column.dictionary_page_offset or column.data_page_offset)
        end = at + column.total_compressed_size
        while left > 0 and at < end:
            top, at = self._header(at)
            own = top.get({_DATA: 5, _DATA_V2: 8}.get(top[1], 0), {1: 0, 2: 0})
            page = PageHeader(
                top[1], at, top[3], top[2], own[1], own[4 if top[1] == _DATA_V2 else 2], own
            )
            if min(page.stored, page.size, page.values) < 0:
                raise ValueError("a page has a negative size")
            yield page
            at, left = at + page.stored, left - page.values

    def longest_list(self) -> int:
        """The most values in one row. Each but the first has a repetition level above 0."""
        width, longest, run = self._leaf.max_repetition_level.bit_length(), 0, 0
        for page in (page for page in self if page.values) if width else ():
            if (parts := self._unpack(page)) is None:
                longest = max(longest, page.values)
                continue
            for first, inner, last in _runs(parts[0], width, page.values):
                longest = max(longest, run + first, inner, last or 0)
                run = run + first if last is None else last
        return longest + 1

    def longest_prefix(self) -> int:
        """The most bytes that a value takes over from the one before it."""
        longest = 0
        for page in self if self.by_prefix or self._by_length else ():
            if page.encoding not in (_BY_LENGTH, _BY_PREFIX):
                continue
            if (parts := self._unpack(page)) is None:
                longest = max(longest, page.size * (page.encoding == _BY_PREFIX))
                continue
            at = 0
            if page.encoding == _BY_PREFIX:
                largest, at = _largest_of_deltas(parts[1], page.values)
                longest = max(longest, min(largest, page.size))
            _start_of_deltas(parts[1], at, page.values)
        return longest

    def longest_entry(self) -> int:
        """At least the bytes of any text in the dictionary."""
        longest = 0
        for page in self._dictionaries if self._leaf.physical_type == "BYTE_ARRAY" else ():
            if (parts := self._unpack(page)) is None:
                return page.size
            data, at = parts[1], 0
            while (at := _past_entries(data, at, longest)) < len(data):
                size = int.from_bytes(data[at : at + 4], "little")
                longest, at = max(longest, min(size, len(data)) | 15), at + 4 + size
        return longest

    def _header(self, at: int) -> tuple[dict[int, Any], int]:
        size = 256
        while True:
            self._file.seek(at)
            try:
                fields, used = _struct(memoryview(self._file.read(size)), 0)
                return fields, at + used
            except IndexError:
                if (size := 16 * size) > _MOST_HEADER_BYTES:
                    raise

    def _unpack(self, page: PageHeader) -> tuple[memoryview, memoryview] | None:
        """Its repetition levels and its values. None if they are stored in an obsolete way."""
        codec, levels = self._column.compression, page.header
        if codec not in (*_CODECS, "UNCOMPRESSED"):
            return None
        self._file.seek(page.start)
        data = memoryview(self._file.read(page.stored))
        plain = levels[5] + levels[6] if page.kind == _DATA_V2 else 0
        repeats, data = data[: levels.get(6, 0)], data[plain:]
        if codec in _CODECS and levels.get(7, True) and page.size > plain:
            data = memoryview(pa.decompress(data, page.size - plain, _CODECS[codec])).cast("B")
        leaf = self._leaf
        for field, used in ((4, leaf.max_repetition_level), (3, leaf.max_definition_level)):
            if page.kind == _DATA and used:
                if levels[field] != _RLE:
                    return None
                end = 4 + int.from_bytes(data[:4], "little")
                repeats, data = data[4:end] if field == 4 else repeats, data[end:]
        return repeats, data


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    number = 0
    for shift in range(0, 70, 7):
        number, at = number | (data[at] & 127) << shift, at + 1
        if data[at - 1] < 128:
            return number, at
    raise ValueError("a number in a page is too long")


def _signed(data: memoryview, at: int) -> tuple[int, int]:
    number, at = _varint(data, at)
    return number >> 1 ^ -(number & 1), at


def _struct(data: memoryview, at: int, depth: int = 0) -> tuple[dict[int, Any], int]:
    """A Thrift struct's flags, 32-bit numbers and structs, by field, and where it ends."""
    fields: dict[int, Any] = {}
    field = 0
    while mark := data[at]:
        field, at = (field + (mark >> 4), at + 1) if mark >> 4 else _signed(data, at + 1)
        kind = mark & 15
        if kind == _I32:
            fields[field], at = _signed(data, at)
        elif kind == _STRUCT and depth < 4:
            fields[field], at = _struct(data, at, depth + 1)
        elif kind in (_I16, _I64, _BINARY):
            size, at = _varint(data, at)
            at += size * (kind == _BINARY)
        elif size := _FIXED_BYTES[kind]:
            at += size
        else:
            fields[field] = kind == 1
    return fields, at + 1


def _past_entries(data: memoryview, at: int, longest: int) -> int:
    """Passes over short texts, each after its length, several times as quickly as a loop would."""
    found = _entries(min(longest, 127)).match(data, at)
    return found.end() if found else at


@cache
def _entries(longest: int) -> re.Pattern[bytes]:
    each = (rb"\x%02x\0\0\0.{%d}" % (size, size) for size in range(longest + 1))
    return re.compile(b"(?s:%s)*+" % b"|".join(each))


def _runs(data: memoryview, width: int, left: int) -> Iterator[tuple[int, int, int | None]]:
    """For each stretch of levels, how many come before its first 0, between two, and after."""
    at = 0
    while left > 0:
        mark, at = _varint(data, at)
        count = min(mark >> 1 << 3 * (mark & 1), left)
        if mark & 1:
            for done in range(0, count, _AT_ONCE):
                size, start = min(count - done, _AT_ONCE), at + done // 8 * width
                bits = above = int.from_bytes(
                    data[start : start + (size * width + 7) // 8], "little"
                )
                for shift in range(1, width):
                    above |= bits >> shift
                runs = [*map(len, f"{above:0{size * width}b}"[::-width][:size].split("0"))]
                yield runs[0], max(runs), runs[-1] if len(runs) > 1 else None
            at += (mark >> 1) * width
        else:
            if count:
                yield (count, 0, None) if any(data[at : at + (width + 7) // 8]) else (0, 0, 0)
            at += (width + 7) // 8
        left -= count


def _start_of_deltas(data: memoryview, at: int, most: int) -> tuple[int, int, int, int, int]:
    """A block's values and parts, the values in all, the first one, and where the blocks start."""
    block, at = _varint(data, at)
    parts, at = _varint(data, at)
    count, at = _varint(data, at)
    if count > most or not 0 < 8 * parts <= block <= 1 << 16:
        raise ValueError("a page has not the values that it claims")
    return block, parts, count, *_signed(data, at)


def _largest_of_deltas(data: memoryview, most: int) -> tuple[int, int]:
    """The largest of the numbers that are stored as DELTA_BINARY_PACKED, and where they end."""
    block, parts, count, last, at = _start_of_deltas(data, 0, most)
    largest, left, size = last, count - 1, block // parts
    words = np.ndarray(len(data) + 1, "<i8", bytes(data) + bytes(8), strides=(1,))
    while left > 0:
        found: list[tuple[int, int, int]] = []
        while len(found) * size < min(left, 4 * _AT_ONCE):
            least, at = _signed(data, at)
            widths, at = data[at : at + parts], at + parts
            for width in widths[: -(-left // size) - len(found)]:
                found.append((8 * at, width, least))
                at += width * size // 8
        starts, bits, leasts = np.array(found).T[:, :, None]
        places = starts + bits * np.arange(size)
        deltas = (words[places >> 3] >> (places & 7) & (1 << bits) - 1) + leasts
        values = (last + deltas.ravel()[:left].cumsum()).astype(np.int32)
        largest, last, left = max(largest, int(values.max())), int(values[-1]), left - len(values)
    return largest, at
