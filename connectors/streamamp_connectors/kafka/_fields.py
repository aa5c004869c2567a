"""Makes a batch of the wanted fields from a chunk of messages."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from streamamp_connectors._records.batch import PROBLEMS_KEPT, WHOLE_RECORD, Batch
from streamamp_connectors._records.discovery import Discovery
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.json_fields import Decoded, JsonFields
from streamamp_connectors.kafka._chunk import Chunk, Wanted
from streamamp_connectors.kafka._decoders import Decoders

_KEY_PATH, _HEADER = "@key.", "@header."
_RAW = ("@key", "@value", "@topic", "@partition")
_LIKE_A_PART = re.compile(r"[@_]*(key|value|headers?|topic|partition)\b", re.IGNORECASE)
_PARTS_HINT = ". A message's own parts are @key, @value, @header.NAME, @topic and @partition"


class FieldReader:
    """Any other name that starts with @, such as @timestamp, is a field of the value."""

    def __init__(
        self, fields: Sequence[str], decoders: Decoders, discovery: Discovery | None = None
    ) -> None:
        self._discovery, self._undecided = discovery, discovery is not None
        if {"@header", _HEADER, _KEY_PATH} & set(fields):
            raise InputError("name what to read, as in --field @header.NAME or --field @key.PATH")
        self._decoders = decoders
        self._raw = [
            name
            for name in fields
            if name in _RAW
            or name.startswith(_HEADER)
            or (name == WHOLE_RECORD and not decoders.encoded)
        ]
        in_key = [name for name in fields if name.startswith(_KEY_PATH)]
        in_value = [name for name in fields if name not in self._raw and name not in in_key]
        paths = [name.removeprefix(_KEY_PATH) for name in in_key]
        self._in_key = JsonFields(paths) if in_key else None
        self._in_value = JsonFields(in_value, discovery) if in_value or discovery else None
        self._plain_will_do = not (in_value or decoders.encoded)
        self.wanted = Wanted(
            keys=bool(in_key) or "@key" in fields,
            headers=bool(discovery)
            or decoders.headers
            or any(name.startswith(_HEADER) for name in fields),
        )
        self._hint = _PARTS_HINT if any(map(_LIKE_A_PART.match, in_value)) else ""

    def unknown_field(self) -> str | None:
        """A message, if documents were read and none of them had one of the fields."""
        if self._in_key and (message := self._in_key.unknown_field()):
            return f"in the keys, {message}"
        if self._in_value and (message := self._in_value.unknown_field()):
            return message + self._hint
        return None

    def read(self, chunk: Chunk) -> Batch:
        values = chunk.values
        if not values:
            return Batch(partition=str(chunk.partition))
        if self._discovery:
            self._discover(chunk, self._discovery)
        parts: list[tuple[str, Decoded]] = []
        if self._in_value:
            parts.append(("", self._decoders.value(self._in_value, values, chunk)))
        if self._in_key:
            parts.append((_KEY_PATH, self._decoders.key(self._in_key, _keys(chunk), chunk)))
        faults = {
            index: f"in its key: {cause}" if prefix else cause
            for prefix, decoded in parts
            for index, cause in decoded.problems
        }
        good = np.ones(len(values), bool)
        good[list(faults)] = False
        columns = {name: _raw_column(name, chunk) for name in self._raw}
        if faults:
            columns = {name: column.filter(good) for name, column in columns.items()}
        for prefix, decoded in parts:
            for name, column in decoded.columns.items():
                aligned = len(decoded.problems) == len(faults)
                columns[prefix + name] = column if aligned else column.filter(good[decoded.kept()])
        offsets = chunk.offsets() if faults else []
        problems = [
            f"{chunk.partition}, offset {offsets[index]}: {faults[index]}"
            for index in sorted(faults)[:PROBLEMS_KEPT]
        ]
        milliseconds = np.frombuffer(chunk.timestamps, np.int64)[good]
        return Batch(
            columns,
            rows=len(values) - len(faults),
            malformed=len(faults),
            problems=problems,
            partition=str(chunk.partition),
            timestamps=np.where(milliseconds < 0, np.nan, milliseconds / 1000),
        )

    def _discover(self, chunk: Chunk, discovery: Discovery) -> None:
        """The headers' names, and whether the values are plain text, which has no fields."""
        headers = [dict(pairs) for pairs in chunk.headers if pairs]
        found = discovery.learn(headers, _HEADER[:-1])
        if self._undecided and (values := list(filter(None, chunk.values))):
            self._undecided = False
            # A zero byte starts the wire format, which is reported as needing a schema.
            records = sum(value.lstrip()[:1] in (b"{", b"\0") for value in values)
            if self._plain_will_do and 2 * records < len(values):
                self._in_value, found = None, [*found, *discovery.admit(["@value"])]
        self._raw += [name for name in found if name not in self._raw and name != _HEADER[:-1]]


def _keys(chunk: Chunk) -> list[bytes | None]:
    """A tombstone is missing whatever is counted, so it has no key."""
    pairs = zip(chunk.keys, chunk.values, strict=True)
    return [None if value is None else key for key, value in pairs]


def _raw_column(name: str, chunk: Chunk) -> pa.Array:
    if name in ("@topic", "@partition"):
        text = chunk.partition.topic if name == "@topic" else str(chunk.partition.number)
        return pa.repeat(text, len(chunk.values))
    if name == "@key":
        values = _keys(chunk)
    elif name.startswith(_HEADER):
        wanted = name.removeprefix(_HEADER)
        # Of repeated headers the last counts, as in Kafka's own client.
        values = [
            None if value is None else dict(pairs or ()).get(wanted)
            for pairs, value in zip(chunk.headers, chunk.values, strict=True)
        ]
    else:
        values = list(chunk.values)
    filled: list[Any] = values if all(values) else [value or None for value in values]
    column = pa.array(filled, pa.binary())
    with contextlib.suppress(pa.ArrowInvalid):  # not UTF-8; the items are the same either way
        column = column.cast(pa.string())
    return column
