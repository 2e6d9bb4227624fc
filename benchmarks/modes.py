"""Modal identification on simulated structures whose modes are known.

python -m benchmarks.modes [SEEDS]
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import butter, chirp, ellip, lfilter, sosfilt

from twin.arrays import Floats
from twin.studies.modes.identification import Mode, identify_modes
from twin.studies.modes.poles import modal_assurance

Spoiler = Callable[[Floats, Floats, np.random.Generator], Floats]


def _as_it_is(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    return samples


@dataclass(frozen=True)
class Case:
    """A structure, its load, and what the instruments do to the record."""

    frequencies_hz: Sequence[float] = (7.0, 19.0, 33.0, 58.0, 84.0)
    damping: float = 0.01
    channels: int = 4
    rate_hz: float = 256.0
    duration_s: float = 120.0
    # random, coloured, shaker (one random force), sweep, periodic, gusts, hammer, blows or decay.
    load: str = "random"
    # The standard deviation of each mode, and that of the noise.
    sizes: Sequence[float] | float = 1.0
    noise: float = 0.1
    gains: Sequence[float] | float = 1.0
    spoil: Spoiler = field(default=_as_it_is)
    max_hz: float | None = None


def simulate(case: Case, rng: np.random.Generator) -> tuple[Floats, Floats, Floats]:
    """The record, the true frequencies (each moved by the same few percent) and the shapes."""
    frequencies_hz = np.array(case.frequencies_hz) * rng.uniform(0.96, 1.04)
    count, modes = round(case.duration_s * case.rate_hz), len(frequencies_hz)
    # A beam's shapes at uneven places. A lone sensor stands at the tip, where no mode has a node.
    places = (np.arange(case.channels) + rng.uniform(0.3, 0.9, case.channels)) / case.channels
    places[-1] = 1.0
    shapes = np.sin(np.outer(np.arange(modes) + 0.5, np.pi * places))
    roots = 2 * np.pi * frequencies_hz * (-case.damping + 1j * np.sqrt(1 - case.damping**2))

    loads = _loads(case, modes, count, rng)
    samples = case.noise * rng.standard_normal((count, case.channels))
    sizes = np.broadcast_to(case.sizes, modes)
    for pole, load, shape, size in zip(
        np.exp(roots / case.rate_hz), loads, shapes, sizes, strict=True
    ):
        motion = lfilter([1], [1, -pole], load)[-count:].imag
        samples += np.outer(size * motion / motion.std(), shape)
    samples = case.spoil(samples, np.arange(count) / case.rate_hz, rng)
    return samples * case.gains, frequencies_hz, shapes


def _loads(case: Case, modes: int, count: int, rng: np.random.Generator) -> Floats:
    """A random load begins well before the record does."""
    if case.load == "random":
        return rng.standard_normal((modes, 2 * count))
    if case.load == "coloured":
        red = lfilter([1], [1, -0.9], rng.standard_normal((modes, 2 * count)))
        return sosfilt(butter(4, (0.03, 0.75), "bandpass", output="sos"), red)
    if case.load == "shaker":
        return np.tile(rng.standard_normal(2 * count), (modes, 1))
    if case.load == "sweep":
        return np.tile(chirp(np.arange(count), 0.005, count, 0.45), (modes, 1))
    if case.load == "periodic":
        return np.tile(np.resize(rng.standard_normal(2048), 2 * count), (modes, 1))
    if case.load == "gusts":
        strength = np.exp(1.5 * np.interp(np.arange(2 * count), *_knots(2 * count, 60, rng)))
        return strength * rng.standard_normal((modes, 2 * count))
    force = np.zeros(count + 10)
    if case.load == "decay":
        force[0] = 1
    else:
        blows = 6 if case.load == "blows" else 1
        starts = (np.arange(blows) + rng.uniform(0.02, 0.2, blows)) * count / blows
        force[starts.astype(int) + 10] = rng.uniform(0.5, 1.5, blows)
        force = lfilter([0.4, 1, 0.4], [1], force)
    return np.tile(force, (modes, 1))


def _knots(count: int, knots: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    return np.linspace(0, count, knots), rng.standard_normal(knots)


def _hum(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    """The grid's frequency wanders, and a motor turns at 23.7 Hz."""
    cycles = 50 * time_s + 0.15 * np.sin(2 * np.pi * (time_s / 70 + rng.random()))
    for turns, size in ((cycles, 2.0), (2 * cycles, 0.05), (23.7 * time_s, 0.5)):
        pickup = rng.uniform(0.3, 1, samples.shape[1])
        samples = samples + size * np.outer(np.sin(2 * np.pi * (turns + rng.random())), pickup)
    return samples


