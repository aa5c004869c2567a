"""Puts a table's mutual information together, with its interval. See docs/dependence.md."""

import math
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from streamamp._counts import Counts
from streamamp._dependence import chance
from streamamp._dependence.cells import Table
from streamamp._dependence.lookup import fit_lookup
from streamamp._estimate import NO_EVENTS, Question
from streamamp._estimators.correction import deviations
from streamamp._estimators.draws import draws_of
from streamamp._kernels.native import ENTROPY, FEWEST_REPEATS, IRREGULAR
from streamamp._properties import Entropy
from streamamp._results import Caveat, json_number

# All set by judgement. Dependence starts to count, and counts in full, at these many deviations.
_EVIDENCE = (1.0, 3.0)
# What shuffled columns would read is removed in this power: in full where the columns read little
# more, and hardly where they read far more. From 2 to 3 the error is nearly the same.
_REMOVAL_POWER = 2.5
# The interval's low end removes it in this power. Half of the fit's variance goes into the
# interval, since the removal covers much the same doubt; and so does this share of the correction.
_LOW_POWER, _FIT_SHARE, _MISFIT = 1.25, 0.5, 0.04
# A lookup widens the interval from this lead. It starts to count in the value, and counts in full,
# at these leads and shares. Long tails pass for a lookup that mostly fails.
_LOOKUP_POSSIBLE, _LOOKUP_LEAD, _LOOKUP_SHARE = 1.0, (3.0, 10.0), (0.3, 0.45)
# Nothing is said of a column with more than this share of its rows in values seen once.
_MOST_SINGLES = 0.9
# A capped table's errors have longer tails than the normal distribution.
_CAP_MARGIN = 2.0


