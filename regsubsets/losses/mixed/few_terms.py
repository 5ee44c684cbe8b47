"""The exact search among a few terms, which bounds every set of them at all the points of the grid at once.

That is quicker than to start a branch and bound at each point.
"""

from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.searches.nuisance import GridPoint
from regsubsets.losses.least_squares import few_terms
from regsubsets.losses.mixed.ratio import Ratio

#: With more free terms, a branch and bound is quicker.
_MOST_TERMS = 13


def search(ratio: Ratio, goal: Goal) -> Outcome | None:
    """Fill the goal, or else give None and leave that to a branch and bound. The goal keeps any incumbents."""
    loss = ratio.loss
    if not few_terms.suits(loss.span, loss.space, goal, _MOST_TERMS):
        return None
    subsets = few_terms.every_subset(loss.space, goal)

    # Take incumbents at the full model's ratio, since the grid depends on them.
    of_full_model = ratio.estimate(loss.space.full)
    at_that_ratio = GridPoint(of_full_model, ratio.convex.at(of_full_model), cost=0.0)
    estimates = ratio.bounds_on_every_set(subsets.terms, [at_that_ratio])
    if estimates is None:
        return None
    subsets.fit(loss, subsets.likeliest(estimates))

    lower_bounds = ratio.bounds_on_every_set(subsets.terms, ratio.grid_for(goal))
    return None if lower_bounds is None else few_terms.fit_contenders(loss, subsets, lower_bounds)
