"""The equations of the groups' effects, solved without a matrix over all the groups.

Z has a column for each group of each factor, V is the diagonal of their variances, and W that of some weights. The
effects then have the covariance C = (V⁻¹ + Z'WZ)⁻¹. Nothing here divides by a variance, so 0 is a legal one.

A factor whose groups lie within those of all the others is eliminated first. Its groups then act as the rows of the
rest, with smaller weights. Only where factors are crossed is there a dense matrix, over the groups of the smaller ones.
A *unit* is a row, or a group that acts as one. Units run along the last axis of an array.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.sampling.groups import is_nested

#: This stands for a standard deviation of 0 in the dense matrix, whose rows are scaled by it and later scaled back.
_LEAST_SD = 1e-30
#: A table of two crossed factors is multiplied as a sparse one if it is this large, and so small a share is filled.
_MANY_CELLS = 100_000
_SPARSE_SHARE = 0.05
_ROUNDING = 1e-12


class Solution(NamedTuple):
    """The effects CZ'c, for some c by unit."""

    totals: FloatArray  #: by unit, the sum of its groups' effects
    pulls: dict[int, FloatArray]  #: by factor, each group's effect over the factor's variance


class Spread(NamedTuple):
    """What the gradient of the determinant needs of C."""

    variances: FloatArray  #: by unit, that of the sum of its groups' effects
    slopes: dict[int, float]  #: by factor, the derivative of the log determinant by its variance


def plan(factors: Mapping[int, IntArray]) -> "Nested | Crossed":
    """Choose the order in which to eliminate some factors, which are given as the codes of the units."""
    finest, *others = sorted(factors, key=lambda factor: -factors[factor].max())
    grouping = Levels(factors[finest])
    if all(is_nested(grouping.codes, factors[other]) for other in others):
        outer = {other: factors[other][grouping.first_rows] for other in others}
        return Nested(finest, grouping, plan(outer) if outer else None)

    chain = [finest]
    for other in others:
        if is_nested(factors[chain[-1]], factors[other]):
            chain.append(other)
    of_chain = {factor: factors[factor][grouping.first_rows] for factor in chain}
    rest = {other: Levels(factors[other]) for other in others if other not in chain}
    return Crossed(grouping, of_chain, rest)


def dense_size(factors: "Nested | Crossed | None") -> int:
    """Count the groups that have a row in the dense matrix of a plan."""
    if isinstance(factors, Nested):
        return dense_size(factors.outer)
    return 0 if factors is None else factors.size


class Nested(NamedTuple):
    """A factor whose groups lie within those of any outer factors."""

    factor: int
    grouping: Levels
    outer: "Nested | Crossed | None"

    def at(self, weights: FloatArray, variances: FloatArray) -> "NestedSystem":
        """Factorise the equations at some weights of the units and variances of the factors."""
        return NestedSystem(self, weights, variances)


class NestedSystem:
    """Its ``log_determinant`` is that of I + VZ'WZ."""

    def __init__(self, nested: Nested, weights: FloatArray, variances: FloatArray) -> None:
        self._factor, self._grouping, outer = nested
        self._variance = float(variances[self._factor])
        self._weights = self._grouping.sums(weights)
        #: The share of a group's weight that its own effect leaves to the outer factors.
        self._left = 1 / (1 + self._variance * self._weights)
        self._outer = None if outer is None else outer.at(self._weights * self._left, variances)

    @property
    def log_determinant(self) -> float:
        own = float(np.log1p(self._variance * self._weights).sum())
        return own if self._outer is None else own + self._outer.log_determinant

    def solve(self, by_unit: FloatArray) -> Solution:
        """Give the effects for one right side, or for each row of a matrix of them."""
        pulls = self._grouping.sums(by_unit) * self._left
        if self._outer is None:
            return Solution(self._grouping.spread(self._variance * pulls), {self._factor: pulls})
        outer = self._outer.solve(pulls)
        pulls = pulls - self._weights * self._left * outer.totals
        totals = self._variance * pulls + outer.totals
        return Solution(self._grouping.spread(totals), outer.pulls | {self._factor: pulls})

    def spread(self) -> Spread:
        """Give the variances of the units' totals, and the slopes of the determinant."""
        variances = self._variance * self._left
        weights_left = self._weights * self._left
        slope = float(weights_left.sum())
        if self._outer is None:
            return Spread(self._grouping.spread(variances), {self._factor: slope})
        outer = self._outer.spread()
        variances += self._left**2 * outer.variances
        slope -= float(weights_left**2 @ outer.variances)
        return Spread(self._grouping.spread(variances), outer.slopes | {self._factor: slope})


