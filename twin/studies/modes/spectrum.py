"""The record's Fourier transform, against which every stable pole is checked."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import next_fast_len, rfft

from twin.arrays import Floats, Ints
from twin.studies.modes.bands import Band
from twin.studies.modes.poles import Complexes

_TAPERED_SHARE = 0.03


@dataclass(frozen=True)
class Spectrum:
    # (lines, channels)
    lines: Complexes
    spacing_hz: float
    # How far each row of the padded record is measured and untapered, from 0 to 1.
    weights: Floats

    @classmethod
    def of(cls, band: Band) -> "Spectrum":
        count = len(band.samples)
        ramp = np.sin(np.linspace(0, np.pi / 2, int(_TAPERED_SHARE * count) + 2)[1:-1]) ** 2
        taper = np.ones(count)
        taper[-len(ramp) :] = ramp[::-1]
        if not band.starts_struck:
            taper[: len(ramp)] = ramp
        length = next_fast_len(count, real=True)
        lines = rfft(band.samples * taper[:, None], length, axis=0)
        weights = np.pad(taper * (1 - band.filled), (0, length - count))
        return cls(lines, band.rate_hz / length, weights)

    def between(self, low_hz: float, high_hz: float) -> slice:
        last = min(int(high_hz / self.spacing_hz) + 1, len(self.lines))
        return slice(max(1, int(low_hz / self.spacing_hz)), last)

    def scales(self, low_hz: float, high_hz: float) -> Floats:
        """Each channel's usual size between the peaks, which puts all on an equal footing."""
        sizes = np.median(np.abs(self.lines[self.between(low_hz, high_hz)]), axis=0)
        return np.maximum(sizes, 1e-9 * sizes.max() + 1e-150)

    def components(self, low_hz: float, high_hz: float, scales: Floats) -> Floats:
        """(channels, components): principal directions, with weak peaks counting as strong ones."""
        lines = self.lines[self.between(low_hz, high_hz)] / scales
        lines /= np.sqrt(np.linalg.norm(lines, axis=1, keepdims=True)) + 1e-150
        powers, directions = np.linalg.eigh((lines.conj().T @ lines).real)
        # A copied channel adds no direction.
        return directions[:, powers >= 1e-10 * powers[-1]][:, ::-1]

    def outline(self, low_hz: float, high_hz: float, points: int = 1500) -> tuple[Floats, Floats]:
        """Frequencies, evenly spaced in the logarithm, and the power of all channels at them."""
        span = self.between(low_hz, high_hz)
        power = np.mean(np.abs(self.lines[span]) ** 2, axis=1)
        edges = np.geomspace(span.start, span.stop, points).astype(int) - span.start
        edges = np.unique(np.r_[0, edges.clip(0, len(power)), len(power)])
        centres = span.start + (edges[:-1] + edges[1:] - 1) / 2
        return centres * self.spacing_hz, cell_means(power, edges)


def cell_means(values: Floats, edges: Ints) -> Floats:
    """Along the last axis, from each edge up to the next."""
    return np.add.reduceat(values, edges[:-1], axis=-1) / np.diff(edges)
