"""The ratio of the two variances as a nuisance parameter, for the search of ``engine/searches/profile.py``.

A model's RSS is a minimum of functions that are increasing and concave in the ratio. So it is both itself, and so is
``n log RSS``. The log-determinant is falling and convex. At a fixed ratio the model *is* least squares on reweighted
rows, and so it is searched as that, with its kernels.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.algebra.span import triangle
from regsubsets.engine.searches.nuisance import Fixed, GridPoint, Nuisance
from regsubsets.losses.least_squares.few_terms import rss_by_subset
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.losses.mixed.fitting import LEAST_RATIO, largest_ratio
from regsubsets.losses.mixed.moments import Moments

#: The bounds are lowered by this share, which covers the rounding of the fits.
_ALLOWANCE = 1e-7


class Ratio(Nuisance):
    """Its costs and its slack are on the scale of -2 log L."""

    loss: Any
    slack = 0.1
    lowest = LEAST_RATIO
    fits_own_t = False

    def __init__(self, loss: Any) -> None:
        self._moments: Moments = loss.moments
        super().__init__(loss, self._moments.log_determinant)

    def estimate(self, model: Model) -> float:
        return float(min(self.loss.optimum(model).ratio, largest_ratio(self._moments)))

    def least_loss_up_to(self, t: float) -> float:
        return float(self._moments.loss_at(t, self._least_rss))

    @functools.cached_property
    def _least_rss(self) -> float:
        """No model has a smaller RSS than this, at any ratio that a fit can have."""
        return self._least_squares_at(LEAST_RATIO).reduction.full_rss

    def costs_to(self, models: Sequence[Model]) -> Callable[[float], FloatArray]:
        return lambda ratio: np.array([self._cost(model, ratio) for model in models])

    def _cost(self, model: Model, ratio: float) -> float:
        """Give what a model's -2 log L rises by at another ratio than its own."""
        least = self.loss.value(model)
        if least == 0:
            return 0.0
        at_ratio = self.loss.loss_at(model, ratio)
        return max(0.0, self._moments.nobs * math.log(at_ratio / least))

    def fixed_at(self, point: GridPoint) -> Fixed:
        problem = self._least_squares_at(point.t)
        loss_per_rss = self._loss_per_rss(point)
        return Fixed(problem.strategy(), loss_per_rss, problem.reduction.full_rss * loss_per_rss)

    def _loss_per_rss(self, point: GridPoint) -> float:
        return math.exp(point.rest / self._moments.nobs) / (1 + _ALLOWANCE)

    def bounds_on_every_set(self, terms: list[int], points: Sequence[GridPoint]) -> FloatArray | None:
        """Give the least bound at some points, on each subset of the free terms as `EverySubset` numbers them."""
        matrices = [self._moments.weighted_rows(point.t) for point in points]
        rss = rss_by_subset(matrices, self.loss.space, terms, int(self.loss.design.intercept))
        return None if rss is None else np.min(rss * list(map(self._loss_per_rss, points)), axis=1)

    def _least_squares_at(self, ratio: float) -> LeastSquares:
        """Give the problem in which the ratio is fixed. Its columns have the same dependencies as the data's own."""
        design = self.loss.design
        span = design.span
        n_intercept = int(design.intercept)
        upper = triangle(self._moments.weighted_rows(ratio))[n_intercept:, n_intercept:]
        factor = np.zeros_like(span.factor)
        n_rows = min(len(upper), len(factor))
        factor[:n_rows] = upper[:n_rows]

        candidates = factor[:, :-1]
        is_constant = ~span.factor[:, :-1].any(axis=0)
        candidates[:, is_constant] = 0.0
        norms = np.where(is_constant, 1.0, np.hypot.reduce(candidates, axis=0))
        candidates /= norms
        return LeastSquares(design.with_span(replace(span, factor=factor, norms=norms)))
