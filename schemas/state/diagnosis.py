"""What diagnosis remembers. A row is one reading: four loads, then the gauges."""

from typing import Literal

import numpy as np
from msgspec import Struct, field

Fault = Literal["silent", "dead", "stuck", "noisy", "loose", "disagrees"]


class Order(Struct, frozen=True, kw_only=True):
    """Which times have been seen."""

    latest_ms: int | None = None
    # The latest accepted times, as evenly spaced runs: (first time, spacing, count).
    runs: list[tuple[int, int, int]] = []
    recent_intervals_ms: list[int] = []
    late_ms: list[int] = []
    held_ms: int | None = None
    held_row: np.ndarray | None = None
    # How many readings in a row have been dated far ahead.
    strays: int = 0
    # The latest late readings, as long as each is newer than the one before.
    returning_ms: list[int] = []
    # How many have been late since one was accepted.
    late_run: int = 0


class Spell(Struct, frozen=True, kw_only=True):
    """A thinned sample of the readings taken while a gate stood idle, or loaded."""

    times_ms: list[int] = []
    rows: np.ndarray = field(default_factory=lambda: np.empty((0, 0), dtype=np.float32))
    spacing_ms: int = 0
    began_ms: int = 0
    # Whether it has gone into an observation.
    spent: bool = False


class Window(Struct, frozen=True, kw_only=True):
    """The lockage in progress."""

    under_load: bool = False
    idle: Spell = field(default_factory=Spell)
    loaded: Spell = field(default_factory=Spell)
    previous_ms: int | None = None
    previous_head_m: float = 0.0
    # The run of readings without usable water levels.
    blind_since_ms: int | None = None
    blind_readings: int = 0
    # The run of idle readings, and on how many days some were taken.
    idle_since_ms: int | None = None
    idle_days: int = 0


class Belief(Struct, frozen=True, kw_only=True):
    """The particles. Each is a gap, with the lasting errors that are likely given that gap."""

    time_ms: int
    cells: np.ndarray  # (particles,), the gap in whole centimetres
    log_weights: np.ndarray  # (particles,)
    # Each gauge's relative gain error, then the model's error at each gauge in microstrain.
    error_means: np.ndarray  # (particles, 2 × gauges)
    error_covariance: np.ndarray  # (2 × gauges, 2 × gauges), shared by the particles


class Gauge(Struct, frozen=True, kw_only=True, array_like=True):
    # The fault for which it is left out.
    fault: Fault | None = None
    # Observations in a row that contradict that status.
    streak: int = 0
    has_reported: bool = False
    last_ue: float | None = None


class GaugeHealth(Struct, frozen=True, kw_only=True):
    names: tuple[str, ...]
    gauges: list[Gauge]
    last_head_m: float | None = None
    # Running mean of how many gauges the model is far from, and the verdict drawn from it.
    misfit: float | None = None
    mismatch: bool = False
