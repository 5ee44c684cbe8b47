"""The exact search over the models and the ratio at once, as a series of least-squares searches.

A model's RSS is a minimum of functions that are increasing and concave in the ratio. So it is both itself, and so is
``n log RSS``. The log-determinant is falling and convex. So ``engine/searches/nuisance_grid.py`` applies: a model that
is under a cutoff at any ratio is under a slightly raised one at some point of a grid. At each point, one least-squares
search lists the models under that cap, and each of those is fitted at its own ratio. Few are, once the incumbents are
good.
"""

import copy
import functools
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from regsubsets._errors import InputError
from regsubsets._typing import Model
from regsubsets.engine.algebra.span import triangle
from regsubsets.engine.goals.goal import AllUnder, BestOverall, Entry, Goal, Outcome, TooManyModelsError
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.driver import repeated
from regsubsets.engine.searches.nuisance_grid import GridPoint, grid_around
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.losses.mixed.fitting import LEAST_RATIO, largest_ratio
from regsubsets.losses.mixed.moments import Moments

#: The bounds may be this far below -2 log L, where the ratio is that of an incumbent.
_SLACK = 0.1
#: A ratio is near enough to find a size's best models, if it costs that size's incumbent less than this.
_NEAR = 1.0
#: The caps are raised by this share, which covers the rounding of the fits.
_MARGIN = 1e-7
#: The most models that may come so close to the incumbents that each must be fitted.
_MOST_CONTENDERS = 200_000
#: About how many searches of the full cost a proof takes, for deciding whether the kernel is worth loading.
_SEARCHES_TO_COME = 6


class _ProgressRange(NamedTuple):
    """The shares of the whole work that are done when one least-squares search starts, and when it ends."""

    start: float
    end: float


#: Only the proof counts as progress, since nobody knows how many searches the incumbents will take.
_BEFORE_THE_PROOF = _ProgressRange(0.0, 0.0)


