"""Every query of the committed files, on an InfluxDB that a real worker has filled."""

import asyncio
import html
import re
import subprocess
import sys
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import SimpleNamespace

import msgspec
import numpy as np
import pytest
from aiokafka import AIOKafkaProducer

from deploy.viewer import Viewer
from schemas.lifecycle import Handling
from schemas.messages import Event
from services.events import interleave
from services.twins import load_twin
from tests.services.fleet.rig import (
    GAPS_CM,
    KAFKA,
    PARTITIONS,
    new_site,
    readings,
    until,
)
from tests.services.grafana.committed import BOARDS
from tests.services.grafana.screen import (
    COMMENT,
    LIMITS_CM,
    PANELS,
    WALL,
    clock_ms,
    evaluated,
    firing,
    record_of,
    shown,
    states,
)
from twin.readings import Readings
from twin.step import advance, start
from twin.times import DAY_MS, MINUTE_MS, YEAR_MS, from_ms, to_ms

pytestmark = pytest.mark.stack


@contextmanager
def hasty_worker(config):
    """The real one, but that it samples twice a second."""
    script = (
        "from services.fleet import samples; samples.STATUS_MS = samples.PIPELINE_MS = 500\n"
        "from services.cli.main import main; main()"
    )
    with subprocess.Popen([sys.executable, "-c", script, "worker", "--config", config]) as worker:
        try:
            yield worker
        finally:
            worker.kill()


async def send(site, items, record):
    messages = [one.to_messages("own") if isinstance(one, Readings) else one for one in items]
    async with AIOKafkaProducer(bootstrap_servers=KAFKA) as producer:
        for value in (*map(msgspec.json.encode, messages), b"junk"):
            await producer.send_and_wait(site.topics.readings, value, b"own")
        encoded = msgspec.json.encode(record)
        await producer.send_and_wait(site.topics.alert_records, encoded, record.id.encode())


@pytest.fixture(scope="module")
def worked(tmp_path_factory):
    """A worker has had the last day of one gate, with an inspection, and nothing of the others."""
    with new_site(tmp_path_factory.mktemp("worked")) as site:
        site.configure(
            more=f"[gates.own]\ninstalled = 2000-01-01\nratings.limits_cm = {LIMITS_CM}\n"
        )
        with hasty_worker(site.config) as worker:
            day, end_ms = readings("worn"), clock_ms() - MINUTE_MS
            sent = replace(day, time_ms=day.time_ms - day.time_ms[-1] + end_ms)
            found = Event(
                gate="own", time=from_ms(sent.time_ms[99]), event="inspection", gap_cm=325
            )
            # An unknown gauge gives a notice.
            items = [*interleave([sent], [found]), sent[-1:].with_gauges(("stray",))]
            twin = load_twin("own", site.settings.gates["own"])
            state, estimates = start(twin), []
            for item in items:
                step = advance(twin, state, item)
                state, estimates = step.state, estimates + step.estimates
            seen = Handling(by="O'Neil", time=from_ms(end_ms), comment=COMMENT)
            record = record_of(state.alerts.active[0], state="acknowledged", acknowledged=seen)
            viewer = Viewer(site.settings.influxdb, end_ms - DAY_MS, end_ms, interval_ms=1_000)

            def holds(bucket, *asked):
                assert worker.poll() is None
                with suppress(ValueError):
                    return all(
                        viewer.ask(bucket, f"SELECT * FROM {what} LIMIT 1") for what in asked
                    )

            recent = viewer.influxdb.recent_bucket
            until(lambda: holds(recent, "status"), "the worker")
            asyncio.run(send(site, items, record))
            until(lambda: holds(site.name, "handling"), "the acknowledgement")
            until(lambda: holds(recent, "pipeline WHERE dead_letters > 0"), "the last message")
            last = f"strain WHERE time = {end_ms}ms", f"status WHERE time > {clock_ms() + 1_000}ms"
            until(lambda: holds(recent, *last), "a sample after it")
        viewer.choose(BOARDS["gate"], "own")
        yield SimpleNamespace(
            day=viewer,
            now=replace(viewer, to_ms=clock_ms() + 1_000),
            sent=sent,
            estimates=estimates,
            active=state.alerts.active,
        )


