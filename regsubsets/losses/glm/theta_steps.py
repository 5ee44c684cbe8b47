"""Newton's steps on the coefficients and log(theta) of many negative binomial models at once.

Coefficients are by slot: see ``Compact``.
"""

from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.algebra.stacked_algebra import Compact, invert_each, times
from regsubsets.losses.glm.batch_fits import MOST_INFLATION, NEGLIGIBLE_STEP
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.theta_fitting import LONGEST_STEP, ThetaFitter

MOST_STEPS = 15
#: After a step of this length, the next is negligible. The second serves a fit that only tells which way a slope goes.
_SHORT_STEP = NEGLIGIBLE_STEP**0.5 / 10
_ROUGH_STEP = 0.01
#: The rows times the models that are stepped together, which then stay in the processor's cache.
_NUMBERS_AT_ONCE = 48_000
#: On many rows, so many models still share each pass over the products of the columns.
_FEWEST_AT_ONCE = 10


class Points(NamedTuple):
    """Where the steps of some models are."""

    coefficients: FloatArray
    thetas: FloatArray

    def take(self, rows: IntArray) -> "Points":
        """Keep some of the models."""
        return Points(self.coefficients[rows], self.thetas[rows])


class Steps(NamedTuple):
    """A Newton step for each of some models."""

    changes: FloatArray
    log_theta_changes: FloatArray
    inverses: FloatArray  #: of the Hessians of the coefficients
    is_reliable: BoolArray  #: whether the Hessian allows for one
    deviances: FloatArray  #: before it, to within rounding; only if theta moves
    expected_falls: FloatArray  #: of the loss


