"""Beta regression of a proportion that is measured, and not counted (Ferrari and Cribari-Neto 2004)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, listing
from regsubsets._typing import FloatArray
from regsubsets.design.parameters import Equation
from regsubsets.design.response import Observed, Response
from regsubsets.fitted.links import LOGIT
from regsubsets.losses.likelihood.loss import LikelihoodLoss, LikelihoodWording, refuse_precision_weights
from regsubsets.losses.likelihood.problem import RowTerms, first_equation


@dataclass(frozen=True, eq=False, kw_only=True)
class Proportions(Response):
    """``y`` is strictly between 0 and 1."""

    takes_counts = True

    @property
    def equations(self) -> tuple[Equation, ...]:
        return Equation(), Equation("log(precision)", has_terms=False, role="shape")

    @cached_property
    def logs(self) -> tuple[FloatArray, FloatArray]:
        """The logarithms of y and of 1 - y."""
        return np.log(self.y), np.log1p(-self.y)


class Beta(LikelihoodLoss):
    """The mean has the logit link, and the variance is ``mean * (1 - mean) / (1 + precision)``."""

    wording = LikelihoodWording(label="beta", ratios="odds ratios")
    link = LOGIT._replace(combine=first_equation)
    is_density = True

    @classmethod
    def read_response(cls, observed: Observed) -> Proportions:
        refuse_precision_weights(observed, cls.wording.label)
        y = observed.one_column()
        outside = y[(y < 0) | (y > 1)].tolist()
        if outside:
            raise InputError(
                f"The response {observed.name!r} is outside 0 to 1 in {counted(len(outside), 'row')} "
                f"({listing(outside, 3)}), so it is not a proportion. Divide a percentage by 100, as in I(y / 100)."
            )
        n_at_ends = int(np.sum((y == 0) | (y == 1)))
        if n_at_ends:
            raise InputError(
                f"The response {observed.name!r} is exactly 0 or 1 in {counted(n_at_ends, 'row')}, where a beta "
                "distribution has no likelihood. If it counts successes, use cbind(successes, failures) and "
                'loss="logistic". If those values were rounded, move all of them inward, as in '
                f"I((y * {len(y) - 1} + 0.5) / {len(y)})."
            )
        return Proportions(y=y, **observed.fields())

    def statsmodels_model(self, endog: Any, exog: Any) -> Any:
        from statsmodels.othermod.betareg import BetaModel

        return BetaModel(endog, exog) if self.response.offset is None else None

    def notes_on_statsmodels(self, params: FloatArray) -> list[Note]:
        return [Note("The row 'precision' holds the logarithm of the precision.")]

    def start(self) -> FloatArray:
        mean = self.response.y.mean()
        precision = mean * (1 - mean) / max(self.response.y.var(), 1e-300) - 1
        return np.array([special.logit(mean), np.log(max(precision, 0.1))])

    def terms(self, response: Proportions, linear: FloatArray, constants: FloatArray) -> RowTerms:
        log_y, log_rest = response.logs
        precision = np.exp(constants[0])
        means = special.expit(linear)
        a = precision * means
        b = precision * special.expit(-linear)
        log_densities = special.gammaln(precision) - special.gammaln(a) - special.gammaln(b)
        log_densities += (a - 1) * log_y + (b - 1) * log_rest
        by_a = log_y - special.digamma(a)
        by_b = log_rest - special.digamma(b)
        by_linear = means * b * (by_a - by_b)
        by_log_precision = precision * special.digamma(precision) + a * by_a + b * by_b
        return RowTerms(log_densities, np.array([by_linear, by_log_precision]))
