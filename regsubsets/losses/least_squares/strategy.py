"""How least squares is searched: in NumPy at once, and by the compiled kernels when they are ready."""

import itertools
import math
from dataclasses import replace

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.compiling.loading import Kernel
from regsubsets.engine.goals.goal import CLOSED, BestOverall, Goal, Outcome
from regsubsets.engine.models.space import Space
from regsubsets.engine.scheduling.schedule import Task, Tree, enclosing_node, nodes_of
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.driver import Strategy
from regsubsets.engine.searches.enumeration import batches
from regsubsets.engine.searches.greedy import run_greedy
from regsubsets.losses.least_squares import few_terms
from regsubsets.losses.least_squares.kernels import KERNELS
from regsubsets.losses.least_squares.reduction import Reduction
from regsubsets.losses.least_squares.relaxation import QRRelaxation

#: So many small fits take as long as setting up a kernel, or as each level of the search in NumPy.
_SMALL = 256
#: A fit is small, in that its overhead outweighs its work, up to about this many multiplications.
_WORK_OF_SMALL_FIT = 20_000
#: Up to so many free terms, bounding every subset is quicker than a tree in NumPy.
_FEW_TERMS = 17
#: Where perfect fits tie, this many models of a size are tried in order, so as to list the earliest.
_TRIED_IN_ORDER = 40_000
#: Forward selection may overrun a time limit by this many seconds, so that even a short one gives a model of each size.
_FORWARD_OVERRUN = 0.3
#: The search in NumPy goes on for about as long as a local search takes, before it pauses for one.
_SECONDS_BEFORE_GREEDY = 0.15


class LeastSquaresStrategy(Strategy):
    """The greedy methods run on the loss itself, whose moves are exact and quick."""

    def __init__(self, loss: Objective, reduction: Reduction) -> None:
        super().__init__(QRRelaxation(loss, reduction))
        self._loss = loss
        self._reduction = reduction
        self._n_pauses = 0
        self._has_run_every_method = False

    @property
    def guide(self) -> Objective:
        return self._loss

    def is_small(self, goal: Goal) -> bool:
        span = self._reduction.span
        space = self._reduction.space
        sizes = np.array(goal.sizes)
        multiplications = len(span.factor) * sizes**2
        n_small_fits = float(space.counts[sizes] @ np.maximum(1.0, multiplications / _WORK_OF_SMALL_FIT))
        if KERNELS.is_loaded or self._needs_no_tree(goal):
            return n_small_fits <= _SMALL
        if span.is_wide:  # the largest models all fit alike, so their bounds prune nothing
            return n_small_fits <= _TRIED_IN_ORDER
        return n_small_fits <= _SMALL * (len(space.widths) if space.plain else 1)  # other models are slower to list

    def _needs_no_tree(self, goal: Goal) -> bool:
        has_kernel = KERNELS.is_loaded and self.kernel_for(goal) is not None
        return not has_kernel and few_terms.suits(self._reduction.span, self._reduction.space, goal, _FEW_TERMS)

    def search_few_terms(self, goal: Goal, timer: Timer) -> Outcome | None:
        return few_terms.search(self._loss, self._reduction, goal) if self._needs_no_tree(goal) else None

    def kernel_for(self, goal: Goal) -> Kernel | None:
        return None if goal.has_cutoffs_by_node else KERNELS

    def tree(self, goal: Goal) -> Tree:
        if not KERNELS.is_loaded or self.kernel_for(goal) is None:
            return super().tree(goal)
        from regsubsets.losses.least_squares.kernel_search.tree import KernelTree  # imports numba

        return KernelTree(self._reduction, goal)

    def take_over(self, tree: Tree, tasks: list[Task], goal: Goal) -> tuple[Tree, list[Task]]:
        """Hand the open nodes over as the one node that encloses them.

        They are hundreds, and the kernel would have to factor each and keep to the way in which NumPy branched. It is
        quicker to branch afresh on its own far stronger bounds, though that visits some closed nodes again.
        """
        open_nodes = nodes_of(tasks)
        tasks_left: list[Task] = [enclosing_node(open_nodes)] if open_nodes else []
        return self.tree(goal), tasks_left

    def seconds_for_forward(self, left: float) -> float:
        return left + _FORWARD_OVERRUN

    @property
    def seconds_before_improving(self) -> float:
        if KERNELS.is_loaded:
            return 0.0  # a kernel's first nodes already take longer than the greedy methods do
        if self._reduction.space.plain and self._reduction.span.full_rank:
            return _SECONDS_BEFORE_GREEDY
        return super().seconds_before_improving  # moves of factors and of dependent columns are far slower

    def improve(self, goal: Goal, timer: Timer, seconds: float) -> None:
        """Run every greedy method, once. But most searches in NumPy are short, and get just a local search at first."""
        self._n_pauses += 1
        if self._n_pauses == 1 and not KERNELS.is_loaded and timer.left == math.inf:
            run_greedy(self._loss, goal, timer, timer.left, "local")
        elif not self._has_run_every_method:
            self._has_run_every_method = True
            self._run_every_method(goal, timer)

    def _run_every_method(self, goal: Goal, timer: Timer) -> None:
        # By a criterion, a local search from the best model does the most, so it comes first as well as last.
        if isinstance(goal, BestOverall):
            run_greedy(self._loss, goal, timer, timer.left / 3, "local")
        if not self._reduction.span.is_wide:
            run_greedy(self._loss, goal, timer, timer.left, "backward")
        run_greedy(self._loss, goal, timer, timer.left, "seqrep")
        run_greedy(self._loss, goal, timer, timer.left / 2, "local")

    def settle_exact_fits(self, goal: Goal, timer: Timer) -> bool:
        """List the perfect fits with the earliest terms, whichever way the search went."""
        entries = goal.entries()
        tied_sizes = {entry.size for entry in entries if entry.loss == 0 and goal.cutoff(entry.size) == CLOSED}
        space = self._space_of_perfect_fits()
        earliest: dict[int, list[Model]] = {}
        for size in sorted(tied_sizes):
            perfect_fits = self._earliest_perfect_fits(space, size, goal.nbest, timer)
            if perfect_fits is None:
                return False
            earliest[size] = perfect_fits

        goal.clear()
        goal.merge([entry for entry in entries if entry.size not in tied_sizes])
        for size, perfect_fits in earliest.items():
            goal.add(size, perfect_fits, np.zeros(len(perfect_fits)))
        return True

    def _space_of_perfect_fits(self) -> Space:
        """Narrow the space by forcing each term without which even the full model is no perfect fit."""
        space = self._reduction.space
        needed = []
        if self._reduction.span.df_resid > 0:
            for term in space.free:
                others = tuple(other for other in space.full if other != term)
                if self._reduction.value(others) > 0:
                    needed.append(term)
        return replace(space, forced=space.with_parents(needed))

    def _earliest_perfect_fits(self, space: Space, size: int, count: int, timer: Timer) -> list[Model] | None:
        """Try the models of a size in order, until so many fit perfectly. Give None if that takes too long."""
        perfect_fits: list[Model] = []
        n_tried = 0
        for _, models in batches(space, [size], _SMALL):
            perfect_fits += itertools.compress(models, self._reduction.values(models) == 0)
            n_tried += len(models)
            if len(perfect_fits) >= count:
                break
            if n_tried >= _TRIED_IN_ORDER or timer.left <= 0:
                return None
        return perfect_fits
