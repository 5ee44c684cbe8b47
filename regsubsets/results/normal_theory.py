"""Tests and intervals for estimates that are taken to be normal about the truth, or else Student's t."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from regsubsets._errors import check_number
from regsubsets._typing import FloatArray

#: A sum that is a smaller share than this of the magnitudes of its terms has under two digits left.
_LEAST_SHARE = 1e-14


def two_sided_pvalues(tvalues: pd.Series, df: Any = math.inf) -> pd.Series:
    """Give the chance that a t variable, by default a normal one, lies further from 0 than each statistic."""
    return 2 * stdtr(df, -tvalues.abs())


def errors_of_combinations(rows: FloatArray, covariance: FloatArray) -> FloatArray:
    """Give the standard error of each row's product with some estimates, from their covariance.

    It is NaN where the sum has cancelled to little but rounding, as it does if a column lies very far from 0.
    """
    variances = np.sum((rows @ covariance) * rows, axis=1)
    magnitudes = np.sum((np.abs(rows) @ np.abs(covariance)) * np.abs(rows), axis=1)
    return np.asarray(np.sqrt(np.where(variances >= _LEAST_SHARE * magnitudes, variances, np.nan)))


def confidence_intervals(params: pd.Series, bse: pd.Series, alpha: float, df: Any = math.inf) -> pd.DataFrame:
    """Give intervals of the level ``1 - alpha``, with their ends in the columns 0 and 1 as in statsmodels."""
    alpha = check_number("alpha", alpha, 1)
    half_width = bse * stdtrit(df, 1 - alpha / 2)
    return pd.DataFrame({0: params - half_width, 1: params + half_width})
