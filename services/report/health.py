"""The report's sections on alerts and gauges."""

import re

from schemas.messages import AlertChange
from services.estimates.record import GateRecord
from services.planning.words import count
from services.report.charts import residual_chart
from services.report.markup import Content, Markup, table, tag

_SEVERITIES = ("critical", "warning", "advisory")
_FAULTS = {
    "silent": "Gives no values",
    "dead": "Reads exactly zero",
    "stuck": "Does not move with the load",
    "noisy": "Far noisier than the others",
    "loose": "Shows only part of the strain",
    "disagrees": "Disagrees with the others",
}
_GAUGES_LISTED = 20


def alerts(record: GateRecord) -> list[Content]:
    if record.alerts:
        ordered = sorted(record.alerts, key=lambda alert: _SEVERITIES.index(alert.severity))
        return [_alert(alert) for alert in ordered]
    if record.alerts is None and record.estimate.alerts:
        kinds = ", ".join(kind.replace("_", " ") for kind in record.estimate.alerts)
        return [tag("p.finding.warning", tag("b", "Active: "), f"{kinds}.")]
    return [tag("p", "None.")]


def gauges(record: GateRecord) -> list[Content]:
    estimate, health = record.estimate, record.gauges
    faults = dict.fromkeys(estimate.excluded_gauges, "Left out of the estimate")
    names = list(dict.fromkeys([*estimate.residuals_ue, *faults]))
    unfitted = 0
    if health is not None:
        # A position in the model that never had a gauge is no fault.
        fitted = [
            (name, gauge)
            for name, gauge in zip(health.names, health.gauges, strict=True)
            if gauge.has_reported
        ]
        names, unfitted = [name for name, _ in fitted], len(health.names) - len(fitted)
        faults = {name: why for name, why in faults.items() if name in names}
        faults |= {name: _FAULTS[gauge.fault] for name, gauge in fitted if gauge.fault}
    residuals_ue = {name: estimate.residuals_ue.get(name) for name in names}
    in_use = {
        name: ue for name, ue in residuals_ue.items() if ue is not None and name not in faults
    }

    if health is None and not estimate.residuals_ue:
        words = ["The latest estimate does not come from a lockage, and says little of the gauges."]
    else:
        words = [f"{len(names) - len(faults)} of {count(len(names), 'gauge')} in use."]
    if unfitted:
        words.append(f"{count(unfitted, 'more position')} in the model never gave a value.")
    chart = None
    if in_use:
        worst = max(in_use, key=lambda name: abs(in_use[name]))
        words.append(f"Furthest from the model is {worst}, by {abs(in_use[worst]):.0f} µε.")
        chart = tag(
            "figure",
            tag("div.wide", residual_chart(residuals_ue, set(faults))),
            tag(
                "figcaption",
                "Measured less modelled strain in the latest lockage, a bar for each gauge.",
                " A cross is a gauge left out." if faults else None,
            ),
        )
    rows = list(faults.items())[:_GAUGES_LISTED]
    others = ", ".join(list(faults)[_GAUGES_LISTED:])
    return [
        tag("p", " ".join(words)),
        chart,
        table("faults", ("Gauge left out", "Why"), rows) if rows else None,
        tag("p.note", f"Also left out: {others}.") if others else None,
    ]


def _alert(alert: AlertChange) -> Markup:
    title = f"{alert.severity.capitalize()}: {alert.kind.replace('_', ' ')} {alert.subject}"
    # A message opens with its evidence, which is as old as the alert. What to do stays true.
    evidence, *advice = re.split(r"(?<=\.) (?=[A-Z])", alert.message, maxsplit=1)
    return tag(
        f"div.finding.{alert.severity}",
        tag("p", tag("b", f"{title.strip()}."), " ", *advice),
        tag("p.note", f"Raised on {alert.time:%Y-%m-%d}: “{evidence}”"),
    )
