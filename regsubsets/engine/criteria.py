"""The criteria that hold for any loss with a likelihood, in one table."""

import math
from collections import ChainMap
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln

from regsubsets._notes import Note
from regsubsets._typing import FloatArray

#: A criterion as the user gives it: a name, or the price of each coefficient.
Key = str | float

#: The logarithm of a penalty's slope is capped here, so that the slope times a loss cannot overflow.
_LARGEST_LOG_SLOPE = 200.0
#: A central difference over this share of a loss gives a slope to about ten digits.
_STEP = 1e-5


class Rescaling:
    """An increasing function of the loss that keeps 0 at 0. This one changes nothing."""

    def apply(self, loss: float) -> float:
        """Give the rescaled loss."""
        return loss

    def apply_to_each(self, losses: FloatArray) -> FloatArray:
        """Give the rescaled losses."""
        return losses

    def undo(self, rescaled: float) -> float:
        """Give the loss that has some rescaled value."""
        return rescaled

    def undo_each(self, rescaled: FloatArray) -> FloatArray:
        """Give the losses that have some rescaled values. They serve as cutoffs, and so may be a little too high."""
        return rescaled


UNCHANGED = Rescaling()


class Penalty:
    """A criterion in the form in which it can guide a search: a *merit* that rises with the loss, at each size.

    The merit is ``slopes[size] * loss + offsets[size]``, after any rescaling of the loss, and the smallest is the best.
    So a cutoff on the merit turns into a cutoff on the loss at each size. An infinite offset means that the criterion
    is undefined at that size. The arrays may also have an item for each of some models, in place of each size.
    """

    def __init__(self, slopes: FloatArray, offsets: FloatArray, rescaling: Rescaling = UNCHANGED) -> None:
        self._slopes = slopes
        self._offsets = offsets
        self._rescaling = rescaling

    @cached_property
    def slopes(self) -> list[float]:
        """By size. A list is far quicker than an array to take one number from."""
        return self._slopes.tolist()

    @cached_property
    def offsets(self) -> list[float]:
        """By size."""
        return self._offsets.tolist()

    def is_defined(self, size: int) -> bool:
        """Tell whether the criterion has a value at a size."""
        return self.offsets[size] < math.inf

    def merit(self, size: int, loss: float) -> float:
        """Give the merit of a model."""
        return self._rescaling.apply(loss) * self.slopes[size] + self.offsets[size]

    def loss_at(self, size: int, merit: float) -> float:
        """Give the loss at which a model of this size has some merit. It is negative if none has so low a merit."""
        return self._rescaling.undo((merit - self.offsets[size]) / self.slopes[size])

    def merits(self, losses: FloatArray) -> FloatArray:
        """Do as ``merit`` for every item of the arrays."""
        return self._rescaling.apply_to_each(losses) * self._slopes + self._offsets

    def losses_at(self, merit: float) -> FloatArray:
        """Do as ``loss_at`` for every item of the arrays."""
        with np.errstate(invalid="ignore"):
            rescaled = np.where(self._offsets < math.inf, (merit - self._offsets) / self._slopes, -math.inf)
        return self._rescaling.undo_each(rescaled)


