import numpy as np
import pytest
from scipy.stats import weibull_min

from twin.diagnosis import growth

CELLS = 1400


@pytest.mark.parametrize("months", [1 / 480, 1, 7.5])
def test_mean_and_variance_are_those_of_the_papers_monthly_steps(months, monkeypatch):
    monkeypatch.setattr(growth, "_UPSETS_PER_YEAR", 0.0)
    [chance] = growth.transition(np.array([100]), CELLS, months / 12)
    change_cm = np.arange(CELLS) - 100
    mean_cm, variance_cm2 = weibull_min(0.5, scale=1.2).stats()
    assert chance @ change_cm == pytest.approx(months * mean_cm, rel=1e-4)
    spread_cm2 = chance @ (change_cm - months * mean_cm) ** 2
    assert spread_cm2 == pytest.approx(months * variance_cm2, rel=1e-3)


def test_many_short_steps_equal_one_long_step(monkeypatch):
    monkeypatch.setattr(growth, "_UPSETS_PER_YEAR", 0.0)
    every = np.arange(451)
    monthly = np.linalg.matrix_power(growth.transition(every, 451, 1 / 12), 12)
    np.testing.assert_allclose(monthly[50], growth.transition(every, 451, 1.0)[50], atol=1e-10)


@pytest.mark.parametrize("years", [0, 1e-7, 0.3, 25, 1000])
def test_every_gap_stays_possible_and_the_chances_sum_to_one(years):
    chance = growth.transition(np.array([0, 200, 450]), 451, years)
    assert (chance > 0).all()
    np.testing.assert_allclose(chance.sum(axis=1), 1, atol=1e-9)


def test_new_blocks_have_a_short_gap_and_old_ones_any():
    assert growth.first_belief(451, 0.0)[:10].sum() > 0.95
    assert np.add.reduceat(growth.first_belief(451, 67.0), [0, 150, 300]).min() > 0.1
