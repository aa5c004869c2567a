"""The page and the report in real Chromium. Any console error or outside request fails a test."""

import csv
import json
import re

import pytest
from playwright.sync_api import expect, sync_playwright

from dashboard_data import (
    CHROMIUM_FLAGS,
    HOSTILE_NAMES,
    dashboard,
    estimate,
    find_chromium,
    health,
    report,
    store,
)
from services import missing
from streamamp_connectors._cli.main import main

expect.set_options(timeout=30_000)
ENTROPY = "[data-property=entropy]"


@pytest.fixture(scope="module")
def browser():
    chromium = find_chromium() or missing("Chromium is not on PATH, or named in CHROMIUM")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture
def page(browser):
    context = browser.new_context(viewport={"width": 1280, "height": 900}, timezone_id="UTC")
    page = context.new_page()
    page.errors = []
    page.on("pageerror", lambda error: page.errors.append(str(error)))
    page.on("console", lambda message: page.errors.append(message.text))
    context.route(
        re.compile(r"^https?://(?!127\.0\.0\.1:)"),
        lambda route: (page.errors.append(route.request.url), route.abort()),
    )
    yield page
    errors = list(page.errors)
    context.close()
    assert errors == []


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """An hour of history, a second field, and 10,000 groups besides the hostile ones."""
    reports = [report(step, alert="It moved." if step == 100 else None) for step in range(361)]
    reports += [report(360, group=f"t{n}", events=n, entropy=1 + n / 1e4) for n in range(10_000)]
    reports += [report(360, group=name, alert=name[:80], entropy=3.0) for name in HOSTILE_NAMES]
    reports.append(report(360, field="path", entropy=7.0))
    path = tmp_path_factory.mktemp("crowded") / "state.db"
    return store(path, reports, health(running=False, source=HOSTILE_NAMES[0]))


@pytest.fixture(scope="module")
def url(crowded):
    with dashboard("serve", crowded, "--serve", 0) as (_, url):
        yield url


@pytest.fixture(scope="module")
def report_url(crowded):
    output = crowded.with_name("report.html")
    assert main(["report", str(crowded), "-o", str(output)]) == 0
    return output.as_uri()


@pytest.fixture(params=["url", "report_url"])
def either(request, page):
    """The live page, and then the report, which must behave alike."""
    page.goto(request.getfixturevalue(request.param))
    expect(page.locator(f"{ENTROPY} .number")).to_have_text("5.00")
    return page


def expect_points(page, count):
    line = page.locator(f"{ENTROPY} .line.value")
    expect(line).to_have_attribute("d", re.compile(f"^M[^L]+(L[^L]+){{{count - 1}}}$"))


def test_the_page_follows_a_watch_from_empty_through_an_alert_and_a_restart(state, page):
    title, number = page.locator("#verdict-title"), page.locator(f"{ENTROPY} .number")
    store(state, health=health(events=12))
    with dashboard("serve", state, "--serve", 0) as (_, url):
        page.goto(url)
        expect(title).to_have_text("Waiting for the first report")
        expect(page.locator("#verdict")).to_contain_text("has counted 12 events")
        expect(page.locator("#content")).to_be_hidden()

        store(state, [report(0, drift=None)], health())
        expect(title).to_have_text("Too early to tell")
        store(state, [report(1)], health())
        expect(title).to_have_text("No change detected")
        expect(page.locator(f"{ENTROPY} .pill")).to_have_text("Precise ±0.1")
        expect(page.locator("[data-property=support] .pill")).to_have_text("Precise ±2%")
        expect(page.locator("#health")).to_contain_text("Kafka lag42")

        store(state, [report(2, entropy=2.0, alert="Entropy fell.")], health())
        expect(title).to_have_text("The stream has changed")
        expect(number).to_have_text("2.00")
        expect(page.locator("#drift .alert-mark")).to_have_count(1)
        expect(page.locator("#alert-list")).to_contain_text("Entropy fell.")
        expect_points(page, 3)
        assert page.errors == []

    expect(title).to_have_text("Lost the server")
    expect(page.locator("#connection")).to_have_text("Reconnecting")
    warning = {"code": "few", "message": "Too few events."}
    rough = {"entropy": estimate(3.0, high=None, warnings=[warning])}
    routine = {"code": "unbounded-support", "message": "Any number could be unseen."}
    rough["support"] = estimate(900.0, "items", high=None, warnings=[routine])
    store(state, [report(3, estimates=rough, forecast=None)], health())
    with dashboard("serve", state, "--serve", url.split("/")[2]):
        expect(title).to_have_text("The stream changed on 14 Nov 2023, 22:13:40")
        expect(page.locator("#verdict")).to_contain_text("Entropy fell. No new alert in the 10 s")
        expect(page.locator(ENTROPY)).to_contain_text(re.compile("Rough.*at least 2.94.*Too few"))
        expect(page.locator("[data-property=support] .pill")).to_have_text("No upper bound")
        expect_points(page, 4)
        store(state, health=health(age=300))
        expect(title).to_have_text("The watch is not responding")
        page.goto("about:blank")
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


