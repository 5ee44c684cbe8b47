"""The relaxation of a generalised linear model."""

from typing import Any

from regsubsets.engine.bounds.newton_relaxation import NewtonRelaxation
from regsubsets.losses.glm.dual_newton import DualNewton
from regsubsets.losses.glm.problem import Problem
from regsubsets.losses.glm.within_newton import WithinNewton


class DualRelaxation(NewtonRelaxation):
    """Bounds the deviance of a ``problem``, which is the loss's own unless another is given."""

    def __init__(
        self, exact: Any, problem: Problem | None = None, least_rest: float = 0.0, most_rest: float = 0.0
    ) -> None:
        self._arguments = (exact, problem, least_rest, most_rest)
        with exact.lock:
            if problem is None:
                problem = exact.problem
            if problem.levels is None:
                newton = DualNewton(problem, exact.null_coefficients, exact.resolution)
            else:
                newton = WithinNewton(problem, exact.linear_predictor(()))
        super().__init__(exact, newton, least_rest, most_rest)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), self._arguments
