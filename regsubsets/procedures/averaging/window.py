"""Finding exactly the models whose criterion is within ``delta`` of the best, without listing the others."""

import itertools
from collections.abc import Iterator

import numpy as np

from regsubsets.engine.criteria import Key, Penalty
from regsubsets.engine.goals.effective_goals import AllUnderMerit
from regsubsets.engine.goals.goal import Entry
from regsubsets.losses.base import Loss
from regsubsets.losses.fits import Fits, fits_of
from regsubsets.procedures.averaging.weighing import check_no_perfect_fit
from regsubsets.procedures.capped_search import MAX_CONTENDERS, contenders, models_under, search_to_the_end
from regsubsets.procedures.checks import best_overall, check_searchable, effective_penalty_of, penalty_of
from regsubsets.procedures.run_options import RunOptions

_SLOW_SEARCH_HINT = 'This search may take very long. criterion="bic", a smaller delta= or max_size= shortens it.'
#: The window is wider by this share, so that rounding cannot shut out a model on its edge, or with delta=0 the best.
_ROUNDING_ALLOWANCE = 1e-11


def models_within(loss: Loss, key: Key, sizes: list[int], delta: float, options: RunOptions) -> list[Entry]:
    """Find the best model by one exact search, and all within ``delta`` of it by another. They come by size."""
    check_searchable(loss, sizes)
    goal = best_overall(loss, key, sizes, 1)
    search_to_the_end(loss, goal, options, "Best model", _SLOW_SEARCH_HINT)
    best = goal.entries()[0]
    check_no_perfect_fit(loss, np.array([best.loss]))

    worst_merit = _merit_behind(loss, best.key, delta)
    cure = f"Pass a delta= below {delta:g}, or leave it out to average over every model."
    effective_penalty = effective_penalty_of(loss, key)
    if effective_penalty is None:
        caps = _losses_at_merit(worst_merit, sizes, penalty_of(loss, key))
        return models_under(loss, caps, options, cure, _SLOW_SEARCH_HINT)
    within = AllUnderMerit(sizes, effective_penalty, worst_merit, MAX_CONTENDERS)
    return sorted(contenders(loss, within, options, cure, _SLOW_SEARCH_HINT), key=lambda entry: entry.size)


def _merit_behind(loss: Loss, merit: float, delta: float) -> float:
    """Give the merit of a model whose criterion is higher by ``delta``.

    A merit is on the scale of the loss, and a criterion on that of -2 log L. The likelihood says how adding to the
    one changes the other: it multiplies a sum of squares, but adds to a deviance.
    """
    of_delta = loss.counting.likelihood.penalty(np.array([delta]))
    return (merit * of_delta.slopes[0] + of_delta.offsets[0]) * (1 + _ROUNDING_ALLOWANCE)


def _losses_at_merit(merit: float, sizes: list[int], penalty: Penalty) -> dict[int, float]:
    """Give the loss that has some merit, at each size. A size that would need a negative loss is left out."""
    losses = {size: penalty.loss_at(size, merit) for size in sizes}
    return {size: value for size, value in losses.items() if value >= 0}


def fit_in_batches(loss: Loss, entries: list[Entry]) -> Iterator[Fits]:
    """Fit some models that come by size, in batches of one size each."""
    for size, group in itertools.groupby(entries, key=lambda entry: entry.size):
        of_this_size = list(group)
        for start in range(0, len(of_this_size), loss.batch):
            batch = of_this_size[start : start + loss.batch]
            models = [entry.model for entry in batch]
            losses = np.array([entry.loss for entry in batch])
            yield fits_of(loss, size, models, losses)
