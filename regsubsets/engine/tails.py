"""Logarithms of p-values, accurate where the p-values themselves underflow."""

import math

from scipy import special

_UNDERFLOW = 1e-280


def log_f_tail(statistic: float, df_num: int, df_denom: int) -> float:
    """Return ``log P(F > statistic)``."""
    tail = float(special.fdtrc(df_num, df_denom, statistic))
    if tail > _UNDERFLOW:
        return math.log(tail)
    if math.isinf(statistic):
        return -math.inf
    a, b, odds = df_denom / 2, df_num / 2, df_num * statistic / df_denom
    lead = (b - 1) * math.log(odds) - (a + b - 1) * math.log1p(odds) - math.log(a) - special.betaln(a, b)
    return float(lead + _log_series(b, (a + 1) * odds, odds))


def log_chi2_tail(statistic: float, df: int) -> float:
    """Return ``log P(chi-squared > statistic)``."""
    tail = float(special.chdtrc(df, statistic))
    if tail > _UNDERFLOW:
        return math.log(tail)
    b, half = df / 2, statistic / 2
    return (b - 1) * math.log(half) - half - math.lgamma(b) + _log_series(b, half, 0.0)


def _log_series(b: float, first: float, step: float) -> float:
    """Sum the series that integrating a far tail by parts leaves."""
    total = term = 1.0
    for i in range(1000):
        term *= (b - 1 - i) / (first + i * step)
        total += term
        if abs(term) < 1e-17 * total:
            break
    return math.log(total)
