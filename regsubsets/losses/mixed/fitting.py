"""The fit of one model: a search in one dimension, over the ratio of the variances.

The *restricted* likelihood (REML) is that of the residuals. For k columns, its -2 log L has n - k in place of n, and
adds the logarithm of the determinant of the columns' weighted cross products.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import brentq

from regsubsets._typing import FloatArray
from regsubsets.losses.mixed.moments import Moments

#: No ratio is below this, at which the groups' standard deviation is 10,000 times that of the errors.
LEAST_RATIO = 1e-8
#: From this multiple of the largest group's size on, a ratio counts as infinite: the groups have no variance.
_AS_GOOD_AS_INFINITE = 1e7
#: The likelihood can have several maxima, so it is first looked at on a grid with this spacing of log(ratio).
_SPACING = 0.75
#: The ratios of a grid are taken in batches whose matrices have about this many numbers, to bound the memory.
_BATCH_NUMBERS = 1 << 19


def largest_ratio(moments: Moments) -> float:
    """Give the largest ratio that counts as finite."""
    return _AS_GOOD_AS_INFINITE * moments.largest_group


class Optimum(NamedTuple):
    """The ratio at which a model's likelihood is greatest, and its loss there (see ``Moments.loss_at``)."""

    loss: float
    ratio: float


