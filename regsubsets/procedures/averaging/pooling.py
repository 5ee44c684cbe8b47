"""The arithmetic of model averaging: Akaike weights, and the pooled estimates (Burnham and Anderson 2002, ch. 4)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.fitted.links import IDENTITY
from regsubsets.losses.fits import Fits
from regsubsets.procedures.averaging.weighing import Weighing, best_first
from regsubsets.report.progress import Progress


class Estimates(NamedTuple):
    """Coefficients and their variances, by the places of the design's parameters."""

    params: FloatArray
    variances: FloatArray


class Pool(NamedTuple):
    """All the averaged models, the best first, and their average."""

    table: pd.DataFrame  #: the size and the measures of fit of each model
    included: BoolArray  #: a row for each model, and a column for each term of the space
    weights: FloatArray  #: they add up to 1
    estimates: Estimates  #: the average, with classical variances; those are NaN where the weights are tempered
    params_by_model: FloatArray | None  #: kept only under a link, where predictions need them


class _BatchAverage(NamedTuple):
    """The average over one batch of models."""

    best_value: float  #: the least value of the criterion in the batch
    total_weight: float  #: the weight of the whole batch, if its best model has the weight 1
    estimates: Estimates


def relative_likelihoods(values: FloatArray) -> FloatArray:
    """Give exp(-Δ / 2) for each value of a criterion, where Δ is its excess over the least. The best model gets 1."""
    return np.exp((values.min() - values) / 2)


def terms_in_any(included: BoolArray) -> list[int]:
    """List the terms that at least one of some models holds."""
    return np.flatnonzero(included.any(axis=0)).tolist()


def pool(weighing: Weighing, batches: Iterable[Fits], n_models: float, bar: Progress) -> Pool:
    """Average fitted models.

    A mixture of mixtures is a mixture. So each batch is averaged as it comes, and then the batches are averaged. That
    spares keeping the coefficients of a million models.
    """
    has_link = weighing.loss.link is not IDENTITY
    is_tempered = weighing.loss.counting.effective_df is not None
    averages = []
    tables = []
    included = []
    params = []
    n_done = 0
    for batch in batches:
        if len(batch.included) == 0:
            continue
        table = weighing.table_of(batch)
        averages.append(_average_of_batch(batch, weighing.values_in(table) - 2 * weighing.prior.log_of(batch.included)))
        tables.append(table)
        included.append(batch.included)
        if has_link or is_tempered:
            params.append(batch.params)
        n_done += len(table)
        bar(n_done / n_models, n_done)

    table = pd.concat(tables, ignore_index=True)
    all_included = np.concatenate(included)
    params_by_model = np.concatenate(params) if params else np.zeros((len(table), 0))
    log_weights = weighing.log_weights(table, all_included)
    order = best_first(log_weights, table)
    weights = softmax(log_weights)

    if is_tempered:  # the batches' own weights are not the tempered ones
        estimates = Estimates(weights @ params_by_model, np.full(params_by_model.shape[1], np.nan))
    else:
        estimates = _average_of_batches(averages)
    return Pool(
        table=table.iloc[order].reset_index(drop=True),
        included=all_included[order],
        weights=weights[order],
        estimates=estimates,
        params_by_model=params_by_model[order] if has_link else None,
    )


def pool_of_sample(weighing: Weighing, fits: Fits, table: pd.DataFrame, rows: IntArray, weights: FloatArray) -> Pool:
    """Average some rows of the fits, which come best first, by the weights that a sample gives them."""
    return Pool(
        table=table.iloc[rows].reset_index(drop=True),
        included=fits.included[rows],
        weights=weights,
        estimates=_mixture(weights, fits.params[rows], fits.variances[rows]),
        params_by_model=None if weighing.loss.link is IDENTITY else fits.params[rows],
    )


def _average_of_batch(batch: Fits, criterion_values: FloatArray) -> _BatchAverage:
    weights = relative_likelihoods(criterion_values)
    estimates = _mixture(weights, batch.params, batch.variances)
    return _BatchAverage(criterion_values.min(), weights.sum(), estimates)


def _average_of_batches(batches: list[_BatchAverage]) -> Estimates:
    """Average the batches, after putting their weights on the scale of the best model of all."""
    best_values = np.array([batch.best_value for batch in batches])
    total_weights = np.array([batch.total_weight for batch in batches])
    params = np.array([batch.estimates.params for batch in batches])
    variances = np.array([batch.estimates.variances for batch in batches])
    return _mixture(total_weights * relative_likelihoods(best_values), params, variances)


def _mixture(weights: FloatArray, params: FloatArray, variances: FloatArray) -> Estimates:
    """Give the mean and the variance of a mixture, with a row for each component.

    Its variance is the mean variance within the components, plus the variance between their means.
    """
    shares = weights / weights.sum()
    mean = shares @ params
    variance = shares @ (variances + (params - mean) ** 2)
    return Estimates(mean, variance)
