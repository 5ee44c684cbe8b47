"""Weighting, centring and scaling the data for the solvers, and taking their answers back to the data's units."""

from functools import cached_property

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.engine.algebra.orthonormal import upper_triangle
from regsubsets.losses.quantile.solution import Regression, median

#: A centre need not be exact, so it comes from about this many evenly spaced rows.
_ROWS_FOR_CENTRE = 5000


class ScaledData:
    """The rows times their weights, with each column centred if there is an intercept, and of mean size 1.

    A model is given by its ``places`` among the columns, of which the intercept's is the first.
    """

    def __init__(self, design: Design) -> None:
        self._has_intercept = design.intercept
        n_intercept = int(design.intercept)
        row_weights = design.response.row_weights
        #: The weights are divided by this, and so are the weighted residuals and the loss.
        self.weight_unit = float(median(row_weights))
        self._weights = row_weights / self.weight_unit

        # By column, with 0 for the intercept, which is neither centred nor scaled.
        self._centres = np.zeros(n_intercept + design.X.shape[1])
        self._y_centre = 0.0
        if design.intercept:
            self._centres[1:] = [_centre(column) for column in design.X.T]
            self._y_centre = _centre(design.response.y)
        self.y = (design.response.y - self._y_centre) * self._weights

        #: X', which has a row for each column. It is changed in place, since it may be large.
        self.columns = np.ones((len(self._centres), design.nobs))
        candidates = self.columns[n_intercept:]
        np.subtract(design.X.T, self._centres[n_intercept:, None], out=candidates)
        self.columns *= self._weights
        self._scales = np.ones(len(self.columns))
        self._scales[n_intercept:] = [_scale(column) for column in candidates]
        self.columns /= self._scales[:, None]

    def regression(self, places: list[int], skew: float) -> Regression:
        """Give the regression on one model's columns."""
        has_every_column = len(places) == len(self.columns)
        columns = self.columns if has_every_column else self.columns[places]
        centres = np.append(self._centres[places] / self._scales[places], self._y_centre)
        return Regression(columns.T, self.y, self._weights, np.abs(centres), skew)

    @cached_property
    def _triangle(self) -> FloatArray:
        return upper_triangle(self.columns)

    def triangles(self, places: IntArray) -> FloatArray:
        """Give the R of the QR factorisation of each of some models of one size, from that of all the columns."""
        return np.asarray(np.linalg.qr(self._triangle.T[places].transpose(0, 2, 1), mode="r"))

    def original_coefficients(self, places: IntArray, scaled: FloatArray) -> FloatArray:
        """Take the coefficients of some models of one size, a row each, back to the units of the data."""
        coefficients = self.original_roots(places, scaled[:, :, None])[:, :, 0]
        if self._has_intercept:
            coefficients[:, 0] += self._y_centre
        return coefficients

    def original_roots(self, places: IntArray, scaled: FloatArray) -> FloatArray:
        """Take each of their covariances ``root @ root.T`` back too. Its root transforms as the coefficients do."""
        roots = scaled / self._scales[places, None]
        if self._has_intercept:
            roots[:, :1] -= self._centres[places[:, None, 1:]] @ roots[:, 1:]
        return roots


def _centre(values: FloatArray) -> float:
    """Give roughly the median, which a few wild values cannot draw away from the rest."""
    spacing = max(1, len(values) // _ROWS_FOR_CENTRE)
    return float(median(values[::spacing]))


def _scale(values: FloatArray) -> float:
    """Give the mean size of a column, or 1 if it is all zeros."""
    mean_size = float(np.abs(values).mean())
    return mean_size if mean_size != 0 else 1.0
