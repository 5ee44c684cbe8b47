"""Fitting a negative binomial model's theta together with its coefficients."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.fitted.links import LOG
from regsubsets.losses.glm import newton
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.negative_binomial_rows import Saturated, log_ratio
from regsubsets.losses.glm.poisson import Poisson
from regsubsets.losses.glm.problem import Problem

#: Where theta is this many times the largest count, the counts vary as Poisson counts do, and theta counts as infinite.
_AS_GOOD_AS_POISSON = 1e4
#: No fit or grid goes below this theta.
LEAST_THETA = 1e-30
#: A step changes log(theta) by at most this. Theta has converged once a step changes it by less than the second.
LONGEST_STEP = 2.0
_NEGLIGIBLE_STEP = 1e-8
#: Other maxima of a model's likelihood are sought between the powers of this number.
_SCAN_RATIO = 2.5


class _InTheta(NamedTuple):
    """The first two derivatives of the loss by theta, at fixed means."""

    slope: float
    curvature: float


class DevianceInTheta(NamedTuple):
    """The deviance at fixed means, with its first two derivatives by theta. It loses digits to large counts."""

    deviances: FloatArray
    slopes: FloatArray
    curvatures: FloatArray


class _Maximum(NamedTuple):
    """A local maximum of a model's likelihood."""

    loss: float
    theta: float
    fit: newton.Fit


class _Probed(NamedTuple):
    """What a rough fit at a fixed theta shows."""

    deviance: float  #: a lower bound
    slope: float  #: of the loss, by theta


class _Interval(NamedTuple):
    """An interval of theta in a scan, with the nearer end first."""

    ends: FloatArray
    saturated: float  #: at the nearer end
    rests: FloatArray  #: at both ends, the height of a line under the saturated loss


#: Fits some of the models of a scan at a theta, and gives their deviances and the slopes of their losses by theta.
Probe = Callable[[IntArray, float], tuple[FloatArray, FloatArray]]


