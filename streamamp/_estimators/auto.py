"""`auto`: f*'s plan, with the weights of the small counts fitted to the data."""

import math

import numpy as np

from streamamp._counts import Counts
from streamamp._estimators.correction import Correction, faded
from streamamp._estimators.plugin import plugin_cap_variance
from streamamp._estimators.referenced import (
    fit_reference,
    fit_uniform,
    kl_correction,
    l1_correction,
)
from streamamp._estimators.symmetric import symmetric_correction
from streamamp._properties import (
    DistanceToUniform,
    L1Distance,
    Property,
    Referenced,
    SupportSize,
    Symmetric,
)

# Between these numbers of events for each item, the distance to uniform changes over to the fit of
# ratios, which resolves f's kink at any rate.
_KINK_RATES = (4.0, 12.0)
# A bias well within the estimate's own noise is left alone: removing it could only add noise.
_WORTH_CORRECTING = (0.3, 0.9)


def auto_correction(counts: Counts, prop: Property) -> Correction:
    """For at least one event, and a finite plug-in."""
    from_cap = 0.0 if counts.sampling is None else plugin_cap_variance(counts, prop)
    if not isinstance(prop, Referenced | Symmetric):
        return _unseen_mass(counts, from_cap)
    shift, means, variances, weights = _fitted(counts, prop)
    variances = variances + from_cap
    if not isinstance(prop, SupportSize):
        # The cap's error moves the correction too, so it weighs more.
        shift = faded(shift, float(weights @ variances) + 2 * from_cap, _WORTH_CORRECTING)
    return Correction(shift, means, variances, weights)


def _fitted(counts: Counts, prop: Referenced | Symmetric) -> Correction:
    if isinstance(prop, Referenced):
        reference = prop._reference
        fitted = counts.remember(("fit", reference), lambda: fit_reference(counts, reference))
        correct = l1_correction if isinstance(prop, L1Distance) else kl_correction
        return correct(fitted, counts.events)
    if isinstance(prop, DistanceToUniform):
        return _uniformity(counts, prop)
    return symmetric_correction(counts, prop)


def _uniformity(counts: Counts, prop: DistanceToUniform) -> Correction:
    share = float(np.interp(math.log(counts.events / prop.k), np.log(_KINK_RATES), [0, 1]))
    by_ratio = l1_correction(fit_uniform(counts, int(prop.k)), counts.events)
    if share == 1:
        return by_ratio
    by_rate = symmetric_correction(counts, prop)
    # Only the fit of ratios can say "exactly uniform", so it always has a part in the interval.
    say = max(share, 0.15)
    return Correction(
        share * by_ratio.shift + (1 - share) * by_rate.shift,
        np.append(by_ratio.means, by_rate.means),
        np.append(by_ratio.variances, by_rate.variances),
        np.append(say * by_ratio.weights, (1 - say) * by_rate.weights),
    )


def _unseen_mass(counts: Counts, from_cap: float) -> Correction:
    """Good and Turing's share of singletons, which any fit reproduces, with Esty's variance."""
    n = counts.events
    once, twice = (counts.items_seen(times) for times in (1, 2))
    # The two extra singletons keep the interval open when there are none.
    variance = (once * max(1 - once / n, 0) + 2 * twice + 2) / n**2 + from_cap
    return Correction(once / n, np.array([once / n]), np.array([variance]), np.ones(1))
