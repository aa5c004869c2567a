"""The rule by which a statistic's `get` reuses its last estimate, in a rolling window too."""

import abc
import math
import operator

import streamamp as sa

NEVER = -math.inf


class Refreshing(abc.ABC):
    """For a statistic whose events are in `_sketch`."""

    _sketch: sa.Sketch | sa.PairSketch
    # The events held at the last estimate, and those reverted since.
    _estimated_at: float = NEVER
    _reverts = 0

    def _start(self, max_staleness: float) -> None:
        if not (isinstance(max_staleness, int | float) and 0 <= max_staleness <= 1):
            raise ValueError(f"max_staleness must be from 0 to 1, not {max_staleness!r}")
        self.max_staleness = max_staleness
        self._value = 0.0
        # The last event reverted, until an update succeeds; and whether one failed.
        self._reverted: tuple[object, ...] = ()
        self._update_failed = False

    @property
    def events(self) -> int:
        """Events held. Missing items are not among them."""
        return self._sketch.events

    @property
    def missing(self) -> int:
        """Events held whose item was None or NaN."""
        return self._sketch.missing

    def get(self) -> float:
        """The estimate, at most `max_staleness` behind; 0.0 while there are no events."""
        events = self._sketch.events
        grown = events - self._estimated_at
        # The larger of the events added and those reverted.
        changed = self._reverts + grown if grown > 0 else self._reverts
        # What was added is never all that is held, so a share of 1 alone would never be reached.
        if changed and (changed >= self.max_staleness * events or grown >= self._estimated_at):
            self._value = float(self._fresh_value() or 0)
            self._estimated_at, self._reverts = events, 0
        return self._value

    @abc.abstractmethod
    def _fresh_value(self) -> float | None: ...

    def _already_reverted(self, *event: object) -> bool:
        """Rolling reverts its oldest event before an update, and again if that update raised."""
        self._update_failed = False
        return bool(self._reverted) and all(map(operator.is_, self._reverted, event))
