"""The prediction error of a selection, with the selection repeated in every fold."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_choice, check_integer
from regsubsets._typing import FloatArray, Model, Seed
from regsubsets.design.design import Design
from regsubsets.design.imputation.parts import rows_as_new
from regsubsets.losses import loss_of
from regsubsets.losses.base import Loss
from regsubsets.losses.presentation import result_fields
from regsubsets.losses.scoring import FoldFit, Scorer
from regsubsets.procedures.model_table import best_row, column_of_tuples
from regsubsets.procedures.run_options import RunOptions
from regsubsets.procedures.subsets import search as subsets
from regsubsets.procedures.validation import imputed, scores, unscored
from regsubsets.procedures.validation.coefficients import spread_params
from regsubsets.procedures.validation.cross_validation_results import WAYS_TO_CHOOSE, CrossValidationResults
from regsubsets.procedures.validation.folds import folds_of, notes_on_groups
from regsubsets.procedures.validation.resample import resample, tally
from regsubsets.procedures.validation.selector import Selector
from regsubsets.sampling.observations import Fold, RowSelection


@dataclass(frozen=True, kw_only=True)
class Request(RunOptions):
    """The arguments of ``cross_validate``."""

    cv: Any
    groups: Any
    choose: str
    max_size: int | None
    method: str
    seed: Seed


class _Assessment(NamedTuple):
    """What one fold's training rows chose and fitted, and its mean held-out loss, for each row of ``models``."""

    scored: Fold  #: the fold, without the held-out rows that some of its models cannot predict
    unscored: unscored.Unscored
    choices: list[tuple[str, ...]]
    params: list[FloatArray]
    errors: list[float]
    may_diverge: list[bool]
    X: FloatArray | None = None  #: as in a ``FoldFit``


def cross_validate(design: Design, selector: Selector | None, request: Request) -> CrossValidationResults:
    """Cross-validate a selector, or with none the best subset of each size."""
    _check_options(request, has_selector=selector is not None)
    design = imputed.without_imputed_responses(design)
    folds = folds_of(design, request.cv, request.groups, request.seed)
    loss = loss_of(design)
    max_size = _largest_size_in_every_fold(loss, folds, request.max_size)

    select: Callable[[Loss], list[Model]]
    if selector is None:
        search = subsets.Request(min_size=0, max_size=max_size, method=request.method)
        best_by_size = _best_by_size(loss, search)
        on_all_rows = list(best_by_size.values())
        select = functools.partial(_select_each_size, search, list(best_by_size))
    else:
        on_all_rows = [selector.choose(loss)]
        select = functools.partial(_select_by_selector, selector.starting_from(loss, on_all_rows[0]))

    trials = resample(
        design,
        folds,
        part_of=_training_part,
        task=functools.partial(_assess, select, design),
        options=request,
        label="Cross-validation",
    )
    completed = {number: trial.value for number, trial in enumerate(trials, start=1) if trial.value is not None}
    on_unscored = unscored.check_folds([assessment.unscored for assessment in completed.values()])
    fold_numbers = [number for number, assessment in completed.items() if assessment.errors]
    assessments = [completed[number] for number in fold_numbers]
    assessed_folds = [assessment.scored for assessment in assessments]

    errors = np.array([assessment.errors for assessment in assessments])
    as_new = rows_as_new(design, design)
    scorer = loss.scorer(loss)
    models = _tabulate_models(scorer, as_new, on_all_rows, errors, assessed_folds, has_unscored_rows=bool(on_unscored))
    row = _choose_row(models, uses_one_standard_error=request.choose == "1se" and len(assessments) > 1)
    by_fold = {
        "nobs": [design.sampling.take(_held_out_part(fold)).nobs for fold in assessed_folds],
        "terms": column_of_tuples(assessment.choices[row] for assessment in assessments),
        "error": errors[:, row],
    }

    scorer = scorer.seeing(as_new)
    fits = [FoldFit(*assessment.scored, assessment.params[row], assessment.X) for assessment in assessments]
    params = spread_params(loss, on_all_rows[row], design)
    held_out = scores.held_out_scores(scorer, params, fits)
    on_divergence = scores.notes_on_divergence(sum(assessment.may_diverge[row] for assessment in assessments), "fold")

    choice = models.iloc[row]
    troubles = tally(trials)
    return CrossValidationResults(
        **result_fields(
            loss,
            *notes_on_groups(design, folds),
            *imputed.notes(design, "fold"),
            *on_unscored,
            *troubles.notes,
            *loss.cautions([on_all_rows[row]]),
        ),
        error=float(choice["error"]),
        std_error=float(choice["std_error"]),
        apparent_error=float(choice["apparent_error"]),
        rsquared=float(choice["rsquared"]),
        terms=choice["terms"],
        size=int(choice["size"]),
        models=models,
        folds=pd.DataFrame(by_fold, pd.Index(fold_numbers, name="fold")),
        select=_name_of_selection(selector, request.method),
        choose=request.choose if selector is None else None,
        n_deficient=troubles.n_deficient,
        n_failed=troubles.n_failed,
        scores=held_out.frame,
        predictions=_predictions(scorer, fits, [folds[number - 1] for number in completed]),
        _on_scores=(*scorer.notes, *held_out.notes, *on_divergence),
        _calibration=tuple(scorer.calibration(fits, time=None)),
        _roc=scores.roc_curves(scorer, params, fits),
        _fold_fits=tuple(fits),
    )


