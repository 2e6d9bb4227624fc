"""Moves a state to another list of gauges. What is known of a gauge follows its name."""

import numpy as np
from msgspec.structs import replace

from schemas.messages import LOAD_NAMES
from schemas.state.diagnosis import Gauge
from schemas.state.gate import GateState


def with_gauges(state: GateState, gauges: tuple[str, ...]) -> GateState:
    """A new gauge is missing from the readings so far. The belief is left to the caller."""
    health, window, overload = state.gauges, state.window, state.overload
    old_numbers = {name: number for number, name in enumerate(health.names)}
    sources = [old_numbers.get(name, -1) for name in gauges]
    places = {old: new for new, old in enumerate(sources) if old >= 0}

    def moved(rows: np.ndarray, leading: int) -> np.ndarray:
        if not rows.size:
            return rows
        strain_ue = rows[..., leading:][..., sources]
        strain_ue[..., np.less(sources, 0)] = np.nan
        return np.concatenate([rows[..., :leading], strain_ue], axis=-1)

    loads, held_row, baseline = len(LOAD_NAMES), state.order.held_row, overload.baseline
    rest_ue = None if baseline.baseline_ue is None else moved(baseline.baseline_ue, 0)
    return replace(
        state,
        order=replace(state.order, held_row=None if held_row is None else moved(held_row, loads)),
        window=replace(
            window,
            idle=replace(window.idle, rows=moved(window.idle.rows, loads)),
            loaded=replace(window.loaded, rows=moved(window.loaded.rows, loads)),
        ),
        overload=replace(
            overload,
            baseline=replace(baseline, samples=moved(baseline.samples, 1), baseline_ue=rest_ue),
            runs={places[old]: run for old, run in overload.runs.items() if old in places},
            spikes=[(row, places[old]) for row, old in overload.spikes if old in places],
        ),
        gauges=replace(
            health,
            names=gauges,
            gauges=[health.gauges[old] if old >= 0 else Gauge() for old in sources],
        ),
        unknown_gauges=[name for name in state.unknown_gauges if name not in gauges],
    )
