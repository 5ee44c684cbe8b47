"""Some columns of a design, each as a row of a matrix, and the information on their coefficients."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.sparse_algebra import factorise
from regsubsets.losses.intercepts.elimination import Crossed, Nested


def information_under(
    factors: Nested | Crossed, columns: FloatArray, weights: FloatArray, variances: FloatArray
) -> FloatArray:
    """Give X'(W⁻¹ + ZVZ')⁻¹X for some columns, as a sum of squares, in which nothing cancels."""
    effects = factors.at(weights, variances).solve(columns * weights)
    left = columns - effects.totals
    information = (left * weights) @ left.T
    for factor, pulls in effects.pulls.items():
        information += variances[factor] * (pulls @ pulls.T)
    return information


def factorise_groups(scaled_indicators: sparse.sparray, weights: FloatArray) -> SuperLU:
    """Factorise the precision of the standardised effects. Each group has a row, with its standard deviation."""
    precision = (scaled_indicators * weights) @ scaled_indicators.T + sparse.identity(scaled_indicators.shape[0])
    return factorise(precision)


class Columns(NamedTuple):
    """Columns that are held as they are."""

    matrix: FloatArray
    factors: Nested | Crossed

    def combined(self, mixtures: FloatArray) -> "Columns":
        """Give the combination that each column of ``mixtures`` stands for."""
        return self._replace(matrix=mixtures.T @ self.matrix)

    def products(self, weights: FloatArray) -> FloatArray:
        """Give X'WX."""
        return (self.matrix * weights) @ self.matrix.T

    def information(self, weights: FloatArray, variances: FloatArray) -> FloatArray:
        """Do as `information_under`."""
        return information_under(self.factors, self.matrix, weights, variances)


class SparseColumns(NamedTuple):
    """Has the methods of `Columns`, for those of fixed effects. A combination is made only after the sum over rows."""

    matrix: sparse.csr_array
    groupings: Sequence[Levels]
    mixtures: FloatArray | None = None

    def combined(self, mixtures: FloatArray) -> "SparseColumns":
        return self._replace(mixtures=mixtures if self.mixtures is None else self.mixtures @ mixtures)

    def products(self, weights: FloatArray) -> FloatArray:
        products = (self.matrix * weights) @ self.matrix.T
        return np.asarray(products.toarray() if self.mixtures is None else self.mixtures.T @ (products @ self.mixtures))

    def information(self, weights: FloatArray, variances: FloatArray) -> FloatArray:
        by_factor = zip(np.sqrt(variances), self.groupings, strict=True)
        scaled_indicators = sparse.csr_array(sparse.vstack([sd * grouping.indicators for sd, grouping in by_factor]))
        sums = (scaled_indicators * weights) @ self.matrix.T
        sums = sums.toarray() if self.mixtures is None else sums @ self.mixtures
        return np.asarray(self.products(weights) - sums.T @ factorise_groups(scaled_indicators, weights).solve(sums))