@pytest.mark.parametrize("title", PANELS)
def test_a_panel_gets_every_column_that_it_names(worked, title):
    panel, columns = PANELS[title], set()
    for number, target in enumerate(panel["targets"]):
        rows = shown(worked.now, title, number)
        assert rows
        assert all(any(row[name] is not None for row in rows) for name in rows[0])
        assert set(re.findall(r"\$tag_(\w+)", target.get("alias", ""))) <= set(rows[0])
        columns |= {"Time" if name == "time" else name for name in rows[0]}
    options, config = panel.get("options", {}), panel["fieldConfig"]
    named = [name for one in config["overrides"] for name in one["matcher"]["options"]["names"]]
    named += re.findall(r"__data\.fields\.(\w+)", str(config))
    named += [options.get("xField"), config["defaults"].get("custom", {}).get("fillBelowTo")]
    named += re.findall(r"/\^(.+)\$/", options.get("reduceOptions", {}).get("fields", ""))
    for step in (one["options"] for one in panel.get("transformations", [])):
        named += [*step.get("excludeByName", []), *step.get("indexByName", [])]
        named += [one["field"] for one in step.get("sort", [])]
        assert "regex" not in step or any(re.match(step["regex"], name) for name in columns)
    assert set(filter(None, named)) <= columns


@pytest.mark.parametrize(
    ("title", "column", "value"),
    [
        ("Quoin gap", "5%", lambda one: one.gap_cm.p05),
        ("Quoin gap", "median", lambda one: one.gap_cm.p50),
        ("Remaining life", "95%", lambda one: one.rul_years.p95),
        ("B ratio", "median", lambda one: one.b_ratio.p50),
        ("Rating probabilities", "F", lambda one: one.rating["F"]),
        (
            "Probability of failure",
            "within 5 years",
            lambda e: e.failure_probability.within_5_years,
        ),
        ("Time to maintenance", "years", lambda one: one.maintain_in_years),
        ("Weights of the methods", "gamma", lambda one: one.prognosis_weights["gamma"]),
    ],
)
def test_a_chart_shows_the_twins_estimates(worked, title, column, value):
    assert [(row["time"], row[column]) for row in shown(worked.day, f"gate: {title}")] == [
        (to_ms(one.time), value(one)) for one in worked.estimates
    ]


def test_the_figures_are_the_latest_estimates(worked):
    latest = worked.estimates[-1]
    expected = {
        "Latest reading": worked.sent.time_ms[-1],
        "Likeliest rating": "F",
        "Gap, median": latest.gap_cm.p50,
        "Life, median": latest.rul_years.p50,
        "B ratio, median": latest.b_ratio.p50,
        "Maintenance date": to_ms(latest.time) + latest.maintain_in_years * YEAR_MS,
    }
    assert {name: shown(worked.now, f"gate: {name}")[0]["Value"] for name in expected} == expected
    rows = {row["gate"]: row for row in shown(worked.now, "fleet: Gates in figures")}
    assert rows["own"]["Gap (cm)"] == latest.gap_cm.p50
    assert rows["own"]["Latest reading"] == worked.sent.time_ms[-1]
    assert rows["sound"]["Gap (cm)"] is rows["sound"]["Latest reading"] is None


def test_the_forecast_and_the_gates_own_limits(worked):
    ahead = shown(worked.now, "gate: Forecast of the gap, without repair")
    forecast = worked.estimates[-1].forecast
    assert [row["Years from the latest estimate"] for row in ahead] == forecast.years
    assert [row["95%"] for row in ahead] == forecast.p95_cm
    for row in (*ahead, *shown(worked.day, "gate: Quoin gap", 1)):
        assert [row[f"{rating} begins"] for rating in ("B", "C", "D", "F", "CF")] == LIMITS_CM


