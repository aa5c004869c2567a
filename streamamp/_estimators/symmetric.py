"""`auto` for a property whose f is the same for every item.

The plug-in is biased at each rate by f(p) − E f(count / n). The fitted numbers of items weigh those
biases. For large counts the bias depends only on f's curvature, and is read from each count.
"""

import numpy as np

from streamamp._arrays import Floats
from streamamp._counts import Counts
from streamamp._estimators.correction import Correction, caution, faded
from streamamp._estimators.independence import IRREGULAR, irregularity
from streamamp._estimators.rates import LARGE_COUNT, RateFit, fit_rates
from streamamp._properties import SupportSize, Symmetric

# Around this count the curvature takes over from the fit.
_HANDOVER = 10.0


def symmetric_correction(counts: Counts, prop: Symmetric) -> Correction:
    fit = fit_rates(counts.profile, counts.events, counts.kept)
    correction = (
        _unseen_items(fit, prop) if isinstance(prop, SupportSize) else _bias(counts, fit, prop)
    )
    # Counts that are not from independent draws say nothing sure about the unseen items.
    belief = max(1 - irregularity(counts.profile, counts.kept) / IRREGULAR, 0)
    return correction._replace(shift=correction.shift * belief)


def _bias(counts: Counts, fit: RateFit, prop: Symmetric) -> Correction:
    n = float(counts.events)
    seen, items = counts.profile.counts.astype(np.float64), counts.profile.items
    tabled = np.arange(1.0, len(fit.chances))
    value, slope, bias = _local_shape(prop, np.concatenate([tabled, seen]), n)
    size = len(tabled)
    rest = prop._f(fit.p) - (value - bias)[:size] @ fit.chances[1:]
    rest *= fit.chances[:LARGE_COUNT].sum(axis=0)
    means, variances = fit.sums(rest)
    means -= items @ bias[size:]
    shift = float(fit.weights @ means)
    slope, bias = slope[size:], bias[size:]
    mean_slope = float((items * seen) @ slope / (items @ seen))
    # One more item that the sample may have missed, and the delta method's second order.
    grain = (float(value[0]) - mean_slope) ** 2 + 2 * float(items @ bias**2)
    misfit = float(fit.weights @ (variances + (means - shift) ** 2))
    shift = faded(shift, grain + caution(counts.distinct) * misfit)
    noise = grain + float((items * seen) @ (slope - mean_slope) ** 2)
    return Correction(shift, means, variances + noise, fit.weights)


def _local_shape(prop: Symmetric, counts: Floats, n: float) -> tuple[Floats, Floats, Floats]:
    """f at each count, its slope per event, and its bias, over one standard deviation each way."""
    step = np.maximum(np.sqrt(counts * np.maximum(1 - counts / n, 0)), 1e-9)
    around = np.array([counts - step, counts, counts + step]) / n
    below, value, above = prop._f(np.clip(around, 1e-3 / n / n, 1 - 1e-15))  # f may fail at 0, 1
    bias = ((below + above) / 2 - value) * counts**2 / (counts**2 + _HANDOVER**2)
    return value, (above - below) / (2 * step), bias


def _unseen_items(fit: RateFit, prop: SupportSize) -> Correction:
    unseen = fit.chances[0]
    if prop.min_probability is not None:
        # Mass that was fitted below the least probability holds only so many items.
        unseen = unseen * np.minimum(fit.p / prop.min_probability, 1)
    means, variances = fit.sums(unseen)
    # The shapes differ by orders of magnitude here, and the deepest would own a plain average.
    shift = float(np.exp(fit.weights @ np.log(means + 1e-300)))
    relative = float(fit.weights @ (variances / (means + 1e-100) ** 2))
    shift = faded(shift, 1 + shift + relative * shift**2 / 3)
    return Correction(shift, means, variances + means, fit.weights)
