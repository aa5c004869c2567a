"""Everything that a sketch holds, copied out at one moment."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamamp._arrays import Integers, Keys, Masks

#: The threshold of a sketch that keeps every key.
EVERY_KEY = 2**64 - 1
#: Tracked items come in buckets of this many places.
WAYS = 6
#: Even a tracker with room admits a new item only once in about this many of its events.
RELUCTANCE = 16
MOST_BLOCKS = 32
MOST_NAMES = 100_000
#: In bytes of UTF-8, with the "…" that ends a name that was cut.
LONGEST_NAME = 160


class StoredOrder(NamedTuple):
    #: Whether the places came with the events, or are their own numbers.
    given: bool
    #: An event's block is its place >> shift, and `low` is the earliest block.
    shift: int
    low: int
    #: The next event's own number; 0 if places are given.
    next: int
    #: The events in each block from `low` on. Bit i of a mask is entry i here.
    events: Integers
    masks: Masks
    tracked_masks: Masks


class StoredNames(NamedTuple):
    #: The number that the user asked for; more are kept.
    wanted: int
    #: Text by key. An item may be in both.
    frequent: dict[int, str]
    examples: dict[int, str]


class Contents(NamedTuple):
    memory: int
    seed: int
    hash_seed: int
    tosses: int
    events: int
    missing: int
    #: Keys up to this one have their whole counts in `first` (N) and `second` (N').
    threshold: int
    keys: Keys
    first: Integers
    second: Integers
    #: The tracker's places, bucket by bucket; key 0 is an empty place. Empty below the cap.
    tracked: Keys
    held: Integers
    credit: NDArray[np.float32]
    order: StoredOrder | None = None
    names: StoredNames | None = None
