"""The exact search among a few terms, which bounds every set of them at all the points of the grid at once.

That is quicker than to start a branch and bound at each point. A set is known by the number whose binary digits mark
its terms.
"""

import collections

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.goals.goal import CLOSED, Goal, Outcome
from regsubsets.engine.models.space import model_of
from regsubsets.engine.searches.incumbents import has_conflict
from regsubsets.engine.searches.nuisance import GridPoint
from regsubsets.losses.mixed.ratio import Ratio

#: With more free terms, or more columns in them, a branch and bound is quicker.
_MOST_TERMS = 13
_MOST_COLUMNS = 40
#: So it is if more models than this would have to be fitted.
_MOST_FITS = 256


def search(ratio: Ratio, goal: Goal) -> Outcome | None:
    """Fill the goal, or else give None and leave that to a branch and bound. The goal keeps any incumbents."""
    space = ratio.loss.space
    span = ratio.loss.span
    has_few_terms = len(space.free) <= _MOST_TERMS and space.width(space.free) <= _MOST_COLUMNS
    has_regular_fits = span.full_rank and span.df_resid > 0 and not span.fits_perfectly
    wants_few_models = goal.ranks and not goal.has_cutoffs_by_node and goal.nbest * len(goal.sizes) <= _MOST_FITS
    if not (space.free and has_few_terms and has_regular_fits and wants_few_models):
        return None
    return _EverySet(ratio, goal).search()


class _EverySet:
    """Each of its arrays has an item for each set, by its number."""

    def __init__(self, ratio: Ratio, goal: Goal) -> None:
        self._ratio = ratio
        self._goal = goal
        self._space = space = ratio.loss.space
        # The work on a term's columns is repeated for each set of the terms before it.
        self._terms = sorted(space.free, key=lambda term: -space.widths[term])
        self._included = space.masks([space.forced])
        for term in self._terms:
            self._included = np.concatenate([self._included, self._included | space.masks([(term,)])])
        self._sizes = space.sizes_of(self._included)
        #: Whether it is a model that has not been fitted.
        self._is_waiting = np.ones(len(self._sizes), dtype=bool)
        if any(space.parents) or space.conflicts:
            lacks_a_parent = np.any(self._included @ space.implies & ~self._included, axis=1)
            self._is_waiting = ~lacks_a_parent & ~has_conflict(space, self._included)

    def search(self) -> Outcome | None:
        """Take incumbents at the full model's ratio, and better ones from the grid. Then fit all that may beat them."""
        ratio = self._ratio
        of_full_model = ratio.estimate(self._space.full)
        at_that_ratio = GridPoint(of_full_model, ratio.convex.at(of_full_model), cost=0.0)
        estimates = ratio.bounds_on_every_set(self._terms, [at_that_ratio])
        if estimates is None:
            return None
        self._fit(self._likeliest(estimates))

        lower_bounds = ratio.bounds_on_every_set(self._terms, ratio.grid_for(self._goal))
        if lower_bounds is None:
            return None
        if len(self._hopeful(lower_bounds)) > _MOST_FITS:
            self._fit(self._likeliest(lower_bounds))
        contenders = self._hopeful(lower_bounds)
        if len(contenders) > _MOST_FITS:
            return None
        self._fit(contenders)
        return Outcome({}, nodes=len(lower_bounds))

    def _hopeful(self, losses: FloatArray) -> IntArray:
        """List the waiting models that the goal would want at these losses."""
        cutoffs = np.full(self._sizes.max() + 1, CLOSED)
        for size in self._goal.sizes:
            cutoffs[size] = self._goal.cutoff(size)
        return np.flatnonzero(self._is_waiting & (losses <= cutoffs[self._sizes]))

    def _likeliest(self, losses: FloatArray) -> IntArray:
        """List those of them that would be the best of their leagues."""
        goal = self._goal
        hopeful = self._hopeful(losses)
        hopeful = hopeful[np.argsort(losses[hopeful])]
        by_league = collections.defaultdict(list)
        for size in goal.sizes:
            for number in hopeful[self._sizes[hopeful] == size][: goal.nbest].tolist():
                by_league[goal.league(size)].append((goal.merit(size, losses[number]), number))
        return np.array([number for league in by_league.values() for _, number in sorted(league)[: goal.nbest]], int)

    def _fit(self, numbers: IntArray) -> None:
        self._is_waiting[numbers] = False
        for size in np.unique(self._sizes[numbers]).tolist():
            models = [model_of(terms) for terms in self._included[numbers[self._sizes[numbers] == size]]]
            self._goal.add(size, models, self._ratio.loss.values(models))
