"""Another model's runs and four simulated lives, from `surrogate train` to InfluxDB.

`pytest -s` prints the figures of docs/diagnosis.md.
"""

import csv
import shutil
from datetime import datetime

import numpy as np
import pytest

from tests.services.fleet.rig import command, new_site
from twin.times import DAY_MS, to_ms

pytestmark = pytest.mark.stack

GATES = [f"monthly-{number}" for number in range(1, 5)]
BEGINS_CM = {"C": 152.4, "D": 228.6, "F": 304.8, "CF": 381.0}
MONTH_MS = 365.25 * DAY_MS / 12


@pytest.fixture(scope="module")
def fleet(tmp_path_factory, shared_data, shared_gate):
    data = shared_data / "gate"
    with new_site(tmp_path_factory.mktemp("monthly")) as site:
        shutil.copy(shared_gate[0] / "gate.npz", site.folder)
        site.configure(more=(data / "gatetwin.toml").read_text())
        worker = site.launch("worker")
        for gate in GATES:
            command("ingest", data / f"{gate}.csv", "--config", site.config, "--gate", gate)
        site.settle()
        worker.stop()
        yield site


@pytest.fixture(scope="module")
def truth(shared_data):
    """Each gate's true gap by time."""
    with (shared_data / "gate/truth.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {
        gate: {
            to_ms(datetime.fromisoformat(row["time"])): float(row["gap_cm"])
            for row in rows
            if row["gate"] == gate
        }
        for gate in GATES
    }


def score(name, rows):
    true, mean, low, high = np.array(rows).T
    rmse_cm, held = np.sqrt(np.mean((mean - true) ** 2)), np.mean((low <= true) & (true <= high))
    print(
        f"{name}: {len(rows)} estimates, RMSE {rmse_cm:.2f} cm, in the 90% interval {held:.1%}, "
        f"median width {np.median(high - low):.1f} cm"
    )
    return rmse_cm, held


def test_every_reading_gives_an_estimate_near_the_true_gap(fleet, truth):
    pooled = []
    for gate in GATES:
        stored = fleet.estimates(gate)
        assert [row["time"] for row in stored] == list(truth[gate])
        rows = [
            (truth[gate][row["time"]], row["gap_cm_mean"], row["gap_cm_p05"], row["gap_cm_p95"])
            for row in stored
        ]
        assert score(gate, rows)[0] <= 4
        pooled += rows
    assert 0.85 <= score("all", pooled)[1] <= 0.97
    assert fleet.consume(fleet.topics.dead_letters) == []


@pytest.mark.parametrize("gate", GATES)
def test_each_alert_is_raised_once_and_in_time(fleet, truth, gate):
    raised = fleet.query(f"SELECT * FROM alert WHERE gate = '{gate}' AND state = 'raised'")
    # An alert takes two monthly readings, so what only the last one shows cannot raise it.
    earlier = list(truth[gate].items())[:-1]
    reached_ms = {
        rating: min(time_ms for time_ms, gap_cm in earlier if gap_cm >= begins_cm)
        for rating, begins_cm in BEGINS_CM.items()
        if any(gap_cm >= begins_cm for _, gap_cm in earlier)
    }
    months = {}
    for alert in raised:
        name, goal_ms = alert["subject"] or alert["kind"], max(truth[gate])
        months[name] = (reached_ms.get(name, goal_ms) - alert["time"]) / MONTH_MS
        print(f"{gate}: {name} {months[name]:+.0f} months before it is reached, or before failure")
    ratings = [alert for alert in raised if alert["kind"] == "rating"]
    assert [alert["subject"] for alert in ratings] == list(reached_ms)
    for alert in ratings:
        assert truth[gate][alert["time"]] == pytest.approx(BEGINS_CM[alert["subject"]], abs=10)
    others = [alert for alert in raised if alert["kind"] != "rating"]
    assert sorted(alert["kind"] for alert in others) == ["maintenance_due", "remaining_life"]
    # Even odds within ten years, and two years' notice of the best time to repair.
    assert 5 < months["remaining_life"] / 12 < 20
    assert 2 < months["maintenance_due"] / 12 < 8
