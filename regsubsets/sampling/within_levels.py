"""The variance of `design_effects`, for a model that has a constant for each of many levels.

No matrix here has a column for each level. With Q an orthonormal basis of the model's weighted columns, the variance of
the summed scores is (FQ)'(FQ), for a sparse *root* F that has a column for each row of the data. F has a row with the
corrected residuals of each independent unit, and one for each direction whose variance the residuals cannot show.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.sampling.degrees_of_freedom import NO_RESIDUAL, inflation_of
from regsubsets.sampling.scheme import Sampling
from regsubsets.sampling.scores import rows_by_unit

#: The hat matrix of a unit is decomposed if it has at most so many rows.
_SMALL_UNIT = 64
#: So many shifted inverses give an inverse square root to ten digits.
_N_SHIFTS = 24


class WorkingRows(NamedTuple):
    """A fit as one of weighted least squares."""

    weights: FloatArray
    residuals: FloatArray  #: times the roots of the weights, and over their standard deviation under the model


class Variance(NamedTuple):
    """The variance of the summed scores, where it would be 1 in each direction if the model's assumptions held."""

    of_constant: float  #: along one constant for all the rows
    of_levels: float  #: the sum of those along the constant of each level
    within: FloatArray  #: the matrix among the ``columns`` of the basis


class Basis:
    """Q, which has a vector for each level, and then ``columns`` for what some others add to those."""

    def __init__(self, levels: Levels, weights: FloatArray, weighted_columns: FloatArray, leading: FloatArray) -> None:
        """In the design, the ``leading`` weighted columns come first, and then the levels' indicators in turn."""
        self.levels = levels
        self.weights = weights
        self.leading = leading
        #: Each row's entry in the vector of its level.
        self.entries = np.sqrt(self.weights / levels.spread(levels.sums(self.weights)))
        self.columns, self.triangle = np.linalg.qr(self.beside_levels(weighted_columns))

    def beside_levels(self, columns: FloatArray) -> FloatArray:
        """Take from some weighted columns what the levels explain."""
        return columns - (self.entries * self.levels.spread(self.levels.sums(columns.T * self.entries))).T

    @cached_property
    def of_levels(self) -> sparse.csr_array:
        """The vector of each level, as a row."""
        return _by_code(self.levels.codes, self.entries)

    def without_residuals(self, squared_residuals: FloatArray) -> tuple[BoolArray, FloatArray]:
        """Mark the levels whose rows are all fitted exactly, and give a row for each other such direction.

        Those are combinations of the columns, each with the constants that cancel it in all other rows.
        """
        weights = self.entries**2 * squared_residuals
        deviations = self.entries * self.levels.deviations(self.columns.T / self.entries, weights)
        variances, combinations = np.linalg.eigh((deviations * squared_residuals) @ deviations.T)
        return self.levels.sums(weights) < NO_RESIDUAL, combinations.T[variances < NO_RESIDUAL] @ deviations

    def of_rows(self, rows: IntArray) -> "Basis":
        """Give the basis of the same model in some rows alone, in which a level or a column may be lacking."""
        levels = _levels_of(self.levels.codes[rows])
        basis = Basis(levels, self.weights[rows], self.columns[rows], self.leading[rows])
        is_independent = basis.triangle.diagonal() ** 2 > NO_RESIDUAL
        if is_independent.all():
            return basis
        return Basis(levels, basis.weights, self.columns[rows][:, is_independent], basis.leading)

    def variance(self, root: sparse.csr_array, plus: float = 0.0) -> Variance:
        """Give the variance that has some root, ``plus`` a multiple of the identity."""
        along_constant = root @ np.sqrt(self.weights / self.weights.sum())
        along_levels = root @ self.of_levels.T
        along_columns = root @ self.columns
        return Variance(
            of_constant=plus + float(along_constant @ along_constant),
            of_levels=plus * len(self.levels) + float(along_levels.power(2).sum()),
            within=plus * np.eye(len(self.triangle)) + along_columns.T @ along_columns,
        )

    def largest_variance(self, root: sparse.csr_array) -> float:
        """Give the largest variance along what any column of the design adds to those before it, or else 1."""
        leading, _ = np.linalg.qr(self.leading)
        is_later = np.sum((leading.T @ self.columns) ** 2, axis=0) < NO_RESIDUAL
        along_columns = root @ np.column_stack([leading, self.columns[:, is_later]])
        of_columns = np.sum(along_columns**2, axis=0)
        return max(1.0, *of_columns, *self._variances_of_indicators(root, leading))

    def _variances_of_indicators(self, root: sparse.csr_array, leading: FloatArray) -> Iterator[float]:
        """Regress each level's vector on the orthonormal ``leading`` columns, in the rows of no earlier level."""
        along_levels = sparse.csr_array(self.of_levels @ root.T)
        along_leading = root @ leading
        variance = along_leading.T @ along_leading
        inverse = np.eye(leading.shape[1])  # of the cross products of the leading columns
        for level, products in enumerate(self.of_levels @ leading):
            cells = slice(along_levels.indptr[level], along_levels.indptr[level + 1])
            units = along_levels.indices[cells]
            along_level = along_levels.data[cells]
            own = along_level @ along_level
            shared = along_level @ along_leading[units]
            slopes = inverse @ products
            squared_length = 1 - products @ slopes
            if squared_length > NO_RESIDUAL:
                yield (own - 2 * shared @ slopes + slopes @ variance @ slopes) / squared_length
                inverse += np.outer(slopes, slopes) / squared_length

            # Take this level out of the leading columns.
            along_leading[units] -= np.outer(along_level, products)
            change = np.outer(own / 2 * products - shared, products)
            variance += change + change.T


