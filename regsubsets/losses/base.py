"""All that the procedures ask of a loss. The docstring of ``Loss`` is the recipe for a new one."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note, named
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Observed, Response
from regsubsets.engine.bounds.objective import NestedTest, Objective
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.criteria import Criteria, Deviance, Likelihood
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.log_pvalues import log_chi2_tail
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches import driver
from regsubsets.engine.searches.enumeration import batches
from regsubsets.fitted.covariance import CLASSICAL, StandardErrors, from_scores
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.links import IDENTITY, Link
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.results import ModelResults
from regsubsets.fitted.specification import Rows
from regsubsets.losses.counting import Counting
from regsubsets.losses.fits import Fits, fits_of
from regsubsets.losses.inputs import Inputs
from regsubsets.losses.memory import reuse_freed_memory
from regsubsets.losses.numerical_scores import numerical_scores
from regsubsets.losses.presentation import model_fields
from regsubsets.losses.scoring import Scorer
from regsubsets.losses.tables import Tables
from regsubsets.losses.targets import Target
from regsubsets.losses.wording import Wording
from regsubsets.sampling.covariance import Covariance, classical_where_finite, sandwich
from regsubsets.sampling.scores import Scores

#: With more free columns than this, one fit of the full model takes longer than a whole step of a greedy method.
_VERY_WIDE = 500


class Stepping(NamedTuple):
    """How a stepwise run goes under a loss."""

    #: Whether, among terms of one width, that whose entry gives the least loss has the largest test statistic.
    #: If so, a run tests only that one.
    tests_follow_loss: bool = True
    #: Whether a run tests terms for removal only from three terms on, and never the one that has just entered.
    spares_newest: bool = False


class Loss(Objective):
    """A loss on one design: how it fits, tests and searches. How it is described is in its ``Wording``.

    To add a loss, write a subclass and give it a line in ``losses.LOSSES``. This class has two parts:

    1. **Required**: two attributes and four methods. They are enough for every search, average, check, table, plot and
       file. ``NumericLoss`` supplies ``read_response`` for a response that is one number.
    2. **Optional**: defaults that suit a weighted sum over the rows, whose likelihood has one scale to estimate.
       Override those that are false for the new loss, or that it can do faster.

    A ``model`` is a sorted tuple of term numbers. ``self.design.exog(self.space.basis(model))`` is its matrix, with
    the intercept first, and ``self.response`` is what ``read_response`` returned. The searches rely on two facts about
    the minimised loss: it is never negative, and it never falls when a term leaves.
    """

    # ------------------------------------------------------------------------------------------------------------------
    # 1. Required
    # ------------------------------------------------------------------------------------------------------------------

    #: The name of the loss's column in a table of models, such as ``"rss"``. With ``"llf"``, it shows the likelihood.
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

        ``response`` is like ``self.response``, but it may have other rows, such as those of a held-out fold. If it has
        several ``equations``, then ``linear`` has a column for each.
        """

    @abstractmethod
    def coefficients(self, model: Model) -> FloatArray:
        """Minimise the sum of ``errors``, weighted by ``self.response.row_weights``.

        Give a coefficient for each column of the model's matrix. With several equations, give those of each in turn.
        """

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood | Deviance:
        """How -2 log L follows from the minimised loss, for the criteria, the tests and the standard errors.

        Give a ``Likelihood`` if a scale is estimated. Otherwise give a ``Deviance``, and set ``scales = 0``.
        """

    # ------------------------------------------------------------------------------------------------------------------
    # 2. Optional
    # ------------------------------------------------------------------------------------------------------------------

    # What the loss is

    #: How a prediction follows from the linear predictor, or from those of several equations.
    link: ClassVar[Link] = IDENTITY
    #: What a search takes under this loss, such as an offset.
    inputs: ClassVar[Inputs] = Inputs()
    #: How a scikit-learn estimator offers the loss, if one does.
    target: ClassVar[Target | None] = None
    #: How its predictions are scored, by ``cross_validate`` and ``bootstrap``.
    scorer: ClassVar[type[Scorer]] = Scorer
    stepping: ClassVar[Stepping] = Stepping()

    def __init__(self, design: Design) -> None:
        reuse_freed_memory()
        super().__init__(design.span, design.space, has_intercept=design.intercept)
        self.design = design
        self.response = design.response
        self.counting = Counting(self)
        #: A search denies this before its first fit, if one fit of the full model would overrun its time limit.
        self.has_time_for_full_fit = True

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the arguments of ``__init__``, so that another process starts without the fits so far."""
        return type(self), (self.design,)

    def for_chosen_model(self) -> Self:
        """Give the loss that fits the model of ``best()``. It need not be quick at many fits."""
        return self

    def on_columns_of(self, design: Design) -> Self:
        """Give this loss on a design that has the same rows, but just the columns of one model."""
        return type(self)(design)

    @cached_property
    def tables(self) -> Tables:
        """This loss on each table by itself, if the rows are a stack of completed tables."""
        return Tables(self)

    # What the criteria count

    #: Those of any likelihood, after any that only this loss has.
    criteria: ClassVar[Criteria] = Criteria.besides_usual()
    #: The number of scale parameters, such as an error variance. Of the criteria, only AICc counts them.
    scales: ClassVar[int] = 1

    @property
    def extra_parameters(self) -> int:
        """The number of parameters that every model has besides its coefficients, and that every criterion counts."""
        return 0

    def largest_size(self, rows: int | None = None) -> int:
        """Give the largest size at which a model has a likelihood, on so many rows. Each scale takes up one row."""
        if rows is None:
            rows = self.design.nobs // self.design.sampling.n_tables
        parameters = self.design.parameters
        n_constants = max(parameters.n_constants, self.span.intercept)
        return (rows - n_constants - self.scales) // parameters.per_column

    def has_infinite_likelihood(self, losses: FloatArray) -> bool:
        """Tell whether any of some fits is perfect, so that its estimated scale is 0."""
        return bool(np.any(self.likelihood.deviance(losses) == -math.inf))

    # Tests, standard errors and diagnostics

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        """Give the likelihood-ratio test of ``large`` against a model inside it, whose loss is ``smaller``."""
        loss_of_large = self.value(large)
        if smaller <= loss_of_large:
            return NestedTest(0.0, 0.0)
        deviance_of_large, deviance_of_small = self.likelihood.deviance(np.array([loss_of_large, smaller]))
        statistic = float(deviance_of_small - deviance_of_large)
        log_pvalue = log_chi2_tail(statistic, df) if statistic < math.inf else -math.inf
        return NestedTest(statistic, log_pvalue)

    def test(self, small: Model, large: Model, loss_of_small: float | None = None) -> NestedTest:
        """Give the ``drop_test`` as it suits the rows. The smaller model is fitted, unless its loss is given."""
        if self.design.imputations is not None:
            return self.tables.test(small, large)
        if loss_of_small is None:
            loss_of_small = self.value(small)
        df = self.counting.df_between(self.space.size(small), self.space.size(large))
        return self.counting.with_design_effect(self.drop_test(loss_of_small, df, large), small, large)

    def row_scores(self, model: Model) -> Scores:
        """Give the rows' scores at a model's fit. From them follow its errors and its effective degrees of freedom.

        By default they come from differences of ``errors``, which must then be smooth.
        """
        columns = self.space.basis(model)
        linear = self.linear_predictor(model)
        likelihood_per_loss = -self.likelihood.slope_at(self.value(model)) / 2

        def likelihoods(by_equation: FloatArray) -> FloatArray:
            errors = self.errors(self.response, by_equation.reshape(linear.shape))
            return likelihood_per_loss * self.response.row_weights * errors

        parameters = self.design.parameters.keep(columns)
        return numerical_scores(likelihoods, linear.reshape(len(linear), -1), parameters, self.design.exog(columns))

    def covariance(self, model: Model, errors: StandardErrors = CLASSICAL) -> Covariance:
        """Give the covariance of ``coefficients`` that is classical, or of a kind that the user has named."""
        return from_scores(self.row_scores(model), self.design, errors)

    def default_covariance(self, model: Model, *, held_out: bool = False) -> Covariance | None:
        """Give the covariance that suits the rows, or None if that is just the classical one.

        On rows that were ``held_out`` of the selection, its tests must hold though the model may lack a term.
        """
        sampling = self.design.sampling
        if sampling.has_design_effect:
            return sandwich(self.row_scores(model), sampling)
        if self.may_diverge(model):
            return classical_where_finite(self.row_scores(model), sampling)
        return None

    def may_diverge(self, model: Model) -> bool:
        """Tell whether a model's fit shows signs that no finite coefficients minimise the loss, as under separation."""
        return False

    def kind_of_divergence(self, model: Model) -> Hashable:
        """Give a key that only models with the same infinite coefficients share, if that is known without a fit."""
        return model

    def diagnostics(self, model: Model) -> tuple[FloatArray, FloatArray]:
        """Give the leverage and Cook's distance of an observation in each row. By default they are NaN."""
        return np.full(self.design.nobs, math.nan), np.full(self.design.nobs, math.nan)

    # What a summary shows that depends on the data

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        """Give the columns of a table of fitted models: by default, the loss and the usual criteria."""
        included = None if self.counting.effective_df is None else self.space.masks(models)
        columns = self.counting.criteria_of(included, losses, sizes)
        if self.column == "llf":
            columns["llf"] = -self.counting.likelihood.deviance(losses) / 2 + 0.0  # adding 0 turns -0 into 0
        return columns

    @property
    def details(self) -> dict[str, Any]:
        """What the head of a summary says of the loss besides its name, such as the number of events."""
        return self.response.details

    @property
    def effect_scale(self) -> EffectScale:
        """What an effect plot shows of a fit. By default that is the predicted response."""
        return EffectScale(Note("Predicted {response}", response=named(self.response.name)))

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        """Give the notes for any summary that rests on some fits, such as a warning that one did not converge."""
        return []

    def remarks(self, models: Sequence[Model]) -> list[Note]:
        """Give the notes for a table that lists some fits. They include the ``cautions``."""
        return self.cautions(models)

    def cautions_on_fit(self, model: Model) -> list[Note]:
        """Give those for the results of one fit. ``best()`` also issues each warning among them."""
        return self.cautions([model])

    def annotate(self, model: Model, record: FittedModel) -> FittedModel:
        """Add to the record of one fit what only this loss knows: other notes, measures, or profiled parameters."""
        return record

    def results(self, model: Model, record: FittedModel, errors: StandardErrors) -> Any:
        """Show a record as the results that ``best()`` returns. Override this to give those of statsmodels.

        The record has the covariance that the ``errors`` name. If they name none, it is not the classical one.
        """
        columns = self.space.basis(model)
        rows = Rows.of(self.design, columns)
        return ModelResults(**model_fields(self, record, columns, rows, *self.wording.table_notes))

    # Faster ways to the same answers. See also ``BoundedLoss``.

    #: The most models that one result may list.
    most_models: ClassVar[int] = 2**14
    #: The number of models to fit between two reports of progress.
    batch = 16
    #: Whether a model's loss is that of regressing the last column of ``span.factor`` on its own columns there.
    is_sum_of_squares: ClassVar[bool] = False

    @property
    def n_searched_columns(self) -> int:
        """The number of the columns that an exact search works on."""
        return self.span.width

    @cached_property
    def is_very_wide(self) -> bool:
        """Whether the full model is too slow to fit merely as a guide to small ones."""
        return self.space.width(self.space.free) > _VERY_WIDE

    @property
    def work_of_full_fit(self) -> int:
        """The products in one step of that fit: the rows times the square of the coefficients."""
        n_coefficients = self.n_searched_columns * self.design.parameters.per_column
        return 0 if self.is_sum_of_squares else self.design.nobs * n_coefficients**2

    def minimise(self, model: Model) -> float:
        errors = self.errors(self.response, self.linear_predictor(model))
        loss = float(self.response.row_weights @ errors)
        if loss < 0:
            raise InputError(
                f'Under loss="{self.design.loss}" a model has the negative loss {loss:.4g}, which no search can bound. '
                "Add a constant to errors() that keeps it positive, and take that off again in the likelihood."
            )
        return loss

    @cached_property
    def total(self) -> float:
        """The loss of the model with no terms."""
        return self.value(())

    def values_to_ten_digits(self, models: Sequence[Model]) -> FloatArray:
        """Give ``values`` that are to be added up, and so need not be close enough to show a tie."""
        return self.values(models)

    def linear_predictor(self, model: Model) -> FloatArray:
        """Give a model's linear predictor in the rows that it was fitted to."""
        return self.design.linear(self.space.basis(model), self.coefficients(model))

    def classical_covariances(self, models: Sequence[Model]) -> FloatArray:
        """Give the matrix of the classical ``covariance`` of each of some models of one size."""
        return np.array([self.covariance(model).matrix for model in models])

    def default_covariances(self, models: Sequence[Model]) -> FloatArray:
        """Give the matrix of the ``default_covariance`` of each, or else of its classical one."""
        return np.array([(self.default_covariance(model) or self.covariance(model)).matrix for model in models])

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        """Give the ``coefficients`` of some models of one size, and their classical variances, a row each.

        A loss whose variances are slow may leave them NaN. An average then asks only for those that have weight.
        """
        pairs = np.array([(self.coefficients(model), self.covariance(model).matrix.diagonal()) for model in models])
        return pairs[:, 0], pairs[:, 1]

    def every_fit(self, sizes: Sequence[int]) -> Iterator[Fits]:
        """Fit every listed model of some sizes, a batch at a time."""
        for size, models in batches(self.space, self.in_order_of_fitting(sizes), self.batch):
            losses = self.values(models)
            has_full_rank = losses < math.inf
            if has_full_rank.any():
                listed = list(itertools.compress(models, has_full_rank))
                yield fits_of(self, size, listed, losses[has_full_rank])

    def strategy(self) -> driver.Strategy:
        """Say how an exact search gets its lower bounds. By default it fits the largest model of each node."""
        return driver.Strategy(Relaxation(self))

    def search(self, goal: Goal, timer: Timer, n_jobs: int | None = None) -> Outcome:
        """Fill the goal with the provably best models. A loss that reduces to the searches of another runs those."""
        return driver.search(self.strategy(), goal, timer, n_jobs)
