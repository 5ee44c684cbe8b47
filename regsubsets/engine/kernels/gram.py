"""The fast kernel: branch and bound on Gram matrices, for the models of one size.

A node has two sides that mirror each other. The SMALL side describes its smallest model:
the Gram matrix of the free columns, and their products with y, after the forced columns.
The LARGE side describes its largest: the inverse Gram matrix, and the coefficients.
Forcing a column eliminates it from SMALL and deletes it from LARGE; dropping does the reverse.
"""

from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.kernels.bound import Scratch, dual_bound, rescale
from regsubsets.engine.kernels.common import (
    BLOCKED,
    CURSOR,
    DEPTH,
    DROPPED,
    FORCED,
    FREE,
    HITS,
    LOG_SIZE,
    NODES,
    START,
    WORK,
    Log,
    aligned,
    copy_decisions,
    decide,
    new_log,
    padded,
    record,
)
from regsubsets.engine.kernels.compiled import inline, kernel
from regsubsets.engine.kernels.simd import WIDTH, load, splat, store, total

SMALL, LARGE = 0, 1
#: The rows of a level: each side's vector and diagonal, the bound's scale and v, the top eigenvector.
VECTOR, DIAGONAL, SCALE, DUAL, TOP, N_ROWS = 0, 2, 4, 5, 6, 7
#: The counts of a level: free columns, those to pick, and the free columns at the last rescaling.
LEFT, PICKS, RESCALED = range(3)
#: The numbers of a level: each side's RSS, then the bound's price.
PRICE = 2


class Tree(NamedTuple):
    """The stack, by level. The free columns fill the leading places, in no fixed order."""

    log: Log
    matrix: FloatArray
    rows: FloatArray
    numbers: FloatArray
    counts: IntArray
    column: IntArray  #: the column at each place
    work: Scratch


def plant(factor: FloatArray, inverse: FloatArray, value: float, vector: FloatArray, implies: IntArray) -> Tree:
    """Make a tree from the triangle of ``[X y]``, X's inverse Gram matrix and its top eigenpair."""
    m, width = len(inverse), padded(len(inverse))
    log = new_log(m, 16 * width * width, implies)
    levels = len(log.floor)
    tree = Tree(
        log,
        aligned(levels, 2, width, width),
        aligned(levels, N_ROWS, width),
        np.zeros((levels, 3)),
        np.zeros((levels, 3), dtype=np.int64),
        np.tile(np.arange(m, dtype=np.int64), (levels, 1)),
        Scratch(*aligned(4, width), aligned(width, width)),  # type: ignore[call-arg]
    )
    tree.counts[0] = m, 0, m
    rows = tree.rows[0]
    rows[DIAGONAL : DIAGONAL + 2] = 1.0
    for side, matrix in ((SMALL, factor[:, :m].T @ factor[:, :m]), (LARGE, inverse)):
        tree.matrix[0, side, :m, :m], rows[DIAGONAL + side, :m] = matrix, np.diag(matrix)
    rows[SCALE, :m], rows[TOP, :m] = (value * np.diag(inverse)) ** -0.5, vector
    products = factor[:, -1] @ factor[:, :m]
    y = factor[:, -1]
    coefficients = np.asarray(np.linalg.solve(factor[:m, :m], y[:m]), dtype=float)
    set_response(tree, products, coefficients, float(y @ y), float(y[m:] @ y[m:]))
    return tree


def set_response(tree: Tree, products: FloatArray, coefficients: FloatArray, most: float, least: float) -> None:
    """Put a response at the root: X'y, the full fit, and the RSS of the smallest and largest models."""
    m = len(products)
    tree.rows[0, VECTOR + SMALL, :m], tree.rows[0, VECTOR + LARGE, :m] = products, coefficients
    tree.numbers[0] = most, least, (m / most) ** 0.5


@inline
def _copy(tree: Tree, source: int, target: int) -> None:
    m = tree.counts[source, LEFT]
    for side in range(2):
        for r in range(m):
            for i in range(0, m, WIDTH):
                store(tree.matrix[target, side, r], i, load(tree.matrix[source, side, r], i))
    for r in range(N_ROWS):
        for i in range(0, m, WIDTH):
            store(tree.rows[target, r], i, load(tree.rows[source, r], i))
    for i in range(3):
        tree.numbers[target, i], tree.counts[target, i] = tree.numbers[source, i], tree.counts[source, i]
    for i in range(m):
        tree.column[target, i] = tree.column[source, i]
    copy_decisions(tree.log, source, target)


