"""Picks fields out of JSON documents, by dotted path, as the text of the items they stand for.

Arrow's JSON reader is not used: it fixes one type a column, rounds big integers, turns text that
looks like a date into a timestamp, and gives up on a whole block for one bad record.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import orjson
import pyarrow as pa

from streamamp._items import item_text
from streamamp_connectors._names import fold, no_such_field
from streamamp_connectors._source import WHOLE_RECORD

#: Levels of nesting in a document. This is orjson's own limit.
MAX_DEPTH = 1024
#: Levels of nesting in an object or array that is itself counted as an item.
MAX_ITEM_DEPTH = 100

# Few enough documents that they are freed before the garbage collector looks at them twice.
_CHUNK = 128
_ABSENT: Any = object()
# From here on orjson may have rounded an integer to a float.
_ROUNDED = float(2**63)

Problem = tuple[int, str]


class _MaybeRoundedError(Exception):
    """The document must be read again, by the slower parser that keeps integers whole."""


@dataclass(frozen=True)
class Decoded:
    """The fields of the documents that could be read, and the index and fault of the others."""

    columns: dict[str, pa.Array]
    rows: int
    problems: list[Problem]

    def kept(self) -> list[int]:
        """The index of each row's document."""
        bad = {index for index, _ in self.problems}
        return [index for index in range(self.rows + len(bad)) if index not in bad]


class JsonFields:
    """Decodes batches of documents, and remembers which of its fields have ever turned up."""

    def __init__(self, fields: Sequence[str]) -> None:
        self._paths = {name: name.split(".") if name != WHOLE_RECORD else [] for name in fields}
        self._unseen = [name for name in self._paths if name != WHOLE_RECORD]
        self._others: dict[str, None] = {}

    def decode(self, documents: Sequence[bytes]) -> Decoded:
        """Read one JSON document from each of these byte strings."""
        return self._collect(documents, encoded=True)

    def extract(self, documents: Sequence[Any]) -> Decoded:
        """The same, for documents that are already Python objects."""
        return self._collect(documents, encoded=False)

    def unknown_field(self) -> str | None:
        """A message, if documents were read and none of them had one of the fields."""
        if self._unseen and self._others:
            return no_such_field(self._unseen[0], list(self._others))
        return None

    def _collect(self, documents: Sequence[Any], encoded: bool) -> Decoded:
        columns: list[list[str | None]] = [[] for _ in self._paths]
        problems: list[Problem] = []
        for start in range(0, len(documents), _CHUNK):
            chunk = documents[start : start + _CHUNK]
            try:
                parsed = list(map(orjson.loads, chunk)) if encoded else chunk
                picked = self._pick(parsed, exact=not encoded)
            except (ValueError, TypeError, _MaybeRoundedError):
                picked = self._pick_singly(chunk, encoded, start, problems)
            for column, texts in zip(columns, picked, strict=True):
                column += texts
        arrays = {
            name: pa.array(column, pa.string())
            for name, column in zip(self._paths, columns, strict=True)
        }
        return Decoded(arrays, len(documents) - len(problems), problems)

    def _pick_singly(
        self, chunk: Sequence[Any], encoded: bool, start: int, problems: list[Problem]
    ) -> list[list[str | None]]:
        picked: list[list[str | None]] = [[] for _ in self._paths]
        for index, document in enumerate(chunk, start):
            try:
                row = self._pick_encoded(document) if encoded else self._pick([document], True)
                for (text,) in row:
                    (text or "").encode()  # half a surrogate pair has no UTF-8 form
            except UnicodeError:
                problems.append((index, "its text is not valid UTF-8"))
            except (ValueError, TypeError) as error:
                problems.append((index, str(error)))
            else:
                for column, texts in zip(picked, row, strict=True):
                    column += texts
        return picked

    def _pick_encoded(self, document: bytes) -> list[list[str | None]]:
        try:
            return self._pick([orjson.loads(document)], exact=False)
        except orjson.JSONDecodeError as error:
            if "depth" in error.msg or "recursion" in error.msg:
                raise ValueError(f"JSON nested more than {MAX_DEPTH:,} levels deep") from None
        except _MaybeRoundedError:
            pass
        return self._pick([parse_exactly(document)], exact=True)

    def _pick(self, documents: Sequence[Any], exact: bool) -> list[list[str | None]]:
        picked = []
        for name, keys in self._paths.items():
            values = _values_at(documents, keys)
            if name in self._unseen:
                self._look_for(name, values, documents)
            picked.append([(v or None) if type(v) is str else _text(v, exact) for v in values])
        return picked

    def _look_for(self, name: str, values: Sequence[Any], documents: Sequence[Any]) -> None:
        if any(value is not _ABSENT for value in values):
            self._unseen.remove(name)
        elif len(self._others) < 200:
            self._others.update(dict.fromkeys(islice(paths_in(documents[0]), 200)))


