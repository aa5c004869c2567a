import math
import random
import subprocess
import sys
import time
from collections import defaultdict

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import streamamp as sa
from streamamp._sketch.items import item_text
from streamamp_connectors._engine import intake, windows
from streamamp_connectors._engine.reporter import Reporter
from streamamp_connectors._records.batch import Batch
from streamamp_connectors.watch import Watch, _loop
from watch_support import QUICK, T0, Script, counts, iso, run, tally


def test_ten_thousand_groups_agree_with_a_dictionary():
    rng = random.Random(2)
    rows = [{"item": rng.randrange(5), "tenant": f"t{n % 10_000}"} for n in range(40_000)]
    truth = defaultdict(list)
    for row in rows:
        for group in (None, row["tenant"]):
            truth[None, group, "item"].append(row["item"])
    reports = run(rows, 3000, by="tenant", memory="64MiB")
    assert counts(reports) == {key: tally(items) for key, items in truth.items()}


@pytest.mark.parametrize("window", [{"window": "5m"}, {"window": "5m", "slide": "1m"}])
def test_the_default_budget_holds_ten_thousand_groups_in_windows(window):
    assert Watch(field="a", by="b", **window)._loop.engine.pools.budget.max_groups >= 10_000


@pytest.mark.parametrize("size", [1, 100])
def test_groups_past_the_limit_count_only_in_the_whole_stream(size, caplog):
    rows = [{"item": "x", "tenant": name} for name in "cabdadcb"]
    reports = run(rows, size, by="tenant", max_groups=2)
    assert {r["group"]: r["events"] for r in reports} == {"c": 2, "a": 2, None: 8}
    assert reports[-1]["ungrouped"] == 4
    assert "no room for more groups (the limit is 2)" in caplog.text


def test_idle_groups_make_room_for_new_ones():
    rows = [{"item": "x", "tenant": name} for name in "abab" + "aaaa" + "acac"]
    reports = run(rows, by="tenant", max_groups=2, window=4)
    assert {r["group"] for r in reports if r["window_start"] == 8} == {None, "a", "c"}
    assert reports[-1]["ungrouped"] == 0


def test_one_budget_holds_and_only_large_groups_lose_detail():
    rng = np.random.default_rng(3)
    with Watch(field="item", by="tenant", memory="1MiB", **QUICK) as watch:
        for _ in range(20):
            tenants = rng.integers(0, 40, 20_000)
            items = rng.integers(0, np.where(tenants < 10, 20_000, 50))
            watch.update_many({"item": items, "tenant": tenants})
            watch.reports()
            assert watch.health()["nbytes"] <= 2**20
        reports = {r["group"]: r for r in watch.close()}
    assert sum(r["events"] for r in reports.values()) == 2 * 400_000
    for tenant in range(40):
        report = reports[str(tenant)]
        assert report["exact"] == (tenant >= 10)
        expected = 50 if tenant >= 10 else 20_000 * -math.expm1(-report["events"] / 20_000)
        assert report["distinct_seen"] == pytest.approx(expected, rel=0.15)


def test_memory_stays_flat_as_windows_and_groups_come_and_go():
    used = []
    with Watch(field="item", by="tenant", max_groups=8, window=60, slide=30, **QUICK) as watch:
        for step in range(40):
            watch.update_many({"item": range(30), "tenant": [step] * 30})
            used.append(watch.health()["nbytes"])
        assert watch.health()["ungrouped"] == 0
    assert max(used[20:]) <= max(used[:20])


def test_group_names():
    long = "x" * 500
    rows = [("a,b", "c"), ("a", "b,c"), (None, "c"), (long + "1", "c"), (long + "2", "c")]
    reports = run([{"item": 1, "g": g, "h": h} for g, h in rows], by=["g", "h"])
    names = [r["group"] for r in reports if r["group"] is not None]
    assert names[:3] == ['"a,b",c', 'a,"b,c"', ",c"]
    assert len(set(names)) == 5
    assert max(map(len, names)) == 200


def test_a_group_is_its_text():
    rows = [{"item": 1, "g": value} for value in (7, "7", 7.0, b"7", None, True)]
    reports = run(rows, 1, by="g")
    assert {r["group"]: r["events"] for r in reports} == {"7": 4, "": 1, "true": 1, None: 6}


