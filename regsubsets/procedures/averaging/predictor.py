"""Predicting from weighted models."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from regsubsets._typing import FloatArray
from regsubsets.design.matrix.coding import Coder
from regsubsets.design.offset import OffsetRule
from regsubsets.losses.links import Link
from regsubsets.procedures.averaging.mixture import Mixture
from regsubsets.results import normal_theory

#: A model with less weight changes no digit of a prediction.
_NEGLIGIBLE_WEIGHT = 1e-30
#: The most numbers, over models and rows, that are in memory at once.
_NUMBERS_PER_BATCH = 1_000_000


@dataclass(frozen=True, eq=False)
class AveragedPrediction:
    """The outcome of ``get_prediction``, with statsmodels' names."""

    predicted_mean: pd.Series
    se_mean: pd.Series
    _linear: pd.Series = field(repr=False)  #: the average of the models' linear predictors
    _se_linear: pd.Series = field(repr=False)
    _df: FloatArray = field(repr=False)  #: of each row's interval; infinite if that is normal
    _link: Link = field(repr=False)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Tabulate the predictions with their standard errors, and intervals of the level ``1 - alpha``."""
        linear_limits = normal_theory.confidence_intervals(self._linear, self._se_linear, alpha, self._df)
        limits = self._link.mean_of(linear_limits.to_numpy())
        estimates = pd.DataFrame({"mean": self.predicted_mean, "mean_se": self.se_mean})
        return estimates.assign(mean_ci_lower=limits[:, 0], mean_ci_upper=limits[:, 1])


class Predictor(NamedTuple):
    """Weighted models, whose predictions are averaged on the scale of the response."""

    coder: Coder  #: builds the design matrix of new rows, on the columns of the mixture
    mixture: Mixture
    link: Link
    #: A row for each model. None without a link, where the average of the predictions is the prediction of the average.
    params_by_model: FloatArray | None
    offset_rule: OffsetRule | None  #: None if the loss takes no offset

    def means(self, exog: FloatArray, offset: FloatArray | None) -> FloatArray:
        """Give the weighted average of the models' predictions for each row of a design matrix."""
        if offset is None:
            offset = np.zeros(len(exog))
        if self.params_by_model is None:
            return exog @ self.mixture.params + offset

        matters = self.mixture.weights > _NEGLIGIBLE_WEIGHT
        params = self.params_by_model[matters]
        weights = self.mixture.weights[matters]
        models_per_batch = max(1, _NUMBERS_PER_BATCH // max(len(exog), 1))

        average = np.zeros(len(exog))
        for start in range(0, len(weights), models_per_batch):
            batch = slice(start, start + models_per_batch)
            linear = params[batch] @ exog.T
            linear += offset
            average += weights[batch] @ self.link.mean_of(linear)
        return average

    def with_errors(self, exog: FloatArray, offset: FloatArray | None, index: pd.Index) -> AveragedPrediction:
        """Predict the rows of a design matrix, with errors on the scale of the response and on that of the link."""
        if offset is None:
            offset = np.zeros(len(exog))
        means = self.means(exog, offset)
        linear = exog @ self.mixture.params + offset
        df = self.mixture.degrees_of_freedom(exog)
        linear_errors = normal_theory.errors_of_combinations(exog, self.mixture.covariance)
        linear_errors[np.isnan(df)] = np.nan

        errors = linear_errors.copy()
        if self.params_by_model is not None:
            has_error = ~np.isnan(linear_errors)
            errors[has_error] = self._errors_of_means(exog[has_error], offset[has_error], means[has_error])
        return AveragedPrediction(
            predicted_mean=pd.Series(means, index),
            se_mean=pd.Series(errors, index),
            _linear=pd.Series(linear, index),
            _se_linear=pd.Series(linear_errors, index),
            _df=df,
            _link=self.link,
        )

    def _errors_of_means(self, exog: FloatArray, offset: FloatArray, means: FloatArray) -> FloatArray:
        """Give the root of ``sum(w * (se**2 + (m - mean)**2))``. The se of a model's mean m is by the delta method."""
        variances = np.zeros(len(exog))
        for refits in self.mixture.refits():
            numbers_per_model = len(exog) * refits.places.shape[1]
            models_per_batch = max(1, _NUMBERS_PER_BATCH // max(numbers_per_model, 1))
            for start in range(0, len(refits.weights), models_per_batch):
                batch = slice(start, start + models_per_batch)
                columns = exog.T[refits.places[batch]]  # by model, column and row
                linear = np.einsum("mc,mcr->mr", refits.params[batch], columns) + offset
                linear_variances = np.sum((refits.covariances[batch] @ columns) * columns, axis=1)
                within = self.link.slope_at(linear) ** 2 * linear_variances
                between = (self.link.mean_of(linear) - means) ** 2
                variances += refits.weights[batch] @ (within + between)
        return np.sqrt(variances)
