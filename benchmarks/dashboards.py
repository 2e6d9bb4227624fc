"""The panels' queries over 40 years of history: `python -m benchmarks.dashboards [YEARS]`.

It needs the InfluxDB of `make stack-up`, and drops its databases at the end. The history is one
real estimate of a simulated gate, repeated with a growing gap and noise, so that it compresses
no better than a real one.
"""

import sys
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing
from datetime import date
from functools import partial

import numpy as np
from msgspec.structs import astuple, replace

from deploy.stack.servers import HOST, Influx
from deploy.viewer import Viewer, panels_of
from schemas.api import GateStatus
from schemas.messages import AlertChange, Estimate, Event, Spread
from schemas.settings.fleet import InfluxSettings
from schemas.settings.gate import GateSettings
from services.grafana.dashboards import dashboards
from services.grafana.rules import LOOK_BACK_S, rules
from services.grafana.style import Json
from services.influx import points
from services.influx.database import Database
from services.twins import load_twin
from twin.readings import Readings
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap
from twin.simulation.schedule import Schedule
from twin.status import status_of
from twin.step import advance, start
from twin.times import DAY_MS, SECOND_MS, YEAR_MS, from_ms

ESTIMATES_PER_DAY = 16
SAMPLE_MS = 30 * SECOND_MS
RECENT_DAYS = 29
WALL_GATES = 100
REPEATS = 5
INSTALLED = date(2000, 1, 1)


def last_day(now_ms: int) -> tuple[Readings, GateStatus]:
    schedule = Schedule(lockages_per_day=ESTIMATES_PER_DAY, interval_s=15)
    gate = SimulatedGate("long", INSTALLED, growth=ConstantGap(250), schedule=schedule)
    record = gate.record(now_ms - DAY_MS, now_ms)
    readings = Readings.concatenate([one for one in record if isinstance(one, Readings)])
    twin = load_twin("long", GateSettings(installed=INSTALLED))
    return readings, status_of(twin, advance(twin, start(twin), readings).state)


def history(model: Estimate, alert: AlertChange, years: int, now_ms: int) -> Iterator[list[str]]:
    """A year at a time, each with twelve alerts and an inspection."""
    rng = np.random.default_rng(0)

    def noisy(values: dict[str, float]) -> dict[str, float]:
        factors = rng.normal(1, 0.02, len(values)).tolist()
        return {name: values[name] * factor for name, factor in zip(values, factors, strict=True)}

    def scaled(spread: Spread, factor: float) -> Spread:
        return Spread(*(value * factor for value in astuple(spread)))

    for year_ms in range(now_ms - years * YEAR_MS, now_ms, YEAR_MS):
        estimates = []
        for time_ms in range(year_ms, year_ms + YEAR_MS, DAY_MS // ESTIMATES_PER_DAY):
            worn = (1 - (now_ms - time_ms) / (years + 1) / YEAR_MS) * rng.normal(1, 0.02)
            changes = {
                name: noisy(getattr(model, name))
                for name in ("rating", "prognosis_weights", "residuals_ue", "strains_ue", "loads")
            } | {
                name: scaled(getattr(model, name), worn)
                for name in ("gap_cm", "b_ratio", "rul_years")
            }
            estimates.append(replace(model, time=from_ms(time_ms), **changes))
        monthly = [one.time for one in estimates[:: len(estimates) // 12 + 1]]
        alerts = [replace(alert, gate=model.gate, id=f"{at:%Y%m%d}", time=at) for at in monthly]
        event = Event(gate=model.gate, time=monthly[0], event="inspection", gap_cm=100.0)
        yield [
            *points.estimate_lines(estimates),
            *points.alert_lines(alerts),
            *points.event_lines([event]),
        ]


def fill(database: Database, years: int, now_ms: int) -> None:
    readings, status = last_day(now_ms)
    assert status.estimate is not None
    for lines in history(status.estimate, status.alerts[0], years, now_ms):
        if refusals := database.write(lines):
            raise SystemExit(refusals[0])
    database.write(points.reading_lines("long", readings, None, now_ms, 0), recent=True)
    for day_ms in range(now_ms - RECENT_DAYS * DAY_MS, now_ms, DAY_MS):
        lines = []
        for time_ms in range(day_ms, day_ms + DAY_MS, SAMPLE_MS):
            lines += points.status_lines(time_ms, status, {})
            lines += points.pipeline_lines(time_ms, "worker", 0, 0, 2, 2, 0, 0, 30)
        database.write(lines, recent=True)
    for number in range(1, WALL_GATES):
        other = replace(status, gate=f"other-{number}", estimate=None)
        database.write(points.status_lines(now_ms, other, {}), recent=True)


def best_ms(ask: Callable[[], object]) -> float:
    spans = []
    for _ in range(REPEATS):
        began = time.perf_counter()
        ask()
        spans.append(1_000 * (time.perf_counter() - began))
    return min(spans)


def panel_ms(viewer: Viewer, panel: Json) -> float:
    return best_ms(lambda: [viewer.rows(one, panel.get("timeFrom")) for one in panel["targets"]])


def report(settings: InfluxSettings, years: int, now_ms: int) -> None:
    whole = Viewer(settings, now_ms - years * YEAR_MS, now_ms)
    short = Viewer(settings, now_ms - YEAR_MS, now_ms)
    scan = 'SELECT "gap_cm_p05", "gap_cm_p50", "gap_cm_p95" FROM "estimate"'
    asked = {"db": settings.bucket, "q": scan, "epoch": "ms"}
    scan_ms = best_ms(partial(whole.client.post, f"{settings.url}/query", data=asked))
    print(f"Fetching the gap's band unthinned, the full scan, takes {scan_ms:.0f} ms.\n")
    print(f"| Panel | {years} years (ms) | Times the last year's | Share of the full scan |")
    print("|---|---|---|---|")
    boards = dashboards("")
    for viewer in (whole, short):
        viewer.choose(boards["gate"], "long")
    for name, board in boards.items():
        marks = {
            f"annotation {one['name']}": {"targets": [one["target"]]}
            for one in board["annotations"].get("list", [])
        }
        for title, panel in (panels_of(board) | marks).items():
            long_ms = panel_ms(whole, panel)
            ratios = f"{long_ms / panel_ms(short, panel):.1f} | {long_ms / scan_ms:.3f}"
            print(f"| {name}: {title} | {long_ms:.0f} | {ratios} |", flush=True)
    ruled = Viewer(settings, now_ms - LOOK_BACK_S * SECOND_MS, now_ms)
    for rule in rules(""):
        rule_ms = panel_ms(ruled, {"targets": [rule["data"][0]["model"]]})
        print(f"| rule: {rule['title']} | {rule_ms:.0f} | | {rule_ms / scan_ms:.3f} |")


def main(years: int = 40) -> None:
    url, name = f"http://{HOST}:{Influx().ports[0]}", f"benchmark-{uuid.uuid4().hex[:8]}"
    settings, now_ms = InfluxSettings(url=url, bucket=name, api="v1"), int(time.time()) * SECOND_MS
    with closing(Database(settings)) as database:
        database.prepare()
        try:
            fill(database, years, now_ms)
            report(settings, years, now_ms)
        finally:
            for bucket in (settings.bucket, settings.recent_bucket):
                Viewer(settings, 0, 0).ask("", f'DROP DATABASE "{bucket}"')


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
