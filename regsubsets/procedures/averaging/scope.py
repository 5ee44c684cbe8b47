"""Which models an average counts: all of them, a sample that stands for all, or those within a window."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp, softmax

from regsubsets._typing import BoolArray, FloatArray
from regsubsets.engine.scheduling.parallel import one_blas_thread
from regsubsets.engine.searches.enumeration import batches
from regsubsets.losses.base import Loss
from regsubsets.losses.fits import Fits
from regsubsets.procedures.averaging import weightless
from regsubsets.procedures.averaging.best_models import N_LISTED, ranking_values, search_for_best
from regsubsets.procedures.averaging.fitted_models import FittedModels, fit_listed, fits_one_by_one
from regsubsets.procedures.averaging.mixture import have_weight
from regsubsets.procedures.averaging.pooling import Pool, pool, pool_of_sample
from regsubsets.procedures.averaging.sample import Sample, TooRoughError, sample
from regsubsets.procedures.averaging.weighing import Weighing, best_first
from regsubsets.procedures.averaging.window import fit_in_batches, models_within
from regsubsets.procedures.checks import check_searchable
from regsubsets.procedures.run_options import RunOptions
from regsubsets.report.progress import Progress

#: If the search finds models that the chains missed, and that have more than this share of the weight, they start
#: again.
_MISSED_SHARE = 0.01
#: So many models are fitted sooner than sampled, under any loss.
_FEW_MODELS = 4096


class Listed(NamedTuple):
    """The models that the results list, the best first."""

    table: pd.DataFrame
    included: BoolArray
    weights: FloatArray


class Scope(NamedTuple):
    """The models that count, and what is known of the rest."""

    pooled: Pool
    listed: Listed
    importance_error: FloatArray  #: by term of the space
    n_sampled: int = 0  #: the distinct models in the sample, if there is one
    optimal: bool = True  #: whether no better model than those listed is missing
    weight_left_out: float = 0.0


def of_all(weighing: Weighing, sizes: list[int], options: RunOptions) -> Scope:
    """Fit every model, or on many rows every one that may have weight."""
    loss = weighing.loss
    n_models = float(loss.space.counts[sizes].sum())
    spares = weightless.are_worth_sparing(loss, n_models)
    if fits_one_by_one(loss) and not spares:
        return _of_all_one_by_one(weighing, sizes, options)
    fits = weightless.fits_that_may_have_weight(weighing, sizes) if spares else loss.every_fit(sizes)
    with Progress(options.progress, "Averaging", "models") as bar:
        pooled = pool(weighing, fits, n_models, bar)
        bar.finish()
    return _listing_all(pooled)._replace(weight_left_out=weightless.NEGLIGIBLE_SHARE if spares else 0.0)


def _of_all_one_by_one(weighing: Weighing, sizes: list[int], options: RunOptions) -> Scope:
    """Weigh every model first. Estimates and their variances are slow, and only those that have weight need them."""
    loss = weighing.loss
    n_models = float(loss.space.counts[sizes].sum())
    described = []
    n_done = 0
    with Progress(options.progress, "Averaging", "models") as bar:
        for size, models in batches(loss.space, loss.in_order_of_fitting(sizes), loss.batch):
            described.append(fit_listed(loss, size, models, with_estimates=False))
            n_done += len(models)
            bar(n_done / n_models, n_done)
        bar.finish()
    fits = Fits.joined([batch for batch in described if batch is not None])
    table = weighing.table_of(fits)
    log_weights = weighing.log_weights(table, fits.included)
    order = best_first(log_weights, table)
    every = Listed(table.iloc[order].reset_index(drop=True), fits.included[order], softmax(log_weights[order]))

    has_weight = have_weight(every.weights, every.included)
    fitted = FittedModels(weighing, sizes, n_jobs=1)
    with Progress(options.progress, "Estimates", "models") as bar:
        rows = fitted.rows_of(every.included[has_weight], bar)
        bar.finish()
    pooled = pool_of_sample(weighing, fitted.fits, fitted.table, rows, every.weights[has_weight])
    return Scope(pooled, every, np.zeros(every.included.shape[1]))


def are_too_many(loss: Loss, n_models: float) -> bool:
    """Tell whether the models are to be sampled. A loss that fits them one by one gets there sooner."""
    is_slow = fits_one_by_one(loss) and not weightless.are_worth_sparing(loss, n_models)
    return n_models > (min(loss.most_models, _FEW_MODELS) if is_slow else loss.most_models)


def _listing_all(pooled: Pool) -> Scope:
    return Scope(pooled, Listed(pooled.table, pooled.included, pooled.weights), np.zeros(pooled.included.shape[1]))


def of_sample(weighing: Weighing, sizes: list[int], rng: np.random.Generator, options: RunOptions) -> Scope:
    """Sample the models, and list the best with their shares of the whole weight."""
    space = weighing.loss.space
    check_searchable(weighing.loss, sizes)
    fitted = FittedModels(weighing, sizes, options.n_jobs)
    sampled = _sample(fitted, space.masks([]), rng, options)
    n_known = len(fitted.table)
    optimal = search_for_best(fitted, options)
    if _shares(fitted, sampled)[n_known:].sum() > _MISSED_SHARE:
        sampled = _sample(fitted, fitted.fits.included[np.argsort(-fitted.log_weights)[:N_LISTED]], rng, options)

    best_rows = best_first(-ranking_values(fitted) / 2, fitted.table)[:N_LISTED]
    rows = best_rows[best_first(fitted.log_weights[best_rows], fitted.table.iloc[best_rows])]
    listed = Listed(
        fitted.table.iloc[rows].reset_index(drop=True), fitted.fits.included[rows], _shares(fitted, sampled)[rows]
    )
    order = best_first(fitted.log_weights[sampled.rows], fitted.table.iloc[sampled.rows])
    pooled = pool_of_sample(weighing, fitted.fits, fitted.table, sampled.rows[order], sampled.weights[order])
    return Scope(pooled, listed, sampled.importance_error, len(sampled.rows), optimal)


def _sample(fitted: FittedModels, known: BoolArray, rng: np.random.Generator, options: RunOptions) -> Sample:
    with one_blas_thread(), Progress(options.progress, "Sampling", "models") as bar:
        sampled = sample(fitted, known, rng, bar)
        bar.finish()
    return sampled


def _shares(fitted: FittedModels, sampled: Sample) -> FloatArray:
    """Give each fitted model's share of the whole weight. That whole is an estimate, but no less than their sum."""
    log_total = fitted.log_weights[sampled.rows[0]] + sampled.log_total_over_first
    return np.exp(fitted.log_weights - max(log_total, logsumexp(fitted.log_weights)))


