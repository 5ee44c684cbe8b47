"""The maximum-likelihood fit of one model, or under separation the infimum of its deviance.

The method is Newton's, with step halving. It works on an orthonormal ``basis`` of the model's columns, so that their
correlations cost no digits. The gradient is X'W times the scores, and the Hessian is X'WX with the curvatures in W.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, qr, solve_triangular

from regsubsets._typing import FloatArray
from regsubsets.engine.algebra.span import EPS
from regsubsets.losses.glm.family import Expansion
from regsubsets.losses.glm.problem import Problem

_MOST_STEPS = 500
_MOST_HALVINGS = 80
#: In an exponential tail, as under separation, a step gains 1.26 times what it promises, and one that is longer more.
_FALL_IN_A_TAIL = 1.2
_STRIDE_IN_A_TAIL = 4
#: A start is suspect if it puts a linear predictor this far from that of the row's starting mean.
_WILDLY_WRONG = 5
#: A weighted score within this factor of the deviance's rounding may be on its way to 0.
_NEAR_ROUNDING = 1e4
#: Cholesky's factor of a Hessian is accurate enough up to this condition number.
_LARGEST_CONDITION = 1e9


class Fit(NamedTuple):
    """A fitted model, on the columns of the problem."""

    deviance: float
    coefficients: FloatArray
    covariance_root: FloatArray  #: times its transpose, the covariance of the coefficients at a dispersion of 1
    steps: int
    may_be_separated: bool  #: whether some row on the boundary is fitted all but perfectly
    converged: bool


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


def fit(problem: Problem, places: list[int]) -> Fit:
    """Fit the model that has some of the problem's columns."""
    iteration = Iteration(problem, places)
    converged = iteration.is_perfect
    while not converged and iteration.may_go_on:
        converged = iteration.step()
    return iteration.result(converged)


class Iteration:
    """Newton's method on one model. A family that has a parameter of its own changes the problem between steps."""

    def __init__(self, problem: Problem, places: list[int]) -> None:
        self._problem = problem
        self._steps = 0
        if places:
            self._basis, self._upper = qr(problem.columns[places].T, mode="economic", check_finite=False)
            self._point = _starting_point(problem, self._basis)
        else:  # which LAPACK refuses
            self._basis = np.zeros((len(problem.y), 0))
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
        self._point, converged = _take_step(self._problem, self._basis, self._point)
        return converged or self.is_perfect

    def go_on_with(self, problem: Problem) -> None:
        """Keep the coefficients, for a problem that has the same columns and offset."""
        self._problem = problem
        self._point = _point_at(problem, self._basis, self._point.coefficients)

    def result(self, converged: bool) -> Fit:
        """Give the fit so far."""
        problem = self._problem
        point = self._point
        if len(point.coefficients) == 0:
            return Fit(point.deviance, np.zeros(0), np.zeros((0, 0)), 0, may_be_separated=False, converged=converged)

        expected = point.rows._replace(curvatures=problem.family.informations(problem.prepared, point.linear))
        root = _inverse_hessian_root(self._basis, problem.weights, expected)
        # One solve takes both the coefficients and the root from the basis back to the columns.
        on_columns = solve_triangular(self._upper, np.column_stack([point.coefficients, root]), check_finite=False)
        return Fit(
            deviance=0.0 if self.is_perfect else point.deviance,
            coefficients=on_columns[:, 0],
            covariance_root=on_columns[:, 1:],
            steps=self._steps,
            may_be_separated=_may_be_separated(problem, point, root),
            converged=converged,
        )


def _point_at(problem: Problem, basis: FloatArray, coefficients: FloatArray) -> _Point:
    linear = problem.offset + basis @ coefficients
    rows = problem.expand(linear)
    return _Point(coefficients, linear, rows, float(problem.weights @ rows.deviances))


def _starting_point(problem: Problem, basis: FloatArray) -> _Point:
    """Fit the link of means near y by weighted least squares, or start from one mean for all if that is better."""
    link = problem.family.link
    weights = problem.weights
    means = problem.family.starting_means(problem.y)
    targets = link.linear_of(means)
    rows = problem.expand(targets)
    root = _inverse_hessian_root(basis, weights, rows)
    cross_products = (weights * rows.curvatures * (targets - problem.offset)) @ basis
    least_squares = _point_at(problem, basis, root @ (cross_products @ root))
    if np.abs(least_squares.linear - targets).max() < _WILDLY_WRONG:
        return least_squares

    # Some rows can be fitted wildly wrong, from where each step gains only a factor of e.
    overall_mean = np.average(means, weights=weights, keepdims=True)
    level = link.linear_of(overall_mean) - problem.offset.max()
    constant = _point_at(problem, basis, level * basis.sum(axis=0))  # the projection of that level on the basis
    return least_squares if least_squares.deviance < constant.deviance else constant


def _take_step(problem: Problem, basis: FloatArray, point: _Point) -> _Step:
    """Take one Newton step. The fit has converged if the deviance can fall by no more than its rounding."""
    root = _inverse_hessian_root(basis, problem.weights, point.rows)
    gradient = (problem.weights * point.rows.scores) @ basis
    step = root @ (gradient @ root)
    expected_fall = gradient @ step
    rounding = _rounding(problem.weights, point)

    if expected_fall <= rounding:
        # The deviance can no longer show the gain, but the step still makes the coefficients more accurate.
        last = _point_at(problem, basis, point.coefficients + step)
        is_no_worse = last.deviance <= point.deviance + rounding
        return _Step(last if is_no_worse else point, converged=True)

    for halvings in range(_MOST_HALVINGS):
        tried = _point_at(problem, basis, point.coefficients + step / 2**halvings)
        if tried.deviance < point.deviance:
            if point.deviance - tried.deviance > _FALL_IN_A_TAIL * expected_fall:
                further = _point_at(problem, basis, point.coefficients + _STRIDE_IN_A_TAIL * step)
                tried = further if further.deviance < tried.deviance else tried
            return _Step(tried, converged=False)
    return _Step(point, converged=True)


def _may_be_separated(problem: Problem, point: _Point, root: FloatArray) -> bool:
    """Tell whether some row on the boundary has a score of all but 0, as every separated row has at the infimum.

    Such rows have as little information, and they alone move in the direction that separates them. So the variance in
    that direction must be huge, which clears a fit that merely has an extreme row among many.
    """
    weighted_scores = problem.weights * np.abs(point.rows.scores)
    smallest = np.min(weighted_scores, where=problem.family.is_on_boundary(problem.y), initial=np.inf)
    all_but_zero = max(_NEAR_ROUNDING * _rounding(problem.weights, point), problem.negligible_deviance)
    return bool(smallest < all_but_zero and np.linalg.norm(root, 2) ** 2 * all_but_zero > 1)


def _rounding(weights: FloatArray, point: _Point) -> float:
    """Give how much rounding can change the deviance."""
    in_the_sum = 1e-13 * point.deviance
    through_the_predictor = 8 * EPS * float(np.abs(weights * point.rows.scores) @ np.abs(point.linear))
    return in_the_sum + through_the_predictor


def _inverse_hessian_root(basis: FloatArray, weights: FloatArray, rows: Expansion) -> FloatArray:
    """Give a matrix that times its transpose is the inverse of the Hessian."""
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
