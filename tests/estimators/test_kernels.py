"""The compiled arithmetic against SciPy, and batches against single snapshots."""

import threading

import numpy as np
import pytest
from scipy import optimize, special, stats

import streamamp as sa
from streamamp._interface import Question, counts_of, readied
from streamamp._kernels import native


@pytest.mark.parametrize("shape", [0.01, 0.5, 3, 40, 1e4, 4e8])
def test_the_gamma_tail(shape):
    for x in stats.gamma.isf([1 - 1e-3, 0.9, 0.5, 0.1, 1e-4, 1e-30], shape):
        assert native.gamma_tail(shape, x) == pytest.approx(special.gammaincc(shape, x), rel=1e-6)


@pytest.mark.parametrize("a", [0.5, 2.5, 70, 1e6])
@pytest.mark.parametrize("b", [0.5, 9, 3e6, 1e12])
def test_the_beta_tail(a, b):
    for chance in (1e-12, 0.01, 0.4):
        for x in stats.beta.ppf(chance, a, b), stats.beta.isf(chance, a, b):
            expected = min(special.betainc(a, b, x), special.betaincc(a, b, x))
            assert native.beta_tail(a, b, x) == pytest.approx(expected, rel=1e-3, abs=1e-15)


def test_entropy_has_full_precision():
    p = np.concatenate([np.geomspace(1e-300, 1, 5000), 1 - np.geomspace(1e-15, 0.5, 5000)])
    assert native.ENTROPY(p) == pytest.approx(special.entr(p), rel=2e-15)


@pytest.mark.parametrize("events", [1, 7, 300, 10**6])
def test_what_counting_gives_is_binomial(events):
    p, k = np.geomspace(1e-9, 0.9, 30), np.arange(min(events, 10**6) + 1)
    p = p[p * events < 5000]
    k = k[k < 10_000]
    expected = [stats.binom.pmf(k, events, each) @ special.entr(k / events) for each in p]
    assert native.counted(native.ENTROPY, p, events) == pytest.approx(expected, rel=1e-4, abs=1e-14)


@pytest.mark.parametrize("confidence", [0.2, 0.95, 0.9999])
def test_a_mixtures_interval(confidence):
    rng, tail = np.random.default_rng(0), (1 - confidence) / 2
    for _ in range(100):
        means, spreads = rng.normal(0, 3, 14), np.exp(rng.normal(0, 2, 14))
        weights = rng.dirichlet(np.full(14, 0.2))
        mixture = native.Correction(0, means, spreads**2, weights)
        spreads = np.hypot(spreads, native.MISFIT * means)

        def below(x, level=0, parts=(weights, means, spreads)):
            return parts[0] @ special.ndtr((x - parts[1]) / parts[2]) - level

        low, high = mixture.bounds(confidence, -special.ndtri(tail))
        assert (below(low), 1 - below(high)) == pytest.approx((tail, tail), rel=5e-3)
        assert low < optimize.brentq(below, -1e5, 1e5, (0.5,)) < high


def sketches():
    rng, made = np.random.default_rng(0), []
    for size in [0, 1, 2, *rng.integers(3, 600, 300), 20_000]:
        items = (1000 ** rng.random(size)).astype(int)
        bursts = np.repeat(items, rng.geometric(rng.choice([1, 0.3]), size))
        memory = rng.choice(["4KiB", "1MiB"])
        made.append(sa.Sketch(memory=str(memory), seed=1, ordered=bool(rng.random() < 0.8)))
        made[-1].update_many(bursts)
    return made


def report(snapshot, previous):
    return snapshot.to_dict(), previous and sa.compare(snapshot, previous)


@pytest.mark.parametrize("bits", [14, 27, 36])
def test_a_tally_of_many_large_counts(bits):
    counts = np.random.default_rng(bits).integers(1, 2**bits, 4000).repeat(2)[1:]
    sketch = sa.Sketch(seed=0)
    sketch.update_many(np.arange(len(counts)), counts)
    found = counts_of(sketch.snapshot()).columns.tally.arrays()
    assert np.array_equal(found, np.unique(counts, return_counts=True))


def test_a_result_does_not_depend_on_its_batch():
    every = sketches()
    before = [None, *every[:-1]]
    alone = [report(a.snapshot(), b and b.snapshot()) for a, b in zip(every, before, strict=True)]
    for order in range(len(every)), np.random.default_rng(1).permutation(len(every))[:100]:
        snapshots = [every[at].snapshot() for at in order]
        previous = [before[at] and before[at].snapshot() for at in order]
        together = list(map(report, readied(snapshots, previous=previous), previous))
        assert together == [alone[at] for at in order]
        # By now most fits have been dropped, and are made again.
        assert list(map(report, snapshots, previous)) == together


@pytest.mark.parametrize("horizon", [None, "10x", 12])
def test_a_known_answer_is_the_one_that_would_be_worked_out(horizon):
    rng, snapshots = np.random.default_rng(2), []
    for seed in range(250):
        sketch = sa.Sketch(seed=seed, ordered=seed % 3 > 0)
        items = rng.integers(0, rng.choice([3, 40, 10**6]), rng.choice([2, 5, 34]))
        times = [0] * len(items) if seed % 3 == 2 else None  # an order that says nothing
        sketch.update_many(np.sort(items) if seed % 5 == 0 else items, times=times)
        snapshots.append(sketch.snapshot())
    names = "entropy support unseen support:0.001 coverage:99 renyi:2 effective:1 uniformity:50"
    for prop in [*map(sa.parse_property, names.split()), sa.L1Distance({0: 9, 1: 1, 2: 4})]:
        question = Question(prop, confidence=0.95, horizon=horizon)
        for snapshot in snapshots[:60] if prop.name[:2] in ("l1", "un") else snapshots:
            fresh = snapshot.estimate(prop, horizon=horizon)
            assert question.estimate(counts_of(snapshot)) == fresh
        assert prop.name == "l1" or 0 < len(question._known) < len(snapshots) / 2


def test_a_batch_can_be_left_and_threads_can_share_snapshots():
    snapshots = [sketch.snapshot() for sketch in sketches()[:100]]
    next(readied(snapshots))
    gini, found = sa.Additive(lambda p: p * (1 - p)), []

    def estimate():
        found.append([each.estimate(gini) for each in readied(snapshots)])

    threads = [threading.Thread(target=estimate) for _ in range(3)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert found == [[each.estimate(gini) for each in snapshots]] * 3
