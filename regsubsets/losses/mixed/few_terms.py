"""The exact search among a few terms, which bounds every set of them at all the points of the grid at once.

That is quicker than to start a branch and bound at each point.
"""

from regsubsets._typing import IntArray
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.searches.every_subset import EverySubset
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

    # The work on a term's columns is repeated for each subset of the terms before it.
    subsets = EverySubset(space, sorted(space.free, key=lambda term: -space.widths[term]), goal)

    def fit(numbers: IntArray) -> None:
        models = subsets.models(numbers)
        subsets.add(numbers, ratio.loss.values_by_size(models))

    # Take incumbents at the full model's ratio, and better ones from the grid. Then fit all that may beat them.
    of_full_model = ratio.estimate(space.full)
    at_that_ratio = GridPoint(of_full_model, ratio.convex.at(of_full_model), cost=0.0)
    estimates = ratio.bounds_on_every_set(subsets.terms, [at_that_ratio])
    if estimates is None:
        return None
    fit(subsets.likeliest(estimates))

    lower_bounds = ratio.bounds_on_every_set(subsets.terms, ratio.grid_for(goal))
    if lower_bounds is None:
        return None
    if len(subsets.hopeful(lower_bounds)) > _MOST_FITS:
        fit(subsets.likeliest(lower_bounds))
    contenders = subsets.hopeful(lower_bounds)
    if len(contenders) > _MOST_FITS:
        return None
    fit(contenders)
    return Outcome({}, nodes=len(lower_bounds))
