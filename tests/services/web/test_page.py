import re
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from schemas.api import Feed
from schemas.lifecycle import Remark, ShelveRequest
from schemas.messages import Notice, ReadingCounts
from tests.services.web.chromium import refresh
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


# Texts whose contrast with what lies behind them is under WCAG's 4.5 to 1.
FAINT = """() => {
  const light = (paint) => paint.match(/[\\d.]+/g).slice(0, 3)
    .map((one) => one <= 10 ? one / 3294 : ((one / 255 + 0.055) / 1.055) ** 2.4)
    .reduce((sum, one, index) => sum + one * [0.2126, 0.7152, 0.0722][index], 0.05);
  const behind = (element) => {
    const paint = getComputedStyle(element).backgroundColor;
    const clear = paint.startsWith("rgba") || element.matches(".band");
    return clear ? behind(element.parentElement) : paint;
  };
  return [...document.querySelectorAll("body :not(svg *, .unseen, #skip)")]
    .filter((one) => one.checkVisibility() && [...one.childNodes].some((node) => node.data?.trim()))
    .filter((one) => {
      const ratio = light(getComputedStyle(one).color) / light(behind(one));
      return Math.max(ratio, 1 / ratio) < 4.5;
    })
    .map((one) => one.textContent);
}"""


def row(page, gate):
    return page.locator(f"#tile-{gate}")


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

    expect(page.locator(".tile a")).to_have_text(["failing", "due", "silent", "worn", "new"])
    expect(page.locator("h1")).to_have_text("2 of 5 gates need attention")
    for words in ("D poor", "240 cm", "231 to 251", "21 years", "in 12 years", "Maintenance due"):
        expect(row(page, "due")).to_contain_text(words)
    expect(row(page, "failing").get_by_role("img", name="critical").first).to_be_visible()
    expect(page.get_by_text("Simulated data")).to_be_hidden()

    band = row(page, "due").locator(".band").nth(3).bounding_box()
    pointer = row(page, "due").locator(".pointer").bounding_box()
    assert (pointer["x"] + 1 - band["x"]) / band["width"] == pytest.approx(11.4 / 76.2, abs=0.03)


def test_the_banner_the_tally_and_the_tiles_agree(page, visit, book):
    struck = [alert("struck", "overload", "critical"), alert("struck", "rating", "warning", "C")]
    fleet = visit(
        status("struck", 50, alerts=struck),
        status("due", 240, alerts=[alert("due", "maintenance_due", "warning")]),
        status("faulty", 50, alerts=[alert("faulty", "gauge_fault", "advisory")]),
        status("sound", 50),
    )
    book.acknowledge("struck-overload", Remark(by="operator"))
    refresh(page)
    standings = ["1 unacknowledged", "Unacknowledged", "Unacknowledged", "Normal"]
    expect(page.locator(".tile .standing")).to_have_text(standings)
    expect(page.locator("h1")).to_have_text("3 of 4 gates need attention")
    tally = page.locator(".tally li")
    expect(tally).to_contain_text(["2 warning", "1 advisory", "1 normal"])

    fleet.statuses = [replace(one, feed=Feed(errors=["No worker."])) for one in fleet.statuses]
    refresh(page)
    expect(tally).to_contain_text(["2 warning", "4 unknown", "1 advisory"])
    expect(tally).to_have_count(3)
    expect(page.locator(".standing", has_text="unacknowledged")).to_have_count(3)


def test_a_calm_fleet_is_grey_until_an_alert_arrives(page, visit):
    fleet = visit(status("a", 20), status("b", 100))
    expect(page.locator("h1")).to_have_text("No gate needs attention")
    assert page.evaluate(COLOURED) == 0
    page.get_by_role("link", name="b", exact=True).focus()

    fleet.statuses[1] = status("b", 101, alerts=[alert("b", "gauge_fault", "warning", "S07")])

    refresh(page)
    # The book has not heard of this alert, and it is shown all the same.
    expect(row(page, "b")).to_contain_text("Gauge fault: S07")
    expect(page.locator(".tile a")).to_have_text(["b", "a"])
    expect(page.get_by_role("status")).to_contain_text("1 new alert. b, warning")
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


