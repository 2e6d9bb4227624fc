"""A short selection of the faults, and the halting of one gate in this process."""

from schemas.messages import Event
from services.embedded import runtime
from tests.services.embedded import faults
from tests.services.embedded.rig import (
    START_MS,
    in_process,
    messages,
    post,
    record,
    results,
    undisturbed,
)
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
