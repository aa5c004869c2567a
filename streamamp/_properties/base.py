"""What the estimators ask of a property, and the answers that suit most."""

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamamp._arrays import Floats
from streamamp._counts import Counts
from streamamp._estimators import fstar
from streamamp._estimators.correction import deviations, worthwhile_shift
from streamamp._estimators.draws import draws_of, visits_of
from streamamp._estimators.fstar import Amplification, Tuning
from streamamp._kernels.native import Correction, Draws, counted
from streamamp._results import Caveat

_ENTROPY_TUNING = Tuning(2, 0.8, 16)


class Inference(NamedTuple):
    """`auto`'s estimate of a sum."""

    total: float
    #: For a level of confidence, sums that the interval must hold.
    bounds: Callable[[float], list[float]]


class Property:
    """Something to estimate. To define your own, use `Additive`."""

    # In the hooks, `ahead` is a horizon over the snapshot's events. The source's is infinite.

    _tuning: ClassVar[Tuning] = _ENTROPY_TUNING
    _no_fstar: ClassVar[str] = "The coin has sent no event to N yet, so f* has nothing to read."
    #: Whether it depends on nothing but its fields, and treats all items alike. Then work is kept.
    _pure: ClassVar[bool] = False

    @property
    def name(self) -> str:
        """The command-line name, which is also the key in JSON."""
        raise NotImplementedError

    @property
    def unit(self) -> str:
        return ""

    @property
    def description(self) -> str:
        """One sentence on what the value means."""
        raise NotImplementedError

    def _summed(self) -> "Property":
        """The property whose sum this one's value is a function of."""
        return self

    def _sum_range(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _finish(self, total: float) -> float:
        """The value for a sum that is within its range. Monotone."""
        return total

    def _plugin(self, counts: Counts) -> float:
        """The sum for the sample itself, which has at least one event."""
        raise NotImplementedError

    def _cap_variance(self, counts: Counts) -> float:
        """The variance that the memory cap adds to the plug-in's sum."""
        raise NotImplementedError

    def _fstar(self, counts: Counts, settings: Amplification) -> float | None:
        return None

    def _correction(self, counts: Counts, ahead: float) -> Correction:
        """What `auto` adds to the plug-in of independent draws."""
        raise NotImplementedError

    def _visits(self, counts: Counts) -> Counts:
        return visits_of(counts)

    def _plugin_of_visits(self, counts: Counts) -> float:
        return self._plugin(self._visits(counts))

    def _infer(self, counts: Counts, plugin: float, ahead: float) -> Inference:
        """For a finite plug-in."""
        draws, cap, gap = draws_of(counts), self._error_of_cap(counts), 0.0
        correction = self._correction(counts, ahead)
        if draws.belief:
            # The visits' uneven lengths average out as each item gets more of them.
            left = draws.distinct_at(ahead) / (ahead * counts.distinct) if ahead < math.inf else 0
            gap = (self._plugin_of_visits(counts) - plugin) * max(1 - left, 0)
        if counts.sampling is not None:
            cap += self._cap_variance(self._visits(counts)) if draws.belief else 0
            correction = correction.scaled(1, 1, cap)
        total = plugin + gap + worthwhile_shift(correction, cap)

        def bounds(confidence: float) -> list[float]:
            z = deviations(confidence)
            low, high = correction.bounds(confidence, z)
            # If long visits are a trait of their items, they never average out.
            sums = [plugin + low + min(gap, 0), plugin + high + max(gap, 0)]
            sums += self._if_even(draws, plugin + gap, ahead, z)
            if not draws.doubt and not draws.expected_turnover:
                return sums
            fewer, more = draws.split(ahead, -z, True), draws.split(ahead, z, True)
            if fewer == more == 1:
                return sums
            return [self._after_split(counts, each, by) for each in sums for by in (fewer, more)]

        if draws.expected_turnover:
            total = self._after_split(counts, total, draws.split(ahead, 0, True))
        return Inference(total, bounds)

    def _error_of_cap(self, counts: Counts) -> float:
        return 0.0 if counts.sampling is None else self._cap_variance(counts)

    def _after_split(self, counts: Counts, total: float, split: float) -> float:
        """The sum once each item has given way to `split` like it, which share its events."""
        raise NotImplementedError

    def _if_even(self, draws: Draws, plugin: float, ahead: float, z: float) -> list[float]:
        """With few repeats, the sum for the smallest source that could have given so few."""
        return []

    def _limits(self, counts: Counts, plugin: float, ahead: float) -> tuple[float, float]:
        """The least and most that counting can give at a finite horizon."""
        return self._sum_range()

    def _past_reach(self, events: int) -> Caveat | None:
        """A warning if items too rare for so many events to show could decide the property."""
        return None

    def _open_ends(self) -> tuple[float, ...]:
        """Sums that join the interval when the sample cannot bound the source."""
        return self._sum_range()

    def _most_items(self) -> float:
        return math.inf

    def _why_infinite(self, counts: Counts, value_of: "ValueOf") -> Caveat | None:
        return None


ValueOf = Callable[[Counts], float | None]


class Symmetric(Property):
    """A property whose f is the same for every item."""

    _pure: ClassVar[bool] = True

    def _f(self, p: Floats) -> Floats:
        """f at positive probabilities."""
        raise NotImplementedError

    def _scale(self, n: float) -> float | None:
        """The s for which f(x/n) − s·f(x) is proportional to x, if there is one."""
        return None

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal] | None:
        """f(step), f(2 step), ... at the current decimal precision; None if f is only float64."""
        return None

    def _plugin(self, counts: Counts) -> float:
        return counts.columns.tally.sum(self._f, counts.events)

    def _plugin_of_visits(self, counts: Counts) -> float:
        visits = draws_of(counts).visits
        return visits.sum(self._f, visits.events)

    def _cap_variance(self, counts: Counts) -> float:
        return counts.cap_variance(lambda values: self._f(values / counts.events))

    def _fstar(self, counts: Counts, settings: Amplification) -> float:
        return fstar.symmetric_sum(self, counts, settings)

    def _correction(self, counts: Counts, ahead: float) -> Correction:
        return draws_of(counts).correction(self._f, ahead)

    def _after_split(self, counts: Counts, total: float, split: float) -> float:
        tally, n = counts.columns.tally, counts.events
        return total + split * tally.sum(self._f, n * split, 1) - tally.sum(self._f, n)

    def _if_even(self, draws: Draws, plugin: float, ahead: float, z: float) -> list[float]:
        if not (items := draws.visits.even_source(z)):
            return []
        p, n = [min(1 / items, 1 - 1e-15)], draws.visits.events
        now, then = counted(self._f, p, n)[0], counted(self._f, p, n * ahead)[0]
        return [float(items * then if ahead == math.inf else plugin + items * (then - now))]

    def _limits(self, counts: Counts, plugin: float, ahead: float) -> tuple[float, float]:
        # For an f that is convex or concave: every event to come is new, or is the commonest item.
        (values, items), events = counts.profile, counts.events * ahead
        more, terms = events - counts.events, self._f(values / events)
        one, top = self._f(np.array([1 / events, min((values[-1] + more) / events, 1)]))
        ends = [float(items @ terms + extra) for extra in (more * one, top - terms[-1])]
        return min(ends), max(ends)

    def _past_reach(self, events: int) -> Caveat | None:
        p = np.array([1e-2, 1e-4, 1e-6]) / events
        nearer, rarer, further = self._f(p) / p
        if abs(further - rarer) <= max(10.01 * abs(rarer - nearer), 1e-3 * abs(rarer)):
            return None  # f(p)/p grows no faster than 1/√p
        message = (
            "The interval is open: this property gives so much weight to the rarest items that "
            "those not seen could decide it."
        )
        return Caveat("unbounded-tail", message)


