"""A known distribution to measure a stream against."""

from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from streamamp._arrays import Floats, Keys
from streamamp._counts import Counts
from streamamp._key_index import Absent, KeyIndex, arranged
from streamamp._sketch.keys import keys_of


class Weights(NamedTuple):
    """A known distribution as two columns, which is quicker than a mapping. Items may repeat."""

    #: Any container that a sketch can count.
    labels: Any
    weights: Floats


class Reference:
    """Items with their probabilities, found by key."""

    def __init__(self, q: Any) -> None:
        self._items: Any = None
        self._by_seed: dict[int, KeyIndex] = {}
        snapshot = getattr(type(q), "snapshot", None)
        counts = getattr(snapshot(q) if snapshot else q, "_counts", None)
        if isinstance(counts, Counts):
            self._from_counts(counts)
        elif isinstance(q, Weights):
            self._from_weights(*q)
        elif callable(getattr(q, "items", None)):
            self._from_weights(*_columns(q))
        else:
            raise TypeError(
                f"a reference maps each item to its weight, or is a Sketch or Snapshot; "
                f"not {type(q).__name__}"
            )

    def _from_counts(self, counts: Counts) -> None:
        counts.require_labels()
        if counts.sampling is not None:
            raise ValueError(
                "a sketch past its memory cap does not know every item, so it cannot be a "
                "reference: use compare, or count it again with more memory"
            )
        if counts.events == 0:
            raise ValueError("the reference is empty")
        self._by_seed[counts.hash_seed] = _distribution(counts.keys, counts.pooled / counts.events)

    def _from_weights(self, items: Any, weights: Floats) -> None:
        self._items = items
        if not weights.any():
            raise ValueError("the reference has no item with a positive weight")
        self._weights = weights / weights.max()
        self.table(0)

    def table(self, hash_seed: int) -> KeyIndex:
        """Its one column has the positive probabilities, which add up to 1."""
        if hash_seed not in self._by_seed:
            if self._items is None:
                raise ValueError(
                    f"the reference has hash_seed {next(iter(self._by_seed))}, "
                    f"but the sketch has hash_seed {hash_seed}"
                )
            keys = keys_of(self._items, hash_seed)
            if not keys.all():
                item = self._items[int(keys.argmin())]
                raise ValueError(f"the reference gives a weight to {item!r}, which is not an item")
            self._by_seed[hash_seed] = _distribution(keys, self._weights)
        return self._by_seed[hash_seed]

    def probabilities(self, counts: Counts) -> Floats:
        """q for each row; 0 for an item outside the reference."""
        return self.aligned(counts)[0]

    def aligned(self, counts: Counts) -> tuple[Floats, Absent]:
        """q for each row, and the items of the reference that have no row."""
        return counts.remember(self, lambda: self._align(counts))

    @cached_property
    def rarest(self) -> float:
        return float(next(iter(self._by_seed.values())).values.min())

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.1 kept each table as keys and probabilities."""
        tables = state["_by_seed"].items()
        by_seed = {seed: _distribution(*t) if isinstance(t, tuple) else t for seed, t in tables}
        self.__dict__.update(state, _by_seed=by_seed)

    def _align(self, counts: Counts) -> tuple[Floats, Absent]:
        counts.require_labels()
        q, _, absent = self.table(counts.hash_seed).split(counts.keys, counts.threshold)
        return q[0], absent


def _columns(q: Mapping[Any, Any]) -> Weights:
    if isinstance(q, dict):
        items, given = list(q), list(q.values())
    else:
        pairs = list(q.items())
        items, given = [item for item, _ in pairs], [weight for _, weight in pairs]
    with suppress(TypeError, ValueError, OverflowError):
        weights = np.fromiter(map(float, given), np.float64, len(given))
        if ((weights >= 0) & (weights < np.inf)).all():
            return Weights(items, weights)
    return Weights(items, np.array(list(map(_weight, items, given))))  # it names the bad one


def _weight(item: object, weight: Any) -> float:
    try:
        number = float(weight)
    except (TypeError, ValueError, OverflowError):
        number = np.nan
    if not 0 <= number < np.inf:
        raise ValueError(
            f"the reference's weight for {item!r} must be a finite number, 0 or more; "
            f"not {weight!r}"
        )
    return number


def _distribution(keys: Keys, weights: Floats) -> KeyIndex:
    order, keys = arranged(keys)
    starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))  # 7 and "7" are one item
    totals = np.add.reduceat(weights[order], starts)
    q = totals[totals > 0] / totals.sum()
    return KeyIndex(keys[starts[totals > 0]], q[None])
