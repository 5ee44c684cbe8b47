"""A grid of the values of a nuisance parameter t > 0, whose points together bound a loss for every t.

The loss must be ``D(t) + S(t)``. D depends on the model, and is increasing and concave in t. S has no model in it, and
is falling and convex. Between two values of t, D then lies above its chord, and S above any tangent. The sum of those
two lines is least at one of the ends. So the loss is at least the least, over the points of the grid, of D and a
constant that is a little below S. How far below is the *slack*, which grows with the spacing.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.searches.driver import Strategy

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
    cost: float  #: the least that any incumbent loses by taking this t in the place of its own


class Fixed(NamedTuple):
    """The problem at one point of the grid."""

    strategy: Strategy  #: how it is searched
    factor: float = 1.0  #: takes the losses of that search to the point's bounds on the loss itself
    least_loss: float = 0.0  #: none of those bounds is lower


class Nuisance(ABC):
    """A parameter over which a loss is minimised, afresh for each model."""

    slack: float  #: how far the bounds may be below the loss, where t is that of an incumbent
    lowest: float  #: no fit has a lower t
    #: Whether the search at a point gives each model that it cannot rule out the loss at the model's own t.
    fits_own_t: bool

    def __init__(self, loss: Objective, convex: ConvexPart) -> None:
        self.loss = loss
        self.convex = convex
        #: The largest model whose fit says something of t.
        self.largest_model: Model = loss.space.full if loss.span.df_resid else loss.space.forced

    @abstractmethod
    def estimate(self, model: Model) -> float:
        """Give a model's own t, or a large one if that is infinite."""

    @abstractmethod
    def least_loss_up_to(self, t: float) -> float:
        """Give a lower bound on the loss of any model whose own t is at most this one."""

    @abstractmethod
    def costs_to(self, models: Sequence[Model]) -> Callable[[float], FloatArray]:
        """Give the function of t that says about how much each model loses by taking it in the place of its own."""

    @abstractmethod
    def fixed_at(self, point: GridPoint) -> Fixed:
        """Give the problem at a point of the grid."""

    def lower_bound(self) -> float:
        """Give a lower bound on the loss of every model."""
        if self.loss.span.df_resid:
            return self.loss.value(self.loss.space.full)
        return self.least_loss_up_to(math.inf)

    def grid_for(self, goal: Goal) -> list[GridPoint]:
        """List points that together bound every model that the goal may still want.

        Few wanted models have a t that is costly to all the incumbents, so the grid can be coarse there.
        """
        incumbents = list(reversed(goal.best_of_each_size().values())) or [self.largest_model]
        costs_at = self.costs_to(incumbents)

        @functools.cache
        def cost_at(t: float) -> float:
            return max(0.0, float(costs_at(t).min()))

        def slack_at(t: float) -> float:
            return max(self.slack, _SLACK_PER_COST * cost_at(t))

        highest_wanted = max(map(goal.cutoff, goal.sizes))
        if highest_wanted == math.inf:  # no model is worse than that of the forced terms alone
            highest_wanted = self.loss.value(self.loss.space.forced)
        values = [self.estimate(incumbents[0])]
        while values[0] > self.lowest and self.least_loss_up_to(values[0]) <= highest_wanted:
            values.insert(0, values[0] / self._step_from(values[0], slack_at(values[0])))
        while self.convex.at(values[-1]) - self.convex.at_infinity > slack_at(values[-1]):
            values.append(values[-1] * self._step_from(values[-1], slack_at(values[-1])))
        return [GridPoint(t, rest, cost_at(t)) for t, rest in zip(values, self._rests(values), strict=True)]

    def _step_from(self, t: float, slack: float) -> float:
        """Give the factor to the next point. A tangent falls short by about the curvature times (spacing / 2)² / 2."""
        curvature = t**2 * self.convex.curvature(t)  # for relative changes of t
        spacing = math.sqrt(8 * slack / curvature) if curvature > 0 else math.inf
        return math.exp(min(spacing, _WIDEST_SPACING))

    def _rests(self, values: list[float]) -> list[float]:
        """Give at each value of t the lower of the tangents to S on its two sides."""
        rests = np.array([self.convex.at(t) for t in values])
        for low in range(len(values) - 1):
            ends = slice(low, low + 2)
            rests[ends] = np.minimum(rests[ends], self.convex.tangent_between(np.array(values[ends])))
        rests[-1] = min(rests[-1], self.convex.at_infinity)  # D only rises beyond the last, and S only falls
        return rests.tolist()
