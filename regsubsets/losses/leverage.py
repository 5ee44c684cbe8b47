"""How far one row moves a fit."""

import numpy as np

from regsubsets._typing import FloatArray

#: A leverage from here on is 1 but for rounding: the fit passes through that row, whatever its response is.
FULL_LEVERAGE = 1 - 1e-10


def cooks_distances(squared_residuals: FloatArray, leverage: FloatArray, k: int) -> FloatArray:
    """Give the distances of Cook (1977) for a fit with k coefficients. A row with a leverage of 1 gets NaN.

    The squared residuals are in units of the error variance.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        distances = squared_residuals * leverage / (k * (1 - leverage) ** 2)
    return np.where(leverage < FULL_LEVERAGE, distances, np.nan)
