"""The foot of the orthogonal kernel's tree: the models that add at most two free columns to the forced ones."""

import math

from regsubsets.engine.compiling.decorators import inline
from regsubsets.engine.models.space import DROPPED, FORCED, FREE
from regsubsets.losses.least_squares.kernels.log import (
    CURSOR,
    HITS,
    LOW,
    N_FORCED,
    NO_COLUMN,
    WORK,
    Picks,
    is_picked,
    record,
    save_cursor,
    saved_cursor,
)
from regsubsets.losses.least_squares.kernels.simd import WIDTH, lane_numbers, load, splat, store, total, vector_start
from regsubsets.losses.least_squares.kernels.triangles import Triangles

#: What trying a column costs beside its arithmetic, and what a fit costs for each row, counted as multiplications.
_OVERHEAD = 50
_FIT_COST = 10
#: This allows for the rounding of an RSS that is computed from inner products.
_SAFETY = 1 - 1e-7
#: Inner products are not trusted for two columns if the squared sine of their angle is below this.
_NEARLY_PARALLEL = 1e-5


@inline
def _measure_columns(stack: Triangles, level: int) -> None:
    """Fill in the squared norms of the free columns and y, and their products with y."""
    matrix = stack.matrix[level]
    for i in range(vector_start(stack.first[level]), stack.y + 1, WIDTH):
        squared_norms = products = splat(0.0)
        for row in range(stack.n_rows[level]):
            entries = load(matrix[row], i)
            squared_norms = squared_norms + entries * entries
            products = products + entries * matrix[row, stack.y]
        store(stack.squared_norms, i, squared_norms)
        store(stack.products, i, products)


@inline
def _rss_on_one(stack: Triangles, level: int, j: int, target: int) -> float:
    """Give the RSS of the target column on column j."""
    matrix = stack.matrix[level]
    n_rows = stack.n_rows[level]
    product = 0.0
    for row in range(n_rows):
        product += matrix[row, j] * matrix[row, target]
    slope = product / stack.squared_norms[j]
    rss = 0.0
    for row in range(n_rows):
        rss += (matrix[row, target] - slope * matrix[row, j]) ** 2
    return rss


@inline
def _rss_on_two(stack: Triangles, level: int, j: int, k: int, target: int) -> float:
    """Give the RSS of the target column on columns j and k, by modified Gram-Schmidt; infinity if j spans k."""
    matrix = stack.matrix[level]
    n_rows = stack.n_rows[level]

    # Regress both the target and k on j.
    target_on_j = k_on_j = 0.0
    for row in range(n_rows):
        target_on_j += matrix[row, j] * matrix[row, target]
        k_on_j += matrix[row, j] * matrix[row, k]
    target_on_j /= stack.squared_norms[j]
    k_on_j /= stack.squared_norms[j]

    # Regress the residual of the target on that of k.
    squared_norm = product = 0.0
    for row in range(n_rows):
        k_residual = matrix[row, k] - k_on_j * matrix[row, j]
        target_residual = matrix[row, target] - target_on_j * matrix[row, j]
        squared_norm += k_residual * k_residual
        product += k_residual * target_residual
    if not squared_norm > stack.noise[k] ** 2:
        return math.inf
    target_on_k = product / squared_norm

    rss = 0.0
    for row in range(n_rows):
        k_residual = matrix[row, k] - k_on_j * matrix[row, j]
        target_residual = matrix[row, target] - target_on_j * matrix[row, j]
        rss += (target_residual - target_on_k * k_residual) ** 2
    return rss


@inline
def _rss_on(stack: Triangles, level: int, picks: Picks, target: int) -> float:
    """Give the RSS of the target column on the forced columns and the picks; infinity if a pick adds no rank."""
    if picks.first == NO_COLUMN:
        return stack.squared_norms[target]
    if not stack.squared_norms[picks.first] > stack.noise[picks.first] ** 2:
        return math.inf
    if picks.second == NO_COLUMN:
        return _rss_on_one(stack, level, picks.first, target)
    return _rss_on_two(stack, level, picks.first, picks.second, target)


@inline
def _meets_constraints(stack: Triangles, level: int, picks: Picks) -> bool:
    """Tell whether the picks may enter, and span every other column that must enter, so that it adds no size."""
    implies = stack.log.implies
    for column in range(stack.first[level], len(implies)):
        by_node = stack.log.state[level, column]
        by_first = FREE if picks.first == NO_COLUMN else implies[picks.first, column]
        by_second = FREE if picks.second == NO_COLUMN else implies[picks.second, column]
        must_enter = by_node == FORCED or by_first == FORCED or by_second == FORCED
        if not must_enter:
            continue
        if by_node == DROPPED or by_first == DROPPED or by_second == DROPPED:
            return False
        if not is_picked(picks, column) and _rss_on(stack, level, picks, column) > stack.noise[column] ** 2:
            return False
    return True


