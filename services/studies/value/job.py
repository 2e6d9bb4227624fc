"""Is instrumenting this gate worth the money?"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from schemas.errors import InputError
from schemas.studies.value import Alternative, Amount, Curve, Example, Price, ValueStudy
from services.planning import checks
from services.studies.value.question import Question, Stage
from twin.arrays import Floats, Ints
from twin.studies.value.appraisal import Appraisal
from twin.studies.value.decision import Figure, Monitored, Policy, average
from twin.studies.value.renewal import Cycles

# A net value within this many standard errors of zero decides nothing.
DECISIVE_ERRORS = 2.0
SYSTEM_YEARS = 15


@dataclass(frozen=True)
class Offer:
    """What the monitoring system would cost, as the options give it."""

    installation: float | None = None
    lasts_years: int | None = None
    yearly: float | None = None

    def price(self, question: Question) -> Price | None:
        amounts = {"--system-cost": self.installation, "--yearly-cost": self.yearly}
        for option, amount in amounts.items():
            checks.within(option, amount, 0, checks.LARGEST_AMOUNT, "an amount of 0 or more")
        if self.installation is None:
            lasting = {"--system-years": self.lasts_years}
            checks.refuse_given(lasting, "this is how often --system-cost is paid. Add that.")
            if self.yearly is None:
                return None
        if not question.assumptions.money:
            raise InputError(
                "A price of monitoring needs the gate's costs in the same money. Give "
                "--repair-cost, --daily-loss and --closure-days, or a gate with `costs` in its "
                "settings, and no --cost-ratio."
            )
        installation, yearly = self.installation or 0.0, self.yearly or 0.0
        years, kept = self.lasts_years or SYSTEM_YEARS, 1 / (1 + question.gate.costs.discount_rate)
        discounted = installation / (1 - kept**years) + yearly / (1 - kept)
        return Price(installation, years, yearly, discounted)


def run(question: Question, gauges: list[int], price: Price | None, stage: Stage) -> ValueStudy:
    given, numbers = question.assumptions, np.array(gauges or range(len(question.gauges)))
    appraisal, inspected = appraise(question, np.random.default_rng(given.seed), stage)
    progress = stage(f"{given.lives:,} lives with gauges")
    monitored, hazard = appraisal.watched(numbers, progress)

    prior, cycles, everyone = appraisal.prior, appraisal.cycles, appraisal.prior_cycles
    voi, vppi = value_over(inspected, monitored), prior.perfect_value
    voi = Figure(voi.mean, max(voi.error, _one_failure(appraisal)))
    if inspected is not None:
        vppi = average(inspected.paid - cycles.perfect())
    net = None if price is None else Amount(voi.mean - price.discounted, voi.error)
    yearly = given.discount_rate / (1 + given.discount_rate)
    new_age = max(int(prior.repair_years[-1]), 1)
    repair_in = new_age if given.age_years == 0 else int(prior.repair_years[0])
    return ValueStudy(
        assumptions=given,
        gauges=[question.gauges[number] for number in numbers],
        hazard=prior.hazard[: _years_seen(everyone)].tolist(),
        repair_in_years=repair_in if repair_in < cycles.years else None,
        new_blocks_repair_age_years=new_age if new_age < cycles.years else None,
        run_to_failure=Alternative(amount_of(prior.no_repair_cost)),
        by_age=_alternative(prior.policy, everyone, prior.repair_years[everyone.kinds]),
        inspected=None if inspected is None else _watched(inspected, cycles),
        monitored=_watched(monitored, cycles),
        perfect=Alternative(amount_of(prior.perfect_cost)),
        voi=amount_of(voi),
        vppi=amount_of(vppi),
        voi_per_year=Amount(yearly * voi.mean, yearly * voi.error),
        price=price,
        net_value=net,
        verdict=None if net is None else verdict(net),
        example=_example(cycles, monitored, hazard),
    )


def appraise(
    question: Question, rng: np.random.Generator, stage: Stage
) -> tuple[Appraisal, Monitored | None]:
    """The lives, and what inspections alone make of them if there are any."""
    progress = stage("Lives without gauges")
    appraisal = Appraisal(question.gate, question.assumptions.lives, rng)
    inspected = appraisal.watched(None, progress)[0] if question.gate.inspection_years else None
    progress(1)
    return appraisal, inspected


def value_over(other: Monitored | None, monitored: Monitored) -> Figure:
    return monitored.value if other is None else average(other.paid - monitored.paid)


def verdict(net: Amount) -> Literal["yes", "no", "open"]:
    if net.mean > DECISIVE_ERRORS * net.error:
        return "yes"
    return "no" if net.mean <= -DECISIVE_ERRORS * net.error else "open"


def amount_of(figure: Figure) -> Amount:
    return Amount(figure.mean, figure.error)


def _one_failure(appraisal: Appraisal) -> float:
    """What one more failure would change. A sample that holds none has too small an error."""
    costs = appraisal.cycles.costs
    discounted_lives = appraisal.prior.no_repair_cost.mean / costs.failure
    return discounted_lives * (costs.failure - costs.repair) / len(appraisal.cycles.kinds)


def _watched(monitored: Monitored, cycles: Cycles) -> Alternative:
    return _alternative(monitored.policy, cycles, monitored.repair_years)


def _alternative(policy: Policy, cycles: Cycles, repair_years: Ints) -> Alternative:
    finite, new = np.isfinite(policy.thresholds), cycles.kinds == cycles.kinds.max()
    return Alternative(
        cost=amount_of(policy.cost),
        threshold=policy.threshold if math.isfinite(policy.threshold) else None,
        failed=amount_of(average(cycles.failed(repair_years)[new])),
        curve=Curve(policy.thresholds[finite].tolist(), policy.curve[finite].tolist()),
    )


def _years_seen(cycles: Cycles) -> int:
    """Later, so few lives are left that their hazard is mostly noise."""
    return min(int(np.quantile(cycles.failure_years[cycles.kinds == 0], 0.95)) + 1, cycles.years)


def _example(cycles: Cycles, monitored: Monitored, hazard: Floats) -> Example:
    """The present blocks' life of middle length."""
    present = np.flatnonzero(cycles.kinds == 0)
    life = present[np.argsort(cycles.failure_years[present], kind="stable")[len(present) // 2]]
    failure, repair = int(cycles.failure_years[life]), int(monitored.repair_years[life])
    return Example(
        hazard=hazard[life, : failure + 1].tolist(),
        repair_year=repair if repair <= min(failure, cycles.years - 1) else None,
        failure_year=failure if failure < cycles.years else None,
    )