def _predictions(scorer: Scorer, fits: list[FoldFit], folds: list[Fold]) -> Any:
    """Gather the folds' held-out predictions, in the order of the data and under its labels. One unscored is NaN."""
    n_rows = scorer.design.nobs
    scored_rows = np.concatenate([fit.held_out.rows for fit in fits])
    held_out_rows = np.concatenate([_held_out_part(fold).rows for fold in folds])
    times_unscored = np.bincount(held_out_rows, minlength=n_rows) - np.bincount(scored_rows, minlength=n_rows)
    unscored_rows = np.repeat(np.arange(n_rows), times_unscored)

    rows = np.concatenate([scored_rows, unscored_rows])
    scored = np.concatenate([scorer.predictions(fit) for fit in fits])
    predictions = np.concatenate([scored, np.full((len(unscored_rows), *scored.shape[1:]), np.nan)])
    order = np.argsort(rows, kind="stable")
    predictions = scorer.design.mean_over_tables(predictions[order])
    labels = scorer.design.index[rows[order][: len(predictions)]]
    outcomes = scorer.design.response.predicted_outcomes
    if outcomes:
        return pd.DataFrame(predictions, labels, list(outcomes))
    return pd.Series(predictions, labels, name="prediction")


def _check_options(request: Request, *, has_selector: bool) -> None:
    """Check the options for choosing a size, and refuse them beside a selector, which makes the whole choice itself."""
    check_choice("choose", request.choose, tuple(WAYS_TO_CHOOSE))
    if has_selector and (request.choose != "min" or request.max_size is not None):
        raise InputError(
            "choose and max_size are for choosing a size, which select does itself. Leave out select, or those."
        )
    method = check_choice("method", request.method, subsets.METHODS)
    if has_selector and method != "exhaustive":
        raise InputError(
            f'With select, put the method in the selector: select=lambda s: s.fit(method="{method}").best("bic").'
        )


def _training_part(fold: Fold) -> RowSelection:
    training, _ = fold
    return training


def _held_out_part(fold: Fold) -> RowSelection:
    _, held_out = fold
    return held_out


def _largest_size_in_every_fold(loss: Loss, folds: list[Fold], max_size: int | None) -> int:
    """Give the largest size, up to ``max_size``, that has a likelihood on the training rows of every fold."""
    fewest_rows = min(loss.design.sampling.take(_training_part(fold)).nobs for fold in folds)
    largest = loss.largest_size(fewest_rows)
    if largest < loss.space.size(loss.space.forced):
        raise InputError("A fold has too few training rows for the smallest model. Use more rows, or more folds.")
    if max_size is None:
        return largest
    return min(largest, check_integer("max_size", max_size, 0))


