"""Linear algebra on a stack of small matrices, one for each of some models.

The models differ in size. So the columns of each are packed into the first *slots* of a row, and unused slots pad the
shorter ones.
"""

from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray

#: A column all but depends on the others when they leave less than this share of its squared norm.
_DEPENDENT = 1e-9
#: A pivot below this could overflow when it is divided by.
_SMALLEST_PIVOT = 1e-280


class Compact(NamedTuple):
    """Where the columns of some models are packed, with a row for each model."""

    places: IntArray  #: by slot: which of all the columns it holds
    is_used: BoolArray  #: by slot
    slots: IntArray  #: by column: its slot, if the model has it

    @classmethod
    def of(cls, columns: BoolArray) -> "Compact":
        """Pack the columns that are true in a mask."""
        counts = np.count_nonzero(columns, axis=1)
        n_slots = min(int(counts.max(initial=1)), columns.shape[1])
        true_first = np.argsort(~columns, axis=1, kind="stable")
        is_used = np.arange(n_slots) < counts[:, None]
        return cls(true_first[:, :n_slots], is_used, slots=columns.cumsum(axis=1) - 1)

    def take(self, rows: Any) -> "Compact":
        """Keep some of the models."""
        return Compact(self.places[rows], self.is_used[rows], self.slots[rows])

    def gather(self, by_column: FloatArray) -> FloatArray:
        """Pack values that are given for all the columns. An unused slot gets 0."""
        rows = np.arange(len(by_column))[:, None]
        return np.where(self.is_used, by_column[rows, self.places], 0)

    def spread(self, by_slot: FloatArray) -> FloatArray:
        """Unpack values. A column that a model lacks gets 0."""
        rows = np.arange(len(by_slot))[:, None]
        by_column = np.zeros(self.slots.shape)
        by_column[rows, self.places] = np.where(self.is_used, by_slot, 0)
        return by_column


def on_all_columns(places: IntArray, coefficients: FloatArray, width: int) -> FloatArray:
    """Give each of some models of one size a coefficient for every column, which is 0 where it lacks that."""
    on_all = np.zeros((len(places), width))
    on_all[np.arange(len(places))[:, None], places] = coefficients
    return on_all


def times(matrices: FloatArray, vectors: FloatArray) -> FloatArray:
    """Multiply each matrix by its vector."""
    return (matrices @ vectors[:, :, None])[:, :, 0]


def padded(matrices: FloatArray, is_used: BoolArray) -> FloatArray:
    """Put the rows and columns of the identity in the slots that are not in use."""
    both_are_used = is_used[:, :, None] & is_used[:, None, :]
    identity = np.eye(is_used.shape[1], dtype=matrices.dtype)
    return np.where(both_are_used, matrices, identity)


def solve_each(matrices: FloatArray, vectors: FloatArray, is_used: BoolArray) -> FloatArray:
    """Solve nonsingular equations on the slots in use. The other slots get 0."""
    right_sides = np.where(is_used, vectors, 0)[:, :, None]
    solutions = np.linalg.solve(padded(matrices, is_used), right_sides)
    return np.asarray(solutions[:, :, 0], dtype=float)


def invert_triangles(uppers: FloatArray, is_used: BoolArray) -> FloatArray:
    """Invert upper triangles on the slots in use, a column at a time. The other slots are those of the identity."""
    reciprocals = 1 / np.where(is_used, np.diagonal(uppers, axis1=1, axis2=2), 1.0)
    multipliers = np.where(is_used, -reciprocals, 0.0)
    inverses = np.zeros(uppers.shape)
    for slot in range(uppers.shape[1]):
        inverses[:, slot, slot] = reciprocals[:, slot]
        above_diagonal = uppers[:, :slot, slot] * multipliers[:, slot, None]
        inverses[:, :slot, slot] = times(inverses[:, :slot, :slot], above_diagonal)
    return inverses


def invert_each(matrices: FloatArray, is_used: BoolArray) -> tuple[FloatArray, BoolArray]:
    """Do as ``invert_semidefinite`` on the slots in use, and tell which matrices have full rank there.

    The other slots are zero in the inverses. LAPACK is far quicker, so only the matrices that it fails on are swept.
    """
    diagonal = np.arange(is_used.shape[1])
    matrices = padded(matrices, is_used)
    try:
        inverses = np.linalg.inv(matrices)
        # These are variance inflation factors, which are at least 1 unless rounding has ruined the inverse.
        inflations = inverses[:, diagonal, diagonal] * matrices[:, diagonal, diagonal]
        has_full_rank = np.all((inflations > 0.5) & (inflations < 1 / _DEPENDENT), axis=1)
    except np.linalg.LinAlgError:
        inverses = np.empty_like(matrices)
        has_full_rank = np.zeros(len(matrices), dtype=bool)
    if not has_full_rank.all():
        failed = ~has_full_rank
        swept = invert_semidefinite(matrices[failed])
        inverses[failed] = swept
        has_full_rank[failed] = np.all(swept[:, diagonal, diagonal] != 0, axis=1)
    models, unused_slots = np.nonzero(~is_used)
    inverses[models, unused_slots, unused_slots] = 0.0
    return np.asarray(inverses, dtype=float), has_full_rank


def invert_semidefinite(matrices: FloatArray) -> FloatArray:
    """Invert by the sweep operator, with zeros for each column that all but depends on the earlier ones."""
    inverses = matrices.copy()
    for column in range(matrices.shape[1]):
        pivot_row = inverses[:, column].copy()
        pivots = pivot_row[:, column]
        is_independent = pivots > _DEPENDENT * matrices[:, column, column] + _SMALLEST_PIVOT
        reciprocals = np.divide(1.0, pivots, out=np.zeros_like(pivots), where=is_independent)
        multipliers = inverses[:, :, column] * reciprocals[:, None]
        inverses -= multipliers[:, :, None] * pivot_row[:, None, :]
        inverses[:, :, column] = -multipliers
        inverses[:, column] = pivot_row * reciprocals[:, None]
        inverses[:, column, column] = reciprocals
    return inverses
