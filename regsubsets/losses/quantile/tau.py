"""McKean and Schrader's estimate of the scale, and the statistics built on it."""

import math

import numpy as np
from scipy.special import ndtri

from regsubsets._typing import FloatArray
from regsubsets.engine.objective import NestedTest
from regsubsets.engine.tails import log_chi2_tail

UNDEFINED_TAU = "tau is undefined where the fit is exact or the non-zero residuals are heavily tied"
_Z = float(ndtri(0.975))


def estimate_tau(residuals: FloatArray) -> float:
    """Scale the length of a 95% interval for the median of the non-zero residuals; NaN if it has none."""
    ordered = np.sort(residuals[residuals != 0])
    count = len(ordered)
    if count < 2:
        return math.nan
    m = max(1, math.floor((count + 1) / 2 - _Z * math.sqrt(count / 4) + 0.5))
    low, high = ordered[m - 1], ordered[count - m]
    tied = high - low <= 1e-9 * max(abs(low), abs(high))
    return math.nan if tied else float(math.sqrt(count) * (high - low) / (2 * _Z))


def drop_test(small: float, large: float, tau: float, df: int) -> NestedTest:
    """Compare two sums of absolute errors, given the larger model's tau."""
    if small <= large * (1 + 1e-11):
        return NestedTest(0.0, 0.0)
    statistic = (small - large) / (tau / 2)
    return NestedTest(statistic, math.nan if math.isnan(tau) else log_chi2_tail(statistic, df))


def robust_rsquared(total: float, sae: float, tau: float, df_resid: int) -> float:
    """Give McKean and Sievers' R2."""
    if sae == 0:
        return 1.0
    reduction = max(total - sae, 0.0)
    return reduction / (reduction + df_resid * tau / 2) if reduction else 0.0
