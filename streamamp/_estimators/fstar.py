"""f*, as in Hao, Orlitsky, Suresh and Wu, "Data Amplification", NeurIPS 2018.

    f* = Σ over items:  c(N) if N' ≤ s0,  else f(N/n)
    c(v) = Σ for u = 1..v of  C(v,u) tᵘ (1−t)^(v−u) P(Poisson(r) > v+u) f(u/(nt))

The terms of c(v) alternate and reach (2t − 1)ᵛ times its size, so it is summed in decimal
arithmetic with that many digits to spare.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Context, Decimal, localcontext
from functools import lru_cache
from itertools import accumulate
from operator import mul
from typing import ClassVar, NamedTuple, Protocol

import numpy as np

from streamamp._arrays import Floats, Integers
from streamamp._counts import Counts
from streamamp._kernels import native

# A user's f is only float64, and above this count its rounding errors swamp c(v).
_LARGEST_FLOAT_COUNT = 30
# A float64 f serves where the sum loses no more digits than this.
_DIGITS_TO_SPARE = 4
# Even the largest t0 has fallen to this by a count of 20.
_LEAST_T = 1.5
LARGEST_T0 = 1000
LARGEST_S0 = 100


class Tuning(NamedTuple):
    """A row of the paper's table: t0 = t_factor (log n)^t_power + 1, s0 = s_factor (log n)^0.2."""

    t_factor: float
    t_power: float
    s_factor: float


class Summand(Protocol):
    _pure: ClassVar[bool]

    def __hash__(self) -> int: ...
    def _f(self, p: Floats) -> Floats: ...
    def _scale(self, n: float) -> float | None: ...
    def _precise_f(self, step: Decimal, size: int) -> list[Decimal] | None: ...


class Amplification(NamedTuple):
    n: float
    t0: float
    s0: float
    #: Whether N + N' stands for both halves.
    pooled: bool
    #: No count above this is amplified.
    largest: float

    @classmethod
    @lru_cache(maxsize=4096)
    def choose(
        cls, n: float, row: Tuning, t0: float | None, s0: float | None, pooled: bool = False
    ) -> "Amplification":
        log_n = math.log(max(n, 1))
        t0 = row.t_factor * log_n**row.t_power + 1 if t0 is None else float(t0)
        s0 = row.s_factor * log_n**0.2 if s0 is None else float(s0)
        return cls(n, t0, s0, pooled, max(5 * s0, 20))

    def first(self, counts: Counts) -> Integers:
        """Each row's N."""
        return counts.pooled if self.pooled else counts.first.astype(np.int64, copy=False)

    def t(self, count: int) -> float:
        return _LEAST_T if count > 20 else max(self.t0 / 1.5 ** (count - 1), _LEAST_T)

    def amplifies(self, count: int) -> bool:
        """Whether count ≤ u_max. Above it the paper's truncated sum explodes, so f(v/n) is used."""
        return count <= 2 * self.s0 * (self.t(count) + 1) - 1


def symmetric_sum(prop: Summand, counts: Counts, settings: Amplification) -> float:
    # An item's contribution is f(N/n), plus c(N) − f(N/n) if N' is small.
    columns, largest = counts.columns, settings.largest
    if settings.pooled:
        every, small, largest = columns.tally, columns.tally, min(largest, settings.s0)
    else:
        every, small = columns.tally_of_first(), columns.tally_of_first(settings.s0)
    known = _known_excesses(prop, settings) if prop._pure else {}
    try:
        excess = small.weigh(known, largest)
    except KeyError:
        wanted = [v for v in small.arrays()[0].tolist() if v <= largest and v not in known]
        known.update(_excesses(prop, wanted, settings))
        excess = small.weigh(known, largest)
    return every.sum(prop._f, settings.n) + excess


# Many groups are of one size.
@lru_cache(maxsize=512)
def _known_excesses(prop: Summand, settings: Amplification) -> dict[int, float]:
    return {}


def _excesses(prop: Summand, counts: list[int], settings: Amplification) -> dict[int, float]:
    """c(v) − f(v/n), for rising counts."""
    found, scale = dict.fromkeys(counts, 0.0), prop._scale(settings.n)
    rest: list[int] = []
    clear = 0.0  # a t whose tails do not matter for a larger count, and so for no smaller one
    for v in filter(settings.amplifies, reversed(counts)):
        t = settings.t(v)
        if scale is None or (t != clear and _tails_matter(v, t, 10 * settings.s0 * (t + 1))):
            rest.insert(0, v)
        else:
            found[v], clear = scale * _unscaled_excess(prop, v, t), t
    if rest:
        plain = prop._f(np.array(rest, np.float64) / settings.n)
        found.update(zip(rest, (coefficients(prop, rest, settings) - plain).tolist(), strict=True))
    return found


@lru_cache(maxsize=1024)
def _unscaled_excess(prop: Summand, count: int, t: float) -> float:
    """The same for n = 1, with no tails. Most counts have t = 1.5, whatever n is."""
    lost = count * math.log10(2 * t - 1)
    if lost <= _DIGITS_TO_SPARE:
        *values, plain = prop._f(np.array([*(u / t for u in range(1, count + 1)), count])).tolist()
        terms = (math.comb(count, u) * t**u * (1 - t) ** (count - u) for u in range(1, count + 1))
        return float(sum(map(mul, terms, values)) - plain)
    with localcontext(Context(prec=_digits(lost))):
        amplified = sum(map(mul, _binomial_weights(count, t), _f_values(prop, 1, t, count)))
        return float(amplified) - float(prop._f(np.array([float(count)]))[0])


