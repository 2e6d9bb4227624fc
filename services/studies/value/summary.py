"""The value of monitoring, as a table and in plain words."""

import math

from rich.table import Column, Table

from schemas.studies.value import Alternative, Amount, Assumptions, ValueStudy
from services.cli.console import stdout
from services.planning.words import amount, count
from services.studies.value.job import DECISIVE_ERRORS, verdict
from services.studies.value.limits import MOST_LIVES


def print_study(study: ValueStudy) -> None:
    console, given = stdout(), study.assumptions
    console.print(f"Is instrumenting {subject(given)} worth the money?", style="bold")
    console.print(" ".join(answer(study)), end="\n\n")
    headers = ("Repair at hazard", "New blocks that fail", "Life-cycle cost")
    table = Table("Repairs by", *(Column(one, justify="right") for one in headers), box=None)
    # Sums of money are wide, and a figure must stay on one line with its error.
    table.columns[-1].no_wrap = True
    for name, one in alternatives(study).items():
        threshold = "" if one.curve is None else _threshold(one.threshold)
        failed = "" if one.failed is None else f"{one.failed.mean:.1%}"
        table.add_row(name, threshold, failed, spread(one.cost))
    console.print(table)
    console.print(f"\nValue of information: {spread(study.voi)}")
    console.print(f"Value of perfect information: {spread(study.vppi)}")
    console.print(_by_age(study), end="\n\n")
    console.print(" ".join(assumed(given)), style="dim")


def alternatives(study: ValueStudy) -> dict[str, Alternative]:
    gauges = count(len(study.gauges), "gauge")
    named = {
        "Failure alone": study.run_to_failure,
        "Age": study.by_age,
        "Inspections": study.inspected,
        gauges if study.inspected is None else f"Inspections, {gauges}": study.monitored,
        "Perfect knowledge": study.perfect,
    }
    return {name: one for name, one in named.items() if one is not None}


def answer(study: ValueStudy) -> list[str]:
    given, price, net = study.assumptions, study.price, study.net_value
    baseline = "repairs by age" if study.inspected is None else "inspections alone"
    yearly = spread(study.voi_per_year) + ("" if given.money else " planned repairs")
    if price is None or net is None:
        if verdict(study.voi) == "yes":
            return [
                f"Yes, if the system costs less than {yearly} a year, its purchase and renewal "
                f"included. That is what it saves against {baseline}.",
                "For a yes or no, give --system-cost and --yearly-cost"
                + ("." if given.money else ", with the gate's costs in money."),
            ]
        return [
            f"These gauges show no saving against {baseline} that stands out from the Monte Carlo "
            f"error: {yearly} a year."
        ]
    figures = (
        f"Against {baseline} it saves {spread(study.voi)} in today's money, and the system costs "
        f"{amount(price.discounted)} with its upkeep and renewals."
    )
    lines = [{"yes": "Yes.", "no": "No.", "open": "Too close to call."}[verdict(net)], figures]
    if study.verdict == "open":
        lines += [f"The difference, {spread(net)}, is within the Monte Carlo error."]
        lines += [_to_settle(net, given.lives)]
    if price.discounted > study.vppi.mean + DECISIVE_ERRORS * study.vppi.error:
        lines += ["Not even perfect knowledge would be worth that price."]
    elif verdict(study.voi) == "yes":
        lines += [f"It breaks even at {yearly} a year."]
    return lines


def assumed(given: Assumptions) -> list[str]:
    if given.life_years is not None:
        wear = "Blocks last {:g} to {:g} years, without leaps".format(*given.life_years)
    else:
        ratio = "any B ratio" if given.b_ratio is None else f"B ratio {given.b_ratio:g}"
        wear = f"Blocks wear as the rating chain does at {ratio}, leaps included"
    age = "new" if given.age_years == 0 else f"{count(given.age_years, 'year')} old"
    inspections = "Nobody inspects them; if somebody does, give --inspect-every."
    if given.inspection_years is not None:
        inspections = f"They are rated without error every {count(given.inspection_years, 'year')}."
    costs = (
        f"A failure costs {round(given.failure_cost, 2):,g} planned repairs, the unit of all costs."
    )
    if given.money:
        costs = (
            f"A repair costs {amount(given.repair_cost)}, a failure {amount(given.failure_cost)}."
        )
    return [
        f"{wear}, and the present ones are {age}.",
        inspections,
        costs,
        f"Costs of all future blocks are discounted at {100 * given.discount_rate:g}% a year.",
        f"Gauges have {given.noise_ue:g} µε of noise and {100 * given.gain_error:g}% gain errors"
        f"{'' if given.zeroed else ', besides offsets'}. The model is off by "
        f"{100 * given.model_error:g}%.",
        "Of two or more gauges, one has failed in each life. Repairs are decided once a year.",
        f"All is simulated; ± is one Monte Carlo standard error, with {given.lives:,} lives.",
    ]


def subject(given: Assumptions) -> str:
    if given.gate is not None:
        return f"gate {given.gate}"
    return "the reference leaf" if given.surrogate is None else f"the gate of {given.surrogate}"


def unit(given: Assumptions) -> str:
    return "your currency" if given.money else "planned repairs"


def spread(figure: Amount) -> str:
    """Rounded to the second digit of the error, and to six digits at most."""
    size = max(figure.error, 1e-4 * abs(figure.mean))
    if size < 1e-9:
        return "0 ± 0"
    decimals = 1 - math.floor(math.log10(size))
    numbers = (round(value, decimals) or 0.0 for value in (figure.mean, figure.error))
    return " ± ".join(f"{number:,.{max(decimals, 0)}f}" for number in numbers)


def _threshold(hazard: float | None) -> str:
    return "never" if hazard is None else f"{100 * hazard:.3g}% a year"


def _by_age(study: ValueStudy) -> str:
    wait, age = study.repair_in_years, study.new_blocks_repair_age_years
    new = "run new blocks to failure" if age is None else f"repair new blocks at age {age}"
    if study.assumptions.age_years == 0:
        return f"By age alone it is best to {new}."
    when = "now" if wait == 0 else f"in {count(wait or 0, 'year')}"
    present = "run these blocks to failure" if wait is None else f"repair these blocks {when}"
    return f"By age alone it is best to {present}, and to {new}."


def _to_settle(net: Amount, lives: int) -> str:
    # Half as many errors again as decide, since the difference is itself uncertain.
    needed = lives * (1.5 * DECISIVE_ERRORS * net.error / max(abs(net.mean), 1e-9 * net.error)) ** 2
    if needed > MOST_LIVES:
        return "More lives would hardly settle it: decide on other grounds."
    return f"--lives {math.ceil(needed / 1_000) * 1_000} may settle it."
