"""Each row's share of the risk of each set, at a linear predictor of any range.

Plain sums of risks underflow once one predictor exceeds the others by several hundred, as a code such as 9999 makes it.
Long before that, a variance that is found as a mean square less a squared mean has lost its digits. So here every sum
is kept as a multiple of its own greatest risk, and variances are built up by Welford's updates, which subtract no
squares. That takes a few times as long as the plain sums of ``risk_sets.py``, whose cells and runs it uses.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from regsubsets._typing import FloatArray
from regsubsets.losses.cox.risk_sets import Mixtures


def running_sums(values: FloatArray, carried: FloatArray, *, backward: bool = False) -> FloatArray:
    """Give ``sums[i] = carried[i] * sums[i - 1] + values[i]``, for a vector or for each column of a matrix.

    That solves equations with two diagonals. ``backward`` solves their transpose, whose sums run from the end.
    """
    if values.size == 0:
        return np.zeros(values.shape)
    diagonals = np.zeros((2, len(values)), order="F")
    diagonals[1, :-1] = -carried[1:]
    sums, _ = lapack.dtbtrs(diagonals, values.reshape(len(values), -1), "L", "T" if backward else "N", "U")
    return np.asarray(sums).reshape(values.shape)


class Shares:
    """The probabilities that some sets give their rows, in proportion to ``weights * exp(linear)``.

    A cell stands for the rows of its run so far, and a set is made up of a few cells, which are its *parts*.
    """

    def __init__(self, sets: Mixtures, linear: FloatArray, weights: FloatArray) -> None:
        self._sets = sets
        of_cells = linear[sets.rows_of_cells]
        greatest = of_cells.copy()
        previous_greatest = np.full(len(greatest), -np.inf)
        for runs, previous in zip(sets.runs_of(greatest), sets.runs_of(previous_greatest), strict=True):
            np.maximum.accumulate(runs, axis=1, out=runs)
            previous[:, 1:] = runs[:, :-1]
        rescalings = np.exp(previous_greatest - greatest)
        risks = weights[sets.rows_of_cells] * np.exp(of_cells - greatest)
        totals = running_sums(risks, rescalings)
        #: By cell: the shares of its own row, and of the earlier rows of its run.
        self._own = risks / totals
        self._earlier = rescalings * np.roll(totals, 1) / totals

        parts = sets.of_cells
        first_parts = parts.indptr[:-1]
        self._set_of_part = np.repeat(np.arange(len(first_parts)), np.diff(parts.indptr))
        #: By set: the greatest predictor in it, and its total risk as a multiple of the exponential of that.
        self.greatest: FloatArray = np.maximum.reduceat(greatest[parts.indices], first_parts)
        rescalings_of_parts = np.exp(greatest[parts.indices] - self.greatest[self._set_of_part])
        risks_of_parts = parts.data * totals[parts.indices] * rescalings_of_parts
        self.totals: FloatArray = np.add.reduceat(risks_of_parts, first_parts)
        shares_of_parts = risks_of_parts / self.totals[self._set_of_part]
        self._parts = sparse.csr_array((shares_of_parts, parts.indices, parts.indptr), shape=parts.shape)

    def means(self, X: FloatArray) -> FloatArray:
        """Average each column over the rows of each set."""
        return self._parts @ self._means_of_cells(X[self._sets.rows_of_cells])

    def share_out(self, by_set: FloatArray) -> FloatArray:
        """Share each column of values of the sets among their rows. This is the transpose of ``means``."""
        return self._sets.cells_of_rows @ (self._own[:, None] * self._share_among_cells(by_set))

    def deviations(self, X: FloatArray, set_weights: FloatArray) -> FloatArray:
        """Give a matrix D for which D'D is the weighted sum of the covariances of X in the sets.

        It has a row for each cell, whose own row differs from the mean of the earlier ones. It also has one for each
        part, whose mean differs from that of its set.
        """
        values = X[self._sets.rows_of_cells]
        means = self._means_of_cells(values)
        cell_weights = self._share_among_cells(set_weights) * self._own * self._earlier
        within_parts = (values - np.roll(means, 1, axis=0)) * np.sqrt(cell_weights)[:, None]

        part_weights = set_weights[self._set_of_part] * self._parts.data
        between_parts = means[self._parts.indices] - (self._parts @ means)[self._set_of_part]
        return np.vstack([within_parts, between_parts * np.sqrt(part_weights)[:, None]])

    def _means_of_cells(self, values: FloatArray) -> FloatArray:
        return running_sums(self._own[:, None] * values, self._earlier)

    def _share_among_cells(self, by_set: FloatArray) -> FloatArray:
        return running_sums(self._parts.T @ by_set, self._earlier, backward=True)
