"""One worker and its control room on the real servers, from a first start to a lost file.

The fixture lives through InfluxDB's absence in the midst of a back-fill, and keeps what it saw.
"""

import re
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import httpx
import msgspec
import pytest
from msgspec.structs import replace

from services.book.book import wall_clock_ms
from services.control_room.database import file_of
from services.events import interleave
from services.fleet.producer import send
from services.fleet.topics import home_partition
from tests.services.control_room.rig import changed, line_to, receiver, room
from tests.services.fleet.rig import (
    INFLUX,
    INSPECTION,
    KAFKA,
    PARTITIONS,
    as_json,
    new_site,
    query,
    readings,
    until,
)
from twin.readings import Readings
from twin.times import HOUR_MS, from_ms

pytestmark = pytest.mark.stack

IMPATIENT = ("unheard", "overdue", "sound")
WORN = list(interleave([readings("worn")], [INSPECTION]))


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    with (
        new_site(tmp_path_factory.mktemp("room")) as site,
        line_to(INFLUX) as influx,
        receiver() as hook,
    ):
        more = "".join(
            f"[gates.{gate}.alerts]\nsilent_after_minutes = 0.02\n" for gate in IMPATIENT
        )
        more += f'[notifications.routes.hook]\nurl = "{hook.url}"\nseverity_from = "advisory"\n'
        site.configure(url=f"http://{influx.address}", more=more)
        seen = SimpleNamespace(site=site, influx=influx, hook=hook)
        sound = readings("sound")
        send(site.settings, [("sound", sound[:50]), ("sound", sound[50:])])
        send(site.settings, [("worn", item) for item in WORN])
        influx.cut = True
        worker = site.launch("worker", "--port", 0)
        with room(site.settings) as first:
            worker.wait_for("Trying again")
            seen.worker = re.search(r"(http://127.0.0.1:\d+)/healthz", worker.log)[1]
            until(
                lambda: {"unheard", "overdue"} <= {one["gate"] for one in silences(site)},
                "silences",
            )
            beats = len(site.consume(site.topics.status))
            until(lambda: len(site.consume(site.topics.status)) > beats, "the timer to go on")
            seen.silences_in_outage = silences(site)
            seen.worker_in_outage = httpx.get(f"{seen.worker}/healthz", trust_env=False)
            seen.errors_in_outage, seen.failure_in_outage = first.errors(), first.failure()
            seen.trend_in_outage = first.get("/api/gates/worn/trend")
            influx.cut = False
            until(lambda: len(hook.received) >= len(IMPATIENT), "the notifications")
            site.settle()
        yield seen


@pytest.fixture
def shown(fleet):
    with room(fleet.site.settings) as shown:
        until(lambda: not shown.failure(), "good health")
        yield shown


def silences(site):
    return [value for _, value in site.consume(site.topics.readings) if "since" in value]


def alert_of(shown, gate, kind):
    (alert,) = [one for one in shown.read("alerts", gate=gate) if one["kind"] == kind]
    return alert


def standing(site, gate, kind):
    rows = query(
        site.settings.influxdb.recent_bucket,
        f"SELECT * FROM standing WHERE gate = '{gate}' AND kind = '{kind}' "
        "ORDER BY time DESC LIMIT 1",
    )
    return rows[0].get("handled") or "" if rows else ""


def test_a_gate_that_never_reported_is_found_silent_once_and_one_that_lags_is_not(fleet):
    waiting = {home_partition(gate, PARTITIONS) for gate in ("sound", "worn")}
    assert not waiting & {home_partition(gate, PARTITIONS) for gate in ("unheard", "overdue")}
    assert sorted(one["gate"] for one in fleet.silences_in_outage) == sorted(["overdue", "unheard"])
    # Only once its back-fill had ended did the third fall silent.
    (of_sound,) = [one for one in silences(fleet.site) if one["gate"] == "sound"]
    assert of_sound["latest_reading"] == as_json(from_ms(int(readings("sound").time_ms[-1])))
    (change,) = [
        one for key, one in fleet.site.consume(fleet.site.topics.alerts) if key == b"unheard"
    ]
    assert (change["kind"], change["state"]) == ("gate_silent", "raised")
    assert "never reported" in change["message"]


