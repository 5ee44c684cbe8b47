"""The best fit of one size to each of many simulated responses."""

from collections.abc import Callable, Sequence

import numpy as np

from regsubsets._typing import FloatArray, Model
from regsubsets.engine.reduction import Reduction
from regsubsets.engine.space import Space

_BLOCK = 1 << 21


def explained(bases: FloatArray, responses: FloatArray) -> FloatArray:
    """Give the sum of squares that each basis (a row) explains of each response (a column)."""
    count, rows, size = bases.shape
    flat = bases.transpose(0, 2, 1).reshape(count * size, rows)
    out = np.empty((count, responses.shape[1]))
    step = max(1, _BLOCK // max(1, count * size))
    for start in range(0, responses.shape[1], step):
        block = responses[:, start : start + step]
        parts = (flat @ block).reshape(count, size, block.shape[1])
        out[:, start : start + step] = np.einsum("ijk,ijk->ik", parts, parts)
    return out


def most_explained_by_list(
    reduction: Reduction,
    space: Space,
    models: Sequence[Model],
    responses: FloatArray,
    report: Callable[[float, int], None],
) -> FloatArray:
    """Try every one of the models."""
    most = np.zeros(responses.shape[1])
    for start in range(0, len(models), 128):
        bases = reduction.bases(space.column_table(models[start : start + 128]))
        np.maximum(most, explained(bases, responses).max(axis=0), out=most)
        report(start / len(models), start)
    return most


def most_explained_by_search(
    reduction: Reduction, space: Space, size: int, responses: FloatArray, report: Callable[[float, int], None]
) -> FloatArray | None:
    """Run the fast kernel on each response in turn; None if the design does not suit it."""
    from regsubsets.engine.kernels import gram
    from regsubsets.engine.kernels.common import BLOCKED, DEPTH, HITS, START, WORK
    from regsubsets.engine.kernels.compiled import load
    from regsubsets.engine.subproblem import Subproblem, root_node

    problem = Subproblem(reduction, space, root_node(space, (size,)).state)
    if not reduction.regular or not problem.margin < 1e-5 * problem.total:
        return None
    tree, advance = gram.plant(problem.factor, *problem.spectrum, problem.implies), load(gram.advance)
    forced = space.columns(space.forced)
    basis, upper = np.linalg.qr(reduction.factor[:, [*forced, *problem.free]])
    upper = upper[len(forced) :, len(forced) :]
    upper = upper / np.linalg.norm(upper, axis=0)
    coordinates = basis.T @ responses
    rest = coordinates[len(forced) :]
    products, coefficients, totals = rest.T @ upper, np.linalg.solve(upper, rest).T, np.sum(rest**2, axis=0).tolist()
    most, counts, best = np.sum(coordinates**2, axis=0), tree.log.counts, np.empty(1)
    for draw, total in enumerate(totals):
        gram.set_response(tree, products[draw], coefficients[draw], total, 0.0)
        best[0] = tree.log.limit[0] = np.inf
        counts[DEPTH] = START
        while counts[DEPTH]:
            counts[HITS], counts[WORK] = 0, 10**8
            advance(tree, size - len(forced), best, 0.0)
            if counts[BLOCKED]:
                return None
            report(draw / len(totals), draw)
        most[draw] -= best[0]
    return most
