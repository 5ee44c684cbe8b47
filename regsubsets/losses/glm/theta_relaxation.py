"""Lower bounds on negative binomial models, each from a few steps toward its own theta.

These hold for every theta, and so need no grid. But each costs much of a fit, and says nothing of the model's drops.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import Compact
from regsubsets.engine.bounds.relaxation import ALLOWANCE, Bounds, Query, Relaxation
from regsubsets.losses.glm.theta_steps import MOST_STEPS, Points, ThetaStepper

#: The steps end once one promises less than this, and this share of the model's rise above the full model.
_LITTLE_FALL = 0.05
_SHARE_OF_RISE = 0.003
#: It must also change no linear predictor by more than the first, nor log(theta) by more than the second. The
#: curvatures then change so little on the way to the maximum that it is less than twice as far down as promised.
_SHORT_IN_EVERY_ROW = 0.5
_SHORT_IN_THETA = 0.1
#: A bound that passes its cutoff is lowered to this far beyond it.
_BEYOND_CUTOFF = 0.05
#: The rounding of a deviance, as a share of the sum of the counts.
_ROUNDING = 1e-12


class _NearMaxima(NamedTuple):
    """What the last step of each model shows. The bounds are NaN for one whose steps did not settle."""

    least_deviances: FloatArray  #: at its last theta
    least_losses: FloatArray  #: at any theta near that
    losses: FloatArray  #: that are reached
    inverses: FloatArray  #: of the Hessians, by slot


class ThetaRelaxation(Relaxation):
    """For a design whose full model has a finite fit. It gives starts for the exact fits, but takes none."""

    has_quadratics = True

    def __init__(self, exact: Any, stepper: ThetaStepper) -> None:
        super().__init__(exact)
        self.batch = exact.batch
        self._stepper = stepper
        self._least_loss = exact.value(self.space.full)
        self._rounding = _ROUNDING * float(stepper.problem.weights @ stepper.problem.y)
        self.start_of_full = exact.coefficients_on_all_columns(self.space.full)

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.exact, "relaxation")

    @property
    def cold_start(self) -> FloatArray:
        return np.zeros(len(self._stepper.problem.columns))

    def of_models(self, included: BoolArray, cutoffs: FloatArray) -> "OwnThetas":
        """Bound some models without fitting any. Where that fails, the bound is 0."""
        bounds = self.attempt(Query.of_models(included, np.tile(self.cold_start, (len(included), 1)), cutoffs))
        bounds.lower_bounds = np.nan_to_num(bounds.lower_bounds)
        return bounds

    def attempt(self, query: Query) -> "OwnThetas":
        stepper = self._stepper
        compact = Compact.of(self.columns_of(query.included))
        points = stepper.first_points(compact)
        with np.errstate(all="ignore"):  # a model that overflows gets no bound
            near = self._approach(compact, points)
            # The lower a bound is, the less of the range of theta must be scanned for it.
            enough = np.where(query.cutoffs > 0, query.cutoffs + _BEYOND_CUTOFF, math.inf)
            lower_bounds = np.minimum(near.least_losses, enough)
            has_settled = lower_bounds > 0  # the others are NaN
            is_bounded = stepper.have_one_maximum(compact, points, near.least_deviances, lower_bounds, has_settled)
        lower_bounds[~is_bounded] = math.nan
        starts = np.where(is_bounded[:, None], compact.spread(points.coefficients), 0.0)

        rivalled = is_bounded & stepper.fitter.poisson_is_better(points.thetas, lower_bounds)
        if rivalled.any():
            of_poisson = self._bound_poisson(query.included[rivalled], starts[rivalled], lower_bounds[rivalled])
            lower_bounds[rivalled] = np.minimum(lower_bounds[rivalled], of_poisson)

        rises, _ = self.wald(compact, near.inverses, starts, query.drops)
        reached = np.nan_to_num(near.losses, nan=math.inf) * (1 + ALLOWANCE)  # so that only exact fits rank models
        priorities = np.nan_to_num(lower_bounds)[:, None] + rises
        drop_bounds = query.known_drop_bounds.copy()
        thetas = np.where(is_bounded, points.thetas, stepper.first_theta)
        return OwnThetas(lower_bounds, reached, starts, drop_bounds, priorities, self, compact, near.inverses, thetas)

    def _approach(self, compact: Compact, points: Points) -> _NearMaxima:
        """Move the points in place, until each is near a maximum."""
        stepper = self._stepper
        count, width = compact.places.shape
        least_deviances, least_losses, losses = np.full((3, count), math.nan)
        inverses = np.zeros((count, width, width))
        pending: IntArray = np.arange(count)
        for _ in range(MOST_STEPS):
            own = compact.take(pending)
            before = points.take(pending)
            steps = stepper.steps(own, before)
            saturated = stepper.fitter.saturated.at_each(before.thetas)
            rises = steps.deviances + saturated - self._least_loss
            is_near = steps.is_reliable & (steps.expected_falls <= _LITTLE_FALL + _SHARE_OF_RISE * rises)
            is_near &= np.abs(steps.log_theta_changes) <= _SHORT_IN_THETA
            changes_by_row = own.spread(steps.changes)[is_near] @ stepper.problem.columns
            is_near[is_near] = np.abs(changes_by_row).max(axis=1) <= _SHORT_IN_EVERY_ROW

            done = pending[is_near]
            deviances = steps.deviances[is_near]
            least_deviances[done] = deviances - 2 * steps.expected_falls[is_near] - self._rounding
            least_losses[done] = least_deviances[done] + saturated[is_near]
            losses[done] = deviances + saturated[is_near] + self._rounding
            inverses[done] = steps.inverses[is_near]
            stepper.move(compact, points, pending, steps)
            points.thetas[done] = before.thetas[is_near]  # at which their deviances are bounded
            pending = pending[steps.is_reliable & ~is_near]
            if len(pending) == 0:
                break
        return _NearMaxima(least_deviances, least_losses, losses, inverses)

    def _bound_poisson(self, included: BoolArray, starts: FloatArray, cutoffs: FloatArray) -> FloatArray:
        """Bound the loss of some models at an infinite theta."""
        fitter = self._stepper.fitter
        at_infinity = fitter.saturated.at_infinity
        deviances, _ = fitter.poisson.relaxation.bound_models(included, starts, cutoffs - at_infinity)
        return deviances + at_infinity


@dataclass(eq=False)
class OwnThetas(Bounds):
    """Bounds that keep the points which their steps have reached."""

    relaxation: ThetaRelaxation
    compact: Compact
    inverses: FloatArray
    thetas: FloatArray

    def rises_of_subsets(self, terms: list[int]) -> FloatArray | None:
        return self.relaxation.wald_of_subsets(self.compact, self.inverses, self.starts, terms)

    def within(self, rows: IntArray, included: BoolArray, cutoffs: FloatArray) -> tuple[FloatArray, FloatArray]:
        bounds = self.relaxation.of_models(included, cutoffs)
        return bounds.lower_bounds, bounds.starts
