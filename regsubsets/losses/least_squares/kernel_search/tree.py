"""The least-squares search as the scheduler sees it: which kernel takes which part."""

import math
from collections.abc import Sequence

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.models.space import FORCED, FREE
from regsubsets.engine.scheduling.schedule import Node, Task, nodes_of
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.redundant_sets import redundant_sets
from regsubsets.losses.least_squares.kernel_search.ill_conditioned import split_for_gram
from regsubsets.losses.least_squares.kernel_search.subproblem import Subproblem
from regsubsets.losses.least_squares.kernel_search.workers import GramSearch, OrthogonalSearch
from regsubsets.losses.least_squares.reduction import Reduction

#: One worker visits this many nodes, times the squared number of terms, before the greedy methods run. On the same
#: scale, those methods cost about 10.
_ALONE = 80
#: Several workers need the greedy models sooner, as they find good ones later.
_SHARED = 6


class KernelTree:
    """Opens the nodes of one search."""

    def __init__(self, reduction: Reduction, goal: Goal) -> None:
        self._reduction = reduction
        self._banned_sets = redundant_sets(reduction.span, reduction.space, goal)
        self._is_surveyed = False

    @property
    def failed_fits(self) -> set[Model]:
        """None, since a factorisation always ends."""
        return set()

    def seed(self, goal: Goal, timer: Timer, entered: Sequence[int]) -> float:
        """Give the RSS of the full model, which bounds all others. The kernels soon find good models for themselves."""
        return self._reduction.full_rss

    def first_nodes(self, workers: int) -> float:
        """Give the number of nodes that one worker should visit alone."""
        n_terms = len(self._reduction.space.widths)
        return (_ALONE if workers == 1 else _SHARED) * n_terms**2

    def survey(self, root: Node, goal: Goal, timer: Timer) -> Node | None:
        """Give the root with better lower bounds, from a short search of each size alone; None if that was done before.

        It takes up to a third of the time that is left. The outer sizes go first, as they are often proved outright.
        """
        if self._is_surveyed:
            return None
        self._is_surveyed = True
        allowed = Timer(timer.left / 3)
        lower_bounds = dict(root.lower_bounds)
        middle = np.median(list(lower_bounds))
        for size in sorted(lower_bounds, key=lambda size: -abs(size - middle)):
            if allowed.left <= 0:
                break
            lower_bounds[size] = self._bound_after_one_slice(root, size, goal)
        return root._replace(lower_bounds=lower_bounds)

    def _bound_after_one_slice(self, root: Node, size: int, goal: Goal) -> float:
        """Search one size for a slice of work, and give the least lower bound of the nodes that are left."""
        tasks = self.open(Node(root.state, {size: root.lower_bounds[size]}), goal)
        if tasks:
            last = tasks[-1]
            if not isinstance(last, Node):
                left, _ = last.advance(goal)
                tasks = [*tasks[:-1], *left]
        return min((node.lower_bounds.get(size, math.inf) for node in nodes_of(tasks)), default=math.inf)

    def matters(self, goal: Goal, size: int, lower_bound: float) -> bool:
        """Tell whether models with this lower bound could still be wanted."""
        return self._reduction.matters(goal, size, lower_bound)

    def open(self, node: Node, goal: Goal) -> list[Task]:
        """Prune a node, fit its only model, or factor it and give its sizes to the kernels that suit them."""
        space = self._reduction.space
        forced = tuple(np.flatnonzero(node.state == FORCED).tolist())
        free = tuple(np.flatnonzero(node.state == FREE).tolist())
        reachable_bits = space.reach(forced, free)
        open_sizes = [
            size
            for size, lower_bound in node.lower_bounds.items()
            if (reachable_bits >> size) & 1 and self.matters(goal, size, lower_bound)
        ]
        if not open_sizes:
            return []
        # If a forced term adds nothing, each model here has the same fit as a shorter one in another node.
        if space.redundant_term(forced, free) is not None:
            return []
        if open_sizes == [space.size(forced)]:
            model = space.shortest(forced)
            goal.add(space.size(model), [model], np.array([self._reduction.value(model)]))
            return []

        problem = Subproblem(self._reduction, node.state)
        lower_bounds = {}
        for size in open_sizes:
            if size < len(problem.lower_bounds):
                lower_bound = max(node.lower_bounds[size], problem.lower_bounds[size])
                if self.matters(goal, size, lower_bound):
                    lower_bounds[size] = lower_bound
        return self._assign_to_kernels(problem, lower_bounds, node.share)

    def _assign_to_kernels(self, problem: Subproblem, lower_bounds: dict[int, float], share: float) -> list[Task]:
        """Give the Gram kernel the sizes that suit it. For the rest, branch if that helps, or use the orthogonal one.

        Each size goes to one kernel, or to both halves of a branching, so no model is lost. ``share`` is the node's
        estimated part of the whole search, by which progress is judged. It is divided equally among the sizes.
        """
        suited = {size: bound for size, bound in lower_bounds.items() if problem.suits_gram(size)}
        unsuited = {size: bound for size, bound in lower_bounds.items() if size not in suited}
        tasks: list[Task] = []
        if unsuited:
            unsuited_share = share * len(unsuited) / len(lower_bounds)
            states = split_for_gram(problem, list(unsuited))
            if states:
                tasks += [Node(state, unsuited, unsuited_share / len(states)) for state in states]
            else:
                tasks.append(OrthogonalSearch(problem, unsuited, unsuited_share))
        if suited:
            suited_share = share * len(suited) / len(lower_bounds)
            tasks.append(GramSearch(problem, suited, suited_share, self._banned_sets))
        return tasks
