"""An orthonormal basis of one model's columns, on which their correlations cost a fit no digits."""

import numpy as np
from scipy.linalg import lapack, qr

from regsubsets._typing import FloatArray

#: Up to this condition number of X'X, its Cholesky factor gives a basis that is orthonormal to about ten digits.
_LARGEST_CONDITION = 1e6


def orthonormal_basis(columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give Q and R of the matrix X whose transpose is ``columns``. On many rows, X'X gives them four times as fast."""
    factors = _by_cholesky(columns)
    if factors is None:
        basis, upper = qr(columns.T, mode="economic", check_finite=False)
        return basis, upper
    upper, inverse = factors
    return (inverse.T @ columns).T, upper


def upper_triangle(columns: FloatArray) -> FloatArray:
    """Give just R."""
    factors = _by_cholesky(columns)
    return np.asarray(np.linalg.qr(columns.T, mode="r")) if factors is None else factors[0]


def _by_cholesky(columns: FloatArray) -> tuple[FloatArray, FloatArray] | None:
    """Give R and its inverse from X'X, if that is accurate."""
    gram = columns @ columns.T
    upper, failed = lapack.dpotrf(gram)
    if failed:
        return None
    inverse = lapack.dtrtri(upper)[0]
    condition = gram.trace() * np.sum(inverse**2)  # each trace is at least the largest eigenvalue
    return (upper, inverse) if condition < _LARGEST_CONDITION else None
