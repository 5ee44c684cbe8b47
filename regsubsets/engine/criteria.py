"""The criteria that hold for any loss with a likelihood, in one table."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray

#: A slope and an offset for each size, such that a smaller ``slope * loss + offset`` means a better model.
Penalty = tuple[FloatArray, FloatArray]


class Likelihood(NamedTuple):
    """A likelihood whose scale is estimated, so that -2 log L is ``power * nobs * log(loss) + constant``."""

    nobs: int
    power: float
    constant: float

    def deviance(self, losses: FloatArray) -> FloatArray:
        """Give -2 log L."""
        with np.errstate(divide="ignore"):
            return np.asarray(self.power * self.nobs * np.log(losses) + self.constant)

    def penalty(self, prices: FloatArray) -> Penalty:
        """Give the penalty that ranks models as ``-2 log L + prices`` does."""
        return np.exp(prices / (self.power * self.nobs)), 0 * prices


class Criterion(NamedTuple):
    """A way to choose among models. Its functions take the loss's object, and k, the numbers of coefficients."""

    label: str
    sign: int = 1  #: 1 if smaller is better, -1 if larger is
    value: Callable[[Any, FloatArray, FloatArray], FloatArray] | None = None  #: from the losses, for a table
    penalty: Callable[[Any, FloatArray], Penalty] | None = None  #: only with one can it guide a search
    undefined: str = ""  #: why no model might have a value, and what to do then
    mark: tuple[str, str, str] | None = None  #: if it has no column: whose to mark, the mark, and its meaning


def information(label: str, price: Callable[[int, FloatArray], FloatArray]) -> Criterion:
    """Make the criterion ``-2 log L + price(n, k)``."""

    def value(loss: Any, losses: FloatArray, k: FloatArray) -> FloatArray:
        n = loss.likelihood.nobs
        return np.where(k < n, loss.likelihood.deviance(losses) + price(n, k), np.nan)

    return Criterion(label, 1, value, lambda loss, k: loss.likelihood.penalty(price(loss.likelihood.nobs, k)))


CRITERIA = {
    "aic": information("AIC", lambda n, k: 2 * k),
    "bic": information("BIC", lambda n, k: k * np.log(n)),
}
