"""The inverse root of a covariance, straight from LAPACK: NumPy's wrappers cost more than it."""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from twin.arrays import Floats


def whitening(covariance: Floats) -> Floats:
    """W with `W @ W.T` the inverse covariance, so that `residuals @ W` are independent."""
    if not covariance.size:
        return covariance
    root, failed = dpotrf(covariance.T)
    if failed:
        raise np.linalg.LinAlgError("a covariance is not positive definite")
    return dtrtri(root, overwrite_c=True)[0]
