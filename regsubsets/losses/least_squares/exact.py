"""Exact least-squares search: enumerate a small problem, branch and bound a large one."""

import math

import numpy as np

from regsubsets.engine.goal import BestOverall, Goal, Outcome, Watch
from regsubsets.engine.greedy import run_greedy
from regsubsets.engine.nesting import enumerate_models
from regsubsets.engine.objective import Objective
from regsubsets.engine.parallel import one_blas_thread
from regsubsets.engine.schedule import Node, Scheduler, Tree, nodes_of
from regsubsets.losses.least_squares import kernels
from regsubsets.losses.least_squares.reduction import Reduction

#: Up to this much work, in fits of a dozen columns, fitting every model is quicker than setting up a kernel.
_ALWAYS_ENUMERATE = 256
#: Up to this much, it is quicker than loading a kernel, let alone compiling it.
_ENUMERATE_FIRST = 40_000
#: The nodes before the greedy methods run, over the squared number of terms: for one worker, and for several.
#: Those methods cost about 10. Several workers need their models sooner, as they find good ones later.
_ALONE, _SHARED = 80, 6


def search_exactly(loss: Objective, reduction: Reduction, goal: Goal, watch: Watch, n_jobs: int | None) -> Outcome:
    """Fill the goal by whichever way is quicker."""
    sizes = np.array(goal.sizes)
    work = float(loss.space.counts[sizes] @ np.maximum(1.0, len(loss.span.factor) * sizes**2 / 20_000))
    # Which exact fits are listed depends on the way, so for those the way must not vary.
    if work <= _ALWAYS_ENUMERATE or (
        work <= _ENUMERATE_FIRST and (reduction.span.holds_response or kernels.START_UP.put_off(work))
    ):
        return enumerate_models(loss, goal, watch, 4096)
    return branch_and_bound(loss, reduction, goal, watch, n_jobs)


def branch_and_bound(loss: Objective, reduction: Reduction, goal: Goal, watch: Watch, n_jobs: int | None) -> Outcome:
    """Fill the goal with the compiled kernels."""
    from regsubsets.losses.least_squares.tree import KernelTree, compile_for  # imports numba

    kernels.START_UP.pay()
    space, timed = loss.space, watch.left < math.inf
    with one_blas_thread():
        tree = KernelTree(reduction, goal)
        floors = dict.fromkeys(goal.sizes, reduction.full_rss)
        root = Node(space.root, floors, 1.0)
        before, tasks = goal.entries(), tree.open(root, goal)
        if timed:
            watch.deadline += compile_for(tasks)
        if goal.ranks and (timed or loss.span.df_resid == 0):
            run_greedy(loss, goal, watch, watch.left + 0.3, "forward")
        scheduler = Scheduler(tree, tasks, goal, watch, n_jobs)
        # Most searches end here. For the others, better models pay: they prune, and a time limit returns them.
        first = (_ALONE if scheduler.workers == 1 else _SHARED) * len(space.widths) ** 2
        outcome = scheduler.run(first, watch.left / 8)
        if outcome.floors and goal.ranks:
            _improve(loss, goal, watch)
        if outcome.floors and timed:
            scheduler.replace([_survey(tree, root._replace(floors=outcome.floors), goal, Watch(watch.left / 3))])
        if outcome.floors:
            outcome = scheduler.run()
        if scheduler.workers > 1 and not outcome.floors and any(entry.loss == 0 for entry in goal.entries()):
            # Exact fits stand in the order found: find them in one thread's order.
            goal.clear()
            goal.merge(before)
            return branch_and_bound(loss, reduction, goal, watch, 1)
        return outcome


def _improve(loss: Objective, goal: Goal, watch: Watch) -> None:
    """Run every greedy method. By a criterion, wandering from the one best model does the most, so it comes first."""
    if isinstance(goal, BestOverall):
        run_greedy(loss, goal, watch, watch.left / 3, "wander")
    for method in ["backward"] * (loss.span.df_resid > 0) + ["seqrep"]:
        run_greedy(loss, goal, watch, watch.left, method)
    run_greedy(loss, goal, watch, watch.left / 2, "wander")


def _survey(tree: Tree, root: Node, goal: Goal, watch: Watch) -> Node:
    """Give each size a slice of its own, the outer ones first: a better bound, and often a proof."""
    floors, middle = dict(root.floors), np.median(list(root.floors))
    for size in sorted(floors, key=lambda size: -abs(size - middle)):
        if watch.left <= 0:
            break
        tasks = tree.open(Node(root.state, {size: floors[size]}), goal)
        if tasks and not isinstance(tasks[-1], Node):
            tasks += tasks.pop().advance(goal)[0]  # type: ignore[union-attr]
        floors[size] = min((node.floors.get(size, math.inf) for node in nodes_of(tasks)), default=math.inf)
    return root._replace(floors=floors)
