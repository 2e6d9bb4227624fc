"""False alerts and detection delays on simulated gates: `python -m benchmarks.alerts [GATES]`.

A healthy gate has sound gauges, no impact, and a gap that is far from rating C and from failure.
Every alert that it raises is counted as false.
"""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date

import msgspec
import numpy as np
from scipy.stats import chi2
from threadpoolctl import threadpool_limits

from benchmarks.scoring import drive
from schemas.messages import AlertChange, AlertKind
from schemas.settings.alerts import AlertSettings
from services.twins import load_twin
from twin.alerts.silence import SilenceTimer
from twin.gate import Twin
from twin.readings import Readings
from twin.simulation.faults import FIELD_FAULTS, Fault
from twin.simulation.fleet import typical_gate
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap, Wear
from twin.simulation.schedule import MONTHLY, Schedule
from twin.step import advance, start
from twin.times import DAY_MS, HOUR_MS, YEAR_MS, to_ms

_INSTALLED = date(2000, 3, 1)
_BUSY = Schedule(lockages_per_day=16, interval_s=15, logging="continuous")
# The record, its gauges' faults, and the years for which each gate is watched.
HEALTHY = {
    "One zeroed reading a month": (Schedule(MONTHLY, logging="lone"), (), 8.0),
    "One lockage a month, field gauges": (Schedule(MONTHLY), FIELD_FAULTS, 8.0),
    "One lockage a day, field gauges": (Schedule(1), FIELD_FAULTS, 2.0),
    "16 lockages a day logged every 15 s, field gauges": (_BUSY, FIELD_FAULTS, 0.5),
}


def healthy_gate(seed: int, schedule: Schedule, faults: tuple[Fault, ...]) -> SimulatedGate:
    rng = np.random.default_rng(seed)
    wear = Wear(rng.uniform(35, 60), rng.uniform(0.9, 2.0))
    name = ("lower", "upper")[seed % 2]
    return typical_gate(name, _INSTALLED, schedule, seed=seed, faults=faults, growth=wear)


def false_alerts(gate: SimulatedGate, start_ms: int, end_ms: int) -> list[AlertChange]:
    """The timer runs too, as if readings were collected once a day."""
    twin = load_twin(gate.name, gate.settings())
    state, timer = start(twin), None
    changes: list[AlertChange] = []
    for now_ms in range(start_ms + DAY_MS, end_ms, DAY_MS):
        for item in gate.record(now_ms - DAY_MS, now_ms):
            step = advance(twin, state, item)
            state, changes = step.state, changes + step.alerts
        if timer is None and state.latest_ms is not None:
            timer = SilenceTimer(gate.name, twin.settings.alerts, now_ms, None)
        if timer is not None and (silence := timer.check(state, now_ms)):
            step = advance(twin, state, silence)
            state, changes = step.state, changes + step.alerts
    return [change for change in changes if change.state == "raised"]


def _false_alert_rows(gates: int) -> Iterator[str]:
    yield "| Record | Gate-years | False alerts | A gate-year | 95% bound |\n|---|---|---|---|---|"
    for name, (schedule, faults, years) in HEALTHY.items():
        kinds: Counter[str] = Counter()
        for seed in range(gates):
            gate = healthy_gate(seed, schedule, faults)
            start_ms = gate.installed_ms + round(seed % 10 / 10 * (9 - years) * YEAR_MS)
            raised = false_alerts(gate, start_ms, start_ms + round(years * YEAR_MS))
            kinds.update(alert.kind for alert in raised)
        count, watched = kinds.total(), gates * years
        listed = ", ".join(f"{number} `{kind}`" for kind, number in kinds.items()) or "0"
        bound = chi2.ppf(0.95, 2 * count + 2) / 2 / watched
        yield f"| {name} | {watched:g} | {listed} | {count / watched:.3f} | {bound:.3f} |"


