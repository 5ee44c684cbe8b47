"""How the Gram kernel updates a node's numbers when a column is forced or dropped. `tableau.py` has the terms."""

from regsubsets._typing import FloatArray
from regsubsets.engine.compiling.decorators import inline
from regsubsets.engine.models.space import DROPPED, FORCED, FREE
from regsubsets.losses.least_squares.kernels.log import BLOCKED, N_FORCED, SPANNED, WORK, is_pruned, narrow_sizes
from regsubsets.losses.least_squares.kernels.simd import WIDTH, load, magnitude, padded, store
from regsubsets.losses.least_squares.kernels.tableau import (
    COEFFICIENTS,
    DIAGONAL,
    GRAM_DIAGONAL,
    INDEPENDENT,
    INVERSE_DIAGONAL,
    LARGE,
    N_ROWS,
    NEGLIGIBLE,
    NEVER_SCALED,
    SMALL,
    VECTOR,
    Stack,
    copy_row,
    rss_direction,
)

#: What an update costs beside its arithmetic, counted as multiplications.
_OVERHEAD = 200
#: A dependent column counts as spanned once its squared residual is below this share of the smallest safe pivot.
_SPANNED_SHARE = 1e-4


@inline
def _subtract_multiple(row: FloatArray, multiple: float, other: FloatArray, length: int) -> None:
    """Do ``row -= multiple * other``."""
    for i in range(0, length, WIDTH):
        store(row, i, load(row, i) - multiple * load(other, i))


@inline
def _delete(stack: Stack, level: int, place: int) -> None:
    """Delete a column from all of a node's arrays. The last free column moves to its place, and leaves padding."""
    last = stack.n_free[level] - 1
    for side in range(2):
        matrix = stack.matrix[level, side]
        copy_row(matrix[last], matrix[place], last + 1)
        for row in range(last):
            matrix[row, place] = matrix[row, last]

    rows = stack.rows[level]
    for row in range(N_ROWS):
        rows[row, place] = rows[row, last]
        rows[row, last] = 0.0
    rows[GRAM_DIAGONAL, last] = 1.0
    rows[INVERSE_DIAGONAL, last] = 1.0

    nulls = stack.nulls[level]
    for row in range(stack.n_nulls[level]):
        nulls[row, place] = nulls[row, last]
        nulls[row, last] = 0.0

    stack.column[level, place] = stack.column[level, last]
    stack.n_free[level] = last


@inline
def _eliminate(stack: Stack, level: int, place: int, side: int) -> None:
    """Force a column (SMALL), or drop an independent one (LARGE), by a step of Gaussian elimination on that side.

    With the side's matrix A, its vector v and the place j, A becomes ``A - A_j A_j' / A_jj`` and v becomes
    ``v - A_j v_j / A_jj``. On SMALL, that projects column j out of the other columns and y. On LARGE, the same formulas
    give the inverse Gram matrix and the coefficients of the fit without j.

    The other side's model does not change, so there the column is only deleted.
    """
    matrix = stack.matrix[level, side]
    vector = stack.rows[level, VECTOR + side]
    diagonal = stack.rows[level, DIAGONAL + side]
    reciprocal = 1 / diagonal[place]
    pivot_entry = vector[place]
    n_left = stack.n_free[level] - 1

    # Keep the pivot's row, in the order that the columns will have once it is deleted.
    pivot_row = stack.scratch.first
    copy_row(matrix[place], pivot_row, n_left + 1)
    pivot_row[place] = pivot_row[n_left]
    # The update below runs on into the padding, which these zeros leave as it is.
    for i in range(n_left, padded(n_left)):
        pivot_row[i] = 0.0
    _delete(stack, level, place)

    for i in range(0, n_left, WIDTH):
        multipliers = load(pivot_row, i) * reciprocal
        for row in range(n_left):
            store(matrix[row], i, load(matrix[row], i) - pivot_row[row] * multipliers)
        store(vector, i, load(vector, i) - pivot_entry * multipliers)
        store(diagonal, i, load(diagonal, i) - multipliers * load(pivot_row, i))
    stack.rss[level, side] += rss_direction(side) * pivot_entry * pivot_entry * reciprocal
    if side == SMALL:
        stack.log.sizes[level, N_FORCED] += 1
    stack.log.counts[WORK] -= 2 * n_left * n_left + _OVERHEAD


@inline
def _take_null_vector(stack: Stack, level: int, place: int, direction: FloatArray) -> None:
    """Remove the null vector with the largest entry at a place. Put it in ``direction``, scaled to be 1 there."""
    nulls = stack.nulls[level]
    n_free = stack.n_free[level]
    chosen = 0
    for row in range(stack.n_nulls[level]):
        if abs(nulls[row, place]) > abs(nulls[chosen, place]):
            chosen = row
    for i in range(padded(n_free)):
        direction[i] = nulls[chosen, i] / nulls[chosen, place]
    last = stack.n_nulls[level] - 1
    copy_row(nulls[last], nulls[chosen], n_free)
    stack.n_nulls[level] = last