def variance_of_scores(basis: Basis, residuals: FloatArray, sampling: Sampling, *, has_design_effect: bool) -> Variance:
    """Do as `DesignEffects`, or for a stack of completed tables as `EffectsOfImputing`."""
    n_tables = sampling.n_tables
    if n_tables == 1:
        return basis.variance(_root_of_table(basis, residuals, sampling))

    from_mean = np.eye(n_tables) - 1 / n_tables
    by_table = sparse.csr_array(from_mean) @ _by_code(sampling.table_of_row, residuals)
    between = math.sqrt((n_tables + 1) / (n_tables - 1)) * by_table
    if not has_design_effect:
        return basis.variance(between, plus=1.0)
    one_table = sampling.of_first_table()
    tables = np.split(np.arange(sampling.n_rows), n_tables)
    within = sparse.block_diag([_root_of_table(basis.of_rows(rows), residuals[rows], one_table) for rows in tables])
    return basis.variance(sparse.csr_array(sparse.vstack([within, between])))


def _root_of_table(basis: Basis, residuals: FloatArray, sampling: Sampling) -> sparse.csr_array:
    """Where the residuals show no variance, take the largest that they do show of any column, or 1."""
    units = _Units(basis, Levels(np.arange(sampling.n_rows) if sampling.groups is None else sampling.groups.codes))
    unseen = units.unseen(residuals**2 / sampling.counts)
    # The residuals of a stack's fit can have a part in those directions of one table.
    shown = residuals - (unseen @ residuals) @ unseen
    seen = _by_code(units.units.codes, units.corrected(shown))
    largest = basis.largest_variance(seen) if unseen.shape[0] else 1.0
    return sparse.csr_array(sparse.vstack([seen, math.sqrt(largest) * unseen]))


