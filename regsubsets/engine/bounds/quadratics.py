"""Greedy searches on quadratic approximations of a loss, many at once. They only propose, and prove nothing."""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray

#: Rounding could take a variance to 0 as other columns leave, so it keeps at least this share of its first value.
_LEAST_SHARE = 1e-9
#: This puts the columns that complete a group before all others.
_BONUS = 1e9
#: A column is charged this share of what it costs alone. Under 1, so that a group begins with the costliest.
_THRIFT = 0.9


class Quadratics:
    """Quadratics from which free columns leave one by one. Each is a *trial*, and its arrays are by slot.

    A column that leaves takes the outer product of a vector off the inverse Hessian. Only one column of that inverse is
    needed at a time. So the vectors are kept, and the trials of one model share its inverse.
    """

    def __init__(self, inverses: FloatArray, centres: FloatArray, is_free: BoolArray, models: IntArray) -> None:
        """Start a trial for each of ``models``, given each model's inverse Hessian, minimiser and free slots."""
        variances = np.diagonal(inverses, axis1=1, axis2=2)
        self._inverses = inverses
        self._centres = centres
        self._first_variances = np.where(variances > 0, variances, 1.0)
        self._first_costs = centres**2 / self._first_variances

        self.trials = np.arange(len(models))  #: the numbers of those that are still going
        self.is_left = (is_free & (variances > 0))[models]  #: whether a free column has not yet been dropped
        self.minimisers = centres[models]
        self.rises = np.zeros(len(models))  #: how far each minimum has risen
        self._models = models
        self._variances = self._first_variances[models]
        self._vectors = np.zeros((len(models), 0, centres.shape[1]))
        self._n_vectors = np.zeros(len(models), dtype=np.intp)

    @property
    def costs(self) -> FloatArray:
        """How far the minimum would rise if each column were the next to leave."""
        return self.minimisers**2 / self._variances

    @property
    def first_costs(self) -> FloatArray:
        """How far it would rise if each were the only one to leave."""
        return self._first_costs[self._models]

    def drop(self, slots: IntArray) -> None:
        """Hold one more coefficient of each trial at zero."""
        rows = np.arange(len(slots))
        covariances = self._inverses[self._models, :, slots]
        covariances -= (self._vectors[rows, :, slots][:, None, :] @ self._vectors)[:, 0]
        deviations = np.sqrt(self._variances[rows, slots])
        vectors = covariances / deviations[:, None]
        t_values = self.minimisers[rows, slots] / deviations

        self.is_left[rows, slots] = False
        self.minimisers -= t_values[:, None] * vectors
        self.rises += t_values**2
        self._variances -= vectors**2
        np.maximum(self._variances, _LEAST_SHARE * self._first_variances[self._models], out=self._variances)
        if self._n_vectors.max() == self._vectors.shape[1]:
            self._vectors = np.concatenate([self._vectors, np.zeros_like(vectors[:, None])], axis=1)
        self._vectors[rows, self._n_vectors] = vectors
        self._n_vectors += 1

    def restore(self, rows: IntArray) -> None:
        """Give some trials their first quadratics back. The columns that they dropped cannot be dropped again."""
        models = self._models[rows]
        self.minimisers[rows] = self._centres[models]
        self.rises[rows] = 0.0
        self._variances[rows] = self._first_variances[models]
        self._vectors[rows] = 0.0
        self._n_vectors[rows] = 0

    def go_on(self, is_wanted: BoolArray) -> bool:
        """End the trials that are not wanted or have no column left. Tell whether any remain."""
        goes_on = is_wanted & self.is_left.any(axis=1)
        if not goes_on.all():
            rows = np.flatnonzero(goes_on)
            self.trials = self.trials[rows]
            self.is_left = self.is_left[rows]
            self.minimisers = self.minimisers[rows]
            self.rises = self.rises[rows]
            self._models = self._models[rows]
            self._variances = self._variances[rows]
            self._n_vectors = self._n_vectors[rows]
            self._vectors = self._vectors[rows, : self._n_vectors.max(initial=0)]
        return len(self.trials) > 0


