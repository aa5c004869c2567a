"""Finds the records in JSON that is not one record a line, from its first bytes."""

import codecs
import json
import re
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from streamamp_connectors._records.batch import WHOLE_RECORD
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.json_values import ABSENT, paths_in, values_at
from streamamp_connectors._sources.files.content import Content
from streamamp_connectors._sources.files.formats.json_stream import Scanner
from streamamp_connectors._sources.files.model import (
    ROW_ITEMS,
    Detected,
    Layout,
    Request,
    whole_record_needs_a_field,
)

#: How much is searched for the array of records.
HEAD_BYTES = 1 << 20
_FIRST_LOOK_BYTES = 1 << 16
_LIVE_SECONDS = 0.2
_LINE_SUFFIXES = (".jsonl", ".ndjson")
_MAX_WRAPPERS = 6
_NAMES_KEPT = 1000
_BETWEEN = re.compile(r"[\s,\x1e\ufeff]*")
# Such as [12] before a log's line.
_PREFIX = re.compile(rb"\[[\d. ]++\][ :]*+[^\s,\[]")
_DECODER = json.JSONDecoder(parse_int=str, parse_float=str)
_CLOSERS = {ord("["): b"]", ord("{"): b"}"}


class _Head(NamedTuple):
    documents: list[Any]
    #: How many of them are whole. The one after those was cut short, and closed again.
    whole: int
    #: Each is on a line of its own.
    in_lines: bool


def stream_layout(content: Content, request: Request) -> Detected | None:
    """None if the text is not JSON, or has one record a line."""
    since, looked = time.monotonic(), 0
    for data, paused, ended in content.ahead():
        size, data = len(data), data.removeprefix(codecs.BOM_UTF8).lstrip()
        if (data or size > HEAD_BYTES) and not data.startswith((b"[", b"{")):
            return None
        if _PREFIX.match(data):
            return None
        last = ended or len(data) >= HEAD_BYTES
        waited = paused or time.monotonic() - since > _LIVE_SECONDS
        grown = len(data) > 2 * looked and data.count(b"\n") > 2
        if not data or not (last or grown or (waited and len(data) > looked)):
            continue
        looked = len(data)
        for size in (_FIRST_LOOK_BYTES, HEAD_BYTES):
            head = _head(data[:size], request.suffix in _LINE_SUFFIXES)
            if head is None:
                return None
            settled, found = _choose(head, request, alone=ended and len(data) <= size)
            if settled:
                return found
        if last:
            return found
    return None


def within(name: str, inside: Sequence[str] | None) -> str:
    """A field's path in a record, if it was given from the top of the document."""
    start = ".".join([*(inside or ()), ""])
    return name[len(start) :] if name.lower().startswith(start.lower()) else name


def names_in(documents: Iterable[Any]) -> list[str]:
    paths = dict.fromkeys(path for document in documents for path in paths_in(document))
    return list(paths)[:_NAMES_KEPT]


