"""What should be in InfluxDB and Kafka, from the logger files alone, and what is there.

It shares the twin with the fleet, and none of the code that stores, counts or lists.
"""

import json
import urllib.parse
from collections import Counter
from contextlib import closing
from dataclasses import dataclass, field
from datetime import datetime
from http.client import HTTPConnection
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
from typer.testing import CliRunner

from deploy.chaos.gates import Logger, write_events
from deploy.chaos.site import NAME, PARTITIONS, TOPICS, Site
from services.cli.main import build_app
from services.events import interleave, read_events
from services.files.readings import twin_readings
from services.settings import load_settings
from services.twins import load_twin
from twin.step import advance, start

Row = dict[str, Any]

_PREFIXES = {"prognosis_weights": "weight", "loads": "load"}
_JOINED = {"excluded_gauges": ",", "alerts": ",", "caveats": " "}
_AS_JSON = ("forecast", "b_ratio_evidence")
_OF_GAUGES = {"residuals_ue": "ue", "strains_ue": "strain_ue"}
# Beside these they have the words that Grafana shows.
_COLUMNS = {"alert": "gate, id, kind, subject, state, severity, message", "event": "event"}


class Expected(NamedTuple):
    estimates: list[Row]
    alerts: list[Row]
    # 1 if the record ends on the first reading after a pause, which waits for the next.
    held: int = 0


@dataclass
class Verdict:
    differences: list[str] = field(default_factory=list)
    # What was compared.
    totals: Counter[str] = field(default_factory=Counter)


def replay(logger: Logger, config: Path) -> Expected:
    """The estimates of `gatetwin replay`. It prints no alerts as JSON, so the twin gives those."""
    if not logger.files:
        return Expected([], [])
    events = write_events(config.with_name(f"{logger.gate}-events.jsonl"), logger.events)
    options = ["--config", config, "--gate", logger.gate, "--events", events, "--json"]
    arguments = ["replay", *map(str, [*logger.files, *options])]
    done = CliRunner().invoke(build_app(), arguments, catch_exceptions=False)
    twin = load_twin(logger.gate, load_settings(config).gates[logger.gate])
    batches = twin_readings(twin, logger.files, lambda _: None, lambda _: None)
    state, alerts = start(twin), []
    for item in interleave(batches, read_events(events, logger.gate)):
        step = advance(twin, state, item)
        state = step.state
        alerts += msgspec.json.decode(msgspec.json.encode(step.alerts))
    estimates = [json.loads(line) for line in done.stdout.splitlines()]
    return Expected(estimates, alerts, state.counts.held)


def query(site: Site, text: str) -> list[Row]:
    """From InfluxDB itself. Times are in milliseconds, and empty cells are left out."""
    asked = urllib.parse.urlencode({"db": NAME, "q": text, "epoch": "ms"})
    with closing(HTTPConnection(site.influx.address, timeout=120)) as influx:
        influx.request("POST", f"/query?{asked}")
        (result,) = json.load(influx.getresponse())["results"]
    if "error" in result:
        raise RuntimeError(f"InfluxDB: {result['error']}")
    return [
        {name: cell for name, cell in zip(series["columns"], row, strict=True) if cell is not None}
        for series in result.get("series", [])
        for row in series["values"]
    ]


def check_influx(site: Site, expected: dict[str, Expected], verdict: Verdict) -> None:
    for gate, (estimates, alerts, _) in expected.items():
        rows = {
            "estimate": [_flat(one) for one in estimates],
            "residual": [row for one in estimates for row in _of_gauges(one)],
            "alert": [_timed(one) for one in alerts],
            "event": [
                _timed({"time": one["time"], "event": one["event"]})
                for one in site.loggers[gate].events
            ],
        }
        for measurement, wanted in rows.items():
            columns = _COLUMNS.get(measurement, "*")
            stored = query(site, f"SELECT {columns} FROM \"{measurement}\" WHERE gate = '{gate}'")
            verdict.differences += _compare(f"{gate}: {measurement}", wanted, stored)
            verdict.totals[f"{measurement}s"] += len(wanted)