class ThetaStepper:
    """Takes the steps. They start from the quadratic approximation at the fit of a ``reference``."""

    def __init__(self, loss: GeneralisedLinear, fitter: ThetaFitter, reference: Model) -> None:
        self.fitter = fitter
        self.problem = problem = loss.problem
        self.cells = loss.empty_cells
        self.first_theta = min(fitter.theta_of(reference), float(problem.y.max()) + 1)
        curvatures = loss.problem_of(reference).expand(loss.linear_predictor(reference)).curvatures
        self._hessian = (problem.derived.weighted * curvatures) @ problem.columns.T
        self._right_side = self._hessian @ loss.coefficients_on_all_columns(reference)
        self._mean_products = problem.columns @ problem.columns.T / len(problem.y)

    def first_points(self, compact: Compact) -> Points:
        """Minimise that quadratic within each model."""
        inverses, _ = invert_each(_within(self._hessian, compact), compact.is_used)
        coefficients = times(inverses, self._right_side[compact.places])
        return Points(self.cells.moved_out(compact.places, coefficients), np.full(len(coefficients), self.first_theta))

    def parts(self, count: int) -> list[slice]:
        """Part some models into the sets that share a pass over the rows."""
        at_once = max(_FEWEST_AT_ONCE, _NUMBERS_AT_ONCE // len(self.problem.y))
        return [slice(first, first + at_once) for first in range(0, count, at_once)]

    def linear(self, compact: Compact, coefficients: FloatArray) -> FloatArray:
        """Give each model's linear predictor."""
        return compact.spread(coefficients) @ self.problem.columns + self.problem.offset

    def climb(self, compact: Compact, points: Points, *, moves_theta: bool = True) -> BoolArray:
        """Move the points until a step is short, or theta is as good as infinite. Tell which have settled so."""
        has_settled = np.zeros(len(points.thetas), dtype=bool)
        pending: IntArray = np.arange(len(points.thetas))
        for _ in range(MOST_STEPS):
            steps = self.steps(compact.take(pending), points.take(pending), moves_theta=moves_theta)
            lengths = self.move(compact, points, pending, steps)
            is_short = lengths <= (_SHORT_STEP if moves_theta else _ROUGH_STEP)
            is_huge = points.thetas[pending] > self.fitter.largest_theta
            # While the coefficients are far off, theta can run past a finite maximum.
            is_infinite = is_huge & (np.abs(steps.changes).max(axis=1) <= _ROUGH_STEP)
            has_settled[pending] = steps.is_reliable & (is_short | is_infinite)
            pending = pending[steps.is_reliable & ~is_short & ~is_huge]
            if len(pending) == 0:
                break
        return has_settled

    def move(self, compact: Compact, points: Points, rows: IntArray, steps: Steps) -> FloatArray:
        """Take the steps of some rows in place, but shorten long ones. Give their lengths before that."""
        mean_products = _within(self._mean_products, compact.take(rows))
        lengths = np.sqrt(np.sum(steps.changes * times(mean_products, steps.changes), axis=1))
        points.coefficients[rows] += steps.changes / np.maximum(lengths, 1.0)[:, None]
        points.thetas[rows] *= np.exp(steps.log_theta_changes)
        return np.maximum(lengths, np.abs(steps.log_theta_changes))

    def steps(self, compact: Compact, points: Points, *, moves_theta: bool = True) -> Steps:
        """Find the step from each point."""
        problem = self.problem
        count, width = compact.places.shape
        hessians = np.empty((count, width, width))
        gradients, couplings = np.zeros((2, count, len(problem.columns)))
        in_theta = np.zeros((3, count))
        for part in self.parts(count):
            theta = points.thetas[part, None]
            linear = self.linear(compact.take(part), points.coefficients[part])
            means = np.exp(linear)
            theta_shares = theta / (means + theta)
            scores = (problem.y - means) * theta_shares
            mean_shares = means * theta_shares / theta
            gradients[part] = scores @ problem.derived.weighted.T
            curvatures = (problem.y + theta) * mean_shares * theta_shares
            hessians[part] = problem.derived.hessians(compact.places[part], curvatures)
            if moves_theta:  # a score rises with log(theta) by its share of the mean
                couplings[part] = (scores * mean_shares) @ problem.derived.weighted.T
                in_theta[:, part] = self.fitter.deviance_in_theta(linear, means, theta)

        hessians = self.cells.stiffened(compact.places, hessians)
        inverses, has_full_rank = invert_each(hessians, compact.is_used)
        is_reliable = has_full_rank & (np.diagonal(inverses * hessians, axis1=1, axis2=2).max(axis=1) < MOST_INFLATION)
        gradients = compact.gather(gradients)
        changes = times(inverses, gradients)
        falls = np.sum(gradients * changes, axis=1)
        deviances, deviance_slopes, deviance_curvatures = in_theta
        if not moves_theta:
            return Steps(changes, np.zeros(count), inverses, is_reliable, deviances, falls)

        # These are the derivatives by log(theta) of the loss, where the coefficients follow it.
        thetas = points.thetas
        couplings = compact.gather(couplings)
        following = times(inverses, couplings)
        saturated_slopes, saturated_curvatures = self.fitter.saturated.derivatives_at_each(thetas)
        slopes = thetas * (deviance_slopes + saturated_slopes)
        curvatures = thetas**2 * (deviance_curvatures + saturated_curvatures) + slopes
        curvatures -= 2 * np.sum(couplings * following, axis=1)
        slopes -= 2 * np.sum(couplings * changes, axis=1)
        steps = -slopes / np.maximum(curvatures, np.abs(slopes) / LONGEST_STEP)
        is_reliable &= np.isfinite(steps)
        changes += following * steps[:, None]
        falls -= slopes * steps / 2
        return Steps(changes, steps, inverses, is_reliable, deviances, falls)

    def have_one_maximum(
        self, compact: Compact, points: Points, deviances: FloatArray, losses: FloatArray, is_at_maximum: BoolArray
    ) -> BoolArray:
        """Tell which of the points at a maximum have no higher one at another finite theta."""
        has_one = is_at_maximum.copy()

        def probe(rows: IntArray, theta: float) -> tuple[FloatArray, FloatArray]:
            own = compact.take(rows)
            moved = Points(points.coefficients[rows], np.full(len(rows), theta))
            has_one[rows] &= self.climb(own, moved, moves_theta=False)
            linear = self.linear(own, moved.coefficients)
            found = self.fitter.deviance_in_theta(linear, np.exp(linear), theta)
            return found.deviances, found.slopes + self.fitter.saturated.slope(theta)

        for row, _ in self.fitter.other_rises(np.flatnonzero(has_one), points.thetas, deviances, losses, probe):
            has_one[row] = False
        return has_one


def _within(matrix: FloatArray, compact: Compact) -> FloatArray:
    """Give each model's block of a matrix on all the columns."""
    return matrix[compact.places[:, :, None], compact.places[:, None, :]]
