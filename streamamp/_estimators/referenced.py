"""`auto` for the distances to a known distribution: L1, KL and the distance to uniform.

The corrections themselves are in _kernels/referenced.h.
"""

import math
from collections.abc import Callable

import numpy as np

from streamamp._arrays import Floats
from streamamp._counts import Counts
from streamamp._estimators.draws import draws_of, visits_of, with_counts
from streamamp._estimators.ratios import RATIOS, Discarded, Ratios, prior
from streamamp._kernels.native import Correction, counted, fit_ratios
from streamamp._reference import Reference

# Between these numbers of events for each item, the distance to uniform changes over to the fit of
# ratios, which resolves f's kink at any rate. Set by judgement.
_KINK_RATES = (4.0, 12.0)
_LEAST_PROBABILITY = 1e-300

Fitted = Discarded


def visits_against(counts: Counts, reference: Reference) -> Counts:
    """The visits, but what is outside the reference weighs by its events."""
    draws, inside = draws_of(counts), reference.probabilities(counts) > 0
    if not draws.belief or inside.all() or not inside.any():
        return visits_of(counts)
    visits, rows = draws.by_row().astype(np.int64), inside.copy()
    length = counts.total(counts.pooled * inside) / counts.total(visits * inside)
    row = int(np.where(inside, 0, counts.keys).argmax())  # it stands for all that is outside
    weight = 1.0 if counts.sampling is None else counts.sampling.weights[row]
    visits[row], rows[row] = (
        math.ceil(counts.total(counts.pooled * ~inside) / length / weight),
        True,
    )
    return counts.remember(("visits", reference), lambda: with_counts(counts, visits).only(rows))


def fit_reference(counts: Counts, reference: Reference) -> Ratios:
    """For a stream with no event outside the reference, or for L1, which those do not bias."""
    visits, unevenness = visits_against(counts, reference), draws_of(counts).unevenness
    return visits.remember(
        ("fit", reference), lambda: _fit_reference(visits, unevenness, reference)
    )


def _fit_reference(counts: Counts, unevenness: float, reference: Reference) -> Ratios:
    q, others = reference.aligned(counts)
    absent, items = others.values[0, others.below], others.items[others.below]
    if not len(absent) and not q.any():
        # Past the cap, no item of a small reference may be known at all.
        absent, items = np.zeros(1), np.ones(1)
    seen = np.add(counts.first, counts.second, dtype=np.float64), q, counts.weights
    unseen = np.zeros(len(absent)), np.maximum(absent, _LEAST_PROBABILITY), items / counts.kept
    return _fitted([seen, unseen], counts, unevenness)


def uniformity_correction(counts: Counts, k: int, by_rate: Correction, ahead: float) -> Correction:
    counts, unevenness = visits_of(counts), draws_of(counts).unevenness
    seen = np.append(counts.profile.counts, 0.0)
    weights = np.append(counts.profile.items, max(k - counts.distinct, 1e-9))
    fit = _fitted([(seen, np.full(len(seen), 1 / k), weights)], counts, unevenness)
    by_ratio = l1_correction(fit, ahead)
    share = float(np.interp(math.log(counts.events / k), np.log(_KINK_RATES), [0, 1]))
    # Only the fit of ratios can say "exactly uniform", so it always has a part in the interval.
    say = max(share, 0.15)
    means, variances, chances = map(np.append, own := by_ratio.parts(), by_rate.parts())
    chances *= np.where(np.arange(len(chances)) < len(own[0]), say, 1 - say)
    shift = share * by_ratio.shift + (1 - share) * by_rate.shift
    return Correction(shift, means, variances, chances)


def _fitted(
    parts: list[tuple[Floats, Floats, Floats | None]], counts: Counts, unevenness: float
) -> Ratios:
    sizes = counts.events, counts.kept, counts.distinct
    return Ratios(*fit_ratios(prior(), parts, *sizes, unevenness))


def l1_correction(fit: Ratios, ahead: float) -> Correction:
    return _up_to(ahead, fit.l1, fit, _l1_bias)


def kl_correction(fit: Ratios, ahead: float) -> Correction:
    return _up_to(ahead, fit.kl, fit, _kl_bias)


def _up_to(
    ahead: float, whole: Correction, fit: Ratios, bias: Callable[[Floats], Floats]
) -> Correction:
    """The part of a correction that counting makes up in `ahead` times the events."""
    if ahead == math.inf:
        return whole
    now, then = (float((fit.items * bias(fit.expected[:, None] * t)).sum()) / t for t in (1, ahead))
    removed = min(max(1 - then / now, 0), 1) if now > 0 else 1 - 1 / ahead
    return whole.scaled(removed, max(removed**2, 1 - 1 / ahead))


def _l1_bias(expected: Floats) -> Floats:
    """E max(e − count, 0) − max(e − mean, 0), for a Poisson count at each ratio."""
    from scipy.special import pdtr

    # Beyond this only an unchanged item has any bias, which grows as the root of its count.
    e = np.minimum(expected, 1e6)
    means, below = e * RATIOS, np.floor(e)
    short = e * pdtr(below, means) - means * pdtr(np.maximum(below - 1, 0), means) * (below > 0)
    bias: Floats = np.maximum(short - np.maximum(e - means, 0), 0) * np.sqrt(expected / e)
    return bias


def _kl_bias(expected: Floats) -> Floats:
    """E count·log(count / mean), for a Poisson count at each ratio."""
    means = np.exp(np.arange(-8, 4.1, 0.5))
    table = 1e9 * counted(lambda p: p * np.log(1e9 * p), means / 1e9, 1e9) - means * np.log(means)
    wanted = expected * RATIOS + 1e-300
    logs = np.interp(np.log(wanted), np.log(means), np.log(table))
    bias: Floats = np.where(wanted < means[0], -wanted * np.log(wanted), np.exp(logs))
    return bias
