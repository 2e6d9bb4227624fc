"""From a vibration record to its modes, with no model order or peak to pick."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twin.arrays import Flags, Floats, Ints
from twin.studies.modes.bands import FEWEST_SAMPLES, full_band, octaves
from twin.studies.modes.distortion import without_products
from twin.studies.modes.newmark import looks_like_newmark
from twin.studies.modes.peaks import Verdict, judge
from twin.studies.modes.poles import Column, Complexes, Poles, stable_columns
from twin.studies.modes.spectrum import Spectrum
from twin.studies.modes.subspace import band_poles

# Under a random load, a record shows a decay time well only if it lasts several of them.
_DECAY_TIMES = 10


class OutOfRangeError(ValueError):
    """The frequencies asked for lie beyond those that the record can show."""


@dataclass(frozen=True)
class Mode:
    frequency_hz: float
    # As a ratio of critical damping.
    damping: float
    # Real, in the units of the channels, with +1 as its largest entry.
    shape: Floats
    # The share of the model orders that hold it.
    stability: float
    # The record is too short for this mode's decay, so that the damping is only a rough figure.
    rough_damping: bool


@dataclass(frozen=True)
class Diagram:
    """Every pole of every band and order, and the spectrum behind them."""

    frequency_hz: Floats
    damping: Floats
    order: Ints
    stable: Flags
    chosen: Flags
    spectrum_hz: Floats
    power: Floats


@dataclass(frozen=True)
class Identification:
    modes: tuple[Mode, ...]
    # Lines of steady amplitude, such as mains hum and machines.
    tones_hz: tuple[float, ...]
    searched_hz: tuple[float, float]
    diagram: Diagram
    like_newmark: bool
    # If the record repeats itself. Its mean period was then identified.
    period_s: float | None


def usable_channels(samples: Floats) -> Flags:
    """Those that move, and that hold at least half as many samples as the fullest."""
    known = np.isfinite(samples)
    highest = np.max(samples, axis=0, where=known, initial=-np.inf)
    moving = highest > np.min(samples, axis=0, where=known, initial=np.inf)
    counts = known.sum(axis=0) * moving
    return (counts >= FEWEST_SAMPLES) & (2 * counts >= counts.max())


def identify_modes(
    samples: Floats,
    rate_hz: float,
    max_hz: float | None = None,
    min_hz: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Identification:
    """`samples` is (time, channels), with NaN for gaps. An unusable channel is 0 in each shape."""
    usable = usable_channels(samples)
    if not usable.any():
        raise ValueError(f"No channel moves and has {FEWEST_SAMPLES} samples.")
    rows = np.flatnonzero(np.isfinite(samples[:, usable]).any(axis=1))
    record, units = full_band(samples[rows[0] : rows[-1] + 1, usable], rate_hz)
    spectrum = Spectrum.of(record)
    low_hz, high_hz = min_hz or 0.0, min(max_hz or np.inf, record.high_hz)

    found: list[tuple[Poles, list[Column]]] = []
    for band in octaves(record, low_hz):
        if band.low_hz < high_hz:
            scales = spectrum.scales(band.low_hz, band.high_hz)
            poles = band_poles(band, scales, spectrum.components(band.low_hz, band.high_hz, scales))
            found.append((poles, stable_columns(poles, scales, spectrum.spacing_hz)))
        if progress is not None:
            progress(1 - (band.rate_hz / rate_hz) ** 0.5 / 2)
    low_hz = max(low_hz, band.low_hz)
    if low_hz >= high_hz:
        raise OutOfRangeError(
            f"the record shows only {band.low_hz:.4g} to {record.high_hz:.4g} Hz."
        )

    chosen, tones = _choose([one for _, columns in found[::-1] for one in columns], spectrum)
    chosen = [one for one in chosen if low_hz <= one.frequency_hz <= high_hz]
    duration_s = (int(record.measured.sum()) or len(record.samples)) / rate_hz
    modes = []
    for column in sorted(chosen, key=lambda one: one.frequency_hz):
        shape = np.zeros(samples.shape[1])
        shape[usable] = _real_shape(column.shape) * units
        least_seen = 1 / (2 * np.pi * column.frequency_hz * duration_s)
        modes.append(
            Mode(
                column.frequency_hz,
                column.damping if column.damping > 0 else least_seen,
                shape / shape[np.argmax(np.abs(shape))] + 0.0,
                column.stability,
                column.damping < least_seen * (1 if record.starts_struck else _DECAY_TIMES),
            )
        )
    tones_hz = sorted(one.frequency_hz for one in tones if low_hz <= one.frequency_hz <= high_hz)
    diagram = _diagram(found, chosen, spectrum.outline(low_hz, high_hz))
    like_newmark = looks_like_newmark(spectrum, rate_hz)
    period_s = len(record.samples) / rate_hz if len(record.samples) <= rows[-1] - rows[0] else None
    return Identification(
        tuple(modes), tuple(tones_hz), (low_hz, high_hz), diagram, like_newmark, period_s
    )


def _choose(columns: list[Column], spectrum: Spectrum) -> tuple[list[Column], list[Column]]:
    """Modes and tones. The best supported come first, and the others must add to them."""
    verdicts: dict[Verdict, list[Column]] = {verdict: [] for verdict in Verdict}
    modes, tones = verdicts[Verdict.MODE], verdicts[Verdict.TONE]
    waiting = sorted(columns, key=lambda one: (-round(one.stability, 1), one.damping))
    # A weak mode may show only once the strong one beside it is accounted for.
    for _ in range(2):
        for at, column in enumerate(waiting):
            verdicts[judge(column, modes + tones, spectrum, waiting[at + 1 :])].append(column)
        waiting, verdicts[Verdict.NEITHER] = verdicts[Verdict.NEITHER], []
    # And a broad pole may have stood in for peaks that were accepted after it.
    for column in sorted(modes, key=lambda one: -one.damping):
        others = [one for one in modes if one is not column]
        if judge(column, others + tones, spectrum) is Verdict.NEITHER:
            modes = others
    return without_products(modes, spectrum), tones


def _real_shape(shape: Complexes) -> Floats:
    """Turned so that as much as possible of it is real."""
    return (shape * np.exp(-0.5j * np.angle(shape @ shape))).real


def _diagram(
    found: list[tuple[Poles, list[Column]]], chosen: list[Column], outline: tuple[Floats, Floats]
) -> Diagram:
    parts = []
    for poles, columns in found:
        stable, taken = np.zeros((2, len(poles.order)), dtype=bool)
        for column in columns:
            stable[column.members] = True
            taken[column.members] = any(column is one for one in chosen)
        parts.append((poles.frequency_hz, poles.damping, poles.order, stable, taken))
    frequency_hz, damping, order, stable, taken = map(np.concatenate, zip(*parts, strict=True))
    return Diagram(frequency_hz, damping, order, stable, taken, *outline)
