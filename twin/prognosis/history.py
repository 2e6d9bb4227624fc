"""Keeps what the methods have learned of a gate, and builds them from it."""

from msgspec.structs import replace

from schemas.settings import GateSettings
from schemas.state.outlook import GrowthBelief, OutlookState, Point, Track
from twin.prognosis.ensemble import score_leg, weigh
from twin.prognosis.gamma import GammaPrognosis, prior_belief
from twin.prognosis.growth import GrowthLaw, GrowthPrognosis
from twin.prognosis.markov import MarkovPrognosis, new_life_years
from twin.prognosis.method import Prognosis
from twin.prognosis.random_walk import RandomWalkPrognosis
from twin.prognosis.stages import one_stage
from twin.prognosis.track import Leg
from twin.ratings import RatingScale


class History:
    def __init__(self, settings: GateSettings, scale: RatingScale, markov: MarkovPrognosis) -> None:
        failure_cm = scale.failure_gap_cm
        model = settings.growth or one_stage(failure_cm / new_life_years(scale))
        self._law = GrowthLaw(model, failure_cm)
        self._gamma = prior_belief(settings.gamma, failure_cm)
        self._markov = markov

    def learn(
        self, state: OutlookState, track: Track
    ) -> tuple[OutlookState, dict[str, Prognosis], dict[str, float]]:
        """The state to keep, and the methods as of the track's tip with their weights.

        The open leg counts at once, but is stored only when it closes. So a forecast moves
        smoothly, and each leg is learned once.
        """
        leg = Leg(track.knot, track.tip)
        progress = min(leg.progress(self._law.failure_gap_cm), 1.0) if leg.years > 0 else 0.0
        before = state.growth or self._law.first_belief()
        scores = score_leg(state.scores, self._methods(track, track.knot, before), leg, progress)
        growth = self._law.learn(before, leg)
        if progress == 1:
            state = replace(
                state, track=replace(track, knot=track.tip), growth=growth, scores=scores
            )
        return state, self._methods(track, track.tip, growth), weigh(scores)

    def _methods(self, track: Track, until: Point, growth: GrowthBelief) -> dict[str, Prognosis]:
        whole = Leg(track.first, until)
        gamma = self._gamma.after(whole.years, whole.growth_cm, whole.error_cm)
        return {
            "random_walk": RandomWalkPrognosis(),
            "markov": self._markov,
            "growth": GrowthPrognosis(self._law, growth),
            "gamma": GammaPrognosis(gamma),
        }
