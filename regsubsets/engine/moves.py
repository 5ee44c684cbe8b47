"""The neighbours of a model, and the best of them, fitting as few as the bounds allow."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.factorisation import NONE
from regsubsets.engine.goal import tie_key
from regsubsets.engine.space import Space

if TYPE_CHECKING:
    from regsubsets.engine.loss import Loss


class Move(NamedTuple):
    """A step to a neighbouring model."""

    out: int
    into: int
    model: Model
    size: int
    loss: float


def additions(space: Space, model: Model, max_size: float = math.inf) -> list[tuple[int, int]]:
    """List the (out, into) pairs that add a term."""
    room = max_size - space.size(model)
    return [(NONE, term) for term in space.addable(model) if space.widths[term] <= room]


def removals(space: Space, model: Model) -> list[tuple[int, int]]:
    """List the (out, into) pairs that drop a term."""
    return [(term, NONE) for term in space.droppable(model)]


def exchanges(space: Space, model: Model) -> list[tuple[int, int]]:
    """List the (out, into) pairs that exchange a term for an equally wide one."""
    entering = space.addable(model)
    return [
        (out, into)
        for out in space.droppable(model)
        for into in entering
        if space.widths[into] == space.widths[out] and out not in space.parents[into]
    ]


def best_moves(
    loss: Loss,
    model: Model,
    pairs: Sequence[tuple[int, int]],
    keep: float = 1,
    tolerance: float = 0.0,
    tick: Callable[[], None] = lambda: None,
) -> list[Move]:
    """Find the ``keep`` best moves to each size, calling ``tick`` before each fit."""
    if not pairs:
        return []
    out, into = np.array(pairs).T
    bounds = loss.bounds(model, out, into, tolerance)
    widths = np.array([*loss.space.widths, 0])
    sizes = loss.space.size(model) - widths[out] + widths[into]
    order = np.argsort(bounds, kind="stable")
    moves: list[Move] = []
    for size in sorted(set(sizes.tolist())):
        found: list[Move] = []
        for i in order[sizes[order] == size].tolist():
            worst = found[-1].loss if len(found) >= keep else math.inf
            if bounds[i] >= worst * (1 + 1e-9):
                break
            tick()
            after = tuple(sorted({*model, pairs[i][1]} - {pairs[i][0], NONE}))
            value = loss.value(after)
            if value < math.inf:
                found.append(Move(pairs[i][0], pairs[i][1], after, size, value))
                found.sort(key=lambda move: (tie_key(move.loss), move.model))
                if len(found) > keep:
                    found.pop()
        moves += found
    return moves


def largest_model(loss: Loss) -> Model:
    """Return the full model, less any term that would make it singular."""
    space, data = loss.space, loss.reduction
    terms = [*space.forced, *space.free]
    while True:
        kept = set(data.independent(space.columns(terms)))
        lost = [term for term in terms if not kept.issuperset(space.columns([term]))]
        if not lost:
            return tuple(sorted(terms))
        # A term that is partly aliased may hide later ones, so those get another chance.
        partly = next((i for i, term in enumerate(lost) if not kept.isdisjoint(space.columns([term]))), len(lost))
        gone = set(lost[: partly + 1])
        terms = [term for term in terms if term not in gone and gone.isdisjoint(space.parents[term])]
