"""Probit regression: of a yes or a no, or of successes out of trials."""

import math
from typing import Any

import numpy as np
from scipy import special

from regsubsets._typing import FloatArray
from regsubsets.design.response import Observed
from regsubsets.engine.criteria import Deviance
from regsubsets.fitted.effect_basis import EffectScale
from regsubsets.fitted.links import Link
from regsubsets.losses.glm.logistic import BinomialResponse, Logistic
from regsubsets.losses.glm.scoring import BinomialScorer
from regsubsets.losses.likelihood.loss import LikelihoodLoss, LikelihoodWording
from regsubsets.losses.likelihood.problem import RowTerms

#: Below this, a normal probability is too near to underflow for its logarithm to be taken.
_FAR_TAIL = -30.0
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2


def _of_success(linear: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give the log-likelihood of one success, and its slope."""
    log_chances = np.log(special.ndtr(linear)) if linear.min() > _FAR_TAIL else special.log_ndtr(linear)
    return log_chances, np.exp(-linear * linear / 2 - _LOG_ROOT_TWO_PI - log_chances)


class Probit(LikelihoodLoss):
    """The binomial likelihood, with the normal distribution function as the mean. Its loss is the deviance."""

    response: BinomialResponse
    wording = LikelihoodWording(label="probit", error_label="Mean deviance")
    link = Link(special.ndtri, special.ndtr)
    scorer = BinomialScorer
    is_concave = True
    dispersion = None  #: for the scorer

    @classmethod
    def read_response(cls, observed: Observed) -> BinomialResponse:
        return Logistic.read_response(observed)

    @property
    def likelihood(self) -> Deviance:
        return Deviance(-2 * float(self.response.row_weights @ self.response.saturated_loglikelihoods()))

    @property
    def effect_scale(self) -> EffectScale:
        return EffectScale(self.response.label_of_probability)

    def statsmodels_model(self, endog: Any, exog: Any) -> Any:
        """``Probit`` takes no trials, and its marginal effects ignore an offset."""
        from statsmodels.discrete import discrete_model

        if self.response.outcomes is None or self.response.offset is not None:
            return None
        return discrete_model.Probit(endog, exog, check_rank=False)

    def start(self) -> FloatArray:
        share = np.average(self.response.y, weights=self.response.prior_weights)
        return np.array([special.ndtri(np.clip(share, 1e-6, 1 - 1e-6))])

    def terms(self, response: BinomialResponse, linear: FloatArray, constants: FloatArray) -> RowTerms:
        y = response.y
        if response.outcomes is not None:  # a failure is a success at the opposite predictor
            signs = 2 * y - 1
            logs, slopes = _of_success(signs * linear)
            return RowTerms(logs, (signs * slopes)[None])
        of_successes, success_slopes = _of_success(linear)
        of_failures, failure_slopes = _of_success(-linear)
        logs = y * of_successes + (1 - y) * of_failures - Logistic.prepare(y).saturated
        slopes = y * success_slopes - (1 - y) * failure_slopes
        return RowTerms(response.trials * logs, (response.trials * slopes)[None])
