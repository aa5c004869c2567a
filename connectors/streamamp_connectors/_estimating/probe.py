"""Tells whether a source comes in bursts, while it is counted without its order."""

from collections.abc import Mapping

import numpy as np

from streamamp import Sketch
from streamamp._interface import Burstiness, Keys, add_keys, burstiness
from streamamp_connectors._records.fields import listing
from streamamp_connectors._records.text import percent

_MOST_BYTES, _FEWEST_BYTES, _SHARE_OF_CAP = 1 << 20, 1 << 18, 8
# It reads the first stretches, and then one in so many: enough to see short bursts and slow ones.
_STRETCH, _FIRST_STRETCHES, _ONE_IN = 4096, 16, 32


class BurstProbe:
    """A small ordered sketch of some of the events, chosen by their places and not by batch."""

    def __init__(self, hash_seed: int, cap: int) -> None:
        memory = min(max(cap // _SHARE_OF_CAP, _FEWEST_BYTES), _MOST_BYTES)
        self._sketch = Sketch(memory, 0, hash_seed, ordered=True)
        self._passed = 0

    def look(self, keys: Keys) -> None:
        start, self._passed = self._passed, self._passed + len(keys)
        for stretch in range(start // _STRETCH, -(-self._passed // _STRETCH)):
            if stretch < _FIRST_STRETCHES or stretch % _ONE_IN == 0:
                at = stretch * _STRETCH - start
                add_keys(self._sketch, np.ascontiguousarray(keys[max(at, 0) : at + _STRETCH]))

    def finding(self) -> Burstiness:
        return burstiness(self._sketch.snapshot())


def describe_bursts(bursty: Mapping[str, Burstiness]) -> str:
    """The warning for fields that come in bursts, and are estimated without their order."""
    label, found = next(iter(bursty.items()))
    events = f"the events of {listing(list(bursty))}" if any(bursty) else "the events"
    return (
        f"{events} come in bursts, and{f' those of {label}' * (len(bursty) > 1)} are worth about"
        f" {percent(found.independent_events / found.events)} as many independent ones. --ordered"
        " allows for that. For a random sample, or a file sorted by item, use --no-ordered"
    )
