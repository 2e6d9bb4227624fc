"""The covariance between the strains of two runs.

A gate with a pinned gap is a linear structure, so its strain is a sum:

    P(upstream) - P(downstream) + (air - water) T(levels) + (air + water) E

with P, T and E all changing along the gap. The covariance has one term for each of these, and a
general Matérn term for whatever they leave, such as contact. Every term comes twice: once the same
at all gaps, and once multiplied by a Matérn 5/2 correlation along the gap.

    k = steady(loads, loads') + correlation(gap, gap') varying(loads, loads')

The correlation is carried by cubic B-splines. At fixed loads the Kriging mean is then itself a
spline along the gap, which is what makes it fast.
"""

from dataclasses import dataclass
from functools import cached_property
from math import exp, sqrt

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from twin.arrays import Floats

TERMS = 10
LENGTHS = 8  # gap; pressure; warmth at each face's level; the general term's four loads
PARAMETERS = LENGTHS + 2 * TERMS + 2

# Columns of a point: a run's inputs, scaled to about one.
GAP, UPSTREAM, DOWNSTREAM, CONTRAST, WARMTH = range(5)

SPLINE_DEGREE = 3
_INTERVALS = 128
MARGIN = 0.03  # sampled gaps stop just short of the ends that their author meant
_STEP = (1 + 2 * MARGIN) / _INTERVALS
KNOTS = -MARGIN + _STEP * np.arange(-SPLINE_DEGREE, _INTERVALS + SPLINE_DEGREE + 1)
_CENTRES = KNOTS[2:-2]
_TEMPERATURE_SCALE_C = 25.0


@dataclass(frozen=True)
class Scaling:
    """Turns gaps and loads into points, so that no setting depends on the size of the gate."""

    gap_low_cm: float
    gap_span_cm: float
    level_span_m: float  # one scale for both faces, whose pressures cancel at equal levels
    air_c: float
    water_c: float

    @classmethod
    def of(cls, gap_cm: Floats, loads: Floats) -> "Scaling":
        air_c, water_c = np.median(loads[:, 2:], axis=0).tolist()
        level_span_m = float(np.ptp(loads[:, :2])) or 1.0
        return cls(float(gap_cm.min()), float(np.ptp(gap_cm)), level_span_m, air_c, water_c)

    def gaps(self, gap_cm: Floats) -> Floats:
        return (gap_cm - self.gap_low_cm) / self.gap_span_cm

    def points(self, gap_cm: Floats, loads: Floats) -> Floats:
        points = np.empty((len(gap_cm), 5), order="F")
        points[:, GAP] = self.gaps(gap_cm)
        points[:, UPSTREAM:CONTRAST] = loads[:, :2] / self.level_span_m
        # The contrast is not centred: at none, the height of the waterline does not matter.
        points[:, CONTRAST] = (loads[:, 2] - loads[:, 3]) / _TEMPERATURE_SCALE_C
        warmth_c = (loads[:, 2] - self.air_c + loads[:, 3] - self.water_c) / 2
        points[:, WARMTH] = warmth_c / _TEMPERATURE_SCALE_C
        return points


def on_spline(gaps: Floats) -> Floats:
    """The nearest scaled gaps that the splines reach."""
    return np.minimum(np.maximum(gaps, KNOTS[SPLINE_DEGREE]), KNOTS[-SPLINE_DEGREE - 1])


def spline_basis(gaps: Floats) -> csr_array:
    """(gaps, splines): the value of each B-spline at each scaled gap."""
    return BSpline.design_matrix(on_spline(gaps), KNOTS, SPLINE_DEGREE)


def spline_values(coefficients: Floats, gaps: Floats) -> Floats:
    """The same as `spline_basis(gaps) @ coefficients`, without building the matrix."""
    return BSpline.construct_fast(KNOTS, coefficients, SPLINE_DEGREE)(on_spline(gaps))


class Matern:
    """The Matérn 5/2 correlation at distances given in units of its length."""

    def __init__(self, distance: Floats) -> None:
        self._reach = np.sqrt(5) * np.abs(distance)
        self._decay = np.exp(-self._reach)
        self.value: Floats = (1 + self._reach * (1 + self._reach / 3)) * self._decay

    def rate(self) -> Floats:
        """Times one input's squared distance: the derivative by the log of its length."""
        return 5 / 3 * (1 + self._reach) * self._decay

    def slope(self) -> Floats:
        """The derivative by the log of the length."""
        return self._reach**2 / 5 * self.rate()


