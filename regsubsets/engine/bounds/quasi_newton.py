"""Minimising a smooth loss over some of its parameters, from the fit of a model that is near.

The steps are those of BFGS. They begin with the near model's curvature, so a few are enough. A parameter may have a
least value, as a variance has. While the slope holds it there, it takes no part in a step.

A sparse curvature is quicker to work out afresh than an update is, which would fill it. Then the steps are Newton's.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.sparse_algebra import factorise, with_positive_pivots

_MOST_STEPS = 200
#: The curvature is worked out afresh after so many steps, or once the loss has fallen so far.
_STEPS_ON_ONE_CURVATURE = 15
_GREAT_FALL = 1e4
_MOST_HALVINGS = 30
#: A step must gain this share of what its slope promises.
_SUFFICIENT_SHARE = 1e-4
#: No parameter moves further in one step than this, plus its own size.
_LONGEST_STEP = 4.0
#: The least curvature in any direction. One that is flatter, as under separation, has no minimum to speak of.
_LEAST_CURVATURE = 1e-9
#: A curvature above this is scaled down to it, before it is decomposed.
_SHARP = 1e3
#: Once a step promises less than the first figure, all further steps gain less than the second times its promise.
_NEAR = 0.5
_CAUTION = 30.0
#: A plateau whose slope is less than this is taken as the minimum.
PLATEAU = 1e-6
#: Coefficients that are shorter than this fit no row so well that it could hide a plateau.
_SHORT = 3.0
_DIFFERENCE = 1e-5
#: A loss cannot be computed to more than about this share of itself.
_ROUNDING = 1e-13


class SmoothProblem(ABC):
    """-2 log L, plus a constant that keeps it positive, as a function of every parameter of the full model.

    The parameters should be so scaled that a change of 1 is a large one, as on standardised columns. A model has the
    parameters in some *places*, and each of the others is 0. A vector that a method takes or gives has every place.
    """

    #: By place, the column of the design that it belongs to, or -1 if every model has it.
    column_of: IntArray
    #: By place, its least value, which is mostly minus infinity.
    least: FloatArray
    #: Whether the curvature may vanish in some direction, as under separation. An updated one is then far too high
    #: there, and hides what is left to gain. So the steps end only on one that was worked out afresh.
    may_be_flat: bool = False
    #: Whether several minima are so likely that even a fit that only bounds must try the `other_starts`.
    is_rugged: bool = False
    #: A fit of the full model from the cold start, if the problem had to make one itself.
    first_fit: "Minimum | None" = None

    @property
    @abstractmethod
    def cold_start(self) -> FloatArray:
        """Parameters at which the loss is finite, and every column's coefficient is 0."""

    @abstractmethod
    def evaluate(self, params: FloatArray) -> tuple[float, FloatArray]:
        """Give the loss and its gradient. Where there is none, the loss may be infinite or NaN."""

    def curvature(self, params: FloatArray, places: IntArray) -> FloatArray:
        """Give the second derivatives among some places. They may be rough, since they only guide the steps."""
        _, gradient = self.evaluate(params)
        rises = []
        for place in places.tolist():
            moved = params.copy()
            step = _DIFFERENCE * (1 + abs(params[place]))
            moved[place] += step
            rises.append((self.evaluate(moved)[1] - gradient)[places] / step)
        matrix = np.reshape(rises, (len(places), len(places)))
        return (matrix + matrix.T) / 2

    def sparse_curvature(self, params: FloatArray, places: IntArray) -> sparse.csr_array | None:
        """Give the same as a sparse matrix, if it is large and mostly zeros."""
        return None

    def may_be_on_plateau(self, params: FloatArray, places: IntArray, step: FloatArray) -> bool:
        """Tell whether far more may be left to gain than Newton's ``step`` among some places promises.

        That is so if some rows are separated by a very narrow gap. The loss then falls slowly for a very long way, and
        the curvature of the rows that are fitted all but perfectly hides that, until it has died away.
        """
        return bool(np.linalg.norm(params[self.column_of >= 0]) > _SHORT)

    def other_starts(self, params: FloatArray, places: IntArray) -> Iterable[FloatArray]:
        """Give points from which a lower minimum than one at ``params`` might be found. A convex loss has none."""
        return ()

    def is_artefact(self, params: FloatArray) -> bool:
        """Tell whether the loss only approximates -2 log L, and may be far too low at ``params``."""
        return False


