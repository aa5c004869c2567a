"""Runs the estimators on a snapshot's counts, and puts the result together."""

import math
import numbers

from streamamp._counts import Counts
from streamamp._estimators.fstar import LARGEST_S0, LARGEST_T0, fstar_sum
from streamamp._estimators.plugin import plugin_cap_variance, plugin_sum
from streamamp._properties import KLDivergence, Property, UnseenMass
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
    warnings: list[Caveat] = []
    plugin = _value(prop, plugin_sum(counts, prop))
    paper = fstar_sum(counts, prop, pooled=False, t0=t0, s0=s0)
    if method == "plugin":
        total: float | None = plugin_sum(counts, prop)
    elif method == "fstar":
        total = paper
    elif method == "auto" and isinstance(prop, UnseenMass):
        total = counts.total(counts.pooled == 1) / counts.events  # type: ignore[arg-type]
    else:
        total = fstar_sum(counts, prop, pooled=True, t0=t0, s0=s0)
    if counts.events < 10:
        warnings.append(Caveat("few-events", "So few events say little about the source."))
    if total is None:
        warnings.append(_why_no_fstar(prop))
    elif not prop._sum_range()[0] - 1e-9 <= total <= prop._sum_range()[1] + 1e-9:
        warnings.append(
            Caveat("clipped", "The estimate left the property's range, and was clipped.")
        )
    if isinstance(prop, KLDivergence) and plugin == math.inf:
        warnings.append(_outside_reference(counts, prop, method, t0, s0))
    return Estimate(
        value=_value(prop, total),
        fstar=_value(prop, paper),
        plugin=plugin,
        method=method,
        unit=prop.unit,
        warnings=tuple(warnings),
    )


def cap_error(counts: Counts, prop: Property) -> float:
    """The standard error that the memory cap adds to the plug-in's value."""
    if counts.sampling is None:
        return 0.0
    if isinstance(prop, UnseenMass):
        return math.sqrt(counts.cap_variance(lambda values: (values == 1) / counts.events))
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
