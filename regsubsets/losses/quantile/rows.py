"""The rows of a quantile fit, as its scores and its standard errors need them."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.orthonormal import upper_triangle
from regsubsets.losses.scoring import weighted_mean
from regsubsets.sampling.scores import Scores


class FittedRows(NamedTuple):
    """A vertex, whose residuals are exactly zero in the rows that it passes through.

    A precision says how widely a row's error spreads, so it multiplies the columns and the residuals. A sampling weight
    says nothing of that, and is kept apart.
    """

    X: FloatArray
    residuals: FloatArray
    weights: FloatArray  #: the sampling weights, or ones
    y: FloatArray  #: the response times the median precision, which keeps its ties and gives its steps
    q: float
    to_params: FloatArray  #: takes coefficients of X to those of the design's own columns

    @property
    def deviation_of_slopes(self) -> float:
        """The standard deviation of the check function's slope at an error."""
        return math.sqrt(self.q * (1 - self.q))

    def slopes(self) -> FloatArray:
        """Give the check function's slope at each residual. The rows on the fit get those that balance the rest."""
        is_on_fit = self.residuals == 0
        slopes = np.where(self.residuals < 0, self.q - 1, self.q)
        slopes[is_on_fit] = 0.0
        imbalance = (self.weights * slopes) @ self.X
        # Tied rows leave a choice, and then the least weighted sum of squares is taken.
        root_weights = np.sqrt(self.weights[is_on_fit])
        balancing = np.linalg.lstsq(self.X[is_on_fit].T * root_weights, -imbalance, rcond=None)[0]
        slopes[is_on_fit] = balancing / root_weights
        return slopes

    def equal_densities(self, tau: float) -> FloatArray:
        """Give the densities of errors that all have one distribution, whose scale is tau."""
        return np.full(len(self.X), self.deviation_of_slopes / tau)


class Linearised:
    """How a fit moves with the side on which each row falls, in the standardised coordinates of its scores."""

    def __init__(self, rows: FittedRows, densities: FloatArray) -> None:
        """Each row's error has the given density at its quantile."""
        self._rows = rows
        mean_density = weighted_mean(densities, rows.weights)
        self._root_information = np.sqrt(rows.weights * densities / mean_density)[:, None]
        to_basis = np.linalg.inv(upper_triangle((self._root_information * rows.X).T))
        self._basis = rows.X @ to_basis
        #: Each row's score, if its slope were one standard deviation of the slopes.
        self.influences = rows.weights[:, None] * self._basis
        self.to_params = rows.to_params @ to_basis * (rows.deviation_of_slopes / mean_density)

    @cached_property
    def scores(self) -> Scores:
        """They take longer than the rest, and errors for independent rows do without them."""
        slopes = self._rows.slopes() / self._rows.deviation_of_slopes
        return Scores(self.influences * slopes[:, None], self._root_information * self._basis, self.to_params)