def test_the_banner_is_green_only_when_it_has_grounds(state, page):
    def drift(distance, plugin, p_value, against="previous"):
        return {"distance": distance, "plugin": plugin, "p_value": p_value, "against": against}

    all_time = {"window_start": None, "window_end": None, "closed": False}
    off_reference = drift(0.8, 1.0, 1e-9, "reference")
    cases = {
        "calm": ([report()], "good", "No change detected"),
        "bursty": ([report(drift=drift(1.4, 1.6, 1e-9))], "good", "No alert"),
        "sparse": ([report(drift=drift(0.0, 1.98, 0.5))], "unknown", "Too few events to tell"),
        "empty": ([report(events=0)], "unknown", "No events"),
        "unchecked": ([report(drift=None, **all_time)], "unknown", "Not checking for change"),
        "off": ([report(drift=off_reference, **all_time)], "warn", "differs from its reference"),
        "fresh": ([report(-6, alert="Moved"), report()], "bad", "The stream changed"),
        "recent": ([report(-7, alert="Moved"), report()], "warn", "The stream changed"),
        "old": ([report(-361, alert="Moved"), report()], "good", "No change detected"),
        "group": ([report(), report(group="a", alert="Moved")], "warn", "1 of 1 group has an"),
    }
    reports = [{**one, "field": field} for field, (some, _, _) in cases.items() for one in some]
    with dashboard("serve", store(state, reports), "--serve", 0) as (_, url):
        verdict = page.locator("#verdict")
        for field, (_, level, title) in cases.items():
            store(state, health=health())
            page.goto(f"{url}#field={field}")
            expect(page.get_by_label("Field")).to_have_value(field)
            expect(page.locator("#verdict-title")).to_contain_text(title)
            expect(verdict).to_have_attribute("data-level", level)
        store(state, health=health(running=False))
        page.goto(f"{url}#field=calm")
        expect(verdict).to_contain_text(re.compile("No change.*The watch has stopped", re.S))
        expect(verdict).to_have_attribute("data-level", "unknown")
        page.goto("about:blank")


def test_ten_thousand_groups_can_be_searched_sorted_and_paged(either):
    names = either.locator("#group-rows th")
    expect(either.locator("#group-count")).to_have_text("10,009 in all, 9 with an alert")
    expect(names).to_have_count(25)
    either.locator("#group-columns").get_by_role("button", name="Events").click()
    expect(names.first).to_have_text("t9999")
    either.get_by_role("button", name="Next").click()
    expect(names.first).to_have_text("t9974")
    either.get_by_label("Search groups").fill("T123")
    expect(names).to_have_text([*(f"t{n}" for n in range(1239, 1229, -1)), "t123"])
    either.get_by_label("Search groups").fill("nobody")
    expect(either.locator("#group-page")).to_have_text("No group matches")


def test_choosing_a_group_or_a_field_and_going_back(either):
    number = either.locator(f"{ENTROPY} .number")
    either.locator("#group-rows").get_by_role("button", name="t9999").click()
    expect(either.locator("#scope-name")).to_have_text("t9999")
    expect(number).to_have_text("2.00")
    either.go_back()
    expect(number).to_have_text("5.00")
    either.get_by_role("button", name="t9999").click()
    either.get_by_label("Field").select_option("path")
    expect(number).to_have_text("7.00")


