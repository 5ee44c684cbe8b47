"""The simplex method of Barrodale and Roberts (1973), on many models of one size at once.

A fit passes through the rows of its *basis*. Each step frees one of those, and follows the edge that this opens to its
lowest point, where another row enters. The start need be no vertex: some places of its basis are then *vacant*, and
cost nothing to leave.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import on_all_columns, times
from regsubsets.losses.quantile.solution import AT_END

#: An edge leads down if its slope is steeper than this.
TOLERANCE = 1e-9
_MOST_STEPS_PER_COLUMN = 30


class Vertices(NamedTuple):
    """Where the steps of some models stand."""

    places: IntArray
    grams: FloatArray
    targets: FloatArray  #: by place: what the loss falls by as a coefficient rises, but for the signs of the residuals
    basis: IntArray  #: a vacant place has the row of zeros that follows the data
    edges: FloatArray  #: the inverse of the basis, whose column j raises the fit by 1 in its row j alone
    residuals: FloatArray
    sign_sums: FloatArray  #: by place: the product of its column with those signs, as `Simplex.sum_signs` left it

    @property
    def pulls(self) -> FloatArray:
        """The rate at which the loss falls along each edge, before the 1 that its own row adds."""
        falls = self.sign_sums + self.targets
        return (falls[:, None, :] @ self.edges)[:, 0]

    @property
    def are_lowest(self) -> BoolArray:
        """Marks the vertices from which no edge leads down."""
        return np.asarray(np.abs(self.pulls).max(axis=1) <= 1 + 10 * TOLERANCE)

    def take(self, models: BoolArray | IntArray) -> "Vertices":
        """Copy some of the models."""
        arrays: list[Any] = [array[models] for array in self]
        return Vertices(*arrays)

    def put(self, models: IntArray, others: "Vertices") -> None:
        """Replace some of the models."""
        for array, new in zip(self, others, strict=True):
            array[models] = new


class Simplex(ABC):
    """Steps on some rows, no two of which may tie. A row of zeros is put after them."""

    def __init__(self, n_rows: int) -> None:
        self.vacant = n_rows
        #: A step goes past no more rows than this.
        self._most_passed = min(n_rows, 10 + round(math.sqrt(n_rows)))

    @abstractmethod
    def fitted(self, places: IntArray, coefficients: FloatArray) -> FloatArray:
        """Give each model's columns times its coefficients."""

    @abstractmethod
    def sums(self, places: IntArray, by_row: FloatArray) -> FloatArray:
        """Give the products of each model's columns with its own value for each row."""

    @abstractmethod
    def row_of_each(self, places: IntArray, rows: IntArray) -> FloatArray:
        """Give one row of each model's columns."""

    @abstractmethod
    def for_models(self, models: BoolArray | IntArray) -> "Simplex":
        """Give the rows of some of the models."""

    def sum_signs(self, vertices: Vertices) -> None:
        """Bring the ``sign_sums`` into line with the residuals."""
        vertices.sign_sums[:] = self.sums(vertices.places, np.sign(vertices.residuals))

    def descend(self, vertices: Vertices, models: IntArray) -> None:
        """Take some models down their steepest edges, in place, until none leads down."""
        models = models[self._falls(vertices)[models].max(axis=1) > TOLERANCE]
        if len(models) == 0:
            return
        moving = vertices.take(models)
        rows = self.for_models(models)
        falls = self._falls(moving)
        squared_lengths = np.sum((moving.grams @ moving.edges) * moving.edges, axis=1)
        for _ in range(_MOST_STEPS_PER_COLUMN * vertices.places.shape[1]):
            rows._step(moving, falls, squared_lengths)
            falls = self._falls(moving)
            goes_on = falls.max(axis=1) > TOLERANCE
            if not goes_on.all():
                vertices.put(models[~goes_on], moving.take(~goes_on))
                models = models[goes_on]
                if len(models) == 0:
                    return
                moving = moving.take(goes_on)
                rows = rows.for_models(goes_on)
                falls = falls[goes_on]
                squared_lengths = squared_lengths[goes_on]

    def _falls(self, vertices: Vertices) -> FloatArray:
        """Give the rate at which the loss falls along each edge. A vacant place is left even if that gains nothing."""
        return np.abs(vertices.pulls) - np.where(vertices.basis == self.vacant, -2 * TOLERANCE, 1.0)

    def _step(self, vertices: Vertices, falls: FloatArray, squared_lengths: FloatArray) -> None:
        """Exchange one row of each basis, in place. The lengths are those of the edges' changes to the fit."""
        places, grams, _, basis, edges, residuals, _ = vertices
        each = np.arange(len(places))
        leaving = np.argmax(np.where(falls > TOLERANCE, falls**2 / squared_lengths, 0.0), axis=1)
        edge = edges[each, :, leaving]
        downhill = np.copysign(1.0, vertices.pulls[each, leaving])
        changes = self.fitted(places, edge * downhill[:, None])
        entering = self._lowest_rows(vertices, changes, falls[each, leaving])

        changes *= (residuals[each, entering] / changes[each, entering])[:, None]
        residuals -= changes
        basis[each, leaving] = entering
        residuals[each[:, None], basis] = 0.0

        along_edges = (self.row_of_each(places, entering)[:, None, :] @ edges)[:, 0]
        new_edge = edge / along_edges[each, leaving][:, None]
        with_new_edge = times(grams, new_edge)
        products = (with_new_edge[:, None, :] @ edges)[:, 0]
        of_new_edge = np.sum(with_new_edge * new_edge, axis=1, keepdims=True)
        squared_lengths += along_edges * (along_edges * of_new_edge - 2 * products)
        squared_lengths[each, leaving] = of_new_edge[:, 0]
        np.maximum(squared_lengths, 1.0, out=squared_lengths)  # an edge moves its own row by 1
        edges -= new_edge[:, :, None] * along_edges[:, None, :]
        edges[each, :, leaving] = new_edge
        self.sum_signs(vertices)

    def _lowest_rows(self, vertices: Vertices, changes: FloatArray, falls: FloatArray) -> IntArray:
        """Find the row at which each edge stops falling. Each that is passed adds twice its change to the slope."""
        each = np.arange(len(changes))
        nearness = changes / vertices.residuals
        nearness[each[:, None], vertices.basis] = 0.0
        nearness[:, -1] = 0.0
        lowest = np.argmax(nearness, axis=1)
        longer = np.flatnonzero(2 * np.abs(changes[each, lowest]) < falls)  # the steps that pass their first row
        if len(longer) == 0:
            return lowest

        # This is twice as quick as asking for the largest, where many changes are 0.
        nearest = np.argpartition(-nearness[longer], self._most_passed, axis=1)[:, : self._most_passed]
        own = longer[:, None]
        nearest = nearest[each[: len(longer), None], np.argsort(-nearness[own, nearest], axis=1)]
        rises = np.cumsum(2 * np.abs(changes[own, nearest]) * (nearness[own, nearest] > 0), axis=1)
        # If those rows are too few, the step ends at the last whose change is more than rounding.
        needed = np.minimum(falls[longer], (1 - AT_END) * rises[:, -1])
        lowest[longer] = nearest[each[: len(longer)], np.argmax(rises >= needed[:, None], axis=1)]
        return lowest


