import pytest

from services.embedded.store import Store
from tests.services.embedded.rig import START_MS, in_process
from tests.services.web.staged import estimate
from twin.step import Step
from twin.times import HOUR_MS, from_ms

GAPS_CM = [{777: 300.0, 1501: 1.0}.get(hour, 100 + hour % 7) for hour in range(2000)]


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with in_process(tmp_path_factory.mktemp("view") / "twin.sqlite") as service:
        store = Store(service.connection)
        with store.transaction():
            for hour, gap_cm in enumerate(GAPS_CM):
                for gate, own_cm in [("worn", gap_cm), ("sound", 999)]:
                    one = estimate(gate, own_cm, time=from_ms(START_MS + hour * HOUR_MS))
                    store.add_results(gate, Step(None, estimates=[one]))
        yield service.client


def gaps(points):
    return [point["gap_cm"]["p50"] for point in points]


@pytest.mark.parametrize("points", [4, 5, 51, 800])
def test_thinning_keeps_the_ends_and_a_lone_excursion(client, points):
    trend = client.get("/api/gates/worn/trend", params={"points": points}).json()

    times = [point["time"] for point in trend["points"]]
    assert trend["total"] == len(GAPS_CM)
    assert points / 2 <= len(times) <= points
    assert times == sorted(set(times))
    assert (times[0], times[-1]) == ("2020-06-01T00:00:00Z", "2020-08-23T07:00:00Z")
    assert (min(gaps(trend["points"])), max(gaps(trend["points"]))) == (1, 300)


def test_a_short_span_is_given_whole(client):
    span = {"since": "2020-06-02T00:00:00Z", "until": "2020-06-03T02:00:00+02:00"}
    assert gaps(client.get("/api/gates/worn/trend", params=span).json()["points"]) == GAPS_CM[24:49]


def test_paging_gives_every_estimate_once(client):
    found, page = [], {"next": 0}
    for _ in range(4):
        query = {"after": page["next"], "limit": 700}
        page = client.get("/api/gates/worn/estimates", params=query).json()
        found += page["estimates"]
    assert gaps(found) == GAPS_CM
