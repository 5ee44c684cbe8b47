"""The kernel's entry point: lower bounds on the check loss of a model, and of that model without each of some terms.

The bound is weak duality for the linear program of a quantile fit. The loss of residuals r is
``sum(abs(r) + skew * r)``. Take any d with ``abs(d - skew) <= 1`` and ``X'd = 0``. By the first condition, each
``r[i] * d[i]`` is at most that row's loss. By the second, ``r'd = y'd`` whatever the coefficients are. So ``r'd`` is a
lower bound on the loss of every fit, however d was found.

The pivots serve only to find a good d. They run on a perturbed response, and may stop short or gather rounding,
because ``_certify`` checks d against the true data afresh.
"""

import math
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.compiling.decorators import kernel, routine
from regsubsets.losses.quantile.simplex.algebra import block_of, rows_of, times
from regsubsets.losses.quantile.simplex.drop_order import order_drops, wald_rises
from regsubsets.losses.quantile.simplex.pivoting import descend, fix_term
from regsubsets.losses.quantile.simplex.vertex import (
    FIXED,
    Data,
    Vertex,
    coefficients_through,
    copy_of,
    starting_vertex,
)

#: Duals that need more correction than this give no bound.
_MOST_CORRECTION = 1e-5
#: The allowance for rounding in a bound, as a share of the sum of the absolute fitted values.
_ROUNDING = 1e-13
#: This is added to a divisor that may be zero.
_TINY = 1e-300
#: A partial drop aims at this multiple of the rise that it needs, since the quadratic is only a guide.
_SAFETY = 2
#: It aims at no less than the first share of the whole drop's rise. From the second on, it would save nothing.
_LEAST_AIM = 0.1
_MOST_AIM = 0.8


class Request(NamedTuple):
    """A model to bound. The terms whose drops are to be bounded too are numbered from 1."""

    places: IntArray  #: the model's columns
    terms: IntArray  #: for each of those, the number of its term, or 0 if it is not to be dropped
    start: FloatArray  #: rows for the first fit to pass through, counted from 1
    cutoff: float  #: if the model's bound passes this, its drops are left alone
    drop_cutoffs: FloatArray  #: the bound of the i-th drop in the order of branching need not pass the i-th of these


class Answer(NamedTuple):
    """Arrays for the kernel to fill. Entry 0 is for the model, and entry t for the model without term t."""

    lower_bounds: FloatArray  #: on entry, the bounds that are already known
    priorities: FloatArray  #: of the drops: the larger, the sooner to branch on the term
    starts: FloatArray  #: the rows that each fit passes through, counted from 1


class _Certificate(NamedTuple):
    lower_bound: float  #: NaN if the duals are too far from feasible
    loss: float


def _example() -> tuple[Data, Request, Answer]:
    vector = np.zeros(1)
    matrix = np.zeros((2, 2))
    integers = np.zeros(1, dtype=np.int64)
    return (
        Data(matrix, matrix, vector, vector, 0.0, 1.0),
        Request(integers, integers, vector, 0.0, vector),
        Answer(vector, vector, matrix),
    )


@kernel(_example, over_rows=True)
def bound(all_data: Data, request: Request, answer: Answer) -> float:
    """Fill in the bounds of a model and of its drops, and give a loss that the model reaches."""
    columns = rows_of(all_data.columns, request.places)
    gram = block_of(all_data.gram, request.places)
    data = Data(columns, gram, all_data.y, all_data.perturbed_y, all_data.skew, all_data.unit)
    lower_bounds, priorities, starts = answer

    # The model itself.
    optimum = starting_vertex(data, request.start)
    mean_residual = _mean_size(optimum.residuals) + _TINY
    descend(data, optimum, mean_residual)
    lower_bound, loss = _certify(data, optimum)
    lower_bounds[0] = lower_bound
    _write_start(optimum.basis, starts[0])
    drop_count = len(lower_bounds) - 1
    if drop_count == 0 or not lower_bound <= request.cutoff:
        return loss

    # Estimates for its drops, which decide how high the bound of each must be raised.
    curvature = _curvature(gram, data.skew, data.unit, mean_residual)
    rises = wald_rises(curvature, optimum.coefficients, request.terms, drop_count)
    for term in range(1, drop_count + 1):
        # A drop cannot lower the loss, so the model's bound holds for it too.
        lower_bounds[term] = max(lower_bounds[term], lower_bound)
        priorities[term] = max(lower_bounds[term], lower_bound + rises[term])
        _write_start(optimum.basis, starts[term])
    cutoffs = order_drops(curvature, optimum.coefficients, request.terms, lower_bound, request.drop_cutoffs, priorities)

    for term in range(1, drop_count + 1):
        if lower_bounds[term] > cutoffs[term]:
            continue
        # Shrink the term's coefficients part of the way to zero. If that proves too little, go all the way.
        # This loop is not a function of its own, since numba would then compile all that it calls a second time.
        vertex = copy_of(optimum)
        first_share = _share_to_keep(cutoffs[term] - lower_bound, rises[term])
        for share in (first_share, 0.0):
            fix_term(data, vertex, request.terms, term, share, optimum.coefficients)
            descend(data, vertex, mean_residual)
            drop_bound = _certify(data, vertex).lower_bound
            if drop_bound > lower_bounds[term]:
                lower_bounds[term] = drop_bound
            if share == 0 or drop_bound > cutoffs[term]:
                break
        _write_start(vertex.basis, starts[term])
    return loss


