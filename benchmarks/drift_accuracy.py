"""How close `compare` comes to the true L1 distance, and how often it is wrongly significant.

python benchmarks/drift_accuracy.py [--trials 40] [--sizes 10000 10000] [--memory 64MiB]
"""

import argparse

import numpy as np

import streamamp as sa

ITEMS = 100_000


def normalised(weights):
    return weights / weights.sum()


def changes(rng):
    """Zipf(1) over the first half of the items, and ways for it to change."""
    ranks = np.arange(1.0, ITEMS + 1)
    nothing = np.zeros(ITEMS)
    p = np.append(normalised(1 / ranks), nothing)
    yield "none", p, p
    for share in (0.15, 0.5):
        blends = {
            "new items, Zipf": np.append(nothing, p[:ITEMS]),
            "a scan of new items": np.append(nothing, np.full(ITEMS, 1 / ITEMS)),
            "a flood of one item": np.eye(1, 2 * ITEMS, ITEMS)[0],
            "the same items, reshuffled": np.append(rng.permutation(p[:ITEMS]), nothing),
            "evenly spread over the same items": np.append(np.full(ITEMS, 1 / ITEMS), nothing),
        }
        for name, other in blends.items():
            yield f"{share:.0%} is {name}", p, (1 - share) * p + share * other
    for sigma in (0.4, 0.8, 1.3):
        yield f"log-normal noise, σ = {sigma}", p, normalised(p * rng.lognormal(0, sigma, len(p)))
    for exponent in (0.8, 1.15, 1.4):
        yield f"exponent {exponent}", p, np.append(normalised(ranks**-exponent), nothing)
    for kept in (100, 3000):
        tail = np.where(ranks > kept, p[:ITEMS], 0)
        yield f"items past rank {kept} replaced", p, np.append(p[:ITEMS] - tail, tail)


def sample(p, events, memory, rng):
    sketch = sa.Sketch(memory, seed=int(rng.integers(2**32)))
    sketch.update_many(np.searchsorted(np.cumsum(p), rng.random(events)))
    return sketch


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40)
    parser.add_argument("--sizes", type=int, nargs=2, default=(10_000, 10_000))
    parser.add_argument("--memory", default="64MiB")
    args = parser.parse_args()
    rng = np.random.default_rng(0)
    print("| Change | True | Plug-in | `distance` | Worst error | p < 0.01 |")
    print("|---|---|---|---|---|---|")
    for name, p, q in changes(rng):
        truth = np.abs(p - q).sum()
        results = []
        for _ in range(args.trials * (1 if truth else 25)):
            sides = zip((p, q), args.sizes, strict=True)
            found = sa.compare(*(sample(r, size, args.memory, rng) for r, size in sides))
            results.append((found.plugin, found.distance, found.p_value < 0.01))
        plugin, distance, significant = np.mean(results, axis=0)
        worst = np.abs(np.array(results)[:, 1] - truth).max()
        figures = " | ".join(f"{x:.2f}" for x in (truth, plugin, distance, worst))
        print(f"| {name} | {figures} | {significant:.1%} |", flush=True)


if __name__ == "__main__":
    main()
