"""How well a selection predicts: on the rows that made it, on held-out rows, and corrected for optimism."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, joined, warning
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.response import Response
from regsubsets.losses.scoring import FoldFit, Scorer, joined_parts
from regsubsets.report.table import Number, Table, heading
from regsubsets.report.words.numbers import Style, for_column
from regsubsets.sampling.observations import RowSelection

T = TypeVar("T")

SLOPE = "calibration_slope"
_ALL_ROWS = slice(None)
#: The names of the scores, where capitalising will not do. Within a sentence, the others are in lower case.
_NAMES = {
    "auc": Note("AUC"),
    "brier": Note("Brier score"),
    "rsquared": Note("{R_squared}"),
    "rmse": Note("RMSE"),
    "mae": Note("MAE"),
}
#: The scores that have the units of the response or of its loss. The others are written with three decimals.
_WITH_UNITS = ("rmse", "mae", "check_loss", "mean_loss")
_LARGEST_WITH_THREE_DECIMALS = 1e4
#: A mean optimism is that of a few wild resamples if no more than this share of them lie beyond it.
_FEW = 0.1
#: An optimism within this share of its score is rounding error.
_ROUNDING = 1e-9
#: An ROC curve is kept at so many false positive rates, evenly spaced from 0 to 1.
_ROC_POINTS = 501
_ON_NO_SLOPE = Note("A constant prediction, as that of a model with no terms is, has no calibration slope.")


class Scores(NamedTuple):
    """A row for each score, and the notes on those that are in doubt."""

    frame: pd.DataFrame
    notes: list[Note]


def apparent_scores(scorer: Scorer, params: FloatArray) -> dict[str, float]:
    """Score a model on the rows that it was fitted to."""
    is_as_fitted = scorer.design.X is scorer.loss.design.X
    if not is_as_fitted or not scorer.design.centred or not _has_slope(scorer):
        return scores_on_rows(scorer, params, part=None)
    # No multiple of the fitted predictor fits better than that itself, so the slope needs no fit.
    has_terms = scorer.design.parameters.slopes(params).any()
    return _scores_but_slope(scorer, scorer.design.response, params, _ALL_ROWS) | {
        SLOPE: 1.0 if has_terms else math.nan
    }


def scores_on_rows(scorer: Scorer, params: FloatArray, part: RowSelection | None) -> dict[str, float]:
    """Score any coefficients on a part of the rows of the scorer's design, or with None on them all."""
    response = scorer.design.response if part is None else scorer.design.response.take(part)
    rows = _ALL_ROWS if part is None else part.rows
    scores = _scores_but_slope(scorer, response, params, rows)
    if _has_slope(scorer):
        scores[SLOPE] = scorer.calibration_slope(response, scorer.part_of_terms(params, rows), rows)
    return scores


def _has_slope(scorer: Scorer) -> bool:
    """Tell whether the terms enter just one equation, so that one number can say how far they overreach."""
    return scorer.design.parameters.per_column == 1


def _scores_but_slope(
    scorer: Scorer, response: Response, params: FloatArray, rows: IntArray | slice
) -> dict[str, float]:
    linear = scorer.linear(params, rows)
    return scorer.of_ranking(response, linear) | scorer.of_errors(response, linear, rows)


def notes_on_divergence(n_diverging: int, noun: str) -> list[Note]:
    """Say in how many folds or resamples the fit may have no finite coefficients."""
    if n_diverging == 0:
        return []
    template = (
        "In {parts}, the model fits some rows all but perfectly, as under separation. Its coefficients may then be "
        "huge, and lower the calibration slope."
    )
    return [Note(template, parts=counted(n_diverging, noun))]


# Cross-validation


