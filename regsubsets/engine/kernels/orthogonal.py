"""The safe kernel: branch and bound by Givens rotations, for the models of one size.

A node is the triangle (a trapezoid, if rows are few) of its free columns and y, after the
forced columns. It branches on its first column. Forcing that column deletes the first row;
dropping it takes a sweep of rotations. What is left of y below the free columns is the RSS
of the largest model, and bounds every other. With dependent columns it is smaller still.

A column is *spent* once the forced ones span it. If its group or a child brings it in all the
same, it counts for nothing in the size.
"""

from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.kernels.common import (
    BLOCKED,
    CURSOR,
    DEPTH,
    DROPPED,
    FORCED,
    FREE,
    HITS,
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

#: The counts of a level: its first column, its rows, and the columns still to pick.
FIRST, ROWS, PICKS = range(3)


class Tree(NamedTuple):
    """The stack, by level. Columns keep their places, with y after the last."""

    log: Log
    matrix: FloatArray
    counts: IntArray
    noise: FloatArray  #: the norm under which a column is spent
    norms: FloatArray  #: work space: the squared norms of the columns
    products: FloatArray  #: work space: their products with y


def plant(upper: FloatArray, noise: FloatArray, implies: IntArray) -> Tree:
    """Make a tree from the triangle of ``[X y]``."""
    m, width = len(noise), padded(len(noise) + 1)
    log = new_log(m, 8 * len(upper) * width, implies)
    levels = len(log.floor)
    counts = np.zeros((levels, 3), dtype=np.int64)
    tree = Tree(log, aligned(levels, len(upper), width), counts, noise.copy(), aligned(width), aligned(width))
    tree.matrix[0, :, : m + 1], counts[0, ROWS] = upper, len(upper)
    return tree


@inline
def _descend(tree: Tree, level: int, skip: np.int64) -> None:
    """Copy a level to the next, without its first ``skip`` rows and columns."""
    first, rows = tree.counts[level, FIRST] + skip, tree.counts[level, ROWS] - skip
    for r in range(rows):
        for i in range(first & -WIDTH, tree.matrix.shape[2], WIDTH):
            store(tree.matrix[level + 1, r], i, load(tree.matrix[level, r + skip], i))
    tree.counts[level + 1, FIRST], tree.counts[level + 1, ROWS] = first, rows
    tree.counts[level + 1, PICKS] = tree.counts[level, PICKS] - skip
    copy_decisions(tree.log, level, level + 1)


@inline
def _drop_first(tree: Tree, level: int) -> None:
    matrix, counts, m = tree.matrix[level], tree.counts[level], len(tree.noise)
    counts[FIRST] += 1
    for r in range(counts[ROWS] - 1):
        j = counts[FIRST] + r
        norm = np.sqrt(matrix[r, j] ** 2 + matrix[r + 1, j] ** 2)
        if norm > 0:
            cos, sin = matrix[r, j] / norm, matrix[r + 1, j] / norm
            for i in range(j & -WIDTH, m + 1, WIDTH):
                above, below = load(matrix[r], i), load(matrix[r + 1], i)
                store(matrix[r], i, cos * above + sin * below)
                store(matrix[r + 1], i, cos * below - sin * above)
        matrix[r + 1, j] = 0.0
    counts[ROWS] = min(counts[ROWS], m + 1 - counts[FIRST])


@inline
def _rest(tree: Tree, level: int, j: int, k: int, y: int) -> float:
    """Fit column y on the columns j and k (-1 for none) by modified Gram-Schmidt; ``inf`` if they are singular."""
    matrix, rows = tree.matrix[level], tree.counts[level, ROWS]
    on_j = k_on_j = on_k = 0.0
    if j >= 0:
        if not tree.norms[j] > tree.noise[j] ** 2:
            return np.inf
        for r in range(rows):
            on_j, k_on_j = on_j + matrix[r, j] * matrix[r, y], k_on_j + matrix[r, j] * matrix[r, max(k, 0)]
        on_j, k_on_j = on_j / tree.norms[j], k_on_j / tree.norms[j]
    if k >= 0:
        norm = 0.0
        for r in range(rows):
            rest = matrix[r, k] - k_on_j * matrix[r, j]
            norm, on_k = norm + rest * rest, on_k + rest * (matrix[r, y] - on_j * matrix[r, j])
        if not norm > tree.noise[k] ** 2:
            return np.inf
        on_k /= norm
    rss, j, k = 0.0, max(j, 0), max(k, 0)
    for r in range(rows):
        rss += (matrix[r, y] - on_j * matrix[r, j] - on_k * (matrix[r, k] - k_on_j * matrix[r, j])) ** 2
    return rss


@inline
def _measure(tree: Tree, level: int) -> None:
    """Fill in the norms and the products with y."""
    matrix, y = tree.matrix[level], len(tree.noise)
    for i in range(tree.counts[level, FIRST] & -WIDTH, y + 1, WIDTH):
        norm = product = splat(0.0)
        for r in range(tree.counts[level, ROWS]):
            part = load(matrix[r], i)
            norm, product = norm + part * part, product + part * matrix[r, y]
        store(tree.norms, i, norm)
        store(tree.products, i, product)


@inline
def _may_pair(tree: Tree, level: int, j: int, i: int) -> bool:
    """Tell whether column j may reach the limit with one of the columns from i to i + WIDTH.

    This uses inner products, so it allows for their rounding, and passes any nearly parallel pair.
    """
    matrix, y = tree.matrix[level], len(tree.noise)
    even = odd = splat(0.0)
    rows = min(tree.counts[level, ROWS], j - tree.counts[level, FIRST] + 1)
    for r in range(0, rows - 1, 2):
        even, odd = even + matrix[r, j] * load(matrix[r], i), odd + matrix[r + 1, j] * load(matrix[r + 1], i)
    if rows & 1:
        even = even + matrix[rows - 1, j] * load(matrix[rows - 1], i)
    link, reciprocal, norms = even + odd, 1 / tree.norms[j], load(tree.norms, i)
    needed = tree.norms[y] * (1 - 1e-7) - tree.products[j] ** 2 * reciprocal - tree.log.limit[0]
    rest, product = norms - link * reciprocal * link, load(tree.products, i) - link * (tree.products[j] * reciprocal)
    short = (needed * rest > product * product) * (rest > 1e-5 * norms)
    lanes = load(tree.log.lanes, 0) + float(i)
    return bool(total((1.0 - short) * (lanes > float(j)) * (float(y) > lanes)) > 0)


@inline
def _finish(tree: Tree, level: int, most_hits: int) -> bool:
    """Try every way to pick up to two more columns. False if the log filled or the work ran out first."""
    log, counts, m = tree.log, tree.counts[level], len(tree.noise)
    picks = counts[PICKS]
    _measure(tree, level)
    for j in range(max(counts[FIRST], log.counts[CURSOR]) if picks else -1, m if picks else 0):
        if log.counts[HITS] >= most_hits or log.counts[WORK] < 0:
            log.counts[CURSOR] = j
            return False
        log.counts[WORK] -= (m - j) * min(counts[ROWS], j - counts[FIRST] + 1) // 2 + 50
        for i in range((j + 1) & -WIDTH if picks == 2 else 0, m if picks == 2 else 1, WIDTH):
            if picks == 2 and not _may_pair(tree, level, j, i):
                continue
            for k in range(max(i, j + 1) if picks == 2 else -1, min(i + WIDTH, m) if picks == 2 else 0):
                rss = _rest(tree, level, j, k, m)
                log.counts[WORK] -= 10 * counts[ROWS]
                if rss < np.inf and rss <= log.limit[0] and _completes(tree, level, j, k):
                    record(log, level, j, k, FORCED, rss)
    log.counts[CURSOR] = 0
    return True


@inline
def _completes(tree: Tree, level: int, j: int, k: int) -> bool:
    """Tell whether the picks may enter, and span every other column that must enter with them."""
    state, implies = tree.log.state[level], tree.log.implies
    for column in range(tree.counts[level, FIRST], len(implies)):
        if state[column] == FORCED or (j >= 0 and implies[j, column]) or (k >= 0 and implies[k, column]):
            if state[column] == DROPPED:
                return False
            if column not in (j, k) and _rest(tree, level, j, k, column) > tree.noise[column] ** 2:
                return False
    return True


@inline
def _wanted(log: Log, level: int, column: int) -> bool:
    """Tell whether some other column that may still enter would bring this one in."""
    for other in range(column + 1, len(log.implies)):
        if log.implies[other, column] and log.state[level, other] != DROPPED:
            return True
    return False


def _example() -> tuple[Any, ...]:
    return plant(np.eye(2), np.zeros(1), np.zeros((0, 0), dtype=np.int8)), 1, 1


@kernel(_example)
def advance(tree: Tree, picks: int, most_hits: int) -> None:
    """Log the models of ``picks`` columns within the limit, until the work or the log runs out."""
    log, level, m = tree.log, tree.log.counts[DEPTH], len(tree.noise)
    if level == START:
        tree.counts[0, PICKS], log.counts[CURSOR] = picks, 0
        level = 1
        _descend(tree, level - 1, np.int64(0))
    while level > 0 and log.counts[WORK] > 0 and log.counts[HITS] < most_hits:
        first, rows, picks = tree.counts[level, FIRST], tree.counts[level, ROWS], tree.counts[level, PICKS]
        log.counts[NODES] += 1
        log.counts[WORK] -= rows * (m - first + 100)
        verdict = log.state[level, first] if first < m else FREE
        spent = first < m and not abs(tree.matrix[level, 0, first]) > tree.noise[first]
        if log.floor[level] < np.inf and (verdict == DROPPED or (verdict == FORCED and spent)):
            _drop_first(tree, level)
            continue
        if rows > m - first:
            log.floor[level] = max(log.floor[level], tree.matrix[level, m - first, m] ** 2)
        if log.floor[level] == np.inf or log.floor[level] > log.limit[0] or picks > min(m - first, rows):
            level, log.counts[CURSOR] = level - 1, 0
        elif picks <= 2:
            log.counts[WORK] = max(log.counts[WORK], 1)
            level -= _finish(tree, level, most_hits)
        elif spent and not _wanted(log, level, first):
            decide(log, level, first, DROPPED)
        elif level + 1 == len(log.floor):
            log.counts[BLOCKED] = 1
            break
        else:
            _descend(tree, level, np.int64(not spent))
            decide(log, level, first, DROPPED)
            decide(log, level + 1, first, FORCED)
            level += 1
    log.counts[DEPTH] = level
