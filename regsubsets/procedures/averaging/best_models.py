"""The best models of an average that was sampled, by an exact search for any that beat those in hand."""

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.goals.goal import AllUnder, Goal, TooManyModelsError
from regsubsets.engine.models.space import model_of
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.procedures.averaging.fitted_models import FittedModels
from regsubsets.procedures.averaging.weighing import Weighing
from regsubsets.procedures.checks import best_overall
from regsubsets.procedures.run_options import RunOptions
from regsubsets.report.progress import Progress

#: So many models are listed.
N_LISTED = 20
#: The search is stopped after so many seconds, or so many contenders. The sample depends on it only if it finds
#: much weight that the chains have missed.
_SECONDS = 10.0
_MOST_CONTENDERS = 20_000
#: A value is raised by this before it is turned into a loss, so that rounding error loses no model.
_ROUNDING = 1e-6
_HALVINGS = 60


def search_for_best(fitted: FittedModels, options: RunOptions) -> bool:
    """Add the best models to the fitted ones, and tell whether the search has proved that none is missing."""
    loss = fitted.weighing.loss
    goal = _goal(fitted)
    with Progress(options.progress, "Best models", "nodes") as bar:
        try:
            outcome = loss.search(goal, Timer(_SECONDS, bar), options.n_jobs)
            is_proven = not outcome.lower_bounds and not loss.failed_fits
        except TooManyModelsError:
            is_proven = False
        bar.finish(is_proven)
    fitted.rows_of(loss.space.masks([entry.model for entry in goal.entries()]))
    return is_proven


def ranking_values(fitted: FittedModels) -> FloatArray:
    """Give what the search ranks by. Under a design effect that is the criterion, and otherwise the weight itself."""
    weighing = fitted.weighing
    values = weighing.values_in(fitted.table)
    if weighing.loss.counting.effective_df is not None:
        return values
    return values - 2 * weighing.prior.log_of(fitted.fits.included)


def _goal(fitted: FittedModels) -> Goal:
    weighing = fitted.weighing
    values = ranking_values(fitted)
    best_rows = np.argsort(values, kind="stable")[:N_LISTED]
    if weighing.loss.counting.effective_df is None and len(best_rows) == N_LISTED:
        return AllUnder(_caps(weighing, np.array(fitted.sizes), values[best_rows[-1]]), _MOST_CONTENDERS)
    goal = best_overall(weighing.loss, weighing.key, fitted.sizes, N_LISTED)
    for row in best_rows.tolist():
        goal.add(int(fitted.table["size"][row]), [model_of(fitted.fits.included[row])], fitted.fits.losses[[row]])
    return goal


def _caps(weighing: Weighing, sizes: IntArray, worst_value: float) -> dict[int, float]:
    """Find at each size, by bisection, the loss above which no model can have so good a value."""
    wanted = worst_value + _ROUNDING + 2 * _highest_log_priors(weighing, sizes)
    loss = weighing.loss
    high = np.full(len(sizes), loss.value(loss.space.forced) * (1 + _ROUNDING))
    low = np.zeros(len(sizes))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        is_good = weighing.values_at(middle, sizes) <= wanted
        low = np.where(is_good, middle, low)
        high = np.where(is_good, high, middle)
    return dict(zip(sizes[low > 0].tolist(), high[low > 0].tolist(), strict=True))


def _highest_log_priors(weighing: Weighing, sizes: IntArray) -> FloatArray:
    """Bound the log prior of the models of each size, over the numbers of free terms that they may have."""
    space = weighing.loss.space
    prior = weighing.prior
    free = list(space.free)
    likeliest_first = np.sort(prior.by_term[free])[::-1]
    by_count = np.append(0.0, likeliest_first.cumsum()) + prior.by_count[len(space.forced) :][: len(free) + 1]

    widths = np.sort(space.width_array[free])
    fewest_columns = np.append(0, widths.cumsum())
    most_columns = np.append(0, widths[::-1].cumsum())
    if not weighing.loss.span.full_rank and not space.plain:
        fewest_columns = np.zeros_like(fewest_columns)
    free_sizes = sizes[:, None] - space.size(space.forced)
    is_possible = (fewest_columns <= free_sizes) & (free_sizes <= most_columns)
    return np.max(np.where(is_possible, by_count, -np.inf), axis=1)
