"""The process's memory over a billion events, half of them new items, at the default cap.

python benchmarks/flat_memory.py [--events 1000000000] [--memory 64MiB]
"""

import argparse
import resource
import sys
import time

import numpy as np
import psutil

import streamamp as sa

BATCH, ITEMS, REPORTS = 1_000_000, 100_000, 10


def peak_mib():
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / (2**20 if sys.platform == "darwin" else 2**10)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=1_000_000_000)
    parser.add_argument("--memory", default="64MiB")
    args = parser.parse_args()
    weights = 1 / np.arange(1, ITEMS + 1)
    batch = np.random.default_rng(0).choice(ITEMS, BATCH, p=weights / weights.sum())
    batch[::2] = ITEMS + np.arange(BATCH // 2)
    repeating = len(np.unique(batch[1::2]))
    sketch, process, start = sa.Sketch(args.memory), psutil.Process(), time.perf_counter()
    print("| Events | Process | Its peak so far | `nbytes` | Rate |\n|---|---|---|---|---|")
    batches = args.events // BATCH
    for done in range(batches + 1):
        if done % max(batches // REPORTS, 1) == 0:
            sizes = process.memory_info().rss / 2**20, peak_mib(), sketch.nbytes / 2**20
            rate = sketch.events / (time.perf_counter() - start) / 1e6
            cells = " | ".join(f"{size:.1f} MiB" for size in sizes)
            print(f"| {sketch.events:,} | {cells} | {rate:.0f} M/s |", flush=True)
        if done < batches:
            sketch.update_many(batch)
            batch[::2] += BATCH // 2
    distinct = repeating + batches * BATCH // 2
    error = sketch.snapshot().distinct_seen / distinct - 1
    print(f"\nTarget: flat. `distinct_seen` is off the true {distinct:,} by {error:+.2%}.")


if __name__ == "__main__":
    main()
