"""Estimates for many snapshots at once: a source's fields and groups, or a frame's sketches."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from streamamp import Estimate, Property, Sketch, Snapshot
from streamamp._interface import (
    DEFAULT_PROPERTIES,
    Question,
    as_property,
    counts_of,
    parse_horizon,
    readied,
    summary_of,
)


@dataclass(frozen=True)
class Questions:
    """What to ask of each snapshot."""

    properties: Sequence[Property]
    method: str = "auto"
    confidence: float | None = 0.95
    horizon: int | str | None = None
    #: How many frequent items to name.
    top: int | None = None

    @classmethod
    def of(
        cls,
        properties: str | Property | Sequence[str | Property] | None,
        method: str,
        confidence: float | None,
        horizon: float | str | None = None,
        top: int | None = None,
    ) -> Questions:
        """From a function's arguments. A trial refuses a bad one before any row is read."""
        listed = [properties] if isinstance(properties, str | Property) else properties
        chosen = list(map(as_property, DEFAULT_PROPERTIES if listed is None else listed))
        trial = Sketch(seed=0)
        trial.update_many([1, 1, 2])
        trial.snapshot().to_dict(chosen, method=method, confidence=confidence, horizon=horizon)
        distinct = list({prop.name: prop for prop in chosen}.values())
        until = None if horizon is None else parse_horizon(horizon)
        return cls(distinct, method, confidence, until, top)

    def answers(self, snapshots: Sequence[Snapshot]) -> list[Estimated]:
        return [
            Estimated(
                snapshot,
                {name: each.estimate(counts_of(snapshot)) for name, each in self._asked.items()},
                self._top(snapshot),
            )
            for snapshot in readied(snapshots, self.method, self.confidence)
        ]

    @cached_property
    def _asked(self) -> dict[str, Question]:
        options = self.method, self.confidence
        return {p.name: Question(p, *options, horizon=self.horizon) for p in self.properties}

    def _top(self, snapshot: Snapshot) -> list[dict[str, Any]] | None:
        if not self.top:
            return None
        return [top.to_dict() for top in snapshot.top(self.top, self.confidence)]


@dataclass(frozen=True)
class Estimated:
    snapshot: Snapshot
    estimates: Mapping[str, Estimate]
    top: list[dict[str, Any]] | None

    def to_dict(self) -> dict[str, Any]:
        """The fields of `Snapshot.to_dict`, and `top` if it was asked for."""
        estimates = {name: each.to_dict() for name, each in self.estimates.items()}
        named = {} if self.top is None else {"top": self.top}
        return summary_of(self.snapshot) | {"estimates": estimates} | named
