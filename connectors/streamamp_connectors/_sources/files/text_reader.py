"""Reads one text file into batches, each with the position just after it."""

import re
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace
from functools import partial
from itertools import chain
from typing import Any

import pyarrow as pa

from streamamp_connectors._records.batch import PROBLEMS_KEPT, WHOLE_RECORD, Position
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._sources.files import detect, encoding
from streamamp_connectors._sources.files.blocks import (
    Block,
    Cursor,
    Kind,
    Splitter,
    count_lines,
    first_lines,
)
from streamamp_connectors._sources.files.content import Content
from streamamp_connectors._sources.files.formats.json_cells import JsonCells
from streamamp_connectors._sources.files.formats.json_stream import as_lines
from streamamp_connectors._sources.files.formats.lines import text_column
from streamamp_connectors._sources.files.model import (
    BLOCK_BYTES,
    TOO_LONG,
    FileBatch,
    Layout,
    Notice,
    Parsed,
    Parser,
    PlacedError,
    Request,
    Sample,
)
from streamamp_connectors._sources.files.raw import TruncatedError

# How long a live source may keep its first lines waiting for more, to be judged with them.
_SAMPLE_SECONDS = 0.2
# How long, if those lines lack the fields: they may be titles, with the header still to come.
_HEADER_SECONDS = 2.0
_MOST_COMMENTS = 50_000
_ALL_COMMENTS = (
    f"it starts with more comment lines than the limit of {_MOST_COMMENTS:,}."
    " Pass over them with --skip-lines N"
)
_MOST_BLANK_BYTES = 4 << 20
_ALL_BLANK = f"it starts with more white space than the limit of {_MOST_BLANK_BYTES >> 20} MiB"
_TOP = re.compile(rb"(?:\s++|#[^\r\n]*+)*+")
_UNITS = {"json": "record", "xlsx": "row"}
_WINDOWS_NOTICE = (
    "encoding-guessed",
    "the text is not UTF-8, so it is read as Windows-1252. Name another with --encoding",
)


