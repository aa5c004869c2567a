import json
import random
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import file_support
import stored_watch
from streamamp_connectors._state import StateFile
from streamamp_connectors._state import counts as tables
from streamamp_connectors.watch import InputError, Watch, _checkpoint, _loop
from streamamp_connectors.watch._checkpoint import Checkpointer
from watch_support import QUICK, T0, Rows, counts, run

FIXTURE = Path(__file__).with_name("state_v1.db")
SETTINGS = {"by": "tenant", "max_groups": 3, "window": "1m", "time_field": "time", "lateness": "5s"}


def stream(length=400):
    """Has missing, malformed, late and ungrouped records. The stored fixture read the first 250."""
    return [
        None
        if n % 41 == 40
        else {
            "item": None if n % 17 == 0 else f"u{n * n % 23}",
            "tenant": "abcd"[n % 7 % 4],
            "time": T0 + n - (30 if n % 13 == 12 and n > 30 else 0),
        }
        for n in range(length)
    ]


def query(path, sql):
    with closing(sqlite3.connect(path)) as conn, conn:
        return conn.execute(sql).fetchall()


def stored(path):
    return [json.loads(text) for (text,) in query(path, "SELECT report FROM history_reports")]


def closed(reports):
    """Malformed records have no time, and a window by count closes by the wall clock."""
    return [{**r, "malformed": None, "time": None} for r in reports if r["closed"]]


def totals(reports):
    return [reports[-1].get(name) for name in ("malformed", "late", "ungrouped")]


@pytest.fixture
def state(tmp_path):
    return tmp_path / "state.db"


@pytest.fixture
def eager(monkeypatch):
    """Checkpoint after every batch."""
    monkeypatch.setattr(_loop, "_CHECKPOINT_EVERY", 0)
    monkeypatch.setattr(_loop, "_CHECKPOINT_REST", 0)


@pytest.mark.parametrize(
    "settings",
    [{}, {"window": 70, "by": "tenant"}, SETTINGS, {**SETTINGS, "slide": "30s"}],
    ids=["all time", "count", "tumbling", "sliding"],
)
def test_runs_on_a_growing_source_equal_one_run(state, settings):
    rows, rng = stream(), random.Random(4)
    unbroken, broken = run(rows, **settings), []
    for length in [1, *sorted(rng.sample(range(400), 4)), 400, 400]:
        broken += run(rows[:length], rng.choice([3, 50]), state=state, **settings)
    assert closed(broken) == closed(unbroken) == closed(stored(state))
    assert broken[-1] == {**unbroken[-1], "time": broken[-1]["time"]}
    assert counts(broken) == counts(unbroken)


STEPS = ["deliver", "write_counts", "write_position", "write_history", "commit", "acknowledge"]


@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("step", STEPS)
def test_a_failure_at_any_step_loses_and_repeats_nothing(state, eager, monkeypatch, step, after):
    rows, original, delivered = stream(200), getattr(Checkpointer, step), []
    source = Rows(rows, 35)

    def failing(self, *arguments):
        if source.at < 140 or after:
            original(self, *arguments)
        if source.at >= 140:
            raise OSError("injected")

    with monkeypatch.context() as patch:
        patch.setattr(Checkpointer, step, failing)
        patch.setattr(_checkpoint, "_MOST_UNWRITTEN", 0)
        with pytest.raises(OSError, match="injected"):
            run(source, state=state, sinks=[delivered.append], **SETTINGS)
    [[progress]] = query(state, "SELECT value FROM watch_meta WHERE key = 'progress'")
    assert source.closed
    assert max(source.acknowledged) <= json.loads(progress)["position"]["at"]
    delivered += run(rows, state=state, **SETTINGS)
    unbroken = run(rows, **SETTINGS)
    assert closed(stored(state)) == closed(unbroken)
    assert all(report in closed(delivered) for report in closed(unbroken))
    assert totals(delivered) == totals(unbroken)


def test_groups_that_a_stop_left_unreported_are_reported_next_time(state, monkeypatch):
    monkeypatch.setattr(_loop, "_STOP_GRACE", 0)
    monkeypatch.setattr(_loop, "_SLICE", 0)
    rows, first = stream(100), []
    watch = Watch(field="item", state=state, **SETTINGS, **QUICK)
    watch.run(Rows(rows, 80), [first.append, lambda report: watch.stop()])
    assert [r["group"] for r in closed(first)] == [None]
    assert closed(first + run(rows, state=state, **SETTINGS)) == closed(run(rows, **SETTINGS))


def test_a_source_that_fails_keeps_what_was_counted(state):
    class Failing(Rows):
        def read(self, timeout):
            if self.at == 300:
                raise OSError("unplugged")
            return super().read(timeout)

    source, reports = Failing([{"item": "a"}] * 400, 100), []
    with pytest.raises(OSError, match="unplugged"):
        run(source, state=state, sinks=[reports.append])
    assert (reports[-1]["events"], source.acknowledged[-1]) == (300, 300)


