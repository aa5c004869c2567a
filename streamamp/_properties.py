"""The properties of a source that can be estimated.

Nearly all are a function of a sum over items, Σ f(p) with f(0) = 0. A property says what f is, what
the sum can be, and how the sum becomes the value. The estimators do the rest.
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from decimal import Decimal, getcontext
from functools import lru_cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from streamamp._arrays import Floats
from streamamp._reference import Reference


class Tuning(NamedTuple):
    """A row of the paper's table: t0 = t_factor (log n)^t_power + 1, s0 = s_factor (log n)^0.2."""

    t_factor: float
    t_power: float
    s_factor: float


_ENTROPY_TUNING = Tuning(2, 0.8, 16)
_DISTANCE_TUNING = Tuning(1, 0.7, 4)


class Property:
    """Something to estimate. To define your own, use `Additive`."""

    _tuning: ClassVar[Tuning] = _ENTROPY_TUNING

    @property
    def name(self) -> str:
        """The command-line name, which is also the key in JSON."""
        raise NotImplementedError

    @property
    def unit(self) -> str:
        return ""

    @property
    def description(self) -> str:
        """One sentence on what the value means."""
        raise NotImplementedError

    def _sum_range(self) -> tuple[float, float]:
        return 0.0, math.inf

    def _finish(self, total: float) -> float:
        """The value for a sum that is within its range. Monotone."""
        return total


class Symmetric(Property):
    """A property whose f is the same for every item."""

    def _f(self, p: Floats) -> Floats:
        """f at positive probabilities."""
        raise NotImplementedError

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal] | None:
        """f(step), f(2 step), ... at the current decimal precision; None if f is only float64."""
        return None


def _require(fine: bool, name: str, value: object, wanted: str) -> None:
    if not fine:
        raise ValueError(f"{name} must be {wanted}, not {value!r}")


def _unwrap_numbers(prop: Any) -> None:
    """NumPy's narrow and unsigned scalars would overflow in the formulas."""
    for name, value in vars(prop).items():
        if isinstance(value, np.generic):
            object.__setattr__(prop, name, value.item())


def _is_positive(value: object) -> bool:
    return isinstance(value, numbers.Real) and 0 < float(value) < math.inf


def _short(number: float) -> str:
    return repr(float(number)).removesuffix(".0")


@lru_cache(maxsize=4096)
def _log(whole: int, precision: int) -> Decimal:
    return Decimal(whole).ln()


@lru_cache(maxsize=4096)
def _power(whole: int, exponent: float, precision: int) -> Decimal:
    return Decimal(whole) ** Decimal(exponent)


@dataclass(frozen=True)
class Entropy(Symmetric):
    """Shannon entropy, −Σ p log p: in nats, or in bits with `base=2`."""

    base: float = math.e

    def __post_init__(self) -> None:
        _unwrap_numbers(self)
        _require(_is_positive(self.base) and self.base > 1, "base", self.base, "above 1")

    @property
    def name(self) -> str:
        return "entropy" if self.base == math.e else f"entropy:{_short(self.base)}"

    @property
    def unit(self) -> str:
        return {math.e: "nats", 2: "bits"}.get(self.base, f"base-{_short(self.base)} digits")

    @property
    def description(self) -> str:
        return "How unpredictable the next item is: higher is more varied, lower more concentrated."

    def _f(self, p: Floats) -> Floats:
        return -p * np.log(p)

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal]:
        log_step, precision = step.ln(), getcontext().prec
        return [-u * step * (_log(u, precision) + log_step) for u in range(1, size + 1)]

    def _finish(self, total: float) -> float:
        return total / math.log(self.base)


@dataclass(frozen=True)
class SupportSize(Symmetric):
    """The number of items, unseen ones included.

    Only `min_probability`, a chance that no item is below, puts an upper bound on it.
    `normalized` gives the paper's form: the size times `min_probability`.
    """

    min_probability: float | None = None
    normalized: bool = field(default=False, kw_only=True)
    _tuning: ClassVar[Tuning] = Tuning(1, 0.7, 16)

    def __post_init__(self) -> None:
        _unwrap_numbers(self)
        least = self.min_probability
        if least is not None or self.normalized:
            fine = least is not None and _is_positive(least) and least <= 1
            _require(fine, "min_probability", least, "above 0 and at most 1")

    @property
    def name(self) -> str:
        least = "" if self.min_probability is None else f":{_short(self.min_probability)}"
        return f"support{least}{':normalized' * self.normalized}"

    @property
    def unit(self) -> str:
        return "" if self.normalized else "items"

    @property
    def description(self) -> str:
        return "How many different items the source has, including those not seen yet."

    def _f(self, p: Floats) -> Floats:
        return np.ones_like(p)

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal]:
        return [Decimal(1)] * size

    def _sum_range(self) -> tuple[float, float]:
        return 1.0, math.inf if self.min_probability is None else 1 / self.min_probability

    def _finish(self, total: float) -> float:
        return total * self.min_probability if self.normalized and self.min_probability else total


