"""A horizon: a number of events, or a multiple of those seen."""

import math
import numbers
import re
from fractions import Fraction

_MOST_EVENTS = 2**63
_MOST_TIMES = 1e12


def parse_horizon(horizon: float | str) -> int | str:
    """Check a horizon, and give it as a whole number of events, or as a multiple such as "10x".

    >>> parse_horizon("336,776"), parse_horizon(1e6), parse_horizon("2.5X")
    (336776, 1000000, '2.5x')
    """
    if isinstance(horizon, bool) or not isinstance(horizon, str | numbers.Real):
        raise TypeError(f"a horizon is a number of events, or text such as '10x'; not {horizon!r}")
    text = str(horizon).strip().lower().replace("×", "x")
    if re.fullmatch(r"\d{1,3}(,\d{3})+", text):
        text = text.replace(",", "")
    try:
        number = int(text) if text.isdecimal() else float(text.removesuffix("x"))
    except ValueError:
        number = math.nan
    if text.endswith("x") and 1 <= number <= _MOST_TIMES:
        return f"{float(number)!r}".removesuffix(".0") + "x"
    if not text.endswith("x") and 1 <= number <= _MOST_EVENTS and number == int(number):
        return int(number)
    raise ValueError(
        "a horizon is a whole number of events from 1 to 2**63, such as 1000000, or a multiple of "
        f"those seen from 1x to 1e12x, such as 10x; not {horizon!r}"
    )


def events_at(horizon: int | str | None, events: int) -> int | None:
    """A parsed horizon in events, for a snapshot that has so many."""
    return round(Fraction(horizon[:-1]) * events) if isinstance(horizon, str) else horizon


def sizes_up_to(horizon: float | str | None, events: int) -> list[int]:
    """A forecast's sizes. A horizon that has passed leaves ten times the events."""
    last = events_at(None if horizon is None else parse_horizon(horizon), events) or 0
    last = last if last > events > 0 else 10 * events
    power = math.log10(last / events) if events else 1
    return [*(min(round(events * step**power), last) for step in (1, 1.5, 2, 3, 5, 7)), last]