def test_hostile_names_stay_text(either):
    expect(either.locator("#source")).to_have_text(HOSTILE_NAMES[0])
    shown = set()
    for index in range(len(HOSTILE_NAMES)):
        link = either.locator("#group-rows button").nth(index)
        shown.add(text := link.text_content())
        link.click()
        expect(either.locator("#scope-name")).to_have_text(text)
        expect(either.locator("#verdict-title")).to_have_text("The group has changed")
    assert shown > {name for name in HOSTILE_NAMES[:-1] if name.isprintable()}
    assert "\\u202eevil\\u0000\\u001b[31m" in shown
    assert either.evaluate("[window.hacked, document.images.length]") == [None, 0]


def test_ranges_lines_and_alerts_can_be_chosen(either):
    expect_points(either, 361)
    either.get_by_label("With groups").uncheck()
    expect(either.locator("#alert-list p")).to_have_text(["It moved."])
    either.get_by_role("button", name="5m").click()
    expect_points(either, 31)
    expect(either.locator("#alert-list")).to_have_text("No alerts in this range")
    either.get_by_role("button", name="Custom").click()
    either.get_by_label("From").fill("2023-11-14T23:12:20")
    either.get_by_role("button", name="Show", exact=True).click()
    expect_points(either, 7)

    box = either.locator(f"{ENTROPY} .band").bounding_box()
    either.mouse.move(box["x"] + 0.4 * box["width"], box["y"])
    either.mouse.down()
    either.mouse.move(box["x"] + 0.9 * box["width"], box["y"])
    either.mouse.up()
    expect_points(either, 3)

    expect(either.locator(f"{ENTROPY} .line")).to_have_count(3)
    either.get_by_label("f*").uncheck()
    either.get_by_label("Plug-in").uncheck()
    expect(either.locator(f"{ENTROPY} .line")).to_have_count(1)


def test_downloads_follow_the_range(page, url):
    page.goto(f"{url}#last=5m")
    for name, parse in (("CSV", lambda file: list(csv.DictReader(file))), ("JSON", json.load)):
        with page.expect_download() as download:
            page.locator("#downloads").get_by_role("link", name=name).click()
        with download.value.path().open(encoding="utf-8-sig") as file:
            assert len(parse(file)) == 31
    with page.expect_download() as download:
        page.get_by_role("link", name="All groups as JSON").click()
    assert len(json.loads(download.value.path().read_bytes())) == 31 + 10_009


def test_the_keyboard_reads_a_chart_and_keeps_its_place_in_the_table(page, url):
    page.goto(url)
    expect_points(page, 361)
    page.locator("#download-json").focus()
    for key in ("Tab", "Home", "ArrowRight"):
        page.keyboard.press(key)
    expect(page.locator(f"{ENTROPY} .tooltip")).to_contain_text(
        re.compile("22:13:30.*4.90 to 5.10")
    )
    page.get_by_label("Search groups").focus()
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("th[aria-sort=ascending] button")).to_be_focused()


def test_a_phone_needs_no_sideways_scrolling_and_the_theme_is_kept(page, url):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{url}#group={HOSTILE_NAMES[-1]}")
    expect(page.locator("#groups")).to_be_visible()
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    body, dark = page.locator("body"), "rgb(12, 16, 22)"
    expect(body).not_to_have_css("background-color", dark)
    page.get_by_role("button", name="light and dark").click()
    page.reload()
    expect(body).to_have_css("background-color", dark)


def test_a_link_to_a_group_that_is_gone_says_so(page, url):
    page.goto(f"{url}#group=mars")
    expect(page.locator("#verdict")).to_contain_text("no group 'mars'")
    page.get_by_role("link", name="Show the whole stream").click()
    expect(page.locator(f"{ENTROPY} .number")).to_have_text("5.00")
    page.errors[:] = [error for error in page.errors if "404" not in error]
