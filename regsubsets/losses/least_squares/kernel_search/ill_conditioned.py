"""Preparing a subproblem that does not suit the Gram kernel: splitting it so that it may, or ordering its columns.

These are rules of thumb. They affect the speed, and never the answer.
"""

import math

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.span import EPS
from regsubsets.engine.models.space import DROPPED, FORCED
from regsubsets.losses.least_squares.kernel_search.subproblem import Subproblem

#: Opening a subproblem costs about as much as trying this many models in a kernel.
_OPENING_COST = 10_000
#: An eigenvalue of the Gram matrix is too small for the Gram kernel below this times the squared number of columns.
_LEAST_EIGENVALUE = 1600 * EPS
#: A column takes part in the near dependencies if its squared entries in them add up to more than this.
_LEAST_INVOLVEMENT = 1e-4
_MOST_FORWARD_STEPS = 12
#: The merit of the column that forward selection takes first. It is above that of any column that is not taken.
_TOP_MERIT = 100.0
#: Forward selection passes over a column whose squared residual is no more than this.
_SPANNED = 1e-12


def split_for_gram(problem: Subproblem, sizes: list[int]) -> list[IntArray]:
    """Give the two states of a branching that helps to remove what bars the Gram kernel; none if it would not pay.

    A near dependency ends once one of its columns is dropped or all but one are forced. A nearly exact fit ends once
    the columns that explain y are forced.
    """
    place = _place_to_branch_on(problem, sizes)
    if place is None:
        return []
    column = problem.free[[place]]
    return [problem.decided(column, np.array([decision])) for decision in (DROPPED, FORCED)]


def _place_to_branch_on(problem: Subproblem, sizes: list[int]) -> int | None:
    """Choose the column that is most involved in near dependencies or, if there are none, the most useful one."""
    n_free = len(problem.free)
    terms = problem.space.term_of[problem.free]
    n_models = max(_count_subsets(terms, size - problem.n_forced) for size in sizes)
    is_exact_fit = problem.most_rss <= problem.span.perfect_rss
    is_far_too_wide = n_free > 2 * len(problem.factor)
    if n_models <= _OPENING_COST or is_exact_fit or is_far_too_wide:
        return None

    _, singular_values, right_vectors = np.linalg.svd(problem.factor[:, :n_free])
    rank = int(np.sum(singular_values**2 > _LEAST_EIGENVALUE * n_free * n_free))
    if rank == n_free:
        return int(np.argmax(_merits(problem)))
    involvement = np.sum(right_vectors[rank:] ** 2, axis=0)
    # To be rid of them all takes a subproblem for each way to drop one column for each near dependency.
    n_subproblems = _count_subsets(terms[involvement > _LEAST_INVOLVEMENT], n_free - rank)
    if n_subproblems * _OPENING_COST > n_models:
        return None
    return int(np.argmax(involvement))


def _count_subsets(terms: IntArray, size: int) -> int:
    """Bound the number of ways to choose ``size`` columns, given the term of each, if terms are taken whole."""
    n_terms = len(set(terms.tolist()))
    return min(math.comb(len(terms), size), 2**n_terms)


def order_columns(problem: Subproblem) -> IntArray:
    """Order the free columns for the orthogonal kernel: the most useful terms first, and parents before children."""
    merits = _merits(problem)
    if len(problem.implies):
        # A column is as useful as any that needs it.
        merits = np.where(problem.implies == FORCED, merits[:, None], 0.0).max(axis=0)
    terms = problem.space.term_of[problem.free]
    n_parents = np.array([len(problem.space.parents[term]) for term in terms])
    return np.lexsort((terms, n_parents, -merits))


def _merits(problem: Subproblem) -> FloatArray:
    """Give a rough idea of each free column's use."""
    if problem.largest is not None and problem.is_full_rank:
        return problem.costs
    return _merits_by_forward_selection(problem.factor, problem.most_rss)


def _merits_by_forward_selection(factor: FloatArray, total: float) -> FloatArray:
    """Rank the columns of a factor of ``[X y]`` by forward selection. Those it does not reach get their R² alone."""
    residuals = factor.copy()
    # These two are views, which follow the updates of the residuals.
    columns = residuals[:, :-1]
    y = residuals[:, -1]
    merits = (y @ columns) ** 2 / (total or 1.0)
    for step in range(min(*columns.shape, _MOST_FORWARD_STEPS)):
        squared_norms = np.einsum("ij,ij->j", columns, columns)
        gains = (y @ columns) ** 2 / np.maximum(squared_norms, _SPANNED)
        gains = np.where(squared_norms > _SPANNED, gains, -1.0)
        best = int(np.argmax(gains))
        if gains[best] < 0:
            break
        merits[best] = _TOP_MERIT - step
        slopes = columns[:, best] @ residuals / squared_norms[best]
        residuals -= np.outer(columns[:, best], slopes)
    return merits
