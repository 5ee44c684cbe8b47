"""How well a fit of the median, or of another quantile, predicts."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.losses.calibration import NORMAL_QUANTILE, Interval
from regsubsets.losses.scoring import Scorer, weighted_mean

#: A fit passes through a row if the residual is within this share of the largest prediction.
_ROUNDING = 1e-12


def null_fit(design: Design) -> FloatArray:
    """Give a fit of the model with no terms, which needs no linear program: a weighted quantile of the response."""
    response = design.response
    if not design.intercept:
        return np.zeros(len(response.y))
    order = np.argsort(response.y)
    cumulative_weights = np.cumsum(response.row_weights[order])
    row = order[np.searchsorted(cumulative_weights, design.options.get("q", 0.5) * cumulative_weights[-1])]
    return np.full(len(response.y), response.y[row])


class QuantileScorer(Scorer):
    """A well calibrated fit of the quantile q has that share of the responses below it."""

    @property
    def _q(self) -> float:
        return float(self.design.options.get("q", 0.5))

    @cached_property
    def null_linear(self) -> FloatArray:
        return null_fit(self.design)

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        """Give the mean check loss, the share of it that is explained, and the share of responses below the fit.

        The last should be near q. A quantile fit passes through some of its own rows, whose residuals are 0 but for
        rounding. Each counts as half below, so that the sign of a rounding error does not decide.
        """
        check_loss = self.mean_loss(response, linear)
        residuals = response.y - linear
        is_on_the_fit = np.abs(residuals) <= _ROUNDING * np.abs(linear).max()
        counts_as_below = np.where(is_on_the_fit, 0.5, residuals < 0)
        return {
            "check_loss": check_loss,
            "loss_explained": self.share_explained(check_loss, response, rows),
            "share_below": weighted_mean(counts_as_below, response.row_weights),
        }

    @property
    def calibration_labels(self) -> tuple[str, str]:
        quantile = "median" if self._q == 0.5 else f"{self._q:g} quantile"
        return f"Predicted {quantile}", f"Observed {quantile}"

    def observed(self, response: Any, predictions: FloatArray, n_repeats: float) -> Interval:
        """Shift the mean prediction by the quantile of the residuals. Their order statistics give the interval."""
        q = self._q
        weights = response.row_weights
        residuals = response.y - predictions
        order = np.argsort(residuals)
        shares_below = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        margin = NORMAL_QUANTILE * math.sqrt(q * (1 - q) * n_repeats / response.effective_size)
        shifts = np.interp([q, q - margin, q + margin], shares_below, residuals[order])
        return Interval(*(weighted_mean(predictions, weights) + shifts))


class LeastAbsoluteScorer(QuantileScorer):
    """The mean loss of LAD is the mean absolute error."""

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        mae = self.mean_loss(response, linear)
        return {"mae": mae, "loss_explained": self.share_explained(mae, response, rows)}