@inline
def _eliminate(tree: Tree, level: int, place: int, side: int) -> None:
    """Eliminate a column from one side and delete it from the other. The last takes its place."""
    last, rows, pivot = tree.counts[level, LEFT] - 1, tree.rows[level], tree.work.first
    matrix, vector, diagonal = tree.matrix[level, side], rows[VECTOR + side], rows[DIAGONAL + side]
    reciprocal, own = 1 / diagonal[place], vector[place]
    for i in range(0, last + 1, WIDTH):
        store(pivot, i, load(matrix[place], i))
    pivot[place] = pivot[last]
    for i in range(last, padded(last)):
        pivot[i] = 0.0
    for either in range(2):
        square = tree.matrix[level, either]
        for i in range(0, last + 1, WIDTH):
            store(square[place], i, load(square[last], i))
        for r in range(last):
            square[r, place] = square[r, last]
    for r in range(N_ROWS):
        rows[r, place] = rows[r, last]
        rows[r, last] = 1.0 if DIAGONAL <= r < SCALE else 0.0
    tree.column[level, place] = tree.column[level, last]
    for r in range(last):
        multiple = pivot[r] * reciprocal
        for i in range(0, last, WIDTH):
            store(matrix[r], i, load(matrix[r], i) - multiple * load(pivot, i))
    for i in range(0, last, WIDTH):
        part = load(pivot, i)
        store(vector, i, load(vector, i) - part * (own * reciprocal))
        store(diagonal, i, load(diagonal, i) - part * reciprocal * part)
    tree.numbers[level, side] += (2 * side - 1) * own * own * reciprocal
    tree.counts[level, LEFT] = last
    tree.counts[level, PICKS] -= side == SMALL
    tree.log.counts[WORK] -= 2 * last * last + 200


@inline
def _alive(tree: Tree, level: int) -> bool:
    """Carry out the level's new decisions, and tell whether it may still hold a wanted model."""
    log, counts = tree.log, tree.counts[level]
    for place in range(counts[LEFT] - 1, -2, -1):
        floor = max(log.floor[level], tree.numbers[level, LARGE])
        if floor == np.inf or floor > log.limit[0] or not 0 <= counts[PICKS] <= counts[LEFT]:
            return False
        log.floor[level] = floor
        if place >= 0 and log.state[level, tree.column[level, place]] != FREE:
            _eliminate(tree, level, place, SMALL if log.state[level, tree.column[level, place]] == FORCED else LARGE)
    return True


@inline
def _tighten(log: Log, best: FloatArray, rss: float, slack: float) -> None:
    """Keep the smallest RSS seen in the max-heap ``best``, and lower the limit to its top."""
    if len(best) == 0 or rss >= best[0]:
        return
    hole = 0
    while 2 * hole + 1 < len(best):
        child = 2 * hole + 1
        child += child + 1 < len(best) and best[child + 1] > best[child]
        if best[child] <= rss:
            break
        best[hole], hole = best[child], child
    best[hole] = rss
    log.limit[0] = min(log.limit[0], best[0] + slack)


@inline
def _any_partner(tree: Tree, level: int, side: int, place: int, room: float) -> bool:
    """Tell whether, after ``place``, some earlier place changes the RSS by at most ``room``."""
    vector, diagonal = tree.rows[level, VECTOR + side], tree.rows[level, DIAGONAL + side]
    reciprocal, sign, count = 1 / diagonal[place], 2.0 * side - 1, splat(0.0)
    for i in range(0, place, WIDTH):
        link = load(tree.matrix[level, side, place], i)
        rest = load(vector, i) - link * (vector[place] * reciprocal)
        beyond = sign * rest * rest > room * (load(diagonal, i) - link * reciprocal * link)
        count = count + (1.0 - beyond) * (float(place - i) > load(tree.log.lanes, 0))
    return bool(total(count) > 0)


@inline
def _stand_alone(log: Log, level: int, first: int, second: int, side: int) -> bool:
    """Tell whether two columns (-1 for none) can be eliminated from a side with no other free one."""
    for column in (first, second):
        for other in range(len(log.implies) if column >= 0 else 0):
            link = log.implies[column, other] if side == SMALL else log.implies[other, column]
            if link and log.state[level, other] == FREE and other not in (first, second):
                return False
    return True


