"""How well a fit predicts: the scores that suit any loss, and those of a squared error.

A loss names its ``Scorer``, whose subclasses are in the losses' own folders.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Response
from regsubsets.fitted.links import Link
from regsubsets.losses.calibration import CalibrationPlot, Interval, by_prediction, mean_interval
from regsubsets.sampling.observations import Fold, RowSelection


class ScoredLoss(Protocol):
    """What a scorer needs of its loss. ``Loss`` describes these members."""

    design: Design
    link: ClassVar[Link]

    def errors(self, response: Any, linear: FloatArray) -> FloatArray: ...
    def value(self, model: Model) -> float: ...
    def coefficients(self, model: Model) -> FloatArray: ...
    def linear_predictor(self, model: Model) -> FloatArray: ...
    def on_columns_of(self, design: Design) -> "ScoredLoss": ...


class FoldFit(NamedTuple):
    """A model that was chosen and fitted on the training part of a fold."""

    training: RowSelection
    held_out: RowSelection
    params: FloatArray  #: an estimate of each of the design's parameters; 0 where the model lacks it
    #: If the fold imputed the gaps afresh, the X of one table as it would predict that. See ``rows_as_new``.
    X: FloatArray | None = None


class RocCurve(NamedTuple):
    """The corners of a curve from (0, 0) to (1, 1)."""

    false_positive_rates: FloatArray
    true_positive_rates: FloatArray


class Scorer:
    """Scores predictions for the rows of one loss. A ``response`` that a method takes is that of some of those rows."""

    #: What a table of the scores says of their meaning.
    notes: ClassVar[tuple[Note, ...]] = (Note("The loss explained is a share of that of the model with no terms."),)
    #: Whether a perfect fit has the loss 0, so that a share of the loss has a meaning.
    has_rsquared: ClassVar[bool] = True

    def __init__(self, loss: ScoredLoss) -> None:
        self.loss = loss
        self.design = loss.design

    def seeing(self, X: FloatArray | None) -> Self:
        """Give a scorer that predicts from other imputed values. With None, it is this one."""
        if X is None:
            return self
        scorer = copy.copy(self)
        scorer.design = self.design.in_every_table(X)
        return scorer

    # The linear predictor of some ``params``, which are as in a ``FoldFit``

    def part_of_terms(self, params: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
        """Give the linear predictor without the intercept and the offset."""
        return self.design.X[rows] @ self.design.parameters.slopes(params)

    def linear(self, params: FloatArray, rows: IntArray | slice = slice(None)) -> FloatArray:
        """Give the whole linear predictor."""
        estimated = self.design.parameters.column_of[params != 0]
        columns = np.unique(estimated[estimated >= 0]).tolist()
        return self.design.linear(columns, params[self.design.parameters.places(columns)], rows)

    def training_mean(self, fit: FoldFit) -> float:
        """Give the mean of ``part_of_terms`` in the rows that a model was fitted to."""
        training = self.design.response.take(fit.training)
        return weighted_mean(self.seeing(fit.X).part_of_terms(fit.params, fit.training.rows), training.row_weights)

    @cached_property
    def null_linear(self) -> FloatArray:
        """The linear predictor of the model with no terms."""
        return self.loss.linear_predictor(())

    def predictions(self, fit: FoldFit) -> FloatArray:
        """Predict a fold's held-out rows, on the scale of the response."""
        return self.means(self.seeing(fit.X).linear(fit.params, fit.held_out.rows))

    def means(self, linear: FloatArray) -> FloatArray:
        """Give the predictions at some linear predictors."""
        return self.loss.link.mean_of(self.loss.link.combined(linear))

    # The loss of a model's fit, on rows that may not be its own

    def errors_of(self, model: Model, response: Any, linear: FloatArray) -> FloatArray:
        """Give the loss of each row under a fit. It may rest on more than the coefficients, such as on a shape."""
        return self.loss.errors(response, linear)

    def linear_in(self, model: Model, whole: Design, rows: IntArray | slice = slice(None)) -> FloatArray:
        """Give a model's linear predictor in some rows of ``whole``, the design that this one was taken from."""
        return whole.linear(self.design.basis_in(whole, model), self.loss.coefficients(model), rows)

    def held_out_loss(self, model: Model, whole: Design, fold: Fold) -> float:
        """Give a model's mean loss on the held-out part of a fold of the whole design. This is its training part."""
        _, held_out = fold
        response = whole.response.take(held_out)
        errors = self.errors_of(model, response, self.linear_in(model, whole, held_out.rows))
        return weighted_mean(errors, response.row_weights)

    def apparent_loss(self, model: Model, folds: Sequence[Fold]) -> float:
        """Give what ``held_out_loss`` would average over some folds, if each took this fit to all the rows."""
        return self.loss.value(model) / float(self.design.response.row_weights.sum())

    # Scores

    def of_ranking(self, response: Any, linear: FloatArray) -> dict[str, float]:
        """Give the scores that compare rows in pairs. They are NaN if no pair can be compared."""
        return {}

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        """Give the scores that follow from a mean over the rows. ``rows`` are their positions in the design."""
        mean_loss = self.mean_loss(response, linear)
        return {"mean_loss": mean_loss, "loss_explained": self.share_explained(mean_loss, response, rows)}

    def share_explained(self, mean_loss: float, response: Response, rows: IntArray | slice) -> float:
        """Give 1 less the ratio of a mean loss to that of the model with no terms, which is fitted to all the rows."""
        null_loss = self.mean_loss(response, self.null_linear[rows])
        return 1 - mean_loss / null_loss if null_loss > 0 else math.nan

    def mean_loss(self, response: Any, linear: FloatArray) -> float:
        """Give the mean of a loss that is 0 at a perfect fit."""
        return weighted_mean(self.loss.errors(response, linear), response.row_weights)

    def calibration_slope(self, response: Response, predictor: FloatArray, rows: IntArray | slice) -> float:
        """Refit a predictor as the only term, beside an intercept and any offset. It is NaN if that is constant."""
        if np.ptp(predictor) == 0:
            return math.nan
        design = self.design.with_predictor(predictor, response, rows)
        if design.span.rank == 0 or response.is_constant(design.span):
            return math.nan
        return float(design.parameters.slopes(self.loss.on_columns_of(design).coefficients((0,)))[0])

    # What the plots draw

    def roc_curve(self, response: Any, linear: FloatArray) -> RocCurve | None:
        """Give the ROC curve, if the rows have both successes and failures."""
        return None

    @property
    def calibration_labels(self) -> tuple[str, str]:
        """What the two axes of a calibration plot show."""
        return "Predicted", "Observed mean"

    def calibration(self, fits: Sequence[FoldFit], time: float | None) -> CalibrationPlot:
        """Set the held-out predictions beside what was observed, in groups of rows with like predictions."""
        if time is not None:
            raise InputError('time= is for survival times, with loss="cox". Leave it out.')
        predictions = np.concatenate([self.predictions(fit) for fit in fits])
        held_out = joined_parts([fit.held_out for fit in fits])
        response = self.design.response
        if not response.predicted_outcomes:
            points = by_prediction(response, held_out, predictions, self.observed)
            return CalibrationPlot(points, *self.calibration_labels)
        of_each_outcome = [
            by_prediction(replace(response, y=1.0 * (response.y == outcome)), held_out, chances, self.observed)
            for outcome, chances in enumerate(predictions.T)
        ]
        points = pd.concat(of_each_outcome).sort_values("predicted", ignore_index=True)
        return CalibrationPlot(points, "Predicted probability", "Observed proportion")

    def observed(self, response: Any, predictions: FloatArray, n_repeats: float) -> Interval:
        """Give the observed counterpart of some rows' mean prediction. Each row was held out ``n_repeats`` times."""
        return mean_interval(response, predictions, response.effective_size / n_repeats)


class PredictorScorer(Scorer):
    """For a loss whose minimum is not the sum of its rows' ``errors``, as when it has integrated the groups out."""

    def apparent_loss(self, model: Model, folds: Sequence[Fold]) -> float:
        return self.mean_loss(self.design.response, self.loss.linear_predictor(model))


class SquaredErrorScorer(Scorer):
    """For a loss whose error in a new row is its squared residual."""

    notes: ClassVar[tuple[Note, ...]] = ()

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        mean_square = self.mean_loss(response, linear)
        return {"rsquared": self.share_explained(mean_square, response, rows), "rmse": math.sqrt(mean_square)}


def weighted_mean(values: FloatArray, weights: FloatArray) -> float:
    """Do as ``np.average``, which takes several times as long on the few rows of a resample."""
    return float(weights @ values / weights.sum())


def joined_parts(parts: Sequence[RowSelection]) -> RowSelection:
    """Lay some parts end to end."""
    rows = np.concatenate([part.rows for part in parts])
    counts = [part.counts for part in parts if part.counts is not None]
    return RowSelection(rows, np.concatenate(counts) if counts else None)
