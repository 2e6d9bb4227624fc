"""Filter updates a second, beside ProgPy and `particles`: `python -m benchmarks.filter_speed`.

All filters get the same 2,000 runs of the reference leaf, the same 128 particles and the same
zeroed readings of 46 gauges, and one thread. The others are installed into `.cache/baselines`.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from twin.arrays import Floats
from twin.assessment import prior_at
from twin.diagnosis.belief import PARTICLE_COUNT, freeze
from twin.diagnosis.diagnose import diagnose
from twin.diagnosis.lockages import Lockage
from twin.diagnosis.observation import observe
from twin.diagnosis.response import Response
from twin.gate import Step, Twin
from twin.readings import Readings
from twin.simulation.gate import SimulatedGate
from twin.simulation.schedule import MONTHLY, Schedule
from twin.step import advance, start
from twin.structure.reference import reference_runs
from twin.surrogate.runs import Runs
from twin.surrogate.training import train
from twin.times import YEAR_MS

_RUNS, _WARM_UP, _YEARS = 2_000, 12, 6
_BASELINES = Path(__file__).with_name("baselines")
_ENVIRONMENT = _BASELINES.parents[1] / ".cache/baselines"


def filter_alone(twin: Twin, readings: Readings) -> Iterator[float]:
    """All that leads from a reading to the stored belief, with the screening of the gauges."""
    step, noise_ue = Step(start(twin)), twin.settings.noise_ue
    rows = np.hstack([readings.loads, readings.strain_ue])
    for time_ms, row in zip(readings.time_ms.tolist(), rows, strict=True):
        seen = observe(Lockage(time_ms, row[None], None), twin.surrogate.full_head_m, noise_ue)
        prior, response = (
            prior_at(twin, step, time_ms),
            Response(twin.surrogate, seen, twin.gaps_cm),
        )
        found = diagnose(prior, step.state.gauges, seen, response, noise_ue, twin.gain_error)
        assert found.particles is not None
        belief = freeze(found.particles, time_ms, twin.random(time_ms))
        step.state = replace(step.state, belief=belief, gauges=found.health)
        yield float(found.particles.weights @ found.particles.cells)


def whole_twin(twin: Twin, readings: Readings) -> Iterator[float]:
    state = start(twin)
    for row in range(len(readings)):
        step = advance(twin, state, readings[row : row + 1])
        state = step.state
        yield step.estimates[0].gap_cm.mean


def _timed(updates: Iterator[float]) -> tuple[float, list[float]]:
    gaps_cm = [next(updates) for _ in range(_WARM_UP)]
    began_s = time.process_time()
    gaps_cm += updates
    return time.process_time() - began_s, gaps_cm


def _baselines(runs: Runs, readings: Readings, noise_ue: float) -> Iterator[dict]:
    python = _ENVIRONMENT / "bin/python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", _ENVIRONMENT], check=True)
    install = ["install", "--quiet", "--disable-pip-version-check", "-r", "requirements.txt"]
    subprocess.run([python, "-m", "pip", *install], check=True, cwd=_BASELINES)
    with tempfile.TemporaryDirectory() as folder:
        np.savez(
            task := Path(folder, "task.npz"),
            run_gap_cm=runs.gap_cm,
            run_loads=runs.loads,
            run_ue=runs.strain_ue,
            loads=readings.loads,
            ue=readings.strain_ue,
            noise_ue=noise_ue,
            particles=PARTICLE_COUNT,
            warm_up=_WARM_UP,
        )
        one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
        command = [str(python), "-W", "ignore", str(_BASELINES / "filters.py"), str(task)]
        return map(json.loads, subprocess.check_output(command, env=one_thread).splitlines())


def main() -> None:
    runs = reference_runs(_RUNS, seed=1)
    gate = SimulatedGate("g", date(2000, 3, 1), schedule=Schedule(MONTHLY, logging="lone"))
    start_ms = gate.installed_ms + 15 * YEAR_MS
    readings = gate.readings(start_ms, start_ms + _YEARS * YEAR_MS)
    true_cm: Floats = gate.gap_cm(readings.time_ms)[_WARM_UP:]
    twin = Twin(gate.name, gate.settings(), train(runs).surrogate)
    results = {}
    for name, run in (("gatetwin's filter", filter_alone), ("gatetwin with prognosis", whole_twin)):
        # A surrogate prepares each stretch of gaps once, for all the gates that share it.
        list(run(twin, readings))
        # A run is over so soon that one alone would time the machine's mood.
        rounds = [_timed(run(twin, readings)) for _ in range(10)]
        results[name] = float(np.mean([seconds for seconds, _ in rounds])), rounds[0][1]
    for result in _baselines(runs, readings, gate.noise_ue):
        results[result["name"]] = result["seconds"], result["gaps_cm"]

    print("| Filter | Updates a second | gatetwin's filter is faster by | Gap RMSE |")
    print("|---|---|---|---|")
    ours_s = results["gatetwin's filter"][0]
    for name, (seconds, gaps_cm) in results.items():
        rmse_cm = np.sqrt(np.mean((gaps_cm[_WARM_UP:] - true_cm) ** 2))
        speed = f"{len(true_cm) / seconds:,.1f} | {seconds / ours_s:.1f} times"
        print(f"| {name} | {speed} | {rmse_cm:.1f} cm |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
