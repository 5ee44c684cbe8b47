"""What an average makes of a coefficient, or a sum of some, that is infinite in some models, as under separation.

The estimate and its variance then say only where the fit stopped, and the variance is so huge that the least weight
would let it drown the others. Models with a thousandth of the weight can change the level of an interval by no more
than that, so they are passed over. With more, the average has no standard error.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.sampling.covariance import Covariance
from regsubsets.sampling.rubin import PooledCovariance

_MOST_PASSED_OVER = 1e-3


class Suspect(NamedTuple):
    """A model that may have infinite estimates."""

    row: int  #: among the averaged models
    places: IntArray  #: where its coefficients stand among those of the average
    covariance: Covariance | PooledCovariance


class InfiniteEstimates:
    """Sorts the models into kinds, by which of their estimates are infinite. Those of kind 0 have none.

    Infinite estimates may cancel in a sum. The best model of each kind tells for all whether they do.
    """

    def __init__(self, suspects: Iterable[Suspect], weights: FloatArray, importance: FloatArray) -> None:
        """The best suspects come first. ``importance`` is the weight of the models that have each parameter."""
        self.kind_of_row = np.zeros(len(weights), dtype=np.intp)
        self._best_of_kinds: list[Suspect] = []
        kinds: dict[tuple[int, ...], int] = {(): 0}
        for suspect in suspects:
            infinite = tuple(suspect.places[~suspect.covariance.has_error(np.eye(len(suspect.places)))].tolist())
            if infinite not in kinds:
                kinds[infinite] = len(kinds)
                self._best_of_kinds.append(suspect)
            self.kind_of_row[suspect.row] = kinds[infinite]
        self.n_kinds = len(kinds)
        self._weights = np.bincount(self.kind_of_row, weights)
        self._importance = importance

    def lack_errors(self, contrasts: FloatArray) -> BoolArray:
        """Mark the rows of weights on the parameters that are infinite in too many models to be passed over."""
        return self._are_too_many(self._are_infinite(contrasts), contrasts)

    def variances(self, contrasts: FloatArray, by_kind: FloatArray) -> FloatArray:
        """Give that of each row, or NaN, from what the models of each kind add to it."""
        is_unknown = self._are_infinite(contrasts) | np.isnan(by_kind)
        return np.where(self._are_too_many(is_unknown, contrasts), np.nan, np.sum(by_kind, axis=0, where=~is_unknown))

    def _are_infinite(self, contrasts: FloatArray) -> BoolArray:
        """Give a row for each kind, and a column for each contrast."""
        marks = [~best.covariance.has_error(contrasts[:, best.places]) for best in self._best_of_kinds]
        return np.array([np.zeros(len(contrasts), dtype=bool), *marks])

    def _are_too_many(self, is_marked: BoolArray, contrasts: FloatArray) -> BoolArray:
        """Compare the weight of the marked kinds with that of the models that have a contrast's likeliest parameter."""
        importance = np.max((contrasts != 0) * self._importance, axis=1, initial=0.0)
        return np.asarray(self._weights @ is_marked > _MOST_PASSED_OVER * importance)