def _best_by_size(loss: Loss, search: subsets.Request) -> dict[int, Model]:
    entries = subsets.run(loss, search).goal.entries()
    return {entry.size: entry.model for entry in entries}


def _select_each_size(search: subsets.Request, sizes: list[int], training_loss: Loss) -> list[Model]:
    """Find a fold's best model of each size. For a size that it lacks, take the nearest below, or else its smallest."""
    found = _best_by_size(training_loss, search)
    models = []
    for size in sizes:
        no_larger = [found_size for found_size in found if found_size <= size]
        nearest = max(no_larger) if no_larger else min(found)
        models.append(found[nearest])
    return models


def _select_by_selector(selector: Selector, training_loss: Loss) -> list[Model]:
    return [selector.choose(training_loss)]


def _assess(select: Callable[[Loss], list[Model]], whole: Design, training: Design, fold: Fold) -> _Assessment:
    """Select and fit on a fold's training rows, and score the fits on its held-out rows."""
    X = rows_as_new(whole, training)
    whole = whole.in_every_table(X)
    training_loss = loss_of(training)
    models = select(training_loss)
    held_out, left_unscored = unscored.scorable(whole, training, models, _held_out_part(fold))
    scored = (_training_part(fold), held_out)
    if len(held_out.rows) == 0:
        return _Assessment(scored, left_unscored, choices=[], params=[], errors=[], may_diverge=[])

    choices = [training.names(model) for model in models]
    scorer = training_loss.scorer(training_loss)
    errors = [scorer.held_out_loss(model, whole, scored) for model in models]
    params = [spread_params(training_loss, model, whole) for model in models]
    may_diverge = [training_loss.may_diverge(model) for model in models]
    return _Assessment(scored, left_unscored, choices, params, errors, may_diverge, X)


def _tabulate_models(
    scorer: Scorer,
    as_new: FloatArray | None,
    models: list[Model],
    errors: FloatArray,
    folds: list[Fold],
    *,
    has_unscored_rows: bool,
) -> pd.DataFrame:
    """Set held-out error beside apparent error. ``errors`` has a row for each fold, and a column for each model.

    A fold counts by the weight of its held-out rows, so the mean error is that over all the held-out rows.
    """
    design = scorer.design
    response = design.response
    fold_weights = np.array([response.take(_held_out_part(fold)).row_weights.sum() for fold in folds])
    mean_error = np.average(errors, axis=0, weights=fold_weights)

    variance_between_folds = np.average((errors - mean_error) ** 2, axis=0, weights=fold_weights)
    df = len(errors) - 1 if len(errors) > 1 else np.nan  # a single fold gives no standard error
    std_error = np.sqrt(variance_between_folds / df)

    whole = design.in_every_table(as_new)

    def apparent_error(model: Model) -> float:
        if not has_unscored_rows and as_new is None:
            return scorer.apparent_loss(model, folds)
        # The rows that are left out of one error must be left out of those that it is compared with.
        return float(np.average([scorer.held_out_loss(model, whole, fold) for fold in folds], weights=fold_weights))

    columns = {
        "size": [design.space.size(model) for model in models],
        "terms": column_of_tuples(map(design.names, models)),
        "error": mean_error,
        "std_error": std_error,
        "apparent_error": [apparent_error(model) for model in models],
        "rsquared": 1 - mean_error / apparent_error(()) if scorer.has_rsquared else np.nan,
    }
    return pd.DataFrame(columns)


def _choose_row(models: pd.DataFrame, *, uses_one_standard_error: bool) -> int:
    """Find the row with the least error, or the first, and so smallest, within one standard error of that."""
    least = best_row(models["error"], models["size"])
    if least is None:
        return 0
    if not uses_one_standard_error:
        return least
    errors = models["error"].to_numpy()
    limit = errors[least] + models["std_error"].iloc[least]
    return int(np.argmax(errors <= limit))


def _name_of_selection(selector: Selector | None, method: str) -> str:
    if selector is not None:
        return selector.name
    if method == "exhaustive":
        return "best subset of each size"
    return f"{method} search's model of each size"