def held_out_scores(scorer: Scorer, params: FloatArray, fits: Sequence[FoldFit]) -> Scores:
    """Set the scores of the folds' held-out rows beside the apparent ones of the ``params`` of all the rows."""
    held_out = joined_parts([fit.held_out for fit in fits])
    response = scorer.design.response.take(held_out)
    linears = [scorer.seeing(fit.X).linear(fit.params, fit.held_out.rows) for fit in fits]
    rankings, notes = _mean_rankings(scorer, fits, linears)
    errors = scorer.of_errors(response, np.concatenate(linears), held_out.rows)
    of_held_out = rankings | errors
    if _has_slope(scorer):
        of_held_out[SLOPE] = _held_out_slope(scorer, fits)

    columns = {"apparent": apparent_scores(scorer, params), "held_out": of_held_out}
    frame = pd.DataFrame(columns).rename_axis("score")
    if SLOPE in frame.index and frame.loc[SLOPE].hasnans:
        notes.append(_ON_NO_SLOPE)
    return Scores(frame, notes)


def _held_out_slope(scorer: Scorer, fits: Sequence[FoldFit]) -> float:
    held_out = joined_parts([fit.held_out for fit in fits])
    response = scorer.design.response.take(held_out)
    # A small fold has a wild slope, or none, so one is fitted to all the folds. Each fold's predictor is taken from its
    # training mean. That keeps out the folds' intercepts, which are lowest where the held-out responses are highest.
    centred = [
        scorer.seeing(fit.X).part_of_terms(fit.params, fit.held_out.rows) - scorer.training_mean(fit) for fit in fits
    ]
    return scorer.calibration_slope(response, np.concatenate(centred), held_out.rows)


def _mean_rankings(
    scorer: Scorer, fits: Sequence[FoldFit], linears: Sequence[FloatArray]
) -> tuple[dict[str, float], list[Note]]:
    """Average the scores that rank rows over the folds, since a ranking across folds would mix their intercepts."""
    responses = [scorer.design.response.take(fit.held_out) for fit in fits]
    by_fold = pd.DataFrame(map(scorer.of_ranking, responses, linears))
    fold_weights = np.array([response.prior_weights.sum() for response in responses])

    means = {}
    notes = []
    for name, values in by_fold.items():
        is_defined = values.notna().to_numpy()
        if is_defined.any():
            means[name] = np.average(values[is_defined], weights=fold_weights[is_defined])
        else:
            means[name] = math.nan
        if not is_defined.all():
            notes.append(_note_on_folds_without_pairs(name, int(is_defined.sum()), len(fits)))
    return means, notes


def _note_on_folds_without_pairs(score: str, n_defined: int, n_folds: int) -> Note:
    name = _within_sentence(score)
    if n_defined == 0:
        note = Note("No fold has a pair of rows to compare, so there is no held-out {name}.", name=name)
    else:
        template = "The held-out {name} is that of {count:,} of the {folds:,} folds; the rest have no pair to compare."
        note = Note(template, name=name, count=n_defined, folds=n_folds)
    return note.with_advice("Use fewer folds, or bootstrap().")


def roc_curves(scorer: Scorer, params: FloatArray, fits: Sequence[FoldFit]) -> pd.DataFrame | None:
    """Give the apparent and the held-out sensitivity by the false positive rate, if the response has such a curve.

    The held-out one is the mean of the folds' curves, so its area is their mean AUC. It is NaN if no fold has a curve.
    """
    response = scorer.design.response
    apparent = scorer.roc_curve(response, scorer.linear(params))
    if apparent is None:
        return None
    rates = np.linspace(0, 1, _ROC_POINTS)

    sensitivities = []
    fold_weights = []
    for fit in fits:
        held_out = response.take(fit.held_out)
        curve = scorer.roc_curve(held_out, scorer.seeing(fit.X).linear(fit.params, fit.held_out.rows))
        if curve is not None:
            sensitivities.append(np.interp(rates, *curve))
            fold_weights.append(held_out.prior_weights.sum())
    mean = np.average(sensitivities, axis=0, weights=fold_weights) if sensitivities else np.full(_ROC_POINTS, math.nan)

    # A curve may rise at once, so it gets a point at the origin besides.
    columns = {"apparent": np.append(0.0, np.interp(rates, *apparent)), "held_out": np.append(0.0, mean)}
    return pd.DataFrame(columns, np.append(0.0, rates))