@inline
def _finish(tree: Tree, level: int, side: int, steps: int, best: FloatArray, slack: float) -> bool:
    """Try every way to eliminate up to two more columns from a side. False if the log filled first."""
    log, m, sign = tree.log, tree.counts[level, LEFT], 2.0 * side - 1
    vector, diagonal, column = tree.rows[level, VECTOR + side], tree.rows[level, DIAGONAL + side], tree.column[level]
    log.counts[WORK] -= m * m + 200
    for j in range(log.counts[CURSOR], m if steps else 1):
        if log.counts[HITS] >= LOG_SIZE:
            log.counts[CURSOR] = j
            return False
        rss = tree.numbers[level, side] + (sign * vector[j] ** 2 / diagonal[j] if steps else 0.0)
        if steps == 2 and not _any_partner(tree, level, side, j, log.limit[0] - rss):
            continue
        for i in range(j if steps == 2 else 1):
            value = rss
            if steps == 2:
                multiple = tree.matrix[level, side, j, i] / diagonal[j]
                value += sign * (vector[i] - multiple * vector[j]) ** 2 / (diagonal[i] - multiple**2 * diagonal[j])
            first, second = column[j] if steps else -1, column[i] if steps == 2 else -1
            if value <= log.limit[0] and _stand_alone(log, level, first, second, side):
                record(log, level, first, second, FORCED - 2 * side, value)
                _tighten(log, best, value, slack)
    log.counts[CURSOR] = 0
    return True


@inline
def _force_costly(tree: Tree, level: int) -> bool:
    """Force each column that is too costly to drop even alone, and tell whether there was one."""
    rows, room, found = tree.rows[level], tree.log.limit[0] - tree.numbers[level, LARGE], False
    for place in range(tree.counts[level, LEFT]):
        if rows[VECTOR + LARGE, place] ** 2 > room * rows[DIAGONAL + LARGE, place]:
            decide(tree.log, level, tree.column[level, place], FORCED)
            found = True
    return found


@inline
def _apply_bound(tree: Tree, level: int) -> bool:
    """Raise the floor and decide columns by the bound. Tell whether that spares a branching."""
    log, rows, counts, matrix = tree.log, tree.rows[level], tree.counts[level], tree.matrix[level, LARGE]
    m, picks, least = counts[LEFT], counts[PICKS], tree.numbers[level, LARGE]
    if m <= 0.85 * counts[RESCALED] and min(picks, m - picks) >= 4:
        rescale(matrix, rows[SCALE], rows[TOP], tree.work, m)
        counts[RESCALED] = m
        log.counts[WORK] -= m * m * m // 4
    room = log.limit[0] - least
    bound, price = dual_bound(
        matrix, rows[VECTOR + LARGE], rows[SCALE], rows[DUAL], tree.work, m, picks, tree.numbers[level, PRICE], room
    )
    tree.numbers[level, PRICE] = price
    log.counts[WORK] -= 6 * m * m + 2000
    if least + bound > log.floor[level]:
        log.floor[level] = least + bound
    if log.floor[level] > log.limit[0]:
        return True
    found = False
    for place in range(m):
        excess = tree.work.squares[place] - 1 / (price * price)
        if abs(excess) > room - bound:
            decide(log, level, tree.column[level, place], FORCED if excess > 0 else DROPPED)
            found = True
    return found


@inline
def _most_telling(tree: Tree, level: int) -> int:
    """Choose the column that does most on both sides: its gain if forced, plus its cost if dropped."""
    rows, chosen, most = tree.rows[level], 0, -1.0
    for place in range(tree.counts[level, LEFT]):
        gain = rows[VECTOR + SMALL, place] ** 2 / rows[DIAGONAL + SMALL, place]
        cost = rows[VECTOR + LARGE, place] ** 2 / rows[DIAGONAL + LARGE, place]
        if gain + cost > most:
            chosen, most = place, gain + cost
    return int(tree.column[level, chosen])


def _example() -> tuple[Any, ...]:
    return plant(np.eye(2), np.eye(1), 1.0, np.ones(1), np.zeros((0, 0), dtype=np.int8)), 1, np.zeros(1), 0.0


@kernel(_example)
def advance(tree: Tree, picks: int, best: FloatArray, slack: float) -> None:
    """Log the models of ``picks`` columns within the limit, until the work or the log runs out."""
    log, level = tree.log, tree.log.counts[DEPTH]
    if level == START:
        tree.counts[0, PICKS], log.counts[CURSOR] = picks, 0
        level = 1
        _copy(tree, level - 1, level)
    while level > 0 and log.counts[WORK] > 0 and log.counts[HITS] < LOG_SIZE:
        if not _alive(tree, level):
            level, log.counts[CURSOR] = level - 1, 0
            continue
        log.counts[NODES] += 1
        picks, drops = tree.counts[level, PICKS], tree.counts[level, LEFT] - tree.counts[level, PICKS]
        if min(picks, drops) <= 2:
            level -= _finish(tree, level, LARGE if drops < picks else SMALL, min(picks, drops), best, slack)
        elif not (_force_costly(tree, level) or _apply_bound(tree, level)):
            if level + 1 == len(log.floor):
                log.counts[BLOCKED] = 1
                break
            column = _most_telling(tree, level)
            _copy(tree, level, level + 1)
            decide(log, level, column, DROPPED)
            decide(log, level + 1, column, FORCED)
            level += 1
    log.counts[DEPTH] = level
