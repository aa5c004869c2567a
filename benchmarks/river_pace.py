"""`update` plus `get` after every event, beside river's Entropy, on Zipf(1) over a million items.

python benchmarks/river_pace.py
"""

import time

import numpy as np
from river import stats, utils

from streamamp_connectors import river as amplified

ITEMS, REPEATS = 1_000_000, 3


def seconds(statistic, items):
    start = time.perf_counter()
    for item in items:
        statistic.update(item)
        statistic.get()
    return time.perf_counter() - start


def row(name, make, items, target=""):
    # They take turns, so that a busy moment slows both.
    runs = [(seconds(make(), items), seconds(stats.Entropy(), items)) for _ in range(REPEATS)]
    ours, theirs = len(items) / np.min(runs, axis=0) / 1e6
    cells = f"{ours:.3g} M/s | {theirs:.3g} M/s | {ours / theirs:.2f}× | {target}"
    print(f"| {name} | {len(items):,} | {cells} |", flush=True)


def main():
    weights = 1 / np.arange(1, ITEMS + 1)
    ids = np.random.default_rng(0).choice(ITEMS, 5_000_000, p=weights / weights.sum())
    items = [f"user-{i}" for i in ids.tolist()]
    print("| Stream | Events | streamamp | river's all-time `Entropy` | Ratio | Target |")
    print("|---|---|---|---|---|---|")
    for events in (100_000, 300_000):
        row("All time", amplified.Entropy, items[:events])
    for events in (1_000_000, 5_000_000):
        row("All time", amplified.Entropy, items[:events], "1×")
    for size in (1000, 100_000):
        row(
            f"Last {size:,}",
            lambda n=size: utils.Rolling(amplified.Entropy, n),
            items[: 40_000 + 4 * size],
        )


if __name__ == "__main__":
    main()
