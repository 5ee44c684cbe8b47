"""From the arguments of ``average`` to its results."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_jobs, check_number, check_seed
from regsubsets._notes import Note, listing
from regsubsets._typing import BoolArray, FloatArray, Model, ProgressMode, Seed
from regsubsets.design.design import Design
from regsubsets.engine.criteria import Key
from regsubsets.engine.models.space import model_of
from regsubsets.fitted.covariance import StandardErrors, warning_of_unsuited_errors
from regsubsets.fitted.record import FittedModel
from regsubsets.fitted.specification import Rows
from regsubsets.losses import check_criterion, chosen, loss_of, require_least_squares
from regsubsets.losses.base import Loss
from regsubsets.losses.least_squares.g_prior import UnderGPrior
from regsubsets.losses.presentation import criterion_heading, result_fields
from regsubsets.procedures.averaging import coefficients, estimability, scope
from regsubsets.procedures.averaging.best_models import N_LISTED
from regsubsets.procedures.averaging.members import WeightedModels
from regsubsets.procedures.averaging.mixture import Mixture
from regsubsets.procedures.averaging.model_prior import read_model_prior
from regsubsets.procedures.averaging.pooling import Estimates, Pool, terms_in_any
from regsubsets.procedures.averaging.results import AveragedResults
from regsubsets.procedures.averaging.sandwiches import named_covariance
from regsubsets.procedures.averaging.weighing import G_PRIOR, Weighing, WeighingByGPrior
from regsubsets.procedures.checks import check_sizes, competing_sizes, penalty_of
from regsubsets.procedures.independence import note_on_criteria, require_independent_rows
from regsubsets.procedures.model_table import terms_of_rows
from regsubsets.procedures.run_options import RunOptions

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
    g: Any
    model_prior: Any
    seed: Seed


def average(design: Design, request: Request) -> AveragedResults:
    """Check the options, find the models that count, and average them."""
    weighing = _read_weighing(design, request)
    loss = weighing.loss
    options = RunOptions(progress=request.progress, n_jobs=check_jobs(request.n_jobs))
    errors = _checked_errors(design, request)
    rng = check_seed(request.seed)
    key_of_sizes = "bic" if weighing.key == G_PRIOR else weighing.key  # either weighs every size that has a likelihood
    sizes = competing_sizes(loss, None, request.max_size, penalty_of(loss, key_of_sizes))
    notes = _notes_on_unweighted_sizes(loss, key_of_sizes, request.max_size, sizes)

    n_models = float(design.space.counts[sizes].sum())
    delta = None if request.delta is None else check_number("delta", request.delta, zero=True)
    if delta is not None:
        counted = scope.of_window(weighing, sizes, delta, rng, options)
    elif scope.are_too_many(loss, n_models):
        counted = scope.of_sample(weighing, sizes, rng, options)
    else:
        counted = scope.of_all(weighing, sizes, options)
    mixture = _mixture(loss, counted.pooled, errors, options.progress)
    return _results(weighing, counted, mixture, notes, delta, _prior_of(weighing, request))


def _read_weighing(design: Design, request: Request) -> Weighing:
    """Check the criterion and the priors, and that the other options go with them."""
    if isinstance(request.criterion, str) and request.criterion.lower() == G_PRIOR:
        return _under_g_prior(design, request)
    loss = loss_of(design)
    key = check_criterion("criterion", request.criterion, design.loss)
    if loss.criteria[key].price is None:
        raise InputError(f'{key!r} is not on the scale of a likelihood, so it gives no weights. Use "aicc" or "bic".')
    if request.g is not None:
        raise InputError('g= is for a g-prior. Leave it out, or call average("g-prior", g=...).')
    prior = read_model_prior("uniform" if request.model_prior is None else request.model_prior, design)
    if not prior.is_uniform and key != "bic":
        raise InputError(
            'model_prior= needs weights that are posterior probabilities. Leave it out, or average by "bic" or '
            '"g-prior".'
        )
    if not prior.is_uniform and request.delta is not None:
        raise InputError("delta= is a window on the criterion alone, and ignores model_prior=. Leave delta out.")
    return Weighing(loss, key, prior)


def _under_g_prior(design: Design, request: Request) -> Weighing:
    require_least_squares(design, "A g-prior", cure='Average by "bic", which also takes model_prior=')
    require_independent_rows(design, "A g-prior", 'Average by "bic", which also takes model_prior=.')
    for option in ("delta", "cov_type", "cov_kwds"):
        if getattr(request, option) is not None:
            raise InputError(
                f'A g-prior gives the whole posterior, and takes no {option}=. Leave it out, or use "bic".'
            )
    loss = UnderGPrior(design, "uip" if request.g is None else request.g)
    prior = read_model_prior("beta-binomial" if request.model_prior is None else request.model_prior, design)
    return WeighingByGPrior(loss, G_PRIOR, prior)


def _prior_of(weighing: Weighing, request: Request) -> Note:
    """Describe the priors. The note is empty unless the user has asked for a Bayesian average."""
    return Note() if request.model_prior is None and weighing.key != G_PRIOR else weighing.description_of_priors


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
    weighing: Weighing, counted: scope.Scope, mixture: Mixture, notes: list[Note], delta: float | None, prior: Note
) -> AveragedResults:
    """Tabulate the models with their weights, the importance of the terms, and the averaged fit."""
    loss = weighing.loss
    design = loss.design
    pooled = counted.pooled
    weights = mixture.weights
    importance_in_space = _importance(pooled.included, weights)
    ambiguity = coefficients.why_ambiguous(design, pooled)
    estimates = coefficients.tabulate(design, *_with_errors_of(mixture, pooled.estimates, loss), importance_in_space)
    if ambiguity:
        estimates = estimates.iloc[[]]

    record = _record(weighing, pooled, mixture.without_fits())
    leading_models = _leading_models(pooled.included, weights)
    all_notes = [
        *notes,
        *loss.cautions(leading_models),
        *loss.response.notes_on_coefficients,
        *_notes_on_weights(loss),
        *_notes_on_errors(loss, mixture, leading_models[0]),
    ]
    return AveragedResults(
        **result_fields(loss, *all_notes),
        models=_table_of_models(weighing, counted.listed),
        candidates=design.all_terms,
        criterion=weighing.key,
        delta=delta,
        cov_type=mixture.cov_type,
        importance=_by_candidate(design, importance_in_space).rename("importance"),
        importance_error=_by_candidate(design, counted.importance_error).rename("importance_error"),
        weight_left_out=counted.weight_left_out,
        optimal=counted.optimal,
        fittedvalues=record.predict(Rows.of(design, mixture.columns)),
        _estimates=estimates,
        _ambiguity=ambiguity,
        _n_sampled=counted.n_sampled,
        _prior=prior,
        _signs=coefficients.signs(loss, counted.listed.included[:N_LISTED]),
        _record=record,
        _columns=mixture.columns,
    )


def _terms_in_space(design: Design) -> list[int]:
    """Candidates that enter together are one term of the space, but the results name each of them."""
    return [design.model([name])[0] for name in design.terms]


def _table_of_models(weighing: Weighing, listed: scope.Listed) -> pd.DataFrame:
    design = weighing.loss.design
    values = weighing.values_in(listed.table)
    weights = listed.weights
    models = listed.table.assign(delta=values - values.min(), weight=weights, cumulative_weight=np.cumsum(weights))
    sample = weighing.loss.counting.sample
    models["k"] = sample.parameters(models["size"]).astype(np.int64) + sample.scales
    models.insert(1, "rank", np.arange(1, len(models) + 1))
    models.insert(2, "terms", terms_of_rows(listed.included[:, _terms_in_space(design)], design.terms))
    return models


def _by_candidate(design: Design, by_term_of_space: FloatArray) -> pd.Series:
    """Name a value for each candidate. One that is forced out has 0, and one that is absorbed has none."""
    values = pd.Series(by_term_of_space[_terms_in_space(design)], design.terms, dtype=float)
    values = values.reindex(design.all_terms, fill_value=0.0)
    values[list(design.absorbed)] = np.nan
    return values.rename_axis("term")


def _mixture(loss: Loss, pooled: Pool, errors: StandardErrors, progress: ProgressMode) -> Mixture:
    """Mix the models. Only the columns that one of them has take part, so new rows need no other variable."""
    design = loss.design
    columns = coefficients.in_formula_order(design, design.space.columns(terms_in_any(pooled.included)))
    return Mixture(
        loss=loss,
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
    has_variances = loss.counting.effective_df is None and not np.isnan(pooled.variances).any()
    if mixture.has_classical_errors and has_variances and mixture.infinite.n_kinds == 1:
        return pooled, df
    places = mixture.places
    variances = np.zeros(len(pooled.params))
    variances[places] = mixture.variances  # which also checks the user's keywords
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
        return [*named_covariance(loss, best, errors).doubts, *warning_of_unsuited_errors(loss.design, errors.cov_type)]
    notes = []
    if mixture.covariance_of_best is not None:
        notes += chosen.notes_on_errors(loss.design, best, mixture.covariance_of_best)
    lacks_error = mixture.infinite.lack_errors(np.eye(len(mixture.places)))
    names = np.array(loss.design.parameters.labels, dtype=object)[mixture.places[lacks_error]]
    if len(names):
        template = "The average has no standard error for {names}, since models that have weight give none."
        notes.append(Note(template, names=listing(names)))
    return notes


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


def _record(weighing: Weighing, pooled: Pool, mixture: Mixture) -> FittedModel:
    """Make the record of the average. Without a link, the average of the predictions is the prediction of that."""
    loss = weighing.loss
    design = loss.design
    basis = G_PRIOR if weighing.key == G_PRIOR else criterion_heading(loss, weighing.key)
    specification = chosen.specification_of(loss, estimability.coder_of(mixture))
    members = None
    if pooled.params_by_model is not None:
        members = WeightedModels(specification, mixture, pooled.params_by_model[:, mixture.places])
    return FittedModel(
        loss=design.loss,
        kind=f"Average by {basis}",
        response=design.response.name,
        nobs=design.sampling.nobs,
        specification=specification,
        params=mixture.params,
        covariance=mixture,
        members=members,
    )
