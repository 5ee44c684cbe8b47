"""The optima that simplex steps have found so far, from which the fits of further models start.

The optimum of a model is a point of any model that has one more term. Of all such points, that with the least loss is
seldom more than a few steps from the larger model's own optimum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import IntArray, Model
from regsubsets.engine.models.space import without
from regsubsets.losses.quantile.batch_fits import BatchFits, BatchFitter
from regsubsets.losses.quantile.solution import Regression
from regsubsets.losses.recent import Recent

#: The latest bases are remembered, up to so many numbers.
_REMEMBERED_NUMBERS = 4_000_000


class _Optimum(NamedTuple):
    loss: float
    basis: IntArray  #: over all the columns, and vacant in those that the model lacks


class Optima:
    """Fits models whose columns are some of those of one regression."""

    def __init__(self, regression: Regression) -> None:
        self._fitter = BatchFitter(regression)
        width = regression.X.shape[1]
        self._found: Recent[_Optimum] = Recent(1 + _REMEMBERED_NUMBERS // width)
        self._nothing = _Optimum(np.inf, np.full(width, self._fitter.vacant))

    def __contains__(self, model: Model) -> bool:
        return model in self._found

    def fit(
        self, models: Sequence[Model], places: IntArray, bases: IntArray | None = None, *, breaks_ties: bool
    ) -> BatchFits:
        """Fit some models of one size, whose columns are at ``places``. Any ``bases`` are where they start."""
        if bases is None:
            bases = self._starts(models, places)
        fits = self._fitter.fit(places, bases, breaks_ties=breaks_ties)
        on_all_columns = np.tile(self._nothing.basis, (len(models), 1))
        np.put_along_axis(on_all_columns, places, fits.basis, axis=1)
        for row in np.flatnonzero(fits.is_fitted).tolist():
            self._found.remember(models[row], _Optimum(fits.losses[row], on_all_columns[row]))
        return fits

    def _starts(self, models: Sequence[Model], places: IntArray) -> IntArray:
        vacant = self._fitter.vacant
        on_all_columns = np.array([self._nearest(model).basis for model in models])
        bases = np.take_along_axis(on_all_columns, places, axis=1)
        # Among dependent columns, a model may lack one that a smaller model has.
        loses_row = np.sum(bases != vacant, axis=1) < np.sum(on_all_columns != vacant, axis=1)
        bases[loses_row] = vacant
        return bases

    def _nearest(self, model: Model) -> _Optimum:
        if model in self._found:
            return self._found[model]
        smaller = (self._found.get(without(model, term), self._nothing) for term in model)
        return min(smaller, key=lambda optimum: optimum.loss, default=self._nothing)
