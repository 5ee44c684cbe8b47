"""An orthonormal basis of one model's columns, on which their correlations cost a fit no digits."""

import numpy as np
from scipy.linalg import lapack, qr

from regsubsets._typing import FloatArray

#: Up to this condition number of X'X, its Cholesky factor gives a basis that is orthonormal to about ten digits.
_LARGEST_CONDITION = 1e6


def orthonormal_basis(columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give Q and R of the matrix X whose transpose is ``columns``. On many rows, X'X gives them four times as fast."""
    gram = columns @ columns.T
    upper, failed = lapack.dpotrf(gram)
    if not failed:
        inverse = lapack.dtrtri(upper)[0]
        if gram.trace() * np.sum(inverse**2) < _LARGEST_CONDITION:  # each trace is at least the largest eigenvalue
            return (inverse.T @ columns).T, upper
    basis, upper = qr(columns.T, mode="economic", check_finite=False)
    return basis, upper