def of_window(
    weighing: Weighing, sizes: list[int], delta: float, rng: np.random.Generator, options: RunOptions
) -> Scope:
    """Fit the models within ``delta`` of the best, and find how much weight the others have."""
    loss = weighing.loss
    entries = models_within(loss, weighing.key, sizes, delta, options)
    with Progress(options.progress, "Averaging", "models") as bar:
        pooled = pool(weighing, fit_in_batches(loss, entries), len(entries), bar)
        bar.finish()
    share_of_best = _share_of_best(weighing, sizes, pooled.included[:N_LISTED], rng, options)
    # The window has the best model's share of everything, over its share of the window.
    weight_left_out = float(np.maximum(1 - share_of_best / pooled.weights[0], 0.0))
    return _listing_all(pooled)._replace(weight_left_out=weight_left_out)


def _share_of_best(
    weighing: Weighing, sizes: list[int], best: BoolArray, rng: np.random.Generator, options: RunOptions
) -> float:
    """Give the share of the whole weight that the first of the best models has, or NaN if that cannot be found."""
    if weighing.loss.space.counts[sizes].sum() <= max(_FEW_MODELS, 16 * weighing.loss.batch):
        return float(of_all(weighing, sizes, options).pooled.weights[0])
    fitted = FittedModels(weighing, sizes, options.n_jobs)
    try:
        sampled = _sample(fitted, best, rng, options)
    except TooRoughError:
        return math.nan
    (row,) = fitted.rows_of(best[:1])
    return float(_shares(fitted, sampled)[row])
