"""`auto` for the distances to a known distribution: L1, KL and the distance to uniform.

Counts and expected counts add up to the same total, so L1 is 2 Σ max(q − p, 0) and KL is
Σ p log(p/q) − p + q. Each rare item's term is replaced by its posterior mean. A common item's own
count is finer than the fit, so it keeps its term, less that term's bias.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from streamamp._arrays import Floats
from streamamp._counts import Counts
from streamamp._estimators.draws import draws_of, visits_of, with_counts
from streamamp._estimators.ratios import RATIOS, STRETCHES, Cells, RatioFit, fit_ratios
from streamamp._kernels.native import Correction, caution, counted, faded
from streamamp._reference import Reference

# All set by judgement.
# Around this count an item's own term takes over from the posterior mean.
_L1_HANDOVER = 4.0
_KL_HANDOVER = 25.0
# About what one more event, of an item that the sample missed, would move either sum by.
_ONE_EVENT = 2.0
_TREND_DOUBT = 0.5
# Where the ratios follow the reference itself, KL's correction is off by about this share.
_KL_MISFIT = 0.035
# Between these numbers of events for each item, the distance to uniform changes over to the fit of
# ratios, which resolves f's kink at any rate.
_KINK_RATES = (4.0, 12.0)
_LEAST_EXPECTED = 1e-200
# Cells are numbered by expected count, in bands, and within a band by the count's surplus.
_LOWEST_BAND, _PLACES = -45, 256


class Fitted(NamedTuple):
    fit: RatioFit
    kept: float
    #: How much doubt about the fit should hold a correction back.
    caution: float
    #: By cell, the mean of the plug-in's terms, in events.
    shortfall: Floats
    surprise: Floats
    #: Last, and optional, since pickled snapshots of release 0.1 hold the other fields.
    events: int = 0


def visits_against(counts: Counts, reference: Reference) -> Counts:
    """The visits, but what is outside the reference weighs by its events."""
    draws, inside = draws_of(counts), reference.probabilities(counts) > 0
    if not draws.belief or inside.all() or not inside.any():
        return visits_of(counts)
    visits, rows = draws.by_row().astype(np.int64), inside.copy()
    length = counts.total(counts.pooled * inside) / counts.total(visits * inside)
    row = int(np.where(inside, 0, counts.keys).argmax())  # it stands for all that is outside
    weight = 1.0 if counts.weights is None else counts.weights[row]
    visits[row], rows[row] = (
        math.ceil(counts.total(counts.pooled * ~inside) / length / weight),
        True,
    )
    return counts.remember(("visits", reference), lambda: with_counts(counts, visits).only(rows))


def fit_reference(counts: Counts, reference: Reference) -> Fitted:
    """For a stream with no event outside the reference, or for L1, which those do not bias."""
    visits, unevenness = visits_against(counts, reference), draws_of(counts).unevenness
    return visits.remember(
        ("fit", reference), lambda: _fit_reference(visits, unevenness, reference)
    )


def _fit_reference(counts: Counts, unevenness: float, reference: Reference) -> Fitted:
    q, others = reference.aligned(counts)
    inside, absent, items = q > 0, others.values[0, others.below], others.items[others.below]
    if not len(absent) and not inside.any():
        # Past the cap, no item of a small reference may be known at all.
        absent, items = np.zeros(1), np.ones(1)
    seen = np.concatenate([counts.pooled_at(inside), np.zeros(len(absent))], dtype=np.float64)
    own = np.ones(len(seen) - len(absent)) if counts.weights is None else counts.weights[inside]
    weights = np.concatenate([own, items / counts.kept])
    expected = np.maximum(np.concatenate([q[inside], absent]) * counts.events, _LEAST_EXPECTED)
    return _fitted(seen, expected, weights, counts, unevenness)


def uniformity_correction(counts: Counts, k: int, by_rate: Correction, ahead: float) -> Correction:
    counts, unevenness = visits_of(counts), draws_of(counts).unevenness
    seen = np.append(counts.profile.counts, 0.0)
    weights = np.append(counts.profile.items, max(k - counts.distinct, 1e-9))
    fitted = _fitted(seen, np.full(len(seen), counts.events / k), weights, counts, unevenness)
    by_ratio = l1_correction(fitted, ahead)
    share = float(np.interp(math.log(counts.events / k), np.log(_KINK_RATES), [0, 1]))
    # Only the fit of ratios can say "exactly uniform", so it always has a part in the interval.
    say = max(share, 0.15)
    means, variances, chances = map(np.append, by_ratio.parts(), by_rate.parts())
    chances *= np.where(np.arange(len(chances)) < len(fitted.fit.weights), say, 1 - say)
    shift = share * by_ratio.shift + (1 - share) * by_rate.shift
    return Correction(shift, means, variances, chances)


def _fitted(
    seen: Floats, expected: Floats, weights: Floats, counts: Counts, unevenness: float
) -> Fitted:
    if unevenness:
        # The more visits an item has, the more they are reckoned from its events, which vary more.
        worth = 1 / (1 + unevenness * expected / (expected + 1))
        seen, expected = seen * worth, expected * worth
        weights = weights / worth
    log_expected = np.log(expected)
    bands = np.maximum(np.rint(2 * log_expected), _LOWEST_BAND) - _LOWEST_BAND
    surplus = (np.sqrt(seen) - np.sqrt(expected)) / 2
    places = np.where(seen <= 3, np.ceil(seen), np.rint(5 * np.arcsinh(surplus)) + _PLACES // 2)
    codes = (bands * _PLACES + places).astype(np.int64)
    items = np.bincount(codes, weights).astype(np.float64)
    used = np.flatnonzero(items)

    def mean(values: Floats) -> Floats:
        sums = np.bincount(codes, values * weights)
        means: Floats = sums[used] / items[used]
        return means

    cells = Cells(items[used], mean(seen), mean(expected), used // _PLACES)
    surprise = seen * (np.log(np.maximum(seen, 1e-9)) - log_expected - 1) + expected
    shortfall = np.maximum(expected - seen, 0)
    fit = fit_ratios(cells, counts.kept)
    return Fitted(
        fit, counts.kept, caution(counts.distinct), mean(shortfall), mean(surprise), counts.events
    )


def l1_correction(fitted: Fitted, ahead: float) -> Correction:
    (items, counts, expected, _), events = fitted.fit.cells, fitted.events
    trust = 1 / (1 + (expected[:, None] / _L1_HANDOVER) ** 4)
    means = expected[:, None] * RATIOS
    spread = np.sqrt(means * np.maximum(1 - expected / events, 0)[:, None]) + 1e-100
    # E max(e − count, 0) − max(e − mean, 0) for a normal count, to within 0.004 deviations.
    z = np.minimum(np.abs(means - expected[:, None]) / spread, 30)
    bias = spread * np.exp(-1.25 * z - 0.31 * z**2)
    bias /= np.hypot(
        math.sqrt(2 * math.pi), 2 * means * STRETCHES / spread
    )  # its mean over a stretch
    posterior = expected[:, None] * np.maximum(1 - RATIOS, 0) - fitted.shortfall[:, None]
    changes = 2 * (trust * posterior - (1 - trust) * bias)
    slopes = np.sign(counts - expected) * (1 - trust[:, 0])
    # An item near its expected count may be on either side of it.
    unsure = items @ (counts * (1 - trust[:, 0]) * (np.abs(counts - expected) < 2 * counts**0.5))
    whole = _correction(fitted, 2 * fitted.shortfall, changes, slopes, float(unsure) / 2, 0.0)
    return _up_to(ahead, whole, fitted.fit, _l1_bias)


def kl_correction(fitted: Fitted, ahead: float) -> Correction:
    (items, counts, expected, _), events = fitted.fit.cells, fitted.events
    trust = 1 / (1 + (np.maximum(counts, expected) / _KL_HANDOVER) ** 2)
    posterior = expected[:, None] * (RATIOS * (np.log(RATIOS) - 1) + 1) - fitted.surprise[:, None]
    bias = np.maximum(1 - counts / events, 0) * np.minimum(counts, 1) / 2
    changes = trust[:, None] * posterior - ((1 - trust) * bias)[:, None]
    # The posterior means need not add up to the events. Each event astray is worth the mean KL.
    rough = float(items @ (fitted.surprise + fitted.fit.mean(changes))) / events
    changes += max(rough, 0) * trust[:, None] * (counts[:, None] - expected[:, None] * RATIOS)
    slopes = np.log((counts + 0.5) / (expected + 0.5)) * (1 - trust)
    second_order = float(items @ (1 - trust)) / 2
    whole = _correction(fitted, fitted.surprise, changes, slopes, second_order, _KL_MISFIT)
    return _up_to(ahead, whole, fitted.fit, _kl_bias)


def _up_to(
    ahead: float, whole: Correction, fit: RatioFit, bias: Callable[[Floats], Floats]
) -> Correction:
    """The part of a correction that counting makes up in `ahead` times the events."""
    if ahead == math.inf:
        return whole
    items, _, expected, bands = fit.cells
    starts = np.unique(bands, return_index=True)[1]
    by_ratio = np.add.reduceat(np.tensordot(fit.weights, fit.posterior, 1) * items[:, None], starts)
    expected = np.add.reduceat(items * expected, starts) / np.add.reduceat(items, starts)
    now, then = (float((by_ratio * bias(expected[:, None] * t)).sum()) / t for t in (1, ahead))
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


def _correction(
    fitted: Fitted,
    terms: Floats,
    changes: Floats,
    slopes: Floats,
    second_order: float,
    doubt: float,
) -> Correction:
    """`slopes` say how a cell's own terms move with its counts. `doubt` is a share of the shift."""
    fit, events = fitted.fit, fitted.events
    means, variances = fit.sums(changes)
    if fitted.kept < 1:
        squares = np.einsum("wcr,cr->wc", fit.posterior, changes**2) @ fit.cells.items
        variances = variances + squares * (1 / fitted.kept - 1)
    shift = float(fit.weights @ means)
    misfit = float(fit.weights @ (variances + (means - shift) ** 2))
    shift = faded(shift, fitted.caution * misfit + second_order)
    mass = fit.cells.items * fit.cells.counts
    noise = float(mass @ (slopes - mass @ slopes / events) ** 2) + second_order + _ONE_EVENT**2
    noise += _reach(fit.cells, terms + fit.mean(changes)) ** 2 + (doubt * shift) ** 2
    return Correction(shift / events, means / events, (variances + noise) / events**2, fit.weights)


def _reach(cells: Cells, terms: Floats) -> float:
    """How far the fit may be off for items too rare to show their own ratio.

    If they are estimated to differ from the items just above them, that trend was extrapolated.
    """
    items = cells.items / (1 + (cells.counts / _KL_HANDOVER) ** 2)  # a large count shows its ratio
    rare = items / (1 + cells.expected**2)
    next_up = (items - rare) / (1 + cells.expected / 10)
    usual = next_up @ terms / max(float(next_up @ cells.expected), _LEAST_EXPECTED)
    return _TREND_DOUBT * float(rare @ (terms - usual * cells.expected))
