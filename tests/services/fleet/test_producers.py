"""Messages from other people's producers, good and bad."""

import base64
import json
import shutil
from importlib import resources

import pytest

from services.fleet.topics import home_partition
from tests.services.fleet.rig import PARTITIONS, as_json, flat, readings, until

pytestmark = pytest.mark.stack


def plain(gate):
    messages = as_json(readings(gate).to_messages(gate))
    return [{name: value for name, value in each.items() if name != "version"} for each in messages]


def encode(value):
    return json.dumps(value).encode()


def test_plain_json_is_used_and_bad_messages_become_dead_letters(site):
    site.configure(more='[gates.modelless]\nsurrogate = "absent.npz"\n')
    site.worker()
    good, one = plain("sound"), plain("sound")[0]
    no_such_gauge = {"gate": "sound", "time": one["time"], "event": "gauge_replaced", "gauge": "x"}
    bad = [
        (b"sound", b'{"gate": "sound", ', "undecodable", "not valid JSON"),
        (b"sound", b"\xff\xfe\x00", "undecodable", "JSON"),
        (b"sound", None, "undecodable", "empty"),
        (b"sound", encode(one | {"upstream_m": "high"}), "undecodable", "upstream_m"),
        (b"sound", encode(one | {"time": "2020-06-01T00:00:00"}), "undecodable", "offset"),
        (b"suond", encode(one | {"gate": "suond"}), "unknown_gate", "sound"),
        (None, encode(one), "key", "no key"),
        (b"worn", encode(one), "key", "'worn'"),
        (b"sound", encode([one, one | {"gate": "worn"}]), "key", "2 gates"),
        (b"modelless", encode(one | {"gate": "modelless"}), "no_twin", "absent.npz"),
        (b"sound", encode(no_such_gauge), "refused", "no gauge 'x'"),
    ]
    # A client with another hash of the key puts a gate on another partition.
    elsewhere = (home_partition("worn", PARTITIONS) + 1) % PARTITIONS
    site.produce(
        *[(b"sound", encode(reading)) for reading in good[:40]],
        *[(key, value) for key, value, *_ in bad],
        (b"sound", encode(good[40:])),
        (b"worn", encode(plain("worn")[:100]), elsewhere),
        (b"worn", encode(plain("worn")[100:]), elsewhere),
    )
    site.settle()

    for gate in ("sound", "worn"):
        estimates, _ = site.undisturbed(gate, [readings(gate)])
        assert len(estimates) == 12
        assert site.estimates(gate) == [flat(estimate) for estimate in estimates]
    letters = [letter for _, letter in site.consume(site.topics.dead_letters)]
    by_message = {
        tuple(letter[part] and base64.b64decode(letter[part]) for part in ("key", "value")): letter
        for letter in letters
    }
    assert len(letters) == len(bad)
    for key, value, cause, words in bad:
        assert by_message[key, value]["cause"] == cause
        assert words in by_message[key, value]["reason"]

    # The surrogate turns up, and newer readings follow at once.
    sent = [each | {"gate": "modelless"} for each in good]
    site.produce((b"modelless", encode(sent[1:100])))
    site.settle()
    part = site.folder / "part.npz"
    shutil.copy(resources.files("services") / "data" / "reference-leaf.npz", part)
    part.rename(site.folder / "absent.npz")
    site.produce((b"modelless", encode(sent[100:])))
    estimates, _ = site.undisturbed("modelless", [readings("sound")])
    until(lambda: len(site.estimates("modelless")) == len(estimates), "the gate to catch up")
    assert site.estimates("modelless") == [flat(estimate) for estimate in estimates]

    def counted():
        statuses = dict(site.consume(site.topics.status))
        status = statuses.get(b"modelless", {})
        return status and (status["counts"]["used"], status["dead_lettered"]) == (used, 0)

    used = sum(None not in (each["upstream_m"], each["downstream_m"]) for each in sent)
    until(counted, "its status")
