"""What the two kernels share: the decisions at each open node, and the log of the models found.

The search is depth first, so the open nodes form a stack, and a node is known by its *level* in it. A node stands for
all models that have its forced columns, none of its dropped ones, and any of its free ones. It carries a whole range
of sizes, because neighbouring sizes would otherwise visit much the same nodes. A size counts the kernel's own columns,
and not those that were forced before the kernel began.

The *limit* of a size is the incumbent's cutoff plus an allowance for rounding. A size is closed at a node once its
lower bound exceeds its limit, and the node is pruned once all its sizes are closed.
"""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.compiling.decorators import inline
from regsubsets.engine.models.space import DROPPED, FORCED, FREE
from regsubsets.losses.least_squares.kernels.simd import WIDTH, load, store

#: The state of a column that the forced ones span. It enters at no cost if its term or a child does.
SPANNED = 2
#: Stands in for a column where there is none.
NO_COLUMN = -1
#: The level of the root.
ROOT = 1
#: The limit of a size at which no model is wanted.
NO_MODEL_WANTED = -1.0

# The entries of ``Log.counts``.
DEPTH = 0  #: the level on top of the stack, which is 0 once the search is over
HITS = 1  #: the number of models in the log
NODES = 2  #: the number of nodes visited
WORK = 3  #: roughly how many more multiplications the kernel may do before it returns
BLOCKED = 4  #: 1 if the kernel cannot go on, so that its open nodes must be factored afresh
CURSOR = 5  #: where a listing of leaves was interrupted, or 0

# The entries of a row of ``Log.sizes``.
LOW = 0  #: the smallest open size
HIGH = 1  #: the largest open size
N_FORCED = 2  #: the size of the model of the forced columns alone

#: A kernel returns once the log holds this many models.
LOG_SIZE = 1024
_STACK_BYTES = 1 << 28
_FEWEST_LEVELS = 4
#: A level is needed for each column, and a few more for splitting ranges of sizes.
_SPARE_LEVELS = 16
#: The share of a node's work that typically lies where its column is forced. It only steers the progress bar.
_FORCED_SHARE = 0.82


class Log(NamedTuple):
    """The part of a kernel's work space that Python reads."""

    state: IntArray  #: by level and column: FREE, FORCED, DROPPED or SPANNED
    sizes: IntArray  #: by level: LOW, HIGH and N_FORCED; a node with HIGH below LOW is pruned
    lower_bound: FloatArray  #: by level and size: a lower bound on the RSS
    share: FloatArray  #: by level: an estimate of the node's part of the whole search
    implies: IntArray  #: at [i, j], what forcing column i decides for column j; empty if there are no constraints
    limit: FloatArray  #: by size: the RSS up to which a model is wanted
    models: IntArray  #: the models found, each as a row of 0 and 1
    model_sizes: IntArray
    model_rss: FloatArray
    counts: IntArray  #: DEPTH, HITS, NODES, WORK, BLOCKED and CURSOR


class Picks(NamedTuple):
    """Up to two columns. If there are fewer, the rest are NO_COLUMN."""

    first: int
    second: int