def test_a_full_disk_leaves_the_last_checkpoint_whole(state, eager, monkeypatch):
    rows = [{"item": n} for n in range(60_000)]
    prepare = StateFile._prepare

    def with_a_small_disk(self, verify):
        prepare(self, verify)
        self.connection.execute("PRAGMA max_page_count = 80")

    with monkeypatch.context() as patch:
        patch.setattr(StateFile, "_prepare", with_a_small_disk)
        with pytest.raises(ValueError, match=r"the disk is full\. The last checkpoint is whole"):
            run(source := Rows(rows, 5000), state=state)
    assert 0 < source.acknowledged[-1] < len(rows)
    assert query(state, "PRAGMA integrity_check") == [("ok",)]
    assert counts(run(rows, 60_000, state=state)) == counts(run(rows, 60_000))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"field": "tenant"}, "--field was item and is now tenant"),
        ({"field": ["item", "tenant"]}, "is now item with tenant"),
        ({"by": None, "max_groups": None}, "--by was tenant and is now not set"),
        ({"window": "2m"}, "--window was 1m and is now 2m"),
        ({"slide": "30s"}, "--slide was not set and is now 30s"),
        ({"time_field": "item"}, "--time-field was time"),
        ({"count_field": "time"}, "--count-field"),
        ({"hash_seed": 1}, "--hash-seed was 0 and is now 1"),
        ({"memory": "48KiB", "max_groups": None}, "holds 3 groups"),
        ({}, "the source was name=rows and is now name=other"),
    ],
)
def test_a_change_in_what_is_counted_is_refused(state, change, message):
    run(stream(50), state=state, **SETTINGS)
    before = state.read_bytes()
    with pytest.raises(ValueError, match=message):
        run(Rows(stream(), name="rows" if change else "other"), state=state, **SETTINGS | change)
    assert state.read_bytes() == before


def test_other_settings_may_change(state):
    run(stream(250), state=state, **SETTINGS)
    changes = {"window": "60s", "every": "5m", "properties": ["entropy", "unseen"], "seed": 9}
    changes |= {"memory": "1MiB", "retention": "1d", "idle": "1m", "alerts": ["events>1"]}
    run(stream(), state=state, **SETTINGS | changes)
    assert counts(stored(state)) == counts(run(stream(), **SETTINGS))


def test_more_memory_keeps_a_growing_sketch_exact(state):
    rows = [{"item": n} for n in range(5000)]
    run(rows[:100], state=state, memory="4KiB")
    [report] = run(rows, state=state, memory="1MiB")
    assert (report["distinct_seen"], report["exact"]) == (5000, True)


def test_a_second_watch_is_refused_until_the_first_ends(state, tmp_path):
    (link := tmp_path / "link.db").symlink_to(state)
    with Watch(state=state, **QUICK) as first:
        first.update_many(["abc"])
        for path in (state, link):
            with pytest.raises(ValueError, match="in use by another process"):
                Watch(state=path).reports()
    assert Watch(state=state, **QUICK).close()[0]["events"] == 1


def test_files_that_are_not_ours_are_refused_and_left_alone(state, tmp_path):
    state.write_text("user,count\n" * 100)
    query(other := tmp_path / "other.db", "CREATE TABLE mine (x)")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for path, message in [
        (state, "is not a streamamp state file"),
        (other, "is a database, but not"),
        (tmp_path, "is a directory"),
        (tmp_path / "no" / "state.db", "there is no directory"),
    ]:
        with pytest.raises(ValueError, match=message):
            run([], state=path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        ("PRAGMA user_version = 3", "version 3 state file.*upgrade"),
        ("UPDATE watch_panes SET sketch = substr(sketch, 1, 20)", "is damaged"),
        ("UPDATE watch_meta SET value = '{' WHERE key = 'counted'", "is damaged"),
        ("DELETE FROM watch_meta WHERE key = 'progress'", "is damaged"),
        ("DELETE FROM watch_panes", "a row is missing"),
        ("UPDATE history_reports SET report = replace(report, '4', '5')", "match its checksum"),
    ],
)
def test_a_newer_or_damaged_state_is_refused(state, harm, message):
    run(stream(50), state=state)
    query(state, harm)
    with pytest.raises(ValueError, match=message):
        run(stream(), state=state)


def test_a_version_1_state_still_resumes(state):
    shutil.copy(FIXTURE, state)
    assert query(state, "PRAGMA user_version") == [(1,)]
    source = Rows([None] * 250 + stream()[250:])
    resumed, unbroken = run(source, state=state, **SETTINGS), run(stream(), **SETTINGS)
    assert counts(stored(state)) == counts(unbroken)
    assert totals(resumed) == totals(unbroken)


