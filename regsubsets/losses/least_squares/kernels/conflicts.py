"""What conflicts among a node's free columns prove. Two columns conflict if no model may hold both.

Both bounds here cover the columns with disjoint *cliques*, in which every two conflict, so that a model holds at most
one column of each. Any cover gives a valid bound, and a greedy one is used.
"""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.compiling.decorators import inline
from regsubsets.engine.models.space import DROPPED
from regsubsets.losses.least_squares.kernels.bound import SUM_SAFETY
from regsubsets.losses.least_squares.kernels.tableau import Stack

_NO_PLACE = -1


class Cliques(NamedTuple):
    """Work space for covering the free columns with cliques. Its arrays are empty if no columns conflict."""

    n_conflicts: IntArray  #: by place: how many free columns conflict with this one
    priority: FloatArray  #: by place: the highest is covered first, and one that is not positive is left out
    members: IntArray  #: the places in the latest clique


def new_cliques(implies: IntArray) -> Cliques:
    """Make the work space for a problem's constraints."""
    length = len(implies) if (implies == DROPPED).any() else 0
    return Cliques(np.zeros(length, dtype=np.int64), np.zeros(length), np.zeros(length, dtype=np.int64))


@inline
def has_conflicts(cliques: Cliques) -> bool:
    """Tell whether any two columns of the problem conflict."""
    return len(cliques.members) > 0


@inline
def _can_join(stack: Stack, level: int, cliques: Cliques, n_members: int, place: int) -> bool:
    """Tell whether the column at a place conflicts with every member of the clique so far."""
    columns = stack.column[level]
    for member in range(n_members):
        if stack.log.implies[columns[cliques.members[member]], columns[place]] != DROPPED:
            return False
    return True


@inline
def _gather_clique(stack: Stack, level: int, cliques: Cliques) -> int:
    """Gather a clique from the places that are not yet covered, in order of priority. Give its number of members."""
    n_members = 0
    while True:
        best = _NO_PLACE
        best_priority = 0.0
        for place in range(stack.n_free[level]):
            if cliques.priority[place] > best_priority and _can_join(stack, level, cliques, n_members, place):
                best = place
                best_priority = cliques.priority[place]
        if best == _NO_PLACE:
            return n_members
        cliques.members[n_members] = best
        cliques.priority[best] = 0.0
        n_members += 1


@inline
def count_conflicts(stack: Stack, level: int, cliques: Cliques) -> None:
    """Fill in how many free columns conflict with each."""
    columns = stack.column[level]
    n_free = stack.n_free[level]
    for place in range(n_free):
        consequences = stack.log.implies[columns[place]]
        count = 0
        for other in range(n_free):
            if consequences[columns[other]] == DROPPED:
                count += 1
        cliques.n_conflicts[place] = count


@inline
def most_compatible(stack: Stack, level: int, cliques: Cliques) -> int:
    """Give an upper bound on how many free columns one model can hold: the number of cliques that cover them."""
    n_cliques = 0
    for place in range(stack.n_free[level]):
        if cliques.n_conflicts[place] == 0:
            cliques.priority[place] = 0.0
            n_cliques += 1
        else:
            # Columns with few conflicts are the hardest to place, so they go first. Ties go to the earlier column.
            tie_break = stack.column[level, place] / len(stack.log.implies)
            cliques.priority[place] = 1 / (cliques.n_conflicts[place] + tie_break)
    while _gather_clique(stack, level, cliques) > 0:
        n_cliques += 1
    return n_cliques


@inline
def rise_from_conflicts(stack: Stack, level: int, cliques: Cliques, price: float) -> float:
    """Give what the conflicts add to the latest perspective bound.

    That bound keeps every column whose s**2 is above the price, and rises by the excess for each that is dropped. All
    but one column of a clique must be dropped. At best, the one that stays is the first, which has the largest excess.
    """
    squares = stack.scratch.squares
    for place in range(stack.n_free[level]):
        cliques.priority[place] = squares[place] - price if cliques.n_conflicts[place] > 0 else 0.0
    rise = 0.0
    while True:
        n_members = _gather_clique(stack, level, cliques)
        if n_members == 0:
            return rise * SUM_SAFETY
        for member in range(1, n_members):
            rise += squares[cliques.members[member]] - price
