"""A snapshot as independent draws, which _kernels/draws.h finds. See docs/estimators.md."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamamp._arrays import Floats, Integers
from streamamp._counts import Counts, PerRow
from streamamp._estimators.rates import model
from streamamp._kernels.native import Draws
from streamamp._results import Caveat

_COARSE_ORDER = Caveat(
    "coarse-order",
    "Nearly all the events share a few moments, so their order says too little to allow for "
    "bursts. They are taken as independent draws.",
)


class Burstiness(NamedTuple):
    """How far a snapshot's order is from that of independent draws."""

    events: int
    independent_events: float
    #: The `bursty` warning, if it applies.
    caveat: Caveat | None

    @property
    def bursty(self) -> bool:
        return self.caveat is not None


def burstiness_of(counts: Counts) -> Burstiness:
    draws = draws_of(counts)
    return Burstiness(counts.events, draws.worth, order_caveat(draws) if draws.bursty else None)


def draws_of(counts: Counts) -> Draws:
    columns, prior = counts.columns, model()
    draws = columns.draws
    return draws if draws is not None and draws.model is prior else columns.read_draws(prior)


def visits_of(counts: Counts) -> Counts:
    """Each item's visits. With no order, or none that matters, these are its own counts."""
    draws = draws_of(counts)
    if not draws.belief:
        return counts
    return counts.remember(draws, lambda: with_counts(counts, draws.by_row()))


@dataclass(frozen=True, eq=False)
class _SlackInVisits:
    """Few estimates ask for it, and as an array it would take a third of the cap."""

    slack: PerRow[np.float64]
    visits: Integers
    first: Integers
    second: Integers

    def __getitem__(self, rows: Any, /) -> Floats:
        events = self.first[rows] + self.second[rows]
        scaled: Floats = self.slack[rows] * self.visits[rows] / events
        return scaled


def with_counts(counts: Counts, rows: Integers) -> Counts:
    """The same items, with these numbers of independent draws."""
    sampling = counts.sampling
    if sampling is not None:  # what the tracker missed is known only in events
        slack = _SlackInVisits(sampling.slack, rows, counts.first, counts.second)
        sampling = replace(sampling, slack=slack, checked_true=sampling.checked_held)
    total = int(rows.sum()) if sampling is None else math.ceil(counts.total(rows) - 1e-6)
    zeros = np.zeros(len(rows), rows.dtype)  # unlike `zeros_like`, these take no memory
    return replace(counts, first=rows, second=zeros, events=total, sampling=sampling, order=None)


def order_caveat(draws: Draws) -> Caveat | None:
    if not draws.bursty:
        return _COARSE_ORDER if draws.coarse else None
    message = (
        f"The events come in bursts: these {draws.events:,} are worth about "
        f"{float(f'{draws.worth:.2g}'):,.0f} independent ones."
    )
    if draws.drifting:
        message += " Items also come and go, so only a forecast to a horizon can be bounded."
    details = {"independent_events": float(round(draws.worth)), "turnover": max(draws.turnover, 0)}
    return Caveat("bursty", message, details)
