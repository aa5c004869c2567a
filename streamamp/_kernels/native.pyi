from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from streamamp._arrays import Floats, Integers, Keys, Masks
from streamamp._counts import PerRow

_Term = Callable[[Floats], Floats]

IRREGULAR: float
MISFIT: float
FEWEST_REPEATS: int

#: −p log p, and 1. As any f they can be called, and the C code needs no Python to do so.
def ENTROPY(p: Floats) -> Floats: ...
def PRESENCE(p: Floats) -> Floats: ...
def counted(f: _Term, p: Floats | Sequence[float], events: float) -> Floats:
    """E f(count / events), for items of these rising probabilities."""

class Tally:
    """How many items have each count. tally.h describes the fields."""

    events: int
    repeats: int
    kept: float
    distinct: float
    once: float
    twice: float
    total: float
    def arrays(self) -> tuple[Integers, Floats]: ...
    def sum(self, f: _Term, events: float, most: float = ...) -> float:
        """Over the items, of f(min(count / events, most))."""
    def weigh(self, values: dict[int, float], largest: float) -> float:
        """The sum over items of a value by count, for counts up to `largest`."""
    def even_source(self, z: float) -> float:
        """With few repeats, the fewest equally likely items that could give so few. Else 0."""

def tally(counts: Integers, weights: Floats | None = None) -> Tally: ...

class Columns:
    """A snapshot's rows, with the work that its estimates share."""

    tally: Tally
    draws: Draws | None
    def __init__(
        self,
        keys: Keys,
        first: Integers,
        second: Integers | None,
        weights: PerRow[np.float64] | None,
        events: int,
        kept: float,
        threshold: int,
        masks: Masks | None,
        block_events: Integers | None,
    ) -> None: ...
    def tally_of_first(self, most_second: float = ...) -> Tally:
        """Of N, over the rows whose N' is at most this."""
    def read_draws(self, model: Model) -> Draws: ...
    def pause(self) -> int:
        """The longest step, in blocks, between two events of a visit. 0 with no usable order."""
    def runs(self, pause: int) -> Integers | None:
        """Each row's runs of blocks, in a byte."""
    def compare_exactly(self, other: Columns) -> tuple[float, bool, float, float, float]:
        """What `as_counted` gives, the repeats, the p-value and the distance."""

class Correction:
    """The true sum minus the plug-in's, as a mixture of normal distributions."""

    #: The amount to add.
    shift: float
    def __init__(self, shift: float, means: Floats, variances: Floats, weights: Floats) -> None: ...
    def parts(self) -> tuple[Floats, Floats, Floats]: ...
    def scaled(self, means: float, variances: float, added: float = 0) -> Correction: ...
    def noise(self) -> float:
        """The parts' mean variance."""
    def bounds(self, confidence: float, z: float) -> tuple[float, float]: ...

def faded(shift: float, variance: float, start: float = ..., end: float = ...) -> float: ...

#: The sizes to which the prior's grid and terms are padded.
RATIO_GRID: int
RATIO_TERMS: int

def fit_ratios(
    prior: Floats,
    parts: list[tuple[Floats, Floats, Floats | None]],
    events: float,
    kept: float,
    distinct: float,
    unevenness: float,
) -> tuple[Correction, Correction, Floats, Floats]:
    """The fields of `Ratios`. A part has counts, q and weights; rows whose q is 0 are left out."""

def distance_sum(
    columns: Columns,
    q: Floats,
    lines: dict[int, tuple[float, Floats]],
    n: float,
    s0: float,
    pooled: bool,
) -> float:
    """f* for Σ |p − q| − q. `lines` has each amplified count's t, constants and slopes."""

def look_up(
    keys: Keys, directory: Masks, table: Floats, wanted: Keys, threshold: int, totals: Floats
) -> tuple[Integers, Floats]:
    """For `KeyIndex`: the wanted keys' places or -1, and their values, which leave `totals`."""

class Model:
    def __init__(
        self,
        log_rates: Floats,
        modes: Sequence[Floats],
        shapes: Floats,
        log_odds: Floats,
        freedom: Floats,
        depths: Floats,
        **constants: float,
    ) -> None: ...

class Draws:
    """A snapshot as independent draws. draws.h describes the fields."""

    model: Model
    visits: Tally
    events: int
    belief: float
    worth: float
    length: float
    unevenness: float
    irregularity: float
    regularity: float
    turnover: float
    expected_turnover: float
    doubt: float
    drifting: bool
    bursty: bool
    coarse: bool
    #: For a tiny sample, bytes that are equal only if all else here is. None for any other.
    likeness: bytes | None
    def by_row(self) -> Integers:
        """Each row's visits, if `belief` is above 0."""
    def split(self, ahead: float, z: float = 0, by_events: bool = False) -> float:
        """Into how many like items each is split, in `ahead` times the events.

        `by_events` is for a sum in which items weigh by their events.
        """
    def correction(self, f: _Term, ahead: float) -> Correction: ...
    def distinct_at(self, ahead: float, least: float = 0) -> float:
        """No item's chance is below `least`."""
    def distinct_bounds(
        self, ahead: float, confidence: float, z: float, least: float = 0
    ) -> tuple[float, float]: ...
    def new_rates(self, ahead: float, confidence: float, z: float) -> tuple[float, float, float]:
        """The logs of the low, middle and high rate of new items, over the present rate."""

class _Pairs(Protocol):
    @property
    def a(self) -> Floats: ...

def p_value(pairs: _Pairs, singletons: _Pairs | None = None) -> float:
    """`singletons` are the pairs in which to look for items seen once, if they are others."""

def largest_move(pairs: _Pairs) -> float:
    """The p-value of the item that moved most."""

def joined(tests: Sequence[float]) -> float:
    """Several tests' p-values as one."""

def as_counted(pairs: _Pairs) -> tuple[float, bool]:
    """The plug-in's distance, and whether the first sample looks like a part of the second."""

def as_corrected(pairs: _Pairs, p: float) -> tuple[float, float]:
    """The repeats that the distance rests on, and that distance."""

def gamma_tail(shape: float, x: float) -> float: ...
def beta_tail(a: float, b: float, x: float) -> float:
    """The smaller tail."""

class Batch:
    """Takes up to `room` jobs. `z` is below 0 for no intervals."""

    def __init__(
        self, model: Model, room: int, fitted: bool, confidence: float, z: float
    ) -> None: ...
    def add(self, own: Columns, other: Columns | None) -> None:
        """A snapshot, and the one that it will be compared with."""
    def hire(self, most: int) -> None:
        """Start a thread that does jobs until none is left, unless `most` are at work."""
    def reach(self, i: int) -> None:
        """Do jobs until this one is done, and give its results to its columns."""
