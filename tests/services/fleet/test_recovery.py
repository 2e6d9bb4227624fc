"""Whatever happens to the workers, InfluxDB ends with what an undisturbed twin gives."""

import signal

import pytest
from aiokafka import TopicPartition
from aiokafka.admin import RecordsToDelete

from services.events import interleave
from services.fleet.producer import send
from services.fleet.topics import home_partition
from tests.services.fleet.rig import (
    GAPS_CM,
    PARTITIONS,
    PATIENCE_S,
    REPAIR,
    flat,
    readings,
    until,
)
from tests.services.influx.relay import relay

pytestmark = pytest.mark.stack


def items(gate):
    """Small batches, which end in the middle of lockages."""
    record = readings(gate)
    batches = [record[first : first + 7] for first in range(0, len(record), 7)]
    return list(interleave(batches, [REPAIR] if gate == "worn" else []))


def send_part(site, number, of):
    def part(gate):
        every = items(gate)
        return every[len(every) * (number - 1) // of : len(every) * number // of]

    send(site.settings, [(gate, item) for gate in GAPS_CM for item in part(gate)])


def count(site):
    return len(site.query("SELECT gap_cm_mean FROM estimate"))


def assert_undisturbed(site, *, repeats):
    site.settle()
    on_topics = site.consume(site.topics.estimates), site.consume(site.topics.alerts)
    for gate in GAPS_CM:
        estimates, alerts = site.undisturbed(gate, items(gate))
        assert site.estimates(gate) == [flat(estimate) for estimate in estimates]
        assert len(site.query(f"SELECT * FROM alert WHERE gate = '{gate}'")) == len(alerts)
        for expected, records in zip((estimates, alerts), on_topics, strict=True):
            own = [value for key, value in records if key == gate.encode()]
            if repeats:
                own = [value for index, value in enumerate(own) if value not in own[:index]]
            assert own == expected
    assert site.consume(site.topics.dead_letters) == []


def test_a_worker_killed_at_work_loses_nothing_and_repeats_nothing(site):
    send_part(site, 1, of=1)
    worker = site.worker()
    until(lambda: site.consume(site.topics.alerts), "an alert")
    worker.kill()
    site.worker()
    assert_undisturbed(site, repeats=False)


def test_workers_that_join_and_stop_hand_their_gates_over_without_a_repeat(site):
    first = site.worker()
    second = site.launch("worker")
    send_part(site, 1, of=3)
    second.wait_for("Ready, with 2 of")
    send_part(site, 2, of=3)
    first.stop()
    send_part(site, 3, of=3)
    assert_undisturbed(site, repeats=False)
    second.stop()


def test_a_stalled_worker_does_not_overwrite_the_one_that_took_over(site):
    send_part(site, 1, of=2)
    stalled = site.worker()
    until(lambda: count(site) >= 2, "estimates")
    stalled.popen.send_signal(signal.SIGSTOP)
    heir = site.worker()
    site.settle()
    stalled.popen.send_signal(signal.SIGCONT)
    stalled.wait_for("Ready, with 2 of")
    heir.stop()
    send_part(site, 2, of=2)
    assert_undisturbed(site, repeats=True)


def test_readings_wait_in_kafka_while_influxdb_is_away(site):
    with relay() as influx:
        site.configure(url=influx.url, api="v2")
        influx.away = True
        send_part(site, 1, of=1)
        worker = site.worker()
        worker.wait_for("Trying again")
        worker.stop()
        worker = site.worker()
        worker.wait_for("Trying again")
        influx.away = False
        assert_undisturbed(site, repeats=False)


def test_expired_readings_stop_the_worker_until_the_loss_is_accepted(site):
    record = readings("sound")
    send(site.settings, [("sound", record[:90]), ("sound", record[90:])])
    where = TopicPartition(site.topics.readings, home_partition("sound", PARTITIONS))
    site.admin(lambda admin: admin.delete_records({where: RecordsToDelete(before_offset=1)}))

    refusing = site.launch("worker")
    assert refusing.popen.wait(PATIENCE_S) == 2
    assert "offsets 0 to 0 expired" in refusing.log
    site.worker("--accept-loss")
    site.settle()
    estimates, _ = site.undisturbed("sound", [record[90:]])
    assert estimates
    assert site.estimates("sound") == [flat(estimate) for estimate in estimates]
