"""The least-squares search as the scheduler sees it: which kernel takes which part."""

import numpy as np

from regsubsets.engine.goal import Goal
from regsubsets.engine.schedule import Node, Task
from regsubsets.engine.space import FORCED, FREE
from regsubsets.losses.compiled import compile_seconds
from regsubsets.losses.least_squares.kernels import gram, orthogonal
from regsubsets.losses.least_squares.reduction import Reduction
from regsubsets.losses.least_squares.subproblem import Subproblem
from regsubsets.losses.least_squares.ties import needless_sets
from regsubsets.losses.least_squares.walk import GramWalk, OrthogonalWalk


def compile_for(tasks: list[Task]) -> float:
    """Make ready the kernels that some tasks will need, and return the time spent on compiling them."""
    fast = all(isinstance(task, GramWalk) for task in tasks)
    return compile_seconds(gram.advance) + (0.0 if fast else compile_seconds(orthogonal.advance))


class KernelTree:
    """Opens the nodes of one search."""

    def __init__(self, reduction: Reduction, goal: Goal) -> None:
        self._reduction, self._needless = reduction, needless_sets(reduction, goal.ranks and goal.nbest == 1)

    def matters(self, goal: Goal, size: int, floor: float) -> bool:
        """Tell whether models with this bound could still be wanted."""
        return self._reduction.matters(goal, size, floor)

    def open(self, node: Node, goal: Goal) -> list[Task]:
        """Factor a node, and give its sizes to the kernels that suit them."""
        space = self._reduction.space
        forced, free = (tuple(np.flatnonzero(node.state == verdict).tolist()) for verdict in (FORCED, FREE))
        reach = space.reach(forced, free)
        floors = {s: floor for s, floor in node.floors.items() if reach >> s & 1 and self.matters(goal, s, floor)}
        if not floors or space.idle(forced, free) is not None:
            return []
        if list(floors) == [space.size(forced)]:
            model = space.shortest(forced)
            goal.add(space.size(model), [model], np.array([self._reduction.value(model)]))
            return []
        problem = Subproblem(self._reduction, node.state)
        floors = {s: max(floor, problem.floors[s]) for s, floor in floors.items() if s < len(problem.floors)}
        floors = {size: floor for size, floor in floors.items() if self.matters(goal, size, floor)}
        easy = {size: floor for size, floor in floors.items() if problem.suits_gram(size)}
        hard = {size: floor for size, floor in floors.items() if size not in easy}
        tasks: list[Task] = []
        if hard:
            share = node.share * len(hard) / len(floors)
            tasks += [Node(state, hard, share / 2) for state in problem.branch(list(hard))]
            tasks = tasks or [OrthogonalWalk(problem, hard, share)]
        if easy:
            tasks.append(GramWalk(problem, easy, node.share * len(easy) / len(floors), self._needless))
        return tasks
