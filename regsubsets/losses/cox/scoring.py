"""How well a Cox model predicts."""

import functools
import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_number
from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.losses.calibration import NORMAL_QUANTILE, CalibrationPlot, Interval, by_prediction
from regsubsets.losses.cox.baseline import Baseline
from regsubsets.losses.cox.concordance import concordance
from regsubsets.losses.cox.evaluation import Evaluation
from regsubsets.losses.cox.likelihood import PartialLikelihood
from regsubsets.losses.cox.response import SurvivalResponse
from regsubsets.losses.recent import Recent
from regsubsets.losses.scoring import FoldFit, Scorer, joined_parts
from regsubsets.sampling.observations import Fold, RowSelection

#: Enough for the training rows of ten folds, and for all the rows.
_REMEMBERED_PARTS = 12


class CoxScorer(Scorer):
    """The linear predictor only ranks the rows. A risk needs a time too, and the training rows' baseline hazard."""

    notes = (Note("The concordance is Harrell's."),)

    @property
    def _response(self) -> SurvivalResponse:
        assert isinstance(self.design.response, SurvivalResponse)
        return self.design.response

    def predictions(self, fit: FoldFit) -> FloatArray:
        """Give the log hazard ratios against the mean training row of the same stratum, or NaN if it has none.

        Against a row of zeros, folds would not compare.
        """
        training = self._response.take(fit.training)
        n_strata = len(training.strata_values)
        weighted = training.row_weights * self.seeing(fit.X).part_of_terms(fit.params, fit.training.rows)
        totals = np.bincount(training.strata, training.row_weights, n_strata)
        means = np.bincount(training.strata, weighted, n_strata) / np.where(totals > 0, totals, np.nan)
        return (
            self.seeing(fit.X).linear(fit.params, fit.held_out.rows) - means[self._response.strata[fit.held_out.rows]]
        )

    @cached_property
    def _parts(self) -> Recent[SurvivalResponse]:
        """The responses of some sets of rows, whose risk sets serve every model."""
        return Recent(_REMEMBERED_PARTS)

    def _part(self, whole: SurvivalResponse, rows: IntArray) -> SurvivalResponse:
        if np.array_equal(rows, np.arange(len(whole.y))):
            return whole
        key = rows.tobytes()
        if key not in self._parts:
            self._parts.remember(key, whole.take(RowSelection(rows)))
        return self._parts[key]

    def _deviance_of(self, whole: SurvivalResponse, rows: IntArray, linear: FloatArray) -> float:
        response = self._part(whole, rows)
        return float(response.row_weights @ self.loss.errors(response, linear[rows]))

    def _added_deviance(self, whole: SurvivalResponse, fold: Fold, linear: FloatArray) -> float:
        """Give what a fold's held-out rows add to the deviance of its training rows (Verweij and van Houwelingen 1993).

        They have no partial likelihood by themselves, since they share their risk sets with the others.
        """
        training, held_out = fold
        both = np.sort(np.concatenate([training.rows, held_out.rows]))
        return self._deviance_of(whole, both, linear) - self._deviance_of(whole, training.rows, linear)

    def held_out_loss(self, model: Model, whole: Design, fold: Fold) -> float:
        response = whole.response
        assert isinstance(response, SurvivalResponse)
        linear = self.linear_in(model, whole)
        _, held_out = fold
        return self._added_deviance(response, fold, linear) / float(response.row_weights[held_out.rows].sum())

    def apparent_loss(self, model: Model, folds: Sequence[Fold]) -> float:
        linear = self.loss.linear_predictor(model)
        added = sum(self._added_deviance(self._response, fold, linear) for fold in folds)
        return added / sum(float(self._response.row_weights[held_out.rows].sum()) for _, held_out in folds)

    def of_ranking(self, response: Any, linear: FloatArray) -> dict[str, float]:
        if not response.events.any():
            return {"concordance": math.nan}
        return {"concordance": concordance(response.risk_sets, response.row_weights, linear)}

    def of_errors(self, response: Any, linear: FloatArray, rows: IntArray | slice) -> dict[str, float]:
        return {}

    def calibration(self, fits: Sequence[FoldFit], time: float | None) -> CalibrationPlot:
        """Set the predicted risks of an event by some time beside those of Kaplan and Meier."""
        horizon = self._check_time(time)
        fits = [self._within_fitted_strata(fit) for fit in fits]
        risks = np.concatenate([self._risks(fit, horizon) for fit in fits])
        held_out = joined_parts([fit.held_out for fit in fits])
        if len(risks) == 0:
            points = pd.DataFrame(math.nan, index=[0], columns=["predicted", *Interval._fields])
        else:
            points = by_prediction(self._response, held_out, risks, functools.partial(_kaplan_meier_risk, horizon))
        return CalibrationPlot(points, f"Predicted risk by time {horizon:,g}", "Observed risk (Kaplan-Meier)")

    def _within_fitted_strata(self, fit: FoldFit) -> FoldFit:
        """Leave out the held-out rows of a stratum that the training rows lack. It has no baseline hazard."""
        strata = self._response.strata
        rows = fit.held_out.rows
        return fit._replace(held_out=RowSelection(rows[np.isin(strata[rows], strata[fit.training.rows])]))

    def _check_time(self, time: float | None) -> float:
        """Require a time within the follow-up. The default is the median time of the events."""
        response = self._response
        event_times = response.y[response.events]
        if time is None:
            return float(np.quantile(event_times, 0.5, method="lower"))
        horizon = check_number("time", time)
        if not event_times.min() <= horizon <= response.y.max():
            raise InputError(
                f"time={horizon:g} is not between the first event, at {event_times.min():g}, and the end of the "
                f"follow-up, at {response.y.max():g}. Give a time in that range, in the units of the response."
            )
        return horizon

    def _risks(self, fit: FoldFit, horizon: float) -> FloatArray:
        """Give the chance that each held-out row has an event by some time."""
        response = self._response
        likelihood = PartialLikelihood.of(self._part(response, fit.training.rows), self.design.options["ties"])
        linear = self.seeing(fit.X).linear(fit.params, fit.training.rows)
        centres = np.zeros(len(response.strata_values))
        rows = fit.held_out.rows
        hazards = Baseline(Evaluation(likelihood, linear), centres).cumulative_hazards(
            self.seeing(fit.X).linear(fit.params, rows), response.strata[rows], np.full(len(rows), horizon)
        )
        return -np.expm1(-hazards)