def _choose(head: _Head, request: Request, alone: bool) -> tuple[bool, Detected | None]:
    """Whether more text could not change the choice, and the choice."""
    documents, named = head.documents, request.named
    in_lines = head.in_lines and head.whole > 0
    if isinstance(documents[0], list):
        elements = [value for doc in documents if isinstance(doc, list) for value in doc]
        nested = any(isinstance(value, list) for value in elements)
        by_place = any(name[:1].isdecimal() for name in named) and not nested
        plain = not any(isinstance(value, dict) for value in elements)
        if by_place and plain and len(documents) == 1 and WHOLE_RECORD in request.fields:
            return alone, (Layout("json", inside=[], numbered=True), [ROW_ITEMS])
        if by_place or (in_lines and len(documents) > 1 and (plain or not request.wants_fields)):
            return head.whole > 0, None if in_lines else _layout(None, documents, request)
        return bool(elements), _layout([], elements, request)
    on_top = _hold(documents, named)
    # An API's answer often has a `status` or a `kind` of its own, as its records do.
    single = len(documents) == 1 and not (
        in_lines and (not alone or request.suffix in _LINE_SUFFIXES)
    )
    lone = single and len(named) == 1 and request.suffix not in _LINE_SUFFIXES
    if lone and (path := _to_plain_array(documents[0], named[0])):
        if WHOLE_RECORD in request.fields:
            return alone, (Layout("json", inside=path, numbered=True), [ROW_ITEMS])
        return alone, _layout(path, [], request)
    if single or not on_top:
        arrays: dict[tuple[str, ...], list[Any]] = {}
        for document in documents:
            for keys, elements in _arrays(document):
                arrays.setdefault(keys, []).extend(elements)
        fitting = [
            keys
            for keys, elements in arrays.items()
            if _hold(elements, [within(name, keys) for name in named])
            and not any(within(name, keys)[:1].isdecimal() for name in named)
        ]
        if len(fitting) > 1 and named:
            choices = " or ".join(f"--field {'.'.join([*keys, named[0]])}" for keys in fitting[:5])
            raise InputError(f"more than one array has records with that field. Use {choices}")
        if keys := max(
            fitting or (arrays if single and not on_top else ()),
            default=(),
            key=lambda keys: len(arrays[keys]),
        ):
            return bool(fitting), _layout(keys, arrays[keys], request)
    return head.whole > 0, None if head.in_lines else _layout(None, documents, request)


def _layout(inside: Sequence[str] | None, records: Sequence[Any], request: Request) -> Detected:
    names = names_in(records[:300])
    whole_record_needs_a_field(request, names)
    layout = Layout("json", names=names, inside=inside and list(inside))
    if not inside:
        return layout, []
    message = f"the records are taken from the array {'.'.join(inside)!r}"
    return layout, [("wrapped-records", f"{message}, and what is around it is not counted")]


def _hold(records: Sequence[Any], names: Sequence[str]) -> bool:
    objects = [record for record in records if isinstance(record, dict)]
    return all(
        any(value is not ABSENT for value in values_at(objects, name.split("."))) for name in names
    )


def _arrays(value: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    """The arrays of objects that are reached through objects alone."""
    if isinstance(value, list) and keys and any(isinstance(element, dict) for element in value):
        yield keys, value
    elif isinstance(value, dict) and len(keys) < _MAX_WRAPPERS:
        for key, member in value.items():
            yield from _arrays(member, (*keys, key))


def _to_plain_array(value: Any, name: str) -> list[str] | None:
    """The keys of a path, if it leads through objects to an array of single values."""
    for key in (keys := name.split(".")):
        value = value.get(key) if isinstance(value, dict) else None
    plain = isinstance(value, list) and not any(isinstance(each, dict | list) for each in value)
    return keys if plain and value else None


def _head(data: bytes, called_lines: bool) -> _Head | None:
    """The documents that start in `data`. None if they are not JSON."""
    marks = Scanner().scan(data)
    if not len(marks.places):
        return None
    end, closers = int(marks.places[-1]), b""
    for depth in range(int(marks.depths[-1]), 0, -1):
        if len(closers) > 1024:
            return None
        closers += _CLOSERS[data[marks.places[marks.opens & (marks.depths == depth)][-1]]]
    text = (data[: end + (not marks.commas[-1])] + closers).decode(errors="replace")
    documents: list[Any] = []
    apart: list[bool] = []
    start, damaged = 0, False
    while start < len(text):
        try:
            document, end = _DECODER.raw_decode(text, start)
        except (ValueError, RecursionError):
            damaged = True
            break
        gap = _BETWEEN.match(text, end)
        assert gap is not None
        ends_line = "\n" in gap[0] or "\r" in gap[0] or gap.end() == len(text)
        documents.append(document)
        apart.append(ends_line and "," not in gap[0] and text.find("\n", start, end) < 0)
        start = gap.end()
    whole = len(documents) - (bool(closers) and not damaged)
    apart = apart[: whole or 1]
    # JSON Lines recovers from a damaged line, and a stream cannot.
    in_lines = all(apart) or ((damaged or called_lines) and sum(apart) >= len(apart) / 2)
    return _Head(documents, whole, in_lines) if documents else None
