"""Specialised estimators, written from their published formulas. Each takes the positive counts."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import special, stats

Counts = NDArray[np.int64]


def miller_madow(counts: Counts) -> float:
    """Entropy (Miller, 1955)."""
    n = counts.sum()
    return float(special.entr(counts / n).sum() + (len(counts) - 1) / (2 * n))


def chao_wang_jost(counts: Counts) -> float:
    """Entropy (Chao, Wang and Jost, 2013)."""
    n, once, twice = int(counts.sum()), int((counts == 1).sum()), int((counts == 2).sum())
    seen = float((counts / n * (special.digamma(n) - special.digamma(counts))).sum())
    if once == 0 or (once == 1 and twice == 0):
        return seen
    a = 2 * twice / ((n - 1) * once + 2 * twice) if twice else 2 / ((n - 1) * (once - 1) + 2)
    # Their remainder, Σ (1 − a)^j / (n − 1 + j) over j ≥ 1, by the midpoint rule.
    decay = -math.log1p(-a)
    return seen + once / n * math.exp(-decay / 2) * float(special.hyperu(1, 1, decay * (n - 0.5)))


def chao1(counts: Counts) -> float:
    """Support size (Chao, 1984), in its bias-corrected form when no item was seen twice."""
    n, once, twice = int(counts.sum()), int((counts == 1).sum()), int((counts == 2).sum())
    unseen = once**2 / (2 * twice) if twice else once * (once - 1) / 2
    return len(counts) + (n - 1) / n * unseen


def smoothed_good_toulmin(counts: Counts, m: float) -> float:
    """Distinct items in m events (Orlitsky, Suresh and Wu, 2016), with binomial smoothing."""
    n = int(counts.sum())
    t = m / n - 1
    times, items = np.unique(counts, return_counts=True)
    if t > 1:
        terms = math.ceil(math.log(n * t**2 / (t - 1), 3) / 2)
        times, items = times[times <= terms], items[times <= terms]
        items = items * stats.binom.sf(times - 1, terms, 2 / (t + 2))
    return len(counts) - float(((-t) ** times * items).sum())
