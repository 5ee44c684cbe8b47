"""All that the procedures ask of a loss. The docstring of ``Loss`` is the recipe for a new one."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Self, final

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import Note, listing, named
from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.matrix.aliasing import regress_aliased
from regsubsets.design.matrix.coding import Coder
from regsubsets.design.offset import OffsetRule
from regsubsets.design.response import Observed, Response
from regsubsets.engine.bounds.objective import NestedTest, Objective
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.criteria import CRITERIA, Criterion, Deviance, Key, Likelihood, Penalty, Sample, per_coefficient
from regsubsets.engine.goals.effective_df import EffectiveDF
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.log_pvalues import log_chi2_tail, log_f_tail
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches import driver
from regsubsets.engine.searches.enumeration import batches
from regsubsets.fitted.covariance import named_cov_type, warning_of_unsuited_errors
from regsubsets.losses.effect_basis import EffectBasis, EffectScale
from regsubsets.losses.links import IDENTITY, Link
from regsubsets.losses.scoring import Scorer
from regsubsets.losses.targets import Target
from regsubsets.losses.wording import SELECTION_NOTE, SELECTION_NOTE_UNDER_DESIGN_EFFECT, Wording
from regsubsets.report.table import heading
from regsubsets.sampling.covariance import Covariance, classical_where_finite, sandwich
from regsubsets.sampling.design_effects import FEWEST_GROUPS, DesignEffects
from regsubsets.sampling.observations import Fold
from regsubsets.sampling.scores import Scores
from regsubsets.sampling.weights import WeightType

#: A leverage from here on is 1 but for rounding: the fit passes through that row, whatever its response is.
FULL_LEVERAGE = 1 - 1e-10


def _unchecked(value: Any) -> Any:
    return value


class Option(NamedTuple):
    """An argument of a search that only some losses take. A loss finds its value in ``design.options``."""

    default: Any = None
    check: Callable[[Any], Any] = _unchecked  #: gives the value to use, or raises an ``InputError``


class Fits(NamedTuple):
    """Some fitted models, a row each."""

    included: BoolArray  #: for each term of the space, whether the model includes it
    table: dict[str, Any]  #: their sizes, and the columns that describe them
    params: FloatArray  #: the coefficients of the intercept and of each column; 0 where a model lacks the column
    variances: FloatArray  #: the squared standard errors of those


class Loss(Objective):
    """A loss on one design: how it fits, tests and searches. How it is described is in its ``Wording``.

    To add a loss, write a subclass and give it a line in ``losses.LOSSES``. This class has three parts:

    1. **Required**: two attributes and five methods. They are enough for exact and greedy searches, stepwise
       selection, the checks after selection, tables and files. ``NumericLoss`` supplies ``read_response`` for a
       response that is one number.
    2. **Optional**: defaults that suit a weighted sum over the rows, whose likelihood has one scale to estimate.
       Override those that are false for the new loss, or that it can do faster.
    3. **Provided**: what the procedures call, which follows from the first two parts and is not overridden.

    A ``model`` is a sorted tuple of term numbers. ``self.design.exog(self.space.basis(model))`` is its matrix, with
    the intercept first, and ``self.response`` is what ``read_response`` returned. The searches rely on two facts about
    the minimised loss: it is never negative, and it never falls when a term leaves.
    """

    # ------------------------------------------------------------------------------------------------------------------
    # 1. Required
    # ------------------------------------------------------------------------------------------------------------------

    #: The name of the loss's column in a table of models, such as ``"rss"``.
    column: ClassVar[str]
    #: Its words in tables and notes. ``Wording(label="Huber's")`` is enough.
    wording: ClassVar[Wording]

    @classmethod
    @abstractmethod
    def read_response(cls, observed: Observed) -> Response:
        """Check the left of the formula, and put it in the form that this loss needs."""

    @abstractmethod
    def errors(self, response: Any, linear: FloatArray) -> FloatArray:
        """Give the loss of each row, before its weight, at some values of the linear predictor.

        ``response`` is like ``self.response``, but it may have other rows, such as those of a held-out fold.
        """

    @abstractmethod
    def coefficients(self, model: Model) -> FloatArray:
        """Minimise the sum of ``errors``, weighted by ``self.response.row_weights``.

        Give a coefficient for each column of the model's matrix.
        """

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood | Deviance:
        """How -2 log L follows from the minimised loss, for the criteria and the tests.

        Give a ``Likelihood`` if a scale is estimated. Otherwise give a ``Deviance``, and set ``scales = 0``.
        """

    @abstractmethod
    def results(self, model: Model, notes: list[Note], cov_type: str, cov_kwds: Any) -> Any:
        """Build the statsmodels results that ``best()`` returns, whose summary should show the ``notes``."""

    # ------------------------------------------------------------------------------------------------------------------
    # 2. Optional
    # ------------------------------------------------------------------------------------------------------------------

    # What the loss is

    #: How the mean of the response follows from the linear predictor.
    link: ClassVar[Link] = IDENTITY
    #: The arguments of a search that this loss takes, such as ``q`` or ``offset``.
    options: ClassVar[Mapping[str, Option]] = {}
    #: Whether its formula may have ``Surv()`` on the left, and ``strata()`` on the right.
    takes_survival_times: ClassVar[bool] = False
    #: Whether its likelihood allows for the groups of the rows, so that its criteria and its errors do.
    models_groups: ClassVar[bool] = False
    #: What weights mean unless the user says. With None, that goes by whether they are whole numbers.
    default_weight_type: ClassVar[WeightType | None] = None
    #: How a scikit-learn estimator offers the loss, if one does.
    target: ClassVar[Target | None] = None
    #: How its predictions are scored, by ``cross_validate`` and ``bootstrap``.
    scorer: ClassVar[type[Scorer]] = Scorer

    def __init__(self, design: Design) -> None:
        super().__init__(design.span, design.space)
        self.design = design
        self.response = design.response

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the arguments of ``__init__``, so that another process starts without the fits so far."""
        return type(self), (self.design,)

    def on_columns_of(self, design: Design) -> Self:
        """Give this loss on a design that has the same rows, but just the columns of one model."""
        return type(self)(design)

    def losses_in(self, table: Any) -> Any:
        """Read the losses off a table of models, whose ``column`` may show them on another scale."""
        return table[self.column]

    def errors_of(self, model: Model, response: Any, linear: FloatArray) -> FloatArray:
        """Give the ``errors`` of a fitted model. They may rest on more than its coefficients, such as on its shape."""
        return self.errors(response, linear)

    def held_out_loss(self, model: Model, whole: Design, fold: Fold) -> float:
        """Give a model's mean loss on the held-out part of a fold of the whole design. This is its training part."""
        _, held_out = fold
        response = whole.response.take(held_out)
        errors = self.errors_of(model, response, self.predictor_in(model, whole, held_out.rows))
        return float(np.average(errors, weights=response.row_weights))

    def apparent_loss(self, model: Model, folds: Sequence[Fold]) -> float:
        """Give what ``held_out_loss`` would average over some folds, if each took this fit to all the rows."""
        return self.value(model) / float(self.response.row_weights.sum())

    # What the criteria count

    #: The criteria that only this loss has, by name.
    own_criteria: ClassVar[Mapping[str, Criterion]] = {}
    #: The number of scale parameters, such as an error variance. Of the criteria, only AICc counts them.
    scales: ClassVar[int] = 1

    @property
    def extra_parameters(self) -> int:
        """The number of parameters that every model has besides its coefficients, and that every criterion counts."""
        return 0

    @property
    def sample_size(self) -> int:
        """The n of BIC and AICc."""
        return self.design.sampling.nobs

    def largest_size(self, rows: int | None = None) -> int:
        """Give the largest size at which a model has a likelihood, on so many rows. Each scale takes up one row."""
        if rows is None:
            rows = self.design.nobs
        return rows - self.span.intercept - self.scales

    def has_infinite_likelihood(self, losses: FloatArray) -> bool:
        """Tell whether any of some fits is perfect, so that its estimated scale is 0."""
        return bool(np.any(self.likelihood.deviance(losses) == -math.inf))

    @classmethod
    def scores(cls, name: str, table: pd.DataFrame, intercept: bool, design: Callable[[], Design]) -> pd.Series:
        """Score a table of models by a criterion, so that the smallest is the best, and NaN is never chosen.

        A criterion that needs the rows can call ``design`` for them.
        """
        criterion = cls.own_criteria.get(name)
        larger_is_better = criterion is not None and criterion.sign < 0
        return -table[name] if larger_is_better else table[name]

    # Tests, standard errors and diagnostics

    #: Whether, among terms of one width, that whose entry gives the least loss has the largest test statistic.
    #: If so, a stepwise run tests only that one.
    tests_follow_loss: ClassVar[bool] = True

    #: Whether the statistic of ``drop_test`` is for each degree of freedom, as F is, and not for all, as χ² is.
    has_f_tests = False

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        """Give the likelihood-ratio test of ``large`` against a model inside it, whose loss is ``smaller``."""
        loss_of_large = self.value(large)
        if smaller <= loss_of_large:
            return NestedTest(0.0, 0.0)
        deviance_of_large, deviance_of_small = self.likelihood.deviance(np.array([loss_of_large, smaller]))
        statistic = float(deviance_of_small - deviance_of_large)
        log_pvalue = log_chi2_tail(statistic, df) if statistic < math.inf else -math.inf
        return NestedTest(statistic, log_pvalue)

    def may_drop(self, model: Model, term: int, newest: int) -> bool:
        """Tell whether a stepwise run that has last added the term ``newest`` should test a term for removal."""
        return True

    def check_full_model(self, method: str) -> None:
        """Refuse a method that tests against the full model, if that has no likelihood to test with."""

    def lack_of_fit(self, groups: IntArray, losses: Sequence[float], sizes: Sequence[int]) -> list[NestedTest]:
        """Test fitted models against a separate value for each group of equal rows. By default there is no test."""
        return [NestedTest(math.nan, math.nan)] * len(losses)

    def variances(self, model: Model) -> FloatArray:
        """Give the squared standard errors of ``coefficients``, for model averaging. By default they are NaN."""
        return np.full(self.design.intercept + self.space.size(model), math.nan)

    def covariance(self, model: Model, cov_type: str = "nonrobust", cov_kwds: Any = None) -> FloatArray:
        """Give the covariance of ``coefficients``, for an average's predictions and its robust errors.

        By default it is that of ``results``, without any parameter that follows the coefficients.
        """
        n_coefficients = self.design.intercept + self.space.size(model)
        of_all_parameters = np.asarray(self.results(model, [], cov_type, cov_kwds).cov_params())
        return of_all_parameters[:n_coefficients, :n_coefficients]

    def cautions_on_errors(self, model: Model, cov_type: str, cov_kwds: Any) -> list[Note]:
        """Give the reasons to doubt that ``covariance``, such as too few groups."""
        return []

    def row_scores(self, model: Model) -> Scores:
        """Give the rows' scores at a model's fit. From them follow its errors and its effective degrees of freedom."""
        raise InputError(
            f'loss="{self.design.loss}" does not give the scores of its rows, so it cannot allow for groups or '
            "sampling weights. Leave those out, or give the loss the method row_scores."
        )

    def default_covariance(self, model: Model) -> Covariance | None:
        """Give the covariance of ``coefficients`` that suits the rows, or None if that is just the classical one."""
        sampling = self.design.sampling
        if sampling.has_design_effect:
            return sandwich(self.row_scores(model), sampling)
        if self.may_diverge(model):
            return classical_where_finite(self.row_scores(model), sampling)
        return None

    def held_out_covariance(self, model: Model) -> Covariance | None:
        """Give the covariance for ``split()``, whose tests must hold though the model may lack a term that matters."""
        return self.default_covariance(model)

    def default_results(self, model: Model, notes: list[Note], covariance: Covariance | None) -> Any:
        """Build the results of ``best()`` where the user names no ``cov_type``. They need the mixin `DefaultErrors`."""
        if covariance is None:
            return self.results(model, notes, "nonrobust", None)
        results = self.results(model, [*notes, *self.notes_on_errors(model, covariance)], "nonrobust", None)
        results.use_covariance(covariance)
        return results

    def diagnostics(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """Give the leverage and Cook's distance of an observation in each row. By default they are NaN."""
        return np.full(self.design.nobs, math.nan), np.full(self.design.nobs, math.nan)

    # What a summary shows that depends on the data

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        """Give the columns of a table of fitted models: by default, the loss and the usual criteria."""
        included = None if self.effective_df is None else self.space.masks(models)
        return self.criteria_of(included, losses, sizes)

    @property
    def details(self) -> dict[str, Any]:
        """What the head of a summary says of the loss besides its name, such as the number of events."""
        return self.response.details

    @property
    def effect_scale(self) -> EffectScale:
        """What an effect plot shows of a fit. By default that is the predicted response."""
        return EffectScale(Note("Predicted {response}", response=named(self.response.name)), self.link)

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        """Give the notes for any summary that rests on some fits, such as a warning that one did not converge."""
        return []

    def may_diverge(self, model: Model) -> bool:
        """Tell whether a model's fit shows signs that no finite coefficients minimise the loss, as under separation."""
        return False

    def remarks(self, models: Sequence[Model]) -> list[Note]:
        """Give the notes for a table that lists some fits. They include the ``cautions``."""
        return self.cautions(models)

    def result_fields(self, *notes: Note) -> dict[str, Any]:
        """Give the fields that all Results have, with some notes before those of the design."""
        design = self.design
        distinct_notes = dict.fromkeys([*notes, *design.notes, *design.remarks])
        return {
            "response": self.response.name,
            "loss": design.loss,
            "nobs": design.sampling.nobs,
            "notes": tuple(distinct_notes),
            "_details": tuple(self.details.items()),
            "_rewording": tuple(self.wording.rewording(design.options).items()),
            "_design": design,
        }

    # Faster ways to the same answers. See also ``BoundedLoss``.

    #: The most models that one result may list.
    most_models: ClassVar[int] = 2**14
    #: The number of models to fit between two reports of progress.
    batch = 16

    def minimise(self, model: Model) -> float:
        errors = self.errors(self.response, self.linear_predictor(model))
        return float(self.response.row_weights @ errors)

    @cached_property
    def total(self) -> float:
        """The loss of the model with no terms."""
        return self.value(())

    def linear_predictor(self, model: Model) -> FloatArray:
        """Give a model's linear predictor in the rows that it was fitted to."""
        return self.predictor_in(model, self.design, np.arange(self.design.nobs))

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        """Give the ``coefficients`` and the ``variances`` of some models of one size, a row each."""
        pairs = np.array([(self.coefficients(model), self.variances(model)) for model in models])
        return pairs[:, 0], pairs[:, 1]

    def classical_covariances(self, models: Sequence[Model]) -> FloatArray:
        """Give the default ``covariance`` of each of some models of one size."""
        return np.array([self.covariance(model) for model in models])

    def every_fit(self, sizes: Sequence[int]) -> Iterator[Fits]:
        """Fit every listed model of some sizes, a batch at a time."""
        for size, models in batches(self.space, sizes, self.batch):
            losses = self.values(models)
            has_full_rank = losses < math.inf
            if has_full_rank.any():
                listed = list(itertools.compress(models, has_full_rank))
                yield self.fits(size, listed, losses[has_full_rank])

    def strategy(self) -> driver.Strategy:
        """Say how an exact search gets its lower bounds. By default it fits the largest model of each node."""
        return driver.Strategy(Relaxation(self))

    def search(self, goal: Goal, timer: Timer, n_jobs: int | None = None) -> Outcome:
        """Fill the goal with the provably best models. A loss that reduces to the searches of another runs those."""
        return driver.search(self.strategy(), goal, timer, n_jobs)

    # ------------------------------------------------------------------------------------------------------------------
    # 3. Provided
    # ------------------------------------------------------------------------------------------------------------------

    @final
    def for_fit(self, model: Model) -> tuple[Self, Model]:
        """Give a loss that codes a model as its own formula does, and that model as the new loss numbers it."""
        design, recoded = self.design.for_fit(model)
        if design is self.design:
            return self, recoded
        loss = self.on_columns_of(design)
        counts = self.effective_df  # they come from the full model, which the new loss lacks
        loss.effective_df = None if counts is None else counts.fixed_at(self.space.masks([model])[0], design.space)
        return loss, recoded

    @final
    def best(self, model: Model, cov_type: str | None = None, cov_kwds: Any = None, *, selected: bool = True) -> Any:
        """Fit a model as its own formula codes it. If it was ``selected`` on the same rows, a note says so."""
        loss, recoded = self.for_fit(model)
        design = loss.design
        on_selection = SELECTION_NOTE_UNDER_DESIGN_EFFECT if design.sampling.has_design_effect else SELECTION_NOTE
        notes: list[Note] = [on_selection] if selected else []
        notes += [note for note in design.notes if note.topic == "gaps"]
        notes += self.design.notes_on_absorbed
        if cov_type is None and cov_kwds is None:
            covariance = loss.default_covariance(recoded) if selected else loss.held_out_covariance(recoded)
            results = loss.default_results(recoded, notes, covariance)
        else:
            cov_type = named_cov_type(design, cov_type)
            results = loss.results(recoded, [*notes, *warning_of_unsuited_errors(design, cov_type)], cov_type, cov_kwds)
        # statsmodels' results keep their model's data through a refit, a pickle and remove_data().
        data = getattr(getattr(results, "model", None), "data", None)
        if data is not None:
            data.effect_basis = loss.effect_basis(design.coder(design.space.basis(recoded)))
        return results

    @final
    def criteria_of(self, included: BoolArray | None, losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        """Give the loss and the usual criteria of some models. Their terms are needed only under a design effect."""
        k = self.sample.parameters(sizes)
        df = k
        if included is not None and self.effective_df is not None:
            df = self.effective_df.of(included) + self.extra_parameters
        columns = {self.column: losses}
        if self.design.sampling.has_design_effect:
            columns["effective_df"] = df
        for name, criterion in self.criteria().items():
            if criterion.value is not None:
                columns[name] = criterion.value(self, losses, k, df)
        return columns

    @final
    def penalty_at(self, key: Key, sizes: IntArray, effective_df: FloatArray | None = None) -> Penalty:
        """Give a criterion's penalty for models of some sizes. By default it counts plain coefficients."""
        penalty = self.criterion(key).penalty
        assert penalty is not None  # or it could not guide a search
        # No model has more coefficients than rows, though the arrays may have a place for any number of columns.
        k = self.sample.parameters(np.minimum(sizes, self.span.nobs - self.span.intercept))
        return penalty(self, k, k if effective_df is None else effective_df + self.extra_parameters)

    @cached_property
    @final
    def design_effects(self) -> DesignEffects | None:
        """How the full model's scores vary. None if the rows have no design effect, or that model has no residuals."""
        return self._design_effects_within(self.space.full) if self.design.sampling.has_design_effect else None

    def _design_effects_within(self, model: Model) -> DesignEffects | None:
        design = self.design
        basis = self.space.basis(model)
        n_coefficients = design.intercept + len(basis)
        has_residuals = len(basis) + self.span.intercept < design.sampling.nobs
        if n_coefficients == 0 or not has_residuals or self.has_infinite_likelihood(np.array([self.value(model)])):
            return None
        aliased = sorted(set(self.space.columns(model)) - set(basis))
        relation = np.zeros((n_coefficients, len(design.param_names)))
        relation[:, design.places_in_params(basis)] = np.eye(n_coefficients)
        relation[:, [design.intercept + column for column in aliased]] = regress_aliased(
            self.span, basis, aliased, design.intercept
        )
        return DesignEffects(self.row_scores(model), design.sampling, relation)

    @cached_property
    def effective_df(self) -> EffectiveDF | None:
        """What the criteria count in the place of the coefficients; None if they count just those."""
        clusters = self.design.sampling.clusters
        if self.design_effects is None or (clusters is not None and len(clusters.labels) < FEWEST_GROUPS):
            return None
        return EffectiveDF.from_directions(self.space, self.design_effects.directions, self.design_effects.variance)

    @final
    def effective_parameters(self, model: Model) -> float:
        """Give what the criteria count for the coefficients of a model."""
        if self.effective_df is None:
            return self.design.intercept + self.space.size(model)
        return float(self.effective_df.of(self.space.masks([model]))[0])

    @final
    def test(self, small: Model, large: Model) -> NestedTest:
        return self.with_design_effect(super().test(small, large), small, large)

    @final
    def with_design_effect(self, test: NestedTest, small: Model, large: Model) -> NestedTest:
        """Divide the statistic of a ``drop_test`` by any design effect of what it tests (Rao and Scott 1984)."""
        df = self.space.size(large) - self.space.size(small)
        if not self.design.sampling.has_design_effect or df == 0 or not 0 < test.statistic < math.inf:
            return test
        design_effects = self.design_effects or self._design_effects_within(large)
        if design_effects is None:
            return NestedTest(math.nan, math.nan)
        places = [self.design.places_in_params(self.space.basis(model)) for model in (small, large)]
        design_effect, df_of_estimate = design_effects.of_addition(*places)
        statistic = test.statistic / design_effect
        f_statistic = statistic if self.has_f_tests else statistic / df
        return NestedTest(statistic, log_f_tail(f_statistic, df, df_of_estimate))

    @final
    def notes_on_errors(self, model: Model, covariance: Covariance) -> list[Note]:
        """Say what the default standard errors are, and which coefficients have none."""
        names = np.array(self.design.param_names, dtype=object)[self.design.places_in_params(self.space.basis(model))]
        lacking = names[~covariance.has_error(np.eye(len(covariance.matrix))[: len(names)])]
        notes = [] if covariance.description is None else [covariance.description]
        if len(lacking):
            why = covariance.why_no_error or Note(
                "the residuals cannot show how such an estimate varies: it is infinite, or it rests on a single {unit}",
                unit=self.response.observations.noun,
            )
            template = "There is no standard error or Wald test for {names}, since {why}."
            notes.append(Note(template, names=listing(lacking), why=why))
        return notes

    @final
    def effect_basis(self, coder: Coder) -> EffectBasis:
        """Gather what ``plot_effects`` needs of the model that a coder builds, besides its estimates."""
        return EffectBasis.of(self.design, coder, self.effect_scale, self.offset_rule)

    @final
    def fits(self, size: int, models: Sequence[Model], losses: FloatArray) -> Fits:
        """Gather all that averaging needs of some listed models of one size."""
        n_models = len(models)
        rows = np.arange(n_models)[:, None]
        included = np.zeros((n_models, len(self.space.widths)), dtype=bool)
        row_of_each_term = np.repeat(rows, [len(model) for model in models])
        included[row_of_each_term, list(itertools.chain(*models))] = True

        # Each model's estimates are spread out over the places of the intercept and of all the columns.
        n_intercept = int(self.design.intercept)
        intercept_places = np.zeros((n_models, n_intercept), dtype=np.intp)
        places = np.column_stack([intercept_places, n_intercept + self.space.column_table(models)])
        params = np.zeros((n_models, n_intercept + self.span.width))
        variances = np.zeros_like(params)
        params[rows, places], variances[rows, places] = self.estimates(models)

        sizes = np.full(n_models, size)
        table = {"size": sizes} | self.describe(models, losses, sizes)
        return Fits(included, table, params, variances)

    @final
    def predictor_in(self, model: Model, whole: Design, rows: IntArray) -> FloatArray:
        """Give a model's linear predictor in some rows of ``whole``, the design that this one was taken from."""
        columns = self.design.basis_in(whole, model)
        coefficients = self.coefficients(model)
        n_intercept = int(whole.intercept)
        intercept = coefficients[0] if whole.intercept else 0.0
        linear = whole.X[:, columns][rows] @ coefficients[n_intercept:] + intercept
        offset = whole.response.offset
        return linear if offset is None else linear + offset[rows]

    @property
    @final
    def has_intercept(self) -> bool:
        """A loss that ignores a constant has centred columns, and yet no intercept."""
        return self.design.intercept

    @property
    @final
    def offset_rule(self) -> OffsetRule:
        """How predictions get their offset."""
        has_offset = self.response.offset is not None
        return OffsetRule(has_offset, self.response.offset_factors, self.link.takes_exposure)

    @cached_property
    @final
    def sample(self) -> Sample:
        """What the criteria need to know of the design."""
        # With too few rows, the rank says nothing of how many columns there are to choose from.
        n_candidates = self.span.rank if self.span.df_resid else self.span.width
        n_forced = self.space.size(self.space.forced)
        return Sample(
            nobs=self.sample_size,
            intercept=int(self.design.intercept),
            forced=n_forced,
            free=n_candidates - n_forced,
            scales=self.scales,
            extra=self.extra_parameters,
        )

    @classmethod
    @final
    def criteria(cls) -> dict[str, Criterion]:
        """List the loss's own criteria, and then those of any likelihood."""
        return {**cls.own_criteria, **CRITERIA}

    @classmethod
    @final
    def criterion(cls, key: Key) -> Criterion:
        """Look up a criterion that ``check_criterion`` has passed."""
        return cls.criteria()[key] if isinstance(key, str) else per_coefficient(key)

    @classmethod
    @final
    def heading(cls, name: Key, rewording: Mapping[str, str] = MappingProxyType({})) -> str:
        """Give the heading for a column or a criterion. ``rewording`` comes from ``Wording.rewording``."""
        if isinstance(name, str) and name not in cls.criteria():
            return cls.wording.headings.get(name) or heading(name)
        return rewording.get(str(name)) or cls.criterion(name).label

    @final
    def criterion_heading(self, key: Key) -> str:
        """Give the heading for a criterion under this search's options, such as QAIC for ``"aic"``."""
        return self.heading(key, self.wording.rewording(self.design.options))


def cooks_distances(squared_residuals: FloatArray, leverage: FloatArray, k: int) -> FloatArray:
    """Give the distances of Cook (1977) for a fit with k coefficients. A row with a leverage of 1 gets NaN.

    The squared residuals are in units of the error variance.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = squared_residuals * leverage / (k * (1 - leverage) ** 2)
    return np.where(leverage < FULL_LEVERAGE, distances, np.nan)
