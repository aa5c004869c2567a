"""How close `compare` comes to the true L1 distance, and how often it is wrongly significant.

python benchmarks/drift_accuracy.py [--trials 40]
"""

import argparse

import numpy as np

import streamamp as sa

ITEMS = 100_000
# Events in each sample, and each sketch's memory.
SETTINGS = {
    "10,000 and 10,000": (10_000, 10_000, "64MiB"),
    "3,000 and 30,000": (3000, 30_000, "64MiB"),
    "100,000 each, capped at 128KiB": (100_000, 100_000, "128KiB"),
}
NULL_SETTINGS = {
    "100 and 1,000": (100, 1000, "64MiB"),
    "10,000 and 10,000": (10_000, 10_000, "64MiB"),
    "1,000 and 30,000": (1000, 30_000, "64MiB"),
    "10,000 and 30,000, capped at 16KiB": (10_000, 30_000, "16KiB"),
}


def normalised(weights):
    return weights / weights.sum()


def changes(rng):
    """Zipf(1) over the first half of the items, and ways for it to change."""
    ranks = np.arange(1.0, ITEMS + 1)
    nothing = np.zeros(ITEMS)
    p = np.append(normalised(1 / ranks), nothing)
    for share in (0.2, 0.5):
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
    for kept in (300, 3000):
        tail = np.where(ranks > kept, p[:ITEMS], 0)
        yield f"items past rank {kept} replaced", p, np.append(p[:ITEMS] - tail, tail)


def steady_sources():
    ranks = np.arange(1.0, ITEMS + 1)
    yield "Zipf(1), 100,000 items", normalised(1 / ranks)
    yield "Zipf(0.7), 100,000 items", normalised(ranks**-0.7)
    yield "Zipf(1.5), 100,000 items", normalised(ranks**-1.5)
    yield "Zipf(1), 1,000 items", normalised(1 / ranks[:1000])
    yield "5,000 equal items", np.full(5000, 1 / 5000)
    yield "20 equal items", np.full(20, 1 / 20)
    yield "two items, 99 to 1", np.array([0.99, 0.01])


def comparisons(p, q, setting, trials, rng):
    """Rows of plug-in, distance and p-value."""
    *sizes, memory = setting
    pools = [np.cumsum(p), np.cumsum(q)]
    rows = []
    for _ in range(trials):
        sketches = [sa.Sketch(memory, seed=int(rng.integers(2**32))) for _ in sizes]
        names = rng.integers(2**40)  # so that the cap samples other items each time
        for sketch, cumulative, size in zip(sketches, pools, sizes, strict=True):
            items = cumulative.searchsorted(np.sort(rng.random(size)))
            sketch.update_many(names + rng.permutation(items))
        found = sa.compare(*sketches)
        rows.append((found.plugin, found.distance, found.p_value))
    return np.array(rows).T


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=40, help="25 times as many with no change")
    trials, rng = parser.parse_args().trials, np.random.default_rng(0)
    print("No change. Mean distance; how often p < 0.01 (targets: under 0.1; about 1%).\n")
    print_row("Source", *NULL_SETTINGS)
    print_row("---", *["--:"] * len(NULL_SETTINGS))
    for name, p in steady_sources():
        found = (comparisons(p, p, at, 25 * trials, rng) for at in NULL_SETTINGS.values())
        print_row(name, *(f"{d.mean():.2f}; {(ps < 0.01).mean():.1%}" for _, d, ps in found))
    print("\nZipf(1) changes. Mean distance; how often it is within 0.1 (the target).\n")
    print_row("Change", "True", "Plug-in at 10,000", *SETTINGS)
    print_row("---", *["--:"] * (2 + len(SETTINGS)))
    for name, p, q in changes(rng):
        truth = np.abs(p - q).sum()
        found = [comparisons(p, q, setting, trials, rng) for setting in SETTINGS.values()]
        cells = (f"{d.mean():.2f}; {(abs(d - truth) <= 0.1).mean():.0%}" for _, d, _ in found)
        print_row(name, f"{truth:.2f}", f"{found[0][0].mean():.2f}", *cells)


if __name__ == "__main__":
    main()
