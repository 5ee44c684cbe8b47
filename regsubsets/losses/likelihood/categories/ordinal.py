"""The proportional-odds model: logit P(y <= j) = threshold[j] - x'b, as in R's ``polr``.

A row's chance is F(upper) - F(lower), for the logistic F at its level's two thresholds less x'b. That equals
F(upper) F(-lower) (1 - exp(lower - upper)), which loses no digits, and whose last factor depends on the level alone.
"""

import math

import numpy as np
from scipy.special import expit, log_expit, logit

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.design.response import Observed
from regsubsets.fitted.links import LOGIT
from regsubsets.losses.likelihood.categories.loss import CategoricalLoss, wording_of
from regsubsets.losses.likelihood.categories.problem import CategoricalProblem
from regsubsets.losses.likelihood.categories.response import CategoricalResponse, OrdinalResponse
from regsubsets.losses.likelihood.categories.scoring import OrdinalScorer


def _limits(linear: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give the lower and the upper threshold of each level, less x'b."""
    between = linear[..., 1:] - linear[..., :1]
    infinite = np.full_like(linear[..., :1], np.inf)
    return np.concatenate([-infinite, between], axis=-1), np.concatenate([between, infinite], axis=-1)


def _log_chances(linear: FloatArray) -> FloatArray:
    lower, upper = _limits(linear)
    with np.errstate(divide="ignore", invalid="ignore"):  # a row with a missing value stays NaN
        return np.asarray(log_expit(upper) + log_expit(-lower) + np.log(-np.expm1(lower - upper)))


def _logits(linear: FloatArray) -> FloatArray:
    lower, upper = _limits(linear)
    with np.errstate(invalid="ignore"):
        return np.asarray(_log_chances(linear) - np.logaddexp(log_expit(lower), log_expit(-upper)))


class _Problem(CategoricalProblem):
    """The parameters are the slopes, and then the thresholds themselves, in which the likelihood is concave."""

    def __init__(self, design: Design, response: CategoricalResponse) -> None:
        super().__init__(design, response)
        self._n_slopes = len(self.exog)
        # The rows are in the order of their levels, so a sum over each level is one over a stretch.
        self._n_rows = np.bincount(self.codes)
        self._starts = np.cumsum(self._n_rows) - self._n_rows

    @property
    def cold_start(self) -> FloatArray:
        return np.append(np.zeros(self._n_slopes), logit(np.cumsum(self.totals[:-1]) / self.totals.sum()))

    def _by_level(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, self._starts, axis=-1)

    def _odds(self, params: FloatArray) -> FloatArray:
        """Give each row's odds of a level under its own, and in a second row those of a level over its own."""
        linear = params[: self._n_slopes] @ self.exog
        thresholds = np.concatenate([[-np.inf], params[self._n_slopes :], [np.inf]])
        logs = np.array([thresholds[:-1], -thresholds[1:]]).repeat(self._n_rows, axis=1)
        logs[0] -= linear
        logs[1] += linear
        return np.exp(logs, out=logs)

    def evaluate(self, params: FloatArray) -> tuple[float, FloatArray]:
        gaps = params[self._n_slopes + 1 :] - params[self._n_slopes : -1]
        if gaps.min(initial=1.0) <= 0:
            return math.inf, np.full(len(params), math.nan)
        with np.errstate(over="ignore", invalid="ignore"):  # a step that overflows is halved
            odds = self._odds(params)
            one_plus_odds = 1 + odds
            loss = self.weights @ np.log(one_plus_odds[0] * one_plus_odds[1])
            loss -= self.totals[1:-1] @ np.log(-np.expm1(-gaps))
            pulls = odds / one_plus_odds * self.weights
            pulls_of_gaps = self.totals[1:-1] / np.expm1(gaps)
        as_lower, as_upper = self._by_level(pulls)
        by_threshold = as_lower[1:] - as_upper[:-1]
        by_threshold[:-1] += pulls_of_gaps
        by_threshold[1:] -= pulls_of_gaps
        return 2 * float(loss), 2 * np.concatenate([self.exog @ (pulls[1] - pulls[0]), by_threshold])

    def curvature(self, params: FloatArray, places: IntArray) -> FloatArray:
        exog = self.exog[places[places < self._n_slopes]]
        odds = self._odds(params)
        of_lower, of_upper = odds / (1 + odds) / (1 + odds) * self.weights
        among_slopes = (exog * (of_lower + of_upper)) @ exog.T
        mixed = -self._by_level(exog * of_lower)[:, 1:] - self._by_level(exog * of_upper)[:, :-1]
        to_gaps = np.diff(np.eye(len(self.totals) - 1), axis=0)
        of_gaps = self.totals[1:-1] * _curvature_of_gaps(to_gaps @ params[self._n_slopes :])
        among_thresholds = np.diag(self._by_level(of_lower)[1:] + self._by_level(of_upper)[:-1])
        among_thresholds += (to_gaps.T * of_gaps) @ to_gaps
        return 2 * np.block([[among_slopes, mixed], [mixed.T, among_thresholds]])

    def to_coefficients(self, places: IntArray) -> FloatArray:
        columns = places[places < self._n_slopes]
        slopes = np.arange(len(columns))
        matrix = np.eye(len(places))
        matrix[slopes, slopes] = 1 / self.scales[columns]
        matrix[len(columns) :, slopes] = self.centres[columns] / self.scales[columns]
        return matrix

    def margins(self, places: IntArray) -> tuple[FloatArray, IntArray]:
        exog = self.exog[places[places < self._n_slopes]].T
        thresholds = np.eye(len(self.totals) - 1)
        has_upper = self.codes < len(thresholds)
        has_lower = self.codes > 0
        under_upper = np.hstack([-exog[has_upper], thresholds[self.codes[has_upper]]])
        over_lower = np.hstack([exog[has_lower], -thresholds[self.codes[has_lower] - 1]])
        return np.vstack([under_upper, over_lower]), np.append(np.flatnonzero(has_upper), np.flatnonzero(has_lower))


def _curvature_of_gaps(gaps: FloatArray) -> FloatArray:
    """Give the second derivative of -log(1 - exp(-gap))."""
    return np.exp(-gaps) / np.expm1(-gaps) ** 2


class Ordinal(CategoricalLoss):
    """Its linear predictors are x'b, and then each threshold."""

    link = LOGIT._replace(combine=_logits)
    scorer = OrdinalScorer
    wording = wording_of("ordinal logistic", kind="Ordinal")
    problem_class = _Problem
    log_chances = staticmethod(_log_chances)

    @classmethod
    def read_response(cls, observed: Observed) -> OrdinalResponse:
        return OrdinalResponse.read(observed)

    def row_derivatives(self, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
        codes = self.response.codes
        lower, upper = (limits[np.arange(len(codes)), codes] for limits in _limits(linear))
        # The log-likelihood is a sum of functions of three contrasts. Where a level lacks one, that function is flat.
        equations = np.eye(linear.shape[1])
        to_lower = equations[codes] - equations[0]
        to_upper = equations[(codes + 1) % len(equations)] - equations[0]
        contrasts = np.array([to_lower, to_upper, to_upper - to_lower])
        gaps = upper - lower
        slopes = [-expit(lower), expit(-upper), -np.exp(-gaps) / np.expm1(-gaps)]
        curvatures = [expit(lower) * expit(-lower), expit(upper) * expit(-upper), _curvature_of_gaps(gaps)]
        # c runs over the contrasts, r over the rows, and e and f over the equations.
        by_equation = np.einsum("cr,cre->re", slopes, contrasts)
        return by_equation, np.einsum("cr,cre,crf->ref", curvatures, contrasts, contrasts)
