"""Fitting a negative binomial model's theta together with its coefficients."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from regsubsets._typing import FloatArray, Model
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
_LONGEST_STEP = 2.0
_NEGLIGIBLE_STEP = 1e-8
#: Other maxima of a model's likelihood are sought between the powers of this number.
_SCAN_RATIO = 2.5


class _InTheta(NamedTuple):
    """The first two derivatives of the loss by theta, at fixed means."""

    slope: float
    curvature: float


class _Maximum(NamedTuple):
    """A local maximum of a model's likelihood."""

    loss: float
    theta: float
    fit: newton.Fit


class ThetaFitter:
    """Fits the models of a negative binomial loss, and remembers the theta of each."""

    def __init__(self, loss: GeneralisedLinear) -> None:
        self._loss = loss
        self._y = loss.response.y
        self._thetas: dict[Model, float] = {}
        self._least_deviances: dict[float, float] = {}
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
        if model not in self._thetas:
            self._loss.fit(model)
        return self._thetas[model]

    def fit(self, model: Model) -> newton.Fit:
        """Find the highest maximum of the likelihood. There can be several, and one can be at an infinite theta."""
        # Terms explain some of the variation, so a model's theta is seldom below that of the null model.
        first_theta = min(self.theta_of(()), float(self._y.max()) + 1) if model else 1.0
        first = self._fit_from(first_theta, model)
        maxima = [
            first,
            *self._other_maxima(model, first, upward=True),
            *self._other_maxima(model, first, upward=False),
        ]
        best = min(maxima, key=lambda maximum: maximum.loss)
        if best.theta > self.largest_theta or self._least_poisson_loss <= best.loss:
            poisson_fit = self.poisson.fit_afresh(model)
            poisson_loss = poisson_fit.deviance + self.saturated.at_infinity
            if best.theta > self.largest_theta or poisson_loss <= best.loss:
                best = _Maximum(poisson_loss, math.inf, poisson_fit)
        self._thetas[model] = best.theta
        return best.fit

    def _other_maxima(self, model: Model, first: _Maximum, *, upward: bool) -> Iterator[_Maximum]:
        """Scan the intervals of theta on one side of a maximum, and climb wherever the likelihood rises again.

        Large counts that vary little, beside small ones that vary much, give a maximum for each kind. Most intervals
        need no fit, since their lower bound is above the first loss.
        """
        direction = 1 if upward else -1
        known_theta = first.theta
        known_deviance = first.fit.deviance
        for power in self._powers_beyond(first.theta, upward=upward):
            near = _SCAN_RATIO**power
            far = _SCAN_RATIO ** (power + direction)
            all_the_rest = known_deviance + self.saturated.at_infinity if upward else self.saturated.at(near)
            if all_the_rest >= first.loss:
                return

            reaches_infinity = upward and power >= self._highest_power
            if not reaches_infinity:
                # D rises with theta, and being concave it falls no faster than theta does.
                ends = np.array([near, far])
                rests = self.saturated.tangent_between(ends)
                deviances = known_deviance * np.minimum(1, ends / known_theta)
                if np.min(deviances + rests) >= first.loss:
                    continue
                deviances = np.maximum(deviances, [self._least_deviance_at(near), self._least_deviance_at(far)])
                known_theta = near
                known_deviance = deviances[0]
                if np.min(deviances + rests) >= first.loss:
                    continue

            fit = newton.fit(self.problem_at(near), self._loss.places(model))
            known_deviance = fit.deviance
            linear = self._loss.problem.offset + fit.coefficients @ self._loss.problem.columns[self._loss.places(model)]
            if direction * self.derivatives_in_theta(linear, near).slope < 0:
                yield self._fit_from(near, model)

    @cached_property
    def _highest_power(self) -> int:
        """Where the scan ends. Once theta is above every count, the loss is all but a parabola in 1 / theta."""
        return math.ceil(math.log(max(1.0, float(self._y.max())), _SCAN_RATIO))

    def _powers_beyond(self, theta: float, *, upward: bool) -> range:
        """List the powers at which the intervals of a scan start, from the nearest to the furthest."""
        nearest = round(math.log(theta, _SCAN_RATIO))
        if upward:
            return range(nearest + 1, self._highest_power + 1)
        lowest = round(math.log(LEAST_THETA, _SCAN_RATIO))
        return range(min(nearest - 1, self._highest_power), lowest, -1)

    def _least_deviance_at(self, theta: float) -> float:
        """Give a lower bound on the deviance of every model at a theta: that of the full model."""
        if not self._loss.span.df_resid:
            return 0.0
        if theta not in self._least_deviances:
            self._least_deviances[theta] = newton.fit(
                self.problem_at(theta), self._loss.places(self._loss.space.full)
            ).deviance
        return self._least_deviances[theta]

    @cached_property
    def _least_poisson_loss(self) -> float:
        least_deviance = self.poisson.value(self._loss.space.full) if self._loss.span.df_resid else 0.0
        return least_deviance + self.saturated.at_infinity

    def _fit_from(self, theta: float, model: Model) -> _Maximum:
        """Take turns at a Newton step on the coefficients and one on theta, which are nearly orthogonal."""
        iteration = newton.Iteration(self.problem_at(theta), self._loss.places(model))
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
        newton_step_is_short = curvature * _LONGEST_STEP > abs(slope)  # and so also leads downhill
        step = -slope / curvature if newton_step_is_short else -math.copysign(_LONGEST_STEP, slope)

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
        y = self._y
        weights = self._loss.response.row_weights
        means = LOG.mean_of(linear)
        relative_residuals = (y - means) / (means + theta)
        log_ratios = log_ratio(y + theta, means + theta, y - means)
        slope = 2 * weights @ (relative_residuals - log_ratios)
        curvature = -2 * weights @ (relative_residuals**2 / (y + theta))
        return _InTheta(float(slope) + self.saturated.slope(theta), float(curvature) + self.saturated.curvature(theta))
