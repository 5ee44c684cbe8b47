"""What the criteria and the tests count: plain parameters, or effective degrees of freedom under a design effect."""

import math
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.criteria import Criteria, Deviance, Key, Likelihood, Penalty, Sample
from regsubsets.engine.goals.effective_df import EffectiveDF
from regsubsets.engine.log_pvalues import log_f_tail
from regsubsets.fitted.covariance import CLASSICAL
from regsubsets.losses.tables import Tables
from regsubsets.sampling.covariance import Covariance
from regsubsets.sampling.design_effects import (
    FEWEST_GROUPS,
    DesignEffects,
    EffectsOfImputing,
    mean_variance_within_tables,
)
from regsubsets.sampling.scores import Scores


class CountedLoss(Protocol):
    """What the counts need of a loss. ``Loss`` describes these members."""

    design: Design
    column: ClassVar[str]
    criteria: ClassVar[Criteria]
    scales: ClassVar[int]

    @property
    def extra_parameters(self) -> int: ...
    @property
    def likelihood(self) -> Likelihood | Deviance: ...
    @property
    def tables(self) -> Tables: ...
    def covariance(self, model: Model) -> Covariance: ...
    def value(self, model: Model) -> float: ...
    def has_infinite_likelihood(self, losses: FloatArray) -> bool: ...
    def row_scores(self, model: Model) -> Scores: ...


class Counting:
    """The counts of one loss.

    A model's *size* is the rank of its columns. Its k *parameters* are its coefficients in every equation, and any that
    the loss adds. Its *df* are those too, unless the rows have a design effect.
    """

    def __init__(self, loss: CountedLoss) -> None:
        self._loss = loss
        self._design = loss.design
        self._space = loss.design.space

    @cached_property
    def sample(self) -> Sample:
        """What the criteria need to know of the design."""
        span = self._design.span
        # With too few rows, the rank says nothing of how many columns there are to choose from.
        n_candidates = span.rank if span.df_resid else span.width
        n_forced = self._space.size(self._space.forced)
        return Sample(
            nobs=self._design.response.sample_size,
            constants=self._design.parameters.n_constants,
            forced=n_forced,
            free=n_candidates - n_forced,
            scales=self._loss.scales,
            extra=self._loss.extra_parameters,
            per_column=self._design.parameters.per_column,
        )

    @cached_property
    def likelihood(self) -> Likelihood | Deviance:
        """That of the criteria. The likelihood of a stack of completed tables counts as their mean."""
        return self._loss.likelihood.over(self._design.sampling.n_tables)

    # The criteria

    def criteria_of(self, included: BoolArray | None, losses: FloatArray, sizes: IntArray) -> dict[str, FloatArray]:
        """Give the loss and the usual criteria of some models. Their terms are needed only under a design effect."""
        k = self.sample.parameters(sizes)
        df = k
        if included is not None and self.effective_df is not None:
            df = self.effective_df.of(included) + self.sample.extra
        columns = {self._loss.column: losses / self._design.sampling.n_tables}
        if self._design.sampling.needs_effective_df:
            columns["effective_df"] = df
        for name, criterion in self._loss.criteria.items():
            if criterion.value is not None:
                columns[name] = criterion.value(self._loss, losses, k, df)
        return columns

    def penalty_at(self, key: Key, sizes: IntArray, effective_df: FloatArray | None = None) -> Penalty:
        """Give a criterion's penalty for models of some sizes. By default it counts plain parameters."""
        penalty = self._loss.criteria[key].penalty
        assert penalty is not None  # or it could not guide a search
        # No model has more columns than rows, though the arrays may have a place for any number of them.
        span = self._design.span
        k = self.sample.parameters(np.minimum(sizes, span.nobs - span.intercept))
        return penalty(self._loss, k, k if effective_df is None else effective_df + self.sample.extra)

    # Design effects

    @cached_property
    def design_effects(self) -> DesignEffects | None:
        """How the full model's scores vary. None if the rows have no design effect, or that model has no residuals."""
        return self._design_effects_within(self._space.full) if self._design.sampling.needs_effective_df else None

    def has_residuals(self, model: Model) -> bool:
        """Tell whether a model has parameters, and leaves residuals that can show how their scores vary."""
        design = self._design
        basis = self._space.basis(model)
        n_parameters = design.parameters.count(len(basis))
        has_residuals = max(n_parameters, len(basis) + design.span.intercept) < design.sampling.nobs
        if n_parameters == 0 or not has_residuals:
            return False
        return not self._loss.has_infinite_likelihood(np.array([self._loss.value(model)]))

    def _design_effects_within(self, model: Model) -> DesignEffects | None:
        design = self._design
        if not self.has_residuals(model):
            return None
        if design.imputations is not None:
            return self._effects_of_imputing(model)
        return DesignEffects(self._loss.row_scores(model), design.sampling, design.relation_to(model))

    def _effects_of_imputing(self, model: Model) -> EffectsOfImputing:
        sampling = self._design.sampling
        relation = self._design.relation_to(model)
        if sampling.intercepts:
            estimates = self._loss.tables.covariance(model, CLASSICAL).params
            return EffectsOfImputing.from_fits(self._loss.covariance(model), estimates, relation)

        scores = self._loss.row_scores(model)
        within = np.eye(len(relation))
        if sampling.has_design_effect and not self.has_too_few_groups:
            within = mean_variance_within_tables(scores, sampling, relation)
        sums = np.sum(np.split(scores.rows, sampling.n_tables), axis=1)
        return EffectsOfImputing(scores.to_params, sums, within, relation)

    @cached_property
    def effective_df(self) -> EffectiveDF | None:
        """What the criteria count in the place of the coefficients; None if they count just those."""
        if not self._design.sampling.needs_effective_df or not self.has_residuals(self._space.full):
            return None
        if self.has_too_few_groups and self._design.imputations is None:
            return None
        return self._count_effective_df()

    def _count_effective_df(self) -> EffectiveDF:
        effects = self.design_effects
        assert effects is not None
        return EffectiveDF.from_directions(
            self._space, effects.directions, self._design.parameters.column_of, effects.variance
        )

    @property
    def has_too_few_groups(self) -> bool:
        """Whether the rows come in groups, but in so few that the criteria cannot allow for them."""
        clusters = self._design.sampling.clusters
        return clusters is not None and len(clusters.labels) < FEWEST_GROUPS

    def df_of(self, model: Model) -> float:
        """Give what the criteria count for the coefficients of a model."""
        if self.effective_df is None:
            return self._design.parameters.count(self._space.size(model))
        return float(self.effective_df.of(self._space.masks([model]))[0])

    # Tests

    def df_between(self, small: Any, large: Any) -> Any:
        """Count the coefficients that a model of one size has beyond a model of another."""
        return self._design.parameters.per_column * (large - small)

    def with_design_effect(self, test: NestedTest, small: Model, large: Model) -> NestedTest:
        """Divide the statistic of a ``drop_test`` by any design effect of what it tests (Rao and Scott 1984)."""
        if not self._design.sampling.has_design_effect or not 0 < test.statistic < math.inf:
            return test
        df = self.df_between(self._space.size(small), self._space.size(large))
        if df == 0:
            return test
        design_effects = self.design_effects or self._design_effects_within(large)
        if design_effects is None:
            return NestedTest(math.nan, math.nan)
        design_effect, df_of_estimate = design_effects.of_addition(
            self._design.places_of(small), self._design.places_of(large)
        )
        statistic = test.statistic / design_effect
        f_statistic = statistic if test.is_f else statistic / df
        return NestedTest(statistic, log_f_tail(f_statistic, df, df_of_estimate), test.is_f)
