"""The points of a calibration plot: predictions beside what was observed, in groups of rows with like predictions."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.response import Response
from regsubsets.sampling.observations import RowSelection

#: The intervals are of 95%.
_UPPER_TAIL = 0.975
NORMAL_QUANTILE = float(ndtri(_UPPER_TAIL))
#: The groups are the tenths of the predictions, or fewer if each would then have less than so many observations.
_MOST_GROUPS = 10
_LEAST_GROUP_SIZE = 5
#: Linear predictors that differ by less than this share of their size, or of 1, are tied.
_ROUNDING = 1e-14


class Interval(NamedTuple):
    """An estimate with its 95% interval."""

    observed: float
    lower: float
    upper: float


class CalibrationPlot(NamedTuple):
    """What a calibration plot draws."""

    points: pd.DataFrame  #: a row for each group, with ``predicted`` and the fields of an ``Interval``
    x_label: str
    y_label: str


def dense_ranks(linear: FloatArray) -> IntArray:
    """Rank predictors from 0. A matrix product may round equal rows differently, which must not break their tie."""
    distinct, places = np.unique(linear, return_inverse=True)
    is_higher = np.diff(distinct) > _ROUNDING * np.maximum(np.abs(distinct[1:]), 1.0)
    return np.append(0, np.cumsum(is_higher))[places]


def by_prediction(
    whole: Response,
    held_out: RowSelection,
    predictions: FloatArray,
    observe: Callable[[Any, FloatArray, float], Interval],
) -> pd.DataFrame:
    """Group some held-out rows by their predictions, and let ``observe``, as in ``Scorer.observed``, sum up each.

    The intervals take the observations as independent, so rows that come in clusters get none.
    """
    pooled = whole.take(held_out)
    n_repeats = float(pooled.row_weights.sum() / whole.row_weights[np.unique(held_out.rows)].sum())
    n_repeats *= whole.sampling.n_tables
    n_groups = int(np.clip(pooled.effective_size / n_repeats // _LEAST_GROUP_SIZE, 2, _MOST_GROUPS))
    group_of_row = _equal_groups(predictions, pooled.prior_weights, n_groups)

    points = []
    for group in np.unique(group_of_row):
        members = np.flatnonzero(group_of_row == group)
        response = pooled.take(RowSelection(members))
        predicted = np.average(predictions[members], weights=response.prior_weights)
        points.append((predicted, *observe(response, predictions[members], n_repeats)))
    frame = pd.DataFrame(points, columns=["predicted", *Interval._fields], dtype=float)
    if whole.groups is not None:
        return frame.assign(lower=math.nan, upper=math.nan)
    return frame


def _equal_groups(predictions: FloatArray, weights: FloatArray, n_groups: int) -> IntArray:
    """Cut the ordered predictions into groups of nearly equal weight. Equal predictions stay together."""
    _, ranks = np.unique(predictions, return_inverse=True)
    weight_of_rank = np.bincount(ranks, weights)
    middles = np.cumsum(weight_of_rank) - weight_of_rank / 2
    group_of_rank = (n_groups * middles / weights.sum()).astype(np.intp)
    return np.asarray(group_of_rank[ranks])


def mean_interval(response: Response, predictions: FloatArray, size: float) -> Interval:
    """Give the mean response of ``size`` observations, with the t interval that the spread of their residuals gives."""
    weights = response.prior_weights
    mean = float(np.average(response.y, weights=weights))
    residuals = response.y - predictions
    variance = np.average((residuals - np.average(residuals, weights=weights)) ** 2, weights=weights)
    df = size - 1
    if df < 1:
        return Interval(mean, math.nan, math.nan)
    half_width = float(stdtrit(df, _UPPER_TAIL) * math.sqrt(variance / df))
    return Interval(mean, mean - half_width, mean + half_width)
