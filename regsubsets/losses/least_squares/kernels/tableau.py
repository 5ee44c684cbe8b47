"""The numbers that the Gram kernel keeps for each node.

A node has two *sides*, which mirror each other, as do the two trees of Furnival and Wilson (1974).

- SMALL describes its smallest model, of the forced columns alone. It has the Gram matrix of the free columns and their
  products with y, both after the forced columns are projected out.
- LARGE describes its largest model, with all the free columns too. It has their block of the inverse Gram matrix, and
  their coefficients.

On either side, call these the matrix and the vector. To *eliminate* a column j is to force it (SMALL) or to drop it
(LARGE). That moves the side's RSS by ``vector[j]**2 / matrix[j, j]``: down on SMALL, and up on LARGE.

Where free columns depend on each other, LARGE holds one solution and one generalised inverse, and each dependency is
kept as a null vector. A column with an entry in a null vector is *dependent*.

The free columns fill the leading *places* of every row, in no fixed order. The rest of a row is padding, which is 1 in
the diagonals and 0 in the other ``rows``, so that whole vectors can be used. Columns start with unit length.
"""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.compiling.decorators import inline
from regsubsets.losses.least_squares.kernels.log import Log, new_log
from regsubsets.losses.least_squares.kernels.simd import DOUBLE_BYTES, WIDTH, aligned_zeros, larger, load, padded, store

SMALL = 0
LARGE = 1

# The rows of a node in ``Stack.rows``. Each has a number for every free column.
PRODUCTS = 0  #: the vector of SMALL
COEFFICIENTS = 1  #: the vector of LARGE
GRAM_DIAGONAL = 2  #: the diagonal of SMALL's matrix
INVERSE_DIAGONAL = 3  #: the diagonal of LARGE's matrix, which holds the variance inflation factors
SCALE = 4  #: the scale of the perspective bound; see `scaling.py`
DUAL = 5  #: the vector v of the perspective bound; see `bound.py`
EIGENVECTOR = 6  #: the power iteration's latest vector; see `scaling.py`
INDEPENDENT = 7  #: 0 for a dependent column, and 1 for any other
N_ROWS = 8

#: Added to a side, these give the rows of its vector and its diagonal.
VECTOR = PRODUCTS
DIAGONAL = GRAM_DIAGONAL

#: The value of ``n_free_when_scaled`` for a node that needs a scale from scratch.
NEVER_SCALED = 1 << 30
#: A smaller entry of a null vector is rounding error.
NEGLIGIBLE = 1e-10
#: A variance inflation factor is at least 1, unless its column is dependent. This keeps those from dividing by zero.
LEAST_INFLATION = 0.5


class Scratch(NamedTuple):
    """Work space that all nodes share."""

    first: FloatArray  #: a row for any function's own use
    second: FloatArray  #: another
    third: FloatArray  #: a row that the helpers of the function that uses it leave alone
    weights: FloatArray  #: as left by `fill_weights`
    squares: FloatArray  #: the s**2 of the latest perspective bound
    cholesky: FloatArray  #: a square matrix


class Stack(NamedTuple):
    """The open nodes. Each array is indexed by level first. Level 0 keeps the problem as it was given."""

    log: Log
    matrix: FloatArray  #: by side
    rss: FloatArray  #: by side
    rows: FloatArray
    nulls: FloatArray  #: the null vectors
    column: IntArray  #: the column at each place
    n_free: IntArray
    n_nulls: IntArray
    n_free_when_scaled: IntArray  #: how many columns were free when SCALE was last computed
    steepness: FloatArray  #: ``1 / sqrt(t)`` for the latest perspective bound, from which the next one starts
    scratch: Scratch
    max_inflation: float  #: the largest variance inflation factor that the allowance for rounding covers


def new_stack(
    factor: FloatArray, inverse: FloatArray, nulls: FloatArray, max_inflation: float, implies: IntArray
) -> Stack:
    """Make a stack from a factor of ``[X y]``, and X's inverse Gram matrix and null vectors. It lacks a response."""
    n_columns = len(inverse)
    stack = _empty_stack(n_columns, len(nulls), max_inflation, implies)
    columns = factor[:, :n_columns]
    gram = columns.T @ columns
    stack.matrix[0, SMALL, :n_columns, :n_columns] = gram
    stack.matrix[0, LARGE, :n_columns, :n_columns] = inverse
    stack.nulls[0, :, :n_columns] = nulls
    stack.column[0] = np.arange(n_columns)
    stack.n_free[0] = n_columns
    stack.n_nulls[0] = len(nulls)
    stack.n_free_when_scaled[0] = NEVER_SCALED

    rows = stack.rows[0]
    rows[GRAM_DIAGONAL, :n_columns] = gram.diagonal()
    rows[GRAM_DIAGONAL, n_columns:] = 1.0
    rows[INVERSE_DIAGONAL, :n_columns] = inverse.diagonal()
    rows[INVERSE_DIAGONAL, n_columns:] = 1.0
    rows[INDEPENDENT, :n_columns] = ~nulls.any(axis=0)
    # The power iteration needs a start with no pattern, and the same one in every run.
    rows[EIGENVECTOR, :n_columns] = np.sin(np.arange(1.0, n_columns + 1) ** 2)
    return stack


