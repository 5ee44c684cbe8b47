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

    def slope_at(self, linear: FloatArray) -> FloatArray:
        """Give the derivative of the mean by the linear predictor, as a central difference."""
        return (self.mean_of(linear + _STEP) - self.mean_of(linear - _STEP)) / (2 * _STEP)


def _unchanged(values: FloatArray) -> FloatArray:
    return values


def _finite_exp(linear: FloatArray) -> FloatArray:
    return np.exp(np.minimum(linear, _LARGEST_LOG_MEAN))


IDENTITY = Link(_unchanged, _unchanged)
LOG = Link(np.log, _finite_exp, takes_exposure=True)
LOGIT = Link(logit, expit)
