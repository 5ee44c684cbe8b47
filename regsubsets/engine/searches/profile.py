"""The exact search for a loss that is also minimised over a nuisance parameter t, afresh for each model.

Bounds are cheap only while t is fixed. A model that is under a cutoff at any t is under it at some point of the grid
of ``nuisance.py``. So at each point an ordinary search lists the models that it cannot rule out, and each of those
*contenders* is fitted at its own t. They are few, once the incumbents are good.
"""

import copy
import math
from typing import NamedTuple

import numpy as np

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray, FloatArray, Model
from regsubsets.engine.goals.goal import AllUnder, Goal, Outcome, TooManyModelsError
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches import driver, lattice
from regsubsets.engine.searches.enumeration import enumerate_models
from regsubsets.engine.searches.nuisance import GridPoint, Nuisance

#: Fitting so many models takes no longer than starting a search at each point of a grid.
_FEW_MODELS = 24
#: So many are then fitted between two looks at the clock.
_MODELS_AT_ONCE = 16
#: A value of t is near enough to find a size's best models, if it costs that size's incumbent less than this.
_NEAR = 1.0
#: The most models that may come so close to the incumbents that each must be fitted.
_MOST_CONTENDERS = 200_000
#: About how many searches' time a kernel would save in a proof, for deciding whether it is worth loading.
_SEARCHES_TO_COME = 3


def search(nuisance: Nuisance, goal: Goal, timer: Timer, n_jobs: int | None) -> Outcome:
    """Fill the goal, or as much of it as the time allows."""
    loss = nuisance.loss
    with one_blas_thread():
        if loss.space.counts[list(goal.sizes)].sum() <= _FEW_MODELS:
            return enumerate_models(loss, goal, timer, _MODELS_AT_ONCE)
        return _ProfileSearch(nuisance, goal, timer, n_jobs).run()


class _ProgressRange(NamedTuple):
    """The shares of the whole work that are done when the search at one point starts, and when it ends."""

    start: float
    end: float


#: Only the proof counts as progress, since nobody knows how many searches the incumbents will take.
_BEFORE_THE_PROOF = _ProgressRange(0.0, 0.0)


class _Contenders(AllUnder):
    """Keeps the models that a goal may want, where the loss is at least ``factor`` times what a search gives."""

    def __init__(self, goal: Goal, sizes: list[int], factor: float) -> None:
        super().__init__({size: goal.cutoff(size) / factor for size in sizes}, _MOST_CONTENDERS)
        self.has_cutoffs_by_node = goal.has_cutoffs_by_node
        self._goal = goal
        self._factor = factor

    def cutoffs_by_node(self, forced: BoolArray) -> FloatArray:
        return self._goal.cutoffs_by_node(forced) / self._factor


