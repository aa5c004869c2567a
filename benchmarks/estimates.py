"""Time for a snapshot and one estimate, beside SciPy's plug-in entropy of the same counts."""

import statistics
import time
from collections.abc import Callable

import numpy as np
from scipy import stats

import streamamp as sa

SIZES = [(1_000, 2_000), (1_000_000, 10**7), (1_000_000, 10**9)]


def milliseconds(work: Callable[[], object]) -> float:
    times = []
    for _ in range(15):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return 1000 * statistics.median(times)


def row(items: int, events: int) -> list[float]:
    p = 1 / np.arange(1, items + 1)
    counts = np.random.default_rng(0).multinomial(events - items, p / p.sum()) + 1
    sketch = sa.Sketch(seed=0)
    sketch.update_many(np.arange(items), counts)
    l1 = sa.L1Distance(dict(enumerate(p.tolist())))

    def fresh() -> sa.Snapshot:
        sketch.update(0)  # so that no earlier fit can be used again
        return sketch.snapshot()

    return [
        milliseconds(lambda: fresh().estimate("entropy", "fstar", None)),
        milliseconds(lambda: fresh().estimate("entropy", confidence=None)),
        milliseconds(lambda: fresh().estimate("entropy")),
        milliseconds(lambda: fresh().to_dict()),
        milliseconds(lambda: fresh().estimate(l1)),
        milliseconds(lambda: stats.entropy(counts)),
    ]


if __name__ == "__main__":
    print(
        "| Items | Events | f* | auto | With its interval | The three default properties "
        "| L1, with its interval | `scipy.stats.entropy` | auto over SciPy |"
    )
    print("|--:" * 9 + "|")
    for items, events in SIZES:
        times = row(items, events)
        cells = " | ".join(f"{each:.1f} ms" for each in times)
        print(f"| {items:,} | {events:,} | {cells} | {times[1] / times[-1]:.1f}× |")
