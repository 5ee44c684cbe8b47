"""The maximum-likelihood fit of one model, or under separation the infimum of its deviance.

The method is Newton's, with step halving. It works on an orthonormal ``basis`` of the model's columns, so that their
correlations cost no digits. The gradient is X'W times the scores, and the Hessian is X'WX with the curvatures in W.

If the problem has eliminated levels, their constants follow the coefficients of the basis. Their block of the Hessian
is diagonal. To eliminate it is to take from each column its mean in each level, weighted by W.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, lapack, solve_triangular

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.orthonormal import orthonormal_basis
from regsubsets.engine.algebra.span import EPS
from regsubsets.losses.glm.family import Expansion
from regsubsets.losses.glm.problem import Problem
from regsubsets.losses.tails import STRIDE_IN_A_TAIL, shows_a_tail

_MOST_STEPS = 500
_MOST_HALVINGS = 80
#: A start is suspect if it puts a linear predictor this far from that of the row's starting mean.
_WILDLY_WRONG = 5
#: A start from another fit is used only within this distance. Beyond it, rows may be separated or their means clipped.
_FURTHEST_START = 10
#: A rough fit ends with a step that promises to lower the deviance by no more than this.
_LITTLE_FALL = 0.25
#: A weighted score within this factor of the deviance's rounding may be on its way to 0.
_NEAR_ROUNDING = 1e4
#: Cholesky's factor of a Hessian is accurate enough up to this condition number.
_LARGEST_CONDITION = 1e9
#: The constant of a level that has no finite one starts this far out, where its deviance is lost in rounding.
AS_GOOD_AS_INFINITE = 30.0


class Fit(NamedTuple):
    """A fitted model, on the columns of the problem."""

    deviance: float
    coefficients: FloatArray
    covariance_root: FloatArray  #: times its transpose, the covariance of the coefficients at a dispersion of 1
    steps: int
    may_be_separated: bool  #: whether some row on the boundary is fitted all but perfectly
    converged: bool
    constants: FloatArray | None = None  #: of the problem's levels, if it has any; the two arrays above lack them

    def linear(self, problem: Problem, places: list[int]) -> FloatArray:
        """Give its linear predictor."""
        linear = problem.offset + self.coefficients @ problem.columns[places]
        if problem.levels is not None and self.constants is not None:
            linear += problem.levels.spread(self.constants)
        return linear


class RoughFit(NamedTuple):
    """A fit that has nearly converged."""

    least_deviance: float
    linear: FloatArray


class _Point(NamedTuple):
    """Coefficients of the orthonormal basis, with all that follows from them."""

    coefficients: FloatArray
    linear: FloatArray
    rows: Expansion
    deviance: float


class _Step(NamedTuple):
    """Where a Newton step has led."""

    point: _Point
    converged: bool


def fit(problem: Problem, places: list[int], start: FloatArray | None = None) -> Fit:
    """Fit the model that has some of the problem's columns. A ``start`` must be a safe one."""
    iteration = Iteration(problem, places, start)
    converged = iteration.is_perfect
    while not converged and iteration.may_go_on:
        converged = iteration.step()
    return iteration.result(converged)


def rough_fit(problem: Problem, places: list[int], start: FloatArray | None) -> RoughFit:
    """Stop after a step that promised little. Less than that is then left to gain, even in a tail."""
    is_safe = start is not None and is_safe_start(problem, places, start)
    iteration = Iteration(problem, places, start if is_safe else None)
    converged = False
    while not converged and iteration.may_go_on and iteration.expected_fall > _LITTLE_FALL:
        converged = iteration.step()
    left_to_gain = 0.0 if converged else iteration.expected_fall
    return RoughFit(max(iteration.deviance - left_to_gain, 0.0), iteration.linear)


