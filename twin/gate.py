"""What a twin is made of, and what one step of it gives back."""

import hashlib
from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cached_property

import numpy as np

from schemas.errors import InputError
from schemas.messages import AlertChange, Estimate, Notice
from schemas.settings import GateSettings
from schemas.state.basis import Basis
from schemas.state.gate import GateState
from twin.arrays import Floats
from twin.basis import basis_of
from twin.diagnosis.belief import lattice_cm
from twin.ratings import RatingScale, scale_of
from twin.surrogate.model import Surrogate
from twin.times import YEAR_MS, to_ms

_USUAL_GAIN_ERROR = 0.03
# Three quarters of the yield strain of A36 steel, of which most gates are built.
_USUAL_STRAIN_LIMIT_UE = 930.0
_LIMIT_OVER_MODEL = 1.25


def gain_error_of(settings: GateSettings) -> float:
    if settings.gain_error is not None:
        return settings.gain_error
    return 0.0 if settings.zeroed else _USUAL_GAIN_ERROR


@dataclass(frozen=True)
class Twin:
    """All that is fixed about one gate."""

    gate: str
    settings: GateSettings
    surrogate: Surrogate

    def __post_init__(self) -> None:
        for gauge in self.settings.alerts.overload_gauges_ue:
            self.gauge_number(gauge, " for `overload_gauges_ue`")

    @cached_property
    def basis(self) -> Basis:
        return basis_of(
            self.settings,
            self.surrogate,
            self.scale,
            gain_error=self.gain_error,
            installed_ms=self.installed_ms,
            longest_gap_cm=float(self.gaps_cm[-1]),
        )

    @cached_property
    def scale(self) -> RatingScale:
        return scale_of(self.settings)

    @cached_property
    def gaps_cm(self) -> Floats:
        return lattice_cm(self.surrogate, self.scale.failure_gap_cm)

    @cached_property
    def installed_ms(self) -> int | None:
        return None if self.settings.installed is None else to_ms(self.settings.installed)

    @cached_property
    def strain_limits_ue(self) -> Floats:
        """Unless set, none is below what the model expects at full head and any gap."""
        limits, surrogate = self.settings.alerts, self.surrogate
        limits_ue = np.full(len(surrogate.gauges), limits.overload_ue or _USUAL_STRAIN_LIMIT_UE)
        if limits.overload_ue is None:
            loads = surrogate.fit.loads
            fullest = loads[np.argmax(loads[:, 0] - loads[:, 1])]
            modelled_ue = np.abs(surrogate.strain_along_gap(fullest, self.gaps_cm)).max(axis=0)
            limits_ue = np.maximum(limits_ue, (_LIMIT_OVER_MODEL * modelled_ue).round())
        for gauge, limit_ue in limits.overload_gauges_ue.items():
            limits_ue[self.gauge_number(gauge)] = limit_ue
        return limits_ue

    def gauge_number(self, name: str, purpose: str = "") -> int:
        gauges = self.surrogate.gauges
        if name not in gauges:
            (nearest,) = get_close_matches(name, gauges, n=1, cutoff=0)
            raise InputError(f"Gate {self.gate} has no gauge {name!r}{purpose}. Is it {nearest!r}?")
        return gauges.index(name)

    @property
    def gain_error(self) -> float:
        return gain_error_of(self.settings)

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