class Crossed:
    """A *chain* of nested factors, which begins with the largest, and the *rest*, whose groups are numbered in turn."""

    def __init__(self, finest: Levels, chain: Mapping[int, IntArray], rest: Mapping[int, Levels]) -> None:
        """``chain`` has the codes of the ``finest`` groups."""
        self.finest = finest
        self.chain = plan(chain)
        self.groupings_of_chain = {factor: Levels(codes) for factor, codes in chain.items()}
        self.rest = rest
        sizes = [len(grouping) for grouping in rest.values()]
        starts = np.cumsum(sizes) - sizes
        self.size = sum(sizes)
        self.slices = {
            factor: slice(start, start + len(rest[factor])) for factor, start in zip(rest, starts, strict=True)
        }
        self.factor_of = np.repeat(list(rest), sizes)
        #: For each factor of the rest, the number of each unit's group.
        self.codes = np.array([grouping.codes for grouping in rest.values()]) + starts[:, None]
        #: Each unit's cells in two flattened tables: of the rest by the finest groups, and of the rest by itself.
        self.cells = self.codes * len(finest) + finest.codes
        self.pairs = (self.codes[:, None] * self.size + self.codes).reshape(len(rest) ** 2, -1)
        n_cells = self.size * len(finest)
        self.is_sparse = n_cells > _MANY_CELLS and self.cells.size < _SPARSE_SHARE * n_cells

    def at(self, weights: FloatArray, variances: FloatArray) -> "CrossedSystem":
        """Factorise the equations at some weights of the units and variances of the factors."""
        return CrossedSystem(self, weights, variances)


def _table(cells: IntArray, weights: FloatArray, shape: tuple[int, int]) -> FloatArray:
    """Add each unit's weight to each of its cells."""
    repeated = weights if len(cells) == 1 else np.tile(weights, len(cells))
    sums = np.bincount(cells.ravel(), repeated, shape[0] * shape[1])
    return np.asarray(sums, dtype=float).reshape(shape)


class CrossedSystem:
    """Has the methods of a `NestedSystem`. It raises ``LinAlgError`` if rounding has left no positive matrix."""

    def __init__(self, crossed: Crossed, weights: FloatArray, variances: FloatArray) -> None:
        self._crossed = crossed
        size = crossed.size
        self._weights = crossed.finest.sums(weights)
        self._chain: NestedSystem | CrossedSystem = crossed.chain.at(self._weights, variances)
        self._table = _table(crossed.cells, weights, (size, len(crossed.finest)))
        self._multiplier = self._table
        if crossed.is_sparse:
            places = np.divmod(crossed.cells.ravel(), len(crossed.finest))
            self._multiplier = sparse.csr_array((np.tile(weights, len(crossed.cells)), places), self._table.shape)
        #: How far the chain's effects give way to a unit of each effect of the rest.
        self._yielded = self._chain.solve(self._table).totals
        information = _table(crossed.pairs, weights, (size, size))
        rounding = _ROUNDING * information.diagonal()
        information -= self._multiplier @ self._yielded.T

        self._sds = np.maximum(np.sqrt(variances), _LEAST_SD)[crossed.factor_of]
        self._scaled_information = information * self._sds * self._sds[:, None]
        self._root, failure = lapack.dpotrf(self._scaled_information + np.eye(size))
        if failure:  # under huge weights, that difference may have lost every digit
            raised = self._scaled_information + np.diag(1 + rounding * self._sds**2)
            self._root, failure = lapack.dpotrf(raised)
        if failure:
            raise np.linalg.LinAlgError("The information on the crossed effects is not positive.")

    @property
    def log_determinant(self) -> float:
        return self._chain.log_determinant + 2 * float(np.log(self._root.diagonal()).sum())

    def solve(self, by_unit: FloatArray) -> Solution:
        """Give the effects for one right side, or for each row of a matrix of them."""
        crossed = self._crossed
        of_finest = crossed.finest.sums(by_unit)
        of_rest = np.concatenate([grouping.sums(by_unit) for grouping in crossed.rest.values()], axis=-1)
        scaled = (of_rest - of_finest @ self._yielded.T) * self._sds
        standardised = lapack.dpotrs(self._root, scaled.T)[0].T
        effects = standardised * self._sds
        chain = self._chain.solve(of_finest - effects @ self._multiplier)

        totals = crossed.finest.spread(chain.totals) + effects.take(crossed.codes, axis=-1).sum(axis=-2)
        pulls = standardised / self._sds
        return Solution(totals, chain.pulls | {factor: pulls[..., own] for factor, own in crossed.slices.items()})

    def spread(self) -> Spread:
        """Give the variances of the units' totals, and the slopes of the determinant."""
        crossed = self._crossed
        upper = lapack.dpotri(self._root)[0]
        inverse = upper + upper.T
        np.fill_diagonal(inverse, upper.diagonal())
        covariance = inverse * self._sds * self._sds[:, None]
        by_group = np.einsum("ij,ij->i", self._scaled_information, inverse) / self._sds**2
        slopes = {factor: float(by_group[own].sum()) for factor, own in crossed.slices.items()}

        chain = self._chain.spread()
        moved_table = covariance @ self._multiplier
        moved_yielded = self._chain.solve(moved_table).totals
        left = self._table - self._weights * self._yielded
        moved_left = moved_table - self._weights * moved_yielded
        for factor, grouping in crossed.groupings_of_chain.items():
            lost = np.einsum("ij,ij->", grouping.sums(left), grouping.sums(moved_left))
            slopes[factor] = chain.slopes[factor] - float(lost)

        of_finest = chain.variances + np.einsum("ij,ij->j", self._yielded, moved_yielded)
        of_rest = covariance.take(crossed.pairs).sum(axis=0)
        between = moved_yielded.take(crossed.cells).sum(axis=0)
        return Spread(crossed.finest.spread(of_finest) + of_rest - 2 * between, slopes)


System = NestedSystem | CrossedSystem
