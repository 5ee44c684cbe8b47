"""The fit of one model: a search in one dimension, over the ratio of the variances.

The *restricted* likelihood (REML) is that of the residuals. For k columns, its -2 log L has n - k in place of n, and
adds the logarithm of the determinant of the columns' weighted cross products.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.sparse_algebra import are_many
from regsubsets.engine.algebra.stacked_algebra import times
from regsubsets.losses.mixed.moments import Moments

#: No ratio is below this, at which the groups' standard deviation is 10,000 times that of the errors.
LEAST_RATIO = 1e-8
#: From this multiple of the largest group's size on, a ratio counts as infinite: the groups have no variance.
_AS_GOOD_AS_INFINITE = 1e7
#: The likelihood can have several maxima, so it is first looked at on a grid with this spacing of log(ratio).
_SPACING = 0.75
#: The ratios of a grid are taken in batches whose matrices have about this many numbers, to bound the memory.
_BATCH_NUMBERS = 1 << 19
_MOST_STEPS = 100
#: A maximum is found once a step changes log(ratio) by less than this.
_NEGLIGIBLE_STEP = 1e-10


def largest_ratio(moments: Moments) -> float:
    """Give the largest ratio that counts as finite."""
    return _AS_GOOD_AS_INFINITE * moments.largest_group


class Optimum(NamedTuple):
    """The ratio at which a model's likelihood is greatest, and its loss there (see ``Moments.loss_at``)."""

    loss: float
    ratio: float


