"""The density of each row's error at its quantile, by Powell's (1991) kernel method.

The kernel and its bandwidth are those of R's ``summary.rq(se="ker")``.
"""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from regsubsets._errors import InputError, counted
from regsubsets._typing import FloatArray
from regsubsets.losses.quantile.rows import FittedRows
from regsubsets.losses.quantile.tau import effective_count

_Z = float(ndtri(0.975))
#: The interquartile range of the standard normal distribution, rounded as in quantreg.
_NORMAL_IQR = 1.34
#: Quartiles of the residuals are tied if they differ by less than this share of their size.
_TIED_QUARTILES = 1e-9
#: Ties near the fit are refused only above this share of the rows there, since sloping fits spread the others out.
_TIED_SHARE = 0.25
#: A residual beyond so many bandwidths has no weight in the kernel, and its square might overflow.
_KERNEL_REACH = 40


class TooManyTies(InputError):
    """The response has no density near its quantile."""


def kernel_densities(rows: FittedRows) -> FloatArray:
    """Give each row's term of the kernel estimate. Only sums of them over many rows estimate a density."""
    _require_few_on_fit(rows.residuals, rows.X.shape[1], rows.q)
    bandwidth = _bandwidth(rows.residuals, effective_count(rows.weights), rows.q)
    distances = np.minimum(np.abs(rows.residuals) / bandwidth, _KERNEL_REACH)
    near_fit = rows.y[distances < 1]
    n_tied_near_fit = _count_of_commonest(near_fit)
    if n_tied_near_fit > max(_most_ties(len(rows.y), rows.q), _TIED_SHARE * len(near_fit)):
        raise _too_many_ties(f"{n_tied_near_fit:,} rows near the fit have the same response")
    return np.asarray(_normal_density(distances) / bandwidth)


def has_many_ties(rows: FittedRows) -> bool:
    """Tell whether many rows have the same response, near the fit or not."""
    return _count_of_commonest(rows.y) > _most_ties(len(rows.y), rows.q)


def _most_ties(nobs: int, q: float) -> float:
    """Give the number of tied rows beyond which the response cannot be taken to have a density.

    It is half of the ranks in a 95% interval for the quantile. With more, the estimate moves in steps that are as long
    as its margin of error.
    """
    return _Z * math.sqrt(nobs * q * (1 - q))


def _count_of_commonest(values: FloatArray) -> int:
    _, counts = np.unique(values, return_counts=True)
    return int(counts.max(initial=0))


def _require_few_on_fit(residuals: FloatArray, n_coefficients: int, q: float) -> None:
    """Refuse a fit through many tied rows. Any vertex passes through one row for each coefficient."""
    nobs = len(residuals)
    n_on_fit = int(np.count_nonzero(residuals == 0))
    if n_on_fit - n_coefficients > _most_ties(nobs, q):
        raise _too_many_ties(f"{n_on_fit:,} of the {counted(nobs, 'row')} lie exactly on the fit")


def _too_many_ties(evidence: str) -> TooManyTies:
    return TooManyTies(
        f"Robust and clustered standard errors need a response that is continuous near its quantile, but {evidence}. "
        "Leave cov_type out, and give any groups to SubsetSearch as groups=; or use another loss."
    )


def _bandwidth(residuals: FloatArray, nobs: int, q: float) -> float:
    """Give the standard deviation of the normal kernel, in the units of the residuals."""
    ranks = np.arange(len(residuals))
    lower_quartile, upper_quartile = np.interp([0.25 * ranks[-1], 0.75 * ranks[-1]], ranks, np.sort(residuals))
    interquartile_range = upper_quartile - lower_quartile
    if interquartile_range <= _TIED_QUARTILES * max(abs(lower_quartile), abs(upper_quartile)):
        raise _too_many_ties("half of the residuals are equal")
    with np.errstate(over="ignore"):  # a wild residual may make the deviation infinite, and then it is not used
        deviation = np.std(residuals / interquartile_range, ddof=1)
    spread = interquartile_range * min(deviation, 1 / _NORMAL_IQR)

    step = _hall_sheather_step(nobs, q)
    while step >= min(q, 1 - q):
        step /= 2
    return float(spread * (ndtri(q + step) - ndtri(q - step)))


def _hall_sheather_step(nobs: int, q: float) -> float:
    """Give Hall and Sheather's (1988) bandwidth for 95% intervals, on the scale of probability."""
    normal_quantile = ndtri(q)
    shape = 1.5 * _normal_density(normal_quantile) ** 2 / (2 * normal_quantile**2 + 1)
    return float((_Z**2 * shape / nobs) ** (1 / 3))


def _normal_density(x: Any) -> Any:
    return np.exp(-(x**2) / 2) / math.sqrt(2 * math.pi)
