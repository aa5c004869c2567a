"""The plug-in estimator: the property of the sample itself."""

import math

import numpy as np

from streamamp._arrays import Floats, Integers
from streamamp._counts import Counts
from streamamp._properties import KLDivergence, L1Distance, Property, Symmetric, UnseenMass


def plugin_sum(counts: Counts, prop: Property) -> float:
    """Σ f((N + N') / events), for at least one event."""
    if isinstance(prop, Symmetric):
        values, items = counts.profile
        return float((items * prop._f(values / counts.events)).sum())
    return counts.total(_row_terms(counts, prop))


def plugin_cap_variance(counts: Counts, prop: Property) -> float:
    """The variance that the memory cap adds to `plugin_sum`, or to the share of singletons."""
    if isinstance(prop, UnseenMass):
        return counts.cap_variance(lambda values: (values == 1) / counts.events)
    if isinstance(prop, Symmetric):

        def term(values: Integers) -> Floats:
            return prop._f(values / counts.events)

        return counts.cap_variance(term)
    terms = _row_terms(counts, prop)
    return counts.cap_variance_of_rows(terms) if np.isfinite(terms).all() else math.inf


def _row_terms(counts: Counts, prop: Property) -> Floats:
    p = counts.pooled / counts.events
    if isinstance(prop, L1Distance):
        q = prop._reference.probabilities(counts)
        return np.abs(p - q) - q
    if isinstance(prop, KLDivergence):
        with np.errstate(divide="ignore"):
            terms: Floats = p * (np.log(p) - np.log(prop._reference.probabilities(counts)))
        return terms
    return np.zeros_like(p)  # the sample has no unseen mass
