"""`gatetwin dead-letters` on the real servers, with the test in the place of the worker."""

import asyncio
import base64
import json

import msgspec
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import RecordsToDelete

from schemas.dead_letters import CaughtUp, DeadLetter, caught_up_record
from schemas.errors import InputError
from services.fleet.gates import unreported
from services.fleet.topics import ensure_topics, home_partition
from services.influx.database import Database
from tests.services.fleet.rig import KAFKA, PARTITIONS, START_MS, command, new_site
from twin.times import from_ms

pytestmark = pytest.mark.stack

HOME = home_partition("worn", PARTITIONS)


def reading(minute, gate="worn"):
    return {"gate": gate, "time": f"2020-06-01T00:{minute:02d}:00Z", "strain": {"S01": 1.5}}


def letter(offset, value, cause="no_twin", key=b"worn", **more):
    return DeadLetter(
        **{"reason": f"Because of {cause}.", "partition": HOME, "sent": from_ms(START_MS)} | more,
        cause=cause,
        topic="readings",
        offset=offset,
        key=key,
        value=value if isinstance(value, bytes | None) else json.dumps(value).encode(),
    )


class Fleet:
    def __init__(self, site):
        self.site = site
        asyncio.run(ensure_topics(site.settings.kafka))

    def put(self, topic, *records):
        async def put():
            async with AIOKafkaProducer(bootstrap_servers=KAFKA) as producer:
                for value, key in records:
                    await producer.send_and_wait(topic, value, key, partition=0)

        asyncio.run(put())

    def set_aside(self, *letters):
        self.put(self.site.topics.dead_letters, *((msgspec.json.encode(x), x.key) for x in letters))

    def finish(self, offset):
        async def commit():
            # Otherwise it commits again on closing, with the older position that it has fetched.
            async with AIOKafkaConsumer(
                bootstrap_servers=KAFKA, group_id=self.site.name, enable_auto_commit=False
            ) as group:
                group.assign([where := TopicPartition(self.site.topics.readings, HOME)])
                await group.commit({where: offset})

        asyncio.run(commit())

    def text(self, *arguments):
        return " ".join(command("dead-letters", *arguments, "-c", self.site.config).split())

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def states(self, *arguments):
        return [(one["id"], one["state"]) for one in self.json(*arguments)]

    def resend(self, *arguments):
        return self.json("resend", "--wait", 0, *arguments)

    def readings(self):
        return self.site.consume(self.site.topics.readings)


@pytest.fixture
def fleet(tmp_path):
    with new_site(tmp_path) as site:
        yield Fleet(site)


def test_letters_are_resent_once_in_their_first_order_and_followed_to_their_end(fleet):
    # A producer's clock may run backwards, and a crash repeats letters.
    one, two, three = (
        letter(100 + n, reading(n), sent=from_ms(START_MS - n * 1_000)) for n in (1, 2, 3)
    )
    fleet.set_aside(one, two, one, two)
    assert fleet.states() == [(f"{HOME}:101", "waiting"), (f"{HOME}:102", "waiting")]
    assert [one["state"] for one in fleet.resend()["resent"]] == ["resent"] * 2
    assert "Nothing was resent. Left alone: 2" in fleet.text("resend")
    assert fleet.readings() == [(b"worn", reading(1)), (b"worn", reading(2))]

    # The gate was not mended yet, and a newer message was set aside before the copies.
    fleet.set_aside(three, letter(0, reading(1), "twin_failed"), letter(1, reading(2)))
    fleet.finish(2)
    assert [(one["offset"], one["cause"], one["times_resent"]) for one in fleet.json()] == [
        (101, "twin_failed", 1),
        (102, "no_twin", 1),
        (103, "no_twin", 0),
    ]
    fleet.finish(5)
    assert "3 letter(s) with 3 reading(s): 3 processed by a worker" in fleet.text("resend")
    assert [value for _, value in fleet.readings()[2:]] == [reading(n) for n in (1, 2, 3)]
    assert "No dead letter waits. 3 more are dealt with" in fleet.text()
    assert len(fleet.resend("--again", f"{HOME}:102")["resent"]) == 1

    # Once the letters have expired, so does the memory of them.
    where = TopicPartition(fleet.site.topics.dead_letters, 0)
    fleet.site.admin(lambda admin: admin.delete_records({where: RecordsToDelete(before_offset=7)}))
    fleet.set_aside(letter(200, reading(9)))
    fleet.resend()
    fleet.set_aside(one)
    assert fleet.states() == [(f"{HOME}:101", "waiting")]