@dataclass(frozen=True, kw_only=True)
class Dependence:
    """How much one column says about another. The numbers are None if there are no rows."""

    #: The source's mutual information, and its interval.
    value: float | None = None
    low: float | None = None
    high: float | None = None
    #: The mutual information of the sample itself, noise included.
    plugin: float | None = None
    #: The chance of this much dependence in a sample of independent columns.
    p_value: float | None = None
    unit: str
    #: The rows counted, and those left out for a missing value.
    events: int
    missing: int
    warnings: tuple[Caveat, ...] = ()

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values: whatever is infinite becomes None."""
        numbers = ("value", "low", "high", "plugin", "p_value")
        return {name: json_number(getattr(self, name)) for name in numbers} | {
            "unit": self.unit,
            "events": self.events,
            "missing": self.missing,
            "warnings": [warning.to_dict() for warning in self.warnings],
        }


class _Entropy(NamedTuple):
    plugin: float
    #: What `auto` adds. It is never held back for being small: in a sum, only the noise cancels.
    shift: float
    #: The variance of that shift, and the variance that the memory cap adds.
    doubt: float
    cap: float

    @classmethod
    def of(cls, counts: Counts) -> "_Entropy":
        n, (seen, items) = float(counts.events), counts.profile
        terms, draws = ENTROPY(seen / n), draws_of(counts)
        plugin = float(items @ terms)
        means, variances, weights = draws.correction(ENTROPY, math.inf).parts()
        shift = float(weights @ means)
        sampling = float((items * terms) @ (-np.log(seen / n) - plugin)) / n
        doubt = float(weights @ (variances + (means - shift) ** 2)) - sampling
        cap = counts.cap_variance(lambda rows: ENTROPY(np.maximum(rows, 1e-300) / n))
        return cls(plugin, shift * draws.regularity, max(doubt, 0), cap)

    @property
    def value(self) -> float:
        return self.plugin + self.shift


def dependence_of(table: Table, missing: int, confidence: float | None, base: float) -> Dependence:
    unit, entropy = Entropy(base).unit, Question(Entropy(), confidence=confidence)
    if not table.events:
        return Dependence(unit=unit, events=0, missing=missing, warnings=(NO_EVENTS,))
    reading, unknown, nats = _Reading(table), _unknowable(table), math.log(base)
    sides = table.x, table.y
    value = 0.0 if unknown else min(reading.value(), *(entropy.value(s) or 0.0 for s in sides))
    low = high = None
    if confidence is not None:
        low, high = (0.0, math.inf) if unknown else reading.bounds(confidence)
        if table.cells.repeats < FEWEST_REPEATS:  # the pair may be a key of a table
            high = math.inf
        high = min(high, *(entropy.bounded(side)[2] or 0 for side in sides))
        low, high = min(low, value) / nats, max(high, value) / nats
    return Dependence(
        value=value / nats,
        low=low,
        high=high,
        plugin=reading.plugin / nats,
        p_value=reading.p_value,
        unit=unit,
        events=table.events,
        missing=missing,
        warnings=(unknown,) if unknown else _doubts(table),
    )


class _AsLookup(NamedTuple):
    value: float
    variance: float
    belief: float


class _Reading:
    """H(x) + H(y) − H(x, y), beside what the same sum gives once a column is shuffled."""

    def __init__(self, table: Table) -> None:
        self.table, shuffled = table, chance.shuffled(table)
        self.parts = x, y, cells = [_Entropy.of(part) for part in (table.x, table.y, table.cells)]
        self.plugin = min(max(x.plugin + y.plugin - cells.plugin, 0.0), x.plugin, y.plugin) + 0.0
        self.total = x.value + y.value - cells.value
        self.by_chance = shuffled.plugin + x.shift + y.shift - _Entropy.of(shuffled.cells).shift
        # Chi-square's variance for independent columns, and one row that the sample may lack.
        n = float(table.events)
        self.noise = (shuffled.plugin + 2 / n) / n + _CAP_MARGIN * (x.cap + y.cap + cells.cap)
        if table.exact:
            self.p_value = chance.p_value(table)
        else:
            self.p_value = NormalDist().cdf((shuffled.plugin - self.plugin) / math.sqrt(self.noise))

    def value(self) -> float:
        x, y, _ = self.parts
        value = self._beyond_chance(_REMOVAL_POWER)
        if lookup := self._lookup:
            value += lookup.belief * (lookup.value - value)
        return self._belief * max(min(value, x.value, y.value), 0) + 0.0

    def bounds(self, confidence: float) -> tuple[float, float]:
        """From the sum with most of chance's reading removed, to the sum with none."""
        x, y, cells = self.parts
        # The cells' doubt holds that of the column with more values, which cancels in the sum.
        less, more = sorted([x.doubt, y.doubt])
        doubt = _FIT_SHARE * max(cells.doubt - more, 0) + less
        smaller, larger = sorted([x.shift, y.shift])
        doubt += _MISFIT**2 * ((cells.shift - larger) ** 2 + smaller**2)
        least = self._beyond_chance(_LOW_POWER) if self.p_value < (1 - confidence) / 2 else 0.0
        readings = [(least, doubt), (self.total - min(self.by_chance, 0), doubt)]
        if self._lookup:
            readings.append(self._lookup[:2])
        centres, doubts = np.array(readings).T
        reach = deviations(confidence) * np.sqrt(self.noise + self._sampling + doubts)
        return max(float((centres - reach).min()), 0.0), float((centres + reach).max())

    def _beyond_chance(self, power: float) -> float:
        total, by_chance = (max(each, 0) ** power for each in (self.total, self.by_chance))
        return float(max(total - by_chance, 0) ** (1 / power))

    @cached_property
    def _belief(self) -> float:
        evidence = -NormalDist().inv_cdf(min(max(self.p_value, 1e-9), 0.5))
        return float(np.interp(evidence, _EVIDENCE, [0, 1]))

    @cached_property
    def _lookup(self) -> _AsLookup | None:
        (x, y, cells), table = self.parts, self.table
        if not (table.exact and self._belief and cells.shift**2 > self.noise + self._sampling):
            return None
        if (table.x.distinct, x.plugin) < (table.y.distinct, y.plugin):
            table, y = table.transposed(), x
        found = fit_lookup(table)
        if found.lead < _LOOKUP_POSSIBLE:
            return None
        belief = np.interp(found.lead, _LOOKUP_LEAD, [0, 1])
        belief *= np.interp(found.share, _LOOKUP_SHARE, [0, 1])
        value = y.plugin + found.share * y.shift - found.left
        return _AsLookup(value, found.error**2 + (y.shift / 2) ** 2, float(belief))

    @cached_property
    def _sampling(self) -> float:
        """The delta method's variance, from that of each row's log p(x, y) / p(x) p(y)."""
        n, cells, (x, y) = float(self.table.events), self.table.cells, self.table.margins
        logs = np.log(cells.pooled * n / (x * y))
        mean = cells.total(cells.pooled * logs) / n
        return cells.total(cells.pooled * (logs - mean) ** 2) / n**2


def _unknowable(table: Table) -> Caveat | None:
    for side, what in ((table.x, "first"), (table.y, "second")):
        if (share := side.columns.tally.once / side.events) > _MOST_SINGLES:
            message = (
                f"{'Nothing' if share == 1 else 'Hardly anything'} repeats in the {what} column, "
                "so nothing can be known of its dependence. If it holds measurements, cut them "
                "into bins."
            )
            return Caveat("few-repeats", message, {"repeats": side.repeats})
    return None


def _doubts(table: Table) -> tuple[Caveat, ...]:
    found = []
    if (repeats := table.cells.repeats) < FEWEST_REPEATS:
        message = (
            f"Fewer than {FEWEST_REPEATS} rows repeat an earlier pair, so a dependence may "
            "not show. More rows are needed to bound it."
        )
        found.append(Caveat("few-pairs", message, {"repeats": repeats}))
    if draws_of(table.cells).irregularity > IRREGULAR / 3:
        message = (
            "The rows do not look like independent draws: they may be duplicated, or dealt out in "
            "turn. Only the plug-in can be trusted."
        )
        found.append(Caveat("not-independent", message))
    if not table.exact:
        message = "Past the memory cap, a weak dependence may be lost in the error that it adds."
        found.append(Caveat("sampled", message))
    return tuple(found)
