"""river statistics that estimate a property of the stream's source."""

import math
from collections.abc import Iterable
from typing import Any, TypedDict, Unpack

from river import stats

import streamamp as sa
from streamamp._interface import as_property, value_of
from streamamp_connectors.river._refreshing import NEVER, Refreshing
from streamamp_connectors.river._rolling import not_through_a_window


class _Options(TypedDict, total=False):
    method: str
    max_staleness: float
    memory: int | str
    seed: int | None
    hash_seed: int
    ordered: bool


class Statistic(Refreshing, stats.base.Univariate):
    """Any streamamp property of a categorical stream's source.

    Args:
        prop: A property such as `sa.UnseenMass()`, or its command-line name.
        method: "auto", "fstar", "fstar-pooled" or "plugin".
        max_staleness: `get` estimates again once the events added, or those reverted, since its
            last estimate are more than this share of the events held, or the events have
            doubled. 0 is always fresh.
        memory, seed, hash_seed: As for `sa.Sketch`.
        ordered: Allow for bursts, by the order in which the events come.

    >>> from streamamp_connectors.river import Statistic
    >>> collisions = Statistic("power:2", method="plugin")
    >>> collisions.update_many(["a", "b", "a", "b"])
    >>> collisions.get()
    0.5

    References:
        Hao, Orlitsky, Suresh and Wu, "Data Amplification", NeurIPS 2018.
    """

    _sketch: sa.Sketch
    ordered = False  # for pickles that have none

    def __init__(
        self,
        prop: sa.Property | str,
        *,
        method: str = "auto",
        max_staleness: float = 0.05,
        memory: int | str = "64MiB",
        seed: int | None = None,
        hash_seed: int = 0,
        ordered: bool = False,
    ) -> None:
        self._start(max_staleness)
        self.prop = as_property(prop)
        self.method = method
        self.memory = memory
        self.seed = seed
        self.hash_seed = hash_seed
        self.ordered = ordered
        self._sketch = sa.Sketch(memory, seed, hash_seed, ordered=ordered)
        self.estimate(None)  # refuses an unknown method now, not at the first `get`

    @property
    def name(self) -> str:
        return self.prop.name

    def update(self, x: Any) -> None:
        """Count one event."""
        try:
            self._sketch.update(x)
        except (TypeError, ValueError):
            self._update_failed = True
            raise
        self._reverted, self._update_failed = (), False

    def revert(self, x: Any) -> None:
        """Take back one event, as a rolling window does."""
        if self._update_failed and self._already_reverted(x):
            return
        sketch = self._sketch
        held = sketch.events
        sketch.revert(x)
        self._reverted = (x,)
        self._reverts += held - sketch.events

    @not_through_a_window
    def update_many(self, items: Iterable[Any], counts: Iterable[Any] | None = None) -> None:
        """Count many events: whatever `sa.Sketch.update_many` takes."""
        self._sketch.update_many(items, counts)

    @not_through_a_window
    def merge(self, other: "Statistic | sa.Sketch") -> None:
        """Add the events of another statistic, of any property, or of a sketch."""
        if not isinstance(other, Statistic | sa.Sketch):
            raise TypeError(
                f"can only merge a streamamp statistic or Sketch, not {type(other).__name__}"
            )
        self._sketch.merge(other._sketch if isinstance(other, Statistic) else other)
        self._estimated_at = NEVER

    def estimate(self, confidence: float | None = 0.95) -> sa.Estimate:
        """A fresh estimate, with its interval and warnings."""
        return self.snapshot().estimate(self.prop, self.method, confidence)

    def snapshot(self) -> sa.Snapshot:
        """The counts as they are now, for other properties and for `sa.compare`."""
        return self._sketch.snapshot()

    def _fresh_value(self) -> float | None:
        return value_of(self.snapshot(), self.prop, self.method)


# river's `clone` reads each argument back from the attribute of the same name.


class Entropy(Statistic):
    """The source's Shannon entropy, in nats unless `base` is given. Options: see `Statistic`.

    It takes the place of `river.stats.Entropy`, which gives the entropy of the sample.
    """

    def __init__(self, base: float = math.e, **options: Unpack[_Options]) -> None:
        self.base, self.options = base, options
        super().__init__(sa.Entropy(base), **options)


class SupportSize(Statistic):
    """The source's number of items, unseen ones included. Options: see `Statistic`."""

    def __init__(
        self,
        min_probability: float | None = None,
        *,
        normalized: bool = False,
        **options: Unpack[_Options],
    ) -> None:
        self.min_probability, self.normalized, self.options = min_probability, normalized, options
        super().__init__(sa.SupportSize(min_probability, normalized=normalized), **options)


class Coverage(Statistic):
    """The distinct items to expect in `m` events. Options: see `Statistic`."""

    def __init__(self, m: float, *, normalized: bool = False, **options: Unpack[_Options]) -> None:
        self.m, self.normalized, self.options = m, normalized, options
        super().__init__(sa.Coverage(m, normalized=normalized), **options)


class PowerSum(Statistic):
    """Σ pᵃ: for a = 2, the chance that two events are the same item. Options: see `Statistic`."""

    def __init__(self, a: float, **options: Unpack[_Options]) -> None:
        self.a, self.options = a, options
        super().__init__(sa.PowerSum(a), **options)