class Iteration:
    """Newton's method on one model. A family that has a parameter of its own changes the problem between steps."""

    def __init__(self, problem: Problem, places: list[int], start: FloatArray | None = None) -> None:
        self._problem = problem
        self._steps = 0
        self.expected_fall = math.inf  #: what the last step promised to take off the deviance
        if places:
            self._basis, self._upper = orthonormal_basis(problem.columns[places])
        else:  # which LAPACK refuses
            self._basis = np.zeros((len(problem.y), 0))
        if places and start is not None:
            self._point = _point_at(problem, self._basis, self._upper @ start)
        elif places or problem.levels is not None:
            self._point = _starting_point(problem, self._basis)
        else:
            self._point = _point_at(problem, self._basis, np.zeros(0))

    @property
    def linear(self) -> FloatArray:
        """The linear predictor so far."""
        return self._point.linear

    @property
    def deviance(self) -> float:
        """The deviance so far."""
        return self._point.deviance

    @property
    def rounding(self) -> float:
        """How much rounding can change that deviance."""
        return _rounding(self._problem.weights, self._point)

    @property
    def is_perfect(self) -> bool:
        """Whether that deviance is as good as 0."""
        return self.deviance <= self._problem.negligible_deviance

    @property
    def may_go_on(self) -> bool:
        """Whether any of the allowed steps are left."""
        return self._steps < _MOST_STEPS

    def step(self) -> bool:
        """Take one step, and tell whether the coefficients have converged."""
        self._steps += 1
        if len(self._point.coefficients) == 0:
            return True
        problem = self._problem
        rows = self._point.rows
        step, self.expected_fall = _solve(problem, self._basis, rows, problem.weights * rows.scores)
        self._point, converged = _take_step(problem, self._basis, self._point, step, self.expected_fall)
        return converged or self.is_perfect

    def go_on_with(self, problem: Problem) -> None:
        """Keep the coefficients, for a problem that has the same columns and offset."""
        self._problem = problem
        self._point = _point_at(problem, self._basis, self._point.coefficients)

    def result(self, converged: bool) -> Fit:
        """Give the fit so far."""
        problem = self._problem
        point = self._point
        coefficients, of_levels = np.split(point.coefficients, [self._basis.shape[1]])
        constants = None if problem.levels is None else of_levels
        if len(coefficients) == 0:
            deviance = 0.0 if self.is_perfect and constants is not None else point.deviance
            return Fit(deviance, coefficients, np.zeros((0, 0)), 0, False, converged, constants)

        expected = point.rows._replace(curvatures=problem.family.informations(problem.prepared, point.linear))
        root = _inverse_hessian_root(_within_levels(problem, self._basis, expected), problem.weights, expected)
        # One solve takes both the coefficients and the root from the basis back to the columns.
        on_columns = solve_triangular(self._upper, np.column_stack([coefficients, root]), check_finite=False)
        return Fit(
            deviance=0.0 if self.is_perfect else point.deviance,
            coefficients=on_columns[:, 0],
            covariance_root=on_columns[:, 1:],
            steps=self._steps,
            may_be_separated=_may_be_separated(problem, point, root),
            converged=converged,
            constants=constants,
        )


def _point_at(problem: Problem, basis: FloatArray, coefficients: FloatArray) -> _Point:
    linear = problem.offset + basis @ coefficients[: basis.shape[1]]
    if problem.levels is not None:
        linear += problem.levels.spread(coefficients[basis.shape[1] :])
    rows = problem.expand(linear)
    return _Point(coefficients, linear, rows, float(problem.weights @ rows.deviances))


def _within_levels(problem: Problem, basis: FloatArray, rows: Expansion) -> FloatArray:
    """Give what is left of the basis beside the constants of any levels."""
    if problem.levels is None:
        return basis
    return problem.levels.deviations(basis.T, problem.weights * rows.curvatures).T


def _solve(problem: Problem, basis: FloatArray, rows: Expansion, pulls: FloatArray) -> tuple[FloatArray, float]:
    """Solve Newton's equations, whose right side is X' times the ``pulls``. Also give the product of the two."""
    within = _within_levels(problem, basis, rows)
    root = _inverse_hessian_root(within, problem.weights, rows)
    right_side = pulls @ within
    solution = root @ (right_side @ root)
    levels = problem.levels
    if levels is None:
        return solution, float(right_side @ solution)

    weights = problem.weights * rows.curvatures
    level_pulls = levels.sums(pulls)
    ridge = 1e-14 * np.linalg.norm(pulls) + 1e-200  # as in _inverse_hessian_root
    by_themselves = level_pulls / (levels.sums(weights) + ridge)
    constants = by_themselves - levels.means(basis @ solution, weights)
    return np.append(solution, constants), float(right_side @ solution + level_pulls @ by_themselves)


def is_safe_start(problem: Problem, places: list[int], start: FloatArray) -> bool:
    """Tell whether the steps can begin at a coefficient for each of some columns. That has no constants for levels."""
    linear = problem.offset + start @ problem.columns[places]
    return problem.levels is None and np.abs(linear - problem.near_perfect).max() < _FURTHEST_START


def _starting_point(problem: Problem, basis: FloatArray) -> _Point:
    """Fit the link of means near y by weighted least squares, or start from one mean for all if that is better."""
    weights = problem.weights
    targets = problem.near_perfect
    rows = problem.expand(targets)
    coefficients, _ = _solve(problem, basis, rows, weights * rows.curvatures * (targets - problem.offset))
    least_squares = _point_at(problem, basis, coefficients)
    is_plausible = np.abs(least_squares.linear - targets).max() < _WILDLY_WRONG
    if problem.levels is not None:
        coefficients[basis.shape[1] :] += AS_GOOD_AS_INFINITE * problem.sides_of_levels
        least_squares = _point_at(problem, basis, coefficients)
    if is_plausible:
        return least_squares

    # Some rows can be fitted wildly wrong, from where each step gains only a factor of e.
    overall_mean = np.average(problem.family.starting_means(problem.y), weights=weights, keepdims=True)
    level = problem.family.link.linear_of(overall_mean) - problem.offset.max()
    if problem.levels is None:
        projection = level * basis.sum(axis=0)  # of that level, on the basis
    else:
        projection = np.append(np.zeros(basis.shape[1]), np.full(len(problem.levels), level))
    constant = _point_at(problem, basis, projection)
    return least_squares if least_squares.deviance < constant.deviance else constant


