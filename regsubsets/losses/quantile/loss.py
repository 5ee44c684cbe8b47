"""The check function of a quantile as a loss that the procedures can use, and LAD as its case q = 0.5."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import check_number
from regsubsets._notes import Note, braced, joined, named
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Response
from regsubsets.engine.criteria import Criterion, Likelihood
from regsubsets.engine.driver import Strategy
from regsubsets.engine.objective import NestedTest
from regsubsets.engine.relaxation import Relaxation
from regsubsets.losses.base import Option
from regsubsets.losses.bounded import BoundedLoss
from regsubsets.losses.effect_basis import EffectScale
from regsubsets.losses.numeric import NumericLoss
from regsubsets.losses.quantile.covariance import Covariance, Request, read_request, sandwich
from regsubsets.losses.quantile.problem import Problem
from regsubsets.losses.quantile.program import HIGHS
from regsubsets.losses.quantile.scaling import ScaledData
from regsubsets.losses.quantile.scoring import LeastAbsoluteScorer, QuantileScorer
from regsubsets.losses.quantile.solution import Solution, solve
from regsubsets.losses.quantile.strategy import QuantileStrategy, fastest_relaxation
from regsubsets.losses.quantile.tau import drop_test, estimate_tau, robust_rsquared, thin_tail_warnings
from regsubsets.losses.quantile.vertex import Vertex, optimal_vertex
from regsubsets.losses.quantile.wording import LAD_WORDING, QUANTILE_WORDING, QuantileWording
from regsubsets.losses.recent import Recent

#: The latest solutions are remembered up to about so many numbers, so that a listed model is not solved twice.
_REMEMBERED_NUMBERS = 4_000_000
#: A note names at most so many models.
_MOST_NAMED = 3


def check_quantile(q: Any) -> float:
    """Require a number between 0 and 1."""
    return check_number("q", q, 1)


class _TauEstimate(NamedTuple):
    tau: float
    unique: bool  #: whether the optimum is unique; if not, another may give another tau


class Quantile(BoundedLoss, NumericLoss):
    """Minimises ``sum(weights * e * (q - (e < 0)))`` over the residuals e, with McKean and Schrader's tests."""

    column = "rho"
    wording: ClassVar[QuantileWording] = QUANTILE_WORDING
    scorer = QuantileScorer
    options: ClassVar[Mapping[str, Option]] = {"q": Option(0.5, check_quantile)}
    own_criteria: ClassVar[Mapping[str, Criterion]] = {"rsquared": Criterion(Note("{R_squared}"), -1)}
    tests_follow_loss = False
    _loss_per_rho: ClassVar[int] = 1  #: the loss is this multiple of rho, the sum of the check function

    def __init__(self, design: Design, solver: str = HIGHS) -> None:
        super().__init__(design)
        self._solver = solver
        self._q = design.options.get("q", 0.5)
        self._n_intercept = int(design.intercept)
        self._scaled = ScaledData(design)
        self._tau_estimates: dict[Model, _TauEstimate] = {}
        numbers_in_a_solution = self.span.nobs + len(self._scaled.columns) ** 2
        self._solutions: Recent[Solution] = Recent(1 + _REMEMBERED_NUMBERS // numbers_in_a_solution)
        # The solvers' loss is twice rho, on the scaled weights.
        unit = self._scaled.weight_unit * self._loss_per_rho / 2
        self.problem = Problem(self._scaled.columns, self._scaled.y, skew=2 * self._q - 1, unit=unit)

    def make_relaxation(self) -> Relaxation:
        return fastest_relaxation(self.span.nobs)(self)

    def strategy(self) -> Strategy:
        if not isinstance(self.relaxation, fastest_relaxation(self.span.nobs)):
            # The kernel has been loaded since this relaxation was made.
            self.relaxation = self.make_relaxation()
        return QuantileStrategy(self.relaxation)

    def _solution(self, model: Model) -> Solution:
        """Solve a model's linear program, unless its solution is still remembered."""
        if model not in self._solutions:
            regression = self._scaled.regression(self.places(model), self.problem.skew)
            self._solutions.remember(model, solve(regression, self._solver))
        return self._solutions[model]

    def _vertex(self, model: Model) -> Vertex:
        """Give a model's coefficients, and its weighted residuals, in the units of the data."""
        places = self.places(model)
        solution = self._solution(model)
        vertex = optimal_vertex(self._scaled.regression(places, self.problem.skew), solution)
        coefficients = self._scaled.original_coefficients(places, vertex.coefficients)
        return Vertex(coefficients, vertex.residuals * self._scaled.weight_unit, vertex.unique)

    def _tau_estimate(self, model: Model) -> _TauEstimate:
        if model not in self._tau_estimates:
            vertex = self._vertex(model)
            self._tau_estimates[model] = _TauEstimate(estimate_tau(vertex.residuals, self._q), vertex.unique)
        return self._tau_estimates[model]

    def minimise(self, model: Model) -> float:
        return self._solution(model).loss * self.problem.unit

    def coefficients(self, model: Model) -> FloatArray:
        return self._vertex(model).coefficients

    def residuals(self, model: Model) -> FloatArray:
        return self._vertex(model).residuals / self.response.row_weights

    def errors(self, response: Response, linear: FloatArray) -> FloatArray:
        residuals = response.y - linear
        slopes = np.where(residuals < 0, self._q - 1, self._q)
        return self._loss_per_rho * residuals * slopes

    @property
    def details(self) -> dict[str, Any]:
        return {name: f"{value:g}" for name, value in self.design.options.items()} | super().details

    @property
    def effect_scale(self) -> EffectScale:
        quantile = "Median" if self._q == 0.5 else f"Quantile {self._q:g}"
        label = Note("{quantile} of {response}", quantile=quantile, response=named(self.response.name))
        return EffectScale(label, self.link)

    def variances(self, model: Model) -> FloatArray:
        diagonal = self._scaled.inverse_gram_diagonal(self.places(model), self._solution(model).upper)
        return diagonal * self._tau_estimate(model).tau ** 2

    def remarks(self, models: Sequence[Model]) -> list[Note]:
        notes = self.cautions(models)
        tied = [model for model in dict.fromkeys(models) if not self._tau_estimate(model).unique]
        if tied:
            notes.append(self._note_on_ties(tied))
        return notes

    def _note_on_ties(self, models: Sequence[Model]) -> Note:
        """Name the first few of some models whose optimum is not unique."""
        shown = joined("; ", [braced(self.design.names(model)) for model in models[:_MOST_NAMED]])
        if len(models) > _MOST_NAMED:
            shown = Note("{shown} and {rest} more", shown=shown, rest=len(models) - _MOST_NAMED)
        return Note(
            "The optimum is not unique for {shown}: the loss is the same for all optima, but {tau} may differ.",
            shown=shown,
        )

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        largest_size = max(map(self.space.size, models), default=0)
        return thin_tail_warnings(self.span.nobs, self._n_intercept + largest_size, self._q)

    @cached_property
    def likelihood(self) -> Likelihood:
        # The asymmetric Laplace log-likelihood is n (log(q (1 - q)) - 1 - log(rho / n)), as in R's quantreg.
        nobs = self.span.nobs
        q = self._q
        constant = 2 * nobs * (1 - math.log(self._loss_per_rho * nobs * q * (1 - q)))
        return Likelihood(nobs, 2, constant)

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        restricted_rho = smaller / self._loss_per_rho
        rho = self.value(large) / self._loss_per_rho
        return drop_test(restricted_rho, rho, self._tau_estimate(large).tau, df, self._q)

    def may_drop(self, model: Model, term: int, newest: int) -> bool:
        # André, Elian, Narula and Aubin (1996) look back only from three terms on, and spare the newest.
        return term != newest and len(model) >= 3

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        taus = [self._tau_estimate(model).tau for model in models]
        null_rho = self.total / self._loss_per_rho
        rhos = losses / self._loss_per_rho
        residual_dfs = self.span.nobs - self._n_intercept - sizes
        rsquared = [
            robust_rsquared(null_rho, rho, tau, df_resid, self._q)
            for rho, tau, df_resid in zip(rhos, taus, residual_dfs, strict=True)
        ]
        statistics = {self.column: losses, "tau": np.array(taus), "rsquared": np.array(rsquared)}
        return statistics | super().describe(models, losses, sizes)

    def _covariance(self, model: Model, vertex: Vertex, request: Request) -> Covariance:
        """Estimate the covariance of a model's coefficients, in the units of the data."""
        places = self.places(model)
        if request.cov_type == "nonrobust":
            scaled_tau = self._tau_estimate(model).tau / self._scaled.weight_unit
            scaled = Covariance(scaled_tau * np.linalg.inv(self._solution(model).upper), [])
        else:
            X = self._scaled.columns[places].T
            scaled = sandwich(X, self.response.y, vertex.residuals / self._scaled.weight_unit, self._q, request)
        return Covariance(self._scaled.original_root(places, scaled.root), scaled.warnings)

    def covariance(self, model: Model, cov_type: str = "nonrobust", cov_kwds: Any = None) -> FloatArray:
        request = read_request(self.design, cov_type, cov_kwds)
        root = self._covariance(model, self._vertex(model), request).root
        return root @ root.T

    def cautions_on_errors(self, model: Model, cov_type: str, cov_kwds: Any) -> list[Note]:
        request = read_request(self.design, cov_type, cov_kwds)
        if request.cov_type == "nonrobust":
            return []
        return self._covariance(model, self._vertex(model), request).warnings

    def results(self, model: Model, notes: list[Note], cov_type: str = "nonrobust", cov_kwds: Any = None) -> Any:
        request = read_request(self.design, cov_type, cov_kwds)
        columns = self.space.basis(model)
        coder = self.design.coder(columns)
        vertex = self._vertex(model)
        covariance = self._covariance(model, vertex, request)
        resid = pd.Series(vertex.residuals / self.response.row_weights, self.design.index)
        described = self.describe([model], np.array([self.value(model)]), np.array([len(columns)]))
        reported = (self.column, "tau", "rsquared", "aic", "bic")
        statistics: dict[str, Any] = {name: float(described[name][0]) for name in reported}
        if "q" in self.options:
            statistics["q"] = self._q
        return self.wording.fit_class(
            **self.result_fields(*notes, *self.cautions([model]), *covariance.warnings),
            **statistics,
            params=pd.Series(vertex.coefficients, coder.names),
            bse=pd.Series(np.linalg.norm(covariance.root, axis=1), coder.names),
            cov_type=request.cov_type,
            n_groups=request.n_groups,
            fittedvalues=self.response.y - resid,
            resid=resid,
            unique=vertex.unique,
            _coder=coder,
            _effect_basis=self.effect_basis(coder),
            _columns=columns,
            _covariance_root=covariance.root,
        )


class LeastAbsolute(Quantile):
    """Minimises ``sum(weights * abs(residuals))``, which is twice the check loss of the median."""

    column = "sae"
    wording = LAD_WORDING
    scorer = LeastAbsoluteScorer
    options: ClassVar[Mapping[str, Option]] = {}
    _loss_per_rho = 2