def test_several_fields_are_one_item_or_one_each():
    rows = [{"a": n % 2, "b": n % 3 or None, "g": "x"} for n in range(12)]
    a, b = ([row[name] for row in rows] for name in "ab")
    pairs = [None if y is None else (x, y) for x, y in zip(a, b, strict=True)]
    assert counts(run(rows, field=["a", "b"])) == {(None, None, "a+b"): tally(pairs)}
    assert counts(run(rows, field=["a", "b"], each_field=True, by="g")) == {
        (None, group, name): tally(items)
        for group in (None, "x")
        for name, items in (("a", a), ("b", b))
    }


@pytest.fixture
def slow_estimates(monkeypatch):
    describe = Reporter._estimates

    def slowly(*arguments):
        time.sleep(0.01)
        return describe(*arguments)

    monkeypatch.setattr(Reporter, "_estimates", slowly)
    monkeypatch.setattr(windows, "_BYTES_AT_ONCE", 1)


def many_groups(groups):
    return Batch({"item": pa.array([1] * groups), "g": pa.array(range(groups))}, groups)


def test_reading_goes_on_while_groups_are_estimated(slow_estimates):
    reports, seen_at_read = [], []

    def steps():
        yield many_groups(100), ()
        for _ in range(20):
            seen_at_read.append(len(reports))
            yield many_groups(1), ()

    run(Script(steps()), by="g", window=100, sinks=[reports.append])
    assert seen_at_read[-1] < 80
    assert sum(r["closed"] for r in reports) == 101


def test_arrival_windows_too_short_for_their_groups_still_give_every_count(slow_estimates):
    def steps():
        for _ in range(2):
            yield many_groups(60), ()
            yield from [(Batch(), ())] * 8

    reports = run(Script(steps()), by="g", window="50ms")
    assert sum(r["events"] for r in reports if r["group"] is not None) == 120
    codes = {w["code"] for r in reports for w in r["estimates"]["entropy"]["warnings"]}
    assert "no-time" in codes


@pytest.mark.parametrize("few", [2, 3])
def test_many_groups_are_not_reported_again_just_after_a_window_closes(monkeypatch, few):
    monkeypatch.setattr(_loop, "_FEW_GROUPS", few)
    reports = []

    def steps():
        yield many_groups(3), ()
        yield many_groups(3), ()  # the window of 4 closes in this
        while sum(r["group"] is None and r["window_start"] == 4 for r in reports) < 3:
            yield Batch(), ()

    run(Script(steps()), by="g", window=4, every="20ms", sinks=[reports.append])
    later = [r["group"] for r in reports if r["window_start"] == 4]
    assert later.index("1") == (2 if few == 2 else 1)


def test_a_stop_with_no_state_gives_every_group_its_counts(monkeypatch):
    monkeypatch.setattr(_loop, "_STOP_GRACE", 0)
    watch, reports = Watch(field="item", by="g", **QUICK), []

    def steps():
        watch.stop()
        yield many_groups(3), ()

    watch.run(Script(steps()), [reports.append])
    found = [(r["events"], r["estimates"]["entropy"]["value"]) for r in reports]
    assert found == [(1, None), (1, None), (1, None), (3, 0)]


@pytest.mark.parametrize(("age", "pushed"), [(5, False), (5, True), (10**6, False)])
def test_only_a_live_stream_does_not_wait_for_estimates(slow_estimates, age, pushed):
    start = (int(time.time()) - age) * 1000
    groups = [*range(10), 9]
    rows = [{"item": 1, "g": g, "time": start + 20 * n} for n in range(3) for g in groups]
    settings = {"field": "item", "by": "g", "window": "20ms", "time_field": "time", **QUICK}
    if pushed:
        with Watch(**settings) as watch:
            reports = watch.update_many(rows)
    else:
        reports = run(rows, **settings)
    first = [r for r in reports if r["window_start"] == iso(start / 1000) and r["group"]]
    live = age == 5 and not pushed
    assert sum(r["events"] for r in first) == 11
    assert first[0]["group"] == ("9" if live else "0")
    assert (first[-1]["estimates"]["entropy"]["value"] is None) == live


