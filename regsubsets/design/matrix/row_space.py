"""Which rows a fit can estimate: those that are linear combinations of the rows that it was fitted to.

If a column is aliased in the fitted rows, its coefficient could take any value, with the others making up for it. The
prediction for another row is the same at all those values only if that column has the same relation to the others
there. An empty cell of an interaction breaks the relation, and so does a level that the fitted rows lack.
"""

from typing import NamedTuple, Self

import numpy as np

from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.matrix.aliasing import regress_aliased
from regsubsets.engine.algebra.span import Span

#: An aliased column may miss its relation to the others by these shares of its range and of its size ...
_LEEWAY_OF_RANGE = 1e-6
_LEEWAY_OF_SIZE = 1e-9
#: ... and by the rounding error of the relation, as a share of the sizes of its summands.
_RELATIVE_ROUNDING = 1e-9


class RowSpace(NamedTuple):
    """The relations that some columns have in the fitted rows: ``aliased = constants + independent @ slopes``."""

    independent: list[int]
    aliased: list[int]
    constants: FloatArray
    slopes: FloatArray
    leeway: FloatArray

    @classmethod
    def of(cls, X: FloatArray, weights: FloatArray | None, centred: bool) -> Self:
        """Find the relations among the columns of X. They have a constant if the model can take one up."""
        span = Span.of(X, weights, centred)
        aliased = sorted(set(range(span.width)) - set(span.basis))
        relation = regress_aliased(span, span.basis, aliased, centred)
        constants = relation[0] if centred else np.zeros(len(aliased))
        slopes = relation[1:] if centred else relation

        ranges = np.ptp(X[:, aliased], axis=0)
        sizes = np.abs(X[0, aliased])  # a constant column has no range to measure rounding by
        return cls(span.basis, aliased, constants, slopes, _LEEWAY_OF_RANGE * ranges + _LEEWAY_OF_SIZE * sizes)

    def breaches(self, X: FloatArray) -> BoolArray:
        """Mark, for each row of X and each of the ``aliased`` columns, whether the relation is broken."""
        independent = X[:, self.independent]
        departures = np.abs(X[:, self.aliased] - self.constants - independent @ self.slopes)
        sizes_of_summands = np.abs(self.constants) + np.abs(independent) @ np.abs(self.slopes)
        return np.asarray(departures > self.leeway + _RELATIVE_ROUNDING * sizes_of_summands)

    def contains(self, X: FloatArray) -> BoolArray:
        """Mark the rows of X that the fit can estimate."""
        return np.asarray(~self.breaches(X).any(axis=1))
