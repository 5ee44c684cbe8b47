"""The exact search over the models and the ratio at once, as a series of least-squares searches.

A model's RSS is a minimum of functions that are increasing and concave in the ratio. So it is both itself, and so is
``n log RSS``. The log-determinant is falling and convex. So ``engine/searches/nuisance.py`` applies: a model that
is under a cutoff at any ratio is under a slightly raised one at some point of a grid. At each point, one least-squares
search lists the models under that cap, and each of those is fitted at its own ratio. Few are, once the incumbents are
good.

This is the one place where a loss uses another. At a fixed ratio the model *is* least squares on reweighted rows, and
that search has kernels, which ``engine/searches/profile.py`` could not use.
"""

import copy
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, Model
from regsubsets.engine.algebra.span import triangle
from regsubsets.engine.goals.goal import AllUnder, BestOverall, Entry, Goal, Outcome, TooManyModelsError
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.driver import repeated
from regsubsets.engine.searches.nuisance import GridPoint, Nuisance
from regsubsets.losses.least_squares.loss import LeastSquares
from regsubsets.losses.mixed.fitting import LEAST_RATIO, largest_ratio
from regsubsets.losses.mixed.moments import Moments

#: A ratio is near enough to find a size's best models, if it costs that size's incumbent less than this.
_NEAR = 1.0
#: The caps are raised by this share, which covers the rounding of the fits.
_ALLOWANCE = 1e-7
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


class _Ratio(Nuisance):
    """The ratio as a nuisance parameter. Its costs and its slack are on the scale of -2 log L."""

    loss: Any
    slack = 0.1
    lowest = LEAST_RATIO

    def __init__(self, loss: Any) -> None:
        self._moments: Moments = loss.moments
        super().__init__(loss, self._moments.log_determinant)

    def estimate(self, model: Model) -> float:
        return float(min(self.loss.optimum(model).ratio, largest_ratio(self._moments)))

    def least_loss_up_to(self, t: float) -> float:
        return float(self._moments.loss_at(t, self._least_rss))

    @functools.cached_property
    def _least_rss(self) -> float:
        """No model has a smaller RSS than this, at any ratio that a fit can have."""
        return self.least_squares_at(LEAST_RATIO).reduction.full_rss

    def costs_to(self, models: Sequence[Model]) -> Callable[[float], FloatArray]:
        return lambda ratio: np.array([self.cost(model, ratio) for model in models])

    def cost(self, model: Model, ratio: float) -> float:
        """Give what a model's -2 log L rises by at another ratio than its own."""
        least = self.loss.value(model)
        if least == 0:
            return 0.0
        at_ratio = self.loss.profile(model).losses_at(np.array([ratio]))[0]
        return max(0.0, self._moments.nobs * math.log(at_ratio / least))

    def least_squares_at(self, ratio: float) -> LeastSquares:
        """Give the problem in which the ratio is fixed. Its columns have the same dependencies as the data's own."""
        design = self.loss.design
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


class MixedSearch:
    """One search, from its first incumbents to its proof."""

    def __init__(self, loss: Any, goal: Goal, timer: Timer, n_jobs: int | None) -> None:
        self._loss = loss
        self._moments: Moments = loss.moments
        self._ratio = _Ratio(loss)
        self._goal = goal
        self._timer = timer
        self._n_jobs = n_jobs
        self._n_nodes = 0

    def run(self) -> Outcome:
        """Fill the goal, or as much of it as the time allows."""
        with repeated(_SEARCHES_TO_COME):
            if self._goal.ranks:
                self._find_incumbents()
            lower_bounds = self._prove()
        least_loss = self._ratio.lower_bound()
        lower_bounds = {size: max(bound, least_loss) for size, bound in lower_bounds.items()}
        still_open = {size: bound for size, bound in lower_bounds.items() if bound <= self._goal.cutoff(size)}
        return Outcome(still_open, self._n_nodes)

    # The least-squares searches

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

    def _find_incumbents(self) -> None:
        """Search at the ratio of the largest model, and again wherever an incumbent's own ratio is far from those.

        Nothing is proved here. But the better the incumbents are, the fewer models the proof must fit.
        """
        ratio = self._ratio.estimate(self._ratio.largest_model)
        sizes = self._goal.sizes
        ratios_searched = []
        while sizes:
            self._offer_best_at(ratio, sizes)
            ratios_searched.append(ratio)

            incumbents = self._goal.best_of_each_size()
            far = {size: model for size, model in incumbents.items() if not self._is_near(model, ratios_searched)}
            if not far or self._timer.left <= 0:
                return
            ratio = self._ratio.estimate(far[max(far)])
            sizes = tuple(size for size in sorted(far) if self._is_near(far[size], [ratio]))
            if sizes and isinstance(self._goal, BestOverall):
                sizes = self._goal.sizes  # under a criterion, a model of any size may take an incumbent's place

    def _offer_best_at(self, ratio: float, sizes: tuple[int, ...]) -> None:
        """Find the best models of some sizes at a fixed ratio, and offer each with the loss at its own."""
        by_least_squares = copy.copy(self._goal)
        by_least_squares.clear()
        by_least_squares.sizes = sizes
        self._search(self._ratio.least_squares_at(ratio), by_least_squares, self._timer.left / 2, _BEFORE_THE_PROOF)
        for entry in by_least_squares.entries():
            self._offer(entry)

    def _is_near(self, model: Model, ratios: list[float]) -> bool:
        """Tell whether a model fits nearly as well at one of some ratios as at its own."""
        return any(self._ratio.cost(model, ratio) <= _NEAR for ratio in ratios)

    # The proof

    def _prove(self) -> dict[int, float]:
        """Search at each point of a grid. Give a lower bound for each size that the time did not suffice for."""
        grid = sorted(self._ratio.grid_for(self._goal), key=lambda point: point.cost)
        lower_bounds: dict[int, float] = {}
        for number, point in enumerate(grid):
            progress = _ProgressRange(number / len(grid), (number + 1) / len(grid))
            for size, bound in self._search_at(point, progress).items():
                lower_bounds[size] = min(bound, lower_bounds.get(size, math.inf))
        return lower_bounds

    def _search_at(self, point: GridPoint, progress: _ProgressRange) -> dict[int, float]:
        """Fit the models that one point cannot rule out. Give lower bounds for the sizes that are left unfinished."""
        goal = self._goal
        problem = self._ratio.least_squares_at(point.t)
        loss_per_rss = math.exp(point.rest / self._moments.nobs) / (1 + _ALLOWANCE)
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
