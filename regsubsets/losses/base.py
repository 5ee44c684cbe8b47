"""All that the procedures ask of a loss."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import ResponseKind
from regsubsets.engine.criteria import CRITERIA, Criterion, Deviance, Key, Likelihood, Sample, per_coefficient
from regsubsets.engine.goal import Goal, Outcome, Watch
from regsubsets.engine.nesting import batches, search_nested
from regsubsets.engine.objective import NestedTest, Objective
from regsubsets.engine.relaxation import Relaxation
from regsubsets.engine.tails import log_chi2_tail

SELECTED = "This model was selected on the same rows."
WARNING = "Warning:"  #: starts a note that must follow a fit into any table
REMEDY = "inference() gives valid ones after an exact least-squares search, and split() after any."
SELECTION_NOTE = (
    f"{SELECTED} Its standard errors, p-values and intervals ignore the selection, and are too optimistic; {REMEDY}"
)


class Description(NamedTuple):
    """What a loss can tell of a fitted model of its kind, whoever fitted it."""

    kind: str
    cov_type: str
    response: str
    names: list[str]  #: of the coefficients
    terms: tuple[str, ...] | None  #: known if a search made it
    statistics: dict[str, float]
    notes: Sequence[str]
    ratios: str = ""  #: what the exponentials of its coefficients are, if anything


class Fits(NamedTuple):
    """Some fitted models, a row each."""

    held: BoolArray  #: by term of the space
    table: dict[str, Any]  #: their sizes, and the columns that describe them
    params: FloatArray  #: by the intercept and each column; 0 where a model lacks it
    variances: FloatArray


class Loss(Objective):
    """A loss on one design: how it fits, tests, searches and describes itself.

    A subclass gives ``label``, ``column`` and the four abstract members. Every default holds for any loss
    that is a weighted sum over the rows.
    """

    label: ClassVar[str]
    column: ClassVar[str]  #: the name of the loss in a table of models
    own_criteria: ClassVar[Mapping[str, Criterion]] = {}
    headings: ClassVar[Mapping[str, str]] = {}  #: for its columns, where capitalising the name will not do
    step_columns: ClassVar[tuple[str, ...]] = ()  #: what a stepwise table shows beside the loss
    error_label: ClassVar[str] = "Mean loss"
    test_label: ClassVar[str] = "the likelihood ratio, compared with chi-squared"
    untestable: ClassVar[str] = "its statistic is undefined"
    no_lack_of_fit: ClassVar[str] = "There is no lack-of-fit test for this loss."  #: empty if there is one
    table_notes: ClassVar[tuple[str, ...]] = ()  #: for a table of its models
    comparison_note: ClassVar[str] = ""  #: for a table that sets its fits beside others
    most_models: ClassVar[int] = 2**14  #: that one result lists
    batch: ClassVar[int] = 16  #: the models to fit between two reports of progress
    #: Whether, of equally large additions, the smallest loss has the largest statistic.
    tests_follow_loss: ClassVar[bool] = True
    scales: ClassVar[int] = 1  #: the parameters of its likelihood that are not coefficients
    response: ClassVar[ResponseKind] = "number"
    own_options: ClassVar[Mapping[str, Any]] = {}  #: which of ``q`` and ``offset`` it takes, with their defaults
    #: Gives the mean from the linear predictor; None where they are the same.
    mean: Callable[[FloatArray], FloatArray] | None = None
    ratios: ClassVar[str] = ""  #: what the exponentials of its coefficients are, if anything

    def __init__(self, design: Design) -> None:
        super().__init__(design.span, design.space)
        self.design = design

    def __reduce__(self) -> tuple[Any, ...]:
        """Let another process start afresh, without the fits so far."""
        return type(self), (self.design,)

    @abstractmethod
    def coefficients(self, model: Model) -> FloatArray:
        """Fit a model. Return the coefficients of the intercept and of its basis."""

    @abstractmethod
    def errors(self, y: FloatArray, linear: FloatArray) -> FloatArray:
        """Give each row's loss, before its weight, at a value of the linear predictor."""

    @property
    @abstractmethod
    def likelihood(self) -> Likelihood | Deviance:
        """How the loss turns into a likelihood."""

    @abstractmethod
    def results(self, model: Model, notes: list[str], cov_type: str, cov_kwds: Any) -> Any:
        """Build the fitted model that ``best()`` returns."""

    def best(self, model: Model, cov_type: str = "nonrobust", cov_kwds: Any = None, *, selected: bool = True) -> Any:
        """Fit a model as its own formula codes it; ``selected`` notes that the rows also chose it."""
        design, model = self.design.for_fit(model)
        loss = self if design is self.design else type(self)(design)
        return loss.results(model, [SELECTION_NOTE] * selected, cov_type, cov_kwds)

    @classmethod
    def recognise(cls, fitted: Any) -> Description | None:
        """Describe a fitted model, if it is of this loss."""
        return None

    def minimise(self, model: Model) -> float:
        design = self.design
        return float(design.row_weights @ self.errors(design.y, design.y - self.residuals(model)))

    def residuals(self, model: Model) -> FloatArray:
        """Give y less the linear predictor."""
        return self.design.y - self.design.exog(self.space.basis(model)) @ self.coefficients(model)

    @cached_property
    def total(self) -> float:
        """The loss of the model with no candidate."""
        return self.value(())

    @cached_property
    def sample(self) -> Sample:
        """What the criteria need to know of the design."""
        span, forced = self.span, self.space.size(self.space.forced)
        free = (span.rank if span.df_resid else span.width) - forced
        return Sample(span.nobs, int(span.intercept), forced, free, self.scales)

    def variances(self, model: Model) -> FloatArray:
        """Give the squared standard errors of ``coefficients``."""
        return np.full(self.span.intercept + self.space.size(model), math.nan)

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        """Give the coefficients and their variances for models of one size, a row each."""
        pairs = np.array([(self.coefficients(model), self.variances(model)) for model in models])
        return pairs[:, 0], pairs[:, 1]

    def fits(self, size: int, models: Sequence[Model], losses: FloatArray) -> Fits:
        """Gather all that averaging needs of some listed models of one size."""
        lead, rows, sizes = int(self.span.intercept), np.arange(len(models))[:, None], np.full(len(models), size)
        places = np.column_stack([np.zeros((len(models), lead), np.intp), lead + self.space.column_table(models)])
        held = np.zeros((len(models), len(self.space.widths)), dtype=bool)
        held[np.repeat(rows, list(map(len, models))), list(itertools.chain(*models))] = True
        params, variances = np.zeros((2, len(models), lead + self.span.width))
        params[rows, places], variances[rows, places] = self.estimates(models)
        return Fits(held, {"size": sizes} | self.describe(models, losses, sizes), params, variances)

    def every_fit(self, sizes: Sequence[int]) -> Iterator[Fits]:
        """Fit every listed model of some sizes, a batch at a time."""
        for size, models in batches(self.space, sizes, self.batch):
            losses = self.values(models)
            if regular := list(itertools.compress(models, losses < math.inf)):
                yield self.fits(size, regular, losses[losses < math.inf])

    def search(self, goal: Goal, watch: Watch, n_jobs: int | None = None) -> Outcome:
        """Fill the goal with the provably best models."""
        return search_nested(Relaxation(self), goal, watch, n_jobs)

    def drop_test(self, smaller: float, df: int, large: Model) -> NestedTest:
        if smaller <= self.value(large):
            return NestedTest(0.0, 0.0)
        statistic = float(np.diff(self.likelihood.deviance(np.array([self.value(large), smaller])))[0])
        return NestedTest(statistic, log_chi2_tail(statistic, df) if statistic < math.inf else -math.inf)

    def lack_of_fit(self, groups: IntArray, losses: Sequence[float], sizes: Sequence[int]) -> list[NestedTest]:
        """Test fitted models against a separate value for each group of equal rows."""
        return [NestedTest(math.nan, math.nan)] * len(losses)

    def may_drop(self, model: Model, term: int, newest: int) -> bool:
        """Tell whether a run that also adds terms, most lately ``newest``, should test a term for removal."""
        return True

    def prediction_intervals(self, model: Model, alpha: float) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Give the fitted values and the ends of their intervals, by default from the residuals' own quantiles."""
        weights, residuals = self.design.row_weights, self.residuals(model)
        fitted, errors = self.design.y - residuals, residuals * weights
        low, high = np.quantile(errors[errors != 0] if errors.any() else errors, [alpha / 2, 1 - alpha / 2])
        return fitted, fitted + low / weights, fitted + high / weights

    def working_design(self, model: Model) -> Design:
        """Give the least-squares problem whose leverages stand for those of a fit."""
        return self.design

    def remarks(self, models: Sequence[Model]) -> list[str]:
        """Say what a table of some fits should."""
        return self.cautions(models)

    def cautions(self, models: Sequence[Model]) -> list[str]:
        """Say what any summary should that rests on some fits."""
        return []

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        """Give the columns that describe fitted models in a table."""
        k, criteria = (sizes + self.span.intercept).astype(float), self.criteria().items()
        return {self.column: losses} | {name: entry.value(self, losses, k) for name, entry in criteria if entry.value}

    @classmethod
    def criteria(cls) -> dict[str, Criterion]:
        """List the loss's own criteria, and then those of any likelihood."""
        return {**cls.own_criteria, **CRITERIA}

    @classmethod
    def criterion(cls, key: Key) -> Criterion:
        """Look up a criterion that has been checked."""
        return cls.criteria()[key] if isinstance(key, str) else per_coefficient(key)

    @classmethod
    def scores(cls, name: str, table: pd.DataFrame, intercept: bool, design: Callable[[], Design]) -> pd.Series:
        """Score listed models by a criterion, so that the smallest is the best, and NaN is not to be chosen."""
        return -table[name] if name in cls.own_criteria and cls.own_criteria[name].sign < 0 else table[name]