class Likelihood(NamedTuple):
    """A likelihood whose scale is estimated, so that -2 log L is ``power * nobs * log(loss) + constant``.

    Where it has that form only for some increasing function of the loss, that function is the ``rescaling``.
    """

    nobs: float
    power: float
    constant: float
    rescaling: Rescaling = UNCHANGED

    def deviance(self, losses: FloatArray) -> FloatArray:
        """Give -2 log L, which is ``-inf`` for a perfect fit."""
        with np.errstate(divide="ignore"):
            logarithms = np.log(self.rescaling.apply_to_each(losses))
        return np.asarray(self.power * self.nobs * logarithms + self.constant)

    def loss_at(self, deviances: FloatArray) -> FloatArray:
        """Give the losses that have some values of -2 log L."""
        return self.rescaling.undo_each(np.exp((deviances - self.constant) / (self.power * self.nobs)))

    def slope_at(self, loss: float) -> float:
        """Give the derivative of -2 log L by the loss."""
        above, below = self.deviance(loss * np.array([1 + _STEP, 1 - _STEP]))
        return float(above - below) / (2 * _STEP * loss)

    def over(self, divisor: int) -> "Likelihood":
        """Give the likelihood whose logarithm is so many times smaller."""
        return self._replace(nobs=self.nobs / divisor, constant=self.constant / divisor)

    def penalty(self, prices: FloatArray) -> Penalty:
        """Give the penalty that ranks models as ``-2 log L + prices`` does.

        That sum is an increasing function of ``loss * exp(price / (power * nobs))``.
        """
        is_defined = prices < np.inf
        log_slopes = np.minimum(prices / (self.power * self.nobs), _LARGEST_LOG_SLOPE)
        slopes = np.where(is_defined, np.exp(log_slopes), 1.0)
        return Penalty(slopes, np.where(is_defined, 0.0, np.inf), self.rescaling)


class Deviance(NamedTuple):
    """A likelihood with no scale to estimate, so that -2 log L is ``loss + constant``.

    For a quasi-likelihood, that sum is divided by the ``dispersion``.
    """

    constant: float
    dispersion: float = 1.0

    def deviance(self, losses: FloatArray) -> FloatArray:
        """Give -2 log L."""
        return (losses + self.constant) / self.dispersion

    def loss_at(self, deviances: FloatArray) -> FloatArray:
        """Give the losses that have some values of -2 log L."""
        return deviances * self.dispersion - self.constant

    def slope_at(self, loss: float) -> float:
        """Give the derivative of -2 log L by the loss."""
        return 1 / self.dispersion

    def over(self, divisor: int) -> "Deviance":
        """Give the likelihood whose logarithm is so many times smaller."""
        return self._replace(dispersion=self.dispersion * divisor)

    def penalty(self, prices: FloatArray) -> Penalty:
        """Give the penalty that ranks models as ``-2 log L + prices`` does: ``loss + dispersion * price``."""
        return Penalty(np.ones_like(prices), prices * self.dispersion)


class Sample(NamedTuple):
    """What the price of a model may depend on, besides its number of parameters."""

    nobs: int  #: the n of BIC and AICc, which need not be the number of rows
    constants: int  #: the number of parameters that every model has and no term, such as an intercept
    forced: int  #: the size of the forced terms
    free: int  #: the number of columns to choose from
    scales: int  #: the number of parameters that only AICc counts, such as the error variance
    extra: int = 0  #: the number of parameters, besides the coefficients, that every criterion counts
    per_column: int = 1  #: the number of coefficients that each column has

    def parameters(self, sizes: Any) -> FloatArray:
        """Give k, the number of parameters of models of some sizes."""
        return self.per_column * np.asarray(sizes, dtype=float) + self.constants + self.extra


#: What an information criterion adds to -2 log L, given the sample, k, and the effective degrees of freedom, which on
#: independent rows are k too. It never falls as those rise, and it is ``inf`` where it is undefined.
Price = Callable[[Sample, FloatArray, FloatArray], FloatArray]


class Mark(NamedTuple):
    """How a table shows the choice of a criterion that has no column of its own."""

    column: str  #: the column in which the chosen model is marked
    sign: str  #: the character that marks it
    meaning: Note  #: what the legend says of that character


class Criterion(NamedTuple):
    """A way to choose among models."""

    label: str
    sign: int = 1  #: 1 if smaller is better, and -1 if larger is
    #: Gives its values from the ``Loss`` and some models' losses, k and df. With it, every table has its column.
    value: Callable[[Any, FloatArray, FloatArray, FloatArray], FloatArray] | None = None
    #: Gives its penalty from the ``Loss`` and arrays of k and df. Without it, the criterion cannot guide a search.
    penalty: Callable[[Any, FloatArray, FloatArray], Penalty] | None = None
    undefined: Note = Note()  #: why it may be that no model has a value, and what to do then
    mark: Mark | None = None
    price: Price | None = None  #: given if it is an information criterion
    #: For one that has no column: ranks the models of a table, given whether they have an intercept,
    #: and a function that makes the loss.
    merits: Callable[[Any, bool, Callable[[], Any]], Any] | None = None


