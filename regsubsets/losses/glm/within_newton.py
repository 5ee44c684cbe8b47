"""The dual points of ``dual_newton.py``, where each eliminated level has a constant of its own.

The coefficients are those of the other columns alone, and the constants are fitted afresh for each trial. The equation
of a level says that its weighted scores add up to 0. Once that holds, a step keeps it so, if it changes the linear
predictor only by its deviations from the levels' means. Those means are weighted by the curvatures.
"""

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import Compact
from regsubsets.engine.bounds.batch_newton import MOST_ROOM, Steps, Trials
from regsubsets.losses.glm.dual_newton import DualNewton, Rows
from regsubsets.losses.glm.problem import Problem

#: The constants take at most so many steps, each of at most this length. Rough constants only weaken a bound.
_MOST_STEPS = 12
_LONGEST_STEP = 1.5
#: They are fitted once a step would gain less than this share of the deviance.
_NEGLIGIBLE_GAIN = 1e-7
#: A column does not vary within the levels if they leave less than this share of its sum of squares.
_ABSORBED = 1e-12


class WithinNewton(DualNewton):
    """Newton steps on the other columns, with the diagonal block of the levels eliminated from the Hessian."""

    def __init__(self, problem: Problem, null_linear: FloatArray) -> None:
        """``null_linear`` is the linear predictor of the model that has only the levels."""
        assert problem.levels is not None
        super().__init__(problem, np.zeros(len(problem.columns)), resolution=0.0)  # which rules out single precision
        self._levels = problem.levels
        self._null_linear = null_linear
        self.null_deviance = float(problem.weights @ problem.expand(null_linear).deviances)
        self.rounding = max(self.rounding, _NEGLIGIBLE_GAIN * self.null_deviance)  # so only exact fits rank models

    def on_columns(self, columns: IntArray) -> "WithinNewton":
        return WithinNewton(self._problem.on_columns(columns), self._null_linear)

    def try_coefficients(self, coefficients: FloatArray) -> Trials:
        problem = self._problem
        linear = self._null_linear + coefficients @ problem.columns
        for _ in range(_MOST_STEPS):
            rows = problem.expand(linear)
            deviances = rows.deviances @ problem.weights
            score_sums = self._levels.sums(rows.scores * problem.weights)
            curvature_sums = self._levels.sums(rows.curvatures * problem.weights)
            steps = score_sums / np.maximum(curvature_sums, np.abs(score_sums) / _LONGEST_STEP + 1e-200)
            if np.all(np.sum(steps * score_sums, axis=1) <= _NEGLIGIBLE_GAIN * deviances):
                break
            linear += self._levels.spread(steps)
        return Trials(coefficients, deviances, Rows(rows.scores, rows.curvatures))

    def step_from(self, compact: Compact, trials: Trials, may_be_rough: bool) -> Steps:
        return super().step_from(compact, trials, may_be_rough=False)  # each model has its own means of the levels

    def _balance_levels(self, rows: Rows) -> BoolArray:
        score_sums = self._levels.sums(rows.scores * self._problem.weights)
        curvature_sums = self._levels.sums(rows.curvatures * self._problem.weights)
        with np.errstate(all="ignore"):  # a level that has scores and no curvature makes its model fail the test
            steps = np.where(score_sums == 0, 0.0, score_sums / curvature_sums)
            falls = rows.curvatures * self._levels.spread(steps)
            is_in_range = self.dual.share_of_room(rows.scores, falls) <= MOST_ROOM
        rows.scores[is_in_range] -= falls[is_in_range]
        return is_in_range

    def _held_back(self, rows: Rows, falls: FloatArray) -> FloatArray:
        """Give what is cut from a level's falls back to all its rows, so that they still add up to 0."""
        held = super()._held_back(rows, falls)
        cuts = self._levels.sums((falls - held) * self._problem.weights)
        curvature_sums = self._levels.sums(rows.curvatures * self._problem.weights)
        steps = np.divide(cuts, curvature_sums, out=np.zeros_like(cuts), where=curvature_sums > 0)
        return held + rows.curvatures * self._levels.spread(steps)

    def _falls(self, changes: FloatArray, curvatures: FloatArray) -> FloatArray:
        moves = changes @ self._problem.columns
        moves -= self._levels.spread(self._levels.means(moves, curvatures * self._problem.weights))
        return moves * curvatures

    def _hessians(self, compact: Compact, curvatures: FloatArray) -> FloatArray:
        count, width = compact.places.shape
        hessians = np.empty((count, width, width))
        for hessian, places, weights in zip(hessians, compact.places, curvatures * self._problem.weights, strict=True):
            columns = self._problem.columns[places]
            means = self._levels.means(columns, weights)
            columns -= self._levels.spread(means)
            columns *= np.sqrt(weights)
            np.matmul(columns, columns.T, out=hessian)

            # A column may vary only in rows that are left out. What remains of it is rounding, and gives no equation.
            is_absorbed = hessian.diagonal() <= _ABSORBED * (means**2 @ self._levels.sums(weights))
            hessian[is_absorbed] = 0.0
            hessian[:, is_absorbed] = 0.0
        return hessians
