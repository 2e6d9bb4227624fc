"""A record that repeats itself, as under a shaker's multisine or pseudo-random load.

Its spectrum is a comb, whose teeth pass for modes and whose gaps hide the real ones. One period
holds all that it has to tell, and the mean of the periods holds less noise.
"""

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import convolve1d

from twin.arrays import Floats

_FEWEST_PERIODS, _FEWEST_SAMPLES, _SMOOTHED_LINES = 3, 512, 129
# Mains hum repeats too, but faster.
_SHORTEST_S = 0.1
# Of the variance, the share that must repeat.
_LEAST_SHARE = 0.9


def one_period(samples: Floats, rate_hz: float) -> Floats:
    """The mean period, or all of `samples` if they do not repeat. They have a mean of zero."""
    shortest = max(_FEWEST_SAMPLES, int(_SHORTEST_S * rate_hz))
    longest = len(samples) // _FEWEST_PERIODS
    if longest <= shortest:
        return samples
    # Whitened, so that a tone or a light mode, which also comes round again, counts for little.
    length = next_fast_len(len(samples) + longest, real=True)
    power = sum(np.abs(rfft(channel, length)) ** 2 for channel in samples.T)
    smooth = convolve1d(power, np.ones(_SMOOTHED_LINES))
    likeness = np.abs(irfft(power / (smooth + 1e-300), length)[: longest + 1])
    period = shortest + int(np.argmax(likeness[shortest:] >= 0.7 * likeness[shortest:].max()))
    period += int(np.argmax(likeness[period : period + period // 8]))
    between = likeness[period // 4 : 3 * period // 4].max()
    if likeness[period] <= max(4 * between, 0.1 * likeness[0]):
        return samples

    periods = samples[len(samples) % period :].reshape(-1, period, samples.shape[1])
    mean = periods.mean(axis=0)
    shares = mean.var(axis=0) / (periods.var(axis=(0, 1)) + 1e-300)
    return mean if np.median(shares) > _LEAST_SHARE else samples
