"""The span of the candidates with a numeric response beside them, from the same pass over the rows."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from regsubsets._typing import FloatArray
from regsubsets.engine.span import EPS, Span, factorise, triangle

#: A fit is exact when the residual is this share of the response's norm.
_EXACT = 1e-12
#: Cancellation among large columns can pass for an exact fit up to this share of it.
_CANCELLED = 1e-4


@dataclass(frozen=True, eq=False)
class ResponseSpan(Span):
    """The triangular factor of the weighted and centred ``[X y]``. Every least-squares fit follows from it."""

    grain: FloatArray  #: the rounding error that a unit coefficient of each column brings into a residual
    zero: float  #: a squared distance from y up to this is an exact fit, whatever the coefficients

    @classmethod
    def with_response(cls, X: FloatArray, y: FloatArray, weights: FloatArray | None, intercept: bool) -> Self:
        """Factor the candidates and the response."""
        factor, norms, means, rounding, noise = factorise(X, y[:, None], weights, intercept)
        zero = max(_EXACT * float(norms[-1]), float(rounding[-1]) / 4) ** 2
        grain = 16 * EPS + rounding / (4 * norms)
        return cls(factor, norms[:-1], means, noise[:-1], len(y), intercept, grain[:-1], zero)

    def keep(self, columns: list[int]) -> Self:
        return replace(super().keep(columns), grain=self.grain[columns])

    @cached_property
    def total(self) -> float:
        """The squared length of y."""
        return float(np.linalg.qr(self.factor[:, -1:], mode="raw")[0][0, 0] ** 2)  # as a fit gives it, to the bit

    @cached_property
    def _full_fit(self) -> tuple[FloatArray, float]:
        upper = triangle(self.factor[:, [*self.basis, -1]])
        coordinates = lapack.dtrtrs(upper[:-1, :-1], upper[:-1, -1])[0] if self.basis else np.zeros(0)
        return coordinates, upper[-1, -1] ** 2

    @property
    def coordinates(self) -> FloatArray:
        """The coefficients of y's projection on the unit columns of ``basis``."""
        return self._full_fit[0]

    @cached_property
    def exact(self) -> float:
        """The squared distance up to which y counts as a combination of columns with those coefficients."""
        rounding = float(np.abs(self.coordinates) @ self.grain[self.basis])
        return max(self.zero, min(rounding**2, self.doubtful))

    @cached_property
    def doubtful(self) -> float:
        """The squared distance beyond which no cancellation of large columns passes for an exact fit."""
        return max(self.zero, _CANCELLED**2 * self.total)

    @property
    def distance(self) -> float:
        """The squared distance of y from the span of all the columns; 0 within rounding."""
        return float(self._full_fit[1]) if self.df_resid and self._full_fit[1] > self.exact else 0.0

    @property
    def holds_response(self) -> bool:
        """Whether the full model fits every row."""
        return self.distance == 0