@inline
def _shift_solution(stack: Stack, level: int, place: int, direction: FloatArray) -> None:
    """Move the largest model's coefficients along a null vector d, until the one at a place j is zero.

    ``direction`` is d, which is 1 at j. A null vector combines the columns to zero, so the fit stays the same. The
    coefficients b become ``P b`` for ``P = I - d e_j'``, so the generalised inverse A, to which their covariance is
    proportional, becomes ``P A P'``. That equals ``A - d w' - w d'`` for ``w = A e_j - A_jj d / 2``. Its row and its
    column j are zero, so that the place can then be deleted.

    It sets BLOCKED if a new variance inflation factor is NaN, or larger than the allowance for rounding covers.
    """
    n_free = stack.n_free[level]
    rows = stack.rows[level]
    inverse = stack.matrix[level, LARGE]
    w = stack.scratch.second
    for i in range(padded(n_free)):
        w[i] = inverse[place, i] - inverse[place, place] / 2 * direction[i] if i < n_free else 0.0
    _subtract_multiple(rows[COEFFICIENTS], rows[COEFFICIENTS, place], direction, n_free)
    for row in range(n_free):
        _subtract_multiple(inverse[row], direction[row], w, n_free)
        _subtract_multiple(inverse[row], w[row], direction, n_free)
        rows[INVERSE_DIAGONAL, row] = inverse[row, row]
        if not inverse[row, row] < stack.max_inflation:
            stack.log.counts[BLOCKED] = 1


@inline
def _reduce_null_vectors(stack: Stack, level: int, place: int, direction: FloatArray) -> None:
    """Make each null vector zero at a place, by subtracting ``direction``. Mark the columns that stay dependent."""
    n_free = stack.n_free[level]
    independent = stack.rows[level, INDEPENDENT]
    for i in range(n_free):
        independent[i] = 1.0
    for row in range(stack.n_nulls[level]):
        null = stack.nulls[level, row]
        _subtract_multiple(null, null[place], direction, n_free)
        for i in range(0, n_free, WIDTH):
            is_involved = magnitude(load(null, i)) > NEGLIGIBLE
            store(null, i, load(null, i) * is_involved)
            store(independent, i, load(independent, i) * (1.0 - is_involved))


@inline
def _drop_dependent(stack: Stack, level: int, place: int) -> None:
    """Drop a dependent column. The others span it, so the RSS stays the same, and one dependency goes with it."""
    direction = stack.scratch.first
    _take_null_vector(stack, level, place, direction)
    _shift_solution(stack, level, place, direction)
    _reduce_null_vectors(stack, level, place, direction)
    stack.n_free_when_scaled[level] = NEVER_SCALED
    stack.log.counts[WORK] -= 4 * stack.n_free[level] ** 2 + _OVERHEAD
    _delete(stack, level, place)


@inline
def _narrow_by_largest_model(stack: Stack, level: int) -> None:
    """Close the sizes beyond the largest model's rank, and those whose limit even the largest model exceeds.

    Dropping columns never lowers the RSS, so that of the largest model is a lower bound for the whole node. This is
    the bound of Furnival and Wilson (1974).
    """
    rank = stack.n_free[level] - stack.n_nulls[level]
    narrow_sizes(stack.log, level, stack.rss[level, LARGE], rank)


@inline
def apply_decisions(stack: Stack, level: int) -> None:
    """Remove from a node's arrays the columns that the log has decided, and close the sizes that this rules out.

    It stops early if the node is pruned. It also stops, and sets BLOCKED, where a dependency would cost more digits
    than the allowance for rounding covers.
    """
    log = stack.log
    rows = stack.rows[level]
    # Go backwards, since a column that leaves is replaced by the last one.
    place = stack.n_free[level] - 1
    while place >= 0 and not log.counts[BLOCKED]:
        column = stack.column[level, place]
        decision = log.state[level, column]
        is_dependent = rows[INDEPENDENT, place] == 0
        # This is the column's squared residual on the forced ones, in units of the smallest safe pivot.
        relative_pivot = rows[GRAM_DIAGONAL, place] * stack.max_inflation
        if is_dependent and (decision == DROPPED or relative_pivot < _SPANNED_SHARE):
            if decision == FREE:
                log.state[level, column] = SPANNED
            _drop_dependent(stack, level, place)
        elif is_dependent and decision == FORCED:
            if relative_pivot < 1:
                log.counts[BLOCKED] = 1
            _eliminate(stack, level, place, SMALL)
            # The forced columns may now span any other, so start again from the end.
            place = stack.n_free[level]
        elif decision != FREE:
            _narrow_by_largest_model(stack, level)
            if is_pruned(log, level):
                return
            _eliminate(stack, level, place, SMALL if decision == FORCED else LARGE)
        place -= 1
    if not log.counts[BLOCKED]:
        _narrow_by_largest_model(stack, level)
