"""A quadratic approximation to the check loss. It guides a search, and proves nothing."""

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.losses.quantile.problem import Problem

#: The bandwidth takes in this share of as many rows as the thinner tail has.
_SHARE_OF_TAIL = 0.4
#: A bandwidth below this share of the mean absolute residual shows that many residuals tie.
_TIED = 1e-4


def expected_curvature(problem: Problem, coefficients: FloatArray) -> FloatArray | None:
    """Give half the Hessian of the expected loss at a fit on all the columns, or None if the errors have no density.

    That is X'X, weighted by each error's density at the quantile. Cauchy's kernel gives every row some weight, and so
    the matrix has full rank.
    """
    columns, y, skew, unit = problem
    residuals = y - coefficients @ columns
    distances = np.sort(np.abs(residuals))[len(columns) :]  # a fit passes through a row for each column
    thinner_tail = (1 - abs(skew)) / 2
    bandwidth = distances[int(_SHARE_OF_TAIL * thinner_tail * len(distances))]
    if bandwidth <= _TIED * distances.mean():
        return None
    densities = 1 / (np.pi * bandwidth * (1 + (residuals / bandwidth) ** 2))
    return np.asarray(unit * (columns * densities) @ columns.T)


def flattened(rises: FloatArray, loss: float) -> FloatArray:
    """Correct the quadratic's large rises. What is dropped adds its variance to the errors', and the loss is a root."""
    return np.asarray(loss * (np.sqrt(1 + 2 * rises / loss) - 1))
