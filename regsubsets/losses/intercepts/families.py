"""The response given the groups' effects: a family of ``losses.glm`` with what Laplace's approximation adds to it."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray
from regsubsets.design.response import Response
from regsubsets.fitted.links import LOG
from regsubsets.losses.glm.family import Expansion, Family
from regsubsets.losses.glm.logistic import BinomialResponse, Logistic
from regsubsets.losses.glm.negative_binomial_rows import NegativeBinomialRows, Saturated
from regsubsets.losses.glm.poisson import Poisson, saturated_poisson

#: 1/theta is at least this share of its unit, which no likelihood can tell from 0.
_LEAST_SHAPE = 1e-14
#: Below this, x - log(1 + x) is taken from its series.
_SMALL = 1e-4
#: A sum of squares counts as 0 near this share of the total.
_PERFECT_SHARE = 1e-20


class ShapeSlopes(NamedTuple):
    """Some derivatives by a family's shape, with the weights."""

    saturated: float  #: of what `Conditional.loss_of` adds to the deviances
    deviances: FloatArray
    scores: FloatArray
    curvatures: FloatArray


class Conditional(ABC):
    """The rows of one response. Their deviances, scores and curvatures include their weights."""

    family: ClassVar[type[Family]]
    #: Whether the curvatures are constant, so that one step finds the groups' effects.
    is_quadratic: ClassVar[bool] = False
    #: Whether the variance of a row is estimated, and does not just follow from its mean.
    has_own_variance: ClassVar[bool] = False
    #: A large value of its shape, which is 0 or more; None if it has none.
    unit_of_shape: float | None = None
    #: What the loss lacks of -2 log L.
    constant: float
    #: A variance of the groups has run away if it is larger than this.
    runaway_variance: ClassVar[float] = 100.0
    #: The origin and the unit in which the fitter measures the linear predictor.
    origin = 0.0
    unit = 1.0

    def __init__(self, response: Response) -> None:
        self.y = response.y
        self.weights = response.prior_weights
        self._has_weights = bool(np.any(self.weights != 1))

    @property
    def sides(self) -> FloatArray:
        """See ``Family.sides``. Normal rows have none."""
        return np.zeros(len(self.y)) if self.is_quadratic else self.family.sides(self.y)

    def starting_linear(self) -> FloatArray:
        """Give a finite linear predictor that is near the response."""
        return self.family.link.linear_of(self.family.starting_means(self.y))

    def expand(self, linear: FloatArray, shape: float) -> Expansion:
        """Give the rows' deviances, scores and curvatures."""
        rows = self._unweighted(linear, shape)
        if not self._has_weights:
            return rows
        return Expansion(*(self.weights * values for values in rows))

    @abstractmethod
    def _unweighted(self, linear: FloatArray, shape: float) -> Expansion:
        """Do as `expand`, before the weights."""

    @abstractmethod
    def skews(self, linear: FloatArray, rows: Expansion, shape: float) -> FloatArray:
        """Give the derivatives of the curvatures by the linear predictor."""

    def loss_of(self, penalised: float, shape: float) -> tuple[float, float]:
        """Turn the penalised deviance into its part of -2 log L. Also give the derivative of that by it."""
        return penalised, 1.0

    def shape_slopes(self, linear: FloatArray, rows: Expansion, shape: float) -> ShapeSlopes:
        """Give the derivatives by the shape, if there is one."""
        raise NotImplementedError


class _Canonical(Conditional):
    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self._prepared = self.family.prepare(self.y)

    def _unweighted(self, linear: FloatArray, shape: float) -> Expansion:
        return self.family.expand(self._prepared, linear)


class Successes(_Canonical):
    """Binomial rows."""

    family = Logistic

    def __init__(self, response: BinomialResponse) -> None:
        super().__init__(response)
        self.constant = -2 * float(response.row_weights @ response.saturated_loglikelihoods())

    def skews(self, linear: FloatArray, rows: Expansion, shape: float) -> FloatArray:
        probabilities = self.y - rows.scores / self.weights
        return rows.curvatures * (1 - 2 * probabilities)


class Counts(_Canonical):
    """Poisson rows."""

    family = Poisson

    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self.constant = -2 * float(self.weights @ saturated_poisson(self.y))

    def skews(self, linear: FloatArray, rows: Expansion, shape: float) -> FloatArray:
        return rows.curvatures


class DispersedCounts(Conditional):
    """Negative binomial rows. Their shape is 1/theta, so that Poisson's family is at 0."""

    family = NegativeBinomialRows
    has_own_variance = True
    unit_of_shape: float

    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self._prepared = NegativeBinomialRows.prepare(self.y)
        self.constant = -2 * float(self.weights @ saturated_poisson(self.y))
        self._saturated = Saturated(self.y, self.weights, at_infinity=0.0)
        self.unit_of_shape = 1 / (float(np.average(self.y, weights=self.weights)) + 0.1)

    def _theta(self, shape: float) -> float:
        return 1 / max(shape, _LEAST_SHAPE * self.unit_of_shape)

    def _unweighted(self, linear: FloatArray, shape: float) -> Expansion:
        prepared = self._prepared._replace(theta=np.array([self._theta(shape)]))
        return NegativeBinomialRows.expand(prepared, linear)

    def skews(self, linear: FloatArray, rows: Expansion, shape: float) -> FloatArray:
        return rows.curvatures * (2 / (1 + shape * LOG.mean_of(linear)) - 1)

    def loss_of(self, penalised: float, shape: float) -> tuple[float, float]:
        return penalised + self._saturated.at(self._theta(shape)), 1.0

    def shape_slopes(self, linear: FloatArray, rows: Expansion, shape: float) -> ShapeSlopes:
        theta = self._theta(shape)
        means = LOG.mean_of(linear)
        totals = means + theta
        excesses = (self.y - means) / totals
        by_series = excesses**2 * (1 / 2 - excesses / 3)
        halves = np.where(np.abs(excesses) < _SMALL, by_series, excesses - np.log1p(excesses))
        informations = means * theta / totals
        return ShapeSlopes(
            saturated=-(theta**2) * self._saturated.slope(theta),
            deviances=-2 * theta**2 * self.weights * halves,
            scores=-rows.scores * informations,
            curvatures=rows.curvatures * (self.y / (1 + shape * self.y) - 2 * informations),
        )


class Measurements(Conditional):
    """Normal rows. Their variance is profiled out, so the variances of the groups are ratios to it."""

    is_quadratic = True
    runaway_variance = 1e11
    has_own_variance = True

    def __init__(self, response: Response, centre: float) -> None:
        super().__init__(response)
        self.origin = centre
        self.unit = math.sqrt(np.mean((response.y - centre) ** 2)) or 1.0
        self.y = (response.y - centre) / self.unit
        self._least_squares = _PERFECT_SHARE * len(self.y)
        self.constant = len(self.y) * (math.log(2 * math.pi * _PERFECT_SHARE) + 2 * math.log(self.unit) + 1)

    def starting_linear(self) -> FloatArray:
        return self.y

    def _unweighted(self, linear: FloatArray, shape: float) -> Expansion:
        residuals = self.y - linear
        return Expansion(residuals**2, residuals, self.weights)

    def skews(self, linear: FloatArray, rows: Expansion, shape: float) -> FloatArray:
        return np.zeros(len(linear))

    def loss_of(self, penalised: float, shape: float) -> tuple[float, float]:
        n = len(self.y)
        return n * math.log1p(penalised / self._least_squares), n / (penalised + self._least_squares)
