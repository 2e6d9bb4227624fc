"""Peaks that are only the product of two strong modes.

No joint or sensor is quite linear, so a clean record also has small peaks at the sums and
differences of its frequencies. Their motion is that of the two modes multiplied, phase and all,
which a mode that merely happens to lie there does not share.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy.signal import convolve

from twin.studies.modes.peaks import own_motion
from twin.studies.modes.poles import Column, Complexes, modal_assurance, unit_rows
from twin.studies.modes.spectrum import Spectrum

# In energy: of each of the two modes over their product.
_LEAST_RATIO = 3000
_LEAST_COHERENCE = 0.5
# Of the product, the share that must fall on the peak. Any two skirts look alike.
_LEAST_OVERLAP = 0.5
_HALF_WIDTHS, _FEWEST_LINES = 4, 6


# The number of its first line, and the motion along a shape from there on.
_Peak = tuple[int, Complexes]


def without_products(modes: list[Column], spectrum: Spectrum) -> list[Column]:
    peaks = [_peak(mode, [], spectrum) for mode in modes]
    energies = np.array([np.sum(np.abs(lines) ** 2) for _, lines in peaks])
    kept = []
    for mode in modes:
        peak = _peak(mode, [one for one in modes if one is not mode], spectrum)
        strong = np.flatnonzero(energies > _LEAST_RATIO * np.sum(np.abs(peak[1]) ** 2))
        pairs = combinations_with_replacement([peaks[at] for at in strong], 2)
        if not any(_coherence(peak, *pair) > _LEAST_COHERENCE for pair in pairs):
            kept.append(mode)
    return kept


def _peak(mode: Column, removed: list[Column], spectrum: Spectrum) -> _Peak:
    hz = mode.frequency_hz
    reach_hz = max(_HALF_WIDTHS * mode.damping * hz, _FEWEST_LINES * spectrum.spacing_hz)
    span, wide = (spectrum.between(hz - by * reach_hz, hz + by * reach_hz) for by in (1, 5))
    others = sorted(removed, key=lambda one: abs(one.frequency_hz - hz))
    shape, *across = (unit_rows(one.shape) for one in (mode, *others))
    own = own_motion(spectrum.lines[wide], shape, across)
    return span.start, own[span.start - wide.start : span.stop - wide.start]


def _coherence(peak: _Peak, first: _Peak, second: _Peak) -> float:
    """With the sum or the difference of the two. A product in time is a convolution here."""
    (start, lines), (low, high) = peak, sorted((first, second), key=lambda one: one[0])
    mirrored = 1 - low[0] - len(low[1]), low[1][::-1].conj()
    best = 0.0
    for other in (low, mirrored):
        places = start - high[0] - other[0] + np.arange(len(lines))
        inside = (places >= 0) & (places < len(high[1]) + len(other[1]) - 1)
        if inside.any():
            whole = unit_rows(convolve(high[1], other[1]))
            product = whole.take(places, mode="clip") * inside
            if np.sum(np.abs(product) ** 2) > _LEAST_OVERLAP:
                best = max(best, float(modal_assurance(lines, product)))
    return best
