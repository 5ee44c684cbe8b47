"""The check function of a quantile as a loss that the procedures can use, and LAD as its case q = 0.5."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self, cast

import numpy as np
import pandas as pd

from regsubsets._errors import check_number
from regsubsets._notes import Note, braced, joined, named
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Response
from regsubsets.engine.algebra.sparse_algebra import are_sparse
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.criteria import Criteria, Criterion, Likelihood
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.engine.searches.driver import Strategy
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.specification import Rows
from regsubsets.losses.base import Stepping
from regsubsets.losses.bounded import BoundedLoss
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.numeric import NumericLoss
from regsubsets.losses.presentation import result_fields
from regsubsets.losses.quantile.covariance import named_sandwich, read_request
from regsubsets.losses.quantile.default_errors import default_covariance
from regsubsets.losses.quantile.optima import Optima
from regsubsets.losses.quantile.problem import Problem
from regsubsets.losses.quantile.program import HIGHS
from regsubsets.losses.quantile.relaxation import QuantileRelaxation
from regsubsets.losses.quantile.rows import FittedRows, Linearised
from regsubsets.losses.quantile.scaling import ScaledData
from regsubsets.losses.quantile.scoring import LeastAbsoluteScorer, QuantileScorer, null_fit
from regsubsets.losses.quantile.solution import Regression, Solution, check_loss, solve
from regsubsets.losses.quantile.strategy import QuantileStrategy, counted_as_step, fastest_relaxation, has_kernel
from regsubsets.losses.quantile.tau import (
    drop_test,
    effective_count,
    estimate_tau,
    is_tail_too_thin,
    robust_rsquared,
    thin_tail_warning,
)
from regsubsets.losses.quantile.vertex import Vertex, optimal_vertex
from regsubsets.losses.quantile.wording import LAD_WORDING, QUANTILE_WORDING, QuantileWording
from regsubsets.losses.recent import Recent
from regsubsets.sampling.covariance import Covariance, plain_covariance
from regsubsets.sampling.scores import Scores

#: The latest solutions are remembered up to about so many numbers, so that a listed model is not solved twice.
_REMEMBERED_NUMBERS = 4_000_000
#: The most rows times models in a batch, and the most models.
_BATCH_NUMBERS = 500_000
_BATCH_MODELS = 256
#: Fewer models than this are left to the linear program, if a design has too many numbers to be worth copying.
_FEW_MODELS = 4
_MANY_NUMBERS = 2_000_000
#: Moves whose rows times their squared sizes come to more than this are fitted singly, with an eye on the clock.
_MOST_PRODUCTS = 1e9
#: The drops from a model of more columns are bounded, since each has no start and takes a step or more per column.
_LARGEST_TO_REFIT = 40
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
    inputs = Inputs({"q": Option(0.5, check_quantile)}, default_weight_type="precision")
    criteria = Criteria.besides_usual(rsquared=Criterion(Note("{R_squared}"), -1))
    stepping = Stepping(tests_follow_loss=False, spares_newest=True)  # as André, Elian, Narula and Aubin (1996) do
    _loss_per_rho: ClassVar[int] = 1  #: the loss is this multiple of rho, the sum of the check function

    def __init__(self, design: Design, solver: str | None = None) -> None:
        """Without a ``solver``, simplex steps come first, and HiGHS gets the programs that they cannot prove."""
        super().__init__(design)
        self._solver = solver
        self._q = design.options.get("q", 0.5)
        self._scaled = ScaledData(design)
        self._sampling_weights = self.response.weights if design.sampling.weight_type == "sampling" else None
        self._tau_estimates: dict[Model, _TauEstimate] = {}
        numbers_in_a_solution = self.span.nobs + len(self._scaled.columns)
        self._n_remembered = 1 + _REMEMBERED_NUMBERS // numbers_in_a_solution
        self._solutions: Recent[Solution] = Recent(self._n_remembered)
        self.batch = int(np.clip(_BATCH_NUMBERS // design.nobs, 1, _BATCH_MODELS))
        self._vertices: Recent[Vertex] = Recent(max(self._n_remembered, 2 * self.batch))
        # The solvers' loss is twice rho, on the scaled weights.
        unit = self._scaled.weight_unit * self._loss_per_rho / 2
        self.problem = Problem(self._scaled.columns, self._scaled.y, skew=2 * self._q - 1, unit=unit)

    @cached_property
    def _has_many_levels(self) -> bool:
        """Whether a factor makes the programs so wide and sparse that HiGHS solves one sooner than we take a step."""
        return self.has_wide_term and are_sparse(self._scaled.columns)

    def make_relaxation(self) -> Relaxation:
        return Relaxation(self) if self._has_many_levels else fastest_relaxation(self.span.nobs)(self)

    def strategy(self) -> Strategy:
        return Strategy(self.relaxation) if self._has_many_levels else QuantileStrategy(self.relaxation)

    def for_chosen_model(self) -> Self:
        """Solve it as a cvxpy program, as ``LAD.fit`` would."""
        return type(self)(self.design, HIGHS)

    def on_columns_of(self, design: Design) -> Self:
        return type(self)(design, self._solver)

    def _regression(self, model: Model) -> Regression:
        return self._scaled.regression(self.places(model), self.problem.skew)

    def _places(self, models: Sequence[Model]) -> IntArray:
        """Give the ``places`` of some models of one size, a row each."""
        if not self.span.full_rank:  # a model may then have columns that its fit leaves out
            return np.array([self.design.places_of(model) for model in models])
        return self.design.parameters.places(self.space.column_table(models))

    def _solution(self, model: Model) -> Solution:
        """Solve a model's linear program, unless its solution is still remembered."""
        if model not in self._solutions:
            self._solutions.remember(model, solve(self._regression(model), self._solver or HIGHS))
        return self._solutions[model]

    @cached_property
    def _optima(self) -> Optima:
        return Optima(self._scaled.regression(list(range(len(self._scaled.columns))), self.problem.skew))

    def _suit_steps(self, models: Sequence[Model]) -> bool:
        """Tell whether some models of one size are best fitted by simplex steps."""
        if not models or self._solver is not None or self._has_many_levels or not self.places(models[0]):
            return False
        return len(models) >= _FEW_MODELS or self._scaled.columns.size <= _MANY_NUMBERS

    def _find_vertices(self, models: Sequence[Model]) -> None:
        """Take simplex steps to the vertices of some models of one size, and remember those that the duals prove."""
        new = [model for model in models if model not in self._vertices and model not in self._solutions]
        if not self._suit_steps(new):
            return
        places = self._places(new)
        basis = None
        if len(new) == 1 and new[0] and new[0] not in self._optima:  # the kernel, if it is ready, finds a start
            basis = cast(QuantileRelaxation, self.relaxation).optimal_basis(new[0])
        fits = self._optima.fit(new, places, None if basis is None else basis[None], breaks_ties=True)
        coefficients = self._scaled.original_coefficients(places, fits.coefficients)
        residuals = fits.residuals * self._scaled.weight_unit
        for row in np.flatnonzero(fits.is_fitted).tolist():
            self._vertices.remember(new[row], Vertex(coefficients[row], residuals[row], bool(fits.is_unique[row])))

    def _vertex(self, model: Model) -> Vertex:
        """Give a model's coefficients, and its weighted residuals, in the units of the data."""
        self._find_vertices([model])
        if model not in self._vertices:
            scaled = optimal_vertex(self._regression(model), self._solution(model))
            coefficients = self._scaled.original_coefficients(self._places([model]), scaled.coefficients[None])[0]
            residuals = scaled.residuals * self._scaled.weight_unit
            self._vertices.remember(model, Vertex(coefficients, residuals, scaled.unique))
        return self._vertices[model]

    def values(self, models: Sequence[Model]) -> FloatArray:
        """Any optimum gives the loss, so ties between several are left until the coefficients are asked for."""
        listed = [model for model in models if self.space.redundant_term(model) is None]
        if not self._suit_steps(listed) or listed == [()]:
            return super().values(models)
        fits = self._optima.fit(listed, self._places(listed), breaks_ties=False)
        losses = {}
        for model, loss, is_fitted in zip(listed, fits.losses, fits.is_fitted, strict=True):
            losses[model] = loss * self.problem.unit if is_fitted else self.value(model)
        return np.array([losses.get(model, math.inf) for model in models])

    @property
    def _fits_moves(self) -> bool:
        """Whether fitting the moves from a model together is quicker than bounding them."""
        if self.is_very_wide or self._has_many_levels:
            return False
        return self.span.full_rank and self.batch >= _FEW_MODELS and not has_kernel(self.span.nobs)

    def moves_at_once(self, *, are_drops: bool) -> int:
        if self._has_many_levels:
            return 1
        if self._fits_moves:
            return self._n_remembered
        return self.batch if self.is_very_wide else super().moves_at_once(are_drops=are_drops)

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        if self._has_many_levels:
            return self._bounds_near(model, neighbours)
        with counted_as_step(self.span.nobs):
            if not isinstance(self.relaxation, fastest_relaxation(self.span.nobs)):
                self.relaxation = self.make_relaxation()
            return self._bounds_near(model, neighbours)

    def _bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        are_drops = all(len(neighbour) < len(model) for neighbour in neighbours)
        if self._fits_moves and not (are_drops and self.space.size(model) > _LARGEST_TO_REFIT):
            return self.bounds_renewed_for_rivals(model, neighbours, self._bounds_by_quick_fits)
        with one_blas_thread():  # the full model's fit says nothing of any other
            return self.relaxation.lower_bounds_near(model, neighbours)

    def _bounds_by_quick_fits(self, models: Sequence[Model]) -> FloatArray:
        if len(models) * self.design.nobs * self.space.size(models[0]) ** 2 > _MOST_PRODUCTS:
            return np.zeros(len(models))
        return self.bounds_by_fitting(models)

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        self._find_vertices(models)
        taus = np.array([self._tau_estimate(model).tau for model in models])
        coefficients = np.array([self.coefficients(model) for model in models])
        variances = taus[:, None] ** 2 * np.sum(self._classical_roots(models) ** 2, axis=2)
        return coefficients, variances

    def _tau_estimate(self, model: Model) -> _TauEstimate:
        if model not in self._tau_estimates:
            vertex = self._vertex(model)
            weights = self._sampling_weights
            residuals = vertex.residuals if weights is None else vertex.residuals / weights
            tau = estimate_tau(residuals, self._q, weights, self.design.sampling.n_tables)
            self._tau_estimates[model] = _TauEstimate(tau, vertex.unique)
        return self._tau_estimates[model]

    @cached_property
    def _effective_count(self) -> int:
        count = self.design.nobs if self._sampling_weights is None else effective_count(self._sampling_weights)
        return count // self.design.sampling.n_tables

    def _is_tail_too_thin(self, model: Model) -> bool:
        return is_tail_too_thin(self._effective_count, len(self.places(model)), self._q)

    def minimise(self, model: Model) -> float:
        if not model and not self.response.is_constant(self.span):
            return float(self.response.row_weights @ self.errors(self.response, null_fit(self.design)))
        self._find_vertices([model])
        if model in self._solutions or model not in self._vertices:
            return self._solution(model).loss * self.problem.unit
        return check_loss(self._vertices[model].residuals, self.problem.skew) * self._loss_per_rho / 2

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
        return EffectScale(label)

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
        largest = max(models, key=self.space.size, default=())
        return [thin_tail_warning(self._effective_count, self._q)] if self._is_tail_too_thin(largest) else []

    @cached_property
    def likelihood(self) -> Likelihood:
        # The asymmetric Laplace log-likelihood is n (log(q (1 - q)) - 1 - log(rho / n)), as in R's quantreg.
        nobs = self.span.nobs
        q = self._q
        constant = 2 * nobs * (1 - math.log(self._loss_per_rho * nobs * q * (1 - q)))
        return Likelihood(nobs, 2, constant)

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        if self._is_tail_too_thin(large):
            return NestedTest(math.nan, math.nan)
        restricted_rho = smaller / self._loss_per_rho
        rho = self.value(large) / self._loss_per_rho
        return drop_test(restricted_rho, rho, self._tau_estimate(large).tau, df, self._q)

    def _taus(self, models: Sequence[Model], sizes: IntArray) -> list[float]:
        """Estimate tau in models of any sizes, a batch at a time."""
        is_new = np.array([model not in self._tau_estimates for model in models], dtype=bool)
        for size in np.unique(sizes[is_new]):
            new = list(itertools.compress(models, is_new & (sizes == size)))
            for start in range(0, len(new), self.batch):
                self._find_vertices(new[start : start + self.batch])
                for model in new[start : start + self.batch]:
                    self._tau_estimate(model)  # before its vertex is forgotten
        return [self._tau_estimate(model).tau for model in models]

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        taus = self._taus(models, sizes)
        null_rho = self.total / self._loss_per_rho
        rhos = losses / self._loss_per_rho
        residual_dfs = self.span.nobs - self.design.sampling.n_tables * self.design.parameters.count(sizes)
        rsquared = [
            robust_rsquared(null_rho, rho, tau, df_resid, self._q)
            for rho, tau, df_resid in zip(rhos, taus, residual_dfs, strict=True)
        ]
        statistics = {self.column: losses, "tau": np.array(taus), "rsquared": np.array(rsquared)}
        return statistics | super().describe(models, losses, sizes)

    # Standard errors

    def _fitted_rows(self, model: Model) -> FittedRows:
        """Give a model's rows, whose residuals are in the units of its tau."""
        places = self.places(model)
        X = self._scaled.columns[places].T * self._scaled.weight_unit
        residuals = self._vertex(model).residuals
        to_params = self._scaled.original_roots(self._places([model]), np.eye(len(places))[None])[0]
        weights = self._sampling_weights
        if weights is None:
            y = self.response.y * self._scaled.weight_unit
            return FittedRows(X, residuals, np.ones(len(X)), y, self._q, to_params)
        return FittedRows(X / weights[:, None], residuals / weights, weights, self.response.y, self._q, to_params)

    def _classical_roots(self, models: Sequence[Model]) -> FloatArray:
        """Give a root of McKean and Schrader's covariance in each of some models of one size, if tau were 1."""
        if self._sampling_weights is not None:
            return np.array([self._classical_scores(model, 1.0).to_params for model in models])
        places = self._places(models)
        scaled_roots = np.linalg.inv(self._scaled.triangles(places)) / self._scaled.weight_unit
        return self._scaled.original_roots(places, scaled_roots)

    def _classical_scores(self, model: Model, tau: float) -> Scores:
        rows = self._fitted_rows(model)
        return Linearised(rows, rows.equal_densities(tau)).scores

    def row_scores(self, model: Model) -> Scores:
        tau = self._tau_estimate(model).tau
        # The effective degrees of freedom do not depend on tau, so they exist where it is undefined.
        return self._classical_scores(model, 1.0 if math.isnan(tau) else tau)

    def default_covariance(self, model: Model, *, held_out: bool = False) -> Covariance | None:
        if not self.places(model):
            return None
        return default_covariance(self._fitted_rows(model), self._tau_estimate(model).tau, self.design.sampling)

    def covariance(self, model: Model, errors: StandardErrors = CLASSICAL) -> Covariance:
        request = read_request(self.design, *errors)
        n_coefficients = len(self.places(model))
        if request.cov_type != "nonrobust" and n_coefficients > 0:
            return named_sandwich(self._fitted_rows(model), request)
        variance = self._tau_estimate(model).tau ** 2 * np.eye(n_coefficients)
        return plain_covariance(request.cov_type, self._classical_roots([model])[0], variance)

    # The results of one fit

    def cautions_on_fit(self, model: Model) -> list[Note]:
        """A thin tail leaves the estimates right, so it is only noted."""
        return []

    def annotate(self, model: Model, record: FittedModel) -> FittedModel:
        kind = f"Quantile {self._q:g}" if "q" in self.inputs.options else record.kind
        return replace(record, kind=kind, notes=(*record.notes, *self.cautions([model])))

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        columns = self.space.basis(model)
        vertex = self._vertex(model)
        resid = pd.Series(vertex.residuals / self.response.row_weights, self.design.index)
        fit_class = self.wording.fit_class
        fields = fit_class._fields_from(record, Rows.of(self.design, columns))
        fields["fittedvalues"] = self.response.y - resid  # so that the fit passes exactly through its rows
        fields |= record.measures
        if "q" in self.inputs.options:
            fields["q"] = self._q
        return fit_class(
            **result_fields(self, *record.notes), **fields, resid=resid, unique=vertex.unique, _columns=columns
        )


class LeastAbsolute(Quantile):
    """Minimises ``sum(weights * abs(residuals))``, which is twice the check loss of the median."""

    column = "sae"
    wording = LAD_WORDING
    scorer = LeastAbsoluteScorer
    inputs = Inputs(default_weight_type="precision")
    _loss_per_rho = 2

    def default_covariance(self, model: Model, *, held_out: bool = False) -> Covariance | None:
        """Keep McKean and Schrader's errors, unless the rows have groups or sampling weights."""
        return super().default_covariance(model) if self.design.sampling.has_design_effect else None
