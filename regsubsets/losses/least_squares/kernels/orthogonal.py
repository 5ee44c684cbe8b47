"""The safe kernel: branch and bound on QR factorisations, which Givens rotations keep up to date.

It is a form of the dropping-columns search of Gatu and Kontoghiorghes (2006). Its only bound is the RSS of a node's
largest model, but rotations lose no accuracy, so it takes problems that are too ill-conditioned for the Gram kernel.

A column is *spanned* once it is a combination of the forced ones. If its term or a child brings it in all the same,
it counts for nothing in the size.
"""

from typing import Any

import numpy as np

from regsubsets.engine.compiling.borrowing import borrow
from regsubsets.engine.compiling.decorators import inline, kernel
from regsubsets.engine.models.space import DROPPED, FORCED, FREE
from regsubsets.losses.least_squares.kernels.log import (
    BLOCKED,
    CURSOR,
    DEPTH,
    HIGH,
    HITS,
    LOW,
    N_FORCED,
    NODES,
    ROOT,
    WORK,
    Log,
    drop,
    is_pruned,
    narrow_sizes,
)
from regsubsets.losses.least_squares.kernels.orthogonal_leaves import list_leaves
from regsubsets.losses.least_squares.kernels.triangles import (
    Triangles,
    branch_on_first,
    delete_first,
    is_first_spanned,
    least_rss,
    new_triangles,
)

#: What a visit costs for each row beside its arithmetic, counted as multiplications.
_OVERHEAD = 100
#: The models of a size are listed if they add at most this many columns to the forced ones.
_MOST_PICKS = 2


@inline
def _may_be_needed(log: Log, level: int, column: int) -> bool:
    """Tell whether some later column that may still enter would bring this one in."""
    for other in range(column + 1, len(log.implies)):
        if log.implies[other, column] == FORCED and log.state[level, other] != DROPPED:
            return True
    return False


@inline
def _visit(stack: Triangles, level: int, most_hits: int) -> int:
    """Take one step at a node: prune it, remove its first column, list a size or branch. Give the next level."""
    log = stack.log
    sizes = log.sizes[level]
    first = stack.first[level]
    n_free = stack.y - first
    log.counts[WORK] -= stack.n_rows[level] * (n_free + _OVERHEAD)

    lower_bound = least_rss(stack, level)
    narrow_sizes(log, level, lower_bound, min(n_free, stack.n_rows[level]))
    if is_pruned(log, level):
        log.counts[CURSOR] = 0
        return level - 1

    decision = log.state[level, first] if n_free > 0 else FREE
    is_spanned = is_first_spanned(stack, level)
    if decision == DROPPED or (decision == FORCED and is_spanned):
        delete_first(stack, level)
    elif sizes[LOW] - sizes[N_FORCED] <= _MOST_PICKS:
        # Allow enough work for one column, so that every visit makes progress.
        log.counts[WORK] = max(log.counts[WORK], 1)
        list_leaves(stack, level, most_hits)
    elif is_spanned and not _may_be_needed(log, level, first):
        drop(log, level, first)
    elif level + 1 == len(log.state):  # The stack has no room for a child.
        log.counts[BLOCKED] = 1
    else:
        for size in range(sizes[LOW], sizes[HIGH] + 1):
            log.lower_bound[level, size] = max(log.lower_bound[level, size], lower_bound)
        branch_on_first(stack, level, is_spanned)
        log.counts[CURSOR] = 0
        return level + 1
    return level


def _example_arguments() -> tuple[Any, ...]:
    """Give arguments of the types that `advance` takes."""
    no_constraints = np.zeros((0, 0), dtype=np.int8)
    return new_triangles(np.eye(2), np.zeros(1), no_constraints), 1


@kernel(_example_arguments)
def advance(given_stack: Triangles, most_hits: int) -> None:
    """Search on, and log the models within the limits, until the tree, the allowed work or the log runs out."""
    stack = borrow(given_stack)
    counts = stack.log.counts
    level = counts[DEPTH]
    while level >= ROOT and counts[WORK] > 0 and counts[HITS] < most_hits and not counts[BLOCKED]:
        counts[NODES] += 1
        level = _visit(stack, level, most_hits)
    counts[DEPTH] = level
