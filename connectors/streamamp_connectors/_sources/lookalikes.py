"""Warns of values that count otherwise than people would take them: as two items, or as any."""

import re
import shlex
import unicodedata
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from streamamp_connectors._records.arrow import take

_VALUES_CHECKED = 5000
_MARKERS = ("-", "\\N", "(null)", "<null>", "<NA>", "#N/A", "(empty)")
# These may be true values, such as words of a text, unless they are frequent.
_WORDY_MARKERS = ("NULL", "null", "None", "NA", "N/A", "n/a", "NaN", "nan", "undefined", "?")
_FREQUENT = 0.01
_WHOLE_FLOAT = re.compile(r"(-?\d+)\.0+")
_INVISIBLE = re.compile(r"\x1b\[[\d;]*m|[\0\u200b\ufeff\xad]")
_STRAIGHT = str.maketrans("‘’“”–—", "''\"\"--")
_SPACED_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d:\d\d.*")


class Lookalikes:
    """Looks at the first values of one field, and for `-` and `\\N` among all of them.

    If `portable`, also for text that a typed format such as Parquet would spell differently.
    """

    def __init__(self, portable: bool) -> None:
        self._portable = portable
        self._looked = self._marked = False

    def look(self, column: pa.Array) -> list[tuple[str, str]]:
        """Codes and messages, each given once."""
        if self._marked or column.type not in (pa.string(), pa.large_string()):
            return []
        counts = {} if self._looked else Counter(column[:_VALUES_CHECKED].to_pylist())
        found = list(_markers(dict.fromkeys(_signs_in(column), 0) | counts))
        self._looked, self._marked = True, bool(found)
        return [*found, *_similar(counts, self._portable)]


def _signs_in(column: pa.Array) -> list[str]:
    """Which of the two shortest markers it holds. Only values that start as they do are hashed."""
    _, offsets, data = column.buffers()
    kind = np.dtype(np.int32 if column.type == pa.string() else np.int64)
    if not data or not len(column):
        return []
    ends = np.frombuffer(offsets, kind, len(column) + 1, column.offset * kind.itemsize)
    rows = np.flatnonzero(ends[1:] - ends[:-1] <= 2)
    first = np.frombuffer(data, np.uint8).take(ends[rows], mode="clip")
    rows = rows[(first == ord("-")) | (first == ord("\\"))]
    values = take(column, rows).unique().to_pylist() if len(rows) else []
    return [value for value in values if value in _MARKERS]


def _similar(counts: dict[str, int], portable: bool) -> Iterator[tuple[str, str]]:
    values = [value for value in counts if value and len(value) <= 200]
    by_look: dict[str, str] = {}
    for value in values:
        other = by_look.setdefault(_look(value), value)
        if other != value:
            cure = " --trim makes them one" if other.strip() == value.strip() else ""
            yield (
                "similar-items",
                f"{other!a} and {value!a} differ only in spelling,"
                f" and count as different items.{cure}",
            )
            return
    if portable and values and all(_typed_text(value) != value for value in values):
        yield (
            "typed-text",
            f"values such as {values[0]!r} count as written, so they will not match the"
            f" {_typed_text(values[0])!r} that JSON, Parquet or Python would give",
        )


def _markers(counts: dict[str, int]) -> Iterator[tuple[str, str]]:
    frequent = _FREQUENT * sum(counts.values())
    found = [marker for marker in _MARKERS if marker in counts]
    found += [marker for marker in _WORDY_MARKERS if counts.get(marker, 0) >= frequent > 0]
    if found:
        shown = " and ".join(f"'{marker}'" for marker in found)
        flags = " ".join(f"--missing {shlex.quote(marker)}" for marker in found)
        counts_as = (
            "counts as an item. If it means" if len(found) == 1 else "count as items. If they mean"
        )
        yield "missing-marker", f"{shown} {counts_as} no value, use {flags}"


def _look(value: str) -> str:
    if value.isascii() and value.isprintable() and " " not in value and ".0" not in value:
        return value
    value = unicodedata.normalize("NFKC", _INVISIBLE.sub("", value)).translate(_STRAIGHT)
    value = " ".join(value.split())
    return whole[1] if (whole := _WHOLE_FLOAT.fullmatch(value)) else value


def _typed_text(value: str) -> str:
    if whole := _WHOLE_FLOAT.fullmatch(value):
        return whole[1]
    if _SPACED_TIME.fullmatch(value):
        return value.replace(" ", "T", 1)
    return value.lower() if value.lower() in ("true", "false") else value
