"""From the arguments of ``average`` to its results."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_jobs, check_number
from regsubsets._notes import Note
from regsubsets._typing import BoolArray, FloatArray, Model, ProgressMode
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Key, column_of
from regsubsets.engine.models.space import model_of
from regsubsets.fitted.covariance import StandardErrors, warning_of_unsuited_errors
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.specification import Rows
from regsubsets.losses import check_criterion, chosen, loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import criterion_heading, result_fields
from regsubsets.procedures.averaging import coefficients, estimability
from regsubsets.procedures.averaging.members import WeightedModels
from regsubsets.procedures.averaging.mixture import Mixture
from regsubsets.procedures.averaging.pooling import Estimates, Pool, pool, terms_in_any
from regsubsets.procedures.averaging.results import AveragedResults
from regsubsets.procedures.averaging.window import fit_in_batches, models_within
from regsubsets.procedures.checks import check_sizes, competing_sizes, penalty_of
from regsubsets.procedures.independence import note_on_criteria
from regsubsets.procedures.model_table import terms_of_rows
from regsubsets.procedures.run_options import RunOptions
from regsubsets.report.progress import Progress

#: For where there are too many models to list. One that is further behind has under a twentieth of the best's weight.
DEFAULT_DELTA = 6.0
#: The loss is asked for its warnings about at most so many of the best models, if they have at least this weight.
_MOST_EXAMINED = 200
_LEAST_EXAMINED_WEIGHT = 1e-6
_ON_TEMPERING = Note(
    "For its weight, a model's {Delta} is divided by the design effect of the terms in which it differs from the best."
)


@dataclass(frozen=True, kw_only=True)
class Request(RunOptions):
    """The arguments of ``average``."""

    criterion: Key
    delta: float | None
    max_size: int | None
    cov_type: str | None
    cov_kwds: Any


def average(design: Design, request: Request) -> AveragedResults:
    """Check the options, find the models that count, and average them."""
    loss = loss_of(design)
    key = check_criterion("criterion", request.criterion, design.loss)
    options = RunOptions(progress=request.progress, n_jobs=check_jobs(request.n_jobs))
    errors = _checked_errors(design, request)
    if loss.criteria[key].price is None:
        raise InputError(f'{key!r} is not on the scale of a likelihood, so it gives no weights. Use "aicc" or "bic".')
    penalty = penalty_of(loss, key)
    sizes = competing_sizes(loss, None, request.max_size, penalty)
    notes = _notes_on_unweighted_sizes(loss, key, request.max_size, sizes)

    n_models = float(design.space.counts[sizes].sum())
    uses_default_delta = request.delta is None and n_models > loss.most_models
    delta = _default_delta(loss) if uses_default_delta else request.delta
    if delta is None:
        batches = loss.every_fit(sizes)
    else:
        delta = check_number("delta", delta, zero=True)
        entries = models_within(loss, key, sizes, delta, options)
        batches = fit_in_batches(loss, entries)
        n_models = len(entries)

    with Progress(options.progress, "Averaging", "models") as bar:
        pooled = pool(loss, key, batches, n_models, bar)
        bar.finish()
    mixture = _mixture(design, pooled, errors, options.progress)
    return _results(loss, key, pooled, mixture, notes, delta, uses_default_delta)


def _default_delta(loss: Loss) -> float:
    """Widen the usual window by the mean design effect of the candidates, which the weights are tempered by."""
    if loss.counting.effective_df is None:
        return DEFAULT_DELTA
    full, forced = loss.space.masks([loss.space.full, loss.space.forced])
    return DEFAULT_DELTA * float(loss.counting.effective_df.design_effect_between(full[None], forced[None])[0])


def _notes_on_unweighted_sizes(loss: Loss, key: Key, max_size: int | None, weighted_sizes: list[int]) -> list[Note]:
    """Say which models have a likelihood, but too many coefficients for the criterion, if any have."""
    allowed = check_sizes(loss.design, None, max_size)
    too_large = [size for size in allowed if max(weighted_sizes) < size <= loss.largest_size()]
    if not too_large:
        return []
    note = Note(
        "Models of size {size} or more have too few rows for {criterion}, and so no weight. "
        'To include them, use "aic" or "bic".',
        size=too_large[0],
        criterion=criterion_heading(loss, key),
    )
    return [note]


def _checked_errors(design: Design, request: Request) -> StandardErrors:
    """Keep a copy of the user's keywords, since predictions need them later. The loss checks them with each fit."""
    cov_kwds = request.cov_kwds
    if isinstance(cov_kwds, Mapping) and cov_kwds.get("use_t"):
        raise InputError("The intervals of an average choose their own distribution. Leave use_t out of cov_kwds.")
    return StandardErrors.read(design, request.cov_type, copy.deepcopy(cov_kwds))


