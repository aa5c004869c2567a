"""How many items there are, and how much of the source is unseen."""

import math
from dataclasses import dataclass, field
from decimal import Decimal
from functools import partial
from typing import ClassVar

import numpy as np

from streamamp._arrays import Floats
from streamamp._counts import Counts
from streamamp._estimators.correction import deviations
from streamamp._estimators.draws import draws_of
from streamamp._estimators.fstar import Tuning
from streamamp._estimators.growth import most_unseen, rarefied, reach
from streamamp._estimators.unseen import next_new, unseen_share
from streamamp._kernels.native import PRESENCE
from streamamp._properties.arguments import is_positive, require, short, unwrap_numbers
from streamamp._properties.base import Inference, Property, Symmetric
from streamamp._results import Caveat

# In this many times the events, the items seen are all but sure to be matched.
_FAR_AHEAD = 10
_UNBOUNDED = Caveat(
    "unbounded-support",
    "There is no upper bound: any number of items could be too rare to have appeared. "
    "State the least probability that an item can have to get one.",
)


@dataclass(frozen=True)
class SupportSize(Symmetric):
    """The number of items, unseen ones included.

    Only `min_probability`, a chance that no item is below, puts an upper bound on it.
    `normalized` gives the paper's form: the size times `min_probability`.
    """

    min_probability: float | None = None
    normalized: bool = field(default=False, kw_only=True)
    _tuning: ClassVar[Tuning] = Tuning(1, 0.7, 16)

    def __post_init__(self) -> None:
        unwrap_numbers(self)
        least = self.min_probability
        if least is not None or self.normalized:
            fine = least is not None and is_positive(least) and least <= 1
            require(fine, "min_probability", least, "above 0 and at most 1")

    @property
    def name(self) -> str:
        least = "" if self.min_probability is None else f":{short(self.min_probability)}"
        return f"support{least}{':normalized' * self.normalized}"

    @property
    def unit(self) -> str:
        return "" if self.normalized else "items"

    @property
    def description(self) -> str:
        return "How many different items the source has, including those not seen yet."

    _f = staticmethod(PRESENCE)

    def _scale(self, n: float) -> float:
        return 1.0

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal]:
        return [Decimal(1)] * size

    def _sum_range(self) -> tuple[float, float]:
        return 1.0, math.inf if self.min_probability is None else 1 / self.min_probability

    def _finish(self, total: float) -> float:
        return total * self.min_probability if self.normalized and self.min_probability else total

    def _infer(self, counts: Counts, plugin: float, ahead: float) -> Inference:
        draws, least = draws_of(counts), self.min_probability or 0
        total = draws.distinct_at(ahead, least)

        def bounds(confidence: float) -> list[float]:
            z = deviations(confidence)
            low, high = draws.distinct_bounds(ahead, confidence, z, least)
            if least and ahead == math.inf:
                high = max(high, plugin + most_unseen(draws.visits, least, z))
            slack = z * math.sqrt(self._error_of_cap(counts))
            return [low - slack, high + slack]

        return Inference(total, bounds)

    def _past_reach(self, events: int) -> Caveat | None:
        return _UNBOUNDED if self.min_probability is None else None

    def _open_ends(self) -> tuple[float, ...]:
        return (self._most_items(),)

    def _most_items(self) -> float:
        return self._sum_range()[1]


@dataclass(frozen=True)
class Coverage(Symmetric):
    """Σ 1 − exp(−mp): the expected distinct items in Poisson(m) events.

    `normalized` gives the paper's form: that number over m.
    """

    m: float
    normalized: bool = field(default=False, kw_only=True)
    _tuning: ClassVar[Tuning] = Tuning(1, 0.8, 8)

    def __post_init__(self) -> None:
        unwrap_numbers(self)
        require(is_positive(self.m), "m", self.m, "a positive number of events")

    @property
    def name(self) -> str:
        return f"coverage:{short(self.m)}{':normalized' * self.normalized}"

    @property
    def unit(self) -> str:
        return "" if self.normalized else "items"

    @property
    def description(self) -> str:
        scale = ", as a share of those events" * self.normalized
        return f"How many different items to expect in {self.m:,.0f} events{scale}."

    def _f(self, p: Floats) -> Floats:
        return -np.expm1(-float(self.m) * p)

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal]:
        absent = (-Decimal(float(self.m)) * step).exp()
        return [1 - absent**u for u in range(1, size + 1)]

    def _sum_range(self) -> tuple[float, float]:
        return -math.expm1(-self.m), float(self.m)

    def _finish(self, total: float) -> float:
        return total / self.m if self.normalized else total

    def _infer(self, counts: Counts, plugin: float, ahead: float) -> Inference:
        draws, length = draws_of(counts), self.m / counts.events
        if ahead < math.inf:
            found = super()._infer(counts, plugin, ahead)
            return found._replace(total=min(found.total, draws.distinct_at(ahead)))
        total = draws.distinct_at(length) if length >= 1 else rarefied(draws, length)

        def bounds(confidence: float) -> list[float]:
            z, cap = deviations(confidence), self._error_of_cap(counts)
            in_visits = Coverage(length * draws.visits.events)
            ends = in_visits._correction(counts, math.inf).scaled(1, 1, cap).bounds(confidence, z)
            start = in_visits._plugin_of_visits(counts)
            low, high = (
                (start + end) * draws.split(length, side * z)
                for end, side in zip(ends, (-1, 1), strict=True)
            )
            low = min([low, *in_visits._if_even(draws, start, math.inf, z)])
            if length >= _FAR_AHEAD:
                low = max(low, counts.distinct - z * math.sqrt(SupportSize()._error_of_cap(counts)))
            return [low, max(low, high)]

        return Inference(total, bounds)

    def _past_reach(self, events: int) -> Caveat | None:
        message = (
            f"There is no upper bound: {events:,} events say too little about what {self.m:,.0f} "
            "will bring. A forecast reaches about n·log n events."
        )
        too_far = self.m > events * reach(events)
        return Caveat("beyond-horizon", message) if too_far else None

    def _open_ends(self) -> tuple[float, ...]:
        return (math.inf,)  # m events hold at most m items, but that is no forecast


@dataclass(frozen=True)
class UnseenMass(Property):
    """The chance that the next event is an item not seen so far.

    At a horizon it is the share of all those events that will be of items not seen so far.
    """

    _no_fstar: ClassVar[str] = "f* does not estimate the unseen mass; the auto method does."
    _pure: ClassVar[bool] = True

    @property
    def name(self) -> str:
        return "unseen"

    @property
    def description(self) -> str:
        return "The chance that the next event is an item not seen so far."

    def _sum_range(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _plugin(self, counts: Counts) -> float:
        return 0.0

    def _cap_variance(self, counts: Counts) -> float:
        return counts.cap_variance(lambda values: (values == 1) / counts.events)

    def _infer(self, counts: Counts, plugin: float, ahead: float) -> Inference:
        draws, cap = draws_of(counts), self._error_of_cap(counts)
        at = next_new(draws, cap) if ahead == math.inf else partial(unseen_share, draws, cap, ahead)
        return Inference(at(0.0), lambda level: [at(-deviations(level)), at(deviations(level))])

    def _limits(self, counts: Counts, plugin: float, ahead: float) -> tuple[float, float]:
        return 0.0, 1 - 1 / ahead

    def _open_ends(self) -> tuple[float, ...]:
        return ()  # the share of singletons needs no repeats