def test_it_says_what_cannot_be_resent_and_mends_the_keys_of_the_rest(fleet):
    silence = {"gate": "worn", "latest_reading": None} | dict.fromkeys(
        ("time", "since"), "2020-06-01T00:00:00Z"
    )
    fleet.put(fleet.site.topics.dead_letters, (b"no letter", None))
    fleet.set_aside(
        letter(101, b"\xff\x1b[2J", "undecodable", reason="Near \x1b[2J."),
        letter(102, b'[{"gate": "wo', "too_large", truncated=True),
        letter(103, silence),
        letter(104, reading(1, "stranger"), "unknown_gate", key=b"stranger"),
        letter(105, [reading(2), reading(3, "sound")], "key", key=None),
        letter(106, reading(4)),
    )
    done = CaughtUp(gate="worn", partition=HOME, first_offset=104, last_offset=106)
    fleet.put(fleet.site.topics.positions, caught_up_record(done))
    status = unreported("sound", fleet.site.settings.gates["sound"], [])
    status = msgspec.structs.replace(status, latest_reading=from_ms(START_MS + 10**6))
    fleet.put(fleet.site.topics.status, (msgspec.json.encode(status), b"sound"))

    assert [state for _, state in fleet.states("--all")] == [
        *["unusable"] * 3,
        *["waiting"] * 2,
        "caught_up",
    ]
    assert fleet.states("--gate", "sound") == [(f"{HOME}:105", "waiting")]
    assert fleet.states("--gate", "worn", "--cause", "too_large") == [(f"{HOME}:102", "unusable")]
    table, whole = fleet.text("--limit", 2), fleet.text("show", f"{HOME}:101")
    assert "and 3 more" in table and r"Message: \xff\x1b[2J" in whole
    assert "\x1b" not in table + whole
    assert base64.b64decode(fleet.json("show", f"{HOME}:101")["letter"]["value"]) == b"\xff\x1b[2J"

    said = fleet.text("resend", "--wait", 0)
    for words in (
        "Resent 1 letter(s) with 2 reading(s): 1 in Kafka",
        f"1 of them ({HOME}:105) hold readings no newer",
        "101: The message is no valid reading",
        "102: The letter holds only the message's beginning",
        "103: It is a timer's report",
        "104: The settings still have no gate stranger",
        "1 that were already absorbed",
    ):
        assert words in said
    sent = {key: (value["gate"], value["time"]) for key, (value,) in fleet.readings()}
    assert sent == {
        b"worn": ("worn", reading(2)["time"]),
        b"sound": ("sound", reading(3)["time"]),
    }
    with pytest.raises(InputError, match="no dead letter '9:9'"):
        fleet.text("show", "9:9")


def test_refused_points_are_stored_once_influxdb_takes_them(fleet):
    site = fleet.site
    assert Database(site.settings.influxdb).write(['estimate gap_cm_mean="text" 1000000']) == []
    points = [f"estimate,gate=worn gap_cm_mean={n}.5 {n}000000" for n in (2, 3)]
    fleet.set_aside(*(letter(7, None, "influxdb_refused", points=[point]) for point in points))

    (refused,) = fleet.resend()["not_resent"]
    assert "field type conflict" in refused["obstacle"]
    assert refused["points"] == 2
    site.query("DROP MEASUREMENT estimate")
    assert "1 stored in InfluxDB" in fleet.text("resend")
    assert [row["gap_cm_mean"] for row in site.query("SELECT * FROM estimate")] == [2.5, 3.5]
    assert fleet.json() == fleet.readings() == []

    site.config.write_text(site.config.read_text().replace('prefix = "', 'prefix = "no-'))
    with pytest.raises(InputError, match="Check `prefix`"):
        fleet.text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["show"], "needs an id"),
        (["--again"], "That is for resend"),
        (["--cause", "luck"], "no cause 'luck'"),
    ],
)
def test_a_slip_in_the_options_is_named(arguments, words):
    with pytest.raises(InputError, match=words):
        command("dead-letters", *arguments, "--config", "unread.toml")
