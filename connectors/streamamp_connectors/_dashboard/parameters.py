"""Reads a request's query, and says what is wrong with a bad one."""

import math
import re
from collections.abc import Collection, Iterable
from datetime import UTC, datetime

from streamamp_connectors._errors import InputError

_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


class Parameters:
    def __init__(self, pairs: Iterable[tuple[str, str]], allowed: Collection[str]) -> None:
        self._values: dict[str, str] = {}
        for name, value in pairs:
            if name not in allowed:
                choices = ", ".join(allowed) or "none"
                raise InputError(f"unknown parameter {name[:80]!r}; this route takes {choices}")
            if name in self._values:
                raise InputError(f"{name} is given twice")
            self._values[name] = value

    def key(self) -> tuple[tuple[str, str], ...]:
        """The same for the same query in any order."""
        return tuple(sorted(self._values.items()))

    def text(self, name: str) -> str | None:
        return self._values.get(name)

    def choice(self, name: str, choices: tuple[str, ...]) -> str:
        """One of the choices; the first is the default."""
        value = self._values.get(name, choices[0])
        if value not in choices:
            raise self._error(name, " or ".join(choices))
        return value

    def integer(self, name: str, default: int, low: int, high: int) -> int:
        value = self._values.get(name, str(default))
        if not re.fullmatch(r"[0-9]{1,18}", value) or not low <= int(value) <= high:
            raise self._error(name, f"a whole number from {low} to {high}")
        return int(value)

    def duration(self, name: str) -> float | None:
        if name not in self._values:
            return None
        match = re.fullmatch(r"([0-9]{1,12}(?:\.[0-9]+)?)([smhd])", self._values[name])
        if match is None:
            raise self._error(name, "a duration such as 90s, 15m, 6h or 7d")
        return float(match[1]) * _SECONDS[match[2]]

    def moment(self, name: str, default: float) -> float:
        """Epoch seconds, from those or from ISO 8601. A time with no zone is in UTC."""
        if name not in self._values:
            return default
        try:
            seconds = _parse_moment(self._values[name])
        except (ValueError, OverflowError):
            seconds = math.nan
        if not math.isfinite(seconds):
            raise self._error(name, "epoch seconds or a time such as 2025-01-31T12:00:00Z")
        return seconds

    def _error(self, name: str, expected: str) -> InputError:
        return InputError(f"{name} must be {expected}, not {self._values[name][:80]!r}")


def _parse_moment(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        # In a URL, the plus sign of a zone arrives as a space unless it was escaped.
        moment = datetime.fromisoformat(re.sub(r"(T\S+) (\d\d:?\d\d)$", r"\1+\2", text))
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