class _ProfileSearch:
    """One search, from its first incumbents to its proof."""

    def __init__(self, nuisance: Nuisance, goal: Goal, timer: Timer, n_jobs: int | None) -> None:
        self._nuisance = nuisance
        self._goal = goal
        self._timer = timer
        self._n_jobs = n_jobs
        self._n_nodes = 0

    def run(self) -> Outcome:
        with driver.repeated(_SEARCHES_TO_COME):
            if self._goal.ranks:
                self._find_incumbents()
            lower_bounds = self._prove()
        least_loss = self._nuisance.lower_bound()
        lower_bounds = {size: max(bound, least_loss) for size, bound in lower_bounds.items()}
        still_open = {size: bound for size, bound in lower_bounds.items() if bound <= self._goal.cutoff(size)}
        return Outcome(still_open, self._n_nodes)

    def _search(self, strategy: driver.Strategy, goal: Goal, seconds: float, progress: _ProgressRange) -> Outcome:
        """Search at one point, and count the progress and the nodes as part of the whole search's."""

        def report(share_done: float, n_nodes: int, *gap: object) -> None:
            # Its optimality gap is that at one point, and not the whole search's, so it is not passed on.
            share_of_whole = progress.start + share_done * (progress.end - progress.start)
            self._timer.report(share_of_whole, self._n_nodes + n_nodes)

        outcome = driver.search(strategy, goal, Timer(seconds, report), self._n_jobs)
        self._n_nodes += outcome.nodes
        return outcome

    def _offer(self, size: int, model: Model) -> None:
        self._goal.add(size, [model], np.array([self._nuisance.loss.value(model)]))

    # The incumbents

    def _find_incumbents(self) -> None:
        """Search at the t of the largest model, and again wherever an incumbent's own t is far from those so far.

        Nothing is proved here. But the better the incumbents are, the fewer models the proof must fit.
        """
        goal = self._goal
        t = self._nuisance.estimate(self._nuisance.largest_model)
        if self._nuisance.fits_own_t:  # then the proof improves the incumbents as it goes, and any good ones will do
            strategy = self._strategy_at(t)
            timer = Timer(self._timer.left / 2)
            if not lattice.seed(strategy.relaxation, goal, timer):
                driver.seed(strategy, strategy.tree(goal), goal, timer)
            return

        sizes = goal.sizes
        searched = []
        while sizes:
            self._offer_best_at(t, sizes)
            searched.append(t)

            incumbents = goal.best_of_each_size()
            far = {size: model for size, model in incumbents.items() if not self._is_near(model, searched)}
            if not far or self._timer.left <= 0:
                return
            t = self._nuisance.estimate(far[max(far)])
            # Under a criterion all sizes share one league, and a model of any of them may take an incumbent's place.
            leagues = {goal.league(size) for size, model in far.items() if self._is_near(model, [t])}
            sizes = tuple(size for size in goal.sizes if goal.league(size) in leagues)

    def _strategy_at(self, t: float) -> driver.Strategy:
        return self._nuisance.fixed_at(GridPoint(t, self._nuisance.convex.at(t), cost=0.0)).strategy

    def _offer_best_at(self, t: float, sizes: tuple[int, ...]) -> None:
        """Find the best models of some sizes at a fixed t, and offer each with the loss at its own."""
        at_fixed_t = copy.copy(self._goal)
        at_fixed_t.clear()
        at_fixed_t.sizes = sizes
        self._search(self._strategy_at(t), at_fixed_t, self._timer.left / 2, _BEFORE_THE_PROOF)
        for entry in at_fixed_t.entries():
            self._offer(entry.size, entry.model)
            if self._timer.is_overrun:
                break

    def _is_near(self, model: Model, values: list[float]) -> bool:
        """Tell whether a model fits nearly as well at one of some values of t as at its own."""
        costs_at = self._nuisance.costs_to([model])
        return any(costs_at(t)[0] <= _NEAR for t in values)

    # The proof

    def _prove(self) -> dict[int, float]:
        """Search at each point of a grid. Give a lower bound for each size that the time did not suffice for."""
        if self._timer.left <= 0:  # even to lay the grid is slow, with many incumbents
            return dict.fromkeys(self._goal.sizes, 0.0)
        grid = sorted(self._nuisance.grid_for(self._goal), key=lambda point: point.cost)
        lower_bounds: dict[int, float] = {}
        for number, point in enumerate(grid):
            progress = _ProgressRange(number / len(grid), (number + 1) / len(grid))
            for size, bound in self._search_at(point, progress).items():
                lower_bounds[size] = min(bound, lower_bounds.get(size, math.inf))
        return lower_bounds

    def _search_at(self, point: GridPoint, progress: _ProgressRange) -> dict[int, float]:
        """Fit the models that one point cannot rule out. Give lower bounds for the sizes that are left unfinished."""
        goal = self._goal
        strategy, factor, least_loss = self._nuisance.fixed_at(point)
        sizes = [size for size in goal.sizes if goal.cutoff(size) >= least_loss]
        if not sizes or self._timer.left <= 0:
            return dict.fromkeys(sizes, least_loss)

        if self._nuisance.fits_own_t:
            return self._search(strategy, goal, self._timer.left, progress).lower_bounds

        contenders = _Contenders(goal, sizes, factor)
        try:
            outcome = self._search(strategy, contenders, self._timer.left, progress)
        except TooManyModelsError:
            if not goal.ranks:
                raise
            raise InputError(
                f"More than {_MOST_CONTENDERS:,} models all but tie with the best, too many to fit. Leave out terms "
                "that repeat others, or pass criterion= or max_size=."
            ) from None
        lower_bounds = {size: bound * factor for size, bound in outcome.lower_bounds.items()}
        for entry in contenders.entries():
            bound = entry.loss * factor
            if bound > goal.cutoff(entry.size):
                continue
            if self._timer.left > 0:
                self._offer(entry.size, entry.model)
            else:
                lower_bounds[entry.size] = min(bound, lower_bounds.get(entry.size, math.inf))
        return lower_bounds
