"""`watch`, pushed records and `estimate` follow the same rules."""

import importlib
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pytest

import file_support
import streamamp
import streamamp as sa
import streamamp_connectors
from streamamp import _reference
from streamamp_connectors.watch import Watch
from watch_support import QUICK, T0, counts, run

NESTED = [{"user": {"id": n % 3}, "Shop": "north"} for n in range(6)]


@pytest.fixture
def write(tmp_path):
    def write(text, name="a.csv"):
        (tmp_path / name).write_text(text)
        return str(tmp_path / name)

    return write


def watched(*words):
    return file_support.run("watch", *words, "--until-end", "--json")


@pytest.mark.parametrize("form", [list, pa.Table.from_pylist])
def test_pushed_fields_are_found_as_in_json(form):
    with Watch(field="user.id", by="shop", **QUICK) as watch:
        watch.update_many(form(NESTED))
        found = {r["group"]: (r["events"], r["distinct_seen"]) for r in watch.reports()}
    assert found == {None: (6, 3), "north": (6, 3)}


def test_a_mistyped_pushed_field_is_an_error(caplog):
    with pytest.raises(ValueError, match=r"did you mean 'user\.id'"):
        Watch(field="user.di").update_many(NESTED)
    watch = Watch(field="visitor")
    watch.update_many(NESTED)
    assert "so far there is no field 'visitor'" in caplog.text
    with pytest.raises(ValueError, match="there is no field 'visitor'"):
        watch.close()


def test_a_bad_pushed_group_fails_at_once_and_does_no_harm():
    with Watch(field="item", by="g", **QUICK) as watch:
        with pytest.raises(ValueError, match="--by needs a field of plain values"):
            watch.update_many(pa.table({"item": [1], "g": [[1, 2]]}))
        watch.update_many({"item": [1], "g": ["x"]})
        assert [r["events"] for r in watch.reports()] == [1, 1]


def test_run_opens_any_address():
    with pytest.raises(ValueError, match="is not of the form kafka://"):
        Watch().run("kafka://localhost")


def test_numbers_that_are_no_counts_fail_estimate_and_watch_alike(write, tmp_path):
    flags = write("v,n\na,1.5\nb,2\nc,2.5\nd,4\n"), "--field", "v", "--count-field", "n"
    for result in (
        file_support.run("estimate", *flags),
        watched(*flags),
        watched(*flags, "--state", str(tmp_path / "s.db")),
    ):
        assert (result.code, result.out) == (1, "")
        assert "line 2: the count '1.5' is not a whole number" in result.err


def test_a_bad_count_in_mid_stream_does_not_stop_every_restart(write, tmp_path):
    flags = "--field", "v", "--count-field", "n", "--state", str(tmp_path / "s.db")
    assert watched(write("v,n\na,1\n"), *flags).code == 0
    path = write("v,n\na,1\nb,1.5\nc,2\n")
    assert [(r.code, r.json["events"]) for r in (watched(path, *flags) for _ in "12")] == [
        (1, 3),
        (0, 3),
    ]


@pytest.mark.parametrize(("huge", "events"), [([2**62], 2), ([2**61] * 3, 2**61 + 2)])
def test_counts_that_cannot_fit_are_malformed(write, huge, events):
    text = "v,n\na,1\n" + "".join(f"b,{count}\n" for count in huge) + "c,1\n"
    flags = write(text), "--field", "v", "--count-field", "n"
    for result in (file_support.run("estimate", *flags, "--json"), watched(*flags)):
        assert (result.json["events"], result.json["malformed"]) == (events, max(len(huge) - 1, 1))
        assert "the count is too large" in result.err


def test_totals_cover_each_field():
    with Watch(field=["a", "b"], each_field=True, **QUICK) as watch:
        watch.update_many({"a": [1, 2, 3], "b": [1, None, None]})
        health = watch.health()
    assert (health["events"], health["missing"]) == (4, 2)
    assert health["fields"] == {"a": {"events": 3, "missing": 0}, "b": {"events": 1, "missing": 2}}


