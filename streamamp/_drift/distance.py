"""The L1 distance between two sources, with the noise of both samples taken out.

Given an item's total, its count in the first sample is binomial, with a chance that depends only on
the ratio p/q. So the mixture of ratios over items can be fitted, and each item's |p − q| / (p + q)
replaced by its posterior mean. Rare items say little alone: each band of counts has its own
mixture, pulled toward that of the band above, and the rarest bands continue the trend. The weaker
the evidence of any change, the more the bands share one mixture, so that noise is not read as
distance.
"""

import math
from typing import NamedTuple

import numpy as np

from streamamp._arrays import Floats, Integers
from streamamp._drift.pairs import Pairs

# log(p/q): fine near 0, and at the ends an item that one source lacks.
_STEPS = np.append(0.25 * np.sinh(np.arange(1, 15) / 4), 40)
_LOG_RATIOS = np.concatenate([-_STEPS[::-1], [0], _STEPS])
_GAPS = np.abs(np.tanh(_LOG_RATIOS / 2))
_UNCHANGED = (_LOG_RATIOS == 0).astype(np.float64)
# Items that the first source lacks, that the second lacks, and both kinds.
_ABSENT = np.array([[1, 0], [0, 1], [0.5, 0.5]]) @ np.eye(len(_GAPS))[[0, -1]]

# An item's size is its expected count in two samples of the smaller size. Below this it is rare,
_RARE = 2.5
# from this up all are in one band,
_COMMON = 31
# and above this its own counts are finer than the grid of ratios.
_WELL_MEASURED = 500
# Up to this many rows are quicker to fit than to group.
_FEW_ROWS = 200
# Bands, by an item's count in both samples together.
_BAND_EDGES = np.array([1.5, 2.5, 4.5, 10, 30, 100, 300, 1e3, 1e4, 1e5, 1e6])
# Each pull is worth this many items.
_TO_UNCHANGED, _ALL_TO_UNCHANGED = 0.5, 2.0
_TO_BAND_ABOVE, _RARE_TO_BAND_ABOVE = 6.0, 1.0
_TREND = 0.4
_STEP = 0.5
# The fit stops early on purpose: what the counts leave open stays near its start.
_COMMON_ROUNDS, _ROUNDS, _MOST_ROUNDS = 30, 40, 200


class _Cells(NamedTuple):
    """Groups of items with nearly the same counts."""

    likelihood: Floats  # by cell and ratio
    items: Floats
    size: Floats


def plugin_distance(pairs: Pairs) -> float:
    differences = np.abs(pairs.a / pairs.n - pairs.b / pairs.m)
    return min(float((pairs.items * pairs.weights) @ differences), 2.0)


def corrected_distance(pairs: Pairs, p_value: float) -> float:
    share = pairs.share
    # From 0 at p = 0.01 to 1 at p = 0.0001.
    evidence = (-math.log10(min(max(p_value, 1e-4), 0.01)) - 2) / 2
    a, total = pairs.a * pairs.trust, (pairs.a + pairs.b) * pairs.trust
    size = 2 * total * min(share, 1 - share)
    cells, cell_of = _group(a, total, size, pairs.items, share)
    mixture = _common_mixture(cells, evidence)
    gaps = _posterior_gaps(cells.likelihood, mixture)
    if evidence:
        gaps += evidence * (_gaps_by_band(cells, mixture, share) - gaps)
    fitted = (pairs.a / pairs.n + pairs.b / pairs.m) * gaps[cell_of]
    # Shrink a well-measured gap by its own noise: by 1 − 1/z², and not below 0.
    z_squared = (a - total * share) ** 2 / (total * share * (1 - share))
    own = np.abs(pairs.a / pairs.n - pairs.b / pairs.m) * (1 - 1 / np.maximum(z_squared, 1))
    distance = (pairs.items * pairs.weights) @ np.where(size > _WELL_MEASURED, own, fitted)
    return min(float(distance), plugin_distance(pairs))


