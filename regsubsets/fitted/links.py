"""The link functions, which join the mean of the response to the linear predictor."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from regsubsets._typing import FloatArray

#: The logarithm of a mean is capped here. No real mean is near that, and the square of one does not yet overflow.
_LARGEST_LOG_MEAN = 300
#: A central difference over this step gives a slope to about ten digits.
_STEP = 1e-5


class Link(NamedTuple):
    """A link function and its inverse."""

    linear_of: Callable[[FloatArray], FloatArray]  #: gives the linear predictor from the mean
    mean_of: Callable[[FloatArray], FloatArray]  #: gives the mean from the linear predictor
    takes_exposure: bool = False  #: whether an exposure multiplies the mean, as it does under the logarithm
    #: For a model of several equations. It takes their linear predictors, along a last axis, to the link of what is
    #: predicted. If a row has several outcomes, those run along the last axis of the result.
    combine: Callable[[FloatArray], FloatArray] | None = None

    def combined(self, linear: FloatArray) -> FloatArray:
        """Give the link of the predictions, which under one equation is the linear predictor itself."""
        return linear if self.combine is None else self.combine(linear)

    def slope_at(self, linear: FloatArray) -> FloatArray:
        """Give the derivative of the mean by its link, as a central difference."""
        if self.mean_of is _unchanged:
            return np.ones_like(linear)
        return (self.mean_of(linear + _STEP) - self.mean_of(linear - _STEP)) / (2 * _STEP)

    def slopes_by_equation(self, linear: FloatArray) -> FloatArray:
        """Give the derivatives of `combined` by the linear predictor of each equation, along a last axis."""
        moves = _STEP * np.eye(linear.shape[-1])
        rises = [self.combined(linear + move) - self.combined(linear - move) for move in moves]
        return np.stack(rises, axis=-1) / (2 * _STEP)


def _unchanged(values: FloatArray) -> FloatArray:
    return values


def _finite_exp(linear: FloatArray) -> FloatArray:
    return np.exp(np.minimum(linear, _LARGEST_LOG_MEAN))


IDENTITY = Link(_unchanged, _unchanged)
LOG = Link(np.log, _finite_exp, takes_exposure=True)
LOGIT = Link(logit, expit)
