"""The webhook's body, and the delivery that every receiver shares."""

import base64
import json
import signal
import socket
import sqlite3
import time
from contextlib import closing
from email.utils import formatdate
from itertools import pairwise

import pytest

import file_support
from dashboard_data import report
from pager_support import FLAGS, minutes, watch
from streamamp_connectors._sinks import courier
from streamamp_connectors._sinks import endpoint as transport
from streamamp_connectors._sinks.pagers import Pagers
from streamamp_connectors._sinks.webhook import Webhook
from watch_support import T0, Process, iso, until


def start(url, reports):
    pagers = Pagers([Webhook(url)])
    pagers.emit(reports)
    pagers.release()
    return pagers


def send(url, reports):
    start(url, reports).close()


def windows_alerted(receiver):
    return [alert["window_start"] for body in receiver.taken() for alert in body["alerts"]]


def test_only_alerts_are_posted_and_the_summary_cannot_mention_anyone(receiver):
    name = "<!channel> @all\nforged"
    send(receiver.url, [report(0), report(1, group=name, alert="Entropy fell.")])
    assert receiver.taken() == [
        {
            "text": "user in &lt;!channel&gt; @\u200ball\\nforged: Entropy fell.",
            "alerts": [
                {
                    "time": "2023-11-14T22:13:30Z",
                    "field": "user",
                    "group": name,
                    "window_start": "2023-11-14T22:13:20Z",
                    "window_end": "2023-11-14T22:13:30Z",
                    "code": "change",
                    "measure": "drift",
                    "value": 0.9,
                    "message": "Entropy fell.",
                }
            ],
        }
    ]


def test_a_watch_posts_the_keys_that_receivers_know(receiver, tmp_path):
    watch(tmp_path / "events.jsonl", 9, "--webhook", receiver.url)
    assert {" ".join(alert) for body in receiver.taken() for alert in body["alerts"]} == {
        "time field group window_start window_end code measure value message"
    }


@pytest.mark.usefixtures("brisk")
@pytest.mark.parametrize(
    ("statuses", "tries", "lost"),
    [([500, 429, 408, 503, 502], 6, False), ([400], 1, True), ([404], 1, True), ([302], 1, True)],
)
def test_what_is_tried_again_and_what_is_reported(receiver, caplog, statuses, tries, lost):
    receiver.answers = [(status, {}) for status in statuses]
    send(receiver.url, [report(alert="Moved")])
    assert len(receiver.posts) == tries
    assert (f"1 alert was not delivered (HTTP status {statuses[0]})" in caplog.text) == lost
    assert "s3cret" not in caplog.text


@pytest.mark.usefixtures("brisk")
def test_a_message_that_is_refused_does_not_hold_up_the_next(receiver):
    receiver.answers = [(400, {})]
    pagers = start(receiver.url, [report(alert="refused")])
    until(lambda: not pagers.undelivered)
    pagers.emit([report(alert="next")])
    pagers.close()
    assert [body["text"] for body in receiver.taken()] == ["user: next"]


@pytest.mark.usefixtures("brisk")
def test_retry_after_is_honoured_even_past_the_usual_patience(receiver, monkeypatch):
    monkeypatch.setattr(courier, "PATIENCE", 0.9)
    receiver.answers = [(429, {"Retry-After": "1"})]
    pagers = start(receiver.url, [report(alert="Moved")])
    until(lambda: pagers.undelivered and receiver.posts)
    pagers.close()
    ((first, second),) = pairwise(receiver.posts)
    assert second["time"] - first["time"] >= 1
    assert len(receiver.taken()) == 1


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("30", 30),
        (formatdate(T0 + 120, usegmt=True), 120),
        (formatdate(T0 - 5, usegmt=True), 0),
        ("9" * 400, 86400),
        *((junk, 0) for junk in ("", "soon", "-3", "nan", "Mon, 99 Jan 99999 00:00:00 GMT")),
    ],
)
def test_forms_of_retry_after(header, seconds):
    headers = {"Retry-After": header, "Date": formatdate(T0, usegmt=True)}
    assert transport.Undelivered.of_status(503, headers).wait == seconds


@pytest.mark.usefixtures("impatient")
def test_a_receiver_that_never_answers_times_out(receiver, caplog, monkeypatch):
    monkeypatch.setattr(transport, "TIMEOUT", 0.05)
    receiver.answering.clear()
    send(receiver.url, [report(alert="Moved")])
    assert "1 alert was not delivered (timed out)" in caplog.text


