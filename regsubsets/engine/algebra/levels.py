"""The levels of a factor that has many. Each row has one level, so their block of any X'WX is diagonal.

To regress on the indicators of the levels is to take the mean of each. That needs no matrix of them.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from regsubsets._typing import FloatArray, IntArray


class Levels:
    """Sums over the rows of each level. In an array of ``values``, the last axis has the rows of the data."""

    def __init__(self, codes: IntArray) -> None:
        """``codes`` has the level of each row. They count from 0, and every level occurs."""
        self.codes = codes
        self._n_levels = int(codes.max()) + 1
        self._are_the_rows = np.array_equal(codes, np.arange(len(codes)))

    @classmethod
    def of(cls, columns: FloatArray) -> "Levels":
        """Give a level to each distinct row of some columns, whatever contrasts code them.

        Rows that differ have different projections on a random direction. Finding those needs no copy of the columns.
        """
        direction = np.random.default_rng(0).standard_normal(columns.shape[1])
        projections = np.einsum("ij,j->i", columns, direction)  # unlike BLAS, it rounds equal rows alike
        return cls(np.unique(projections, return_inverse=True)[1])

    def __len__(self) -> int:
        return self._n_levels

    @cached_property
    def first_rows(self) -> IntArray:
        """The first row of each level."""
        return np.unique(self.codes, return_index=True)[1]

    @cached_property
    def indicators(self) -> sparse.csr_array:
        """A row for each level, which is 1 in the rows of the data that have it."""
        rows = np.arange(len(self.codes))
        return sparse.csr_array((np.ones(len(rows)), (self.codes, rows)))

    def sums(self, values: FloatArray) -> FloatArray:
        """Add up the values of each level."""
        if self._are_the_rows:
            return values
        if values.ndim == 1:
            return np.asarray(np.bincount(self.codes, values, self._n_levels), dtype=float)
        return np.asarray(self.indicators @ values.T).T

    def spread(self, by_level: FloatArray) -> FloatArray:
        """Give each row the value of its level."""
        return by_level if self._are_the_rows else by_level.take(self.codes, axis=-1)

    def means(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        """Give the weighted mean of each level, or 0 if it has no weight."""
        totals = self.sums(weights)
        return self.sums(values * weights) / np.where(totals > 0, totals, 1.0)

    def common_signs(self, signs: FloatArray) -> FloatArray:
        """Give 1 or -1 for each level whose rows all have that sign, and 0 for the others."""
        return np.trunc(self.means(signs, np.ones(len(signs))))

    def deviations(self, values: FloatArray, weights: FloatArray) -> FloatArray:
        """Take each level's mean from its values. Those that are constant in a level become exactly 0 there."""
        from_first = values - self.spread(values[..., self.first_rows])
        return from_first - self.spread(self.means(from_first, weights))
