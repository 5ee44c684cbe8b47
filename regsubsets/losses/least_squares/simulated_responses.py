"""The most that any model of one size explains of each of many simulated responses.

Every function takes the responses as columns, in the coordinates of the factor.
"""

from collections.abc import Callable, Sequence

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.losses.least_squares.reduction import Reduction

#: Projections are computed in blocks of about this many numbers, to bound the memory.
_BLOCK = 1 << 21
#: So many models are tried between two reports of progress.
_MODELS_PER_REPORT = 128
#: The kernel's RSS is used without a refit, so its rounding error must be a smaller share of it than this.
_MOST_ROUNDING = 1e-5


def explained(bases: FloatArray, responses: FloatArray) -> FloatArray:
    """Give the sum of squares that each of some orthonormal bases (a row) explains of each response (a column)."""
    n_bases, n_rows, size = bases.shape
    n_responses = responses.shape[1]
    all_vectors = bases.transpose(0, 2, 1).reshape(n_bases * size, n_rows)  # so that one product serves every basis
    sums_of_squares = np.empty((n_bases, n_responses))
    responses_per_block = max(1, _BLOCK // max(1, len(all_vectors)))
    for start in range(0, n_responses, responses_per_block):
        columns = slice(start, start + responses_per_block)
        block = responses[:, columns]
        coordinates = (all_vectors @ block).reshape(n_bases, size, block.shape[1])
        sums_of_squares[:, columns] = np.einsum("bvr,bvr->br", coordinates, coordinates)
    return sums_of_squares


def most_explained_by_list(
    reduction: Reduction,
    models: Sequence[Model],
    responses: FloatArray,
    report: Callable[[float, int], None],
) -> FloatArray:
    """Give the largest sum of squares that any of some models explains of each response, by trying them all."""
    most = np.zeros(responses.shape[1])
    for start in range(0, len(models), _MODELS_PER_REPORT):
        bases = reduction.bases(models[start : start + _MODELS_PER_REPORT])
        np.maximum(most, explained(bases, responses).max(axis=0), out=most)
        report(start / len(models), start)
    return most


def most_explained_by_search(
    reduction: Reduction, size: int, responses: FloatArray, report: Callable[[float, int], None]
) -> FloatArray | None:
    """Give the largest sum of squares that any model of a size explains of each response, by branch and bound.

    The result is None if the design does not suit the kernel that works on Gram matrices.
    """
    # These import numba, so they wait until they are needed.
    from regsubsets.losses.least_squares.kernel_search.repeated_search import RepeatedSearch
    from regsubsets.losses.least_squares.kernel_search.subproblem import Subproblem

    space = reduction.space
    problem = Subproblem(reduction, space.root)
    if problem.largest is None or not reduction.span.full_rank:
        return None
    relative_rounding, _ = problem.allowance
    if not relative_rounding < _MOST_ROUNDING:
        return None

    # The kernel sees the free columns with the forced ones projected out, and scaled to unit norm.
    forced = space.columns(space.forced)
    n_forced = len(forced)
    basis, upper = np.linalg.qr(reduction.span.factor[:, [*forced, *problem.free]])
    free_columns = upper[n_forced:, n_forced:]
    free_columns = free_columns / np.linalg.norm(free_columns, axis=0)

    # It sees only the part of a response that the free columns add, so the full model leaves an RSS of 0.
    coordinates = basis.T @ responses
    free_parts = coordinates[n_forced:]
    products = free_parts.T @ free_columns
    coefficients = np.linalg.solve(free_columns, free_parts).T
    totals = np.sum(free_parts**2, axis=0).tolist()

    search = RepeatedSearch(problem, n_chosen=size - n_forced)
    least_rss = np.empty(len(totals))
    for draw, total in enumerate(totals):
        search.start(products[draw], coefficients[draw], total)
        while not search.is_finished:
            search.advance()
            if search.is_blocked:
                return None
            report(draw / len(totals), draw)
        least_rss[draw] = search.least_rss
    explained_by_full_model = np.sum(coordinates**2, axis=0)
    return np.asarray(explained_by_full_model - least_rss)
