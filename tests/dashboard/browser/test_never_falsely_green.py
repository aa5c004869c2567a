"""Each way in which the page once misled someone on call. The reports come from a real watch."""

import itertools
import re
import subprocess
import threading
import time

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect

from dashboard_data import dashboard, health, incident, report, store, wait_until
from streamamp_connectors.watch import Watch

ENTROPY = "[data-property=entropy]"
MIDNIGHT = 1_699_920_000  # 14 Nov 2023
SILENT = "silence no-events pause"
CULPRIT = "203.0.113.9"


def hour(at, flooded=(), events=600, share=1.0):
    """Steady traffic for the first `share` of an hour, in which one item may flood some fields."""
    random, size = np.random.default_rng(at), round(events * share)
    columns = {"t": MIDNIGHT + 3600 * (at + np.linspace(0, share, size, endpoint=False))}
    for field in ("ip", "path"):
        items = np.char.add(field, (random.zipf(1.5, size) % 40).astype(str))
        columns[field] = np.where(random.random(size) < 0.8 * (field in flooded), CULPRIT, items)
    return {name: column.tolist() for name, column in columns.items()}


def hourly(state, **options):
    return Watch(**{"field": "ip", "window": "1h", "time_field": "t", "state": state} | options)


def expect_verdict(page, level, words):
    expect(page.locator("#verdict")).to_contain_text(re.compile(words, re.S))
    expect(page.locator("#verdict")).to_have_attribute("data-level", re.compile(level))


def between(start, end):
    return f"#start=2023-11-14T{start}&end=2023-11-14T{end}"


@pytest.fixture(scope="module")
def morning(tmp_path_factory):
    """A flood in the 08:00 hour, and then calm. Also the closed windows' reports."""
    state = tmp_path_factory.mktemp("morning") / "state.db"
    with hourly(state, top=3, properties=["entropy", "coverage:1000:normalized"]) as watch:
        batches = (hour(at, ["ip"] * (at == 8)) for at in range(15))
        reports = [each for batch in batches for each in watch.update_many(batch)] + watch.close()
    return state, [each for each in reports if each["closed"]], reports[-1]


class Pipe:
    """Writes records of one kind to a watch, steadily, until it is given another kind or None."""

    def __init__(self, stream):
        self.kind, self._stream, self._done = "good", stream, threading.Event()
        self._thread = threading.Thread(target=self._write)
        self._thread.start()

    def _write(self):
        while not self._done.wait(0.1):
            now = time.time() - 3600 * (self.kind == "late")
            lines = [f'{{"t": {now}, "user": {user}}}\n' for user in range(20)]
            self._stream.write("".join({None: [], "bad": ["{oops\n"] * 20}.get(self.kind, lines)))
            self._stream.flush()

    def close(self):
        self._done.set()
        self._thread.join()


def test_a_stream_that_dies_in_any_way_is_not_green_and_says_since_when(state, page, serve):
    words = ["watch", "-", "--format", "jsonl", "--field", "user", "--window", "2s", "--json"]
    words += ["--time-field", "t", "--state", state, "--serve", 0]
    url = serve(state)  # which outlives each watch

    def expect_finding(code):
        def found():
            findings = httpx.get(f"{url}api/v1/verdict").json()["findings"]
            return next((each for each in findings if each["code"] in code.split()), None)

        finding = wait_until(found)
        title = "No events|gone silent" if code == SILENT else finding["title"]
        expect_verdict(page, "warn|bad|unknown", rf"({title}).*Since \d\d:\d\d")
        assert "streamamp_verdict 0" not in httpx.get(f"{url}metrics").text

    with dashboard(*words, stdin=subprocess.PIPE) as (watch, _):
        pipe = Pipe(watch.stdin)
        try:
            page.goto(url)
            expect_verdict(page, "good", "No change detected")
            for kind, code in (("bad", "malformed"), ("late", "late"), (None, SILENT)):
                pipe.kind = kind
                expect_finding(code)
                if kind is not None:
                    pipe.kind = "good"
                    expect_verdict(page, "good", "No change detected|No alert")
        finally:
            pipe.close()
    expect_verdict(page, "warn|bad|unknown", "The watch has stopped")
    with dashboard(*words, stdin=subprocess.PIPE):
        expect(page.locator("#connection")).to_have_text("Live")
        expect_finding(SILENT)


def test_a_flood_as_a_window_opens_is_amber(state, page, serve):
    with hourly(state) as watch:
        for at in range(10):
            watch.update_many(hour(at))
        watch.update_many(hour(10, ["ip"], share=0.2))
        watch.reports()
        page.goto(serve(state))
        expect_verdict(page, "warn", "This window differs so far.*Since 14 Nov 2023, 10:00")
        expect(page.locator("#scope-window")).to_contain_text("120 events so far")


def test_the_banner_and_the_tab_cover_a_field_that_is_not_shown(state, page, both):
    with hourly(state, field=["ip", "path"], each_field=True, top=3) as watch:
        for at in range(10):
            watch.update_many(hour(at, ["path"] * (at >= 8)))
    for url in both(state):
        page.goto(url)
        expect(page.get_by_label("Field")).to_have_value("ip")
        expect(page.locator("#health")).to_contain_text("Events12,000in 2 fields")
        expect_verdict(page, "bad", f"The stream has changed.*path.*{CULPRIT}")
        expect(page).to_have_title("The stream has changed (path) · streamamp")
        page.locator("#verdict").get_by_role("button", name="path").click()
        expect(page.get_by_label("Field")).to_have_value("path")
        expect(page.locator("#top-list .name").first).to_have_text(CULPRIT)