@pytest.mark.usefixtures("impatient")
def test_a_refused_connection_is_reported_without_the_password(caplog):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        send(f"http://me:s3cret@127.0.0.1:{deaf.getsockname()[1]}/", [report(alert="Moved")])
    assert "1 alert was not delivered" in caplog.text
    assert "s3cret" not in caplog.text


def test_a_password_in_the_url_becomes_basic_authentication(receiver):
    send(receiver.url.replace("//", "//me:p%40ss@"), [report(alert="Moved")])
    expected = f"Basic {base64.b64encode(b'me:p@ss').decode()}"
    assert receiver.posts[0]["headers"]["Authorization"] == expected


def test_emit_goes_on_while_the_receiver_hangs_and_drops_the_oldest(receiver, caplog, monkeypatch):
    monkeypatch.setattr(courier, "MAX_WAITING", 150)
    receiver.answering.clear()
    pagers = start(receiver.url, [report(alert="first")])
    until(lambda: receiver.posts)
    pagers.emit([report(alert=str(number)) for number in range(200)])
    pagers.release()
    assert len(receiver.posts) == 1
    receiver.answering.set()
    pagers.close()
    messages = [[alert["message"] for alert in body["alerts"]] for body in receiver.taken()]
    assert messages == [["first"], [*map(str, range(50, 150))], [*map(str, range(150, 200))]]
    assert "50 alerts were not delivered" in caplog.text


def test_close_gives_up_and_counts_what_is_left(receiver, caplog, monkeypatch):
    monkeypatch.setattr(courier, "PATIENCE", 0.05)
    receiver.answering.clear()
    send(receiver.url, [report(alert="Moved")] * 120)
    assert "120 alerts were not delivered (the watch stopped first)" in caplog.text


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("status", [503, 401])
def test_undelivered_alerts_outlast_restarts_and_arrive_once(receiver, tmp_path, status):
    source, state = tmp_path / "events.jsonl", tmp_path / "state.db"
    receiver.status = status
    failed = watch(source, 9, "--state", state, "--webhook", receiver.url)
    assert f"4 alerts were not delivered (HTTP status {status}); the state keeps" in failed.err
    assert b"s3cret" not in state.read_bytes()
    assert receiver.host.encode() not in state.read_bytes()
    assert "4 undelivered alerts in the state are for a" in watch(source, 9, "--state", state).err
    receiver.status = 200
    for _ in range(2):
        assert not watch(source, 9, "--state", state, "--webhook", f"{receiver.url}-mended").err
    assert windows_alerted(receiver) == [iso(T0 + 60 * minute) for minute in range(2, 6)]


@pytest.mark.usefixtures("impatient")
def test_alerts_for_a_pager_that_has_gone_expire(receiver, tmp_path):
    source, state = tmp_path / "events.jsonl", tmp_path / "state.db"
    receiver.status = 503
    watch(source, 9, "--state", state, "--webhook", receiver.url)
    assert watch(source, 9, "--state", state, "--retention", "1ms").err
    assert not watch(source, 9, "--state", state).err


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGTERM])
def test_a_stop_during_retry_after_is_prompt_and_loses_nothing(receiver, tmp_path, ending):
    source, state = file_support.write(tmp_path / "events.jsonl", minutes(0, 9)), tmp_path / "s.db"
    receiver.answers = [(429, {"Retry-After": "55"})]

    def undelivered():
        with closing(sqlite3.connect(state)) as conn:
            (text,) = conn.execute("SELECT value FROM history_meta WHERE key = 'health'").fetchone()
        return json.loads(text)["undelivered"]

    with Process(source, *FLAGS, "--state", state, "--webhook", receiver.url) as process:
        until(lambda: receiver.posts and undelivered() == 4)
        process.child.send_signal(ending)
        process.wait()
    assert time.monotonic() - receiver.posts[0]["time"] < 55
    assert len(receiver.posts) == 1
    watch(source, 9, "--state", state, "--webhook", receiver.url)
    assert windows_alerted(receiver) == [iso(T0 + 60 * minute) for minute in range(2, 6)]


@pytest.mark.parametrize("flag", ["--webhook", "--alertmanager", "--notify"])
@pytest.mark.parametrize(
    "url", ["file:///s3cret", "s3cret", "http://", "http://h:s3cret/", "http://h/s3cret\n"]
)
def test_a_bad_url_is_refused_without_being_quoted(flag, url, capfd):
    done = file_support.run("watch", "-", flag, url, "--check")
    assert done.code == 1
    assert flag in done.err
    assert "s3cret" not in done.err + capfd.readouterr().err
