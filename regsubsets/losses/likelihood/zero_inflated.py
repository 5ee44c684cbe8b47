"""Counts with a constant share of extra zeros. The terms enter the mean of the other counts."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from regsubsets._errors import InputError
from regsubsets._notes import Note
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.parameters import Equation
from regsubsets.design.response import Observed
from regsubsets.fitted.links import LOG
from regsubsets.losses.glm.poisson import Poisson
from regsubsets.losses.glm.response import GLMResponse
from regsubsets.losses.likelihood.loss import LikelihoodLoss, LikelihoodWording, refuse_precision_weights
from regsubsets.losses.likelihood.problem import RowTerms
from regsubsets.losses.likelihood.survey import finds_close_maxima

#: A zero that is less likely than exp of minus this pulls no harder on the share, whose slope would overflow.
_STEEPEST = 30.0
#: Sums over 0, 1, ..., y - 1 are taken term by term, unless there are more terms than this.
_MOST_TERMS = 20_000
#: Below this product of the mean and 1/theta, a series takes the place of a difference that cancels.
_SMALL = 1e-4
#: statsmodels has no likelihood at a share or a 1/theta of exactly 0, so it is given these in their place.
_LEAST_SHARE = 1e-15
_LEAST_ALPHA = 1e-8
#: So few models are fitted from every start sooner than they are surveyed.
_FEW_MODELS = 128
_SHARE = Equation("zero_share", has_terms=False, role="shape")


@dataclass(frozen=True, eq=False, kw_only=True)
class Counts(GLMResponse):
    """Whole numbers, some of which are 0."""

    @property
    def equations(self) -> tuple[Equation, ...]:
        return Equation(), _SHARE

    @cached_property
    def zeros(self) -> IntArray:
        """The rows whose count is 0."""
        return np.flatnonzero(self.y == 0)

    @cached_property
    def log_factorials(self) -> FloatArray:
        """The logarithm of each count's factorial."""
        return special.gammaln(self.y + 1)

    @cached_property
    def distinct(self) -> tuple[FloatArray, IntArray]:
        """The different counts in rising order, and the place of each row's among them."""
        return np.unique(self.y, return_inverse=True)


class DispersedCounts(Counts):
    """Those of a model that has a dispersion too."""

    @property
    def equations(self) -> tuple[Equation, ...]:
        return Equation(), _SHARE, Equation("1/theta", has_terms=False, role="shape")


def _log_mean(linear: FloatArray) -> FloatArray:
    return linear[..., 0] + np.log1p(-linear[..., 1])


