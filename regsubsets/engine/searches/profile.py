"""The exact search for a loss that is also minimised over a nuisance parameter, afresh for each model.

Bounds are cheap only while that parameter is fixed. So its range is covered by some *cases*, each with a relaxation of
its own, such that every model's loss is at least the lower bound of one of them. Each case is then searched by itself.
A model is ruled out only if all those searches rule it out, and so for every value of the parameter. They share their
incumbents, and most of them end within a few nodes.
"""

from abc import abstractmethod
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.scheduling.schedule import Node, Task, Tree
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.branch_and_bound import BranchAndBound
from regsubsets.engine.searches.driver import Strategy


class Case(NamedTuple):
    """One part of a cover."""

    key: Hashable  #: what ``relaxation_for`` needs to know of it
    promise: float  #: a positive number: the higher it is, the likelier the wanted models are to be found here


class ProfileStrategy(Strategy):
    """Its own ``relaxation`` is that of one likely case. It only guides the way to incumbents, and proves nothing."""

    @abstractmethod
    def cover(self, goal: Goal) -> list[Case]:
        """List cases that together bound every model that the goal may still want."""

    @abstractmethod
    def relaxation_for(self, key: Any) -> Relaxation:
        """Build the relaxation of a case. Its two bounds must never meet, so that the loss fits each incumbent."""

    @abstractmethod
    def lower_bound(self) -> float:
        """Give a lower bound on the loss of every model."""

    def tree(self, goal: Goal) -> Tree:
        return _TreeOfCases(self, goal)


class _TreeOfCases(BranchAndBound):
    """Branches on the case first, and then on the terms."""

    def __init__(self, strategy: ProfileStrategy, goal: Goal) -> None:
        super().__init__(strategy.relaxation, goal)
        self._strategy = strategy

    def seed(self, goal: Goal, timer: Timer, entered: Sequence[int]) -> float:
        super().seed(goal, timer, entered)  # whose bound holds for one case only
        return self._strategy.lower_bound()

    def open(self, node: Node, goal: Goal) -> list[Task]:
        if node.case is None:
            return self._nodes_of_cases(node, goal)
        tree = BranchAndBound(self._strategy.relaxation_for(node.case), goal)
        tree.default_priorities = self.default_priorities
        return tree.open(node, goal)

    def _nodes_of_cases(self, node: Node, goal: Goal) -> list[Task]:
        """Give a copy of the node for each case. The last is searched first, so that is the most promising."""
        cases = sorted(self._strategy.cover(goal), key=lambda case: case.promise)
        total_promise = sum(case.promise for case in cases)
        return [node._replace(case=case.key, share=node.share * case.promise / total_promise) for case in cases]
