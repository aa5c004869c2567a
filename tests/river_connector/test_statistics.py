import copy
import datetime as dt
import doctest
import math
import pickle
from collections import Counter
from pathlib import Path

import numpy as np
import pyarrow as pa
import pytest
from river import compose, feature_extraction, linear_model, preprocessing, stats, utils

import streamamp as sa
from streamamp_connectors import river as amplified

KINDS = {
    "entropy": (amplified.Entropy, {}, sa.Entropy()),
    "entropy:2": (amplified.Entropy, {"base": 2}, sa.Entropy(2)),
    "support": (amplified.SupportSize, {}, sa.SupportSize()),
    "coverage:500": (amplified.Coverage, {"m": 500}, sa.Coverage(500)),
    "power:2": (amplified.PowerSum, {"a": 2}, sa.PowerSum(2)),
    "unseen": (amplified.Statistic, {"prop": "unseen"}, sa.UnseenMass()),
}
every_kind = pytest.mark.parametrize(("cls", "arguments", "prop"), KINDS.values(), ids=KINDS)
START = dt.datetime(2024, 1, 1)


def stream(size, seed=0):
    return [f"item{i}" for i in np.random.default_rng(seed).zipf(1.4, size)]


def from_a_sketch(items, prop):
    sketch = sa.Sketch(seed=1)
    sketch.update_many(items)
    return pytest.approx(sketch.snapshot().estimate(prop, confidence=None).value, rel=1e-6)


def sample_entropy(items):
    shares = np.array(list(Counter(items).values())) / len(items)
    return pytest.approx(-(shares * np.log(shares)).sum(), abs=1e-9)


@every_kind
def test_it_is_a_river_statistic_with_the_sketchs_value(cls, arguments, prop):
    statistic, items = cls(**arguments), stream(300)
    assert isinstance(statistic, stats.base.Univariate)
    assert statistic.get() == 0.0
    assert [statistic.update(item) for item in items] == [None] * 300
    assert type(statistic.get()) is float
    assert statistic.get() == from_a_sketch(items, prop)
    assert statistic.estimate().value == pytest.approx(statistic.get())
    assert statistic.name == prop.name
    assert repr(statistic).startswith(f"{cls.__name__}: ")


@every_kind
def test_get_is_a_finite_number_from_the_first_event(cls, arguments, prop):
    for method in ("auto", "fstar"):
        statistic = cls(**arguments, method=method, seed=3)
        for item in [None, "a", "a", "b"]:
            statistic.update(item)
            assert math.isfinite(statistic.get())
        assert (statistic.events, statistic.missing) == (3, 1)


@every_kind
def test_a_clone_keeps_the_arguments_and_forgets_the_events(cls, arguments, prop):
    statistic = cls(**arguments, method="plugin", memory="1MiB", max_staleness=0.2, hash_seed=9)
    statistic.update_many(stream(50))
    clone = statistic.clone()
    assert (type(clone), clone.prop, clone.events) == (cls, prop, 0)
    assert (clone.method, clone.memory, clone.max_staleness) == ("plugin", "1MiB", 0.2)
    assert clone.hash_seed == 9
    assert statistic.clone({"method": "fstar"}).method == "fstar"
    assert statistic.clone(include_attributes=True).events == 50


@every_kind
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copy_of_a_window_continues_on_its_own(cls, arguments, prop, duplicate):
    rolling, items = utils.Rolling(cls, window_size=60, **arguments), stream(200)
    for item in items[:100]:
        rolling.update(item)
    twin = duplicate(rolling)
    for item in items[100:]:
        twin.update(item)
    assert twin.get() == from_a_sketch(items[-60:], prop)
    assert rolling.get() == from_a_sketch(items[40:100], prop)


def test_pickles_name_public_classes():
    data = pickle.dumps([amplified.Entropy(), amplified.DriftDetector()])
    assert b"river._" not in data