class ZeroInflatedPoisson(LikelihoodLoss):
    """A row is 0 with the probability ``zero_share``, and is otherwise a Poisson count with the log link."""

    response: Counts
    wording = LikelihoodWording(label="zero-inflated Poisson", ratios="rate ratios")
    link = LOG._replace(combine=_log_mean)
    least_constants = 0.0
    rugged_below = 100
    _response_class: ClassVar[type[Counts]] = Counts
    _without_inflation = "poisson"
    _statsmodels_class = "ZeroInflatedPoisson"

    @classmethod
    def read_response(cls, observed: Observed) -> Counts:
        refuse_precision_weights(observed, cls.wording.label)
        y = Poisson.read_response(observed).y
        if y.max() == 1:
            raise InputError(
                f"The response {observed.name!r} is never more than 1, so extra zeros cannot be told from a low mean. "
                'Use loss="logistic".'
            )
        return cls._response_class(y=y, **observed.fields())

    def statsmodels_model(self, endog: Any, exog: Any) -> Any:
        from statsmodels.discrete import count_model

        return getattr(count_model, self._statsmodels_class)(endog, exog, offset=self.response.offset, check_rank=False)

    def in_statsmodels(self, params: FloatArray) -> tuple[list[int], FloatArray, FloatArray]:
        """It has the logit of the share first."""
        place = len(params) - len(self.response.equations) + 1
        share = max(params[place], _LEAST_SHARE)
        values = np.concatenate([[special.logit(share)], params[:place], np.maximum(params[place + 1 :], _LEAST_ALPHA)])
        slopes = np.ones(len(params))
        if share > _LEAST_SHARE:
            slopes[0] = 1 / (share * (1 - share))
        return [place, *range(place), *range(place + 1, len(params))], values, slopes

    def notes_on_statsmodels(self, params: FloatArray) -> list[Note]:
        share, *alphas = params[1 - len(self.response.equations) :]
        notes = [Note("inflate_const is the logit of zero_share = {share:.3g}, the share of extra zeros.", share=share)]
        notes += [Note("alpha is 1/theta = {alpha:.3g}.", alpha=alpha) for alpha in alphas]
        if 0 in (share, *alphas):
            notes.append(Note("statsmodels cannot hold an exact 0 there, so the table has a value next to it."))
        return notes

    def start(self) -> FloatArray:
        share = self._share_of_zeros / 2
        mean = np.average(self.response.y, weights=self.response.row_weights)
        return np.array([np.log(max(mean, 1e-6) / (1 - share)), share])

    @cached_property
    def _share_of_zeros(self) -> float:
        return float(np.average(self.response.y == 0, weights=self.response.row_weights))

    def other_starts(self, constants: FloatArray) -> Iterable[tuple[float, FloatArray]]:
        """Zeros may be put down to the share, or else to low means and a high dispersion. Start from each extreme."""
        share = constants[0]
        for other_share, dispersion in ((0.0, 2 * constants[1:] + 1), (0.95 * self._share_of_zeros, 0 * constants[1:])):
            yield np.log1p(-share) - np.log1p(-other_share), np.append(other_share, dispersion)

    def values(self, models: Sequence[Model]) -> FloatArray:
        """A whole batch means that many models are to be fitted, and then a survey may spare them the other starts."""
        if len(models) >= self.batch and self.space.counts.sum() > _FEW_MODELS:
            self.problem.needs_other_starts = self._may_have_close_maxima
        return super().values(models)

    @cached_property
    def _may_have_close_maxima(self) -> bool:
        if self.problem.is_rugged or self.places_of_full_fit is None:
            return True
        return finds_close_maxima(self._fitter, self.space, self.design.sampling.nobs)

    def _counts(
        self, response: Counts, linear: FloatArray, constants: FloatArray
    ) -> tuple[FloatArray, list[FloatArray]]:
        """Give the log-likelihood of each count if there were no extra zeros, and its slopes."""
        means = np.exp(linear)
        return response.y * linear - means - response.log_factorials, [response.y - means]

    def terms(self, response: Counts, linear: FloatArray, constants: FloatArray) -> RowTerms:
        share = constants[0]
        zeros = response.zeros
        logs, slopes = self._counts(response, linear, constants)
        logs += np.log1p(-share)
        as_counts = logs[zeros]
        of_zeros = np.logaddexp(np.log(share), as_counts)
        logs[zeros] = of_zeros

        chances_of_count = np.exp(as_counts - of_zeros)  # that a zero is not an extra one
        for slope in slopes:
            slope[zeros] *= chances_of_count
        by_share = np.full(len(logs), -1 / (1 - share))
        by_share[zeros] = np.exp(np.minimum(-of_zeros, _STEEPEST)) - chances_of_count / (1 - share)
        return RowTerms(logs, np.array([slopes[0], by_share, *slopes[1:]]))

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        notes = super().cautions(models)
        if models and all(self.constants_of(model)[0] == 0 for model in models):
            note = Note("There are no more zeros than the counts explain, so the share of extra zeros is 0.")
            notes.append(
                note.with_advice('loss="{name}" fits as well, with a parameter less.', name=self._without_inflation)
            )
        return notes


class ZeroInflatedNegativeBinomial(ZeroInflatedPoisson):
    """The counts have the variance ``mean + mean**2 / theta``. At ``1/theta = 0`` they are Poisson."""

    wording = LikelihoodWording(label="zero-inflated negative binomial", ratios="rate ratios")
    _response_class = DispersedCounts
    _without_inflation = "negative_binomial"
    _statsmodels_class = "ZeroInflatedNegativeBinomialP"

    def start(self) -> FloatArray:
        return np.append(super().start(), 0.5)

    def _counts(
        self, response: Counts, linear: FloatArray, constants: FloatArray
    ) -> tuple[FloatArray, list[FloatArray]]:
        y = response.y
        alpha = constants[1]
        means = np.exp(linear)
        excess = alpha * means
        log_ratios = np.log1p(excess)  # of the variance to the mean
        damped_means = means / (1 + excess)
        minus_log_zero = log_ratios / alpha if alpha > 0 else means
        slope_of_log_zero = (minus_log_zero - damped_means) / alpha
        if excess.min() < _SMALL:
            series = means**2 * (1 / 2 - excess * (2 / 3 - excess * 3 / 4))
            slope_of_log_zero = np.where(excess < _SMALL, series, slope_of_log_zero)

        counts, places = response.distinct
        rising, slope_of_rising = _log_rising_product(counts, alpha)
        logs = rising[places] + y * (linear - log_ratios) - minus_log_zero - response.log_factorials
        return logs, [(y - means) / (1 + excess), slope_of_rising[places] - y * damped_means + slope_of_log_zero]


def _log_rising_product(y: FloatArray, alpha: float) -> tuple[FloatArray, FloatArray]:
    """Give the sum of ``log(1 + alpha * j)`` over j from 0 to y - 1, and its derivative by alpha. ``y`` is sorted."""
    if alpha == 0:
        return np.zeros(len(y)), y * (y - 1) / 2
    if y[-1] > _MOST_TERMS:
        theta = 1 / alpha
        sums = special.gammaln(y + theta) - special.gammaln(theta) + y * np.log(alpha)
        return sums, theta * (y - theta * (special.digamma(y + theta) - special.digamma(theta)))
    counts = y.astype(np.intp)
    steps = np.maximum(np.arange(-1, counts[-1]), 0)  # the first makes the empty sum
    return np.log1p(alpha * steps).cumsum()[counts], (steps / (1 + alpha * steps)).cumsum()[counts]