class MixedSearch:
    """One search, from its first incumbents to its proof."""

    def __init__(self, loss: Any, goal: Goal, timer: Timer, n_jobs: int | None) -> None:
        self._loss = loss
        self._moments: Moments = loss.moments
        self._goal = goal
        self._timer = timer
        self._n_jobs = n_jobs
        self._n_nodes = 0
        #: The largest model whose fit says something of the ratio.
        self._largest: Model = loss.space.full if loss.span.df_resid else loss.space.forced

    def run(self) -> Outcome:
        """Fill the goal, or as much of it as the time allows."""
        with repeated(_SEARCHES_TO_COME):
            if self._goal.ranks:
                self._find_incumbents()
            lower_bounds = self._prove()
        least_loss = self._loss.value(self._loss.space.full) if self._loss.span.df_resid else 0.0
        lower_bounds = {size: max(bound, least_loss) for size, bound in lower_bounds.items()}
        still_open = {size: bound for size, bound in lower_bounds.items() if bound <= self._goal.cutoff(size)}
        return Outcome(still_open, self._n_nodes)

    # The least-squares searches

    def _least_squares_at(self, ratio: float) -> LeastSquares:
        """Give the problem in which the ratio is fixed. Its columns have the same dependencies as the data's own."""
        design = self._loss.design
        span = design.span
        n_intercept = int(design.intercept)
        upper = triangle(self._moments.weighted_rows(ratio))[n_intercept:, n_intercept:]
        factor = np.zeros_like(span.factor)
        n_rows = min(len(upper), len(factor))
        factor[:n_rows] = upper[:n_rows]

        candidates = factor[:, :-1]
        is_constant = ~span.factor[:, :-1].any(axis=0)
        candidates[:, is_constant] = 0.0
        norms = np.where(is_constant, 1.0, np.hypot.reduce(candidates, axis=0))
        candidates /= norms
        return LeastSquares(design.with_span(replace(span, factor=factor, norms=norms)))

    def _search(self, problem: LeastSquares, goal: Goal, seconds: float, progress: _ProgressRange) -> Outcome:
        """Run one least-squares search, and count its progress and its nodes as part of the whole search's."""

        def report(share_done: float, n_nodes: int, *gap: object) -> None:
            # Its optimality gap is that of the RSS at one ratio, and not the whole search's, so it is not passed on.
            share_of_whole = progress.start + share_done * (progress.end - progress.start)
            self._timer.report(share_of_whole, self._n_nodes + n_nodes)

        outcome = problem.search(goal, Timer(seconds, report), self._n_jobs)
        self._n_nodes += outcome.nodes
        return outcome

    def _offer(self, entry: Entry) -> None:
        self._goal.add(entry.size, [entry.model], np.array([self._loss.value(entry.model)]))

    # The incumbents

    def _finite_ratio_of(self, model: Model) -> float:
        return float(min(self._loss.optimum(model).ratio, largest_ratio(self._moments)))

    def _incumbents(self) -> dict[int, Model]:
        """Give the best model so far of each size that has one."""
        return {entry.size: entry.model for entry in reversed(self._goal.entries())}

    def _cost(self, model: Model, ratio: float) -> float:
        """Give what a model's -2 log L rises by at another ratio than its own."""
        least = self._loss.value(model)
        if least == 0:
            return 0.0
        at_ratio = self._loss.profile(model).losses_at(np.array([ratio]))[0]
        return max(0.0, self._moments.nobs * math.log(at_ratio / least))

    def _find_incumbents(self) -> None:
        """Search at the ratio of the largest model, and again wherever an incumbent's own ratio is far from those.

        Nothing is proved here. But the better the incumbents are, the fewer models the proof must fit.
        """
        ratio = self._finite_ratio_of(self._largest)
        sizes = self._goal.sizes
        ratios_searched = []
        while sizes:
            self._offer_best_at(ratio, sizes)
            ratios_searched.append(ratio)

            incumbents = self._incumbents()
            far = {size: model for size, model in incumbents.items() if not self._is_near(model, ratios_searched)}
            if not far or self._timer.left <= 0:
                return
            ratio = self._finite_ratio_of(far[max(far)])
            sizes = tuple(size for size in sorted(far) if self._is_near(far[size], [ratio]))
            if sizes and isinstance(self._goal, BestOverall):
                sizes = self._goal.sizes  # under a criterion, a model of any size may take an incumbent's place

    def _offer_best_at(self, ratio: float, sizes: tuple[int, ...]) -> None:
        """Find the best models of some sizes at a fixed ratio, and offer each with the loss at its own."""
        by_least_squares = copy.copy(self._goal)
        by_least_squares.clear()
        by_least_squares.sizes = sizes
        self._search(self._least_squares_at(ratio), by_least_squares, self._timer.left / 2, _BEFORE_THE_PROOF)
        for entry in by_least_squares.entries():
            self._offer(entry)

    def _is_near(self, model: Model, ratios: list[float]) -> bool:
        """Tell whether a model fits nearly as well at one of some ratios as at its own."""
        return any(self._cost(model, ratio) <= _NEAR for ratio in ratios)

    # The proof

    def _prove(self) -> dict[int, float]:
        """Search at each point of a grid. Give a lower bound for each size that the time did not suffice for."""
        incumbents = list(self._incumbents().values()) or [self._largest]

        @functools.cache
        def cost_at(ratio: float) -> float:
            return min(self._cost(model, ratio) for model in incumbents)

        centre = self._finite_ratio_of(incumbents[0])
        grid = grid_around(centre, self._moments.log_determinant, cost_at, _SLACK, self._is_too_low)
        grid.sort(key=lambda point: cost_at(point.t))

        lower_bounds: dict[int, float] = {}
        for number, point in enumerate(grid):
            progress = _ProgressRange(number / len(grid), (number + 1) / len(grid))
            for size, bound in self._search_at(point, progress).items():
                lower_bounds[size] = min(bound, lower_bounds.get(size, math.inf))
        return lower_bounds

    def _is_too_low(self, ratio: float) -> bool:
        """Tell whether no wanted model has this ratio or a lower one, at which the log-determinant is larger still."""
        loss = self._loss
        highest_wanted = min(max(map(self._goal.cutoff, self._goal.sizes)), loss.value(loss.space.forced))
        return ratio <= LEAST_RATIO or self._moments.loss_at(ratio, self._least_rss) > highest_wanted

    @functools.cached_property
    def _least_rss(self) -> float:
        """No model has a smaller RSS than this, at any ratio that a fit can have."""
        return self._least_squares_at(LEAST_RATIO).reduction.full_rss

    def _search_at(self, point: GridPoint, progress: _ProgressRange) -> dict[int, float]:
        """Fit the models that one point cannot rule out. Give lower bounds for the sizes that are left unfinished."""
        goal = self._goal
        problem = self._least_squares_at(point.t)
        loss_per_rss = math.exp(point.rest / self._moments.nobs) / (1 + _MARGIN)
        full_rss = problem.reduction.full_rss
        caps = {size: goal.cutoff(size) / loss_per_rss for size in goal.sizes}
        caps = {size: cap for size, cap in caps.items() if cap >= full_rss}
        if not caps or self._timer.left <= 0:
            return dict.fromkeys(caps, full_rss * loss_per_rss)

        contenders = AllUnder(caps, _MOST_CONTENDERS)
        try:
            rss_bounds = dict(self._search(problem, contenders, self._timer.left, progress).lower_bounds)
        except TooManyModelsError:
            if not goal.ranks:
                raise
            raise InputError(
                f"More than {_MOST_CONTENDERS:,} models all but tie with the best, too many to fit. Leave out terms "
                "that repeat others, or pass criterion= or max_size=."
            ) from None
        for entry in contenders.entries():
            if entry.loss * loss_per_rss > goal.cutoff(entry.size):
                continue
            if self._timer.left > 0:
                self._offer(entry)
            else:
                rss_bounds[entry.size] = min(entry.loss, rss_bounds.get(entry.size, math.inf))
        return {size: rss * loss_per_rss for size, rss in rss_bounds.items()}
