"""Reads the time that a source is asked to start from."""

import time
from datetime import UTC, datetime, timedelta

from streamamp_connectors._errors import InputError
from streamamp_connectors._times import parse_duration


def start_time_ms(start: str | datetime | timedelta) -> int:
    """Epoch milliseconds of a time, or of a duration ago."""
    moment = start
    try:
        if isinstance(moment, str) and moment[4:5] == "-":
            moment = datetime.fromisoformat(moment)
        if isinstance(moment, datetime):
            seconds = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        else:
            seconds = time.time() - parse_duration(moment)
    except ValueError:
        raise InputError(
            "--from takes earliest, latest, a time such as 2026-03-01T12:00Z, "
            f"or a time ago such as 2h, not {start!r}"
        ) from None
    return max(0, round(seconds * 1000))
