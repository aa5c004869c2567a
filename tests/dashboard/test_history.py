import sqlite3
import time

import pytest

from dashboard_data import report, store
from streamamp_connectors._state import StateFile, history


def prune(state, **limits):
    with StateFile(state) as file, file.transaction() as conn:
        return history.prune(conn, **limits)


def test_nothing_is_committed_for_the_caller():
    conn = sqlite3.connect(":memory:", isolation_level=None)
    history.create(conn)
    conn.execute("BEGIN")
    history.append(conn, [report(0), report(1)])
    history.prune(conn, max_bytes=2000)
    conn.rollback()
    assert list(conn.execute("SELECT * FROM history_meta")) == []
    assert list(conn.execute("SELECT * FROM history_reports")) == []
    conn.close()


def test_age_counts_from_storing_so_an_old_log_keeps_its_history(state, get):
    store(state, [report(step) for step in range(3)])
    assert prune(state, max_age=3600) == 0
    between = time.time()
    store(state, [report(3)])
    assert prune(state, max_age=3600, now=between + 3600) == 3
    assert get("reports.json") == [report(3)]
    assert get("history")["total"] == 1


def test_past_the_size_limit_old_group_reports_go_first(state, get):
    groups = (None, "a", "b", "c")
    store(state, [report(step, group=group) for step in range(100) for group in groups])
    assert prune(state, max_bytes=300_000) > 0
    assert len(get("reports.json", groups="false")) == 100
    kept = get("reports.json", group="c")
    assert 0 < len(kept) < 50
    assert kept[-1] == report(99, group="c")

    prune(state, max_bytes=50_000)
    assert get("groups")["total"] == 0
    assert 0 < len(get("reports.json")) < 50


def test_the_file_stops_growing_near_the_size_limit(state):
    limit = 1 << 20
    for start in range(0, 3000, 50):
        store(state, [report(step, group=f"g{step}") for step in range(start, start + 50)])
        prune(state, max_bytes=limit)
    assert 0.5 * limit < state.stat().st_size < 1.4 * limit


def test_a_series_outlives_the_pruning_of_its_current_report(state, get):
    store(state, [report(0)])
    between = time.time()
    opened = report(1, closed=False, events=3)
    store(state, [opened])
    assert get("latest")["current"] == report(0)
    prune(state, max_age=0, now=between)
    assert get("latest")["current"] == opened
    assert get("latest")["last_closed"] is None


@pytest.mark.parametrize(
    ("changes", "shown"),
    [({"events": 499}, False), ({"events": 500}, True), ({"events": 3, "alert": "Low"}, True)],
)
def test_a_filling_window_is_current_once_it_has_something_to_say(state, get, changes, shown):
    filling = report(1, closed=False, **changes)
    store(state, [report(0), filling])
    assert get("latest")["current"] == (filling if shown else report(0))
    assert get("history")["filling"] == ([False, True] if shown else [False])


def test_a_name_that_is_not_valid_unicode_does_not_stop_a_checkpoint(state, get):
    store(state, [report(), report(group="bad\udcff")])
    assert [row["group"] for row in get("groups")["groups"]] == ["bad?"]
    assert get("latest", group="bad?")["current"]["group"] == "bad?"
