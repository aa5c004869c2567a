"""The measures that `memory.pyx` takes of a window. A set of them is a bit for each."""

from streamamp._drift.memory import Reading
from streamamp._snapshot import Snapshot

ONE, FEW, MANY, STRANGER, SCAN, NEW, MOVED, MISSING, MALFORMED, DISTANCE = range(10)
OF_FLOODS = (1 << SCAN) - 1
OF_ITEMS = (1 << MISSING) - 1
OF_RECORDS = 1 << MISSING | 1 << MALFORMED

#: Fewer are not judged.
FEWEST_EVENTS = 20


def read(stored: bytearray, snapshot: Snapshot, malformed: int = 0, distance: float = 0) -> Reading:
    counts = snapshot._counts
    weights = None if counts.sampling is None else counts.sampling.weights
    rows = counts.keys, counts.first, counts.second, weights
    return Reading(stored, *rows, counts.events, snapshot.missing, malformed, distance)