class Profiles:
    """The likelihoods of some models of one size as functions of the ratio, with all else at its best.

    The columns are made orthonormal at one ratio. Their cross products are then well conditioned at the others.
    """

    def __init__(self, moments: Moments, columns: IntArray, restricted: bool = False) -> None:
        """A row of ``columns`` has a model's among the moments', and last that of y. They must not fit y perfectly."""
        self._moments = moments
        self._restricted = restricted
        self._width = columns.shape[1]
        #: The number that divides the residual sum of squares, to give the error variance.
        self.df = moments.nobs - (self._width - 1) if restricted else moments.nobs
        orthonormal, uppers = np.linalg.qr(moments.weighted_rows_of_each(np.ones(len(columns)), columns))
        self._squared_units = uppers[:, -1, -1] ** 2
        of_layers = moments.cross_products(orthonormal).reshape(len(columns), -1, self._width**2)
        self._cross_products = of_layers / moments.weights_of_layers(np.ones(1))[0, :, None]

    def _totals(self, models: IntArray | slice, weights: FloatArray) -> FloatArray:
        """Sum the layers of some models, by one row of weights for each, or by several."""
        return (weights @ self._cross_products[models]).reshape(-1, weights.shape[-2], self._width, self._width)

    def _losses_at(self, models: IntArray | slice, ratios: FloatArray) -> FloatArray:
        """Give a row of losses for each of some models: at some ratios, or at a row of them for each."""
        per_batch = max(1, _BATCH_NUMBERS // (len(self._squared_units[models]) * self._width**2))
        roots = []
        for start in range(0, ratios.shape[-1], per_batch):
            totals = self._totals(models, self._moments.weights_of_layers(ratios[..., start : start + per_batch]))
            roots.append(np.linalg.cholesky(totals).diagonal(axis1=2, axis2=3).copy())
        pivots = np.concatenate(roots, axis=1) ** 2
        log_determinants = self._moments.log_determinant.at_each(ratios)
        if self._restricted:
            log_determinants = log_determinants + np.log(pivots[..., :-1]).sum(axis=2)
        return np.asarray(self._squared_units[models, None] * pivots[..., -1] * np.exp(log_determinants / self.df))

    def _slopes(self, models: IntArray, log_ratios: FloatArray) -> FloatArray:
        """Give the derivatives of -2 log L by log(ratio). At their best, the coefficients' own changes cost nothing."""
        moments = self._moments
        ratios = np.exp(log_ratios)
        slopes_of_weights = moments.slopes_of_weights(ratios)
        weights = np.stack([moments.weights_of_layers(ratios), slopes_of_weights], axis=1)
        totals, slopes_of_totals = self._totals(models, weights).transpose(1, 0, 2, 3)
        to_residuals = np.ones((len(models), self._width))
        to_residuals[:, :-1] = -np.linalg.solve(totals[:, :-1, :-1], totals[:, :-1, -1:])[:, :, 0]
        rss = np.sum(to_residuals * times(totals, to_residuals), axis=1)
        slopes_of_rss = np.sum(to_residuals * times(slopes_of_totals, to_residuals), axis=1)
        slopes = self.df * slopes_of_rss / rss + moments.log_determinant.slope_at_each(ratios)
        if self._restricted:
            slopes += np.linalg.solve(totals[:, :-1, :-1], slopes_of_totals[:, :-1, :-1]).trace(axis1=1, axis2=2)
        return np.asarray(ratios * slopes)

    def _bottoms_of_dips(self, models: IntArray, log_ratios: FloatArray, dips: IntArray) -> FloatArray:
        """Find where each slope is 0, between a point of the grid and its downhill neighbour (Anderson and Björck)."""
        latest = log_ratios[dips]
        slopes = self._slopes(models, latest)
        others = log_ratios[np.where(slopes < 0, dips + 1, np.maximum(dips - 1, 0))]
        other_slopes = self._slopes(models, others)
        pending: IntArray = np.flatnonzero(slopes * other_slopes < 0)
        for _ in range(_MOST_STEPS):
            if len(pending) == 0:
                break
            old, old_slopes = latest[pending], slopes[pending]
            steps = (others[pending] - old) * old_slopes / (old_slopes - other_slopes[pending])
            latest[pending] += steps
            slopes[pending] = self._slopes(models[pending], latest[pending])
            has_crossed = slopes[pending] * old_slopes < 0
            shrinkage = 1 - slopes[pending] / old_slopes
            shrunk_slopes = other_slopes[pending] * np.where(shrinkage > 0, shrinkage, 0.5)
            others[pending] = np.where(has_crossed, old, others[pending])
            other_slopes[pending] = np.where(has_crossed, old_slopes, shrunk_slopes)
            pending = pending[(np.abs(steps) > _NEGLIGIBLE_STEP) & (slopes[pending] != 0)]
        return np.exp(latest)

    def optima(self) -> list[Optimum]:
        """Refine each dip of each loss on a grid, and take the lowest of those and of the two ends."""
        log_ratios = np.arange(math.log(LEAST_RATIO), math.log(largest_ratio(self._moments)), _SPACING)
        losses = self._losses_at(slice(None), np.append(math.inf, np.exp(log_ratios)))
        at_infinity, on_grid = losses[:, 0], losses[:, 1:]
        padded = np.pad(on_grid, ((0, 0), (1, 1)), constant_values=((0, 0), (np.inf, -np.inf)))
        models, dips = np.nonzero((on_grid <= padded[:, :-2]) & (on_grid < padded[:, 2:]))

        finite = [Optimum(loss, LEAST_RATIO) for loss in on_grid[:, 0].tolist()]
        if len(models):
            ratios = self._bottoms_of_dips(models, log_ratios, dips)
            bottoms = self._losses_at(models, ratios[:, None])[:, 0]
            for model, loss, ratio in zip(models.tolist(), bottoms.tolist(), ratios.tolist(), strict=True):
                if loss < finite[model].loss and ratio > LEAST_RATIO * (1 + _NEGLIGIBLE_STEP):
                    finite[model] = Optimum(loss, ratio)
        # A variance that gains no more than rounding could is none.
        return [
            Optimum(loss, math.inf) if loss <= best.loss * (1 + 1e-13) else best
            for loss, best in zip(at_infinity.tolist(), finite, strict=True)
        ]


class Profile(Profiles):
    """The likelihood of one model."""

    def __init__(self, moments: Moments, columns: list[int], restricted: bool = False) -> None:
        super().__init__(moments, np.array([columns]), restricted)
        self._columns = columns

    def losses_at(self, ratios: FloatArray) -> FloatArray:
        """Give the loss at each of some ratios."""
        return self._losses_at(slice(None), ratios)[0]

    def optimum(self) -> Optimum:
        """Give the ratio at which the likelihood is greatest, and the loss there."""
        return self.optima()[0]

    def variance_of_gamma(self, gamma: float) -> float:
        """Give the sampling variance of an estimated gamma, from the curvature there; 0 if that gives none."""
        curvature = self.curvature_by_gamma(1 / gamma)
        return 2 / curvature if curvature > 0 else 0.0

    def curvature_by_gamma(self, t: float) -> float:
        """Give the second derivative of -2 log L by gamma, which is 1 / t. The weight w of a mean has the slope -w²."""
        moments = self._moments
        of_means = moments.weights_of_layers(np.array([t]))[0, 1:]
        totals = self._totals(slice(None), moments.weights_of_layers(np.array([t])))[0, 0]
        slopes = (-(of_means**2) @ self._cross_products[0, 1:]).reshape(totals.shape)
        curvatures = (2 * of_means**3 @ self._cross_products[0, 1:]).reshape(totals.shape)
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

    def fit_at(self, ratio: float) -> "Fit":
        """Give the estimates at a ratio."""
        return fit_at(self._moments, self._columns, ratio, self._restricted)


def fit_at(moments: Moments, columns: list[int], ratio: float, restricted: bool = False) -> "Fit":
    """Give the estimates at a ratio, for the fit of the last of some of the moments' columns to the others."""
    coefficients, root, rss = weighted_fit(moments, columns, ratio)
    df = moments.nobs - len(coefficients) if restricted else moments.nobs
    variance = rss / df
    deviance = df * (1 + math.log(2 * math.pi * variance)) + moments.log_determinant.at(ratio)
    if restricted:
        deviance -= 2 * np.log(np.abs(root.diagonal())).sum()
    return Fit(coefficients, math.sqrt(variance) * root, variance / ratio, variance, -float(deviance) / 2)


class WeightedFit(NamedTuple):
    """Generalised least squares at one ratio."""

    coefficients: FloatArray
    root: FloatArray  #: a triangular F, such that F F' is the inverse of the columns' weighted cross products
    rss: float


def weighted_fit(moments: Moments, columns: list[int], ratio: float) -> WeightedFit:
    """Fit the last of some of the moments' columns to the others."""
    coefficients, roots, rss = weighted_fits(moments, np.array([columns]), np.array([ratio]))
    return WeightedFit(coefficients[0], roots[0], float(rss[0]))


def weighted_fits(moments: Moments, columns: IntArray, ratios: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Do as `weighted_fit` for each row of ``columns``, at its own ratio."""
    k = columns.shape[1] - 1
    uppers: Any = np.linalg.qr(moments.weighted_rows_of_each(ratios, columns), mode="r")
    if are_many(k):  # NumPy's inverse of a stack makes no use of the zeros
        roots = np.array([lapack.dtrtri(upper[:k, :k])[0] for upper in uppers])
    else:
        roots = np.linalg.inv(uppers[:, :k, :k])
    return times(roots, uppers[:, :k, k]), roots, np.sum(uppers[:, k:, k] ** 2, axis=1)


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
