"""The likelihood of each group, integrated over the group's effect by the trapezoidal rule.

Under a large variance, the integrand of a group with only failures is a wide normal curve that ends in a cliff. Gauss
and Hermite's rule needs hundreds of nodes for that, and gives no sign of when it has enough. But no cliff is narrower
than about 1 on the scale of the linear predictor, so evenly spaced nodes that are closer than that give eight digits.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.losses.glm.family import Expansion
from regsubsets.losses.intercepts.families import Conditional

_STEPS_TO_THE_ENDS = 3
#: The most values of the linear predictor that are worked on at once.
_MOST_NUMBERS = 20_000


class Grid(NamedTuple):
    """How closely to integrate."""

    rise: float  #: the nodes reach to where the penalised deviance has risen by this
    widest_spacing: float
    fewest_nodes: int


FINE = Grid(rise=44.0, widest_spacing=0.5, fewest_nodes=24)
COARSE = Grid(rise=20.0, widest_spacing=1.5, fewest_nodes=9)


class Nodes(NamedTuple):
    """Some nodes of every group. Each array has a row for each node."""

    linear: FloatArray
    rows: Expansion
    masses: FloatArray  #: by group; over all the nodes they add up to its likelihood, divided by Laplace's


class Integrand(NamedTuple):
    """The rows as a function of the effects of one factor's groups, whose ``variance`` is not 0."""

    rows: Conditional
    shape: float
    grouping: Levels
    variance: float
    effects: FloatArray  #: at the mode
    linear: FloatArray  #: at the mode

    def _moved(self, moves: FloatArray) -> tuple[FloatArray, Expansion, FloatArray]:
        """Move the effects from the mode. Give the linear predictor, the rows, and each group's penalised deviance."""
        linear = self.linear + self.grouping.spread(moves)
        rows = self.rows.expand(linear, self.shape)
        return linear, rows, self.grouping.sums(rows.deviances) + (self.effects + moves) ** 2 / self.variance

    def _ends(self, least: FloatArray, sds: FloatArray, rise: float) -> FloatArray:
        """Give the moves down and up that raise the penalised deviance by at least so much.

        That deviance is convex, so Newton's steps never fall short. And the penalty alone is enough at the furthest.
        """
        furthest = math.sqrt(rise * self.variance)
        ends = math.sqrt(rise) * np.array([-sds, sds])
        for _ in range(_STEPS_TO_THE_ENDS):
            _, rows, penalised = self._moved(ends)
            slopes = 2 * ((self.effects + ends) / self.variance - self.grouping.sums(rows.scores))
            ends = np.clip(ends - (penalised - least - rise) / slopes, -furthest, furthest)
        return ends

    def nodes(self, grid: Grid) -> Iterator[Nodes]:
        """Give all the nodes, a few at a time."""
        _, rows, least = self._moved(np.zeros(len(self.grouping)))
        sds = 1 / np.sqrt(self.grouping.sums(rows.curvatures) + 1 / self.variance)
        lowest, highest = self._ends(least, sds, grid.rise)
        n_nodes = max(grid.fewest_nodes, math.ceil(np.max(highest - lowest) / grid.widest_spacing))
        moves, spacings = np.linspace(lowest, highest, n_nodes, retstep=True)
        weights = spacings / (sds * math.sqrt(2 * math.pi))
        at_once = max(_MOST_NUMBERS // len(self.linear), 1)
        for first in range(0, n_nodes, at_once):
            linear, rows, penalised = self._moved(moves[first : first + at_once])
            yield Nodes(linear, rows, weights * np.exp((least - penalised) / 2))

    def excess_of_laplace(self) -> float:
        """Tell roughly how far Laplace's approximation is above the log-likelihood."""
        ratios = sum(nodes.masses.sum(axis=0) for nodes in self.nodes(COARSE))
        return -float(np.sum(np.log(ratios)))
