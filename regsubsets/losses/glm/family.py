"""The two families, each with its canonical link, row by row."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.special import expit, gammaln, logit, xlogy

from regsubsets._typing import FloatArray


class Family(ABC):
    """Its functions take the response y and the linear predictor."""

    @abstractmethod
    def mean(self, linear: FloatArray) -> FloatArray:
        """Give the mean."""

    @abstractmethod
    def guess(self, y: FloatArray) -> FloatArray:
        """Give a finite linear predictor whose mean is near y."""

    @abstractmethod
    def deviances(self, y: FloatArray, linear: FloatArray) -> FloatArray:
        """Give the deviance."""

    @abstractmethod
    def moments(self, y: FloatArray, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give y less the mean, and the variance."""

    @abstractmethod
    def saturated(self, y: FloatArray) -> FloatArray:
        """Give the log-likelihood of a perfect fit."""

    @abstractmethod
    def sides(self, y: FloatArray) -> FloatArray:
        """Give 1 or -1 where only an infinite predictor of that sign fits y, and else 0."""


class Bernoulli(Family):
    """A response of 0 or 1."""

    def mean(self, linear: FloatArray) -> FloatArray:
        return expit(linear)

    def guess(self, y: FloatArray) -> FloatArray:
        return logit(0.25 + y / 2)

    def deviances(self, y: FloatArray, linear: FloatArray) -> FloatArray:
        return 2 * (np.maximum((1 - 2 * y) * linear, 0) + np.log1p(np.exp(-np.abs(linear))))

    def moments(self, y: FloatArray, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
        sides = self.sides(y)
        missed = expit(-sides * linear)  # without the rounding of 1 - mean
        return sides * missed, missed * (1 - missed)

    def saturated(self, y: FloatArray) -> FloatArray:
        return np.zeros_like(y)

    def sides(self, y: FloatArray) -> FloatArray:
        return 2 * y - 1


class Counts(Family):
    """Poisson counts."""

    def mean(self, linear: FloatArray) -> FloatArray:
        return np.exp(np.minimum(linear, 300))

    def guess(self, y: FloatArray) -> FloatArray:
        return np.log(y + 0.5)

    def deviances(self, y: FloatArray, linear: FloatArray) -> FloatArray:
        excess = np.minimum(linear, 300) - np.log(np.maximum(y, 1))
        return 2 * np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(excess))

    def moments(self, y: FloatArray, linear: FloatArray) -> tuple[FloatArray, FloatArray]:
        mean = self.mean(linear)
        return y - mean, mean

    def saturated(self, y: FloatArray) -> FloatArray:
        return xlogy(y, y) - y - gammaln(y + 1)

    def sides(self, y: FloatArray) -> FloatArray:
        return -1.0 * (y == 0)
