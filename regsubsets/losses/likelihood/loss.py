"""The one loss of every likelihood here, whether it has a name or comes as a user's class."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, cast

import numpy as np
from scipy import linalg, sparse

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.response import Observed
from regsubsets.engine.algebra.sparse_algebra import are_many
from regsubsets.engine.bounds.exact_fits import has_converged
from regsubsets.engine.criteria import Deviance
from regsubsets.engine.models.space import without
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors
from regsubsets.fitted.record import FittedModel
from regsubsets.losses.glm import separation
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.likelihood.problem import LikelihoodProblem, ProblemByRows, RowTerms
from regsubsets.losses.numerical_scores import scores_from
from regsubsets.losses.recent import Recent
from regsubsets.losses.refitted import RefittedLoss
from regsubsets.losses.scoring import PredictorScorer, Scorer, weighted_mean
from regsubsets.losses.wording import Wording
from regsubsets.sampling.covariance import Covariance, classical_where_finite, plain_covariance
from regsubsets.sampling.scores import Scores

#: A row whose -2 log L is nearer to 0 than this has been given a probability of 1.
_CERTAIN = 1e-6
#: A change in the linear predictor that is as good as infinite.
_FAR = 60.0
#: The step of a difference of slopes. It is taken upward, since a constant may be at its least value.
_STEP = 1e-7
#: So much information holds a constant where it is.
_HELD = 1e16
#: A row has at least so much information, which under separation may have underflowed.
_LEAST_INFORMATION = 1e-14
_REMEMBERED_MODELS = 4096
#: From so many rows on, the models that have so many of the weakest terms get exact curvatures.
_MANY_ROWS = 1000
_N_WEAKEST = 3
_AT_LEAST_VALUE = Note("such an estimate is infinite, or at the least value that it can have")


@dataclass(frozen=True, kw_only=True)
class LikelihoodWording(Wording):
    """The words that these losses share."""

    headings: dict[str, str] = field(default_factory=lambda: {"llf": "Log-lik."})
    error_label: str = "Mean -2 log L"
    separated: str = "{rows} perfectly"  #: what the terms that separate predict


class MeanScorer(PredictorScorer):
    """Scores the predicted mean. A share of -2 log L would mean nothing, since a perfect fit does not make that 0."""

    notes: ClassVar[tuple[Note, ...]] = ()
    has_rsquared = False

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        mean_square = weighted_mean((response.y - self.means(linear)) ** 2, response.row_weights)
        return {"mean_loss": self.mean_loss(response, linear), "rmse": math.sqrt(mean_square)}


class Margins(NamedTuple):
    """Contrasts of the rows' linear predictors. Under separation some grow without end, and the others stay."""

    rows: IntArray  #: the row of each
    contrasts: FloatArray  #: by margin and equation
    is_wide: BoolArray  #: whether it has grown so far that a fit gives its row a probability of 0 or 1


