"""The selection criteria, in one table."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray


class Context(NamedTuple):
    """What a criterion needs besides a model's loss and its number of coefficients, k."""

    nobs: int
    intercept: bool
    total: float  #: the loss of the model with no candidate
    sigma2: float  #: the error variance for Cp, or NaN
    power: int  #: -2 log-likelihood is ``power * nobs * log(loss) + constant``
    constant: float


class Criterion(NamedTuple):
    """A criterion: its value, and the form in which a search can bound it.

    ``penalty`` gives ``(slope, offset)`` for each k, such that a smaller
    ``slope * loss + offset`` means a better model, whatever its size.
    """

    label: str
    sign: int  #: 1 if smaller is better, -1 if larger is
    value: Callable[[Context, FloatArray, FloatArray], FloatArray]
    penalty: Callable[[Context, FloatArray], tuple[FloatArray, FloatArray]] | None


def _df(context: Context, k: FloatArray) -> FloatArray:
    return np.where(k < context.nobs, context.nobs - k, np.nan)


def _information(label: str, price: Callable[[int], float]) -> Criterion:
    """Make a criterion of the form -2 log-likelihood + k * price(n)."""

    def value(c: Context, loss: FloatArray, k: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            deviance = c.power * c.nobs * np.log(loss) + c.constant
        return np.where(k < c.nobs, deviance + k * price(c.nobs), np.nan)

    return Criterion(label, 1, value, lambda c, k: (np.exp(k * price(c.nobs) / (c.power * c.nobs)), 0 * k))


CRITERIA = {
    "rsquared": Criterion("R²", -1, lambda c, rss, k: 1 - rss / c.total, None),
    "rsquared_adj": Criterion(
        "Adj. R²",
        -1,
        lambda c, rss, k: 1 - rss / c.total * (c.nobs - c.intercept) / _df(c, k),
        lambda c, k: (1 / _df(c, k), 0 * k),
    ),
    "cp": Criterion(
        "Cp",
        1,
        lambda c, rss, k: rss / c.sigma2 - (c.nobs - 2 * k),
        lambda c, k: (1 + 0 * k, 2 * k * c.sigma2),
    ),
    "aic": _information("AIC", lambda n: 2.0),
    "bic": _information("BIC", lambda n: float(np.log(n))),
}
