import json
import os
import pty
import random
import resource
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

from streamamp_connectors._cli.main import main
from streamamp_connectors._cli.watch_table import status_line
from streamamp_connectors.watch import Watch
from watch_support import COMMAND, T0, Process, counts, until

QUICK = ["--property", "entropy", "--method", "plugin"]
BY_TIME = ["--field", "user", "--by", "tenant", "--window", "1h", "--time-field", "time", *QUICK]


def lines(start, stop):
    """JSON Lines with some missing, malformed and late records."""
    for n in range(start, stop):
        record = {"user": n * n % 5003 or None, "tenant": n % 3, "time": T0 + n // 10}
        record["time"] -= 4000 * (n % 1000 == 999)
        yield "{broken\n" if n % 997 == 996 else json.dumps(record) + "\n"


def watch(capsys, *words):
    assert main(["watch", *map(str, words), "--until-end", "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def history(state):
    with closing(sqlite3.connect(state)) as conn:
        return [json.loads(text) for (text,) in conn.execute("SELECT report FROM history_reports")]


def test_all_time_gives_what_estimate_gives(tmp_path, capsys):
    (path := tmp_path / "events.jsonl").write_text("".join(lines(0, 3000)))
    assert main(["estimate", str(path), "--field", "user", "--ordered", "--json"]) == 0
    estimated = json.loads(capsys.readouterr().out)
    watched = watch(capsys, path, "--field", "user")[-1]
    for key in ("events", "missing", "malformed", "distinct_seen", "exact", "estimates"):
        assert watched[key] == estimated[key]


def test_sigkill_at_random_moments_gives_the_counts_of_an_unbroken_run(tmp_path, capsys):
    path, state, rng = tmp_path / "events.jsonl", tmp_path / "state.db", random.Random(5)
    path.write_text("".join(lines(0, 1000)))
    written = 1000
    for _ in range(6):
        with Process(path, *BY_TIME, "--state", state, "--every", "10ms") as running:
            running.report()
            for _ in range(rng.randrange(5, 25)):
                with path.open("a") as file:
                    file.writelines(lines(written, written := written + 1500))
                time.sleep(rng.random() * 0.02)
    assert history(state), "no checkpoint was made before the kills"
    resumed, unbroken = (
        watch(capsys, path, *BY_TIME, "--state", state),
        watch(capsys, path, *BY_TIME),
    )
    assert resumed[-1] == unbroken[-1]
    assert min(resumed[-1][name] for name in ("late", "malformed")) > 0
    assert counts(history(state)) == counts(unbroken)
    assert sum(r["closed"] for r in history(state)) == sum(r["closed"] for r in unbroken)


def test_a_file_size_limit_is_a_clear_error_and_the_state_survives(tmp_path, capsys):
    path, state = tmp_path / "items.txt", tmp_path / "state.db"
    path.write_text("".join(f"item{n}\n" for n in range(100)))
    watch(capsys, path, "--state", state, *QUICK)
    with path.open("a") as file:
        file.writelines(f"item{n}\n" for n in range(100, 100_000))

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    with Process(path, "--state", state, "--until-end", *QUICK, preexec_fn=limit) as running:
        status, errors = running.wait()
    assert status == 1
    assert "disk is full" in errors
    assert "Traceback" not in errors
    final = watch(capsys, path, "--state", state, *QUICK)[-1]
    assert (final["events"], final["distinct_seen"]) == (100_000, 100_000)


def test_it_follows_rotation_refuses_a_second_process_and_stops_on_sigterm(tmp_path, capsys):
    path, state = tmp_path / "app.log", tmp_path / "state.db"
    path.write_text("a\nb\n")
    with Process(path, "--state", state, "--every", "50ms", *QUICK) as running:
        running.report(lambda report: report["events"] == 2)
        assert main(["watch", str(path), "--state", str(state)]) == 1
        assert "in use by another process" in capsys.readouterr().err
        with path.open("a") as file:
            file.write("c\n")
        path.rename(tmp_path / "app.log.1")
        path.write_text("d\ne\n")
        running.report(lambda report: report["events"] == 5)
        running.child.send_signal(signal.SIGTERM)
        assert running.wait()[0] == 0
    assert watch(capsys, path, "--state", state)[-1]["events"] == 5


def test_a_slow_pipe_gets_its_snapshots_and_its_window_closes():
    with Process("-", "--window", "300ms", "--every", "50ms", *QUICK) as running:
        assert running.report()["events"] == 0
        running.write("a\n")
        assert running.report(lambda report: report["closed"])["events"] == 1
        assert not running.report()["closed"]
        running.child.stdin.close()
        assert running.wait() == (0, "")


def test_plain_lines_keep_names_as_text(tmp_path, capsys):
    records = [{"user": n, "tenant": "\x1b[2J[red]x\ny"} for n in range(4)]
    (path := tmp_path / "e.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
    words = [str(path), "--field", "user", "--by", "tenant", "--window", "4", "--alert", "events>3"]
    assert main(["watch", *words, "--until-end"]) == 0
    out = capsys.readouterr().out.splitlines()
    assert len(out) == 4
    assert out[-1] == r"ALERT 0–4 user in \x1b[2J[red]x\ny: events is 4, above the limit of 3"


def test_the_live_table_on_a_terminal(tmp_path):
    records = [{"user": n % 9, "tenant": "\x1b]0;title\x07[red]x"} for n in range(250)]
    (path := tmp_path / "e.jsonl").write_text("".join(json.dumps(r) + "\n" for r in records))
    ours, theirs = pty.openpty()
    words = [path, "--field", "user", "--by", "tenant", "--window", "100"]
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "120", "LINES": "30"}
    child = subprocess.Popen([*COMMAND, *words], stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    screen = bytearray()
    try:
        until(lambda: screen.extend(os.read(ours, 1 << 16)) or "200–300 open".encode() in screen)
        child.send_signal(signal.SIGINT)
        with suppress(OSError):
            while chunk := os.read(ours, 1 << 16):
                screen += chunk
        assert child.wait(60) == 0
    finally:
        child.kill()
        os.close(ours)
    text = screen.decode()
    for shown in ("100–200", "entropy", "busiest groups", r"\x1b]0;title\x07[red]x", "250 events"):
        assert shown in text
    assert "\x1b]0;title" not in text
    assert text.rfind("\x1b[?25h") > text.rfind("\x1b[?25l"), "the cursor is left hidden"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--field", "nobody"], "nobody"),
        (["--field", "user", "--window", "soon"], "--window needs a number and a unit"),
        (["--field", "user", "--window", "1h", "--time-field", "user", "--strict"], "line 1"),
    ],
)
def test_mistakes_get_one_line(tmp_path, capsys, words, message):
    (path := tmp_path / "e.jsonl").write_text('{"user": "ann"}\n')
    assert main(["watch", str(path), "--until-end", *words]) == 1
    [line] = capsys.readouterr().err.splitlines()
    assert message in line


def test_the_example_finds_its_two_incidents(tmp_path):
    example = Path(__file__).parents[2] / "examples" / "watch_access_log.py"
    result = subprocess.run(
        [sys.executable, example], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    alerts = [line for line in result.stdout.splitlines() if line.startswith("ALERT")]
    assert any("03-02 06:00" in line and "one item is" in line for line in alerts)
    assert any("03-02 15:00" in line and "rose" in line for line in alerts)
    assert len(alerts) <= 5


def test_a_kafka_flag_on_a_file_is_refused(tmp_path, capsys):
    path = tmp_path / "events.csv"
    path.write_text("user,tenant\nann,a\nbo,b\n")
    assert main(["watch", str(path), "--field", "user", "--group", "tenant", "--until-end"]) == 1
    assert "use --by" in capsys.readouterr().err


def test_the_status_line_says_when_its_events_are_added_up_over_fields():
    for fields, words in ((["a"], "10 events, "), (["a", "b"], "20 events in 2 fields, ")):
        with Watch(field=fields, each_field=True) as watch:
            watch.update_many([{"a": 1, "b": 2}] * 10)
            assert status_line(watch.health()).startswith(words)
