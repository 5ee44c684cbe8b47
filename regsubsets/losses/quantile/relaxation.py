"""What the two ways of bounding a check loss share."""

from typing import Any

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.losses.quantile.problem import Problem

#: Where some model fits perfectly, a bound below this share of the null model's loss may be mere rounding.
_NEARLY_PERFECT = 1e-4


class QuantileRelaxation(Relaxation):
    """Bounds the models of a quantile loss, on its scaled rows. A subclass gives ``attempt``."""

    def __init__(self, exact: Any) -> None:
        super().__init__(exact)
        self.problem: Problem = exact.problem
        self._gram = self.problem.columns @ self.problem.columns.T
        self._least_trusted = _NEARLY_PERFECT * exact.total if exact.span.fits_perfectly else 0.0

    @property
    def cold_start(self) -> FloatArray:
        return np.zeros(len(self._gram))

    def optimal_basis(self, model: Model) -> IntArray | None:
        """Give the rows that a model's optimum passes through, if that is quick."""
        return None

    def trusted(self, lower_bounds: FloatArray) -> FloatArray:
        """Put 0 for the bounds of models that may fit perfectly, which only the exact fit can tell from rounding."""
        return np.where(lower_bounds < self._least_trusted, 0.0, lower_bounds)
