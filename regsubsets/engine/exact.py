"""Exact least-squares search: enumerate a small problem, branch and bound a large one."""

from __future__ import annotations

import itertools
from typing import TYPE_CHECKING

from regsubsets._typing import Model
from regsubsets.engine.goal import Goal, Outcome, Watch
from regsubsets.engine.greedy import Greedy
from regsubsets.engine.parallel import one_blas_thread

if TYPE_CHECKING:
    from regsubsets.engine.loss import Loss

#: Up to this many models, fitting all of them is quicker than setting up the kernel.
_ALWAYS_ENUMERATE = 256
#: Up to this many, it is quicker than loading the kernel, let alone compiling it.
_ENUMERATE_FIRST = 40_000
#: What may be enumerated in all, as in a bootstrap, before the kernel is worth its start-up.
_allowance = 400_000.0


def enumerate_models(loss: Loss, goal: Goal, watch: Watch, batch: int = 4096) -> Outcome:
    """Fit every model. This is also the twin that the kernels are tested against."""
    total, done = float(loss.space.counts[list(goal.sizes)].sum()), 0
    models = loss.space.models(goal.sizes)
    while chunk := list(itertools.islice(models, batch)):
        by_size: dict[int, list[Model]] = {}
        for size, model in chunk:
            by_size.setdefault(size, []).append(model)
        for size, group in by_size.items():
            goal.add(size, group, loss.values(group))
        done += len(chunk)
        watch.report(done / total, done)
    return Outcome({}, done)


def search_exactly(loss: Loss, goal: Goal, watch: Watch, n_jobs: int | None) -> Outcome:
    """Fill the goal by whichever way is quicker."""
    global _allowance
    count = float(loss.space.counts[list(goal.sizes)].sum())
    # Which exact fits are listed depends on the way, so for those the way must not vary.
    if count <= _ALWAYS_ENUMERATE or (count <= _ENUMERATE_FIRST and (_allowance > 0 or not loss.reduction.full_rss)):
        _allowance -= count * (count > _ALWAYS_ENUMERATE)
        return enumerate_models(loss, goal, watch)
    _allowance = 0
    return branch_and_bound(loss, goal, watch, n_jobs)


def branch_and_bound(loss: Loss, goal: Goal, watch: Watch, n_jobs: int | None = None) -> Outcome:
    """Fill the goal with the compiled kernels."""
    from regsubsets.engine.schedule import Scheduler  # imports numba

    with one_blas_thread():
        if goal.caps is None and (watch.left < float("inf") or not loss.reduction.regular):
            start = Goal(goal.sizes, 1, goal.penalty)
            Greedy(loss, start, Watch(watch.left + 0.3, lambda share, fits: watch.report(0.0, 0))).run("forward")
            goal.merge(start.entries())
        start_entries = goal.entries()
        scheduler = Scheduler(loss.reduction, loss.space, goal, watch, n_jobs)
        outcome = scheduler.run()
        if scheduler.workers > 1 and not outcome.floors and any(entry.loss == 0 for entry in goal.entries()):
            # Exact fits stand in the order found: find them in one thread's order.
            goal.clear()
            goal.merge(start_entries)
            outcome = Scheduler(loss.reduction, loss.space, goal, watch, 1).run()
        return outcome