def test_a_lost_connection_is_announced_until_the_service_is_back(page, book):
    fleet = StagedFleet(status("a", 20))
    with serving(fleet.app(book)) as url:
        page.goto(url)
        expect(row(page, "a")).to_be_visible()
    refresh(page)
    expect(page.get_by_role("alert")).to_contain_text("Connection lost")
    expect(page.locator("h1")).to_have_text("Not live: the present condition is unknown")
    expect(row(page, "a")).not_to_contain_text("Normal")
    expect(page.locator("#connection")).to_have_text(re.compile(r"last heard [\d:]{8} UTC$"))
    expect(page).to_have_title(re.compile("Connection lost"))

    with serving(fleet.app(book), urlsplit(url).port):
        refresh(page)
        expect(page.get_by_role("alert")).to_be_hidden()
        fleet.problems = ["No e-mail can be sent."]
        refresh(page)
        expect(page.get_by_role("alert")).to_contain_text("No e-mail can be sent.")
        fleet.trouble = "The disk is full."
        refresh(page)
        expect(page.get_by_role("alert")).to_contain_text("The disk is full.")
        expect(page.locator("h1")).to_have_text("The present condition cannot be confirmed")


def test_a_connection_that_hangs_is_lost_too(page, visit):
    page.clock.install()
    visit(status("a", 20))
    held = []
    page.route("**/api/gates?*", lambda route: held.append(route))

    page.clock.run_for(19_000)

    expect(page.get_by_role("alert")).to_contain_text("Connection lost")
    expect(page.locator("h1")).to_contain_text("Not live")
    for route in held:
        route.abort()


def test_data_are_stale_by_the_gates_own_rhythm(page, visit):
    def read(gate, days_ago, **rhythm):
        return status(gate, 50, latest_reading=datetime.now(UTC) - timedelta(days_ago), **rhythm)

    monthly = {"usual_pause_minutes": 31 * 1440, "silent_after_minutes": 93 * 1440}
    visit(
        read("monthly", 30, **monthly),
        read("overdue", 50, **monthly),
        read("limited", 2, **monthly | {"silent_after_minutes": 1440}),
        read("continuous", 0.05),
        read("ahead", -1, **monthly),
    )

    expect(page.locator(".tile.unknown a")).to_have_text(
        ["ahead", "continuous", "limited", "overdue"]
    )
    expect(row(page, "monthly")).to_contain_text(re.compile("Normal.*30 days ago"))


def test_each_standing_has_its_own_shape_and_words(page, visit, book):
    gates = ("shelved", "seen", "new")
    fleet = visit(*(status(one, 50, alerts=[alert(one, "overload", "critical")]) for one in gates))
    tomorrow = datetime.now(UTC) + timedelta(1)
    book.acknowledge("seen-overload", Remark(by="operator"))
    book.shelve("shelved-overload", ShelveRequest(by="operator", until=tomorrow))
    refresh(page)

    standings = page.locator(".tile .standing")
    expect(standings).to_have_text(["Unacknowledged", "Acknowledged", "Shelved"])
    expect(page.locator("h1")).to_have_text("1 of 3 gates needs attention")
    shapes = page.locator(".tile-head path").evaluate_all(
        """paths => paths.map((path) => getComputedStyle(path))
          .map((style) => [style.fill !== "none", style.strokeDasharray !== "none"])"""
    )
    assert shapes == [[True, False], [False, False], [False, True]]
    assert page.evaluate("document.getAnimations().length") > 0
    page.emulate_media(reduced_motion="reduce")
    assert page.evaluate("document.getAnimations().length") == 0

    # A critical alert that came and went unseen still asks for somebody.
    book.record([replace(fleet.statuses[2].alerts[0], state="cleared", time=datetime.now(UTC))])
    fleet.statuses[2] = status("new", 50)
    refresh(page)
    expect(row(page, "new")).to_contain_text("Overload cleared unseen")
    book.acknowledge("new-overload", Remark(by="operator"))
    refresh(page)
    expect(page.locator("h1")).to_have_text("1 of 3 gates has an acknowledged alert")