def _take_step(problem: Problem, basis: FloatArray, point: _Point, step: FloatArray, expected_fall: float) -> _Step:
    """Take one Newton step. The fit has converged if the deviance can fall by no more than its rounding."""
    rounding = _rounding(problem.weights, point)

    if expected_fall <= rounding:
        # The deviance can no longer show the gain, but the step still makes the coefficients more accurate.
        last = _point_at(problem, basis, point.coefficients + step)
        is_no_worse = last.deviance <= point.deviance + rounding
        return _Step(last if is_no_worse else point, converged=True)

    for halvings in range(_MOST_HALVINGS):
        tried = _point_at(problem, basis, point.coefficients + step / 2**halvings)
        if tried.deviance < point.deviance:
            if shows_a_tail(point.deviance - tried.deviance, expected_fall):
                further = _point_at(problem, basis, point.coefficients + STRIDE_IN_A_TAIL * step)
                tried = further if further.deviance < tried.deviance else tried
            return _Step(tried, converged=False)
    return _Step(point, converged=True)


def _may_be_separated(problem: Problem, point: _Point, root: FloatArray) -> bool:
    """Tell whether some row on the boundary has a score of all but 0, as every separated row has at the infimum.

    Such rows have as little information, and they alone move in the direction that separates them. So the variance in
    that direction must be huge, which clears a fit that merely has an extreme row among many.
    """
    weighted_scores = problem.weights * np.abs(point.rows.scores)
    smallest = np.min(weighted_scores, where=problem.is_on_boundary, initial=np.inf)
    all_but_zero = max(_NEAR_ROUNDING * _rounding(problem.weights, point), problem.negligible_deviance)
    return bool(smallest < all_but_zero and np.linalg.norm(root, 2) ** 2 * all_but_zero > 1)


def _rounding(weights: FloatArray, point: _Point) -> float:
    """Give how much rounding can change the deviance."""
    in_the_sum = 1e-13 * point.deviance
    through_the_predictor = 8 * EPS * float(np.abs(weights * point.rows.scores) @ np.abs(point.linear))
    return in_the_sum + through_the_predictor


def _inverse_hessian_root(basis: FloatArray, weights: FloatArray, rows: Expansion) -> FloatArray:
    """Give a matrix that times its transpose is the inverse of the Hessian."""
    if basis.shape[1] == 0:  # which LAPACK refuses
        return np.zeros((0, 0))
    weighted_basis = basis * np.sqrt(weights * rows.curvatures)[:, None]
    hessian = weighted_basis.T @ weighted_basis
    upper, failed = lapack.dpotrf(hessian)
    if not failed:
        root = lapack.dtrtri(upper)[0]
        condition_bound = hessian.trace() * np.sum(root**2)  # each trace is at least the largest eigenvalue
        if condition_bound < _LARGEST_CONDITION:
            return np.asarray(root)

    # Separation leaves some directions all but flat, beside others that large counts make steep. The Hessian has lost
    # the flat ones to rounding, but the weighted basis still has them.
    _, singular_values, directions = np.linalg.svd(np.linalg.qr(weighted_basis, mode="r"))
    # The ridge changes no optimum. It keeps the rounding of the gradient from making a long step in a flat direction.
    gradient_rounding = 1e-14 * np.linalg.norm(weights * rows.scores)
    factor_rounding = 1e-28 * singular_values[0] ** 2
    ridge = gradient_rounding + factor_rounding + 1e-200
    return np.asarray(directions.T / np.sqrt(singular_values**2 + ridge))


def on_columns(fit: Fit, problem: Problem, places: list[int], translate: Callable[[FloatArray], FloatArray]) -> Fit:
    """Write a fit with eliminated levels on the factor's columns, to which ``translate`` takes its estimates."""
    levels = problem.levels
    assert levels is not None and fit.constants is not None
    own = problem.columns[places]

    # A level's constant has an error of its own, and one that follows from those of the coefficients.
    informations = problem.weights * problem.family.informations(problem.prepared, fit.linear(problem, places))
    own_errors = np.diag(np.maximum(levels.sums(informations), 1e-200) ** -0.5)
    root = block_diag(fit.covariance_root, own_errors)
    root[len(places) :, : len(places)] = -levels.means(own, informations).T @ fit.covariance_root

    estimates = np.append(fit.coefficients, fit.constants)
    solved = translate(np.column_stack([estimates, root]))
    return fit._replace(
        coefficients=solved[:, 0],
        covariance_root=solved[:, 1:],
        may_be_separated=fit.may_be_separated or bool(problem.sides_of_levels.any()),
        constants=None,
    )
