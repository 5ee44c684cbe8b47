"""The effective degrees of freedom of a loss that eliminates fixed effects, found without the factor's columns."""

from typing import Any

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.span import FixedEffects
from regsubsets.engine.goals.effective_df import EffectiveDF
from regsubsets.losses.counting import Counting
from regsubsets.sampling.design_effects import EffectsOfImputing
from regsubsets.sampling.within_levels import Basis, variance_of_scores


class CountingWithinLevels(Counting):
    """Counts the other terms within the levels, and adds what the levels count in every model."""

    _loss: Any  #: an ``EliminatingLoss``

    def _count_effective_df(self) -> EffectiveDF:
        factor = self._design.fixed_effects
        counts = None
        if factor is not None and self._loss.within is not None:
            counts = self._by_fits_of_tables(factor) if self._design.sampling.intercepts else self._by_scores(factor)
        return counts or super()._count_effective_df()

    def _counts_within(self, directions: FloatArray, variance: FloatArray) -> EffectiveDF:
        within = self._loss.within.design
        return EffectiveDF.from_directions(within.space, directions, within.parameters.column_of, variance)

    def _by_scores(self, factor: FixedEffects) -> EffectiveDF | None:
        """Give None unless indicators code the factor."""
        design = self._design
        is_coded = design.X[factor.levels.first_rows, factor.columns] != 0
        if np.any(is_coded.sum(axis=0) != 1):
            return None
        # The levels are numbered as their indicators stand in the design, and last comes any that has none.
        places = np.where(is_coded.any(axis=1), is_coded.argmax(axis=1), len(factor.levels) - 1)
        levels = Levels(places[factor.levels.codes])

        within = self._loss.within.design
        weights, residuals = self._loss.working_rows(self._space.full)
        root_weights = np.sqrt(weights)[:, None]
        columns = self._space.basis(self._space.full)
        leading = design.exog([column for column in columns if column < factor.columns.start])
        others = within.X[:, within.space.basis(within.space.full)]
        basis = Basis(levels, weights, others * root_weights, leading * root_weights)
        has_design_effect = design.sampling.has_design_effect and not self.has_too_few_groups
        variance = variance_of_scores(basis, residuals, design.sampling, has_design_effect=has_design_effect)

        counts = self._counts_within(basis.triangle @ within.relation_to(within.space.full), variance.within)
        of_intercept = variance.of_constant if design.intercept else 0.0
        return counts.with_levels(self._space, factor.columns, of_intercept, variance.of_levels)

    def _by_fits_of_tables(self, factor: FixedEffects) -> EffectiveDF | None:
        """Count for a mixed model on a stack. Give None unless every table eliminates the same levels."""
        loss = self._loss
        full = self._space.full
        tables = loss.tables.losses
        loss.tables.check_can_pool(full)
        codes_by_table = factor.levels.codes.reshape(len(tables), -1)
        fits = [each.reduced(full) for each in (loss, *tables)]
        if np.any(codes_by_table != codes_by_table[0]) or any(fit.design.eliminated is None for fit, _ in fits):
            return None

        (within, reduced), *of_tables = fits
        slopes = np.array([table.coefficients(reduced) for table, _ in of_tables])
        effects = EffectsOfImputing.from_fits(within.covariance(reduced), slopes, within.design.relation_to(reduced))
        counts = self._counts_within(effects.directions, effects.variance)

        # Each table's fit has a linear predictor on the whole stack, and how those vary counts all the coefficients.
        others = np.delete(np.arange(self._design.span.width), factor.columns)
        of_terms = slopes @ self._design.X[:, others[within.space.basis(reduced)]].T
        predictors = np.empty_like(of_terms)
        for number, table in enumerate(tables):
            offset = 0.0 if table.response.offset is None else table.response.offset
            constants = table.linear_predictor(full) - offset - np.split(of_terms[number], len(tables))[number]
            predictors[number] = of_terms[number] + np.tile(constants, len(tables))
        information = loss.information_along(full, predictors - predictors.mean(axis=0))
        between = (1 + 1 / len(tables)) * information / (len(tables) * (len(tables) - 1))
        of_all = len(factor.levels) + slopes.shape[1] + between
        # Only least squares asks what the intercept counts.
        return counts.with_levels(self._space, factor.columns, np.nan, of_all - float(effects.variance.trace()))
