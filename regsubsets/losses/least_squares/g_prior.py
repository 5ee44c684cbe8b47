"""Least squares under Zellner's g-prior, or the hyper-g prior of Liang, Paulo, Molina, Clyde and Berger (2008).

The intercept and the logarithm of the error variance have flat priors. A model's posterior mean is its least-squares
fit with the slopes times a *shrinkage*, which is g / (1 + g) or the posterior mean of that. As in R's BAS, their
covariance is the classical one times the shrinkage too.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import special

from regsubsets._errors import InputError, check_choice, check_number
from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.losses.fits import Fits
from regsubsets.losses.least_squares.loss import LeastSquares

#: The parameter of the hyper-g prior, as its authors advise.
_A = 3
#: An incomplete beta function below this has lost its digits to underflow.
_SMALLEST_BETA = 1e-250


class UnderGPrior(LeastSquares):
    """Its ``estimates`` and their covariances are the posterior's."""

    def __init__(self, design: Design, g: Any) -> None:
        super().__init__(design)
        if not design.intercept:
            raise InputError('A g-prior needs an intercept. Keep that in the formula, or average by "bic".')
        self._given_g = g
        self.g: float | None  #: None under the hyper-g prior
        if isinstance(g, str):
            by_name = {"uip": design.nobs, "bric": max(design.nobs, self.span.width**2), "hyper": None}
            self.g = by_name[check_choice("g", g, by_name)]
        else:
            self.g = check_number("g", g)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.design, self._given_g)

    def log_bayes_factors(self, rss: FloatArray, sizes: IntArray) -> FloatArray:
        """Give those of some models against the intercept alone."""
        df_total = self.design.nobs - 1
        unexplained = np.minimum(rss / self.total, 1.0)
        if self.g is not None:
            return ((df_total - sizes) * np.log1p(self.g) - df_total * np.log(1 + self.g * unexplained)) / 2
        log_factors = np.log((_A - 2) / (sizes + _A - 2)) + _log_hypergeometric(df_total / 2, sizes, unexplained)
        return np.where(sizes > 0, log_factors, 0.0)

    def _shrinkage(self, rss: FloatArray, sizes: IntArray) -> FloatArray:
        if self.g is not None:
            return np.full(len(rss), self.g / (1 + self.g))
        # The posterior mean of 1 / (1 + g) is a ratio of Bayes factors: a factor 1 / (1 + g) is like two more columns.
        half_df = (self.design.nobs - 1) / 2
        unexplained = np.minimum(rss / self.total, 1.0)
        with_two_more = _log_hypergeometric(half_df, sizes + 2, unexplained)
        log_ratio = with_two_more - _log_hypergeometric(half_df, sizes, unexplained)
        return 1 - np.exp(log_ratio) * (sizes + _A - 2) / (sizes + _A)

    def _shrunk(self, rss: FloatArray, sizes: IntArray, params: FloatArray, variances: FloatArray) -> Any:
        """Shrink some fits toward the mean of y, whose own variance stays. ``variances`` may be whole covariances."""
        shrinkage = self._shrinkage(rss, sizes)
        params = shrinkage[:, None] * params
        params[:, 0] += (1 - shrinkage) * self.span.means[-1]
        variance_of_mean = rss / (self.design.nobs - 1 - sizes) / self.response.row_weights.sum()
        flat = shrinkage[:, None] * variances.reshape(len(rss), -1)
        flat[:, 0] += (1 - shrinkage) * variance_of_mean
        return params, flat.reshape(variances.shape)

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        sizes = np.full(len(models), self.space.size(models[0]))
        return self._shrunk(self.values(models), sizes, *super().estimates(models))

    def classical_covariances(self, models: Sequence[Model]) -> FloatArray:
        sizes = np.full(len(models), self.space.size(models[0]))
        params, _ = super().estimates(models)
        _, covariances = self._shrunk(self.values(models), sizes, params, super().classical_covariances(models))
        return covariances

    def every_fit(self, sizes: Sequence[int]) -> Iterator[Fits]:
        if not self.span.full_rank:  # then the fits come from ``estimates``
            yield from super().every_fit(sizes)
            return
        for batch in super().every_fit(sizes):
            if len(batch.losses):
                params, variances = self._shrunk(batch.losses, batch.table["size"], batch.params, batch.variances)
                yield batch._replace(params=params, variances=variances)


def _log_hypergeometric(half_df: float, sizes: IntArray, unexplained: FloatArray) -> FloatArray:
    """Give the logarithm of Gauss's 2F1(half_df, 1; (size + a) / 2; R²).

    That overflows on many rows, so it is written through the incomplete beta function wherever that is possible.
    """
    first, unexplained = np.broadcast_arrays((sizes + _A) / 2 - 1, unexplained)
    second = half_df - first
    rsquared = 1 - unexplained
    with np.errstate(divide="ignore", invalid="ignore"):
        incomplete = special.betainc(first, second, rsquared)
        logarithms = np.log(first * incomplete) + special.betaln(first, second)
        logarithms -= first * np.log(rsquared) + second * np.log(unexplained)
    is_direct = ~(incomplete > _SMALLEST_BETA) | (second <= 0)
    logarithms[is_direct] = np.log(special.hyp2f1(half_df, 1, first[is_direct] + 1, rsquared[is_direct]))
    return logarithms
