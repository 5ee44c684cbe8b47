"""Which column the Gram kernel branches on. These are rules of thumb: they affect the speed, and never the answer."""

from regsubsets._typing import FloatArray
from regsubsets.engine.compiling.decorators import inline
from regsubsets.losses.least_squares.kernels.bound import price_at
from regsubsets.losses.least_squares.kernels.conflicts import Cliques, has_conflicts
from regsubsets.losses.least_squares.kernels.scaling import measure_crowding
from regsubsets.losses.least_squares.kernels.simd import WIDTH, load, store
from regsubsets.losses.least_squares.kernels.tableau import (
    COEFFICIENTS,
    GRAM_DIAGONAL,
    INDEPENDENT,
    LARGE,
    PRODUCTS,
    Stack,
    fill_weights,
)

#: A dependent column is free to drop, but counts as costing this many times the price of a column.
_DEPENDENT_COST = 4.0
#: The weight of what a column gains if it is forced, beside what it costs if it is dropped.
_GAIN_WEIGHT = 0.3
#: Each free column that conflicts with a column multiplies its rating by this, up to a number of them.
_CONFLICT_FACTOR = 30.0
_MOST_CONFLICTS_COUNTED = 3


@inline
def _rate_columns(stack: Stack, level: int, ratings: FloatArray) -> None:
    """Rate each free column by the square of its stake times the cube of its crowding.

    The stake is its cost if it is dropped from the largest model, plus some of its gain if it is added to the smallest.
    Deciding a crowded column changes the costs of its neighbours too, and lets the scale of the bound grow.
    """
    rows = stack.rows[level]
    n_free = stack.n_free[level]
    weights = stack.scratch.weights
    fill_weights(stack, level)
    measure_crowding(stack.matrix[level, LARGE], weights, stack.scratch.first, n_free)
    dependent_cost = _DEPENDENT_COST * price_at(stack.steepness[level])
    for i in range(0, n_free, WIDTH):
        coefficient = load(rows[COEFFICIENTS], i)
        is_dependent = 1.0 - load(rows[INDEPENDENT], i)
        cost = coefficient * coefficient * load(weights, i) + dependent_cost * is_dependent
        product = load(rows[PRODUCTS], i)
        stake = cost + _GAIN_WEIGHT * product * product / load(rows[GRAM_DIAGONAL], i)
        crowding = load(stack.scratch.first, i)
        store(ratings, i, stake * stake * crowding * crowding * crowding)


@inline
def choose_column(stack: Stack, level: int, cliques: Cliques) -> int:
    """Give the free column to branch on: the one with the highest rating, once its conflicts are counted.

    Forcing a column drops all that conflict with it, so one branch decides several. The ratings are indexed by *place*
    among the node's free columns, and ``stack.column`` turns a place into the column's number.
    """
    ratings = stack.scratch.second
    _rate_columns(stack, level, ratings)
    best = 0
    for place in range(stack.n_free[level]):
        if has_conflicts(cliques):
            ratings[place] *= _CONFLICT_FACTOR ** float(min(cliques.n_conflicts[place], _MOST_CONFLICTS_COUNTED))
        if ratings[place] > ratings[best]:
            best = place
    return stack.column[level, best]
