"""Many quantile fits at once, by the Frisch-Newton interior-point method of Portnoy and Koenker (1997).

The loss of residuals r is ``sum(abs(r) + skew * r)``. Take any duals d with ``abs(d - skew) <= 1`` and ``X'd = 0``. By
the first condition ``r'd`` is at most the loss, and by the second it is the same for every fit. So it is a lower bound.
Every step has such a d, and often rules a model out long before the end.

Each array has a row for each model. ``columns`` is X', for all the columns that any of the models uses.
"""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray
from regsubsets.engine.algebra.stacked_algebra import invert_each, padded, times

_MOST_STEPS = 80
#: A step goes at most this share of the way to the nearest boundary.
_TO_BOUNDARY = 0.9995
#: A step that would meet a boundary within this share of its length is blocked. It goes a smaller share of the way
#: there, since from a point on the boundary the next steps would be blocked too. That is common where responses tie.
_BLOCKED = 0.5
_TO_BOUNDARY_IF_BLOCKED = 0.7
#: Both parts of each residual start this share of the mean absolute residual away from zero.
_STARTING_PADDING = 0.2
#: A bound must pass its cutoff by this share, so that it still does after the allowance for rounding.
_CUTOFF_MARGIN = 1e-9
#: The allowance for rounding in a bound, as a share of the sum of the absolute fitted values.
_ROUNDING = 1e-13


class InteriorFits(NamedTuple):
    """Where the fits of some models stopped."""

    coefficients: FloatArray  #: by column
    duals: FloatArray  #: by row of the data
    lower_bounds: FloatArray  #: NaN for a model whose columns all but depend on each other
    losses: FloatArray


class _Point(NamedTuple):
    """A fit and its duals. All but the coefficients are positive, and each residual is ``above - below``.

    At the optimum, ``above * room_up`` and ``below * room_down`` are 0.
    """

    coefficients: FloatArray
    above: FloatArray
    below: FloatArray
    room_up: FloatArray  #: how far each dual is below ``skew + 1``
    room_down: FloatArray  #: how far it is above ``skew - 1``

    @property
    def gaps(self) -> FloatArray:
        """The duality gaps: how far each loss can be above its lower bound."""
        return _dot(self.above, self.room_up) + _dot(self.below, self.room_down)

    def of_models(self, is_wanted: BoolArray) -> "_Point":
        """Keep the rows of some of the models."""
        return _Point(*(array[is_wanted] for array in self))


class _Step(NamedTuple):
    """The changes to a point."""

    coefficients: FloatArray
    above: FloatArray
    below: FloatArray
    duals: FloatArray


def fit_interior(
    columns: FloatArray,
    y: FloatArray,
    skew: FloatArray | float,
    is_used: BoolArray,
    cutoffs: FloatArray,
    precision: float,
    most_steps: int = _MOST_STEPS,
) -> InteriorFits:
    """Step until each lower bound passes its cutoff, or comes within a share ``precision`` of the loss.

    ``is_used`` marks the columns of each model. ``skew`` is one number, or one for each row of the data.
    """
    model_count = len(is_used)
    grams = np.tile(columns @ columns.T, (model_count, 1, 1))
    inverse_grams, has_full_rank = invert_each(grams, is_used)
    coefficients = inverse_grams @ (columns @ y)
    duals = np.zeros((model_count, len(y)))
    pending = np.flatnonzero(has_full_rank)
    point = _starting_point(columns, y, skew, coefficients[pending])
    for _ in range(most_steps):
        pending_duals = skew + 1 - point.room_up
        coefficients[pending] = point.coefficients
        duals[pending] = pending_duals
        lower_bounds = _dot(point.above - point.below, pending_duals)
        is_rough = point.gaps > precision * np.abs(lower_bounds)
        may_be_wanted = lower_bounds <= cutoffs[pending] * (1 + _CUTOFF_MARGIN)
        goes_on = is_rough & may_be_wanted
        if not goes_on.all():
            pending = pending[goes_on]
            pending_duals = pending_duals[goes_on]
            point = point.of_models(goes_on)
        if len(pending) == 0:
            break
        try:
            with np.errstate(over="raise", divide="raise", invalid="raise"):
                point = _next_point(columns, is_used[pending], point, pending_duals)
        except (np.linalg.LinAlgError, FloatingPointError):
            # The fits are as close as rounding allows.
            break

    # Rounding gathers over the steps, so the bounds and the losses come from the data afresh.
    fitted = coefficients @ columns
    residuals = y - fitted
    lower_bounds = _dual_objectives(columns, residuals, skew, inverse_grams, duals)
    lower_bounds = np.maximum(lower_bounds - _ROUNDING * np.abs(fitted).sum(axis=1), 0.0)
    losses = np.sum(np.abs(residuals) + skew * residuals, axis=1)
    return InteriorFits(coefficients, duals, np.where(has_full_rank, lower_bounds, np.nan), losses)


