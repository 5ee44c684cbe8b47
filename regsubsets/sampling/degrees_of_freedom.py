"""The degrees of freedom of a CR2 sandwich, after Bell and McCaffrey (2002) and Tipton and Pustejovsky (2015).

Take q orthonormal contrasts. Each unit g adds to their estimated covariance the outer product of its q corrected
scores, which are normal if the model's own assumptions hold. The score of contrast s in unit g, and that of t in h,
then have the covariance

    omega[s, t][g, h] = (g == h) * own[g, s, t] - shared[s, g] @ shared[t, h].

The first part is what the unit's own rows give. The second is what fitting the coefficients has taken away. From
omega follows the variance of each entry of the estimate. The degrees of freedom are those of the Wishart distribution
whose entries have the same total variance; for one contrast they are Satterthwaite's.
"""

from collections.abc import Sequence

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.sampling.scores import Leverages

#: Sets of contrasts are taken together until an array has about so many numbers.
_NUMBERS_AT_ONCE = 2_000_000


def wishart_df(leverages: Sequence[Leverages], copies: FloatArray, contrasts: FloatArray) -> FloatArray:
    """Give the degrees of freedom for each of some sets of q orthonormal contrasts, in an array (sets, q, k)."""
    n_sets, q, k = contrasts.shape
    n_directions = sum(batch.values.size for batch in leverages)
    sets_at_once = max(1, _NUMBERS_AT_ONCE // max(1, q * max(n_directions, len(copies) * k)))
    total_variances = np.empty(n_sets)
    for start in range(0, n_sets, sets_at_once):
        some = slice(start, start + sets_at_once)
        total_variances[some] = _total_variances(*_parts_of_omega(leverages, copies, contrasts[some]), copies)
    with np.errstate(divide="ignore"):  # nothing is estimated in a direction that the scores cannot show
        return q * (q + 1) / np.maximum(total_variances, 0.0)


def _parts_of_omega(
    leverages: Sequence[Leverages], copies: FloatArray, contrasts: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Give ``own`` as an array (sets, units, q, q), and ``shared`` as one (sets, q, units, k)."""
    n_sets, q, k = contrasts.shape
    own = np.empty((n_sets, len(copies), q, q))
    shared = np.empty((n_sets, q, len(copies), k))
    for batch in leverages:
        n_units, n_directions = batch.values.shape
        along_directions = contrasts.reshape(-1, k) @ batch.directions.reshape(-1, k).T
        corrected = along_directions.reshape(n_sets, q, n_units, n_directions) * batch.inflation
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
