"""The best models of an average that was sampled, by an exact search for any that beat those in hand.

What it finds can change the average, so nothing here may depend on the clock. The search is stopped by a count of its
nodes. It has one worker, fixed cutoffs and no kernel, so it visits those in the same order on any machine.
"""

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.goals.effective_goals import AllUnderMerit
from regsubsets.engine.goals.goal import CLOSED, AllUnder, Goal, TooManyModelsError
from regsubsets.engine.models.space import Space, model_of
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.losses.base import Loss
from regsubsets.procedures.averaging.fitted_models import FittedModels
from regsubsets.procedures.averaging.weighing import Weighing
from regsubsets.procedures.checks import effective_penalty_of
from regsubsets.procedures.run_options import RunOptions
from regsubsets.report.progress import Progress

#: So many models are listed.
N_LISTED = 20
#: The search is stopped after so many batches of nodes, and fewer past so many free columns; or at so many contenders.
_MOST_BATCHES = 200
_FEW_COLUMNS = 25
_MOST_CONTENDERS = 20_000
#: A batch counts as at least so many nodes, unless those would have more rows in all than the second figure.
_LEAST_BATCH = 64
_ROWS_IN_LEAST_BATCH = 100_000
#: A value is raised by this before it is turned into a loss, so that rounding error loses no model.
_ROUNDING = 1e-6
_HALVINGS = 60


class _TooManyNodesError(Exception):
    """The search has done all the work that it may."""


class _UnderCaps(AllUnder):
    """Tells each node which sizes it can reach. No kernel takes a goal with cutoffs by node."""

    has_cutoffs_by_node = True

    def __init__(self, caps: dict[int, float], space: Space) -> None:
        super().__init__(caps, _MOST_CONTENDERS)
        self._space = space
        self._cap_by_size = np.array([caps.get(size, CLOSED) for size in range(len(space.term_of) + 1)])

    def cutoffs_by_node(self, forced: BoolArray) -> FloatArray:
        is_too_small = np.arange(len(self._cap_by_size)) < self._space.sizes_of(forced)[:, None]
        return np.where(is_too_small, CLOSED, self._cap_by_size)


def search_for_best(fitted: FittedModels, options: RunOptions) -> bool:
    """Add the best models to the fitted ones, and tell whether the search has proved that none is missing."""
    loss = fitted.weighing.loss
    goal = _goal(fitted)
    most_nodes = _most_nodes(loss)
    with Progress(options.progress, "Best models", "nodes") as bar:

        def report(share_done: float, n_nodes: int, *gap: object) -> None:
            if n_nodes > most_nodes:
                raise _TooManyNodesError
            bar(max(share_done, n_nodes / most_nodes), n_nodes)

        try:
            outcome = loss.search(goal, Timer(None, report), n_jobs=1)
            is_proven = not outcome.lower_bounds and not loss.failed_fits
        except (TooManyModelsError, _TooManyNodesError):
            is_proven = False
        bar.finish(is_proven)
    fitted.rows_of(loss.space.masks([entry.model for entry in goal.entries()]))
    return is_proven


def _most_nodes(loss: Loss) -> float:
    """Allow some seconds' worth. A loss has larger batches the quicker its fits are, but none under separation."""
    is_separated = loss.span.rank <= loss.largest_size() and loss.may_diverge(loss.space.full)
    batch = max(1 if is_separated else loss.batch, min(_LEAST_BATCH, _ROWS_IN_LEAST_BATCH // loss.design.nobs))
    n_free_columns = len(loss.space.columns(loss.space.free))
    return _MOST_BATCHES * max(batch * (_FEW_COLUMNS / max(n_free_columns, _FEW_COLUMNS)) ** 3, 1)


def ranking_values(fitted: FittedModels) -> FloatArray:
    """Give what the search ranks by. Under a design effect that is the criterion, and otherwise the weight itself."""
    weighing = fitted.weighing
    values = weighing.values_in(fitted.table)
    if weighing.loss.counting.effective_df is not None:
        return values
    return values - 2 * weighing.prior.log_of(fitted.fits.included)


def _goal(fitted: FittedModels) -> Goal:
    """Ask for every model that is as good as the last of those that would be listed now."""
    weighing = fitted.weighing
    values = ranking_values(fitted)
    last = np.argsort(values, kind="stable")[:N_LISTED][-1]
    penalty = effective_penalty_of(weighing.loss, weighing.key)
    if penalty is None:
        return _UnderCaps(_caps(weighing, np.array(fitted.sizes), values[last]), weighing.loss.space)
    (merit,) = penalty.merits([model_of(fitted.fits.included[last])], fitted.fits.losses[[last]])
    return AllUnderMerit(fitted.sizes, penalty, merit * (1 + _ROUNDING), _MOST_CONTENDERS)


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
