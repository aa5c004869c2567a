"""Fits how the ratio p/q of source to reference is spread over the reference's items.

An item with an expected count e under the reference, and a ratio r, has a Poisson count of mean
e·r. The prior on log r is a bell of one of several widths, bent by a few smooth terms, some of
which vary with e. As with the rates, every width is fitted and they are averaged.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from streamamp._arrays import Floats

# log r: fine near 0, and far enough out for a common item that the reference nearly rules out.
_NEAR = np.array([0.04, 0.09, 0.16, 0.26, 0.4, 0.58, 0.8, 1.05, 1.35, 1.7, 2.1, 2.5, 3, 3.5, 4.1])
_LOG_RATIOS = np.concatenate([[-9, -6.5, -5], -_NEAR[::-1], [0], _NEAR, [4.8, 5.6, 6.6, 8, 10, 13]])
_SPACING = np.gradient(_LOG_RATIOS)
RATIOS = np.exp(_LOG_RATIOS)

_WIDTHS = (0.02, 0.2, 0.5, 1.1, 2.2)
_LOG_OUTLIER_SHARE = -8.0
_BEND = 0.5
_TRENDS = (0.25, 0.08, 0.1)
_LONGEST_STEP = 3.0
_ROUNDS = 6


class Cells(NamedTuple):
    """Groups of items with nearly the same count and the same expected count."""

    items: Floats
    counts: Floats
    expected: Floats


class RatioFit(NamedTuple):
    cells: Cells
    #: By width, cell and ratio.
    posterior: Floats
    #: Each width's posterior probability.
    weights: Floats
    #: By width, ratio and term; and by cell, the trend that multiplies the last terms.
    terms: Floats
    trend: Floats
    #: By width: the precision of the terms' coefficients.
    precision: Floats

    def sums(self, values: Floats) -> tuple[Floats, Floats]:
        """Each width's mean and variance for the sum over items of a value by cell and ratio."""
        items = self.cells.items
        means = np.einsum("wcr,cr->wc", self.posterior, values)
        centred = values - means[:, :, None]
        moved = self.posterior * centred
        own = np.einsum("wcr,wcr->wc", moved, centred) @ items
        pull = (items @ _with_trend(moved @ self.terms, self.trend))[:, :, None]
        shared = (pull * np.linalg.solve(self.precision, pull)).sum(axis=(1, 2))
        return means @ items, own + shared


def fit_ratios(cells: Cells, kept: float = 1.0) -> RatioFit:
    """`kept` is the share of the rare items that the cells were measured on."""
    bells, terms = _prior()
    items, likelihood, trend = cells.items * kept, _likelihood(cells), _trend(cells)
    plain, identity = terms.shape[2] - len(_TRENDS), np.eye(terms.shape[2])
    coefficients = np.zeros((len(bells), terms.shape[2]))
    for round_ in range(_ROUNDS + 1):
        level = bells + (terms[:, :, :plain] @ coefficients[:, :plain, None])[:, :, 0]
        tilt = (terms[:, :, plain:] @ coefficients[:, plain:, None])[:, :, 0]
        logs = level[:, None, :] + trend[:, None] * tilt[:, None, :]
        prior = np.exp(np.clip(logs, -150, 150))
        prior /= prior.sum(axis=2, keepdims=True)
        posterior = prior * likelihood
        chance = posterior.sum(axis=2)
        posterior /= chance[:, :, None]
        scores = _with_trend((posterior - prior) @ terms, trend)
        # The scores' outer product stands in for the Hessian, and is never indefinite.
        precision = (scores * items[:, None]).transpose(0, 2, 1) @ scores + identity
        if round_ < _ROUNDS:
            step = np.linalg.solve(precision, (items @ scores - coefficients)[:, :, None])[:, :, 0]
            length = np.sqrt((step**2).sum(axis=1, keepdims=True))
            coefficients = coefficients + step / np.hypot(1, length / _LONGEST_STEP)
    penalty = (coefficients**2).sum(axis=1) + np.linalg.slogdet(precision)[1]
    evidence = np.log(chance) @ items - penalty / 2
    weights = np.exp(evidence - evidence.max())
    return RatioFit(cells, posterior, weights / weights.sum(), terms, trend, precision)


def _with_trend(scores: Floats, trend: Floats) -> Floats:
    scores[:, :, -len(_TRENDS) :] *= trend[:, None]
    return scores


def _trend(cells: Cells) -> Floats:
    """How common each cell's items are under the reference, against those that inform the fit."""
    logs = np.log(cells.expected)
    middle = np.average(logs, weights=cells.items * np.minimum(cells.expected + cells.counts, 2))
    trend: Floats = 5 * np.tanh((logs - middle) / 5)
    return trend


def _likelihood(cells: Cells) -> Floats:
    counts, means = cells.counts[:, None], cells.expected[:, None] * RATIOS
    deviance = counts * np.log(np.maximum(counts, 1e-9) / means) - counts + means
    # A large count is sharper than the grid, so it is blurred to the grid's spacing.
    blur = 1 + counts * (_LOG_RATIOS != 0) * _SPACING**2 / 4
    logs = -deviance / blur - np.log(blur) / 2
    likelihood: Floats = np.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -60))
    return likelihood


@cache
def _prior() -> tuple[Floats, Floats]:
    """By width: the log of the bell, and the terms, scaled so that coefficients are N(0, 1)."""
    y = _LOG_RATIOS
    bumps = np.exp(-((2 * np.arcsinh(y / 2)[:, None] - np.arange(-4, 5.1, 1.3)) ** 2))
    bumps = np.column_stack([bumps, np.exp(-((y / 0.15) ** 2))])
    outliers = _LOG_OUTLIER_SHARE - np.maximum(y, -0.3 * y)
    bells, terms = [], []
    for width in _WIDTHS:
        z = (y + width**2 / 2) / width  # centred so that the mean ratio is 1
        bells.append(np.logaddexp(-(z**2) / 2 - np.log(2.5 * width), outliers) + np.log(_SPACING))
        z = 6 * np.tanh(z / 6)
        trends = np.column_stack([z, z**2 / 2, 3 * np.tanh(y / 3)]) * _TRENDS
        terms.append(np.column_stack([0.5 * z, 0.2 * z**2, _BEND * bumps, trends]))
    return np.array(bells), np.array(terms)
