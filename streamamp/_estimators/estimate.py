"""Runs the estimators on a snapshot's counts, and puts the result together."""

import math
import numbers
from collections.abc import Iterator

from streamamp._counts import Counts
from streamamp._estimators.auto import auto_correction
from streamamp._estimators.correction import Correction
from streamamp._estimators.fstar import LARGEST_S0, LARGEST_T0, fstar_sum
from streamamp._estimators.independence import IRREGULAR, irregularity
from streamamp._estimators.intervals import few_repeats, open_ends, sum_bounds
from streamamp._estimators.plugin import plugin_cap_variance, plugin_sum
from streamamp._properties import (
    Coverage,
    DistanceToUniform,
    KLDivergence,
    PowerSum,
    Property,
    RenyiEntropy,
    SupportSize,
    UnseenMass,
)
from streamamp._results import Caveat, Estimate

METHODS = ("auto", "fstar", "fstar-pooled", "plugin")


def estimate(
    counts: Counts,
    prop: Property,
    method: str,
    confidence: float | None,
    t0: float | None,
    s0: float | None,
) -> Estimate:
    _check_arguments(method, confidence, t0, s0)
    if counts.events == 0:
        empty = Caveat("no-events", "There are no events, so there is nothing to estimate.")
        return Estimate(
            value=None, fstar=None, plugin=None, method=method, unit=prop.unit, warnings=(empty,)
        )
    plugin = plugin_sum(counts, prop)
    paper = fstar_sum(counts, prop, pooled=False, t0=t0, s0=s0)
    correction = None
    if math.isfinite(plugin) and (method == "auto" or confidence is not None):
        correction = auto_correction(counts, prop)
    if method == "auto":
        total: float | None = _auto_sum(counts, prop, plugin, correction)
    elif method == "fstar-pooled":
        total = fstar_sum(counts, prop, pooled=True, t0=t0, s0=s0)
    else:
        total = paper if method == "fstar" else plugin

    warnings = [*_misfits(counts, prop, method, total)]
    if isinstance(prop, KLDivergence) and plugin == math.inf:
        warnings.append(_outside_reference(counts, prop, method, t0, s0))
    low = high = None
    if confidence is None:
        warnings += filter(None, [few_repeats(counts)])
    elif correction is None:
        low = high = math.inf
    else:
        ends = list(sum_bounds(counts, prop, plugin, correction, confidence))
        if unbounded := open_ends(counts, prop):
            warnings += unbounded.warnings
            ends += [-math.inf] * unbounded.below + [math.inf] * unbounded.above
        low, high = _interval(prop, ends if total is None else [*ends, total])
    return Estimate(
        value=_value(prop, total),
        low=low,
        high=high,
        fstar=_value(prop, paper),
        plugin=_value(prop, plugin),
        method=method,
        unit=prop.unit,
        warnings=tuple(warnings),
    )


def value_alone(counts: Counts, prop: Property, method: str) -> float | None:
    """An estimate's value, without the work for what is shown beside it."""
    _check_arguments(method, None, None, None)
    if counts.events == 0:
        return None
    if method.startswith("fstar"):
        return _value(prop, fstar_sum(counts, prop, pooled=method != "fstar", t0=None, s0=None))
    total = plugin_sum(counts, prop)
    if method == "auto" and math.isfinite(total):
        total = _auto_sum(counts, prop, total, auto_correction(counts, prop))
    return _value(prop, total)


def _auto_sum(
    counts: Counts, prop: Property, plugin: float, correction: Correction | None
) -> float:
    total = plugin if correction is None else plugin + correction.shift
    if isinstance(prop, PowerSum | RenyiEntropy) and prop.a > 1:
        # With no repeats the correction takes the whole sum, but a source always has some.
        return max(total, min(plugin, float(counts.events) ** (2 - 2 * prop.a)))
    return total


def _interval(prop: Property, sums: list[float]) -> tuple[float, float]:
    values = [_clipped(prop, total) for total in sums]
    if isinstance(prop, Coverage) and math.inf in sums:
        values.append(math.inf)  # m events hold at most m items, but that is no forecast
    return min(values), max(values)


def _misfits(counts: Counts, prop: Property, method: str, total: float | None) -> Iterator[Caveat]:
    """Where the estimate, or the property as it was stated, does not fit the data."""
    low, high = prop._sum_range()
    if total is None:
        yield _why_no_fstar(prop)
    elif method != "auto" and not low - 1e-9 <= total <= high + 1e-9:
        yield Caveat("clipped", "The estimate left the property's range, and was clipped.")
    elif isinstance(prop, RenyiEntropy) and total == 0:
        yield Caveat("underflow", "The sum of powers is too small for a float. Use a lower order.")
    if method != "plugin" and irregularity(counts.profile, counts.kept) > IRREGULAR / 3:
        message = (
            "The counts do not look like independent draws: the data may be bursty, duplicated, "
            "filtered by count, or dealt out in turn. Only the plug-in can be trusted."
        )
        yield Caveat("not-independent", message)
    most = prop.k if isinstance(prop, DistanceToUniform) else math.inf
    most = high if isinstance(prop, SupportSize) else most
    if counts.distinct > most * (1 + 1e-9) + 4 * math.sqrt(counts.distinct * (1 / counts.kept - 1)):
        message = f"More items were seen than the {most:,.0f} that this property allows for."
        yield Caveat("too-many-items", message)


def cap_error(counts: Counts, prop: Property) -> float:
    """The standard error that the memory cap adds to the plug-in's value."""
    if counts.sampling is None:
        return 0.0
    total, spread = plugin_sum(counts, prop), math.sqrt(plugin_cap_variance(counts, prop))
    if not math.isfinite(spread):
        return math.inf
    return abs(_clipped(prop, total + spread) - _clipped(prop, total - spread)) / 2


def _clipped(prop: Property, total: float) -> float:
    low, high = prop._sum_range()
    return prop._finish(min(max(low, total), high))


def _value(prop: Property, total: float | None) -> float | None:
    return None if total is None else _clipped(prop, total)


def _why_no_fstar(prop: Property) -> Caveat:
    if isinstance(prop, UnseenMass):
        return Caveat("no-fstar", "f* does not estimate the unseen mass; the auto method does.")
    return Caveat("no-fstar", "The coin has sent no event to N yet, so f* has nothing to read.")


def _outside_reference(
    counts: Counts, prop: KLDivergence, method: str, t0: float | None, s0: float | None
) -> Caveat:
    rest = counts.only(prop._reference.probabilities(counts) > 0)
    share = 1 - rest.events / counts.events
    kl = estimate(rest, prop, method, None, t0, s0).value
    message = f"KL is infinite: {100 * share:.3g}% of events are items outside the reference."
    if kl is not None:
        message += f" The KL of the rest is {kl:.4g} nats."
    return Caveat("outside-reference", message, {"share_outside": share, "kl_of_rest": kl})


def _check_arguments(
    method: str, confidence: float | None, t0: float | None, s0: float | None
) -> None:
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(METHODS)}; not {method!r}")
    if confidence is not None and not (isinstance(confidence, numbers.Real) and 0 < confidence < 1):
        raise ValueError(f"confidence must be between 0 and 1, or None; not {confidence!r}")
    if t0 is not None and not 1 <= t0 <= LARGEST_T0:
        raise ValueError(f"t0 must be from 1 to {LARGEST_T0}, not {t0!r}")
    if s0 is not None and not 0 <= s0 <= LARGEST_S0:
        raise ValueError(f"s0 must be from 0 to {LARGEST_S0}, not {s0!r}")
