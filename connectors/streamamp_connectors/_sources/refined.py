"""The flags that mean the same for every source, such as --where, --words and --strict."""

from __future__ import annotations

import dataclasses
import string
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any
from unicodedata import normalize

import pyarrow as pa

from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import empty_as_null, from_numpy, text_scalar, to_numpy
from streamamp_connectors._records.batch import Batch, Position, Progress, Source
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.selection import Selection, rows_of

_PUNCTUATION = string.punctuation + "“”‘’„‚«»‹›…–‐·•¡¿、。，！？：；（）「」『』।؟،"


class Refined:
    """Another source, with values trimmed, records chosen, one field split or faults made fatal."""

    def __init__(
        self,
        source: Source,
        *,
        selection: Selection | None = None,
        words_of: str | None = None,
        trim: bool = False,
        strict: bool = False,
        every_field: bool = False,
    ) -> None:
        self._every_field = every_field
        self._source = source
        self._selection = selection or Selection()
        self._words_of = words_of
        self._trim = trim
        self._strict = strict

    def identity(self) -> Mapping[str, Any]:
        changes = {"words": self._words_of is not None, "trim": self._trim}
        stated = {name: on for name, on in changes.items() if on}
        return {**self._source.identity(), **stated, **self._selection.identity()}

    def open(self, fields: Sequence[str], position: Position | None = None) -> None:
        self._fields = fields
        with self._hinting():
            self._source.open(self._selection.needs(fields), position)

    def read(self, timeout: float) -> Batch | None:
        with self._hinting():
            batch = self._source.read(timeout)
        if batch is None:
            return None
        if self._trim:
            columns = {name: _trimmed(column) for name, column in batch.columns.items()}
            batch = dataclasses.replace(batch, columns=columns)
        fields = [*batch.columns, *self._fields] if self._every_field else self._fields
        batch = self._selection.apply(batch, fields, time.time())
        if self._strict and batch.malformed:
            raise InputError(next(iter(batch.problems), "a record is malformed"))
        if self._words_of is None or not batch.rows:
            return batch
        return _one_row_a_word(batch, self._words_of)

    def progress(self) -> Progress:
        return self._source.progress()

    def pause(self, partitions: frozenset[str]) -> None:
        getattr(self._source, "pause", lambda _: None)(partitions)

    def checkpointed(self, position: Position) -> None:
        self._source.checkpointed(position)

    def close(self) -> None:
        self._source.close()

    @contextmanager
    def _hinting(self) -> Iterator[None]:
        """An unknown name in an expression was most often meant as text."""
        try:
            yield
        except InputError as error:
            for name in set(self._selection.needs(self._fields)) - set(self._fields):
                if f"there is no field {name!r}" in str(error):
                    hint = "In an expression, text goes in 'single quotes'"
                    raise InputError(f"{error}. {hint}, and @line is a whole line") from None
            raise


def _trimmed(column: pa.Array) -> pa.Array:
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return column
    return empty_as_null(pc.utf8_trim_whitespace(column))


def _one_row_a_word(batch: Batch, name: str) -> Batch:
    """Split at white space and dashes, drop the punctuation around each word, and lower-case it."""
    try:
        text = pc.utf8_lower(batch.columns[name].cast(pa.string()))
    except pa.ArrowException:
        raise InputError(f"--words needs text, and {name!r} holds something else") from None
    if batch.filtered is not None:  # a record that is left out stays one row
        text = pc.if_else(from_numpy(batch.filtered), text_scalar("x").cast(pa.string()), text)
    if not pc.all(pc.string_is_ascii(text), min_count=0).as_py():
        # Arrow's own utf8_normalize does not compose.
        text = pa.array([line and normalize("NFC", line) for line in text.to_pylist()], pa.string())
    for old, new in (("--", " "), ("—", " "), ("’", "'")):
        text = pc.replace_substring(text, old, new)
    split = pc.utf8_split_whitespace(text)
    words = pc.utf8_trim(pc.list_flatten(split), _PUNCTUATION)
    filled = pc.binary_length(words).cast(pa.bool_())
    others = {other: column for other, column in batch.columns.items() if other != name}
    rows = to_numpy(pc.list_parent_indices(split).filter(filled))
    batch = rows_of(dataclasses.replace(batch, columns=others), rows)
    return dataclasses.replace(batch, columns={**batch.columns, name: words.filter(filled)})
