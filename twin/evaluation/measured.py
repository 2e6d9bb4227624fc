"""The prognosis without strain: a true gap, seen through a stated error of measurement."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from schemas.settings import GateSettings
from schemas.settings.gate import Method
from twin.arrays import Floats, Ints
from twin.distribution import GapDistribution
from twin.evaluation.predictions import Row, row_of
from twin.evaluation.truth import Life
from twin.prognosis.outlook import start_outlook, update_outlook
from twin.times import YEAR_MS


@dataclass(frozen=True)
class MeasurementError:
    """Normal, and slow to change, as the error of a filtered gap is."""

    deviation_cm: float
    # Two errors this far apart have a correlation of 1/e. Zero makes them independent.
    correlation_years: float = 2.0

    def draw_cm(self, time_ms: Ints, random: np.random.Generator) -> Floats:
        kept = np.zeros(len(time_ms))
        if self.correlation_years > 0:
            kept[1:] = np.exp(-np.diff(time_ms) / YEAR_MS / self.correlation_years)
        errors = np.sqrt(1 - kept**2) * random.standard_normal(len(time_ms))
        for index in range(1, len(errors)):
            errors[index] += kept[index] * errors[index - 1]
        return self.deviation_cm * errors

    def belief(self, measured_cm: float) -> GapDistribution:
        return GapDistribution.around(max(measured_cm, 0.0), self.deviation_cm)


def measure(
    settings: GateSettings,
    methods: Sequence[Method],
    life: Life,
    time_ms: Ints,
    error: MeasurementError,
    random: np.random.Generator,
) -> Iterator[dict[Method, Row]]:
    """What each method says after each measurement. All see the same measurements."""
    chosen = {method: replace(settings, prognosis=method) for method in methods}
    measured_cm = life.gap_at(time_ms) + error.draw_cm(time_ms, random)
    state = start_outlook()
    for now_ms, gap_cm in zip(time_ms.tolist(), measured_cm.tolist(), strict=True):
        gap, before, rows = error.belief(gap_cm), state, {}
        for method, own in chosen.items():
            # The state that follows is the same whichever method forecasts.
            state, outlook = update_outlook(own, before, now_ms, life.age_years(now_ms), gap)
            rows[method] = row_of(now_ms, gap.spread(), outlook.rul_years)
        yield rows
