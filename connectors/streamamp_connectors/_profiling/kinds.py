"""Guesses a field's kind from its name, a sample of its values and how often they repeat."""

from __future__ import annotations

import re
import time
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pyarrow as pa

from streamamp._interface import FEW_VALUES, Floats
from streamamp_connectors._records.arrow import as_text, is_numeric, text_array, to_numpy
from streamamp_connectors._records.moments import SECOND, epoch_unit
from streamamp_connectors._records.times import numbers_and_rest
from streamamp_connectors._records.written_times import read_written

Kind = Literal["constant", "category", "identifier", "number", "time"]

# The share that must fit a kind. The rest may be markers such as NA, or repeated records.
_MOSTLY = 0.9
_YEAR = 365 * 86400
_LABEL_NAME = re.compile(
    r"(^|_)(([a-z]{4,}|[gu]?u|p)?id|key|(zip|post)?code|zip|port|status|no|number|user|sku|phone)$"
)
_TIME_NAME = re.compile(r"(^|_)(t|ts|at|epoch|created|updated|modified)(_|$)|time|date")
_PADDED = re.compile(r"0\d+|\+\d{7,}")


def kind_of(name: str, sample: Sequence[str], new_share: float, distinct: int) -> Kind:
    """`sample` is in the source's order. `new_share` of the events were the first of an item."""
    if distinct <= 1:
        return "constant"
    label: Kind = "identifier" if new_share >= _MOSTLY else "category"
    values = list(dict.fromkeys(sample))
    if _mostly_times(values[:: len(values) // 50 + 1]):
        return "time"
    numbers = numbers_of(text_array(sample))
    readable = np.isfinite(numbers_of(text_array(values)))
    if not values or readable.mean() < _MOSTLY:
        return label
    numbers = numbers[np.isfinite(numbers)]
    words = re.sub(r"[\W_]+|(?<=[a-z])(?=[A-Z])", "_", name).strip("_").lower()
    whole = not has_fractions(numbers)
    if whole and (_LABEL_NAME.search(words) or any(map(_PADDED.fullmatch, values))):
        return label
    if _epoch_times(numbers, named=bool(_TIME_NAME.search(words))):
        return "time"
    if whole and label == "identifier" and _serial(numbers, distinct):
        return label
    return "category" if distinct <= FEW_VALUES and label == "category" else "number"


def has_fractions(numbers: Floats) -> bool:
    finite = numbers[np.isfinite(numbers)]
    return bool((finite != np.rint(finite)).any())


def numbers_of(column: pa.Array) -> Floats:
    """NaN stands for whatever is not a number."""
    if not is_numeric(column.type):
        column, _ = numbers_and_rest(as_text(column))
    return to_numpy(column.cast(pa.float64(), safe=False), np.nan).astype(np.float64)


def _mostly_times(values: Sequence[str]) -> bool:
    return sum(read_written(value) is not None for value in values) >= max(_MOSTLY * len(values), 1)


def _rising(numbers: Floats) -> bool:
    return len(numbers) > 1 and bool(np.mean(numbers[1:] >= numbers[:-1]) >= _MOSTLY)


def _epoch_times(numbers: Floats, named: bool) -> bool:
    """Times from 2000 on are large numbers, so they must also be called times or come in order."""
    ends = np.quantile(numbers, [0.05, 0.95], method="nearest").tolist()
    first, last = (end * epoch_unit(end) / SECOND for end in ends)
    plausible = 30 * _YEAR <= first <= last <= time.time() + 10 * _YEAR
    return plausible and (named or _rising(numbers))


def _serial(numbers: Floats, distinct: int) -> bool:
    """Whether whole numbers that never repeat are a counter or random keys, and not a measure."""
    dense = np.ptp(numbers) < 2 * distinct
    return bool(dense or _rising(numbers) or np.median(np.abs(numbers)) >= 1e9)
