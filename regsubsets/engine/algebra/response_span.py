"""The span of the candidates with a numeric response beside them, from the same pass over the rows.

A perfect fit leaves a residual that is not 0 but rounding error. This module also says how large that can be.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import lapack

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.span import EPS, FixedEffects, Span, factorise, triangle

#: A fit is perfect if the norm of its residual is at most this share of the response's norm.
_PERFECT = 1e-12
#: Where large coefficients cancel, a residual of up to this share of the response's norm may still be rounding error.
_CANCELLED = 1e-4
#: The relative error that a QR factorisation is allowed in each column.
_QR_ERROR = 16 * EPS


class _FullFit(NamedTuple):
    coordinates: FloatArray
    rss: float


@dataclass(frozen=True, eq=False)
class ResponseSpan(Span):
    """The triangular factor of the weighted and centred ``[X y]``. Every least-squares fit follows from it."""

    #: For each column of unit norm, the rounding error that a coefficient of 1 brings into the norm of a residual.
    rounding_per_coefficient: FloatArray
    #: An RSS up to this is a perfect fit, whatever the coefficients are.
    zero: float

    @classmethod
    def with_response(
        cls,
        X: FloatArray,
        y: FloatArray,
        weights: FloatArray | None,
        intercept: bool,
        fixed: FixedEffects | None = None,
    ) -> Self:
        """Factor the candidates and the response."""
        factored = factorise(X, y[:, None], weights, intercept, fixed)
        negligible_residual = max(_PERFECT * float(factored.norms[-1]), float(factored.centring_errors[-1]))
        relative_errors = _QR_ERROR + factored.centring_errors / factored.norms
        return cls(
            factor=factored.factor,
            norms=factored.norms[:-1],
            means=factored.means,
            noise=factored.noise[:-1],
            nobs=len(y),
            intercept=intercept,
            rounding_per_coefficient=relative_errors[:-1],
            zero=negligible_residual**2,
        )

    def keep(self, columns: list[int]) -> Self:
        return replace(super().keep(columns), rounding_per_coefficient=self.rounding_per_coefficient[columns])

    def beside(self, columns: slice) -> Self:
        span = super().beside(columns)
        rounding_per_unit = np.delete(self.rounding_per_coefficient * self.norms, columns)
        return replace(span, rounding_per_coefficient=rounding_per_unit / span.norms)

    @cached_property
    def total(self) -> float:
        """The total sum of squares. It comes from a QR, so that it equals the empty model's RSS to the last bit."""
        packed, _ = np.linalg.qr(self.factor[:, -1:], mode="raw")
        return float(packed[0, 0] ** 2)

    @cached_property
    def _full_fit(self) -> _FullFit:
        upper = triangle(self.factor[:, [*self.basis, -1]])
        coordinates = np.zeros(0)
        if self.basis:
            coordinates, _ = lapack.dtrtrs(upper[:-1, :-1], upper[:-1, -1])
        return _FullFit(coordinates, rss=upper[-1, -1] ** 2)

    @property
    def coordinates(self) -> FloatArray:
        """The full model's coefficients, for the columns of ``basis`` scaled to unit norm."""
        return self._full_fit.coordinates

    @cached_property
    def largest_perfect_rss(self) -> float:
        """The RSS beyond which no fit counts as perfect, however large its coefficients are."""
        return max(self.zero, _CANCELLED**2 * self.total)

    @cached_property
    def perfect_rss(self) -> float:
        """The RSS up to which a fit with the full model's coefficients counts as perfect."""
        rounding_error = float(np.abs(self.coordinates) @ self.rounding_per_coefficient[self.basis])
        return max(self.zero, min(rounding_error**2, self.largest_perfect_rss))

    @property
    def full_rss(self) -> float:
        """The full model's RSS, which is the squared distance of y from the span. It is 0 for a perfect fit."""
        if self.df_resid and self._full_fit.rss > self.perfect_rss:
            return float(self._full_fit.rss)
        return 0.0

    @property
    def fits_perfectly(self) -> bool:
        """Whether the full model is a perfect fit."""
        return self.full_rss == 0