@routine
def _certify(data: Data, vertex: Vertex) -> _Certificate:
    """Give a lower bound and a loss for the model that lacks a vertex's fixed columns, on the true response.

    That model asks for ``X'd = 0`` only on its other columns, so the bound holds wherever the fixed ones were fixed.
    """
    duals = _all_duals(vertex, data.skew)
    # Taking these from the duals of the basis would make X'd = 0 exactly. It would leave r'd as it is, since the
    # residuals of the basis are zero, but might put those duals out of their range by as much.
    corrections = times(vertex.edges, times(data.columns, duals))
    excess = 0.0
    for seat in range(len(vertex.basis)):
        if vertex.basis[seat] > FIXED:
            excess += abs(corrections[seat])

    fitted = np.dot(coefficients_through(vertex.basis, vertex.edges, data.y), data.columns)
    dual_objective = 0.0
    loss = 0.0
    fitted_size = 0.0
    for row in range(len(fitted)):
        residual = data.y[row] - fitted[row]
        dual_objective += residual * duals[row]
        loss += abs(residual) + data.skew * residual
        fitted_size += abs(fitted[row])
    if not excess < _MOST_CORRECTION:
        return _Certificate(math.nan, loss * data.unit)

    # Zero is at least 1 - abs(skew) from each end of the range, so this shrinks all the duals back into it.
    shrinkage = 1 - excess / (1 - abs(data.skew))
    lower_bound = max(dual_objective * shrinkage - _ROUNDING * fitted_size, 0.0)
    return _Certificate(lower_bound * data.unit, loss * data.unit)


@routine
def _all_duals(vertex: Vertex, skew: float) -> FloatArray:
    """Give the rows of the basis the duals that make ``X'd = 0``, as nearly as their range allows."""
    duals = vertex.duals.copy()
    rates = times(vertex.edges, vertex.score)
    for seat in range(len(vertex.basis)):
        row = vertex.basis[seat]
        if row >= 0:
            duals[row] = min(max(-rates[seat], skew - 1), skew + 1)
    return duals


@routine
def _curvature(gram: FloatArray, skew: float, unit: float, mean_residual: float) -> FloatArray:
    """Give the matrix C for which the loss rises by about ``e'Ce`` as the coefficients leave the optimum by e.

    Roughly, the loss rises as that of least squares does, over twice the mean absolute residual.
    """
    factor = unit * (1 - skew * skew) / (2 * mean_residual)
    curvature = np.empty((len(gram), len(gram)))
    for i in range(len(gram)):
        for j in range(len(gram)):
            curvature[i, j] = factor * gram[i, j]
    return curvature


@routine
def _share_to_keep(needed_rise: float, estimated_rise: float) -> float:
    """Give the share of a term's coefficients at which the duals should already prove the rise that is needed.

    Stopping there takes fewer pivots than going to zero. The duals give the tangent to the loss, and the tangent to
    a parabola at the share s reaches ``1 - s²`` of its whole rise at zero.
    """
    aim = _SAFETY * needed_rise / (estimated_rise + _TINY)
    if aim < _MOST_AIM:
        return math.sqrt(1 - max(aim, _LEAST_AIM))
    return 0.0


@routine
def _mean_size(values: FloatArray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += abs(values[i])
    return total / len(values)


@routine
def _write_start(basis: IntArray, start: FloatArray) -> None:
    """Record a basis as a warm start. Rows count from 1 there, so a seat without a row gets 0 or less."""
    for seat in range(len(basis)):
        start[seat] = basis[seat] + 1
