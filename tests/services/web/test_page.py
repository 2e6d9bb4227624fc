import re
from contextlib import ExitStack
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from schemas.api import Feed
from schemas.messages import Notice, ReadingCounts
from services.web.app import build_app
from tests.services.web.chromium import chromium, new_page
from tests.services.web.staged import StagedFleet, alert, estimate, serving, status

pytestmark = pytest.mark.browser

# Elements that are painted in anything but a grey.
COLOURED = """() => [...document.querySelectorAll("body *")].filter((element) => {
  const style = getComputedStyle(element);
  const paints = [style.color, style.backgroundColor, style.borderLeftColor];
  return element.checkVisibility() && paints.some((paint) => {
    const channels = paint.match(/[\\d.]+/g).slice(0, 3).map(Number);
    return Math.max(...channels) - Math.min(...channels) > 30;
  });
}).length"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    with new_page(browser) as page:
        yield page


@pytest.fixture
def visit(page):
    with ExitStack() as stack:

        def open_fleet(*statuses, at=""):
            fleet = StagedFleet(*statuses)
            page.goto(stack.enter_context(serving(build_app(fleet, None))) + at)
            expect(page.locator("#connection")).to_contain_text("Live")
            return fleet

        yield open_fleet


def row(page, gate):
    return page.get_by_role("row").filter(has=page.get_by_role("link", name=gate, exact=True))


def mixed_fleet():
    return [
        status("new", 20),
        status("worn", 140),
        status("silent"),
        status("due", 240, alerts=[alert("due", "maintenance_due", "warning")]),
        status("failing", 320, alerts=[alert("failing", "rating", "critical", "F")]),
    ]


def test_the_fleet_is_listed_worst_first_with_alerts_in_words(page, visit):
    visit(*mixed_fleet())

    expect(page.locator("tbody a")).to_have_text(["failing", "due", "silent", "worn", "new"])
    expect(page.locator("h1")).to_have_text("2 of 5 gates need attention")
    for words in ("D poor", "240 cm", "231 to 251", "21 years", "in 12 years", "Maintenance due"):
        expect(row(page, "due")).to_contain_text(words)
    expect(row(page, "failing").get_by_role("img", name="critical")).to_be_visible()
    expect(page.get_by_text("Simulated data")).to_be_hidden()

    band = row(page, "due").locator(".band").nth(3).bounding_box()
    pointer = row(page, "due").locator(".pointer").bounding_box()
    assert (pointer["x"] + 1 - band["x"]) / band["width"] == pytest.approx(11.4 / 76.2, abs=0.03)


def test_a_calm_fleet_is_grey_until_an_alert_arrives(page, visit):
    fleet = visit(status("a", 20), status("b", 100))
    expect(page.locator("h1")).to_have_text("No gate needs attention")
    assert page.evaluate(COLOURED) == 0
    page.get_by_role("link", name="b", exact=True).focus()

    fleet.statuses[1] = status("b", 101, alerts=[alert("b", "gauge_fault", "warning", "S07")])

    expect(row(page, "b")).to_contain_text("Gauge fault: S07")
    assert page.evaluate(COLOURED) > 0
    expect(page.get_by_role("link", name="b", exact=True)).to_be_focused()


def test_gates_that_the_twin_cannot_vouch_for_never_look_fine(page, visit):
    now = datetime.now(UTC)
    visit(
        status("silent"),
        status("stale", 50, latest_reading=now - timedelta(days=3)),
        status("blind", 50, notice=Notice(gate="blind", time=now, message="No water levels.")),
        status("garbled", 50, feed=Feed(errors=["a.dat, line 7: no time."])),
    )

    expect(page.locator("h1")).to_have_text("The present condition of 4 of 4 gates is unknown")
    expect(row(page, "silent")).to_contain_text("Condition unknown")
    expect(row(page, "stale")).to_contain_text(re.compile("Stale data.*3 days ago"))
    expect(row(page, "blind")).to_contain_text("No new estimate")
    row(page, "garbled").click()
    expect(page.get_by_text("a.dat, line 7: no time.")).to_be_visible()
    page.go_back()
    row(page, "silent").click()
    expect(page.get_by_text("No reading has arrived")).to_be_visible()


def test_a_lost_connection_is_announced_until_the_service_is_back(page):
    fleet = StagedFleet(status("a", 20))
    with serving(build_app(fleet, None)) as url:
        page.goto(url)
        expect(row(page, "a")).to_be_visible()
    expect(page.get_by_role("alert")).to_contain_text("Connection lost")
    expect(page).to_have_title(re.compile("Connection lost"))

    with serving(build_app(fleet, None), urlsplit(url).port):
        expect(page.get_by_role("alert")).to_be_hidden()
        fleet.trouble = "The disk is full."
        expect(page.get_by_role("alert")).to_contain_text("The disk is full.")


def test_a_gate_is_explored_by_keyboard(page, visit):
    own = estimate("a", 110, excluded_gauges=["S09"], caveats=["The air is too cold."])
    visit(status("a", 110, estimate=own))

    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)

    expect(page.locator("h1")).to_have_text("a")
    for words in ("The air is too cold.", "excluded: S09", "0.10 to 0.90", ">99%", "11 estimates"):
        expect(page.locator("main")).to_contain_text(words)
    readout = page.locator(".readout").first
    expect(readout).to_contain_text("110 cm (101 to 121)")
    page.get_by_role("img", name="Gap over time").press("ArrowLeft")
    expect(readout).to_contain_text("100 cm (91 to 111)")
    page.keyboard.press("Home")
    expect(readout).to_contain_text("10 cm (1 to 21)")
    page.get_by_role("button", name="5 years").press("Enter")
    expect(page.locator("main")).to_contain_text("of 5 estimates")
    expect(page.get_by_role("button", name="5 years")).to_be_focused()


def test_an_alert_says_what_to_do_now_and_dates_its_evidence(page, visit):
    old = replace(
        alert("a", "rating", "critical", "F"),
        time=datetime(2011, 9, 6, tzinfo=UTC),
        message="The gap is 307 cm (90% interval 305.5 to 308). Repair the blocks. Do it soon.",
    )
    visit(status("a", 350, alerts=[old]))

    expect(row(page, "a").locator(".advice")).to_have_text("Repair the blocks. Do it soon.")
    expect(row(page, "a")).not_to_contain_text("307")
    row(page, "a").click()
    expect(page.locator(".findings .note")).to_have_text(re.compile("2011-09-06.*307 cm.*308"))


def test_caveats_residuals_and_notices_are_shown_in_full(page, visit):
    residuals_ue = {f"midspan_flange_girder{number}": -0.01 - number for number in range(40)}
    own = estimate(
        "a", 50, residuals_ue=residuals_ue, excluded_gauges=["S9"], caveats=["Too cold."]
    )
    fleet = visit(status("a", 50, estimate=own))
    fleet.noticed = [Notice(gate="a", time=own.time, message="No gauge named S77.")] * 9

    expect(row(page, "a")).to_contain_text(re.compile("1 gauge excluded.*Caveat: Too cold."))
    row(page, "a").click()

    gauges = page.locator(".gauges li")
    expect(gauges).to_have_count(41)
    expect(gauges.nth(0)).to_have_text("midspan_flange_girder0" + "0.0")
    expect(gauges.nth(39)).to_have_text("midspan_flange_girder39" + "−39.0")
    expect(gauges.nth(40)).to_contain_text("excluded")
    expect(page.locator(".notices p")).to_have_text(["No gauge named S77."])
    cut_short = "cells => cells.filter(cell => cell.scrollWidth > cell.clientWidth + 1).length"
    for width in (360, 1280):
        page.set_viewport_size({"width": width, "height": 740})
        assert page.locator(".gauges li > :first-child").evaluate_all(cut_short) == 0


def test_readings_that_were_all_set_aside_are_not_called_absent(page, visit):
    visit(status("a", counts=ReadingCounts(misdated=30)), at="#/gates/a")
    expect(page.locator(".findings")).to_contain_text("set aside for its date")
    expect(page.get_by_role("row", name="Wrongly dated")).to_contain_text("30")


def test_names_stay_text(page, visit):
    name = "<b id=bold>S1</b>"
    own = estimate("a", 50, residuals_ue={name: 1.0}, excluded_gauges=[name], caveats=[name])
    alerts = [alert("a", "gauge_fault", "warning", name)]
    visit(status("a", 50, estimate=own, alerts=alerts), at="#/gates/a")

    for place in (".gauges", ".findings", ".log"):
        expect(page.locator(place)).to_contain_text(name)
    assert page.locator("#bold").count() == 0


@pytest.mark.parametrize("at", ["", "#/gates/due"])
def test_nothing_overflows_from_a_phone_to_a_wall(page, visit, at):
    visit(*mixed_fleet(), status("a-very-long-name-" * 3, 30), at=at)
    for width in (360, 900, 1150, 1920):
        page.set_viewport_size({"width": width, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