# The bootstrap


def optimism_of(on_resample: dict[str, float], on_all_rows: dict[str, float]) -> list[float]:
    """Give by how much a resample's model scores higher on that resample than on all the rows."""
    return [on_resample[name] - on_all_rows[name] for name in on_all_rows]


def corrected_scores(apparent: dict[str, float], optimisms: Sequence[Sequence[float]]) -> Scores:
    """Take the mean optimism of the resamples off each apparent score, as Harrell does."""
    by_draw = pd.DataFrame(optimisms, columns=list(apparent), dtype=float)
    frame = pd.DataFrame({"apparent": apparent, "optimism": by_draw.mean()}).rename_axis("score")
    frame["corrected"] = frame["apparent"] - frame["optimism"]

    notes = [_ON_NO_SLOPE] if math.isnan(apparent.get(SLOPE, 1.0)) else []
    for name, n_undefined in by_draw.isna().sum().items():
        if n_undefined:
            template = "The optimism of the {name} leaves out {resamples} in which that is undefined{example}."
            example = ", as for a model with no terms" if name == SLOPE else ""
            resamples = counted(n_undefined, "resample")
            notes.append(Note(template, name=_within_sentence(name), resamples=resamples, example=example))

    wild = [name for name in by_draw if _is_led_by_few(by_draw[name].dropna(), apparent[name])]
    if wild:
        on_wild = warning(
            "a few resamples predict the other rows so wildly that they decide the optimism of the {names}. A rare "
            "level or an extreme value can do that;",
            names=joined(" and the ", map(_within_sentence, wild)),
        )
        notes.append(on_wild.with_advice("merge the level, or transform the variable."))
    return Scores(frame, notes)


def uncorrected_scores(apparent: dict[str, float], reason: Note) -> Scores:
    """Give the apparent scores alone, where the resamples cannot show their optimism."""
    frame = pd.DataFrame({"apparent": apparent, "optimism": math.nan, "corrected": math.nan})
    return Scores(frame.rename_axis("score"), [reason])


def _is_led_by_few(optimisms: pd.Series, apparent: float) -> bool:
    """Tell whether a mean lies far out in a tail of the values that it is the mean of."""
    if len(optimisms) * _FEW < 1:
        return False
    mean = optimisms.mean()
    if not math.isfinite(mean):
        return True
    low, high = optimisms.quantile([_FEW, 1 - _FEW])
    leeway = _ROUNDING * abs(apparent)
    return bool(mean < low - leeway or mean > high + leeway)


# In a summary


def why_absent(what: str, method: str) -> str:
    """Say that results from an old file lack something, and how to get it."""
    return f"This file is from an earlier release, and has no {what}. Run {method}() again."


def required(value: T | None, what: str, method: str) -> T:
    """Give a field that results from an old file lack, or else say how to get it."""
    if value is None:
        raise InputError(why_absent(what, method))
    return value


def _name_of(score: str) -> str:
    return _NAMES.get(score) or heading(score)


def _within_sentence(score: str) -> Note:
    return _NAMES.get(score) or Note("{name}", name=heading(score).lower())


def table_of_scores(scores: pd.DataFrame, title: str = "") -> Table:
    """Lay the scores out. Each has its own scale, so the digits go by row."""
    rows = []
    for name, values in scores.iterrows():
        has_three_decimals = name not in _WITH_UNITS and not values.abs().max() >= _LARGEST_WITH_THREE_DECIMALS
        style = Style(3) if has_three_decimals else for_column(values.drop("optimism", errors="ignore").tolist())
        rows.append([_name_of(name), *(Number(value, style) for value in values)])
    return Table(pd.DataFrame(rows, columns=["score", *scores.columns], dtype=object), title, whole=True)
