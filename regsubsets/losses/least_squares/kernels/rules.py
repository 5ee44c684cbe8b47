"""What the Gram kernel knows of the goal, so that it can lower the limits without waiting for Python."""

from typing import NamedTuple

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.compiling.decorators import inline
from regsubsets.engine.models.space import FORCED, FREE
from regsubsets.losses.least_squares.kernels.conflicts import Cliques
from regsubsets.losses.least_squares.kernels.log import NO_COLUMN, Log, drop

#: The pool of a size that is not searched.
NO_POOL = -1
#: The entries of a row of ``Rules.line``.
SLOPE = 0
OFFSET = 1
#: Scores that agree to this factor are tied, and a model that ties with an incumbent is still wanted.
_TIE = 1 + 1e-11


class Rules(NamedTuple):
    """Which models are wanted. The sizes of one *pool* compete with each other, by a score that is linear in RSS."""

    incumbents: FloatArray  #: by pool: a max-heap of the best scores so far; if it is empty, the limits never fall
    pool: IntArray  #: by size
    line: FloatArray  #: by size: the SLOPE and OFFSET that turn an RSS into a score
    margin_factor: float  #: to allow for rounding, a limit is a cutoff times this, plus ``margin_amount``
    margin_amount: float
    bans: IntArray  #: each row is a set of columns that no wanted model holds whole, padded with NO_COLUMN
    cliques: Cliques


@inline
def _replace_largest(heap: FloatArray, value: float) -> None:
    """Put a value in a max-heap in place of its top, and sift it down to where it belongs."""
    hole = 0
    while 2 * hole + 1 < len(heap):
        child = 2 * hole + 1
        if child + 1 < len(heap) and heap[child + 1] > heap[child]:
            child += 1
        if heap[child] <= value:
            break
        heap[hole] = heap[child]
        hole = child
    heap[hole] = value


@inline
def update_incumbents(log: Log, rules: Rules, size: int, rss: float) -> None:
    """Count a model among its pool's best, if it is. Lower each limit of the pool to what ties with the worst kept."""
    pool = rules.pool[size]
    if pool == NO_POOL:
        return
    incumbents = rules.incumbents[pool]
    score = rss * rules.line[size, SLOPE] + rules.line[size, OFFSET]
    if len(incumbents) == 0 or score >= incumbents[0]:
        return
    _replace_largest(incumbents, score)
    worst_score = incumbents[0] * _TIE
    for other in range(len(log.limit)):
        if rules.pool[other] == pool:
            cutoff = (worst_score - rules.line[other, OFFSET]) / rules.line[other, SLOPE]
            log.limit[other] = min(log.limit[other], cutoff * rules.margin_factor + rules.margin_amount)


@inline
def apply_bans(log: Log, level: int, bans: IntArray) -> int:
    """Drop each column that would complete a banned set, and give how many there were.

    If a set is already complete, this drops one of its forced columns, which prunes the node.
    """
    n_dropped = 0
    for row in range(len(bans)):
        ban = bans[row]
        n_missing = 0
        column = ban[0]
        for i in range(len(ban)):
            if ban[i] != NO_COLUMN and log.state[level, ban[i]] != FORCED:
                n_missing += 1
                column = ban[i]
        if n_missing == 0 or (n_missing == 1 and log.state[level, column] == FREE):
            drop(log, level, column)
            n_dropped += 1
    return n_dropped
