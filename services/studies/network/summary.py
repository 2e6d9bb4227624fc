"""The network study's result, for people."""

from collections.abc import Iterator

from rich.table import Column, Table

from schemas.messages import Spread
from schemas.studies.network import (
    Comparison,
    Decision,
    Maintenance,
    NetworkStudy,
    RunsAccuracy,
    Score,
    TrainingSummary,
    Verdict,
)
from services.cli.console import stdout

_LATEST_SHOWN, _GAUGES_SHOWN = 5, 6
_VERDICTS: dict[Verdict, str] = {
    "answered": "answered",
    "no_head": "without head",
    "too_few_gauges": "too few gauges",
    "unlike_runs": "unlike the runs",
}


def print_study(study: NetworkStudy) -> None:
    console = stdout()
    console.print(_training(study.training))
    runs = _table("Runs", "Readings", "Answered", "RMSE, cm", "RMSE, in", "Covered", "Width, cm")
    for name, accuracy in (("Held out", study.held_out), ("Check", study.check)):
        for regime, score in _regimes(accuracy) if accuracy else ():
            answered = f"{score.answered / score.readings:.0%}"
            runs.add_row(f"{name}, {regime}", f"{score.readings:,}", answered, *_errors(score))
    key = "Covered: the truth is in the 90% interval. Unrefused: made to answer all."
    console.print("", runs, key, sep="\n")
    if study.maintenance is not None:
        console.print("", *_maintenance(study.maintenance, study.critical_gap_cm), sep="\n")
    console.print("", *_comparison(study.comparison), sep="\n")
    if study.decision is not None:
        console.print("", _decision(study.decision), sep="\n")


def _table(title: str, *headers: str) -> Table:
    figures = (Column(header, justify="right") for header in headers)
    return Table(Column(title, no_wrap=True), *figures, box=None, pad_edge=False)


def _training(training: TrainingSummary) -> str:
    gauges = f"{training.gauges} gauge" + "s" * (training.gauges > 1)
    units = " and ".join(map(str, training.hidden_units))
    gain = f" and {training.gain_error:.0%} of gain error" * (training.gain_error > 0)
    return (
        f"A network of {units} hidden units, fitted to {training.fitted_runs:,} loaded runs of "
        f"{training.source}. It reads {'the strain' if training.zeroed else 'the change from rest'}"
        f" at {gauges}, with {training.noise_ue:.2g} µε of noise{gain}."
    )


def _regimes(accuracy: RunsAccuracy) -> Iterator[tuple[str, Score]]:
    if accuracy.full_head is not None:
        yield "full head", accuracy.full_head
    if accuracy.full_head_unrefused and accuracy.full_head_unrefused != accuracy.full_head:
        yield "unrefused", accuracy.full_head_unrefused
    for name, score in (("part head", accuracy.between), ("no head", accuracy.no_head)):
        if score is not None:
            yield name, score


def _errors(score: Score) -> list[str]:
    if not score.answered:
        return []
    errors = f"{score.rmse_cm:.1f}", f"{score.rmse_in:.2f}"
    return [*errors, f"{score.coverage:.0%}", f"{score.interval_cm:.1f}"]


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 100 else f"{cost:#.3g}"


def _maintenance(plan: Maintenance, critical_gap_cm: float) -> Iterator[Table | str]:
    table = _table("Repair", "At", "Mean age, years", "Cost a year")
    table.add_row(
        "By the network",
        f"a reading of {plan.repair_reading_cm:.0f} cm",
        f"{plan.repair_age_years:.0f}",
        _amount(plan.cost_per_year),
    )
    table.add_row(
        "By age alone",
        *(("a fixed age", f"{age:.0f}") if (age := plan.fixed_age_years) else ("failure", "")),
        _amount(plan.fixed_age_cost_per_year),
    )
    yield table
    unit = "Costs are in planned repairs, and a" if plan.planned_cost == 1 else "A"
    yield (
        f"{unit} gap beyond {critical_gap_cm:g} cm costs {plan.cost_ratio:.3g} planned repairs. "
        f"The network saves {plan.saving:z.0%} at best, when no gap grows suddenly."
    )


def _comparison(comparison: Comparison) -> Iterator[Table | str]:
    verdicts = ", ".join(
        f"{comparison.verdicts[verdict]:,} {words}"
        for verdict, words in _VERDICTS.items()
        if verdict in comparison.verdicts
    )
    yield f"Observations of {comparison.source}: {verdicts or 'none'}."
    if comparison.agreement is not None:
        yield f"Network and filter agree in {comparison.agreement:.0%}."
    if left_out := list(comparison.gauges_left_out.items()):
        named = ", ".join(f"{gauge} ({count:,})" for gauge, count in left_out[:_GAUGES_SHOWN])
        more = len(left_out) - _GAUGES_SHOWN
        yield f"Gauges left out of answers: {named}" + f" and {more} more" * (more > 0) + "."
    if comparison.network is not None:
        table = _table(
            "Against the truth", "Scored", "RMSE, cm", "RMSE, in", "Covered", "Width, cm"
        )
        for name, score in (("Network", comparison.network), ("Filter", comparison.filter)):
            if score is not None:
                table.add_row(name, f"{score.answered:,}", *_errors(score))
        yield from ("", table)
    if latest := comparison.observations[-_LATEST_SHOWN:]:
        known = any(one.true_gap_cm is not None for one in latest)
        table = _table("Latest, cm", "Network", "Exceedance", "Filter", *["Truth"] * known)
        for one in latest:
            table.add_row(
                f"{one.time:%Y-%m-%d %H:%M}",
                _spread(one.network_gap_cm) or _VERDICTS[one.verdict],
                "" if one.exceedance is None else _chance(one.exceedance),
                _spread(one.filter_gap_cm),
                *([] if one.true_gap_cm is None else [f"{one.true_gap_cm:.0f}"]),
            )
        yield from ("", table)


def _spread(gap_cm: Spread | None) -> str:
    return "" if gap_cm is None else f"{gap_cm.p50:.0f} ({gap_cm.p05:.0f} to {gap_cm.p95:.0f})"


def _chance(probability: float) -> str:
    if 0.001 <= probability <= 0.999:
        return f"{probability:.1%}"
    return "<0.1%" if probability < 0.5 else ">99.9%"


def _decision(decision: Decision) -> str:
    text = f"On {decision.time:%Y-%m-%d}: {decision.action}. {decision.reason}"
    if decision.exceedance is not None and decision.expected_cost is not None:
        text += (
            f" The probability of exceedance is {_chance(decision.exceedance)}, so a repair now is "
            f"expected to cost {_amount(decision.expected_cost)}."
        )
    if (years := decision.filter_maintain_in_years) is not None:
        text += f" The twin would repair {f'in {years:.1f} years' if years >= 0.05 else 'now'}."
    return text
