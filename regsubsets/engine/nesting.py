"""Exact search for any loss: by fitting every model, or by the fact that a loss only rises as terms leave."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.goal import Goal, Outcome, Watch
from regsubsets.engine.greedy import Greedy
from regsubsets.engine.objective import Objective
from regsubsets.engine.space import Space


class _Node(NamedTuple):
    """The models that hold ``forced`` and some of ``free``, which is ordered most useful first."""

    forced: Model
    free: Model
    floor: float


def batches(space: Space, sizes: Sequence[int], most: int) -> Iterator[tuple[int, list[Model]]]:
    """Yield all the models of some sizes, in lists of one size each."""
    models = space.models(sizes)
    while chunk := list(itertools.islice(models, most)):
        by_size: dict[int, list[Model]] = {}
        for size, model in chunk:
            by_size.setdefault(size, []).append(model)
        yield from by_size.items()


def enumerate_models(loss: Objective, goal: Goal, watch: Watch, batch: int) -> Outcome:
    """Fit every model. This is also the twin that the kernels are tested against."""
    total, done = float(loss.space.counts[list(goal.sizes)].sum()), 0
    for size, models in batches(loss.space, goal.sizes, batch):
        goal.add(size, models, loss.values(models))
        done += len(models)
        watch.report(done / total, done)
    return Outcome({}, done)


def search_nested(loss: Objective, goal: Goal, watch: Watch) -> Outcome:
    """Fill the goal, or as much of it as the time allows."""
    space = loss.space
    # Forward selection gives a model of each size, and an order in which to branch.
    greedy = Greedy(loss, goal, Watch(watch.left, lambda share, fits: watch.report(0.0, fits)))
    greedy.run("forward")
    entered = [term for model in greedy.path for term in model if term not in space.forced]
    stack = [_Node(space.forced, tuple(dict.fromkeys([*entered, *space.free])), 0.0)]
    nodes = 0
    while stack and watch.left > 0:
        nodes += 1
        stack += _expand(loss, goal, stack.pop())
        watch.report(1 - sum(2.0 ** (len(node.free) - len(space.free)) for node in stack), nodes)
    floors: dict[int, float] = {}
    for node in stack:
        for size in _open_sizes(loss, goal, node):
            floors[size] = min(floors.get(size, math.inf), node.floor)
    return Outcome(floors, nodes)


def _open_sizes(loss: Objective, goal: Goal, node: _Node) -> list[int]:
    reach = loss.space.reach(node.forced, node.free)
    return [size for size in goal.sizes if reach >> size & 1 and node.floor <= goal.ceiling(size) * (1 + 1e-9)]


def _offer(loss: Objective, goal: Goal, model: Model) -> None:
    goal.add(loss.space.size(model), [loss.space.shortest(model)], np.array([loss.value(model)]))


def _expand(loss: Objective, goal: Goal, node: _Node) -> list[_Node]:
    space, (forced, free, floor) = loss.space, node
    largest = tuple(sorted(forced + free))
    node = _Node(forced, free, max(floor, loss.floors.under(largest)))
    sizes = _open_sizes(loss, goal, node)
    if not sizes or space.idle(forced, free) is not None:
        return []
    if sizes == [space.size(forced)]:
        _offer(loss, goal, forced)
        return []
    if space.size(largest) + loss.span.intercept < loss.span.nobs:
        node = _Node(forced, free, loss.value(largest))
        if sizes[-1] == space.size(largest) and space.admits(largest):
            _offer(loss, goal, largest)
        if not _open_sizes(loss, goal, node):
            return []
    term, rest = free[0], free[1:]  # its parents come earlier, so they are forced already
    without = tuple(other for other in rest if term not in space.parents[other])
    beside = tuple(other for other in rest if not space.clashes(term, [other]))
    return [_Node(forced, without, node.floor), _Node(tuple(sorted((*forced, term))), beside, node.floor)]
