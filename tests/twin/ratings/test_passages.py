import numpy as np
import pytest

from schemas.settings.wear import GrowthSettings
from twin.ratings.calibration import calibrate
from twin.ratings.passages import Lives, one_year_matrix

LIMITS_CM = [60.0, 130.0, 200.0]
MODEL = GrowthSettings(
    rates_cm_per_year=[9.0, 20.0],
    exponents=[-0.3, 1.0],
    roughness=[0.5, 1.0],
    correlation_years=1.5,
    limits_cm=[100.0],
    limit_error_cm=15.0,
)


def stepped(count=4_000, steps_a_year=48, years=45):
    """Equation 24 of the paper, and an inspection each month: the matrix and the lives."""
    random, kept = np.random.default_rng(5), np.exp(-1 / steps_a_year / MODEL.correlation_years)
    gap, process = np.ones(count), random.standard_normal(count)
    limit, ratings = random.normal(100, 15, count), []
    laws = np.array([MODEL.rates_cm_per_year, MODEL.exponents, MODEL.roughness])
    for step in range(years * steps_a_year):
        if step % (steps_a_year // 12) == 0:
            ratings.append(np.searchsorted(LIMITS_CM, gap))
        rate, exponent, roughness = laws[:, (gap > limit).astype(int)]
        growth = rate * (gap / 100) ** exponent * np.exp(roughness * process) / steps_a_year
        gap = np.minimum(gap + growth, 999)
        process = kept * process + np.sqrt(1 - kept**2) * random.standard_normal(count)
    ratings = np.array(ratings)
    counts = np.bincount((4 * ratings[:-12] + ratings[12:]).ravel()).reshape(4, 4)
    return counts / counts.sum(axis=1, keepdims=True), (ratings < 3).sum(axis=0) / 12


@pytest.fixture(scope="module")
def reference():
    return stepped()


def test_ages_agree_with_stepping_through_time(reference):
    matrix, lives = reference
    ages = Lives(8_000, 2, np.random.default_rng(0)).ages_at(MODEL, LIMITS_CM)
    np.testing.assert_allclose(one_year_matrix(ages), matrix, atol=0.012)
    assert np.percentile(ages[-1], [5, 50, 95]) == pytest.approx(
        np.percentile(lives, [5, 50, 95]), rel=0.04
    )


def test_annealing_finds_a_model_for_a_matrix_that_one_made(reference):
    misfits = []
    result = calibrate(
        reference[0],
        LIMITS_CM,
        stages=2,
        evaluations=300,
        match_life=True,
        seed=0,
        progress=lambda tried, misfit: misfits.append(misfit),
    )
    assert len(misfits) == 300
    assert result.misfit < misfits[0] / 10
    np.testing.assert_allclose(result.transition, reference[0], atol=0.02)