def _empty_stack(n_columns: int, n_nulls: int, max_inflation: float, implies: IntArray) -> Stack:
    """Allocate a stack that is filled with zeros."""
    width = padded(n_columns)
    bytes_per_level = DOUBLE_BYTES * width * (2 * width + n_nulls)
    log = new_log(n_columns, bytes_per_level, implies)
    n_levels = len(log.state)
    first, second, third, weights, squares = aligned_zeros(5, width)
    return Stack(
        log=log,
        matrix=aligned_zeros(n_levels, 2, width, width),
        rss=np.zeros((n_levels, 2)),
        rows=aligned_zeros(n_levels, N_ROWS, width),
        nulls=aligned_zeros(n_levels, n_nulls, width),
        column=np.zeros((n_levels, n_columns), dtype=np.int64),
        n_free=np.zeros(n_levels, dtype=np.int64),
        n_nulls=np.zeros(n_levels, dtype=np.int64),
        n_free_when_scaled=np.zeros(n_levels, dtype=np.int64),
        steepness=np.zeros(n_levels),
        scratch=Scratch(first, second, third, weights, squares, cholesky=aligned_zeros(width, width)),
        max_inflation=max_inflation,
    )


def set_response(
    stack: Stack, products: FloatArray, coefficients: FloatArray, most_rss: float, least_rss: float
) -> None:
    """Put a response at level 0: X'y, the coefficients of the full fit, and the RSS with no column and with all."""
    n_columns = len(products)
    stack.rows[0, PRODUCTS, :n_columns] = products
    stack.rows[0, COEFFICIENTS, :n_columns] = coefficients
    stack.rss[0, SMALL] = most_rss
    stack.rss[0, LARGE] = least_rss
    # The first guess at the price t of a column is an equal share of the total sum of squares.
    stack.steepness[0] = (n_columns / most_rss) ** 0.5


@inline
def rss_direction(side: int) -> float:
    """Give the sign of the change in a side's RSS when a column is eliminated from it."""
    return -1.0 if side == SMALL else 1.0


@inline
def copy_row(source: FloatArray, target: FloatArray, length: int) -> None:
    """Copy the start of a row, in whole vectors."""
    for i in range(0, length, WIDTH):
        store(target, i, load(source, i))


@inline
def _copy_rows(source: FloatArray, target: FloatArray, n_rows: int, length: int) -> None:
    """Copy the top left corner of a matrix."""
    for row in range(n_rows):
        copy_row(source[row], target[row], length)


@inline
def copy_to_next_level(stack: Stack, level: int) -> None:
    """Copy a node's numbers to the next level. Its decisions are in the log, and are not copied."""
    child = level + 1
    n_free = stack.n_free[level]
    for side in range(2):
        _copy_rows(stack.matrix[level, side], stack.matrix[child, side], n_free, n_free)
        stack.rss[child, side] = stack.rss[level, side]
    _copy_rows(stack.rows[level], stack.rows[child], N_ROWS, n_free)
    _copy_rows(stack.nulls[level], stack.nulls[child], stack.n_nulls[level], n_free)
    for place in range(n_free):
        stack.column[child, place] = stack.column[level, place]
    stack.n_free[child] = n_free
    stack.n_nulls[child] = stack.n_nulls[level]
    stack.n_free_when_scaled[child] = stack.n_free_when_scaled[level]
    stack.steepness[child] = stack.steepness[level]


@inline
def fill_weights(stack: Stack, level: int) -> None:
    """Put 1 over each column's variance inflation factor in ``scratch.weights``, or 0 if the column is dependent.

    A squared coefficient times its weight is the rise in RSS when that column alone is dropped.
    """
    rows = stack.rows[level]
    for i in range(0, stack.n_free[level], WIDTH):
        inflation = larger(load(rows[INVERSE_DIAGONAL], i), LEAST_INFLATION)
        store(stack.scratch.weights, i, load(rows[INDEPENDENT], i) / inflation)
