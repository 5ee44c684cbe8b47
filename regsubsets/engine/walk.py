"""A kernel's walk through the models of one size in one subproblem, a slice at a time."""

import bisect
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from regsubsets._typing import IntArray, Model
from regsubsets.engine.goal import Goal
from regsubsets.engine.kernels import gram, orthogonal
from regsubsets.engine.kernels.common import BLOCKED, CURSOR, DEPTH, DROPPED, FORCED, HITS, NODES, START
from regsubsets.engine.kernels.compiled import load
from regsubsets.engine.subproblem import Node, Subproblem

#: Multiplications in a slice: a few milliseconds. Counted, not timed, so that runs repeat.
_SLICE = 30_000_000
#: Multiplications in the QR fits that may follow a slice.
_CHECKS = 300_000_000


class Walk(ABC):
    """Runs a kernel, and checks by QR each model that it proposes."""

    def __init__(self, problem: Subproblem, size: int, floor: float) -> None:
        self.problem, self.sizes, self.floor = problem, (size,), floor
        self._size, self._slices = size, 0
        self._tree: Any = None

    @abstractmethod
    def _plant(self) -> Any:
        """Make a work space that holds the subproblem at its root."""

    @abstractmethod
    def _run(self, goal: Goal, picks: int) -> float:
        """Run a slice, and return how far the proposed RSS may be from the true ones."""

    @property
    @abstractmethod
    def _columns(self) -> IntArray:
        """The column of the design that each of the kernel's stands for."""

    @property
    def _worn(self) -> bool:
        """Whether the open nodes are better off factored afresh."""
        return bool(self._tree.log.counts[BLOCKED])

    def advance(self, goal: Goal) -> tuple[list["Node | Walk"], int]:
        """Do a slice of work. Return what is left to do, and the nodes visited."""
        ceiling = goal.ceiling(self._size)
        limit = self.problem.reduction.widen(ceiling)
        if ceiling < 0 or self.floor > limit:
            return [], 0
        spare = self.problem.spare.setdefault(type(self), [])
        if self._tree is None:
            try:
                self._tree = spare.pop()
            except IndexError:
                self._tree = self._plant()
            self._tree.log.counts[DEPTH] = START
        log = self._tree.log
        log.limit[0] = limit
        log.counts[HITS : BLOCKED + 1] = 0, 0, _SLICE, 0
        unchecked = self._verify(goal, self._run(goal, self._size - self.problem.n_forced))
        self._slices += 1
        nodes = int(log.counts[NODES])
        if log.counts[DEPTH] > 0 and not self._worn:
            return [self, *unchecked], nodes
        left = self.open_nodes() if log.counts[DEPTH] > 0 else []
        spare.append(self._tree)
        return [*left, *unchecked], nodes

    def _verify(self, goal: Goal, margin: float) -> list[Node]:
        """Fit the proposed models, best first. Those that would take too long become nodes, best last."""
        log, data, space = self._tree.log, self.problem.reduction, self.problem.space
        values = log.values[: log.counts[HITS]]
        order, start = values.argsort(), 0
        ranked, most = values[order].tolist(), 1 + _CHECKS // (len(data.factor) * (self._size + 1) ** 2)
        while start < len(ranked) and (ceiling := goal.ceiling(self._size)) >= 0:
            end = bisect.bisect_right(ranked, data.widen(ceiling) + margin)
            if end <= start:
                break
            if start == most:
                nodes = []
                for model, value in zip(self._models(order[start:end]), ranked[start:end], strict=True):
                    state = np.full(len(space.widths), DROPPED, dtype=np.int8)
                    state[list(model)] = FORCED
                    nodes.append(Node(state, self.sizes, max(self.floor, value - margin)))
                return nodes[::-1]
            stop = min(start + goal.nbest, end, most)
            models = self._models(order[start:stop])
            if models := models if space.simple else [model for model in models if space.size(model) == self._size]:
                goal.add(self._size, models, data.rss(space.column_table(models), independent=not space.simple))
            start = stop
        return []

    def _models(self, hits: IntArray) -> list[Model]:
        """Name some of the proposed models."""
        columns = self._columns
        return [self.problem.model_of(columns[mask]) for mask in self._tree.log.models[hits].view(bool)]

    def _node(self, level: int) -> Node:
        state = self.problem.decided(self._columns, self._tree.log.state[level])
        return Node(state, self.sizes, max(self.floor, float(self._tree.log.floor[level])))

    def _open_levels(self) -> list[int]:
        log = self._tree.log
        return [level for level in range(1, log.counts[DEPTH] + 1) if log.floor[level] < math.inf]

    def open_nodes(self) -> list[Node]:
        """Describe all that is left of the walk, largest part first."""
        if self._tree is None:
            return [Node(self.problem.state, self.sizes, self.floor)]
        return [self._node(level) for level in self._open_levels()]

    def give_away(self) -> list[Node]:
        """Cut off the largest part that is left, if there are several, for another worker."""
        levels = [] if self._tree is None else self._open_levels()
        if len(levels) < 2:
            return []
        node = self._node(levels[0])
        self._tree.log.floor[levels[0]] = math.inf
        return [node]


class GramWalk(Walk):
    """The fast walk, for a subproblem that is well conditioned."""

    @property
    def _columns(self) -> IntArray:
        return self.problem.free

    def _plant(self) -> gram.Tree:
        problem = self.problem
        return gram.plant(problem.factor, *problem.spectrum, problem.implies)

    def _run(self, goal: Goal, picks: int) -> float:
        problem = self.problem
        if self._slices == 0:
            # The kernel may lower the limit by itself only if no model of its will prove singular.
            trusted = goal.caps is None and problem.regular
            self._best = np.full(goal.nbest if trusted else 0, math.inf)
        self._tree.log.limit[0] += problem.margin
        load(gram.advance)(self._tree, picks, self._best, problem.slack)
        return problem.margin

    def _node(self, level: int) -> Node:
        node = super()._node(level)
        return node._replace(floor=max(self.floor, node.floor - self.problem.margin))


class OrthogonalWalk(Walk):
    """The safe walk, for any subproblem."""

    @property
    def _columns(self) -> IntArray:
        return self.problem.free[self.problem.ordered[0]]

    @property
    def _worn(self) -> bool:
        # Its order of columns is fixed, and its parts may have become fit for the fast walk.
        due = self._slices >= 8 + len(self.problem.free) ** 2 // 500
        return super()._worn or (due and self._tree.log.counts[CURSOR] <= 0)

    def _plant(self) -> orthogonal.Tree:
        order, upper = self.problem.ordered
        implies = self.problem.implies
        if len(implies):
            implies = np.ascontiguousarray(implies[np.ix_(order, order)])
        return orthogonal.plant(upper, self.problem.noise[order], implies)

    def _run(self, goal: Goal, picks: int) -> float:
        load(orthogonal.advance)(self._tree, picks, min(goal.nbest + 15, 1024))
        return 0.0
