"""The interface that a loss offers to the procedures, and its least-squares implementation."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.criteria import CRITERIA, Context
from regsubsets.engine.exact import search_exactly
from regsubsets.engine.factorisation import Factorisation
from regsubsets.engine.goal import Goal, Outcome, Watch
from regsubsets.engine.reduction import Reduction
from regsubsets.engine.space import Space
from regsubsets.engine.tails import log_f_tail


class NestedTest(NamedTuple):
    """A test of a model against a larger one. NaN where the scale cannot be estimated."""

    statistic: float
    log_pvalue: float


class Loss(ABC):
    """Fits subsets of one design, and tests them against each other."""

    #: The name of the loss's column in a table of models.
    column: ClassVar[str]
    #: The entries of ``CRITERIA`` that hold for this loss.
    criteria: ClassVar[tuple[str, ...]]
    #: Whether, of equally wide additions, the smallest loss has the largest statistic.
    tests_follow_loss: ClassVar[bool]

    def __init__(self, reduction: Reduction, space: Space) -> None:
        self.reduction, self.space = reduction, space

    @property
    @abstractmethod
    def context(self) -> Context:
        """What the criteria need."""

    @abstractmethod
    def values(self, models: Sequence[Model]) -> FloatArray:
        """Fit models of one size that ``Space.models`` gave. A singular one gets ``inf``."""

    @abstractmethod
    def value(self, model: Model) -> float:
        """Fit any one model, listed or not."""

    @abstractmethod
    def test(self, small: Model, large: Model) -> NestedTest:
        """Test a model against a larger one that holds it."""

    @abstractmethod
    def search(self, goal: Goal, watch: Watch, n_jobs: int | None = None) -> Outcome:
        """Fill the goal with the provably best models."""

    @cached_property
    def _factorisation(self) -> Factorisation:
        return Factorisation(self.reduction, self.space)

    def bounds(self, model: Model, out: IntArray, into: IntArray, sizes: IntArray, tolerance: float) -> FloatArray:
        """Bound from below the loss after each move; ``inf`` where the tolerance is too small."""
        return self._factorisation.after(model, out, into, sizes, tolerance)

    def ambiguous(self, models: Sequence[Model]) -> list[Model]:
        """List those of the models whose optimal coefficients are not unique."""
        return []

    def describe(self, models: Sequence[Model], losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        """Give the columns that describe fitted models in a table."""
        k = (sizes + self.reduction.intercept).astype(float)
        return {self.column: losses} | {name: CRITERIA[name].value(self.context, losses, k) for name in self.criteria}


class LeastSquares(Loss):
    """The residual sum of squares, with partial F tests."""

    column = "rss"
    criteria = tuple(CRITERIA)
    tests_follow_loss = True

    def __init__(self, reduction: Reduction, space: Space, log_weights: float = 0.0, sigma2: float | None = None):
        super().__init__(reduction, space)
        self._log_weights, self._sigma2 = log_weights, sigma2

    @cached_property
    def context(self) -> Context:
        data, n = self.reduction, self.reduction.nobs
        sigma2 = self._sigma2 or (data.full_rss / data.df_resid if data.full_rss else math.nan)
        constant = n * (math.log(2 * math.pi / n) + 1) - self._log_weights
        return Context(n, data.intercept, data.total, sigma2, 1, constant)

    def values(self, models: Sequence[Model]) -> FloatArray:
        return self.reduction.rss(self.space.column_table(models), independent=not self.space.simple)

    def value(self, model: Model) -> float:
        return self.reduction.rss_of(self.space.basis(model))

    def test(self, small: Model, large: Model) -> NestedTest:
        size = self.space.size(large)
        df_num, df_denom = size - self.space.size(small), self.reduction.nobs - self.reduction.intercept - size
        return f_test(self.value(small), self.value(large), df_num, df_denom)

    def search(self, goal: Goal, watch: Watch, n_jobs: int | None = None) -> Outcome:
        return search_exactly(self, goal, watch, n_jobs)


def f_test(small: float, large: float, df_num: int, df_denom: int) -> NestedTest:
    """Compare two residual sums of squares."""
    if df_num <= 0 or df_denom <= 0:
        return NestedTest(math.nan, math.nan)
    if small <= large:
        return NestedTest(0.0, 0.0)
    statistic = (small - large) / df_num / (large / df_denom) if large else math.inf
    return NestedTest(statistic, log_f_tail(statistic, df_num, df_denom))
