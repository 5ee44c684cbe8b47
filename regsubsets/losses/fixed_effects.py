"""The base of the losses that can eliminate fixed effects: those of a forced factor with many levels.

Every model has that factor. So its columns may give way to a free constant for each level, which a fit finds from sums
over the level's rows. What is left is a search of the other terms *within* the levels, by the same loss.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.goals.shifted_goal import Shift, ShiftedGoal
from regsubsets.engine.models.space import Space
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.losses.base import Loss
from regsubsets.losses.level_counting import CountingWithinLevels
from regsubsets.sampling.within_levels import WorkingRows


class EliminatingLoss(Loss):
    """Hands its searches and its minima to the loss ``within`` the levels, if there is one.

    On the design of that loss, a subclass must give each of the ``eliminated`` levels a constant of its own.
    """

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.counting = CountingWithinLevels(self)

    def working_rows(self, model: Model) -> WorkingRows:
        """Give what `row_scores` rests on, for a model that ``within`` fits. No row of a mixed model has a score."""
        raise NotImplementedError

    def information_along(self, model: Model, changes: FloatArray) -> float:
        """Under a mixed model, add up the information on some changes of the linear predictor, which come in rows."""
        raise NotImplementedError

    def can_eliminate(self, levels: Levels) -> bool:
        """Tell whether this loss can eliminate some levels, and gains by it."""
        return True

    @cached_property
    def shift(self) -> Shift:
        """How the models of ``within`` differ from those here."""
        assert self.design.fixed_effects is not None
        term = self.design.fixed_effects.term
        return Shift(term, self.space.widths[term])

    @cached_property
    def within(self) -> Self | None:
        """What `eliminate` has made."""
        return self.eliminate()

    def eliminate(self) -> Self | None:
        """Give this loss on the deviations of the other columns from the means of the levels, if that serves."""
        design = self.design
        if design.fixed_effects is None or self.span.df_resid == 0:
            return None
        term, columns, levels = design.fixed_effects
        spans_levels = self.space.size([term]) == self.shift.size == len(levels) - design.intercept
        has_conflicts = self.space.clashes(term, self.space.full)
        if not spans_levels or has_conflicts or not self.can_eliminate(levels):
            return None
        span = self.span.beside(columns)
        if span.rank + self.shift.size != self.span.rank:  # rounding decides whether some column is aliased
            return None

        others = np.delete(np.arange(self.span.width), columns)
        of_others = replace(
            design,
            X=levels.deviations(design.X[:, others].T, self.response.row_weights).T,
            intercept=False,
            space=_space_without(self.space, self.shift),
            terms=tuple(" + ".join(design.names([other])) for other in self.space.full if other != term),
            groups=None,
            columns=tuple(design.columns[column] for column in others),
            recoding=None,
            recoded=False,
            eliminated=levels,
        )
        return type(self)(of_others.with_span(span))

    @property
    def n_searched_columns(self) -> int:
        return (self.within or self).span.width

    @cached_property
    def _without_terms(self) -> Self:
        return type(self)(self.design.of_only(()))

    def reduced(self, model: Model) -> tuple[Self, Model]:
        """Give a loss that fits a model without the factor's columns, and the model there. Otherwise give this one."""
        if self.within is None:
            return self, model
        if self.shift.term in model:
            return self.within, self.shift.without(model)
        return (self if model else self._without_terms), model

    def eliminates_from(self, models: Sequence[Model]) -> bool:
        """Tell whether ``within`` fits some models, as it does all that have the forced terms."""
        return self.within is not None and all(self.shift.term in model for model in models)

    def value(self, model: Model) -> float:
        loss, reduced_model = self.reduced(model)
        if loss is self:
            return super().value(model)
        value = loss.value(reduced_model)
        if reduced_model in loss.failed_fits:
            self.failed_fits.add(model)
        else:
            self.failed_fits.discard(model)
        return value

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        """With eliminated levels, leave the variances as NaN, since those of so many coefficients are slow."""
        if self.within is None:
            return super().estimates(models)
        coefficients = np.array([self.coefficients(model) for model in models])
        return coefficients, np.full_like(coefficients, np.nan)

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        if self.within is None or not self.eliminates_from([model, *neighbours]):
            return super().lower_bounds_near(model, neighbours)
        return self.within.lower_bounds_near(self.shift.without(model), list(map(self.shift.without, neighbours)))

    def search(self, goal: Goal, timer: Timer, n_jobs: int | None = None) -> Outcome:
        if self.within is None:
            return self.search_own_columns(goal, timer, n_jobs)
        outcome = self.within.search_own_columns(ShiftedGoal(goal, self.shift), timer, n_jobs)
        self.failed_fits.update(map(self.shift.restored, self.within.failed_fits))
        lower_bounds = {size + self.shift.size: bound for size, bound in outcome.lower_bounds.items()}
        return outcome._replace(lower_bounds=lower_bounds)

    def search_own_columns(self, goal: Goal, timer: Timer, n_jobs: int | None) -> Outcome:
        """Do as ``search``, where there is nothing more to eliminate. A subclass overrides only this."""
        return super().search(goal, timer, n_jobs)


def _space_without(space: Space, shift: Shift) -> Space:
    others = [term for term in space.full if term != shift.term]
    return Space(
        widths=tuple(space.widths[term] for term in others),
        parents=tuple(shift.without(space.parents[term]) for term in others),
        forced=shift.without(space.forced),
        conflicts=tuple(shift.without(space.conflicts[term]) for term in others) if space.conflicts else (),
    )
