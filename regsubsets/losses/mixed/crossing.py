"""Groups with a random intercept, beside eliminated levels that each have a constant of their own.

Let Z have the indicators of the groups, and let M take the levels' means from a column. Within the levels, the model
has the random effects MZ. Their cross products Z'MZ are not diagonal, but its eigenvectors make them so. Each then acts
as a group does in ``moments.py``, with its eigenvalue in the place of a size.

Groups that share a level are *linked*, and Z'MZ has a block for each set of linked groups. The levels take up a
constant in each set, so each block has exactly one eigenvalue of 0.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.sampling.scores import rows_by_unit

#: Eigenvalues that agree to so many decimals in their logarithms are equal, and so share a layer.
_DECIMALS = 12


class Crossing:
    """How the rows of the groups fall into the levels."""

    def __init__(self, groups: IntArray, levels: Levels) -> None:
        self._groups = Levels(groups)
        self._levels = levels
        self._counts = self._groups.indicators @ levels.indicators.T  # by group and level
        _, labels = connected_components(sparse.bmat([[None, self._counts], [self._counts.T, None]]), directed=False)
        self._set_of_group = labels[: len(self._groups)]

    @property
    def most_linked(self) -> int:
        """The number of groups in the largest block."""
        return int(np.bincount(self._set_of_group).max())

    def _cross_products(self) -> sparse.csr_array:
        """Give Z'MZ."""
        shared = sparse.csr_array(self._counts.multiply(1 / self._counts.sum(axis=0))) @ self._counts.T
        return sparse.csr_array(sparse.diags_array(self._counts.sum(axis=1)) - shared)

    def constants(self, values: FloatArray, ratio: float) -> FloatArray:
        """Give each row its level's constant, in the fit of some values at a ratio of the variances."""
        ones = np.ones(len(values))
        if ratio < math.inf:
            penalised = self._cross_products() + ratio * sparse.eye_array(len(self._groups))
            effects = spsolve(penalised, self._groups.sums(self._levels.deviations(values, ones)))
            values = values - self._groups.spread(effects)
        return self._levels.spread(self._levels.means(values, ones))

    def reduce(self, columns: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Give the residuals of some columns from both factors, their effects by eigenvector, and the eigenvalues."""
        ones = np.ones(len(columns))
        within = self._levels.deviations(columns.T, ones)
        sums = self._groups.sums(within).T
        cross_products = self._cross_products()

        effects_of_groups = np.zeros_like(sums)
        effects = []
        eigenvalues = []
        for _, sets_of_one_size in rows_by_unit(self._set_of_group):
            for linked in sets_of_one_size:
                values, vectors = np.linalg.eigh(cross_products[linked][:, linked].toarray())
                eigenvalues.append(values[1:])
                effects.append(vectors[:, 1:].T @ sums[linked] / values[1:, None])
                effects_of_groups[linked] = vectors[:, 1:] @ effects[-1]
        residuals = within - self._levels.deviations(self._groups.spread(effects_of_groups.T), ones)
        rounded = np.exp(np.log(np.concatenate(eigenvalues)).round(_DECIMALS))
        return residuals.T, np.concatenate(effects), rounded
