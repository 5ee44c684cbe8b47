"""The exact search for a loss that is also minimised over a nuisance parameter, afresh for each model.

Bounds are cheap only while that parameter is fixed. So each point of the grid of ``nuisance.py`` is a *case*, with a
relaxation of its own, and is searched by itself. A model is ruled out only if all those searches rule it out, and so
for every value of the parameter. They share their incumbents, and most of them end within a few nodes.
"""

from abc import abstractmethod
from collections.abc import Sequence

from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.scheduling.schedule import Node, Task, Tree
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.branch_and_bound import BranchAndBound
from regsubsets.engine.searches.driver import Strategy
from regsubsets.engine.searches.nuisance import GridPoint, Nuisance


class ProfileStrategy(Strategy):
    """Its own ``relaxation`` is that of one likely case. It only guides the way to incumbents, and proves nothing."""

    def __init__(self, nuisance: Nuisance) -> None:
        self.nuisance = nuisance
        likely = nuisance.estimate(nuisance.largest_model)
        super().__init__(self.relaxation_at(GridPoint(likely, nuisance.convex.at(likely), cost=0.0)))

    @abstractmethod
    def relaxation_at(self, point: GridPoint) -> Relaxation:
        """Build the relaxation of a case. Its two bounds must never meet, so that the loss fits each incumbent."""

    def tree(self, goal: Goal) -> Tree:
        return _TreeOfCases(self, goal)


class _TreeOfCases(BranchAndBound):
    """Branches on the case first, and then on the terms."""

    def __init__(self, strategy: ProfileStrategy, goal: Goal) -> None:
        super().__init__(strategy.relaxation, goal)
        self._strategy = strategy

    def seed(self, goal: Goal, timer: Timer, entered: Sequence[int]) -> float:
        super().seed(goal, timer, entered)  # whose bound holds for one case only
        return self._strategy.nuisance.lower_bound()

    def open(self, node: Node, goal: Goal) -> list[Task]:
        if not isinstance(node.case, GridPoint):
            return self._nodes_of_cases(node, goal)
        tree = BranchAndBound(self._strategy.relaxation_at(node.case), goal)
        tree.default_priorities = self.default_priorities
        return tree.open(node, goal)

    def _nodes_of_cases(self, node: Node, goal: Goal) -> list[Task]:
        """Give a copy of the node for each case. The last is searched first, so that is the most promising."""
        nuisance = self._strategy.nuisance
        with nuisance.loss.lock:
            points = sorted(nuisance.grid_for(goal), key=lambda point: -point.cost)
        promises = {point: 1 / (nuisance.slack + point.cost) for point in points}
        total = sum(promises.values())
        return [node._replace(case=point, share=node.share * promise / total) for point, promise in promises.items()]
