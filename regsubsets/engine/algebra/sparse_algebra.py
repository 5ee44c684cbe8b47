"""Matrices that are mostly zeros, as the columns of a factor with many levels are, and their X'WX."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from regsubsets._typing import FloatArray

#: Sparse arithmetic pays from so many columns on, if at most this share of their values is not 0.
_MANY_COLUMNS = 400
_MOST_FILLED = 0.05


def are_many(n_columns: int) -> bool:
    """Tell whether a model has so many columns that it matters whether they are sparse."""
    return n_columns >= _MANY_COLUMNS


def are_sparse(columns: FloatArray) -> bool:
    """Tell whether sparse arithmetic pays on a matrix that has a row for each column of a design."""
    return are_many(len(columns)) and bool(np.count_nonzero(columns != 0) <= _MOST_FILLED * columns.size)


def in_quickest_form(columns: FloatArray) -> FloatArray | sparse.csr_array:
    """Give a sparse copy of such a matrix if that pays, and otherwise the matrix itself."""
    if not are_sparse(columns):
        return columns
    places = np.divmod(np.flatnonzero(columns != 0), columns.shape[1])  # three times as quick as SciPy's own way
    return sparse.csr_array((columns[places], places), shape=columns.shape)


def factorise(matrix: sparse.sparray) -> SuperLU:
    """Factorise a symmetric matrix as L D L', in an order that keeps L sparse. The factor ``U`` is D L'."""
    return splu(sparse.csc_matrix(matrix), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0)


def with_positive_pivots(matrix: sparse.csr_array) -> sparse.csr_array:
    """Give L |D| L', which is positive definite. It is the symmetric matrix itself, if that is."""
    factors = factorise(matrix)
    pivots = factors.U.diagonal()
    if pivots.min() > 0:
        return matrix
    lower = sparse.csr_array(factors.L)[factors.perm_r]
    return sparse.csr_array((lower * np.abs(pivots)) @ lower.T)
