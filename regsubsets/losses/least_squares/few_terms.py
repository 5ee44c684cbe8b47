"""The exact search among a few terms, which bounds the RSS of every set of them at once, and so needs no tree."""

from collections.abc import Sequence

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.response_span import ResponseSpan
from regsubsets.engine.algebra.span import triangle
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.models.space import Space
from regsubsets.engine.searches.every_subset import EverySubset
from regsubsets.losses.least_squares.elimination import rss_of_every_set
from regsubsets.losses.least_squares.reduction import Reduction

#: With more columns in the free terms, a branch and bound is quicker.
_MOST_COLUMNS = 40
#: So it is if more models than this would have to be fitted.
_MOST_FITS = 256
#: If more than so many subsets are hopeful, the likeliest are fitted first, so as to rule others out.
_FEW_FITS = 32


def suits(span: ResponseSpan, space: Space, goal: Goal, most_terms: int) -> bool:
    """Tell whether this search is likely to be the quickest."""
    has_few_terms = 0 < len(space.free) <= most_terms and space.width(space.free) <= _MOST_COLUMNS
    wants_few_models = goal.ranks and goal.nbest * len(goal.sizes) <= _MOST_FITS
    return has_few_terms and wants_few_models and span.full_rank and span.df_resid > 0 and not span.fits_perfectly


def search(loss: Objective, reduction: Reduction, goal: Goal) -> Outcome | None:
    """Fill the goal, or else give None and leave that to a branch and bound. The goal keeps any incumbents."""
    subsets = every_subset(loss.space, goal)
    rss = rss_by_subset([reduction.span.factor], loss.space, subsets.terms, n_intercept=0)
    if rss is None:
        return None
    return fit_contenders(loss, subsets, reduction.narrow(np.maximum(rss[:, 0], 0.0)))


def every_subset(space: Space, goal: Goal) -> EverySubset:
    """Put the widest terms first, since the work on a term's columns is repeated for each subset of those before it."""
    return EverySubset(space, sorted(space.free, key=lambda term: -space.widths[term]), goal)


def rss_by_subset(
    matrices: Sequence[FloatArray], space: Space, terms: list[int], n_intercept: int
) -> FloatArray | None:
    """Bound each subset's RSS from below, with a column for each matrix. Give None if a subset is all but singular.

    A matrix has a column for any intercept, then the candidates, and last the response.
    """
    forced = [*range(n_intercept), *(n_intercept + column for column in space.columns(space.forced))]
    free = n_intercept + np.array(space.columns(terms), dtype=np.intp)
    uppers = np.array([triangle(matrix[:, [*forced, *free, -1]]) for matrix in matrices])
    beside_forced = uppers[:, len(forced) :, len(forced) :].transpose(0, 2, 1)
    by_terms_kept = rss_of_every_set(beside_forced, [space.widths[term] for term in terms])
    return None if by_terms_kept is None else by_terms_kept[::-1]


def fit_contenders(loss: Objective, subsets: EverySubset, lower_bounds: FloatArray) -> Outcome | None:
    """Fit every subset that its bound does not rule out, unless those are too many."""
    if len(subsets.hopeful(lower_bounds)) > _FEW_FITS:
        subsets.fit(loss, subsets.likeliest(lower_bounds))
    contenders = subsets.hopeful(lower_bounds)
    if len(contenders) > _MOST_FITS:
        return None
    subsets.fit(loss, contenders)
    return Outcome({}, nodes=len(lower_bounds))
