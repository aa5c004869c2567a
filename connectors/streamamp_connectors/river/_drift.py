"""A river drift detector for categorical streams."""

from collections import deque
from typing import Any

import numpy as np
from river import base

import streamamp as sa

# The window slides a quarter of its length at a time.
_PANES = 4
# A larger reference would add time to each test, and almost no power.
_REFERENCE_WINDOWS = 10


class DriftDetector(base.DriftDetector):
    """Detects a change in which items a stream holds, and how often.

    The latest `window_size` events are tested against the first events since the last drift,
    by `sa.compare`, four times a window. After a drift the detector starts afresh.

    Args:
        window_size: Events in the window. The first test comes after twice as many.
        alpha: The chance that one test of an unchanged source of independent events is significant.
        min_distance: The smallest L1 distance, from 0 to 2, that counts as a drift.
        memory, hash_seed: As for `sa.Sketch`, for the reference and each quarter of the window.

    Attributes:
        comparison: The latest test's `sa.Comparison`, or None before the first.

    >>> from streamamp_connectors.river import DriftDetector
    >>> detector = DriftDetector(window_size=200)
    >>> for index, item in enumerate("ab" * 500 + "ac" * 500):
    ...     detector.update(item)
    ...     if detector.drift_detected:
    ...         print(index)
    1049
    """

    def __init__(
        self,
        window_size: int = 1000,
        *,
        alpha: float = 1e-4,
        min_distance: float = 0.1,
        memory: int | str = "64MiB",
        hash_seed: int = 0,
    ) -> None:
        if not (isinstance(window_size, int | np.integer) and window_size >= 20):
            raise ValueError(f"window_size must be a whole number from 20, not {window_size!r}")
        if not (isinstance(alpha, float) and 0 < alpha < 1):
            raise ValueError(f"alpha must be between 0 and 1, not {alpha!r}")
        if not (isinstance(min_distance, int | float) and 0 <= min_distance <= 2):
            raise ValueError(f"min_distance must be from 0 to 2, not {min_distance!r}")
        super().__init__()
        self.window_size = window_size
        self.alpha = alpha
        self.min_distance = min_distance
        self.memory = memory
        self.hash_seed = hash_seed
        self.comparison: sa.Comparison | None = None
        self._start_afresh()

    def update(self, x: Any) -> None:
        """Count one event. A missing item is left out."""
        self._drift_detected = False
        self._filling.update(x)
        if self._filling.events >= self._pane_size:
            self._slide()

    def _start_afresh(self) -> None:
        self._reference = self._new_sketch()
        self._panes: deque[sa.Sketch] = deque()
        self._start_pane()

    def _new_sketch(self) -> sa.Sketch:
        return sa.Sketch(self.memory, 0, self.hash_seed)

    def _start_pane(self) -> None:
        self._filling = self._new_sketch()
        # Sizes differ by one where need be, so that any four in a row make a whole window.
        if len(self._panes) == _PANES:
            self._pane_size = self._panes[0].events
        else:
            self._pane_size = (self.window_size + len(self._panes)) // _PANES

    def _slide(self) -> None:
        self._panes.append(self._filling)
        if len(self._panes) > _PANES:
            oldest = self._panes.popleft()
            if self._reference.events < _REFERENCE_WINDOWS * self.window_size:
                self._reference.merge(oldest)
        self._drift_detected = self._reference.events >= self.window_size and self._differs()
        if self._drift_detected:
            self._start_afresh()
        else:
            self._start_pane()

    def _differs(self) -> bool:
        window = self._new_sketch()
        for pane in self._panes:
            window.merge(pane)
        self.comparison = result = sa.compare(window, self._reference)
        if result.p_value is None or result.distance is None:
            return False
        return result.p_value < self.alpha and result.distance >= self.min_distance
