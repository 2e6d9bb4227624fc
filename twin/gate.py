"""What a twin is made of, and what one step of it gives back."""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from schemas.messages import AlertChange, Estimate, Notice
from schemas.settings import GateSettings
from schemas.state.gate import GateState
from twin.arrays import Floats
from twin.diagnosis.belief import lattice_cm
from twin.ratings import RatingScale, scale_of
from twin.surrogate.model import Surrogate
from twin.times import YEAR_MS, to_ms

_USUAL_GAIN_ERROR = 0.03


@dataclass(frozen=True)
class Twin:
    """All that is fixed about one gate."""

    gate: str
    settings: GateSettings
    surrogate: Surrogate

    @cached_property
    def scale(self) -> RatingScale:
        return scale_of(self.settings)

    @cached_property
    def gaps_cm(self) -> Floats:
        return lattice_cm(self.surrogate, self.scale.failure_gap_cm)

    @cached_property
    def installed_ms(self) -> int | None:
        return None if self.settings.installed is None else to_ms(self.settings.installed)

    @property
    def gain_error(self) -> float:
        if self.settings.gain_error is not None:
            return self.settings.gain_error
        return 0.0 if self.settings.zeroed else _USUAL_GAIN_ERROR

    def new_blocks_ms(self, state: GateState) -> int | None:
        """When the present quoin blocks were new."""
        known = [ms for ms in (self.installed_ms, state.life.repaired_ms) if ms is not None]
        return max(known, default=None)

    def age_years(self, state: GateState, time_ms: int) -> float | None:
        new_ms = self.new_blocks_ms(state)
        return None if new_ms is None else max(time_ms - new_ms, 0) / YEAR_MS

    def random(self, time_ms: int) -> np.random.Generator:
        """Seeded from the gate and the observation, so that every driver draws the same."""
        digest = hashlib.sha256(f"{self.gate}/{time_ms}".encode()).digest()
        return np.random.default_rng(int.from_bytes(digest[:16]))


@dataclass
class Step:
    """The new state, and all that came of the readings or the event, oldest first."""

    state: GateState
    estimates: list[Estimate] = field(default_factory=list)
    alerts: list[AlertChange] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