def _kaplan_meier_risk(horizon: float, response: SurvivalResponse, _: FloatArray, n_repeats: float) -> Interval:
    """Estimate the chance of an event by some time, with Greenwood's interval on the log-log scale.

    It is NaN if some of the rows may have outlived the follow-up, and yet none was followed for so long.
    """
    weights = response.row_weights
    is_counted = response.events & (response.y <= horizon)
    times, moment_of_event = np.unique(response.y[is_counted], return_inverse=True)
    at_risk = _weight_from(times, response.y, weights)
    if response.starts is not None:
        at_risk -= _weight_from(times, response.starts, weights)
    dying = np.bincount(moment_of_event, weights[is_counted], len(times))
    surviving = at_risk - dying

    if np.any(surviving <= weights.min() / 2):  # that is none, but for rounding
        return Interval(1.0, math.nan, math.nan)
    if response.y.max() < horizon:
        return Interval(math.nan, math.nan, math.nan)
    if len(times) == 0:
        return Interval(0.0, math.nan, math.nan)

    hazard = -float(np.log(surviving / at_risk).sum())
    # The squared weights keep the variance from depending on the weights' scale.
    squared_weights = np.bincount(moment_of_event, weights[is_counted] ** 2)
    variance = n_repeats * float(np.sum(squared_weights / (at_risk * surviving)))
    factor = math.exp(NORMAL_QUANTILE * math.sqrt(variance) / hazard)
    hazards = np.array([hazard, hazard / factor, hazard * factor])
    risk, lower, upper = -np.expm1(-hazards)
    return Interval(risk, lower, upper)


def _weight_from(times: FloatArray, ends: FloatArray, weights: FloatArray) -> FloatArray:
    """For each time, sum the weights of the rows whose end is then or later."""
    order = np.argsort(ends)
    from_each_row = np.append(np.cumsum(weights[order][::-1])[::-1], 0.0)
    return from_each_row[np.searchsorted(ends[order], times)]
