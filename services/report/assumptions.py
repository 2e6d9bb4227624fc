"""What a report's figures rest on."""

from pathlib import PurePath

from schemas.settings import GateSettings
from services.estimates.record import GateRecord
from services.planning.words import amount, count
from twin.ratings import CORPS, scale_of
from twin.times import from_ms, to_ms

_METHODS = {
    "growth": "this gate's own growth",
    "gamma": "a gamma process",
    "markov": "the rating chain",
    "random_walk": "a random walk",
}


def assumptions(settings: GateSettings, record: GateRecord) -> list[tuple[str, str]]:
    scale, estimate = scale_of(settings), record.estimate
    limits = zip(scale.ratings[1:], scale.limits_cm, strict=True)
    bands = ", ".join(f"{rating} at {limit_cm:g}" for rating, limit_cm in limits)
    weights = sorted(estimate.prognosis_weights.items(), key=lambda item: -item[1])
    methods = ", ".join(f"{_METHODS.get(name, name)} {share:.0%}" for name, share in weights)
    whose = (
        "The Corps of Engineers' counts"
        if scale.counts == CORPS.counts
        else "The gate's own matrix"
    )
    if scale.uninspected is not None:
        ratio = estimate.b_ratio
        whose += (
            f". The share of B ratings that were real inspections is put at {ratio.p50:.2f} "
            f"(90% interval {ratio.p05:.2f} to {ratio.p95:.2f})"
        )
    model = "The built-in reference leaf, not a model of this gate"
    offsets = "are zeroed to the model" if settings.zeroed else "have unknown offsets"
    return [
        ("Estimates", f"From {record.source}."),
        ("Quoin blocks", _age(settings, record)),
        ("Failure", f"A gap of {scale.failure_gap_cm:g} cm. Ratings begin: {bands} cm."),
        (
            "Structural model",
            f"{PurePath(settings.surrogate).name if settings.surrogate else model}. "
            f"The gauges {offsets}, with {settings.noise_ue:g} µε of noise.",
        ),
        ("Forecast", f"By {methods or settings.prognosis}. No repair or accident is foreseen."),
        ("Rating chain", f"{whose}."),
        ("Costs", _costs(settings)),
        (
            "Repair date",
            "Equation 44 of Vega, Hu and Todd 2020, which can put off the repair of a worn gate."
            if settings.maintenance_rule == "paper"
            else "When a year's risk of failure outweighs what a year of new blocks costs. It is "
            "for this gate alone: a shared closure or a budget may move it.",
        ),
    ]


def _age(settings: GateSettings, record: GateRecord) -> str:
    installed_ms = None if settings.installed is None else to_ms(settings.installed)
    repaired_ms = record.repaired_ms
    if repaired_ms is not None and (installed_ms is None or repaired_ms > installed_ms):
        return f"Renewed on {from_ms(repaired_ms):%Y-%m-%d}."
    if settings.installed is None:
        return "Of unknown age."
    # Only a source that has the twin's state knows of repairs.
    return f"Installed on {settings.installed}{'' if record.gauges else ', unless renewed since'}."


def _costs(settings: GateSettings) -> str:
    if (costs := settings.costs) is None:
        return f"A failure costs {settings.cost_ratio:g} times as much as a planned repair."
    return (
        f"The work costs {amount(costs.repair)} and a day of closure {amount(costs.daily_loss)}. "
        f"A planned repair closes the lock for {count(costs.planned_closure_days, 'day')} "
        f"({amount(costs.planned)} in all), a failure for "
        f"{count(costs.unplanned_closure_days, 'day')} ({amount(costs.unplanned)}). "
        "Nothing is discounted."
    )
