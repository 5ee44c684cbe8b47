"""The base of the losses whose fits are slow, and whose relaxation rules most models out without a fit."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, Model
from regsubsets.engine.algebra.sparse_algebra import are_many
from regsubsets.engine.bounds.relaxation import ALLOWANCE, Bounds, Query, Relaxation
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.engine.searches.driver import Strategy
from regsubsets.losses.base import Loss

#: The full model bounds the moves of a stepwise run if it has at most so many columns, and so many rows for each.
_WIDEST_FULL = 100
_ROWS_PER_COLUMN = 5
#: In a very large design, so many moves are bounded between two looks at the clock.
FEW_MOVES = 16


class BoundedLoss(Loss):
    """A loss that gets the lower bounds of its exact searches, and of its stepwise moves, from a relaxation.

    The relaxation only rules models out. The loss itself still fits every model that is reported.
    """

    @abstractmethod
    def make_relaxation(self) -> Relaxation:
        """Build the relaxation, which gives lower bounds on the losses of many models at once."""

    @cached_property
    def relaxation(self) -> Relaxation:
        """The relaxation, which is built when it is first needed."""
        return self.make_relaxation()

    def places(self, model: Model) -> list[int]:
        """Give the places of a model's columns in a matrix that has any intercept first, and then the candidates."""
        return list(self.design.places_of(model).tolist())

    def strategy(self) -> Strategy:
        return Strategy(self.relaxation)

    @cached_property
    def has_wide_term(self) -> bool:
        """Whether some term has hundreds of columns, or the forced ones have together."""
        return are_many(max([self.space.width(self.space.forced), *self.space.widths]))

    def moves_at_once(self, *, are_drops: bool) -> int:
        """A batch takes as long as if each of its models were the widest, so wide ones go one at a time."""
        if self.has_time_for_full_fit:
            return super().moves_at_once(are_drops=are_drops)
        return 1 if self.has_wide_term else FEW_MOVES

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        """Bound them all from the full model's fit. Only those that may beat the likeliest need bounds of their own."""
        with one_blas_thread():
            included = self.space.masks(neighbours)
            found = self._bounds_within_full(included)
            if found is None:
                return self.relaxation.lower_bounds_near(model, neighbours)
            lower_bounds, starts = found
            self.starts.update(zip(neighbours, starts, strict=True))
            likeliest = int(np.argmin(lower_bounds))
            to_beat = self.value(neighbours[likeliest])
            lower_bounds[likeliest] = to_beat

            rivals = np.flatnonzero(lower_bounds < to_beat)
            cutoffs = np.full(len(rivals), to_beat * (1 + 2 * ALLOWANCE))
            own_bounds, _ = self.relaxation.bound_models(included[rivals], starts[rivals], cutoffs)
            lower_bounds[rivals] = np.maximum(lower_bounds[rivals], own_bounds / (1 + ALLOWANCE))
        return lower_bounds

    @cached_property
    def _bounds_of_full(self) -> Bounds | None:
        """None unless the full model is quick to fit, and has so many rows that its fit says much of other models."""
        width = self.span.width
        if width > _WIDEST_FULL or self.span.nobs < _ROWS_PER_COLUMN * width or not self.span.full_rank:
            return None
        every_term = self.space.masks([self.space.full])
        query = Query.of_drops(every_term, self.relaxation.cold_start[None], every_term)
        rough = self.relaxation.relax(query)
        return self.relaxation.relax(query._replace(starts=rough.starts))

    def _bounds_within_full(self, included: BoolArray) -> tuple[FloatArray, FloatArray] | None:
        """Give a lower bound and a start for some models without fitting any, if the relaxation can."""
        if self._bounds_of_full is None:
            return None
        parts = []
        for batch in np.array_split(included, math.ceil(len(included) / self.relaxation.batch)):
            no_cutoffs = np.full(len(batch), -math.inf)  # which any bound passes
            found = self._bounds_of_full.within(np.zeros(len(batch), dtype=np.intp), batch, no_cutoffs)
            if found is None:
                return None
            parts.append(found)
        lower_bounds, starts = map(np.concatenate, zip(*parts, strict=True))
        return np.nan_to_num(lower_bounds) / (1 + ALLOWANCE), starts
