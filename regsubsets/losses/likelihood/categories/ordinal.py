"""The proportional-odds model: logit P(y <= j) = threshold[j] - x'b, as in R's ``polr``.

A row's chance is F(upper) - F(lower), for the logistic F at its level's two thresholds less x'b. That equals
F(upper) F(-lower) (1 - exp(lower - upper)), which loses no digits, and whose last factor depends on the level alone.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.special import log_expit, logit

from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.response import Observed
from regsubsets.fitted.links import LOGIT
from regsubsets.losses.likelihood.categories.loss import CategoricalLoss, log_odds_margins, wording_of
from regsubsets.losses.likelihood.categories.response import OrdinalResponse
from regsubsets.losses.likelihood.categories.scoring import OrdinalScorer
from regsubsets.losses.likelihood.loss import Margins
from regsubsets.losses.likelihood.problem import RowTerms

#: Lower log-odds are as good as minus infinity, whose exponential takes three times as long.
_LEAST_LOG_ODDS = -200.0


def _logits(linear: FloatArray) -> FloatArray:
    """Give the log-odds of each level, along the last axis."""
    between = linear[..., 1:] - linear[..., :1]
    infinite = np.full_like(linear[..., :1], np.inf)
    lower = np.concatenate([-infinite, between], axis=-1)
    upper = np.concatenate([between, infinite], axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):  # a row with a missing value stays NaN
        log_chances = log_expit(upper) + log_expit(-lower) + np.log(-np.expm1(lower - upper))
        return np.asarray(log_chances - np.logaddexp(log_expit(lower), log_expit(-upper)))


def _parts(codes: IntArray, linear: FloatArray, thresholds: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Give each row's odds of a level under its own and of one over it, and each level's gap between its thresholds."""
    limits = np.concatenate([[-np.inf], thresholds, [np.inf]])
    of_less = np.clip(limits[:-1].take(codes) - linear, _LEAST_LOG_ODDS, np.inf)
    of_more = np.clip(linear - limits[1:].take(codes), _LEAST_LOG_ODDS, np.inf)
    return np.exp(of_less), np.exp(of_more), np.diff(limits)


def _by_equation(response: OrdinalResponse, of_linear: Any, of_lower: FloatArray, of_upper: FloatArray) -> FloatArray:
    """Lay out what each row has for x'b and for its own two thresholds. An infinite one has no place."""
    values = np.zeros((len(response.levels) + 1, len(of_lower)))
    values.ravel()[response.cells] = of_lower
    values[1:].ravel()[response.cells] = of_upper
    values[0] = of_linear
    return values[:-1]


class Ordinal(CategoricalLoss):
    """Its linear predictors are x'b, and then the thresholds themselves, in which the likelihood is concave."""

    response: OrdinalResponse
    link = LOGIT._replace(combine=_logits)
    scorer = OrdinalScorer
    wording = wording_of("ordinal logistic", kind="Ordinal")

    @classmethod
    def read_response(cls, observed: Observed) -> OrdinalResponse:
        return OrdinalResponse.read(observed)

    def statsmodels_model(self, endog: Any, exog: Any) -> Any:
        from regsubsets.losses.likelihood.adapter.ordered import OrderedModel  # imports statsmodels

        return OrderedModel(self.response.labelled(endog), None if exog.empty else exog, distr="logit", hasconst=False)

    def start(self) -> FloatArray:
        totals = self.response.totals
        return np.append(0.0, logit(np.cumsum(totals[:-1]) / totals.sum()))

    def terms(self, response: OrdinalResponse, linear: FloatArray, constants: FloatArray) -> RowTerms:
        """The logarithms are NaN if the thresholds are out of order."""
        odds_of_less, odds_of_more, gaps = _parts(response.codes, linear, constants)
        over_less = 1 + odds_of_less
        over_more = 1 + odds_of_more
        logs = np.log(-np.expm1(-gaps))[response.codes] - np.log(over_less * over_more)
        of_less = odds_of_less / over_less
        of_more = odds_of_more / over_more
        by_gap = (1 / np.expm1(gaps))[response.codes]
        return RowTerms(logs, _by_equation(response, of_less - of_more, -of_less - by_gap, of_more + by_gap))

    def informations(self, response: Any, linear: FloatArray, constants: FloatArray) -> Iterable[FloatArray]:
        odds_of_less, odds_of_more, gaps = _parts(response.codes, linear, constants)
        of_lower = odds_of_less / (1 + odds_of_less) ** 2
        of_upper = odds_of_more / (1 + odds_of_more) ** 2
        yield _by_equation(response, of_lower + of_upper, -of_lower, -of_upper)
        of_gaps = np.exp(-gaps) / np.expm1(-gaps) ** 2
        for level in range(1, len(gaps)):  # its lower threshold is the upper one of the level before
            is_above = response.codes == level
            is_below = response.codes == level - 1
            with_linear = is_above * of_lower + is_below * of_upper
            values = np.zeros((len(gaps) + 1, len(linear)))
            values[level - 1] = is_below * -of_gaps[level - 1]
            values[level + 1] = is_above * -of_gaps[level]
            values[level] = with_linear - values[level - 1] - values[level + 1]
            values[0] = -with_linear
            yield values[:-1]

    def margins(self, linear: FloatArray) -> Margins:
        """They are a row's upper threshold less x'b, and x'b less its lower one. One that it lacks is 0."""
        zeros = np.zeros(len(linear))
        has_upper = (self.response.codes < len(self.response.levels) - 1).astype(float)
        has_lower = (self.response.codes > 0).astype(float)
        under_upper = _by_equation(self.response, -has_upper, zeros, has_upper)
        over_lower = _by_equation(self.response, has_lower, -has_lower, zeros)
        return log_odds_margins(np.tile(np.arange(len(linear)), 2), np.hstack([under_upper, over_lower]).T, linear)
