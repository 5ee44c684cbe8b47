"""Levels in which no event occurs, or nothing else does. They are the usual cause of an infinite coefficient.

Such an *empty cell* is a set of rows that a term can move by themselves, and that are fitted perfectly at one end of
the linear predictor. Newton's steps would creep toward that end, with a Hessian that is ever nearer to singular. A
batch of fits puts the cell far out at once, and holds it there. The other rows then decide as they would in the limit.
"""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.models.space import Space

#: A cell's rows start at least so far out,
_FAR = 34.0
#: and must end with less than this share of the mean curvature.
_FLAT = 1e-11
#: A slope or a move that is smaller than this is rounding error.
_ROUNDING = 1e-9


class _Cell(NamedTuple):
    direction: FloatArray  #: the coefficients that move its rows out by 1, and no other row
    columns: FloatArray  #: of its rows, times their side
    offset: FloatArray  #: likewise

    def direction_in(self, places: IntArray) -> FloatArray:
        """Give the direction on the columns of each model, or zeros if that lacks any of them."""
        directions = self.direction[places]
        has_all = np.count_nonzero(directions, axis=1) == np.count_nonzero(self.direction)
        return np.asarray(directions * has_all[:, None])

    def distances(self, places: IntArray, coefficients: FloatArray) -> FloatArray:
        """Give how far out its nearest row is in each model, or infinity if that cannot move the cell."""
        on_all_columns = np.zeros((len(places), len(self.direction)))
        np.put_along_axis(on_all_columns, places, coefficients, axis=1)
        nearest = np.min(on_all_columns @ self.columns + self.offset, axis=1)
        return np.where(self.direction_in(places).any(axis=1), nearest, np.inf)


class EmptyCells:
    """Those of one design. A method takes models of one size, with the places of each one's columns in a row."""

    def __init__(self, cells: tuple[_Cell, ...] = ()) -> None:
        self._cells = cells

    @classmethod
    def among(cls, columns: FloatArray, offset: FloatArray, sides: FloatArray, space: Space) -> "EmptyCells":
        """Find them. ``columns`` has any intercept first. A side is the sign that fits a row perfectly, or 0."""
        n_intercept = len(columns) - len(space.term_of)
        cells = []
        for term in range(len(space.widths)):
            own = n_intercept + np.array(space.columns(space.with_parents([term])), dtype=np.intp)
            places = np.append(np.arange(n_intercept), own)
            rows_by_level = _levels_on_one_side(columns[own], sides)
            moves = sides * rows_by_level
            directions = np.zeros((len(moves), len(columns)))
            directions[:, places] = moves @ np.linalg.pinv(columns[places])
            directions[np.abs(directions) < _ROUNDING] = 0.0
            can_move_alone = np.abs(directions @ columns - moves).max(axis=1) < _ROUNDING
            for direction, rows in zip(directions[can_move_alone], rows_by_level[can_move_alone], strict=True):
                cells.append(_Cell(direction, columns[:, rows] * sides[rows], offset[rows] * sides[rows]))
        return cls(tuple(cells))

    def are_in(self, places: IntArray) -> BoolArray:
        """Tell which models can move a cell."""
        has_cell = np.zeros(len(places), dtype=bool)
        for cell in self._cells:
            has_cell |= cell.direction_in(places).any(axis=1)
        return has_cell

    def numbers_in(self, places: list[int]) -> frozenset[int]:
        """Tell which cells one model can move."""
        in_a_row = np.array([places], dtype=np.intp)
        return frozenset(number for number, cell in enumerate(self._cells) if cell.direction_in(in_a_row).any())

    def moved_out(self, places: IntArray, coefficients: FloatArray) -> FloatArray:
        """Give starts that have each cell far out, and the other rows as they were."""
        for cell in self._cells:
            shortfalls = np.maximum(_FAR - cell.distances(places, coefficients), 0.0)
            coefficients = coefficients + shortfalls[:, None] * cell.direction_in(places)
        return coefficients

    def taken_in(self, coefficients: FloatArray) -> FloatArray:
        """Undo the move of each cell in a fit on all the columns."""
        for cell in self._cells:
            move = coefficients @ cell.direction / (cell.direction @ cell.direction)
            coefficients = coefficients - move * cell.direction
        return coefficients

    def have_stayed_out(self, places: IntArray, hessians: FloatArray) -> BoolArray:
        """Tell which fits are as good as the limit. A cell's rows can gain about as much as they have curvature."""
        if not self._cells:
            return np.ones(len(places), dtype=bool)
        of_cells = np.sum(self.projections(places) * hessians, axis=(1, 2))
        return np.asarray(of_cells < _FLAT * _mean_curvatures(hessians))

    def projections(self, places: IntArray) -> FloatArray:
        """Give for each model the sum of the projections on its cells' directions."""
        units = np.zeros((*places.shape, len(self._cells)))
        for number, cell in enumerate(self._cells):
            units[:, :, number] = cell.direction_in(places) / np.linalg.norm(cell.direction)
        return units @ units.transpose(0, 2, 1)

    def stiffened(self, places: IntArray, hessians: FloatArray) -> FloatArray:
        """Give the flat directions the mean curvature. No step then moves a cell, and the other variances are right."""
        if not self._cells:
            return hessians
        return np.asarray(hessians + _mean_curvatures(hessians)[:, None, None] * self.projections(places))


def _mean_curvatures(hessians: FloatArray) -> FloatArray:
    return np.asarray(np.diagonal(hessians, axis1=1, axis2=2).mean(axis=1))


def _levels_on_one_side(columns: FloatArray, sides: FloatArray) -> BoolArray:
    """Mark the rows of each level that has just one side, if some columns have so few values as to code a factor."""
    _, level_of_row = np.unique(columns, axis=1, return_inverse=True)
    levels = Levels(level_of_row.ravel())
    if len(levels) > len(columns) + 1:
        return np.zeros((0, len(sides)), dtype=bool)
    one_sided = np.flatnonzero(levels.common_signs(sides))
    return np.asarray(one_sided[:, None] == level_of_row.ravel())