def new_log(n_columns: int, bytes_per_level: int, implies: IntArray) -> Log:
    """Make an empty log, with as many levels as can be needed or afforded."""
    affordable_levels = max(_FEWEST_LEVELS, _STACK_BYTES // bytes_per_level)
    n_levels = min(n_columns + _SPARE_LEVELS, affordable_levels)
    n_sizes = n_columns + 1
    # A kernel may log one model for each column before it next checks whether the log is full.
    capacity = LOG_SIZE + n_columns + 1
    return Log(
        state=np.zeros((n_levels, n_columns), dtype=np.int8),
        sizes=np.zeros((n_levels, N_FORCED + 1), dtype=np.int64),
        lower_bound=np.zeros((n_levels, n_sizes + WIDTH)),
        share=np.zeros(n_levels),
        implies=implies,
        limit=np.full(n_sizes, NO_MODEL_WANTED),
        models=np.zeros((capacity, n_columns), dtype=np.int8),
        model_sizes=np.zeros(capacity, dtype=np.int64),
        model_rss=np.zeros(capacity),
        counts=np.zeros(CURSOR + 1, dtype=np.int64),
    )


@inline
def is_picked(picks: Picks, column: int) -> bool:
    """Tell whether a column is one of the picks."""
    return column == picks.first or column == picks.second


@inline
def _set_state(log: Log, level: int, column: int, decision: int) -> None:
    """Mark one column as FORCED or DROPPED. If it was marked as the opposite, the node has no models and is pruned."""
    opposite = -decision
    if log.state[level, column] == opposite:
        log.sizes[level, HIGH] = -1
    log.state[level, column] = decision


@inline
def force(log: Log, level: int, column: int) -> None:
    """Decide to force a column. That forces the columns that it needs, and drops those that conflict with it."""
    _set_state(log, level, column, FORCED)
    for other in range(len(log.implies)):
        consequence = int(log.implies[column, other])
        if consequence != FREE:
            _set_state(log, level, other, consequence)


@inline
def drop(log: Log, level: int, column: int) -> None:
    """Decide to drop a column. That drops the columns that need it."""
    _set_state(log, level, column, DROPPED)
    for other in range(len(log.implies)):
        if log.implies[other, column] == FORCED:
            _set_state(log, level, other, DROPPED)


@inline
def narrow_sizes(log: Log, level: int, least_rss: float, most_added: int) -> None:
    """Close the sizes, at either end of a node's range, that it cannot reach or where its bound exceeds the limit.

    No model of the node has an RSS below ``least_rss``, or more than ``most_added`` of the free columns.
    """
    sizes = log.sizes[level]
    lower_bound = log.lower_bound[level]
    low = max(sizes[LOW], sizes[N_FORCED])
    high = min(sizes[HIGH], sizes[N_FORCED] + most_added)
    while low <= high and max(least_rss, lower_bound[high]) > log.limit[high]:
        high -= 1
    while low <= high and max(least_rss, lower_bound[low]) > log.limit[low]:
        low += 1
    sizes[LOW] = low
    sizes[HIGH] = high


@inline
def is_pruned(log: Log, level: int) -> bool:
    """Tell whether a node has no open size left."""
    return log.sizes[level, HIGH] < log.sizes[level, LOW]


@inline
def record(log: Log, level: int, picks: Picks, decision: int, size: int, rss: float) -> None:
    """Log the model of a node in which the picks get the decision, and the other free columns get the opposite."""
    entry = log.counts[HITS]
    is_included = log.models[entry]
    for column in range(len(is_included)):
        state = int(log.state[level, column])
        if state == FREE:
            state = decision if is_picked(picks, column) else -decision
        is_included[column] = state == FORCED
    log.model_sizes[entry] = size
    log.model_rss[entry] = rss
    log.counts[HITS] = entry + 1


@inline
def push_copy(log: Log, level: int, share: float) -> None:
    """Copy a node's decisions and bounds to the next level, which takes over a share of its work."""
    child = level + 1
    for column in range(len(log.state[level])):
        log.state[child, column] = log.state[level, column]
    log.sizes[child, LOW] = log.sizes[level, LOW]
    log.sizes[child, HIGH] = log.sizes[level, HIGH]
    log.sizes[child, N_FORCED] = log.sizes[level, N_FORCED]
    # Each step copies WIDTH sizes. The last may run past HIGH, for which ``new_log`` leaves room in every row.
    for size in range(log.sizes[level, LOW], log.sizes[level, HIGH] + 1, WIDTH):
        store(log.lower_bound[child], size, load(log.lower_bound[level], size))
    log.share[child] = log.share[level] * share
    log.share[level] *= 1 - share


@inline
def branch(log: Log, level: int, column: int) -> None:
    """Split a node in two. The next level has the column forced, and this level goes on with it dropped."""
    push_copy(log, level, _FORCED_SHARE)
    drop(log, level, column)
    force(log, level + 1, column)


@inline
def save_cursor(log: Log, listing: int, position: int) -> None:
    """Remember the position at which a listing of leaves was interrupted. ``listing`` is a number that names it."""
    n_positions = len(log.limit)
    log.counts[CURSOR] = listing * n_positions + position


@inline
def saved_cursor(log: Log, listing: int, default: int) -> int:
    """Give the position at which this listing was interrupted, or the default if it was not."""
    n_positions = len(log.limit)
    position = log.counts[CURSOR] - listing * n_positions
    return position if 0 <= position < n_positions else default
