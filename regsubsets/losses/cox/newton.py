"""The maximum of the partial likelihood of one model, or its supremum where the likelihood is monotone.

The method is Newton's, with step halving, on a basis in which the correlations of the columns cost no digits. It begins
with the plain sums of ``likelihood.py``, which are quick, and finish an ordinary fit. If the risks come to differ
hugely, or the likelihood all but flat, it goes on with those of ``evaluation.py``, which keep their digits.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.linalg import solve_triangular

from regsubsets._typing import BoolArray, FloatArray
from regsubsets.engine.algebra.orthonormal import orthonormal_basis
from regsubsets.engine.algebra.sparse_algebra import are_many, in_quickest_form
from regsubsets.losses.cox.evaluation import Evaluation
from regsubsets.losses.cox.likelihood import PartialLikelihood
from regsubsets.losses.tails import STRIDE_IN_A_TAIL, shows_a_tail

_MOST_STEPS = 500
_MOST_HALVINGS = 60
_MOST_SLOPES = 300
#: No step changes the difference between two predictors by more than this, or than they already differ.
_LONGEST_STEP = 10.0
#: A step that changes such a difference by more than this is not the last, however little it gains. It may be taking
#: the risk of an extreme row to 0, after which the other rows decide.
_LONGEST_LAST_STEP = 0.1
#: The plain sums serve while no two predictors differ by more than this.
PLAIN_RANGE = 20.0
#: The rounding of the deviance for each event, and of the plain information as a share of its size.
_ROUNDING = 1e-12
#: The rounding of a slope, and of the root of a curvature, where the sums keep their digits.
_FINE_ROUNDING = 1e-14
#: A direction is flat if a change of 1 in the range of the predictor costs less than this many times the rounding.
_FLAT = 1e3
#: A rise of the deviance, as a share of the events for each row, that is slight and yet far above its rounding.
_SLIGHT_COST = 1e-2


class Fit(NamedTuple):
    """A fitted model."""

    deviance: float
    coefficients: FloatArray
    covariance_root: FloatArray  #: times its transpose, the inverse of the information
    is_flat: BoolArray  #: for each column of that root, whether the likelihood no longer changes in its direction
    converged: bool  #: whether the deviance is at its minimum, or at its infimum


class _Quadratic(NamedTuple):
    """The quadratic approximation of the log-likelihood, along the eigenvectors of the information."""

    directions: FloatArray  #: the eigenvectors, as columns
    curvatures: FloatArray
    slopes: FloatArray


class _Point(NamedTuple):
    """Some coefficients of a basis, and the likelihood there."""

    coefficients: FloatArray
    linear: FloatArray
    deviance: float
    quadratic: Callable[[], _Quadratic]  #: worked out only at a point that is accepted


class _Ascent(NamedTuple):
    """Where Newton's steps have ended."""

    point: _Point
    quadratic: _Quadratic
    converged: bool


def fit(likelihood: PartialLikelihood, X: FloatArray, offset: FloatArray, start: FloatArray | None = None) -> Fit:
    """Fit the model with some independent columns. They should be centred, by a median.

    A ``start`` serves only for an ordinary fit. Where coefficients grow without end, the data say where they stop.
    """
    if are_many(X.shape[1]):
        start = _start_from_slopes(likelihood, X, offset)
    return _fit_from(likelihood, X, offset, start)


