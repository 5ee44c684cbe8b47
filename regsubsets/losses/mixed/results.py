"""statsmodels' MixedLM results for a chosen model."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.fitted.covariance import with_covariance
from regsubsets.fitted.data import data_of
from regsubsets.losses.mixed.fitting import Fit
from regsubsets.losses.mixed.mixedlm import MixedLM, MixedLMResults, MixedLMResultsWrapper


def mixed_results(loss: Any, model: Model, cov_type: Any, cov_kwds: Any) -> Any:
    """Give the maximum-likelihood fit of one of a loss's models as statsmodels' results."""
    (groups,) = loss.design.sampling.intercepts
    spelling = str(cov_type).lower()
    if spelling not in ("nonrobust", "cluster"):
        raise InputError(
            f"A mixed model has no cov_type={cov_type!r}. Leave it out, for errors that hold with few groups. With "
            'many, "cluster" gives errors that are robust to any variances and correlations within the groups.'
        )
    if spelling == "cluster" and isinstance(cov_kwds, Mapping | None):
        cov_kwds = {"groups": groups.codes, **(cov_kwds or {})}

    estimates = loss.fit(model)
    chosen = MixedLM.chosen(data_of(loss.design, loss.space.basis(model)), groups)
    return with_covariance(functools.partial(_results, chosen, estimates), loss.design, spelling, cov_kwds)


def _results(model: MixedLM, estimates: Fit, cov_type: str, cov_kwds: dict[str, Any], use_t: Any) -> Any:
    """Make the results, with standard errors whose keywords are already checked."""
    df_of_tests = model.nobs - model.k_fe
    n_clusters = None
    covariance = estimates.covariance
    if cov_type == "cluster":
        clusters = _cluster_of_each_group(model, cov_kwds["groups"])
        n_clusters = int(clusters.max()) + 1
        covariance = _sandwich(model, estimates, clusters)
        if cov_kwds.get("use_correction", True):
            covariance *= n_clusters / (n_clusters - 1)
        if cov_kwds.get("df_correction", True):
            df_of_tests = n_clusters - 1

    results = MixedLMResults(model, estimates, covariance, reml=False)
    results.cov_type = cov_type
    results.n_groups = n_clusters
    results.use_t = cov_type == "cluster" if use_t is None else bool(use_t)
    results.df_resid_inference = df_of_tests
    return MixedLMResultsWrapper(results)


def _cluster_of_each_group(model: MixedLM, clusters_of_rows: IntArray) -> IntArray:
    """Find the cluster that holds each group. The rows of a group are dependent, so no group may be divided."""
    if clusters_of_rows.ndim == 1:
        clusters = np.empty(model.n_groups, dtype=np.intp)
        clusters[model.codes] = clusters_of_rows
        if np.array_equal(clusters[model.codes], clusters_of_rows):
            return clusters
    raise InputError(
        'The clusters of a mixed model must be one column, and must keep each of its groups whole. Leave "groups" out '
        "of cov_kwds to cluster by the model's own groups."
    )


def _sandwich(model: MixedLM, estimates: Fit, clusters: IntArray) -> FloatArray:
    """Give the covariance of the coefficients from the spread of the clusters' scores.

    A group's score is X' V⁻¹ r, where r are its residuals from the fixed terms and V is their covariance. V⁻¹ r is the
    same as r less the group's random effect, over the residual variance.
    """
    if estimates.residual_variance == 0:  # a perfect fit
        return np.zeros_like(estimates.covariance)
    residuals = model.endog - model.exog @ estimates.coefficients
    effects = model.random_intercepts(estimates.coefficients, estimates.gamma)
    scaled_residuals = (residuals - effects[model.codes]) / estimates.residual_variance
    clusters_of_rows = clusters[model.codes]
    scores = np.column_stack([np.bincount(clusters_of_rows, column * scaled_residuals) for column in model.exog.T])
    changes = scores @ estimates.covariance
    return changes.T @ changes
