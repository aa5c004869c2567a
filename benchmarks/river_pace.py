"""`update` plus `get` after every event, beside river's Entropy, on Zipf(1) over a million items.

python benchmarks/river_pace.py
"""

import time
from functools import partial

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


def row(name, make, events, rng, target=""):
    weights, runs = 1 / np.arange(1, ITEMS + 1), []
    for _ in range(REPEATS):
        # A new stream each time, because the estimator remembers its latest fits.
        items = [f"user-{i}" for i in rng.choice(ITEMS, events, p=weights / weights.sum()).tolist()]
        runs.append((seconds(make(), items), seconds(stats.Entropy(), items)))
    ours, theirs = events / np.min(runs, axis=0) / 1e6
    cells = f"{ours:.3g} M/s | {theirs:.3g} M/s | {ours / theirs:.2f}× | {target}"
    print(f"| {name} | {events:,} | {cells} |", flush=True)


def main():
    rng = np.random.default_rng(0)
    print("| Stream | Events | streamamp | river's all-time `Entropy` | Ratio | Target |")
    print("|---|---|---|---|---|---|")
    for events, target in [(100_000, ""), (300_000, ""), (1_000_000, "1×"), (3_000_000, "1×")]:
        row("All time", amplified.Entropy, events, rng, target)
    for size, events in [(1000, 30_000), (100_000, 400_000)]:
        row(f"Last {size:,}", partial(utils.Rolling, amplified.Entropy, size), events, rng)


if __name__ == "__main__":
    main()
