"""The benchmarks' own arithmetic, on which the figures in the docs rest."""

import numpy as np
import pytest

from benchmarks.life_cycle import Cycles, best_fixed_age, earliest_advised_age, repair_ages
from benchmarks.wear import measured_shapes


def test_the_cost_per_year_by_hand():
    cycles = Cycles(np.array([10.0, 30.0, 40.0]), np.array([20.0, 20.0, 40.0]))
    assert cycles.cost_per_year() == pytest.approx((5 + 1 + 1) / (10 + 20 + 40))


def test_no_fixed_age_beats_the_best():
    life_years = np.random.default_rng(0).weibull(2.5, 60) * 40
    searched = min(
        Cycles(life_years, np.full(60, age)).cost_per_year() for age in np.arange(1, 90, 0.01)
    )
    assert searched * 0.999 < best_fixed_age(life_years).cost_per_year() <= searched


def test_an_order_is_final_and_waits_out_its_notice():
    decisions = [(1, 9), (5, 1.05), (6, 4), (8, 0.05), (9, 0)]
    assert repair_ages(decisions, [0, 1]) == [8, 6]
    assert repair_ages(decisions[:3], [0]) == [np.inf]
    assert earliest_advised_age(decisions) == 6.05


def test_a_measured_unit_ends_at_failure_or_at_its_last_measurement(tmp_path):
    path = tmp_path / "cracks.csv"
    path.write_text("n,t,a\nx,0,1\nx,2,2\nx,6,4\ny,0,1\ny,1,1.5\ny,4,2\n")
    failed, standing = measured_shapes(path, "n", "t", "a", 3)
    assert (failed.share_of_life.tolist(), failed.share_of_gap.tolist()) == ([0, 0.5, 1],) * 2
    assert standing.share_of_life.tolist() == [0, 0.25, 1]
    assert standing.stretched(30).years == 30
