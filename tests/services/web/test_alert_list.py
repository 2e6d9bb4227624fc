"""Acting on alerts from the page, against the real book."""

from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from schemas.settings.embedded import ServerSettings, UserSettings
from services.web.app import build_app
from services.web.users import digest_of
from tests.services.web.chromium import refresh
from tests.services.web.staged import StagedFleet, alert, serving, status

pytestmark = pytest.mark.browser


@pytest.fixture
def fleet(visit):
    return visit(
        status("a", 240, alerts=[alert("a", "maintenance_due", "warning")]),
        status("b", 50, alerts=[alert("b", "gauge_fault", "advisory", "S07")]),
        at="#/alerts",
    )


def button(place, name):
    return place.get_by_role("button", name=name, exact=True)


def test_an_alert_is_acknowledged_by_keyboard_while_others_arrive(page, fleet, book):
    own = page.locator("#alert-a-maintenance_due")
    button(own, "Acknowledge").press("Enter")
    page.keyboard.type("<i>Shift</i> 2")
    page.keyboard.press("Tab")
    page.keyboard.type("Divers go down at 30 cm")

    book.record([alert("b", "gap_jump", "critical")])
    refresh(page)
    expect(page.locator(".alert").first).to_contain_text("Sudden jump")
    page.keyboard.type(" of ice")
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)

    expect(own).to_contain_text("Acknowledged by <i>Shift</i> 2")
    [record] = book.alerts("acknowledged")
    assert (record.id, record.acknowledged.comment) == (
        "a-maintenance_due",
        "Divers go down at 30 cm of ice",
    )
    # Its button has gone, and the keyboard carries on from the same alert.
    page.keyboard.press("Tab")
    expect(own.locator(":focus")).to_have_count(1)
    button(page, "US").click()
    button(own, "History").click()
    expect(own.locator(".trail b")).to_have_text(["Raised", "Acknowledged"])
    expect(own.locator(".trail")).to_contain_text("30 cm of ice")

    page.reload()
    button(page, "Acknowledge these 2").click()
    expect(page.get_by_label("Your name")).to_have_value("<i>Shift</i> 2")
    expect(page.get_by_label("Comment")).to_have_value("")
    book.record([alert("a", "overload", "critical")])
    refresh(page)
    expect(page.locator(".alert")).to_have_count(4)
    button(page.get_by_role("dialog"), "Acknowledge").click()
    expect(page.get_by_role("dialog")).to_be_hidden()
    assert [one.id for one in book.alerts("active")] == ["a-overload"]


def test_shelving_shows_refusals_and_keeps_the_comment(page, fleet, book):
    own, dialog = page.locator("#alert-b-gauge_fault"), page.get_by_role("dialog")
    button(own, "History").click()
    button(own, "Shelve").click()
    page.get_by_label("Your name").fill("operator")
    page.get_by_label("Comment").fill("Cable on order")
    page.keyboard.press("Escape")
    button(own, "Shelve").click()
    page.get_by_label("Until (UTC)").fill("2020-01-01T00:00")
    button(dialog, "Shelve").click()
    expect(dialog.get_by_role("alert")).to_contain_text("Refused")

    until = (datetime.now(UTC) + timedelta(3)).replace(second=0, microsecond=0)
    page.get_by_label("Until (UTC)").fill(f"{until:%Y-%m-%dT%H:%M}")
    page.route("**/shelve", lambda route: route.abort(), times=1)
    button(dialog, "Shelve").click()
    expect(dialog.get_by_role("alert")).to_contain_text("may not have been recorded")
    assert book.alerts("shelved") == []
    button(dialog, "Shelve").click()

    expect(own).to_contain_text(f"Shelved by operator until {until:%Y-%m-%d %H:%M} UTC")
    shelved = book.alert("b-gauge_fault").shelved
    assert (shelved.until, shelved.comment) == (until, "Cable on order")
    button(own, "Unshelve").click()
    button(dialog, "Unshelve").click()
    expect(own.locator(".trail b")).to_have_text(["Raised", "Shelved", "Unshelved"])
    assert book.alert("b-gauge_fault").state == "active"

    button(own, "Shelve").click()
    page.get_by_label("Shelve for").select_option("1 week")
    button(dialog, "Shelve").click()
    expect(dialog).to_be_hidden()
    shelved = book.alert("b-gauge_fault").shelved
    assert abs(shelved.until - shelved.time - timedelta(7)) < timedelta(minutes=5)


def test_alerts_are_filtered_by_state_severity_and_words(page, fleet, book):
    past = alert("a", "model_mismatch", "warning")
    book.record([past, replace(past, state="cleared", message="All agree again.")])
    titles = page.locator(".alert .what")

    expect(titles).to_have_text(["a · Maintenance due", "b · Gauge fault: S07"])
    page.get_by_label("Search").fill("s07")
    expect(titles).to_have_text(["b · Gauge fault: S07"])
    page.get_by_label("Severity").select_option("Warning")
    expect(page.locator(".empty")).to_have_text("No alert matches these filters.")
    page.get_by_label("Search").fill("")
    expect(titles).to_have_text(["a · Maintenance due"])
    button(page, "Cleared").click()
    expect(page.locator(".alerts")).to_contain_text("All agree again.")
    expect(page.locator(".alerts button")).to_have_text(["History"])


def test_signing_in_gives_each_user_their_rights_and_words_stay_text(page, book):
    markup = "<img id=forged src=x>"
    raised = alert("a", "gauge_fault", "warning", markup)
    book.record([raised])
    users = {
        name: UserSettings(may=[right], token_sha256=digest_of(f"the-token-of-the-{name}"))
        for name, right in {"screen": "view", "operator": "acknowledge"}.items()
    }
    fleet = StagedFleet(status("a", 50, alerts=[raised]))
    with serving(build_app(fleet, None, book=book, server=ServerSettings(users=users))) as url:
        page.goto(f"{url}#/alerts")
        for token in ("é ☃", "the-token-of-the-operator"):
            page.get_by_label("Token").fill(token)
            button(page, "Sign in").click()
            if token == "é ☃":
                expect(page.locator("#sign-in")).to_contain_text("does not know the token")
        button(page.locator(".alert"), "Acknowledge").click()
        expect(page.get_by_label("Your name")).not_to_be_editable()
        page.get_by_label("Comment").fill(f"{markup} seen")
        button(page.locator("dialog"), "Acknowledge").click()
        expect(page.locator(".alert")).to_contain_text("Acknowledged by operator")
        button(page, "History").click()
        expect(page.locator(".trail")).to_contain_text(f"{markup} seen")
        expect(page.locator("#forged")).to_have_count(0)
        button(page, "Sign out").click()
        expect(page.get_by_label("Token")).to_be_visible()

        # A wall screen signs in by its address, and stays so.
        page.goto(f"{url}#token=the-token-of-the-screen")
        expect(page).to_have_url(f"{url}#/")
        page.goto(f"{url}#/alerts")
        page.reload()
        expect(page.locator("#user")).to_contain_text("screen · view only")
        expect(page.locator(".alert button")).to_have_text(["History"])

        # Once its token is withdrawn, nothing is left that could pass for the present.
        page.route("**/api/me", lambda route: route.fulfill(status=401, json={"error": "Gone."}))
        refresh(page)
        expect(page.locator("main")).to_be_hidden()
        expect(page.locator("#connection")).to_have_text("Not signed in")
