"""The errors and tests of a mixed model that hold with few groups, after Kenward and Roger (1997).

The classical covariance is too small there, for three reasons. Maximum likelihood underestimates the variances, so
these are REML's. They are estimates, which costs degrees of freedom, and adds Kenward and Roger's term to the
covariance. And the coefficients stay those of maximum likelihood, which weighs the groups by its own variances; so the
first term of the covariance is that of this weighting, if REML's variances are the true ones.

The covariance of the rows is a multiple of the identity within each layer of the `Moments`. So all that follows needs
only each layer's share of the information. It is in standardised coordinates, where those shares add up to I.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.losses.mixed.moments import Moments
from regsubsets.sampling.covariance import Covariance, JointReference

_DESCRIPTION = Note(
    "The coefficients are those of maximum likelihood. Their standard errors come from the variances of REML, with "
    "Kenward and Roger's correction and Satterthwaite's degrees of freedom."
)
_ABSORBED = Note("the fixed terms leave no differences between the groups that could show their variance")
#: The residuals say nothing of some combination of the variances if they keep less than this share of its information.
_NO_INFORMATION = 1e-9


@dataclass(frozen=True, eq=False, kw_only=True)
class KenwardRoger(Covariance):
    """A covariance that rests on two estimated variances, whose errors decide each contrast's degrees of freedom."""

    #: For each of some uncorrelated errors of the variances, by how much one standard deviation of it moves the
    #: standardised covariance of the coefficients.
    sensitivities: FloatArray

    def _df_of_each(self, contrasts: FloatArray) -> FloatArray:
        return self._satterthwaite(contrasts @ self.to_params)

    def _satterthwaite(self, standardised: FloatArray) -> FloatArray:
        """Give twice the square of each contrast's variance, over the sampling variance of that."""
        variances = np.sum(standardised**2, axis=1)
        changes = np.sum((standardised @ self.sensitivities) * standardised, axis=2)
        sampling_variances = np.sum(changes**2, axis=0)
        df = np.full(len(standardised), math.inf)
        return np.divide(2 * variances**2, sampling_variances, out=df, where=sampling_variances > 0)

    def _reference_of_all(self, contrasts: FloatArray) -> JointReference:
        """Find the F with the mean of a sum of independent squared t statistics (Fai and Cornelius 1996)."""
        orthonormal = contrasts @ self.to_params
        restricted = orthonormal @ self.sensitivities @ orthonormal.T
        # In these directions the contrasts are uncorrelated whatever the variances are.
        _, directions = np.linalg.eigh(np.sum(restricted @ restricted, axis=0))
        df = self._satterthwaite(directions.T @ orthonormal)
        if df.min() <= 2:  # such a t has no variance
            return JointReference(1.0, float(df.min()))
        excess_of_mean = float(np.mean(2 / (df - 2)))
        return JointReference(1.0, 2 + 2 / excess_of_mean if excess_of_mean > 0 else math.inf)

    def with_last_parameter(self, variance: float) -> "KenwardRoger":
        """Add a parameter that is independent of the coefficients, with a normal test unless its variance is 0."""
        unseen_of_last = np.ones((1, int(variance == 0)))
        return replace(
            self,
            variance=block_diag(self.variance, float(variance > 0)),
            to_params=block_diag(self.to_params, math.sqrt(variance) or 1.0),
            unseen=block_diag(self.unseen, unseen_of_last),
            sensitivities=np.pad(self.sensitivities, ((0, 0), (0, 1), (0, 1))),
        )


class Parts(NamedTuple):
    """The standardised covariances of some models, with how each moves with two combinations of the variances."""

    variances: FloatArray
    sensitivities: FloatArray  #: by one standard deviation of each that REML estimates, and otherwise 0
    unknown: FloatArray  #: with any of which the residuals say nothing, and otherwise 0


def parts_of(moments: Moments, shares: FloatArray, reml_ratios: FloatArray, ml_ratios: FloatArray) -> Parts:
    """Work them out for coefficients that were fitted at ``ml_ratios``.

    ``shares`` has for each model each layer's share of the information, at REML's variances.
    """
    reml_weights = moments.weights_of_layers(reml_ratios)
    relative_weights = (moments.weights_of_layers(ml_ratios) / reml_weights)[:, None]
    inverse_bread = np.linalg.inv(_sums(relative_weights, shares))
    of_weighting = inverse_bread @ _sums(relative_weights**2, shares) @ inverse_bread

    estimated, unknown = _sensitivities_of_layers(moments, shares, reml_weights)
    sensitivities = _sums(estimated, shares)
    corrections = 2 * np.sum(_sums(estimated**2, shares) - sensitivities @ sensitivities, axis=1)
    return Parts(of_weighting[:, 0] + corrections, sensitivities, _sums(unknown, shares))


def kenward_roger(parts: Parts, to_params: FloatArray) -> KenwardRoger:
    """Give the covariance of the first model. ``to_params`` is a root of its classical one, at REML's variances."""
    variance, sensitivities, unknown = (part[0] for part in parts)
    sizes, directions = np.linalg.eigh(np.sum(unknown @ unknown, axis=0))
    return KenwardRoger(
        cov_type="Kenward-Roger",
        description=_DESCRIPTION,
        variance=variance,
        to_params=to_params,
        unseen=directions[:, sizes > _NO_INFORMATION * sizes.max(initial=0.0)],
        why_no_error=_ABSORBED,
        sensitivities=sensitivities,
    )


def _sums(weights: FloatArray, shares: FloatArray) -> FloatArray:
    """Sum each model's shares over the layers, by each of its rows of weights."""
    return (weights @ shares.reshape(*shares.shape[:2], -1)).reshape(*weights.shape[:2], *shares.shape[2:])


def _sensitivities_of_layers(
    moments: Moments, shares: FloatArray, weights: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Tell how the logarithm of each layer's variance moves with independent combinations of the two variances.

    They come from REML's expected information. The two results are as the last two of the `Parts`.
    """
    # A layer's variance is that of the errors, plus its groups' size times that of the groups.
    by_variance = np.array([1 / np.append(1.0, moments.sizes), np.append(0.0, np.ones(len(moments.sizes)))])
    derivatives = weights[:, None] * by_variance
    # In these units, twice the information on each would be 1 if no coefficients were fitted.
    norms = np.sqrt(derivatives**2 @ moments.dimensions)
    derivatives /= np.where(norms > 0, norms, 1.0)[:, :, None]  # eliminated levels may leave the groups no layer

    leverages = shares.trace(axis1=2, axis2=3)[:, None]
    weighted_shares = _sums(derivatives, shares).reshape(len(shares), 2, -1)
    twice_information = (derivatives * (moments.dimensions - 2 * leverages)) @ derivatives.transpose(0, 2, 1)
    twice_information += weighted_shares @ weighted_shares.transpose(0, 2, 1)

    amounts, combinations = np.linalg.eigh(twice_information)
    combined = combinations.transpose(0, 2, 1) @ derivatives
    is_estimated = amounts > _NO_INFORMATION
    deviations = np.sqrt(2 / np.where(is_estimated, amounts, np.inf))
    return combined * deviations[:, :, None], combined * ~is_estimated[:, :, None]
