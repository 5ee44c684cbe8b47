"""An orthonormal basis of one model's columns, on which their correlations cost a fit no digits."""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, qr

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.sparse_algebra import in_quickest_form

#: Up to this condition number of X'X, its Cholesky factor gives a basis that is orthonormal to about ten digits.
_LARGEST_CONDITION = 1e6


def orthonormal_basis(columns: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give Q and R of the matrix X whose transpose is ``columns``. On many rows, X'X gives them four times as fast."""
    quickest = in_quickest_form(columns)
    factors = _by_cholesky(quickest)
    if factors is None:
        basis, upper = qr(columns.T, mode="economic", check_finite=False)
        return basis, upper
    upper, inverse = factors
    return (inverse.T @ quickest).T, upper


def upper_triangle(columns: FloatArray) -> FloatArray:
    """Give just R."""
    factors = _by_cholesky(in_quickest_form(columns))
    return np.asarray(np.linalg.qr(columns.T, mode="r")) if factors is None else factors[0]


def _by_cholesky(columns: FloatArray | sparse.csr_array) -> tuple[FloatArray, FloatArray] | None:
    """Give R and its inverse from X'X, if that is accurate."""
    gram = columns @ columns.T
    if isinstance(gram, sparse.sparray):
        gram = gram.toarray()
    upper, failed = lapack.dpotrf(gram)
    if failed:
        return None
    inverse = lapack.dtrtri(upper)[0]
    # The scales of the columns cost no digits. On columns of length 1, the largest sum of a row of X'X is at least its
    # largest eigenvalue, and so is the trace of its inverse.
    lengths = np.sqrt(gram.diagonal())
    largest_sum = np.max(np.abs(gram) @ (1 / lengths) / lengths, initial=0.0)
    condition = largest_sum * np.sum((inverse * lengths[:, None]) ** 2)
    return (upper, inverse) if condition < _LARGEST_CONDITION else None
