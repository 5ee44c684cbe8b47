"""Moving from vertex to vertex: down to the optimum, or to where a coefficient has a given value."""

import math
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.compiling.decorators import routine
from regsubsets.losses.quantile.simplex.algebra import column_of, times
from regsubsets.losses.quantile.simplex.line_search import NO_ROW, turning_row
from regsubsets.losses.quantile.simplex.vertex import EMPTY, FIXED, Data, Vertex, exchange

_NO_SEAT = -1
#: A loss that falls more slowly than this along an edge is taken as level.
_LEVEL = 1e-10
#: Rounding must not take an updated squared length to zero or below.
_LEAST_SQUARED_LENGTH = 1e-12
#: The first trial of a line search, in units of ``mean_residual * fall / squared_length``. If the loss were the
#: parabola that it resembles on many rows, its lowest point would be at about one such unit.
_TRIAL_STEP = 3
#: A descent gives up after so many pivots, and so many more for each column.
_MOST_PIVOTS = 100
_MOST_PIVOTS_PER_COLUMN = 50


class _Descent(NamedTuple):
    """An edge along which the loss falls."""

    seat: int
    direction: float  #: 1 to go forward along the edge, and -1 to go backward
    fall: float  #: the rate at which the loss falls


@routine
def descend(data: Data, vertex: Vertex, mean_residual: float) -> None:
    """Pivot along the steepest edge until the loss falls along none. ``mean_residual`` only sets the trial steps."""
    for _ in range(_MOST_PIVOTS + _MOST_PIVOTS_PER_COLUMN * len(vertex.basis)):
        rates = times(vertex.edges, vertex.score)
        seat, direction, fall = _steepest_edge(vertex.basis, rates, vertex.squared_lengths, data.skew)
        if seat == _NO_SEAT:
            return
        changes = _changes_along(data.columns, vertex.edges[seat], vertex.basis, seat)
        trial_step = direction * _TRIAL_STEP * mean_residual * fall / vertex.squared_lengths[seat]
        row = turning_row(vertex.residuals, changes, fall, trial_step)
        if row == NO_ROW:
            return
        step = vertex.residuals[row] / changes[row]
        moves = times(vertex.edges, column_of(data.columns, row))
        _pivot(data, vertex, seat, row, step, changes, moves)


@routine
def fix_term(data: Data, vertex: Vertex, terms: IntArray, term: int, share: float, coefficients: FloatArray) -> None:
    """Fix the columns that ``terms`` gives to a term at a share of some coefficients.

    Each takes one pivot, along the edge that disturbs the fit least.
    """
    for column in range(len(terms)):
        if terms[column] != term:
            continue
        moves = column_of(vertex.edges, column)
        seat = _seat_to_fix(vertex.basis, moves, vertex.squared_lengths, column)
        step = (share * coefficients[column] - vertex.coefficients[column]) / moves[seat]
        changes = _changes_along(data.columns, vertex.edges[seat], vertex.basis, seat)
        _pivot(data, vertex, seat, FIXED - column, step, changes, moves)


@routine
def _steepest_edge(basis: IntArray, rates: FloatArray, squared_lengths: FloatArray, skew: float) -> _Descent:
    """Find the edge along which the loss falls most, for a given change in the fitted values.

    ``rates`` says how fast the loss of the rows outside the basis falls along each edge. A step t also gives the
    seat's row, if it has one, the residual -t, which costs ``abs(t) - skew * t``.
    """
    best_seat = _NO_SEAT
    best_rate = 0.0
    best_fall = 0.0
    best_steepness = 0.0
    for seat in range(len(basis)):
        if basis[seat] >= 0:
            rate = rates[seat] + skew
            fall = abs(rate) - 1
        elif basis[seat] == EMPTY:
            rate = rates[seat]
            fall = abs(rate)
        else:
            continue
        if fall > _LEVEL and fall * fall > best_steepness * squared_lengths[seat]:
            best_seat = seat
            best_rate = rate
            best_fall = fall
            best_steepness = fall * fall / squared_lengths[seat]
    return _Descent(best_seat, math.copysign(1.0, best_rate), best_fall)


@routine
def _seat_to_fix(basis: IntArray, moves: FloatArray, squared_lengths: FloatArray, column: int) -> int:
    """Give the seat that already fixes a column's coefficient, or else the one whose edge moves it most cheaply."""
    best_seat = 0
    best_ratio = -1.0
    for seat in range(len(basis)):
        if basis[seat] == FIXED - column:
            return seat
        squared_move = moves[seat] * moves[seat]
        if basis[seat] > FIXED and squared_move > best_ratio * squared_lengths[seat]:
            best_seat = seat
            best_ratio = squared_move / squared_lengths[seat]
    return best_seat


@routine
def _changes_along(columns: FloatArray, edge: FloatArray, basis: IntArray, seat: int) -> FloatArray:
    """Give the change in each fitted value along a seat's edge. It is exactly 0 for the other rows of the basis."""
    changes = np.dot(edge, columns)
    for other in range(len(basis)):
        if other != seat and basis[other] >= 0:
            changes[basis[other]] = 0.0
    return changes


@routine
def _pivot(
    data: Data, vertex: Vertex, seat: int, newcomer: int, step: float, changes: FloatArray, moves: FloatArray
) -> None:
    """Step along a seat's edge, and give the seat to a newcomer: a row, or the mark of a fixed coefficient.

    The fitted values change by ``changes`` along this edge, and the newcomer by ``moves`` along each of the edges.
    """
    residuals = vertex.residuals
    for row in range(len(residuals)):
        residuals[row] -= step * changes[row]
    if newcomer >= 0:
        residuals[newcomer] = 0.0
    for j in range(len(vertex.coefficients)):
        vertex.coefficients[j] += step * vertex.edges[seat, j]

    inner_products = times(vertex.edges, times(data.gram, vertex.edges[seat]))
    _update_squared_lengths(vertex.squared_lengths, inner_products, seat, moves)
    exchange(vertex.edges, seat, moves)
    vertex.basis[seat] = newcomer
    _update_duals(data.columns, residuals, data.skew, vertex.duals, vertex.score)


@routine
def _update_squared_lengths(
    squared_lengths: FloatArray, inner_products: FloatArray, seat: int, moves: FloatArray
) -> None:
    """Follow ``exchange``, which takes a multiple m of the seat's edge e from each other edge f.

    The new squared length is ``|f|² - 2 m f'e + m² |e|²``, and ``inner_products`` holds each ``f'e``.
    """
    pivot_length = squared_lengths[seat]
    for other in range(len(moves)):
        multiple = moves[other] / moves[seat]
        updated = squared_lengths[other] - 2 * multiple * inner_products[other] + multiple * multiple * pivot_length
        squared_lengths[other] = max(updated, _LEAST_SQUARED_LENGTH)
    squared_lengths[seat] = pivot_length / (moves[seat] * moves[seat])


@routine
def _update_duals(
    columns: FloatArray, residuals: FloatArray, skew: float, duals: FloatArray, score: FloatArray
) -> None:
    """Bring the duals into line with the signs of the residuals, and the score with the few duals that change."""
    for row in range(len(residuals)):
        dual = 0.0 if residuals[row] == 0 else skew + math.copysign(1.0, residuals[row])
        if dual != duals[row]:
            change = dual - duals[row]
            duals[row] = dual
            for j in range(len(score)):
                score[j] += change * columns[j, row]
