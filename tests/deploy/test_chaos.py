"""A short seeded selection of `make chaos`, and proof that its oracle can fail."""

import json
from collections import Counter
from datetime import datetime, timedelta

import pytest

from deploy.chaos import oracle, run
from deploy.chaos.gates import FRAGILE, Logger
from deploy.chaos.site import NAME, open_site
from tests.services.fleet.rig import require_servers

SEED = 6
PLAN = run.Plan(
    workers=[
        run.BREAK,
        run.MEND,
        "worker joins",
        "worker killed in mid-lockage",
        "worker leaves",
    ],
    servers=[
        "InfluxDB refuses part of a write for a while",
        "InfluxDB refuses part of a write until mended",
        "InfluxDB slow",
        "InfluxDB killed",
        "Kafka killed",
    ],
    senders=["message malformed", "ingest killed in mid-file", "reading late", "message malformed"],
)


@pytest.fixture(scope="module")
def struck(tmp_path_factory):
    # It starts its own, from the programs that the shared ones show to be there.
    require_servers()
    with open_site(tmp_path_factory.mktemp("chaos"), SEED) as site:
        hits = run.strike(site, PLAN, SEED, worker_count=1)
        expected = run.expectations(site)
        yield site, hits, expected, run.judge(site, expected)


@pytest.mark.stack
def test_no_fault_changes_an_answer(struck):
    _, hits, _, verdict = struck
    assert not verdict.differences, "\n".join(verdict.differences)
    planned = [*PLAN.workers[2:], *FRAGILE, *PLAN.servers, *PLAN.senders]
    assert Counter(kind for kind, _ in hits) == Counter(planned)
    for what in ("estimates", "alerts", "events", "used", "duplicate", "late"):
        assert verdict.totals[what] > 0, what


@pytest.mark.stack
def test_the_oracle_finds_a_lost_an_altered_and_a_doubled_point_and_a_lost_reading(struck):
    site, _, expected, _ = struck
    site.processes.close()
    lost, altered = oracle.query(site, "SELECT * FROM estimate WHERE gate = 'worn' LIMIT 2")
    (alert,) = oracle.query(site, "SELECT * FROM alert WHERE gate = 'worn' LIMIT 1")
    oracle.query(site, f"DELETE FROM estimate WHERE gate = 'worn' AND time = {lost['time']}ms")
    lines = (
        f"estimate,gate=worn gap_cm_p95={altered['gap_cm_p95'] + 1e-9!r} {altered['time']}\n"
        f'alert,gate=worn,id={alert["id"]},kind={alert["kind"]} state="raised" {alert["time"] + 1}'
    )
    assert (
        site.proxy.pass_on("POST", f"/write?db={NAME}&precision=ms", lines.encode()).status == 204
    )
    site.wire.send([(b"young", json.dumps(site.loggers["young"].last).encode())])
    letters = [{"partition": partition, "offset": at} for partition, at in site.malformed[1:]]

    verdict = oracle.Verdict()
    oracle.check_influx(site, {"worn": expected["worn"]}, verdict)
    oracle.check_accounts(site, expected, letters, verdict)
    missing, different, doubled, uncounted, unlisted = verdict.differences
    assert missing == f"worn: estimate: 1 missing, first at {lost['time']}"
    assert different == f"worn: estimate: 1 different, first at {altered['time']} in gap_cm_p95"
    assert doubled.startswith("worn: alert: 1 unexpected")
    assert uncounted.startswith("young:") and "readings are in Kafka" in uncounted
    assert f"not for [{site.malformed[0]}]" in unlisted


def test_the_full_plan_has_every_kind_and_a_hundred_faults_and_follows_its_seed():
    plan = run.full_plan(1)
    steps = Counter([*plan.workers, *plan.servers, *plan.senders])
    assert set(steps) == {*run.FAULTS, run.BREAK, run.MEND}
    assert sum(steps[kind] for kind in run.FAULTS) + len(FRAGILE) * steps[run.MEND] >= 100
    assert plan == run.full_plan(1) != run.full_plan(2)


def test_the_oracle_expects_the_first_reading_after_a_pause_to_wait_for_the_next(tmp_path):
    config, logger = tmp_path / "gatetwin.toml", Logger("worn", SEED, tmp_path)
    config.write_text("[gates.worn]\ninstalled = 2000-01-01\n")
    times = [datetime.fromisoformat(logger.take(1)[-1]["time"]) for _ in range(20)]
    while times[-1] - times[-2] < timedelta(minutes=30):
        times.append(datetime.fromisoformat(logger.take(1)[-1]["time"]))
    assert oracle.replay(logger, config).held == 1
    logger.take(1)
    assert oracle.replay(logger, config).held == 0
