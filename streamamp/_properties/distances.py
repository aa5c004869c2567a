"""Distances from a known distribution."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, ClassVar

import numpy as np

from streamamp._arrays import Floats
from streamamp._counts import Counts
from streamamp._estimators import fstar, referenced
from streamamp._estimators.draws import draws_of
from streamamp._estimators.fstar import Amplification, Tuning
from streamamp._kernels.native import Correction
from streamamp._properties.arguments import is_positive, require, unwrap_numbers
from streamamp._properties.base import Property, Symmetric, ValueOf
from streamamp._properties.entropies import Entropy
from streamamp._reference import Reference
from streamamp._results import Caveat


class Distance(Property):
    """Σ |p − q|, as 1 + Σ (|p − q| − q), so that unseen items add nothing to the sum."""

    _tuning: ClassVar[Tuning] = Tuning(1, 0.7, 4)

    def _sum_range(self) -> tuple[float, float]:
        return -1.0, 1.0

    def _finish(self, total: float) -> float:
        return total + 1


@dataclass(frozen=True)
class DistanceToUniform(Distance, Symmetric):
    """Σ |p − 1/k|, over an alphabet of k items."""

    k: int

    def __post_init__(self) -> None:
        unwrap_numbers(self)
        require(is_positive(self.k) and self.k == int(self.k), "k", self.k, "a whole number from 1")

    @property
    def name(self) -> str:
        return f"uniformity:{int(self.k)}"

    @property
    def description(self) -> str:
        return f"How far the source is from {int(self.k):,} equally likely items, from 0 to 2."

    def _f(self, p: Floats) -> Floats:
        return np.abs(p - 1 / self.k) - 1 / self.k

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal]:
        q = 1 / Decimal(int(self.k))
        return [abs(u * step - q) - q for u in range(1, size + 1)]

    def _correction(self, counts: Counts, ahead: float) -> Correction:
        by_rate = super()._correction(counts, ahead)
        return referenced.uniformity_correction(counts, int(self.k), by_rate, ahead)

    def _most_items(self) -> float:
        return self.k


class Referenced(Property):
    """A property that measures the source against a known distribution."""

    def __init__(self, q: Any) -> None:
        self._reference: Reference = q._reference if isinstance(q, Referenced) else Reference(q)

    def _term(self, p: Floats, q: Floats) -> Floats:
        raise NotImplementedError

    def _after_split(self, counts: Counts, total: float, split: float) -> float:
        # Like items are as far from the reference, but a mixture of them is nearer.
        floor = self._sum_range()[0]
        return floor + (total - floor) / split

    def _visits(self, counts: Counts) -> Counts:
        return referenced.visits_against(counts, self._reference)

    def _row_terms(self, counts: Counts) -> Floats:
        return self._term(counts.pooled / counts.events, self._reference.probabilities(counts))

    def _plugin(self, counts: Counts) -> float:
        return counts.total(self._row_terms(counts))

    def _cap_variance(self, counts: Counts) -> float:
        terms = self._row_terms(counts)
        return counts.cap_variance_of_rows(terms) if np.isfinite(terms).all() else math.inf

    def __repr__(self) -> str:
        return f"{type(self).__name__}(...)"


class L1Distance(Referenced, Distance):
    """Σ |p − q|. `q` maps each item to its weight, or is an exact sketch or snapshot."""

    @property
    def name(self) -> str:
        return "l1"

    @property
    def description(self) -> str:
        return "How far the source is from the reference: 0 is the same, 2 has nothing in common."

    def _term(self, p: Floats, q: Floats) -> Floats:
        return np.abs(p - q) - q

    def _fstar(self, counts: Counts, settings: Amplification) -> float:
        return fstar.distance_sum(counts, self._reference.probabilities(counts), settings)

    def _correction(self, counts: Counts, ahead: float) -> Correction:
        fit = referenced.fit_reference(counts, self._reference)
        return referenced.l1_correction(fit, ahead).scaled(1, 1 + draws_of(counts).unevenness)

    def _limits(self, counts: Counts, plugin: float, ahead: float) -> tuple[float, float]:
        return plugin - 2 * (1 - 1 / ahead), plugin / ahead + 1 - 1 / ahead


class KLDivergence(Referenced):
    """Σ p log(p/q), in nats. `q` maps each item to its weight, or is an exact sketch or snapshot.

    It is infinite as soon as one event is outside the reference. Nothing is smoothed.
    """

    @property
    def name(self) -> str:
        return "kl"

    @property
    def unit(self) -> str:
        return "nats"

    @property
    def description(self) -> str:
        return "How much more surprising each event is to someone who expects the reference."

    def _term(self, p: Floats, q: Floats) -> Floats:
        with np.errstate(divide="ignore"):
            terms: Floats = p * (np.log(p) - np.log(q))
        return terms

    def _fstar(self, counts: Counts, settings: Amplification) -> float:
        q = self._reference.probabilities(counts)
        if not q.all():
            return math.inf
        entropy = Entropy()._fstar(counts, settings)
        return -entropy - counts.total(settings.first(counts) * np.log(q)) / settings.n

    def _correction(self, counts: Counts, ahead: float) -> Correction:
        fit = referenced.fit_reference(counts, self._reference)
        return referenced.kl_correction(fit, ahead).scaled(1, 1 + draws_of(counts).unevenness)

    def _limits(self, counts: Counts, plugin: float, ahead: float) -> tuple[float, float]:
        # At most, every event to come is the reference's rarest item.
        return 0.0, plugin / ahead - (1 - 1 / ahead) * math.log(self._reference.rarest)

    def _why_infinite(self, counts: Counts, value_of: ValueOf) -> Caveat:
        rest = counts.only(self._reference.probabilities(counts) > 0)
        share, kl = 1 - rest.events / counts.events, value_of(rest)
        message = f"KL is infinite: {100 * share:.3g}% of events are items outside the reference."
        if kl is not None:
            message += f" The KL of the rest is {kl:.4g} nats."
        return Caveat("outside-reference", message, {"share_outside": share, "kl_of_rest": kl})
