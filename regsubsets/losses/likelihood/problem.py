"""A likelihood on standardised columns, as the search on exact fits takes it.

Its parameters are the coefficients of each equation that has terms, and then the constants, such as a shape.
"""

import math
from abc import abstractmethod
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.engine.algebra.sparse_algebra import are_many, in_quickest_form
from regsubsets.engine.bounds.exact_fits import has_converged
from regsubsets.engine.bounds.quasi_newton import PLATEAU, SmoothProblem, minimise
from regsubsets.losses.glm.problem import Standardisation
from regsubsets.sampling.observations import RowSelection

#: In double precision, no fit gains more than this in -2 log L for each row, unless it is perfect.
_GREATEST_GAIN = 100
#: Such a gain for each row leaves about 1e-10 of the variance. Not far beyond it, rounding ends the steps.
_PERFECT_GAIN = 23
_ROUGH = 1e-4
_FEW_EQUATIONS = 3


def _standardisation_of(design: Design) -> Standardisation:
    """For levels it is rounded, so that weights and copies of rows give the same steps even under separation."""
    usual = Standardisation.of(design)
    if not design.response.predicted_outcomes:
        return usual
    scales = np.exp2(np.round(np.log2(usual.scales)))
    centres = np.zeros(len(scales))
    if design.centred:  # thresholds take up the centres, as an intercept would
        centres[usual.n_intercept :] = np.average(design.X, axis=0, weights=design.response.row_weights)
    return usual._replace(centres=np.round(centres / scales) * scales, scales=scales)


class LikelihoodProblem(SmoothProblem):
    """What a named likelihood and a user's own share."""

    def __init__(self, design: Design) -> None:
        self._is_threshold = np.array([parameter.role == "threshold" for parameter in design.parameters.each], bool)
        self.standardisation = _standardisation_of(design)
        self.columns = self.standardisation.columns_of(design)  #: the design matrix, transposed
        self.n_equations = design.parameters.per_column  #: of those that have terms
        self.n_coefficients = self.n_equations * len(self.columns)
        self.column_of = design.parameters.column_of
        self.least = np.full(len(self.column_of), -np.inf)
        self.units = np.ones(len(self.column_of))  #: of the parameters
        self.shift = 0.0  #: what is added to -2 log L
        self.needs_other_starts = True
        self._n_rows = design.nobs
        self._latest: tuple[bytes | None, float, FloatArray] = None, math.nan, np.zeros(0)

    def start_at(self, start: FloatArray, mean_offset: float = 0.0) -> None:
        """Take the cold start from each equation's intercept or constant."""
        coefficients = np.zeros((self.n_equations, len(self.columns)))
        if self.standardisation.n_intercept:
            coefficients[:, 0] = start[: self.n_equations] - mean_offset
        self._cold_start = np.append(coefficients, start[self.n_equations :]) / self.units

    @property
    def cold_start(self) -> FloatArray:
        return self._cold_start.copy()

    @abstractmethod
    def loglikelihood(self, params: FloatArray) -> tuple[float, FloatArray]:
        """Give log L and its gradient."""

    def evaluate(self, params: FloatArray) -> tuple[float, FloatArray]:
        """A close fit begins where a rough one has ended, so the latest point is kept."""
        point, loglikelihood, gradient = self._latest
        if point != params.tobytes():
            with np.errstate(all="ignore"):
                loglikelihood, gradient = self.loglikelihood(params)
            self._latest = params.tobytes(), loglikelihood, gradient
        return (self.shift - 2 * loglikelihood if math.isfinite(loglikelihood) else math.inf), -2 * gradient

    def information(self, params: FloatArray, places: IntArray) -> FloatArray:
        """Give the observed information among some places, closely enough for standard errors."""
        return self.curvature(params, places) / 2

    def keep_positive(self, places: IntArray | None, has_scale: bool) -> None:
        """Shift the loss, since a density may be above 1. Give the full model's places, if that has a likelihood."""
        without_terms = self.evaluate(self.cold_start)[0]
        least_deviance = min(without_terms, 0.0) - _GREATEST_GAIN * self._n_rows
        if places is not None:
            full = minimise(self, places, self.cold_start, None, _ROUGH)
            is_perfect = without_terms - full.loss > _PERFECT_GAIN * self._n_rows
            if has_scale and self.standardisation.n_intercept and is_perfect:
                raise InputError(
                    "The full model is a perfect fit, so its likelihood has no maximum. Is the response computed from "
                    "the predictors? If so, leave those out."
                )
            if has_converged(full):
                least_deviance = full.loss - self._n_rows
                self.first_fit = full
        self.shift = -least_deviance

    def columns_among(self, places: IntArray) -> IntArray:
        """Give a model's ``columns``. It has the same in each equation, so the places of the first tell which."""
        return places[places < len(self.columns)]

    def in_units_of_data(self, places: IntArray, params: FloatArray) -> FloatArray:
        """Take one model's parameters, or each column of a matrix of them, back to the data's own columns."""
        scaled = (params.T * self.units[places]).T
        columns = self.columns_among(places).tolist()
        for equation in range(self.n_equations):
            own = slice(equation * len(columns), (equation + 1) * len(columns))
            scaled[own] = self.standardisation.undo(columns, scaled[own])
        scaled[self._is_threshold[places]] += self.standardisation.centres[columns] @ scaled[: len(columns)]
        return scaled


