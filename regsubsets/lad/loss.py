"""The sum of absolute errors, as a loss that the procedures can use."""

import math
from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np
from scipy.linalg import solve_triangular

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Context
from regsubsets.engine.goal import Goal, Outcome, Watch
from regsubsets.engine.loss import Loss, NestedTest
from regsubsets.engine.reduction import invert
from regsubsets.lad.program import HIGHS, Program
from regsubsets.lad.solution import Solution, Solve, Vertex
from regsubsets.lad.subsets import Floors, search_subsets
from regsubsets.lad.tau import drop_test, estimate_tau, robust_rsquared

_REMEMBERED_NUMBERS = 4_000_000


class LeastAbsolute(Loss):
    """Minimises ``sum(weights * abs(residuals))``, with McKean-Schrader tests."""

    column = "sae"
    criteria = ("aic", "bic")
    tests_follow_loss = False

    def __init__(self, design: Design, solver: str = HIGHS) -> None:
        super().__init__(design.reduction, design.space)
        self._solver, self._lead = solver, int(design.intercept)
        self._unit = float(np.median(design.row_weights))
        self._weights = design.row_weights / self._unit
        # Medians, because a few wild values should not spoil the centring and scaling of the rest.
        data = np.column_stack([design.X, design.y])
        self._centres = np.median(data, axis=0) * self._lead
        data = (data - self._centres) * self._weights[:, None]
        self._scales = np.append(np.ones(self._lead), [np.abs(x).mean() or 1.0 for x in data.T[:-1]])
        self._X = np.column_stack([self._weights[:, None][:, : self._lead], data[:, :-1]]) / self._scales
        self._y = data[:, -1]
        self._offsets = np.abs(np.append(np.zeros(self._lead), self._centres)) / np.append(self._scales, 1.0)
        self._saes: dict[Model, float] = {}
        self._taus: dict[Model, tuple[float, bool]] = {}
        self._solutions: dict[Model, Solution] = {}
        self.floors = Floors(len(design.terms))

    @cached_property
    def _shared(self) -> Program | None:
        """One program for all subsets, unless some are too ill-conditioned for the solver."""
        data = self.reduction
        inverse = invert(data.factor[: data.width, : data.width])
        return Program(self._X) if inverse is not None and np.sum(inverse**2) < 1e8 else None

    def _solver_for(self, columns: list[int]) -> Solve:
        few = 4 * len(columns) < self._X.shape[1] and self._X.size > 50_000
        if columns and not few and self._shared is not None:
            return partial(self._shared.solve, columns)
        basis, upper = np.linalg.qr(self._X[:, columns])
        root = math.sqrt(len(basis))

        def solve(y: FloatArray, tilt: FloatArray | None, solver: str) -> tuple[FloatArray, FloatArray]:
            coefficients, dual = Program(basis * root).solve(list(range(len(columns))), y, tilt, solver)
            return solve_triangular(upper, coefficients * root), dual

        return solve

    def _places(self, model: Model) -> list[int]:
        """Give the columns of the scaled matrix that span a model."""
        return [0] * self._lead + [self._lead + c for c in self.space.basis(model)]

    def _solution(self, model: Model) -> Solution:
        if model not in self._solutions:
            places = self._places(model)
            if len(self._solutions) * self._X.size > _REMEMBERED_NUMBERS:
                del self._solutions[next(iter(self._solutions))]
            self._solutions[model] = Solution(
                self._X[:, places],
                self._y,
                self._weights,
                self._offsets[[*places, -1]],
                self._solver_for(places),
                self._solver,
            )
        return self._solutions[model]

    def value(self, model: Model) -> float:
        if model not in self._saes:
            self._saes[model] = self._solution(model).sae * self._unit
            self.floors.add(model, self._saes[model])
        return self._saes[model]

    def values(self, models: Sequence[Model]) -> FloatArray:
        return np.array([self.value(model) if self.space.idle(model) is None else math.inf for model in models])

    def fit(self, model: Model) -> Vertex:
        """Give a model's coefficients, and its weighted residuals, in the units of the data."""
        vertex, places = self._solution(model).vertex(), self._places(model)
        coefficients = vertex.coefficients / self._scales[places]
        if self._lead:
            coefficients[0] += self._centres[-1] - coefficients[1:] @ self._centres[[c - 1 for c in places[1:]]]
        return Vertex(coefficients, vertex.residuals * self._unit, vertex.unique)

    def variances(self, model: Model) -> FloatArray:
        """Give the diagonal of ``inv(X'X)`` for the weighted rows."""
        places = self._places(model)
        rows = np.linalg.inv(np.linalg.qr(self._X[:, places], mode="r")) / (self._unit * self._scales[places, None])
        if self._lead:
            rows[0] -= self._centres[[c - 1 for c in places[1:]]] @ rows[1:]
        return np.asarray(np.sum(rows**2, axis=1))

    def tau(self, model: Model) -> tuple[float, bool]:
        """Give a model's estimate of tau, and whether its optimum is unique."""
        if model not in self._taus:
            vertex = self.fit(model)
            self._taus[model] = estimate_tau(vertex.residuals), vertex.unique
        return self._taus[model]

    def ambiguous(self, models: Sequence[Model]) -> list[Model]:
        return [model for model in models if not self.tau(model)[1]]

    @cached_property
    def context(self) -> Context:
        n = self.reduction.nobs
        return Context(n, self.reduction.intercept, self.value(()), math.nan, 2, 2 * n * (math.log(2 / n) + 1))

    def test(self, small: Model, large: Model) -> NestedTest:
        df = self.space.size(large) - self.space.size(small)
        return drop_test(self.value(small), self.value(large), self.tau(large)[0], df)

    def bounds(self, model: Model, out: IntArray, into: IntArray, sizes: IntArray, tolerance: float) -> FloatArray:
        bounds = super().bounds(model, out, into, sizes, tolerance)
        for i in np.flatnonzero(bounds < math.inf):
            bounds[i] = self.floors.under([term for term in (*model, into[i]) if term >= 0 and term != out[i]])
        return bounds

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        taus = [self.tau(model)[0] for model in models]
        df = self.reduction.nobs - self._lead - sizes
        rsquared = [robust_rsquared(self.context.total, *row) for row in zip(losses, taus, df, strict=True)]
        return {"sae": losses, "tau": np.array(taus), "rsquared": np.array(rsquared)} | super().describe(
            models, losses, sizes
        )

    def search(self, goal: Goal, watch: Watch, n_jobs: int | None = None) -> Outcome:
        return search_subsets(self, goal, watch)
