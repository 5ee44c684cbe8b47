"""Minimising the check loss of one model to full precision, at any scale of the data."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._errors import SolverError
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.engine.algebra.orthonormal import upper_triangle
from regsubsets.engine.algebra.span import EPS
from regsubsets.losses.quantile.initial_fit import initial_fit
from regsubsets.losses.quantile.program import Optimum, Program

#: The solver sees no residual beyond this many typical ones. Those further out are drawn in.
_FAR = 1e7
#: If the fit reaches a row that was drawn in, the unit of the residuals grows by this factor.
_WIDENING = 1e4
#: The program is solved again whenever a typical residual has shrunk below this share of the last unit.
_SHRUNK = 1e-3
_MOST_SOLVES = 10
#: The solver cannot tell from 0 a coefficient below this share of the unit.
_TRACE = 1e-9
#: A dual that is within this of 1 or -1 is at the end of its range.
AT_END = 1e-6
#: A solver's answer is refused if its duality gap is above this share of the loss.
_WIDEST_GAP = 1e-5
#: The rounding of a residual: a share of the size of its terms, and a share of what centring took from them.
_ROUNDING = 1e-13
_ROUNDING_OF_CENTRING = 16 * EPS
#: The typical size of a fitted value is judged from at most so many evenly spaced rows.
_ROWS_FOR_MEDIAN = 1000


class Regression:
    """One model's rows, already weighted, and its columns, which are centred, scaled and of full rank.

    ``centres`` are the sizes of what centring took from each column, and last from y. The rounding of the original
    numbers decides which residuals count as zero.
    """

    def __init__(self, X: FloatArray, y: FloatArray, weights: FloatArray, centres: FloatArray, skew: float) -> None:
        self.X = X
        self.y = y
        self.weights = weights
        self.skew = skew
        self._centres = centres

    @cached_property
    def upper(self) -> FloatArray:
        """The R of X's QR factorisation."""
        return upper_triangle(self.X.T)

    @cached_property
    def program(self) -> Program:
        """The linear program on these columns."""
        return Program(self.X, self.upper)

    @cached_property
    def _typical_response(self) -> float:
        return typical_size(self.y)

    @cached_property
    def _sizes(self) -> FloatArray:
        """By row, what its rounding is in proportion to: each column's size, the response's, 1, and the weight."""
        return np.vstack([np.abs(self.X.T), np.abs(self.y), np.ones(len(self.y)), self.weights])

    def rounding(self, coefficients: FloatArray) -> FloatArray:
        """Give the largest residual of each row that rounding could explain, in one fit or in each of several."""
        sizes = np.abs(coefficients)
        # A coefficient that should be 0 has the rounding of the others, even if most rows are fitted by 0.
        spacing = 1 + len(self.y) // _ROWS_FOR_MEDIAN
        fitted_sizes = sizes @ self._sizes[:-3, ::spacing]
        shared_sizes = np.maximum(median(fitted_sizes)[..., None], self._typical_response)
        of_terms = _ROUNDING * np.concatenate([sizes, np.ones_like(shared_sizes), shared_sizes], axis=-1)
        of_centring = _ROUNDING_OF_CENTRING * (sizes @ self._centres[:-1, None] + self._centres[-1])
        return np.asarray(np.concatenate([of_terms, of_centring], axis=-1) @ self._sizes)

    def residuals(self, coefficients: FloatArray) -> FloatArray:
        """Give the residuals of a fit, with an exact zero for each that rounding could explain."""
        residuals = self.y - coefficients @ self.X.T
        residuals[np.abs(residuals) <= self.rounding(coefficients)] = 0.0
        return np.asarray(residuals)

    def loss_of(self, residuals: FloatArray) -> float:
        """Give the loss of some residuals."""
        return check_loss(residuals, self.skew)

    def solve_from(self, start: FloatArray, unit: float, solver: str, tilt: FloatArray | float = 0.0) -> Optimum:
        """Solve for the change from some coefficients, with their residuals measured in a unit that suits the solver.

        A ``tilt`` adds ``tilt' X b`` to the loss.
        """
        residuals = np.clip((self.y - self.X @ start) / unit, -_FAR, _FAR)
        whole_tilt = np.full(len(residuals), -self.skew) + tilt
        change, duals = self.program.solve(residuals, whole_tilt, solver)
        return Optimum(start + unit * change, duals)


