"""The partial likelihood at one linear predictor of any range, with its derivatives and its residuals.

The residuals are those of R's survival package: of one observation, before its row's weight.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.cox.likelihood import PartialLikelihood
from regsubsets.losses.cox.shares import Shares


class Evaluation:
    """The likelihood at a linear predictor, and its derivatives by the coefficients of any columns ``X``."""

    def __init__(self, likelihood: PartialLikelihood, linear: FloatArray, X: FloatArray | None = None) -> None:
        self.likelihood = likelihood
        self.linear = linear
        self.X = np.zeros((len(linear), 0)) if X is None else X
        self.shares = Shares(likelihood.sets, linear, likelihood.weights)

    @property
    def deviances_by_row(self) -> FloatArray:
        """The deviance, shared among the rows with events, before their weights."""
        likelihood = self.likelihood
        event_rows = likelihood.risk_sets.event_rows
        moment_of_event = likelihood.risk_sets.moment_of_event
        # Each moment's predictors are measured from its greatest, so that a huge one cancels exactly.
        origins = self.shares.greatest[likelihood.first_denominators]
        logarithms = (self.shares.greatest - origins[likelihood.moments]) + np.log(self.shares.totals)
        by_moment = self._mean_by_moment((logarithms - likelihood.least_logarithms)[:, None])[:, 0]
        deviances = np.zeros(len(self.linear))
        deviances[event_rows] = 2 * (by_moment[moment_of_event] + (origins[moment_of_event] - self.linear[event_rows]))
        return deviances

    @cached_property
    def deviance(self) -> float:
        """The deviance of all the rows."""
        return float(self.likelihood.weights @ self.deviances_by_row)

    @property
    def llf(self) -> float:
        """The log partial likelihood."""
        return -(self.deviance + self.likelihood.least) / 2

    @cached_property
    def expected_events(self) -> FloatArray:
        """Each row's weighted events, as the fit expects them."""
        return self._over_expected_events(np.ones((len(self.likelihood.moments), 1)))[:, 0]

    @property
    def score(self) -> FloatArray:
        """The gradient of the log-likelihood."""
        return self.likelihood.event_weights @ np.nan_to_num(self.schoenfeld_residuals)

    @property
    def deviations(self) -> FloatArray:
        """A matrix D for which D'D is the information."""
        return self.shares.deviations(self.X, self.likelihood.denominator_weights)

    @property
    def information(self) -> FloatArray:
        """Minus the Hessian of the log-likelihood."""
        deviations = self.deviations
        return deviations.T @ deviations

    @cached_property
    def means(self) -> FloatArray:
        """The mean of each column in each denominator, weighted by the risks."""
        return self.shares.means(self.X)

    @property
    def means_by_moment(self) -> FloatArray:
        """The values that the fit expects an event to have at each moment: the average of its denominators' means."""
        return self._mean_by_moment(self.means)

    @property
    def martingale_residuals(self) -> FloatArray:
        """Each row's events, less those that the fit expects."""
        return (self.likelihood.event_weights - self.expected_events) / self.likelihood.weights

    @cached_property
    def schoenfeld_residuals(self) -> FloatArray:
        """The values of each row with an event, less those that the fit expects then. Censored rows get NaN."""
        risk_sets = self.likelihood.risk_sets
        residuals = np.full(self.X.shape, np.nan)
        residuals[risk_sets.event_rows] = self.X[risk_sets.event_rows] - self.means_by_moment[risk_sets.moment_of_event]
        return residuals

    @cached_property
    def expected_scores(self) -> FloatArray:
        """Each row's distances from the means at risk, summed over the weighted events that the fit expects of it."""
        return self.X * self.expected_events[:, None] - self._over_expected_events(self.means)

    @property
    def score_residuals(self) -> FloatArray:
        """The derivative of the score by each row's weight: its Schoenfeld residual, less what the fit expects."""
        return np.nan_to_num(self.schoenfeld_residuals) - self.expected_scores / self.likelihood.weights[:, None]

    def influences_on(self, by_denominator: FloatArray) -> FloatArray:
        """Give the derivative, by the logarithm of each row's weight, of a sum of the rises of the baseline hazard.

        The values are those rises, each times its weight in that sum.
        """
        likelihood = self.likelihood
        risk_sets = likelihood.risk_sets
        per_event = np.bincount(likelihood.moments, by_denominator) / likelihood.moment_weights
        influences = -self.shares.share_out(by_denominator[:, None])[:, 0]
        event_rows = risk_sets.event_rows
        influences[event_rows] += likelihood.weights[event_rows] * per_event[risk_sets.moment_of_event]
        return influences

    def scores_of_groups(self, groups: IntArray) -> FloatArray:
        """Sum the weighted score residuals within each group of rows."""
        weighted = self.score_residuals * self.likelihood.weights[:, None]
        return pd.DataFrame(weighted).groupby(groups).sum().to_numpy()

    def leverages(self, covariance_root: FloatArray) -> FloatArray:
        """Give each row's share of the information. As in least squares, the shares add up to the number of columns.

        It is the sum, over the row's expected events, of its squared Mahalanobis distance from the mean at risk.
        """
        rows = self.X @ covariance_root
        means = self.means @ covariance_root
        squares_of_rows = rows**2 * self.expected_events[:, None]
        products = rows * self._over_expected_events(means)
        squares_of_means = self._over_expected_events(means**2)
        return np.maximum(np.sum(squares_of_rows - 2 * products + squares_of_means, axis=1), 0.0)

    def cooks_distances(self, covariance_root: FloatArray) -> FloatArray:
        """Give Cook's distance of each row, by one Newton step for the change in the coefficients without it."""
        standardised = (self.score_residuals @ covariance_root) * self.likelihood.weights[:, None]
        return np.sum(standardised**2, axis=1) / max(self.X.shape[1], 1)

    def _over_expected_events(self, by_denominator: FloatArray) -> FloatArray:
        """Sum some values of the denominators for each row, weighted by its expected events in each."""
        return self.shares.share_out(self.likelihood.denominator_weights[:, None] * by_denominator)

    def _mean_by_moment(self, by_denominator: FloatArray) -> FloatArray:
        firsts = self.likelihood.first_denominators
        counts = np.diff(firsts, append=len(by_denominator))
        return np.add.reduceat(by_denominator, firsts) / counts[:, None]
