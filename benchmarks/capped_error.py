"""The error that the memory cap adds, against exact counting.

python benchmarks/capped_error.py [--events 30000000] [--items 10000000] [--hash-seeds 1]
"""

import argparse
import itertools

import numpy as np

import streamamp as sa

TARGETS = {"32MiB": "0.01, 0.5%", "2MiB": "0.05, 2%"}


def sources(items):
    ranks = np.arange(1.0, items + 1)
    yield "uniform", np.ones(items)
    for exponent in (0.7, 1.0, 1.3):
        yield f"Zipf {exponent}", ranks**-exponent
    half = ranks**-0.7
    half[0] = half[1:].sum()
    yield "one item holds half, the rest Zipf 0.7", half
    yield "one item holds half, the rest uniform", np.append(items - 1, np.ones(items - 1))


def arrivals(counts, rng):
    """Each order as a list of shards."""
    in_order = np.repeat(np.arange(len(counts)), counts)
    shuffled = rng.permutation(in_order)
    heavy = shuffled < 10_000
    yield "shuffled", [shuffled]
    yield "sorted", [in_order]
    yield "sorted, rare first", [in_order[::-1]]
    yield "heavy items late", [np.concatenate([shuffled[~heavy], shuffled[heavy]])]
    yield "8 shards", np.array_split(shuffled, 8)
    yield "8 sorted shards", np.array_split(in_order, 8)
    yield "64 shards", np.array_split(shuffled, 64)


def snapshot_of(shards, memory, hash_seed):
    merged = None
    for seed, shard in enumerate(shards):
        sketch = sa.Sketch(memory, seed, hash_seed)
        sketch.update_many(shard)
        if merged is None:
            merged = sketch
        else:
            merged.merge(sketch)
    return merged.snapshot()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--events", type=int, default=30_000_000)
    parser.add_argument("--items", type=int, default=10_000_000)
    parser.add_argument("--hash-seeds", type=int, default=1, help="runs of each case")
    parser.add_argument("--caps", nargs="+", default=list(TARGETS))
    parser.add_argument("--each", action="store_true", help="also print every run")
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    print("| Source | Cap | Entropy: RMS, worst | Stated error | Distinct items: worst | Targets |")
    print("|---|---|---|---|---|---|")
    for name, weights in sources(args.items):
        counts = rng.multinomial(args.events, weights / weights.sum())
        shares = counts[counts > 0] / args.events
        entropy = -(shares * np.log(shares)).sum()
        errors = {cap: [] for cap in args.caps}
        for number, (order, shards) in enumerate(arrivals(counts, rng)):
            for cap, repeat in itertools.product(args.caps, range(args.hash_seeds)):
                snapshot = snapshot_of(shards, cap, hash_seed=number * args.hash_seeds + repeat)
                error = snapshot.estimate("entropy", "plugin", None).value - entropy
                distinct = snapshot.distinct_seen / len(shares) - 1
                stated = snapshot.cap_error("entropy")
                errors[cap].append((error, stated, distinct))
                if args.each:
                    print(f"  {order:20}{cap:6} {error:+.4f} ± {stated:.4f} {distinct:+.2%}")
        for cap, runs in errors.items():
            rms, stated, _ = np.sqrt(np.mean(np.square(runs), axis=0))
            worst, _, distinct = np.abs(runs).max(axis=0)
            row = f"{rms:.4f}, {worst:.4f} | {stated:.4f} | {distinct:.2%}"
            print(f"| {name} | {cap} | {row} | {TARGETS.get(cap, '')} |", flush=True)


if __name__ == "__main__":
    main()
