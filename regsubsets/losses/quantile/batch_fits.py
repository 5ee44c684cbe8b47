"""Exact quantile fits of many models of one size at once, for listing them all or averaging over them.

Each model gets a start near its optimum, and then steps on just the rows that are near that. Few steps are left to take
on all the rows. A model whose answer the duals do not prove is marked, and left to ``solution.solve``.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import invert_each, on_all_columns, times
from regsubsets.losses.quantile.batch_simplex import TOLERANCE, OwnRows, SharedRows, Vertices
from regsubsets.losses.quantile.initial_fit import initial_fit
from regsubsets.losses.quantile.solution import AT_END, Regression, typical_size
from regsubsets.losses.quantile.vertex import SAME_FIT, TILTS, invariant_direction

#: The steps see each response moved by up to this share of a typical residual, so that no two rows tie.
_JITTER = 1e-9
#: The first steps keep apart this many times the root of the rows times the columns, if that spares most rows.
_KEPT_PER_ROOT = 2
#: Each step toward a start has this share of the rows in its band that the last had.
_NARROWING = 0.55
#: The width of a band is judged from this many times the root of the number of rows.
_JUDGED_PER_ROOT = 8
#: Such a step is stretched by no more than this.
_MOST_STRETCH = 3
#: Columns that inflate a variance more than this are left to the fit of one model, which makes them orthogonal first.
_MOST_INFLATION = 1e6
#: A rough fit of all the columns tells the others where to start, if there are so many rows for each.
_ROWS_PER_COLUMN = 10
#: The rows times the models that are stepped together, which then stay in the processor's cache.
_NUMBERS_AT_ONCE = 200_000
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

    def __init__(self, regression: Regression, reference: FloatArray | None = None) -> None:
        """The ``reference`` is a rough fit of all the columns, if one is known."""
        self.regression = regression
        X = regression.X
        nobs, width = X.shape
        self._gram = X.T @ X
        self._targets = regression.skew * X.sum(axis=0)
        if reference is None and nobs < _ROWS_PER_COLUMN * width:
            reference = np.zeros(width)
        elif reference is None:
            reference = initial_fit(X, regression.y, self._gram, regression.skew, math.isqrt(nobs * width))
        self._reference_sums = self._gram @ reference
        residuals = regression.residuals(reference)
        self._unit = typical_size(residuals) or 1.0
        jittered_y = regression.y + _JITTER * self._unit * np.random.default_rng(0).uniform(-1, 1, nobs)
        self._simplex = SharedRows(X, jittered_y)

    @cached_property
    def _leverages(self) -> FloatArray:
        X = self.regression.X
        leverages = np.sum((X @ np.linalg.pinv(self._gram, hermitian=True)) * X, axis=1)
        return np.maximum(leverages, np.finfo(float).eps)

    def fit(self, places: IntArray) -> BatchFits:
        """Fit the models whose columns are the rows of ``places``."""
        n_parts = math.ceil(len(places) / max(_FEWEST_AT_ONCE, _NUMBERS_AT_ONCE // len(self._simplex.X)))
        with np.errstate(all="ignore"):  # a fit that overflows is not reported as fitted
            parts = [self._fit_part(part) for part in np.array_split(places, n_parts)]
        return BatchFits(*map(np.concatenate, zip(*parts, strict=True)))

    def _fit_part(self, places: IntArray, bases: IntArray | None = None) -> BatchFits:
        count = len(places)
        grams = self._gram[places[:, :, None], places[:, None, :]]
        inverse_grams, has_full_rank = invert_each(grams, np.ones(places.shape, dtype=bool))
        inflations = np.diagonal(inverse_grams * grams, axis1=1, axis2=2).max(axis=1)
        models = np.flatnonzero(has_full_rank & (inflations < _MOST_INFLATION))
        if bases is None or len(models) < count:
            vertices = self._starts(places, grams, inverse_grams, models)
        else:
            vertices = self._through(bases, places, grams)
        self._simplex.descend(vertices, models)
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

    def _through(self, bases: IntArray, places: IntArray, grams: FloatArray) -> Vertices:
        """Pass each fit through some independent rows."""
        simplex = self._simplex
        edges = np.asarray(np.linalg.inv(simplex.X[bases[:, :, None], places[:, None, :]]), dtype=float)
        residuals = simplex.y - simplex.fitted(places, times(edges, simplex.y[bases]))
        np.put_along_axis(residuals, bases, 0.0, axis=1)
        return Vertices(places, grams, self._targets[places], bases, edges, residuals)

    def _starts(self, places: IntArray, grams: FloatArray, inverse_grams: FloatArray, models: IntArray) -> Vertices:
        """Take some of the models near their optima."""
        simplex = self._simplex
        nobs = len(self.regression.y)
        n_kept = _KEPT_PER_ROOT * math.isqrt(nobs * places.shape[1])
        residuals = simplex.y - simplex.fitted(places, times(inverse_grams, self._reference_sums[places]))
        share_in_band = 0.5
        while 2 * share_in_band * nobs > n_kept:
            residuals -= self._rounded_step(places, inverse_grams, residuals, share_in_band)
            share_in_band *= _NARROWING

        vertices = Vertices(
            places=places,
            grams=grams,
            targets=self._targets[places],
            basis=np.full(places.shape, simplex.vacant),
            edges=np.tile(np.eye(places.shape[1]), (len(places), 1, 1)),
            residuals=residuals,
        )
        if 3 * n_kept < nobs:
            merged = self._optima_of_merged_rows(vertices.take(models), n_kept)
            # From a poor start, the optimum of the merged rows can be further off still.
            is_better = self._losses(merged.residuals) < self._losses(residuals)[models]
            vertices.put(models[is_better], merged.take(is_better))
        return vertices

    def _losses(self, residuals: FloatArray) -> FloatArray:
        return np.asarray(np.abs(residuals).sum(axis=1) + self.regression.skew * residuals.sum(axis=1))

    def _rounded_step(
        self, places: IntArray, inverse_grams: FloatArray, residuals: FloatArray, share_in_band: float
    ) -> FloatArray:
        """Give the change in each fit by a step like ``initial_fit``'s, which takes the band's rows to be typical."""
        simplex = self._simplex
        spacing = 1 + math.isqrt(len(simplex.y)) // _JUDGED_PER_ROOT
        sizes = np.sort(np.abs(residuals[:, ::spacing]), axis=1)
        widths = sizes[:, int(share_in_band * sizes.shape[1]), None]

        def scores_at(residuals: FloatArray) -> FloatArray:
            return simplex.sums(places, np.clip(residuals, -widths, widths)) + widths * self._targets[places]

        scores = scores_at(residuals)
        steps = times(inverse_grams, scores) / share_in_band
        changes = simplex.fitted(places, steps)
        # The secant method says where the loss stops falling.
        first_falls = np.sum(steps * scores, axis=1)
        last_falls = np.sum(steps * scores_at(residuals - changes), axis=1)
        lengths = np.nan_to_num(first_falls / (first_falls - last_falls))
        changes *= lengths.clip(0, _MOST_STRETCH)[:, None]
        return changes

    def _optima_of_merged_rows(self, starts: Vertices, n_kept: int) -> Vertices:
        """Descend with the rows that are far above each start added up, and those far below, as in ``merging.py``."""
        simplex = self._simplex
        places = starts.places
        each = np.arange(len(places))[:, None]
        # The rows of a rare level must be kept, or its coefficient could take a whole sum to 0.
        distances = np.abs(starts.residuals[:, :-1]) / self._leverages
        kept = np.argpartition(distances, n_kept, axis=1)[:, :n_kept]
        rows = np.pad(kept, ((0, 0), (0, 3)), constant_values=simplex.vacant)  # the two sums, and the row of zeros
        columns = simplex.columns.take(places[:, :, None] * len(simplex.y) + rows[:, None, :])
        residuals = starts.residuals[each, rows]
        for row, is_on_side in enumerate([starts.residuals > 0, starts.residuals < 0], start=n_kept):
            is_on_side[each, kept] = False
            indicators = is_on_side.astype(float)
            columns[:, :, row] = simplex.sums(places, indicators)
            residuals[:, row] = np.einsum("mr,mr->m", indicators, starts.residuals)

        merged = OwnRows(columns)
        optima = starts._replace(basis=np.full(places.shape, merged.vacant), residuals=residuals.copy())
        merged.descend(optima, each[:, 0])

        steps = times(optima.edges, residuals[each, optima.basis])
        basis = rows[each, optima.basis]
        on_all_rows = starts.residuals - simplex.fitted(places, steps)
        on_all_rows[each, basis] = 0.0
        return optima._replace(basis=basis, residuals=on_all_rows)

    def _tilts(self, places: IntArray, inverse_grams: FloatArray) -> FloatArray:
        """Give the products of each model's columns with the direction that breaks its ties."""
        tilts = np.empty(places.shape)
        at_once = 1 + _NUMBERS_AT_ONCE // (places.shape[1] * len(self.regression.y))
        for first in range(0, len(places), at_once):
            some = slice(first, first + at_once)
            columns = self._simplex.columns[places[some], :-1]
            orthonormal = np.linalg.cholesky(inverse_grams[some]).transpose(0, 2, 1) @ columns
            tilts[some] = times(columns, invariant_direction(self.regression.y, orthonormal))
        return tilts

    def _proven(self, vertices: Vertices, is_unique: BoolArray) -> BatchFits:
        """Pass each fit exactly through the true responses of its basis, and check it against the duals afresh."""
        places = vertices.places
        each = np.arange(len(places))[:, None]
        rows = self._simplex.X[vertices.basis[:, :, None], places[:, None, :]]
        is_vertex = np.abs(rows @ vertices.edges - np.eye(places.shape[1])).max(axis=(1, 2)) < AT_END
        rows[~is_vertex] = np.eye(places.shape[1])
        basis = np.where(is_vertex[:, None], vertices.basis, 0)
        coefficients = np.asarray(np.linalg.solve(rows, self.regression.y[basis][:, :, None])[:, :, 0], dtype=float)
        residuals = self.regression.residuals(on_all_columns(places, coefficients, len(self._gram)))
        residuals[each, basis] = 0.0

        sizes = np.abs(residuals)
        gaps = np.sum(sizes - np.sign(vertices.residuals[:, :-1]) * residuals, axis=1)
        is_optimal = self._simplex.are_lowest(vertices._replace(edges=np.asarray(np.linalg.inv(rows), dtype=float)))
        is_optimal &= gaps <= TOLERANCE * sizes.mean(axis=1)
        return BatchFits(coefficients, residuals, basis, vertices.grams, is_unique, is_vertex & is_optimal)


def fit_from_basis(regression: Regression, basis: IntArray) -> BatchFits:
    """Fit the one model of all the columns, from a vertex that is at its optimum or near it."""
    reference = np.asarray(np.linalg.solve(regression.X[basis], regression.y[basis]), dtype=float)
    with np.errstate(all="ignore"):
        return BatchFitter(regression, reference)._fit_part(np.arange(len(basis))[None], basis[None].copy())