@inline
def _offer(stack: Triangles, level: int, size: int, picks: Picks) -> None:
    """Fit the model that adds the picks to the forced columns, and log it if it is within the limit and is allowed."""
    log = stack.log
    rss = _rss_on(stack, level, picks, stack.y)
    log.counts[WORK] -= _FIT_COST * stack.n_rows[level]
    if rss < math.inf and rss <= log.limit[size] and _meets_constraints(stack, level, picks):
        record(log, level, picks, FORCED, size, rss)


@inline
def _height(stack: Triangles, level: int, column: int) -> int:
    """Give the number of rows in which a column of the triangle may not be zero."""
    return min(stack.n_rows[level], column - stack.first[level] + 1)


@inline
def _may_have_partner(stack: Triangles, level: int, size: int, j: int, start: int) -> bool:
    """Tell whether column j may reach the limit together with a later column, in the vector from ``start``.

    This is a quick test by inner products. It allows for their rounding, and passes any nearly parallel pair.
    """
    matrix = stack.matrix[level]
    height = _height(stack, level, j)
    even_sum = odd_sum = splat(0.0)
    for row in range(0, height - 1, 2):
        even_sum = even_sum + matrix[row, j] * load(matrix[row], start)
        odd_sum = odd_sum + matrix[row + 1, j] * load(matrix[row + 1], start)
    if height % 2 == 1:
        even_sum = even_sum + matrix[height - 1, j] * load(matrix[height - 1], start)
    products_with_j = even_sum + odd_sum

    # Once j is projected out, a partner lowers the RSS by its squared product with y over its squared norm.
    reciprocal = 1 / stack.squared_norms[j]
    rss_with_j = stack.squared_norms[stack.y] * _SAFETY - stack.products[j] ** 2 * reciprocal
    gain_needed = rss_with_j - stack.log.limit[size]
    squared_norms = load(stack.squared_norms, start)
    norms_after_j = squared_norms - products_with_j * reciprocal * products_with_j
    products_after_j = load(stack.products, start) - products_with_j * (stack.products[j] * reciprocal)
    gains_too_little = gain_needed * norms_after_j > products_after_j * products_after_j
    is_trusted = norms_after_j > _NEARLY_PARALLEL * squared_norms
    is_ruled_out = gains_too_little * is_trusted

    columns = lane_numbers() + float(start)
    is_later_column = (columns > float(j)) * (float(stack.y) > columns)
    return total((1.0 - is_ruled_out) * is_later_column) > 0


@inline
def _offer_pairs(stack: Triangles, level: int, size: int, j: int) -> None:
    """Offer each model that adds column j and a later one, unless the quick test rules it out."""
    for start in range(vector_start(j + 1), stack.y, WIDTH):
        if _may_have_partner(stack, level, size, j, start):
            for k in range(max(start, j + 1), min(start + WIDTH, stack.y)):
                _offer(stack, level, size, Picks(j, k))


@inline
def list_leaves(stack: Triangles, level: int, most_hits: int) -> None:
    """Close a node's smallest open size, by trying every way to add its 0, 1 or 2 columns to the forced ones.

    If the log or the allowed work runs out, the size stays open, and the next call goes on from where this one stopped.
    """
    log = stack.log
    size = log.sizes[level, LOW]
    n_picks = size - log.sizes[level, N_FORCED]
    _measure_columns(stack, level)
    if n_picks == 0:
        log.counts[WORK] -= _OVERHEAD
        _offer(stack, level, size, Picks(NO_COLUMN, NO_COLUMN))
    else:
        for j in range(saved_cursor(log, size, stack.first[level]), stack.y):
            if log.counts[HITS] >= most_hits or log.counts[WORK] < 0:
                save_cursor(log, size, j)
                return
            log.counts[WORK] -= (stack.y - j) * _height(stack, level, j) // 2 + _OVERHEAD
            if n_picks == 1:
                _offer(stack, level, size, Picks(j, NO_COLUMN))
            else:
                _offer_pairs(stack, level, size, j)
    log.counts[CURSOR] = 0
    log.sizes[level, LOW] += 1
