"""The true one-year matrix behind a reported one (Vega et al. 2021, eqs. 8 to 16)."""

import numpy as np
from scipy.optimize import lsq_linear

from twin.arrays import Floats


def correct_joint(counts: Floats, human: Floats) -> tuple[Floats, float]:
    """P(true now, true in a year), and the share of the reports that it leaves unexplained.

    `counts` are of reported transitions, and `human` is P(reported | true), by true rating.
    """
    reported = counts / counts.sum()
    later = reported.sum(axis=0)
    # [k, q, j]: reported k now, given that a year on it is reported q and is truly j (eq. 11).
    # The paper's P(true j), from eq. 9, cancels in eq. 12.
    earlier = np.divide(reported, later, out=np.zeros_like(reported), where=later > 0)
    paths = earlier[:, :, None] * human.T
    totals = paths.sum(axis=1, keepdims=True)
    shares = np.divide(paths, totals, out=np.zeros_like(paths), where=totals > 0)
    upper = np.triu(np.ones(counts.shape, dtype=bool))
    system = np.einsum("kqj,ik->kqij", shares, human)[upper][:, upper]
    solution = lsq_linear(system, reported[upper], bounds=(0, 1), method="bvls", tol=1e-14)
    joint = np.zeros_like(reported)
    joint[upper] = solution.x.clip(0.0)
    return joint, float(np.abs(solution.fun).sum())
