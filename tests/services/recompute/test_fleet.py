"""`gatetwin recompute` through real Kafka and InfluxDB, while the gate's readings go on."""

import json

import msgspec
import pytest

from schemas.errors import InputError
from schemas.messages import Event
from services.fleet.producer import send
from services.recompute.line import Line
from tests.services.embedded.faults import csv_text
from tests.services.fleet.rig import INSPECTION, command, flat, new_site, readings, until
from tests.services.recompute.test_embedded import LENIENT
from twin.times import from_ms

RECORD = readings("worn")
FILED, SENT = len(RECORD) * 7 // 10, len(RECORD) * 8 // 10
REPAIR = Event(gate="worn", time=from_ms(int(RECORD.time_ms[SENT - 3])), event="repair")


def test_the_history_becomes_that_of_replay_and_no_live_reading_is_lost(tmp_path, monkeypatch):
    with new_site(tmp_path) as site:

        def run(name, record, *options):
            (file := tmp_path / "worn.csv").write_text(csv_text(record))
            options += "--config", site.config, "--gate", "worn", "--json"
            return [json.loads(line) for line in command(name, file, *options).splitlines()]

        def alerts():
            return site.query("SELECT * FROM alert WHERE gate = 'worn'")

        send(site.settings, [("worn", RECORD[:SENT]), ("worn", INSPECTION), ("sound", RECORD[:99])])
        site.worker()
        until(lambda: site.query("SELECT * FROM event"), "the first history")
        told, other = alerts(), until(lambda: site.estimates("sound"), "the other gate")
        site.configure(more=LENIENT)
        with pytest.raises(InputError, match="Restart the workers"):
            run("recompute", RECORD)
        site.configure()
        with pytest.raises(InputError, match="--keep-newer"):
            run("recompute", RECORD[:FILED])

        def interrupted(line, message):
            if hasattr(message, "state"):
                raise InputError("Interrupted")
            return sending(line, message)

        sending = Line.send
        monkeypatch.setattr(Line, "send", interrupted)
        with pytest.raises(InputError, match="Interrupted"):
            run("recompute", RECORD[:SENT])

        # Live readings slip in just ahead of the first two handovers.
        middle = (SENT + len(RECORD)) // 2
        live = [RECORD[SENT:middle], RECORD[middle:]]

        def overtaken(line, message):
            if live and hasattr(message, "state"):
                site.produce((b"worn", msgspec.json.encode(live.pop(0).to_messages("worn"))))
            return sending(line, message)

        monkeypatch.setattr(Line, "send", overtaken)
        # A repair that nobody had recorded, too recent for any alert to come back.
        (events := tmp_path / "events.jsonl").write_bytes(msgspec.json.encode(REPAIR))
        (summary,) = run("recompute", RECORD[:FILED], "--keep-newer", "--events", events)

        events.write_bytes(msgspec.json.Encoder().encode_lines([INSPECTION, REPAIR]))
        replayed = run("replay", RECORD, "--events", events)
        assert (live, summary["readings"]) == ([], len(RECORD))
        assert summary["readings_before"] == SENT
        assert site.estimates("worn") == [flat(estimate) for estimate in replayed]
        assert site.estimates("sound") == other
        assert len(site.query("SELECT * FROM event")) == 2
        ended = [row["id"] for row in alerts() if row not in told]
        assert sorted(ended) == sorted(row["id"] for row in told) != []
        assert len(alerts()) == 2 * len(told)
