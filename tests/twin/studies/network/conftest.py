import numpy as np
import pytest

from twin.studies.network.examples import Instruments
from twin.studies.network.training import Recipe, train_network
from twin.surrogate.runs import Runs


class ToyGate:
    """Twelve gauges up the quoin. Each gains as the gap's tip nears it, and loses behind it."""

    heights_cm = np.linspace(0, 550, 12)
    gauges = tuple(f"S{number}" for number in range(12))

    def strain_ue(self, gap_cm, head_m):
        ahead = (self.heights_cm - np.asarray(gap_cm)[..., None]) / 80
        return -25 * np.asarray(head_m)[..., None] * (1 + 0.3 * ahead * np.exp(-(ahead**2) / 2))

    def runs(self, count, rng):
        gap_cm, head_m = rng.uniform(0, 450, count), rng.uniform(7, 11, count)
        loads = np.c_[4 + head_m, np.tile([4.0, 15, 15], (count, 1))]
        return Runs(gap_cm, loads, self.strain_ue(gap_cm, head_m), self.gauges)


@pytest.fixture(scope="package")
def toy():
    return ToyGate()


@pytest.fixture(scope="package")
def training(toy):
    rng = np.random.default_rng(0)
    return train_network(toy.runs(600, rng), Instruments(5.0), Recipe((24,), 5_000), rng)


@pytest.fixture(scope="package")
def network(training):
    return training.network
