"""Poisson regression of counts."""

from typing import Any, NamedTuple

import numpy as np

from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray, Model
from regsubsets.design.response import Observed
from regsubsets.fitted.links import LOG
from regsubsets.losses.glm import stirling
from regsubsets.losses.glm.counts import MCFADDEN_NOTE, check_not_negative, whole_counts
from regsubsets.losses.glm.family import LARGEST_LOG_RATIO, Expansion, ScoreRange, times_its_log
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.response import GLMResponse
from regsubsets.losses.glm.wording import GLMWording
from regsubsets.losses.targets import REGRESSOR, Target

#: From here on, a count less its mean loses digits that the deviance needs.
_LARGE_COUNT = 1000
#: An offset looks like an exposure if it leaves this multiple of the deviance that its logarithm leaves, and this more.
_FAR_WORSE_FACTOR = 1.5
_FAR_WORSE_MARGIN = 20


class _Counts(NamedTuple):
    """The counts, each with a unit in which to measure its mean, so that little cancels when the counts are large."""

    y: FloatArray
    units: FloatArray  #: the count itself, or 1 where that is 0
    log_units: FloatArray


def saturated_poisson(y: FloatArray) -> FloatArray:
    """Give the log-likelihood of each count at a mean that equals it. By Stirling's formula, nothing large cancels."""
    positive = np.where(y > 0, y, 1.0)
    return np.where(y > 0, -np.log(2 * np.pi * positive) / 2 - stirling.remainder(positive), 0.0)


def _read_target(observed: Observed) -> GLMResponse:
    """Take any y that is not negative, as scikit-learn's ``PoissonRegressor`` does."""
    y = check_not_negative(observed.one_column(), "y")
    if not np.any(y % 1):
        return GLMResponse(y=y, **observed.fields())
    note = warning(
        "y is not a whole number in every sample, so the choice depends on its unit. For a rate, pass the exposure as "
        'sample_weight; otherwise pass dispersion="estimate".'
    )
    return GLMResponse(y=y, notes=(note,), **observed.fields())


def _is_rate(y: FloatArray, weights: FloatArray) -> bool:
    """Tell whether y is a count over an exposure, and the weights are the exposures.

    If both are whole numbers throughout, the weights are taken to count equal observations instead.
    """
    counts = np.round(y * weights)
    tolerances = np.minimum(1e-6 * counts, 0.01)  # the rate may have been stored in single precision
    products_are_counts = np.all(np.abs(y * weights - counts) <= tolerances)
    has_fractions = np.any(y % 1) or np.any(weights % 1)
    return bool(products_are_counts and has_fractions)


class Poisson(GeneralisedLinear):
    """The Poisson family, with the log link. The unit deviance is ``2 * (y * log(y / mean) - (y - mean))``."""

    link = LOG
    wording = GLMWording(
        label="Poisson",
        ratios="rate ratios",
        observed_noun="counts",
        usual_dispersion="Poisson counts have 1",
        cure_for_dispersion='dispersion="estimate", or loss="negative_binomial"',
        comparison_notes=(MCFADDEN_NOTE,),
    )
    target = Target(REGRESSOR, may_be_negative=False, read=_read_target, is_rate=_is_rate)

    @classmethod
    def read_response(cls, observed: Observed) -> GLMResponse:
        cure = "For a rate, take the count as the response, and pass the logarithm of the exposure as offset=."
        counts = whole_counts(observed.one_column(), f"The response {observed.name!r}", cure)
        return GLMResponse(y=counts, **observed.fields())

    @staticmethod
    def starting_means(y: FloatArray) -> FloatArray:
        return y + 0.5

    @staticmethod
    def prepare(y: FloatArray) -> _Counts:
        units = np.where(y > 0, y, 1.0)
        return _Counts(y, units, np.log(units))

    @staticmethod
    def expand(prepared: _Counts, linear: FloatArray) -> Expansion:
        y, units, log_units = prepared
        log_ratios = np.minimum(linear - log_units, LARGEST_LOG_RATIO)  # of each mean to its unit
        means = units * np.exp(log_ratios)
        scores = y - means
        if units.max() > _LARGE_COUNT:
            scores = np.where(y > 0, -units * np.expm1(log_ratios), scores)
        deviances = -2 * (scores + y * log_ratios)
        return Expansion(deviances, scores, curvatures=means)

    @staticmethod
    def sides(y: FloatArray) -> FloatArray:
        return np.where(y == 0, -1.0, 0.0)

    @staticmethod
    def score_range(prepared: _Counts) -> ScoreRange:
        return ScoreRange(lowest=np.full_like(prepared.y, -np.inf), highest=prepared.y)

    @staticmethod
    def conjugate(prepared: _Counts, scores: FloatArray) -> FloatArray:
        # The minimum is at the mean that has this score, which is y less the score.
        y, units, log_units = prepared
        ratios = (y - scores) / units
        return 2 * (scores * (log_units - 1) - units * times_its_log(ratios))

    def statsmodels_family(self, model: Model) -> Any:
        from statsmodels.genmod import families

        return families.Poisson()

    def saturated_loglikelihoods(self) -> FloatArray:
        return saturated_poisson(self.response.y)

    def notes_on_search(self) -> list[Note]:
        if not self._offset_looks_like_exposure():
            return []
        note = warning(
            "the logarithm of the offset fits far better than the offset does, so it looks like an exposure. "
            "If it is, pass offset=np.log(exposure), or write offset(log(exposure)) in the formula."
        )
        return [note]

    def _offset_looks_like_exposure(self) -> bool:
        """Tell whether the offset's logarithm fits far better than it does, in both the null and the full model."""
        offset = self.response.offset
        if offset is None or offset.min() <= 0:
            return False
        models: list[Model] = [()]
        if self.span.df_resid:  # a saturated model fits perfectly with any offset
            models.append(self.space.full)
        for model in models:
            with_logarithm = self.deviance_with_offset(model, np.log(offset))
            if self.value(model) < _FAR_WORSE_FACTOR * with_logarithm + _FAR_WORSE_MARGIN:
                return False
        return True