def test_a_reference_describes_one_field(write, caplog):
    rows = [{"a": n % 2, "b": "xy"[n % 2]} for n in range(200)]
    table = write("b,weight\nx,1\ny,1\n")
    for reference, field in (({0: 1, 1: 1}, "a"), (table, "b"), ({"b": {"x": 1, "y": 1}}, "b")):
        settings = {"each_field": True, "window": 100, "reference": reference, "properties": None}
        reports = run(rows, field=["a", "b"], **settings)
        assert not any(r["alerts"] for r in reports)
        assert {r["field"] for r in reports if {"l1", "kl"} <= r["estimates"].keys()} == {field}
        assert {
            r["field"] for r in reports if r["drift"] and r["drift"]["against"] == "reference"
        } == {field}
    assert caplog.text.count("is taken to be of 'a'") == 1


def test_a_composite_is_not_a_field_with_a_plus_in_its_name(tmp_path):
    rows, state = [{"a": 1, "b": 2, "a+b": 3}], tmp_path / "state.db"
    run(rows, field=["a", "b"], state=state)
    with pytest.raises(ValueError, match=r"--field was a with b and is now a\+b"):
        run(rows, field="a+b", state=state)


def test_drift_keeps_its_warnings(write):
    path = write("".join(f"id{n}\n" for n in range(60)), "ids.txt")
    reports = run([{"item": n} for n in range(60)], window=30)
    assert "few-repeats" in [warning["code"] for warning in reports[1]["drift"]["warnings"]]
    assert "too few repeats" in file_support.run("watch", path, "--window", "30", "--until-end").out


@pytest.mark.parametrize("window", [{"time_field": "time"}, {}])
def test_a_windowed_watch_names_a_window_before_its_first_record(window):
    [report] = run([], window="1m", **window)
    assert report["window_start"] <= report["time"].replace(".", "Z") <= report["window_end"] + "~"


def test_watch_gives_the_input_warnings_of_estimate(write):
    result = watched(write("v,shop\na,North\na ,North \n"), "--field", "v", "--by", "shop")
    assert result.err.count("--trim makes them one") == 2


def test_a_run_in_which_nothing_could_be_counted_says_so(write):
    flags = "--field", "v", "--time-field", "t", "--window", "1h"
    unreadable = watched(write("v,t\na,soon\nb,later\n"), *flags)
    assert (unreadable.code, "no record could be read" in unreadable.err) == (1, True)
    empty = watched(write(""), *flags)
    assert (empty.code, "there is no record to count" in empty.err) == (1, True)


def test_the_lateness_that_is_suggested_counts_every_event(write):
    times = [T0 + 3600 * hours for hours in (4, 4, 3, 9, 0, 1, 30, 2)]
    path = write("v,t\n" + "".join(f"a,{time}\n" for time in times))
    flags = path, "--field", "v", "--time-field", "t", "--window", "1h"
    lateness = watched(*flags).err.split("order: --lateness ")[1].split()[0]
    reports = []
    Watch(field="v", time_field="t", window="1h", lateness=lateness).run(path, [reports.append])
    assert sum(events for events, *_ in counts(reports).values()) == len(times)


def test_each_class_name_means_one_thing():
    names = Counter()
    for package in (streamamp, streamamp_connectors):
        for path in Path(package.__path__[0]).rglob("*.py"):
            if "river" not in path.parts:  # whose statistics have the properties' names
                lines = path.read_text(encoding="utf-8").splitlines()
                names.update(
                    line[6:].split("(")[0].rstrip(":")
                    for line in lines
                    if line.startswith("class ")
                )
    shared = {name for name, count in names.items() if count > 1 and not name.startswith("_")}
    assert shared <= {"Library"}  # each Kafka client has one, behind one interface


def test_sources_written_for_release_0_1_find_their_modules():
    assert importlib.import_module("streamamp_connectors._source").Batch().rows == 0
    assert issubclass(
        importlib.import_module("streamamp_connectors._errors").InputError, ValueError
    )


@pytest.mark.parametrize("saved", [False, True])
def test_kl_and_l1_index_a_reference_once_in_either_order(saved, monkeypatch):
    made, index = [], _reference._distribution
    monkeypatch.setattr(_reference, "_distribution", lambda *args: made.append(1) or index(*args))
    weights = {"a": 3, "b": 1}
    Watch(reference=sa.Snapshot.from_counts(weights) if saved else weights, properties=["kl", "l1"])
    assert len(made) == 1
