"""The default estimator, against sources whose truth is known and against published values."""

import math

import numpy as np
import pytest
from scipy import special

import streamamp as sa

pytestmark = pytest.mark.filterwarnings("error")


def normalised(weights):
    return weights / weights.sum()


RANKS = np.arange(1.0, 5001)
SOURCES = {
    "uniform": normalised(np.ones(5000)),
    "zipf": normalised(1 / RANKS),
    "lognormal": normalised(np.exp(np.random.default_rng(0).normal(size=5000))),
}


def tasks(p, n):
    """Each property, with its exact value for any distribution."""
    k = len(p)
    q = normalised(p * np.exp(0.5 * np.random.default_rng(9).normal(size=k)))
    reference = dict(enumerate(q))
    return [
        (sa.Entropy(), lambda p: special.entr(p).sum()),
        (sa.PowerSum(0.75), lambda p: (p**0.75).sum()),
        (sa.RenyiEntropy(2), lambda p: -math.log(p @ p)),
        (sa.Coverage(3 * n), lambda p: -np.expm1(-3 * n * p).sum()),
        (sa.SupportSize(p.min()), np.count_nonzero),
        (sa.DistanceToUniform(k), lambda p: np.abs(p - 1 / k).sum()),
        (sa.L1Distance(reference), lambda p: np.abs(p - q).sum()),
        (sa.KLDivergence(reference), lambda p: special.rel_entr(p, q).sum()),
    ]


def trial_scores(p, n, trials, memory="64MiB"):
    """By property: the RMSE, the plug-in's RMSE, and the share of intervals that hold the truth."""
    rng, snapshots = np.random.default_rng(n), []
    for trial in range(trials):
        sketch = sa.Sketch(memory, seed=trial, hash_seed=trial)
        sketch.update_many(np.arange(len(p)), rng.multinomial(n, p))
        snapshots.append(sketch.snapshot())
    assert all(snapshot.exact == (memory == "64MiB") for snapshot in snapshots)
    scores = {}
    for prop, exact in tasks(p, n):
        truth, estimates = exact(p), [snapshot.estimate(prop) for snapshot in snapshots]
        errors = np.array([(e.value - truth, e.plugin - truth) for e in estimates])
        covered = np.mean([e.low - 1e-12 <= truth <= e.high + 1e-12 for e in estimates])
        scores[prop.name.split(":")[0]] = (*np.sqrt((errors**2).mean(axis=0)), covered)
    return scores


@pytest.mark.parametrize("source", SOURCES)
def test_it_removes_most_of_the_plug_ins_error_and_its_intervals_hold(source):
    scores = trial_scores(SOURCES[source], 3000, trials=50)
    for name, (error, plugin_error, covered) in scores.items():
        # Common items decide a Zipf source's Rényi entropy, so there is no bias to remove.
        assert error < (1.1 if name == "renyi" else 0.4) * plugin_error, name
        assert covered >= 0.85, name


@pytest.mark.parametrize("n", [100, 1000, 10**9])
@pytest.mark.parametrize("k", [2, 7, 50])
@pytest.mark.parametrize("exponent", [0, 1.5])
def test_it_does_no_harm_on_few_items(exponent, k, n):
    scores = trial_scores(normalised(RANKS[:k] ** -exponent), n, trials=15)
    for name, (error, plugin_error, covered) in scores.items():
        assert error <= 1.1 * plugin_error + 1e-12, name
        assert covered >= 0.8, name


@pytest.mark.parametrize("n", [30_000, 1_000_000])
def test_it_does_no_harm_past_the_memory_cap(n):
    scores = trial_scores(normalised(np.arange(1.0, 30_001) ** -0.8), n, 10, memory="64KiB")
    for name, (error, plugin_error, covered) in scores.items():
        assert error <= 1.1 * plugin_error, name
        assert covered >= 0.8, name


def test_a_source_of_nearly_all_singletons():
    events = np.random.default_rng(0).integers(0, 10**8, 300_000)
    sketch = sa.Sketch()
    sketch.update_many(events)
    snapshot = sketch.snapshot()
    entropy = snapshot.estimate("entropy")
    assert entropy.value == pytest.approx(math.log(1e8), abs=0.5)
    assert entropy.low < math.log(1e8) < entropy.high
    assert snapshot.estimate("renyi:2").value == pytest.approx(math.log(1e8), abs=0.2)


