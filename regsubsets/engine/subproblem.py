"""A part of the search, factored afresh, and the choice of how to go on with it."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import eigh

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.kernels.common import DROPPED, FORCED, FREE
from regsubsets.engine.reduction import EPS, Reduction, invert, most_independent, triangle
from regsubsets.engine.space import Space

#: Opening a subproblem costs about as much as trying this many models in a kernel.
_OPENING_COST = 10_000


class Node(NamedTuple):
    """The models of the given sizes that agree with ``state``. None has an RSS under ``floor``."""

    state: IntArray  #: FREE, FORCED or DROPPED for each term
    sizes: tuple[int, ...]
    floor: float = 0.0


def root_node(space: Space, sizes: tuple[int, ...]) -> Node:
    """Return the node that holds every model."""
    state = np.full(len(space.widths), FREE, dtype=np.int8)
    state[list(space.forced)] = FORCED
    return Node(state, sizes)


class Subproblem:
    """The free columns of a node and y, with the forced columns projected out by QR.

    ``free`` leaves out the columns that the forced ones, with the rest of their own term, already span.
    """

    def __init__(self, reduction: Reduction, space: Space, state: IntArray) -> None:
        self.reduction, self.space, self.state = reduction, space, state.copy()
        #: Kernel work spaces that can be used again.
        self.spare: dict[type, list[Any]] = {}
        self.forced: Model = tuple(np.flatnonzero(state == FORCED).tolist())
        forced = space.basis(self.forced)
        self.n_forced = len(forced)
        self.feasible = space.idle(self.forced, np.flatnonzero(state == FREE).tolist()) is None
        if not self.feasible:
            return
        free = np.flatnonzero(state[space.term_of] == FREE)
        upper = triangle(reduction.factor[:, [*forced, *free, -1]])[len(forced) :, len(forced) :]
        if not reduction.regular and not (left := self._unspent(free, upper)).all():
            free, upper = free[left], triangle(upper[:, np.append(left, True)])
        norms = np.linalg.norm(upper[:, :-1], axis=0)
        self.free, self.noise = free, reduction.noise[free] / norms
        self.factor = upper / np.append(norms, 1.0)
        self.total = float(upper[:, -1] @ upper[:, -1])
        m = len(free)
        self.least = float(upper[m, m] ** 2) if len(upper) > m else 0.0
        self.inverse = invert(self.factor[:m, :m])

    def _unspent(self, free: IntArray, upper: FloatArray) -> BoolArray:
        """Mark a basis of each free term."""
        noise, terms = self.reduction.noise[free], self.space.term_of[free]
        left = np.linalg.norm(upper[:, :-1], axis=0) > noise
        for term in np.flatnonzero(np.bincount(terms[left]) > 1).tolist():
            if self.space.overlaps(term):
                own = np.flatnonzero(left & (terms == term))
                order, distances = most_independent(upper[:, own])
                left[own[order[np.sum(distances > noise[own].max()) :]]] = False
        return left

    def decided(self, columns: IntArray, verdicts: IntArray) -> IntArray:
        """Return the state with a verdict on the term of each column, and all that follows from it."""
        state, terms = self.state.copy(), self.space.term_of[columns]
        if self.space.plain:
            state[terms] = verdicts
        else:
            state[self.space.implies[terms[verdicts == FORCED]].any(axis=0)] = FORCED
            state[self.space.implies[:, terms[verdicts == DROPPED]].any(axis=1)] = DROPPED
        return state

    def model_of(self, columns: IntArray) -> Model:
        """Name the model that some free columns make with the forced terms."""
        if self.space.simple:
            return tuple(sorted([*self.forced, *columns.tolist()]))
        return self.space.shortest(self.space.with_parents([*self.forced, *self.space.term_of[columns].tolist()]))

    @cached_property
    def implies(self) -> IntArray:
        """Which free columns imply which; empty if none do."""
        if self.space.plain:
            return np.zeros((0, 0), dtype=np.int8)
        terms = self.space.term_of[self.free]
        return np.ascontiguousarray(self.space.implies[np.ix_(terms, terms)], dtype=np.int8)

    @cached_property
    def regular(self) -> bool:
        """Whether the free columns are independent of each other and of the forced ones."""
        return self.reduction.is_regular([*self.space.basis(self.forced), *self.free.tolist()])

    @cached_property
    def guesses(self) -> list[float]:
        """By size, the RSS of the leading columns in ``ordered``: a rough idea of the best."""
        rests = np.cumsum(self.ordered[1][::-1, -1] ** 2)[::-1].tolist()
        return [*[math.inf] * self.n_forced, *rests, *[0.0] * len(self.free)]

    @cached_property
    def margin(self) -> float:
        """What rounding can do to an RSS that is updated through Gram matrices.

        Elimination is exact for a matrix that is off by a few ``m * EPS`` of its diagonal,
        and the effect of that on an RSS grows with the trace of the inverse Gram matrix.
        """
        if self.inverse is None:
            return math.inf
        return float(8 * len(self.free) * EPS * np.sum(self.inverse**2) * self.total)

    @cached_property
    def slack(self) -> float:
        """How far above the kernel's smallest RSS a model may be, and yet tie or win by QR."""
        return 2 * self.margin + self.reduction.widen(self.total) - self.total

    @cached_property
    def costs(self) -> FloatArray:
        """The rise in RSS when each free column alone is dropped from the largest model."""
        assert self.inverse is not None
        costs: FloatArray = (self.inverse @ self.factor[: len(self.free), -1]) ** 2 / np.sum(self.inverse**2, axis=1)
        return costs

    @cached_property
    def spectrum(self) -> tuple[FloatArray, float, FloatArray]:
        """The inverse Gram matrix, and the top eigenvalue and vector of it as a correlation matrix."""
        assert self.inverse is not None
        matrix, m = self.inverse @ self.inverse.T, len(self.free)
        scale = np.diag(matrix) ** -0.5
        values, vectors = eigh(matrix * scale * scale[:, None], subset_by_index=(m - 1, m - 1), check_finite=False)
        if len(values) == 0:  # LAPACK can miss one of many equal eigenvalues
            values, vectors = np.linalg.eigh(matrix * scale * scale[:, None])
        return matrix, float(values[-1]) * (1 + 1e-9), vectors[:, -1]

    @cached_property
    def _floors(self) -> list[float]:
        """Bounds by the number of drops: q drops cost no less than the q-th cheapest alone."""
        if not self.margin < self.total:
            return [self.least] * (len(self.free) + 1)
        rises = np.maximum(np.sort(self.costs) - self.margin, 0.0)
        return [self.least, *(self.least + rises).tolist()]

    def floor(self, size: int) -> float:
        """Bound from below the RSS of the models of a size; ``inf`` if there is none."""
        if not self.feasible or not self.n_forced <= size <= self.n_forced + len(self.free):
            return math.inf
        return self._floors[self.n_forced + len(self.free) - size]

    def suits_gram(self, size: int) -> bool:
        """Tell whether the margin is small beside the error variance, and so costs nothing."""
        return len(self.free) > 0 and self.margin < self.floor(size) / (4 * self.reduction.nobs)

    def branch(self, sizes: tuple[int, ...]) -> list[Node] | None:
        """Split the node so as to remove what bars the Gram kernel, if that pays.

        A dependency ends once one of its columns is dropped or all but one are forced. A
        nearly exact fit ends once the columns that explain y are forced.
        """
        m = len(self.free)
        terms = self.space.term_of[self.free]
        models = min(max(math.comb(m, size - self.n_forced) for size in sizes), 2 ** len(set(terms.tolist())))
        if models <= _OPENING_COST or self.total <= self.reduction.exact or m > 2 * len(self.factor):
            return None
        _, values, vectors = np.linalg.svd(self.factor[:, :m])
        sound = int(np.sum(values**2 > 32 * m * m * EPS * self.reduction.nobs))
        if sound < m:
            involvement = np.sum(vectors[sound:] ** 2, axis=0)
            involved = terms[involvement > 1e-4].tolist()
            if min(math.comb(len(involved), m - sound), 2 ** len(set(involved))) * _OPENING_COST > models:
                return None
            column = self.free[[np.argmax(involvement)]]
        else:
            column = self.free[[np.argmax(self.costs)]]
        return [Node(self.decided(column, np.array([verdict])), sizes, self.least) for verdict in (DROPPED, FORCED)]

    @cached_property
    def ordered(self) -> tuple[IntArray, FloatArray]:
        """An order of the free columns, the most useful terms first, and their triangle in it."""
        m = len(self.free)
        if self.inverse is not None:
            merit = self.costs
        else:
            # Forward selection among the columns; those that it does not reach follow by their own fit.
            rest = self.factor.copy()
            merit = (rest[:, -1] @ rest[:, :m]) ** 2 / (self.total or 1.0)
            for step in range(min(m, len(rest), 12)):
                norms = np.einsum("ij,ij->j", rest[:, :m], rest[:, :m])
                gains = np.where(norms > 1e-12, (rest[:, -1] @ rest[:, :m]) ** 2 / np.maximum(norms, 1e-12), -1.0)
                best = int(np.argmax(gains))
                if gains[best] < 0:
                    break
                merit[best] = 100.0 - step
                rest -= np.outer(rest[:, best], rest[:, best] @ rest / norms[best])
        terms = self.space.term_of[self.free]
        if len(self.implies):  # a column is as useful as any that needs it, and precedes it
            merit = np.max(self.implies * merit[:, None], axis=0)
        depth = [len(self.space.parents[term]) for term in terms]
        order = np.lexsort((terms, np.array(depth), -merit))
        return order, triangle(self.factor[:, [*order, -1]])