def test_among_a_thousand_gates_the_worst_is_in_view_and_any_is_found(page, visit):
    gates = [status(f"gate{number}", 20) for number in range(999)]
    fleet = visit(*gates, status("hit", 90, alerts=[alert("hit", "gap_jump", "critical")]))

    expect(page.locator("h1")).to_have_text("1 of 1,000 gates needs attention")
    expect(row(page, "hit")).to_be_in_viewport(ratio=1)
    expect(page.locator(".line")).to_have_count(999)
    page.locator("input[type=search]").fill("gate777")
    expect(page.locator(".tile a")).to_have_text(["gate777"])
    expect(page.locator("h1")).to_have_text("1 of 1,000 gates needs attention")

    fleet.statuses.clear()
    refresh(page)
    expect(page.locator("h1")).to_have_text("No gate is being watched")


def test_a_gate_is_explored_by_keyboard(page, visit):
    own = estimate("a", 110, excluded_gauges=["S09"], caveats=["The air is too cold."])
    visit(status("a", 110, estimate=own))

    # Past the header by its first button, and into the first gate.
    for key in ("Tab", "Enter", "Tab", "Enter"):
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
    expect(page.locator(".alert .evidence")).to_have_text(re.compile("2011-09-06.*307 cm.*308"))


def test_caveats_residuals_and_notices_are_shown_in_full(page, visit):
    residuals_ue = {f"midspan_flange_girder{number}": -0.01 - number for number in range(40)}
    own = estimate(
        "a", 50, residuals_ue=residuals_ue, excluded_gauges=["S9"], caveats=["Too cold."]
    )
    fleet = visit(status("a", 50, estimate=own))
    fleet.noticed = [Notice(gate="a", time=own.time, message="No gauge named S77.")] * 9

    expect(row(page, "a")).to_contain_text("1 gauge excluded, 1 caveat")
    row(page, "a").click()

    expect(page.locator(".doubts")).to_have_text("Caveat Too cold.")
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
    expect(page.locator(".doubts")).to_contain_text("set aside for its date")
    expect(page.get_by_role("row", name="Wrongly dated")).to_contain_text("30")


def test_names_stay_text(page, visit):
    name = "<b id=bold>S1</b>"
    own = estimate("a", 50, residuals_ue={name: 1.0}, excluded_gauges=[name], caveats=[name])
    alerts = [alert("a", "gauge_fault", "warning", name)]
    visit(status("a", 50, estimate=own, alerts=alerts), at="#/gates/a")

    for place in (".gauges", ".alerts", ".doubts", ".log"):
        expect(page.locator(place)).to_contain_text(name)
    assert page.locator("#bold").count() == 0


def test_every_view_is_legible_and_fits_from_a_phone_to_a_wall(page, visit):
    long = "a-very-long-name-" * 3
    visit(*mixed_fleet(), status(long, 30, alerts=[alert(long, "gauge_fault", "advisory", long)]))
    for at, last in (("", ".tile"), ("alerts", ".alert"), (f"gates/{long}", "canvas")):
        page.evaluate("at => location.hash = at", f"#/{at}")
        expect(page.locator(last).first).to_be_visible()
        assert page.evaluate(FAINT) == []
        walls = [] if at else [(1920, 1080), (3840, 2160)]
        for width, height in (*walls, (1250, 740), (910, 740), (360, 740)):
            page.set_viewport_size({"width": width, "height": height})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            if (width, height) in walls:
                assert page.evaluate("document.documentElement.scrollHeight") <= height
