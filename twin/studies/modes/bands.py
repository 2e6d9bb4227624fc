"""A record made ready for identification, and the same record at half the rate, again and again.

No one model order and lag span suits modes that lie decades apart. Each octave is therefore
identified at its own rate, at which a cycle takes three to six samples.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from twin.arrays import Flags, Floats
from twin.studies.modes.repeats import one_period

FEWEST_SAMPLES = 128
FEWEST_CYCLES = 6

# Shares of a band's rate. They span more than an octave, so that no mode falls between two bands.
_LOWEST, _HIGHEST, _HIGHEST_AT_FULL_RATE = 0.16, 0.4, 0.485
# A half-band filter that stops 120 dB: a strong mode must not fold back among weak ones.
_REACH = 40
_TAPS = np.sinc(np.arange(-_REACH, _REACH + 1) / 2) * np.kaiser(2 * _REACH + 1, 12.3) / 2
# The share of a sample that may come from filled gaps.
_MOST_FILLED = 0.02
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Band:
    # (time, channels)
    samples: Floats
    # How much of each row is interpolated, from 0 to 1.
    filled: Floats
    rate_hz: float
    low_hz: float
    high_hz: float
    # A free decay from the first sample on. Rest before it is a fair assumption, and keeps
    # the samples in which its heavily damped modes still ring.
    starts_struck: bool

    @property
    def measured(self) -> Flags:
        return self.filled < _MOST_FILLED


def full_band(samples: Floats, rate_hz: float) -> tuple[Band, Floats]:
    """Without gaps, offsets or trends and in units of each channel's scale; and those scales."""
    present = np.isfinite(samples)
    time = np.linspace(-1.0, 1.0, len(samples))
    level, scales = np.empty(samples.shape, order="F"), np.empty(samples.shape[1])
    for channel, known in enumerate(present.T):
        values, when = samples[known, channel], time[known]
        size = np.abs(values).max()
        values, centred = values / size - np.mean(values / size), when - when.mean()
        values -= centred * (centred @ values) / (centred @ centred)
        # The rounding errors of a straight line are not blown up into a signal.
        spread = max(values.std(), _ROUNDING)
        values *= spread > _ROUNDING
        level[:, channel] = (values if known.all() else np.interp(time, when, values)) / spread
        scales[channel] = size * spread

    if present.all():
        level = one_period(level, rate_hz)
    power = np.mean(np.diff(level, axis=0) ** 2, axis=1)
    struck = bool(power[: len(power) // 20].mean() > 3 * power.mean())
    filled = np.where(present[: len(level)].all(axis=1), 0.0, 1.0)
    return _band(level, filled, rate_hz, _HIGHEST_AT_FULL_RATE, struck), scales


def octaves(band: Band, min_hz: float) -> Iterator[Band]:
    """From the top down, until `min_hz` is covered or too few samples are left."""
    while True:
        yield band
        if band.low_hz < min_hz or not _can_halve(len(band.samples)):
            return
        samples = _halved(band.samples, _TAPS, band.starts_struck)
        filled = _halved(band.filled[:, None], _TAPS**2 / (_TAPS @ _TAPS), band.starts_struck)
        band = _band(samples, filled[:, 0], band.rate_hz / 2, _HIGHEST, band.starts_struck)


def _band(samples: Floats, filled: Floats, rate_hz: float, highest: float, struck: bool) -> Band:
    lowest = _LOWEST if _can_halve(len(samples)) else FEWEST_CYCLES / len(samples)
    return Band(samples, filled, rate_hz, lowest * rate_hz, highest * rate_hz, struck)


def _can_halve(length: int) -> bool:
    return length // 2 - _REACH >= 2 * FEWEST_SAMPLES


def _halved(samples: Floats, taps: Floats, from_rest: bool) -> Floats:
    """Without the filter's transients at the ends, which would look like damping."""
    kept = slice(0 if from_rest else 2 * _REACH, len(samples), 2)
    return np.array([np.convolve(channel, taps)[kept] for channel in samples.T]).T