class Additive(Symmetric):
    """Σ f(p), for an `f` that takes an array of probabilities and has f(0) = 0.

    >>> Additive(lambda p: p * (1 - p), name="gini").name
    'gini'
    """

    _pure = False

    def __init__(self, f: Callable[[Floats], Any], *, name: str = "additive") -> None:
        self._function, self._name = f, name
        with np.errstate(all="ignore"):
            at_zero = self._call(np.array([0.0, 0.5]))[0]
        # p log p is NaN at 0, though its limit is 0. The estimators never ask for f(0).
        if abs(at_zero) > 1e-12:
            raise ValueError(f"f(0) must be 0, not {at_zero}: subtract it, and add it back after")

    @property
    def name(self) -> str:
        return self._name

    @property
    def description(self) -> str:
        return "The sum, over all items, of a function of each item's chance."

    def _call(self, p: Floats) -> Floats:
        if not p.size:
            return p
        try:
            values = np.asarray(self._function(p.copy()), np.float64)
        except TypeError as error:
            raise TypeError(f"f must take a NumPy array of probabilities: {error}") from error
        if values.shape != p.shape:
            raise ValueError(f"f must return one value for each probability, not {values.shape}")
        return values

    def _f(self, p: Floats) -> Floats:
        values = self._call(np.minimum(p, 1.0).ravel()).reshape(p.shape)
        if not (finite := np.isfinite(values)).all():
            raise ValueError(f"f({p[~finite][0]}) is {values[~finite][0]}; it must be finite")
        return values

    def _sum_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _limits(self, counts: Counts, plugin: float, ahead: float) -> tuple[float, float]:
        return self._sum_range()  # nothing is known of f's shape

    def __repr__(self) -> str:
        return f"Additive({self._function!r}, name={self._name!r})"
