"""The standard errors of a quantile fit that suit its rows. See benchmarks/quantile_errors.py for their levels.

They are sandwiches with Powell's kernel, and two corrections. In a tail, the kernel reaches into the denser centre, and
makes the density too high; so its mean is held to what McKean and Schrader's tau implies, which looks only at the ranks
near the quantile. And a contrast that rests on few rows, or on few groups, has few degrees of freedom.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from regsubsets._notes import Note
from regsubsets._typing import FloatArray
from regsubsets.losses.quantile.density import TooManyTies, kernel_densities
from regsubsets.losses.quantile.rows import FittedRows, Linearised
from regsubsets.losses.quantile.tau import THIN_TAIL, UNDEFINED_TAU, effective_count, is_tail_too_thin, tau_of_interval
from regsubsets.losses.scoring import weighted_mean
from regsubsets.sampling.covariance import Covariance, JointReference, plain_covariance, sandwich
from regsubsets.sampling.scheme import Sampling

#: The degrees of freedom look at so many of the most influential rows. Where the others matter, there are hundreds.
_MOST_ROWS = 2000
_CONTRASTS_AT_ONCE = 1000
_ON_WEIGHTS = Note("The standard errors are a sandwich's, which allows for the sampling weights.")
_ON_TESTS = Note("The tests are t tests, whose degrees of freedom count the rows that each rests on.")
_ON_TIES = Note(
    "The response has too many ties for a kernel to show how the spread of the errors varies. So the standard errors "
    "take it to be the same in all rows, and use McKean and Schrader's {tau}, with an interval of at least one step of "
    "the response."
)


@dataclass(frozen=True, eq=False, kw_only=True)
class SandwichOfRows(Covariance):
    """A sandwich for independent rows. A contrast has 4 min(q, 1 - q) degrees of freedom for each row that it rests on.

    The rows are counted as Kish counts weights, from their shares of the contrast's variance.
    """

    influences: FloatArray  #: those of the most influential rows
    gram: FloatArray  #: the cross products of the influences of all the rows
    q: float

    def _df_of_each(self, contrasts: FloatArray) -> FloatArray:
        standardised = contrasts @ self.to_params
        variances = np.sum((standardised @ self.gram) * standardised, axis=1)
        df = np.full(len(contrasts), math.inf)  # a contrast of zeros is known exactly
        varying = np.flatnonzero(variances > 0)
        for start in range(0, len(varying), _CONTRASTS_AT_ONCE):
            some = varying[start : start + _CONTRASTS_AT_ONCE]
            shares = (self.influences @ standardised[some].T) ** 2 / variances[some]
            df[some] = self._df_of_rows(1 / np.sum(shares**2, axis=0))
        return df

    def _reference_of_all(self, contrasts: FloatArray) -> JointReference:
        standardised = contrasts @ self.to_params
        root = np.linalg.cholesky(standardised @ self.gram @ standardised.T)
        shares = np.sum(np.linalg.solve(root, standardised @ self.influences.T) ** 2, axis=0)
        rows_per_contrast = len(contrasts) / np.sum(shares**2)
        return JointReference(1.0, float(self._df_of_rows(rows_per_contrast)))

    def _df_of_rows(self, n_rows: FloatArray) -> FloatArray:
        return np.maximum(4 * min(self.q, 1 - self.q) * n_rows, 1.0)


def default_covariance(rows: FittedRows, tau: float, sampling: Sampling) -> Covariance:
    """Give the covariance of a fit that has some coefficients. ``tau`` is in the units of its residuals."""
    n_coefficients = rows.X.shape[1]
    if is_tail_too_thin(effective_count(rows.weights), n_coefficients, rows.q):
        return _without_errors(n_coefficients, THIN_TAIL)
    try:
        densities = kernel_densities(rows)
    except TooManyTies:
        return _despite_ties(rows, tau, sampling)

    excess = weighted_mean(densities / rows.equal_densities(tau), rows.weights)
    if excess > 1:
        densities = densities / excess
    covariance = _sandwich(Linearised(rows, densities), rows.q, sampling)
    if not excess > 1:
        return covariance
    widened = Note("The errors are widened by {percent:.0f}%, to agree with {tau}.", percent=100 * (excess - 1))
    return _with_note(covariance, widened)


def _sandwich(fit: Linearised, q: float, sampling: Sampling) -> Covariance:
    if sampling.clusters is not None:
        return sandwich(fit.scores, sampling)
    gram = fit.influences.T @ fit.influences
    if sampling.has_design_effect:  # the chance of being drawn may depend on the side on which a row falls
        plain = sandwich(fit.scores, sampling)
    else:
        plain = plain_covariance("robust", fit.to_params, gram)
    influences = fit.influences
    if len(influences) > _MOST_ROWS:
        leverages = np.sum(influences * np.linalg.solve(gram, influences.T).T, axis=1)
        influences = influences[np.argsort(leverages)[-_MOST_ROWS:]]
    return SandwichOfRows(
        cov_type=plain.cov_type,
        description=_ON_WEIGHTS.followed_by(_ON_TESTS) if sampling.has_design_effect else _ON_TESTS,
        to_params=plain.to_params,
        variance=plain.variance,
        unseen=plain.unseen,
        influences=influences,
        gram=gram,
        q=q,
    )


def _despite_ties(rows: FittedRows, tau: float, sampling: Sampling) -> Covariance:
    """Take the bread from tau, which passes over the rows that tie on the fit.

    A fit that slopes across two steps of the response spreads their residuals out, and makes tau too small. But no
    interval for the quantile of such a response is shorter than one step.
    """
    n_coefficients = rows.X.shape[1]
    if math.isnan(tau):
        return _without_errors(n_coefficients, UNDEFINED_TAU)
    steps = np.diff(np.unique(rows.y))
    least_tau = tau_of_interval(float(np.median(steps)), effective_count(rows.weights)) if len(steps) else 0.0
    fit = Linearised(rows, rows.equal_densities(max(tau, least_tau)))
    if sampling.has_design_effect:
        return _with_note(sandwich(fit.scores, sampling), _ON_TIES)
    cov_type = "nonrobust" if tau >= least_tau else "discrete"
    return _with_note(plain_covariance(cov_type, fit.to_params, np.eye(n_coefficients)), _ON_TIES)


def _without_errors(n_coefficients: int, reason: Note) -> Covariance:
    return Covariance(
        cov_type="none",
        description=None,
        why_no_error=reason,
        variance=np.full((n_coefficients, n_coefficients), math.nan),
        to_params=np.eye(n_coefficients),
        unseen=np.eye(n_coefficients),
    )


def _with_note(covariance: Covariance, note: Note) -> Covariance:
    description = note if covariance.description is None else covariance.description.followed_by(note)
    return replace(covariance, description=description)
