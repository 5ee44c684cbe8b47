"""The incumbents of a branch and bound: the best models found so far, whose losses are the cutoffs for pruning."""

import math

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, Model
from regsubsets.engine.bounds.relaxation import ALLOWANCE, Bounds, Query, Relaxation
from regsubsets.engine.goals.goal import CLOSED, Goal
from regsubsets.engine.models.space import Space, model_of
from regsubsets.engine.scheduling.timer import Timer

#: The first backward elimination goes by estimates where it can, and bounds its model afresh after this many steps.
_STEPS_PER_FIT = 8


def widened_cutoff(goal: Goal, size: int) -> float:
    """Give the value that a lower bound must exceed to rule out the models of a size."""
    return goal.cutoff(size) * (1 + ALLOWANCE)


class Incumbents:
    """Offers models to a goal, and keeps the goal's cutoffs at hand as an array."""

    def __init__(self, goal: Goal, space: Space) -> None:
        self._goal = goal
        self._space = space
        self.can_improve = goal.ranks  #: whether a good model lowers the cutoffs
        self.cutoffs = np.full(len(space.term_of) + 1, CLOSED)  #: by size
        self.read_cutoffs()

    def read_cutoffs(self) -> None:
        """Catch up with what any worker has found."""
        sizes = list(self._goal.sizes)
        self.cutoffs[sizes] = [widened_cutoff(self._goal, size) for size in sizes]

    def cutoffs_by_node(self, forced: BoolArray) -> FloatArray:
        """Give the cutoffs by size for the models that have some forced terms, with a row for each set of those."""
        if not self._goal.has_cutoffs_by_node:
            return np.broadcast_to(self.cutoffs, (len(forced), len(self.cutoffs)))
        return np.minimum(self.cutoffs, self._goal.cutoffs_by_node(forced) * (1 + ALLOWANCE))

    def offer(
        self,
        relaxation: Relaxation,
        included: BoolArray,
        starts: FloatArray,
        known_bounds: FloatArray,
        timer: Timer | None = None,
    ) -> None:
        """Give the goal those of some models that it may want. Only a model that no bound rules out is fitted.

        Models that no proof rests on may come with a ``timer``. When that runs out, the rest are passed over.
        """
        space = self._space
        sizes = space.sizes_of(included)
        cutoffs = self.cutoffs_by_node(included)[np.arange(len(sizes)), sizes]
        may_be_wanted = (known_bounds <= cutoffs) & ~has_conflict(space, included)
        if not may_be_wanted.any():
            return
        included = included[may_be_wanted]
        sizes = sizes[may_be_wanted]
        cutoffs = cutoffs[may_be_wanted]
        lower_bounds, reached = relaxation.bound_models(included, starts[may_be_wanted], cutoffs)

        # The most promising go first, since each that is kept may lower the cutoff for the others.
        hopeful = np.flatnonzero(lower_bounds <= cutoffs).tolist()
        hopeful.sort(key=lambda row: self._goal.merit(int(sizes[row]), float(lower_bounds[row])))
        for row in hopeful:
            size = int(sizes[row])
            if lower_bounds[row] <= widened_cutoff(self._goal, size):
                model = space.shortest(model_of(included[row]))
                loss = relaxation.settle(model, lower_bounds[row], reached[row])
                self._goal.add(size, [model], np.array([loss]))
            if timer is not None and timer.left <= 0:
                break
        self.read_cutoffs()


def open_sizes(bounds_by_size: FloatArray, cutoffs: FloatArray) -> BoolArray:
    """Tell at which sizes a wanted model may still be found, given a lower bound and a cutoff for each size."""
    return (bounds_by_size <= cutoffs) & (bounds_by_size < math.inf)


def has_conflict(space: Space, included: BoolArray) -> BoolArray:
    """Tell which of some models include two terms that exclude each other."""
    if not space.conflicts:
        return np.zeros(len(included), dtype=bool)
    excluded = included @ space.excludes
    return np.asarray(np.any(included & excluded, axis=1))


def offer_backward_path(relaxation: Relaxation, goal: Goal, timer: Timer) -> float:
    """Offer the models of a rough backward elimination as the first incumbents. Give a lower bound on every model."""
    space = relaxation.space
    model = tuple(sorted(space.forced + space.free))
    if relaxation.are_saturated(space.most_sizes_of(space.masks([model])))[0]:
        return 0.0
    start = relaxation.start_of_root[None]
    bounds = None
    path: list[Model] = []
    starts: list[FloatArray] = []
    lower_bounds: list[float] = []
    while not path or timer.left > 0:
        droppable = space.droppable(model)
        if bounds is None or len(path) % _STEPS_PER_FIT == 0:
            # A margin cannot leave yet, but the estimates of the next steps may need it.
            free = [term for term in model if term not in space.forced] if relaxation.span.full_rank else droppable
            bounds = relaxation.relax(Query.of_drops(space.masks([model]), start, space.masks([free])))
        path.append(model)
        starts.append(bounds.starts[0])
        lower_bounds.append(float(bounds.lower_bounds[0]))
        timer.report(0.0, 0)
        if not droppable:
            break
        weakest = _weakest_term(space, model, droppable, bounds)
        model = tuple(term for term in model if term != weakest)
        start = bounds.starts_without(np.array([0]), np.array([weakest]))
        bounds = bounds.estimated_without(weakest) if relaxation.span.full_rank else None
    relaxation.start_of_full = starts[0]
    if not timer.is_overrun or not goal.entries():
        Incumbents(goal, space).offer(relaxation, space.masks(path), np.array(starts), np.array(lower_bounds), timer)
    return lower_bounds[0]


def _weakest_term(space: Space, model: Model, droppable: list[int], bounds: Bounds) -> int:
    """Choose the term that costs the least to drop, for each of its columns. Terms in conflict leave first."""
    in_conflict = [term for term in droppable if space.clashes(term, model)]
    terms = in_conflict or droppable
    rises = bounds.priorities[0, terms] - bounds.lower_bounds[0]
    return terms[int(np.argmin(rises / space.width_array[terms]))]
