"""What diagnosis asks of the alerts: `gauge_fault` and `model_mismatch`."""

from schemas.settings.alerts import AlertSettings
from schemas.state.alerts import AlertState
from schemas.state.diagnosis import Fault, GaugeHealth
from twin.alerts.engine import Condition

WATER_LEVELS = "water levels"
_MANY_GAUGES = "many gauges"

_SYMPTOMS: dict[Fault, str] = {
    "silent": "gives no values. Check its wiring and its channel on the logger",
    "dead": "reads exactly zero. Check its wiring and its channel on the logger",
    "stuck": "does not move with the load. Check its channel on the logger",
    "noisy": "is far noisier than the others. Check its cable and seal for water",
    "loose": "shows only part of the strain that the others imply. Check its bond to the steel",
    "disagrees": "disagrees with the others. Check the gauge, and the steel around it",
}


def gauge_conditions(
    limits: AlertSettings, health: GaugeHealth, alerts: AlertState
) -> list[Condition]:
    # A position in the model that never had a gauge is no fault.
    faults = {
        name: gauge.fault
        for name, gauge in zip(health.names, health.gauges, strict=True)
        if gauge.fault is not None and gauge.has_reported
    }
    active = {alert.subject for alert in alerts.active if alert.kind == "gauge_fault"}
    counting = {key.partition("/")[2] for key in alerts.streaks if key.startswith("gauge_fault/")}
    unusable = all(gauge.fault is not None for gauge in health.gauges)
    flood = len(faults) > limits.most_gauge_faults or unusable
    conditions = [
        Condition(
            kind="gauge_fault",
            subject=name,
            severity="advisory",
            holds=name in faults and not flood,
            ended=name not in faults,
            message=f"Gauge {name} {_SYMPTOMS[faults[name]]}. The twin leaves it out."
            if name in faults
            else "",
            raise_after=limits.gauge_fault_observations,
            clear_after=3,
            ended_message=f"Gauge {name} is sound again, and back in use.",
        )
        for name in sorted((faults.keys() | active | counting) - {WATER_LEVELS, _MANY_GAUGES})
    ]
    sound = sum(gauge.fault is None for gauge in health.gauges)
    many = Condition(
        kind="gauge_fault",
        subject=_MANY_GAUGES,
        severity="warning",
        holds=flood,
        ended=len(faults) <= limits.most_gauge_faults // 2 and not unusable,
        message=f"Only {sound} of {len(health.gauges)} gauges can be used. Check the logger, "
        "its multiplexers and the column names in the settings.",
        clear_after=3,
        ended_message=f"{sound} of {len(health.gauges)} gauges are in use again.",
    )
    return [*conditions, many, levels_condition(None)]


def levels_condition(problem: str | None, raise_after: int = 1) -> Condition:
    return Condition(
        kind="gauge_fault",
        subject=WATER_LEVELS,
        severity="warning",
        holds=problem is not None,
        ended=problem is None,
        message=problem or "",
        raise_after=raise_after,
        ended_message="The water levels are usable again.",
    )


def mismatch_condition(limits: AlertSettings, mismatch: bool) -> Condition:
    return Condition(
        kind="model_mismatch",
        subject="",
        severity="warning",
        holds=mismatch,
        ended=not mismatch,
        message="The sound gauges disagree with the model in a way that no gap explains, so the "
        "gap is in doubt, and may be longer than shown. Have an engineer look at the residuals.",
        raise_after=limits.mismatch_observations,
        clear_after=6,
        ended_message="The gauges agree with the model again.",
    )
