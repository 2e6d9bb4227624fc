"""`event --to kafka`, and what the fleet's commands say when they cannot work."""

import socket
from datetime import timedelta

import pytest

from schemas.messages import Event
from services.fleet.producer import send
from tests.services.fleet.rig import INSPECTION, KAFKA, REPAIR, command, csv_lines, flat, readings
from twin.times import to_ms

pytestmark = pytest.mark.stack


def test_events_from_the_command_act_in_order_with_the_readings(site):
    record = readings("worn")
    replaced = Event(
        gate="worn",
        time=INSPECTION.time + timedelta(hours=1),
        event="gauge_replaced",
        gauge=record.gauges[0],
    )
    commands = [
        (INSPECTION, ["inspection", "--gap-cm", "325"]),
        (replaced, ["gauge-replaced", "--gauge", replaced.gauge]),
        (REPAIR, ["repair"]),
    ]
    items = []
    for event, words in commands:
        before = record.time_ms < to_ms(event.time)
        items += [record[before], event]
        send(site.settings, [("worn", record[before])])
        where = ["--config", site.config, "--gate", "worn", "--to", "kafka"]
        command("event", *words, "--time", event.time.isoformat(), *where)
        record = record[~before]
    send(site.settings, [("worn", record)])
    site.worker()
    site.settle()

    estimates, _ = site.undisturbed("worn", [*items, record])
    stored = site.estimates("worn")
    assert stored == [flat(estimate) for estimate in estimates]
    gaps_cm = {row["time"]: row["gap_cm_p50"] for row in stored}
    assert gaps_cm[to_ms(INSPECTION.time)] == pytest.approx(325, abs=10)
    assert gaps_cm[to_ms(REPAIR.time)] < 5
    assert site.consume(site.topics.dead_letters) == []


@pytest.mark.parametrize("name", ["worker", "ingest"])
def test_a_kafka_that_is_not_there_gives_one_message(site, gatetwin, name):
    file = site.folder / "sound.csv"
    file.write_text("".join(csv_lines("sound")))
    more = [file, "--gate", "sound"] if name == "ingest" else []
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unheard.getsockname()[1]}"
        site.config.write_text(site.config.read_text().replace(KAFKA, address))
        said = gatetwin(name, *more, "--config", site.config, status=2).stderr
    (line,) = said.splitlines()
    assert f"Kafka at {address}" in line
    assert "`servers` under [kafka]" in line
