"""Whether a stable pole is a mode, a steady tone, or neither.

Filters, coloured loads and the split halves of a strong mode also give stable poles. A mode must
in addition explain a peak of the spectrum that a smooth background and the modes already
accepted do not. The measure is Whittle's likelihood, in which each line of a periodogram is
exponentially distributed about the true spectrum.
"""

from collections.abc import Sequence
from enum import Enum, auto

import numpy as np
from scipy.fft import ifft
from scipy.special import polygamma

from twin.arrays import Floats, Ints
from twin.studies.modes.poles import Column, Complexes, modal_assurance, unit_rows
from twin.studies.modes.spectrum import Spectrum, cell_means

# The stretch of spectrum that is looked at, to either side.
_HALF_WIDTHS, _FEWEST_LINES, _MOST_SHARE = 12, 48, 0.6
_CELLS, _STRETCHES = 128, 32
# In log-likelihood. A shape fitted to noise gains a little with each channel.
_LEAST_GAIN, _GAIN_A_CHANNEL = 12.0, 1.0
# Of the peak over all else at its frequency, and over the lowest stretch on either side.
_LEAST_HEIGHT, _LEAST_RISE = 0.7, 1.6
# A peak so high, from a pole so stable, is neither noise nor a bump of the load.
_TOWERING, _STEADY, _LEAST_GAIN_TOWERING = 30, 0.8, 8.0
_ALIKE, _SAME, _IDENTICAL = 0.7, 0.9, 0.99
# A real mode wanders by this share with its amplitude and the temperature.
_WANDER = 0.002
# A tone must last this long to be told from a mode that is very lightly damped.
_TONE_CYCLES = 2000
_MAINS_HZ, _MAINS_TOLERANCE = (50.0, 60.0), 0.0015


class Verdict(Enum):
    MODE = auto()
    TONE = auto()
    NEITHER = auto()


def judge(
    column: Column, accepted: Sequence[Column], spectrum: Spectrum, waiting: Sequence[Column] = ()
) -> Verdict:
    """`waiting` are the columns that are still to be judged."""
    centre_hz, half_hz = column.frequency_hz, _half_width_hz(column, spectrum)
    reach_hz = max(
        _HALF_WIDTHS * _blurred_hz(column, spectrum), _FEWEST_LINES * spectrum.spacing_hz
    )
    reach_hz = min(reach_hz, _MOST_SHARE * centre_hz)
    span = spectrum.between(centre_hz - reach_hz, centre_hz + reach_hz)
    line_hz = np.arange(span.start, span.stop) * spectrum.spacing_hz
    scales = spectrum.scales(centre_hz - reach_hz, centre_hz + reach_hz)
    lines, shape = spectrum.lines[span] / scales, unit_rows(column.shape / scales)

    rivals, neighbours, distant = [], [], []
    for other in sorted(accepted, key=lambda one: abs(one.frequency_hz - centre_hz)):
        apart_hz, theirs = abs(other.frequency_hz - centre_hz), unit_rows(other.shape / scales)
        if apart_hz > 3 * reach_hz:
            distant.append(theirs)
            continue
        likeness, their_half_hz = modal_assurance(shape, theirs), _half_width_hz(other, spectrum)
        # Among three or more channels, two modes hardly ever have the very same shape.
        wander = _WANDER * (3 if likeness > _IDENTICAL and len(shape) > 2 else 1)
        if likeness > _SAME and apart_hz < max(2 * min(half_hz, their_half_hz), wander * centre_hz):
            return Verdict.NEITHER
        # Modes of one frequency are told apart by their shapes alone.
        if likeness > _ALIKE or apart_hz > half_hz + their_half_hz:
            rivals.append(other)
        neighbours.append(theirs)

    # Two peaks side by side must not each count as the other's background.
    for other in waiting:
        widths_hz = half_hz + _half_width_hz(other, spectrum)
        if (
            other.stability > _STEADY
            and 1.5 * widths_hz < abs(other.frequency_hz - centre_hz) < reach_hz
        ):
            rivals.append(other)

    # A weak mode may also lie buried under the skirts of strong ones far away.
    steady = column.stability > _STEADY
    buried = steady and bool(distant) and len(neighbours) < len(shape) - 1
    for removed in [neighbours, *[neighbours + distant] * buried]:
        own = own_motion(lines, shape, removed)
        power, trusted = np.abs(own) ** 2 + 1e-300, removed is neighbours and steady
        if _stands_out(power, line_hz, column, rivals, spectrum, trusted):
            top = int(np.argmin(np.abs(line_hz - centre_hz)))
            return Verdict.TONE if _is_tone(column, own, top, spectrum) else Verdict.MODE
    return Verdict.NEITHER


def _stands_out(
    power: Floats,
    line_hz: Floats,
    column: Column,
    rivals: list[Column],
    spectrum: Spectrum,
    trusted: bool,
) -> bool:
    top = int(np.argmin(np.abs(line_hz - column.frequency_hz)))
    widths_hz = {_half_width_hz(column, spectrum), _blurred_hz(column, spectrum)}
    if not any(_falls_on_both_sides(power, top, hz / spectrum.spacing_hz) for hz in widths_hz):
        return False

    resonances = [_resonances(one, line_hz, spectrum) for one in (column, *rivals)]
    parts, own = np.vstack([*resonances, _backgrounds(len(power))]), len(resonances[0])
    edges = np.unique(np.linspace(0, len(power), _CELLS + 1).astype(int))
    fit, sizes = _fit(power, parts, edges)
    gain = fit - _fit(power, parts[own:], edges)[0]
    peak, rest = np.add.reduceat(sizes * parts[:, top], [0, own])
    channels = len(column.shape)
    if trusted and peak > (_TOWERING + 2 * channels) * rest:
        return gain > _LEAST_GAIN_TOWERING
    least = (_LEAST_GAIN + _GAIN_A_CHANNEL * channels) * _scatter(power, sizes @ parts)
    return bool(gain > least and peak > _LEAST_HEIGHT * rest)