class TextReader:
    def __init__(self, content: Content, request: Request, notices: Sequence[Notice] = ()) -> None:
        self._content = content
        self._name = content.name
        self._request = request
        self._fields = request.fields
        self._settings = request.settings
        self._cursor = Cursor()
        self._encoding = content.encoding
        self._parser: Parser | None = None
        self._notices: list[Notice] = list(notices)
        #: Whole lines of a record that has not ended yet.
        self._held = b""
        self.layout: Layout | None = None
        #: The layout of the file that this one took over from, in case it repeats no header.
        self.inherited: Layout | None = None

    def resume(self, position: Position) -> bool:
        """Continue from a position. False if it was taken in another file."""
        if "offset" not in position:
            return False
        layout = Layout(**position["layout"]) if position["layout"] else None
        if layout and layout.format == "json":
            self._content.reshape(partial(as_lines, inside=layout.inside))
        cursor = Cursor.resume(self._content, position)
        if cursor is None:
            return False
        self._cursor = cursor
        self._encoding = position["encoding"] or self._encoding
        if layout:
            self._adopt(layout)
        return True

    def batches(self) -> Iterator[FileBatch]:
        prose = self._settings.prose and len(self._fields) == 1
        if self.layout is None and (found := detect.detect_json(self._content, self._request)):
            self._content.reshape(partial(as_lines, inside=found[0].inside))
            self._adopt(found[0])
            self._notices += found[1]
        size, last = self._settings.block_bytes, self._cursor.tail[-1:]
        splitter = Splitter(self._content, size=size, prose=prose, after=last)
        blocks = iter(splitter)
        try:
            if self.layout is None:
                blocks = chain(_released(self._sample(blocks)), blocks)
            for block in blocks:
                if block.kind is Kind.DROPPED:
                    yield from self._drop(block)
                elif block.kind is not Kind.PAUSE:
                    yield from self._read(block.data, final=block.kind is Kind.END)
        except TruncatedError as error:
            if self._held or splitter.holding:
                error.unfinished = self._place(self._cursor.line)
            raise
        if self._parser:
            self._notices += self._parser.last_notices(self._cursor.tail)
        yield self._batch(Parsed({}, 0), 0)

    def unknown_field(self) -> str | None:
        return (
            (self._parser.unknown_field() or self._cells.unknown_field()) if self._parser else None
        )

    def _sample(self, blocks: Iterator[Block]) -> list[Block]:
        """Settle the layout from the first blocks, and give them back."""
        taken: list[Block] = []
        sample, since = b"", 0.0
        for block in blocks:
            ended = block.kind in (Kind.END, Kind.DROPPED)
            if block.kind is not Kind.PAUSE:
                taken.append(block)
            if block.kind is Kind.DROPPED and not sample.strip():
                raise InputError(f"in its first line, {TOO_LONG}")
            if block.kind is not Kind.DROPPED:
                sample += self._pass_over_top(block, taken)
            if not sample.strip(encoding.BLANK):
                if len(sample) > _MOST_BLANK_BYTES:
                    raise InputError(_ALL_BLANK)
                continue
            since = since or time.monotonic()
            waited, lines = time.monotonic() - since, count_lines(sample)
            below = lines - count_lines(_top_of(sample))
            ended = ended or below >= detect.SAMPLE_LINES or len(sample) > 1 << 19
            if not ended and waited < _SAMPLE_SECONDS and block.kind is not Kind.PAUSE:
                continue
            try:
                self._detect(sample)
            except InputError:
                if ended or (waited > _HEADER_SECONDS and lines > 1):
                    raise
            else:
                break
        return taken

    def _pass_over_top(self, block: Block, taken: list[Block]) -> bytes:
        """What is left of a block once --skip-lines has had its share, which is not kept."""
        unwanted = (self._settings.skip_lines or 0) - self._cursor.line
        if unwanted <= 0 or not block.data:
            return block.data
        top = first_lines(block.data, unwanted)
        self._cursor.advance(top)
        taken[-1] = block._replace(data=block.data[len(top) :])
        return taken[-1].data

    def _detect(self, sample: bytes) -> None:
        above = _top_of(sample)
        if above.count(b"\n#") > _MOST_COMMENTS and self._request.named:
            raise InputError(_ALL_COMMENTS)
        wanted = count_lines(above) + detect.SAMPLE_LINES
        lines = sample.splitlines(keepends=True)[:wanted]
        # Each way to split the sample would hold a long line once more.
        lines[1:] = [line if len(line) < BLOCK_BYTES else b"\n" for line in lines[1:]]
        text, _ = encoding.to_utf8(b"".join(lines), self._encoding)
        try:
            layout, notices = detect.detect(Sample(**vars(self._request), data=text))
        except InputError as error:
            if self.inherited is None:
                others = [
                    f". Also, {text}" for code, text in self._notices if code == "first-sheet"
                ]
                raise InputError("".join([str(error), *others])) from None
            layout, notices = replace(self.inherited, skip=0), []
        self._adopt(replace(layout, skip=layout.skip + self._cursor.line))
        self._notices += notices

    def _adopt(self, layout: Layout) -> None:
        if self.layout is None:
            self._cells = JsonCells(self._fields, () if "json" in layout.format else layout.names)
        self._parser = detect.parser_for(layout, self._cells.holders)
        if self._request.discovery:
            self._parser.discover(self._request.discovery)
        self.layout = layout
        self._stored_layout = asdict(layout)
        if layout.format in ("jsonl", "json"):  # whose standard allows no other encoding
            self._encoding = encoding.UTF8
            # Only the wanted fields outlive a block, so it can be larger.
            self._content.raw.block_bytes = min(2 * self._settings.block_bytes, BLOCK_BYTES)

    def _read(self, data: bytes, final: bool) -> Iterator[FileBatch]:
        data, self._held = self._held + data, b""
        if self.layout is None or self._parser is None:  # there was nothing but white space
            return
        if self._cursor.tail.endswith(b"\r") and data.startswith(b"\n"):
            self._cursor.advance(b"\n")
            data = data[1:]
        if self._cursor.line < self.layout.skip:
            top = first_lines(data, self.layout.skip - self._cursor.line)
            self._decode(top)
            self._cursor.advance(top)
            data = data[len(top) :]
        if not data:
            return
        parsed, failure = self._parser.parse(self._decode(data), final), None
        if parsed.problems and self._settings.strict:
            index, cause = parsed.problems[0]
            failure = f"{self._place(self._cursor.line + index)}: {cause}"
            data = first_lines(data, index)
            parsed = self._parser.parse(self._decode(data), True) if data else Parsed({}, 0)
        elif parsed.unfinished is not None:
            whole = first_lines(data, parsed.unfinished)
            data, self._held = whole, data[len(whole) :]
        first_line = self._cursor.line
        # A piece of a long line of prose is parsed as a line, but has no end.
        ended = not final and data.endswith((b"\n", b"\r"))
        self._cursor.advance(data, parsed.lines if ended else None)
        if self.layout.numbered:
            parsed.columns[WHOLE_RECORD] = _row_numbers(parsed, first_line + 1 - self.layout.skip)
        if parsed.layout:
            self._adopt(parsed.layout)
        yield self._batch(parsed, first_line)
        if failure:
            raise PlacedError(failure)

    def _decode(self, data: bytes) -> bytes:
        known = self._encoding
        text, self._encoding = encoding.to_utf8(data, known)
        if self._encoding == encoding.WINDOWS != known:
            self._notices.append(_WINDOWS_NOTICE)
        return text if text.endswith((b"\n", b"\r")) else text + b"\n"

    def _drop(self, block: Block) -> Iterator[FileBatch]:
        if self._held:
            yield from self._read(b"", final=True)
        line = self._cursor.line
        self._cursor.advance(block.data)
        if block.cause and self._settings.strict:
            raise PlacedError(f"{self._place(line)}: {block.cause}")
        if block.cause:
            yield self._batch(Parsed({}, 0, [(0, block.cause)]), line)

    def _batch(self, parsed: Parsed, first_line: int) -> FileBatch:
        def place(index: int) -> str:
            return self._place(first_line + index)

        notices, self._notices = [*self._notices, *parsed.notices], []
        raw = self._content.raw
        found = parsed.columns if self._request.discovery else {}
        return FileBatch(
            columns=found | self._cells.pick(parsed.columns) if parsed.rows else {},
            rows=parsed.rows,
            malformed=len(parsed.problems),
            problems=[f"{place(n)}: {cause}" for n, cause in parsed.problems[:PROBLEMS_KEPT]],
            position=self._position() if raw.seekable else None,
            place=lambda row: place(parsed.line_of(row)),
            notices=notices,
            done=self._cursor.offset if self._content.direct else raw.done(),
            total=raw.size(),
        )

    def _place(self, line: int) -> str:
        unit = _UNITS.get(self.layout.format if self.layout else "", "line")
        return f"{self._name}, {unit} {line + 1}"

    def _position(self) -> dict[str, Any]:
        return {
            **self._cursor.position(),
            "encoding": self._encoding,
            "layout": self._stored_layout if self.layout else None,
        }


def _top_of(sample: bytes) -> bytes:
    """The comments and blank lines at its start."""
    top = _TOP.match(sample)
    return top[0] if top else b""


def _released(blocks: list[Block]) -> Iterator[Block]:
    while blocks:
        yield blocks.pop(0)


def _row_numbers(parsed: Parsed, first: int) -> pa.Array:
    """The items of a bare list of counts. A blank line has none."""
    counts = next(iter(parsed.columns.values())).to_pylist()
    return text_column([count and str(first + parsed.line_of(n)) for n, count in enumerate(counts)])
