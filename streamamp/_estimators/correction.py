"""What `auto` adds to the plug-in's sum, and how sure it is."""

import math
from typing import NamedTuple

import numpy as np

from streamamp._arrays import Floats

# A correction that is this many of its own standard errors is applied by half.
_DOUBT = 1.0
_NORMAL_POINTS = np.linspace(-5.5, 5.5, 89)
_NORMAL_MASS = np.exp(-(_NORMAL_POINTS**2) / 2) / np.exp(-(_NORMAL_POINTS**2) / 2).sum()


class Correction(NamedTuple):
    """The true sum minus the plug-in's, as a mixture of normal distributions."""

    #: The amount to add.
    shift: float
    means: Floats
    variances: Floats
    weights: Floats

    def bounds(self, confidence: float, more_variance: float) -> tuple[float, float]:
        """The central interval, stretched if need be to hold `shift`."""
        spreads = np.sqrt(self.variances + more_variance)
        points = (self.means[:, None] + spreads[:, None] * _NORMAL_POINTS).ravel()
        order = points.argsort()
        mass = np.outer(self.weights, _NORMAL_MASS).ravel()[order]
        tail = (1 - confidence) / 2
        low, high = np.interp([tail, 1 - tail], mass.cumsum() - mass / 2, points[order])
        return min(float(low), self.shift), max(float(high), self.shift)


def trusted(shift: float, variance: float) -> float:
    """Shrinks a correction that hardly stands out of its noise, as when a few items decide it."""
    if shift == 0:
        return 0.0
    return shift / (1 + min(_DOUBT * math.sqrt(variance) / abs(shift), 1e30) ** 4)
