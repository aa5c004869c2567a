"""A sketch's counts at one moment, and the estimates that can be read from them."""

from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from streamamp import _display
from streamamp._counts import Counts
from streamamp._estimate import Question
from streamamp._horizon import sizes_up_to
from streamamp._needed import events_needed
from streamamp._properties import Coverage, Property, SupportSize
from streamamp._property_names import parse_property
from streamamp._results import Estimate, json_number
from streamamp._sketch.items import MOST_EVENTS, exact_sum, whole_counts
from streamamp._sketch.keys import checked_seed, keys_of
from streamamp._top import TopItem, top_items

DEFAULT_PROPERTIES = ("entropy", "support", "unseen")


class Snapshot:
    """Counts that never change. Get one from `Sketch.snapshot` or `Snapshot.from_counts`.

    >>> import streamamp as sa
    >>> snapshot = sa.Snapshot.from_counts([30, 20], [20, 30])
    >>> snapshot.estimate(sa.Entropy(base=2)).plugin
    1.0
    """

    __slots__ = ("_counts", "_missing")
    _counts: Counts
    _missing: int

    def __init__(self) -> None:
        raise TypeError("get a Snapshot from Sketch.snapshot() or Snapshot.from_counts()")

    @classmethod
    def _holding(cls, counts: Counts, missing: int) -> Self:
        snapshot = cls.__new__(cls)
        snapshot._counts, snapshot._missing = counts, missing
        return snapshot

    @classmethod
    def from_counts(
        cls,
        first: Iterable[Any],
        second: Iterable[Any] | None = None,
        *,
        items: Iterable[Any] | None = None,
        hash_seed: int = 0,
    ) -> Self:
        """A snapshot of counts that you already have.

        Args:
            first: N, one count for each item. Without `second` these are the whole counts, and a
                coin with a fixed seed splits them. A mapping or a pandas Series gives items with
                their counts.
            second: N', aligned with `first`.
            items: The items' names, which references and `compare` need.
        """
        if isinstance(first, Mapping) and second is None and items is None:
            items, first = list(first), list(first.values())
        if isinstance(first, Mapping) or isinstance(second, Mapping):
            raise TypeError("a mapping from item to count must be the only argument")
        items = _labels(first, second) if items is None else items
        halves = [whole_counts(half) for half in (first, second) if half is not None]
        names = np.arange(len(halves[0])) if items is None else items
        keys = keys_of(names, checked_seed("hash_seed", hash_seed))
        for name, array in (("second", halves[-1]), ("items", keys)):
            if len(array) != len(halves[0]):
                raise ValueError(f"first has {len(halves[0])} counts, but {name} has {len(array)}")
        if (everything := sum(map(exact_sum, halves))) > MOST_EVENTS:
            raise OverflowError(f"a snapshot holds at most 2**62 events, not {everything}")
        if second is None:
            heads = np.random.default_rng(0).binomial(halves[0], 0.5)
            halves = [halves[0] - heads, heads]
        distinct, places = np.unique(keys, return_inverse=True)
        sums = np.zeros((2, len(distinct)), np.int64)
        for total, half in zip(sums, halves, strict=True):
            np.add.at(total, places, half)
        seen = (distinct != 0) & sums.any(axis=0)
        events = int(sums[:, seen].sum())
        rows = distinct[seen], sums[0, seen], sums[1, seen]
        counts = Counts(*rows, events, int(hash_seed), labelled=items is not None)
        return cls._holding(counts, everything - events)

    @property
    def events(self) -> int:
        return self._counts.events

    @property
    def missing(self) -> int:
        return self._missing

    @property
    def distinct_seen(self) -> int:
        """Different items among the events: exact below the memory cap, an estimate past it."""
        return round(self._counts.distinct)

    @property
    def exact(self) -> bool:
        """Whether every item has its exact count."""
        return self._counts.sampling is None

    def estimate(
        self,
        prop: Property | str,
        method: str = "auto",
        confidence: float | None = 0.95,
        *,
        t0: float | None = None,
        s0: float | None = None,
        horizon: float | str | None = None,
    ) -> Estimate:
        """Estimate a property of the source, or what counting will give at a horizon.

        Args:
            prop: A property, or its command-line name.
            method: "auto", "fstar", "fstar-pooled" or "plugin".
            confidence: The interval's level, or None for no interval.
            t0, s0: f*'s amplification and its threshold for small counts. By default, the paper's.
            horizon: A number of events, those seen included, or a multiple of them such as "10x".

        >>> import streamamp as sa
        >>> sample = sa.Snapshot.from_counts([1] * 3000)  # of a table's unique key
        >>> round(sample.estimate("support", horizon=300_000).value)
        300000
        """
        question = Question(as_property(prop), method, confidence, t0, s0, horizon)
        return question.estimate(self._counts)

    def top(self, n: int = 10, confidence: float | None = 0.95) -> list[TopItem]:
        """The most frequent items, largest first. The sketch must have been made with `names`.

        With `confidence=None` the bounds are on the share of these events, not of the source.

        >>> import streamamp as sa
        >>> sketch = sa.Sketch(names=10)
        >>> sketch.update_many(["GET"] * 75 + ["PUT"] * 25)
        >>> [(top.item, top.share) for top in sketch.snapshot().top(2)]
        [('GET', 0.75), ('PUT', 0.25)]
        """
        return top_items(self._counts, n, confidence)

    def cap_error(self, prop: Property | str) -> float:
        """The standard error that the memory cap adds to the plug-in's value; 0 below the cap."""
        return Question(as_property(prop)).cap_error(self._counts)

    def events_needed(self, unseen: float = 0.05, confidence: float | None = 0.95) -> Estimate:
        """The events, those seen included, after which a new item has at most the chance `unseen`.

        If that is too far ahead to see, `value` is None, and the warning `out-of-sight` says so.

        >>> import streamamp as sa
        >>> sa.Snapshot.from_counts([1] * 100).events_needed().warnings[0].code
        'out-of-sight'
        """
        return events_needed(self._counts, unseen, confidence)

    def forecast(
        self,
        events: Iterable[float] | float | None = None,
        confidence: float | None = 0.95,
        *,
        horizon: float | str | None = None,
    ) -> list[dict[str, float | None]]:
        """The distinct items to expect in streams of these sizes, as strict JSON values.

        By default the sizes run from this stream's to the `horizon`, or to ten times this stream's.
        """
        if events is None:
            events = sizes_up_to(horizon, self.events)
        elif horizon is not None:
            raise ValueError("give a forecast its events or a horizon, not both")
        sizes = np.ravel(events if isinstance(events, int | float | np.generic) else list(events))
        return [self._forecast_at(m, confidence) for m in dict.fromkeys(sizes.tolist()) if m]

    def _forecast_at(self, events: float, confidence: float | None) -> dict[str, float | None]:
        question = Question(Coverage(events), confidence=confidence)
        if events >= self.events:
            question = Question(SupportSize(), confidence=confidence)
            question.horizon = max(round(events), 1)  # it may be past what a user can ask for
        numbers = map(json_number, question.bounded(self._counts))
        return {"events": events} | dict(zip(("value", "low", "high"), numbers, strict=True))

    def to_dict(
        self,
        properties: Iterable[Property | str] | None = None,
        *,
        method: str = "auto",
        confidence: float | None = 0.95,
        horizon: float | str | None = None,
    ) -> dict[str, Any]:
        """The counts and estimates as strict JSON values. By default entropy, support, unseen."""
        return summary_of(self) | {
            "estimates": {
                prop.name: self.estimate(prop, method, confidence, horizon=horizon).to_dict()
                for prop in _distinctly_named(properties)
            },
        }

    def to_frame(
        self,
        properties: Iterable[Property | str] | None = None,
        *,
        method: str = "auto",
        confidence: float | None = 0.95,
        horizon: float | str | None = None,
    ) -> Any:
        """A pandas DataFrame with one row for each property."""
        chosen = _distinctly_named(properties)
        return _display.frame(
            {p.name: self.estimate(p, method, confidence, horizon=horizon) for p in chosen}
        )

    def _repr_html_(self) -> str:
        chosen = _distinctly_named(None)
        seen = f"{'' if self.exact else 'about '}{self.distinct_seen:,} distinct items"
        caption = f"{self.events:,} events, {seen}, {self.missing:,} missing"
        return _display.html_table(caption, {prop: self.estimate(prop) for prop in chosen})

    def __repr__(self) -> str:
        return (
            f"Snapshot(events={self.events}, missing={self.missing}, "
            f"distinct_seen={self.distinct_seen}, exact={self.exact})"
        )


