"""The degrees of freedom of a sandwich, after Bell and McCaffrey (2002) and Tipton and Pustejovsky (2015).

Take q orthonormal contrasts. Each unit g adds to their estimated covariance the outer product of its q corrected
scores, which are normal if the model's own assumptions hold. The score of contrast s in unit g, and that of t in h,
then have the covariance

    omega[s, t][g, h] = (g == h) * own[g, s, t] - shared[s, g] @ shared[t, h].

The first part is what the unit's own rows give. The second is what fitting the coefficients has taken away. From
omega follows the variance of each entry of the estimate. The degrees of freedom are those of the Wishart distribution
whose entries have the same total variance; for one contrast they are Satterthwaite's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray

#: Sets of contrasts are taken together until an array has about so many numbers.
_NUMBERS_AT_ONCE = 2_000_000
#: A direction has no residuals if they hold less than this share of its information.
NO_RESIDUAL = 1e-7


def inflation_of(leverages: FloatArray) -> FloatArray:
    """Give what restores the variance that the fit has taken out of a residual; 0 if it has taken all."""
    remainders = 1 - leverages
    return np.where(remainders > NO_RESIDUAL, np.maximum(remainders, NO_RESIDUAL) ** -0.5, 0.0)


class Leverages(NamedTuple):
    """The shares of the information that some units hold, which have equally many rows. Axis 0 runs over the units."""

    directions: FloatArray  #: the eigenvectors of each unit's share, in rows
    values: FloatArray  #: their eigenvalues, from 0 to 1
    units: IntArray  #: the numbers of these units

    @property
    def inflation(self) -> FloatArray:
        """See `inflation_of`."""
        return inflation_of(self.values)

    def along_directions(self, contrasts: FloatArray) -> FloatArray:
        """Turn an array (sets, q, k) into one (sets, q, units, directions)."""
        n_sets, q, k = contrasts.shape
        products = contrasts.reshape(-1, k) @ self.directions.reshape(-1, k).T
        return products.reshape(n_sets, q, *self.values.shape)


class UnitShares(NamedTuple):
    """What each independent unit holds of a fit, which decides how well a sandwich is estimated."""

    leverages: list[Leverages]
    copies: FloatArray  #: how many equal units each one stands for
    #: Under sampling weights, what each holds of the variance of the scores, in which a weight counts twice.
    of_variance: list[Leverages]

    def degrees_of_freedom(self, contrasts: FloatArray) -> FloatArray:
        """Give those for each of some sets of q orthonormal contrasts, which come as an array (sets, q, k)."""
        n_sets, q, k = contrasts.shape
        n_directions = sum(batch.values.size for batch in self.leverages)
        sets_at_once = max(1, _NUMBERS_AT_ONCE // max(1, q * max(n_directions, len(self.copies) * k)))
        df = np.empty(n_sets)
        for start in range(0, n_sets, sets_at_once):
            some = slice(start, start + sets_at_once)
            own, shared = _parts_of_omega(self.leverages, self.copies, contrasts[some])
            with np.errstate(divide="ignore"):  # nothing is estimated in a direction that the scores cannot show
                df[some] = q * (q + 1) / np.maximum(_total_variances(own, shared, self.copies), 0.0)
            if self.of_variance:
                df[some] = np.minimum(df[some], self._effective_units(contrasts[some]))
        return df

    def _effective_units(self, contrasts: FloatArray) -> FloatArray:
        """Count the units of equal weight that would estimate the variance as well. A few heavy rows make it small."""
        parts = []
        for batch in self.of_variance:
            along_directions = batch.along_directions(contrasts)
            parts.append(np.einsum("msud,mtud->must", along_directions * batch.values, along_directions))
        by_unit = np.concatenate(parts, axis=1)
        return _spread(by_unit.sum(axis=1)) / _spread(by_unit).sum(axis=1)


def _spread(covariances: FloatArray) -> FloatArray:
    """Give the total variance of the entries of z z', for a normal vector z with each of a stack of covariances."""
    return np.asarray(np.trace(covariances, axis1=-2, axis2=-1) ** 2 + np.sum(covariances**2, axis=(-2, -1)))


def _parts_of_omega(
    leverages: Sequence[Leverages], copies: FloatArray, contrasts: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Give ``own`` as an array (sets, units, q, q), and ``shared`` as one (sets, q, units, k)."""
    n_sets, q, k = contrasts.shape
    own = np.empty((n_sets, len(copies), q, q))
    shared = np.empty((n_sets, q, len(copies), k))
    for batch in leverages:
        n_units, n_directions = batch.values.shape
        corrected = batch.along_directions(contrasts) * batch.inflation
        weighted = corrected * batch.values
        own[:, batch.units] = np.einsum("msud,mtud->must", corrected, weighted)
        by_unit = weighted.reshape(-1, n_units, n_directions).transpose(1, 0, 2) @ batch.directions
        shared[:, :, batch.units] = by_unit.transpose(1, 0, 2).reshape(n_sets, q, n_units, k)
    return own, shared


def _total_variances(own: FloatArray, shared: FloatArray, copies: FloatArray) -> FloatArray:
    """Sum ``trace(omega[s, t] @ omega[s, t]) + trace(omega[s, s] @ omega[t, t])`` over all s and t."""
    shared_within = np.einsum("msuk,mtuk->must", shared, shared)
    own_traces = np.einsum("muss->mu", own)
    shared_traces = np.einsum("muss->mu", shared_within)
    within_units = np.sum(own * (own - 2 * shared_within), axis=(2, 3)) + own_traces * (own_traces - 2 * shared_traces)
    total = within_units @ copies

    counted = shared * copies[:, None]
    for s in range(shared.shape[1]):
        products = counted[:, [s]].transpose(0, 1, 3, 2) @ shared  # for each t, a sum of outer products over the units
        total += np.sum(products * (products + products.transpose(0, 1, 3, 2)), axis=(1, 2, 3))
    return total