def _results(
    loss: Loss, key: Key, pooled: Pool, mixture: Mixture, notes: list[Note], delta: float | None, is_default: bool
) -> AveragedResults:
    """Tabulate the models with their weights, the importance of the terms, and the averaged fit."""
    design = loss.design
    weights = mixture.weights
    # Terms that enter together are one term of the space, but the results name each of them.
    places_in_space = [design.model([name])[0] for name in design.terms]

    values = pooled.table[column_of(key)]
    models = pooled.table.assign(delta=values - values.min(), weight=weights, cumulative_weight=np.cumsum(weights))
    models.insert(1, "rank", np.arange(1, len(models) + 1))
    models.insert(2, "terms", terms_of_rows(pooled.included[:, places_in_space], design.terms))

    importance_in_space = _importance(pooled.included, weights)
    importance = pd.Series(importance_in_space[places_in_space], design.terms, dtype=float, name="importance")
    importance = importance.reindex(design.all_terms, fill_value=0.0)  # a term that is forced out has none
    importance[list(design.absorbed)] = np.nan

    ambiguity = coefficients.why_ambiguous(design, pooled)
    estimates = coefficients.tabulate(design, *_with_errors_of(mixture, pooled.estimates, loss), importance_in_space)
    if ambiguity:
        estimates = estimates.iloc[[]]

    record = _record(loss, key, pooled, mixture)
    leading_models = _leading_models(pooled.included, weights)
    all_notes = [
        *notes,
        *loss.cautions(leading_models),
        *_notes_on_weights(loss),
        *_notes_on_errors(loss, mixture, leading_models[0]),
    ]
    return AveragedResults(
        **result_fields(loss, *all_notes),
        models=models,
        candidates=design.all_terms,
        criterion=key,
        delta=delta,
        cov_type=mixture.cov_type,
        importance=importance.rename_axis("term"),
        fittedvalues=record.predict(Rows.of(design, mixture.columns)),
        _estimates=estimates,
        _ambiguity=ambiguity,
        _defaulted=is_default,
        _record=record,
        _columns=mixture.columns,
    )


def _mixture(design: Design, pooled: Pool, errors: StandardErrors, progress: ProgressMode) -> Mixture:
    """Mix the models. Only the columns that one of them has take part, so new rows need no other variable."""
    columns = coefficients.in_formula_order(design, design.space.columns(terms_in_any(pooled.included)))
    return Mixture(
        design=design,
        columns=columns,
        params=pooled.estimates.params[design.parameters.places(columns)],
        included=pooled.included,
        sizes=pooled.table["size"].to_numpy(),
        weights=pooled.weights,
        errors=errors,
        progress=progress,
    )


def _with_errors_of(mixture: Mixture, pooled: Estimates, loss: Loss) -> tuple[Estimates, FloatArray]:
    """Give the averaged coefficients with the kind of variances that the user asked for, and their df."""
    df = np.full(len(pooled.params), np.inf)
    if mixture.has_classical_errors and loss.counting.effective_df is None:
        return pooled, df
    places = mixture.places
    variances = np.zeros(len(pooled.params))
    variances[places] = mixture.matrix.diagonal()  # which also checks the user's keywords
    df[places] = mixture.degrees_of_freedom(np.eye(len(places)))
    return Estimates(pooled.params, np.where(np.isnan(df), np.nan, variances)), df


def _notes_on_weights(loss: Loss) -> list[Note]:
    notes = note_on_criteria(loss)
    if loss.counting.effective_df is not None:
        notes.append(_ON_TEMPERING)
    return notes


def _notes_on_errors(loss: Loss, mixture: Mixture, best: Model) -> list[Note]:
    """Say what the default errors are, or why those that the user named are in doubt."""
    errors = mixture.errors
    if not loss.design.has_parameters(best):
        return []
    if not errors.are_default:
        return [*loss.covariance(best, errors).doubts, *warning_of_unsuited_errors(loss.design, errors.cov_type)]
    if mixture.covariance_of_best is None:
        return []
    return chosen.notes_on_errors(loss.design, best, mixture.covariance_of_best)


def _importance(included: BoolArray, weights: FloatArray) -> FloatArray:
    """Sum the weights of the models that hold each term of the space."""
    with_term = np.einsum("m,mt->t", weights, included)
    without_term = np.einsum("m,mt->t", weights, ~included)
    return np.asarray(with_term / (with_term + without_term))  # exactly 1 if no weight is left, whatever the rounding


def _leading_models(included: BoolArray, weights: FloatArray) -> list[Model]:
    """List the best model, and the next as far as they have enough weight for a fault in their fits to matter."""
    has_weight = weights[:_MOST_EXAMINED] > _LEAST_EXAMINED_WEIGHT
    has_weight[0] = True
    return [model_of(row) for row in included[:_MOST_EXAMINED][has_weight]]


def _record(loss: Loss, key: Key, pooled: Pool, mixture: Mixture) -> FittedModel:
    """Make the record of the average. Without a link, the average of the predictions is the prediction of that."""
    design = loss.design
    specification = chosen.specification_of(loss, estimability.coder_of(mixture))
    members = None
    if pooled.params_by_model is not None:
        members = WeightedModels(specification, mixture, pooled.params_by_model[:, mixture.places])
    return FittedModel(
        loss=design.loss,
        kind=f"Average by {criterion_heading(loss, key)}",
        response=design.response.name,
        nobs=design.sampling.nobs,
        specification=specification,
        params=mixture.params,
        covariance=mixture,
        members=members,
    )
