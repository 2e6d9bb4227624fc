import numpy as np
import pytest

from schemas.settings import GateSettings
from schemas.settings.wear import RatingSettings
from twin.planning.age import plan_age
from twin.ratings import CORPS, scale_of

# Cost ratio; by the paper's rule the best age at B ratios 1 and 0, the least, the recomputed mean,
# and the printed mean and SD; by the integral the best age at B ratio 1.
TABLE_1 = [
    (50, 13, 2, 2, 8.74, 8.82, 2.59, 14),
    (20, 19, 5, 5, 13.38, 13.47, 3.60, 20),
    (10, 27, 10, 10, 19.17, 19.27, 4.99, 28),
    (5, 48, 17, 16, 30.60, 30.75, 9.09, 51),
    (4, 69, 21, 20, 38.32, 38.52, 13.48, 76),
]


@pytest.mark.parametrize("row", TABLE_1, ids=lambda row: row[0])
def test_table_1(row):
    ratio, at_one, at_zero, least, mean, printed_mean, printed_sd, integral = row
    assert plan_age(CORPS, ratio, 1.0, paper=True).maintain_in_years == at_one
    assert plan_age(CORPS, ratio, 0.0, paper=True).maintain_in_years == at_zero
    assert plan_age(CORPS, ratio, 1.0).maintain_in_years == integral
    unknown = plan_age(CORPS, ratio, paper=True)
    spread = unknown.over_b_ratio
    assert (spread.min, spread.max, round(spread.mean, 2)) == (least, at_one, mean)
    assert unknown.maintain_in_years == spread.mean == pytest.approx(printed_mean, rel=0.01)
    assert spread.sd == pytest.approx(printed_sd, abs=0.1)


def simulated_cost(b_ratio, cost_ratio, age, lives=100_000):
    """Blocks step through the matrix, and fail at any moment of the year that ends in CF."""
    rng, steps = np.random.default_rng(0), np.cumsum(CORPS.one_year(b_ratio), axis=1)
    ratings, served = np.zeros(lives, int), np.zeros(lives)
    for _ in range(age):
        standing = ratings < 5
        ratings = (rng.uniform(size=(lives, 1)) > steps[ratings, :5]).sum(axis=1)
        served += standing * np.where(ratings < 5, 1, rng.uniform(size=lives))
    return np.where(ratings == 5, cost_ratio, 1).sum() / served.sum()


@pytest.mark.parametrize("b_ratio", [0.0, 0.2])
def test_cost_and_saving_are_those_of_simulated_renewals(b_ratio):
    plan = plan_age(CORPS, 5, b_ratio, planned_cost=1000, interval_years=5)
    best = 1000 * simulated_cost(b_ratio, 5, int(plan.maintain_in_years))
    given = 1000 * simulated_cost(b_ratio, 5, 5)
    assert plan.cost_per_year == pytest.approx(best, rel=0.01)
    assert plan.cost_per_year == min(plan.curve.cost_per_year)
    assert plan.interval.saving == pytest.approx(1 - best / given, abs=0.01)


def test_with_no_b_ratio_the_age_has_the_least_mean_cost():
    ratios = (np.arange(200) + 0.5) / 200
    powers = [[np.linalg.matrix_power(CORPS.one_year(r), n) for n in range(61)] for r in ratios]
    failed = np.array(powers)[:, :, 0, 5]
    costs = {
        age: np.mean((1 + 4 * failed[:, age]) / np.trapezoid(1 - failed[:, : age + 1]))
        for age in range(1, 61)
    }
    plan = plan_age(CORPS, 5)
    assert plan.maintain_in_years == min(costs, key=costs.get)
    assert plan.cost_per_year == pytest.approx(min(costs.values()), rel=0.002)


@pytest.mark.parametrize("stay", [0.9, 0.99999])
def test_blocks_that_do_not_age_are_run_to_failure(stay):
    matrix = stay * np.eye(6)
    matrix[:, 5] += 1 - stay
    scale = scale_of(GateSettings(ratings=RatingSettings(transition=matrix.tolist())))
    plan = plan_age(scale, 5)
    assert plan.run_to_failure
    assert plan.over_b_ratio is None
    assert plan.cost_per_year == pytest.approx(5 * -np.log(stay), rel=0.001)
