"""The sum of absolute errors, as a loss that the procedures can use."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import solve_triangular

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Criterion, Likelihood
from regsubsets.engine.objective import NestedTest
from regsubsets.engine.span import invert
from regsubsets.losses.base import Description, Loss
from regsubsets.losses.quantile.program import HIGHS, Program
from regsubsets.losses.quantile.results import ASSUMPTION, FALLING_RSQUARED, LADResults
from regsubsets.losses.quantile.solution import Solution, Solve, Vertex
from regsubsets.losses.quantile.tau import UNDEFINED_TAU, drop_test, estimate_tau, robust_rsquared
from regsubsets.results.base import common_fields

_REMEMBERED_NUMBERS = 4_000_000
_STATISTICS = ("rsquared", "sae", "tau", "aic", "bic")


class LeastAbsolute(Loss):
    """Minimises ``sum(weights * abs(residuals))``, with McKean-Schrader tests."""

    label, column = "LAD", "sae"
    own_criteria: ClassVar[Mapping[str, Criterion]] = {"rsquared": Criterion("R²", -1)}
    headings: ClassVar[Mapping[str, str]] = {"sae": "SAE", "tau": "tau"}
    step_columns = ("tau",)
    error_label, test_label = "Mean absolute error", "McKean and Schrader's, compared with chi-squared"
    untestable = UNDEFINED_TAU
    no_lack_of_fit = "There is no lack-of-fit test for LAD: its large-sample theory fails with a few rows in each cell."
    table_notes = (FALLING_RSQUARED,)
    comparison_note = (
        f"For LAD, R² is McKean and Sievers' R2, and AIC and BIC come from the Laplace likelihood. {ASSUMPTION}"
    )
    tests_follow_loss = False

    def __init__(self, design: Design, solver: str = HIGHS) -> None:
        super().__init__(design)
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
        self._taus: dict[Model, tuple[float, bool]] = {}
        self._solutions: dict[Model, Solution] = {}

    @cached_property
    def _shared(self) -> Program | None:
        """One program for all subsets, unless some are too ill-conditioned for the solver."""
        data = self.span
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

    def minimise(self, model: Model) -> float:
        return self._solution(model).sae * self._unit

    def coefficients(self, model: Model) -> FloatArray:
        return self.fit(model).coefficients

    def residuals(self, model: Model) -> FloatArray:
        return self.fit(model).residuals / self.design.row_weights

    def errors(self, y: FloatArray, linear: FloatArray) -> FloatArray:
        return np.abs(y - linear)

    def fit(self, model: Model) -> Vertex:
        """Give a model's coefficients, and its weighted residuals, in the units of the data."""
        vertex, places = self._solution(model).vertex(), self._places(model)
        coefficients = vertex.coefficients / self._scales[places]
        if self._lead:
            coefficients[0] += self._centres[-1] - coefficients[1:] @ self._centres[[c - 1 for c in places[1:]]]
        return Vertex(coefficients, vertex.residuals * self._unit, vertex.unique)

    def variances(self, model: Model) -> FloatArray:
        places = self._places(model)
        rows = np.linalg.inv(np.linalg.qr(self._X[:, places], mode="r")) / (self._unit * self._scales[places, None])
        if self._lead:
            rows[0] -= self._centres[[c - 1 for c in places[1:]]] @ rows[1:]
        return np.asarray(np.sum(rows**2, axis=1) * self.tau(model)[0] ** 2)

    def tau(self, model: Model) -> tuple[float, bool]:
        """Give a model's estimate of tau, and whether its optimum is unique."""
        if model not in self._taus:
            vertex = self.fit(model)
            self._taus[model] = estimate_tau(vertex.residuals), vertex.unique
        return self._taus[model]

    def remarks(self, models: Sequence[Model]) -> list[str]:
        names = ["{" + ", ".join(self.design.names(m)) + "}" for m in dict.fromkeys(models) if not self.tau(m)[1]]
        shown = "; ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
        note = f"The optimum is not unique for {shown}: the SAE is the same for all optima, but tau may differ."
        return [note] if names else []

    @cached_property
    def likelihood(self) -> Likelihood:
        n = self.span.nobs
        return Likelihood(n, 2, 2 * n * (math.log(2 / n) + 1))

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        return drop_test(smaller, self.value(large), self.tau(large)[0], df)

    def may_drop(self, model: Model, term: int, newest: int) -> bool:
        # André et al. look back only from three terms on, and spare the newest.
        return term != newest and len(model) >= 3

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        taus = [self.tau(model)[0] for model in models]
        df = self.span.nobs - self._lead - sizes
        rsquared = [robust_rsquared(self.total, *row) for row in zip(losses, taus, df, strict=True)]
        return {"sae": losses, "tau": np.array(taus), "rsquared": np.array(rsquared)} | super().describe(
            models, losses, sizes
        )

    def results(self, model: Model, notes: list[str], cov_type: str = "nonrobust", cov_kwds: Any = None) -> LADResults:
        if cov_type != "nonrobust" or cov_kwds is not None:
            raise InputError('cov_type and cov_kwds have no meaning with loss="lad". Leave them out.')
        design, columns = self.design, self.space.basis(model)
        coder, vertex = design.coder(columns), self.fit(model)
        described = self.describe([model], np.array([self.value(model)]), np.array([len(columns)]))
        statistics: dict[str, Any] = {name: float(described[name][0]) for name in _STATISTICS}
        resid = pd.Series(vertex.residuals / design.row_weights, design.index)
        return LADResults(
            **common_fields(design, *notes),
            **statistics,
            params=pd.Series(vertex.coefficients, coder.names),
            bse=pd.Series(np.sqrt(self.variances(model)), coder.names),
            fittedvalues=design.y - resid,
            resid=resid,
            unique=vertex.unique,
            _coder=coder,
            _columns=columns,
        )

    @classmethod
    def recognise(cls, fitted: Any) -> Description | None:
        if not isinstance(fitted, LADResults):
            return None
        return Description(
            kind=cls.label,
            cov_type="McKean-Schrader",
            response=fitted.response,
            names=list(fitted.params.index),
            terms=None if fitted._coder is None else fitted._coder.terms,
            statistics={name: getattr(fitted, name) for name in _STATISTICS},
            notes=fitted.notes,
        )
