"""How things stand now, as the workers' timers write it into the recent bucket.

Each sample says everything, also what is absent, so the newest one alone is the truth and
nothing lingers from an older one.
"""

from collections.abc import Mapping, Sequence
from typing import get_args

from msgspec.structs import asdict

from schemas.api import GateStatus
from schemas.lifecycle import AlertRecord, Standing
from schemas.messages import RATINGS, AlertChange, AlertKind, Estimate, Severity
from services.influx.protocol import Fields, line
from twin.alerts.lifecycle import at
from twin.times import HOUR_MS, YEAR_MS, to_ms

KINDS: tuple[AlertKind, ...] = get_args(AlertKind)
SEVERITIES: tuple[Severity, ...] = get_args(Severity)
# What a gate or an alert comes to, from calm to worst. The field `rank` is the place in this list.
RANKS = (
    "normal",
    "no estimate",
    "catching up",
    "shelved",
    "advisory, acknowledged",
    "advisory",
    "warning, acknowledged",
    "warning",
    "feed error",
    "critical, acknowledged",
    "critical",
)


def status_lines(
    now_ms: int, status: GateStatus, records: Mapping[str, AlertRecord], *, past: bool = False
) -> list[str]:
    """An alert without a record counts as active. `past`: the readings are too old to be news."""
    tags = {"gate": status.gate}
    standings = {alert.id: _standing(records.get(alert.id), now_ms) for alert in status.alerts}
    ranks = {alert.id: _rank(alert.severity, standings[alert.id]) for alert in status.alerts}
    alerts = sorted(status.alerts, key=lambda alert: -ranks[alert.id])
    notices = [*status.feed.errors, *([status.notice.message] if status.notice else [])]
    fields: dict[str, float | str] = {
        "rank": max([*ranks.values(), RANKS.index(_without_alerts(status))]),
        "alerts": ", ".join(dict.fromkeys(alert.kind.replace("_", " ") for alert in alerts)),
        "lock": status.lock or "",
        "notice": " ".join(notices),
        "written_ms": now_ms,
    }
    fields |= {
        f"limit_{rating}_cm": limit_cm
        for rating, limit_cm in zip(RATINGS[1:], status.rating_limits_cm, strict=False)
    }
    counts = asdict(status.counts) | {"dead_lettered": status.dead_lettered}
    fields |= {f"readings_{name}": count for name, count in counts.items()}
    if status.latest_reading is not None:
        fields["latest_reading_ms"] = to_ms(status.latest_reading)
    lines = []
    if status.estimate is not None:
        fields |= _glance(status.estimate)
        lines += _forecast_lines(now_ms, status.estimate)
    lines += line("status", now_ms, tags, fields)
    for kind in KINDS:
        its = [alert for alert in alerts if alert.kind == kind]
        of_kind: dict[str, float | str] = {
            severity: sum(a.severity == severity and standings[a.id] == "active" for a in its)
            for severity in SEVERITIES
        }
        # Grafana's rules keep their last value meanwhile, and page nobody about the past.
        if status.feed.catching_up:
            of_kind.clear()
        elif past and kind != "gate_silent":
            # An acknowledgement still ends the mails, and a logger's death does not.
            of_kind = {severity: 0 for severity, count in of_kind.items() if not count}
        of_kind["rank"] = ranks[its[0].id] if its else 0
        if its:
            of_kind |= _wording(its, standings, records)
        lines += line("standing", now_ms, tags | {"kind": kind}, of_kind)
    return lines


def pipeline_lines(
    now_ms: int,
    worker: str,
    partition: int,
    lag: int,
    messages: int,
    readings: int,
    estimates: int,
    dead_letters: int,
    seconds: float,
) -> list[str]:
    """`lag` is the messages that wait. The other counts are of the last `seconds`."""
    fields: Fields = {
        # No tag, so that a partition stays one series when another worker takes it over.
        "worker": worker,
        "lag": lag,
        "messages": messages,
        "readings": readings,
        "estimates": estimates,
        "dead_letters": dead_letters,
        "seconds": seconds,
        "written_ms": now_ms,
    }
    return line("pipeline", now_ms, {"partition": str(partition)}, fields)


def _without_alerts(status: GateStatus) -> str:
    if status.feed.errors:
        return "feed error"
    if status.feed.catching_up:
        return "catching up"
    return "normal" if status.estimate else "no estimate"


def _standing(record: AlertRecord | None, now_ms: int) -> Standing:
    # A shelving runs out even while the control room is down. Only the twin clears.
    state = at(record, now_ms).state if record else "active"
    return "active" if state == "cleared" else state


def _rank(severity: Severity, standing: Standing) -> int:
    name = {"shelved": "shelved", "acknowledged": f"{severity}, acknowledged"}
    return RANKS.index(name.get(standing, severity))


def _wording(
    alerts: Sequence[AlertChange],
    standings: Mapping[str, Standing],
    records: Mapping[str, AlertRecord],
) -> Fields:
    handled = []
    for alert in alerts:
        record, standing = records.get(alert.id), standings[alert.id]
        subject = f"{alert.subject}: " if alert.subject and len(alerts) > 1 else ""
        if record and record.shelved and standing == "shelved":
            until = f"{record.shelved.until:%Y-%m-%d %H:%M %Z}"
            handled.append(f"{subject}shelved by {record.shelved.by} until {until}")
        elif record and record.acknowledged and standing == "acknowledged":
            handled.append(f"{subject}acknowledged by {record.acknowledged.by}")
    return {
        "message": " ".join(alert.message for alert in alerts),
        "handled": "; ".join(handled),
        "raised_ms": to_ms(alerts[0].time),
    }


def _glance(estimate: Estimate) -> Fields:
    time_ms = to_ms(estimate.time)
    return {
        "estimated_ms": time_ms,
        "rating": max(estimate.rating, key=estimate.rating.__getitem__),
        **{f"rating_{rating}": chance for rating, chance in estimate.rating.items()},
        **{
            f"{quantity}_{statistic}": getattr(getattr(estimate, quantity), statistic)
            for quantity in ("gap_cm", "rul_years", "b_ratio")
            for statistic in ("p05", "p50", "p95")
        },
        "maintain_ms": time_ms + estimate.maintain_in_years * YEAR_MS,
        "excluded_gauges": ", ".join(estimate.excluded_gauges),
        "caveats": " ".join(estimate.caveats),
    }


def _forecast_lines(now_ms: int, estimate: Estimate) -> list[str]:
    """Only the newest forecast is shown, so those of one hour overwrite each other."""
    if (forecast := estimate.forecast) is None:
        return []
    names = forecast.__struct_fields__
    return [
        written
        for step, row in enumerate(zip(*(getattr(forecast, name) for name in names), strict=True))
        for written in line(
            "forecast",
            now_ms - now_ms % HOUR_MS,
            {"gate": estimate.gate, "step": f"{step:03d}"},
            dict(zip(names, row, strict=True)),
        )
    ]
