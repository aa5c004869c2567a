"""Reads the rows of a table whose layout is known: by Arrow if they are flawless, else singly."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from operator import sub

import numpy as np
import pyarrow as pa
import pyarrow.csv

from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.batch import WHOLE_RECORD
from streamamp_connectors._records.fields import find_column, fold, lone_column
from streamamp_connectors._sources.files.encoding import is_utf8
from streamamp_connectors._sources.files.formats.csv_layout import csv_layout
from streamamp_connectors._sources.files.formats.csv_records import (
    columns_of,
    declared_names,
    decoded_lines,
    fits,
    is_comment,
    records,
)
from streamamp_connectors._sources.files.formats.lines import has_hash_line, text_column
from streamamp_connectors._sources.files.model import (
    NOT_TEXT,
    Detected,
    Layout,
    Notice,
    Parsed,
    Parser,
    Problem,
    Sample,
)

_TOTALS = ("total", "totals", "total:", "grand total", "sum")
#: This many short rows within so many lines are a habit, wherever in the file it begins.
_HABIT_ROWS, _HABIT_LINES = 30, 300
_NOTICES = {
    "repeated-header": "the header is repeated, and is not counted",
    "changed-header": "a later header has other columns or another order, and is followed",
    "header-doubted": "a row that may be a header in another order is counted as data. If it is"
    " one, give the parts of the file one by one",
    "comment-lines": "lines that look like comments are skipped. --no-comments counts them",
    "hash-rows": "rows that start with # are counted. If they are comments, give --comments",
    "backslash-quotes": "a backslash before a quote is read as an escape",
    "short-rows": "some rows leave out their last cells, which count as missing",
}


class CsvParser(Parser):
    def __init__(self, fields: Sequence[str], layout: Layout) -> None:
        super().__init__(fields, layout)
        self._names = list(layout.names)
        #: Each field's place in the first header.
        self._columns = {
            name: lone_column(fields, self._names)
            if name == WHOLE_RECORD
            else find_column(name, self._names)
            for name in fields
            if not (layout.numbered and name == WHOLE_RECORD)
        }
        # Joined files repeat their header. With one column, a value may just equal its name.
        repeats = layout.header and len(self._names) > 1
        names = {*self._names, *layout.order} - {""} if repeats else set()
        forms = (str, str.strip, str.lower, str.upper, str.title)
        self._spellings = {form(name) for name in names for form in forms}
        self._spelled = text_column(list(self._spellings))
        self._well_quoted = _well_quoted(layout)

    @classmethod
    def detect(cls, sample: Sample) -> Detected:
        return csv_layout(sample)

    def parse(self, data: bytes, final: bool) -> Parsed:
        clean = is_utf8(data)
        table = self._read_whole(data) if clean and not self.layout.padded else None
        if table is None:
            return self._read_singly(data, final, clean)
        columns = {
            name: pa.nulls(len(table), pa.string()) if n is None else table[str(n)].combine_chunks()
            for name, n in self._places(self.layout).items()
        }
        singly = cache(lambda: self._read_singly(data, final, clean))
        return Parsed(columns, table.num_rows, line_of=lambda row: singly().line_of(row))

    def last_notices(self, tail: bytes) -> list[Notice]:
        last = b"".join(tail.rstrip().splitlines()[-1:]).decode(errors="replace")
        label = last.strip(self.layout.delimiter).split(self.layout.delimiter)[0].strip('" ')
        if len(self._names) > 1 and fold(label) in _TOTALS:
            return [("total-row", f"the last row, {label!r}, was counted like any other")]
        return []

    def _places(self, layout: Layout) -> dict[str, int | None]:
        """Each field's place under the latest header, which may lack it."""
        if not layout.order:
            return dict(self._columns)
        places = {fold(name): n for n, name in reversed(list(enumerate(layout.order)))}
        return {field: places.get(fold(self._names[n])) for field, n in self._columns.items()}

    def _witness(self, layout: Layout) -> int:
        """The column in which a header is looked for."""
        named = [n for n, name in enumerate(columns_of(layout)) if name]
        return next((n for n in self._places(layout).values() if n in named), min(named, default=0))

    def _read_whole(self, data: bytes) -> pa.Table | None:
        layout, width = self.layout, len(columns_of(self.layout))
        # Arrow takes a stray quote for text, or lets it swallow the rows that follow.
        if layout.quote and layout.quote.encode() in data and not _matches(data, self._well_quoted):
            return None
        if layout.comments != "none" and has_hash_line(data):
            return None
        if width == 1 and _matches(data, r"(?:^|[\r\n])[ \t]+[\r\n]"):
            return None
        witness = str(self._witness(layout))
        wanted = sorted(
            {witness, *(str(n) for n in self._places(layout).values() if n is not None)}
        )
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(
                    column_names=[str(index) for index in range(width)],
                    block_size=len(data) + 1,
                    use_threads=False,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=layout.delimiter,
                    quote_char=layout.quote or False,
                    newlines_in_values=True,
                    ignore_empty_lines=width > 1,
                ),
                pyarrow.csv.ConvertOptions(
                    include_columns=wanted,
                    column_types=dict.fromkeys(wanted, pa.string()),
                    null_values=["", *layout.absent],
                    strings_can_be_null=True,
                    check_utf8=False,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if self._spellings and pc.any(pc.is_in(table[witness], self._spelled)).as_py():
            return None
        return table

    def _read_singly(self, data: bytes, final: bool, clean: bool, fewest: int = 0) -> Parsed:
        layout = replace(self.layout, fewest=fewest) if fewest else self.layout
        lines = decoded_lines(data)
        places, witness = list(self._places(layout).values()), self._witness(layout)
        width = len(columns_of(layout))
        rows: list[list[str]] = []
        starts: list[int] = []
        short: list[int] = []
        problems: list[Problem] = []
        codes: set[str] = set()
        unfinished = None
        for start, _, cells, cause, escaped in records(lines, layout, final):
            if cells is None and cause is None:
                unfinished = start
            elif cells == [] and len(self._names) > 1:
                continue
            elif order := self._header_in(lines[start], cells, witness, width, codes):
                same = list(map(fold, order)) == list(map(fold, columns_of(layout)))
                codes |= (
                    {"repeated-header" if same else "changed-header"} if layout.header else set()
                )
                layout = layout if same else replace(layout, order=order)
                places, witness = list(self._places(layout).values()), self._witness(layout)
                width = len(columns_of(layout))
            elif lines[start][0] == "#" and self._is_remark(lines[start], cells, layout, codes):
                continue
            elif cells is None or (cause := _fault(cells or [""], layout, clean)):
                problems.append((start, str(cause)))
                short += [start] * (1 < len(cells or ()) < width)
            else:
                if escaped or len(cells) < width > 1:
                    codes.add("backslash-quotes" if escaped else "short-rows")
                rows.append([cells[n] if n is not None and n < len(cells) else "" for n in places])
                starts.append(start)
        spans = map(sub, short[_HABIT_ROWS - 1 :], short)
        if not layout.fewest and layout.delimiter != " " and any(n < _HABIT_LINES for n in spans):
            return self._read_singly(data, final, clean, fewest=2)
        absent = {"", *layout.absent}
        columns = {
            name: text_column([None if row[n] in absent else row[n] for row in rows])
            for n, name in enumerate(self._columns)
        }
        untold = layout.wordy or layout.format == "xlsx"
        notices = [(code, _NOTICES[code]) for code in sorted(codes - {"short-rows" * untold})]
        changed = None if layout is self.layout else layout
        return Parsed(
            columns, len(rows), problems, starts.__getitem__, unfinished, notices, changed
        )

    def _header_in(
        self, line: str, cells: list[str] | None, witness: int, width: int, codes: set[str]
    ) -> list[str] | None:
        """The columns of the rows that follow, if this row is a header."""
        if self.layout.format == "w3c":
            return declared_names(line) if line[0] == "#" else None
        spellings = self._spellings
        if not cells or not spellings or (len(cells) == width and cells[witness] not in spellings):
            return None
        if cells[: len(self._names)] == self._names and not "".join(cells[len(self._names) :]):
            return self._names
        if self._names[0] == "" and cells == self._names[1:]:  # R's header
            return self._names
        shared = len(spellings.intersection(cells))
        if shared < 2 or 2 * shared <= min(len(cells), width):
            return None
        if self.layout.fixed_order and not 3 <= sum(map(_is_word, spellings & {*cells})) == len(
            cells
        ):
            codes.add("header-doubted")
            return None
        return [cell.encode(errors="replace").decode() for cell in cells]

    @staticmethod
    def _is_remark(line: str, cells: list[str] | None, layout: Layout, codes: set[str]) -> bool:
        if layout.comments != "evident":
            return layout.comments == "all"
        remark = is_comment(line, layout) or len(cells or ()) != len(columns_of(layout))
        codes.add("comment-lines" if remark else "hash-rows")
        return remark


def _is_word(name: str) -> bool:
    return len(name) > 1 and not name[0].isdigit()


def _fault(cells: Sequence[str], layout: Layout, clean: bool) -> str | None:
    if not clean and not is_utf8("".join(cells).encode(errors="surrogatepass")):
        return NOT_TEXT
    if fits(cells, layout):
        return None
    fields = "1 field" if len(cells) == 1 else f"{len(cells):,} fields"
    return f"{fields} where the table has {len(columns_of(layout)):,}"


def _well_quoted(layout: Layout) -> str:
    """A pattern for lines in which every quoted value closes on its own line, and ends there."""
    ends, q = rf"\x{ord(layout.delimiter):02x}\r\n", layout.quote
    return rf"^(?:(?:{q}(?:[^{q}\r\n]|{q}{q})*{q}|[^{q}{ends}][^{ends}]*)?[{ends}])*$"


def _matches(data: bytes, pattern: str) -> bool:
    """Search with Arrow's engine, which takes linear time and releases the GIL."""
    offsets = pa.py_buffer(np.array([0, len(data)], np.int32))
    text = pa.Array.from_buffers(pa.binary(), 1, [None, offsets, pa.py_buffer(data)])
    return bool(pc.match_substring_regex(text, pattern)[0].as_py())
