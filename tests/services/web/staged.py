"""A fleet whose every status a test can set, behind the real web service."""

import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import uvicorn
from msgspec.structs import replace

from schemas.api import (
    About,
    EstimatePage,
    GateStatus,
    MessagePage,
    Trend,
    TrendPoint,
)
from schemas.messages import RATINGS, AlertChange, Estimate, ReadingCounts, Spread
from schemas.settings import GateSettings
from services.twins import load_twin
from services.web.app import build_app
from services.web.leaf import leaf_of
from services.web.server import listen, url_of


def estimate(gate, gap_cm, **changes):
    fields = {
        "gate": gate,
        "time": datetime.now(UTC),
        "gap_cm": Spread(gap_cm, gap_cm - 9, gap_cm, gap_cm + 11),
        "b_ratio": Spread(0.4, 0.1, 0.4, 0.9),
        "rul_years": Spread(25, 4.2, 21, 60),
        "rating": {name: float(index == gap_cm // 76.2) for index, name in enumerate(RATINGS)},
        "maintain_in_years": 12.0,
        "residuals_ue": {"S01": 1.5, "S02": -3.25},
    }
    return Estimate(**fields | changes)


def alert(gate, kind, severity, subject="", **changes):
    raised = AlertChange(
        id=f"{gate}-{kind}",
        gate=gate,
        time=datetime.now(UTC),
        kind=kind,
        subject=subject,
        state="raised",
        severity=severity,
        message=f"The evidence for {kind} {subject}. Deal with {kind}.",
    )
    return replace(raised, **changes)


def status(gate, gap_cm=None, **changes):
    fields = {
        "gate": gate,
        "estimate": gap_cm and estimate(gate, gap_cm),
        "alerts": [],
        "notice": None,
        "latest_reading": gap_cm and datetime.now(UTC),
        "counts": ReadingCounts(used=1200, late=3),
        "rating_limits_cm": [76.2, 152.4, 228.6, 304.8, 381.0],
    }
    return GateStatus(**fields | changes)


class StagedFleet:
    def __init__(self, *statuses):
        self.statuses = list(statuses)
        self.trouble = None
        self.noticed = []
        self.problems = []
        self.settings = GateSettings()

    def app(self, book):
        return build_app(
            self, None, book=book, leaf=lambda gate: leaf_of(load_twin(gate, self.settings))
        )

    def about(self):
        return About(gatetwin="0", simulated=False, stale_after_minutes=60, problems=self.problems)

    def gates(self):
        return self.statuses

    def failure(self):
        return self.trouble

    def estimates(self, gate, *, after, limit):
        return EstimatePage(estimates=[], next=after)

    def trend(self, gate, *, since_ms, until_ms, points):
        """A gap that grew by 10 cm in each of the last 10 years."""
        times = [datetime.now(UTC) - timedelta(days=366 * (10 - year)) for year in range(11)]
        past = [estimate(gate, 10 + 10 * year, time=time) for year, time in enumerate(times)]
        kept = [
            TrendPoint(
                time=one.time, gap_cm=one.gap_cm, rul_years=one.rul_years, b_ratio=one.b_ratio
            )
            for one in past
            if one.time.timestamp() * 1000 >= since_ms
        ]
        return Trend(total=len(kept), points=kept)

    def alerts(self, gate, *, limit):
        return [one for own in self.statuses if own.gate == gate for one in own.alerts]

    def messages(self, gate, *, after, limit):
        return MessagePage(messages=[], next=after)

    def notices(self, gate, *, limit):
        return self.noticed

    def events(self, gate, *, limit):
        return []


@contextmanager
def serving(app, port=0):
    """The app's address, while it runs on a thread."""
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning", lifespan="off"))
    with listen("127.0.0.1", port) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        url = url_of(listener)
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()
