"""Exact best subsets for LAD: branch and bound on the fact that SAE only rises as terms leave."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.goal import Goal, Outcome, Watch
from regsubsets.engine.greedy import Greedy

if TYPE_CHECKING:
    from regsubsets.lad.loss import LeastAbsolute


class Floors:
    """The latest fits. Each bounds from below the SAE of every model inside it."""

    def __init__(self, n_terms: int, capacity: int = 8192) -> None:
        self._n_terms, self._count = n_terms, 0
        self._absent = np.zeros((capacity, (n_terms + 7) // 8), dtype=np.uint8)
        self._saes = np.zeros(capacity)

    def _bits(self, model: Iterable[int]) -> np.ndarray:
        mask = np.zeros(self._n_terms, dtype=bool)
        mask[list(model)] = True
        return np.packbits(mask)

    def add(self, model: Model, sae: float) -> None:
        """Remember a fit."""
        place = self._count % len(self._saes)
        self._absent[place], self._saes[place] = ~self._bits(model), sae
        self._count += 1

    def under(self, model: Iterable[int]) -> float:
        """Give the best bound known."""
        holds = ~(self._absent[: self._count] & self._bits(model)).any(axis=1)
        return float(self._saes[: self._count][holds].max(initial=0.0))


class _Node(NamedTuple):
    """The models that hold ``forced`` and some of ``free``, which is ordered most useful first."""

    forced: Model
    free: Model
    floor: float


def search_subsets(loss: LeastAbsolute, goal: Goal, watch: Watch) -> Outcome:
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


def _open_sizes(loss: LeastAbsolute, goal: Goal, node: _Node) -> list[int]:
    reach = loss.space.reach(node.forced, node.free)
    return [size for size in goal.sizes if reach >> size & 1 and node.floor <= goal.ceiling(size) * (1 + 1e-9)]


def _offer(loss: LeastAbsolute, goal: Goal, model: Model) -> None:
    goal.add(loss.space.size(model), [loss.space.shortest(model)], np.array([loss.value(model)]))


def _expand(loss: LeastAbsolute, goal: Goal, node: _Node) -> list[_Node]:
    space, (forced, free, floor) = loss.space, node
    largest = tuple(sorted(forced + free))
    node = _Node(forced, free, max(floor, loss.floors.under(largest)))
    sizes = _open_sizes(loss, goal, node)
    if not sizes or space.idle(forced, free) is not None:
        return []
    if sizes == [space.size(forced)]:
        _offer(loss, goal, forced)
        return []
    if space.size(largest) + loss.reduction.intercept < loss.reduction.nobs:
        node = _Node(forced, free, loss.value(largest))
        if sizes[-1] == space.size(largest):
            _offer(loss, goal, largest)
        if not _open_sizes(loss, goal, node):
            return []
    term, rest = free[0], free[1:]  # its parents come earlier, so they are forced already
    without = tuple(other for other in rest if term not in space.parents[other])
    return [_Node(forced, without, node.floor), _Node(tuple(sorted((*forced, term))), rest, node.floor)]
