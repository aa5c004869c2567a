"""A snapshot's counts, in the form that the mathematics reads."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from streamamp._arrays import Flags, Floats, Integers, Keys, Masks
from streamamp._kernels.native import Columns, tally
from streamamp._sketch.contents import EVERY_KEY

_MOST_REMEMBERED = 6
_PIECE = 2**12
_Term = Callable[[Integers], Floats]
_T = TypeVar("_T")
_V = TypeVar("_V", bound=np.generic, covariant=True)


def pieces(size: int) -> Iterator[slice]:
    """A few rows at a time, so that work on a large snapshot takes little memory."""
    return (slice(first, min(first + _PIECE, size)) for first in range(0, size, _PIECE))


class PerRow(Protocol[_V]):
    """An array, or something smaller that gives the same values."""

    def __getitem__(self, rows: Any, /) -> NDArray[_V]: ...


@dataclass(frozen=True, eq=False)
class ByKind(Generic[_V]):
    """A value for each row, of which there are few different ones."""

    values: NDArray[_V]
    kinds: NDArray[np.uint16]

    def __getitem__(self, rows: Any, /) -> NDArray[_V]:
        found: NDArray[_V] = self.values[self.kinds[rows]]
        return found


class Profile(NamedTuple):
    """How many items have each count. Counts are positive and rise."""

    counts: Integers
    #: Whole numbers below the memory cap; estimates past it.
    items: Floats


def profile_of(counts: Integers, weights: Floats | None = None) -> Profile:
    """Tally the positive counts, in time that does not grow with their size."""
    return Profile(*tally(counts, weights).arrays())


@dataclass(frozen=True, eq=False)
class Sampling:
    """How the rows stand for the whole stream, past the memory cap.

    A row is a frequent item, which stands for itself, or one of a sample of all the others.
    """

    #: Every item whose key is at most this has a row, with its exact count.
    threshold: int
    #: How many items each row stands for.
    weights: PerRow[np.float64]
    frequent: PerRow[np.bool_]
    #: How far each row's count may be off, as a standard deviation. 0 for keys in the sample.
    slack: PerRow[np.float64]
    #: For the frequent items in the sample: the count that was tracked, and the true one.
    checked_held: Integers
    checked_true: Integers
    #: How many events an item that starts now can expect to pass before it is tracked.
    wait: float = 0.0

    @property
    def rate(self) -> float:
        return self.threshold / 2**64


@dataclass(eq=False)
class Order:
    """When the items came. The stream is cut into at most 32 blocks, and block 0 is the earliest.

    Past the memory cap, a row whose key is over `Counts.threshold` has a partial mask: it lacks
    the blocks before the tracker admitted the item. All other masks are whole.
    """

    #: For each row, bit i is set if the item appeared in block i. Never 0.
    masks: Masks
    #: The whole stream's events in each block. A block may have none.
    events: Integers


@dataclass(eq=False)
class Counts:
    """One row for each item that the sketch kept, in no particular order.

    They never change. The class is not frozen only because that is slow to make.
    """

    keys: Keys
    #: N and N'. A large snapshot's have 32 bits if their sums fit, so compute with `pooled`.
    first: Integers
    second: Integers
    events: int
    hash_seed: int
    #: None while every item has a row.
    sampling: Sampling | None = None
    #: None if the events' order is not known.
    order: Order | None = None
    #: The text of the frequent items, and of a few others that their keys chose. None if off.
    names: Mapping[int, str] | None = None
    #: The keys in `names` that are there only as examples.
    examples: frozenset[int] = frozenset()
    #: False if the keys stand only for places in an array, and so match no other item's.
    labelled: bool = True
    _remembered: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)
    #: None, unless many others will be compared with these counts. Then all work on them is kept.
    baseline: dict[Hashable, Any] | None = field(default=None, init=False, repr=False)
    #: The same rows, as the compiled code reads them.
    columns: Columns = field(init=False, repr=False)

    def __post_init__(self) -> None:
        order, sampling = self.order, self.sampling
        cap: tuple[PerRow[np.float64] | None, int, float, int] = (None, self.events, 1.0, EVERY_KEY)
        if sampling is not None:
            cap = (sampling.weights, self.events, sampling.rate, sampling.threshold)
        blocks = (None, None) if order is None else (order.masks, order.events)
        self.columns = Columns(self.keys, self.first, self.second, *cap, *blocks)

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.init}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Work that another release remembered is left behind."""
        kept = {each.name: state[each.name] for each in fields(self) if each.name in state}
        self.__dict__.update(kept, _remembered={})
        self.__post_init__()

    def remember(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """Work that several estimates of this snapshot share. Only the latest few are kept."""
        result: _T | None = self._remembered.get(key)
        if result is None:
            if len(self._remembered) >= _MOST_REMEMBERED:
                self._remembered.clear()
            result = self._remembered[key] = compute()
        return result

    def if_baseline(self, key: Hashable, compute: Callable[[], _T]) -> _T:
        """Work that is too large to keep, unless these counts are a baseline."""
        if self.baseline is None:
            return compute()
        if key not in self.baseline:
            self.baseline[key] = compute()
        result: _T = self.baseline[key]
        return result

    @property
    def kept(self) -> float:
        """The share of the rare items that have a row."""
        return 1.0 if self.sampling is None else self.sampling.rate

    @property
    def weights(self) -> Floats | None:
        return None if self.sampling is None else self.sampling.weights[:]

    @property
    def threshold(self) -> int:
        """An item with no row has a count of 0 if its key is at most this, else an unknown one."""
        return EVERY_KEY if self.sampling is None else self.sampling.threshold

    @property
    def pooled(self) -> Integers:
        return self.pooled_at(slice(None))

    def pooled_at(self, rows: slice | Integers | Flags) -> Integers:
        return np.add(self.first[rows], self.second[rows], dtype=np.int64)

    @cached_property
    def profile(self) -> Profile:
        """The profile of N + N'."""
        return Profile(*self.columns.tally.arrays())

    @property
    def distinct(self) -> float:
        return len(self.keys) if self.sampling is None else self.columns.tally.distinct

    @property
    def repeats(self) -> int:
        """Events that repeat an earlier item. Past the cap, only those of the items with a row."""
        return self.columns.tally.repeats

    def require_labels(self) -> None:
        if not self.labelled:
            raise ValueError(
                "these counts have no items, so they cannot be matched item by item: give "
                "Snapshot.from_counts a mapping or a value_counts() series, or pass items= "
                "(items=range(n) matches them by position)"
            )

    def total(self, values: Floats | Integers) -> float:
        """The sum over all items of something known for each row."""
        if (sampling := self.sampling) is None:
            return float(values.sum())
        return float(sum((sampling.weights[at] * values[at]).sum() for at in pieces(len(values))))

    def only(self, rows: Flags) -> "Counts":
        """The stream without the other rows' items. The blocks keep the whole stream's sizes."""
        kept = self.sampling
        if kept is not None:
            kept = Sampling(
                kept.threshold,
                kept.weights[rows],
                kept.frequent[rows],
                kept.slack[rows],
                kept.checked_held,
                kept.checked_true,
                kept.wait,
            )
        events = round(self.total(self.pooled * rows))
        order = self.order and Order(self.order.masks[rows], self.order.events)
        columns = self.keys[rows], self.first[rows], self.second[rows]
        return Counts(
            *columns, events, self.hash_seed, kept, order, self.names, self.examples, self.labelled
        )

    def cap_variance(self, term: _Term) -> float:
        """The variance that the memory cap adds to the sum of `term(N + N')` over all items."""
        if self.sampling is None:
            return 0.0
        counts, items = self._sample_profile
        return self._variance_of_sample(counts, term(counts), items, term)

    def cap_variance_of_rows(self, values: Floats) -> float:
        """The same for a value given for each row."""
        if self.sampling is None:
            return 0.0
        sampled = ~self.sampling.frequent[:]
        return self._variance_of_sample(self.pooled_at(sampled), values[sampled], 1.0, None)

    @cached_property
    def _sample_profile(self) -> Profile:
        assert self.sampling is not None
        frequent, weights = self.sampling.frequent, None
        if isinstance(frequent, ByKind):
            weights = ByKind(1.0 - frequent.values, frequent.kinds)
        rows = self.keys, self.first, self.second, weights or 1.0 - frequent[:]
        counts, items = Columns(*rows, self.events, 1.0, EVERY_KEY, None, None).tally.arrays()
        return Profile(counts[items > 0], items[items > 0])

    def _variance_of_sample(
        self, whole: Integers, values: Floats, items: Floats | float, term: _Term | None
    ) -> float:
        """With a `term`, also what the events that the tracker missed add to the checked items."""
        sampling, counts = self.sampling, whole.astype(np.float64)
        assert sampling is not None
        # The weights match the event total, so whatever is proportional to the count has no error.
        slope = float((items * counts * values).sum() / max((items * counts * counts).sum(), 1))
        squares = float((items * np.square(values - slope * counts)).sum())
        if term is not None:
            for at in pieces(len(sampling.checked_held)):
                held, true = sampling.checked_held[at], sampling.checked_true[at]
                squares += float(np.square(term(true) - term(held) - slope * (true - held)).sum())
        return squares * (1 - sampling.rate) / sampling.rate**2