def summary_of(snapshot: Snapshot) -> dict[str, Any]:
    counts = snapshot._counts
    return {
        "events": counts.events,
        "missing": snapshot._missing,
        "distinct_seen": round(counts.distinct),
        "exact": counts.sampling is None,
    }


def _labels(first: Any, second: Any) -> list[Any] | None:
    """The index of a pandas Series, unless that only numbers its rows."""
    index, other = (getattr(half, "index", None) for half in (first, second))
    if not hasattr(index, "equals") or index is None:
        return None
    if hasattr(other, "equals") and not index.equals(other):
        raise ValueError("first and second must have the same index")
    return None if type(index).__name__ == "RangeIndex" and index.name is None else list(index)


def as_property(prop: Property | str) -> Property:
    if isinstance(prop, str):
        return parse_property(prop)
    if isinstance(prop, type) and issubclass(prop, Property):
        raise TypeError(f"pass {prop.__name__}(...), not the class itself")
    if not isinstance(prop, Property) or type(prop._summed())._plugin is Property._plugin:
        raise TypeError(f"expected a property such as Entropy(), not {type(prop).__name__}")
    return prop


def _distinctly_named(properties: Iterable[Property | str] | None) -> list[Property]:
    if isinstance(properties, Property | str):
        properties = [properties]
    by_name: dict[str, Property] = {}
    for prop in map(as_property, DEFAULT_PROPERTIES if properties is None else properties):
        if by_name.setdefault(prop.name, prop) != prop:
            raise ValueError(f"two different properties are both named {prop.name!r}")
    return list(by_name.values())
