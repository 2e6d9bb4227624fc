"""Keeps what the methods have learned of a gate, and builds them from it."""

from msgspec.structs import replace

from schemas.settings import GateSettings
from schemas.state.outlook import GrowthBelief, OutlookState, Point, Track
from twin.prognosis.ensemble import PRIOR_WEIGHTS, Ensemble, score_leg, weigh
from twin.prognosis.gamma import GammaPrognosis, prior_belief
from twin.prognosis.growth import GrowthLaw, GrowthPrognosis
from twin.prognosis.markov import MarkovPrognosis, new_life_years
from twin.prognosis.method import Prognosis
from twin.prognosis.random_walk import RandomWalkPrognosis
from twin.prognosis.stages import one_stage
from twin.prognosis.track import Leg
from twin.ratings import RatingScale

# A gate cannot unlearn the stages of a model, so a model has to earn its weight against none.
_LAW_WEIGHTS = {"steady": 0.6, "own": 0.4}


class History:
    def __init__(self, settings: GateSettings, scale: RatingScale, markov: MarkovPrognosis) -> None:
        self._failure_cm = failure_cm = scale.failure_gap_cm
        self._laws = {
            "steady": GrowthLaw(one_stage(failure_cm / new_life_years(scale)), failure_cm)
        }
        if settings.growth is not None:
            self._laws["own"] = GrowthLaw(settings.growth, failure_cm)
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
        progress = min(leg.progress(self._failure_cm), 1.0) if leg.years > 0 else 0.0
        before = {
            name: state.growth.get(name) or law.first_belief() for name, law in self._laws.items()
        }
        foretellers = self._methods(track, track.knot, before, state.scores)
        scores = score_leg(state.scores, foretellers, leg, progress)
        growth = {name: law.learn(before[name], leg) for name, law in self._laws.items()}
        if progress == 1:
            closed = replace(track, knot=track.tip)
            state = replace(state, track=closed, growth=growth, scores=scores)
        return state, self._methods(track, track.tip, growth, scores), weigh(scores, PRIOR_WEIGHTS)

    def _methods(
        self, track: Track, until: Point, growth: dict[str, GrowthBelief], scores: dict[str, float]
    ) -> dict[str, Prognosis]:
        whole = Leg(track.first, until)
        gamma = self._gamma.after(whole.years, whole.growth_cm, whole.error_cm)
        methods: dict[str, Prognosis] = {
            "random_walk": RandomWalkPrognosis(),
            "markov": self._markov,
            "gamma": GammaPrognosis(gamma),
        }
        laws = {name: GrowthPrognosis(law, growth[name]) for name, law in self._laws.items()}
        if len(laws) == 1:
            return methods | {"growth": laws["steady"]}
        return {**methods, **laws, "growth": Ensemble(laws, weigh(scores, _LAW_WEIGHTS))}
