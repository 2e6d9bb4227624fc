import numpy as np
import pytest

from twin.ratings import CORPS
from twin.studies.value.wear import RangedWear, RatedWear, survivors


@pytest.mark.parametrize("b_ratio", [0.3, None])
def test_the_paths_have_the_ratings_that_powers_of_the_matrix_give(b_ratio):
    paths = RatedWear(CORPS, b_ratio).draw(20_000, np.random.default_rng(0))
    ratios = (np.arange(200) + 0.5) / 200 if b_ratio is None else [b_ratio]
    ages = np.array([5, 20, 60])
    gaps_cm = np.nan_to_num(paths.gaps_at(np.tile(ages, (len(paths), 1))), nan=np.inf)
    for age, ratings in zip(
        ages, np.searchsorted(CORPS.limits_cm, gaps_cm.T, "right"), strict=True
    ):
        rows = [np.linalg.matrix_power(CORPS.one_year(ratio), age)[0] for ratio in ratios]
        shares = np.bincount(ratings, minlength=6) / len(ratings)
        assert shares == pytest.approx(np.mean(rows, axis=0), abs=0.012)


def test_a_leap_may_start_anywhere_in_a_band():
    paths = RatedWear(CORPS, 1.0).draw(20_000, np.random.default_rng(0))
    before_cm, after_cm = paths.gaps_cm[:, 3], paths.gaps_cm[:, 4]
    starts_cm = before_cm[(after_cm > 200) & (before_cm < 152.4)]
    assert np.histogram(starts_cm, 4, (76.2, 152.4))[0].min() > 100


def test_old_blocks_have_what_is_left_of_their_range_and_end_at_the_failure_gap():
    paths = survivors(RangedWear(20, 40, 200.0), 30, 150, np.random.default_rng(0))
    assert len(paths) == 150
    assert np.quantile(paths.life_years, [0, 0.5, 1]) == pytest.approx([30, 35, 40], abs=1)
    assert paths.gaps_cm[:, -1] == pytest.approx(200)
    assert (np.diff(paths.gaps_cm) > 0).all()
