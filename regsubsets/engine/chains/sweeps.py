"""The sums of squares of many models at once, and of all that differ from them by one term, by the sweep operator.

Sweeping a column of a Gram matrix brings it into the model, and sweeping it again takes it out (Goodnight 1979). The
last column is the response, so the last entry of the swept matrix A is the model's residual sum of squares. With K the
columns of any term, in the model or not, flipping that term takes ``A[y, K] @ inv(A[K, K]) @ A[K, y]`` off that.

A sweep changes the whole matrix by one outer product, but a step reads only its diagonal and two rows. So the products
are put off, and several are subtracted at once by one matrix product, which is far quicker.
"""

import copy

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray

#: So many outer products are put off.
_MOST_PENDING = 12


class SweptGrams:
    """A swept matrix for each of some models. Each starts with no term."""

    def __init__(self, gram: FloatArray, widths: IntArray, n_models: int) -> None:
        """Take the terms' columns as consecutive. A term with a width of 0 has no part in the matrix."""
        self._widths = widths
        self._starts = np.cumsum(widths) - widths
        self._terms_by_width = {width: np.flatnonzero(widths == width) for width in np.unique(widths[widths > 0])}
        self._start_from(np.repeat(gram[None], n_models, axis=0))

    def _start_from(self, matrices: FloatArray) -> None:
        self._matrices = matrices
        self._diagonals = matrices.diagonal(axis1=1, axis2=2).copy()
        self._last_rows = matrices[:, -1].copy()
        # The two factors of each product that is put off.
        self._rows, self._scaled_rows = np.zeros((2, len(matrices), _MOST_PENDING, matrices.shape[1]))
        self._n_pending = 0

    def _up_to_date(self) -> FloatArray:
        """Subtract the products that were put off, and give the matrices."""
        if self._n_pending:
            pending = slice(self._n_pending)
            self._matrices -= self._scaled_rows[:, pending].transpose(0, 2, 1) @ self._rows[:, pending]
            self._n_pending = 0
        return self._matrices

    def of_models(self, models: IntArray) -> "SweptGrams":
        """Give a copy with just some of the models."""
        grams = copy.copy(self)
        grams._start_from(self._up_to_date()[models])
        return grams

    def assign(self, models: IntArray, other: "SweptGrams") -> None:
        """Put those of another in the place of some of the models."""
        self._up_to_date()[models] = other._up_to_date()
        self._start_from(self._matrices)

    @property
    def rss(self) -> FloatArray:
        """The residual sum of squares of each model."""
        return self._last_rows[:, -1]

    def rss_after_flips(self) -> FloatArray:
        """Give that once a term has entered or left, with a row for each model and a column for each term."""
        of_single_columns = self._last_rows**2 / self._diagonals
        falls = of_single_columns[:, self._starts]
        for width, terms in self._terms_by_width.items():
            if width > 1:
                columns = self._starts[terms, None] + np.arange(width)
                with_response = self._last_rows[:, columns]
                blocks = self._up_to_date()[:, columns[:, :, None], columns[:, None, :]]
                solved = np.linalg.solve(blocks, with_response[..., None])[..., 0]
                falls[:, terms] = np.sum(with_response * solved, axis=2)
        return self.rss[:, None] - falls

    def flip(self, terms: IntArray, is_moving: BoolArray) -> None:
        """Have one term enter or leave each of the models that move."""
        widths = np.where(is_moving, self._widths[terms], 0)
        for offset in range(widths.max(initial=0)):
            is_swept = widths > offset
            self._sweep(np.where(is_swept, self._starts[terms] + offset, 0), is_swept)

    def flip_all(self, changes: BoolArray) -> None:
        """Have each model's marked terms enter or leave."""
        remaining = changes.copy()
        while remaining.any():
            terms = remaining.argmax(axis=1)
            self.flip(terms, np.asarray(remaining.any(axis=1)))
            remaining[np.arange(len(remaining)), terms] = False

    def _sweep(self, columns: IntArray, is_swept: BoolArray) -> None:
        """Sweep one column of some models. The sign of that row is left open, since no sum of squares depends on it."""
        if self._n_pending == _MOST_PENDING:
            self._up_to_date()
        each = np.arange(len(columns))
        pending = slice(self._n_pending)
        put_off = self._scaled_rows[each, pending, columns][:, None] @ self._rows[:, pending]
        rows = self._matrices[each, columns] - put_off[:, 0]
        inverse_pivots = is_swept / rows[each, columns]

        # The row and the column are cleared, so that the product alone gives their new entries.
        models = np.flatnonzero(is_swept)
        swept = columns[models]
        self._matrices[models, swept] = 0.0
        for array in (self._matrices, self._rows, self._scaled_rows):
            array[models, :, swept] = 0.0
        self._diagonals[models, swept] = 0.0
        self._last_rows[models, swept] = 0.0
        rows[each, columns] = -1.0

        scaled_rows = rows * inverse_pivots[:, None]
        self._diagonals -= scaled_rows * rows
        self._last_rows -= scaled_rows[:, -1:] * rows
        self._rows[:, self._n_pending] = rows
        self._scaled_rows[:, self._n_pending] = scaled_rows
        self._n_pending += 1
