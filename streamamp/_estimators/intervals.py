"""Intervals for a property's sum, and the cases where no honest bound exists."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from streamamp._counts import Counts
from streamamp._estimators.correction import Correction
from streamamp._estimators.plugin import plugin_cap_variance
from streamamp._properties import (
    Additive,
    Coverage,
    DistanceToUniform,
    Property,
    SupportSize,
    Symmetric,
    UnseenMass,
)
from streamamp._results import Caveat

_FEWEST_REPEATS = 10
# Nothing can forecast past a constant times n log n events (Orlitsky, Suresh and Wu, 2016).
_HORIZON = 2.0


class OpenEnds(NamedTuple):
    below: bool
    above: bool
    warnings: list[Caveat]


def sum_bounds(
    counts: Counts, prop: Property, plugin: float, correction: Correction, confidence: float
) -> tuple[float, float]:
    """Bounds on the sum, for sampling noise, the unseen items and the memory cap."""
    low, high = (plugin + end for end in correction.bounds(confidence))
    if isinstance(prop, SupportSize):
        z = NormalDist().inv_cdf((1 + confidence) / 2)
        slack = z * math.sqrt(plugin_cap_variance(counts, prop))
        low = max(low, plugin - slack)
        if prop.min_probability is not None:
            high = max(high, plugin + slack + _most_unseen(counts, prop.min_probability, z))
    return low, high


def _most_unseen(counts: Counts, least: float, z: float) -> float:
    """An item of probability p is seen once at least n·p times as often as it is missed."""
    singletons = (math.sqrt(counts.items_seen(1) * counts.kept + 1) + z / 2) ** 2 / counts.kept
    rate = counts.events * least
    most = min(singletons / rate, math.exp(-rate) / least)
    return most + z * math.sqrt(most)


def open_ends(counts: Counts, prop: Property) -> OpenEnds | None:
    """Which ends of the sum have no honest bound, and why."""
    warnings = [each for each in (few_repeats(counts), _past_reach(prop, counts.events)) if each]
    if not warnings:
        return None
    if isinstance(prop, UnseenMass):  # the share of singletons needs no repeats
        return OpenEnds(False, False, warnings)
    if isinstance(prop, Coverage | SupportSize):
        return OpenEnds(False, True, warnings)
    if isinstance(prop, Symmetric) and not isinstance(prop, DistanceToUniform | Additive):
        nearer, _, further = _worth_per_event(prop, counts.events)
        return OpenEnds(further < nearer, further >= nearer, warnings)
    return OpenEnds(True, True, warnings)


def _past_reach(prop: Property, n: int) -> Caveat | None:
    """A warning if items too rare for n events to show could decide the property."""
    if isinstance(prop, SupportSize):
        message = (
            "There is no upper bound: any number of items could be too rare to have appeared. "
            "State the least probability that an item can have to get one."
        )
        return Caveat("unbounded-support", message) if prop.min_probability is None else None
    if isinstance(prop, Coverage):
        message = (
            f"There is no upper bound: {n:,} events say too little about what {prop.m:,.0f} will "
            "bring. A forecast reaches about n·log n events."
        )
        too_far = prop.m > _HORIZON * n * max(math.log(n), 1)
        return Caveat("beyond-horizon", message) if too_far else None
    if isinstance(prop, Symmetric) and _led_by_rarest(prop, n):
        message = (
            "The interval is open: this property gives so much weight to the rarest items that "
            "those not seen could decide it."
        )
        return Caveat("unbounded-tail", message)
    return None


def few_repeats(counts: Counts) -> Caveat | None:
    # Past the cap only the repeats of the items that were kept can be seen.
    kept_rows = counts.events if counts.sampling is None else int(counts.pooled.sum())
    repeats = kept_rows - len(counts.keys)
    if repeats >= _FEWEST_REPEATS:
        return None
    message = (
        f"Fewer than {_FEWEST_REPEATS} events repeat an earlier item, so the source could be far "
        "larger than it looks. More events are needed to bound it."
    )
    return Caveat("few-repeats", message, {"repeats": repeats})


def _worth_per_event(prop: Symmetric, n: int) -> list[float]:
    """f(p)/p for items that n events hardly see, and for ever rarer ones."""
    p = np.array([1e-2, 1e-4, 1e-6]) / n
    return [float(value) for value in prop._f(p) / p]


def _led_by_rarest(prop: Symmetric, n: int) -> bool:
    """Whether f(p)/p grows faster than 1/√p."""
    nearer, rarer, further = _worth_per_event(prop, n)
    return abs(further - rarer) > max(10.01 * abs(rarer - nearer), 1e-3 * abs(rarer))
