"""The fast kernel: branch and bound on Gram matrices.

A visit to a node brings its numbers up to date, and then takes the first of these steps that changes anything. The
cheap ones come first. A node that has changed is visited again.

1. List the models of a size that is within two columns of its smallest or largest model.
2. Close sizes, or decide columns, by the conflicts, the bans, and the cost of dropping single columns.
3. Close sizes, split the range of sizes, or decide columns, by the perspective bound.
4. Branch on a column.
"""

import math
from typing import Any

import numpy as np

from regsubsets.engine.compiling.borrowing import borrow
from regsubsets.engine.compiling.decorators import inline, kernel
from regsubsets.losses.least_squares.kernels.branching import choose_column
from regsubsets.losses.least_squares.kernels.conflicts import has_conflicts, new_cliques
from regsubsets.losses.least_squares.kernels.elimination import apply_decisions
from regsubsets.losses.least_squares.kernels.gram_leaves import list_leaves
from regsubsets.losses.least_squares.kernels.log import (
    BLOCKED,
    CURSOR,
    DEPTH,
    HIGH,
    HITS,
    LOG_SIZE,
    LOW,
    N_FORCED,
    NODES,
    ROOT,
    WORK,
    branch,
    is_pruned,
    narrow_sizes,
    push_copy,
)
from regsubsets.losses.least_squares.kernels.pruning import (
    NO_SPLIT,
    force_costly_columns,
    largest_limit,
    narrow_by_conflicts,
    raise_lower_bounds,
    screen_columns,
    size_to_split_at,
    widest_slack,
)
from regsubsets.losses.least_squares.kernels.tableau import LARGE, SMALL, Stack, copy_to_next_level, new_stack
from regsubsets.losses.least_squares.kernels.wanted import Wanted as Wanted
from regsubsets.losses.least_squares.kernels.wanted import apply_bans

#: The value of ``DEPTH`` that makes the kernel start afresh, from the problem at level 0 of the stack.
START = -1
#: The models of a size are listed if they are at most this many columns from the smallest or the largest model.
_MOST_PICKS = 2


@inline
def _split_sizes(stack: Stack, level: int, size: int) -> None:
    """Split a node in two. The next level takes the sizes up to the given one, and this level keeps the rest."""
    copy_to_next_level(stack, level)
    push_copy(stack.log, level, 0.5)
    stack.log.sizes[level + 1, HIGH] = size
    stack.log.sizes[level, LOW] = size + 1


@inline
def _bound_or_branch(stack: Stack, wanted: Wanted, level: int) -> int:
    """Shrink a node by its bounds or, if they change nothing, branch. Give the level to visit next."""
    log = stack.log
    sizes = log.sizes[level]
    if has_conflicts(wanted.cliques):
        high = sizes[HIGH]
        narrow_by_conflicts(stack, level, wanted.cliques)
        if sizes[HIGH] < high:
            return level

    limit = largest_limit(log, level)
    n_decided = apply_bans(log, level, wanted.bans)
    if n_decided == 0:
        n_decided = force_costly_columns(stack, level, limit)
    if n_decided > 0:
        return level

    # The perspective bound has nothing to aim at until every open size has an incumbent.
    if limit < math.inf:
        span_of_sizes = sizes[HIGH] - sizes[LOW]
        line = raise_lower_bounds(stack, level, wanted.cliques)
        narrow_sizes(log, level, 0.0, stack.n_free[level])
        if is_pruned(log, level) or sizes[HIGH] - sizes[LOW] < span_of_sizes:
            return level
        widest = widest_slack(stack, level, line)
        split = size_to_split_at(stack, level, line, widest)
        if split != NO_SPLIT:
            _split_sizes(stack, level, split)
            return level + 1
        n_decided = screen_columns(stack, level, line.price, widest)
        if n_decided > 0:
            return level

    column = choose_column(stack, level, wanted.cliques)
    copy_to_next_level(stack, level)
    branch(log, level, column)
    return level + 1


@inline
def _visit(stack: Stack, wanted: Wanted, level: int) -> int:
    """Take one step at a node whose numbers are up to date. Give the level to visit next."""
    sizes = stack.log.sizes[level]
    fewest_added = sizes[LOW] - sizes[N_FORCED]
    fewest_dropped = sizes[N_FORCED] + stack.n_free[level] - sizes[HIGH]
    # With dependent columns a pivot may be zero, so then only the smallest model itself is listed.
    is_full_rank = stack.n_nulls[level] == 0
    if fewest_added == 0 or (is_full_rank and min(fewest_added, fewest_dropped) <= _MOST_PICKS):
        side = LARGE if is_full_rank and fewest_dropped < fewest_added else SMALL
        n_picks = fewest_dropped if side == LARGE else fewest_added
        list_leaves(stack, wanted, level, side, n_picks)
        return level
    stack.log.counts[CURSOR] = 0
    return _bound_or_branch(stack, wanted, level)


def _example_arguments() -> tuple[Any, ...]:
    """Give arguments of the types that `advance` takes."""
    no_constraints = np.zeros((0, 0), dtype=np.int8)
    stack = new_stack(np.eye(2), np.eye(1), np.zeros((0, 1)), 1.0, no_constraints)
    wanted = Wanted(
        incumbents=np.zeros((1, 1)),
        league=np.zeros(2, dtype=np.int64),
        line=np.zeros((2, 2)),
        allowance_factor=1.0,
        allowance_amount=0.0,
        bans=np.zeros((0, 0), dtype=np.int64),
        cliques=new_cliques(no_constraints),
    )
    return stack, wanted


@kernel(_example_arguments)
def advance(given_stack: Stack, given_wanted: Wanted) -> None:
    """Search on, and log the models within the limits, until the tree, the allowed work or the log runs out."""
    stack = borrow(given_stack)
    wanted = borrow(given_wanted)
    log = stack.log
    level = log.counts[DEPTH]
    if level == START:
        level = ROOT
        copy_to_next_level(stack, level - 1)
    while level >= ROOT and log.counts[WORK] > 0 and log.counts[HITS] < LOG_SIZE:
        apply_decisions(stack, level)
        if log.counts[BLOCKED]:
            break
        if is_pruned(log, level):
            level -= 1
            log.counts[CURSOR] = 0
        elif level + 1 == len(log.state):  # The stack has no room for a child.
            log.counts[BLOCKED] = 1
            break
        else:
            log.counts[NODES] += 1
            level = _visit(stack, wanted, level)
    log.counts[DEPTH] = level
