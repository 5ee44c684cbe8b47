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


class _Sensitivities(NamedTuple):
    """How the logarithm of each layer's variance moves with the two variances, in rows of independent combinations."""

    estimated: FloatArray  #: by one standard deviation of each combination that REML estimates
    unknown: FloatArray  #: with any combination of which the residuals say nothing


def kenward_roger(
    moments: Moments, shares: FloatArray, to_params: FloatArray, reml_ratio: float, ml_ratio: float
) -> KenwardRoger:
    """Give the covariance of the coefficients that were fitted at ``ml_ratio``.

    ``shares`` has each layer's share of the information, and ``to_params`` is a root of the classical covariance, both
    at REML's variances.
    """
    reml_weights, ml_weights = moments.weights_of_layers(np.array([reml_ratio, ml_ratio]))
    relative_weights = ml_weights / reml_weights
    inverse_bread = np.linalg.inv(np.tensordot(relative_weights, shares, 1))
    of_weighting = inverse_bread @ np.tensordot(relative_weights**2, shares, 1) @ inverse_bread

    of_layers = _sensitivities_of_layers(moments, shares, reml_weights)
    sensitivities = np.tensordot(of_layers.estimated, shares, 1)
    of_squares = np.tensordot(np.sum(of_layers.estimated**2, axis=0), shares, 1)
    correction = 2 * (of_squares - np.sum(sensitivities @ sensitivities, axis=0))

    unknown = np.tensordot(of_layers.unknown, shares, 1)
    sizes, directions = np.linalg.eigh(np.sum(unknown @ unknown, axis=0))
    return KenwardRoger(
        cov_type="Kenward-Roger",
        description=_DESCRIPTION,
        variance=of_weighting + correction,
        to_params=to_params,
        unseen=directions[:, sizes > _NO_INFORMATION * sizes.max(initial=0.0)],
        why_no_error=_ABSORBED,
        sensitivities=sensitivities,
    )


def _sensitivities_of_layers(moments: Moments, shares: FloatArray, weights: FloatArray) -> _Sensitivities:
    """Work out REML's expected information on the two variances, and turn it into independent combinations."""
    # A layer's variance is that of the errors, plus its groups' size times that of the groups.
    by_error_variance = weights / np.append(1.0, moments.sizes)
    by_group_variance = np.append(0.0, weights[1:])
    derivatives = np.array([by_error_variance, by_group_variance])
    # In these units, twice the information on each would be 1 if no coefficients were fitted.
    norms = np.sqrt(derivatives**2 @ moments.dimensions)
    derivatives /= np.where(norms > 0, norms, 1.0)[:, None]  # eliminated levels may leave the groups no layer

    leverages = shares.trace(axis1=1, axis2=2)
    weighted_shares = np.tensordot(derivatives, shares, 1).reshape(2, -1)
    twice_information = (derivatives * (moments.dimensions - 2 * leverages)) @ derivatives.T
    twice_information += weighted_shares @ weighted_shares.T

    amounts, combinations = np.linalg.eigh(twice_information)
    combined = combinations.T @ derivatives
    is_estimated = amounts > _NO_INFORMATION
    deviations = np.sqrt(2 / amounts[is_estimated])
    return _Sensitivities(combined[is_estimated] * deviations[:, None], combined[~is_estimated])
