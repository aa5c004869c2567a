"""What a pager needs to know of a receiver."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from datetime import UTC
from typing import Any

from streamamp_connectors._state.outbox import Message

LONGEST_RETRY_AFTER = 86400.0
# These find fault with the message. Any other status finds it with the receiver or its address.
_FAULTS_OF_THE_MESSAGE = (400, 409, 413, 422)


class Receiver(ABC):
    #: What the state calls it, and what warnings do. Neither holds a secret.
    kind: str
    title: str
    #: Whether it takes incidents as they open and end, or else every alert.
    takes_incidents = True
    at_once = 100
    #: How often it must hear that an incident is still open, in seconds.
    repeat = math.inf

    @abstractmethod
    def send(self, messages: Sequence[Message]) -> None:
        """Try once, and raise Undelivered if that fails."""


class Undelivered(Exception):
    """Its text is logged, so it must not quote an address."""

    def __init__(
        self, problem: str, *, wait: float = 0.0, final: bool = False, lasting: bool = False
    ) -> None:
        super().__init__(problem)
        #: The seconds that the receiver asked for.
        self.wait = wait
        #: Whether no later try can help, or at least none soon.
        self.final, self.lasting = final, lasting

    @classmethod
    def of_status(cls, status: int, headers: Mapping[str, str] | Any) -> Undelivered:
        return cls(
            f"HTTP status {status}",
            wait=_retry_after(headers.get("Retry-After", "").strip(), headers.get("Date", "")),
            final=status in _FAULTS_OF_THE_MESSAGE,
            lasting=status < 500 and status not in (408, 429),
        )


def _retry_after(text: str, date: str) -> float:
    """Seconds, or a date. That is measured from the receiver's own, as the clocks may differ."""
    try:
        seconds = float(text)
    except ValueError:
        seconds = (_http_date(text) or 0) - (_http_date(date) or time.time())
    return min(seconds, LONGEST_RETRY_AFTER) if seconds > 0 else 0.0


def _http_date(text: str) -> float | None:
    from email.utils import parsedate_to_datetime

    try:
        moment = parsedate_to_datetime(text)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None