@dataclass(frozen=True)
class Coverage(Symmetric):
    """Σ 1 − exp(−mp): the expected distinct items in Poisson(m) events.

    `normalized` gives the paper's form: that number over m.
    """

    m: float
    normalized: bool = field(default=False, kw_only=True)
    _tuning: ClassVar[Tuning] = Tuning(1, 0.8, 8)

    def __post_init__(self) -> None:
        _unwrap_numbers(self)
        _require(_is_positive(self.m), "m", self.m, "a positive number of events")

    @property
    def name(self) -> str:
        return f"coverage:{_short(self.m)}{':normalized' * self.normalized}"

    @property
    def unit(self) -> str:
        return "" if self.normalized else "items"

    @property
    def description(self) -> str:
        return f"How many different items to expect in {self.m:,.0f} events."

    def _f(self, p: Floats) -> Floats:
        return -np.expm1(-float(self.m) * p)

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal]:
        absent = (-Decimal(float(self.m)) * step).exp()
        return [1 - absent**u for u in range(1, size + 1)]

    def _sum_range(self) -> tuple[float, float]:
        return -math.expm1(-self.m), float(self.m)

    def _finish(self, total: float) -> float:
        return total / self.m if self.normalized else total


@dataclass(frozen=True)
class _Power(Symmetric):
    a: float
    _tuning: ClassVar[Tuning] = Tuning(1, 1.0, 4)

    def __post_init__(self) -> None:
        _unwrap_numbers(self)
        _require(_is_positive(self.a), "a", self.a, "a positive number")

    def _f(self, p: Floats) -> Floats:
        return np.power(p, float(self.a))

    def _precise_f(self, step: Decimal, size: int) -> list[Decimal]:
        a, precision = float(self.a), getcontext().prec
        scale = step ** Decimal(a)
        return [scale * _power(u, a, precision) for u in range(1, size + 1)]

    def _sum_range(self) -> tuple[float, float]:
        return (0.0 if self.a > 1 else 1.0), (math.inf if self.a < 1 else 1.0)


@dataclass(frozen=True)
class PowerSum(_Power):
    """Σ pᵃ. With a = 2 it is the chance that two events are the same item."""

    @property
    def name(self) -> str:
        return f"power:{_short(self.a)}"

    @property
    def description(self) -> str:
        trend = "more concentrated" if self.a > 1 else "more varied"
        return f"The sum of the items' chances to the power {_short(self.a)}: higher is {trend}."


@dataclass(frozen=True)
class RenyiEntropy(_Power):
    """log(Σ pᵃ) / (1 − a), in nats."""

    def __post_init__(self) -> None:
        super().__post_init__()
        _require(self.a != 1, "a", self.a, "other than 1 (that limit is Shannon's entropy)")

    @property
    def name(self) -> str:
        return f"renyi:{_short(self.a)}"

    @property
    def unit(self) -> str:
        return "nats"

    @property
    def description(self) -> str:
        stress = "common" if self.a > 1 else "rare"
        return f"An entropy that gives more weight to the {stress} items: higher is more varied."

    def _finish(self, total: float) -> float:
        return abs(math.log(total) / (1 - self.a)) if total > 0 else math.inf


class Distance(Property):
    """Σ |p − q|, as 1 + Σ (|p − q| − q), so that unseen items add nothing to the sum."""

    _tuning: ClassVar[Tuning] = _DISTANCE_TUNING

    def _sum_range(self) -> tuple[float, float]:
        return -1.0, 1.0

    def _finish(self, total: float) -> float:
        return total + 1


@dataclass(frozen=True)
class DistanceToUniform(Distance, Symmetric):
    """Σ |p − 1/k|, over an alphabet of k items."""

    k: int

    def __post_init__(self) -> None:
        _unwrap_numbers(self)
        _require(
            _is_positive(self.k) and self.k == int(self.k), "k", self.k, "a whole number from 1"
        )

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


class Referenced(Property):
    """A property that measures the source against a known distribution."""

    def __init__(self, q: Any) -> None:
        self._reference = Reference(q)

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


@dataclass(frozen=True)
class UnseenMass(Property):
    """The chance that the next event is an item not seen so far."""

    @property
    def name(self) -> str:
        return "unseen"

    @property
    def description(self) -> str:
        return "The chance that the next event is an item not seen so far."

    def _sum_range(self) -> tuple[float, float]:
        return 0.0, 1.0


class Additive(Symmetric):
    """Σ f(p), for an `f` that takes an array of probabilities and has f(0) = 0.

    >>> Additive(lambda p: p * (1 - p), name="gini").name
    'gini'
    """

    def __init__(self, f: Callable[[Floats], Any], *, name: str = "additive") -> None:
        self._function, self._name = f, name
        with np.errstate(all="ignore"):
            at_zero = self._call(np.array([0.0, 0.5]))[0]
        # p log p is NaN at 0, though its limit is 0. The estimators never ask for f(0).
        if abs(at_zero) > 1e-12:
            raise ValueError(f"f(0) must be 0, not {at_zero}: subtract it, and add it back after")

    @property
    def name(self) -> str:
        return self._name

    @property
    def description(self) -> str:
        return "The sum, over all items, of a function of each item's chance."

    def _call(self, p: Floats) -> Floats:
        try:
            values = np.asarray(self._function(p.copy()), np.float64)
        except TypeError as error:
            raise TypeError(f"f must take a NumPy array of probabilities: {error}") from error
        if values.shape != p.shape:
            raise ValueError(f"f must return one value for each probability, not {values.shape}")
        return values

    def _f(self, p: Floats) -> Floats:
        values = self._call(np.minimum(p, 1.0).ravel()).reshape(p.shape)
        if not (finite := np.isfinite(values)).all():
            raise ValueError(f"f({p[~finite][0]}) is {values[~finite][0]}; it must be finite")
        return values

    def _sum_range(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def __repr__(self) -> str:
        return f"Additive({self._function!r}, name={self._name!r})"
