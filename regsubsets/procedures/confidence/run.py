"""From the arguments of ``confidence_set`` to the subsets that are kept."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from regsubsets._errors import InputError, check_choice, check_flag, check_integer, check_number, check_seed
from regsubsets._typing import FloatArray, Seed
from regsubsets.design.design import Design
from regsubsets.engine.goals.goal import BestOfEachSize, Entry
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.losses import require_least_squares
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.losses.presentation import result_fields
from regsubsets.procedures.capped_search import SLOW_SEARCH_HINT, models_under, search_to_the_end
from regsubsets.procedures.checks import check_searchable, check_sizes, smallest_size
from regsubsets.procedures.confidence import mccabe_arvesen, pairwise
from regsubsets.procedures.confidence.results import Calibration, ConfidenceSetResults
from regsubsets.procedures.independence import require_independent_rows
from regsubsets.procedures.model_table import inclusion_of, tabulate
from regsubsets.procedures.run_options import RunOptions
from regsubsets.report.progress import Progress

DEFAULT_DRAWS = 10_000
DEFAULT_DELTA = 0.10
_FEWEST_DRAWS = 100
#: The most numbers that the simulated responses may hold. A draw has one for each column, and counts as at least five.
_MOST_SIMULATED_NUMBERS = 50_000_000
_FEWEST_NUMBERS_PER_DRAW = 5
#: With more subsets than this, finding the best one takes long enough to check first that the request has any hope.
_VERY_MANY_SUBSETS = 1e9
#: A statistic may exceed the critical value by this share, which is only rounding error.
_ROUNDING_MARGIN = 1e-12
_CURE_FOR_TOO_MANY = "The data say too little about this size: try a smaller one, or fewer terms."


@dataclass(frozen=True, kw_only=True)
class Request(RunOptions):
    """The arguments of ``confidence_set``."""

    size: int
    alpha: float
    method: str
    draws: int
    delta: float
    seed: Seed
    as_published: bool
    calibration: Calibration | None

    @property
    def sets_simulation_options(self) -> bool:
        """Whether any option of McCabe and Arvesen's simulation differs from its default."""
        return (self.draws, self.delta, self.as_published) != (DEFAULT_DRAWS, DEFAULT_DELTA, False)


class _Contenders(NamedTuple):
    """The subsets whose RSS is small enough that they might be kept, and the statistics that decide it."""

    entries: list[Entry]
    statistics: FloatArray
    critical_value: float


def confidence_set(design: Design, request: Request) -> ConfidenceSetResults:
    """Check the options, and find the set."""
    loss = require_least_squares(design, "confidence_set()")
    require_independent_rows(
        design, "confidence_set()", "To see how uncertain the choice is, use average() or bootstrap()."
    )
    method = check_choice("method", request.method, ("pairwise", "mccabe-arvesen"))
    size = check_integer("size", request.size, 1)
    alpha = check_number("alpha", request.alpha, 1)
    loss.response.check_full_model(loss.span, "confidence_set()")
    _check_size(design, size)
    check_searchable(loss, [size])
    rng = check_seed(request.seed)

    calibration = None
    with one_blas_thread():
        if method == "pairwise":
            _refuse_simulation_options(request)
            contenders = _compare_in_pairs(loss, size, alpha, request)
        else:
            calibration = _calibration(loss, size, alpha, rng, request)
            contenders = _compare_with_best(loss, size, calibration.critical_value, request)

    kept = np.flatnonzero(contenders.statistics <= contenders.critical_value * (1 + _ROUNDING_MARGIN))
    models = tabulate(loss, [contenders.entries[place] for place in kept])
    return ConfidenceSetResults(
        **result_fields(loss),
        models=models.assign(statistic=contenders.statistics[kept]),
        candidates=design.all_terms,
        size=size,
        alpha=alpha,
        method=method,
        critical_value=contenders.critical_value,
        inclusion=inclusion_of(models["terms"].tolist(), design.all_terms),
        calibration=calibration,
        n_subsets=float(design.space.counts[size]),
    )


