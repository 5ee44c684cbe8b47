"""Weights on the models that follow from a sum of squares, so that a chain can move without fitting anything."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.chains.sweeps import SweptGrams
from regsubsets.engine.models.space import Space


@dataclass(frozen=True, eq=False, kw_only=True)
class Surrogate:
    """A model's log weight is minus half of its ``criterion``, plus a part for each of its terms and for their number.

    Under least squares those can be the very weights of the average. Under any other loss they come near them.
    """

    space: Space
    gram: FloatArray  #: of the columns of the free terms and last of the response, beside those of the forced terms
    widths: IntArray  #: the columns that each term has there
    #: Of sums of squares, and of the models' numbers of columns.
    criterion: Callable[[FloatArray, IntArray], FloatArray]
    by_term: FloatArray
    by_count: FloatArray  #: from no term to all of them
    most_columns: int

    def weigh(self, grams: SweptGrams, included: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Give the log weight of each of some models, and by how much flipping each term raises it."""
        widths = self.space.width_array
        signs = 1 - 2 * included.view(np.int8)  # 1 for a term that would enter, and -1 for one that would leave
        n_columns = included @ widths
        values = self.criterion(np.maximum(grams.rss, self._least_rss), n_columns)
        columns_after = n_columns[:, None] + signs * widths
        values_after = self.criterion(np.maximum(grams.rss_after_flips(), self._least_rss), columns_after)
        log_weights = included @ self.by_term - values / 2
        gains = (values[:, None] - values_after) / 2 + signs * self.by_term

        if self.by_count.any():
            counts = included.sum(axis=1)
            log_weights += self.by_count[counts]
            gains += self.by_count[counts[:, None] + signs] - self.by_count[counts, None]
        if self._has_constraints:
            gains[~self.may_flip(included)] = -np.inf
        return log_weights, gains

    @cached_property
    def _least_rss(self) -> float:
        """A sum of squares below this is rounding error."""
        return float(np.finfo(float).eps * self.gram[-1, -1])

    # The constraints

    @cached_property
    def _has_constraints(self) -> bool:
        return not self.space.plain or not self.widths.all() or self.most_columns < len(self.widths)

    @cached_property
    def _needs(self) -> FloatArray:
        """Row s has a 1 for each parent of the term s."""
        return self.space.implies - np.eye(len(self.widths))

    def may_flip(self, included: BoolArray) -> BoolArray:
        """Mark the terms that may enter or leave each of some models."""
        space = self.space
        room = self.most_columns - included @ space.width_array
        may_enter = space.width_array <= room[:, None]
        may_leave = np.ones_like(included)
        if any(space.parents):
            may_enter &= ~included @ self._needs.T == 0
            may_leave = included @ self._needs == 0
        if space.conflicts:
            may_enter &= included @ space.excludes.astype(float) == 0
        return np.where(included, may_leave, may_enter) & (self.widths > 0)

    def admits(self, included: BoolArray) -> BoolArray:
        """Mark the sets of terms that keep the constraints. They must have the forced terms."""
        lacks_parent = np.any((included @ self._needs > 0) & ~included, axis=1)
        has_conflict = np.any((included @ self.space.excludes.astype(float) > 0) & included, axis=1)
        return ~lacks_parent & ~has_conflict & (included @ self.space.width_array <= self.most_columns)
