"""Makes text fit to show."""

import json
from collections.abc import Callable
from functools import cache
from typing import Any


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def cut(text: str, width: int) -> str:
    return text if len(text) <= width else f"{text[: width - 3]}..."


def quoted(item: str) -> str:
    """An item as it is, or in quotes if it is blank or its ends would not show."""
    return item if item and item == item.strip() else f'"{item}"'


def percent(share: float) -> str:
    """Only none reads 0%, and only all reads 100%."""
    if 0.995 <= share < 1:
        return f"{min(100 * share, 99.9):.1f}%"
    if 0 < share < 1e-6:
        return "under 0.0001%"
    return f"{100 * share:.0f}%" if share >= 0.095 else f"{100 * share:.2g}%"


def short_number(number: float, digits: int = 3) -> str:
    """1.25M for 1,250,000."""
    number = float(f"{number:.{digits}g}")
    for size, letter in ((1e12, "T"), (1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(number) >= size:
            return f"{number / size:g}{letter}"
    return f"{number:g}"


def json_line(value: Any) -> str:
    """Strict JSON in ASCII, spaced as Python's own is, at several times its speed."""
    try:
        line = _quick_writer()(value)
    except TypeError:  # a huge number, or half a character
        line = None
    return line or json.dumps(value, allow_nan=False) + "\n"


@cache
def _quick_writer() -> Callable[[Any], str | None]:
    from orjson import dumps

    try:
        from streamamp_connectors._records.json_scan import spaced
    except ImportError:  # built where there was no C++ compiler
        return lambda value: None
    return lambda value: spaced(dumps(value))
