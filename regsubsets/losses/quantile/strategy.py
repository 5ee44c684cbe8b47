"""How a quantile is searched: in NumPy at once, and by the compiled kernel when it is ready."""

import contextlib
import math
from typing import Any

from regsubsets.engine.compiling.loading import Kernel
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.scheduling.schedule import Task, Tree
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.branch_and_bound import BranchAndBound
from regsubsets.engine.searches.driver import Strategy, counted_toward
from regsubsets.engine.searches.enumeration import enumerate_models
from regsubsets.losses.quantile.interior_relaxation import MANY_ROWS, InteriorRelaxation
from regsubsets.losses.quantile.relaxation import QuantileRelaxation

KERNEL = Kernel("regsubsets.losses.quantile.simplex.bound:bound")
#: A greedy step does not know its time limit. So many seconds are enough to load the kernel, but not to compile it.
_SECONDS_LEFT_TO_A_STEP = 10.0


def _suits_kernel(nobs: int) -> bool:
    """Tell whether the kernel is the faster way. On many rows, merging them gains more than it does."""
    return nobs < MANY_ROWS


def has_kernel(nobs: int) -> bool:
    """Tell whether the kernel is ready, and is the faster way."""
    return KERNEL.is_loaded and _suits_kernel(nobs)


def counted_as_step(nobs: int) -> contextlib.AbstractContextManager[None]:
    """Count some work of a greedy method toward the kernel, if that is the faster way."""
    return counted_toward(KERNEL, _SECONDS_LEFT_TO_A_STEP) if _suits_kernel(nobs) else contextlib.nullcontext()


def fastest_relaxation(nobs: int) -> type[QuantileRelaxation]:
    """Give the fastest kind of relaxation that is ready now, for so many rows."""
    if has_kernel(nobs):
        # This imports numba, so it must wait until the kernel is in use.
        from regsubsets.losses.quantile.simplex_relaxation import SimplexRelaxation

        return SimplexRelaxation
    return InteriorRelaxation


class QuantileStrategy(Strategy):
    """Both relaxations serve the same tree, so the kernel goes on from the very nodes that are open."""

    def search_few_terms(self, goal: Goal, timer: Timer) -> Outcome | None:
        """Simplex steps fit every pair of columns sooner than a tree bounds the large models that they are in."""
        exact = self.relaxation.exact
        if timer.left == math.inf and max(goal.sizes) <= 2:
            return enumerate_models(exact, goal, timer)
        return super().search_few_terms(goal, timer)

    def kernel_for(self, goal: Goal) -> Kernel | None:
        """The search for an average's best models counts its nodes, which must not depend on what is loaded."""
        counts_nodes = goal.has_cutoffs_by_node and not goal.ranks
        return KERNEL if _suits_kernel(self.relaxation.span.nobs) and not counts_nodes else None

    def tree(self, goal: Goal) -> Tree:
        kind = InteriorRelaxation if self.kernel_for(goal) is None else fastest_relaxation(self.relaxation.span.nobs)
        if not isinstance(self.relaxation, kind):
            self.relaxation = kind(self.relaxation.exact)
        return super().tree(goal)

    def take_over(self, tree: Tree, tasks: list[Task], goal: Goal) -> tuple[Tree, list[Task]]:
        assert isinstance(tree, BranchAndBound)
        loss: Any = self.relaxation.exact
        self.relaxation = loss.make_relaxation()
        tree.relaxation = self.relaxation
        return tree, tasks
