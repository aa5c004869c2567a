"""Ingest speed beside the peers, on 5 million Zipf(1) events over a million items.

python benchmarks/ingest.py
"""

import collections
import time
from functools import partial

import datasketches
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import river.stats

import streamamp as sa

EVENTS, ITEMS, REPEATS = 5_000_000, 1_000_000, 5


def best_seconds(*jobs):
    """Each job's best time. They take turns, so that a busy moment slows them all."""
    best = [float("inf")] * len(jobs)
    for _ in range(REPEATS):
        for i, job in enumerate(jobs):
            start = time.perf_counter()
            job()
            best[i] = min(best[i], time.perf_counter() - start)
    return best


def row(path, ours, peer_name, peer, target, events=EVENTS):
    mine, theirs = best_seconds(ours, peer)
    rates = [f"{events / seconds / 1e6:.3g} M/s" for seconds in (mine, theirs)]
    cells = [path, rates[0], f"{peer_name}, {rates[1]}", f"{theirs / mine:.2f}×", target]
    print(f"| {' | '.join(cells)} |", flush=True)


def one_by_one(make, items):
    def job():
        sketch = make()
        for item in items:
            sketch.update(item)

    return job


def batch(items, memory="64MiB"):
    return lambda: sa.Sketch(memory).update_many(items)


def against_peers(ids, texts, arrow_texts):
    loop, hll = one_by_one(sa.Sketch, texts), one_by_one(lambda: datasketches.hll_sketch(12), texts)
    row("`update(str)` in a loop", loop, "DataSketches HLL", hll, "1.25×")
    some = texts[:1_000_000]
    ours, theirs = one_by_one(sa.Sketch, some), one_by_one(river.stats.Entropy, some)
    row("`update(str)`, the first million", ours, "river's `Entropy`", theirs, "", len(some))
    counter = partial(collections.Counter, texts)
    row("`update_many(list of str)`", batch(texts), "`Counter`", counter, "5×")
    counts = "pyarrow `value_counts`"
    row("Arrow strings", batch(arrow_texts), counts, partial(pc.value_counts, arrow_texts), "3×")
    row("int64 array", batch(ids), counts, partial(pc.value_counts, pa.array(ids)), "2×")
    unique = partial(np.unique, ids, return_counts=True)
    row("int64 array", batch(ids), "`np.unique`", unique, "toward 1×")


def past_the_cap(ids, texts, arrow_texts):
    for cap in ("8MiB", "2MiB"):
        capped, free = one_by_one(partial(sa.Sketch, cap), texts), one_by_one(sa.Sketch, texts)
        row(f"`update(str)`, past a cap of {cap}", capped, "below the cap", free, "0.6×")
        for name, items in [("List of str", texts), ("Arrow strings", arrow_texts), ("int64", ids)]:
            path = f"{name}, past a cap of {cap}"
            row(path, batch(items, cap), "below the cap", batch(items), "0.6×")


def patterned_keys(ids):
    row("Multiples of 2³²", batch(ids << 32), "plain ids", batch(ids), "about 1×")
    some = ids[:1_000_000].tolist()
    prefixed = pa.array([f"{'x' * 100}{i}" for i in some])
    suffixed = pa.array([f"x{i}{'x' * 99}" for i in some])
    path = "A shared 100-byte prefix"
    row(path, batch(prefixed), "a shared suffix", batch(suffixed), "about 1×", len(some))


def snapshot_times():
    print("\n| A million items | `snapshot()` | With one f* | Target |\n|---|---|---|---|")
    rng = np.random.default_rng(0)
    weights = 1 / np.arange(1, ITEMS + 1)
    for events in (1e7, 1e9, 1e12):
        sketch = sa.Sketch()
        sketch.update_many(np.arange(ITEMS), 1 + rng.poisson(events * weights / weights.sum()))
        alone, both = best_seconds(
            sketch.snapshot, lambda s=sketch: s.snapshot().estimate("entropy", "fstar", None)
        )
        print(f"| {events:.0e} events | {alone * 1000:.0f} ms | {both * 1000:.0f} ms | 30 ms |")


def main():
    rng = np.random.default_rng(0)
    weights = 1 / np.arange(1, ITEMS + 1)
    ids = rng.permutation(ITEMS)[rng.choice(ITEMS, EVENTS, p=weights / weights.sum())]
    texts = [f"user-{i}" for i in ids.tolist()]
    arrow_texts = pa.array(texts)
    print("| Path | streamamp | Peer | Ratio | Target |\n|---|---|---|---|---|")
    against_peers(ids, texts, arrow_texts)
    past_the_cap(ids, texts, arrow_texts)
    patterned_keys(ids)
    snapshot_times()


if __name__ == "__main__":
    main()
