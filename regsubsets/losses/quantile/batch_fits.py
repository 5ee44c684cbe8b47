"""Exact quantile fits of many models of one size at once, for listing them all or averaging over them.

A model whose answer the duals do not prove is marked, and left to ``solution.solve``.
"""

import math
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import invert_each, times
from regsubsets.losses.quantile.batch_simplex import TOLERANCE, BatchSimplex, Vertices
from regsubsets.losses.quantile.initial_fit import initial_fit
from regsubsets.losses.quantile.merging import mark_smallest, merge_rows
from regsubsets.losses.quantile.solution import AT_END, Regression, typical_size
from regsubsets.losses.quantile.vertex import SAME_FIT, TILTS, invariant_direction

#: The steps see each response moved by up to this share of a typical residual, so that no two rows tie.
_JITTER = 1e-9
#: The first steps keep apart this many times the root of the number of rows, if that spares most of them.
_KEPT_PER_ROOT = 25
#: Columns that inflate a variance more than this are left to the fit of one model, which makes them orthogonal first.
_MOST_INFLATION = 1e6
#: A rough fit of all the columns tells the others where to start, if there are so many rows for each.
_ROWS_PER_COLUMN = 10
#: The rows times the models that are stepped together, which then stay in the processor's cache.
_NUMBERS_AT_ONCE = 100_000
#: On many rows, so many models still share each pass over the columns.
_FEWEST_AT_ONCE = 10


class BatchFits(NamedTuple):
    """Optimal vertices, a row each, in the units of the regression."""

    coefficients: FloatArray
    residuals: FloatArray  #: with their zeros exact
    basis: IntArray
    grams: FloatArray
    is_unique: BoolArray
    is_fitted: BoolArray