def test_all_say_so_while_influxdb_is_away_and_the_worker_recovers(fleet):
    assert fleet.worker_in_outage.status_code == fleet.trend_in_outage.status_code == 503
    said = fleet.worker_in_outage.text, fleet.trend_in_outage.text, fleet.failure_in_outage
    for words in (*said, *fleet.errors_in_outage.values()):
        assert f"InfluxDB at http://{fleet.influx.address}" in words
    until(lambda: httpx.get(f"{fleet.worker}/healthz", trust_env=False).is_success, "health")
    metrics = httpx.get(f"{fleet.worker}/metrics", trust_env=False).text
    partition = home_partition("worn", PARTITIONS)
    assert f'readings_total{{partition="{partition}"}} {len(readings("worn"))}.0' in metrics


def test_the_api_gives_what_the_twin_alone_gives(fleet, shown):
    estimates, alerts = fleet.site.undisturbed("worn", WORN)
    gates = {gate["gate"]: gate for gate in shown.read("gates")}
    assert list(gates) == list(fleet.site.settings.gates)
    assert gates["worn"]["estimate"] == estimates[-1]
    assert (gates["middling"]["estimate"], gates["middling"]["feed"]["errors"]) == (None, [])

    page = shown.read("gates/worn/estimates", limit=5)
    rest = shown.read("gates/worn/estimates", after=page["next"])
    assert page["estimates"] + rest["estimates"] == estimates
    assert shown.read("gates/worn/estimates", after=rest["next"])["estimates"] == []

    charted = [{k: one[k] for k in ("time", "gap_cm", "rul_years", "b_ratio")} for one in estimates]
    assert shown.read("gates/worn/trend")["points"] == charted
    thin = shown.read("gates/worn/trend", points=4)
    by_gap = sorted(charted, key=lambda point: point["gap_cm"]["p50"])
    kept = charted[0], charted[-1], by_gap[0], by_gap[-1]
    assert thin["points"] == [point for point in charted if point in kept]
    assert thin["total"] == len(estimates)

    changes = shown.read("gates/worn/alerts")
    assert len(changes) == len(alerts) > 0
    assert all(change in alerts for change in changes)
    assert shown.read("gates/worn/events") == [as_json(INSPECTION)]
    assert shown.read("gates/worn/leaf")
    refusal = shown.get("/api/gates/worn/readings")
    assert (refusal.status_code, "Kafka" in refusal.text) == (501, True)


def test_a_reading_clears_the_silence_and_is_kept_raw_but_nobody_may_send_a_silence(fleet, shown):
    site, silent = fleet.site, alert_of(shown, "overdue", "gate_silent")
    one = readings("sound")[:1]
    now = Readings(**vars(one) | {"time_ms": one.time_ms * 0 + wall_clock_ms()})
    send(site.settings, [("overdue", now)])
    until(lambda: shown.read(f"alerts/{silent['id']}")["state"] == "cleared", "the clearing")
    recent = site.settings.influxdb.recent_bucket
    (raw,) = until(lambda: query(recent, "SELECT * FROM strain"), "the raw reading")
    assert [raw[gauge] for gauge in now.gauges] == now.strain_ue[0].tolist()

    forged = silences(site)[0] | {"gate": "middling", "latest_reading": None}
    site.produce((b"middling", msgspec.json.encode(forged)))
    ((_, letter),) = until(lambda: site.consume(site.topics.dead_letters), "the dead letter")
    assert letter["cause"] == "undecodable"


