"""The dual points that Newton steps give for a generalised linear model (see ``duality.py``).

Let a step change the linear predictor by z. To the first order, each score then falls by its curvature times z.
Newton's equations say that the scores after that fall have ``X'Ws = 0``. So they are a dual point, unless they have
left their range. Those equations are always solved in double precision.

That holds whatever the curvatures are, if the falls and the equations use the same. Rough ones only weaken the bound a
little. So similar models may share their curvatures, and with them the Hessian, which is most of the work.

Separation pushes scores to the edge of their range, where any fall takes them over. So a row on the boundary that is
fitted all but perfectly is left out: it gets the score 0 and the curvature 0.
"""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import Compact, times
from regsubsets.engine.bounds.batch_newton import (
    MOST_ROOM,
    BatchNewton,
    Iterates,
    Steps,
    Trials,
    are_not_all_zero,
    solve,
)
from regsubsets.losses.glm.duality import Dual
from regsubsets.losses.glm.problem import Problem

#: A row on the boundary is left out when its score is below this share of the mean deviance.
_NEGLIGIBLE_SCORE = 1e-5
#: A fit is all but perfect below this share of the null deviance, if that is also less than any row's weight.
_PERFECT_FIT = 0.01
#: The numbers in an array that is to stay in the processor's cache.
_CHUNK_NUMBERS = 64_000
#: So many models of a batch share a Hessian, if it has at least the second number. Neighbours differ in few terms.
_MODELS_SHARING = 32
_MODELS_FOR_SHARING = 8
#: A detour holds rows back so many times, to this share of their room. Its own step takes them somewhat further.
_DETOUR_ROUNDS = 2
_ROOM_OF_DETOUR = 0.8


class Rows(NamedTuple):
    """A row for each model, and a column for each row of the data."""

    scores: FloatArray
    curvatures: FloatArray