def check_topics(site: Site, expected: dict[str, Expected], verdict: Verdict) -> None:
    """Everything is there, first in its order. Repeats are allowed, and counted."""
    for topic, what in ((TOPICS.estimates, "estimates"), (TOPICS.alerts, "alerts")):
        records = site.wire.read(topic, PARTITIONS)
        for gate, of_gate in expected.items():
            values = [record.value for record in records if record.key == gate.encode()]
            distinct = [json.loads(value) for value in dict.fromkeys(values)]
            verdict.totals[f"repeated {what}"] += len(values) - len(distinct)
            if distinct != (wanted := getattr(of_gate, what)):
                verdict.differences.append(
                    f"{gate}: the {len(distinct)} distinct messages on {topic} are not the "
                    f"{len(wanted)} of replay, in their order"
                )


def check_accounts(
    site: Site, expected: dict[str, Expected], letters: list[Row], verdict: Verdict
) -> None:
    """Each reading in Kafka is in exactly one of its gate's counts, or in a listed dead letter."""
    arrived, malformed = Counter[str](), set(site.malformed)
    for record in site.wire.read(TOPICS.readings, PARTITIONS):
        # Headers mark the workers' own messages.
        if (record.partition, record.offset) not in malformed and not record.headers:
            items = json.loads(record.value)
            items = items if isinstance(items, list) else [items]
            arrived.update(item["gate"] for item in items if "strain" in item)
    statuses = {record.key: record.value for record in site.wire.read(TOPICS.status, 1)}
    for gate, logger in site.loggers.items():
        status = json.loads(statuses.get(gate.encode(), b"{}"))
        counts = Counter(status.get("counts", {}))
        set_aside = status.get("dead_lettered", 0)
        verdict.totals += counts + Counter({"readings in Kafka": arrived[gate]})
        held = expected[gate].held
        faults = {
            f"{logger.rows} readings are in its files": counts["used"] != logger.rows - held,
            f"replay holds {held} back": counts["held"] != held,
            f"{arrived[gate]} readings are in Kafka": counts.total() + set_aside != arrived[gate],
            f"{site.late.get(gate)} were sent late": counts["late"] < site.late.get(gate, 0),
        }
        verdict.differences += [
            f"{gate}: {fact}, and its status counts {dict(counts)} and {set_aside} dead-lettered"
            for fact, contradicted in faults.items()
            if contradicted
        ]
    # All else was mended, and must have been made up for.
    left = [(one["partition"], one["offset"]) for one in letters]
    verdict.totals["malformed messages"] = len(malformed)
    if sorted(left) != sorted(malformed):
        verdict.differences.append(
            f"Dead letters wait for {sorted(set(left) - malformed)[:10]}, which were sound, and "
            f"not for {sorted(malformed - set(left))[:10]}; {len(left) - len(set(left))} twice"
        )


def _ms(time: str) -> int:
    return round(datetime.fromisoformat(time).timestamp() * 1_000)


def _timed(message: Row) -> Row:
    row = {name: value for name, value in message.items() if name != "version"}
    return row | {"time": _ms(message["time"])}


def _flat(estimate: Row) -> Row:
    """Every field, so that one which the fleet fails to store is missed."""
    row: Row = {}
    for name, value in _timed(estimate).items():
        if name in _AS_JSON:
            row[name] = msgspec.json.encode(value).decode()
        elif name in _JOINED:
            row[name] = _JOINED[name].join(value)
        elif not isinstance(value, dict):
            row[name] = value
        elif name not in _OF_GAUGES:
            row |= {f"{_PREFIXES.get(name, name)}_{part}": one for part, one in value.items()}
    return row


def _of_gauges(estimate: Row) -> list[Row]:
    rows: dict[str, Row] = {}
    for name, column in _OF_GAUGES.items():
        for gauge, value in estimate[name].items():
            place = {"time": _ms(estimate["time"]), "gate": estimate["gate"], "gauge": gauge}
            rows.setdefault(gauge, place)[column] = value
    return list(rows.values())


def _compare(what: str, wanted: list[Row], stored: list[Row]) -> list[str]:
    def key(row: Row) -> str:
        return " ".join(str(row[name]) for name in ("time", "gauge", "id") if name in row)

    should, are = ({key(row): row for row in rows} for rows in (wanted, stored))
    found = {
        "missing": [name for name in should if name not in are],
        "unexpected": [name for name in are if name not in should],
        "twice": [name for name, n in Counter(map(key, stored)).items() if n > 1],
        "overwritten": [name for name, n in Counter(map(key, wanted)).items() if n > 1],
        "different": [
            f"{name} in {', '.join(sorted({f for f, _ in row.items() ^ are[name].items()}))}"
            for name, row in should.items()
            if name in are and row != are[name]
        ],
    }
    return [f"{what}: {len(its)} {how}, first at {its[0]}" for how, its in found.items() if its]
