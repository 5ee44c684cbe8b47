"""Negative binomial regression of counts, whose variance is ``mean + mean**2 / theta``. Each model has its own theta.

The loss is -2 log L. At a given theta it is ``D(theta) + S(theta)``: the deviance, and the loss of the saturated model.

The search must rule a model out for every theta. Each unit deviance is twice the integral, from the mean to y, of ``(y
- t) / t * theta / (theta + t)``. So D is increasing and concave in theta, and so is its minimum over the coefficients.
S is falling and convex. So ``engine/searches/nuisance_grid.py`` applies, and the points of its grid are the cases of
``engine/searches/profile.py``.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.special import digamma

from regsubsets._notes import Note, warning
from regsubsets._typing import FloatArray, Model
from regsubsets.design.design import Design
from regsubsets.design.response import Observed
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.criteria import Criterion, Deviance
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.searches.driver import Strategy
from regsubsets.engine.searches.nuisance_grid import ConvexPart, GridPoint, grid_around
from regsubsets.engine.searches.profile import Case, ProfileStrategy
from regsubsets.losses.base import Option
from regsubsets.losses.glm import newton, stirling
from regsubsets.losses.glm.counts import check_not_negative
from regsubsets.losses.glm.family import LARGEST_LOG_RATIO, Expansion, ScoreRange, times_its_log
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.poisson import Poisson, saturated_poisson
from regsubsets.losses.glm.problem import Problem
from regsubsets.losses.glm.relaxation import DualRelaxation
from regsubsets.losses.glm.response import GLMResponse
from regsubsets.losses.glm.scoring import DevianceScorer
from regsubsets.losses.glm.wording import GLMWording
from regsubsets.losses.links import LOG
from regsubsets.losses.scoring import weighted_mean
from regsubsets.losses.targets import REGRESSOR, Target
from regsubsets.sampling.covariance import sandwich
from regsubsets.sampling.scores import Scores

#: Where theta is this many times the largest count, the counts vary as Poisson counts do, and theta counts as infinite.
_AS_GOOD_AS_POISSON = 1e4
#: No fit or grid goes below this theta.
_LEAST_THETA = 1e-30
#: A step changes log(theta) by at most this. Theta has converged once a step changes it by less than the second.
_LONGEST_STEP = 2.0
_NEGLIGIBLE_STEP = 1e-8
#: Other maxima of a model's likelihood are sought between the powers of this number.
_SCAN_RATIO = 2.5

#: Fitting so many models takes no longer than starting a search at each point of a grid.
_FEW_MODELS = 32
#: The bounds of a search may be this far below the loss, where theta is that of an incumbent.
_SLACK = 1.0


class _Counts(NamedTuple):
    y: FloatArray
    units: FloatArray  #: the count itself, or 1 where that is 0
    log_units: FloatArray
    theta: FloatArray  #: the same in every row


def _log_ratio(numerators: FloatArray, denominators: FloatArray, differences: FloatArray) -> FloatArray:
    """Give the logarithms of some ratios. In double precision, those near 1 keep their digits, by the differences."""
    if differences.dtype == np.float32:
        return np.log(numerators / denominators)
    return np.copysign(np.log1p(np.abs(differences) / np.minimum(numerators, denominators)), differences)


def _excess_over_poisson(y: FloatArray, theta: float) -> FloatArray:
    """Give what theta adds to each row's -2 log L, if the mean is y itself."""
    return np.log1p(y / theta) + 2 * (stirling.remainder_of_one(theta) - stirling.remainder(y + theta))


class _Saturated(ConvexPart):
    """S, the loss of the saturated model, as a function of theta. It needs each distinct count only once."""

    def __init__(self, y: FloatArray, weights: FloatArray, at_infinity: float) -> None:
        distinct, place_of_row = np.unique(y, return_inverse=True)
        self._y = distinct
        self._weights = np.bincount(place_of_row, weights)
        self.at_infinity = at_infinity

    def at(self, theta: float) -> float:
        if theta == math.inf:
            return self.at_infinity
        return self.at_infinity + float(self._weights @ _excess_over_poisson(self._y, theta))

    def slope(self, theta: float) -> float:
        remainders = stirling.remainder_slope(np.append(theta, self._y + theta))
        of_logarithms = -self._y / (theta * (theta + self._y))
        return float(self._weights @ (of_logarithms + 2 * (remainders[0] - remainders[1:])))

    def curvature(self, theta: float) -> float:
        remainders = stirling.remainder_curvature(np.append(theta, self._y + theta))
        of_logarithms = self._y * (2 * theta + self._y) / (theta * (theta + self._y)) ** 2
        return float(self._weights @ (of_logarithms + 2 * (remainders[0] - remainders[1:])))