class _Units:
    """Does as `scores.Units`, by each unit's block H of the hat matrix. A *cell* has one level's rows in one unit."""

    def __init__(self, basis: Basis, units: Levels) -> None:
        self._basis = basis
        self.units = units
        self._cells = _levels_of(units.codes * len(basis.levels) + basis.levels.codes)
        #: The share that each cell holds of its level's information.
        self._shares = self._cells.sums(basis.entries**2)

    def corrected(self, residuals: FloatArray) -> FloatArray:
        """Multiply each unit's residuals by (I - H)^(-1/2)."""
        corrected = np.empty(len(residuals))
        for _, rows in rows_by_unit(self.units.codes):
            if rows.shape[1] <= _SMALL_UNIT:
                corrected[rows] = self._corrected_in_small(rows, residuals[rows])
            else:
                corrected[rows] = [self._corrected_in_large(own, residuals[own]) for own in rows]
        return corrected

    def _corrected_in_small(self, rows: IntArray, residuals: FloatArray) -> FloatArray:
        """Take a row for each of some units of one size."""
        columns = self._basis.columns[rows]
        entries = self._basis.entries[rows]
        codes = self._basis.levels.codes[rows]
        of_levels = (codes[:, :, None] == codes[:, None]) * entries[:, :, None] * entries[:, None]
        leverages, directions = np.linalg.eigh(of_levels + columns @ columns.transpose(0, 2, 1))
        along_directions = np.einsum("urd,ur->ud", directions, residuals)
        return np.asarray(np.einsum("urd,ud->ur", directions, inflation_of(leverages) * along_directions))

    def _corrected_in_large(self, rows: IntArray, residuals: FloatArray) -> FloatArray:
        """Add up solutions by I - H + shift. Each needs Woodbury's identity twice: for the levels, and for the rest."""
        shifts, weights = _shifts_and_weights()
        entries = self._basis.entries[rows]
        columns = self._basis.columns[rows]
        cells = _levels_of(self._cells.codes[rows])
        k = columns.shape[1]

        # Without the columns, a solution is (v + entries * gains * the cell's sum of entries * v) / (1 + shift).
        gains = 1 / (1 + shifts[:, None] - cells.sums(entries**2))
        both = np.column_stack([columns, residuals])
        by_cell = cells.sums(both.T * entries)
        products = np.array([both.T @ both]) + [(by_cell * own) @ by_cell.T for own in gains]
        products /= 1 + shifts[:, None, None]
        slopes = np.linalg.solve(np.eye(k) - products[:, :k, :k], products[:, :k, k:])[:, :, 0]
        right_sides = residuals + slopes @ columns.T
        solutions = right_sides + entries * cells.spread(gains * cells.sums(right_sides * entries))
        return np.asarray(weights / (1 + shifts) @ solutions)

    def unseen(self, squared_residuals: FloatArray) -> sparse.csr_array:
        """Give orthonormal rows for the directions that one unit holds alone, or whose rows are fitted exactly."""
        basis = self._basis
        is_whole = self._shares > 1 - NO_RESIDUAL
        is_unseen, fitted_exactly = basis.without_residuals(squared_residuals)
        is_unseen[basis.levels.codes[self._cells.first_rows[is_whole]]] = True

        others = np.vstack([fitted_exactly, *self._held_by_one(is_whole)])
        unseen_levels = basis.of_levels[is_unseen]
        others -= (others @ unseen_levels.T) @ unseen_levels
        others /= np.linalg.norm(others, axis=1, keepdims=True)
        _, lengths, directions = np.linalg.svd(others, full_matrices=False)
        return sparse.csr_array(sparse.vstack([unseen_levels, sparse.csr_array(directions[lengths > 0.5])]))

    def _held_by_one(self, is_whole: BoolArray) -> Iterator[FloatArray]:
        """Yield, as rows, the combinations of the columns that are constant within the levels outside of one unit."""
        columns = self._basis.columns.T
        entries = self._basis.entries
        gains = ~is_whole / np.maximum(1 - self._shares, NO_RESIDUAL)
        from_others = columns + entries * self._cells.spread(gains * self._cells.sums(columns * entries))
        traces = self.units.sums(np.sum(columns * from_others, axis=0))
        for unit in np.flatnonzero(traces > 1 - NO_RESIDUAL):
            is_own = self.units.codes == unit
            shares, combinations = np.linalg.eigh(columns[:, is_own] @ from_others[:, is_own].T)
            yield (combinations.T[shares > 1 - NO_RESIDUAL] @ from_others) * is_own


def _shifts_and_weights() -> tuple[FloatArray, FloatArray]:
    """Give those for which ``sum(weights / (x + shifts))`` is ``x**-0.5``, from `NO_RESIDUAL` to 1.

    That is the integral of 2 / (pi (x + t²)) over t > 0. With t = sqrt(NO_RESIDUAL) sn(u) / cn(u), in Jacobi's elliptic
    functions, the midpoint rule in u needs few points.
    """
    parameter = 1 - NO_RESIDUAL
    step = special.ellipk(parameter) / _N_SHIFTS
    sn, cn, dn, _ = special.ellipj(step * (np.arange(_N_SHIFTS) + 0.5), parameter)
    return NO_RESIDUAL * (sn / cn) ** 2, 2 / math.pi * math.sqrt(NO_RESIDUAL) * step * dn / cn**2


def _levels_of(labels: IntArray) -> Levels:
    return Levels(np.unique(labels, return_inverse=True)[1])


def _by_code(codes: IntArray, values: FloatArray) -> sparse.csr_array:
    """Give a row for each code, with the values of the rows that have it."""
    return sparse.csr_array((values, (codes, np.arange(len(codes)))))