def information(label: str, price: Price, *, usual: bool = False, undefined: Note = Note()) -> Criterion:
    """Make the criterion ``-2 log L + price(sample, k, df)``. Only a ``usual`` one has a column in every table."""

    def value(loss: Any, losses: FloatArray, k: FloatArray, df: FloatArray) -> FloatArray:
        has_likelihood = k <= loss.counting.sample.parameters(loss.largest_size())
        values = loss.counting.likelihood.deviance(losses) + price(loss.counting.sample, k, df)
        return np.where(has_likelihood, values, np.nan)

    def penalty(loss: Any, k: FloatArray, df: FloatArray) -> Penalty:
        return loss.counting.likelihood.penalty(price(loss.counting.sample, k, df))

    return Criterion(label, value=value if usual else None, penalty=penalty, undefined=undefined, price=price)


def per_coefficient(price: float) -> Criterion:
    """Make the generalised information criterion that charges a fixed price for each coefficient."""
    return information(f"GIC (penalty {price:g})", lambda sample, k, df: price * df)


def column_of(key: Key) -> str:
    """Name a criterion's column in a table."""
    return key if isinstance(key, str) else "gic"


def _aic_price(sample: Sample, k: FloatArray, df: FloatArray) -> FloatArray:
    """Give the price of Akaike (1973)."""
    return 2 * df


def _bic_price(sample: Sample, k: FloatArray, df: FloatArray) -> FloatArray:
    """Give the price of Schwarz (1978)."""
    return df * np.log(sample.nobs)


def _aicc_price(sample: Sample, k: FloatArray, df: FloatArray) -> FloatArray:
    """Give AIC's price with the correction for small samples of Sugiura (1978) and Hurvich and Tsai (1989)."""
    n_parameters = k + sample.scales
    denominator = sample.nobs - n_parameters - 1
    correction = 2 * n_parameters * (n_parameters + 1) / np.maximum(denominator, 1)
    return np.where(denominator > 0, 2 * df + correction, np.inf)


def _hqic_price(sample: Sample, k: FloatArray, df: FloatArray) -> FloatArray:
    """Give the price of Hannan and Quinn (1979)."""
    return 2 * df * np.log(np.log(sample.nobs))


def _ebic_price(sample: Sample, k: FloatArray, df: FloatArray) -> FloatArray:
    """Give the price of Chen and Chen (2008), with gamma = 1: BIC's, plus twice the log of the number of choices."""
    n_chosen = np.clip((k - sample.parameters(sample.forced)) / sample.per_column, 0, sample.free)
    log_binomial = gammaln(sample.free + 1) - gammaln(n_chosen + 1) - gammaln(sample.free - n_chosen + 1)
    return _bic_price(sample, k, df) + 2 * log_binomial


_NO_AICC = Note("AICc needs at least two more rows than a model has parameters.").with_advice(
    'Use smaller models, or "aic".'
)

CRITERIA = {
    "aic": information("AIC", _aic_price, usual=True),
    "bic": information("BIC", _bic_price, usual=True),
    "aicc": information("AICc", _aicc_price, undefined=_NO_AICC),
    "hqic": information("HQIC", _hqic_price),
    "ebic": information("EBIC", _ebic_price),
}


class Criteria(ChainMap[str, Criterion]):
    """The criteria of one loss, by name. A number in the place of a name is the price of each coefficient."""

    @classmethod
    def besides_usual(cls, **own: Criterion) -> "Criteria":
        """List a loss's own criteria, and then those of any likelihood."""
        return cls(CRITERIA, own)

    def __getitem__(self, key: Key) -> Criterion:
        return super().__getitem__(key) if isinstance(key, str) else per_coefficient(key)
