"""Predicting from a chosen GLM, in the forms that statsmodels gives."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base._prediction_inference import PredictionResultsBase

from regsubsets._typing import FloatArray


class Predicts:
    """A mixin for any results of a chosen GLM, with or without a penalty."""

    model: Any
    params: Any

    def predict(
        self,
        exog: Any = None,
        transform: bool = True,
        exposure: Any = None,
        offset: Any = None,
        *args: Any,
        **kwargs: Any,
    ) -> Any:
        """Predict new rows, which need only the chosen variables, and their offset if the model has one."""
        if "type" in kwargs:
            raise TypeError(
                'predict() gives R\'s type="response": leave type= out. For type="link", pass which="linear".'
            )
        rows = self.model.rows_to_predict(exog, transform, offset, exposure)
        no_exposure = None  # it is in the offset
        predictions = self.model.predict(np.asarray(self.params), rows.exog, no_exposure, rows.offset, *args, **kwargs)
        is_labelled = exog is not None and (transform or isinstance(exog, pd.DataFrame))
        return pd.Series(predictions, rows.labels) if is_labelled else predictions


def with_errors(plain: Any, which: str | None, errors: FloatArray, slopes: FloatArray, df: Any) -> Any:
    """Make statsmodels' prediction of each row again, from other ``errors`` of the linear predictors.

    ``slopes`` are those of each mean on its linear predictor. Without ``df``, the intervals are normal.
    """
    shared = {"df": df, "dist": "norm" if df is None else "t", "row_labels": plain.row_labels}
    variances = (slopes * errors) ** 2
    if which == "linear":
        return type(plain)(plain.predicted, errors**2, **shared)
    if which == "mean":
        return type(plain)(plain.predicted, variances, plain.linpred, errors, plain.func, plain.deriv, **shared)
    linear = type(plain.linpred)(plain.linpred.predicted_mean, errors**2, plain.linpred.var_resid, **shared)
    return type(plain)(plain.predicted_mean, variances, plain.var_resid, linpred=linear, link=plain.link, **shared)


def with_t_intervals(plain: Any, df: FloatArray) -> Any:
    """Make a prediction by the delta method again. One that has no degrees of freedom has no error."""
    return PredictionResultsBase(plain.predicted, np.where(np.isnan(df), np.nan, plain.se**2), df=df, dist="t")
