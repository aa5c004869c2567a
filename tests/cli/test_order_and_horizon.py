"""--ordered and --horizon give what the same events give in Python, in every command."""

import numpy as np
import pytest
from traffic import sessions, zipf

import streamamp as sa
from file_support import codes, refusal, run
from streamamp_connectors._estimating.probe import BurstProbe
from streamamp_connectors.watch import Watch

EVENTS = sessions(zipf(3000), 4000, np.random.default_rng(0))
T0 = 1_700_000_400


def lines(path, events):
    path.write_text("".join(f"user{event}\n" for event in events))
    return path


@pytest.fixture
def bursty(tmp_path):
    return lines(tmp_path / "bursty.txt", EVENTS)


def numbers(result):
    """What `auto` gives, which does not depend on the coin."""
    found = [each[key] for each in result["estimates"].values() for key in ("value", "low", "high")]
    return [round(number, 6) for number in found if number is not None]


def in_python(ordered, horizon=None, events=EVENTS, times=None):
    sketch = sa.Sketch(ordered=ordered)
    sketch.update_many([f"user{event}" for event in events], times=times)
    return numbers(sketch.snapshot().to_dict(horizon=horizon))


def test_a_file_is_read_without_its_order_and_warns_of_bursts(bursty):
    default = run("estimate", bursty, "--json")
    assert numbers(default.json) == in_python(False) != in_python(True)
    assert codes(default.json) == ["bursty"]
    assert "--ordered allows for that" in default.err
    told = run("compare", bursty, bursty).err
    assert "--ordered" in told and f"{bursty}: the events come in bursts" in told
    for flag, ordered in (("--ordered", True), ("--no-ordered", False)):
        told = run("estimate", bursty, "--json", flag).json
        assert (numbers(told), codes(told)) == (in_python(ordered), [])


def test_only_the_bursty_fields_of_the_chosen_records_are_named(tmp_path):
    shuffled = np.random.default_rng(0).permutation(EVENTS)
    rows = [f"{a},{b},yes\n7,7,no\n" for a, b in zip(EVENTS, shuffled, strict=True)]
    rows[100] += "7,7,no\n" * 3000
    (path := tmp_path / "both.csv").write_text("runs,mixed,wanted\n" + "".join(rows))
    fields = "--field", "mixed", "--field", "runs", "--each-field"
    err = run("estimate", path, *fields, "--where", "wanted = 'yes'").err
    assert "the events of runs come in bursts" in err


def test_the_probe_sees_late_bursts_whatever_the_batches():
    keys = np.random.default_rng(0).integers(1, 5000, 1_000_000).astype(np.uint64)
    findings = []
    for late_bursts, batches in ((False, 1), (True, 1), (True, 333)):
        if late_bursts:
            keys[200_000:] = np.repeat(keys[200_000::10], 10)
        probe = BurstProbe(0, 64 << 20)
        for batch in np.array_split(keys, batches):
            probe.look(batch)
        findings.append(probe.finding())
    assert [each.bursty for each in findings] == [False, True, True]
    assert findings[1] == findings[2]


def test_a_saved_sketch_keeps_its_order_unless_told(bursty, tmp_path):
    saved, plain = tmp_path / "ordered.sketch", tmp_path / "plain.sketch"
    run("estimate", bursty, "--ordered", "--save", saved)
    run("estimate", bursty, "--save", plain)
    assert numbers(run("estimate", saved, "--json").json) == in_python(True)
    assert numbers(run("estimate", saved, "--json", "--memory", "1MiB").json) == in_python(True)
    assert numbers(run("estimate", saved, "--json", "--no-ordered").json) == in_python(False)
    for sources in ([plain, "--ordered"], [saved, plain], [plain, saved]):
        assert "plain.sketch was saved without --ordered" in run("estimate", *sources).err


def test_a_file_continues_an_ordered_sketch(tmp_path):
    first, rest = lines(tmp_path / "a.txt", EVENTS[:1500]), lines(tmp_path / "b.txt", EVENTS[1500:])
    run("estimate", first, "--ordered", "--save", tmp_path / "a.sketch")
    assert numbers(run("estimate", tmp_path / "a.sketch", rest, "--json").json) == in_python(True)


def test_merged_shards_are_not_taken_for_a_burst(tmp_path):
    events = np.random.default_rng(0).choice(3000, 4000, p=zipf(3000))
    shards = [tmp_path / f"{part}.sketch" for part in range(2)]
    for part, shard in enumerate(shards):
        keyed = lines(tmp_path / "part.txt", events[events % 2 == part])
        run("estimate", keyed, "--ordered", "--save", shard)
    merge = "merge", *shards, "--save", tmp_path / "all.sketch", "--horizon", "10x"
    assert "bursts" in run(*merge).err
    together = run(*merge, "--shards", "--json").json["estimates"]["support"]
    assert codes(together) == []
    assert together["low"] < -np.expm1(-40_000 * zipf(3000)).sum() < together["high"]


@pytest.mark.parametrize(("typed", "events"), [("2.5x", 10_000), ("1e6", 10**6), ("9,000", 9000)])
def test_the_horizon_of_estimate(bursty, typed, events):
    result = run("estimate", bursty, "--ordered", "--horizon", typed, "--json").json
    assert numbers(result) == in_python(True, events)
    assert {each["horizon"] for each in result["estimates"].values()} == {events}
    shown = run("estimate", bursty, "--horizon", typed)
    assert f"at {events:,} events" in shown.out
    assert "no upper bound" not in shown.err


def test_the_note_on_support_is_one_line_that_points_to_the_horizon(bursty):
    (note,) = run("estimate", lines(bursty, [1, 2, 3] * 9), "--no-ordered").err.splitlines()[:1]
    assert "--horizon" in note
    assert len(note) <= 80


@pytest.mark.parametrize("command", ["estimate", "watch"])
def test_a_bad_horizon_is_refused_before_reading(bursty, command):
    for bad in ("0", "0.5x", "ten", "1.5", "nan", "infx", "9" * 5000):
        outcome = run(command, bursty, "--horizon", bad)
        assert outcome.code == 2
        assert "such as 10x" in outcome.err
    assert "horizon needs" in refusal(command, bursty, "--horizon", "2x", "--method", "fstar")


def test_a_watch_forecasts_each_window_to_its_horizon(bursty):
    flags = "--window", "4000", "--until-end", "--horizon", "50x"
    report = run("watch", bursty, *flags, "--json").lines[0]
    assert numbers(report) == in_python(True, "50x")
    support = report["estimates"]["support"]
    assert report["forecast"][-1] == {"events": 200_000} | {
        key: pytest.approx(support[key]) for key in ("value", "low", "high")
    }
    assert "at 200,000 events" in run("watch", bursty, *flags).out


def test_a_query_gives_what_the_same_events_give(bursty, tmp_path):
    times, state = T0 + np.arange(len(EVENTS)) // 2, tmp_path / "state.db"
    with Watch(field="user", window="5m", time_field="t", state=state) as watch:
        watch.update_many({"user": [f"user{event}" for event in EVENTS], "t": times})
    by_time = in_python(True, "10x", times=times * 10**6)
    assert numbers(run("query", state, "--ordered", "--horizon", "10x", "--json").json) == by_time
    plain = run("query", state, "--json").json
    assert numbers(plain) == numbers(run("estimate", bursty, "--json").json)
