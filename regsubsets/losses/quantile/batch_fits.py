"""Exact quantile fits of many models of one size at once, for listing them all or averaging over them.

Each model starts from the optimum of a near one, or else from a rough fit. On many rows, it then steps on just those
that are near its fit, so that few steps are left to take on all the rows. A model whose answer the duals do not prove
is marked, and left to ``solution.solve``.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import invert_each, on_all_columns, times
from regsubsets.losses.quantile.batch_simplex import TOLERANCE, OwnRows, SharedRows, Vertices
from regsubsets.losses.quantile.initial_fit import initial_fit
from regsubsets.losses.quantile.solution import AT_END, Regression, median, typical_size
from regsubsets.losses.quantile.vertex import SAME_FIT, TILTS, invariant_direction

#: The steps see each response moved by up to this share of a typical residual, so that no two rows tie.
_JITTER = 1e-9
#: A typical residual is taken as at least this share of a typical response, or rounding would undo that.
_LEAST_RESIDUAL = 1e-4
#: A residual below this share of a typical one may be a zero that rounding has missed.
_MAY_BE_ZERO = 1e-10
#: The first steps keep apart this many times the root of the rows times the columns,
_KEPT_PER_ROOT = 3
#: if that divides the number of rows by more than this.
_LEAST_REDUCTION = 6
#: Steps on a rounded loss go on until one moves the fit by less than this share of the width of the rounded band.
_SETTLED = 0.6
_MOST_ROUNDED_STEPS = 10
#: The sizes of a fit's residuals are judged from this many times the root of the number of rows.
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
    losses: FloatArray
    basis: IntArray
    is_unique: BoolArray  #: false throughout, unless ties were broken
    is_fitted: BoolArray


def _typical_residual(regression: Regression, gram: FloatArray) -> float:
    """Judge that from least squares, unless outliers make its residuals larger than the response."""
    X = regression.X
    sizes = [typical_size(regression.y)]
    if len(X) >= _ROWS_PER_COLUMN * X.shape[1]:
        coefficients = np.linalg.lstsq(gram, regression.y @ X, rcond=None)[0]
        sizes.append(typical_size(regression.y - X @ coefficients))
    return max(min(sizes), _LEAST_RESIDUAL * sizes[0]) or 1.0


class BatchFitter:
    """Fits models whose columns are some of those of one regression."""

    def __init__(self, regression: Regression) -> None:
        self._regression = regression
        X = regression.X
        y = regression.y
        self._gram = X.T @ X
        self._spacing = 1 + math.isqrt(len(y)) // _JUDGED_PER_ROOT
        self._totals = X.sum(axis=0)
        self._unit = _typical_residual(regression, self._gram)
        self._simplex = SharedRows(X, y + _JITTER * self._unit * np.random.default_rng(0).uniform(-1, 1, len(y)))
        #: In a basis, this marks a place that has no row.
        self.vacant = self._simplex.vacant

    @cached_property
    def _reference_sums(self) -> FloatArray:
        """The products of the columns with a rough fit of them all, from which any model has a rough fit too."""
        X = self._regression.X
        if len(X) < _ROWS_PER_COLUMN * X.shape[1]:
            return np.zeros(X.shape[1])
        return self._gram @ initial_fit(X, self._regression.y, self._gram, self._regression.skew, math.isqrt(X.size))

    @cached_property
    def _leverages(self) -> FloatArray:
        X = self._regression.X
        leverages = np.sum((X @ np.linalg.pinv(self._gram, hermitian=True)) * X, axis=1)
        return np.maximum(leverages, np.finfo(float).eps)

    def fit(self, places: IntArray, bases: IntArray, *, breaks_ties: bool) -> BatchFits:
        """Fit the models whose columns are the rows of ``places``, each from the fit through some independent rows.

        Of several optima it gives any one, unless it ``breaks_ties``.
        """
        n_parts = math.ceil(len(places) / max(_FEWEST_AT_ONCE, _NUMBERS_AT_ONCE // len(self._simplex.X)))
        parts = zip(np.array_split(places, n_parts), np.array_split(bases, n_parts), strict=True)
        with np.errstate(all="ignore"):  # a fit that overflows is not reported as fitted
            fits = [self._fit_part(*part, breaks_ties) for part in parts]
        return fits[0] if n_parts == 1 else BatchFits(*map(np.concatenate, zip(*fits, strict=True)))

    def _fit_part(self, places: IntArray, bases: IntArray, breaks_ties: bool) -> BatchFits:
        grams = self._gram[places[:, :, None], places[:, None, :]]
        inverse_grams, has_full_rank = invert_each(grams, np.ones(places.shape, dtype=bool))
        inflations = np.diagonal(inverse_grams * grams, axis1=1, axis2=2).max(axis=1)
        is_sound = has_full_rank & (inflations < _MOST_INFLATION)
        vertices = self._through(np.where(is_sound[:, None], bases, self.vacant), places, grams)
        self._approach(vertices, inverse_grams, is_sound)
        self._simplex.sum_signs(vertices)
        self._simplex.descend(vertices, np.flatnonzero(is_sound))
        if not breaks_ties:
            return self._proven(vertices, np.zeros_like(is_sound))

        fits = self._proven(vertices, self._break_ties(vertices, inverse_grams, is_sound))
        # Of many rows on a fit, the basis need not have those that give it most accurately. Tau counts the zeros.
        is_doubtful = (np.abs(fits.residuals) < _MAY_BE_ZERO * self._unit) & (fits.residuals != 0)
        return fits._replace(is_fitted=fits.is_fitted & ~is_doubtful.any(axis=1))

    def _through(self, bases: IntArray, places: IntArray, grams: FloatArray) -> Vertices:
        """Pass each fit through the rows of its basis. The coefficient in a vacant place is 0."""
        simplex = self._simplex
        rows = simplex.X[bases[:, :, None], places[:, None, :]]
        rows += (bases == self.vacant)[:, :, None] * np.eye(places.shape[1])
        edges = np.asarray(np.linalg.inv(rows), dtype=float)
        residuals = simplex.y - simplex.fitted(places, times(edges, simplex.y[bases]))
        np.put_along_axis(residuals, bases, 0.0, axis=1)
        targets = self._regression.skew * self._totals[places]
        return Vertices(places, grams, targets, bases, edges, residuals, sign_sums=np.zeros(places.shape))

    def _approach(self, vertices: Vertices, inverse_grams: FloatArray, is_sound: BoolArray) -> None:
        """Take near their optima, in place, the models that have no start, and on many rows all but those at one."""
        simplex = self._simplex
        places = vertices.places
        nobs = len(self._regression.y)
        n_kept = _KEPT_PER_ROOT * math.isqrt(nobs * places.shape[1])
        merges = _LEAST_REDUCTION * n_kept < nobs
        is_vacant = vertices.basis == self.vacant
        is_cold = is_vacant.all(axis=1)
        models = np.flatnonzero(is_sound & (is_vacant.any(axis=1) if merges else is_cold))
        if len(models) == 0:
            return
        if is_cold.any():
            guesses = times(inverse_grams[is_cold], self._reference_sums[places[is_cold]])
            vertices.residuals[is_cold] -= simplex.fitted(places[is_cold], guesses)
        starts = vertices.take(models)
        starts.basis[:] = self.vacant
        starts.edges[:] = np.eye(places.shape[1])
        self._take_rounded_steps(starts, inverse_grams[models], share_in_band=min(n_kept / nobs, 0.5))
        if merges:
            merged = self._optima_of_merged_rows(starts, n_kept)
            # From a poor start, the optimum of the merged rows can be further off still.
            is_worse = ~(self._losses(merged.residuals) <= self._losses(starts.residuals))
            merged.put(np.flatnonzero(is_worse), starts.take(is_worse))
            starts = merged
        vertices.put(models, starts)

    def _losses(self, residuals: FloatArray) -> FloatArray:
        return np.asarray(np.abs(residuals).sum(axis=1) + self._regression.skew * residuals.sum(axis=1))

    def _take_rounded_steps(self, starts: Vertices, inverse_grams: FloatArray, share_in_band: float) -> None:
        """Take steps like ``initial_fit``'s, in place. They take the rows in the band to be typical of all."""
        simplex = self._simplex
        moving = np.arange(len(starts.places))
        for _ in range(_MOST_ROUNDED_STEPS):
            places = starts.places[moving]
            residuals = starts.residuals[moving]
            sizes = np.sort(np.abs(residuals[:, :: self._spacing]), axis=1)
            widths = sizes[:, int(share_in_band * sizes.shape[1]), None]
            skew_scores = widths * starts.targets[moving]
            scores = simplex.sums(places, np.clip(residuals, -widths, widths)) + skew_scores
            steps = times(inverse_grams[moving], scores) / share_in_band
            changes = simplex.fitted(places, steps)

            # The secant method says where the loss stops falling.
            first_falls = np.sum(steps * scores, axis=1)
            last_slopes = np.clip(residuals - changes, -widths, widths)
            last_falls = np.einsum("mr,mr->m", last_slopes, changes) + np.sum(steps * skew_scores, axis=1)
            lengths = np.nan_to_num(first_falls / (first_falls - last_falls)).clip(0, _MOST_STRETCH)
            starts.residuals[moving] = residuals - lengths[:, None] * changes

            mean_moves = lengths * np.sqrt(first_falls / (share_in_band * len(simplex.y)))
            moving = moving[mean_moves > _SETTLED * widths[:, 0]]
            if len(moving) == 0:
                return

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
        is_above = (starts.residuals > 0).astype(float)
        is_above[each, kept] = 0.0
        columns[:, :, n_kept] = simplex.sums(places, is_above)
        residuals[:, n_kept] = np.einsum("mr,mr->m", is_above, starts.residuals)
        columns[:, :, n_kept + 1] = self._totals[places] - columns.sum(axis=2)
        residuals[:, n_kept + 1] = starts.residuals.sum(axis=1) - residuals.sum(axis=1)

        merged = OwnRows(columns)
        optima = starts._replace(basis=np.full(places.shape, merged.vacant), residuals=residuals.copy())
        merged.sum_signs(optima)
        merged.descend(optima, each[:, 0])

        steps = times(optima.edges, residuals[each, optima.basis])
        basis = rows[each, optima.basis]
        on_all_rows = starts.residuals - simplex.fitted(places, steps)
        on_all_rows[each, basis] = 0.0
        return optima._replace(basis=basis, residuals=on_all_rows)

    def _break_ties(self, vertices: Vertices, inverse_grams: FloatArray, is_sound: BoolArray) -> BoolArray:
        """Go to two ends of each model's optima, as ``optimal_vertex`` does. Keep the first; tell if both are one."""
        simplex = self._simplex
        is_unique = np.ones(len(is_sound), dtype=bool)
        tied = np.flatnonzero(is_sound & (np.abs(vertices.pulls).max(axis=1) > 1 - AT_END))
        tilts = np.zeros(vertices.places.shape)
        tilts[tied] = self._tilts(vertices.places[tied], inverse_grams[tied])
        for size in TILTS:
            if len(tied) == 0:
                break
            simplex.descend(vertices._replace(targets=vertices.targets + size * tilts), tied)
            at_second_end = vertices.take(tied)
            simplex.descend(vertices._replace(targets=vertices.targets - size * tilts), tied)
            at_first_end = vertices.take(tied)
            distances = np.abs(at_first_end.residuals - at_second_end.residuals).max(axis=1)
            is_unique[tied] = distances <= SAME_FIT * self._unit
            tied = tied[~(at_first_end.are_lowest & at_second_end.are_lowest)]
        return is_unique

    def _tilts(self, places: IntArray, inverse_grams: FloatArray) -> FloatArray:
        """Give the products of each model's columns with the direction that breaks its ties."""
        tilts = np.empty(places.shape)
        at_once = 1 + _NUMBERS_AT_ONCE // (places.shape[1] * len(self._regression.y))
        for first in range(0, len(places), at_once):
            some = slice(first, first + at_once)
            columns = self._simplex.columns[places[some], :-1]
            orthonormal = np.linalg.cholesky(inverse_grams[some]).transpose(0, 2, 1) @ columns
            tilts[some] = times(columns, invariant_direction(self._regression.y, orthonormal))
        return tilts

    def _proven(self, vertices: Vertices, is_unique: BoolArray) -> BatchFits:
        """Pass each fit exactly through the true responses of its basis, and check it against the duals afresh."""
        places = vertices.places
        each = np.arange(len(places))[:, None]
        identity = np.eye(places.shape[1])
        rows = self._simplex.X[vertices.basis[:, :, None], places[:, None, :]]
        is_vertex = np.abs(rows @ vertices.edges - identity).max(axis=(1, 2)) < AT_END
        order = np.argsort(vertices.basis, axis=1)  # so that no digit depends on the way here
        rows = rows[each, order]
        rows[~is_vertex] = identity
        basis = np.where(is_vertex[:, None], vertices.basis[each, order], 0)
        coefficients = np.asarray(np.linalg.solve(rows, self._regression.y[basis][:, :, None])[:, :, 0], dtype=float)
        residuals = self._regression.residuals(on_all_columns(places, coefficients, len(self._gram)))
        residuals[each, basis] = 0.0

        sizes = np.abs(residuals)
        gaps = np.sum(sizes - np.sign(vertices.residuals[:, :-1]) * residuals, axis=1)
        is_optimal = vertices._replace(edges=np.asarray(np.linalg.inv(rows), dtype=float)).are_lowest
        is_optimal &= gaps <= TOLERANCE * median(sizes[:, :: self._spacing])
        return BatchFits(coefficients, residuals, self._losses(residuals), basis, is_unique, is_vertex & is_optimal)
