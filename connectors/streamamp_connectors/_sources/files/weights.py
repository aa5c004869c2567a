"""Reads a column of weights as spreadsheets write them: 1200.5, 1,200.5, 1 200,5 or 12%."""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np
import pyarrow as pa

from streamamp._interface import Floats
from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import as_text, to_numpy
from streamamp_connectors._sources.files.model import PlacedError

_SPACING = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_GROUPED = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d*)?")
_SWAP_MARKS = str.maketrans(",.", ".,")


def is_number(text: str) -> bool:
    return any(not math.isnan(_number(text, comma)) for comma in (False, True))


def read_weights(column: pa.Array, place: Callable[[int], str], european: bool) -> Floats:
    """One decimal mark holds for the whole column, which is of text or of numbers.

    Where either would do it is the point, unless the table's separator is `european`.
    """
    if not (european and pc.match_substring(as_text(column), ".").true_count):
        with suppress(pa.ArrowInvalid):  # Arrow reads plain numbers much more quickly
            plain = to_numpy(column.cast(pa.float64()), math.nan)
            if ((plain >= 0) & (plain < math.inf)).all():
                return plain
    texts = [text or "" for text in as_text(column).to_pylist()]
    return np.array(_as_written(texts, place, european))


def _as_written(texts: Sequence[str], place: Callable[[int], str], european: bool) -> list[float]:
    by_point, by_comma = ([_number(text, comma) for text in texts] for comma in (False, True))
    bad_by_point, bad_by_comma = _first_bad(by_point), _first_bad(by_comma)
    if bad_by_point is not None and bad_by_comma is not None:
        row = max(bad_by_point, bad_by_comma)
        fault = "is not a number of 0 or more"
        if 0 <= by_point[row] < math.inf or 0 <= by_comma[row] < math.inf:
            fault = "has another decimal mark than the weights above it"
        cause = f"{texts[row][:40]!r} {fault}" if texts[row] else "is missing"
        raise PlacedError(f"{place(row)}: the weight {cause}")
    if bad_by_point is not None:
        return by_comma
    if european and bad_by_comma is None and by_point != by_comma:
        row = next(row for row in range(len(texts)) if by_point[row] != by_comma[row])
        raise PlacedError(
            f"{place(row)}: the weight {texts[row]!r} could be {by_point[row]:g} or"
            f" {by_comma[row]:g}. Save the table without thousands separators, and with"
            " other than three decimals"
        )
    return by_point


def _first_bad(numbers: Sequence[float]) -> int | None:
    return next((row for row, number in enumerate(numbers) if not 0 <= number < math.inf), None)


def _number(text: str, decimal_comma: bool) -> float:
    """NaN if the text is no number."""
    if text.isascii() and text.isdecimal():
        return float(text)
    text = _SPACING.sub("", unicodedata.normalize("NFKC", text).strip())
    scale = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    if decimal_comma:
        text = text.translate(_SWAP_MARKS)
    try:
        return float(text.replace(",", "") if _GROUPED.fullmatch(text) else text) / scale
    except ValueError:
        return math.nan
