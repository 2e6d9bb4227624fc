"""Each gauge's reading at rest, from which the strain that a load induces is measured.

The baseline is the median of a few recent readings without head, so no spike can set it. It is
renewed when a load begins or ends, and every few minutes at rest.
"""

import numpy as np
from msgspec.structs import replace

from schemas.state.alerts import Baseline
from twin.arrays import Flags, Floats, Ints
from twin.readings import Readings
from twin.times import MINUTE_MS, SECOND_MS

_SAMPLE_EVERY_MS = 20 * SECOND_MS
_RENEWED_EVERY_MS = 10 * MINUTE_MS
# Over a longer pause a gauge may have been touched.
_BREAK_MS = 90 * MINUTE_MS
# Of the samples kept, those with the least head are used: the latest may be from a filling.
_KEPT, _USED = 12, 5
_AGREEING_UE = 100.0


def induced_strain(
    state: Baseline, readings: Readings, at_rest: Flags, loaded: Flags
) -> tuple[Baseline, Floats]:
    """The strain (rows, gauges) less the baseline. NaN where a gauge has none yet."""
    times_ms, count, old_ue = readings.time_ms, len(readings), state.baseline_ue
    if count == 1 and old_ue is not None and _goes_on(state, int(times_ms[0]), bool(loaded[0])):
        return replace(state, previous_ms=int(times_ms[0])), readings.strain_ue - old_ue
    before_ms = np.concatenate([[state.previous_ms or 0], times_ms[:-1]])
    after_break = np.abs(times_ms - before_ms) > _BREAK_MS
    sampled = at_rest & (times_ms // _SAMPLE_EVERY_MS != before_ms // _SAMPLE_EVERY_MS)
    old = state.samples if len(state.samples) else np.empty((0, 1 + len(readings.gauges)))
    # Each row may use the samples from `first` up to `taken`.
    taken = len(old) + np.cumsum(sampled) - sampled
    first = np.maximum.accumulate(np.where(after_break, taken, 0))
    renewed = after_break | (taken - first <= _USED)
    renewed |= loaded != np.concatenate([[state.loaded], loaded[:-1]])
    renewed |= ~loaded & (times_ms // _RENEWED_EVERY_MS != before_ms // _RENEWED_EVERY_MS)

    heads_m = np.abs(readings.loads[sampled, 0] - readings.loads[sampled, 1])
    new = np.column_stack([heads_m, readings.strain_ue[sampled]])
    samples = np.concatenate([old, new], dtype=np.float32)
    baselines_ue = np.full((1 + renewed.sum(), len(readings.gauges)), np.nan, dtype=np.float32)
    if old_ue is not None:
        baselines_ue[0] = old_ue
    if len(samples) and renewed.any():
        baselines_ue[1:] = _medians_ue(samples, first[renewed], taken[renewed])
    state = Baseline(
        previous_ms=int(times_ms[count - 1]),
        loaded=bool(loaded[-1]),
        samples=samples[max(first[-1], len(samples) - _KEPT) :].copy(),
        baseline_ue=baselines_ue[-1].copy(),
    )
    return state, readings.strain_ue - baselines_ue[np.cumsum(renewed)]


def _goes_on(state: Baseline, time_ms: int, loaded: bool) -> bool:
    """Whether a live reading neither is a sample nor renews the baseline, as most do not."""
    if state.previous_ms is None or len(state.samples) <= _USED or loaded != state.loaded:
        return False
    if loaded:
        return abs(time_ms - state.previous_ms) <= _BREAK_MS
    return time_ms // _SAMPLE_EVERY_MS == state.previous_ms // _SAMPLE_EVERY_MS


def _medians_ue(samples: np.ndarray, first: Ints, stop: Ints) -> np.ndarray:
    places = stop[:, np.newaxis] - 1 - np.arange(_KEPT)
    heads_m = np.where(places >= first[:, np.newaxis], samples[places.clip(0), 0], np.inf)
    places = np.take_along_axis(places, np.argsort(heads_m, kind="stable")[:, :_USED], axis=1)
    values_ue = samples[places.clip(0), 1:]
    # A dead gauge reads exactly zero.
    values_ue[(places < first[:, np.newaxis])[..., np.newaxis] | (values_ue == 0)] = np.nan
    values_ue.sort(axis=1)
    counts = np.isfinite(values_ue).sum(axis=1, keepdims=True)
    low_ue, high_ue = (
        np.take_along_axis(values_ue, rank.clip(0), axis=1)[:, 0]
        for rank in ((counts - 1) // 2, counts // 2)
    )
    # A value that no other sample bears out may be a spike.
    agreeing = np.abs(values_ue - low_ue[:, np.newaxis]) <= _AGREEING_UE
    sound = agreeing.sum(axis=1) > np.maximum(counts[:, 0] / 2, 1)
    return np.where(sound, (low_ue + high_ue) / 2, np.nan)
