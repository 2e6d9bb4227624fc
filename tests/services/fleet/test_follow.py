"""`ingest --follow` on a logger's folder, through real Kafka."""

import json
from datetime import datetime

import msgspec
import pytest

from tests.services.fleet.rig import INSPECTION, REPAIR, command, csv_lines, flat, readings, until
from twin.times import to_ms

pytestmark = pytest.mark.stack


def sent(site):
    """The times of the readings, and the kinds of the events, that are in Kafka."""
    return [
        item.get("event") or to_ms(datetime.fromisoformat(item["time"]))
        for _, message in site.consume(site.topics.readings)
        for item in message
    ]


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def test_growing_and_rotated_files_are_sent_once_across_restarts(site):
    header, *rows = csv_lines("worn")
    times = readings("worn").time_ms.tolist()
    cuts = [len(rows) * tenths // 10 for tenths in (1, 3, 4, 5, 7, 8)]
    live, events = site.folder / "logger.csv", site.folder / "events.jsonl"
    events.write_bytes(msgspec.json.Encoder().encode_lines([INSPECTION, REPAIR]))
    options = ["--gate", "worn", "--events", events]

    def follow():
        follower = site.launch("ingest", site.folder / "logger*.csv", "--follow", *options)
        follower.wait_for("Following")
        return follower

    def wait_until_sent(follower, count):
        def arrived():
            assert follower.popen.poll() is None, follower.log
            return times[count - 1] in sent(site)

        until(arrived, f"{count} readings")

    # The logger is in the middle of a line.
    live.write_text(header + "".join(rows[: cuts[0]]) + rows[cuts[0]][:-5])
    follower = follow()
    site.launch("worker")
    wait_until_sent(follower, cuts[0])
    assert sent(site) == times[: cuts[0]]
    append(live, rows[cuts[0]][-5:] + "".join(rows[cuts[0] + 1 : cuts[1]]))
    wait_until_sent(follower, cuts[1])

    # Rotated while it is followed, with rows that were not read yet.
    append(live, "".join(rows[cuts[1] : cuts[2]]))
    live.rename(site.folder / "logger-1.csv")
    live.write_text(header + "".join(rows[cuts[2] : cuts[4]]))
    wait_until_sent(follower, cuts[4])
    follower.stop()

    # And while nothing follows it.
    append(live, "".join(rows[cuts[4] : cuts[5]]))
    live.rename(site.folder / "logger-2.csv")
    live.write_text(header + "".join(rows[cuts[5] :]))
    follower = follow()
    wait_until_sent(follower, len(rows))
    follower.stop()

    expected = [(time_ms, 1, time_ms) for time_ms in times]
    expected += [(to_ms(event.time), 0, event.event) for event in (INSPECTION, REPAIR)]
    assert sent(site) == [item for *_, item in sorted(expected)]
    whole = site.folder / "whole.csv"
    whole.write_text(header + "".join(rows))
    replayed = command("replay", whole, "--config", site.config, *options, "--json")
    site.settle()
    assert site.estimates("worn") == [flat(json.loads(line)) for line in replayed.splitlines()]


def test_a_killed_follower_loses_nothing_and_from_start_sends_all_again(site):
    header, *rows = csv_lines("sound")
    times = readings("sound").time_ms.tolist()
    live = site.folder / "logger.csv"
    live.write_text(header)

    def follow(more_rows, *options):
        append(live, "".join(more_rows))
        follower = site.launch("ingest", live, "--follow", "--gate", "sound", *options)
        follower.wait_for("Following")
        return follower

    follower = follow(rows[:40])
    until(lambda: sent(site), "readings")
    follower.kill()
    follower = follow(rows[40:80])
    until(lambda: times[79] in sent(site), "the rest")
    follower.stop()
    before = sent(site)
    assert list(dict.fromkeys(before)) == times[:80]
    follower = follow([], "--from-start")
    until(lambda: sent(site) == before + times[:80], "all of it again")
    follower.stop()