def test_a_batch_of_many_rows_and_panes_agrees_with_a_dictionary(monkeypatch):
    monkeypatch.setattr(intake, "_MOST_ROWS", 100)
    rng = random.Random(3)
    rows = [
        {"item": rng.randrange(9), "g": rng.choice("xyz"), "time": T0 + rng.randrange(5)}
        for _ in range(950)
    ]
    truth = defaultdict(list)
    for row in rows:
        for group in (None, row["g"]):
            truth[iso(row["time"]), group, "item"].append(row["item"])
    reports = run(rows, by="g", window="1s", time_field="time", lateness="10s")
    assert counts(reports) == {key: tally(items) for key, items in truth.items()}


@pytest.mark.parametrize("form", [dict, pd.DataFrame, pl.DataFrame, pa.table, "records", "lazy"])
def test_every_form_of_pushed_records(form):
    columns = {"item": ["a", "b", None, "a"], "g": [1, 1, 2, 2]}
    records = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    pushed = records if form == "records" else iter(records) if form == "lazy" else form(columns)
    watch = Watch(field="item", by="g", window=4, **QUICK)
    assert counts(watch.update_many(pushed)) == counts(run(records, by="g", window=4))
    assert watch.close() == []
    with pytest.raises(ValueError, match="closed"):
        watch.update_many(records)


@pytest.mark.parametrize(
    "items",
    [
        [7, "7", 7.0, b"7", True, 1, None, math.nan, 2**63 + 1, 2**63 + 2, ""],
        [("a", 1), ("a", "1"), ("b", 1), ("a", None), None],
        ["caf\udce9", b"caf\xe9", "café"],
        np.array([1.0, 2.5, np.nan]),
    ],
)
def test_pushed_items_follow_the_sketch(items):
    sketch = sa.Sketch(seed=0, ordered=True)
    sketch.update_many(items)
    watch = Watch(reference=sketch, properties=["entropy", "support", "unseen"])
    watch.update_many(items)
    [report] = watch.close()
    assert sketch.snapshot().to_dict().items() <= report.items()
    assert report["drift"]["plugin"] == 0


def test_bad_pushed_records_lose_nothing():
    with Watch(field="item", **QUICK) as watch:
        watch.update_many([{"item": "a"}])
        for bad in (
            "text",
            ["a"],
            {"item": "a"},
            [{"item": object()}],
            {"item": [[1], [2]]},
            {"item": [(1, 2), 3]},
        ):
            with pytest.raises(TypeError):
                watch.update_many(bad)
        with pytest.raises(ValueError, match="no column 'item': the columns are 'other'"):
            watch.update_many({"other": [1]})
        assert watch.reports()[0]["events"] == 1


@pytest.mark.parametrize(
    ("column", "names"),
    [
        (pa.array(["b", None, "", "b", "a"]), ["b", "", "", "b", "a"]),
        (pa.array(["b", None, "", "b", "a"]).dictionary_encode(), ["b", "", "", "b", "a"]),
        (pa.array([1.0, math.nan, None, 2.5, 1.0]), ["1", "", "", "2.5", "1"]),
        (pa.array([True, None, False]), [item_text(True), "", item_text(False)]),
        (pa.array(["x", "y", "x"], pa.string_view()), ["x", "y", "x"]),
        (pa.nulls(2), ["", ""]),
    ],
)
def test_every_type_of_group_column(column, names):
    with Watch(field="item", by="tenant", **QUICK) as watch:
        watch.update_many(pa.table({"item": range(len(names)), "tenant": column}))
        events = {report["group"]: report["events"] for report in watch.close()}
    assert events == {None: len(names)} | {name: names.count(name) for name in names}


def test_windows_and_groups_start_without_importing_pandas(tmp_path):
    path, times = tmp_path / "events.parquet", ["2025-01-01T00:00:00Z", None] * 2
    pq.write_table(pa.table({"time": times, "item": list("xyxy"), "tenant": list("aabb")}), path)
    script = (
        "import sys; from streamamp_connectors.watch import Watch\n"
        "Watch(field='item', by='tenant', window='5m', time_field='time').run(sys.argv[1])\n"
        "assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script, path], check=True)