def parse_exactly(document: bytes) -> Any:
    """Parse with whole integers of any size, and with the NaN and Infinity that Python writes."""
    try:
        return json.loads(document.decode("utf-8-sig"), parse_int=_integer)
    except json.JSONDecodeError as error:
        cause = error.msg.removesuffix(" at").removesuffix(" starting").lower()
        raise ValueError(f"not valid JSON ({cause} at character {error.pos + 1})") from None
    except RecursionError:
        raise ValueError("JSON nested too deeply") from None


def paths_in(document: Any, depth: int = 6) -> Iterator[str]:
    """The dotted paths of a document's values."""
    for key, value in document.items() if isinstance(document, dict) else ():
        if isinstance(value, dict) and value and depth:
            yield from (f"{key}.{path}" for path in paths_in(value, depth - 1))
        else:
            yield str(key)


def value_text(value: Any) -> str | None:
    """The item that a field's value stands for, or None if it is missing."""
    return _text(value, exact=True)


def _integer(digits: str) -> int | str:
    # Python refuses to convert very long integers, and an integer is its text anyway.
    return int(digits) if len(digits) < 600 else digits


def _values_at(documents: Sequence[Any], keys: Sequence[str]) -> Sequence[Any]:
    values = documents
    try:
        for key in keys:
            values = [value[key] for value in values]
    except (KeyError, TypeError):
        return [_value_at(document, keys) for document in documents]
    return values


def _value_at(document: Any, keys: Sequence[str]) -> Any:
    if isinstance(document, dict) or (isinstance(document, list) and keys[0].isdecimal()):
        return _find(document, keys)
    if document is None:
        return _ABSENT
    raise ValueError("not a JSON object, so it has no fields")


def _find(value: Any, keys: Sequence[str]) -> Any:
    """Follow a path. A key may itself hold dots, or be written in another letter case."""
    if not keys or value is None:
        return value
    if isinstance(value, list):
        listed = keys[0].isdecimal() and int(keys[0]) < len(value)
        return _find(value[int(keys[0])], keys[1:]) if listed else _ABSENT
    if not isinstance(value, dict):
        return _ABSENT
    for used in range(1, len(keys) + 1):
        member = _member(value, ".".join(keys[:used]))
        if member is not _ABSENT and (found := _find(member, keys[used:])) is not _ABSENT:
            return found
    return _ABSENT


def _member(members: dict[str, Any], key: str) -> Any:
    if key in members:
        return members[key]
    folded = fold(key)
    return next((members[name] for name in members if fold(name) == folded), _ABSENT)


def _text(value: Any, exact: bool) -> str | None:
    if value is None or value is _ABSENT:
        return None
    if type(value) is int:
        return str(value)
    if isinstance(value, dict | list | tuple):
        return _canonical(value, exact, MAX_ITEM_DEPTH)
    if not exact and type(value) is float and abs(value) >= _ROUNDED:
        raise _MaybeRoundedError
    return item_text(value) or None


def _canonical(value: Any, exact: bool, depth: int) -> str:
    """Compact JSON with sorted keys. Null members go, as Parquet cannot tell them from absent."""
    if not isinstance(value, dict | list | tuple):
        text = _text(value, exact)
        if value is None or isinstance(value, bool | int | float):
            return text or "null"
        return json.dumps(text or "", ensure_ascii=False)
    if not depth:
        raise ValueError(f"the value is nested more than {MAX_ITEM_DEPTH} levels deep")
    if isinstance(value, dict):
        members = (
            f"{json.dumps(str(key), ensure_ascii=False)}:{_canonical(value[key], exact, depth - 1)}"
            for key in sorted(value)
            if value[key] is not None
        )
        return "{" + ",".join(members) + "}"
    return "[" + ",".join(_canonical(element, exact, depth - 1) for element in value) + "]"
