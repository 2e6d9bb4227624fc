"""Against Marsili et al.'s tables 3 to 5, as recomputed from their text, and against sampling."""

from dataclasses import replace

import numpy as np
import pytest

from schemas.errors import InputError
from schemas.settings.wear import GammaSettings
from twin.prognosis.gamma import mean_first_passage_years, prior_belief

PRIOR = prior_belief(GammaSettings(), failure=1.0)


def test_the_experts_lifetimes_give_the_papers_prior():
    assert PRIOR.shape_per_year == pytest.approx([0.2, 0.08, 0.04], abs=1e-9)
    assert PRIOR.shape == pytest.approx([7.272] * 3, abs=0.001)
    assert PRIOR.rate == pytest.approx([1.330] * 3, abs=0.001)


@pytest.mark.parametrize(
    ("index", "widths", "shape", "rate", "lives"),
    [
        (0, (0.5, 0.8), 9.67, 1.63, (27.50, 32.16, 8.4)),
        (1, (0.5, 0.7), 8.23, 1.53, (68.75, 73.49, 26.3)),
        (2, (0.3, 0.4), 7.75, 1.43, (137.50, 147.99, 93.8)),
    ],
)
def test_the_papers_three_structures(index, widths, shape, rate, lives):
    printed = replace(PRIOR, shape=np.full(3, 7.27), rate=np.full(3, 1.33))
    after = printed.after(12, widths[1] - widths[0])
    assert (after.shape[index], after.rate[index]) == pytest.approx((shape, rate), abs=0.005)
    alpha, scale = PRIOR.shape_per_year[index], after.scale[index]
    assert mean_first_passage_years(alpha, 0.2, 1.0) == pytest.approx(lives[0], abs=0.01)
    assert mean_first_passage_years(alpha, scale, 1.0) == pytest.approx(lives[1], abs=0.01)
    assert mean_first_passage_years(alpha, scale, 1 - widths[1]) == pytest.approx(
        lives[2], abs=0.05
    )


@pytest.mark.parametrize(("age", "width", "winner"), [(22, 0.8, 0), (42, 0.7, 1), (62, 0.4, 2)])
def test_the_cracks_alone_point_to_the_papers_classes(age, width, winner):
    assert np.argmax(PRIOR.after(age, width).probability) == winner


@pytest.mark.parametrize("error", [0.0, 0.01])
def test_the_forecast_is_that_of_sampled_processes_with_the_same_past(error):
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=2_000_000)
    scale = PRIOR.rate[kind] / rng.gamma(PRIOR.shape[kind])
    alike = np.abs(rng.gamma(20 * PRIOR.shape_per_year[kind], scale) - 0.4) < 0.02
    after = PRIOR.after(20, 0.4, error)
    assert after.probability == pytest.approx(np.bincount(kind[alike]) / alike.sum(), abs=0.01)
    distances = np.array([0.05, 0.3, 0.6])
    growth = rng.gamma(15 * PRIOR.shape_per_year[kind[alike]], scale[alike])
    expected = (growth < distances[:, None]).mean(axis=1)
    assert after.growth_below(distances, np.array([15.0]))[:, 0] == pytest.approx(
        expected, abs=0.01
    )


def test_findings_multiply_as_in_naive_bayes():
    evidence = {
        "poor_steel": {"fragile": 0.6, "normal": 0.3, "robust": 0.1},
        "much_debris": {"robust": 0.2, "normal": 0.2, "fragile": 0.5},
    }
    probability = prior_belief(GammaSettings(evidence=evidence), 381.0).probability
    assert probability == pytest.approx(np.array([30, 6, 2]) / 38)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"lifetimes_years": {"slow": [10.0, 30.0]}}, "class slow.*less than 2.33 times"),
        ({"evidence": {"rust": {"fragile": 0.5}}}, "rust names fragile"),
        ({"evidence": {"rust": dict.fromkeys(PRIOR.classes, 0.0)}}, "rules out every class"),
    ],
)
def test_impossible_opinions_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        prior_belief(GammaSettings(**settings), 1.0)
