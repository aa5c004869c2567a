"""One way to count a feature's values, with the usual windows that it is judged by."""

import copy
from collections.abc import Collection
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

import streamamp as sa
from streamamp._interface import (
    Bins,
    Change,
    Floats,
    Usual,
    Verdict,
    counts_of,
    keys_of,
    shift,
)
from streamamp_connectors.river._numbers import number_of
from streamamp_connectors.river._reference import Reference

_NAMES = 16
# A larger reference would add time to each look, and almost no power.
_REFERENCE_WINDOWS = 4
_PLAIN_NUMBERS = {float, int, np.float64, type(None)}
_NO_NUMBERS = {str, bool, type(None)}


class Values(NamedTuple):
    """A feature in some records. Those that are in none of these lack it."""

    records: int
    numbers: Floats
    #: The numbers as they came, and the values that are not numbers.
    originals: list[Any]
    others: list[Any]
    malformed: int

    @classmethod
    def of(cls, values: list[Any], records: int) -> "Values":
        kinds = set(map(type, values))
        if kinds <= _NO_NUMBERS:
            return cls(records, np.empty(0), [], [v for v in values if v is not None], 0)
        try:
            if kinds <= _PLAIN_NUMBERS:
                numbers = np.array(values, np.float64)
                return cls(records, numbers[numbers == numbers], values, [], 0)
        except OverflowError:
            pass
        found, originals, others, malformed = [], [], [], 0
        for value in values:
            try:
                if (number := number_of(value)) is None:
                    others += [value] * bool(keys_of([value], 0)[0])
                elif number == number:
                    found.append(number)
                    originals.append(value)
            except (TypeError, ValueError):
                malformed += 1
        return cls(records, np.array(found), originals, others, malformed)

    @classmethod
    def joined(cls, parts: Collection["Values"]) -> "Values":
        return cls(
            sum(part.records for part in parts),
            np.concatenate([part.numbers for part in parts]),
            list(chain.from_iterable(part.originals for part in parts)),
            list(chain.from_iterable(part.others for part in parts)),
            sum(part.malformed for part in parts),
        )

    @property
    def absent(self) -> int:
        return self.records - len(self.numbers) - len(self.others) - self.malformed


class Look(NamedTuple):
    window: Values
    sketch: sa.Sketch
    #: With names, if the verdict has changes.
    snapshot: sa.Snapshot
    #: The distance to the reference, and its p-value.
    distance: tuple[float, float] | None
    verdict: Verdict


class Series:
    """Each value is an item, or with `bins` each number counts as its bin."""

    def __init__(self, panes: Collection[Values], bins: Bins | None = None) -> None:
        """The first window is learned pane by pane, so that it shows how much they vary."""
        self.bins, self.usual, self._drifting = bins, Usual(), False
        records = sum(pane.records for pane in panes)
        self._reference = Reference(_REFERENCE_WINDOWS * records, bool(bins))
        # The last window, with `usual` as it was before it. It may hold the start of a drift, so it
        # is learned only once the next one has passed too.
        self._waiting: tuple[Usual, sa.Sketch, tuple[float, float] | None, int] | None = None
        for pane in panes:
            look = self.look(pane, 1)
            self._accept(look.verdict, look.sketch)

    def look(self, window: Values, among: int) -> Look:
        sketch = self._count(window)
        snapshot = sketch.snapshot()
        distance = self._reference.distance(snapshot, None if self._drifting else among)
        facts: dict[str, Any] = {"among": among, "malformed": window.malformed}
        verdict = self.usual.look(snapshot, reference=distance, **facts)
        if verdict.changes:  # only now are names worth their cost
            snapshot = self._count(window, _NAMES).snapshot()
            verdict = self.usual.look(snapshot, reference=distance, **facts)
        return Look(window, sketch, snapshot, distance, verdict)

    def note(self, look: Look) -> None:
        self.usual.note(look.verdict)
        self._drifting = bool(look.verdict.changes)

    def learn(self, look: Look, settle: int) -> bool:
        """Take a window that overlaps no earlier one. Return whether a drift has settled."""
        waiting, self._waiting = self._waiting, None
        if look.verdict.changes:
            return self.usual.learn(look.verdict, settling=settle)
        self._waiting = copy.deepcopy(self.usual), look.sketch, look.distance, look.window.malformed
        if waiting:
            before, sketch, distance, malformed = waiting
            verdict = before.look(sketch.snapshot(), malformed=malformed, reference=distance)
            self._accept(verdict, sketch)
        return False

    def described(self, change: Change, look: Look) -> Change:
        if change.kind != "reference":
            return change
        counts = counts_of(look.snapshot)
        gains = [gain for gain in look.verdict.reading.leaders() if gain[2] - gain[1] >= 0.02]
        return shift(
            counts,
            look.distance[0] / 2 if look.distance else change.size,
            gains,
            "the first windows",
        )

    def _accept(self, verdict: Verdict, sketch: sa.Sketch) -> None:
        self.usual.learn(verdict._replace(changes=(), news=()))
        self._reference.add(sketch)

    def _count(self, window: Values, names: int = 0) -> sa.Sketch:
        sketch = sa.Sketch(seed=0, names=names)
        sketch.update_many(window.others + ([] if self.bins else window.originals))
        if self.bins:
            labels = self.bins.labels
            counts = np.bincount(self.bins.numbers_of(window.numbers), minlength=len(labels))
            sketch.update_many(labels, counts)
        sketch.update(None, window.absent - sketch.missing)
        return sketch


class Presence(Series):
    """The rule for missing values, run backwards, for a feature that is often absent."""

    def described(self, change: Change, look: Look) -> Change:
        return replace(change, kind="appeared", message=change.message.replace("have no", "have a"))

    def _count(self, window: Values, names: int = 0) -> sa.Sketch:
        sketch = sa.Sketch(seed=0)
        sketch.update("absent", window.absent)
        sketch.update(None, window.records - window.absent)
        return sketch