class _InTheta(NamedTuple):
    """The first two derivatives of the loss by theta, at fixed means."""

    slope: float
    curvature: float


class _Maximum(NamedTuple):
    """A local maximum of a model's likelihood."""

    loss: float
    theta: float
    fit: newton.Fit


@dataclass(frozen=True, kw_only=True)
class _NegativeBinomialWording(GLMWording):
    def measures_of(self, fitted: Any) -> dict[str, float]:
        alpha = getattr(fitted.family, "alpha", 0.0)  # a Poisson family has none
        return {"theta": 1 / alpha if alpha else math.inf, "llf": fitted.llf}


class _CountScorer(DevianceScorer):
    """Scores the means by Poisson's deviance, which needs no theta, and so is the same measure for every fit."""

    notes = (Note("The deviance explained is Poisson's, as a share of that of the model with no terms."),)

    def mean_loss(self, response: Any, linear: FloatArray) -> float:
        deviances = Poisson.expand(Poisson.prepare(response.y), linear).deviances
        return weighted_mean(deviances, response.row_weights)


class NegativeBinomial(GeneralisedLinear):
    """The negative binomial family, with the log link. With an infinite theta, it is Poisson's."""

    link = LOG
    column = "llf"
    wording = _NegativeBinomialWording(
        label="negative binomial",
        ratios="rate ratios",
        statsmodels_names=("NegativeBinomial", "Log"),
        headings={"theta": Note("{theta}"), "llf": "Log-lik."},
        error_label="Mean -2 log-lik.",
        step_columns=("theta",),
        table_notes=(),
    )
    options: ClassVar[Mapping[str, Option]] = {"offset": Option()}
    own_criteria: ClassVar[Mapping[str, Criterion]] = {}
    fits_in_batches = False
    most_models = 2**15

    def __init__(self, design: Design) -> None:
        super().__init__(design)
        self.batch = 16
        self._thetas: dict[Model, float] = {}
        self._least_deviances: dict[float, float] = {}

    @classmethod
    def read_response(cls, observed: Observed) -> GLMResponse:
        return Poisson.read_response(observed)

    @staticmethod
    def _read_target(observed: Observed) -> GLMResponse:
        """Take any y that is not negative, as scikit-learn expects of a regressor."""
        y = check_not_negative(observed.one_column(), "y")
        if not np.any(y % 1):
            return GLMResponse(y=y, **observed.fields())
        note = warning(
            'y is not a whole number in every sample, so it is no count. If it is positive, try loss="gamma".'
        )
        return GLMResponse(y=y, notes=(note,), **observed.fields())

    target = Target(REGRESSOR, may_be_negative=False, read=_read_target)
    scorer = _CountScorer

    # The mathematics of a row, at a given theta

    starting_means = staticmethod(Poisson.starting_means)
    sides = staticmethod(Poisson.sides)

    @staticmethod
    def prepare(y: FloatArray, theta: float = 1.0) -> _Counts:
        units = np.where(y > 0, y, 1.0)
        return _Counts(y, units, np.log(units), np.full(len(y), theta))

    @staticmethod
    def expand(prepared: _Counts, linear: FloatArray) -> Expansion:
        y, units, log_units, theta = prepared
        log_ratios = linear - log_units
        clipped = np.clip(log_ratios, -LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        means = units * np.exp(clipped)
        totals = means + theta
        mean_shares = means / totals
        theta_shares = theta / totals
        residuals = y - means
        scores = residuals * theta_shares

        # These are the two halves of a binomial deviance, with y successes and theta failures. Their expected numbers
        # are the two shares of y + theta, and each differs from the observed number by the score.
        expected_successes = (y + theta) * mean_shares
        expected_failures = (y + theta) * theta_shares
        of_successes = y * _log_ratio(units, expected_successes, scores)
        of_failures = theta * _log_ratio(theta, expected_failures, -scores)
        # Beyond the clip the deviance is a straight line. A small theta makes it so flat that a best fit can lie there.
        beyond_the_clip = scores * (clipped - log_ratios)
        deviances = 2 * (of_successes + of_failures + beyond_the_clip)
        return Expansion(deviances, scores, curvatures=expected_successes * theta_shares)

    @classmethod
    def informations(cls, prepared: _Counts, linear: FloatArray) -> FloatArray:
        means = LOG.mean_of(linear)
        return means * prepared.theta / (means + prepared.theta)

    @staticmethod
    def score_range(prepared: _Counts) -> ScoreRange:
        return ScoreRange(lowest=-prepared.theta, highest=prepared.y)

    @staticmethod
    def conjugate(prepared: _Counts, scores: FloatArray) -> FloatArray:
        # The minimum is where y less the score are the expected successes, and theta plus the score the failures.
        y, units, log_units, theta = prepared
        of_successes = units * times_its_log((y - scores) / units)
        of_failures = theta * times_its_log((theta + scores) / theta)
        return 2 * (scores * log_units - of_successes - of_failures)

    @staticmethod
    def size_of_summands(prepared: _Counts, linear_sizes: FloatArray) -> FloatArray:
        score_sizes = 1 + np.minimum(prepared.y, prepared.theta)
        return prepared.y + prepared.theta + score_sizes * (1 + linear_sizes)

    def statsmodels_family(self, model: Model) -> Any:
        from statsmodels.genmod import families

        theta = self.theta_of(model)
        return families.Poisson() if theta == math.inf else families.NegativeBinomial(alpha=1 / theta)

    # Fitting theta

    @cached_property
    def _poisson(self) -> Poisson:
        poisson = Poisson(self.design)
        poisson.problem = self.problem_at(math.inf)
        return poisson

    @cached_property
    def saturated(self) -> _Saturated:
        """The loss of the saturated model, for any theta."""
        return _Saturated(self.response.y, self.response.row_weights, self._poisson.likelihood.constant)

    @cached_property
    def largest_theta(self) -> float:
        """The theta beyond which a fit is Poisson's."""
        return _AS_GOOD_AS_POISSON * max(1.0, float(self.response.y.max()))

    def problem_at(self, theta: float) -> Problem:
        """Give the problem in which theta is fixed."""
        if theta == math.inf:
            return self.problem._replace(family=Poisson, prepared=Poisson.prepare(self.response.y))
        prepared = self.problem.prepared._replace(theta=np.full(self.design.nobs, theta))
        return self.problem._replace(prepared=prepared)

    def theta_of(self, model: Model) -> float:
        """Give a model's theta, which is infinite if its counts are not overdispersed."""
        if model not in self._thetas:
            self.fit(model)
        return self._thetas[model]

    def problem_of(self, model: Model) -> Problem:
        return self.problem_at(self.theta_of(model))

    def minimise(self, model: Model) -> float:
        return self.fit(model).deviance + self.saturated.at(self.theta_of(model))

    def fit_afresh(self, model: Model) -> newton.Fit:
        """Find the highest maximum of the likelihood. There can be several, and one can be at an infinite theta."""
        # Terms explain some of the variation, so a model's theta is seldom below that of the null model.
        first_theta = min(self.theta_of(()), float(self.response.y.max()) + 1) if model else 1.0
        first = self._fit_from(first_theta, model)
        maxima = [
            first,
            *self._other_maxima(model, first, upward=True),
            *self._other_maxima(model, first, upward=False),
        ]
        best = min(maxima, key=lambda maximum: maximum.loss)
        if best.theta > self.largest_theta or self._least_poisson_loss <= best.loss:
            poisson_fit = self._poisson.fit_afresh(model)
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

            fit = newton.fit(self.problem_at(near), self.places(model))
            known_deviance = fit.deviance
            linear = self.problem.offset + fit.coefficients @ self.problem.columns[self.places(model)]
            if direction * self._derivatives_in_theta(linear, near).slope < 0:
                yield self._fit_from(near, model)

    @cached_property
    def _highest_power(self) -> int:
        """Where the scan ends. Once theta is above every count, the loss is all but a parabola in 1 / theta."""
        return math.ceil(math.log(max(1.0, float(self.response.y.max())), _SCAN_RATIO))

    def _powers_beyond(self, theta: float, *, upward: bool) -> range:
        """List the powers at which the intervals of a scan start, from the nearest to the furthest."""
        nearest = round(math.log(theta, _SCAN_RATIO))
        if upward:
            return range(nearest + 1, self._highest_power + 1)
        lowest = round(math.log(_LEAST_THETA, _SCAN_RATIO))
        return range(min(nearest - 1, self._highest_power), lowest, -1)

    def _least_deviance_at(self, theta: float) -> float:
        """Give a lower bound on the deviance of every model at a theta: that of the full model."""
        if not self.span.df_resid:
            return 0.0
        if theta not in self._least_deviances:
            self._least_deviances[theta] = newton.fit(self.problem_at(theta), self.places(self.space.full)).deviance
        return self._least_deviances[theta]

    @cached_property
    def _least_poisson_loss(self) -> float:
        least_deviance = self._poisson.value(self.space.full) if self.span.df_resid else 0.0
        return least_deviance + self.saturated.at_infinity

    def _fit_from(self, theta: float, model: Model) -> _Maximum:
        """Take turns at a Newton step on the coefficients and one on theta, which are nearly orthogonal."""
        iteration = newton.Iteration(self.problem_at(theta), self.places(model))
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
        derivatives = self._derivatives_in_theta(iteration.linear, theta)
        slope = theta * derivatives.slope
        curvature = theta**2 * derivatives.curvature + slope
        newton_step_is_short = curvature * _LONGEST_STEP > abs(slope)  # and so also leads downhill
        step = -slope / curvature if newton_step_is_short else -math.copysign(_LONGEST_STEP, slope)

        loss = iteration.deviance + self.saturated.at(theta)
        highest_accepted = loss * (1 + 1e-14) + iteration.rounding
        while abs(step) > _NEGLIGIBLE_STEP / 2:
            tried = max(theta * math.exp(step), _LEAST_THETA)
            iteration.go_on_with(self.problem_at(tried))
            if iteration.deviance + self.saturated.at(tried) <= highest_accepted:
                return tried
            step /= 2
        iteration.go_on_with(self.problem_at(theta))
        return theta

    def _derivatives_in_theta(self, linear: FloatArray, theta: float) -> _InTheta:
        y = self.response.y
        weights = self.response.row_weights
        means = LOG.mean_of(linear)
        relative_residuals = (y - means) / (means + theta)
        log_ratios = _log_ratio(y + theta, means + theta, y - means)
        slope = 2 * weights @ (relative_residuals - log_ratios)
        curvature = -2 * weights @ (relative_residuals**2 / (y + theta))
        return _InTheta(float(slope) + self.saturated.slope(theta), float(curvature) + self.saturated.curvature(theta))

    def errors(self, response: GLMResponse, linear: FloatArray, theta: float = math.inf) -> FloatArray:
        """Give each row's -2 log L, at some theta."""
        y = response.y
        of_saturated = -2 * saturated_poisson(y)
        if theta == math.inf:
            return self._poisson.errors(response, linear) + of_saturated
        deviances = self.expand(self.prepare(y, theta), linear).deviances
        return deviances + of_saturated + _excess_over_poisson(y, theta)

    def errors_of(self, model: Model, response: GLMResponse, linear: FloatArray) -> FloatArray:
        return self.errors(response, linear, self.theta_of(model))

    # Searching

    @cached_property
    def resolution(self) -> float:
        return _SLACK

    def strategy(self) -> Strategy:
        return _OverEveryTheta(self)

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        """Use only the fits so far, since a relaxation at one theta bounds no model."""
        return Objective.lower_bounds_near(self, model, neighbours)

    # Tables and notes

    @property
    def extra_parameters(self) -> int:
        return 1

    @cached_property
    def likelihood(self) -> Deviance:
        return Deviance(constant=0.0)

    def losses_in(self, table: Any) -> Any:
        return -2 * table["llf"]

    def measures(self, models: Sequence[Model], losses: FloatArray) -> dict[str, FloatArray]:
        thetas = np.array([self.theta_of(model) for model in models])
        return {"theta": thetas, "llf": -losses / 2}

    def notes_on_search(self) -> list[Note]:
        return self._poisson.notes_on_search()

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        n_poisson = sum(self.theta_of(model) == math.inf for model in models)
        if n_poisson == 0:
            return super().cautions(models)
        where = "Where {theta} is infinite, the counts" if n_poisson < len(models) else "The counts"
        note = Note(
            "{subject} vary no more than Poisson counts do, so the fit is Poisson's. The criteria still count {theta} "
            "as a parameter.",
            subject=Note(where),
        )
        return [note.with_advice('With loss="poisson" they do not.'), *super().cautions(models)]

    def notes_on_dispersion(self, model: Model | None) -> list[Note]:
        if model is None:
            return []
        theta = self.theta_of(model)
        if theta == math.inf:
            return [
                Note(
                    "The counts vary no more than Poisson counts do, so {theta} is infinite and this is the Poisson "
                    "fit. Its criteria still count {theta} as a parameter."
                )
            ]
        note = Note(
            "The variance is mean * (1 + mean / {theta}), where {theta} is {value:.4g} with a standard "
            "error of {error:.3g}.",
            value=theta,
            error=self._standard_error_of_theta(model),
        )
        return [note]

    def _standard_error_of_theta(self, model: Model) -> float:
        """Go by the observed information at the fitted means, as R's ``glm.nb`` does, or by a sandwich around it."""
        theta = self.theta_of(model)
        if theta == math.inf:
            return math.nan
        information = self._derivatives_in_theta(self.linear_predictor(model), theta).curvature / 2
        if information <= 0:
            return math.nan
        classical_error = 1 / math.sqrt(information)
        if not self.design.sampling.has_design_effect:
            return classical_error

        y = self.response.y
        weights = self.response.row_weights
        means = np.exp(self.linear_predictor(model))
        slopes = digamma(y + theta) - digamma(theta) - np.log1p(means / theta) + (means - y) / (means + theta)
        scores = Scores(
            rows=(weights * slopes * classical_error)[:, None],
            roots=np.sqrt(weights / weights.sum())[:, None],
            to_params=np.array([[classical_error]]),
        )
        return float(sandwich(scores, self.design.sampling).standard_errors(np.eye(1))[0])

    def results(self, model: Model, notes: Sequence[Note], cov_type: str, cov_kwds: Any) -> Any:
        results = super().results(model, notes, cov_type, cov_kwds)
        results.theta = self.theta_of(model)
        results.theta_se = self._standard_error_of_theta(model)
        return results


class _OverEveryTheta(ProfileStrategy):
    """Searches at each theta of a grid, which is fine near those of the incumbents and coarse elsewhere."""

    def __init__(self, loss: NegativeBinomial) -> None:
        self._loss = loss
        self._saturated = loss.saturated
        #: The largest model whose fit says something of theta.
        self._largest: Model = loss.space.full if loss.span.df_resid else loss.space.forced
        theta = self._finite_theta_of(self._largest)
        super().__init__(self.relaxation_for(GridPoint(theta, self._saturated.at(theta))))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._loss,)

    def is_small(self, goal: Goal) -> bool:
        return bool(self._loss.space.counts[list(goal.sizes)].sum() <= _FEW_MODELS)

    def _finite_theta_of(self, model: Model) -> float:
        return min(self._loss.theta_of(model), self._loss.largest_theta)

    def lower_bound(self) -> float:
        return self._loss.value(self._loss.space.full) if self._loss.span.df_resid else self._saturated.at_infinity

    def relaxation_for(self, key: GridPoint) -> Relaxation:
        # No upper bound is near the loss, since a model's own theta is another. So that one only ranks the drops.
        most_rest = self._saturated.at(key.t) * (1 + 1e-6) + _SLACK
        return DualRelaxation(self._loss, self._loss.problem_at(key.t), key.rest, most_rest)

    def cover(self, goal: Goal) -> list[Case]:
        loss = self._loss
        with loss.lock:
            best_of_each_size = {entry.size: entry.model for entry in reversed(goal.entries())}
            incumbents = list(best_of_each_size.values()) or [self._largest]
            costs = _CostOfTheta(loss, incumbents)
            # No model is worse than that of the forced terms alone.
            highest_wanted = min(max(map(goal.cutoff, goal.sizes)), loss.value(loss.space.forced))

            def is_too_low(theta: float) -> bool:
                return self._saturated.at(theta) > highest_wanted or theta <= _LEAST_THETA

            grid = grid_around(self._finite_theta_of(incumbents[0]), self._saturated, costs.at, _SLACK, is_too_low)
        return [Case(point, promise=1 / (_SLACK + costs.at(point.t))) for point in grid]


class _CostOfTheta:
    """The least that any of some models loses by taking another theta than its own, at its own means."""

    def __init__(self, loss: NegativeBinomial, models: list[Model]) -> None:
        self._loss = loss
        self._linear = np.array([loss.linear_predictor(model) for model in models])
        self._least_losses = np.array([loss.value(model) for model in models])
        self._known: dict[float, float] = {}

    def at(self, theta: float) -> float:
        if theta not in self._known:
            problem = self._loss.problem_at(theta)
            losses = problem.expand(self._linear).deviances @ problem.weights + self._loss.saturated.at(theta)
            self._known[theta] = max(0.0, float(np.min(losses - self._least_losses)))
        return self._known[theta]
