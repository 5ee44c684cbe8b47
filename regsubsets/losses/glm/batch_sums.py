"""The sums over the rows that Newton steps need, for a batch of models at once.

They are taken on an orthogonal basis of all the columns, so that single precision serves for correlated columns too.
The rows are taken a *tile* at a time, so that the arrays of a whole batch stay in the processor's cache.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import times
from regsubsets.losses.glm.pair_products import PairProducts
from regsubsets.losses.glm.problem import Problem

#: The rows of a tile times the models of a batch.
_TILE_NUMBERS = 30_000


class Quadratics(NamedTuple):
    """X'W times the scores, and X'WX, for each of some models on its own columns."""

    gradients: FloatArray
    hessians: FloatArray


class _Tile:
    """Some consecutive rows of a problem, in one precision."""

    def __init__(self, problem: Problem, basis: FloatArray, rows: slice, dtype: Any) -> None:
        weights = problem.weights[rows]
        offset = problem.offset[rows]
        self.weights = weights.astype(dtype)
        self.prepared = problem.prepared_in(dtype, rows)
        self.weighted_basis = (basis[:, rows] * weights).astype(dtype)
        self.pair_products = PairProducts(basis[:, rows], weights, dtype)
        self._basis = basis[:, rows].astype(dtype)
        self._offset = offset.astype(dtype) if offset.any() else None

    def linear_predictors(self, on_basis: FloatArray) -> FloatArray:
        """Give the linear predictors of these rows, for each model's coefficients of the basis."""
        linear = on_basis @ self._basis
        if self._offset is not None:
            linear += self._offset
        return linear


class RowSums:
    """Makes the sums in one precision. Each model is given by a row of ``places``, and one of ``coefficients``."""

    def __init__(self, problem: Problem, dtype: type[np.floating[Any]], batch: int) -> None:
        nobs = len(problem.y)
        orthonormal, upper = np.linalg.qr(problem.columns.T)
        basis = np.ascontiguousarray(orthonormal.T) * math.sqrt(nobs)  # each vector has a mean square of 1
        #: ``loadings @ basis`` gives the problem's columns.
        self._loadings = upper.T / math.sqrt(nobs)
        self._family = problem.family
        self._dtype = dtype
        tile_rows = _TILE_NUMBERS // batch
        row_slices = [slice(first, first + tile_rows) for first in range(0, nobs, tile_rows)]
        self._tiles = [_Tile(problem, basis, rows, dtype) for rows in row_slices]

    def on_basis(self, places: IntArray, coefficients: FloatArray) -> FloatArray:
        """Give the coefficients of the basis that make the same linear predictors."""
        return times(self._loadings[places].transpose(0, 2, 1), coefficients)

    def deviances_and_quadratics(self, places: IntArray, coefficients: FloatArray) -> tuple[FloatArray, Quadratics]:
        """Give each model's deviance at its coefficients, and the rest of a quadratic approximation there."""
        on_basis = self.on_basis(places, coefficients).astype(self._dtype)
        deviances = np.zeros(len(places))
        gradients, pair_sums = self._zero_sums(len(places))
        for tile in self._tiles:
            linear = tile.linear_predictors(on_basis)
            tile_deviances, rows = self._family.expand_and_sum(tile.prepared, linear, tile.weights)
            deviances += tile_deviances
            gradients += rows.scores @ tile.weighted_basis.T
            pair_sums += tile.pair_products.sums(rows.curvatures)
        return deviances, self._on_columns(places, gradients, pair_sums)

    def rough_quadratics(self, places: IntArray, coefficients: FloatArray) -> Quadratics:
        """Give the quadratics from the family's rough derivatives, and save the work of the deviances."""
        on_basis = self.on_basis(places, coefficients).astype(self._dtype)
        gradients, pair_sums = self._zero_sums(len(places))
        for tile in self._tiles:
            rows = self._family.rough_derivatives(tile.prepared, tile.linear_predictors(on_basis))
            gradients += rows.scores @ tile.weighted_basis.T
            pair_sums += tile.pair_products.sums(rows.curvatures)
        return self._on_columns(places, gradients, pair_sums)

    def _zero_sums(self, count: int) -> tuple[FloatArray, FloatArray]:
        """Start each model's sums: one for each vector of the basis, and one for each pair of them."""
        width = self._loadings.shape[1]
        n_pairs = width * (width + 1) // 2
        return np.zeros((count, width)), np.zeros((count, n_pairs))

    def _on_columns(self, places: IntArray, gradients: FloatArray, pair_sums: FloatArray) -> Quadratics:
        """Take the sums from the basis to each model's own columns."""
        loadings = self._loadings[places]
        hessians = self._tiles[0].pair_products.as_hessians(pair_sums)  # every tile has the pairs in the same order
        return Quadratics(times(loadings, gradients), loadings @ hessians @ loadings.transpose(0, 2, 1))
