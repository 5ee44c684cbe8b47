"""The exact search of negative binomial models, which must rule a model out for every theta."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.searches.nuisance import GridPoint, Nuisance
from regsubsets.engine.searches.profile import ProfileStrategy
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.relaxation import DualRelaxation
from regsubsets.losses.glm.theta_fitting import LEAST_THETA, ThetaFitter

#: Fitting so many models takes no longer than starting a search at each point of a grid.
_FEW_MODELS = 32
#: The bounds of a search may be this far below the loss, where theta is that of an incumbent.
SLACK = 1.0


class _Theta(Nuisance):
    """Theta as a nuisance parameter. ``negative_binomial_rows.py`` shows that the loss has the form for that."""

    loss: GeneralisedLinear
    slack = SLACK
    lowest = LEAST_THETA

    def __init__(self, loss: GeneralisedLinear, fitter: ThetaFitter) -> None:
        super().__init__(loss, fitter.saturated)
        self._fitter = fitter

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


class OverEveryTheta(ProfileStrategy):
    """Searches at each theta of a grid, with the bounds of any generalised linear model."""

    def __init__(self, loss: GeneralisedLinear, fitter: ThetaFitter) -> None:
        self._loss = loss
        self._fitter = fitter
        super().__init__(_Theta(loss, fitter))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._loss.strategy, ()

    def is_small(self, goal: Goal) -> bool:
        return bool(self._loss.space.counts[list(goal.sizes)].sum() <= _FEW_MODELS)

    def relaxation_at(self, point: GridPoint) -> Relaxation:
        # No upper bound is near the loss, since a model's own theta is another. So that one only ranks the drops.
        most_rest = self._fitter.saturated.at(point.t) * (1 + 1e-6) + SLACK
        return DualRelaxation(self._loss, self._fitter.problem_at(point.t), point.rest, most_rest)
