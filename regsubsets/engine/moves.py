"""The neighbours of a model, and the best of them, fitting as few as the bounds allow."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.goal import tie_key
from regsubsets.engine.objective import Objective
from regsubsets.engine.space import NONE, Space

#: Moves, each as the term that leaves and the one that enters; either may be NONE.
Pairs = list[tuple[int, int]]


class Move(NamedTuple):
    """A step to a neighbouring model."""

    out: int
    into: int
    model: Model
    size: int
    loss: float


def additions(space: Space, model: Model, max_size: float = math.inf) -> Pairs:
    """List the (out, into) pairs that add a term."""
    into = np.array(space.addable(model), dtype=np.intp)
    sizes = space.sizes_after(model, np.full(len(into), NONE), into)
    return [(NONE, term) for term in into[sizes <= max_size].tolist()]


def removals(space: Space, model: Model) -> Pairs:
    """List the (out, into) pairs that drop a term."""
    return [(term, NONE) for term in space.droppable(model)]


def exchanges(space: Space, model: Model) -> Pairs:
    """List the (out, into) pairs that exchange one term for another, and keep the size."""
    entering = space.addable(model, clashing=True)
    pairs = [(out, into) for out in space.droppable(model) for into in entering if out not in space.parents[into]]
    if space.conflicts:
        obstacles = {into: set(space.conflicts[into]).intersection((*model, into)) for into in entering}
        pairs = [(out, into) for out, into in pairs if obstacles[into] <= {out}]
    sizes = space.sizes_after(model, *np.array(pairs, dtype=np.intp).reshape(-1, 2).T)
    return list(itertools.compress(pairs, sizes == space.size(model)))


def best_moves(
    loss: Objective,
    model: Model,
    pairs: Sequence[tuple[int, int]],
    keep: float = 1,
    tolerance: float = 0.0,
    tick: Callable[[], None] = lambda: None,
    ceiling: float = math.inf,
) -> list[Move]:
    """Find the ``keep`` best moves to each size, calling ``tick`` before each fit. None above ``ceiling`` is needed."""
    if not pairs:
        return []
    out, into = np.array(pairs).T
    sizes = loss.space.sizes_after(model, out, into)
    bounds = np.empty(len(pairs))
    for first in range(0, len(pairs), loss.moves_at_once):
        if first:
            tick()
        part = slice(first, first + loss.moves_at_once)
        bounds[part] = loss.bounds(model, out[part], into[part], sizes[part], tolerance)
    order = np.argsort(bounds, kind="stable")
    moves: list[Move] = []
    for size in sorted(set(sizes.tolist())):
        found: list[Move] = []
        for i in order[sizes[order] == size].tolist():
            worst = found[-1].loss if len(found) >= keep else ceiling
            if bounds[i] >= worst * (1 + 1e-9):
                break
            tick()
            after = tuple(sorted({*model, pairs[i][1]} - {pairs[i][0], NONE}))
            if loss.space.size(after) == size:
                found.append(Move(pairs[i][0], pairs[i][1], after, size, loss.value(after)))
                found.sort(key=lambda move: (tie_key(move.loss), move.model))
                if len(found) > keep:
                    found.pop()
        moves += found
    return moves


def widest(loss: Objective, tick: Callable[[], None] = lambda: None) -> Model:
    """Give the model that backward elimination starts from: the full one, less the weakest terms in conflicts."""
    space, model = loss.space, tuple(sorted(loss.space.forced + loss.space.free))

    def strength(move: Move) -> tuple[float, float]:
        test = loss.test(move.model, model)
        return 0.0 if math.isnan(test.log_pvalue) else -test.log_pvalue, move.loss

    while not space.admits(model):
        pairs = [pair for pair in removals(space, model) if space.clashes(pair[0], model)]
        model = min(best_moves(loss, model, pairs, tick=tick), key=strength).model
    while space.conflicts and (back := space.addable(model)):  # its rival may have left since
        model = tuple(sorted((*model, back[0])))
    return model
