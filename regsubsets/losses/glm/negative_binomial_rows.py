"""The mathematics of a negative binomial count, at a given theta.

A model's -2 log L is ``D(theta) + S(theta)``: its deviance, and the loss of the saturated model. Each unit deviance is
twice the integral, from the mean to y, of ``(y - t) / t * theta / (theta + t)``. So D is increasing and concave in
theta, and so is its minimum over the coefficients. S is falling and convex.
"""

import math
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.engine.searches.nuisance import ConvexPart
from regsubsets.fitted.links import LOG
from regsubsets.losses.glm import stirling
from regsubsets.losses.glm.family import LARGEST_LOG_RATIO, Expansion, Family, ScoreRange, times_its_log
from regsubsets.losses.glm.poisson import Poisson


class _Counts(NamedTuple):
    y: FloatArray
    units: FloatArray  #: the count itself, or 1 where that is 0
    log_units: FloatArray
    theta: FloatArray  #: the same in every row


def log_ratio(numerators: FloatArray, denominators: FloatArray, differences: FloatArray) -> FloatArray:
    """Give the logarithms of some ratios. In double precision, those near 1 keep their digits, by the differences."""
    if differences.dtype == np.float32:
        return np.log(numerators / denominators)
    return np.copysign(np.log1p(np.abs(differences) / np.minimum(numerators, denominators)), differences)


def excess_over_poisson(y: FloatArray, theta: float | FloatArray) -> FloatArray:
    """Give what theta adds to each row's -2 log L, if the mean is y itself. It may be a column of several."""
    of_theta = stirling.remainder(theta) if isinstance(theta, np.ndarray) else stirling.remainder_of_one(theta)
    return np.log1p(y / theta) + 2 * (of_theta - stirling.remainder(y + theta))


class Saturated(ConvexPart):
    """S, the loss of the saturated model, as a function of theta. It needs each distinct count only once."""

    def __init__(self, y: FloatArray, weights: FloatArray, at_infinity: float) -> None:
        distinct, place_of_row = np.unique(y, return_inverse=True)
        self._y = distinct
        self._zero_and_y = np.append(0.0, distinct)
        self._weights = np.bincount(place_of_row, weights)
        self.at_infinity = at_infinity

    def at(self, theta: float) -> float:
        if theta == math.inf:
            return self.at_infinity
        return self.at_infinity + float(self._weights @ excess_over_poisson(self._y, theta))

    def at_each(self, thetas: FloatArray) -> FloatArray:
        """Give its value at several finite thetas."""
        return self.at_infinity + excess_over_poisson(self._y, thetas[:, None]) @ self._weights

    def slope(self, theta: float) -> float:
        return float(self._slopes(np.array([[theta]]))[0])

    def curvature(self, theta: float) -> float:
        return float(self._curvatures(np.array([[theta]]))[0])

    def derivatives_at_each(self, thetas: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give its slopes and its curvatures."""
        return self._slopes(thetas[:, None]), self._curvatures(thetas[:, None])

    def _slopes(self, thetas: FloatArray) -> FloatArray:
        remainders = stirling.remainder_slope(thetas + self._zero_and_y)
        of_logarithms = -self._y / (thetas * (thetas + self._y))
        return (of_logarithms + 2 * (remainders[:, :1] - remainders[:, 1:])) @ self._weights

    def _curvatures(self, thetas: FloatArray) -> FloatArray:
        remainders = stirling.remainder_curvature(thetas + self._zero_and_y)
        of_logarithms = self._y * (2 * thetas + self._y) / (thetas * (thetas + self._y)) ** 2
        return (of_logarithms + 2 * (remainders[:, :1] - remainders[:, 1:])) @ self._weights


class NegativeBinomialRows(Family):
    """The negative binomial family, with the log link. Theta is among what it has prepared."""

    link = LOG
    starting_means = staticmethod(Poisson.starting_means)
    sides = staticmethod(Poisson.sides)

    @staticmethod
    def prepare(y: FloatArray, theta: float = 1.0) -> _Counts:
        units = np.where(y > 0, y, 1.0)
        return _Counts(y, units, np.log(units), np.full(len(y), theta))

    @staticmethod
    def expand(prepared: _Counts, linear: FloatArray) -> Expansion:
        y, units, log_units, theta = prepared
        log_ratios = linear - log_units
        clipped = np.clip(log_ratios, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        means = units * np.exp(clipped)
        totals = means + theta
        mean_shares = means / totals
        theta_shares = theta / totals
        residuals = y - means
        scores = residuals * theta_shares

        # These are the two halves of a binomial deviance, with y successes and theta failures. Their expected numbers
        # are the two shares of y + theta, and each differs from the observed number by the score.
        expected_successes = (y + theta) * mean_shares
        expected_failures = (y + theta) * theta_shares
        of_successes = y * log_ratio(units, expected_successes, scores)
        of_failures = theta * log_ratio(theta, expected_failures, -scores)
        # Beyond the clip the deviance is a straight line. A small theta makes it so flat that a best fit can lie there.
        beyond_the_clip = scores * (clipped - log_ratios)
        deviances = 2 * (of_successes + of_failures + beyond_the_clip)
        return Expansion(deviances, scores, curvatures=expected_successes * theta_shares)

    @classmethod
    def informations(cls, prepared: _Counts, linear: FloatArray) -> FloatArray:
        means = LOG.mean_of(linear)
        return means * prepared.theta / (means + prepared.theta)

    @staticmethod
    def score_range(prepared: _Counts) -> ScoreRange:
        return ScoreRange(lowest=-prepared.theta, highest=prepared.y)

    @staticmethod
    def conjugate(prepared: _Counts, scores: FloatArray) -> FloatArray:
        # The minimum is where y less the score are the expected successes, and theta plus the score the failures.
        y, units, log_units, theta = prepared
        of_successes = units * times_its_log((y - scores) / units)
        of_failures = theta * times_its_log((theta + scores) / theta)
        return 2 * (scores * log_units - of_successes - of_failures)

    @staticmethod
    def size_of_summands(prepared: _Counts, linear_sizes: FloatArray) -> FloatArray:
        score_sizes = 1 + np.minimum(prepared.y, prepared.theta)
        return prepared.y + prepared.theta + score_sizes * (1 + linear_sizes)
