"""The state of the simplex method: a fit that passes through as many rows as it has coefficients.

The basis has a seat for each coefficient. A seat usually holds a row, whose residual is then zero. An edge is the
direction in which the coefficients move if one seat lets go, while all the others keep their hold.
"""

import math
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.compiling.decorators import routine
from regsubsets.losses.quantile.simplex.algebra import column_of, times

#: In the basis, this marks a seat that has no row yet. It holds a coefficient at zero until a pivot gives it one.
EMPTY = -1
#: ``FIXED - j`` marks a seat that fixes the coefficient of column j. No pivot may take that seat.
FIXED = -2
#: A row of a warm start is left out if it moves less than this along the edge of every empty seat.
_SMALLEST_PIVOT = 1e-6


class Data(NamedTuple):
    """The weighted and scaled problem. The loss of residuals r is ``unit * sum(abs(r) + skew * r)``."""

    columns: FloatArray  #: X', which has a row for each column
    gram: FloatArray  #: X'X
    y: FloatArray
    perturbed_y: FloatArray  #: y with a little noise, so that no ties can make the pivots cycle
    skew: float
    unit: float


class Vertex(NamedTuple):
    """A fit to the perturbed response. Pivots change its arrays in place."""

    basis: IntArray  #: by seat: a row of the data, ``EMPTY``, or ``FIXED - j``
    edges: FloatArray  #: by seat: the change of coefficients that raises its fitted value by 1, and no other seat's
    squared_lengths: FloatArray  #: by seat: the sum of the squared changes of all the fitted values along its edge
    coefficients: FloatArray
    residuals: FloatArray
    duals: FloatArray  #: by row: the slope of its loss, ``skew + sign(residual)``; 0 for a row of the basis
    score: FloatArray  #: X' times the duals: how fast the loss outside the basis falls as each coefficient rises


@routine
def exchange(edges: FloatArray, seat: int, moves: FloatArray) -> None:
    """Update the edges as a seat goes to a newcomer, which changes by ``moves[s]`` along the old edge of seat s.

    Afterwards the newcomer changes by 1 along its seat's edge, and by 0 along every other.
    """
    size = len(edges)
    edge = np.empty(size)
    for j in range(size):
        edge[j] = edges[seat, j] / moves[seat]
    for other in range(size):
        move = moves[other]
        for j in range(size):
            edges[other, j] -= move * edge[j]
    for j in range(size):
        edges[seat, j] = edge[j]


@routine
def _enter_if_independent(basis: IntArray, edges: FloatArray, row: int, x: FloatArray) -> None:
    """Give a row, whose predictors are x, the empty seat along whose edge it moves most, if it moves along any."""
    moves = times(edges, x)
    best_seat = -1
    largest_move = _SMALLEST_PIVOT
    for seat in range(len(basis)):
        if basis[seat] == EMPTY and abs(moves[seat]) > largest_move:
            best_seat = seat
            largest_move = abs(moves[seat])
    if best_seat >= 0:
        exchange(edges, best_seat, moves)
        basis[best_seat] = row


@routine
def coefficients_through(basis: IntArray, edges: FloatArray, y: FloatArray) -> FloatArray:
    """Give the fit that passes through y at the rows of the basis, with the other seats' coefficients at zero."""
    coefficients = np.zeros(len(basis))
    for seat in range(len(basis)):
        row = basis[seat]
        if row >= 0:
            for j in range(len(basis)):
                coefficients[j] += edges[seat, j] * y[row]
    return coefficients


@routine
def _squared_lengths(edges: FloatArray, gram: FloatArray) -> FloatArray:
    """Give ``e' X'X e`` for each edge e."""
    squared_lengths = np.zeros(len(edges))
    for seat in range(len(edges)):
        gram_times_edge = times(gram, edges[seat])
        for j in range(len(edges)):
            squared_lengths[seat] += gram_times_edge[j] * edges[seat, j]
    return squared_lengths


@routine
def starting_vertex(data: Data, start: FloatArray) -> Vertex:
    """Pass a fit through as many of some rows as it can take. ``start`` counts rows from 1, and has 0 for none."""
    size = len(data.columns)
    basis = np.empty(size, dtype=np.int64)
    edges = np.empty((size, size))
    for seat in range(size):
        basis[seat] = EMPTY
        for j in range(size):
            edges[seat, j] = 1.0 if j == seat else 0.0
    for place in range(len(start)):
        row = int(start[place]) - 1
        if row >= 0:
            _enter_if_independent(basis, edges, row, column_of(data.columns, row))

    coefficients = coefficients_through(basis, edges, data.perturbed_y)
    fitted = np.dot(coefficients, data.columns)
    residuals = np.empty(len(fitted))
    duals = np.empty(len(fitted))
    for row in range(len(fitted)):
        residuals[row] = data.perturbed_y[row] - fitted[row]
        duals[row] = data.skew + math.copysign(1.0, residuals[row])
    for seat in range(size):
        row = basis[seat]
        if row >= 0:
            residuals[row] = 0.0
            duals[row] = 0.0
    squared_lengths = _squared_lengths(edges, data.gram)
    return Vertex(basis, edges, squared_lengths, coefficients, residuals, duals, times(data.columns, duals))


@routine
def copy_of(vertex: Vertex) -> Vertex:
    """Give a vertex that can be pivoted while the original stays as it is."""
    return Vertex(
        vertex.basis.copy(),
        vertex.edges.copy(),
        vertex.squared_lengths.copy(),
        vertex.coefficients.copy(),
        vertex.residuals.copy(),
        vertex.duals.copy(),
        vertex.score.copy(),
    )