class Solution(NamedTuple):
    """An optimal fit, which need not be a vertex. It holds no copy of X, so that many can be remembered."""

    coefficients: FloatArray
    residuals: FloatArray  #: with its zeros exact
    loss: float  #: ``sum(abs(r) + skew * r)``
    is_binding: BoolArray  #: the rows whose duals are inside their range, through which every optimum passes


def solve(regression: Regression, solver: str) -> Solution:
    """Minimise the loss by iterative refinement.

    A solver's tolerances are absolute. So whenever the residuals turn out far smaller than the unit in which it saw
    them, it solves again for the change that is left.
    """
    has_columns = regression.X.shape[1] > 0
    coefficients = _first_guess(regression) if has_columns else np.zeros(0)
    residuals = regression.residuals(coefficients)
    duals = np.zeros(len(residuals))
    if has_columns:
        unit = math.inf
        for _ in range(_MOST_SOLVES):
            typical = typical_size(residuals)
            if not 0 < typical < _SHRUNK * unit:
                break
            unit = typical
            optimum = regression.solve_from(coefficients, unit, solver)
            while _reaches_far_rows(optimum.duals, residuals, unit):
                unit *= _WIDENING
                optimum = regression.solve_from(coefficients, unit, solver)
            coefficients, duals = optimum
            coefficients = _without_traces(regression, coefficients, unit)
            residuals = regression.residuals(coefficients)

    loss = regression.loss_of(residuals)
    duality_gap = np.abs(residuals) @ np.abs(duals - np.sign(residuals))
    if has_columns and not duality_gap <= _WIDEST_GAP * loss:
        raise SolverError(
            f'{solver} returned a fit that is not optimal. Use solver="HIGHS", or rescale extreme values.'
        )
    is_binding = np.abs(duals) < 1 - AT_END
    return Solution(coefficients, residuals, loss, is_binding)


def _without_traces(regression: Regression, coefficients: FloatArray, unit: float) -> FloatArray:
    """Put 0 for the coefficients that the solver cannot tell from it, if that is no worse and meets more rows.

    Where most responses are equal, the fit is often flat. No refinement could reach that, since 0 has no scale.
    """
    is_trace = (np.abs(coefficients) < _TRACE * unit) & (coefficients != 0)
    if not is_trace.any():
        return coefficients
    rounded = np.where(is_trace, 0.0, coefficients)
    before, after = regression.residuals(coefficients), regression.residuals(rounded)
    is_no_worse = regression.loss_of(after) <= regression.loss_of(before) * (1 + 4 * EPS)
    return rounded if is_no_worse and np.count_nonzero(after) < np.count_nonzero(before) else coefficients


def _first_guess(regression: Regression) -> FloatArray:
    """Give coefficients near the optimum if the program can make use of them, and otherwise zeros."""
    program = regression.program
    if not program.has_shortcuts:
        return np.zeros(regression.X.shape[1])
    gram = regression.upper.T @ regression.upper
    return initial_fit(regression.X, regression.y, gram, regression.skew, program.rows_to_keep)


def _reaches_far_rows(duals: FloatArray, old_residuals: FloatArray, unit: float) -> bool:
    """Tell whether a new fit reaches or crosses a row that was drawn in. Otherwise, drawing them in did no harm."""
    was_drawn_in = np.abs(old_residuals) > _FAR * unit
    is_reached = duals * np.sign(old_residuals) < 1 - AT_END
    return bool(np.any(was_drawn_in & is_reached))


def check_loss(residuals: FloatArray, skew: float) -> float:
    """Give twice the sum of the check function."""
    return float(np.sum(np.abs(residuals) + skew * residuals))


def typical_size(values: FloatArray) -> float:
    """Give the median size of the values that are not zero, or 0 if there are none."""
    if not values.any():
        return 0.0
    return float(median(np.abs(values[values != 0])))


def median(values: FloatArray) -> FloatArray:
    """Give that along the last axis. Sorting is several times as quick as ``np.median``."""
    count = values.shape[-1]
    ordered = np.sort(values)
    return np.asarray((ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2)