class LoadTerms:
    """The terms between the loads of points `a` and `b`, which broadcast against each other."""

    def __init__(self, lengths: Floats, a: Floats, b: Floats) -> None:
        apart = [a[..., column] - b[..., column] for column in range(UPSTREAM, WARMTH + 1)]
        across = a[..., UPSTREAM] - b[..., DOWNSTREAM], a[..., DOWNSTREAM] - b[..., UPSTREAM]
        self._pressure = [Matern(levels / lengths[1]) for levels in (*apart[:2], *across)]
        self._waterline = Matern(apart[0] / lengths[2]), Matern(apart[1] / lengths[3])
        self._contrast = a[..., CONTRAST] * b[..., CONTRAST]
        self._squares = [(d / length) ** 2 for d, length in zip(apart, lengths[4:], strict=True)]
        self._general = Matern(np.sqrt(sum(self._squares)))

        up, down, up_down, down_up = (matern.value for matern in self._pressure)
        line_up, line_down = (matern.value for matern in self._waterline)
        self.values = np.empty((TERMS, *up.shape))
        self.values[0] = 1.0
        self.values[1] = up + down - up_down - down_up  # P(upstream) - P(downstream)
        self.values[2] = up  # the two faces need not be alike
        self.values[3] = down
        self.values[4] = self._contrast
        self.values[5] = self._contrast * line_up
        self.values[6] = self._contrast * line_down
        self.values[7] = self.values[5] * line_down
        self.values[8] = a[..., WARMTH] * b[..., WARMTH]
        self.values[9] = self._general.value

    def length_gradient(self, weights: Floats) -> Floats:
        """The derivative of `sum(weights * values)` by the log of each length of the loads."""
        up, down, up_down, down_up = (matern.slope() for matern in self._pressure)
        line_up, line_down = self._waterline
        general = weights[9] * self._general.rate()
        return np.array(
            [
                np.vdot(weights[1], up + down - up_down - down_up)
                + np.vdot(weights[2], up)
                + np.vdot(weights[3], down),
                np.vdot(
                    weights[5] + weights[7] * line_down.value, self._contrast * line_up.slope()
                ),
                np.vdot(
                    weights[6] + weights[7] * line_up.value, self._contrast * line_down.slope()
                ),
                *(np.vdot(general, square) for square in self._squares),
            ]
        )


class Kernel:
    """The covariance, up to a scale, for one vector of log parameters."""

    def __init__(self, parameters: Floats) -> None:
        self.parameters = parameters
        values = np.exp(parameters)
        self.lengths = values[:LENGTHS]
        self.amplitudes = values[LENGTHS:-2].reshape(2, TERMS)  # steady, then varying
        self.nuggets = values[-2:]

    @cached_property
    def along_gap(self) -> Matern:
        """(splines, splines): the correlation between the splines' coefficients."""
        return Matern((_CENTRES[:, None] - _CENTRES) / self.lengths[0])

    def load_factors(self, a: Floats, b: Floats) -> Floats:
        """(2, ...): the steady and the varying factor between points that broadcast."""
        terms = LoadTerms(self.lengths, a, b).values
        return (self.amplitudes @ terms.reshape(TERMS, -1)).reshape(2, *terms.shape[1:])

    def load_factors_at(self, points: Floats, runs: Floats) -> Floats:
        """`load_factors(points[:, None], runs)` for a few points, in a third of the operations."""
        lengths = self.lengths / np.sqrt(5)
        ours, theirs = points.T[1:, :, None], runs.T[1:, None]
        apart = ours - theirs
        # Seven distances, in the order of LoadTerms: four pressures, two waterlines, the general.
        reach = np.empty((7, *apart.shape[1:]))
        reach[:2] = reach[4:6] = apart[:2]
        reach[2:4] = ours[:2] - theirs[1::-1]
        np.abs(reach[:6], out=reach[:6])
        reach[:6] *= -1 / lengths[[1, 1, 1, 1, 2, 3], None, None]
        apart *= apart
        reach[6].flat = -np.sqrt(lengths[4:] ** -2 @ apart.reshape(4, -1))
        matern = reach / 3
        matern -= 1
        matern *= reach
        matern += 1
        matern *= np.exp(reach, out=reach)

        # The terms but the constant, with the pressures apart. `_mixing` adds them up.
        terms = np.empty((10, *apart.shape[1:]))
        terms[:4], terms[9] = matern[:4], matern[6]
        np.multiply(ours[2:], theirs[2:], out=terms[4:9:4])
        np.multiply(terms[4], matern[4:6], out=terms[5:7])
        np.multiply(terms[5], matern[5], out=terms[7])
        factors = self._mixing @ terms.reshape(10, -1) + self.amplitudes[:, :1]
        return factors.reshape(2, *apart.shape[1:])

    @cached_property
    def _mixing(self) -> Floats:
        _, both, up, down, *rest = self.amplitudes.T
        return np.column_stack([both + up, both + down, -both, -both, *rest])

    def own_factors(self, point: Floats) -> Floats:
        """`load_factors(point, point)`."""
        _, up, down, contrast, warmth = point.tolist()
        reach = sqrt(5) * abs(up - down) / self.lengths[1]
        across = (1 + reach * (1 + reach / 3)) * exp(-reach)
        return self.amplitudes @ [1, 2 - 2 * across, 1, 1, *[contrast**2] * 4, warmth**2, 1]

    def between(self, a: Floats, b: Floats) -> Floats:
        """(len(a), len(b)), without the noise."""
        correlated = spline_basis(b[:, GAP]) @ self.along_gap.value
        covariance = spline_basis(a[:, GAP]) @ correlated.T
        step = max(1, 20_000 // len(b))  # rows whose terms fit in the processor's cache
        for start in range(0, len(a), step):
            rows = slice(start, start + step)
            steady, varying = self.load_factors(a[rows, None], b)
            covariance[rows] = steady + covariance[rows] * varying
        return covariance

    def noise_terms(self, points: Floats) -> Floats:
        """(2, points): rounding, and steps along the gap too fine to follow, growing with head."""
        head = points[:, UPSTREAM] - points[:, DOWNSTREAM]
        return self.nuggets[:, None] * np.array([np.ones_like(head), head**2])

    def of_runs(self, points: Floats) -> Floats:
        """(points, points), with the noise."""
        covariance = self.between(points, points)
        covariance[np.diag_indices(len(points))] += self.noise_terms(points).sum(axis=0)
        return covariance
