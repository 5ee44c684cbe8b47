"""The open nodes of a branch and bound, as arrays with a row for each node."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.models.space import DROPPED, FORCED, FREE, Space


class OpenNodes(NamedTuple):
    """Each node stands for the models that include all its forced terms, and any of its free ones.

    An array "by term" has a column for each term of the space.
    """

    forced: BoolArray  #: by term
    free: BoolArray  #: by term
    lower_bounds: FloatArray  #: on the loss of all its models
    drop_bounds: FloatArray  #: by term: a lower bound on the loss of those of its models that lack the term
    size_bounds: FloatArray  #: by size: a lower bound on the loss of its models of that size
    starts: FloatArray  #: where the fit of its largest model should begin
    shares: FloatArray  #: an estimate of its part of the whole search

    @property
    def number(self) -> int:
        """How many nodes there are."""
        return len(self.lower_bounds)

    @property
    def largest(self) -> BoolArray:
        """By term: the largest model of each node."""
        return self.forced | self.free

    @property
    def states(self) -> IntArray:
        """By term: FORCED, FREE or DROPPED."""
        states = np.full(self.forced.shape, DROPPED, dtype=np.int8)
        states[self.free] = FREE
        states[self.forced] = FORCED
        return states

    def take(self, rows: Any) -> "OpenNodes":
        """Keep some of the nodes."""
        return OpenNodes(*(array[rows] for array in self))

    def bounds_by_size(self, space: Space) -> FloatArray:
        """Bound the loss of each node's models of each size. A size that the node cannot reach gets ``inf``."""
        lower_bounds = np.maximum(self._bounds_from_drops(space), self.lower_bounds[:, None])
        np.maximum(lower_bounds, self.size_bounds, out=lower_bounds)
        return np.where(space.reachable(self.forced, self.free), lower_bounds, np.inf)

    def _bounds_from_drops(self, space: Space) -> FloatArray:
        """Bound each size by the terms that must leave the largest model to reach it.

        Put the free terms in order of their drop bounds, the lowest first. A model that is smaller than what dropping
        the first j - 1 can leave must lack the j-th or a later one. So the j-th drop bound holds for it.
        """
        n_sizes = len(space.term_of) + 1
        rows = np.arange(self.number)[:, None]
        drop_bounds = np.where(self.free, self.drop_bounds, np.inf)
        order = np.argsort(drop_bounds, axis=1)
        is_free = self.free[rows, order]
        widths = np.where(is_free, space.width_array[order], 0)
        width_of_earlier = widths.cumsum(axis=1) - widths
        has_bounds = np.any(self.free & (self.drop_bounds > 0), axis=1)  # the others' ranks are not worth finding
        largest_size_bounded = space.sizes_of(self.largest & has_bounds[:, None])[:, None] - width_of_earlier - 1

        # Write each bound at the largest size that it holds for. A term that bounds no size writes to a spare column.
        spare = n_sizes
        columns = np.where(is_free & (largest_size_bounded >= 0), largest_size_bounded, spare)
        lower_bounds = np.zeros((self.number, n_sizes + 1))
        lower_bounds[rows, columns] = drop_bounds[rows, order]
        return highest_from_here_on(lower_bounds[:, :n_sizes])


def highest_from_here_on(by_size: FloatArray) -> FloatArray:
    """Give, for each row and each size, the highest of the values at that size and at all larger ones."""
    return np.maximum.accumulate(by_size[:, ::-1], axis=1)[:, ::-1]


def joined(parts: Sequence[OpenNodes]) -> OpenNodes:
    """Put sets of nodes end to end."""
    if len(parts) == 1:
        return parts[0]
    return OpenNodes(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))