def _group(
    a: Floats, total: Floats, size: Floats, items: Floats, share: float
) -> tuple[_Cells, Integers]:
    scale = np.minimum(_WELL_MEASURED / size, 1)
    a, total = a * scale, total * scale
    cell_of = np.arange(len(a))
    if len(a) > _FEW_ROWS:
        surplus = (a - total * share) / np.maximum(np.sqrt(total * share * (1 - share)) / 3, 0.25)
        codes = np.rint(8 * np.log2(total)) * 4096 + np.rint(16 * np.arcsinh(surplus / 16))
        cell_of = np.unique(codes, return_inverse=True)[1]
        in_cell = np.bincount(cell_of, items).astype(np.float64)
        a, total, size = (np.bincount(cell_of, items * x) / in_cell for x in (a, total, size))
        items = in_cell
    odds = _LOG_RATIOS + math.log(share / (1 - share))
    log_likelihood = -a[:, None] * np.logaddexp(0, -odds)
    log_likelihood -= np.maximum(total - a, 0)[:, None] * np.logaddexp(0, odds)
    # The floor keeps every cell possible under every mixture.
    likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=1)[:, None], -200))
    return _Cells(likelihood, items, size), cell_of


def _common_mixture(cells: _Cells, evidence: float) -> Floats:
    # Rare items would swamp the others, and say almost nothing.
    informative = cells.items * np.where(cells.size < _RARE, 0.02, 1)
    changed = 0.25 + 0.25 * evidence
    start = (1 - changed) * _UNCHANGED + changed / len(_GAPS)
    pull = _ALL_TO_UNCHANGED * _UNCHANGED
    return _fit(cells.likelihood, informative, start, pull, _COMMON_ROUNDS)


def _gaps_by_band(cells: _Cells, mixture: Floats, share: float) -> Floats:
    edges = 2 * min(share, 1 - share) * _BAND_EDGES
    bands = edges[edges < _COMMON].searchsorted(cells.size)
    gaps, above = np.zeros(len(bands)), mixture
    # The less equal the samples, the less a round moves: too few leave changed items read as new.
    rounds = min(round(_ROUNDS / math.sqrt(2 * min(share, 1 - share))), _MOST_ROUNDS)
    for band in np.unique(bands)[::-1]:
        prior = mixture
        if band < 2:
            prior = mixture * np.clip(mixture / above, 0.2, 5) ** _TREND
            prior /= prior.sum()
        likelihood, items, size = (column[bands == band] for column in cells)
        start = _with_absent(likelihood, items, prior)
        pull = (_RARE_TO_BAND_ABOVE if size.max() < _RARE else _TO_BAND_ABOVE) * prior
        pull += _TO_UNCHANGED * min(size.max(), 1) * _UNCHANGED
        above, mixture = mixture, _fit(likelihood, items, start, pull, rounds)
        gaps[bands == band] = _posterior_gaps(likelihood, mixture)
    return gaps


def _with_absent(likelihood: Floats, items: Floats, prior: Floats) -> Floats:
    """The prior, with a start for new or vanished items, which may be in one band alone.

    The fit is slow to find them among rare items, so it starts some way toward their maximum
    likelihood: a Newton step, less two standard errors.
    """
    gains = likelihood @ _ABSENT.T / (likelihood @ prior)[:, None] - 1
    gains = np.minimum(gains, 100)
    score, information = items @ gains, items @ gains**2 + 1e-9
    excess = score / np.sqrt(information) - 2
    best = excess.argmax()
    weight = min(_STEP * max(excess[best], 0) / math.sqrt(information[best]), 0.9)
    start: Floats = (1 - weight) * prior + weight * _ABSENT[best] + 1e-3 * _ABSENT[-1]
    return start


def _posterior_gaps(likelihood: Floats, mixture: Floats) -> Floats:
    gaps: Floats = likelihood @ (mixture * _GAPS) / (likelihood @ mixture)
    return gaps


def _fit(likelihood: Floats, items: Floats, mixture: Floats, pull: Floats, rounds: int) -> Floats:
    """Expectation-maximisation of a mixture, with `pull` as items already assigned."""
    scale = 1 / (items.sum() + pull.sum())
    weighted, pull = likelihood.T * (items * scale), pull * scale + 1e-30
    for _ in range(rounds):
        mixture = mixture * weighted.dot(np.reciprocal(likelihood.dot(mixture))) + pull
    return mixture
