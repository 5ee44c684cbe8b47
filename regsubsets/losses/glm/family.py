"""The mathematics that a family of generalised linear models must give.

Everything here is row by row, and before the row's weight. The *score* of a row is the derivative of its
log-likelihood by its linear predictor, and the *curvature* is minus the second derivative. So the unit deviance has the
slope ``-2 * score``. Under a canonical link, the score is y less the mean, and the curvature is the variance.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray
from regsubsets.fitted.links import Link

#: A mean whose logarithm is this far from y's is as wrong as any, and does not overflow in single precision.
LARGEST_LOG_RATIO = 60
#: Single precision can still hold this number, which keeps a logarithm finite at 0.
_TINY = 1e-37
#: A variance that has underflowed is taken as this.
_LEAST_VARIANCE = 1e-30


class Expansion(NamedTuple):
    """Each row's unit deviance at a linear predictor, with what a quadratic approximation of it needs."""

    deviances: FloatArray
    scores: FloatArray
    curvatures: FloatArray


class Derivatives(NamedTuple):
    """Each row's score and curvature, which are all that a Newton step needs."""

    scores: FloatArray
    curvatures: FloatArray


class ScoreRange(NamedTuple):
    """The least and the greatest score that each row approaches, over all linear predictors."""

    lowest: FloatArray
    highest: FloatArray


def times_its_log(values: FloatArray) -> FloatArray:
    """Give x log x, which is 0 at 0. SciPy's ``xlogy`` takes several times as long."""
    return values * np.log(values + _TINY)


def log1p(values: FloatArray) -> FloatArray:
    """Give log(1 + x). In single precision only the plain logarithm is vectorised, and the bounds need no more."""
    if values.dtype == np.float32:
        return np.log(1 + values)
    return np.log1p(values)


class Family(ABC):
    """A distribution and its link.

    An array ``linear`` of linear predictors may hold several models, one in each of its rows. The methods that take
    ``prepared`` keep the precision of their arguments, which may be single.
    """

    link: ClassVar[Link]

    @staticmethod
    @abstractmethod
    def starting_means(y: FloatArray) -> FloatArray:
        """Give means near y whose linear predictor is finite."""

    @staticmethod
    @abstractmethod
    def prepare(y: FloatArray) -> Any:
        """Work out once what the other methods need, as a named tuple of arrays by row. The defaults need ``y``."""

    @staticmethod
    @abstractmethod
    def expand(prepared: Any, linear: FloatArray) -> Expansion:
        """Give the unit deviances, the scores and the curvatures."""

    @staticmethod
    @abstractmethod
    def sides(y: FloatArray) -> FloatArray:
        """Give 1 or -1 where only an infinite predictor of that sign fits y perfectly, and 0 elsewhere."""

    @staticmethod
    @abstractmethod
    def score_range(prepared: Any) -> ScoreRange:
        """Give the range of each row's score."""

    @staticmethod
    @abstractmethod
    def conjugate(prepared: Any, scores: FloatArray) -> FloatArray:
        """Give the minimum of ``deviance + 2 * score * linear`` over the linear predictor, for scores in range.

        This is minus the convex conjugate of the unit deviance, at ``-2 * score``.
        """

    @classmethod
    def is_on_boundary(cls, y: FloatArray) -> BoolArray:
        """Mark the rows that no finite predictor fits perfectly. Only these can be separated."""
        return cls.sides(y) != 0

    # A family may override the next two for speed. They serve the fits of many models at once.

    @classmethod
    def expand_and_sum(cls, prepared: Any, linear: FloatArray, weights: FloatArray) -> tuple[FloatArray, Derivatives]:
        """Do as ``expand`` in double precision, but give only each model's weighted sum of the unit deviances."""
        rows = cls.expand(prepared, linear)
        return rows.deviances @ weights, Derivatives(rows.scores, rows.curvatures)

    @classmethod
    def rough_derivatives(cls, prepared: Any, linear: FloatArray) -> Derivatives:
        """Give the scores and the curvatures for steps that ``expand`` will check.

        They may lose digits or overflow in extreme rows.
        """
        rows = cls.expand(prepared, linear)
        return Derivatives(rows.scores, rows.curvatures)

    # The defaults below hold under a canonical link. A family with another link overrides them.

    @classmethod
    def informations(cls, prepared: Any, linear: FloatArray) -> FloatArray:
        """Give the expected curvatures, on which standard errors and leverages rest."""
        return cls.expand(prepared, linear).curvatures

    @classmethod
    def squared_pearson_residuals(cls, prepared: Any, linear: FloatArray) -> FloatArray:
        """Give the square of y less its mean, over the variance function."""
        scores = cls.expand(prepared, linear).scores
        return scores**2 / np.maximum(cls.informations(prepared, linear), _LEAST_VARIANCE)

    @staticmethod
    def size_of_summands(prepared: Any, linear_sizes: FloatArray) -> FloatArray:
        """Give the rough size of the summands that cancel in a unit deviance, which decides its rounding error."""
        return (1 + prepared.y) * (1 + linear_sizes)