class Minimum(NamedTuple):
    """Where the steps ended."""

    loss: float
    params: FloatArray
    places: IntArray
    curvature: FloatArray  #: among the places; it is positive definite, and only approximate
    remaining: float  #: what a further step would gain, by that curvature; infinite if no step could be found

    def without_others(self, places: IntArray, least: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Give the parameters and the curvature that this fit predicts for a model with just some of its places."""
        kept = np.searchsorted(self.places, places)
        dropped_params = self.params[self.places]
        dropped_params[kept] = 0.0
        rows = self.curvature[kept]
        curvature = rows[:, kept]
        params = np.zeros(len(self.params))
        params[places] = self.params[places] + solve(curvature, rows @ dropped_params)
        return np.maximum(params, least), curvature

    def rise_without_others(self, places: IntArray) -> float:
        """Give how much higher this fit predicts the loss of such a model to be."""
        params, _ = self.without_others(places, np.array(-math.inf))
        return self.rise_at(params)

    def rise_at(self, params: FloatArray) -> float:
        """Give how much higher this fit predicts the loss at other parameters to be."""
        change = (params - self.params)[self.places]
        return float(change @ self.curvature @ change) / 2


def minimise(
    problem: SmoothProblem,
    places: IntArray,
    params: FloatArray,
    curvature: FloatArray | None,
    tolerance: float,
    cutoff: float = math.inf,
) -> Minimum:
    """Take steps until a further one would gain less than the tolerance, or the `floor` is above the cutoff."""
    loss, whole_gradient = problem.evaluate(params)
    if not math.isfinite(loss):
        return Minimum(math.inf, params, places, np.eye(len(places)), math.inf)
    gradient = whole_gradient[places]
    least = problem.least[places]
    n_updates = 0
    loss_at_curvature = loss
    for _ in range(_MOST_STEPS):
        sparse_curvature = problem.sparse_curvature(params, places)
        is_fresh = sparse_curvature is not None
        if sparse_curvature is not None:
            curvature = _sparse_positive_definite(sparse_curvature)
        elif curvature is None or n_updates == _STEPS_ON_ONE_CURVATURE or loss_at_curvature - loss > _GREAT_FALL:
            curvature = _positive_definite(problem.curvature(params, places))
            loss_at_curvature = loss
            n_updates = 0
            is_fresh = True
        direction = _direction(curvature, gradient, is_at_least=params[places] <= least)
        remaining = -float(gradient @ direction) / 2
        if remaining <= tolerance + _ROUNDING * abs(loss) or floor(loss, remaining) > cutoff:
            if not problem.may_be_flat:
                break
            if not is_fresh:
                n_updates = _STEPS_ON_ONE_CURVATURE
                continue
            is_doubtful = PLATEAU + _ROUNDING * abs(loss) < remaining < _NEAR
            if not (is_doubtful and problem.may_be_on_plateau(params, places, direction)):
                break
            tolerance = min(tolerance, max(PLATEAU, remaining / _CAUTION))
            cutoff = math.inf

        found = _along(problem, places, params, direction, loss, gradient)
        if found is None and n_updates == 0:
            break
        if found is None:
            n_updates = _STEPS_ON_ONE_CURVATURE
            continue
        new_params, loss, new_gradient = found
        if sparse_curvature is None:
            curvature = _updated(curvature, (new_params - params)[places], new_gradient - gradient)
            n_updates += 1
        params = new_params
        gradient = new_gradient
    assert curvature is not None
    if isinstance(curvature, sparse.csr_array):
        curvature = curvature.toarray()
    return Minimum(loss, params, places, curvature, remaining)


def floor(loss: float, remaining: float) -> float:
    """Give a loss that further steps will not reach, even if the curvature is many times too high."""
    return loss - _CAUTION * remaining if remaining < _NEAR else -math.inf


def _direction(curvature: FloatArray, gradient: FloatArray, is_at_least: BoolArray) -> FloatArray:
    """Give Newton's step, for the parameters that it would not take below their least values."""
    if not is_at_least.any():
        return -solve(curvature, gradient)
    is_held = is_at_least & (gradient >= 0)
    while True:
        free = np.flatnonzero(~is_held)
        direction = np.zeros(len(gradient))
        direction[free] = -solve(curvature[free][:, free], gradient[free])
        is_blocked = is_at_least & (direction < 0)
        if not is_blocked.any():
            return direction
        is_held |= is_blocked


def _along(
    problem: SmoothProblem,
    places: IntArray,
    params: FloatArray,
    direction: FloatArray,
    loss: float,
    gradient: FloatArray,
) -> tuple[FloatArray, float, FloatArray] | None:
    """Halve a step until it gains enough. Give the parameters, the loss and the gradient there, or None."""
    start = params[places]
    length = 1 / max(1.0, float(np.max(np.abs(direction) / (_LONGEST_STEP + np.abs(start)))))
    for _ in range(_MOST_HALVINGS):
        moved = params.copy()
        moved[places] = np.maximum(start + length * direction, problem.least[places])
        new_loss, new_gradient = problem.evaluate(moved)
        promised = min(float(gradient @ (moved[places] - start)), 0.0)
        if new_loss < loss + _SUFFICIENT_SHARE * promised and np.isfinite(new_gradient).all():
            return moved, new_loss, new_gradient[places]
        length /= 2
    return None


def _updated(curvature: FloatArray, step: FloatArray, rise: FloatArray) -> FloatArray:
    """Give the update of BFGS. Where the slope rose too little, Powell's damping keeps it positive definite."""
    expected_rise = curvature @ step
    expected = float(step @ expected_rise)
    observed = float(step @ rise)
    if expected <= 0:
        return curvature
    if observed < 0.2 * expected:
        share = 0.8 * expected / (expected - observed)
        rise = share * rise + (1 - share) * expected_rise
        observed = 0.2 * expected
    return curvature + rise[:, None] * (rise / observed) - expected_rise[:, None] * (expected_rise / expected)


def _positive_definite(matrix: FloatArray) -> FloatArray:
    """Give each direction the size of its curvature, whatever the sign, so that a step goes downhill."""
    finite = np.where(np.isfinite(matrix), matrix, 0.0)
    # Without these scales, a very sharp curvature would round the others away.
    scales = np.sqrt(np.maximum(np.abs(finite.diagonal()) / _SHARP, 1.0))
    products = scales * scales[:, None]
    scaled = finite / products
    lifted = scaled.copy()
    lifted.flat[:: len(scaled) + 1] += max(_LEAST_CURVATURE, _ROUNDING * scaled.trace())
    if len(lifted) and not lapack.dpotrf(lifted)[1]:  # no direction curves down, which is far quicker to see
        return np.asarray(lifted * products)
    values, vectors = np.linalg.eigh(scaled)
    least_value = max(_LEAST_CURVATURE, _ROUNDING * np.abs(values).max(initial=0.0))
    vectors *= scales[:, None]
    return (vectors * np.maximum(np.abs(values), least_value)) @ vectors.T


def _sparse_positive_definite(matrix: sparse.csr_array) -> sparse.csr_array:
    """Do the same for a sparse matrix, whose eigenvectors would be dense."""
    matrix.data[~np.isfinite(matrix.data)] = 0.0
    lifts = _LEAST_CURVATURE + _ROUNDING * matrix.shape[0] * np.abs(matrix.diagonal())
    return with_positive_pivots(sparse.csr_array(matrix + sparse.diags(lifts)))


def solve(curvature: FloatArray, vector: FloatArray) -> FloatArray:
    """Solve by a symmetric matrix that is positive definite, but for rounding."""
    if len(vector) == 0:
        return vector
    if isinstance(curvature, sparse.csr_array):
        return np.asarray(factorise(curvature).solve(vector))
    _, solution, failure = lapack.dposv(curvature, vector)
    if failure:
        solution = np.linalg.solve(_positive_definite(curvature), vector)
    return np.asarray(solution, dtype=float)
