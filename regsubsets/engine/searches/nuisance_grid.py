"""A grid of the values of a nuisance parameter t > 0, whose points together bound a loss for every t.

The loss must be ``D(t) + S(t)``. D depends on the model, and is increasing and concave in t. S has no model in it, and
is falling and convex. Between two values of t, D then lies above its chord, and S above any tangent. The sum of those
two lines is least at one of the ends. So the loss is at least the least, over the points of the grid, of D and a
constant that is a little below S. How far below is the *slack*, which grows with the spacing.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray

#: Where a value of t would cost every incumbent something, the slack may be this share of the least such cost.
_SLACK_PER_COST = 0.5
#: A step of the grid changes log(t) by at most this.
_WIDEST_SPACING = 3.0


class ConvexPart(ABC):
    """S, the part of the loss that is the same for every model."""

    at_infinity: float

    @abstractmethod
    def at(self, t: float) -> float:
        """Give its value."""

    @abstractmethod
    def slope(self, t: float) -> float:
        """Give its first derivative."""

    @abstractmethod
    def curvature(self, t: float) -> float:
        """Give its second derivative."""

    def tangent_between(self, ends: FloatArray) -> FloatArray:
        """Give the heights, at the two ends of an interval, of the tangent in its middle."""
        middle = math.sqrt(ends[0] * ends[1])
        return self.at(middle) + self.slope(middle) * (ends - middle)


class GridPoint(NamedTuple):
    """A point of the grid."""

    t: float
    rest: float  #: what is added to D there, in the place of S


def grid_around(
    centre: float,
    convex: ConvexPart,
    cost_at: Callable[[float], float],
    least_slack: float,
    is_too_low: Callable[[float], bool],
) -> list[GridPoint]:
    """Step down from a centre until a t ``is_too_low`` for any wanted model, and up until S is all but at its limit.

    ``cost_at`` gives the least that any incumbent loses by taking a t that is not its own. Few wanted models have a t
    that is costly to them all, so the grid can be coarse there.
    """

    def slack_at(t: float) -> float:
        return max(least_slack, _SLACK_PER_COST * cost_at(t))

    def ratio_to_next(t: float) -> float:
        """A tangent falls short by about the curvature times (spacing / 2)² / 2, which should be the slack."""
        curvature = t**2 * convex.curvature(t)  # for relative changes of t
        spacing = math.sqrt(8 * slack_at(t) / curvature) if curvature > 0 else math.inf
        return math.exp(min(spacing, _WIDEST_SPACING))

    values = [centre]
    while not is_too_low(values[0]):
        values.insert(0, values[0] / ratio_to_next(values[0]))
    while convex.at(values[-1]) - convex.at_infinity > slack_at(values[-1]):
        values.append(values[-1] * ratio_to_next(values[-1]))

    rests = np.array([convex.at(t) for t in values])
    for low in range(len(values) - 1):
        ends = slice(low, low + 2)
        rests[ends] = np.minimum(rests[ends], convex.tangent_between(np.array(values[ends])))
    rests[-1] = min(rests[-1], convex.at_infinity)  # D only rises beyond the last, and S only falls
    return [GridPoint(t, rest) for t, rest in zip(values, rests.tolist(), strict=True)]
