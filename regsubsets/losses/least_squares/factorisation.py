"""A least-squares fit that is updated as columns enter and leave, and that gives the RSS of all its neighbours."""

import numpy as np
from scipy.linalg import blas, solve_triangular

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.algebra.span import triangle
from regsubsets.engine.models.space import NONE, without
from regsubsets.losses.least_squares.reduction import Reduction

#: Once the inverse has an entry beyond this, dropping a column from it would lose too many digits.
_SAFE_INVERSE = 1e5
#: Dropping a column costs about as much as adding this many.
_COST_OF_DROP = 3
#: Factoring afresh costs about as much as adding this share of the columns, and never less than adding so many.
_COST_OF_FACTORING = 0.25
_LEAST_COST_OF_FACTORING = 8


class Factorisation:
    """The projection of every column, and of the response, on the current model.

    With Z for the factor of ``[X y]``, it keeps ``Z = basis @ coordinates + residuals``. The columns of ``basis`` are
    orthonormal and span the model, and the residuals are orthogonal to them.

    It also keeps ``inverse``, the inverse of the model's own columns of ``coordinates``. Row ``i`` of that is
    orthogonal to all those columns but the ``i``-th. So it points along what that column alone adds to the model,
    which is the direction that goes back to the residuals if the column leaves.
    """

    def __init__(self, reduction: Reduction) -> None:
        self._reduction = reduction
        self._space = reduction.space
        self._span = reduction.span
        self._first_columns = np.array(self._space.starts)
        self._factor_afresh([])

    # The RSS of the neighbours

    def rss_after_moves(
        self, model: Model, leaving: IntArray, entering: IntArray, sizes: IntArray, tolerance: float
    ) -> FloatArray:
        """Give a model's RSS after each of some moves.

        In move ``i``, the term ``leaving[i]`` leaves and ``entering[i]`` enters, which makes the size ``sizes[i]``.
        The RSS is ``inf`` where the entering term adds nothing, or has too little tolerance.
        """
        size = self._space.size(model)
        rss = np.empty(len(leaving))
        is_pending = np.ones(len(leaving), dtype=bool)

        # The updates hold for a term that takes its whole width away. For any other, start from the model without it.
        for term in self._partly_redundant(model, size, leaving):
            drops_term = leaving == term
            rest = without(model, term)
            rss[drops_term] = self._rss_after_entries(rest, entering[drops_term], sizes[drops_term], tolerance)
            is_pending &= ~drops_term

        self._move_to(model)
        widths = self._space.move_widths
        of_columns = is_pending & (widths[leaving] <= 1) & (widths[entering] <= 1)
        rss[of_columns] = self._rss_after_column_moves(leaving[of_columns], entering[of_columns], tolerance)
        of_terms = is_pending & ~of_columns
        if of_terms.any():
            n_added = sizes[of_terms] - size + widths[leaving[of_terms]]
            rss[of_terms] = self._rss_after_term_moves(
                leaving[of_terms].tolist(), entering[of_terms].tolist(), n_added.tolist(), tolerance
            )
        return np.maximum(rss, 0.0)

    def _partly_redundant(self, model: Model, size: int, leaving: IntArray) -> list[int]:
        """List the leaving terms of which the rest of the model spans a part."""
        space = self._space
        if size == space.width(model):
            return []
        terms = set(leaving.tolist()) - {NONE}
        return [term for term in terms if space.size(without(model, term)) != size - space.widths[term]]

    def _rss_after_entries(self, model: Model, entering: IntArray, sizes: IntArray, tolerance: float) -> FloatArray:
        """Do as ``rss_after_moves`` where no term leaves."""
        if np.all(entering == NONE):
            return np.full(len(entering), self._reduction.value(model))
        return self.rss_after_moves(model, np.full(len(entering), NONE), entering, sizes, tolerance)

    def _rss_after_column_moves(self, leaving: IntArray, entering: IntArray, tolerance: float) -> FloatArray:
        """Give the RSS after moves of terms that have one column each.

        With x and y for the residuals of the entering column and of the response, the new RSS is
        ``y'y - (x'y)**2 / x'x``. A leaving column first gives one dimension back to both, which adds to each product.
        """
        residuals = self._residuals
        products_with_y = residuals[:, -1] @ residuals
        squared_norms = np.einsum("ij,ij->j", residuals, residuals)
        new_columns = self._first_columns[entering]  # where nothing enters, this is y's column, and is not used
        yy = np.full(len(leaving), products_with_y[-1])
        xy = products_with_y[new_columns]
        xx = squared_norms[new_columns]

        has_exit = leaving != NONE
        has_entry = entering != NONE
        if has_exit.any():
            places = self._places_of(self._first_columns[leaving[has_exit]])
            directions = self._inverse / np.linalg.norm(self._inverse, axis=1)[:, None]
            returned_y = (directions @ self._coordinates[:, -1])[places]
            yy[has_exit] += returned_y**2
            if has_entry.any():
                returned_x = (directions @ self._coordinates)[places, new_columns[has_exit]]
                xy[has_exit] += returned_x * returned_y
                xx[has_exit] += returned_x**2

        # The columns have unit norm, so x'x is the entering column's tolerance.
        rss = yy
        entries = np.flatnonzero(has_entry)
        is_allowed = xx[entries] > np.maximum(tolerance, self._span.noise[new_columns[entries]] ** 2)
        rss[entries[~is_allowed]] = np.inf
        allowed = entries[is_allowed]
        rss[allowed] -= xy[allowed] ** 2 / xx[allowed]
        return rss

    def _rss_after_term_moves(
        self, leaving: list[int], entering: list[int], n_added: list[int], tolerance: float
    ) -> FloatArray:
        """Give the RSS after moves of terms of any width, where each entering term adds ``n_added`` dimensions.

        The residuals of the entering term and of y, once the other term has left, have two orthogonal parts: their
        residuals now, and their coordinates in the dimensions that it gives back. The two are stacked, and factored.
        """
        columns_with_y = {term: [*self._columns_of(term), -1] for term in set(entering)}
        residuals = {term: triangle(self._residuals[:, columns]) for term, columns in columns_with_y.items()}
        nothing_enters = set(entering) == {NONE}
        coordinates = self._coordinates[:, -1:] if nothing_enters else self._coordinates
        returned = {term: dimensions.T @ coordinates for term, dimensions in self._dimensions_of(set(leaving)).items()}

        def residuals_after_exit(move: int) -> FloatArray:
            new_term = entering[move]
            return np.concatenate([residuals[new_term], returned[leaving[move]][:, columns_with_y[new_term]]])

        # Moves whose matrices have the same shape are factored together.
        widths = self._space.move_widths
        moves_by_shape: dict[tuple[int, int, int], list[int]] = {}
        for move, shape in enumerate(zip(widths[leaving].tolist(), widths[entering].tolist(), n_added, strict=True)):
            moves_by_shape.setdefault(shape, []).append(move)
        rss = np.empty(len(leaving))
        for moves in moves_by_shape.values():
            stack = np.array([residuals_after_exit(move) for move in moves])
            new_columns = np.array([columns_with_y[entering[move]] for move in moves])[:, :-1]
            rss[moves] = self._span.rss_after_entry(stack, new_columns, n_added[moves[0]], tolerance)
        return rss

    def _columns_of(self, term: int) -> list[int]:
        return [] if term == NONE else self._space.columns([term])

    def _places_of(self, columns: IntArray) -> IntArray:
        """Give the places of some columns among those of the current model."""
        place_of_column = np.zeros(self._residuals.shape[1], dtype=np.intp)
        place_of_column[self._columns] = np.arange(len(self._columns))
        return place_of_column[columns]

    def _dimensions_of(self, terms: set[int]) -> dict[int, FloatArray]:
        """For each of some terms, give orthonormal coordinate vectors that span what it alone adds to the model."""
        place_of_column = {column: place for place, column in enumerate(self._columns)}
        dimensions = {}
        for term in terms:
            places = [place_of_column[column] for column in self._columns_of(term)]
            dimensions[term], _ = np.linalg.qr(self._inverse[places].T)
        return dimensions

    # Changing the current model

    def _move_to(self, model: Model) -> None:
        """Make a model the current one, by updates if those are cheaper than a new factorisation and are safe."""
        wanted = self._space.basis(model)
        leaving = sorted(set(self._columns) - set(wanted))
        entering = sorted(set(wanted) - set(self._columns))
        cost_of_updates = _COST_OF_DROP * len(leaving) + len(entering)
        cost_of_factoring = max(_LEAST_COST_OF_FACTORING, _COST_OF_FACTORING * len(wanted))
        if cost_of_updates > cost_of_factoring or (leaving and np.abs(self._inverse).max() > _SAFE_INVERSE):
            self._factor_afresh(wanted)
            return
        for column in leaving:
            self._drop(column)
        for column in entering:
            self._add(column)

    def _factor_afresh(self, columns: list[int]) -> None:
        factor = self._span.factor
        basis, upper = np.linalg.qr(factor[:, columns])
        self._columns = list(columns)
        self._basis = basis
        self._coordinates = basis.T @ factor
        self._residuals = factor - basis @ self._coordinates
        self._inverse = solve_triangular(upper, np.eye(len(columns))) if columns else np.empty((0, 0))

    def _add(self, column: int) -> None:
        """Take one step of Gram-Schmidt: the column's residual becomes a new vector of the basis."""
        residual = self._residuals[:, column]
        direction = residual - self._basis @ (residual @ self._basis)  # a second projection removes the rounding
        direction /= np.linalg.norm(direction)
        new_coordinates = direction @ self._residuals
        self._add_to_residuals(-direction, new_coordinates)

        # The inverse of [[A, b], [0, d]] is [[inv(A), -inv(A) b / d], [0, 1 / d]].
        size = len(self._columns)
        diagonal = new_coordinates[column]
        inverse = np.zeros((size + 1, size + 1))
        inverse[:size, :size] = self._inverse
        inverse[:size, size] = -self._inverse @ self._coordinates[:, column] / diagonal
        inverse[size, size] = 1 / diagonal

        self._inverse = inverse
        self._basis = np.column_stack([self._basis, direction])
        self._coordinates = np.vstack([self._coordinates, new_coordinates])
        self._columns.append(column)

    def _drop(self, column: int) -> None:
        """Reflect the basis so that its last vector is what the column alone adds, and give that to the residuals."""
        place = self._columns.index(column)
        mirror = _householder_vector(self._inverse[place])
        basis = self._basis - np.outer(self._basis @ mirror, mirror)
        coordinates = self._coordinates - np.outer(mirror, mirror @ self._coordinates)
        inverse = self._inverse - np.outer(self._inverse @ mirror, mirror)

        self._add_to_residuals(basis[:, -1], coordinates[-1])
        self._basis = basis[:, :-1]
        self._coordinates = coordinates[:-1]
        self._inverse = np.delete(inverse[:, :-1], place, axis=0)
        del self._columns[place]

    def _add_to_residuals(self, direction: FloatArray, amounts: FloatArray) -> None:
        """Add ``outer(direction, amounts)`` to the residuals. BLAS does that in place if it is given the transpose."""
        self._residuals = blas.dger(1.0, amounts, direction, a=self._residuals.T, overwrite_a=True).T


def _householder_vector(direction: FloatArray) -> FloatArray:
    """Give the v for which the reflection ``I - v v'`` turns a direction onto the last axis."""
    vector: FloatArray = direction / np.linalg.norm(direction)
    vector[-1] += np.copysign(1.0, vector[-1])  # this choice of sign avoids cancellation
    vector *= np.sqrt(2 / (vector @ vector))
    return vector
