"""`overload`: strain beyond a gauge's limit, judged on every reading."""

import numpy as np
from msgspec.structs import replace

from schemas.state.alerts import AlertState, OverloadState
from twin.alerts.baseline import induced_strain
from twin.alerts.engine import Condition
from twin.alerts.spikes import Excess, Witness
from twin.arrays import Floats
from twin.diagnosis.lockages import IDLE_BELOW
from twin.gate import Twin
from twin.readings import Readings
from twin.times import HOUR_MS, to_ms

# Eight times the yield strain of A36 steel: the gauge has failed, and shows the end of its range.
_IMPOSSIBLE_UE = 10_000.0
# What loggers store for a value out of range, with either sign.
_END_OF_RANGE_CODES = frozenset({1_999, 4_999, 6_999, 7_999, 8_190, 8_191, 9_999})
_CLEAR_BELOW_SHARE = 0.9


@np.errstate(over="ignore", invalid="ignore")
def find_overloads(
    twin: Twin, state: OverloadState, readings: Readings
) -> tuple[OverloadState, list[tuple[int, Condition]]]:
    """Each row at which an overload is confirmed. The batch's size has no effect on the result."""
    if not len(readings):
        return state, []
    head_share = np.abs(readings.loads[:, 0] - readings.loads[:, 1]) / twin.surrogate.full_head_m
    baseline, strain_ue, loaded = state.baseline, readings.strain_ue, head_share >= IDLE_BELOW
    if not twin.settings.zeroed:
        baseline, strain_ue = induced_strain(baseline, readings, head_share < IDLE_BELOW, loaded)
    beyond = np.flatnonzero(np.abs(strain_ue) > twin.strain_limits_ue)
    rows, gauges = np.divmod(beyond, strain_ue.shape[1])
    if not len(rows) and not state.runs:
        return replace(
            state, rows=state.rows + len(readings), baseline=baseline, confirmed=False
        ), []
    witness = Witness(state, twin.strain_limits_ue.tolist())
    over: dict[int, list[Excess]] = {}
    columns = (rows, gauges, strain_ue[rows, gauges], readings.strain_ue[rows, gauges])
    for row, gauge, induced_ue, raw_ue in zip(*(one.tolist() for one in columns), strict=True):
        failed = abs(induced_ue) > max(_IMPOSSIBLE_UE, 2 * witness.limits_ue[gauge])
        if raw_ue != 0 and abs(raw_ue) not in _END_OF_RANGE_CODES and not failed:
            over.setdefault(row, []).append(Excess(gauge, induced_ue, raw_ue))

    found = []
    # The row after an excess shows how it ended.
    for row in sorted({0, *over, *(row + 1 for row in over)} - {len(readings)}):
        proven = witness.hear(
            state.rows + row,
            over.get(row, []),
            readings.strain_ue[row],
            loaded=twin.settings.zeroed or bool(loaded[row]),
        )
        if proven:
            found.append((row, _over(twin, proven[0].gauge, proven[0].induced_ue, len(proven))))
    return witness.state(state.rows + len(readings), baseline), found


def lockage_condition(
    twin: Twin, alerts: AlertState, time_ms: int, sound_ue: Floats, expected_ue: Floats
) -> Condition:
    """A lockage clears the alert. It also raises it, for a lone reading that the model bears out.

    `sound_ue` is NaN for the gauges that are faulty or disagree with the others.
    """
    shares = np.fmax(np.abs(sound_ue) / twin.strain_limits_ue, 0.0)
    over = (shares > 1) & (np.abs(expected_ue) > _CLEAR_BELOW_SHARE * twin.strain_limits_ue)
    if over.any():
        worst = int(np.argmax(shares * over))
        return _over(twin, worst, float(sound_ue[worst]), int(over.sum()))
    latest_ms = [
        alerts.episodes[alert.id].latest_ms if alert.id in alerts.episodes else to_ms(alert.time)
        for alert in alerts.active
        if alert.kind == "overload"
    ]
    held = time_ms - max(latest_ms, default=0) < twin.settings.alerts.overload_hold_hours * HOUR_MS
    abated = bool(shares.max() < _CLEAR_BELOW_SHARE and shares.any())
    return Condition(
        kind="overload",
        subject="",
        severity="critical",
        holds=False,
        ended=abated and not held,
        message="",
        clear_after=twin.settings.alerts.delay_observations,
        ended_message="The strains have stayed well within their limits in the latest lockages.",
        abated=abated,
    )


def _over(twin: Twin, gauge: int, strain_ue: float, count: int) -> Condition:
    limit_ue = float(twin.strain_limits_ue[gauge])
    others = f", and {count - 1} more gauge{'s' * (count > 2)} passed theirs" if count > 1 else ""
    return Condition(
        kind="overload",
        subject="",
        severity="critical",
        holds=True,
        ended=False,
        message=f"The load strained gauge {twin.surrogate.gauges[gauge]} by {abs(strain_ue):.0f} "
        f"µε in {'tension' if strain_ue > 0 else 'compression'}, where its limit is {limit_ue:.0f}"
        f"{others}. Check the water levels, look for an impact or debris in the miter, and have "
        "an engineer decide whether lockages go on.",
        measure=abs(strain_ue) / limit_ue,
    )
