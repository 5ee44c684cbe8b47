"""What the Gram kernel knows of the goal, so that it can lower the limits without waiting for Python."""

from typing import NamedTuple

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.compiling.decorators import inline
from regsubsets.engine.models.space import FORCED, FREE
from regsubsets.losses.least_squares.kernels.conflicts import Cliques
from regsubsets.losses.least_squares.kernels.log import NO_COLUMN, Log, drop

#: The league of a size that is not searched.
NO_LEAGUE = -1
#: The entries of a row of ``Wanted.line``.
SLOPE = 0
OFFSET = 1
#: Merits that agree to this factor are tied, and a model that ties with an incumbent is still wanted.
_TIE = 1 + 1e-11


class Wanted(NamedTuple):
    """Which models are wanted. The sizes of one *league* compete with each other, by a merit that is linear in RSS."""

    incumbents: FloatArray  #: by league: a max-heap of the best merits so far; if it is empty, the limits never fall
    league: IntArray  #: by size
    line: FloatArray  #: by size: the SLOPE and OFFSET that turn an RSS into a merit
    allowance_factor: float  #: to allow for rounding, a limit is a cutoff times this, plus ``allowance_amount``
    allowance_amount: float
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
def update_incumbents(log: Log, wanted: Wanted, size: int, rss: float) -> None:
    """Count a model among its league's best, if it is. Lower the league's limits to what ties with the worst kept."""
    league = wanted.league[size]
    if league == NO_LEAGUE:
        return
    incumbents = wanted.incumbents[league]
    merit = rss * wanted.line[size, SLOPE] + wanted.line[size, OFFSET]
    if len(incumbents) == 0 or merit >= incumbents[0]:
        return
    _replace_largest(incumbents, merit)
    worst_merit = incumbents[0] * _TIE
    for other in range(len(log.limit)):
        if wanted.league[other] == league:
            cutoff = (worst_merit - wanted.line[other, OFFSET]) / wanted.line[other, SLOPE]
            log.limit[other] = min(log.limit[other], cutoff * wanted.allowance_factor + wanted.allowance_amount)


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