def test_entropy_is_nearer_the_source_than_rivers():
    ours, theirs = amplified.Entropy(), stats.Entropy()
    for item in np.random.default_rng(0).integers(0, 10_000, 5000).tolist():
        ours.update(item)
        theirs.update(item)
    assert abs(ours.get() - math.log(10_000)) < abs(theirs.get() - math.log(10_000)) / 3
    assert ours.estimate().plugin == pytest.approx(theirs.get(), abs=1e-3)


def test_a_rolling_window_holds_its_last_events():
    rolling = utils.Rolling(amplified.Entropy, window_size=25, method="plugin", max_staleness=0)
    items = [None if i % 7 == 3 else item for i, item in enumerate(stream(150))]
    for end, item in enumerate(items, 1):
        rolling.update(item)
        window = [x for x in items[max(end - 25, 0) : end] if x is not None]
        assert rolling.get() == sample_entropy(window)


def test_a_time_window_follows_a_gap_at_once():
    period = dt.timedelta(hours=1)
    rolling = utils.TimeRolling(amplified.SupportSize, period=period, method="plugin")
    for i in range(1000):
        rolling.update(i, t=START + dt.timedelta(seconds=i))
    assert rolling.get() == 1000
    rolling.update("late", t=START + dt.timedelta(days=1))
    assert rolling.get() == 1


def test_the_value_is_never_staler_than_its_share_and_is_seldom_estimated():
    # With all items different, the plug-in's support is the number of events it was read at.
    statistic, values = amplified.SupportSize(method="plugin"), set()
    for held in range(1, 20_001):
        statistic.update(held)
        assert 0.95 * held <= statistic.get() <= held
        values.add(statistic.get())
    for held in range(19_999, -1, -1):
        statistic.revert(held + 1)
        assert abs(statistic.get() - held) <= 0.05 * held
        values.add(statistic.get())
    assert len(values) < 350


@pytest.mark.parametrize("max_staleness", [0.5, 0.99, 1])
def test_a_growing_stream_is_estimated_whenever_it_has_doubled(max_staleness):
    statistic = amplified.SupportSize(method="plugin", max_staleness=max_staleness)
    values = set()
    for held in range(1, 1025):
        statistic.update(held)
        assert held / 2 < statistic.get() <= held
        values.add(statistic.get())
    assert len(values) == 11


def test_a_full_window_is_refreshed_though_its_size_stays():
    rolling = utils.Rolling(amplified.SupportSize, window_size=1000, method="plugin")
    for _ in range(1000):
        rolling.update("same")
    values = set()
    for new in range(1, 1000):
        rolling.update(new)
        assert 0 <= new + 1 - rolling.get() <= 50
        values.add(rolling.get())
    assert len(values) < 25


@pytest.mark.parametrize("timed", [False, True])
def test_a_refused_item_does_not_corrupt_a_window(timed):
    options = {"method": "plugin", "max_staleness": 0}
    if timed:
        rolling = utils.TimeRolling(amplified.Entropy, period=dt.timedelta(seconds=5), **options)
    else:
        rolling = utils.Rolling(amplified.Entropy, window_size=5, **options)
    items = list("aaabcaabbbcdeaaaf")
    for end, item in enumerate(items, 1):
        time = {"t": START + dt.timedelta(seconds=end)} if timed else {}
        for _ in range(end % 3):
            with pytest.raises(TypeError, match="list"):
                rolling.update([], **time)
        rolling.update(item, **time)
        assert rolling.get() == sample_entropy(items[max(end - 5, 0) : end])


@pytest.mark.parametrize("method", ["update_many", "merge"])
def test_batches_cannot_bypass_a_window(method):
    for rolling in (
        utils.Rolling(amplified.Entropy, window_size=5),
        utils.TimeRolling(amplified.Entropy, period=dt.timedelta(1)),
    ):
        with pytest.raises(AttributeError, match="bypass the rolling window"):
            getattr(rolling, method)


