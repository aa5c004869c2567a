"""Readies many snapshots for their estimates at once, on all cores and without the GIL."""

import os
from collections.abc import Iterable, Iterator
from itertools import islice, repeat

from streamamp._estimators.correction import deviations
from streamamp._estimators.rates import model
from streamamp._kernels.native import Batch
from streamamp._snapshot import Snapshot

# The threads may run this far ahead of the caller. Each snapshot that waits takes 25 KiB.
_AT_ONCE = 256
# Fewer rows are not worth a thread. A snapshot costs as much as this many beside its own.
_ROWS_FOR_A_THREAD, _ROWS_OF_OVERHEAD = 10_000, 1000


def readied(
    snapshots: Iterable[Snapshot],
    method: str = "auto",
    confidence: float | None = 0.95,
    previous: Iterable[Snapshot | None] | None = None,
) -> Iterator[Snapshot]:
    """The same snapshots, each as soon as the work that its estimates share has been done.

    Each is also compared with its entry in `previous`. What a snapshot then answers is just what
    it would have answered alone. Ask before taking the next few, while that work is still kept.
    The threads start on the first snapshots while later ones are being taken.
    """
    fitted, z = method == "auto" or bool(confidence), deviations(confidence) if confidence else -1
    pairs = zip(snapshots, previous or repeat(None), strict=False)
    helpers, more = _cores() - 1, True
    while more:
        batch, rows = Batch(model(), _AT_ONCE, fitted, confidence or 0, z), 0
        some: list[Snapshot] = []
        for own, other in islice(pairs, _AT_ONCE):
            if rows >= _ROWS_FOR_A_THREAD:
                batch.hire(helpers)
                rows = 0
            batch.add(own._counts.columns, None if other is None else other._counts.columns)
            rows += len(own._counts.keys) + _ROWS_OF_OVERHEAD
            some.append(own)
        more = len(some) == _AT_ONCE
        for place, snapshot in enumerate(some):
            batch.reach(place)
            yield snapshot


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