def test_levels_and_strains_raw_and_under_load(worked):
    sent, gauge = worked.sent, worked.sent.gauges[0]
    levels = shown(worked.day, "gate: Water levels")
    assert [row["upstream"] for row in levels] == sent.loads[:, 0].tolist()
    strains = [row[f"mean_{gauge}"] for row in shown(worked.day, "gate: Strains")]
    np.testing.assert_array_equal(np.array(strains, dtype=float), sent.strain_ue[:, 0])
    assert [row["downstream"] for row in shown(worked.day, "gate: Water levels under load")] == [
        one.loads["downstream_m"] for one in worked.estimates if one.loads
    ]
    for title, name in (
        ("Strains under load", "strains_ue"),
        ("Gauge health: measured less modelled", "residuals_ue"),
    ):
        rows = shown(worked.day, f"gate: {title}")
        of_gauges = [getattr(one, name) for one in worked.estimates]
        assert [row["mean"] for row in rows if row["gauge"] == gauge] == [
            one[gauge] for one in of_gauges if gauge in one
        ]


def test_forty_years_fit_on_a_phone(worked):
    narrow = replace(
        worked.now, from_ms=worked.now.to_ms - 40 * YEAR_MS, interval_ms=None, points=300
    )
    for title, panel in PANELS.items():
        for number in range(len(panel["targets"])):
            assert shown(narrow, title, number), title
    target = PANELS["gate: Quoin gap"]["targets"][0]
    usual = target | {"query": target["query"].replace("${__interval_ms}ms", "$__interval")}
    with pytest.raises(ValueError, match=r"invalid duration.*time\(1y\)"):
        narrow.rows(usual)


def test_the_charts_of_every_gauge_read_no_more_than_a_year(worked):
    target = PANELS["gate: Strains under load"]["targets"][0]
    assert replace(worked.day, to_ms=worked.day.to_ms + 360 * DAY_MS).rows(target)
    assert not replace(worked.day, to_ms=worked.day.to_ms + 370 * DAY_MS).rows(target)


def test_the_wall_and_the_rules_repeat_the_twins_alerts(worked):
    (worst, _), *others = states(worked.now, WALL, "gate")
    assert (worst, dict(others)) == ("own", dict.fromkeys(GAPS_CM, "no estimate"))
    rows = shown(worked.now, "fleet: Active alerts")
    assert {row["kind"] for row in rows} == {alert.kind for alert in worked.active}
    assert all(alert.message in str([r["Message"] for r in rows]) for alert in worked.active)
    assert any("acknowledged by O'Neil" in row["Handled"] for row in rows)
    _, *unacknowledged = worked.active
    assert unacknowledged
    for severity in ("critical", "warning", "advisory"):
        assert len(evaluated(worked.now, severity)) >= 8 * len(GAPS_CM)
        assert firing(worked.now, severity) == {
            f"own {alert.kind}" for alert in unacknowledged if alert.severity == severity
        }


def test_annotations_keep_peoples_words_as_text(worked):
    alerts, events, handlings = (
        [row[one["target"]["textColumn"]] for row in worked.now.rows(one["target"])]
        for one in BOARDS["gate"]["annotations"]["list"]
    )
    assert {alert.message for alert in worked.active} <= set(map(html.unescape, alerts))
    assert events == ["Inspection, gap 325 cm"]
    (handling,) = handlings
    assert "<" not in handling
    assert html.unescape(handling).endswith(COMMENT)


def test_the_pipeline_runs_and_has_one_dead_letter(worked):
    every = dict.fromkeys(map(str, range(PARTITIONS)), False)
    assert evaluated(worked.now, "lagging") == every
    assert evaluated(worked.now, "stopped") == dict.fromkeys([*GAPS_CM, "own"], False)
    assert dict(states(worked.now, "pipeline: Partitions", "partition")) == dict.fromkeys(
        every, "running"
    )
    assert sum(row["sum"] for row in shown(worked.now, "pipeline: Dead letters")) == 1