class SharedRows(Simplex):
    """All the rows of the data, of which each model has some columns."""

    def __init__(self, X: FloatArray, y: FloatArray) -> None:
        super().__init__(len(y))
        self.columns = np.zeros((X.shape[1], len(y) + 1))
        self.columns[:, :-1] = X.T
        self.X = self.columns.T
        self.y = np.append(y, 0.0)

    def fitted(self, places: IntArray, coefficients: FloatArray) -> FloatArray:
        return on_all_columns(places, coefficients, len(self.columns)) @ self.columns

    def sums(self, places: IntArray, by_row: FloatArray) -> FloatArray:
        return (by_row @ self.X)[np.arange(len(places))[:, None], places]

    def row_of_each(self, places: IntArray, rows: IntArray) -> FloatArray:
        return self.X[rows[:, None], places]

    def for_models(self, models: BoolArray | IntArray) -> "SharedRows":
        return self


class OwnRows(Simplex):
    """A few rows for each model, in an array by model, place and row."""

    def __init__(self, columns: FloatArray) -> None:
        super().__init__(columns.shape[2] - 1)
        self._columns = columns

    def fitted(self, places: IntArray, coefficients: FloatArray) -> FloatArray:
        return (coefficients[:, None, :] @ self._columns)[:, 0]

    def sums(self, places: IntArray, by_row: FloatArray) -> FloatArray:
        return times(self._columns, by_row)

    def row_of_each(self, places: IntArray, rows: IntArray) -> FloatArray:
        return self._columns[np.arange(len(rows)), :, rows]

    def for_models(self, models: BoolArray | IntArray) -> "OwnRows":
        return OwnRows(self._columns[models])
