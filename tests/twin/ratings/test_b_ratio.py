import numpy as np
import pytest
from msgspec.structs import astuple, replace

from tests.twin.prognosis.lives import LOCKAGE_MS, MONTH_MS, SURELY, belief, draw_path, follow
from twin.prognosis.outlook import start_outlook
from twin.ratings import CORPS
from twin.ratings.b_ratio import (
    UNIFORM_PRIOR,
    b_ratio_spread,
    begin_path,
    chain_over_ratios,
    extend_path,
)
from twin.ratings.generator import fit_generator
from twin.times import YEAR_MS

A, B, C, D, F, CF = SURELY
UNIFORM = (0.5, 0.05, 0.5, 0.95)
RATIOS = (np.arange(100_000) + 0.5) / 100_000
STAYS = 125129 * RATIOS / (125129 * RATIOS + 1939)


def learned(beliefs, step_ms, state=None):
    return astuple(follow(beliefs, step_ms, state)[1][-1].b_ratio)


def exact(likelihood):
    posterior = likelihood / likelihood.sum()
    quantiles = np.interp([0.05, 0.5, 0.95], np.cumsum(posterior), RATIOS)
    return pytest.approx((posterior @ RATIOS, *quantiles), abs=0.002)


def test_years_spent_in_b_match_the_closed_form():
    assert learned([B] * 31, YEAR_MS) == exact(STAYS**30)


def test_leaving_b_matches_the_closed_form():
    assert learned([B] * 9 + [C] * 5, YEAR_MS) == exact(STAYS**8 * (1 - STAYS))


def test_what_was_learned_carries_over_a_repair():
    before, _ = follow([B] * 9 + [C] * 5, YEAR_MS)
    assert learned([B] * 11, YEAR_MS, start_outlook(before)) == exact(STAYS**18 * (1 - STAYS))
    renewed = start_outlook(start_outlook(before))
    assert learned([A] * 3, MONTH_MS, renewed) == exact(STAYS**8 * (1 - STAYS))


@pytest.mark.parametrize("path", [[A] * 20, [C] * 9 + [D] * 9 + [F, CF], [CF] * 3])
def test_a_gate_that_is_never_seen_in_b_says_nothing(path):
    assert learned(path, YEAR_MS) == pytest.approx(UNIFORM, abs=0.001)


def test_a_vague_first_belief_is_no_quick_passage_through_b():
    settling = [belief(190, error_cm) for error_cm in np.geomspace(200, 3, 30)] + [C] * 2000
    assert learned(settling, LOCKAGE_MS) == pytest.approx(UNIFORM, abs=0.005)


def test_sixteen_lockages_a_day_say_no_more_than_one_a_month():
    def crossing(step_ms):
        gaps_cm = np.linspace(130, 170, 2 * YEAR_MS // step_ms + 1)
        return learned(map(belief, gaps_cm), step_ms)

    monthly = crossing(MONTH_MS)
    assert monthly[0] < 0.4
    assert crossing(LOCKAGE_MS) == pytest.approx(monthly, abs=0.01)


@pytest.mark.parametrize("step_ms", [LOCKAGE_MS, MONTH_MS])
def test_a_gap_that_hovers_on_the_edge_crosses_it_once(step_ms):
    before, _ = follow([B] * 11, YEAR_MS)
    gaps_cm = np.random.default_rng(1).normal(152.4, 3, YEAR_MS // step_ms)
    joint = before.joint
    for rating in map(CORPS.probabilities, map(belief, gaps_cm)):
        joint = extend_path(chain_over_ratios(CORPS), joint, step_ms, rating)
    hovered = replace(before, joint=joint)
    once = STAYS**10.5 * (1 - STAYS)
    mean, *_ = learned([C] * 3, MONTH_MS, hovered)
    assert mean == pytest.approx(once @ RATIOS / once.sum(), abs=0.01)


def test_a_belief_that_is_taken_back_leaves_no_mark():
    mistaken = [B] * 60 + [D] * 3 + [B] * 58
    assert learned(mistaken, MONTH_MS) == exact(STAYS**10)


def test_a_failed_gate_that_reads_as_new_gives_finite_answers():
    assert np.isfinite(learned([CF] * 100 + [A] * 100, YEAR_MS)).all()


@pytest.mark.parametrize(("lives_pooled", "widest"), [(1, 0.85), (8, 0.6)])
def test_the_interval_covers_the_ratio_of_lives_drawn_from_the_chain(lives_pooled, widest):
    """Monitoring starts at any age, at irregular steps, with a rating that may be mistaken."""
    rng = np.random.default_rng(lives_pooled)
    chain = chain_over_ratios(CORPS)
    confusion = 0.85 * np.eye(6) + 0.075 * (np.eye(6, k=1) + np.eye(6, k=-1))
    confusion /= confusion.sum(axis=1, keepdims=True)
    covered, widths = [], []
    for b_ratio in rng.uniform(size=400 if lives_pooled == 1 else 200):
        rates, posterior = fit_generator(CORPS.one_year(b_ratio)), UNIFORM_PRIOR
        for _ in range(lives_pooled):
            ratings, entered = draw_path(rates, 0, rng)
            steps_ms = rng.integers(MONTH_MS, 6 * YEAR_MS, 16)
            ages = rng.uniform(0, 15) + np.cumsum(steps_ms) / YEAR_MS
            true = ratings[np.searchsorted(entered, ages) - 1]
            seen = (rng.uniform(size=(len(true), 1)) > np.cumsum(confusion[true], axis=1)).sum(1)
            joint = begin_path(posterior, confusion[:, seen[0]])
            for step_ms, rating in zip(steps_ms[1:].tolist(), seen[1:], strict=True):
                joint = extend_path(chain, joint, step_ms, confusion[:, rating])
            posterior = joint.sum(axis=1)
        spread = b_ratio_spread(posterior)
        covered.append(spread.p05 <= b_ratio <= spread.p95)
        widths.append(spread.p95 - spread.p05)
    print(f"coverage {np.mean(covered):.3f}, mean width {np.mean(widths):.2f}")
    assert 0.85 <= np.mean(covered) <= 0.95
    assert np.mean(widths) < widest