def _starting_point(columns: FloatArray, y: FloatArray, skew: FloatArray | float, coefficients: FloatArray) -> _Point:
    """Start from some coefficients, with the duals at 0, which is always feasible."""
    residuals = y - coefficients @ columns
    padding = _STARTING_PADDING * np.abs(residuals).mean(axis=1, keepdims=True)
    ones = np.ones_like(residuals)
    return _Point(
        coefficients=coefficients,
        above=np.maximum(residuals, 0) + padding,
        below=np.maximum(-residuals, 0) + padding,
        room_up=ones + skew,
        room_down=ones - skew,
    )


def _next_point(columns: FloatArray, is_used: BoolArray, point: _Point, duals: FloatArray) -> _Point:
    """Take one predictor-corrector step (Mehrotra, 1992).

    The predictor aims to make the products ``above * room_up`` and ``below * room_down`` zero. The corrector aims at
    a common value instead, which is the smaller the more of the gap the predictor would close. It also allows for the
    second-order terms that the predictor left out.
    """
    above_ratio = point.above / point.room_up
    below_ratio = point.below / point.room_down
    weights = 1 / (above_ratio + below_ratio)
    hessians = padded((columns * weights[:, None, :]) @ columns.T, is_used)

    def newton_step(above_aim: FloatArray, below_aim: FloatArray) -> _Step:
        """Solve by weighted least squares for a step after which ``X'd = 0`` and the parts still make the residuals.

        The aims are the changes in ``above`` and ``below`` that would be wanted if the duals stood still.
        """
        fitted_aim = below_aim - above_aim
        right_sides = ((weights * fitted_aim + duals) @ columns.T) * is_used
        solutions = np.linalg.solve(hessians, right_sides[:, :, None])
        coefficient_changes = np.asarray(solutions[:, :, 0], dtype=float)
        dual_changes = weights * (fitted_aim - coefficient_changes @ columns)
        return _Step(
            coefficients=coefficient_changes,
            above=above_aim + above_ratio * dual_changes,
            below=below_aim - below_ratio * dual_changes,
            duals=dual_changes,
        )

    predictor = newton_step(-point.above, -point.below)
    gaps = point.gaps
    share_left = _moved(point, predictor).gaps / gaps
    product_count = 2 * columns.shape[1]
    common_product = (gaps * share_left**3 / product_count)[:, None]
    above_aim = (common_product + predictor.above * predictor.duals) / point.room_up - point.above
    below_aim = (common_product - predictor.below * predictor.duals) / point.room_down - point.below
    return _moved(point, newton_step(above_aim, below_aim))


def _moved(point: _Point, step: _Step) -> _Point:
    """Take as much of a step as keeps the point positive: one share for the fit, and another for the duals."""
    above_used = -(step.above / point.above).min(axis=1)
    below_used = -(step.below / point.below).min(axis=1)
    room_up_used = (step.duals / point.room_up).max(axis=1)
    room_down_used = -(step.duals / point.room_down).min(axis=1)
    fit_share = _allowed_share(np.maximum(above_used, below_used))
    dual_changes = step.duals * _allowed_share(np.maximum(room_up_used, room_down_used))
    return _Point(
        coefficients=point.coefficients + fit_share * step.coefficients,
        above=point.above + fit_share * step.above,
        below=point.below + fit_share * step.below,
        room_up=point.room_up - dual_changes,
        room_down=point.room_down + dual_changes,
    )


def _allowed_share(most_used: FloatArray) -> FloatArray:
    """Give the share of each step to take, if all of it would use so much of the way to the nearest boundary."""
    is_blocked = most_used * _BLOCKED > 1
    to_boundary = np.where(is_blocked, _TO_BOUNDARY_IF_BLOCKED, _TO_BOUNDARY)
    return (to_boundary / np.maximum(most_used, to_boundary))[:, None]


def _dual_objectives(
    columns: FloatArray, residuals: FloatArray, skew: FloatArray | float, inverse_grams: FloatArray, duals: FloatArray
) -> FloatArray:
    """Give each ``r'd``, with the duals projected onto ``X'd = 0`` and then shrunk toward 0 until they are in range."""
    projected = duals - times(inverse_grams, duals @ columns.T) @ columns
    shares_of_range = np.maximum(projected / (skew + 1), projected / (skew - 1))
    return _dot(residuals, projected) / shares_of_range.max(axis=1, initial=1.0)


def _dot(first: FloatArray, second: FloatArray) -> FloatArray:
    """Give the inner product of each row of one matrix with the same row of another."""
    return np.asarray(np.einsum("ij,ij->i", first, second))
