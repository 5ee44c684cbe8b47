"""The base of the named likelihoods, which give each row's -2 log L and its slopes.

They do not call statsmodels, whose classes take no weights, cannot reach a share of exactly 0, and take longer to
import than most searches take to run.
"""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

import numpy as np

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.response import Observed
from regsubsets.losses.inputs import Inputs, Option
from regsubsets.losses.likelihood.loss import LikelihoodLoss
from regsubsets.losses.likelihood.problem import LikelihoodProblem
from regsubsets.losses.numerical_scores import scores_from
from regsubsets.sampling.covariance import Covariance, classical_where_finite
from regsubsets.sampling.scores import Scores

#: The step of a difference of slopes. It is taken upward, since a constant may be at its least value.
_STEP = 1e-7
#: So much information holds a constant where it is.
_HELD = 1e16
_AT_LEAST_VALUE = Note("such an estimate is infinite, or at the least value that it can have")


class RowTerms(NamedTuple):
    """-2 log L of each row, and its derivatives."""

    deviances: FloatArray
    slopes: list[FloatArray]  #: by the linear predictor, and then by each constant


def refuse_precision_weights(observed: Observed, model: str) -> None:
    """Refuse them for a model whose variance they would not divide."""
    if observed.sampling.weight_type == "precision":
        raise InputError(f'A {model} model takes no precision weights. Use weight_type="frequency" or "sampling".')


class RowwiseLoss(LikelihoodLoss):
    """A subclass gives ``wording``, ``link``, ``read_response``, ``terms`` and ``start``."""

    inputs = Inputs({"offset": Option()})
    #: The least value of each constant, if they have any.
    least_constants: ClassVar[float] = -np.inf
    #: Whether the likelihood is a density, which may be above 1.
    is_density: ClassVar[bool] = False

    @abstractmethod
    def terms(self, response: Any, linear: FloatArray, constants: FloatArray) -> RowTerms:
        """Give the terms of each row, before its weight."""

    @abstractmethod
    def start(self) -> FloatArray:
        """Give a rough intercept for the model with no terms, and then its constants."""

    def other_starts(self, constants: FloatArray) -> Iterable[tuple[float, FloatArray]]:
        """Say where a higher maximum than one at some constants may lie: a rise of the intercept, and the constants."""
        return ()

    def row_deviances(self, response: Any, linear: FloatArray, constants: FloatArray) -> FloatArray:
        return self.terms(response, linear, constants).deviances

    def make_problem(self) -> LikelihoodProblem:
        problem = _RowwiseProblem(self)
        if self.is_density:
            problem.keep_positive(self.places_of_full_fit, has_scale=True)
        return problem

    def derivatives(self, linear: FloatArray, constants: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give each row's weighted slopes and its matrix of second derivatives, with the rows along the last axis."""
        with np.errstate(all="ignore"):
            slopes = np.array(self.terms(self.response, linear, constants).slopes)
            moves = _STEP * np.eye(len(slopes))
            moved = [self.terms(self.response, linear + move[0], constants + move[1:]).slopes for move in moves]
            curvatures = (np.array(moved) - slopes) / _STEP
        weights = self.response.row_weights
        return slopes * weights, (curvatures + curvatures.swapaxes(0, 1)) * (weights / 2)

    def constants_of(self, model: Model) -> FloatArray:
        """Give a model's estimates of the constants."""
        return self.minimum(model).params[self.problem.n_coefficients :]

    def _is_held(self, model: Model) -> BoolArray:
        """Mark the equations whose constant is at its least value."""
        return np.append(False, self.constants_of(model) <= self.least_constants)

    def row_scores(self, model: Model) -> Scores:
        """A constant at its least value is taken as known, since a small change in the data would leave it there."""
        linear = self.linear_predictor(model).reshape(self.design.nobs, -1)[:, 0]
        slopes, curvatures = self.derivatives(linear, self.constants_of(model))
        for equation in np.flatnonzero(self._is_held(model)).tolist():
            slopes[equation] = curvatures[equation] = curvatures[:, equation] = 0.0
            curvatures[equation, equation] = _HELD
        columns = self.space.basis(model)
        parameters = self.design.parameters.keep(columns)
        return scores_from(-slopes.T / 2, curvatures.T / 2, parameters, self.design.exog(columns))

    def default_covariance(self, model: Model, *, held_out: bool = False) -> Covariance | None:
        covariance = super().default_covariance(model, held_out=held_out)
        if not self._is_held(model).any():
            return covariance
        covariance = covariance or classical_where_finite(self.row_scores(model), self.design.sampling)
        return replace(covariance, why_no_error=_AT_LEAST_VALUE)


class _RowwiseProblem(LikelihoodProblem):
    def __init__(self, loss: RowwiseLoss) -> None:
        super().__init__(loss.design)
        self._loss = loss
        self._weights = loss.response.row_weights
        self._offset = 0.0 if loss.response.offset is None else loss.response.offset
        self.least[self.n_coefficients :] = loss.least_constants

    @property
    def cold_start(self) -> FloatArray:
        start = self._loss.start()
        coefficients = np.zeros(self.n_coefficients)
        if self._loss.design.intercept:
            coefficients[0] = start[0] - np.mean(self._offset)
        return np.append(coefficients, start[1:])

    def _linear_and_constants(self, params: FloatArray) -> tuple[FloatArray, FloatArray]:
        return params[: self.n_coefficients] @ self.columns + self._offset, params[self.n_coefficients :]

    def deviance(self, params: FloatArray) -> tuple[float, FloatArray]:
        deviances, (by_linear, *by_constants) = self._loss.terms(
            self._loss.response, *self._linear_and_constants(params)
        )
        gradient = np.empty(len(params))
        gradient[: self.n_coefficients] = self.columns @ (self._weights * by_linear)
        gradient[self.n_coefficients :] = [self._weights @ slopes for slopes in by_constants]
        return float(self._weights @ deviances), gradient

    def curvature(self, params: FloatArray, places: IntArray) -> FloatArray:
        _, by_row = self._loss.derivatives(*self._linear_and_constants(params))
        columns = self.columns[places[places < self.n_coefficients]]
        across = columns @ by_row[0, 1:].T
        return np.block([[(columns * by_row[0, 0]) @ columns.T, across], [across.T, by_row[1:, 1:].sum(axis=2)]])

    def other_starts(self, params: FloatArray, places: IntArray) -> Iterable[FloatArray]:
        """Try each with the slopes of a fit, with none, and with steeper ones of either sign."""
        is_slope = self.column_of >= 0
        steeper = [np.where(is_slope, factor * params, params) for factor in (3.0, -3.0)]
        for near in (params, self.cold_start, *steeper):
            for rise, constants in self._loss.other_starts(near[self.n_coefficients :]):
                start = np.append(near[: self.n_coefficients], constants)
                if self._loss.design.intercept:
                    start[0] += rise
                yield start
