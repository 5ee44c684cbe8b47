"""The mathematics that a family of generalised linear models must give."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from regsubsets._typing import FloatArray


class Expansion(NamedTuple):
    """Each row's deviance at a linear predictor, before its weight, with the first two derivatives."""

    deviances: FloatArray
    scores: FloatArray  #: the slope of the log-likelihood; under a canonical link, y less the mean
    curvatures: FloatArray  #: less its second derivative; under a canonical link, the variance
    means: FloatArray


class Family(ABC):
    """A distribution and its link, row by row. A linear predictor may hold several models, in a row each."""

    @staticmethod
    @abstractmethod
    def mean(linear: FloatArray) -> FloatArray:
        """Give the mean."""

    @staticmethod
    @abstractmethod
    def link(mean: FloatArray) -> FloatArray:
        """Give the linear predictor."""

    @staticmethod
    @abstractmethod
    def starting_means(y: FloatArray) -> FloatArray:
        """Give means near y whose linear predictor is finite."""

    @staticmethod
    @abstractmethod
    def prepare(y: FloatArray) -> Any:
        """Work out once whatever ``expand`` needs to know of y."""

    @staticmethod
    @abstractmethod
    def expand(prepared: Any, linear: FloatArray) -> Expansion:
        """Give the deviance, and its derivatives by the linear predictor."""

    @staticmethod
    @abstractmethod
    def sides(y: FloatArray) -> FloatArray:
        """Give 1 or -1 where only an infinite predictor of that sign fits y, and else 0."""

    @staticmethod
    @abstractmethod
    def strain(means: FloatArray, change: FloatArray) -> FloatArray:
        """Give the share of the way to the edge of its range that the dual point of a change goes; see ``duality``.

        It must be convex in the change, and proportional to it along each direction.
        """

    @staticmethod
    @abstractmethod
    def divergence_factor(means: FloatArray, change: FloatArray, strain: FloatArray) -> FloatArray:
        """Bound twice that point's divergence, in units of ``curvature * change**2``, up to a strain of 1."""

    @staticmethod
    @abstractmethod
    def statsmodels_family() -> Any:
        """Make the same family as statsmodels has it."""
