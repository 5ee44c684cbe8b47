"""From an optimal fit to an exact vertex, whose zero residuals the estimate of tau needs."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from regsubsets._errors import SolverError
from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.orthonormal import orthonormal_basis
from regsubsets.losses.quantile.program import HIGHS
from regsubsets.losses.quantile.solution import Regression, Solution, typical_size

#: The sizes of the tilts that are tried. Too large a tilt leaves the optimal set, and the solver misses a small one.
TILTS = (1e-5, 1e-7)
#: Shares of a typical residual: within the first, the solver's fit passes through a row; within the second, two fits
#: are the same; and a vertex is optimal if its mean loss is within the third of the optimum's.
_ON_FIT = 1e-8
SAME_FIT = 1e-7
_SAME_LOSS = 1e-9
#: Rows do not determine a fit if the last pivot of their QR factorisation is below this share of the first.
_SINGULAR = 1e-13


class Vertex(NamedTuple):
    """An optimal fit that passes through as many rows as it has coefficients."""

    coefficients: FloatArray
    residuals: FloatArray  #: with its zeros exact
    unique: bool  #: whether it is the only optimum


def optimal_vertex(regression: Regression, solution: Solution) -> Vertex:
    """Give an optimal vertex; of several, one that the order and scale of rows and columns do not affect."""
    if len(solution.coefficients) == 0 or solution.loss == 0:
        return Vertex(solution.coefficients, solution.residuals, unique=True)
    # Every optimum passes through the binding rows. If they determine the fit, there is no other.
    vertex = _vertex_through(regression, solution, solution.is_binding)
    if vertex is not None and not vertex.residuals[solution.is_binding].any():
        return vertex
    return _break_tie(regression, solution)


def _break_tie(regression: Regression, solution: Solution) -> Vertex:
    """Tilt the loss a little each way, to reach two opposite ends of the optimal set, and give the first end."""
    unit = typical_size(solution.residuals)
    # Where symmetry leaves the first direction flat, only the order of the rows can break the tie.
    orthonormal = orthonormal_basis(regression.X.T)[0].T
    directions = [
        invariant_direction(regression.y, orthonormal),
        np.random.default_rng(0).standard_normal(len(regression.y)),
    ]
    for direction, size in itertools.product(directions, TILTS):
        first_fit = regression.solve_from(solution.coefficients, unit, HIGHS, size * direction).coefficients
        second_fit = regression.solve_from(solution.coefficients, unit, HIGHS, -size * direction).coefficients
        first = _vertex_through(regression, solution, _rows_on_fit(regression, first_fit, unit))
        second = _vertex_through(regression, solution, _rows_on_fit(regression, second_fit, unit))
        if first is not None and second is not None:
            distance = np.abs(regression.X @ (first.coefficients - second.coefficients)).max()
            tolerance = SAME_FIT * unit + np.median(regression.rounding(second_fit))
            return first._replace(unique=bool(distance <= tolerance))
    raise SolverError("No exact vertex was found. Remove nearly collinear columns, or rescale extreme values.")


def _rows_on_fit(regression: Regression, coefficients: FloatArray, unit: float) -> BoolArray:
    """Mark the rows that a solver's fit passes through, to within its tolerance or to within rounding."""
    sizes = np.abs(regression.y - regression.X @ coefficients)
    return (sizes <= _ON_FIT * unit) | (sizes <= regression.rounding(coefficients))


def _vertex_through(regression: Regression, solution: Solution, is_on_fit: BoolArray) -> Vertex | None:
    """Pass a fit exactly through some rows. Give None if they do not determine it, or if it is not optimal."""
    basis = _independent_rows(regression, np.flatnonzero(is_on_fit))
    if basis is None:
        return None
    coefficients = np.asarray(np.linalg.solve(regression.X[basis], regression.y[basis]), dtype=float)
    residuals = regression.residuals(coefficients)
    residuals[basis] = 0.0
    rounding_on_fit = regression.rounding(coefficients)[residuals == 0].sum()
    tolerance = _SAME_LOSS * len(residuals) * typical_size(residuals) + rounding_on_fit
    if _rise_in_loss(regression, solution.coefficients, coefficients) <= tolerance:
        return Vertex(coefficients, residuals, unique=True)
    return None


def _independent_rows(regression: Regression, candidates: IntArray) -> IntArray | None:
    """Choose as many independent rows as there are columns, by QR with pivoting; None if there are too few."""
    count = regression.X.shape[1]
    if len(candidates) < count:
        return None
    unweighted = regression.X[candidates].T / regression.weights[candidates]
    upper, order = qr(unweighted, mode="r", pivoting=True)
    if abs(upper[count - 1, count - 1]) <= _SINGULAR * abs(upper[0, 0]):
        return None
    return candidates[order[:count]]


def _rise_in_loss(regression: Regression, old: FloatArray, new: FloatArray) -> float:
    """Give the loss of some new coefficients, less that of the old.

    It is taken row by row, so that a huge outlier cannot hide a worse fit in rounding.
    """
    residuals = regression.y - regression.X @ old
    changes = regression.X @ (old - new)
    keeps_sign = np.abs(residuals) > np.abs(changes)
    rises = np.where(keeps_sign, np.sign(residuals) * changes, np.abs(residuals + changes) - np.abs(residuals))
    return float(rises.sum() + regression.skew * changes.sum())


def invariant_direction(y: FloatArray, orthonormal: FloatArray) -> FloatArray:
    """Give each row an irregular number that depends on neither the order nor the scale of the rows and columns.

    It mixes three things with that property. The constants are arbitrary, but they decide which optimum is reported.
    ``orthonormal`` has a row for each vector of a basis of the columns, and may be a stack of those of several models.
    """
    column_count, nobs = orthonormal.shape[-2:]
    bounded_y = np.tanh(y / (2 * typical_size(y)))
    fitted = ((orthonormal @ bounded_y)[..., None, :] @ orthonormal)[..., 0, :]
    relative_leverages = np.einsum("...ij,...ij->...j", orthonormal, orthonormal) * nobs / column_count
    # Single precision is ten times as quick, and is finer than any tilt can tell.
    of_fitted = np.cos(13 * fitted + 2, dtype=np.float32)
    of_leverages = np.sin(5 * relative_leverages, dtype=np.float32)
    return np.asarray(np.sin(17 * bounded_y + 1) + of_fitted + of_leverages)
