import copy
import datetime as dt
import math
import pickle

import numpy as np
import pytest
from river import datasets, feature_selection, linear_model, stats, utils

import streamamp as sa
from streamamp_connectors.river import MutualInformation


def pairs(size, seed=0):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 50, size)
    return list(zip(x.tolist(), ((x + rng.integers(0, 3, size)) % 10).tolist(), strict=True))


def of_columns(rows, **options):
    return pytest.approx(sa.mutual_information(*zip(*rows, strict=True), **options).value)


def test_it_is_a_bivariate_statistic_with_the_columns_value():
    statistic, rows = MutualInformation(base=2).clone(), [*pairs(1200), (None, 1), (1, math.nan)]
    assert isinstance(statistic, stats.base.Bivariate)
    assert statistic.get() == 0.0
    for row in rows:
        statistic.update(*row)
    assert type(statistic.get()) is float and statistic.get() == of_columns(rows, base=2)
    assert (statistic.events, statistic.missing) == (1200, 2)
    assert statistic.estimate().p_value < 1e-9
    assert repr(statistic).startswith("MutualInformation: 1.7")


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_window_holds_its_last_pairs_through_copies_and_refusals(duplicate):
    rolling, rows = utils.Rolling(MutualInformation, window_size=200), pairs(1500)
    for end, row in enumerate(rows, 1):
        rolling.update(*row)
        if end % 300 == 0:
            assert rolling.get() == of_columns(rows[end - 200 : end])
            with pytest.raises(TypeError, match="list"):
                rolling.update([], 1)
            rolling = duplicate(rolling)


@pytest.mark.parametrize("size", [300, 2000])
def test_floats_are_cut_into_bins_in_a_window_too(size):
    rng, start = np.random.default_rng(0), dt.datetime(2024, 1, 1)
    rolling = utils.TimeRolling(MutualInformation, period=dt.timedelta(seconds=size))
    readings = []
    for second in range(2 * size):
        x, noise = rng.normal(size=2)
        y = np.float32(abs(x) if second < size else noise)  # which no correlation would show
        rolling.update(x, None if second % 50 == 7 else y, t=start + dt.timedelta(seconds=second))
        if second % 100 == 99:
            readings.append(rolling.get())
    assert readings[len(readings) // 2 - 1] > 1.2 and readings[-1] < 0.03
    assert (rolling.events, rolling.missing) == (size * 0.98, size * 0.02)


def test_without_bins_nothing_is_known_of_floats():
    statistic = MutualInformation(bins=None)
    for x in np.random.default_rng(0).random(200).tolist():
        statistic.update(x, x > 0.5)
    assert (statistic.get(), statistic.estimate().warnings[0].code) == (0, "few-repeats")


def test_the_best_features_are_the_real_ones_and_not_the_id():
    rng = np.random.default_rng(0)
    best = feature_selection.SelectKBest(MutualInformation(max_staleness=0.5), k=2).clone()
    for row in range(1500):
        shop, price = int(rng.integers(100)), rng.normal()
        x = {"id": row, "user": f"u{rng.integers(1000)}", "noise": rng.random()}
        best.learn_one(x | {"shop": shop, "price": price}, shop % 2 + (abs(price) > 1))
    assert best.transform_one(dict.fromkeys([*x, "shop", "price"])).keys() == {"shop", "price"}
    assert best.leaderboard["id"] == 0


def test_a_pipeline_that_selects_by_it_learns():
    best = feature_selection.SelectKBest(MutualInformation(max_staleness=1), k=3)
    model, rows = best | linear_model.LogisticRegression(), list(datasets.Phishing())
    for x, y in rows:
        model.learn_one(x, y)
    assert best.leaderboard["popup_window"] > 0.1  # ties at 0 would choose the first three too
    assert best.transform_one(x).keys() == {"empty_server_form_handler", "popup_window", "https"}
    assert np.mean([model.predict_one(x) == y for x, y in rows]) > 0.75


@pytest.mark.parametrize("options", [{"bins": 1}, {"base": 0}, {"max_staleness": 2}])
def test_mistakes_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MutualInformation(**options)