def test_what_people_did_outlasts_an_outage_a_restart_and_the_file(fleet):
    site, later = fleet.site, datetime.now(UTC) + timedelta(days=1)
    with line_to(KAFKA) as kafka:
        kafka.cut = True
        with room(changed(site.settings, kafka={"servers": kafka.address})) as cut_off:
            until(lambda: f"Kafka at {kafka.address}" in cut_off.failure(), "the outage to show")
            assert all("Kafka at" in words for words in cut_off.errors().values())
            mute, worn = (
                alert_of(cut_off, "unheard", "gate_silent"),
                alert_of(cut_off, "worn", "rating"),
            )
            done = [
                cut_off.act(mute, "acknowledge", comment='Ordered a "new" modem'),
                cut_off.act(worn, "shelve", until=later.isoformat()),
            ]
            kafka.cut = False
            until(lambda: not cut_off.failure(), "Kafka's return")
            until(lambda: "acknowledged by night" in standing(site, "unheard", "gate_silent"), "it")
            until(lambda: "shelved by night" in standing(site, "worn", "rating"), "the shelving")
    handled = site.query("SELECT gate, action FROM handling")
    assert [(row["gate"], row["action"]) for row in handled] == [
        ("unheard", "acknowledged"),
        ("worn", "shelved"),
    ]
    assert [record["state"] for record in done] == ["acknowledged", "shelved"]

    for lose_file in (False, True):
        for file in site.folder.glob(f"{file_of(site.settings.server).name}*") if lose_file else []:
            file.unlink()
        with room(site.settings) as again:
            until(lambda: not again.failure(), "good health")
            assert [again.read(f"alerts/{record['id']}") for record in done] == done


def test_each_silence_was_notified_once_through_all_these_restarts(fleet):
    told = [one["alert"] for one in fleet.hook.received]
    # The worn gate's alerts are of 2020.
    assert {(a["gate"], a["kind"]) for a in told} == {(gate, "gate_silent") for gate in IMPATIENT}
    for first in told[: len(IMPATIENT)]:
        assert [alert["id"] for alert in told].count(first["id"]) == 1


def test_a_first_start_finds_in_influxdb_what_kafka_lacks_and_pages_nobody_about_2020(
    fleet, tmp_path
):
    site = fleet.site
    expected = {one["id"] for _, one in site.consume(site.topics.alerts)}
    with new_site(tmp_path) as empty, receiver() as hook:
        route = replace(site.settings.notifications.routes["hook"], url=hook.url)
        settings = changed(
            site.settings,
            server={"database": str(tmp_path / "new.sqlite")},
            kafka={"prefix": empty.name},
            notifications={"routes": {"hook": route}},
        )
        with room(settings) as first:
            until(lambda: "No worker has reported" in first.failure(), "the start")
            assert {one["id"] for one in first.read("alerts", state="all")} >= expected
            assert alert_of(first, "worn", "rating")["state"] == "active"
            assert list(first.errors()) == list(site.settings.gates)
            assert all("No worker" in words for words in first.errors().values())
            # These come after the worn gate's in the settings, and so in the audit trail.
            until(lambda: "unheard" in {one["alert"]["gate"] for one in hook.received}, "the news")
    assert {one["alert"]["kind"] for one in hook.received} == {"gate_silent"}


def test_gates_are_not_shown_calm_once_their_worker_is_gone(fleet):
    fleet.site.processes[0].stop()
    with room(fleet.site.settings, clock=lambda: wall_clock_ms() + HOUR_MS) as later:
        until(lambda: "Not watched at present: 5 of 5" in later.failure(), "the worker's absence")
        assert all("No worker has had this gate" in words for words in later.errors().values())
        assert later.read("gates/worn")["estimate"] is not None


def test_people_are_told_once_that_the_worker_is_gone(fleet):
    settings = changed(fleet.site.settings, notifications={"outage_minutes": 0.02})

    def told():
        outages = filter(None, (one["outage"] for one in fleet.hook.received))
        return [sorted(one["gates"]) for one in outages if one["cause"] == "workers"]

    fleet.site.processes[0].kill()
    with room(settings, clock=lambda: wall_clock_ms() + HOUR_MS):
        assert until(told, "the notice") == [sorted(settings.gates)]


def test_people_are_told_of_servers_that_are_away_and_no_worker_is_blamed(fleet, tmp_path):
    with line_to(KAFKA) as kafka, line_to(INFLUX) as influx, receiver() as hook:
        kafka.cut = influx.cut = True
        route = replace(fleet.site.settings.notifications.routes["hook"], url=hook.url)
        settings = changed(
            fleet.site.settings,
            server={"database": str(tmp_path / "new.sqlite")},
            kafka={"servers": kafka.address},
            influxdb={"url": f"http://{influx.address}"},
            notifications={"routes": {"hook": route}, "outage_minutes": 0.02},
        )
        with room(settings):
            until(lambda: len(hook.received) >= 2, "the notices")
    assert sorted(one["outage"]["cause"] for one in hook.received) == ["influxdb", "kafka"]
