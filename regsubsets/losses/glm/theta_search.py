"""Theta as a nuisance parameter, for the search of ``engine/searches/profile.py``."""

from collections.abc import Callable, Sequence

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.searches.driver import Strategy
from regsubsets.engine.searches.nuisance import Fixed, GridPoint, Nuisance
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.relaxation import DualRelaxation
from regsubsets.losses.glm.theta_fitting import LEAST_THETA, ThetaFitter

#: The bounds of a search may be this far below the loss, where theta is that of an incumbent.
SLACK = 1.0
#: Where theta is above every count, it matters so little that a finer grid has few more points.
_SLACK_NEAR_POISSON = 0.1


class Theta(Nuisance):
    """``negative_binomial_rows.py`` shows that the loss has the form for that."""

    loss: GeneralisedLinear
    lowest = LEAST_THETA
    fits_own_t = True

    def __init__(self, loss: GeneralisedLinear, fitter: ThetaFitter) -> None:
        super().__init__(loss, fitter.saturated)
        self._fitter = fitter
        is_like_poisson = fitter.theta_of(self.largest_model) > loss.response.y.max()
        self.slack = _SLACK_NEAR_POISSON if is_like_poisson else SLACK

    def estimate(self, model: Model) -> float:
        return min(self._fitter.theta_of(model), self._fitter.largest_theta)

    def least_loss_up_to(self, t: float) -> float:
        return self.convex.at(t)

    def costs_to(self, models: Sequence[Model]) -> Callable[[float], FloatArray]:
        # Each model keeps its own means, which saves a fit at every theta.
        linear = np.array([self.loss.linear_predictor(model) for model in models])
        least_losses = np.array([self.loss.value(model) for model in models])

        def costs_at(theta: float) -> FloatArray:
            problem = self._fitter.problem_at(theta)
            losses = problem.expand(linear).deviances @ problem.weights + self.convex.at(theta)
            return losses - least_losses

        return costs_at

    def fixed_at(self, point: GridPoint) -> Fixed:
        # No upper bound is near the loss, since a model's own theta is another. So the loss fits each contender.
        most_rest = self.convex.at(point.t) * (1 + 1e-6) + SLACK
        relaxation = DualRelaxation(self.loss, self._fitter.problem_at(point.t), point.rest, most_rest)
        relaxation.start_of_full = self.loss.coefficients_on_all_columns(self.largest_model)
        return Fixed(Strategy(relaxation))
