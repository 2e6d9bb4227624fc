from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import multivariate_normal, norm

from schemas.errors import InputError
from twin.studies.network.comparison import compare, observations_of
from twin.studies.network.doubts import doubts_of_record, doubts_of_runs
from twin.studies.network.examples import split
from twin.studies.network.maintenance import exceedance
from twin.studies.network.observing import Sighting
from twin.studies.network.scoring import assess


def test_the_answers_are_those_of_bayes_rule_on_a_grid(toy, network):
    rng = np.random.default_rng(1)
    gaps_cm = np.arange(0.25, 450, 0.5)
    grid_ue = toy.strain_ue(gaps_cm[:, None], np.linspace(7, 11, 120)[None])
    squares = (grid_ue**2).sum(axis=2)
    rows = []
    for reading in rng.normal(toy.runs(150, rng).strain_ue, 5):
        log_density = (2 * grid_ue @ reading - squares) / 50
        exact = np.cumsum(np.exp(log_density - log_density.max()).sum(axis=1))
        levels = np.array([0.05, 0.5, 0.8, 0.95]) * exact[-1]
        low, median, high_fifth, high = np.interp(levels, exact, gaps_cm + 0.25)
        gap = network.unchecked(reading, rng)
        own, width = gap.spread(), high - low
        rows.append(
            [(own.p50 - median) / width, (own.p95 - own.p05) / width, exceedance(gap, high_fifth)]
        )
    shift, width, chance = np.transpose(rows)
    assert np.sqrt(np.mean(shift**2)) < 0.15
    assert 0.95 < np.median(width) < 1.25
    assert np.mean(chance) == pytest.approx(0.2, abs=0.05)


def test_the_intervals_cover_fresh_runs(toy, network):
    rng = np.random.default_rng(2)
    accuracy = assess(network, toy.runs(1_000, rng), rng)
    assert 0.87 < accuracy.full_head.coverage < 0.95
    assert accuracy.full_head.answered > 990
    assert doubts_of_runs("check", accuracy, network) == []


def test_runs_of_another_model_are_called_out(toy, network):
    rng = np.random.default_rng(3)
    runs = toy.runs(20, rng)
    accuracy = assess(network, replace(runs, gap_cm=runs.gap_cm + 60), rng)
    holds, errs = doubts_of_runs("check", accuracy, network)
    assert "holds only 0%" in holds
    assert "errs by" in errs


def test_no_gap_is_both_fitted_and_held_out(toy):
    runs = toy.runs(100, np.random.default_rng(4))
    runs = runs[np.tile(np.arange(100), 3)]
    fitted, held = split(runs)
    assert (fitted ^ held).all()
    assert held.sum() == 60
    assert not set(runs.gap_cm[fitted]) & set(runs.gap_cm[held])
    with pytest.raises(InputError, match="40 runs under load"):
        split(runs[:40])


@pytest.mark.parametrize("wrong", [np.nan, 0.0, np.inf, 1e200, -60.0, 900.0])
def test_a_failed_gauge_is_left_out_and_the_interval_still_covers(toy, network, wrong):
    rng = np.random.default_rng(5)
    covered, widths = [], []
    for gap_cm in np.linspace(120, 280, 80):
        reading = rng.normal(toy.strain_ue(gap_cm, 9.0), 5)
        whole = network.unchecked(reading, rng).spread()
        reading[4] = wrong
        opinion = network.read(reading, rng)
        assert opinion.left_out[4]
        own = opinion.gap.spread()
        covered.append(own.p05 <= gap_cm <= own.p95)
        widths.append((own.p95 - own.p05) / (whole.p95 - whole.p05))
    assert np.mean(covered) > 0.84
    assert np.mean(widths) > 1.05


def test_what_cannot_be_read_gets_no_answer(toy, network):
    rng = np.random.default_rng(6)
    sound = rng.normal(toy.strain_ue(200.0, 9.0), 5)
    readings = {
        "no_head": [rng.normal(toy.strain_ue(200.0, 0.3), 5)],
        "too_few_gauges": [np.r_[sound[:8], [np.nan] * 4]],
        "unlike_runs": [
            -sound,
            2 * sound,
            sound + rng.uniform(1_200, 3_000, 12),
            rng.normal(sound, 40),
            rng.normal(toy.strain_ue(560.0, 9.0), 5),
        ],
    }
    assert network.read(sound, rng).verdict == "answered"
    for verdict, own in readings.items():
        opinions = [network.read(reading, rng) for reading in own]
        assert [(one.verdict, one.gap) for one in opinions] == [(verdict, None)] * len(own)


def test_a_reading_that_passes_among_strange_ones_is_not_answered(toy, network):
    rng = np.random.default_rng(8)
    signs = [1, -1, 1, -1, -1, 1, 1, 1, 1]
    sightings = [
        Sighting(day, sign * rng.normal(toy.strain_ue(200.0, 9.0), 5), 5.0)
        for day, sign in enumerate(signs)
    ]
    seen = observations_of(network, sightings, None, [], 381, rng)
    answered = [day for day, one in enumerate(seen) if one.network_gap_cm]
    assert answered == [0, 2, 7, 8]


@pytest.mark.parametrize(("value", "doubted"), [(-60.0, True), (np.nan, False)])
def test_a_gauge_that_keeps_contradicting_is_a_doubt_and_a_silent_one_is_not(
    toy, network, value, doubted
):
    rng = np.random.default_rng(9)
    readings = rng.normal(toy.strain_ue(np.full(5, 200.0), 9.0), 5)
    readings[:, 4] = value
    seen = observations_of(network, [Sighting(0, one, 5.0) for one in readings], None, [], 381, rng)
    doubts = doubts_of_record(compare("test", 5, seen), network)
    assert ["leave out S4" in doubt for doubt in doubts] == [True] * doubted


def test_the_mixture_is_conditioned_as_its_covariances_say(toy, network):
    familiarity = network.familiarity
    reading = np.random.default_rng(7).normal(toy.strain_ue(200.0, 9.0), 5)
    out = np.isin(np.arange(12), [3, 8])
    likeness = familiarity.likeness(np.where(out, np.nan, reading), out)
    parts = list(zip(familiarity.means_ue, np.linalg.inv(familiarity.precisions), strict=True))

    def densities(given):
        return np.array(
            [
                multivariate_normal.pdf(reading[given], m[given], c[given][:, given])
                for m, c in parts
            ]
        )

    assert likeness.weights == pytest.approx(densities(~out) / densities(~out).sum())
    mean, covariance = parts[10]
    gain = covariance[out][:, ~out] @ np.linalg.inv(covariance[~out][:, ~out])
    assert likeness.expected_ue[10] == pytest.approx(mean[out] + gain @ (reading - mean)[~out])
    left = covariance[out][:, out] - gain @ covariance[~out][:, out]
    assert likeness.covariance[10] == pytest.approx(left)
    # A fault has a chance of 1 in 10,000, and then any value within 100 deviations.
    sound = densities(~out).sum() / densities(~out & (np.arange(12) != 5)).sum()
    assert likeness.suspicion[5] == pytest.approx(np.log(1e-4 / 500 / sound))
    assert sound < norm.pdf(0, scale=5)