def _drift(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    walk = np.cumsum(rng.standard_normal(samples.shape), axis=0) / 5
    return samples + walk + 1e4 + 300 * np.exp(-time_s / 40)[:, None]


def _dead_and_copied(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    dead = np.full(len(samples), 2.5), 1e-4 * rng.standard_normal(len(samples))
    return np.column_stack([samples, *dead, samples[:, 0]])


def _gaps(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    for start in rng.integers(len(samples), size=6):
        samples[start : start + rng.integers(len(samples) // 25)] = np.nan
    return np.where(rng.random(samples.shape) < 2e-4, np.nan, samples)


def _dropouts(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    return np.where(rng.random(samples.shape) < 0.02, np.nan, samples)


def _filtered(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    """An analyser's steep low-pass filter, and its converter's steps."""
    return np.round(sosfilt(ellip(8, 0.1, 80, 0.78, output="sos"), samples, axis=0), 3)


def _red(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    return sosfilt(butter(6, 0.3, output="sos"), lfilter([1], [1, -0.95], samples, axis=0), axis=0)


def _at(samples: Floats, rows: Floats) -> Floats:
    lines = np.fft.rfft(samples, 2 * len(samples), axis=0)
    fine = np.fft.irfft(lines, 32 * len(samples), axis=0)[: 16 * len(samples)] * 16
    return np.column_stack([np.interp(16 * rows, np.arange(len(fine)), one) for one in fine.T])


def _softening(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    """All frequencies rise by 0.1% as the motion dies down."""
    rows = np.arange(len(samples))
    return _at(samples, rows - 1e-3 * len(rows) / 5 * (1 - np.exp(-5 * rows / len(rows))))


def _wandering(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    """All frequencies wander by 0.2%, as with temperature and amplitude."""
    pace = 1 + 2e-3 * np.interp(np.arange(len(samples)), *_knots(len(samples), 8, rng))
    return _at(samples, np.cumsum(pace / pace.mean()) - 1)


def _distorted(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    """Sensors that are 1% off a straight line, which adds sums and differences of the modes."""
    return samples + 0.01 * samples**2 / np.abs(samples).max(axis=0)


def _spikes(samples: Floats, time_s: Floats, rng: np.random.Generator) -> Floats:
    return samples + 500 * rng.standard_normal(samples.shape) * (rng.random(samples.shape) < 2e-4)


_CLOSE, _WIDE = (12.0, 12.24, 31.0, 31.3, 60.0), (1.5, 4.4, 13.0, 41.0, 95.0, 190.0)
_BEAM = (52.0, 143.0, 280.0, 463.0, 692.0, 966.0, 1286.0, 1652.0)
CASES = {
    "Plain": Case(),
    "Damping 0.05%": Case(damping=5e-4, duration_s=300),
    "Damping 0.05%, 40 s": Case(damping=5e-4, duration_s=40),
    "Damping 5%": Case(damping=0.05),
    "Close modes, 1% and 2% apart": Case(_CLOSE),
    "Two modes of one frequency": Case((12.0, 12.0, 40.0)),
    "Close modes, one channel": Case(_CLOSE, damping=0.002, channels=1),
    "Scales from 1e-6 to 1e4": Case(gains=(1e-6, 1.0, 1e4, 1e-2)),
    "One channel": Case(channels=1),
    "One channel, damping 5%": Case(channels=1, damping=0.05),
    "24 channels": Case(channels=24),
    "20 modes": Case(tuple(np.linspace(6, 110, 20)), damping=0.005, channels=8),
    "Sampled at 5 kHz": Case((3.0, 8.5, 14.0), channels=3, rate_hz=5000, duration_s=60),
    "The same with --max-hz": Case(
        (3.0, 8.5, 14.0), channels=3, rate_hz=5000, duration_s=60, max_hz=20
    ),
    "Two decades": Case(_WIDE, rate_hz=512),
    "Weak modes, 40 dB down": Case(
        (10, 11.5, 30, 36, 70), sizes=(1, 0.01, 0.01, 1, 0.01), noise=0.01
    ),
    "Noise twice the modes": Case(noise=2.0),
    "No noise": Case(noise=0.0),
    "Short, 8 s": Case(duration_s=8),
    "Long, 30 min": Case(duration_s=1800),
    "One shaker": Case(load="shaker", noise=0.01),
    "Coloured load": Case(load="coloured", noise=0.01),
    "Swept sine": Case(load="sweep", noise=0.01),
    "Periodic random load": Case(load="periodic", noise=0.01),
    "Gusty load": Case(load="gusts", noise=0.01),
    "Wandering frequencies, 0.05%": Case(damping=5e-4, duration_s=600, spoil=_wandering),
    "The same, one channel": Case(damping=5e-4, channels=1, duration_s=600, spoil=_wandering),
    "Distorting sensors": Case(damping=1e-3, rate_hz=400, noise=1e-4, spoil=_distorted),
    "Distorting sensor, free decay": Case(
        damping=1e-3,
        channels=1,
        rate_hz=400,
        duration_s=30,
        load="hammer",
        noise=1e-4,
        spoil=_distorted,
    ),
    "Spikes": Case(spoil=_spikes),
    "Free decay, 0.02% for 3 s": Case(damping=2e-4, channels=1, duration_s=3, load="decay"),
    "Hammer, late in 2 min": Case(load="hammer", channels=1, noise=0.05),
    "Hammer, no noise": Case(load="hammer", duration_s=16, noise=0.0),
    "One shaker, 0.1%": Case(load="shaker", damping=1e-3, noise=0.003),
    "Hammer": Case(load="hammer", duration_s=16, noise=0.01),
    "Hammer, damping 5%": Case(load="hammer", damping=0.05, duration_s=8, noise=0.01),
    "Hammer, one channel, 0.05%": Case(_BEAM, 5e-4, 1, 25600, 1, "hammer", noise=0.01),
    "Six blows": Case(load="blows", duration_s=60, noise=0.01),
    "Free decay": Case(load="decay", duration_s=8, noise=0.01),
    "Free decay, softening": Case(_BEAM, 5e-4, 2, 5000, 8, "decay", noise=0.01, spoil=_softening),
    "Mains hum and a motor": Case(spoil=_hum),
    "Drift and offsets": Case(spoil=_drift),
    "Dead and copied channels": Case(spoil=_dead_and_copied),
    "Gaps": Case(spoil=_gaps),
    "2% of the samples lost": Case(spoil=_dropouts),
    "Steep low-pass filter": Case(spoil=_filtered),
    "White noise alone": Case(()),
    "Filtered noise alone": Case((), channels=2, spoil=_red),
    "Hum and noise alone": Case((), spoil=_hum),
}


@dataclass
class Score:
    missed: int = 0
    spurious: int = 0
    # One for each mode that was found.
    frequency_errors: list[float] = field(default_factory=list)
    damping_ratios: list[float] = field(default_factory=list)
    assurances: list[float] = field(default_factory=list)

    def add(self, case: Case, modes: Sequence[Mode], true_hz: Floats, shapes: Floats) -> None:
        """A mode is found within 1%, or within half its damping if that is more."""
        found = 0
        if len(modes) and len(true_hz):
            errors = np.abs(np.array([mode.frequency_hz for mode in modes]) / true_hz[:, None] - 1)
            seen = np.array([mode.shape[: case.channels] / case.gains for mode in modes])
            assurance, near = modal_assurance(shapes, seen), errors < max(0.01, case.damping / 2)
            cost = np.where(near, errors + (1 - assurance) / 10, 1)
            for true, at in zip(*linear_sum_assignment(cost), strict=True):
                if near[true, at]:
                    found += 1
                    self.frequency_errors.append(errors[true, at])
                    self.damping_ratios.append(modes[at].damping / case.damping)
                    self.assurances.append(assurance[true, at])
        self.missed += len(true_hz) - found
        self.spurious += len(modes) - found


def score(case: Case, seeds: Sequence[int]) -> Score:
    result = Score()
    for seed in seeds:
        samples, true_hz, shapes = simulate(case, np.random.default_rng(seed))
        result.add(case, identify_modes(samples, case.rate_hz, case.max_hz).modes, true_hz, shapes)
    return result


def row(name: str, result: Score) -> str:
    cells = [name, len(result.assurances), result.missed, result.spurious, "", "", ""]
    if result.assurances:
        cells[4:] = (
            f"{max(result.frequency_errors):.2%}",
            f"{np.median(result.damping_ratios):.2f}",
            f"{min(result.assurances):.3f}",
        )
    return f"| {' | '.join(map(str, cells))} |"


def main(seeds: int) -> None:
    print("| Case | Found | Missed | Spurious | Worst frequency | Damping / true | Worst MAC |")
    print("|---|---|---|---|---|---|---|")
    for name, case in CASES.items():
        print(row(name, score(case, range(100, 100 + seeds))), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5)