def test_a_checkpoint_writes_only_what_changed(state, monkeypatch):
    written, write = [], tables.write_pane
    with Watch(field="item", by="g", state=state, **QUICK) as watch:
        watch.update_many({"item": range(50), "g": range(50)})
        watch.reports()
        monkeypatch.setattr(tables, "write_pane", lambda *row: written.append(row) or write(*row))
        watch.update_many({"item": [1], "g": [7]})
    assert len(written) == 2


def test_a_large_sketch_is_stored_in_parts(state, monkeypatch):
    monkeypatch.setattr(tables, "_PART_BYTES", 100)
    run(stream(250), state=state)
    assert len(query(state, "SELECT part FROM watch_panes")) > 1
    assert counts(run(stream(), state=state)) == counts(run(stream()))


def test_the_file_stops_growing(state, monkeypatch):
    monkeypatch.setattr(_loop, "_CHECKPOINT_REST", 0)  # else the size depends on the timing
    sizes = []
    for length in range(200, 1001, 200):
        rows = [{"item": n, "g": n // 10} for n in range(length)]
        run(rows, 20, by="g", max_groups=4, window=10, state=state, history_size="20KiB")
        sizes.append(state.stat().st_size)
    assert sizes[-1] <= 1.1 * sizes[1]
    assert stored(state)[-1]["window_end"] >= 1000
    run(rows, by="g", window=10, state=state, retention="1ms")
    assert len(stored(state)) <= 1


def test_a_version_1_state_with_sliding_windows_and_two_fields_still_resumes(state):
    shutil.copy(FIXTURE.with_name("state_v1_fields.db"), state)
    settings = {"field": ["item", "other"], "each_field": True, "slide": "30s", **SETTINGS}
    rows = [row and {**row, "other": row["time"] % 5 or None} for row in stream()]
    with pytest.raises(ValueError, match="counts something else"):
        run(rows, state=state, **settings | {"slide": "20s"})
    assert query(state, "PRAGMA user_version") == [(1,)]
    for length in (300, 400):
        resumed = run([None] * 250 + rows[250:length], state=state, **settings)
    unbroken = run(rows, **settings)
    assert counts(r for r in stored(state) if r["closed"]) == counts(closed(unbroken))
    assert totals(resumed) == totals(unbroken)
    assert query(state, "PRAGMA user_version") == [(2,)]


def test_a_version_2_state_resumes_with_its_order_names_incident_and_past(state):
    shutil.copy(FIXTURE.with_name("state_v2.db"), state)
    rows, settings, start = stored_watch.rows(), stored_watch.SETTINGS, stored_watch.STORED
    flood = {each["id"] for report in stored(state) for each in report["incidents"]}
    resumed = run([None] * start + rows[start:], state=state, **settings)
    assert counts(r for r in stored(state) if r["closed"]) == counts(closed(run(rows, **settings)))
    ended = [each for report in resumed for each in report["incidents"] if each["state"] == "ended"]
    assert {each["id"] for each in ended} == flood != set()
    assert all(each["items"][0]["item"] == "bot" for each in ended)
    words = ["query", state, "--field", "item", "--group", "a", "--top", 1, "--ordered", "--json"]
    answer = file_support.run(*words).json
    items = [row["item"] for row in rows if row and row["tenant"] == "a"]
    assert (answer["events"], answer["distinct_seen"]) == (len(items), len(set(items)))
    assert (answer["top"][0]["item"], answer["warnings"][0]["code"]) == ("bot", "still-open")


@pytest.mark.parametrize(
    "change",
    [
        "watch_series SET name = CAST(name AS BLOB)",
        "history_series SET field = CAST(field AS BLOB)",
        "history_meta SET value = CAST(value AS BLOB)",
    ],
)
def test_text_that_has_become_bytes_is_damage(state, change):
    # One bit tells them apart, and their checksums are equal.
    run(stream(130), state=state, **SETTINGS)
    query(state, f"UPDATE {change}")
    with pytest.raises(InputError, match=r"is damaged .* wrong type"):
        run(stream(140), state=state, **SETTINGS)


def test_no_flipped_bit_gives_wrong_counts(state, tmp_path):
    rows, rng, refused = stream(140), random.Random(0), 0
    run(rows[:130], state=state, **SETTINGS)
    whole = state.read_bytes()
    expected = counts(run(rows, state=state, **SETTINGS)), counts(stored(state))
    for at in rng.sample([at for at, byte in enumerate(whole) if byte], 200):
        damaged = bytearray(whole)
        damaged[at] ^= 1 << rng.randrange(8)
        (path := tmp_path / f"{at}.db").write_bytes(damaged)
        try:
            assert (counts(run(rows, state=path, **SETTINGS)), counts(stored(path))) == expected
        except InputError:
            refused += 1
    assert refused > 100