class LikelihoodLoss(RefittedLoss):
    """The response's first equations have the terms, and each of its others is a constant.

    A name gives ``wording``, ``link``, ``read_response``, ``start``, ``terms`` and ``statsmodels_model``.
    """

    column = "llf"
    scales = 0
    wording: ClassVar[LikelihoodWording]
    scorer: ClassVar[type[Scorer]] = MeanScorer
    inputs = Inputs({"offset": Option()})
    #: The least value of each constant, if they have any.
    least_constants: ClassVar[float] = -np.inf
    #: Whether the likelihood is a density, which may be above 1.
    is_density: ClassVar[bool] = False
    #: With fewer observations, second maxima are common.
    rugged_below: ClassVar[int] = 0

    # What a name gives

    @abstractmethod
    def start(self) -> FloatArray:
        """Give each equation's intercept or constant in the model with no terms, roughly."""

    @abstractmethod
    def terms(self, response: Any, linear: FloatArray, constants: FloatArray) -> RowTerms:
        """Give the terms of each row. If several equations have terms, ``linear`` has a row for each."""

    def statsmodels_model(self, endog: Any, exog: Any) -> Any:
        """Make statsmodels' model of unweighted rows, or give None if it cannot take these."""
        return None

    def in_statsmodels(self, params: FloatArray) -> tuple[list[int], FloatArray, FloatArray]:
        """Give for each parameter of that model the place of ours, its value, and its derivative by ours."""
        return list(range(len(params))), params, np.ones(len(params))

    def notes_on_statsmodels(self, params: FloatArray) -> list[Note]:
        """Say what its names for the constants mean."""
        return []

    def informations(self, response: Any, linear: FloatArray, constants: FloatArray) -> Iterable[FloatArray]:
        """Give for each equation how fast the ``slopes`` fall as it rises. By default just the first has terms."""
        slopes = self.terms(response, linear, constants).slopes
        for move in _STEP * np.eye(len(slopes)):
            yield (slopes - self.terms(response, linear + move[0], constants + move[1:]).slopes) / _STEP

    def other_starts(self, constants: FloatArray) -> Iterable[tuple[float, FloatArray]]:
        """Say where a higher maximum than one at some constants may lie: a rise of the intercept, and the constants."""
        return ()

    def overshoots(self, linear: FloatArray, moves: FloatArray) -> FloatArray:
        """Give how far each row's chances fall below 0 if they follow their slopes along a step. By default, far."""
        return np.ones(len(linear))

    def margins(self, linear: FloatArray) -> Margins:
        """By default, each row has one: its linear predictor, with the sign at which it would be certain."""
        contrasts = np.zeros((self.design.nobs, len(self.response.equations)))
        contrasts[:, 0] = np.where(self._sides < 0, -1.0, 1.0)
        is_wide = self._sides != 0
        if is_wide.any():
            is_wide &= np.abs(self.errors(self.response, linear)) < _CERTAIN
        return Margins(np.arange(self.design.nobs), contrasts, is_wide)

    # Fits

    def make_problem(self) -> LikelihoodProblem:
        problem = ProblemByRows(self)
        if self.is_density:
            problem.keep_positive(self.places_of_full_fit, has_scale=True)
        return problem

    @property
    def problem(self) -> LikelihoodProblem:
        return cast(LikelihoodProblem, super().problem)

    @property
    def places_of_full_fit(self) -> IntArray | None:
        """The places of the full model's parameters, if there are rows enough to fit it, and time."""
        can_be_fitted = self.span.rank < self.largest_size() and self.has_time_for_full_fit
        return self.design.places_of(self.space.full) if can_be_fitted else None

    @property
    def has_full_fit(self) -> bool:
        return super().has_full_fit and self.has_time_for_full_fit

    @property
    def likelihood(self) -> Deviance:
        return Deviance(-self.problem.shift)

    def values_to_ten_digits(self, models: Sequence[Model]) -> FloatArray:
        """On many rows, what the last step would gain is known well enough without taking it.

        A model that has all the weakest terms is near those that lack some of them, so its exact curvature serves all.
        """
        if not self._weakest_terms:
            return self.values(models)
        losses = []
        for model in models:
            minimum = self._fitter.nearly_finished(model, renews_curvature=self._weakest_terms.issubset(model))
            losses.append(minimum.loss - minimum.remaining if model and has_converged(minimum) else self.value(model))
        return np.array(losses)

    @cached_property
    def _weakest_terms(self) -> set[int]:
        """There are none unless the fits are slow, and go down from the full model to a single maximum."""
        space = self.space
        is_slow = self.design.nobs >= _MANY_ROWS and len(space.free) > _N_WEAKEST
        if not (is_slow and self.is_concave and self.span.full_rank and self.places_of_full_fit is not None):
            return set()
        full = self.minimum(space.full)
        rises = {term: full.rise_without_others(self._fitter.places(without(space.full, term))) for term in space.free}
        return set() if self.problem.may_be_flat else set(sorted(rises, key=rises.__getitem__)[:_N_WEAKEST])

    def _parts(self, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Part some linear predictors into those that ``terms`` takes, and each row's constants."""
        by_equation = linear.reshape(len(linear), -1)
        n_equations = self.design.parameters.per_column
        with_terms = by_equation[:, 0] if n_equations == 1 else by_equation[:, :n_equations].T
        return with_terms, by_equation[:, n_equations:]

    def errors(self, response: Any, linear: FloatArray) -> FloatArray:
        with_terms, constants = self._parts(linear)
        with np.errstate(all="ignore"):
            if np.all(constants == constants[0]):
                return -2 * self.terms(response, with_terms, constants[0]).logs
            errors = np.empty(len(linear))
            for of_one_fit in np.unique(constants, axis=0):  # the rows were predicted by the fits of several folds
                rows = np.all(constants == of_one_fit, axis=1)
                errors[rows] = -2 * self.terms(response, with_terms, of_one_fit).logs[rows]
            return errors

    @cached_property
    def _recent_coefficients(self) -> Recent[tuple[float, FloatArray]]:
        """Under separation each takes a fit of its own. Beside them is the loss, which a later fit may lower."""
        return Recent(_REMEMBERED_MODELS)

    def coefficients(self, model: Model) -> FloatArray:
        loss, coefficients = self._recent_coefficients.get(model, (math.nan, np.zeros(0)))
        if loss != self.value(model):
            minimum = self.estimate(model)
            coefficients = self.problem.in_units_of_data(minimum.places, minimum.params[minimum.places])
            self._recent_coefficients.remember(model, (self.value(model), coefficients))
        return coefficients.copy()

    def constants_of(self, model: Model) -> FloatArray:
        """Give a model's constants, as its problem has them."""
        return self.minimum(model).params[self.problem.n_coefficients :]

    # Standard errors and diagnostics

    def _held_equations(self, model: Model) -> IntArray:
        """Give those whose constant is at its least value."""
        return self.problem.n_equations + np.flatnonzero(self.constants_of(model) <= self.least_constants)

    def row_scores(self, model: Model) -> Scores:
        """A constant at its least value is taken as known, since a small change in the data would leave it there."""
        linear, constants = self._parts(self.linear_predictor(model))
        with np.errstate(all="ignore"):
            slopes = self.terms(self.response, linear, constants[0]).slopes.T
            informations = np.transpose(list(self.informations(self.response, linear, constants[0])))
        informations = (informations + informations.swapaxes(1, 2)) / 2 + _LEAST_INFORMATION * np.eye(slopes.shape[1])
        for equation in self._held_equations(model).tolist():
            slopes[:, equation] = informations[:, equation] = informations[:, :, equation] = 0.0
            informations[:, equation, equation] = _HELD
        weights = self.response.row_weights[:, None]
        columns = self.space.basis(model)
        parameters = self.design.parameters.keep(columns)
        return scores_from(weights * slopes, weights[:, None] * informations, parameters, self.design.exog(columns))

    def covariance(self, model: Model, errors: StandardErrors = CLASSICAL) -> Covariance:
        if not errors.are_classical or len(self._held_equations(model)) or self.may_diverge(model):
            return super().covariance(model, errors)
        minimum = self.minimum(model)
        values, axes = np.linalg.eigh(self.problem.information(minimum.params, minimum.places))
        root = axes / np.sqrt(np.maximum(values, np.finfo(float).eps))
        return plain_covariance("nonrobust", self.problem.in_units_of_data(minimum.places, root))

    def default_covariance(self, model: Model, *, held_out: bool = False) -> Covariance | None:
        covariance = super().default_covariance(model, held_out=held_out)
        if not len(self._held_equations(model)):
            return covariance
        covariance = covariance or classical_where_finite(self.row_scores(model), self.design.sampling)
        return replace(covariance, why_no_error=_AT_LEAST_VALUE)

    def diagnostics(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """An observation's leverage is its share of the information, as a mean over the equations that have terms."""
        scores = self.row_scores(model)
        counts = self.design.sampling.counts
        roots = scores.roots / np.sqrt(counts)[:, None, None]
        rows = scores.rows / counts[:, None]
        shares = roots @ roots.transpose(0, 2, 1)
        leverage = np.trace(shares, axis1=1, axis2=2) / self.design.parameters.per_column
        # One of Newton's steps without the observation moves the estimates by (I - roots' roots)^-1 times its score.
        inverses = np.linalg.pinv(np.eye(shares.shape[1]) - shares, hermitian=True)
        moves = rows + (roots.transpose(0, 2, 1) @ (inverses @ (roots @ rows[:, :, None])))[:, :, 0]
        return leverage, np.sum(moves**2, axis=1) / rows.shape[1]

    # Separation

    @cached_property
    def _sides(self) -> FloatArray:
        """By row, the sign of an infinite linear predictor at which it would be certain, or else 0."""
        null = self.linear_predictor(())
        sides = np.zeros(self.design.nobs)
        for side in (-1.0, 1.0):
            moved = null.copy()
            moved.reshape(len(null), -1)[:, 0] += side * _FAR
            sides[np.abs(self.errors(self.response, moved)) < _CERTAIN] = side
        return sides

    def may_diverge(self, model: Model) -> bool:
        if self.is_concave and not self.is_flat(model):
            return False
        return bool(self.margins(self.linear_predictor(model)).is_wide.any())

    def _separation_in(self, model: Model) -> separation.Cause:
        """Give the terms that separate in a model, and the number of rows that they predict."""
        if not self.may_diverge(model):
            return separation.Cause((), 0)
        rows, contrasts, is_wide = self.margins(self.linear_predictor(model))
        places = self.minimum(model).places
        exog = self.problem.standardisation.columns_of(self.design)[self.problem.columns_among(places)].T
        margins = self.design.parameters.contrasts(sparse.csr_array(exog)[rows], contrasts)
        # The margins that are not wide must stay, as a basis of them does. But that of a factor's many would be dense.
        staying = margins[~is_wide]
        if not is_wide.all() and not are_many(len(places)):
            staying = sparse.csr_array(linalg.orth(sparse.csr_array(staying).toarray().T).T)
        sides = np.append(np.ones(is_wide.sum()), np.zeros(staying.shape[0]))
        columns = self.problem.column_of[places]
        found = separation.separation(sparse.vstack([margins[is_wide], staying]), sides, is_constant=columns < 0)
        terms = np.unique(self.space.term_of[columns[found.columns & (columns >= 0)]])
        separated_rows = np.unique(rows[is_wide][found.rows[sides == 1]])
        return separation.Cause(tuple(terms.tolist()), int(self.design.sampling.counts[separated_rows].sum()))

    def warning_of_separation(self, models: Sequence[Model]) -> Note | None:
        """Name the terms that separate in any of some models."""
        # To clear a model may take another fit, which is spared if a smaller one's cause explains it.
        suspects = list(models)
        if len(models) > separation.MODELS_EXAMINED:
            suspects = [model for model in models if self.may_diverge(model)]
        return separation.warning_on(
            self.design, suspects, self._separation_in, one_model=len(models) == 1, finding=self.wording.separated
        )

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        on_separation = self.warning_of_separation(models)
        return [*([] if on_separation is None else [on_separation]), *super().cautions(models)]

    # The chosen model

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        from regsubsets.losses.likelihood.adapter.results import named_results  # imports statsmodels

        columns = self.space.basis(model)
        results = named_results(self, columns, record) if self.response.weights is None else None
        return super().results(model, record, errors) if results is None else results


def refuse_precision_weights(observed: Observed, model: str) -> None:
    """Refuse them for a model whose variance they would not divide."""
    if observed.sampling.weight_type == "precision":
        raise InputError(f'A {model} model takes no precision weights. Use weight_type="frequency" or "sampling".')