def _worn_gate(seed: int, *faults: Fault, gap_cm: float | None = None) -> SimulatedGate:
    gap = ConstantGap(np.random.default_rng(seed).uniform(0, 300) if gap_cm is None else gap_cm)
    schedule = replace(_BUSY, logging="bursts")
    name, faults = ("lower", "upper")[seed % 2], (*FIELD_FAULTS, *faults)
    return typical_gate(name, _INSTALLED, schedule, seed=seed, faults=faults, growth=gap)


# Lockages take turns of 90 minutes from the installation, so this lies between two.
_ONSET_MS = to_ms(_INSTALLED) + 16 * 365 * DAY_MS
_SPAN_MS = _ONSET_MS - DAY_MS, _ONSET_MS + 2 * DAY_MS


def lockages_until(kind: AlertKind, gate: SimulatedGate) -> float:
    """Counted from the onset, with the one that raises it. Infinite if none does, or too soon."""
    step = drive(load_twin(gate.name, gate.settings()), gate.record(*_SPAN_MS))
    raised_ms = [to_ms(alert.time) for alert in step.alerts if alert.kind == kind]
    if not raised_ms or raised_ms[0] < _ONSET_MS:
        return np.inf
    return len(gate.lockages_ms(_ONSET_MS, raised_ms[0] + 1))


def readings_until_overload(seed: int) -> float:
    """One lockage strains the leaf by half as much again. The limit is a fifth above the usual."""
    gate = _worn_gate(seed)
    readings = gate.readings(_SPAN_MS[0], _ONSET_MS + 3 * HOUR_MS // 2)
    clean = replace(gate, faults=(), noise_ue=1e-3).readings(_SPAN_MS[0], readings.time_ms[-1] + 1)
    struck = readings.time_ms >= _ONSET_MS
    induced_ue = clean.strain_ue - clean.strain_ue[np.argmax(struck)]
    limit_ue = 1.2 * float(np.abs(induced_ue[struck]).max())
    strain_ue = readings.strain_ue + 0.5 * induced_ue * struck[:, np.newaxis]
    twin = _with_limits(gate, AlertSettings(overload_ue=limit_ue))
    step = drive(twin, [Readings(readings.time_ms, readings.loads, strain_ue, readings.gauges)])
    raised_ms = [to_ms(alert.time) for alert in step.alerts if alert.kind == "overload"]
    if not raised_ms or raised_ms[0] < _ONSET_MS:
        return np.inf
    first = np.argmax(struck & (1.5 * np.abs(induced_ue).max(axis=1) > limit_ue))
    return float(np.searchsorted(readings.time_ms, raised_ms[0]) - first + 1)


def _with_limits(gate: SimulatedGate, limits: AlertSettings) -> Twin:
    return load_twin(gate.name, msgspec.structs.replace(gate.settings(), alerts=limits))


def _after(kind: AlertKind, fault: str, gap_cm: float | None = None) -> Callable[[int], float]:
    onset = Fault(fault, _ONSET_MS)
    return lambda seed: lockages_until(kind, _worn_gate(seed, onset, gap_cm=gap_cm))


DELAYS = {
    "`gap_jump`, 60 cm on gaps of 0 to 300 cm": (_after("gap_jump", "jump"), "lockages"),
    "`rating`, a step from 120 to 180 cm": (_after("rating", "jump", 120.0), "lockages"),
    "`overload`, 1.5 times the usual strain": (readings_until_overload, "readings"),
    **{
        f"`gauge_fault`, a {fault} gauge": (_after("gauge_fault", fault), "lockages")
        for fault in ("dead", "stuck", "noisy", "loose")
    },
}


def _delay_rows(gates: int) -> Iterator[str]:
    yield "| Alert and cause | Found | Median delay | Longest |\n|---|---|---|---|"
    for name, (delay_of, unit) in DELAYS.items():
        delays = np.array([delay_of(seed) for seed in range(gates)])
        found = delays[np.isfinite(delays)]
        figures = f"{np.median(found):g} {unit} | {found.max():g}" if len(found) else " | "
        yield f"| {name} | {len(found)} of {gates} | {figures} |"


def main(gates: int = 20) -> None:
    with threadpool_limits(1):
        for rows in (_false_alert_rows, _delay_rows):
            for row in rows(gates):
                print(row, flush=True)
            print()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
