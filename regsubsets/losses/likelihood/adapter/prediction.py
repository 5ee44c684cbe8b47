"""The mean that a user's model predicts, as a function of its linear predictor and its constants."""

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.losses.likelihood.adapter.calls import Calls, quietly


class OwnMean:
    """Asks the ``predict`` of a model whose only column is the linear predictor."""

    def __init__(self, alone: Calls) -> None:
        self._alone = alone

    def of_predictor(self, linear: FloatArray) -> FloatArray:
        """Predict under a model that has no constants."""
        return self.of_equations(linear[..., None])

    def of_equations(self, linear: FloatArray) -> FloatArray:
        """Predict from the linear predictor and then the constants, which run along the last axis."""
        rows = linear.reshape(-1, linear.shape[-1])
        means = np.full(len(rows), np.nan)
        known = np.flatnonzero(~np.isnan(rows).any(axis=1))
        fits, fit_of_row = np.unique(rows[known, 1:], axis=0, return_inverse=True)
        for number, constants in enumerate(fits):
            chosen = known[fit_of_row.ravel() == number]
            params = np.append(1.0, constants)
            with quietly():
                means[chosen] = self._alone.model.predict(params[self._alone.own_order(len(params))], rows[chosen, :1])
        return means.reshape(linear.shape[:-1])

    def log_of_equations(self, linear: FloatArray) -> FloatArray:
        """Give the logarithm of that, on whose scale the interval of a positive mean stays positive."""
        with np.errstate(divide="ignore"):
            return np.log(self.of_equations(linear))
