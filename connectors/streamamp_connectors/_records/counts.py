"""The one rule for a count field."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation

import numpy as np
import pyarrow as pa

from streamamp._interface import MOST_EVENTS, Flags, Integers, item_text
from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import to_numpy

#: A larger count would leave a sketch too little room for the records that follow.
LARGEST_COUNT = MOST_EVENTS // 2
TOO_MANY = "the count is too large: a sketch holds at most 2**62 events, and a record half of that"

_GROUPED = re.compile(r"[1-9]\d{0,2}([.,]\d{3})+")
_SPACED = re.compile(r"[1-9]\d{0,2}([\s'’]\d{3})+")
_NUMERAL = re.compile(r"\s*[-+]?\d[\d.,'’\s]*%?\s*")


@dataclass(frozen=True)
class CountColumn:
    """A count field's values. A record whose count is `bad` is malformed, and has the value 0."""

    values: Integers
    bad: Flags
    column: pa.Array

    def cause(self, row: int) -> str:
        value = self.column[row].as_py()
        text = item_text(value)
        if not text:
            return "the count is missing"
        if _count(value) > LARGEST_COUNT:
            return TOO_MANY
        if _GROUPED.fullmatch(text.strip()):
            return (
                f"the count {text[:40]!r} has a thousands separator or a decimal mark."
                " Save the counts as plain whole numbers"
            )
        return f"the count {text[:40]!r} is not a whole number from 0 to 2^62"

    def doubtful_row(self) -> int | None:
        """The first number that is no count, such as 1.5 or -1.

        It suggests that the column holds something else. Leaving out only such rows would give a
        confident, wrong answer, so a run that has an end fails.
        """
        for row in np.flatnonzero(self.bad).tolist():
            value = self.column[row].as_py()
            numeric = _number(value) is not None or _NUMERAL.fullmatch(item_text(value) or "")
            if numeric and _count(value) < 0:
                return int(row)
        return None


def parse_counts(column: pa.Array, excused: Flags | None = None) -> CountColumn:
    """Read counts from text or numbers: `3`, `3.0` and `3e0` are all three.

    An `excused` row needs none, and is one event if it has none.
    """
    values = _plain_counts(column)
    if values is None:
        values = np.array([_count(value) for value in column.to_pylist()], np.int64)
    bad = (values < 0) | (values > LARGEST_COUNT)
    if excused is not None:
        values, bad = np.where(bad & excused, 1, values), bad & ~excused
    return CountColumn(np.where(bad, 0, values), bad, column)


def _plain_counts(column: pa.Array) -> Integers | None:
    if column.null_count:
        return None
    digits = pa.types.is_string(column.type) and pc.all(pc.ascii_is_decimal(column)).as_py()
    if not (digits or pa.types.is_integer(column.type)):
        return None
    try:
        return to_numpy(column.cast(pa.int64()))
    except pa.ArrowInvalid:
        return None


def _number(value: object) -> Decimal | None:
    text = item_text(value) or ""
    if _SPACED.fullmatch(text):
        text = "".join(filter(str.isdecimal, text))
    try:
        number = Decimal(text)
    except InvalidOperation:
        return None
    return number if number.is_finite() else None


def _count(value: object) -> int:
    """The count, or -1 if it is not one."""
    number = _number(value)
    if number is None or not 0 <= number <= MOST_EVENTS or number != number.to_integral_value():
        return -1
    # In much of the world 1.000 is a thousand.
    return -1 if isinstance(value, str) and value.rstrip().endswith(".000") else int(number)
