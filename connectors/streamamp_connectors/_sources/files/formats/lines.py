"""One item a line, and what the formats of one record a line share."""

import re
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
import pyarrow as pa

from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import text_array
from streamamp_connectors._records.batch import WHOLE_RECORD
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.fields import fold, no_such_field
from streamamp_connectors._sources.files.encoding import is_utf8
from streamamp_connectors._sources.files.model import (
    NOT_TEXT,
    Detected,
    Layout,
    Parsed,
    Parser,
    Problem,
    Sample,
)

#: Unlike a hashtag or a colour, a comment has a space after its mark.
COMMENT = re.compile(rb"#+(?:[ \r\n]|$)")
COLOUR = re.compile(r"\x1b\[[\d;]*m")


class LineParser(Parser):
    @classmethod
    def detect(cls, sample: Sample) -> Detected:
        settings, notices = sample.settings, []
        if sample.named:
            raise InputError("--format lines has no fields: each line is one item")
        remarks = sum(bool(COMMENT.match(line)) for line in sample.lines)
        if remarks and settings.comments is None and not (settings.prose or settings.format):
            message = "lines that look like comments are counted. Skip them with --comments"
            notices = [("comment-lines", f"{message}, or confirm with --no-comments")]
        comments = "all" if settings.comments else "none"
        return Layout("lines", skip=int(bool(settings.header)), comments=comments), notices

    def parse(self, data: bytes, final: bool) -> Parsed:
        skipping = self.layout.comments == "all" and has_hash_line(data)
        if is_utf8(data) and not skipping:
            column = _column(data)
            return Parsed({WHOLE_RECORD: column}, len(column), lines=len(column))
        kept, lines, problems = text_lines(data, keep_blank=True)
        if skipping:
            kept = [index for index, line in zip(kept, lines, strict=True) if line[:1] != b"#"]
            lines = [line for line in lines if line[:1] != b"#"]
        column = _column(b"\n".join([*lines, b""]))
        return Parsed({WHOLE_RECORD: column}, len(column), problems, kept.__getitem__)


class LineByLineParser(Parser):
    """A format in which each line is a record, and is split by Python."""

    #: Its fields, or None if each record names its own.
    FIELDS: ClassVar[Sequence[str] | None] = None

    def __init__(self, fields: Sequence[str], layout: Layout) -> None:
        super().__init__(fields, layout)
        for name in fields:
            if self.FIELDS and name != WHOLE_RECORD and fold(name) not in self.FIELDS:
                raise InputError(no_such_field(name, self.FIELDS))

    @abstractmethod
    def split(self, line: str) -> Any:
        """The record, or a `str` that says why the line is not one."""

    def values(self, records: Sequence[Any], name: str) -> Sequence[str | None]:
        folded = fold(name)
        return [record.get(folded) for record in records]

    def parse(self, data: bytes, final: bool) -> Parsed:
        indexes, lines, problems = text_lines(data)
        kept, texts, records = [], [], []
        for index, line in zip(indexes, lines, strict=True):
            text = line.decode()
            if "\x1b" in text:
                text = COLOUR.sub("", text)
            if text[:1] == "#" and self.layout.comments == "all":
                continue
            if isinstance(record := self.split(text), str):
                problems.append((index, record))
            else:
                kept.append(index)
                texts.append(line.decode() if WHOLE_RECORD in self.fields else "")
                records.append(record)
        found = self.discovery.learn(records) if self.discovery and not self.FIELDS else []
        columns = {
            name: text_column(texts if name == WHOLE_RECORD else self.values(records, name))
            for name in dict.fromkeys([*self.fields, *found])
        }
        return Parsed(columns, len(kept), sorted(problems), kept.__getitem__)


def text_column(values: Sequence[str | None]) -> pa.Array:
    return text_array([value or None for value in values]).cast(pa.string())


def has_hash_line(data: bytes) -> bool:
    return b"#" in data and (data.startswith(b"#") or b"\n#" in data or b"\r#" in data)


def text_lines(
    data: bytes, keep_blank: bool = False
) -> tuple[Sequence[int], list[bytes], list[Problem]]:
    """The indexes of the lines that are valid text, those lines, and the faults of the others."""
    lines = data.splitlines()
    if is_utf8(data):
        if keep_blank or all(map(bytes.strip, lines)):
            return range(len(lines)), lines, []
        bad = set()
    else:
        bad = {index for index, line in enumerate(lines) if not is_utf8(line)}
    kept = [n for n, line in enumerate(lines) if n not in bad and (keep_blank or line.strip())]
    return kept, [lines[index] for index in kept], [(index, NOT_TEXT) for index in sorted(bad)]


def _column(data: bytes) -> pa.Array:
    """The lines as Arrow strings, null where blank, with no Python object made for any of them."""
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero(codes == 10)
    offsets = np.zeros(len(ends) + 1, np.int32)
    np.add(ends, 1, out=offsets[1:], casting="unsafe")
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    lines = pc.binary_slice(pa.Array.from_buffers(pa.binary(), len(ends), buffers), 0, -1)
    valid = None
    filled = codes.take(offsets[:-1]) > 32
    if not filled.all():
        # Only a line that starts with white space can be blank.
        doubtful = np.flatnonzero(~filled)
        printing = np.maximum.reduceat(codes, offsets[:-1])[doubtful] > 32
        filled[doubtful] = printing
        valid = pa.py_buffer(np.packbits(filled, bitorder="little"))
    return pa.Array.from_buffers(pa.string(), len(ends), [valid, *lines.buffers()[1:]])
