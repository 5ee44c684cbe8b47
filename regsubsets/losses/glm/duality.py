"""A lower bound on the deviance of a model, by Fenchel duality.

Take any scores s within their range. By the definition of the family's conjugate, every row has

    deviance >= conjugate(s) - 2 * s * linear.

If a model's columns have ``X'Ws = 0``, the weighted sum of ``s * linear`` is the same at all its coefficients, namely
``s'W offset``. So the model's deviance is at least the weighted sum of ``conjugate(s) - 2 * s * offset``. Such an s is
a *dual point* of the model, however it was found. The scores at the maximum of the likelihood are the best one.

The work on each row is in single precision where that costs a bound little.
"""

from typing import Any

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.losses.glm.family import Expansion
from regsubsets.losses.glm.problem import Problem

#: Single precision is used if its rounding is below this share of the least difference in deviance that matters.
_TOLERABLE_ROUNDING = 0.1
#: This keeps the distance to the edge of a range from being 0.
_TINY = 1e-30


class Dual:
    """The dual problem, row by row. Each array of scores holds several models, one in each of its rows."""

    def __init__(self, problem: Problem, null_deviance: float, resolution: float) -> None:
        """``resolution`` is about the least difference in deviance that matters."""
        magnitude = null_deviance + _size_of_summands(problem)
        tolerable = _TOLERABLE_ROUNDING * resolution
        suits_single = _rounding(magnitude, np.float32) < tolerable
        self.dtype: np.dtype[Any] = np.dtype(np.float32 if suits_single else np.float64)
        #: The most that rounding can change a deviance or a bound.
        self.rounding = _rounding(magnitude, self.dtype)

        self._family = problem.family
        self._columns = problem.derived.in_single_precision if suits_single else problem.columns
        self._prepared = problem.prepared_in(self.dtype)
        # None saves a pass over the rows where there is no offset, or no weight.
        self._offset = problem.offset.astype(self.dtype) if problem.offset.any() else None
        self._weights = None if np.all(problem.weights == 1) else problem.weights.astype(self.dtype)

        score_range = problem.family.score_range(problem.prepared)
        self._lowest = np.asarray(score_range.lowest, self.dtype)
        self._highest = np.asarray(score_range.highest, self.dtype)
        just_under_one = 1 - 100 * np.finfo(self.dtype).eps  # every range holds 0, so this factor moves its ends inward
        self._inner_lowest = just_under_one * self._lowest
        self._inner_highest = just_under_one * self._highest

    def expand(self, coefficients: FloatArray) -> Expansion:
        """Give the unit deviances, scores and curvatures at each row of coefficients, which are on all the columns."""
        linear = coefficients.astype(self.dtype) @ self._columns
        if self._offset is not None:
            linear += self._offset
        rows = self._family.expand(self._prepared, linear)
        # The score of a row that is fitted wildly wrong would round to the far end of its range, and leave no room.
        np.minimum(rows.scores, self._inner_highest, out=rows.scores)
        np.maximum(rows.scores, self._inner_lowest, out=rows.scores)
        return rows

    def weighted_sums(self, values: FloatArray) -> FloatArray:
        """Give each model's weighted sum over the rows. NumPy adds in pairs, which loses little."""
        weighted = values if self._weights is None else values * self._weights
        return weighted.sum(axis=1).astype(float)

    def lower_bounds(self, dual_points: FloatArray) -> FloatArray:
        """Give the bound that each dual point proves, with rounding allowed for."""
        values = self._family.conjugate(self._prepared, dual_points)
        if self._offset is not None:
            values -= 2 * self._offset * dual_points
        return self.weighted_sums(values) - self.rounding

    def held_back(self, scores: FloatArray, falls: FloatArray, share: float) -> FloatArray:
        """Cut each fall or rise that goes more than a share of the way to the edge of its range."""
        held = np.minimum(falls, share * (scores - self._lowest))
        return np.maximum(held, share * (scores - self._highest), out=held)

    def share_of_room(self, scores: FloatArray, falls: FloatArray) -> FloatArray:
        """Give for each model the largest share of the way to the edge of its range that any score falls or rises.

        So ``scores - falls`` is within the range if this is at most 1.
        """
        toward_lowest = falls / (scores - self._lowest + _TINY)
        toward_highest = falls / (scores - self._highest - _TINY)
        shares = np.maximum(toward_lowest, toward_highest, out=toward_lowest)
        return shares.max(axis=1).astype(float)


def _size_of_summands(problem: Problem) -> float:
    """Give the rough total size of what is added and subtracted in the deviance of a good fit."""
    linear_sizes = np.abs(problem.near_perfect) + np.abs(problem.offset)
    return float(problem.weights @ problem.family.size_of_summands(problem.prepared, linear_sizes))


def _rounding(magnitude: float, dtype: Any) -> float:
    """Give the rounding error of a few operations on numbers of some total size."""
    return 8 * float(np.finfo(dtype).eps) * magnitude
