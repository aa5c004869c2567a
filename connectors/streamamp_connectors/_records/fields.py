"""Matches the field names that users type to those that a source has."""

import difflib
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from streamamp_connectors._records.batch import WHOLE_RECORD
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.text import cut

PROFILE_HINT = "`streamamp profile` describes every field"
_LISTED = 50


@lru_cache(maxsize=4096)
def fold(name: str) -> str:
    """A name without the differences that people do not see or mean: case, spacing, accent form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def listing(names: Sequence[str]) -> str:
    shown = ", ".join(cut(name, 60) for name in names[:_LISTED])
    return shown if len(names) <= _LISTED else f"{shown} and {len(names) - _LISTED:,} more"


def nearest(name: str, names: Sequence[str]) -> str | None:
    """The name that was probably meant, if any is close."""
    by_fold = {fold(other): other for other in names[:1000] if len(other) <= 200}
    close = difflib.get_close_matches(fold(name), by_fold, n=1)
    return by_fold[close[0]] if close else None


def no_such_field(name: str, names: Sequence[str]) -> str:
    guess = f" (did you mean {close!r}?)" if (close := nearest(name, names)) else ""
    return f"there is no field {name!r}{guess}. The fields are: {listing(names)}"


def name_a_field(names: Sequence[str]) -> str:
    return f"choose what to count with --field. The fields are: {listing(names)}. {PROFILE_HINT}"


def column_number(name: str) -> int | None:
    """The number in a name like `3`, which may stand for the third column."""
    return int(name) if name.isascii() and name.isdecimal() and len(name) < 8 else None


def find_column(name: str, names: Sequence[str]) -> int:
    """The index of a column, by its exact name, its folded name or its number from 1."""
    found = [index for index, other in enumerate(names) if other == name] or [
        index for index, other in enumerate(names) if fold(other) == fold(name)
    ]
    if len(found) == 1:
        return found[0]
    if found:
        choices = " or ".join(f"--field {index + 1} for {names[index]!r}" for index in found[:5])
        raise InputError(f"more than one column is called {name!r}. Use {choices}")
    number = column_number(name)
    if number and number <= len(names):
        return number - 1
    raise InputError(no_such_field(name, [other for other in names if other]))


def lone_column(fields: Sequence[str], names: Sequence[str]) -> int:
    """The column that the whole record stands for: the only one that `fields` leaves unnamed."""
    taken = {find_column(name, names) for name in fields if name != WHOLE_RECORD}
    left = [index for index in range(len(names)) if index not in taken]
    if len(left) != 1:
        raise InputError(name_a_field([name for name in names if name]))
    return left[0]
