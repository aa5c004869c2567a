"""--missing, --derive and --where, as one step from a batch to a batch."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa

from streamamp._interface import Flags, Integers
from streamamp_connectors._records import compute as pc
from streamamp_connectors._records.arrow import empty_as_null, flags, take, text_scalar
from streamamp_connectors._records.batch import PROBLEMS_KEPT, WHOLE_RECORD, Batch
from streamamp_connectors._records.errors import InputError
from streamamp_connectors._records.fields import fold
from streamamp_connectors._records.missing import Markers
from streamamp_connectors._records.text import cut

if TYPE_CHECKING:
    from streamamp_connectors._records.expressions import Expression


class Selection:
    """Which records count, and what their fields are. Making it checks the expressions.

    >>> import pyarrow as pa
    >>> selection = Selection(where="status >= 400", derive={"net": "subnet(ip, 16)"})
    >>> selection.needs(["net"])
    ['ip', 'status']
    >>> columns = {"ip": pa.array(["10.1.2.3", "10.9.9.9"]), "status": pa.array(["99", "404"])}
    >>> batch = selection.apply(Batch(columns, 2), ["net"], now=0)
    >>> batch.columns["net"].to_pylist(), batch.filtered.tolist()
    (['10.1.0.0/16', '10.9.0.0/16'], [True, False])
    """

    def __init__(
        self,
        *,
        where: str | None = None,
        derive: Mapping[str, str] | None = None,
        missing: str | Sequence[str] | None = None,
    ) -> None:
        markers = [missing] if isinstance(missing, str) else list(missing or ())
        derive = derive or {}
        if not isinstance(derive, Mapping):
            raise InputError('derive maps names to expressions, as in {"net": "subnet(ip, 24)"}')
        for text in (*markers, *derive, *derive.values(), "" if where is None else where):
            if not isinstance(text, str):
                raise InputError(f"--where, --derive and --missing take text, not {text!r}")
        self._settings = {
            "--where": where and where.strip(),
            "--derive": [f"{name}={text.strip()}" for name, text in derive.items()],
            "--missing": sorted(set(markers)),
        }
        self._markers = Markers(markers) if markers else None
        self._where: Expression | None = None
        self._derived: dict[str, Expression] = {}
        if where is not None or derive:
            self._plan(where, derive)

    def __bool__(self) -> bool:
        return bool(self.identity())

    def identity(self) -> dict[str, Any]:
        """The settings that a state file is tied to, by flag."""
        return {flag: value for flag, value in self._settings.items() if value}

    def needs(self, fields: Sequence[str]) -> list[str]:
        """What to ask a source for, to have these fields."""
        needed = []
        for name in fields:
            derived = self._derived.get(fold(name))
            needed += [name] if derived is None else derived.fields
        needed += self._where.fields if self._where else []
        return list(dict.fromkeys(needed)) or [WHOLE_RECORD]

    def apply(self, batch: Batch, fields: Sequence[str], now: float) -> Batch:
        """From a batch of what `needs` asked for, to one of these fields.

        `now`, in epoch seconds, gives the year to a time that has none.
        """
        if not batch.rows or not self:
            return batch
        given = batch.columns
        if self._markers:
            given = {name: self._markers.blank(column) for name, column in given.items()}
        failures: dict[str, tuple[Expression, Flags]] = {}
        filtered, columns = batch.filtered, {}
        if self._where:
            values, which = self._where.evaluate(given, batch.rows, now)
            filtered = flags(pc.equal(values.text, text_scalar("false"))).take(which)
            if values.failed.any():
                failures["--where"] = self._where, values.failed[which]
        for name in fields:
            if (derived := self._derived.get(fold(name))) is None:
                columns[name] = given[name]
                continue
            values, which = derived.evaluate(given, batch.rows, now)
            columns[name] = take(empty_as_null(values.text).cast(pa.string()), which)
            if values.failed.any():  # which does not matter in a record that is left out
                failed = values.failed[which] & (True if filtered is None else ~filtered)
                failures[f"--derive {name}"] = derived, failed

        def cause(row: int) -> str:
            flag = next(flag for flag, (_, failed) in failures.items() if failed[row])
            return f"{flag} fails: {failures[flag][0].cause(given, row, now)}"

        batch = replace(batch, columns=columns, filtered=filtered)
        if not failures:
            return batch
        return _without(batch, np.logical_or.reduce([bad for _, bad in failures.values()]), cause)

    def _plan(self, where: str | None, derive: Mapping[str, str]) -> None:
        from streamamp_connectors._records.expressions import Planner

        planner = Planner()
        for name, text in derive.items():
            if not fold(name) or fold(name) in self._derived:
                raise InputError(f"--derive needs a name of its own for each field, not {name!r}")
            with _about(f"--derive {name}", text):
                self._derived[fold(name)] = planner.derive(name, text)
        if where is not None:
            with _about("--where", where):
                self._where = planner.condition(where)


@contextmanager
def _about(flag: str, text: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f'{flag} "{cut(text, 80)}": {error}') from None


def _without(batch: Batch, bad: Flags, cause: Callable[[int], str]) -> Batch:
    """The batch, with these rows among its malformed records."""
    lost = np.flatnonzero(bad)
    shown = lost[: max(PROBLEMS_KEPT - len(batch.problems), 0)].tolist()
    return replace(
        rows_of(batch, np.flatnonzero(~bad)),
        malformed=batch.malformed + len(lost),
        problems=[*batch.problems, *(f"{batch.place_of(row)}: {cause(row)}" for row in shown)],
    )


def rows_of(batch: Batch, rows: Integers) -> Batch:
    place = batch.place
    return replace(
        batch,
        columns={name: take(column, rows) for name, column in batch.columns.items()},
        rows=len(rows),
        timestamps=None if batch.timestamps is None else batch.timestamps[rows],
        filtered=None if batch.filtered is None else batch.filtered[rows],
        place=place and (lambda row: place(int(rows[row]))),
    )
