"""The neighbours of a model, and how to find the best of them with as few fits as the lower bounds allow."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.goals.goal import tie_key
from regsubsets.engine.models.space import NONE, Space, after_move

#: Moves, each as the term that leaves and the term that enters. Either may be NONE.
Pairs = list[tuple[int, int]]

#: A move is fitted unless its lower bound is beyond the cutoff by this share, which allows for rounding in the bound.
_BOUND_TOLERANCE = 1e-9


class Move(NamedTuple):
    """A step to a neighbouring model, which has been fitted."""

    leaving: int  #: the term that leaves, or NONE
    entering: int  #: the term that enters, or NONE
    model: Model  #: the model after the step
    size: int
    loss: float


def additions(space: Space, model: Model, max_size: float = math.inf) -> Pairs:
    """List the moves that add a term to a model, and keep it within ``max_size``."""
    entering = np.array(space.addable(model), dtype=np.intp)
    sizes = space.sizes_after(model, np.full(len(entering), NONE), entering)
    return [(NONE, term) for term in entering[sizes <= max_size].tolist()]


def removals(space: Space, model: Model) -> Pairs:
    """List the moves that drop a term from a model."""
    return [(term, NONE) for term in space.droppable(model)]


def exchanges(space: Space, model: Model) -> Pairs:
    """List the moves that exchange one term of a model for another, and keep its size."""
    candidates = space.addable(model, clashing=True)
    pairs = [
        (leaving, entering)
        for leaving, entering in itertools.product(space.droppable(model), candidates)
        if leaving not in space.parents[entering]
    ]
    if space.conflicts:
        # A term may take the place of the only one that it conflicts with.
        obstacles = {term: set(space.conflicts[term]).intersection((*model, term)) for term in candidates}
        pairs = [(leaving, entering) for leaving, entering in pairs if obstacles[entering] <= {leaving}]
    keeps_size = space.sizes_after(model, *_as_arrays(pairs)) == space.size(model)
    return list(itertools.compress(pairs, keeps_size))


def _as_arrays(pairs: Sequence[tuple[int, int]]) -> tuple[IntArray, IntArray]:
    """Give the leaving terms and the entering terms of some moves."""
    table = np.array(pairs, dtype=np.intp).reshape(-1, 2)
    return table[:, 0], table[:, 1]


def _do_nothing() -> None:
    pass


def best_moves(
    loss: Objective,
    model: Model,
    pairs: Sequence[tuple[int, int]],
    keep: float = 1,
    tolerance: float = 0.0,
    tick: Callable[[], None] = _do_nothing,
    cutoff: float = math.inf,
) -> list[Move]:
    """Find the ``keep`` best moves to each size, and list them by size and then by loss.

    The moves are fitted in the order of their lower bounds. Once a bound exceeds the loss of the last move that is
    kept, no later move can take its place. Moves whose loss exceeds ``cutoff`` may be left out, and so are those whose
    entering term has less than ``tolerance``. ``tick`` is called before each fit, and may raise to stop the work.
    """
    if not pairs:
        return []
    leaving, entering = _as_arrays(pairs)
    sizes = loss.space.sizes_after(model, leaving, entering)
    lower_bounds = _bound_in_batches(loss, model, leaving, entering, sizes, tolerance, tick)
    order = np.argsort(lower_bounds, kind="stable")

    moves: list[Move] = []
    for size in sorted(set(sizes.tolist())):
        kept: list[Move] = []
        for place in order[sizes[order] == size].tolist():
            loss_to_beat = kept[-1].loss if len(kept) >= keep else cutoff
            if lower_bounds[place] >= loss_to_beat * (1 + _BOUND_TOLERANCE):
                break
            tick()
            old_term, new_term = pairs[place]
            neighbour = after_move(model, old_term, new_term)
            if loss.space.size(neighbour) != size:  # the entering column adds nothing after all
                continue
            kept.append(Move(old_term, new_term, neighbour, size, loss.value(neighbour)))
            kept.sort(key=lambda move: (tie_key(move.loss), move.model))
            if len(kept) > keep:
                kept.pop()
        moves += kept
    return moves


def best_by_merit(
    loss: Objective,
    model: Model,
    pairs: Sequence[tuple[int, int]],
    merits_of: Callable[[Sequence[Model], FloatArray], FloatArray],
    to_beat: float = math.inf,
    tolerance: float = 0.0,
    tick: Callable[[], None] = _do_nothing,
) -> tuple[float, Move] | None:
    """Find the move with the least merit, of any size, and give both. Of tied moves, it is that to the smaller model.

    ``merits_of`` takes some models and their losses. If every merit exceeds ``to_beat``, the result may be None.
    """
    neighbours = [after_move(model, *pair) for pair in pairs]
    # No drop lowers the loss, and so most are out of the question while an addition gains much.
    least_losses = np.array([loss.value(model) if entering == NONE else 0.0 for _, entering in pairs])
    hopeful = np.flatnonzero(merits_of(neighbours, least_losses / (1 + _BOUND_TOLERANCE)) <= to_beat).tolist()
    if len(hopeful) == 0:
        return None
    leaving, entering = _as_arrays([pairs[place] for place in hopeful])
    neighbours = [neighbours[place] for place in hopeful]
    sizes = loss.space.sizes_after(model, leaving, entering)
    lower_bounds = _bound_in_batches(loss, model, leaving, entering, sizes, tolerance, tick)
    may_enter = lower_bounds < math.inf
    least_merits = merits_of(neighbours, np.where(may_enter, lower_bounds, 0.0) / (1 + _BOUND_TOLERANCE))

    fitted: list[tuple[float, Move]] = []
    for place in np.flatnonzero(may_enter)[np.argsort(least_merits[may_enter], kind="stable")].tolist():
        if least_merits[place] > to_beat:
            break
        if any(move.loss == 0 and move.size == sizes[place] for _, move in fitted):
            continue  # of perfect fits, the first stands
        tick()
        neighbour = neighbours[place]
        if loss.space.size(neighbour) != sizes[place]:  # the entering column adds nothing after all
            continue
        move = Move(int(leaving[place]), int(entering[place]), neighbour, int(sizes[place]), loss.value(neighbour))
        merit = tie_key(merits_of([neighbour], np.array([move.loss]))[0])
        fitted.append((merit, move))
        to_beat = min(to_beat, merit)
    return min(fitted, key=lambda pair: (pair[0], pair[1].size, tie_key(pair[1].loss), pair[1].model), default=None)


def _bound_in_batches(
    loss: Objective,
    model: Model,
    leaving: IntArray,
    entering: IntArray,
    sizes: IntArray,
    tolerance: float,
    tick: Callable[[], None],
) -> FloatArray:
    """Give ``loss.bounds`` for all the moves. ``tick`` is called between batches, so that a time limit is kept."""
    lower_bounds = np.empty(len(sizes))
    n_at_once = loss.moves_at_once(are_drops=bool(np.all(entering == NONE)))
    for start in range(0, len(sizes), n_at_once):
        if start > 0:
            tick()
        batch = slice(start, start + n_at_once)
        lower_bounds[batch] = loss.bounds(model, leaving[batch], entering[batch], sizes[batch], tolerance)
    return lower_bounds


def widest(loss: Objective, tick: Callable[[], None] = _do_nothing) -> Model:
    """Give the model that backward elimination starts from.

    It is the full model, less the least significant of the terms in conflict, which leave until no conflict remains.
    """
    space = loss.space
    model = tuple(sorted(space.forced + space.free))

    def significance(removal: Move) -> tuple[float, float]:
        log_pvalue = loss.test(removal.model, model).log_pvalue
        evidence = 0.0 if math.isnan(log_pvalue) else -log_pvalue
        return evidence, removal.loss

    while not space.admits(model):
        pairs = [(term, NONE) for term in space.droppable(model) if space.clashes(term, model)]
        model = min(best_moves(loss, model, pairs, tick=tick), key=significance).model

    # A term may come back if those that it conflicted with have left since.
    if space.conflicts:
        returning = space.addable(model)
        while returning:
            model = after_move(model, NONE, returning[0])
            returning = space.addable(model)
    return model
