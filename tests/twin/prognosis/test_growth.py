"""The growth law's approximations, against sampling."""

import numpy as np
import pytest
from scipy.stats import norm

from schemas.settings.wear import GrowthSettings
from schemas.state.outlook import GrowthBelief, Point
from twin.distribution import GapDistribution
from twin.prognosis import growth
from twin.prognosis.growth import GrowthLaw, GrowthPrognosis
from twin.prognosis.random_walk import RandomWalkPrognosis
from twin.prognosis.stages import one_stage
from twin.prognosis.track import Leg
from twin.times import YEAR_MS

LAW = GrowthLaw(one_stage(10.0), 381.0)
COUNT = len(LAW.first_belief().weights)


def sure_of(hypothesis, means=(0, 0, 0, 0), deviations=(0, 0, 0, 1)):
    covariances = np.tile(np.diag(np.square(deviations)), (COUNT, 1, 1)).astype(float)
    return GrowthBelief(
        weights=np.eye(COUNT)[hypothesis], means=np.tile(means, (COUNT, 1)), covariances=covariances
    )


@pytest.mark.parametrize("texture", range(6))
@pytest.mark.parametrize("start_cm", [150.0, 350.0])
def test_the_remaining_life_is_that_of_sampled_paths(texture, start_cm):
    means, deviations = np.array([0.2, 0.3, 0.5, 0.0]), np.array([0.15, 0.1, 0.3, 1.0])
    times, step_cm = growth._TEXTURES[texture]
    rng, paths, dt = np.random.default_rng(texture), 1_500, 0.01 * (381 - start_cm) / 14
    unknowns = means + deviations * rng.standard_normal((paths, 4))
    gap_cm, trend_cm, lives = np.full(paths, start_cm), np.full(paths, start_cm), np.zeros(paths)
    for _ in range(400):
        log_rate = np.sum(LAW.terms(trend_cm) * unknowns[:, :3], 1) + 0.2 * times * unknowns[:, 3]
        mean_cm = 10.2 * np.exp(log_rate) * dt * (gap_cm < 381)
        lives += dt * (gap_cm < 381)
        gap_cm += rng.gamma(mean_cm / step_cm, step_cm)
        trend_cm = np.minimum(gap_cm, 381)
        kept = np.exp(-mean_cm / 40.8)
        unknowns[:, 3] = kept * unknowns[:, 3] + np.sqrt(1 - kept**2) * rng.standard_normal(paths)
        unknowns[:, 0] += rng.normal(0, np.sqrt(0.03 * mean_cm / 381 + 0.001 * dt))
    method = GrowthPrognosis(LAW, sure_of(texture, means, deviations))
    years = np.r_[0, np.quantile(lives, [0.05, 0.5, 0.95])]
    survival = method.survival(GapDistribution.around(start_cm, 0.01), 381.0, years)
    assert survival[2] == pytest.approx(0.5, abs=0.07)
    assert survival[[1, 3]] == pytest.approx([0.95, 0.05], abs=0.03)


@pytest.mark.parametrize(("years", "growth_cm"), [(1.0, 16.0), (3.0, 0.5), (0.3, 9.0)])
def test_a_leg_teaches_what_bayes_rule_says(years, growth_cm):
    rng = np.random.default_rng(0)
    level = rng.normal(0, np.where(rng.random(400_000) < 0.005, np.hypot(0.6, 1.5), 0.6))
    drift = rng.normal(0, np.sqrt((0.03 * growth_cm / 381 + 0.001 * years) / 2), len(level))
    mean_cm = years * 10.2 * np.exp(level + drift + rng.normal(0, 0.095, len(level)))
    weights = norm.pdf(growth_cm, mean_cm, np.sqrt(8 + mean_cm + (0.05 * mean_cm) ** 2))
    mean = np.average(level + drift, weights=weights)
    deviation = np.sqrt(np.average((level + drift - mean) ** 2, weights=weights))

    leg = Leg(Point(0, 190.0, 2.0), Point(round(years * YEAR_MS), 190.0 + growth_cm, 2.0))
    after = LAW.learn(sure_of(1, deviations=(0.6, 0, 0, 1)), leg)
    assert after.means[1, 0] == pytest.approx(mean, abs=0.03)
    assert np.sqrt(after.covariances[1, 0, 0]) == pytest.approx(deviation, rel=0.05)


def test_a_model_in_stages_gives_the_integral_of_its_law():
    model = GrowthSettings(
        limits_cm=[200.0], rates_cm_per_year=[5.0, 10.0], exponents=[0.0, 1.0], roughness=[0, 0]
    )
    method = GrowthPrognosis(GrowthLaw(model, 381.0), sure_of(0))
    exact_years = (200 - 100) / 5 + 100 / 10 * np.log(381 / 200)
    years = np.array([0, 0.95, 1.05]) * exact_years
    _, earlier, later = method.survival(GapDistribution.around(100, 0.01), 381.0, years)
    assert earlier > 0.5 > later


def test_the_random_walk_is_the_papers_monthly_weibull_steps():
    steps_cm = 1.2 * np.random.default_rng(0).weibull(0.5, (20_000, 120))
    distances_cm = np.quantile(steps_cm.sum(axis=1), [0.05, 0.5, 0.95])
    below = RandomWalkPrognosis().growth_below(None, distances_cm, np.array([10.0]))
    assert below[:, 0] == pytest.approx([0.05, 0.5, 0.95], abs=0.025)
