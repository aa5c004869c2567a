"""A column of records' times, as whole microseconds since 1970 (UTC)."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamamp_connectors._records import compute as pc
from streamamp_connectors._records import time_columns as columns
from streamamp_connectors._records.arrow import as_text, is_numeric, text_scalar
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.moments import (
    DAY,
    NO_TIME,
    NUMBER,
    SECOND,
    microseconds,
    number_in,
    time_of,
)
from streamamp_connectors._records.time_forms import (
    EPOCH,
    PLAIN,
    SMALL,
    ambiguity,
    find_form,
    unknown_zone,
)
from streamamp_connectors._records.written_times import (
    EVIDENT,
    NO_YEAR,
    ORDERS,
    Written,
    checked_pattern,
    read_by_pattern,
    read_written,
)
from streamamp_connectors._records.zones import given_zone, zone_named

Times = NDArray[np.int64]

_EXCEL = "excel"
#: Microseconds in the unit of each form that is a number.
_UNITS = {
    EPOCH: None,
    "epoch-s": 1e6,
    "epoch-ms": 1e3,
    "epoch-us": 1,
    "epoch-ns": 1e-3,
    _EXCEL: DAY,
}
_EXCEL_1970 = 25569 * DAY
_1970 = datetime(1970, 1, 1)
# In the hour that comes twice, a step back of more than this is the start of its second time.
_DISORDER = 600 * SECOND


class TimeReader:
    """Reads one field's times, batch after batch. The first of them settles the column's form.

    `format` and `zone` are --time-format and --time-zone. A number that is probably no epoch
    time is refused, or only warned of if `trusting`. A reader that sees only a part of the stream
    must not be one that `settles` the order of day and month: it reads no date that needs one.

    >>> import pyarrow as pa
    >>> reader = TimeReader(zone="Europe/Paris")
    >>> reader.read(pa.array(["13/1/1970 1:00", "2/1/1970 1:00"]), now=0) // DAY
    array([12,  1])
    """

    def __init__(
        self,
        format: str | None = None,
        zone: str | None = None,
        *,
        trusting: bool = False,
        settles: bool = True,
    ) -> None:
        format = "epoch-s" if format == "%s" else format
        named = format is None or format in _UNITS or format in ORDERS
        self._form = format if named else checked_pattern(str(format))
        self._zone = None if zone is None else given_zone(zone)
        self.trusting, self._settles = trusting, settles
        self._last = NO_TIME
        #: What the last `read` assumed, for a warning.
        self.guess: str | None = None

    def read(self, column: pa.Array | Sequence[pa.Array], now: float) -> Times:
        """Each entry's time, or NO_TIME. Several columns are the parts of one.

        `now`, in epoch seconds, gives the year to a time that has none.
        """
        column, self.guess = _joined(column) if isinstance(column, Sequence) else column, None
        if pa.types.is_dictionary(column.type):
            column = column.dictionary_decode()
        if not len(column):
            return np.zeros(0, np.int64)
        if pa.types.is_timestamp(column.type) or pa.types.is_date(column.type):
            return self._in_utc(columns.from_timestamps(column))
        if self._form is None:
            self._settle(column, round(now * SECOND))
        return self._in_utc(self._clocks(column, int(now // 86400)))

    def cause(self, fields: Mapping[str, pa.Array], row: int) -> str:
        """Why a row of the fields that were read has no time."""
        for name, column in fields.items():
            if not column[row].is_valid:
                return f"there is no time in {name!r}"
        where = f"in {' and '.join(map(repr, fields))}"
        entry = _joined([column[row : row + 1] for column in fields.values()])
        if pa.types.is_timestamp(entry.type) or pa.types.is_date(entry.type):
            return f"a value {where} is not a time between the years 1000 and 9000"
        text = as_text(entry)[0].as_py() or ""
        written, shown = _written(text, self._form or PLAIN), f"{text[:60]!r} {where}"
        if written and isinstance(own := written.zone, str) and not zone_named(own, self._zone):
            return unknown_zone(text, own)
        if written and EVIDENT not in written.readings:
            settled = self._form in ORDERS
            return f"{shown} is not {self._form}" if settled else ambiguity(text, written)
        if re.fullmatch(r"\d\d?:\d\d[\d:.,]*( ?[ap]m)?", text[:40], re.IGNORECASE):
            return f"{shown} has no date. Give --time-field twice, the date's field first"
        if self._form and "%" in self._form:
            return f"{shown} is not a time of the form {self._form!r}"
        hint = "" if self._form or written else ". If it is one, describe it with --time-format"
        return f"{shown} is not a time{hint}"

    def saved(self) -> dict[str, Any]:
        return {"form": self._form, "last": self._last}

    def restore(self, saved: Mapping[str, Any] | None) -> None:
        """None stands for a stream that was begun without a settled form."""
        if saved is None:
            self.trusting = True
        else:
            self._form, self._last = self._form or saved["form"], saved["last"]

    def _settle(self, column: pa.Array, now: int) -> None:
        texts = _distinct(column)
        if not self._settles:  # and no record may stop it
            texts = filter(lambda text: _is_evident(read_written(text)), texts)
        found = find_form(texts, now, self._zone is not None or not self._settles)
        if found is None:
            return
        if found.unlikely and not self.trusting:
            raise InputError(found.doubt)
        self._form = found.form
        if found.doubt and (found.unlikely or found.form != EPOCH or not self.trusting):
            self.guess = found.doubt

    def _clocks(self, column: pa.Array, today: int) -> columns.Clocks:
        form = self._form or PLAIN
        shown_by = partial(self._shown, today)
        if form not in _UNITS:
            text = as_text(column)
            plain = None if "%" in form else columns.from_iso(text)
            return plain or columns.from_text(text, shown_by)
        kind, rest = column.type, None
        if not is_numeric(kind):
            column, rest = numbers_and_rest(as_text(column))
        shown = columns.from_numbers(column, _UNITS[form])
        if form == _EXCEL:  # to the millisecond, as a fraction of a day is seldom exact
            dated = (shown - _EXCEL_1970 + 500) // 1000 * 1000
            shown = np.where(shown > 0, dated, NO_TIME)
        zone = None if form == _EXCEL else UTC
        if rest is None:
            return columns.Clocks(shown, [zone])
        written = columns.from_text(rest, shown_by)
        which = np.where(shown == NO_TIME, written.which, len(written.zones))
        return columns.Clocks(np.maximum(shown, written.shown), [*written.zones, zone], which)

    def _shown(self, today: int, text: str) -> columns.Shown:
        form = self._form or PLAIN
        written = _written(text, form)
        if written is None:
            stray_epoch = "%" not in form and abs(number_in(text) or 0) >= SMALL
            return time_of(text) if stray_epoch else NO_TIME, UTC
        readings, zone = written
        if not _is_evident(written) and (form in ORDERS or not self._settles):
            readings = {form: readings[form]} if form in readings else {}
        zone = zone_named(zone, self._zone) if isinstance(zone, str) else zone
        if len(set(readings.values())) != 1 or (written.zone and not zone):
            return NO_TIME, UTC
        moment = next(iter(readings.values()))
        yearless = moment.year == NO_YEAR
        return _in_latest_year(moment, today) if yearless else microseconds(moment), zone

    def _in_utc(self, clocks: columns.Clocks) -> Times:
        times = clocks.shown
        repeats: dict[int, int] = {}
        for number, own in enumerate(clocks.zones):
            if (zone := own or self._zone or UTC) is not UTC:
                rows = np.flatnonzero((clocks.which == number) & (times != NO_TIME))
                repeats |= columns.to_utc(times, rows, zone)
        for row in sorted(repeats):
            if times[row] + _DISORDER < self._latest(times[:row]) < times[row] + 2 * repeats[row]:
                times[row] += repeats[row]
        self._last = self._latest(times)
        return times

    def _latest(self, times: Times) -> int:
        """The last time that was read, up to the end of these."""
        if len(times) and times[-1] != NO_TIME:
            return int(times[-1])
        known = times[times != NO_TIME]
        return int(known[-1]) if len(known) else self._last


def open_settings(saved: Mapping[str, Any] | None, format: str | None) -> list[str]:
    """The flags that may change at a restart, since no time that was read would then differ."""
    if saved and saved["last"] == NO_TIME:
        return ["--time-format", "--time-zone"]
    return ["--time-format"] if saved and format == saved["form"] else []


def plain_times(column: pa.Array, now: float) -> Times:
    """The times that can be read in only one way, with nothing settled or remembered."""
    reader = TimeReader()
    reader.restore({"form": PLAIN, "last": NO_TIME})
    return reader.read(column, now)


def from_seconds(seconds: NDArray[np.float64]) -> Times:
    return columns.in_range(seconds * SECOND)


def _joined(parts: Sequence[pa.Array]) -> pa.Array:
    if len(parts) == 1:
        return parts[0]
    date, *rest = (
        part.cast(pa.large_string()) if pa.types.is_temporal(part.type) else as_text(part)
        for part in parts
    )
    # A spreadsheet or a data frame holds a date as its midnight.
    date = pc.replace_substring_regex(date, r"[T ]00:00:00(\.0+)?Z?$", "")
    return pc.binary_join_element_wise(date, *rest, text_scalar(" "))


def _distinct(column: pa.Array) -> Iterator[str]:
    """In their order. The first few nearly always settle the form."""
    for part in (column[:8], column[8:]):
        yield from filter(None, pc.unique(as_text(part)).to_pylist())


def numbers_and_rest(text: pa.Array) -> tuple[pa.Array, pa.Array | None]:
    if (numbers := columns.cast_whole(text, pa.float64())) is not None:
        return numbers, None
    text, nothing = pc.utf8_trim_whitespace(text), pa.nulls(len(text), text.type)
    numeric = pc.match_substring_regex(text, f"^{NUMBER}$")
    return pc.if_else(numeric, text, nothing).cast(pa.float64()), pc.if_else(numeric, nothing, text)


def _written(text: str, form: str) -> Written | None:
    return read_by_pattern(text, form) if "%" in form else read_written(text)


def _is_evident(written: Written | None) -> bool:
    return written is None or EVIDENT in written.readings


def _in_latest_year(moment: datetime, today: int) -> int:
    """Another zone's clock may be a day ahead."""
    limit = _1970 + timedelta(days=today + 2)
    for year in range(limit.year, limit.year - 9, -1):
        with suppress(ValueError):  # 29 February
            if (dated := moment.replace(year=year)) < limit:
                return microseconds(dated)
    return NO_TIME
