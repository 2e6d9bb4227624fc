"""A short selection of the faults, and the halting of one gate in this process."""

from dataclasses import replace

from schemas.messages import Event
from services.embedded import runtime
from tests.services.embedded import faults
from tests.services.embedded.rig import (
    START_MS,
    all_readings,
    in_process,
    messages,
    post,
    record,
    results,
    twin_of,
    undisturbed,
)
from tests.twin.test_changes import of_gauges
from twin.step import advance
from twin.times import from_ms


def test_a_real_service_goes_on_after_a_full_disk_and_a_kill(tmp_path, monkeypatch):
    monkeypatch.setattr(faults.Round, "compare_with_replay", lambda site: None)
    kinds = ("full_disk", "kill_while_posting")
    tally = faults.run(tmp_path, 2, seed=3, kinds=kinds, may_mount=False)
    assert tally == {"full disk": 1, "kill while posting": 1}


def test_a_failing_twin_stops_no_other_and_catches_up_in_order(tmp_path, monkeypatch):
    def failing(twin, state, arrival):
        step = advance(twin, state, arrival)
        if twin.gate == "worn" and step.estimates and state.estimate:
            raise FloatingPointError("overflow")
        return step

    sent = messages("worn")
    mistaken = Event(gate="worn", time=from_ms(START_MS), event="gauge_replaced", gauge="S99")
    with monkeypatch.context() as patch, in_process(tmp_path / "a.sqlite") as service:
        patch.setattr(runtime, "advance", failing)
        client = service.client
        receipts = [post(client, sent[at : at + 60]).json() for at in range(0, len(sent), 60)]
        assert post(client, mistaken).status_code == 200
        service.runtime.feed([("sound", part) for part in record("sound")])

        assert results(client, "sound") == undisturbed("sound")
        assert (receipts[0]["waiting"], receipts[2]["waiting"]) == (0, 60)
        assert all(one["used"] + one["waiting"] == one["readings"] for one in receipts)
        assert "overflow" in client.get("/healthz").json()["problems"][0]

    monkeypatch.setattr(runtime, "_ROWS_IN_A_TURN", 100)
    with in_process(tmp_path / "a.sqlite") as service:
        client = service.client
        assert client.get("/api/gates/worn").json()["feed"]["catching_up"]
        while service.runtime.mend().result():
            pass
        assert results(client, "worn") == undisturbed("worn")
        assert "no gauge 'S99'" in client.get("/api/gates/worn/notices").json()[0]["message"]
        assert client.get("/healthz").json() == {"status": "ok"}


def test_a_restart_with_other_gauges_goes_on_and_one_with_a_spoiled_surrogate_waits(tmp_path):
    whole, sound = all_readings(record("sound")), twin_of("sound")
    fewer = replace(sound, surrogate=of_gauges(range(0, 46, 2)))
    spoiled = replace(sound, surrogate=faults.spoiled_surrogate())
    receipts = []
    for number, twin in enumerate([fewer, spoiled, sound]):
        with in_process(tmp_path / "a.sqlite", {"sound": twin}) as service:
            service.runtime.mend().result()
            receipts.append(service.runtime.feed([("sound", whole[number * 90 :][:90])]))
            notices = service.client.get("/api/gates/sound/notices").json()
    assert [(one.waiting, one.estimates > 0) for one in receipts] == [
        (0, True),
        (90, False),
        (0, True),
    ]
    assert ["Gauges added" in one["message"] for one in notices].count(True) == 1