class Profile:
    """One model's likelihood as a function of the ratio, with the coefficients and the error variance at their best.

    The columns are made orthonormal at one ratio. Their cross products are then well conditioned at the others.
    """

    def __init__(self, moments: Moments, columns: list[int], restricted: bool = False) -> None:
        """``columns`` are those of the model among the moments', and last that of y. They must not fit y perfectly."""
        self._moments = moments
        self._columns = columns
        self._restricted = restricted
        #: The number that divides the residual sum of squares, to give the error variance.
        self.df = moments.nobs - (len(columns) - 1) if restricted else moments.nobs
        upper: Any = np.linalg.qr(moments.weighted_rows(1.0, columns), mode="r")
        self._squared_unit = float(upper[-1, -1] ** 2)
        rows = solve_triangular(upper, moments.rows[:, columns].T, trans="T", check_finite=False).T
        self._width = len(columns)
        self._cross_products = np.empty((len(moments.layers), self._width**2))
        for number, layer in enumerate(moments.layers):
            self._cross_products[number] = (rows[layer].T @ rows[layer]).ravel()

    def _totals(self, ratios: FloatArray) -> FloatArray:
        totals = self._moments.weights_of_layers(ratios) @ self._cross_products
        return totals.reshape(len(ratios), self._width, self._width)

    def losses_at(self, ratios: FloatArray) -> FloatArray:
        """Give the loss at each of some ratios."""
        pivots = np.empty((len(ratios), self._width))
        per_batch = max(1, _BATCH_NUMBERS // self._width**2)
        for start in range(0, len(ratios), per_batch):
            batch = slice(start, start + per_batch)
            pivots[batch] = np.linalg.cholesky(self._totals(ratios[batch])).diagonal(axis1=1, axis2=2) ** 2
        rss = self._squared_unit * pivots[:, -1]
        log_determinants = self._moments.log_determinant.at_each(ratios)
        if self._restricted:
            log_determinants += np.log(pivots[:, :-1]).sum(axis=1)
        return np.asarray(rss * np.exp(log_determinants / self.df))

    def _slope(self, log_ratio: float) -> float:
        """Give the derivative of -2 log L by log(ratio). At their best, the coefficients' own changes cost nothing."""
        moments = self._moments
        t = math.exp(log_ratio)
        totals = self._totals(np.array([t]))[0]
        slopes_of_totals = (moments.slopes_of_weights(t) @ self._cross_products).reshape(totals.shape)
        to_residuals = np.append(-np.linalg.solve(totals[:-1, :-1], totals[:-1, -1]), 1.0)
        rss = to_residuals @ totals @ to_residuals
        slope_of_rss = to_residuals @ slopes_of_totals @ to_residuals
        slope = self.df * slope_of_rss / rss + moments.log_determinant.slope(t)
        if self._restricted:
            slope += np.linalg.solve(totals[:-1, :-1], slopes_of_totals[:-1, :-1]).trace()
        return float(t * slope)

    def variance_of_gamma(self, gamma: float) -> float:
        """Give the sampling variance of an estimated gamma, from the curvature there; 0 if that gives none."""
        curvature = self.curvature_by_gamma(1 / gamma)
        return 2 / curvature if curvature > 0 else 0.0

    def curvature_by_gamma(self, t: float) -> float:
        """Give the second derivative of -2 log L by gamma, which is 1 / t. The weight w of a mean has the slope -w²."""
        moments = self._moments
        of_means = moments.weights_of_layers(np.array([t]))[0, 1:]
        totals = self._totals(np.array([t]))[0]
        slopes = (-(of_means**2) @ self._cross_products[1:]).reshape(totals.shape)
        curvatures = (2 * of_means**3 @ self._cross_products[1:]).reshape(totals.shape)
        inverse = np.linalg.inv(totals[:-1, :-1])
        to_residuals = np.append(-inverse @ totals[:-1, -1], 1.0)

        rss = to_residuals @ totals @ to_residuals
        slope_of_rss = to_residuals @ slopes @ to_residuals
        pull_on_coefficients = slopes[:-1] @ to_residuals
        gain_of_refitting = 2 * pull_on_coefficients @ inverse @ pull_on_coefficients
        curvature_of_rss = to_residuals @ curvatures @ to_residuals - gain_of_refitting
        curvature = self.df * (curvature_of_rss / rss - (slope_of_rss / rss) ** 2)
        curvature -= moments.dimensions[1:] @ of_means**2
        if self._restricted:
            relative_slopes = inverse @ slopes[:-1, :-1]
            curvature += (inverse @ curvatures[:-1, :-1] - relative_slopes @ relative_slopes).trace()
        return float(curvature)

    def _bottom_of_dip(self, log_ratios: FloatArray, dip: int) -> float:
        """Give the ratio at which the slope is 0, between a point of the grid and its downhill neighbour."""
        here = log_ratios[dip]
        slope_here = self._slope(here)
        downhill = dip + 1 if slope_here < 0 else max(dip - 1, 0)
        neighbour = log_ratios[downhill]
        has_root_between = slope_here * self._slope(neighbour) < 0
        if not has_root_between:
            return math.exp(here)
        return math.exp(brentq(self._slope, here, neighbour, xtol=1e-11))

    def optimum(self) -> Optimum:
        """Refine each dip of the loss on a grid, and take the lowest of those and of the two ends."""
        log_ratios = np.arange(math.log(LEAST_RATIO), math.log(largest_ratio(self._moments)), _SPACING)
        losses = self.losses_at(np.exp(log_ratios))
        padded = np.concatenate([[np.inf], losses, [-np.inf]])
        dips = np.flatnonzero((losses <= padded[:-2]) & (losses < padded[2:]))

        ratios = [math.inf, LEAST_RATIO]
        ratios += [self._bottom_of_dip(log_ratios, dip) for dip in dips.tolist()]
        candidates = self.losses_at(np.array(ratios))
        # A variance that gains no more than rounding could is none.
        best = 0 if candidates[0] <= candidates.min() * (1 + 1e-13) else int(np.argmin(candidates))
        return Optimum(float(candidates[best]), ratios[best])

    def fit_at(self, ratio: float) -> "Fit":
        """Give the estimates at a ratio."""
        coefficients, root, rss = weighted_fit(self._moments, self._columns, ratio)
        variance = rss / self.df
        deviance = self.df * (1 + math.log(2 * math.pi * variance)) + self._moments.log_determinant.at(ratio)
        if self._restricted:
            deviance -= 2 * np.log(np.abs(root.diagonal())).sum()
        return Fit(coefficients, math.sqrt(variance) * root, variance / ratio, variance, -float(deviance) / 2)


class WeightedFit(NamedTuple):
    """Generalised least squares at one ratio."""

    coefficients: FloatArray
    root: FloatArray  #: a triangular F, such that F F' is the inverse of the columns' weighted cross products
    rss: float


def weighted_fit(moments: Moments, columns: list[int], ratio: float) -> WeightedFit:
    """Fit the last of some of the moments' columns to the others."""
    k = len(columns) - 1
    upper: Any = np.linalg.qr(moments.weighted_rows(ratio, columns), mode="r")
    root = np.linalg.inv(upper[:k, :k])
    return WeightedFit(root @ upper[:k, k], root, float(np.sum(upper[k:, k] ** 2)))


class Fit(NamedTuple):
    """A fitted model."""

    coefficients: FloatArray  #: the intercept's first
    root: FloatArray  #: F F' is the covariance of those, with the variances taken as known, as in lme4
    group_variance: float
    residual_variance: float
    llf: float

    @property
    def covariance(self) -> FloatArray:
        """The covariance of the coefficients."""
        return self.root @ self.root.T

    @property
    def gamma(self) -> float:
        """The groups' variance over the residual variance, which is 1 / t. A perfect fit has both variances 0."""
        return float(self.group_variance / self.residual_variance) if self.group_variance > 0 else 0.0
