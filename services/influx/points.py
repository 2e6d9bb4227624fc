"""What a twin says, as lines of InfluxDB's protocol.

Every point is stamped with the readings' own time, so writing one again changes nothing.
Grafana reads a field `annotation` as HTML, so people's words are escaped in it.
"""

import html
from collections.abc import Iterable

import msgspec
import numpy as np
from msgspec.structs import asdict

from schemas.lifecycle import AlertRecord
from schemas.messages import LOAD_NAMES, AlertChange, Estimate, Event, Notice
from services.influx.names import joined, stored_name, stored_names
from services.influx.present import pipeline_lines as pipeline_lines
from services.influx.present import status_lines as status_lines
from services.influx.protocol import line, table_lines
from twin.readings import Readings
from twin.times import to_ms

# A chamber takes minutes to fill, so one reading in this time still draws a lockage.
RAW_STEP_MS = 15_000


def estimate_lines(estimates: Iterable[Estimate]) -> list[str]:
    lines = []
    for estimate in estimates:
        time_ms, tags = to_ms(estimate.time), {"gate": estimate.gate}
        fields: dict[str, float | str] = {
            f"{quantity}_{statistic}": value
            for quantity in ("gap_cm", "b_ratio", "rul_years")
            for statistic, value in asdict(getattr(estimate, quantity)).items()
        }
        fields |= {f"rating_{rating}": chance for rating, chance in estimate.rating.items()}
        fields |= {
            "maintain_in_years": estimate.maintain_in_years,
            # Written even when empty, or last() would show an old value for ever.
            "excluded_gauges": joined(estimate.excluded_gauges),
            "alerts": ",".join(estimate.alerts),
            "caveats": " ".join(estimate.caveats),
        }
        fields |= {f"weight_{name}": share for name, share in estimate.prognosis_weights.items()}
        fields |= {f"load_{name}": load for name, load in estimate.loads.items()}
        if estimate.failure_probability is not None:
            chances = asdict(estimate.failure_probability)
            fields |= {f"failure_probability_{name}": chance for name, chance in chances.items()}
        # Lists have no flat form, and `gatetwin plan` reads them back.
        fields |= {
            name: msgspec.json.encode(getattr(estimate, name)).decode()
            for name in ("forecast", "b_ratio_evidence")
        }
        lines += line("estimate", time_ms, tags, fields)
        for gauge in estimate.residuals_ue | estimate.strains_ue:
            of_gauge = {
                "ue": estimate.residuals_ue.get(gauge, np.nan),
                "strain_ue": estimate.strains_ue.get(gauge, np.nan),
            }
            lines += line("residual", time_ms, tags | {"gauge": stored_name(gauge)}, of_gauge)
    return lines


def alert_lines(changes: Iterable[AlertChange]) -> list[str]:
    return [
        written
        for change in changes
        for written in line(
            "alert",
            to_ms(change.time),
            # The id keeps apart the alerts of one kind that change at the same instant.
            {"gate": change.gate, "kind": change.kind, "id": change.id},
            {name: getattr(change, name) for name in ("state", "severity", "subject", "message")}
            | {"annotation": html.escape(change.message)},
        )
    ]


def notice_lines(notices: Iterable[Notice]) -> list[str]:
    return [
        written
        for notice in notices
        for written in line(
            "notice",
            to_ms(notice.time),
            {"gate": notice.gate},
            {"message": notice.message},
            apart=notice.message,
        )
    ]


def has_new_step(before_ms: int | None, after_ms: int | None, oldest_ms: int) -> bool:
    """Whether `reading_lines` can give any, as a gate's clock moves from one time to the other."""
    if after_ms is None or after_ms < oldest_ms:
        return False
    return before_ms is None or after_ms // RAW_STEP_MS > before_ms // RAW_STEP_MS


def reading_lines(
    gate: str, readings: Readings, before_ms: int | None, after_ms: int | None, oldest_ms: int
) -> list[str]:
    """The first reading in each RAW_STEP_MS, as these readings moved the gate's clock on."""
    if after_ms is None:
        return []
    steps = readings.time_ms // RAW_STEP_MS
    fresh = (oldest_ms <= readings.time_ms) & (readings.time_ms <= after_ms)
    if before_ms is not None:
        fresh &= steps > before_ms // RAW_STEP_MS
    rows = np.flatnonzero(fresh)
    # Not a late one, as it would not be if it came apart.
    rows = rows[steps[rows] == np.maximum.accumulate(steps[rows])]
    tags, gauges = {"gate": gate}, stored_names(readings.gauges)
    if len(rows) == 1:
        # A live gate's case, which is not worth a table.
        time_ms = int(readings.time_ms[row := rows[0]])
        loads = dict(zip(LOAD_NAMES, readings.loads[row].tolist(), strict=True))
        strain = dict(zip(gauges, readings.strain_ue[row].tolist(), strict=True))
        return line("load", time_ms, tags, loads) + line("strain", time_ms, tags, strain)
    kept = readings[rows[np.unique(steps[rows], return_index=True)[1]]]
    return [
        *table_lines("load", kept.time_ms, tags, LOAD_NAMES, kept.loads),
        *table_lines("strain", kept.time_ms, tags, gauges, kept.strain_ue),
    ]


def event_lines(events: Iterable[Event]) -> list[str]:
    lines = []
    for event in events:
        found = [
            f"gap {event.gap_cm:g} cm" if event.gap_cm is not None else "",
            f"rating {event.rating}" if event.rating else "",
            event.gauge,
            event.note,
        ]
        title = event.event.replace("_", " ").capitalize()
        text = ", ".join(filter(None, [title, *found]))
        fields = {
            "event": event.event,
            "annotation": html.escape(text),
            "json": msgspec.json.encode(event).decode(),
        }
        lines += line("event", to_ms(event.time), {"gate": event.gate}, fields, apart=text)
    return lines


def handling_lines(records: Iterable[AlertRecord]) -> list[str]:
    """Who acknowledged or shelved these alerts, at the time that they did."""
    lines = []
    for record in records:
        for action, done in (("acknowledged", record.acknowledged), ("shelved", record.shelved)):
            if done is None:
                continue
            what = " ".join(filter(None, [record.kind.replace("_", " "), record.subject]))
            until = f" until {done.until:%Y-%m-%d %H:%M %Z}" if done.until else ""
            comment = f": {done.comment}" if done.comment else ""
            fields = {
                "id": record.id,
                "action": action,
                "by": done.by,
                "annotation": html.escape(f"{done.by} {action} {what}{until}{comment}"),
            }
            time_ms, tags = to_ms(done.time), {"gate": record.gate}
            lines += line("handling", time_ms, tags, fields, apart=record.id + action)
    return lines