def coefficients(prop: Summand, counts: list[int], settings: Amplification) -> Floats:
    """c(v) for rising counts that are at most u_max."""
    largest = {settings.t(v): v for v in counts}
    result = []
    with _enough_digits(counts, settings):
        f_at = {t: _f_values(prop, settings.n, t, size) for t, size in largest.items()}
        for v, weights in _term_weights(counts, settings):
            values = f_at[settings.t(v)]
            if v <= len(values):
                result.append(float(sum(map(mul, weights, values))))
            else:
                result.append(float(prop._f(np.array([v / settings.n]))[0]))
    return np.array(result)


def _f_values(prop: Summand, n: float, t: float, size: int) -> list[Decimal]:
    """f(u/(nt)) for u from 1, up to `size` or as far as f's precision allows."""
    if size * math.log10(2 * t - 1) > _DIGITS_TO_SPARE:
        precise = prop._precise_f(1 / (Decimal(n) * Decimal(t)), size)
        if precise is not None:
            return precise
    rounded = prop._f(np.arange(1, min(size, _LARGEST_FLOAT_COUNT) + 1) / (n * t))
    return [Decimal(value) for value in rounded.tolist()]


def distance_sum(counts: Counts, q: Floats, settings: Amplification) -> float:
    """Σ |p − q| − q, given each row's q.

    f(p) is −p up to q and p − 2q above it. So with running sums of the weights, c(v) is a linear
    function of q between any two neighbouring steps u/(nt).
    """
    columns, lines = counts.columns, {}
    small = (columns.tally if settings.pooled else columns.tally_of_first(settings.s0)).arrays()[0]
    largest = min(settings.largest, settings.s0) if settings.pooled else settings.largest
    for v in filter(settings.amplifies, small[small <= largest].tolist()):
        t = settings.t(v)
        mean = 10 * settings.s0 * (t + 1)
        lines[v] = t, _distance_lines(v, t, mean if _tails_matter(v, t, mean) else None)
    return native.distance_sum(columns, q, lines, settings.n, settings.s0, settings.pooled)


@lru_cache(maxsize=1024)
def _distance_lines(count: int, t: float, mean: float | None) -> Floats:
    """The constants, times nt, and the slopes. Most counts have t = 1.5 and no tails, at any n."""
    with localcontext(Context(prec=_digits(count * math.log10(2 * t - 1)))):
        weights = _binomial_weights(count, t)
        if mean is not None:
            weights = list(map(mul, weights, _poisson_tails(mean, 2 * count)[count + 1 :]))
        above = [*accumulate(reversed(weights), initial=Decimal(0))][::-1]
        below = [*accumulate(map(mul, weights, range(1, count + 1)), initial=Decimal(0))]
        lines = [below[-1] - 2 * part for part in below], [-2 * part for part in above]
    return np.array(lines, np.float64)


@contextmanager
def _enough_digits(counts: list[int], settings: Amplification) -> Iterator[None]:
    lost = max((v * math.log10(2 * settings.t(v) - 1) for v in counts), default=0)
    with localcontext(Context(prec=_digits(lost))):
        yield


def _digits(lost: float) -> int:
    return 19 * (2 + int(lost / 19))  # in whole machine words, which also lets caches hit


def _term_weights(
    counts: list[int], settings: Amplification
) -> Iterator[tuple[int, list[Decimal]]]:
    """For each count v, what multiplies f(u/(nt)) in c(v), for u = 1..v."""
    tails: dict[float, list[Decimal]] = {}
    largest = {settings.t(v): v for v in counts}
    for v in counts:
        t = settings.t(v)
        weights, mean = _binomial_weights(v, t), 10 * settings.s0 * (t + 1)
        if _tails_matter(v, t, mean):
            if t not in tails:
                tails[t] = _poisson_tails(mean, 2 * largest[t])
            weights = list(map(mul, weights, tails[t][v + 1 :]))
        yield v, weights


def _tails_matter(count: int, t: float, mean: float) -> bool:
    """Whether P(Poisson(mean) ≤ 2·count), by Chernoff's bound, could show in a float64 c(count)."""
    j = 2 * count
    return mean <= j or j - mean + j * math.log(mean / j) + count * math.log(2 * t - 1) > -50


@lru_cache(maxsize=512)
def _binomial_weights(count: int, t: float) -> list[Decimal]:
    with localcontext(Context(prec=_digits(count * math.log10(2 * t - 1)))):
        ratio = Decimal(t) / (1 - Decimal(t))
        weights = [(1 - Decimal(t)) ** count]
        for u in range(1, count + 1):
            weights.append(weights[-1] * ratio * (count - u + 1) / u)
    return weights[1:]


def _poisson_tails(mean: float, largest: int) -> list[Decimal]:
    """P(Poisson(mean) > j) for j = 0..largest."""
    chance = (-Decimal(mean)).exp()
    tails = [1 - chance]
    for j in range(1, largest + 1):
        chance = chance * Decimal(mean) / j
        tails.append(tails[-1] - chance)
    return tails
