"""Joining statsmodels' results to the record of a fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from regsubsets.fitted.covariance import StandardErrors, count_clusters, is_clustered
from regsubsets.fitted.record import FittedModel
from regsubsets.sampling.covariance import Covariance, plain_covariance


def with_record(results: Any, record: FittedModel, errors: StandardErrors) -> Any:
    """Give statsmodels' results their record, and its covariance unless they have computed a named one."""
    results.model.data.record = record
    results.model.notes = list(record.notes)
    if errors.are_default:
        results.use_covariance(record.covariance)
    return results


def covariance_of(results: Any) -> Covariance:
    """Read the covariance of the coefficients off statsmodels' results. A mixed model's end with a variance."""
    n_coefficients = len(results.model.data.coder.names)
    matrix = np.asarray(results.cov_params())[:n_coefficients, :n_coefficients]
    df = float(results.degrees_of_freedom(np.eye(1, len(results.params)))[0]) if n_coefficients else np.inf
    n_clusters = None
    if is_clustered(results.cov_type):
        keywords = getattr(results, "cov_kwds", {})
        n_clusters = count_clusters(keywords["groups"]) if "groups" in keywords else getattr(results, "n_groups", None)
    return replace(plain_covariance(results.cov_type, np.eye(n_coefficients), matrix, df), n_clusters=n_clusters)


class Recorded:
    """A mixin for statsmodels' results of a chosen model."""

    model: Any
    params: Any
    cov_type: str

    @property
    def record(self) -> FittedModel:
        """The record of the fit. That of a refit has the refit's estimates."""
        record: FittedModel = self.model.data.record
        params = np.asarray(self.params)[: len(record.params)]
        if np.array_equal(params, record.params) and self.cov_type == record.covariance.cov_type:
            return record
        return replace(record, params=params, covariance=covariance_of(self))