def _half_width_hz(column: Column, spectrum: Spectrum) -> float:
    return max(column.damping * column.frequency_hz, 0.4 * spectrum.spacing_hz)


def _blurred_hz(column: Column, spectrum: Spectrum) -> float:
    return max(_half_width_hz(column, spectrum), _WANDER * column.frequency_hz)


def own_motion(lines: Complexes, shape: Complexes, neighbours: list[Complexes]) -> Complexes:
    """The motion along a shape, less what goes with the neighbours' motion across it."""
    own = lines @ shape.conj()
    across = [other - shape * np.vdot(shape, other) for other in neighbours[: len(shape) - 1]]
    across = [other for other in across if np.linalg.norm(other) > 0.02][: len(own) // 8]
    if not across:
        return own
    references = lines @ np.array(across).conj().T
    return own - references @ np.linalg.lstsq(references, own, rcond=1e-6)[0]


def _resonances(column: Column, line_hz: Floats, spectrum: Spectrum) -> Floats:
    """The peak as the pole has it, and as a wandering frequency would blur it."""
    widths_hz = np.unique([_half_width_hz(column, spectrum), _blurred_hz(column, spectrum)])
    return 1 / (1 + ((line_hz - column.frequency_hz) / widths_hz[:, None]) ** 2)


def _backgrounds(lines: int) -> Floats:
    """Their positive sums follow a slope, a gentle hump or the skirt of a distant peak."""
    place = np.linspace(0, 1, lines)
    gentle = [(1 - place) ** 2, 4 * place * (1 - place), place**2]
    return np.array([*gentle, np.exp(-8 * place), np.exp(8 * (place - 1))])


def _fit(power: Floats, parts: Floats, edges: Ints) -> tuple[float, Floats]:
    """The greatest log-likelihood of a positive sum of `parts`, and their sizes in it."""
    counts, power, parts = np.diff(edges), cell_means(power, edges), cell_means(parts, edges)
    weighted = parts * counts
    sizes = np.full(len(parts), power.mean())
    for _ in range(60):
        model = sizes @ parts
        sizes *= (weighted @ (power / model / model)) / (weighted @ (1 / model))
    model = sizes @ parts
    return -float(counts @ (np.log(model) + power / model)), sizes


def _scatter(power: Floats, model: Floats) -> float:
    """How much rougher the spectrum is about its model than independent lines would be, if at all.

    A load that comes in bursts leaves bumps everywhere, and a peak must beat them. A smooth
    misfit, as from an antiresonance, does not count.
    """
    edges = np.unique(np.linspace(0, len(power), _STRETCHES + 1).astype(int))
    bends = np.diff(np.log(cell_means(power, edges) / cell_means(model, edges)), 2)
    by_chance = 6 * polygamma(1, np.diff(edges).mean())
    # The median of their ratio is 0.45 by chance alone.
    return max(1.0, float(np.median(bends**2) / by_chance) / 0.6)


def _falls_on_both_sides(power: Floats, top: int, half_width: float) -> bool:
    """The corner of a filter falls on one side only."""
    half_lines = max(round(half_width), 1)
    start, stop = max(top - half_lines, 0), top + half_lines + 1
    for side in (power[:start], power[stop:]):
        stretches = np.array_split(side, int(np.clip(len(side) // 8, 1, 6)))
        if not len(side) or power[start:stop].mean() < _LEAST_RISE * min(map(np.mean, stretches)):
            return False
    return True


def _is_tone(column: Column, own: Complexes, top: int, spectrum: Spectrum) -> bool:
    """A tone keeps its amplitude, while a mode's decays or comes and goes.

    The kurtosis of the envelope is 1 for a tone, 2 under a random load, and more after a blow.
    """
    half_lines = column.damping * column.frequency_hz / spectrum.spacing_hz
    if half_lines > 1 and column.damping > 1e-3:
        return False
    reach = int(max(16, 6 * half_lines))
    near = own[max(top - reach, 0) : top + reach + 1]
    envelope = np.abs(ifft(near, 8 * len(near))) ** 2
    # Smoothing blurs the ends of the record and its gaps into their surroundings.
    edges = np.linspace(0, len(spectrum.weights), len(envelope) + 1).astype(int)
    lost = np.diff(np.r_[0, np.cumsum(1 - spectrum.weights)][edges]) / np.diff(edges).clip(1)
    lost[0] = 1
    clear = np.convolve(lost, np.ones(25), "same") < 0.5
    envelope = envelope[clear] if clear.mean() > 0.2 else envelope

    noise = np.median(np.abs(own) ** 2) / np.log(2) / (64 * len(near))
    share = min(noise / envelope.mean(), 1.0)
    # What noise adds to the kurtosis of a tone, with room for chance.
    excess = np.mean(envelope**2) / envelope.mean() ** 2 - 1 - 1.5 * share * (2 - share)
    at_mains = any(
        abs(column.frequency_hz / (hz * max(round(column.frequency_hz / hz), 1)) - 1)
        < _MAINS_TOLERANCE
        for hz in _MAINS_HZ
    )
    lasting = column.frequency_hz / spectrum.spacing_hz > _TONE_CYCLES
    if at_mains and (lasting or column.damping < 3e-4) and excess < 0.3:
        return True
    return bool(lasting and excess < 0.02 and half_lines < 0.5)
