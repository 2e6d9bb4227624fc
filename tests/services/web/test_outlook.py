"""The forecast, the probability of failure, the methods' weights and the fleet's B ratio."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from playwright.sync_api import expect
from scipy.stats import beta
from starlette.testclient import TestClient

from schemas.api import Trend, TrendPoint
from schemas.messages import FailureProbability, GapForecast, Spread
from services.web.app import build_app
from tests.services.web.staged import StagedFleet, estimate, status
from twin.ratings.b_ratio import B_RATIOS

FORECAST = GapForecast(
    years=[1, 5, 7, 10],
    p05_cm=[105, 150, 200, 260],
    p50_cm=[130, 290, 390, 457],
    p95_cm=[170, 400, 457, 457],
    failure_probability=[0, 0.12, 0.55, 0.8],
)


def gate(name, likelihood):
    own = estimate(
        name,
        110,
        forecast=FORECAST,
        failure_probability=FailureProbability(0.0, 0.12, 0.8),
        prognosis_weights={"markov": 0.07, "growth": 0.93},
        b_ratio_evidence=np.log(likelihood).tolist(),
    )
    return status(name, 110, estimate=own)


class AgeingFleet(StagedFleet):
    def trend(self, gate, *, since_ms, until_ms, points):
        lives = {20: Spread(80, 12, 48, 300), 10: Spread(30, 9, 20, 90), 0: Spread(7, 4, 7, 15)}
        latest = self.statuses[0].estimate
        kept = [
            TrendPoint(time=time, gap_cm=latest.gap_cm, rul_years=life, b_ratio=latest.b_ratio)
            for years, life in lives.items()
            if (time := datetime.now(UTC) - timedelta(365 * years)).timestamp() * 1000 >= since_ms
        ]
        return Trend(total=len(kept), points=kept)


FLEET = AgeingFleet(gate("a", B_RATIOS**2), gate("b", 1 - B_RATIOS), status("c", 20), status("d"))


def test_the_fleets_ratio_pools_the_gates_that_have_evidence():
    def summary(fleet):
        client = TestClient(build_app(fleet, None), base_url="http://127.0.0.1")
        return client.get("/api/fleet").json()

    pooled = summary(FLEET)
    assert pooled["gates_pooled"] == 2
    quantiles = [pooled["b_ratio"][name] for name in ("p05", "p50", "p95")]
    assert quantiles == pytest.approx(beta(3, 2).ppf([0.05, 0.5, 0.95]), abs=0.003)
    assert summary(StagedFleet(status("d")))["b_ratio"] is None


@pytest.mark.browser
def test_the_page_shows_what_lies_ahead(page, visit):
    visit(*FLEET.statuses, kind=AgeingFleet)
    expect(page.locator(".pooled")).to_contain_text("0.61 (0.25 to 0.90), from 2 gates")
    page.get_by_role("link", name="a", exact=True).click()

    failure, methods = (page.locator(".bars.wide").nth(index) for index in range(2))
    expect(failure).to_have_text("Within 1 year<1%Within 5 years12%Within 10 years80%")
    expect(methods).to_have_text("Growth law93%Markov chain7%")
    main, chart = page.locator("main"), page.get_by_role("img", name="Gap over time")
    expect(main).to_contain_text("The axis ends at 60 years; the interval reaches 300+.")
    expect(main).to_contain_text("The pale fan is the forecast")
    readout = page.locator(".readout").first
    chart.press("ArrowRight")
    expect(readout).to_have_text("Forecast, 1 year on: 130 cm (105 to 170)")
    # The forecast stops once its median has passed failure.
    chart.press("End")
    expect(readout).to_have_text("Forecast, 7 years on: 390 cm (200 to 457)")

    page.get_by_role("button", name="30 days").click()
    expect(main).not_to_contain_text("The pale fan")
    expect(main).not_to_contain_text("The axis ends")

    page.go_back()
    page.get_by_role("link", name="c", exact=True).click()
    expect(page.locator(".figures")).to_contain_text("20 cm")
    expect(main).not_to_contain_text("Probability of failure")
