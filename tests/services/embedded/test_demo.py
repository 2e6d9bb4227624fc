import os
import signal
from datetime import UTC, date, datetime

import numpy as np
import pytest
from playwright.sync_api import expect

from services.embedded.demonstration import (
    FAULTY,
    FAULTY_GAUGE,
    RENEWED,
    STRUCK,
    WORN,
    Demonstration,
)
from tests.services.embedded.rig import START_MS, all_readings, launched, wait_until
from tests.services.web.chromium import chromium, new_page
from twin.alerts.wear import WEAR_KINDS
from twin.ratings import CORPS
from twin.step import advance, start
from twin.times import HOUR_MS, MINUTE_MS, YEAR_MS, to_ms


def test_live_readings_keep_to_the_clock_and_give_an_estimate_every_minute():
    demo = Demonstration(START_MS)
    estimated_ms = []
    for name, twin in demo.twins.items():
        demo.due(name, START_MS - 10 * MINUTE_MS)
        state = start(twin)
        for until_ms in range(START_MS, START_MS + 9 * MINUTE_MS, MINUTE_MS):
            readings = all_readings(part for _, part in demo.due(name, until_ms))
            assert until_ms - 10_000 <= readings.time_ms[-1] <= until_ms
            step = advance(twin, state, readings)
            state = step.state
            estimated_ms += [to_ms(one.time) for one in step.estimates]
        assert state.counts.late == state.counts.duplicate == 0

    live_ms = sorted(time_ms for time_ms in estimated_ms if time_ms > START_MS)
    assert len(live_ms) >= 12
    assert np.diff(live_ms).max() <= MINUTE_MS


@pytest.mark.parametrize("start_day", [date(2026, 1, 15), date(2031, 7, 20)])
def test_the_demo_raises_the_alerts_of_its_story_on_time_and_no_false_one(start_day):
    start_ms = to_ms(start_day) + 13 * HOUR_MS + start_day.day * 61_001
    demo = Demonstration(start_ms)
    faults, active = {}, {}
    for name, twin in demo.twins.items():
        state = start(twin)
        for _, arrival in demo.due(name, start_ms + 20 * MINUTE_MS):
            step = advance(twin, state, arrival)
            state = step.state
            assert step.notices == []
            for alert in step.alerts:
                gap_cm = demo.gates[name].gap_cm(to_ms(alert.time))
                if alert.kind not in WEAR_KINDS:
                    assert alert.state == "raised"
                    faults[name, alert.kind, alert.subject] = (to_ms(alert.time) - start_ms) / 1000
                elif alert.state == "raised" and alert.kind == "rating" and name != STRUCK:
                    assert gap_cm > CORPS.band_cm(alert.subject)[0] - 5
                elif alert.state == "raised" and alert.kind == "rating":
                    # Its simulated time runs ahead of the stamps, and the blow lies between.
                    assert gap_cm + 60 > CORPS.band_cm(alert.subject)[0] - 5
                elif alert.state == "raised":
                    gate = demo.gates[name]
                    age_years = (to_ms(alert.time) - gate.installed_ms) / YEAR_MS
                    assert gate.growth.life_years - age_years < 20
        active[name] = {alert.kind for alert in state.alerts.active}

    cues_s = {(FAULTY, "gauge_fault", FAULTY_GAUGE): 60, (STRUCK, "gap_jump", ""): 150}
    assert faults == pytest.approx(cues_s, abs=20)
    assert "maintenance_due" in active[WORN]
    assert active[RENEWED] == set()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_demo_stopped_while_it_loads_leaves_nothing_behind(tmp_path, stop):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with launched("demo", cwd=tmp_path, env=environment) as (process, client):
        wait_until(lambda: all(gate["estimate"] for gate in client.get("/api/gates").json()))
        assert list(tmp_path.glob("*/demo.sqlite"))
        process.send_signal(stop)
        assert (process.wait(), process.stderr.read()) == (0, "")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.browser
def test_the_demo_shows_six_simulated_gates_of_different_ages(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with chromium() as browser, launched("demo", env=environment) as (_, client):

        def caught_up():
            gates = client.get("/api/gates").json()
            done = all(gate["estimate"] and not gate["feed"]["catching_up"] for gate in gates)
            return done and gates

        gates = wait_until(caught_up)
        with new_page(browser) as page:
            page.goto(str(client.base_url))
            expect(page.get_by_text("Simulated data")).to_be_visible()
            expect(page.locator(".story")).to_contain_text(f"A barge has just struck {STRUCK}")
            expect(page.locator(".tile")).to_have_count(6)
            expect(page.locator(f"#tile-{RENEWED}")).to_contain_text("No alerts")
            page.get_by_role("link", name=WORN).click()
            expect(page.locator("canvas")).to_have_count(2)
            expect(page.locator(".whole .gauge")).to_have_count(46)
            expect(page.locator(".whole")).to_contain_text("upstream 1")
            page.get_by_role("button", name="Acknowledge").click()
            page.get_by_label("Your name").fill("visitor")
            page.get_by_label("Your name").press("Enter")
            expect(page.locator(".alerts")).to_contain_text("Acknowledged by visitor")
        entry = client.get("/api/audit", params={"gate": WORN}).json()[-1]
        assert (entry["kind"], entry["by"]) == ("maintenance_due", "visitor")

    gaps_cm = sorted(gate["estimate"]["gap_cm"]["p50"] for gate in gates)
    assert gaps_cm == pytest.approx([20, 50, 95, 165, 170, 290], abs=15)
    for gate in gates:
        age = datetime.now(UTC) - datetime.fromisoformat(gate["estimate"]["time"])
        assert 0 < age.total_seconds() < 3600