def test_a_users_function_gets_the_same_treatment_as_a_built_in():
    snapshot = sa.Snapshot.from_counts(np.random.default_rng(0).multinomial(2000, SOURCES["zipf"]))
    own, built_in = snapshot.estimate(sa.Additive(special.entr)), snapshot.estimate(sa.Entropy())
    assert (own.value, own.low, own.high) == pytest.approx(
        (built_in.value, built_in.low, built_in.high), rel=1e-12
    )


def test_it_does_not_depend_on_the_seed_the_order_or_the_shards():
    events = np.random.default_rng(0).choice(5000, 4000, p=SOURCES["zipf"])
    whole, merged = sa.Sketch(seed=1), sa.Sketch(seed=2)
    whole.update_many(events)
    for shard in np.array_split(np.sort(events), 3):
        part = sa.Sketch()
        part.update_many(shard)
        merged.merge(part)
    for prop, _ in tasks(SOURCES["zipf"], 4000):
        a, b = whole.snapshot().estimate(prop), merged.snapshot().estimate(prop)
        assert (a.value, a.low, a.high) == pytest.approx((b.value, b.low, b.high), rel=1e-9)


@pytest.mark.parametrize("k", [60, 5000])
def test_one_event_never_moves_it_far(k):
    sketch, values = sa.Sketch(), []
    for event in np.random.default_rng(0).choice(k, 900, p=normalised(1 / RANKS[:k])):
        sketch.update(int(event))
        if sketch.events >= 300:
            values.append(sketch.snapshot().estimate("entropy", confidence=None).value)
    # One more or one fewer singleton is worth about log(k) / n.
    assert (np.abs(np.diff(values)) * np.arange(301, 901)).max() < 4 * math.log(k)


def test_corbets_butterflies():
    species = [118, 74, 44, 24, 29, 22, 20, 19, 20, 15, 12, 14, 6, 12, 6]
    snapshot = sa.Snapshot.from_counts(np.repeat(np.arange(1, 16), species))
    doubled = snapshot.estimate(sa.Coverage(2 * snapshot.events)).value
    assert doubled - sum(species) == pytest.approx(75, abs=5)  # Good and Toulmin's forecast


def test_the_girdled_spider_plot():
    snapshot = sa.Snapshot.from_counts([46, 22, 17, 15, 15, 9, 8, 6, 6, 4] + [2] * 4 + [1] * 12)
    entropy = snapshot.estimate("entropy")
    assert math.exp(entropy.value) == pytest.approx(13.826, rel=0.07)  # Chao, Wang and Jost's
    assert snapshot.estimate("support").value == pytest.approx(43.893, rel=0.2)  # Chao1


@pytest.mark.parametrize("counts", [[5] * 100_000, [2] * 9000 + [4] * 3000 + [6] * 1000])
def test_counts_that_are_not_independent_draws_keep_the_plug_in(counts):
    estimate = sa.Snapshot.from_counts(counts).estimate("entropy")
    assert estimate.value == estimate.plugin
    assert [warning.code for warning in estimate.warnings] == ["not-independent"]


def test_the_unseen_mass_is_that_of_the_items_not_drawn():
    p, rng, held = SOURCES["zipf"], np.random.default_rng(0), 0
    for _ in range(100):
        counts = rng.multinomial(1000, p)
        estimate = sa.Snapshot.from_counts(counts).estimate("unseen")
        assert (estimate.fstar, estimate.plugin) == (None, 0)
        assert estimate.high - estimate.low < 0.1
        held += estimate.low <= p[counts == 0].sum() <= estimate.high
    assert held >= 88


def test_the_forecast_starts_at_what_was_seen_and_follows_the_source():
    p = SOURCES["zipf"]
    snapshot = sa.Snapshot.from_counts(np.random.default_rng(0).multinomial(3000, p))
    now, *later = snapshot.forecast()
    assert now["low"] == now["value"] == now["high"] == snapshot.distinct_seen
    for row in later:
        assert row["value"] == pytest.approx(-np.expm1(-row["events"] * p).sum(), rel=0.15)


@pytest.mark.parametrize("ordered", [False, True])
def test_a_common_item_does_not_raise_the_fewest_items(ordered):
    rng, held = np.random.default_rng(0), 0
    for _ in range(60):
        sketch = sa.Sketch(seed=0, ordered=ordered)
        sketch.update_many([*rng.integers(0, 300, 40), *[-1] * 760])
        held += sketch.snapshot().estimate("support").low <= 301
    assert held >= 57
