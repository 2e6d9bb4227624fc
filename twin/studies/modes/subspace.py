"""Stochastic subspace identification of one band, weighted by canonical variates.

The state of a linear structure is whatever its past says about its future. So the covariance of
stacked future and past samples factors into the observability matrix [C; CA; CA²; ...] and the
rest, and shifting that matrix by one block gives A. Its eigenvalues are the poles.

Whitening past and future first makes the singular values correlations. A weak mode then ranks
by how far it stands above the noise, whatever the units and however strong its neighbours.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from twin.arrays import Flags, Floats
from twin.studies.modes.bands import Band
from twin.studies.modes.poles import Poles

MOST_DAMPING = 0.12

# A short record of a light mode, or a steady tone, may come out a little below zero.
_LEAST_DAMPING = -0.005
_MOST_COMPONENTS = 6
_MOST_ROWS, _MOST_LAGS, _SAMPLES_A_ROW = 168, 100, 6
_ORDERS, _SPARE_ORDER, _HIGHEST_ORDER = 14, 24, 110
# Of the variance: keeps noise-free records and copied channels invertible.
_RIDGE = 1e-11


@dataclass(frozen=True)
class _Factors:
    # The lower Cholesky factor of the future's covariance.
    colouring: Floats
    # (rows, states): the whitened observability matrix, strongest correlation first.
    directions: Floats
    correlations: Floats
    # (channels, states): C, for all channels and not only their principal components.
    outputs: Floats
    windows: int


def band_poles(band: Band, scales: Floats, components: Floats) -> Poles:
    """The poles within the band at each of a range of model orders.

    `components` (channels, any) mixes the channels, once divided by `scales`, into fewer.
    """
    mixing = components[:, :_MOST_COMPONENTS] / scales[:, None]
    most_rows = min(_MOST_ROWS, len(band.samples) // _SAMPLES_A_ROW)
    mixing = mixing[:, : max(1, most_rows // 12)]
    width = mixing.shape[1]
    factors = _factorise(band, mixing, min(_MOST_LAGS, most_rows // width))
    orders = _orders(factors, width)

    # Least squares for every order at once: those of a lower order are the leading blocks.
    directions = factors.directions[:, : orders[-1]]
    earlier = directions[:-width]
    later = solve_triangular(
        factors.colouring[:-width, :-width], (factors.colouring @ directions)[width:], lower=True
    )
    basis, triangle = np.linalg.qr(earlier)
    shifted = basis.T @ later

    found = []
    for order in orders:
        transition = solve_triangular(triangle[:order, :order], shifted[:order, :order])
        values, vectors = np.linalg.eig(transition)
        oscillating = values.imag > 0
        roots = np.log(values[oscillating]) * band.rate_hz / (2 * np.pi)
        frequency_hz, damping = np.abs(roots), -roots.real / np.abs(roots)
        kept = (frequency_hz >= band.low_hz) & (frequency_hz <= band.high_hz)
        kept &= (damping > _LEAST_DAMPING) & (damping < MOST_DAMPING)
        shapes = (factors.outputs[:, :order] @ vectors[:, oscillating][:, kept]).T
        found.append((np.full(kept.sum(), order), frequency_hz[kept], damping[kept], shapes))
    order_of, frequency_hz, damping, shapes = map(np.concatenate, zip(*found, strict=True))
    return Poles(tuple(orders), order_of, frequency_hz, damping, shapes.astype(complex))


def _orders(factors: _Factors, width: int) -> list[int]:
    """From most of the states that are more than chance, to well beyond them."""
    rows = len(factors.correlations)
    share = min(rows / factors.windows, 0.5)
    # The largest canonical correlation of independent noise.
    by_chance = 2 * np.sqrt(share * (1 - share))
    needed = int(np.sum(factors.correlations > by_chance))
    highest = min(needed + _SPARE_ORDER, _HIGHEST_ORDER, 3 * (rows - width) // 4)
    pairs = np.linspace(max(1, min(needed, highest - _SPARE_ORDER) // 2), highest // 2, _ORDERS)
    return sorted({2 * round(pair) for pair in pairs})


def _factorise(band: Band, mixing: Floats, lags: int) -> _Factors:
    samples, measured = band.samples, band.measured
    if band.starts_struck:
        samples = np.pad(samples, ((lags, 0), (0, 0)))
        measured = np.pad(measured, (lags, 0), constant_values=True)
    mixed = samples @ mixing
    spread = mixed.std(axis=0)
    mixed /= np.maximum(spread, 1e-6 * spread.max() + 1e-300)
    used = _whole_windows(measured, 2 * lags)
    windows, rows = int(used.sum()), lags * mixed.shape[1]

    covariance = window_products(mixed, used, 2 * lags) / windows + _RIDGE * np.eye(2 * rows)
    past = cholesky(covariance[:rows, :rows], lower=True)
    future = cholesky(covariance[rows:, rows:], lower=True)
    half_white = solve_triangular(past, covariance[:rows, rows:], lower=True)
    directions, correlations, states = np.linalg.svd(
        solve_triangular(future, half_white.T, lower=True)
    )

    present = samples[lags : lags + len(used)] * used[:, None]
    with_past = np.vstack([mixed[lag : lag + len(used)].T @ present for lag in range(lags)])
    outputs = (states @ solve_triangular(past, with_past / windows, lower=True)).T
    return _Factors(future, directions, correlations, outputs / (correlations + 1e-12), windows)


def _whole_windows(measured: Flags, length: int) -> Flags:
    """Those without a gap. Gaps so scattered that few windows escape them count as noise."""
    gaps = np.r_[0, np.cumsum(~measured)]
    whole = gaps[length:] == gaps[:-length]
    return whole if 2 * whole.sum() > measured.sum() - length > 0 else np.ones_like(whole)


def window_products(samples: Floats, used: Flags, length: int) -> Floats:
    """The sum of w wᵀ over the used windows w, each `length` rows of `samples` laid end to end.

    All lags share the same windows, which is exact for a free decay that is cut off. A block
    differs from the one above and to its left only by the ends of each run of windows.
    """
    width, starts = samples.shape[1], len(used)
    leading = samples[:starts] * used[:, None]
    first = np.hstack([leading.T @ samples[lag : lag + starts] for lag in range(length)])
    steps = np.diff(used.astype(int), prepend=0, append=0)
    edges = np.flatnonzero(steps)
    at_edges = samples[edges[:, None] + np.arange(length - 1)].reshape(len(edges), -1)
    change = -(at_edges.T * steps[edges]) @ at_edges

    products = np.empty((length * width, length * width))
    products[:width], products[:, :width] = first, first.T
    for row in range(width, length * width, width):
        above = slice(row - width, row)
        products[row : row + width, width:] = products[above, :-width] + change[above]
    return products
