"""Fitting every model, which is quicker than a search when there are few."""

import itertools
from collections.abc import Iterator, Sequence

from regsubsets._typing import Model
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.models.space import Space
from regsubsets.engine.scheduling.timer import Timer

_MODELS_AT_ONCE = 4096


def batches(space: Space, sizes: Sequence[int], most: int) -> Iterator[tuple[int, list[Model]]]:
    """Yield all the models of some sizes, as pairs of a size and a list of at most ``most`` models of that size."""
    models = space.models(sizes)
    while True:
        chunk = list(itertools.islice(models, most))
        if not chunk:
            return
        by_size: dict[int, list[Model]] = {}
        for size, model in chunk:
            by_size.setdefault(size, []).append(model)
        yield from by_size.items()


def enumerate_models(loss: Objective, goal: Goal, timer: Timer, batch: int = _MODELS_AT_ONCE) -> Outcome:
    """Offer the goal every model of its sizes, fitting ``batch`` of them between two reports of progress."""
    n_models = float(loss.space.counts[list(goal.sizes)].sum())
    n_fitted = 0
    for size, models in batches(loss.space, loss.in_order_of_fitting(goal.sizes), batch):
        goal.add(size, models, loss.values(models))
        n_fitted += len(models)
        timer.report(n_fitted / n_models, n_fitted)
    return Outcome(lower_bounds={}, nodes=n_fitted)
