"""Exact search for any loss: by fitting every model, or by the fact that a loss only rises as terms leave."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.dropping import DroppingTree
from regsubsets.engine.goal import Goal, Outcome, Watch
from regsubsets.engine.greedy import run_greedy
from regsubsets.engine.objective import Objective
from regsubsets.engine.parallel import one_blas_thread
from regsubsets.engine.relaxation import Relaxation
from regsubsets.engine.schedule import Node, Scheduler
from regsubsets.engine.space import Space

#: The nodes that one worker visits alone, as its order finds good models far sooner than several do.
_ALONE = 300
#: The seconds before the first pause to improve on the models found.
_FIRST_SECONDS = 1.0


def batches(space: Space, sizes: Sequence[int], most: int) -> Iterator[tuple[int, list[Model]]]:
    """Yield all the models of some sizes, in lists of one size each."""
    models = space.models(sizes)
    while chunk := list(itertools.islice(models, most)):
        by_size: dict[int, list[Model]] = {}
        for size, model in chunk:
            by_size.setdefault(size, []).append(model)
        yield from by_size.items()


def enumerate_models(loss: Objective, goal: Goal, watch: Watch, batch: int) -> Outcome:
    """Fit every model. This is also the twin that the kernels are tested against."""
    total, done = float(loss.space.counts[list(goal.sizes)].sum()), 0
    for size, models in batches(loss.space, goal.sizes, batch):
        goal.add(size, models, loss.values(models))
        done += len(models)
        watch.report(done / total, done)
    return Outcome({}, done)


def search_nested(relaxation: Relaxation, goal: Goal, watch: Watch, n_jobs: int | None) -> Outcome:
    """Fill the goal, or as much of it as the time allows. The exact loss fits each model that it ends with."""
    watch.deadline += relaxation.prepare()
    space, entered = relaxation.space, list[int]()
    with one_blas_thread():
        floor = DroppingTree(relaxation, space.free).dive(goal, Watch(watch.left / 2, watch.report))
        if goal.ranks and (relaxation.span.df_resid == 0 or watch.left < math.inf):
            seconds = watch.left / (20 if goal.entries() else 2)
            entered += itertools.chain(*run_greedy(relaxation, goal, watch, seconds, "forward"))
        tree = DroppingTree(relaxation, tuple(dict.fromkeys([*entered, *space.free])))
        scheduler = Scheduler(tree, [Node(space.root, dict.fromkeys(goal.sizes, floor), 1.0)], goal, watch, n_jobs)
        outcome, seconds = scheduler.run(_ALONE, watch.left / 4), _FIRST_SECONDS
        while outcome.floors and watch.left > 0:
            outcome = scheduler.run(seconds=(seconds := min(seconds, max(watch.left / 2, _FIRST_SECONDS / 20))))
            if outcome.floors and goal.ranks:  # better models prune, and a time limit returns them
                run_greedy(relaxation, goal, watch, min(seconds / 8, watch.left / 2), "wander")
            seconds *= 4
        entries = goal.entries()
        goal.clear()
        if scheduler.workers > 1 and not outcome.floors and any(entry.loss == 0 for entry in entries):
            return search_nested(relaxation, goal, watch, 1)  # exact fits stand in the order that one thread finds
        for entry in entries:
            goal.add(entry.size, [entry.model], np.array([relaxation.exact.value(entry.model)]))
    return outcome
