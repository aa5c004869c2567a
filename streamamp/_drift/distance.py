"""The L1 distance between two sources, with the noise of both samples taken out.

Given an item's total, its count in the first sample is binomial, with a chance that depends only on
the ratio p/q. So the mixture of ratios over items can be fitted, and each item's |p − q| / (p + q)
replaced by its posterior mean. Rare items say little alone: each band of counts has its own
mixture, pulled toward that of the band above, and the rarest bands continue the trend. The weaker
the evidence of any change, the harder the pull, so that noise is not read as distance.
"""

from typing import NamedTuple

import numpy as np

from streamamp._arrays import Floats, Integers
from streamamp._drift.pairs import Pairs

# log(p/q): fine near 0, and at the ends an item that one source lacks.
_STEPS = np.append(0.25 * np.sinh(np.arange(1, 15) / 4), 40)
_LOG_RATIOS = np.concatenate([-_STEPS[::-1], [0], _STEPS])
_GAPS = np.abs(np.tanh(_LOG_RATIOS / 2))
_UNCHANGED = (_LOG_RATIOS == 0).astype(np.float64)
_ABSENT = (np.abs(_LOG_RATIOS) == _STEPS[-1]) / 2

# Bands, by an item's expected count in two samples of the smaller size.
_BAND_EDGES = np.array([1.5, 2.5, 4.5, 10, 30])
_RARE_BANDS = 2
# Above this an item's own counts are finer than the grid of ratios.
_WELL_MEASURED = 500
# Each pull is worth this many items.
_PULL = 2.0
_PULL_WITHOUT_EVIDENCE = 100.0
_ROUNDS = 50


class _Cells(NamedTuple):
    """Groups of items with nearly the same counts."""

    likelihood: Floats  # by cell and ratio
    items: Floats
    bands: Integers


def plugin_distance(pairs: Pairs) -> float:
    return min(float((pairs.weights * np.abs(pairs.a / pairs.n - pairs.b / pairs.m)).sum()), 2.0)


def corrected_distance(pairs: Pairs, p_value: float) -> float:
    share = pairs.share
    # From 0 at p = 0.01 to 1 at p = 1e-6.
    evidence = float(-np.log10(np.clip(p_value, 1e-6, 0.01)) - 2) / 4
    a, total = pairs.a * pairs.trust, (pairs.a + pairs.b) * pairs.trust
    size = 2 * total * min(share, 1 - share)
    cells, cell_of = _group(a, total, size, share)
    mass = pairs.a / pairs.n + pairs.b / pairs.m
    gaps = _posterior_gaps(cells, evidence)[cell_of]
    # Shrink a well-measured gap by its own noise: by 1 − 1/z², and not below 0.
    z_squared = (a - total * share) ** 2 / (total * share * (1 - share))
    own = np.abs(pairs.a / pairs.n - pairs.b / pairs.m) * (1 - 1 / np.maximum(z_squared, 1))
    distance = (pairs.weights * np.where(size > _WELL_MEASURED, own, mass * gaps)).sum()
    return min(float(distance), plugin_distance(pairs))


def _group(a: Floats, total: Floats, size: Floats, share: float) -> tuple[_Cells, Integers]:
    scale = np.minimum(_WELL_MEASURED / size, 1)
    a, total = a * scale, total * scale
    surplus = (a - total * share) / np.maximum(np.sqrt(total * share * (1 - share)) / 3, 0.25)
    codes = np.rint(8 * np.log2(total)) * 4096 + np.rint(16 * np.arcsinh(surplus / 16))
    _, cell_of, items = np.unique(codes, return_inverse=True, return_counts=True)
    a, total, size = (np.bincount(cell_of, values) / items for values in (a, total, size))
    odds = _LOG_RATIOS + np.log(share / (1 - share))
    log_likelihood = -np.outer(a, np.logaddexp(0, -odds))
    log_likelihood -= np.outer(np.maximum(total - a, 0), np.logaddexp(0, odds))
    # The floor keeps every cell possible under every mixture.
    likelihood = np.exp(np.maximum(log_likelihood - log_likelihood.max(axis=1)[:, None], -200))
    return _Cells(likelihood, items.astype(np.float64), _BAND_EDGES.searchsorted(size)), cell_of


def _posterior_gaps(cells: _Cells, evidence: float) -> Floats:
    # The rarest bands would swamp the common mixture with items that say almost nothing.
    informative = cells.items * np.where(cells.bands < _RARE_BANDS, 0.02, 1)
    start = (_UNCHANGED + 1 / len(_GAPS)) / 2
    mixture = above = _fit(cells.likelihood, informative, start, _PULL * _UNCHANGED)
    pull = _PULL + _PULL_WITHOUT_EVIDENCE * (1 - evidence)
    gaps = np.zeros(len(cells.items))
    for band in np.unique(cells.bands)[::-1]:
        prior = mixture
        if band < _RARE_BANDS:
            prior = mixture * np.clip(mixture / above, 0.2, 5) ** evidence
            prior /= prior.sum()
        members = cells.bands == band
        likelihood = cells.likelihood[members]
        start = prior + 1e-3 * _ABSENT  # new or vanished items may be in this band alone
        above, mixture = mixture, _fit(likelihood, cells.items[members], start, pull * prior)
        gaps[members] = likelihood @ (mixture * _GAPS) / (likelihood @ mixture)
    return gaps


def _fit(likelihood: Floats, items: Floats, mixture: Floats, pull: Floats) -> Floats:
    """Expectation-maximisation of a mixture, with `pull` as items already assigned."""
    scale = 1 / (items.sum() + pull.sum())
    weighted, pull = likelihood.T * (items * scale), pull * scale + 1e-30
    for _ in range(_ROUNDS):
        mixture = mixture * weighted.dot(1 / likelihood.dot(mixture)) + pull
    return mixture
