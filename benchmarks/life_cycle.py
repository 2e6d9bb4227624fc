"""The long-run cost of each rule of maintenance: `python -m benchmarks.life_cycle [LIVES]`.

Every rule meets the same lives and the same errors of measurement. A life ends in a planned repair,
which costs 1, or in a failure, and new blocks follow. So the cost per year is the cost of all the
lives over all their years of service.
"""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.wear import ERROR, LIVES_YEARS, WEAR, chain_life, simulated_shape
from schemas.settings import GateSettings
from twin.arrays import Floats
from twin.evaluation.truth import Life
from twin.prognosis.outlook import start_outlook, update_outlook
from twin.times import YEAR_MS

COST_RATIO = 5.0
_OURS = GateSettings(cost_ratio=COST_RATIO)
_PAPER = GateSettings(cost_ratio=COST_RATIO, prognosis="markov", maintenance_rule="paper")
_MONTH_YEARS = 1 / 12
_NOTICE_YEARS = 1.0
_NEAR_FAILURE_CM = 30.0
_RESAMPLES = 1_000
_FIXED = "Best fixed age"


@dataclass(frozen=True)
class Cycles:
    """Lives along the last axis, with the age at which a rule would have repaired each."""

    life_years: Floats
    repair_years: Floats

    @property
    def failed(self) -> Floats:
        return (self.repair_years > self.life_years).astype(float)

    @property
    def service_years(self) -> Floats:
        return np.minimum(self.repair_years, self.life_years)

    def cost_per_year(self) -> Floats:
        return (1 + (COST_RATIO - 1) * self.failed.mean(-1)) / self.service_years.mean(-1)


def best_fixed_age(life_years: Floats) -> Cycles:
    """Chosen with hindsight. The cost falls between failures, so the best is just before one."""
    ages = np.sort(life_years)
    count, earlier = ages.shape[-1], np.arange(ages.shape[-1])
    service_years = np.cumsum(ages, -1) + (count - earlier - 1) * ages
    best = np.argmin((count + (COST_RATIO - 1) * earlier) / service_years, -1, keepdims=True)
    return Cycles(life_years, np.broadcast_to(np.take_along_axis(ages, best, -1), ages.shape))


def advice(
    settings: GateSettings, life: Life, measured_cm: Floats
) -> Iterator[tuple[float, float]]:
    """The age and `maintain_in_years` at each decision. `measured_cm` has a gap for each month.

    Decisions are monthly. To save time, up to eleven are skipped while both the repair and the
    failure gap are far off.
    """
    state, month = start_outlook(), 1
    while month < len(measured_cm):
        age_years, gap = month * _MONTH_YEARS, ERROR.belief(measured_cm[month])
        state, outlook = update_outlook(settings, state, round(age_years * YEAR_MS), age_years, gap)
        yield age_years, outlook.maintain_in_years
        near = measured_cm[month] > life.failure_gap_cm - _NEAR_FAILURE_CM
        spare_months = (outlook.maintain_in_years - _NOTICE_YEARS) / _MONTH_YEARS
        month += 1 if near else int(np.clip(spare_months / 4, 1, 12))


def repair_ages(
    decisions: Iterable[tuple[float, float]], notices_years: Sequence[float]
) -> list[float]:
    """A repair is ordered at the last decision that leaves time for the notice, and is final."""
    ages = dict.fromkeys(notices_years, np.inf)
    for age_years, wait_years in decisions:
        for notice_years in notices_years:
            if wait_years <= notice_years + _MONTH_YEARS:
                ages[notice_years] = min(ages[notice_years], age_years + notice_years)
        if max(ages.values()) < np.inf:
            break
    return list(ages.values())


def earliest_advised_age(decisions: Iterable[tuple[float, float]]) -> float:
    """A date once advised may be brought forward, but is never put off."""
    return min((age_years + wait_years for age_years, wait_years in decisions), default=np.inf)


def monthly_measurements(life: Life, random: np.random.Generator) -> Floats:
    months_ms = np.arange(0, life.failed_ms, YEAR_MS // 12)
    return life.gap_at(months_ms) + ERROR.draw_cm(months_ms, random)


def _wear(random: np.random.Generator, life_years: float) -> Life:
    return simulated_shape(str(random.choice(list(WEAR))), random).stretched(life_years)


# Each with its share of the number of lives, since long lives take longer to simulate.
FLEETS: dict[str, tuple[float, Callable[[np.random.Generator], Life]]] = {
    "Wear, lives of 20 to 45 years": (1, lambda rng: _wear(rng, rng.uniform(*LIVES_YEARS))),
    "Wear, lives of the rating chain": (1 / 3, lambda rng: _wear(rng, chain_life(rng).years or 0)),
    "Paths of the rating chain, with leaps": (1 / 3, chain_life),
}


def _follow(draw: Callable[[np.random.Generator], Life], seed: int) -> list[float]:
    random = np.random.default_rng(seed)
    life = draw(random)
    measured_cm = monthly_measurements(life, random)
    paper = list(advice(_PAPER, life, measured_cm))
    return [
        life.years or 0.0,
        *repair_ages(paper, [0.0]),
        earliest_advised_age(paper),
        *repair_ages(advice(_OURS, life, measured_cm), [0.0, _NOTICE_YEARS]),
    ]


def _rules(ages: Floats) -> dict[str, Cycles]:
    life_years, paper, never_put_off, ours, with_notice = ages
    return {
        "Run to failure": Cycles(life_years, np.full_like(life_years, np.inf)),
        _FIXED: best_fixed_age(life_years),
        "The paper's dynamic rule": Cycles(life_years, paper),
        "The same, never put off": Cycles(life_years, never_put_off),
        "gatetwin, with a year's notice": Cycles(life_years, with_notice),
        "gatetwin": Cycles(life_years, ours),
        "Perfect knowledge": Cycles(life_years, life_years),
    }


def _report(name: str, ages: Floats) -> None:
    """The errors are standard deviations over resampled fleets, each with its own best age."""
    count = ages.shape[1]
    rules = _rules(ages)
    resampled = _rules(ages[:, np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))])
    low, median, high = np.quantile(ages[0], [0.05, 0.5, 0.95])
    print(
        f"\n{name}: {count} lives, median {median:.0f} years, 90% from {low:.0f} to {high:.0f}. "
        f"The best fixed age is {rules[_FIXED].repair_years[0]:.1f} years.\n\n"
        "| Rule | Cost in 100 years | Saving on the best fixed age | Failures | Mean service |\n"
        "|---|---|---|---|---|"
    )
    for rule, cycles in rules.items():
        cost, costs = cycles.cost_per_year(), resampled[rule].cost_per_year()
        saving = 1 - cost / rules[_FIXED].cost_per_year()
        error = np.std(costs / resampled[_FIXED].cost_per_year())
        print(
            f"| {rule} | {100 * cost:.2f} ± {100 * costs.std():.2f} "
            f"| {'' if rule == _FIXED else f'{100 * saving:.1f} ± {100 * error:.1f}%'} "
            f"| {cycles.failed.sum():.0f} | {cycles.service_years.mean():.1f} years |",
            flush=True,
        )


def main(lives: int = 180) -> None:
    for name, (share, draw) in FLEETS.items():
        _report(name, np.transpose([_follow(draw, seed) for seed in range(round(share * lives))]))


if __name__ == "__main__":
    with threadpool_limits(1):
        main(*map(int, sys.argv[1:]))
