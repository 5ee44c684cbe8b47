"""Ruling several moves out by one fit. No model fits better than its union with others."""

from collections.abc import Callable, Sequence

from regsubsets._typing import Model

#: A union should lose to the best model if its estimated rise is over so many times that model's, and 1 more.
_MARGIN = 1.02


def runs_that_lose(best_first: Sequence[Model], rise_of: Callable[[Model], float]) -> list[list[Model]]:
    """Part all but the first of some models into runs that, even together, should fit worse than the first.

    ``rise_of`` estimates how far a model's -2 log L is above the full model's.
    """
    if not best_first:
        return []
    to_pass = _MARGIN * rise_of(best_first[0]) + 1
    runs: list[list[Model]] = []
    for model in reversed(best_first[1:]):
        if runs and rise_of(union([*runs[-1], model])) > to_pass:
            runs[-1].append(model)
        else:
            runs.append([model])
    return runs


def union(models: Sequence[Model]) -> Model:
    """Give the model that has the terms of them all."""
    return tuple(sorted(set().union(*models)))