class ThetaFitter:
    """Fits the models of a negative binomial loss, and remembers the theta of each."""

    def __init__(self, loss: GeneralisedLinear) -> None:
        self._loss = loss
        self._y = loss.response.y
        self.thetas: dict[Model, float] = {}
        #: Where the fits of some models should begin, if they have a start.
        self.first_thetas: dict[Model, float] = {}
        self._intervals: dict[tuple[int, int], _Interval] = {}
        self._full_by_theta: dict[float, _Probed] = {}
        self._start_of_full: FloatArray | None = None
        #: The loss at an infinite theta.
        self.poisson = Poisson(loss.design)
        self.poisson.problem = self.problem_at(math.inf)
        self.saturated = Saturated(self._y, loss.response.row_weights, self.poisson.likelihood.constant)
        #: The theta beyond which a fit is Poisson's.
        self.largest_theta = _AS_GOOD_AS_POISSON * max(1.0, float(self._y.max()))

    def problem_at(self, theta: float) -> Problem:
        """Give the problem in which theta is fixed."""
        if theta == math.inf:
            return self._loss.problem._replace(family=Poisson, prepared=Poisson.prepare(self._y))
        prepared = self._loss.problem.prepared._replace(theta=np.full(len(self._y), theta))
        return self._loss.problem._replace(prepared=prepared)

    def theta_of(self, model: Model) -> float:
        """Give a model's theta, which is infinite if its counts are not overdispersed."""
        if model not in self.thetas:
            self._loss.fit(model)
        return self.thetas[model]

    def fit(self, model: Model, start: FloatArray | None) -> newton.Fit:
        """Find the highest maximum of the likelihood. There can be several, and one can be at an infinite theta."""
        first_theta = self._theta_of_counts if start is None else self._theta_near(model)
        first = self._fit_from(min(first_theta, float(self._y.max()) + 1), model, start)
        if model == self._loss.space.full:
            self._start_of_full = first.fit.coefficients

        def probe(_: IntArray, theta: float) -> tuple[FloatArray, FloatArray]:
            deviance, slope = self._probe(model, theta, first.fit.coefficients)
            return np.array([deviance]), np.array([slope])

        thetas, deviances, losses = np.array([[first.theta], [first.fit.deviance], [first.loss]])
        rises = self.other_rises(np.arange(1), thetas, deviances, losses, probe)
        best = min([first, *(self._fit_from(theta, model) for _, theta in rises)], key=lambda maximum: maximum.loss)
        if self.poisson_is_better(best.theta, best.loss):
            poisson_fit = self.poisson.fit_afresh(model)
            poisson_loss = poisson_fit.deviance + self.saturated.at_infinity
            if self.poisson_is_better(best.theta, best.loss, poisson_loss):
                best = _Maximum(poisson_loss, math.inf, poisson_fit)
        self.thetas[model] = best.theta
        return best.fit

    def _theta_near(self, model: Model) -> float:
        """Give the theta that goes with a model's start: that of its batch or its bound, or else the full model's."""
        if model in self.thetas:
            return self.thetas[model]
        if model in self.first_thetas:
            return self.first_thetas[model]
        return self.thetas.get(self._loss.space.full, self._theta_of_counts)

    @cached_property
    def _theta_of_counts(self) -> float:
        """That which suits their mean and variance. Terms explain some of that, so a model's theta is seldom lower."""
        weights = self._loss.response.row_weights
        mean = np.average(self._y, weights=weights)
        excess = np.average((self._y - mean) ** 2, weights=weights) - mean
        return float(mean**2 / excess) if excess > 0 else math.inf

    def poisson_is_better(self, thetas: Any, losses: Any, poisson_losses: Any = None) -> Any:
        """Tell whether Poisson's fits take the place of some maxima. Without their losses, tell whether they might."""
        if poisson_losses is None:
            # The deviance rises with theta, so the scans so far often spare the fit of Poisson's full model.
            so_far = list(self._full_by_theta.values())  # which another thread may add to
            least_deviance = max((probed.deviance for probed in so_far), default=0.0)
            poisson_losses = least_deviance + self.saturated.at_infinity
            if np.any(poisson_losses <= losses):
                poisson_losses = self._least_poisson_loss
        return (thetas > self.largest_theta) | (poisson_losses <= losses)

    def other_rises(
        self, rows: IntArray, thetas: FloatArray, deviances: FloatArray, losses: FloatArray, probe: Probe
    ) -> Iterator[tuple[int, float]]:
        """Scan theta on both sides of some ``rows`` of maxima. Give each row and theta where a likelihood rises again.

        Large counts that vary little, beside small ones that vary much, give a maximum for each kind. Most intervals
        need no fit, since their lower bound is above the first loss.
        """
        if len(rows):
            for direction in (1, -1):
                yield from self._scan(rows, thetas.copy(), deviances.copy(), losses, probe, direction)

    def _scan(
        self,
        rows: IntArray,
        thetas: FloatArray,
        deviances: FloatArray,
        losses: FloatArray,
        probe: Probe,
        direction: int,
    ) -> Iterator[tuple[int, float]]:
        """Scan one side. Each row's theta and deviance are changed to the furthest point at which that is bounded."""
        nearest_powers = np.round(np.log(thetas) / math.log(_SCAN_RATIO))
        for power in self._powers_beyond(nearest_powers[rows], direction):
            interval = self._interval(power, direction)
            near = float(interval.ends[0])
            has_begun = direction * nearest_powers[rows] < direction * power
            all_the_rest = deviances[rows] + self.saturated.at_infinity if direction > 0 else interval.saturated
            is_done = has_begun & (all_the_rest >= losses[rows])
            unsure = rows[has_begun & ~is_done]
            rows = rows[~is_done]
            if len(rows) == 0:
                return

            if direction < 0 or power < self._highest_power:  # the last interval reaches infinity
                # D rises with theta, and being concave it falls no faster than theta does.
                bounds = deviances[unsure, None] * np.minimum(1, interval.ends / thetas[unsure, None])
                is_open = np.min(bounds + interval.rests, axis=1) < losses[unsure]
                if not is_open.any():
                    continue
                unsure = unsure[is_open]
                bounds = np.maximum(bounds[is_open], [self._full_at(end).deviance for end in interval.ends.tolist()])
                thetas[unsure] = near
                deviances[unsure] = bounds[:, 0]
                unsure = unsure[np.min(bounds + interval.rests, axis=1) < losses[unsure]]

            if len(unsure):
                unsure = unsure[self._least_loss_in(interval, direction) < losses[unsure]]
            if len(unsure):
                deviances[unsure], slopes = probe(unsure, near)
                yield from ((row, near) for row in unsure[direction * slopes < 0].tolist())

    def _interval(self, power: int, direction: int) -> _Interval:
        if (power, direction) not in self._intervals:
            ends = np.array([_SCAN_RATIO**power, _SCAN_RATIO ** (power + direction)])
            saturated = self.saturated
            self._intervals[power, direction] = _Interval(ends, saturated.at(ends[0]), saturated.tangent_between(ends))
        return self._intervals[power, direction]

    @cached_property
    def _highest_power(self) -> int:
        """Where the scan ends. Once theta is above every count, the loss is all but a parabola in 1 / theta."""
        return math.ceil(math.log(max(1.0, float(self._y.max())), _SCAN_RATIO))

    def _powers_beyond(self, powers: FloatArray, direction: int) -> range:
        """List the powers at which the intervals of a scan start, from the nearest to the furthest."""
        if direction > 0:
            return range(int(powers.min()) + 1, self._highest_power + 1)
        lowest = round(math.log(LEAST_THETA, _SCAN_RATIO))
        return range(min(int(powers.max()) - 1, self._highest_power), lowest, -1)

    def _probe(self, model: Model, theta: float, start: FloatArray | None) -> _Probed:
        fit = newton.rough_fit(self.problem_at(theta), self._loss.places(model), start)
        return _Probed(fit.least_deviance, self.derivatives_in_theta(fit.linear, theta).slope)

    @property
    def _is_full_of_use(self) -> bool:
        return self._loss.span.df_resid > 0 and not self._loss.is_very_wide

    def _full_at(self, theta: float) -> _Probed:
        """Probe the full model, whose deviance bounds that of every other."""
        if not self._is_full_of_use:
            return _Probed(0.0, math.nan)
        if theta not in self._full_by_theta:
            self._full_by_theta[theta] = self._probe(self._loss.space.full, theta, self._start_of_full)
        return self._full_by_theta[theta]

    def _least_loss_in(self, interval: _Interval, direction: int) -> float:
        """Bound every model's loss by the full model's at the nearer end, if that rises at both ends."""
        near, far = map(self._full_at, interval.ends.tolist())
        rises = direction * near.slope > 0 and direction * far.slope > 0
        return near.deviance + interval.saturated if rises else 0.0

    @cached_property
    def _least_poisson_loss(self) -> float:
        least_deviance = self.poisson.value(self._loss.space.full) if self._is_full_of_use else 0.0
        return least_deviance + self.saturated.at_infinity

    def _fit_from(self, theta: float, model: Model, start: FloatArray | None = None) -> _Maximum:
        """Take turns at a Newton step on the coefficients and one on theta, which are nearly orthogonal."""
        iteration = newton.Iteration(self.problem_at(theta), self._loss.places(model), start)
        converged = False
        while not converged and iteration.may_go_on and theta <= self.largest_theta:
            coefficients_have_converged = iteration.step()
            next_theta = self._step_in_theta(iteration, theta)
            converged = coefficients_have_converged and abs(math.log(next_theta / theta)) < _NEGLIGIBLE_STEP
            theta = next_theta
        fit = iteration.result(converged)
        return _Maximum(fit.deviance + self.saturated.at(theta), theta, fit)

    def _step_in_theta(self, iteration: newton.Iteration, theta: float) -> float:
        """Take a Newton step on log(theta), halved until the loss does not rise. Leave the iteration there."""
        derivatives = self.derivatives_in_theta(iteration.linear, theta)
        slope = theta * derivatives.slope
        curvature = theta**2 * derivatives.curvature + slope
        newton_step_is_short = curvature * LONGEST_STEP > abs(slope)  # and so also leads downhill
        step = -slope / curvature if newton_step_is_short else -math.copysign(LONGEST_STEP, slope)

        loss = iteration.deviance + self.saturated.at(theta)
        highest_accepted = loss * (1 + 1e-14) + iteration.rounding
        while abs(step) > _NEGLIGIBLE_STEP / 2:
            tried = max(theta * math.exp(step), LEAST_THETA)
            iteration.go_on_with(self.problem_at(tried))
            if iteration.deviance + self.saturated.at(tried) <= highest_accepted:
                return tried
            step /= 2
        iteration.go_on_with(self.problem_at(theta))
        return theta

    def derivatives_in_theta(self, linear: FloatArray, theta: float) -> _InTheta:
        """Differentiate the loss by theta, at the means of some linear predictor."""
        _, slope, curvature = self.deviance_in_theta(linear, LOG.mean_of(linear), theta)
        return _InTheta(float(slope) + self.saturated.slope(theta), float(curvature) + self.saturated.curvature(theta))

    def deviance_in_theta(self, linear: FloatArray, means: FloatArray, theta: float | FloatArray) -> DevianceInTheta:
        """Expand the deviance in theta, at some means. The arguments may have a row for each of several models."""
        y = self._y
        weights = self._loss.response.row_weights
        residuals = y - means
        totals = means + theta
        trials = y + theta
        relative_residuals = residuals / totals
        log_ratios = log_ratio(trials, totals, residuals)
        of_counts = (self._loss.problem.prepared.log_units - linear) @ (weights * y)
        return DevianceInTheta(
            deviances=2 * (of_counts - (trials * log_ratios) @ weights),
            slopes=2 * ((relative_residuals - log_ratios) @ weights),
            curvatures=-2 * ((relative_residuals**2 / trials) @ weights),
        )