def first_equation(linear: FloatArray) -> FloatArray:
    """Give the linear predictor of a model whose constants take no part in its mean."""
    return linear[..., 0]


class RowTerms(NamedTuple):
    """Each row's log-likelihood, before its weight, and its derivatives."""

    logs: FloatArray
    slopes: FloatArray  #: by equation and row


def _product(rows: FloatArray, matrix: FloatArray | sparse.sparray) -> FloatArray:
    """Give ``rows @ matrix``. So few rows are quicker one by one, since BLAS then does not copy the matrix."""
    if len(rows) <= _FEW_EQUATIONS and isinstance(matrix, np.ndarray):
        return (rows[..., None, :] @ matrix)[..., 0, :]
    return rows @ matrix


class ProblemByRows(LikelihoodProblem):
    """The weighted sum of the rows' terms, as a ``LikelihoodLoss`` gives them."""

    def __init__(self, loss: Any) -> None:
        super().__init__(loss.design)
        self._loss = loss
        self.least[self.n_coefficients :] = loss.least_constants
        self.is_rugged = loss.design.sampling.nobs < loss.rugged_below
        self._shape = (self.n_equations, -1) if self.n_equations > 1 else (-1,)
        self._response = loss.design.response
        self._weights = self._response.row_weights
        self._merge_equal_rows()
        offset = self._response.offset
        self.start_at(loss.start(), 0.0 if offset is None else offset.mean())

    def _merge_equal_rows(self) -> None:
        """Give rows that are equal, as many of a survey's are, to one of them with the sum of their weights."""
        response = self._response
        offsets = [] if response.offset is None else [response.offset]
        values = np.vstack([self.columns, response.y, response.prior_weights / self._weights, *offsets])
        keys = np.sum(np.sin(1 + np.arange(len(values)))[:, None] * values, axis=0)
        _, firsts, first_of_row = np.unique(keys, return_index=True, return_inverse=True)
        if np.array_equal(values[:, firsts[first_of_row]], values):
            self._keep_rows(firsts, np.bincount(first_of_row, self._weights).astype(float))
        else:
            self._keep_rows(np.arange(len(keys)), self._weights)

    def _keep_rows(self, rows: IntArray, weights: FloatArray) -> None:
        self.columns = self.columns.take(rows, axis=1)
        self._quickest_columns = in_quickest_form(self.columns)
        self._weights = weights
        self._response = self._response.take(RowSelection(rows, None))

    def _arguments(self, params: FloatArray) -> tuple[Any, FloatArray, FloatArray]:
        coefficients = params[: self.n_coefficients]
        linear = _product(coefficients.reshape(self._shape), self._quickest_columns)
        if self._response.offset is not None:
            linear += self._response.offset
        return self._response, linear, params[self.n_coefficients :]

    def loglikelihood(self, params: FloatArray) -> tuple[float, FloatArray]:
        logs, slopes = self._loss.terms(*self._arguments(params))
        gradient = _product(slopes[: self.n_equations] * self._weights, self._quickest_columns.T).ravel()
        if len(slopes) > self.n_equations:
            gradient = np.concatenate([gradient, slopes[self.n_equations :] @ self._weights])
        return float(logs @ self._weights), gradient

    def sparse_curvature(self, params: FloatArray, places: IntArray) -> sparse.csr_array | None:
        if isinstance(self._quickest_columns, np.ndarray) or not are_many(len(places)):
            return None
        columns = self._quickest_columns[self.columns_among(places)]
        ones = sparse.csr_array(np.ones((1, len(self._weights))))
        n_constants = len(params) - self.n_coefficients
        by_equation = [columns] * self.n_equations + [ones] * n_constants
        blocks = np.full((len(by_equation), len(by_equation)), None)
        with np.errstate(all="ignore"):
            for own, by_row in enumerate(self._loss.informations(*self._arguments(params))):
                for later in range(own, len(by_equation)):
                    weighted = by_equation[later] * (self._weights * by_row[later])
                    blocks[later, own] = weighted @ by_equation[own].T
                    blocks[own, later] = blocks[later, own].T
        return 2 * sparse.csr_array(sparse.bmat(blocks))

    def curvature(self, params: FloatArray, places: IntArray) -> FloatArray:
        sparse_curvature = self.sparse_curvature(params, places)
        if sparse_curvature is not None:
            return np.asarray(sparse_curvature.toarray())
        columns = self.columns[self.columns_among(places)]
        weighted = columns * self._weights
        n_equations = self.n_equations
        width = len(columns)
        first_constant = n_equations * width
        information = np.empty((len(places), len(places)))
        with np.errstate(all="ignore"):
            for equation, by_row in enumerate(self._loss.informations(*self._arguments(params))):
                # Each equation fills in its part with itself and with the later ones.
                if equation < n_equations:
                    first = equation * width
                    own = slice(first, first + width)
                    later = (by_row[equation:n_equations, None] * columns).reshape(-1, len(self._weights))
                    part = np.concatenate([later @ weighted.T, by_row[n_equations:] @ weighted.T])
                else:
                    first = first_constant + equation - n_equations
                    own = slice(first, first + 1)
                    part = by_row[equation:] @ self._weights[:, None]
                information[first:, own] = part
                information[own, first:] = part.T
        return 2 * information

    def may_be_on_plateau(self, params: FloatArray, places: IntArray, step: FloatArray) -> bool:
        if not super().may_be_on_plateau(params, places, step):
            return False
        moved = params.copy()
        moved[places] += step
        linear = self._arguments(params)[1]
        return bool(self._loss.overshoots(linear, self._arguments(moved)[1] - linear) @ self._weights > PLATEAU)

    def other_starts(self, params: FloatArray, places: IntArray) -> Iterable[FloatArray]:
        """Try each with the slopes of a fit, with none, and with steeper ones of either sign.

        They need all the rows, however many: one outlying row can make a second maximum.
        """
        if not self.needs_other_starts:
            return
        is_slope = self.column_of >= 0
        steeper = [np.where(is_slope, factor * params, params) for factor in (3.0, -3.0)]
        for near in (params, self.cold_start, *steeper):
            for rise, constants in self._loss.other_starts(near[self.n_coefficients :]):
                start = np.append(near[: self.n_coefficients], constants)
                if self.standardisation.n_intercept:
                    start[0] += rise
                yield start
