"""What Stirling's formula leaves of log Γ(x), and the derivatives of that.

The remainder is ``log Γ(x) - (x - 1/2) log x + x - log(2π) / 2``. It is positive, falling and convex. A likelihood that
is written with it loses no digits where a count or a shape is large.
"""

import math
from typing import Any

import numpy as np
from scipy.special import digamma, gammaln, zeta

from regsubsets._typing import FloatArray

#: From here on, the series below is exact to about 15 digits.
_LARGE = 15.0
#: The remainder is near the sum of ``c / x**k``, with these powers k and coefficients c.
_SERIES = ((1, 1 / 12), (3, -1 / 360), (5, 1 / 1260), (7, -1 / 1680), (9, 1 / 1188))
_SLOPE_SERIES = tuple((power + 1, -power * coefficient) for power, coefficient in _SERIES)
_CURVATURE_SERIES = tuple((power + 1, -power * coefficient) for power, coefficient in _SLOPE_SERIES)
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _by_series(x: Any, series: tuple[tuple[int, float], ...] = _SERIES) -> Any:
    """Sum a series whose powers rise by 2, by Horner's rule."""
    reciprocal = 1 / x
    square = reciprocal * reciprocal
    total: Any = 0.0
    for _, coefficient in reversed(series):
        total = total * square + coefficient
    lowest_power, _ = series[0]
    return total * reciprocal**lowest_power


def remainder_of_one(x: float) -> float:
    """Give the remainder at one number. That is ten times as quick without NumPy."""
    if x >= _LARGE:
        return _by_series(x)
    return math.lgamma(x) - (x - 0.5) * math.log(x) + x - _LOG_ROOT_TWO_PI


def remainder(x: FloatArray) -> FloatArray:
    """Give the remainder at some positive numbers."""
    values = _by_series(np.maximum(x, _LARGE))
    small = x[x < _LARGE]
    values[x < _LARGE] = gammaln(small) - (small - 0.5) * np.log(small) + small - _LOG_ROOT_TWO_PI
    return values


def remainder_slope(x: FloatArray) -> FloatArray:
    """Give its first derivative."""
    values = _by_series(np.maximum(x, _LARGE), _SLOPE_SERIES)
    small = x[x < _LARGE]
    values[x < _LARGE] = digamma(small) - np.log(small) + 0.5 / small
    return values


def remainder_curvature(x: FloatArray) -> FloatArray:
    """Give its second derivative."""
    values = _by_series(np.maximum(x, _LARGE), _CURVATURE_SERIES)
    small = x[x < _LARGE]
    trigamma = zeta(2, small)
    values[x < _LARGE] = trigamma - 1 / small - 0.5 / small**2
    return values
