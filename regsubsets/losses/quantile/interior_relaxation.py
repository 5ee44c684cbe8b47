"""Bounds on the check loss of many models at once, by interior-point steps in NumPy."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import Compact, invert_each
from regsubsets.engine.bounds.relaxation import ALLOWANCE, Bounds, Query
from regsubsets.losses.quantile.curvature import expected_curvature, flattened
from regsubsets.losses.quantile.interior_point import fit_interior
from regsubsets.losses.quantile.problem import Problem
from regsubsets.losses.quantile.relaxation import QuantileRelaxation

#: From this many rows on, models are bounded on merged rows.
MANY_ROWS = 8_000
#: Merging pays only if it divides the number of rows by more than this.
_LEAST_REDUCTION = 3
#: Duality gaps, as shares of the mean loss of a row: good enough to branch on, and to judge the model itself.
_ROUGH_GAP = 0.1
_FINE_GAP = 1e-3
#: The numbers in an array over the rows of the models that are fitted together, which is to stay in the cache.
_CHUNK_NUMBERS = 12_000
_LARGEST_BATCH = 64
#: A drop is worth a fit if this multiple of its estimated rise would pass its cutoff.
_OPTIMISM = 3
#: If this share of the rows have the same response, a quadratic is no guide to the loss.
_MOST_TIED = 0.3
#: A perfect fit's loss is raised to this before anything is divided by it.
_TINY = 1e-100


class _Fits(NamedTuple):
    """Approximate fits of some models, a row each."""

    problem: Problem  #: the rows that they were fitted to, which may be merged
    lower_bounds: FloatArray
    losses: FloatArray  #: what the coefficients reach
    coefficients: FloatArray


class InteriorRelaxation(QuantileRelaxation):
    """Fits a batch of models together by an interior-point method, which needs no start."""

    def __init__(self, exact: Any) -> None:
        super().__init__(exact)
        self.batch = int(np.clip(_CHUNK_NUMBERS // self.span.nobs, 1, _LARGEST_BATCH))
        _, n_tied = np.unique(self.problem.y, return_counts=True)
        self.has_quadratics = n_tied.max() < _MOST_TIED * self.span.nobs and not exact.span.fits_perfectly
        self._last_merged: Problem | None = None

    def attempt(self, query: Query) -> Bounds:
        columns = self.columns_of(query.included)
        has_drops = query.drops.any()
        gap = _ROUGH_GAP if has_drops else _FINE_GAP
        fits = self.fit_own_rows(columns, query.cutoffs, gap)
        # Models often tie, so only an exact fit may rank them. The margin keeps these bounds from meeting.
        reached = fits.losses * (1 + ALLOWANCE)
        starts = query.starts.copy()
        if not has_drops:
            return Bounds(
                fits.lower_bounds,
                reached,
                starts,
                query.known_drop_bounds.copy(),
                np.zeros(query.known_drop_bounds.shape),
            )
        model_bounds = fits.lower_bounds[:, None]
        drop_bounds = np.fmax(query.known_drop_bounds, model_bounds)
        estimates = np.fmax(drop_bounds, model_bounds + self._estimated_rises(columns, fits, query.drops))
        return _InteriorBounds(fits.lower_bounds, reached, starts, drop_bounds, estimates, self, fits, query)

    def fit(self, problem: Problem, columns: BoolArray, cutoffs: FloatArray, gap: float) -> _Fits:
        """Fit the models with some columns, each until its bound passes its cutoff or is within ``gap`` of its loss."""
        lower_bounds = np.empty(len(columns))
        losses = np.empty(len(columns))
        coefficients = np.zeros(columns.shape)
        precision = gap / self.span.nobs
        chunk = max(1, _CHUNK_NUMBERS // len(problem.y))
        for first in range(0, len(columns), chunk):
            models = slice(first, first + chunk)
            places = np.flatnonzero(columns[models].any(axis=0))
            is_used = columns[models, places]
            scaled_cutoffs = cutoffs[models] / problem.unit
            found = fit_interior(problem.columns[places], problem.y, problem.skew, is_used, scaled_cutoffs, precision)
            lower_bounds[models] = found.lower_bounds
            losses[models] = found.losses
            coefficients[models, places] = found.coefficients
        return _Fits(problem, self.trusted(lower_bounds * problem.unit), losses * problem.unit, coefficients)

    def fit_own_rows(self, columns: BoolArray, cutoffs: FloatArray, gap: float) -> _Fits:
        """Fit a batch to the first rows that will do: those merged for the last model, for this one, or else all.

        Where the rows are so many that they are merged, a batch is one model.
        """
        if self.span.nobs < MANY_ROWS:
            return self.fit(self.problem, columns, cutoffs, gap)
        if self._last_merged is not None:
            fits = self._fit_merged(self._last_merged, columns, cutoffs, gap)
            if fits is not None:
                return fits
        places = np.flatnonzero(columns[0])
        if len(places) > 0 and _LEAST_REDUCTION * self.problem.rows_to_keep(len(places)) < self.span.nobs:
            merged = self.problem.merged_around(places)
            self._last_merged = merged
            fits = self._fit_merged(merged, columns, cutoffs, gap)
            if fits is not None:
                return fits
        return self.fit(self.problem, columns, cutoffs, gap)

    def _fit_merged(self, merged: Problem, columns: BoolArray, cutoffs: FloatArray, gap: float) -> _Fits | None:
        """Fit one model to merged rows. Give None unless they rule it out, or merging has cost its bound little."""
        fits = self.fit(merged, columns, cutoffs, gap)
        lower_bound = fits.lower_bounds[0]
        if math.isnan(lower_bound):
            return None
        if lower_bound > cutoffs[0]:
            return fits._replace(losses=np.array([math.inf]))
        true_loss = self.problem.loss(fits.coefficients[0])
        cost_of_merging = true_loss - fits.losses[0]
        if cost_of_merging <= _ROUGH_GAP * true_loss / self.span.nobs:
            return fits._replace(losses=np.array([true_loss]))
        return None

    def _estimated_rises(self, columns: BoolArray, fits: _Fits, drops: BoolArray) -> FloatArray:
        """Estimate the cost of each drop: roughly that in least squares, over twice the mean absolute residual."""
        compact = Compact.of(columns)
        grams = self._gram[compact.places[:, :, None], compact.places[:, None, :]]
        inverse_grams, _ = invert_each(grams, compact.is_used)
        rises_in_squares, _ = self.wald(compact, inverse_grams, fits.coefficients, drops)
        unit = self.problem.unit
        mean_residuals = np.maximum(fits.losses, _TINY) / (unit * self.span.nobs)
        factors = unit * (1 - self.problem.skew**2) / (2 * mean_residuals)
        return np.asarray(rises_in_squares * factors[:, None])


@dataclass(eq=False)
class _InteriorBounds(Bounds):
    """Bounds whose drops have only estimates, until ``tighten`` fits them."""

    relaxation: InteriorRelaxation
    fits: _Fits
    query: Query

    def rises_of_subsets(self, terms: list[int]) -> FloatArray | None:
        relaxation = self.relaxation
        coefficients = self.fits.coefficients[:1]
        curvature = expected_curvature(relaxation.problem, coefficients[0])
        if curvature is None or np.isnan(self.fits.lower_bounds[0]):
            return None
        compact = Compact.of(np.ones(coefficients.shape, dtype=bool))
        inverses, _ = invert_each(curvature[None], compact.is_used)
        rises = relaxation.wald_of_subsets(compact, inverses, coefficients, terms)
        return None if rises is None else flattened(rises, self.lower_bounds[0])

    def of_subsets(self, included: BoolArray, cutoffs: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Fit each subset until it passes its cutoff, unless the first model's bound does."""
        relaxation = self.relaxation
        columns = relaxation.columns_of(included)
        lower_bounds = np.full(len(included), self.lower_bounds[0])
        short = np.flatnonzero(lower_bounds <= cutoffs)
        for first in range(0, len(short), relaxation.batch):
            batch = short[first : first + relaxation.batch]
            fits = relaxation.fit_own_rows(columns[batch], cutoffs[batch], _ROUGH_GAP)
            lower_bounds[batch] = np.fmax(lower_bounds[batch], fits.lower_bounds)
        return lower_bounds, np.zeros(columns.shape)

    def tighten(self, rows: IntArray, terms: IntArray, cutoffs: FloatArray) -> None:
        """Fit each model without a term, if its estimate comes anywhere near its cutoff."""
        # An estimate that failed is NaN, for which ``may_pass`` is false.
        rises = self.priorities[rows, terms] - self.lower_bounds[rows]
        may_pass = self.lower_bounds[rows] + _OPTIMISM * rises > cutoffs
        is_open = self.drop_bounds[rows, terms] <= cutoffs
        is_wanted = may_pass & is_open & self.query.drops[rows, terms]
        rows = rows[is_wanted]
        terms = terms[is_wanted]
        smaller_models = self.query.included[rows]
        smaller_models[np.arange(len(rows)), terms] = False
        # A bound well beyond this cutoff also rules the drop out further down the tree, where the cutoffs are higher.
        targets = np.maximum(cutoffs[is_wanted], self.query.cutoffs[rows])
        fits = self.relaxation.fit(self.fits.problem, self.relaxation.columns_of(smaller_models), targets, _ROUGH_GAP)
        self.drop_bounds[rows, terms] = np.fmax(self.drop_bounds[rows, terms], fits.lower_bounds)
