"""The multinomial logit: log(P(y = j) / P(y = reference)) = x'b[j], as in R's ``multinom``."""

import itertools

import numpy as np
from scipy.special import log_softmax

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.design.response import Observed
from regsubsets.fitted.links import LOGIT
from regsubsets.losses.likelihood.categories.loss import CategoricalLoss, wording_of
from regsubsets.losses.likelihood.categories.problem import CategoricalProblem
from regsubsets.losses.likelihood.categories.response import CategoricalResponse, NominalResponse
from regsubsets.losses.likelihood.categories.scoring import CategoricalScorer
from regsubsets.losses.targets import CLASSIFIER, Target

#: A sum of exponentials of numbers up to this cannot overflow.
_LARGEST_SAFE = 600.0


def _with_reference(linear: FloatArray) -> FloatArray:
    return np.concatenate([np.zeros_like(linear[..., :1]), linear], axis=-1)


def _log_chances(linear: FloatArray) -> FloatArray:
    return np.asarray(log_softmax(_with_reference(linear), axis=-1))


def _logits(linear: FloatArray) -> FloatArray:
    """Set each level against all the others, so that a chance near 1 keeps its digits."""
    every = _with_reference(linear)
    with np.errstate(invalid="ignore"):  # a row with a missing value stays NaN
        of_others = [np.logaddexp.reduce(np.delete(every, level, -1), -1) for level in range(every.shape[-1])]
    return every - np.stack(of_others, axis=-1)


class _Problem(CategoricalProblem):
    """The parameters are those of each equation in turn."""

    def __init__(self, design: Design, response: CategoricalResponse) -> None:
        super().__init__(design, response)
        self._has_intercept = design.intercept
        self._shape = (len(self.totals) - 1, len(self.exog))
        self._weighted_rows = np.ascontiguousarray((self.exog * self.weights).T)
        is_at_level = self.codes == np.arange(1, len(self.totals))[:, None]
        #: The sums of the columns at each level. The likelihood needs nothing else of the response.
        self._observed_sums = (is_at_level @ self._weighted_rows).ravel()

    @property
    def cold_start(self) -> FloatArray:
        params = np.zeros(self._shape)
        if self._has_intercept:
            params[:, 0] = np.log(self.totals[1:] / self.totals[0])
        return params.ravel()

    def _chances(self, params: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give the chances of each level but the reference, and minus the logarithm of the chance of that."""
        linear = params.reshape(self._shape) @ self.exog
        if linear.max() > _LARGEST_SAFE:
            log_sums = np.logaddexp.reduce(linear, axis=0, initial=0.0)
            return np.exp(linear - log_sums), log_sums
        odds = np.exp(linear, out=linear)
        sums = odds.sum(axis=0) + 1
        odds *= 1 / sums
        return odds, np.log(sums)

    def evaluate(self, params: FloatArray) -> tuple[float, FloatArray]:
        chances, log_sums = self._chances(params)
        loss = self.weights @ log_sums - params @ self._observed_sums
        return 2 * float(loss), 2 * ((chances @ self._weighted_rows).ravel() - self._observed_sums)

    def _rows_of_exog(self, places: IntArray) -> IntArray:
        """A model has the same columns in each equation, so those of the first tell which."""
        return places[places < len(self.exog)]

    def curvature(self, params: FloatArray, places: IntArray) -> FloatArray:
        exog = self.exog[self._rows_of_exog(places)]
        chances, _ = self._chances(params)
        blocks = np.empty((len(chances), len(exog), len(chances), len(exog)))
        for first, second in itertools.combinations_with_replacement(range(len(chances)), 2):
            covariances = chances[first] * ((first == second) - chances[second])
            blocks[first, :, second] = blocks[second, :, first] = (exog * (self.weights * covariances)) @ exog.T
        return 2 * blocks.reshape(len(places), len(places))

    def to_coefficients(self, places: IntArray) -> FloatArray:
        of_one_equation = np.diag(np.append(np.ones(int(self._has_intercept)), 1 / self.scales))
        if self._has_intercept:
            of_one_equation[0, 1:] = -self.centres / self.scales
        kept = self._rows_of_exog(places)
        return np.kron(np.eye(self._shape[0]), of_one_equation[np.ix_(kept, kept)])

    def margins(self, places: IntArray) -> tuple[FloatArray, IntArray]:
        exog = self.exog[self._rows_of_exog(places)].T
        rows, others = np.nonzero(self.codes[:, None] != np.arange(len(self.totals)))
        equations = np.eye(len(self.totals))[:, 1:]
        own_less_other = equations[self.codes[rows]] - equations[others]
        return (own_less_other[:, :, None] * exog[rows, None, :]).reshape(len(rows), -1), rows


class Multinomial(CategoricalLoss):
    """It has a linear predictor for each level but the reference. A term enters them all at once."""

    link = LOGIT._replace(combine=_logits)
    scorer = CategoricalScorer
    target = Target(CLASSIFIER)
    wording = wording_of("multinomial logistic", kind="Multinomial")
    problem_class = _Problem
    log_chances = staticmethod(_log_chances)

    @classmethod
    def read_response(cls, observed: Observed) -> NominalResponse:
        return NominalResponse.read(observed)

    def row_derivatives(self, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
        chances = np.exp(_log_chances(linear))[:, 1:]
        is_at_level = self.response.codes[:, None] == np.arange(1, len(self.response.levels))
        return is_at_level - chances, chances[:, :, None] * (np.eye(chances.shape[1]) - chances[:, None, :])
