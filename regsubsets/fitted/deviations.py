"""The standard deviations of a model's columns and response, by which its coefficients are standardised."""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.design.design import Design


class Deviations(NamedTuple):
    """Standard deviations in the fitted rows, under their weights."""

    columns: FloatArray  #: by parameter, that of its column; 0 for an intercept and for any other constant
    response: float | None  #: None under a link, since the coefficients are then not in the units of the response

    @classmethod
    def of(cls, design: Design, columns: list[int], *, has_link: bool) -> "Deviations":
        """Measure some columns of a design."""
        weights = design.response.prior_weights  # which count a binomial row's trials
        nobs = design.sampling.nobs
        # One column at a time spares several copies of them all.
        of_columns = np.array([standard_deviations(design.X[:, column], weights, nobs) for column in columns])
        by_parameter = design.parameters.keep(columns).by_place(of_columns, 0.0)
        if has_link or design.response.y.ndim > 1:
            return cls(by_parameter, None)
        return cls(by_parameter, float(standard_deviations(design.response.y, weights, nobs)))

    @property
    def multipliers(self) -> FloatArray:
        """What standardises each coefficient. It is NaN for a constant, and for all if the response is constant."""
        of_response = 1.0 if self.response is None else self.response
        return np.where(self.columns > 0, self.columns, np.nan) / (of_response or np.nan)


def standard_deviations(values: FloatArray, weights: FloatArray | None, nobs: int) -> FloatArray:
    """Give that of each column, with the divisor n - 1. ``nobs`` counts a row as often as its frequency weight says."""
    shares = np.full(len(values), 1 / len(values)) if weights is None else weights / weights.sum()
    shifted = values - values[0]  # so that a constant column has exactly 0
    centred = shifted - shares @ shifted
    units = np.maximum(np.abs(centred).max(axis=0), np.finfo(float).tiny)  # in which no square overflows
    mean_squares = shares @ (centred / units) ** 2
    return np.asarray(units * np.sqrt(mean_squares * nobs / max(nobs - 1, 1)))
