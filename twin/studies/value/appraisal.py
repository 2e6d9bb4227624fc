"""The preposterior analysis of one gate: simulated lives, watched in several ways, and their cost.

Each year the owner sees what the gauges and inspections say, and needs the hazard given all of it.
The twin's prognosis is too slow for this many lives. So the hazard is learned by regression on
other simulated lives, of which it is known when they failed. The rule is one that an owner could
follow, and it is scored on lives that it has never seen, so the simulation cannot flatter it.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingClassifier

from schemas.errors import InputError
from twin.arrays import Flags, Floats, Ints
from twin.studies.value.decision import Monitored, Prior, with_monitoring, without_monitoring
from twin.studies.value.reliability import Costs
from twin.studies.value.renewal import Cycles
from twin.studies.value.sensing import Sensing
from twin.studies.value.wear import BlockWear, Paths, joined, survivors

# Unmonitored lives are cheap, so there are this many for each monitored one.
_PRIOR_TIMES, _MOST_PRIOR_LIVES = 20, 400_000
_PILOT_LIVES = 20_000
# Lives are followed until the discounted share that still stands is this small.
_NEGLIGIBLE, _MOST_YEARS = 2e-4, 500
_FEWEST_SURVIVORS = 0.02
_TEACHING_LIVES = 10_000
_LIVES_AT_ONCE = 500


@dataclass(frozen=True)
class Gate:
    wear: BlockWear
    age_years: int  # of the present blocks
    costs: Costs
    sensing: Sensing
    limits_cm: tuple[float, ...]  # of the ratings
    inspection_years: int | None = None


@dataclass(frozen=True)
class _Sample:
    paths: Paths
    start_years: Floats  # (lives,): the blocks' age in the cycle's year 0
    cycles: Cycles

    def ages(self, lives: slice) -> Floats:
        return self.start_years[lives, np.newaxis] + np.arange(self.cycles.years)

    @property
    def standing(self) -> Flags:
        """(lives, years): at the start of each year."""
        return np.arange(self.cycles.years) <= self.cycles.failure_years[:, np.newaxis]


class Appraisal:
    """Every way of watching the gate meets the same lives."""

    def __init__(self, gate: Gate, lives: int, rng: np.random.Generator) -> None:
        self._gate, self._seed = gate, int(rng.integers(2**63))
        self._years = _years_that_count(gate, rng)
        self.prior_cycles = self._sample(min(_PRIOR_TIMES * lives, _MOST_PRIOR_LIVES), rng).cycles
        self.prior: Prior = without_monitoring(self.prior_cycles)
        self._teaching = self._sample(min(lives, _TEACHING_LIVES), rng)
        self._scored = self._sample(lives, rng)
        self.cycles = self._scored.cycles

    def watched(
        self, gauges: Ints | None, progress: Callable[[float], None] = lambda _: None
    ) -> tuple[Monitored, Floats]:
        """By these gauges, if any, and by the gate's inspections. Also each life's hazard."""
        rng, teaching = np.random.default_rng(self._seed), self._teaching
        standing = teaching.standing
        fails = np.arange(self._years) == teaching.cycles.failure_years[:, np.newaxis]
        known = self._known(teaching, gauges, rng)
        progress(0.3)
        # A column without a value teaches nothing, and cannot be cut into bins.
        useful = ~np.isnan(known).all(axis=0)
        hazard = np.zeros((len(self.cycles.kinds), self._years))
        if 0 < fails.sum() < standing.sum():
            learner = HistGradientBoostingClassifier(
                learning_rate=0.15,
                max_iter=60,
                max_leaf_nodes=12,
                min_samples_leaf=50,
                l2_regularization=30.0,
                early_stopping=False,
                random_state=0,
            ).fit(known[:, useful], fails[standing])
            progress(0.5)
            known = self._known(self._scored, gauges, rng)
            hazard[self._scored.standing] = learner.predict_proba(known[:, useful])[:, 1]
        monitored = with_monitoring(self.prior, self.cycles, hazard)
        progress(1)
        return monitored, hazard

    def _sample(self, count: int, rng: np.random.Generator) -> _Sample:
        gate = self._gate
        ages = [0] if gate.age_years == 0 else [gate.age_years, 0]
        kinds = np.arange(count) % len(ages)
        parts = [survivors(gate.wear, age, -(-count // len(ages)), rng) for age in ages]
        paths = joined(parts)[kinds * len(parts[0]) + np.arange(count) // len(ages)]
        start_years = np.array(ages, dtype=float)[kinds]
        failure_years = np.minimum(paths.life_years - start_years, self._years).astype(np.int64)
        return _Sample(paths, start_years, Cycles(failure_years, kinds, self._years, gate.costs))

    def _known(self, sample: _Sample, gauges: Ints | None, rng: np.random.Generator) -> Floats:
        """What the owner knows at the start of a year: a row for each year that a life stands."""
        gate, standing, rows = self._gate, sample.standing, []
        for start in range(0, len(standing), _LIVES_AT_ONCE):
            lives = slice(start, start + _LIVES_AT_ONCE)
            ages = sample.ages(lives)
            gaps_cm, columns = sample.paths[lives].gaps_at(ages), [ages]
            if gauges is not None:
                columns += _trends(measure(gate.sensing, gaps_cm, gauges, rng))
            if gate.inspection_years is not None:
                columns += _inspected(gaps_cm, gate.limits_cm, gate.inspection_years)
            rows.append(np.column_stack([column[standing[lives]] for column in columns]))
        return np.vstack(rows)


def measure(sensing: Sensing, gaps_cm: Floats, gauges: Ints, rng: np.random.Generator) -> Floats:
    """The estimates of true gaps (lives, times), where one gauge of each life has failed."""
    seen = ~np.isnan(gaps_cm)
    lives = np.nonzero(seen)[0]
    lost = rng.integers(len(gauges), size=len(gaps_cm))[lives]
    estimates_cm = np.full_like(gaps_cm, np.nan)
    read_ue = sensing.read(gaps_cm[seen], lives, gauges, rng)
    estimates_cm[seen] = sensing.estimate_without(read_ue, gauges, lost)
    return estimates_cm


def _trends(estimates_cm: Floats) -> list[Floats]:
    """The gap, its growth, where that leads in a year, and means in case the gauges are poor."""
    last, before, earlier = (_ago(estimates_cm, years) for years in (1, 2, 3))
    growth_cm, mean_growth_cm = estimates_cm - last, (estimates_cm - earlier) / 3
    ahead_cm = estimates_cm + np.nan_to_num(growth_cm), estimates_cm + mean_growth_cm
    return [estimates_cm, growth_cm, mean_growth_cm, *ahead_cm, (estimates_cm + last + before) / 3]


def _inspected(gaps_cm: Floats, limits_cm: tuple[float, ...], interval: int) -> list[Floats]:
    """The last rating, the one before it, and the years since. Inspectors make no mistakes here."""
    years = np.arange(gaps_cm.shape[1])
    ratings = np.searchsorted(limits_cm, gaps_cm, "right")[:, years - years % interval]
    since = np.broadcast_to(years % interval, gaps_cm.shape)
    return [ratings.astype(float), _ago(ratings.astype(float), interval), since.astype(float)]


def _ago(values: Floats, years: int) -> Floats:
    padded = np.pad(values, ((0, 0), (years, 0)), constant_values=np.nan)
    return padded[:, : values.shape[1]]


def _years_that_count(gate: Gate, rng: np.random.Generator) -> int:
    life_years = gate.wear.draw(_PILOT_LIVES, rng).life_years
    left_years = life_years[life_years > gate.age_years] - gate.age_years
    if len(left_years) < _FEWEST_SURVIVORS * _PILOT_LIVES:
        raise InputError(
            f"The blocks are {gate.age_years} years old, and under {_FEWEST_SURVIVORS:.0%} of the "
            "simulated lives last that long. Check their age, or give longer lives with --life."
        )
    years = np.arange(_MOST_YEARS, dtype=float)
    standing = np.maximum(
        *(1 - np.searchsorted(np.sort(one), years) / len(one) for one in (life_years, left_years))
    )
    return int(np.sum(standing * gate.costs.discount(years) > _NEGLIGIBLE)) + 1
