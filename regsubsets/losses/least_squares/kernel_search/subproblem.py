"""A node of the search, factored afresh: its lower bounds, and how far the Gram kernel can be trusted with it."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.algebra.span import EPS, invert, most_independent, triangle
from regsubsets.engine.models.space import DROPPED, FORCED, FREE
from regsubsets.losses.least_squares.kernels.conflicts import Cliques, new_cliques
from regsubsets.losses.least_squares.kernels.tableau import LEAST_INFLATION, NEGLIGIBLE
from regsubsets.losses.least_squares.reduction import Reduction

#: A column of unit length is clearly independent of others if it is this far from their span.
_CLEARLY_INDEPENDENT = 1e-6
#: Elimination is exact for a matrix that is off by this share of its diagonal for each column.
_ELIMINATION_ERROR = 16 * EPS
#: With dependent columns, the inverse may grow to this many times its first trace, or to the second figure if more.
_INFLATION_GROWTH = 100
_LEAST_CAP = 1e6

#: The Gram kernel is not used if rounding could move a rise in RSS by this share,
_MOST_RELATIVE_ALLOWANCE = 0.01
#: or any RSS by this share of the error variance.
_MOST_SHARE_OF_VARIANCE = 0.25
#: Nor is it used if a null vector has an entry that is not zero but is this small, or if inflation can be this large.
_LEAST_NULL_ENTRY = 1e-4
_LARGEST_CAP = 1e9


class LargestFit(NamedTuple):
    """The fit of all the free columns. Where they depend on each other, those outside one basis get zeros."""

    rss: float
    coefficients: FloatArray
    inverse: FloatArray  #: of the Gram matrix
    nulls: FloatArray  #: a null vector for each dependency


class Allowance(NamedTuple):
    """What rounding can do to an RSS in the Gram kernel: a share of its rise over the least RSS, plus an amount."""

    share: float
    amount: float


class Subproblem:
    """The free columns of a node and y, with the forced columns projected out by QR.

    Attributes
    ----------
    free
        The free columns of the design, but for those that the forced ones and the rest of their own term already span.
    factor
        The triangle of those columns, each scaled to unit length, and of y.
    noise
        For each of them, the length of residual below which it counts as spanned.
    most_rss, least_rss
        The RSS of the forced columns alone, and a lower bound on that of every model of the node.
    is_full_rank
        Whether the free columns are independent of each other and of the forced ones.
    largest
        The fit of all the free columns; None unless it is beyond doubt which of them are dependent.
    """

    def __init__(self, reduction: Reduction, state: IntArray) -> None:
        span = reduction.span
        space = reduction.space
        self.reduction = reduction
        self.span = span
        self.space = space
        self.state = state
        self.forced: Model = tuple(np.flatnonzero(state == FORCED).tolist())

        forced_columns = space.basis(self.forced)
        self.n_forced = len(forced_columns)
        free = np.flatnonzero(state[space.term_of] == FREE)
        upper = triangle(span.factor[:, [*forced_columns, *free, -1]])
        upper = upper[self.n_forced :, self.n_forced :]
        if not span.full_rank:
            is_kept = self._mark_bases(free, upper)
            if not is_kept.all():
                free = free[is_kept]
                upper = triangle(upper[:, np.append(is_kept, True)])

        norms = np.linalg.norm(upper[:, :-1], axis=0)
        self.free = free
        self.factor = upper / np.append(norms, 1.0)
        self.noise = span.noise[free] / norms
        self.is_full_rank = span.has_full_rank([*forced_columns, *free.tolist()])
        self.largest = self._fit_largest()
        self.most_rss = float(upper[:, -1] @ upper[:, -1])
        self.least_rss = self._least_rss()

    def _mark_bases(self, free: IntArray, upper: FloatArray) -> BoolArray:
        """Mark, among the free columns, a basis for what each term adds to the forced ones."""
        noise = self.span.noise[free]
        terms = self.space.term_of[free]
        is_kept = np.linalg.norm(upper[:, :-1], axis=0) > noise
        wide_terms = np.flatnonzero(np.bincount(terms[is_kept]) > 1)
        for term in wide_terms.tolist():
            if self.space.overlaps(term):
                places = np.flatnonzero(is_kept & (terms == term))
                order, distances = most_independent(upper[:, places])
                rank = np.sum(distances > noise[places].max())
                is_kept[places[order[rank:]]] = False
        return is_kept

    def _fit_largest(self) -> LargestFit | None:
        """Fit the free columns; None if there are none, too many for the rows, or some of doubtful independence."""
        n_free = len(self.free)
        if n_free == 0 or n_free >= len(self.factor):
            return None
        if self.is_full_rank:
            return _fit_basis(self.factor, np.arange(n_free), n_free)
        order, distances = most_independent(self.factor[:, :n_free])
        rank = int(np.sum(distances > _CLEARLY_INDEPENDENT))
        if rank == n_free or distances[rank] > self.noise.min():
            return None
        return _fit_basis(triangle(self.factor[:, [*order, -1]]), order, rank)

    def _least_rss(self) -> float:
        """Give the RSS of the largest model or, failing that, the square of y's entry below all the free columns."""
        if self.largest is not None:
            return self.largest.rss
        n_free = len(self.free)
        return float(self.factor[n_free, n_free] ** 2) if len(self.factor) > n_free else 0.0

    def decided(self, columns: IntArray, decisions: IntArray) -> IntArray:
        """Give the node's state with a decision on the term of each column, and all that follows from those."""
        terms = self.space.term_of[columns]
        forced = terms[decisions == FORCED].tolist()
        dropped = terms[decisions == DROPPED].tolist()
        return self.space.decided(self.state, forced, dropped)

    def models_of(self, columns: IntArray, is_picked: BoolArray) -> list[Model]:
        """Give the model that the forced terms make with each row's pick of the columns. All are of one size."""
        space = self.space
        n_models = len(is_picked)
        is_included = np.empty((n_models, len(self.state)), dtype=bool)
        is_included[:] = self.state == FORCED
        rows, places = is_picked.nonzero()
        is_included[rows, space.term_of[columns[places]]] = True
        if space.simple:
            _, terms = is_included.nonzero()
            return list(map(tuple, terms.reshape(n_models, -1).tolist()))
        return [space.shortest(space.with_parents(np.flatnonzero(row).tolist())) for row in is_included]

    @cached_property
    def implies(self) -> IntArray:
        """At [i, j], what forcing free column i decides for free column j; empty if there are no constraints."""
        if self.space.plain:
            return np.zeros((0, 0), dtype=np.int8)
        terms = self.space.term_of[self.free]
        pairs = np.ix_(terms, terms)
        # FORCED is 1 and DROPPED is -1.
        return np.ascontiguousarray(self.space.implies[pairs].astype(np.int8) - self.space.excludes[pairs])

    def new_cliques(self) -> Cliques:
        """Make the Gram kernel's work space for conflicts."""
        return new_cliques(self.implies)

    @cached_property
    def max_inflation(self) -> float:
        """A bound on the variance inflation in the Gram kernel.

        At full rank, the trace of the inverse Gram matrix only falls as columns are decided. With dependent columns it
        can grow, so this limit leaves room, and the kernel checks it.
        """
        if self.largest is None:
            return math.inf
        trace = float(self.largest.inverse.trace())
        return trace if self.is_full_rank else max(_INFLATION_GROWTH * trace, _LEAST_CAP)

    @cached_property
    def allowance(self) -> Allowance:
        """What rounding can do to an RSS in the Gram kernel.

        Elimination is exact for a matrix that is slightly off. That error moves an RSS by as much times the squared
        length of its coefficients, which differ from the largest model's by at most the root of ``max_inflation``
        times the rise.
        """
        if self.largest is None:
            return Allowance(math.inf, math.inf)
        error = len(self.free) * _ELIMINATION_ERROR
        coefficients = self.largest.coefficients
        squared_length = float(coefficients @ coefficients) if self.is_full_rank else self.max_inflation * self.most_rss
        return Allowance(share=error * self.max_inflation, amount=error * (self.most_rss + squared_length))

    def allowance_at(self, rss: FloatArray) -> FloatArray:
        """Give how far each RSS from the Gram kernel may be from the true one."""
        rise = np.maximum(rss - self.least_rss, 0.0)
        return self.allowance.share * rise + self.allowance.amount

    @cached_property
    def costs(self) -> FloatArray:
        """The rise in RSS when each free column alone is dropped from the largest model."""
        assert self.largest is not None
        is_dependent = self.largest.nulls.any(axis=0)
        inflation = np.maximum(self.largest.inverse.diagonal(), LEAST_INFLATION)
        return np.where(is_dependent, 0.0, self.largest.coefficients**2 / inflation)

    @cached_property
    def lower_bounds(self) -> list[float]:
        """A lower bound on the RSS at each size, from 0 to the rank of the largest model.

        Dropping a set costs at least as much as dropping any one of its columns. So dropping q columns costs no less
        than the q-th cheapest does alone.
        """
        n_free = len(self.free)
        by_columns_kept = np.full(n_free + 1, self.least_rss)
        if self.allowance.share < 1:
            by_columns_kept[:n_free] += np.sort(self.costs)[::-1]
            by_columns_kept = np.maximum(by_columns_kept - self.allowance_at(by_columns_kept), self.least_rss)
        rank = n_free if self.largest is None else n_free - len(self.largest.nulls)
        too_small = [math.inf] * self.n_forced
        return too_small + by_columns_kept[: rank + 1].tolist()

    def suits_gram(self, size: int) -> bool:
        """Tell whether the Gram kernel can search a size: the allowance is small, and any dependencies are simple."""
        if not self._has_simple_dependencies:
            return False
        error_variance = self.lower_bounds[size] / self.span.nobs
        is_precise = self.allowance.share < _MOST_RELATIVE_ALLOWANCE
        return is_precise and self.allowance.amount < _MOST_SHARE_OF_VARIANCE * error_variance

    @cached_property
    def _has_simple_dependencies(self) -> bool:
        """Whether the free columns have no dependencies, or a few in which each column is clearly in or out."""
        if self.is_full_rank:
            return True
        if self.largest is None:
            return False
        nulls = self.largest.nulls
        are_few = 2 * len(nulls) < len(self.free)
        smallest_entry = float(np.abs(nulls[nulls != 0]).min())
        return are_few and smallest_entry > _LEAST_NULL_ENTRY and self.max_inflation < _LARGEST_CAP


def _fit_basis(upper: FloatArray, order: IntArray, rank: int) -> LargestFit | None:
    """Fit y on a basis; None if that is singular.

    ``upper`` is the triangle of the columns in the given order, and of y. The first ``rank`` columns are the basis, and
    span the others. The results are put back in the columns' first order.
    """
    n_columns = len(order)
    inverse_triangle = invert(upper[:rank, :rank])
    if inverse_triangle is None:
        return None
    root = np.zeros((n_columns, rank))
    root[order[:rank]] = inverse_triangle

    # Each column outside the basis, less its expression in the basis, is zero.
    in_basis = inverse_triangle @ upper[:rank, rank:n_columns]
    nulls = np.zeros((n_columns - rank, n_columns))
    nulls[:, order] = np.hstack([in_basis.T, -np.eye(n_columns - rank)])
    nulls[np.abs(nulls) < NEGLIGIBLE] = 0.0

    residual = upper[rank:, -1]
    return LargestFit(float(residual @ residual), root @ upper[:rank, -1], root @ root.T, nulls)
