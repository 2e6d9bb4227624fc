"""What a twin says, as lines of InfluxDB's protocol.

Every point is stamped with the readings' own time, so writing one again changes nothing.
"""

import zlib
from collections.abc import Iterable, Mapping

import msgspec
import numpy as np
from influxdb_client import Point, WritePrecision
from msgspec.structs import asdict

from schemas.messages import LOAD_NAMES, AlertChange, Estimate, Notice
from twin.readings import Readings
from twin.times import MINUTE_MS, to_ms

_NS_PER_MS = 1_000_000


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
            "excluded_gauges": ",".join(estimate.excluded_gauges),
            "alerts": ",".join(estimate.alerts),
            "caveats": " ".join(estimate.caveats),
        }
        fields |= {f"weight_{name}": share for name, share in estimate.prognosis_weights.items()}
        if estimate.failure_probability is not None:
            chances = asdict(estimate.failure_probability)
            fields |= {f"failure_probability_{name}": chance for name, chance in chances.items()}
        # Lists have no flat form, and `gatetwin plan` reads them back.
        fields |= {
            name: msgspec.json.encode(getattr(estimate, name)).decode()
            for name in ("forecast", "b_ratio_evidence")
        }
        lines += _line("estimate", time_ms, tags, fields)
        for gauge, residual_ue in estimate.residuals_ue.items():
            lines += _line("residual", time_ms, tags | {"gauge": gauge}, {"ue": residual_ue})
    return lines


def alert_lines(changes: Iterable[AlertChange]) -> list[str]:
    return [
        line
        for change in changes
        for line in _line(
            "alert",
            to_ms(change.time),
            # The id keeps apart the alerts of one kind that change at the same instant.
            {"gate": change.gate, "kind": change.kind, "id": change.id},
            {name: getattr(change, name) for name in ("state", "severity", "subject", "message")},
        )
    ]


def notice_lines(notices: Iterable[Notice]) -> list[str]:
    return [
        line
        for notice in notices
        for line in _line(
            "notice",
            to_ms(notice.time),
            {"gate": notice.gate},
            {"message": notice.message},
            # Notices of one instant would overwrite each other; a tag each would swell the index.
            nudge_ns=zlib.crc32(notice.message.encode()) % _NS_PER_MS,
        )
    ]


def load_lines(
    gate: str, readings: Readings, before_ms: int | None, after_ms: int | None
) -> list[str]:
    """The loads of each minute's first reading, as these readings moved the gate's clock on."""
    if after_ms is None:
        return []
    fresh = readings.time_ms <= after_ms
    if before_ms is not None:
        fresh &= readings.time_ms // MINUTE_MS > before_ms // MINUTE_MS
    readings = readings[fresh]
    _, rows = np.unique(readings.time_ms // MINUTE_MS, return_index=True)
    return [
        line
        for time_ms, loads in zip(readings.time_ms[rows], readings.loads[rows], strict=True)
        for line in _line(
            "load", int(time_ms), {"gate": gate}, dict(zip(LOAD_NAMES, loads, strict=True))
        )
    ]


def _line(
    measurement: str,
    time_ms: int,
    tags: Mapping[str, str],
    fields: Mapping[str, float | str],
    nudge_ns: int = 0,
) -> list[str]:
    """One line, or none when no field is finite."""
    point = Point(measurement).time(time_ms * _NS_PER_MS + nudge_ns, WritePrecision.NS)
    for name, tag in tags.items():
        point.tag(name, tag)
    for name, value in fields.items():
        # A whole number would make an integer field, which conflicts with the floats.
        point.field(name, value if isinstance(value, str) else float(value))
    line = point.to_line_protocol()
    return [line] if line else []