class DualNewton(BatchNewton):
    """Newton steps whose dual points are scores."""

    def __init__(self, problem: Problem, null_coefficients: FloatArray, resolution: float) -> None:
        null_rows = problem.expand(problem.offset + null_coefficients @ problem.columns)
        null_deviance = float(problem.weights @ null_rows.deviances)
        self.dual = Dual(problem, null_deviance, resolution)
        super().__init__(null_coefficients, null_deviance, self.dual.rounding)
        self._problem = problem
        self._resolution = resolution
        self._nobs = len(problem.y)
        self._chunk_models = max(1, _CHUNK_NUMBERS // self._nobs)

    def on_columns(self, columns: IntArray) -> "DualNewton":
        return DualNewton(self._problem.on_columns(columns), self.null_coefficients[columns], self._resolution)

    def blank_dual(self, count: int) -> Rows:
        return Rows(*np.empty((2, count, self._nobs), self.dual.dtype))

    def try_coefficients(self, coefficients: FloatArray) -> Trials:
        deviances = np.empty(len(coefficients))
        details = self.blank_dual(len(coefficients))
        for chunk in self._chunks(len(coefficients)):
            rows = self.dual.expand(coefficients[chunk])
            deviances[chunk] = self.dual.weighted_sums(rows.deviances)
            details.scores[chunk] = rows.scores
            details.curvatures[chunk] = rows.curvatures
        return Trials(coefficients, deviances, details)

    def step_from(self, compact: Compact, trials: Trials, may_be_rough: bool) -> Steps:
        rows: Rows = trials.details
        is_left_out = self._negligible_rows(rows.scores, trials.deviances)
        leaves_rows_out = np.asarray(is_left_out.any(axis=1))
        if leaves_rows_out.any():
            rows.scores[is_left_out] = 0.0
            rows.curvatures[is_left_out] = 0.0
        is_balanced = self._balance_levels(rows)

        if may_be_rough and len(leaves_rows_out) >= _MODELS_FOR_SHARING:
            hessians = self._shared_hessians(compact, rows.curvatures)
            leaves_rows_out = np.asarray(np.any(rows.curvatures == 0, axis=1))
        else:
            hessians = self._hessians(compact, rows.curvatures)
        score_sums = compact.gather(rows.scores.astype(float) @ self._problem.derived.weighted.T)
        solved = solve(compact, hessians, score_sums, trials.deviances, leaves_rows_out)
        dual_bounds, is_in_range = self._move_scores(rows, compact.spread(solved.steps))

        # No step can mend the equation of a column that has no curvature, so that must hold already.
        has_unmet_equation = np.any(~are_not_all_zero(hessians) & (score_sums != 0), axis=1)
        perfect_deviance = min(self._problem.weights.min(), _PERFECT_FIT * self.null_deviance)
        is_dual_point = is_balanced & is_in_range & ~has_unmet_equation
        return solved.conclude(trials, rows, dual_bounds, is_dual_point, perfect_deviance)

    def _balance_levels(self, rows: Rows) -> BoolArray:
        """Move the scores in place to meet the equations of any eliminated levels. Tell for which models they do."""
        return np.ones(len(rows.scores), dtype=bool)

    def bounds_toward(self, iterates: Iterates, models: IntArray, changes: FloatArray) -> FloatArray:
        rows: Rows = iterates.dual
        lower_bounds = np.empty(len(models))
        for chunk in self._chunks(len(models)):
            falls = self._falls(changes[chunk], rows.curvatures[models[chunk]])
            lower_bounds[chunk] = self._bounds_along(rows.scores[models[chunk]], falls)
        return lower_bounds

    def bounds_by_detour(
        self, compact: Compact, iterates: Iterates, models: IntArray, changes: FloatArray
    ) -> FloatArray:
        """Hold back the few rows that would leave their range, and make up for that by a Newton step on all rows.

        The step restores ``X'W falls`` for every column of the model, so the move meets the same equations as before.
        """
        rows: Rows = iterates.dual
        lower_bounds = np.empty(len(models))
        for chunk in self._chunks(len(models)):
            of_chunk = Rows(rows.scores[models[chunk]], rows.curvatures[models[chunk]])
            inverses = iterates.inverses[models[chunk]]
            own_columns = compact.take(models[chunk])
            falls = self._falls(changes[chunk], of_chunk.curvatures)
            for _ in range(_DETOUR_ROUNDS):
                held = self._held_back(of_chunk, falls)
                shortfalls = np.subtract(falls, held, dtype=float) @ self._problem.derived.weighted.T
                steps = times(inverses, own_columns.gather(shortfalls))
                falls = held + self._falls(own_columns.spread(steps), of_chunk.curvatures)
            lower_bounds[chunk] = self._bounds_along(of_chunk.scores, falls)
        return lower_bounds

    def _held_back(self, rows: Rows, falls: FloatArray) -> FloatArray:
        """Cut the falls that come near the edge of their range."""
        return self.dual.held_back(rows.scores, falls, _ROOM_OF_DETOUR)

    def _bounds_along(self, dual_points: FloatArray, falls: FloatArray) -> FloatArray:
        """Give the bounds after as much of each model's falls as the range allows. ``falls`` is used up."""
        room_needed = self.dual.share_of_room(dual_points, falls)
        shares_of_move = MOST_ROOM / np.maximum(room_needed, MOST_ROOM)
        falls *= shares_of_move[:, None].astype(self.dual.dtype)
        return self.dual.lower_bounds(dual_points - falls)

    def _chunks(self, count: int) -> list[slice]:
        """Part some models into sets whose rows stay in the cache."""
        return [slice(first, first + self._chunk_models) for first in range(0, count, self._chunk_models)]

    def _negligible_rows(self, scores: FloatArray, deviances: FloatArray) -> BoolArray:
        """Mark for each model the rows on the boundary that it fits all but perfectly."""
        thresholds = _NEGLIGIBLE_SCORE * deviances / self._problem.weights.sum()
        is_negligible = np.abs(scores) < thresholds.astype(self.dual.dtype)[:, None]
        return is_negligible & self._problem.is_on_boundary

    def _move_scores(self, rows: Rows, changes: FloatArray) -> tuple[FloatArray, BoolArray]:
        """Move the scores in place with a change of the coefficients. Give their bounds, and which are in range."""
        lower_bounds = np.empty(len(changes))
        is_in_range = np.empty(len(changes), dtype=bool)
        for chunk in self._chunks(len(changes)):
            scores = rows.scores[chunk]
            falls = self._falls(changes[chunk], rows.curvatures[chunk])
            is_in_range[chunk] = self.dual.share_of_room(scores, falls) <= MOST_ROOM
            scores -= falls
            with np.errstate(invalid="ignore", over="ignore"):  # only where they are out of range
                lower_bounds[chunk] = self.dual.lower_bounds(scores)
        return lower_bounds, is_in_range

    def _falls(self, changes: FloatArray, curvatures: FloatArray) -> FloatArray:
        """Give how far the scores fall, to the first order, with each row of changes in the coefficients."""
        falls = (changes @ self._problem.columns).astype(self.dual.dtype, copy=False)
        falls *= curvatures
        return falls

    def _shared_hessians(self, compact: Compact, curvatures: FloatArray) -> FloatArray:
        """Give each set of neighbouring models their mean curvatures, in place, and give the Hessians under those.

        The mean is geometric, so a row that is fitted all but perfectly in some models gets little room in any.
        """
        count, width = compact.places.shape
        hessians = np.empty((count, width, width))
        for first in range(0, count, _MODELS_SHARING):
            members = slice(first, first + _MODELS_SHARING)
            with np.errstate(divide="ignore"):  # a row that one model leaves out gets no curvature
                curvatures[members] = np.exp(np.log(curvatures[members]).mean(axis=0))
            used, places = np.unique(compact.places[members], return_inverse=True)
            places = places.reshape(-1, width)
            weighted = self._problem.columns[used] * np.sqrt(curvatures[first] * self._problem.weights)
            shared = weighted @ weighted.T
            hessians[members] = shared.ravel()[len(used) * places[:, :, None] + places[:, None, :]]
        return hessians

    def _hessians(self, compact: Compact, curvatures: FloatArray) -> FloatArray:
        """Give each model's X'WX, by slot."""
        return self._problem.derived.hessians(compact.places, curvatures)
