"""Branch and bound for any loss, on the fact that a loss only rises as terms leave.

A branch holds the models between its forced terms and its largest model. With the free terms in order, the most
costly to drop first, the i-th child drops the i-th term and forces those before it. So the large subtrees have
the high floors. Besides, a model that lacks several terms is no better than the worst that lacks one of them.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import Model
from regsubsets.engine.goal import CLOSED, Goal, Watch
from regsubsets.engine.relaxation import MARGIN, Bound, Relaxation
from regsubsets.engine.schedule import Node, Task
from regsubsets.engine.space import DROPPED, FORCED, FREE

_SLICE_SECONDS = 0.01


class _Branch(NamedTuple):
    """The models that hold ``forced``, and some of the terms in ``free``."""

    forced: Model
    free: dict[int, float]  #: for each term, a floor on the models that lack it
    floor: float
    start: Any
    share: float


class DroppingTree:
    """Opens the nodes of one search. ``order`` ranks the terms where no fit can, the most useful first."""

    def __init__(self, relaxation: Relaxation, order: Model) -> None:
        self._relaxation, self._order = relaxation, order

    def matters(self, goal: Goal, size: int, floor: float) -> bool:
        """Tell whether models with this bound could still be wanted."""
        return floor <= goal.ceiling(size) * (1 + MARGIN)

    def open(self, node: Node, goal: Goal) -> list[Task]:
        """Start a walk through a node."""
        forced, floor = tuple(np.flatnonzero(node.state == FORCED).tolist()), min(node.floors.values())
        free = {term: floor for term in self._order if node.state[term] == FREE}
        return [_Walk(self._relaxation, goal, _Branch(forced, free, floor, None, node.share))]

    def dive(self, goal: Goal, watch: Watch) -> float:
        """Offer the models of a rough backward elimination. Return a floor on every model."""
        relaxation, space = self._relaxation, self._relaxation.space
        model, start, floors = tuple(sorted(space.forced + space.free)), None, []
        path: list[tuple[Model, Any]] = []
        while not floors or watch.left > 0:
            terms = space.droppable(model)
            own, *bounds = relaxation.relax(model, start, math.inf, dict.fromkeys(terms, 0.0))
            path.append((model, own.start))
            floors.append(own.floor)
            watch.report(0.0, 0)
            if not terms or own.estimate == math.inf:
                break
            costs = [(bound.estimate - own.floor) / space.widths[t] for t, bound in zip(terms, bounds, strict=True)]
            harmless = [space.admits(model) or space.clashes(term, model) for term in terms]
            place = min(range(len(terms)), key=lambda i: (not harmless[i], costs[i]))
            model, start = tuple(term for term in model if term != terms[place]), bounds[place].start
        walk = _Walk(relaxation, goal)
        for model, start in reversed(path):
            walk.offer(model, start)
        return floors[0]


class _Walk:
    """A depth-first search, with the smallest subtrees first."""

    def __init__(self, relaxation: Relaxation, goal: Goal, *branches: _Branch) -> None:
        self._relaxation, self._space, self._goal, self._stack = relaxation, relaxation.space, goal, list(branches)
        self._read_ceilings()

    def _read_ceilings(self) -> None:
        ceilings = [CLOSED] * (len(self._space.term_of) + 1)
        for size in self._goal.sizes:
            ceilings[size] = self._goal.ceiling(size) * (1 + MARGIN)
        self._ceilings = ceilings

    @property
    def share(self) -> float:
        return sum(branch.share for branch in list(self._stack))

    def advance(self, goal: Goal) -> tuple[list[Task], int]:
        watch, nodes = Watch(_SLICE_SECONDS), 0
        self._read_ceilings()
        while self._stack and (nodes == 0 or watch.left > 0):
            self._stack[-1:] = list(self._children(self._stack[-1]))
            nodes += 1
        return [self] if self._stack else [], nodes

    def open_nodes(self) -> list[Node]:
        return self._nodes(list(self._stack))

    def give_away(self) -> list[Node]:
        given, self._stack = self._stack[:-1:2], self._stack[1:-1:2] + self._stack[-1:]
        return self._nodes(given)

    def _nodes(self, branches: list[_Branch]) -> list[Node]:
        nodes = []
        for branch in branches:
            if floors := self._open_sizes(branch):
                state = np.full(len(self._space.widths), DROPPED, dtype=np.int8)
                state[list(branch.forced)], state[list(branch.free)] = FORCED, FREE
                nodes.append(Node(state, floors, branch.share))
        return nodes

    def offer(self, model: Model, start: Any) -> Any:
        """Give the goal a model if it may want it. Return the start for models near it."""
        size = self._space.size(model)
        if self._ceilings[size] < 0 or not self._space.admits(model):
            return start
        own = self._relaxation.settle(model, start, self._ceilings[size])
        if own.estimate <= self._ceilings[size]:
            self._goal.add(size, [self._space.shortest(model)], np.array([own.estimate]))
            self._read_ceilings()
        return own.start

    def _open_sizes(self, branch: _Branch) -> dict[int, float]:
        """Give the floor of each size that may hold a wanted model."""
        space, floor, floors = self._space, branch.floor, {}
        reach = space.reach(branch.forced, tuple(branch.free))
        size, cheapest = reach.bit_length() - 1, iter(sorted(branch.free, key=branch.free.__getitem__))
        reached = size  # the least size that dropping the terms so far can make
        while reach & ((2 << size) - 1):
            while reached > size:
                term = next(cheapest)
                reached, floor = reached - space.widths[term], max(floor, branch.free[term])
            if floor <= self._ceilings[size] and reach >> size & 1:
                floors[size] = floor
            if (size := size - 1) < 0:
                break
        return floors

    def _highest(self, sizes: dict[int, float]) -> list[float]:
        """Give for each size the highest ceiling of the open sizes from there up."""
        ceilings = [ceiling if size in sizes else CLOSED for size, ceiling in enumerate(self._ceilings)]
        return [*itertools.accumulate(reversed(ceilings), max)][::-1]

    def _children(self, branch: _Branch) -> Iterator[_Branch]:
        """Settle what can be settled of a branch, and yield the rest."""
        space, forced, sizes = self._space, branch.forced, self._open_sizes(branch)
        if not sizes or space.idle(forced, branch.free) is not None:
            return
        largest = tuple(sorted((*forced, *branch.free)))
        if min(sizes) == space.size(largest) and space.admits(largest):
            self.offer(largest, branch.start)
            return
        if max(sizes) == space.size(forced):
            self.offer(forced, branch.start)
            return
        highest = self._highest(sizes)[space.size(forced) :]
        cutoff = highest[0]
        doubtful = {term: floor for term, floor in branch.free.items() if floor <= cutoff}
        ceilings = highest[len(branch.free) - len(doubtful) :]
        own, *bounds = self._relaxation.relax(largest, branch.start, cutoff, doubtful, ceilings)
        if own.floor <= cutoff:
            without = {term: Bound(floor, math.inf) for term, floor in branch.free.items() if floor > cutoff}
            for term, bound in zip(doubtful, bounds, strict=True):
                floor = max(bound.floor, branch.free[term])
                without[term] = Bound(floor, bound.estimate if floor <= cutoff else math.inf, bound.start)
            yield from self._split(branch._replace(floor=max(branch.floor, own.floor), start=own.start), without)

    def _in_order(self, without: dict[int, Bound]) -> dict[int, float]:
        """Give the terms' floors, the most costly first. A parent takes its children with it, and comes before them."""
        parents = self._space.parents
        for term, bound in without.items():
            for parent in filter(without.__contains__, parents[term]):
                floor, estimate, start = without[parent]
                without[parent] = Bound(max(floor, bound.floor), max(estimate, bound.estimate), start)
        order = sorted(without, key=lambda term: (-without[term].estimate, len(parents[term])))
        return {term: without[term].floor for term in order}

    def _split(self, branch: _Branch, without: dict[int, Bound]) -> Iterator[_Branch]:
        space, forced, free, share = self._space, branch.forced, self._in_order(without), branch.share
        sizes = self._open_sizes(branch._replace(free=free))
        highest = self._highest(sizes)
        for term in list(free):
            floor, ceiling = max(branch.floor, free.pop(term)), highest[space.size(forced)]
            if branch.floor > ceiling:
                return
            if floor <= ceiling:
                share /= 2
                rest = {other: own for other, own in free.items() if term not in space.parents[other]}
                yield _Branch(forced, rest, floor, without[term].start, share)
            forced = tuple(sorted((*forced, term)))
            if space.clashes(term, free):
                rest = {other: own for other, own in free.items() if not space.clashes(term, [other])}
                floor = max(branch.floor, *(own for other, own in free.items() if other not in rest))
                yield _Branch(forced, rest, floor, branch.start, share)
                return
        if space.size(forced) in sizes:
            self.offer(forced, branch.start)
