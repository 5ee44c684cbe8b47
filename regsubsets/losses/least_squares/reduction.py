"""Least-squares fits from the triangular factor of ``[X y]`` alone, so that no fit depends on the number of rows.

To fit a model, its columns of the factor and then the response's are factored again by QR. If that triangle is
``[[R, z], [0, e]]``, the coefficients of the centred and scaled columns are ``inv(R) z``, and the RSS is ``e**2``.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.algebra.response_span import ResponseSpan
from regsubsets.engine.algebra.span import EPS, triangle
from regsubsets.engine.goals.goal import TIE_TOLERANCE, Goal
from regsubsets.engine.models.space import Space

#: Models are factored in stacks of about this many numbers, to bound the memory.
_BLOCK = 1 << 19
#: What two QR factorisations of the same columns may differ by, as a share of each column's norm.
_QR_DISAGREEMENT = 64 * EPS


class Reduction:
    """Fits the models of a space by QR factorisations of the factor's columns.

    Several methods take a ``table``, which has a row for each model, with the numbers of its columns.
    """

    def __init__(self, span: ResponseSpan, space: Space) -> None:
        self.span = span
        self.space = space

    # Residual sums of squares

    @cached_property
    def full_rss(self) -> float:
        """The RSS of the full model."""
        return self.span.full_rss

    def value(self, model: Model) -> float:
        """Give the RSS of any one model, listed or not."""
        basis = self.space.basis(model)
        if len(basis) == self.span.rank:
            return self.full_rss
        table = np.array([basis], dtype=np.intp)
        return float(self._rss(table, may_be_singular=False)[0])

    def values(self, models: Sequence[Model]) -> FloatArray:
        """Give the RSS of some models that ``Space.models`` gave for one size. A singular one gets ``inf``."""
        table = self.space.column_table(models)
        rss = self._rss(table, may_be_singular=self.space.simple and not self.span.full_rank)
        if table.shape[1] == self.span.rank:  # all that span the full model tie, whatever rounding says
            rss[rss < math.inf] = self.full_rss
        return rss

    def _rss(self, table: IntArray, may_be_singular: bool) -> FloatArray:
        n_models, size = table.shape
        n_rows = len(self.span.factor)
        if size >= n_rows:  # the factor has more rows than the rank, so such models are singular
            return np.full(n_models, np.inf)
        models_per_block = max(1, _BLOCK // (n_rows * (size + 1)))
        if n_models > models_per_block:
            starts = range(0, n_models, models_per_block)
            blocks = [table[start : start + models_per_block] for start in starts]
            return np.concatenate([self._rss(block, may_be_singular) for block in blocks])

        # This mode saves a copy. It gives each triangle transposed, with LAPACK's work above the diagonal.
        transposed, _ = np.linalg.qr(self._stack_with_response(table), mode="raw")
        rss = np.square(transposed[:, size, size])
        if size > 0 and may_be_singular:
            lower = np.tril(transposed[:, :size, :size])
            rss[_are_singular(lower, self.span.noise[table])] = np.inf
        if rss.min() <= self.span.largest_perfect_rss:
            small = np.flatnonzero(rss <= self.span.largest_perfect_rss)
            is_perfect = rss[small] <= self._rounding_level(transposed[small], table[small])
            rss[small[is_perfect]] = 0.0
        return rss

    def _rounding_level(self, transposed: FloatArray, table: IntArray) -> FloatArray:
        """Give the RSS that rounding alone can leave in each of some fits, from their transposed triangles.

        It grows with the coefficients, since the difference of two large columns keeps the rounding error of both.
        """
        size = table.shape[1]
        upper = np.triu(transposed[:, :, :size].transpose(0, 2, 1))
        coefficients = np.linalg.solve(upper[:, :, :size], upper[:, :, size:])[:, :, 0]
        residual_norms = np.sum(np.abs(coefficients) * self.span.rounding_per_coefficient[table], axis=1)
        return np.maximum(self.span.zero, residual_norms**2)

    def _stack(self, table: IntArray) -> FloatArray:
        """Give a matrix for each model, which has its columns of the factor."""
        return self.span.factor.T[table].transpose(0, 2, 1)

    def _stack_with_response(self, table: IntArray) -> FloatArray:
        """Give a matrix for each model, which has its columns of the factor and then the response's."""
        n_models, size = table.shape
        with_response = np.empty((n_models, size + 1), dtype=np.intp)
        with_response[:, :size] = table
        with_response[:, size] = -1
        return self._stack(with_response)

    # Allowances for rounding, with which a search compares an RSS from elsewhere with one from here

    @cached_property
    def _residual_error(self) -> float:
        """How far rounding can move the norm of a residual. It grows with y, and with the coefficients."""
        magnitude = np.sqrt(self.span.total) + np.abs(self.span.coordinates).sum()
        return float(_QR_DISAGREEMENT * magnitude)

    def widen(self, rss: Any) -> Any:
        """Give the most that another factorisation could find for a model that ties with an RSS, or with an array."""
        residual_norm = np.sqrt(np.maximum(rss, self.span.perfect_rss))
        return (residual_norm + self._residual_error) ** 2 * (1 + TIE_TOLERANCE)

    def narrow(self, rss: FloatArray) -> FloatArray:
        """Give the least that another factorisation could find for each RSS. This is the reverse of ``widen``."""
        residual_norms = np.sqrt(rss / (1 + TIE_TOLERANCE))
        least = np.maximum(residual_norms - self._residual_error, 0.0) ** 2
        return np.where(least > self.span.perfect_rss, least, 0.0)

    def matters(self, goal: Goal, size: int, lower_bound: float) -> bool:
        """Tell whether the goal could still want a model of this size whose RSS is at least ``lower_bound``."""
        cutoff = goal.cutoff(size)
        if cutoff < 0 or lower_bound == math.inf:  # the size is closed, or there is no such model
            return False
        # The first comparison only saves the time of the second.
        return lower_bound <= cutoff or bool(lower_bound <= self.widen(cutoff))

    # Coefficients

    def bases(self, models: Sequence[Model]) -> FloatArray:
        """Give an orthonormal basis for each of some models of one size, in the coordinates of the factor."""
        bases, _ = np.linalg.qr(self._stack(self.space.column_table(models)))
        return bases

    def solve(self, model: Model, total_weight: float) -> tuple[FloatArray, FloatArray]:
        """Give a model's coefficients, with the intercept first, and a matrix F for which ``inv(X'WX) = F F'``."""
        span = self.span
        columns = self.space.basis(model)
        size = len(columns)
        upper = triangle(span.factor[:, [*columns, -1]])
        slopes = np.linalg.solve(upper[:size, :size], upper[:size, size]) / span.norms[columns]
        root_of_slopes = np.linalg.inv(upper[:size, :size]) / span.norms[columns, None]
        if not span.intercept:
            return slopes, root_of_slopes

        # The intercept is mean(y) - means @ slopes, and mean(y) is uncorrelated with the slopes. Its variance is
        # 1 / total_weight, in units of the error variance, so it takes the first column of F to itself.
        means = span.means[columns]
        intercept = span.means[-1] - means @ slopes
        root = np.zeros((size + 1, size + 1))
        root[0, 0] = total_weight**-0.5
        root[0, 1:] = -means @ root_of_slopes
        root[1:, 1:] = root_of_slopes
        return np.append(intercept, slopes), root

    def estimates(self, models: Sequence[Model], total_weight: float) -> tuple[FloatArray, FloatArray]:
        """Do as ``solve`` for many models of one size. Give their coefficients and the variances, a row each."""
        coefficients, roots, error_variances = self._solve_each(models)
        unscaled_variances = np.sum(roots**2, axis=2)
        if self.span.intercept:
            unscaled_variances[:, 0] += 1 / total_weight
        return coefficients, unscaled_variances * error_variances[:, None]

    def covariances(self, models: Sequence[Model], total_weight: float) -> FloatArray:
        """Give the covariance of the coefficients of each of some models of one size."""
        _, roots, error_variances = self._solve_each(models)
        unscaled_covariances = roots @ roots.transpose(0, 2, 1)
        if self.span.intercept:
            unscaled_covariances[:, 0, 0] += 1 / total_weight
        return np.asarray(unscaled_covariances * error_variances[:, None, None])

    def _solve_each(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Give each model's coefficients, its F without the column for the mean of y, and its error variance."""
        span = self.span
        table = self.space.column_table(models)
        size = table.shape[1]
        upper = np.asarray(np.linalg.qr(self._stack_with_response(table), mode="r"))
        roots = np.linalg.inv(upper[:, :size, :size]) / span.norms[table, None]
        if span.intercept:
            intercept_rows = -span.means[table][:, None] @ roots
            roots = np.concatenate([intercept_rows, roots], axis=1)
        coefficients = (roots @ upper[:, :size, size:])[:, :, 0]
        if span.intercept:
            coefficients[:, 0] += span.means[-1]
        rss = upper[:, size, size] ** 2
        df_resid = span.nobs - span.intercept - size
        return coefficients, roots, rss / df_resid


def _are_singular(lower: FloatArray, noise: FloatArray) -> BoolArray:
    """Apply the test of ``Span`` for singular sets to a stack of transposed triangles, which it overwrites."""
    # A tiny diagonal entry settles the matter. Such a triangle is replaced, so that all can be inverted together.
    diagonals = np.diagonal(lower, axis1=1, axis2=2)
    has_tiny_diagonal = np.any(np.abs(diagonals) <= noise, axis=1)
    lower[has_tiny_diagonal] = np.eye(lower.shape[1])
    with np.errstate(over="ignore", invalid="ignore"):
        scaled_inverses = np.linalg.inv(lower.transpose(0, 2, 1)) * noise[:, :, None]
        sums_of_squares = np.sum(scaled_inverses**2, axis=(1, 2))
    has_full_rank = sums_of_squares < 1  # which is false after an overflow too
    return np.asarray(has_tiny_diagonal | ~has_full_rank)
