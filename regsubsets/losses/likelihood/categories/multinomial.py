"""The multinomial logit: log(P(y = j) / P(y = reference)) = x'b[j], as in R's ``multinom``."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.design.response import Observed
from regsubsets.fitted.links import LOGIT
from regsubsets.losses.likelihood.categories.loss import CategoricalLoss, log_odds_margins, wording_of
from regsubsets.losses.likelihood.categories.response import NominalResponse
from regsubsets.losses.likelihood.categories.scoring import CategoricalScorer
from regsubsets.losses.likelihood.loss import Margins
from regsubsets.losses.likelihood.problem import RowTerms
from regsubsets.losses.targets import CLASSIFIER, Target

#: A sum of exponentials of numbers up to this cannot overflow.
_LARGEST_SAFE = 600.0


def _logits(linear: FloatArray) -> FloatArray:
    """Set each level against all the others, so that a chance near 1 keeps its digits."""
    every = np.concatenate([np.zeros_like(linear[..., :1]), linear], axis=-1)
    with np.errstate(invalid="ignore"):  # a row with a missing value stays NaN
        of_others = [np.logaddexp.reduce(np.delete(every, level, -1), -1) for level in range(every.shape[-1])]
    return every - np.stack(of_others, axis=-1)


def _chances(linear: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Give the chances of each level but the reference, and minus the logarithm of the chance of that."""
    if linear.max() < _LARGEST_SAFE:
        greatest = 0.0
        odds = np.exp(linear)
    else:
        greatest = linear.max(axis=0, initial=0.0)
        odds = np.exp(np.maximum(linear - greatest, -_LARGEST_SAFE))  # an underflow would be slow
    sums = odds.sum(axis=0) + np.exp(-greatest)
    odds *= 1 / sums
    return odds, np.log(sums) + greatest


class Multinomial(CategoricalLoss):
    """It has a linear predictor for each level but the reference. A term enters them all at once."""

    link = LOGIT._replace(combine=_logits)
    scorer = CategoricalScorer
    target = Target(CLASSIFIER)
    wording = wording_of("multinomial logistic", kind="Multinomial")

    @classmethod
    def read_response(cls, observed: Observed) -> NominalResponse:
        return NominalResponse.read(observed)

    def statsmodels_model(self, endog: Any, exog: Any) -> Any:
        from statsmodels.discrete.discrete_model import MNLogit

        return MNLogit(self.response.labelled(endog), exog, check_rank=False)

    def start(self) -> FloatArray:
        return np.log(self.response.totals[1:] / self.response.totals[0])

    def terms(self, response: NominalResponse, linear: FloatArray, constants: FloatArray) -> RowTerms:
        chances, log_sums = _chances(linear)
        at_own_level = np.einsum("er,er->r", response.indicators, linear)
        return RowTerms(at_own_level - log_sums, np.subtract(response.indicators, chances, out=chances))

    def informations(self, response: Any, linear: FloatArray, constants: FloatArray) -> Iterable[FloatArray]:
        chances, _ = _chances(linear)
        for equation, own in enumerate(chances):
            covariances = -own * chances
            covariances[equation] += own
            yield covariances

    def overshoots(self, linear: FloatArray, moves: FloatArray) -> FloatArray:
        """If none does after Newton's step, they solve the dual problem's constraints, and so prove the bound."""
        chances, log_sums = _chances(linear)
        excess = np.einsum("er,er->r", chances, moves) - 1
        return np.einsum("er,er->r", chances, np.maximum(excess - moves, 0)) + np.exp(-log_sums) * np.maximum(excess, 0)

    def margins(self, linear: FloatArray) -> Margins:
        codes = self.response.codes
        n_levels = len(self.response.levels)
        rows, others = np.nonzero(codes[:, None] != np.arange(n_levels))
        equations = np.eye(n_levels)[:, 1:]
        return log_odds_margins(rows, equations[codes[rows]] - equations[others], linear)
