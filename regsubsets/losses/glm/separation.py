"""Whether some columns predict some rows perfectly, so that the likelihood has no maximum."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from regsubsets._typing import BoolArray, FloatArray


class Separation(NamedTuple):
    """The rows that are predicted perfectly, and columns that suffice to do so."""

    rows: BoolArray
    columns: BoolArray


def separation(X: FloatArray, sides: FloatArray, intercept: bool) -> Separation:
    """Find directions that move some rows toward their ``sides``, none away, and none whose side is 0.

    Each linear program gives the direction with the least sum of absolute slopes, which has few columns. The rows
    that it moves are then set aside, since going far enough along it makes up for any later direction.
    """
    signed, k = X * np.where(sides == 0, 1.0, sides)[:, None], X.shape[1]
    both, rows, columns = np.hstack([signed, -signed]), np.zeros(len(X), dtype=bool), np.zeros(k, dtype=bool)
    fixed = both[sides == 0]
    while len(left := both[(sides != 0) & ~rows]):
        costs = np.where(columns | (np.arange(k) < intercept), 1e-4, 1.0)
        answer = linprog(
            np.tile(costs, 2),
            -np.vstack([left, left.sum(axis=0)]),
            np.append(np.zeros(len(left)), -len(left)),
            fixed if len(fixed) else None,
            np.zeros(len(fixed)) if len(fixed) else None,
        )
        if answer.status != 0:
            break
        direction = answer.x[:k] - answer.x[k:]
        rows |= (signed @ direction > 1e-5) & (sides != 0)
        columns |= np.abs(direction) > 1e-7 * np.abs(direction).max()
    return Separation(rows, columns)