class Groups(NamedTuple):
    """Groups of columns, with a row for each group."""

    trials: IntArray  #: the trial that found it
    minimisers: FloatArray  #: by slot: those of the quadratic without its columns


def costly_groups(quadratics: Quadratics, counts: IntArray, targets: FloatArray) -> Groups:
    """Seek so many disjoint groups in each trial that dropping any one of them raises the minimum beyond a target.

    A trial that runs out of columns gives no group at all.
    """
    n_missing = counts.copy()
    trials = [np.zeros(0, dtype=np.intp)]
    minimisers = [quadratics.minimisers[:0]]
    while quadratics.go_on(n_missing[quadratics.trials] > 0):
        own_targets = targets[quadratics.trials]
        quadratics.drop(_next_members(quadratics, own_targets - quadratics.rises))
        complete = np.flatnonzero(quadratics.rises > own_targets)
        trials.append(quadratics.trials[complete])
        minimisers.append(quadratics.minimisers[complete])
        n_missing[quadratics.trials[complete]] -= 1
        quadratics.restore(complete)
    found = Groups(np.concatenate(trials), np.concatenate(minimisers))
    has_enough = n_missing[found.trials] == 0
    return Groups(found.trials[has_enough], found.minimisers[has_enough])


def _next_members(quadratics: Quadratics, needs: FloatArray) -> IntArray:
    """Choose the next slot for each group, so as to leave the most for the later groups.

    Of the columns that would complete the group, that is the one which costs the least alone. If there is none, it is
    the one that gains the most from the group, as a column does when another for which it could stand in has left.
    """
    costs = quadratics.costs
    first_costs = quadratics.first_costs
    preferences = np.where(costs > needs[:, None], _BONUS - first_costs, costs - _THRIFT * first_costs)
    return np.argmax(np.where(quadratics.is_left, preferences, -np.inf), axis=1)


class Submodels(NamedTuple):
    """The best submodel that each trial found."""

    leads: FloatArray  #: by how much its rise is less than what is allowed
    is_kept: BoolArray  #: by slot: the free columns that it keeps
    minimisers: FloatArray


def eliminate_backward(quadratics: Quadratics, allowed_rises: FloatArray) -> Submodels:
    """Drop the cheapest column until none is left. ``allowed_rises[i, k]`` is for trial i with k free columns."""
    best = Submodels(np.full(len(allowed_rises), -np.inf), quadratics.is_left.copy(), quadratics.minimisers.copy())
    while quadratics.go_on(quadratics.rises <= allowed_rises.max(axis=1)[quadratics.trials]):
        quadratics.drop(np.argmin(np.where(quadratics.is_left, quadratics.costs, np.inf), axis=1))
        n_left = np.count_nonzero(quadratics.is_left, axis=1)
        leads = allowed_rises[quadratics.trials, n_left] - quadratics.rises
        is_better = leads > best.leads[quadratics.trials]
        trials = quadratics.trials[is_better]
        best.leads[trials] = leads[is_better]
        best.is_kept[trials] = quadratics.is_left[is_better]
        best.minimisers[trials] = quadratics.minimisers[is_better]
    return best


def rises_of_subsets(covariance: FloatArray, centre: FloatArray, widths: list[int]) -> FloatArray:
    """Give the rise of one quadratic without each subset of some terms, whose columns come in turn.

    Each term doubles the subsets: first come those that keep it, and then those that drop it. To drop a column is to
    sweep it out of the covariance of the later ones, which is bordered by their coefficients and minus the rise.
    """
    bordered = np.block([[covariance, centre[:, None]], [centre, 0.0]])[:, :, None]
    for width in widths:
        dropped = bordered
        for _ in range(width):
            slopes = dropped[:1, 1:] / dropped[0, 0]
            dropped = dropped[1:, 1:] - dropped[1:, :1] * slopes
        bordered = np.concatenate([bordered[width:, width:], dropped], axis=2)
    return -bordered[0, 0]
