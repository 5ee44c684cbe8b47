"""Logarithms of p-values, accurate where the p-values themselves underflow.

SciPy gives a tail area as long as it is a normal float. Beyond that, integrating the density by parts again and again
gives the area as a leading term, whose logarithm is known, times a series that starts at 1 and falls off quickly.
"""

import math

import numpy as np
from scipy import special

from regsubsets._typing import FloatArray

#: Below this, a tail area is too near underflow to keep all its digits.
_UNDERFLOW = 1e-280
#: A series ends with the first term below this share of its sum, or else after ``_MOST_TERMS``.
_NEGLIGIBLE = 1e-17
_MOST_TERMS = 1000
#: The t tail underflows only beyond z = 35, where so many terms of its series are enough.
_T_TERMS = 8


def log_f_tail(statistic: float, df_num: int, df_denom: float) -> float:
    """Return ``log P(F > statistic)``."""
    tail = float(special.fdtrc(df_num, df_denom, statistic))
    if tail > _UNDERFLOW:
        return math.log(tail)
    if math.isinf(statistic):
        return -math.inf
    # The tail is the lower tail of the beta distribution with shapes a and b, at 1 / (1 + odds).
    a = df_denom / 2
    b = df_num / 2
    odds = df_num * statistic / df_denom
    log_leading_term = (b - 1) * math.log(odds) - (a + b - 1) * math.log1p(odds) - math.log(a) - special.betaln(a, b)
    return float(log_leading_term + _log_series(b, first=(a + 1) * odds, step=odds))


def log_chi2_tail(statistic: float, df: int) -> float:
    """Return ``log P(chi-squared > statistic)``."""
    tail = float(special.chdtrc(df, statistic))
    if tail > _UNDERFLOW:
        return math.log(tail)
    # The tail is that of the gamma distribution with this shape, beyond x. The leading term is its density at x.
    shape = df / 2
    x = statistic / 2
    log_leading_term = (shape - 1) * math.log(x) - x - math.lgamma(shape)
    return log_leading_term + _log_series(shape, first=x, step=0.0)


def _log_series(b: float, first: float, step: float) -> float:
    """Give the logarithm of ``1 + (b - 1) / first + (b - 1) (b - 2) / (first (first + step)) + ...``."""
    total = term = 1.0
    for i in range(_MOST_TERMS):
        term *= (b - 1 - i) / (first + i * step)
        total += term
        if abs(term) < _NEGLIGIBLE * total:
            break
    return math.log(total)


def log_t_density(z: FloatArray, df: float) -> FloatArray:
    """Return the log density of Student's t, or of the standard normal if ``df`` is infinite."""
    if df == math.inf:
        return -(z * z + math.log(2 * math.pi)) / 2
    return -(df + 1) / 2 * np.log1p(z * z / df) - math.log(df) / 2 - special.betaln(df / 2, 0.5)


def log_t_tail(z: FloatArray, df: float) -> FloatArray:
    """Return ``log P(t > z)`` for Student's t, or for the standard normal if ``df`` is infinite."""
    if df == math.inf:
        return special.log_ndtr(-z)
    tail = special.stdtr(df, -z)
    log_tail = np.log(np.maximum(tail, _UNDERFLOW))
    is_below_infinity = z < math.inf
    underflows = (tail <= _UNDERFLOW) & is_below_infinity
    if underflows.any():
        log_tail[underflows] = _log_far_t_tail(z[underflows], df)
    return np.where(is_below_infinity, log_tail, -math.inf)


def _log_far_t_tail(z: FloatArray, df: float) -> FloatArray:
    """Apply the series of ``log_f_tail`` to arrays, since the square of t is F on 1 and ``df`` degrees of freedom."""
    log_leading_term = log_t_density(z, df) + np.log(1 / z + z / df)
    ratios_of_terms = [-(i + 0.5) / (df / 2 + 1 + i) * df / (z * z) for i in range(_T_TERMS)]
    terms = np.cumprod(ratios_of_terms, axis=0)
    return log_leading_term + np.log1p(terms.sum(axis=0))
