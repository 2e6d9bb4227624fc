"""Other libraries' particle filters on the task in an .npz file: `filters.py TASK.npz`.

It runs in an environment of its own, since `particles` needs NumPy 1, and imports nothing of ours.
Each filter is given its fastest form: vectorised, with the processes' means and no variances.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import particles
from particles import distributions, state_space_models
from progpy import PrognosticsModel
from progpy.state_estimators import ParticleFilter
from progpy.uncertain_data import UnweightedSamples
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern, WhiteKernel

_TUNING_RUNS = 300
_STEP_CM = 3.0

# From gaps (particles,) and one set of loads (4,) to strains (particles, gauges).
Strain = Callable[[np.ndarray, np.ndarray], np.ndarray]


def processes(task: Any, groups: list[np.ndarray]) -> Strain:
    """One Gaussian process for each group of gauges, on all the runs."""
    inputs, strain_ue = np.column_stack([task["run_gap_cm"], task["run_loads"]]), task["run_ue"]
    low, span = inputs.min(axis=0), np.ptp(inputs, axis=0)
    points = (inputs - low) / span
    # Without bounds and a noise term, the lengths collapse and the process predicts its mean.
    start = ConstantKernel() * Matern(np.full(5, 0.5), (0.02, 50), nu=2.5) + WhiteKernel(1e-3)
    tuned = GaussianProcessRegressor(start, normalize_y=True)
    kernel = tuned.fit(points[:_TUNING_RUNS], strain_ue[:_TUNING_RUNS]).kernel_.k1
    fitted = []
    for gauges in groups:
        process = GaussianProcessRegressor(kernel, alpha=1e-4, optimizer=None, normalize_y=True)
        fitted.append(process.fit(points, strain_ue[:, gauges]))
        # Only variances need it, and 46 of them take 1.5 GB.
        process.L_ = None

    def strain(gaps_cm: np.ndarray, loads: np.ndarray) -> np.ndarray:
        asked = (np.column_stack([gaps_cm, np.tile(loads, (len(gaps_cm), 1))]) - low) / span
        return np.column_stack([process.predict(asked) for process in fitted])

    return strain


def with_progpy(task: Any, strain: Strain) -> Iterator[float]:
    gauges = [f"gauge{number}" for number in range(task["run_ue"].shape[1])]
    present = {"loads": task["loads"][0]}

    class Gate(PrognosticsModel):
        is_vectorized = True
        states, outputs = ["gap"], gauges
        inputs: list[str] = []  # noqa: RUF012

        def next_state(self, x: Any, u: Any, dt: float) -> Any:
            return x

        def output(self, x: Any) -> Any:
            strain_ue = strain(np.atleast_1d(x["gap"]), present["loads"])
            return self.OutputContainer(np.ascontiguousarray(strain_ue.T))

    start = UnweightedSamples([{"gap": gap} for gap in _first_gaps_cm(task)])
    noise = dict.fromkeys(gauges, float(task["noise_ue"]))
    model = Gate(process_noise={"gap": _STEP_CM})
    estimator = ParticleFilter(model, start, t0=0.0, measurement_noise=noise)
    for number, (present["loads"], seen_ue) in enumerate(
        zip(task["loads"], task["ue"], strict=True)
    ):
        estimator.estimate(number + 1.0, {}, dict(zip(gauges, seen_ue, strict=True)))
        yield float(np.mean(estimator.particles["gap"]))


def with_particles(task: Any, strain: Strain) -> Iterator[float]:
    loads, gauges = task["loads"], task["run_ue"].shape[1]
    longest_cm, noise_ue = task["run_gap_cm"].max(), float(task["noise_ue"])

    class Gate(state_space_models.StateSpaceModel):
        def PX0(self) -> Any:
            return distributions.Uniform(0.0, longest_cm)

        def PX(self, t: int, xp: np.ndarray) -> Any:
            return distributions.Normal(xp, _STEP_CM)

        def PY(self, t: int, xp: np.ndarray, x: np.ndarray) -> Any:
            return distributions.MvNormal(strain(x, loads[t]), noise_ue, np.eye(gauges))

    bootstrap = state_space_models.Bootstrap(ssm=Gate(), data=list(task["ue"]))
    smc = particles.SMC(fk=bootstrap, N=int(task["particles"]))
    for _ in smc:
        yield float(smc.W @ smc.X)


def _first_gaps_cm(task: Any) -> np.ndarray:
    return np.linspace(0.0, task["run_gap_cm"].max(), int(task["particles"]))


def main(path: str) -> None:
    task = dict(np.load(path))
    gauges = np.arange(task["run_ue"].shape[1])
    for surrogate, groups in (
        ("a process for each gauge", np.array_split(gauges, len(gauges))),
        ("one process for all gauges", [gauges]),
    ):
        strain = processes(task, groups)
        for library, run in (("ProgPy", with_progpy), ("particles", with_particles)):
            np.random.seed(0)  # noqa: NPY002 (both libraries draw from it)
            updates = run(task, strain)
            # The first updates compile and allocate.
            gaps_cm = [next(updates) for _ in range(int(task["warm_up"]))]
            began_s = time.process_time()
            gaps_cm += updates
            result = {"name": f"{library}, {surrogate}", "seconds": time.process_time() - began_s}
            print(json.dumps(result | {"gaps_cm": gaps_cm}), flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
