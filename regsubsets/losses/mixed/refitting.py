"""Refitting a chosen model from its own rows, by REML or by maximum likelihood.

As statsmodels does, this works with gamma, the groups' variance over the residual variance, which is 1 / t.
"""

import math

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.losses.mixed.fitting import Fit, Profile, weighted_fit
from regsubsets.losses.mixed.moments import Moments


def relative_variance(fit: Fit) -> float:
    """Give a fit's gamma. A perfect fit has both variances 0."""
    return float(fit.group_variance / fit.residual_variance) if fit.group_variance > 0 else 0.0


class ProfileLikelihood:
    """The likelihood of gamma. Once it is made, no step takes longer for more rows."""

    def __init__(self, y: FloatArray, X: FloatArray, codes: IntArray, reml: bool) -> None:
        self._reml = reml
        self._columns = list(range(X.shape[1] + 1))
        self._moments = Moments(X, y, codes, centres=np.zeros(len(self._columns)), intercept=False)
        self._profile = Profile(self._moments, self._columns, restricted=reml)

    def maximise(self) -> Fit:
        """Give the estimates at the highest maximum."""
        ratio = self._profile.optimum().ratio
        coefficients, root, rss = weighted_fit(self._moments, self._columns, ratio)
        df = self._profile.df
        variance = rss / df
        deviance = df * (1 + math.log(2 * math.pi * variance)) + self._moments.log_determinant.at(ratio)
        if self._reml:
            deviance -= 2 * np.log(np.abs(root.diagonal())).sum()
        return Fit(coefficients, variance * root @ root.T, variance / ratio, variance, -deviance / 2)

    def variance_of(self, gamma: float) -> float:
        """Give the sampling variance of an estimated gamma, from the curvature there; 0 if that gives none."""
        curvature = self._profile.curvature_by_gamma(1 / gamma)
        return 2 / curvature if curvature > 0 else 0.0
