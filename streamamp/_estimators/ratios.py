"""Fits how the ratio p/q of source to reference is spread over the reference's items.

An item with an expected count e under the reference, and a ratio r, has a Poisson count of mean
e·r. The prior on log r is a bell of one of several widths, bent by a few smooth terms, some of
which vary with e. As with the rates, every such shape is fitted, and they are averaged. The fit
itself is in _kernels/ratios.h.
"""

from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np

from streamamp._arrays import Floats
from streamamp._kernels.native import RATIO_GRID, RATIO_TERMS, Correction

# Every constant here is set by judgement.
# log r: fine near 0, and far enough out for a common item that the reference nearly rules out.
_NEAR = np.array([0.04, 0.09, 0.16, 0.26, 0.4, 0.58, 0.8, 1.05, 1.35, 1.7, 2.1, 2.5, 3, 3.5, 4.1])
_GRID = np.concatenate([[-9, -6.5, -5], -_NEAR[::-1], [0], _NEAR, [4.8, 5.6, 6.6, 8, 10, 13]])
# Each point stands for a stretch of log ratios, but the last is for items that are unchanged.
_LOG_RATIOS = np.append(_GRID, 0)
_STRETCHES = np.append(np.gradient(_GRID), 0)
RATIOS = np.exp(_LOG_RATIOS)

# One row for each shape: the bell's width; how freely it bends; the odds that an item is exactly
# unchanged; the passes of smoothing with which its centre follows each band's own ratio (one pass
# flattens a steady trend); and its log odds, which are low where its freedom would fit noise.
_SHAPES = np.array(
    [
        (0.02, 0.1, 30, 0, 0),
        (0.2, 0.1, 1e-4, 0, 0),
        (0.5, 0.1, 1e-4, 0, 0),
        (1.1, 0.1, 1e-4, 0, 0),
        (2.2, 0.1, 1e-4, 0, 0),
        (0.7, 1.0, 1e-4, 0, -12),
        (0.15, 0.1, 1e-4, 6, -12),
        (0.45, 0.1, 1e-4, 1, -12),
        (1.0, 0.1, 1e-4, 1, -12),
    ]
)
_LOG_OUTLIER_SHARE = -8.0
_TRENDS = (0.2, 0.04, 0.07)


class Ratios(NamedTuple):
    """What is read from a fit."""

    l1: Correction
    kl: Correction
    #: By band of expected counts: their mean, and the items at each of `RATIOS`.
    expected: Floats
    items: Floats


@cache
def prior() -> Floats:
    """Laid out as `RatioPrior` in _kernels/ratios.h."""
    y, padding = _LOG_RATIOS, (0, RATIO_GRID - len(_LOG_RATIOS))
    outliers = np.exp(_LOG_OUTLIER_SHARE - np.maximum(y, -0.3 * y))
    parts = [np.pad(each, padding) for each in (y, RATIOS, _STRETCHES, outliers)]
    bumps = np.exp(-((2 * np.arcsinh(y / 2)[:, None] - np.arange(-4, 5.1, 1.3)) ** 2))
    bumps = np.column_stack([bumps, np.exp(-((y / 0.15) ** 2))])
    for width, bend, odds, passes, log_odds in _SHAPES:
        scale = max(width, 0.7 * (passes > 0))
        z = 6 * np.tanh((y + scale**2 / 2) / scale / 6)
        # The terms are scaled so that each coefficient's prior is N(0, 1).
        trends = np.column_stack([z, z**2 / 2, 3 * np.tanh(y / 3)]) * _TRENDS
        terms = np.column_stack([trends, 0.5 * z, 0.2 * z**2, bend * bumps])
        terms = np.pad(terms, (padding, (0, RATIO_TERMS - terms.shape[1])))
        parts += np.array([width, odds, passes, log_odds]), terms.ravel()
    return np.concatenate(parts)


class Discarded:
    """Stands for the fits that snapshots pickled by release 0.1 hold."""

    def __new__(cls, *_: Any) -> Self:
        return super().__new__(cls)


Cells = RatioFit = Discarded