class BatchFitter:
    """Fits models whose columns are some of those of one regression."""

    def __init__(self, regression: Regression) -> None:
        self.regression = regression
        X = regression.X
        nobs, width = X.shape
        self._gram = X.T @ X
        self._targets = regression.skew * X.sum(axis=0)
        reference = np.zeros(width)
        if nobs >= _ROWS_PER_COLUMN * width:
            reference = initial_fit(X, regression.y, self._gram, regression.skew, math.isqrt(nobs * width))
        self._reference_sums = self._gram @ reference
        residuals = regression.residuals(reference)
        self._unit = typical_size(residuals) or 1.0
        jittered_y = regression.y + _JITTER * self._unit * np.random.default_rng(0).uniform(-1, 1, nobs)
        self._simplex = BatchSimplex(X, jittered_y)

        # The fits of good models are near the reference, so the rows far from that can be merged for the first steps.
        self._first_simplex = self._simplex
        n_kept = _KEPT_PER_ROOT * math.isqrt(nobs)
        if 3 * n_kept < nobs:
            root_leverages = np.sqrt(np.sum((X @ np.linalg.pinv(self._gram, hermitian=True)) * X, axis=1))
            distances = np.abs(residuals) / np.maximum(root_leverages, np.finfo(float).eps)
            merged = merge_rows(X, jittered_y, residuals, mark_smallest(distances, n_kept))
            self._first_simplex = BatchSimplex(merged.X, merged.y)
            self._row_of_merged = np.append(np.flatnonzero(merged.is_kept), np.full(len(merged.sides) + 1, nobs))

    def fit(self, places: IntArray) -> BatchFits:
        """Fit the models whose columns are the rows of ``places``."""
        n_parts = math.ceil(len(places) / max(_FEWEST_AT_ONCE, _NUMBERS_AT_ONCE // len(self._simplex.X)))
        with np.errstate(all="ignore"):  # a fit that overflows is not reported as fitted
            parts = [self._fit_part(part) for part in np.array_split(places, n_parts)]
        return BatchFits(*map(np.concatenate, zip(*parts, strict=True)))

    def _fit_part(self, places: IntArray) -> BatchFits:
        count = len(places)
        grams = self._gram[places[:, :, None], places[:, None, :]]
        inverse_grams, has_full_rank = invert_each(grams, np.ones(places.shape, dtype=bool))
        inflations = np.diagonal(inverse_grams * grams, axis1=1, axis2=2).max(axis=1)
        models = np.flatnonzero(has_full_rank & (inflations < _MOST_INFLATION))
        vertices = self._optima(places, grams, times(inverse_grams, self._reference_sums[places]), models)
        targets = vertices.targets

        # Where there may be several optima, go to their two ends as ``optimal_vertex`` does, and keep the first.
        tied = models[np.abs(self._simplex.pulls(vertices)[models]).max(axis=1) > 1 - AT_END]
        tilts = np.zeros(places.shape)
        tilts[tied] = self._tilts(places[tied], inverse_grams[tied])
        is_unique = np.ones(count, dtype=bool)
        for size in TILTS:
            self._simplex.descend(vertices._replace(targets=targets + size * tilts), tied)
            at_second_end = vertices.take(tied)
            self._simplex.descend(vertices._replace(targets=targets - size * tilts), tied)
            at_first_end = vertices.take(tied)
            distances = np.abs(at_first_end.residuals - at_second_end.residuals).max(axis=1)
            is_unique[tied] = distances <= SAME_FIT * self._unit
            tied = tied[~(self._simplex.are_lowest(at_first_end) & self._simplex.are_lowest(at_second_end))]
        return self._proven(vertices, is_unique)

    def _optima(self, places: IntArray, grams: FloatArray, starts: FloatArray, models: IntArray) -> Vertices:
        """Take some of the models from their starts to an optimal vertex."""
        first = self._first_simplex
        vertices = Vertices(
            places=places,
            grams=grams,
            targets=self._targets[places],
            basis=np.full(places.shape, first.vacant),
            edges=np.tile(np.eye(places.shape[1]), (len(places), 1, 1)),
            residuals=first.residuals(places, starts),
        )
        first.descend(vertices, models)
        if first is not self._simplex:
            residuals = self._simplex.residuals(places, times(vertices.edges, first.y[vertices.basis]))
            vertices = vertices._replace(basis=self._row_of_merged[vertices.basis], residuals=residuals)
            np.put_along_axis(residuals, vertices.basis, 0.0, axis=1)
            self._simplex.descend(vertices, models)
        return vertices

    def _tilts(self, places: IntArray, inverse_grams: FloatArray) -> FloatArray:
        """Give the products of each model's columns with the direction that breaks its ties."""
        if len(places) == 0:
            return np.zeros(places.shape)
        columns = self._simplex.columns[places, :-1]
        orthonormal = np.linalg.cholesky(inverse_grams).transpose(0, 2, 1) @ columns
        return times(columns, invariant_direction(self.regression.y, orthonormal))

    def _proven(self, vertices: Vertices, is_unique: BoolArray) -> BatchFits:
        """Pass each fit exactly through the true responses of its basis, and check it against the duals afresh."""
        places = vertices.places
        each = np.arange(len(places))[:, None]
        rows = self._simplex.X[vertices.basis[:, :, None], places[:, None, :]]
        is_vertex = np.abs(rows @ vertices.edges - np.eye(places.shape[1])).max(axis=(1, 2)) < AT_END
        rows[~is_vertex] = np.eye(places.shape[1])
        basis = np.where(is_vertex[:, None], vertices.basis, 0)
        coefficients = np.asarray(np.linalg.solve(rows, self.regression.y[basis][:, :, None])[:, :, 0], dtype=float)
        residuals = self.regression.residuals(self._simplex.on_all_columns(places, coefficients))
        residuals[each, basis] = 0.0

        sizes = np.abs(residuals)
        gaps = np.sum(sizes - np.sign(vertices.residuals[:, :-1]) * residuals, axis=1)
        is_optimal = self._simplex.are_lowest(vertices._replace(edges=np.asarray(np.linalg.inv(rows), dtype=float)))
        is_optimal &= gaps <= TOLERANCE * sizes.mean(axis=1)
        return BatchFits(coefficients, residuals, basis, vertices.grams, is_unique, is_vertex & is_optimal)
