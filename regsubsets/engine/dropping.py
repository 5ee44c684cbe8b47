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
from regsubsets.engine.relaxation import MARGIN, Bounds, Relaxation
from regsubsets.engine.schedule import Node, Task
from regsubsets.engine.space import DROPPED, FORCED, FREE, NONE

_SLICE_SECONDS = 0.02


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
        model, start, floors = tuple(sorted(space.forced + space.free)), None, list[float]()
        path: list[tuple[Model, Any]] = []
        while not floors or watch.left > 0:
            terms = space.droppable(model)
            found = relaxation.relax(model, start, math.inf, dict.fromkeys(terms, 0.0))
            path.append((model, found.starts[0]))
            floors.append(found.floors[0])
            watch.report(0.0, 0)
            if not terms or found.estimates[0] == math.inf:
                break
            costs = [(own - floors[-1]) / space.widths[t] for t, own in zip(terms, found.estimates[1:], strict=True)]
            needless = [not (space.admits(model) or space.clashes(term, model)) for term in terms]
            place = min(range(len(terms)), key=lambda i: (needless[i], costs[i]))
            model, start = tuple(term for term in model if term != terms[place]), found.starts[place + 1]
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
        self._ceilings, self._falling = ceilings, _highest(ceilings)
        self._smallest = min(self._goal.sizes)
        # Where no ceiling is above that of a smaller size, it matters little which sizes a branch can reach.
        self._orderly = all(ceilings[size] == self._falling[size] for size in self._goal.sizes)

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

    def offer(self, model: Model, start: Any) -> None:
        """Give the goal a model if it may want it."""
        ceiling = self._ceilings[size := self._space.size(model)]
        if ceiling < 0 or not self._space.admits(model):
            return
        if (loss := self._relaxation.settle(model, start, ceiling)) < math.inf and loss <= ceiling:
            self._goal.add(size, [self._space.shortest(model)], np.array([loss]))
            self._read_ceilings()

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

    def _children(self, branch: _Branch) -> Iterator[_Branch]:
        """Settle what can be settled of a branch, and yield the rest."""
        space, forced, highest, smallest = self._space, branch.forced, self._falling, self._smallest
        if not self._orderly:
            sizes = self._open_sizes(branch)
            highest = _highest([own if size in sizes else CLOSED for size, own in enumerate(self._ceilings)])
            smallest = min(sizes, default=0)
        largest, least = tuple(sorted((*forced, *branch.free))), space.size(forced)
        top = space.size(largest)
        if branch.floor > highest[least] or top < smallest or space.idle(forced, branch.free) is not None:
            return
        if top == max(smallest, least) and space.admits(largest):
            self.offer(largest, branch.start)
        elif top == least or branch.floor > highest[least + 1]:
            self.offer(forced, branch.start)
        else:
            found = self._relaxation.relax(largest, branch.start, highest[least], branch.free, highest[least:])
            yield from self._split(branch, found, highest)

    def _in_order(self, terms: list[int], found: Bounds, cutoff: float) -> list[int]:
        """Order the places in ``found``: the terms that must stay, then the most costly, with parents first."""
        floors, parents = found.floors, self._space.parents
        costs = [math.inf if floor > cutoff else own for floor, own in zip(floors, found.estimates, strict=True)]
        if self._space.plain:
            return sorted(range(1, len(terms)), key=costs.__getitem__, reverse=True)
        places = {term: place for place, term in enumerate(terms)}
        for place, term in enumerate(terms[1:], 1):
            for parent in map(places.__getitem__, filter(places.__contains__, parents[term])):
                floors[parent], costs[parent] = max(floors[parent], floors[place]), max(costs[parent], costs[place])
        return sorted(range(1, len(terms)), key=lambda place: (-costs[place], len(parents[terms[place]])))

    def _split(self, branch: _Branch, found: Bounds, highest: list[float]) -> Iterator[_Branch]:
        space, forced, share, floor = self._space, branch.forced, branch.share, max(branch.floor, found.floors[0])
        if floor > (cutoff := highest[space.size(forced)]):
            return
        order = self._in_order(terms := [NONE, *branch.free], found, cutoff)
        free = {terms[place]: found.floors[place] for place in order}
        for place in order:
            term, ceiling = terms[place], highest[space.size(forced)]
            if floor > ceiling:
                return
            if (without := free.pop(term)) <= ceiling:
                share /= 2
                rest = free.copy() if space.plain else {t: x for t, x in free.items() if term not in space.parents[t]}
                yield _Branch(forced, rest, max(floor, without), found.starts[place], share)
            forced = tuple(sorted((*forced, term)))
            if space.clashes(term, free):
                rest = {other: own for other, own in free.items() if not space.clashes(term, [other])}
                floor = max(floor, *(own for other, own in free.items() if other not in rest))
                yield _Branch(forced, rest, floor, found.starts[0], share)
                return
        if floor <= self._ceilings[space.size(forced)]:
            self.offer(forced, found.starts[0])


def _highest(ceilings: list[float]) -> list[float]:
    """Give for each size the highest ceiling from there up."""
    return [*itertools.accumulate(reversed(ceilings), max)][::-1]