def _check_size(design: Design, size: int) -> None:
    """Refuse a size that no subset has, or whose subsets cannot be searched."""
    smallest = smallest_size(design)
    largest = design.span.rank
    if not smallest <= size <= largest:
        raise InputError(
            f"size={size} is outside the possible sizes, from {smallest} (the forced terms) to {largest} "
            "(the full model)."
        )
    check_sizes(design, size, size)


def _refuse_simulation_options(request: Request) -> None:
    if request.sets_simulation_options or request.calibration is not None:
        raise InputError(
            'draws, delta, as_published and calibration belong to method="mccabe-arvesen". '
            "Pass that, or leave them out."
        )


def _compare_in_pairs(loss: LeastSquares, size: int, alpha: float, options: RunOptions) -> _Contenders:
    """Give the subsets that the pairwise method might keep, each with its largest T."""
    critical = pairwise.critical_value(loss.design, size, alpha)
    if loss.space.counts[size] > _VERY_MANY_SUBSETS:
        # No subset beats the full model, so the true cap is at least this. If too many are under it, that raises.
        least_cap = pairwise.largest_rss(loss.reduction, loss.reduction.full_rss, critical)
        models_under(loss, {size: least_cap}, options, _CURE_FOR_TOO_MANY)

    cap = pairwise.largest_rss(loss.reduction, _smallest_rss(loss, size, options), critical)
    entries = models_under(loss, {size: cap}, options, _CURE_FOR_TOO_MANY)
    with Progress(options.progress, "Comparisons", "rivals") as bar:
        statistics = pairwise.statistics(loss.reduction, entries, critical, bar)
        bar.finish()
    return _Contenders(entries, statistics, critical)


def _compare_with_best(loss: LeastSquares, size: int, critical: float, options: RunOptions) -> _Contenders:
    """Give the subsets that McCabe and Arvesen's rule keeps, each with the ratio of its RSS to the smallest."""
    best_rss = _smallest_rss(loss, size, options)
    entries = models_under(loss, {size: critical * best_rss}, options, _CURE_FOR_TOO_MANY)
    ratios = np.array([entry.loss / best_rss for entry in entries])
    return _Contenders(entries, ratios, critical)


def _smallest_rss(loss: LeastSquares, size: int, options: RunOptions) -> float:
    goal = BestOfEachSize([size], 1)
    search_to_the_end(loss, goal, options, "Best subset")
    if not goal.entries():
        raise InputError(f"No subset has the size {size}, as some terms overlap or conflict. Ask for another size.")
    return goal.entries()[0].loss


def _calibration(
    loss: LeastSquares, size: int, alpha: float, rng: np.random.Generator, request: Request
) -> Calibration:
    """Check the calibration that the user gave, or else make one."""
    if request.calibration is not None:
        if request.sets_simulation_options:
            raise InputError("A calibration fixes draws, delta and as_published. Leave those out, or calibrate again.")
        return mccabe_arvesen.check_reusable(request.calibration, loss.design, size, alpha)

    numbers_per_draw = max(loss.span.width, _FEWEST_NUMBERS_PER_DRAW)
    most_draws = max(DEFAULT_DRAWS, _MOST_SIMULATED_NUMBERS // numbers_per_draw)
    settings = mccabe_arvesen.Settings(
        size=size,
        alpha=alpha,
        draws=check_integer("draws", request.draws, _FEWEST_DRAWS, most_draws),
        delta=check_number("delta", request.delta, 1),
        as_published=check_flag("as_published", request.as_published),
    )
    with Progress(request.progress, "Calibration", "done", SLOW_SEARCH_HINT) as bar:
        calibration = mccabe_arvesen.calibrate(loss, settings, rng, bar)
        bar.finish()
    return calibration