def test_batches_and_merges_equal_single_updates():
    items = stream(900)
    merged, shard, sketch = amplified.Entropy(), amplified.SupportSize(), sa.Sketch()
    merged.update_many(pa.array(items[:880]))
    merged.get()
    shard.update_many(items[880:890])
    sketch.update_many(items[890:])
    merged.merge(shard)
    merged.merge(sketch)
    assert merged.get() == from_a_sketch(items, sa.Entropy())
    assert shard.events == 10


def test_agg_keeps_a_statistic_for_each_group():
    how = utils.Rolling(amplified.Entropy, window_size=40, method="plugin")
    agg = feature_extraction.Agg(on="page", by="user", how=how).clone()
    pages = {"bot": ["/"] * 100, "reader": stream(100)}
    for user, visited in pages.items():
        for page in visited:
            agg.learn_one({"user": user, "page": page})
    for user, visited in pages.items():
        features = agg.transform_one({"user": user})
        assert features == {"page_entropy_by_user": sample_entropy(visited[-40:])}
    assert agg.transform_one({"user": "new"}) == {"page_entropy_by_user": 0.0}


def test_a_pipeline_learns_from_it_and_pickles():
    model = compose.Pipeline(
        feature_extraction.Agg(on="page", by="user", how=amplified.Entropy(max_staleness=0.5)),
        preprocessing.StandardScaler(),
        linear_model.LogisticRegression(),
    ).clone()
    for page in stream(200):
        model.learn_one({"user": "bot", "page": "/"}, True)
        model.learn_one({"user": "reader", "page": page}, False)
    model = pickle.loads(pickle.dumps(model))
    assert model.predict_one({"user": "bot", "page": "/"})
    assert not model.predict_one({"user": "reader", "page": "/"})


def test_it_links_to_other_statistics():
    link = amplified.SupportSize(method="plugin") | stats.Max()
    for item in "abcab":
        link.update(item)
    assert (link.name, link.get()) == ("max_of_support", 3)


def test_a_window_past_the_memory_cap_keeps_working():
    rolling = utils.Rolling(amplified.SupportSize, 5000, method="plugin", memory="32KiB")
    for item in range(20_000):
        rolling.update(item)
    assert not rolling.snapshot().exact
    assert rolling.get() == pytest.approx(5000, rel=0.05)


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: amplified.Entropy(method="best"), ValueError, "best"),
        (lambda: amplified.Entropy(max_staleness=-1), ValueError, "max_staleness"),
        (lambda: amplified.Entropy(fading_factor=0.9), TypeError, "fading_factor"),
        (lambda: amplified.Statistic(sa.Entropy), TypeError, "not the class"),
        (lambda: amplified.Entropy().merge(stats.Entropy()), TypeError, "streamamp"),
        (lambda: amplified.Entropy().revert("a"), ValueError, "no such event"),
    ],
)
def test_mistakes_are_named(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_the_docstrings_run():
    runner = doctest.DocTestRunner()
    for owner in (amplified, *(getattr(amplified, name) for name in amplified.__all__)):
        runner.run(doctest.DocTestParser().get_doctest(owner.__doc__, {}, owner.__name__, None, 0))
    assert (runner.failures, runner.tries > 9) == (0, True)


@pytest.mark.parametrize("window", [None, 6000])
def test_an_ordered_statistic_allows_for_sessions(window):
    visits = np.random.default_rng(0).integers(0, 2000, 1200).repeat(10).tolist()
    errors = {}
    for ordered in (False, True):
        statistic = amplified.Entropy(ordered=ordered).clone()
        if window:
            statistic = utils.Rolling(amplified.Entropy, window, ordered=ordered)
        for visitor in visits:
            statistic.update(visitor)
        errors[ordered] = abs(statistic.get() - math.log(2000))
    assert errors[True] < errors[False] / 3
    assert "bursty" in [warning.code for warning in statistic.estimate().warnings]


def test_a_statistic_pickled_by_release_0_1_goes_on():
    statistic = pickle.loads((Path(__file__).parents[1] / "fixtures/river_0_1.pickle").read_bytes())
    for item in "ddd":
        statistic.update(item)
    assert statistic.get() == sample_entropy("bcddd")
    assert statistic.obj.clone().ordered is False