def test_a_flood_is_dated_by_its_window_and_a_range_takes_the_windows_it_overlaps(
    morning, page, both
):
    alerts = page.locator("#alert-list")
    for url in both(morning[0]):
        page.goto(url + between("08:00", "08:59"))
        expect(alerts).to_contain_text(re.compile(f"14 Nov 2023, 08:00–.*{CULPRIT}"))
        page.locator(f"{ENTROPY} .chart").hover()
        expect(page.locator(f"{ENTROPY} .tooltip")).to_contain_text(
            re.compile("14 Nov 2023, 08:00–09:00 · 600 events.*Alert: .* of the events")
        )
        page.goto(url + between("07:00", "08:00"))
        expect(alerts).to_have_text("No alerts in this range")
        page.goto(url + between("08:20", "08:30"))
        expect(alerts).to_contain_text(CULPRIT)


def test_the_numbers_follow_a_past_range_which_is_shown(morning, page, both):
    state, closed, last = morning
    number, note = page.locator(f"{ENTROPY} .number"), page.locator("#range-note")
    then, now = (f"{each['estimates']['entropy']['value']:#.3g}" for each in (closed[8], last))
    assert then != now
    for url in both(state):
        page.goto(url + between("06:00", "08:59"))
        expect(number).to_have_text(then)
        expect(note).to_contain_text(re.compile("14 Nov 2023, 06:00–08:59.*not the present"))
        expect(page.locator("#scope-window")).to_contain_text("08:00–09:00")
        page.goto(url + between("20:00", "21:00"))
        expect(number).to_have_text("–")
        expect(note).to_contain_text("It has no reports")
        page.get_by_role("button", name="Clear the range").click()
        expect(number).to_have_text(now)
        expect(note).to_be_hidden()


def test_a_normalised_property_is_named_and_written_as_one(morning, page, both):
    state, _, last = morning
    name = "coverage:1000:normalized"
    card = page.locator(f"[data-property='{name}']")
    for url in both(state):
        page.goto(url)
        expect(card.locator("h3")).to_have_text("Distinct items in 1,000 events, normalised")
        expect(card.locator(".number")).to_have_text(f"{last['estimates'][name]['value']:#.3g}")


def test_a_tenant_flooded_hours_ago_leads_the_table_and_has_charts(state, page, both):
    """These reports are made up, since a watch of 500 groups is slow to run."""
    flood = incident(-2160, "It was flooded.")
    told = {-2160: [flood], -2159: [flood | {"state": "ended", "end": report(-2160)["time"]}]}
    reports = []
    for step, size in itertools.product((-2160, -2159, -1, 0), (None, *range(500))):
        reports.append(report(step, group=size and f"t{size}", events=1000 + (size or 0)))
        if size == 77 and step in told:
            reports[-1] = report(step, group="t77", entropy=1.0, incidents=told[step])
    first = page.locator("#group-rows tr").first
    for url in both(store(state, [each for each in reports if each["group"] != 0])):
        page.goto(url)
        expect(first).to_contain_text("t77Alert 14 Nov 2023, 16:13:10–16:13:20")
        page.get_by_role("button", name="1h", exact=True).click()
        expect(first).to_contain_text("t499No alert")
        page.goto(url + between("16:00", "16:13:20"))
        expect(first).to_contain_text(re.compile(r"t77Alert.*1,0001\.00"))
        first.get_by_role("button").click()
        expect(page.locator(f"{ENTROPY} .stretch.incident")).to_have_count(1)


def test_a_state_that_is_rebuilt_under_serve_shows_its_new_numbers(state, page, serve):
    number = page.locator(f"{ENTROPY} .number")
    page.goto(serve(store(state, [report(0), report(1)], health())))
    expect(number).to_have_text("5.00")
    rebuilt = store(state.with_name("new.db"), [report(0), report(1, entropy=3.0)], health())
    rebuilt.replace(state)
    expect(number).to_have_text("3.00")
    page.reload()
    expect(number).to_have_text("3.00")


def test_a_report_has_an_early_months_alerts_or_says_that_it_has_not(
    state, page, save, monkeypatch
):
    store(state, [report(360 * at, alert=f"Number {at}.") for at in range(1429)])
    early = "#start=2023-11-15T00:00&end=2023-11-19T21:00"
    page.goto(save(state) + early)
    expect(page.locator("#alert-count")).to_have_text("newest 100 of 117 incidents")
    monkeypatch.setattr("streamamp_connectors._dashboard.report.MOST_INCIDENTS", 1000)
    page.goto(save(state) + early)
    expect(page.locator("#alert-list")).to_contain_text("leaves out the oldest incidents")
    page.goto(save(state, "--from", "2023-11-15T00:00", "--to", "2023-11-19T21:00"))
    expect(page.locator("#range-note")).to_contain_text("15 Nov 2023, 00:00 – 19 Nov 2023, 21:00")
    expect(page.locator("#alert-count")).to_have_text("newest 100 of 117 incidents")


def test_downtime_breaks_the_line_and_marks_the_window_that_it_cut(state, page, both):
    with hourly(state) as watch:
        for batch in (*map(hour, range(4)), hour(4, share=0.1)):
            watch.update_many(batch)
    with hourly(state) as watch:
        for at in range(8, 12):
            watch.update_many(hour(at))
    for url in both(state):
        page.goto(url)
        line = page.locator(f"{ENTROPY} .line.value")
        expect(line).to_have_attribute("d", re.compile("^M[^M]+M[^M]+$"))
        expect(page.locator(f"{ENTROPY} .stretch.downtime")).to_have_count(1)
        page.locator(f"{ENTROPY} .cut-mark").first.hover()
        expect(page.locator(f"{ENTROPY} .tooltip")).to_contain_text(
            re.compile("04:00–05:00 · 60 events.*the watch was down")
        )
