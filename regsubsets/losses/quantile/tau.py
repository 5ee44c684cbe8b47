"""McKean and Schrader's estimate of the scale tau, and the statistics built on it.

The papers treat LAD, as André, Elian, Narula and Aubin (1996) sum up. For errors with the density f at their quantile
q, tau is ``sqrt(q (1 - q)) / f``, and each formula here is the published one when q is 0.5.
"""

import math

import numpy as np
from scipy.special import ndtri

from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray
from regsubsets.engine.bounds.objective import NestedTest
from regsubsets.engine.log_pvalues import log_chi2_tail

UNDEFINED_TAU = Note("{tau} is undefined where the fit is exact or the non-zero residuals are heavily tied")
_Z = float(ndtri(0.975))
#: Two residuals, or two losses, are equal if they differ by less than these shares.
_TIED_RESIDUALS = 1e-9
_TIED_LOSSES = 1e-11
#: A test needs so many rows beyond the quantile, and one for each coefficient. See benchmarks/lad_size.py.
_FEWEST_BEYOND = 5
THIN_TAIL = Note(
    "fewer than {count} rows, or fewer than one for each coefficient, lie beyond the quantile", count=_FEWEST_BEYOND
)


def effective_count(weights: FloatArray) -> int:
    """Give the number of rows of equal weight that tell as much as rows with some sampling weights do (Kish 1965)."""
    return round(float(weights.sum() ** 2 / (weights @ weights))) if len(weights) else 0


def estimate_tau(residuals: FloatArray, q: float, weights: FloatArray | None = None, n_tables: int = 1) -> float:
    """Estimate tau from the residuals of a vertex (McKean and Schrader, 1984). It is NaN where it is undefined.

    Two order statistics of the m non-zero residuals make a distribution-free 95% interval for their quantile. In large
    samples, its length is ``2 z tau / sqrt(m)``. Under sampling ``weights``, m is the effective count, and each rank
    stands for an equal share of the weight. In a stack of completed tables, m is the count of one.
    """
    is_nonzero = residuals != 0
    nonzero = residuals[is_nonzero]
    count = len(nonzero) if weights is None else effective_count(weights[is_nonzero])
    count //= n_tables
    if count < 2:
        return math.nan
    half_width = _Z * math.sqrt(count * q * (1 - q))
    rank_from_bottom = _nearest_rank((count + 1) * q - half_width, count)
    rank_from_top = _nearest_rank((count + 1) * (1 - q) - half_width, count)
    ends = np.array([rank_from_bottom - 1, count - rank_from_top])
    if weights is not None:
        cumulative_weights = np.cumsum(weights[is_nonzero][np.argsort(nonzero)])
        ends = np.searchsorted(cumulative_weights, (ends + 0.5) / count * cumulative_weights[-1])
    else:
        ends = ends * n_tables + n_tables // 2
    low, high = np.sort(nonzero)[ends]
    if high - low <= _TIED_RESIDUALS * max(abs(low), abs(high)):
        return math.nan
    return tau_of_interval(float(high - low), count)


def tau_of_interval(length: float, count: int) -> float:
    """Give the tau at which the 95% interval for the quantile of so many rows has some length."""
    return math.sqrt(count) * length / (2 * _Z)


def _nearest_rank(position: float, count: int) -> int:
    """Round to a whole number from 1 to ``count``. A half goes up."""
    return min(count, max(1, math.floor(position + 0.5)))


def drop_test(restricted_rho: float, rho: float, tau: float, df: int, q: float) -> NestedTest:
    """Test a model against one inside it, by the fall in the sum of the check function (McKean and Schrader, 1987).

    ``rho`` and ``tau`` are those of the larger model. The statistic is compared with chi-squared.
    """
    if restricted_rho <= rho * (1 + _TIED_LOSSES):
        return NestedTest(0.0, 0.0)
    statistic = (restricted_rho - rho) / _fall_by_chance(tau, q)
    if math.isnan(tau):
        return NestedTest(statistic, math.nan)
    return NestedTest(statistic, log_chi2_tail(statistic, df))


def robust_rsquared(null_rho: float, rho: float, tau: float, df_resid: int, q: float) -> float:
    """Give the R2 of McKean and Sievers (1987), from the sums of the check function of the null model and of a fit."""
    if rho == 0:
        return 1.0
    reduction = null_rho - rho
    if reduction <= 0:
        return 0.0
    return reduction / (reduction + df_resid * _fall_by_chance(tau, q))


def _fall_by_chance(tau: float, q: float) -> float:
    """Give the mean fall in the sum of the check function as a useless column enters."""
    return math.sqrt(q * (1 - q)) * tau / 2


def count_beyond(count: int, q: float) -> float:
    """Give the share of a count that lies in the thinner tail. Rounding lets 100 rows at q = 0.9 have ten there."""
    return round(count * min(q, 1 - q), 6)


def is_tail_too_thin(nobs: int, n_coefficients: int, q: float) -> bool:
    """Tell whether too few rows lie beyond the quantile for any test to hold its level. The median has no thin tail."""
    return q != 0.5 and count_beyond(nobs, q) < max(_FEWEST_BEYOND, n_coefficients)


def thin_tail_warning(nobs: int, q: float) -> Note:
    """Say what follows from a tail that is too thin."""
    note = warning(
        "only about {count:.0f} of the rows lie {side} this quantile, which is too few for a test to hold its level or "
        "for the criteria to choose well.",
        count=count_beyond(nobs, q),
        side="above" if q > 0.5 else "below",
    )
    return note.with_advice("Use more rows, fewer terms, or a q nearer to 0.5.")
