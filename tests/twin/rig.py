"""Simulated gates on the reference leaf, and ways to watch them."""

from datetime import date

import numpy as np
from msgspec.structs import replace

from benchmarks.scoring import drive
from services.twins import load_twin
from twin.readings import Readings
from twin.simulation.gate import SimulatedGate
from twin.simulation.growth import ConstantGap
from twin.times import DAY_MS, YEAR_MS, to_ms

INSTALLED = date(2005, 3, 1)
START_MS = to_ms(INSTALLED) + 16 * YEAR_MS


def day(number):
    return START_MS + round(number * DAY_MS)


def steady_gate(gap_cm=180.0, seed=0, faults=(), installed=INSTALLED, **rest):
    return SimulatedGate("g", installed, seed, ConstantGap(gap_cm), faults=tuple(faults), **rest)


def twin_of(gate, **settings):
    return load_twin(gate.name, replace(gate.settings(), **settings))


def watch(gate, days, **settings):
    return drive(twin_of(gate, **settings), gate.record(START_MS, day(days)))


def watch_changed(gate, days, change, **settings):
    """`change` may alter the readings' arrays in place."""
    readings = gate.readings(START_MS, day(days))
    change(readings)
    return drive(twin_of(gate, **settings), [readings])


def raised(step, kind):
    return [alert for alert in step.alerts if alert.kind == kind and alert.state == "raised"]


def width_cm(estimate):
    return estimate.gap_cm.p95 - estimate.gap_cm.p05


def at_times(times_ms, heads_m=0.0):
    """Readings of one gauge, whose strain is its row's number."""
    count = len(times_ms)
    loads = np.tile([4.0, 4.0, 10.0, 10.0], (count, 1))
    loads[:, 0] += heads_m
    strain_ue = np.arange(count, dtype=float)[:, None]
    return Readings(np.array(times_ms, dtype=np.int64), loads, strain_ue, ("S1",))