def _start_from_slopes(likelihood: PartialLikelihood, X: FloatArray, offset: FloatArray) -> FloatArray:
    """Approach the maximum without the information, which on many columns costs as much as a hundred slopes do."""
    columns = in_quickest_form(X.T)

    def deviance_and_slopes(coefficients: FloatArray) -> tuple[float, FloatArray]:
        deviance, risks, denominators = likelihood.expand(offset + coefficients @ columns)
        residuals = likelihood.event_weights - likelihood.expected_events(risks, denominators)
        return float(deviance), -2 * (columns @ residuals)

    options = {"maxfun": _MOST_SLOPES, "ftol": 0.0}
    found = optimize.minimize(deviance_and_slopes, np.zeros(X.shape[1]), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(found.x)


def _fit_from(likelihood: PartialLikelihood, X: FloatArray, offset: FloatArray, start: FloatArray | None) -> Fit:
    is_flat = np.zeros(X.shape[1], dtype=bool)
    if X.shape[1] == 0:
        deviance = _tidy(likelihood, Evaluation(likelihood, offset).deviance)
        return Fit(deviance, np.zeros(0), np.zeros((0, 0)), is_flat, converged=True)

    if start is not None and not np.ptp(offset + X @ start) <= PLAIN_RANGE:
        start = None
    basis, upper = orthonormal_basis(X.T)
    first = np.zeros(X.shape[1]) if start is None else upper @ start
    plain_point = functools.partial(_plain_point, likelihood, basis, offset)
    ascent = _ascend(likelihood, basis, plain_point, first, widest=PLAIN_RANGE)
    # Each direction changes the predictor by a vector of length 1, whose range is at most 2.
    if ascent.converged and ascent.quadratic.curvatures.min() > 4 * _FLAT * _rounding(likelihood):
        return _on_columns(likelihood, ascent, upper, is_flat)
    if start is not None:
        return _fit_from(likelihood, X, offset, None)

    # An orthonormal basis would spread an extreme value over every column. These are only scaled, by their usual sizes.
    start = solve_triangular(upper, ascent.point.coefficients, check_finite=False)
    usual_sizes = _usual_sizes(X)
    scales = usual_sizes * np.sqrt(len(X))
    careful_point = functools.partial(_careful_point, likelihood, X / scales, offset)
    ascent = _ascend(likelihood, X / scales, careful_point, start * scales, widest=np.inf)

    tamed = X / scales / np.max(np.abs(X) / usual_sizes, axis=1, initial=1.0)[:, None]  # no row of it is extreme
    is_flat = _are_flat(likelihood, tamed, careful_point, ascent)
    # The rounding of a flat direction must not add to the variances of the finite coefficients.
    curvatures = ascent.quadratic.curvatures
    curvatures[is_flat] = np.maximum(curvatures[is_flat], _ROUNDING * _mean_event(likelihood))
    return _on_columns(likelihood, ascent, np.diag(scales), is_flat)


def _on_columns(likelihood: PartialLikelihood, ascent: _Ascent, upper: FloatArray, is_flat: BoolArray) -> Fit:
    """Take the coefficients and the eigenvectors from the basis back to the columns."""
    point, quadratic, converged = ascent
    solved = solve_triangular(upper, np.column_stack([point.coefficients, quadratic.directions]), check_finite=False)
    covariance_root = solved[:, 1:] / np.sqrt(quadratic.curvatures)
    return Fit(_tidy(likelihood, point.deviance), solved[:, 0], covariance_root, is_flat, converged)


def _rounding(likelihood: PartialLikelihood) -> float:
    return _ROUNDING * float(likelihood.event_weights.sum())


def _mean_event(likelihood: PartialLikelihood) -> float:
    """Give the weighted events for each row, which is about the curvature along an orthonormal column."""
    return float(likelihood.event_weights.mean())


def _tidy(likelihood: PartialLikelihood, deviance: float) -> float:
    """Give the deviance, which counts as 0 if only rounding keeps it from that."""
    return deviance if deviance > _FLAT * _rounding(likelihood) else 0.0


def _usual_sizes(X: FloatArray) -> FloatArray:
    """Give the median size of each column's values, other than 0."""
    return np.array([np.quantile(sizes[sizes > 0], 0.5, method="lower") for sizes in np.abs(X).T])


# The two ways to work out the likelihood


def _plain_point(
    likelihood: PartialLikelihood, basis: FloatArray, offset: FloatArray, coefficients: FloatArray
) -> _Point:
    linear = offset + basis @ coefficients
    deviance, risks, denominators = likelihood.expand(linear)

    def quadratic() -> _Quadratic:
        expected = likelihood.expected_events(risks, denominators)
        scores = (likelihood.event_weights - expected) @ basis
        curvatures, directions = np.linalg.eigh(likelihood.information(basis, risks, denominators, expected))
        # The information is a difference, in which a flat direction is lost to rounding. It must not get a long step.
        return _Quadratic(directions, np.maximum(curvatures, _ROUNDING * _mean_event(likelihood)), scores @ directions)

    return _Point(coefficients, linear, float(deviance), quadratic)


def _careful_point(
    likelihood: PartialLikelihood, basis: FloatArray, offset: FloatArray, coefficients: FloatArray
) -> _Point:
    evaluation = Evaluation(likelihood, offset + basis @ coefficients, basis)

    def quadratic() -> _Quadratic:
        _, roots, transposed_directions = np.linalg.svd(np.linalg.qr(evaluation.deviations, mode="r"))
        slopes = transposed_directions @ evaluation.score
        # In a monotone direction, the slope falls until it is only rounding. The steps must then end.
        is_inexact = np.nan_to_num(evaluation.schoenfeld_residuals) != 0
        sizes = likelihood.event_weights @ (np.abs(basis) * is_inexact + 1 / np.sqrt(len(basis)))
        slopes[np.abs(slopes) < _FINE_ROUNDING * (np.abs(transposed_directions) @ sizes)] = 0.0
        curvatures = np.maximum(roots**2, _FINE_ROUNDING**2 * _mean_event(likelihood))
        return _Quadratic(transposed_directions.T, curvatures, slopes)

    return _Point(coefficients, evaluation.linear, evaluation.deviance, quadratic)


# Newton's steps


def _ascend(
    likelihood: PartialLikelihood,
    basis: FloatArray,
    point_at: Callable[[FloatArray], _Point],
    start: FloatArray,
    widest: float,
) -> _Ascent:
    """Take steps to the maximum, but give up if the range of the predictor comes to exceed ``widest``."""
    rounding = _rounding(likelihood)
    point = point_at(start)
    quadratic = point.quadratic()
    for _ in range(_MOST_STEPS):
        reach = float(np.ptp(point.linear))
        if reach > widest:
            return _Ascent(point, quadratic, converged=False)
        step = quadratic.directions @ (quadratic.slopes / quadratic.curvatures)
        length = float(np.ptp(basis @ step))
        expected_fall = float(np.sum(quadratic.slopes**2 / quadratic.curvatures))
        # The deviance can then no longer show the gain, but the step still makes the coefficients more accurate.
        gains_nothing = expected_fall <= rounding
        longest = max(_LONGEST_STEP, reach)
        highest_accepted = point.deviance + rounding if gains_nothing else point.deviance
        found = _halve_until_lower(point_at, point, step * (longest / max(length, longest)), highest_accepted)
        if found is None:
            break
        may_stride = not gains_nothing and STRIDE_IN_A_TAIL * length <= longest
        if may_stride and shows_a_tail(point.deviance - found.deviance, expected_fall):
            further = point_at(point.coefficients + STRIDE_IN_A_TAIL * step)
            found = further if further.deviance < found.deviance else found
        point = found
        quadratic = point.quadratic()
        if gains_nothing and length <= _LONGEST_LAST_STEP:
            break
    return _Ascent(point, quadratic, converged=min(expected_fall, point.deviance) <= _FLAT * rounding)


def _halve_until_lower(
    point_at: Callable[[FloatArray], _Point], point: _Point, step: FloatArray, highest_accepted: float
) -> _Point | None:
    """Take the first of a step and its halves that gets the deviance below a value, or give None if none does."""
    for _ in range(_MOST_HALVINGS):
        tried = point_at(point.coefficients + step)
        if tried.deviance < highest_accepted:
            return tried
        step = step / 2
    return None


def _are_flat(
    likelihood: PartialLikelihood, tamed: FloatArray, point_at: Callable[[FloatArray], _Point], ascent: _Ascent
) -> BoolArray:
    """Mark the directions along which the likelihood no longer changes."""
    point, (directions, curvatures, _), _ = ascent
    negligible = _FLAT * _rounding(likelihood)
    is_flat = curvatures < negligible * np.ptp(tamed @ directions, axis=0) ** 2

    # If most rows have an extreme value, the others may fix a coefficient that is finite, though huge on this scale.
    # Then a move further out costs what the quadratic says. Under a monotone likelihood it costs all but nothing.
    cost = _SLIGHT_COST * _mean_event(likelihood)
    distances = point.coefficients @ directions
    for place in np.flatnonzero(is_flat & (curvatures * distances**2 > cost)):
        move = np.sign(distances[place]) * np.sqrt(cost / curvatures[place]) * directions[:, place]
        is_flat[place] = point_at(point.coefficients + move).deviance < point.deviance + cost / 2
    return np.asarray(is_flat)
