"""The fits of many Cox models of one size at once, for listing them all or averaging over them.

The information costs as much as several scores. So the steps are those of BFGS, from the curvature of one reference
fit, and only the last is Newton's. A model that needs more care than that is left to ``newton.fit``.
"""

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import invert_each, times
from regsubsets.losses.cox.likelihood import Expansion, PartialLikelihood
from regsubsets.losses.cox.newton import PLAIN_RANGE, Fit
from regsubsets.losses.empty_cells import EmptyCells

_MOST_STEPS = 25
#: A fit is exact once Newton's step changes the predictor by less than this root mean square.
_NEGLIGIBLE_STEP = 1e-6
#: The steps of BFGS end with one that is so short. The next would mostly be a tenth as long, or less.
_SHORT_STEP = 3e-6
#: A step that is longer than this is cut down to it.
_LONGEST_STEP = 1.0
#: The information is a difference. It has too few digits if it leaves a variance this many times that of least squares.
_MOST_INFLATION = 1e5
#: An empty cell leaves less than this share of the greatest curvature. It is given the second figure for each event.
_FLAT = 1e-10
_LEAST_CURVATURE = 1e-12
#: The rows times the models that are stepped together, which then stay in the processor's cache.
_NUMBERS_AT_ONCE = 64_000


class BatchFitter:
    """Fits models on some of the centred and scaled ``columns``, near the coefficients ``reference`` of all of them."""

    def __init__(
        self,
        likelihood: PartialLikelihood,
        columns: FloatArray,
        offset: FloatArray,
        cells: EmptyCells,
        reference: FloatArray,
    ) -> None:
        self._likelihood = likelihood
        self._X = np.ascontiguousarray(columns.T)
        self._offset = offset
        self._cells = cells
        _, risks, denominators = likelihood.expand(self._X @ reference + offset)
        expected = likelihood.expected_events(risks, denominators)
        # These are the two sides of the normal equations of the quadratic approximation at the reference.
        self._information = likelihood.information(self._X, risks, denominators, expected)
        self._right_side = self._information @ reference + (likelihood.event_weights - expected) @ self._X
        self._mean_products = columns @ self._X / len(offset)

    def fit(self, places: IntArray) -> list[Fit | None]:
        """Fit the models whose columns are the rows of ``places``. Give None for each that needs more care."""
        at_once = max(1, _NUMBERS_AT_ONCE // len(self._X))
        fits = []
        with np.errstate(all="ignore"):  # a fit that overflows is not reported
            for first in range(0, len(places), at_once):
                some = places[first : first + at_once]
                fits += self._finish(some, self._approach(some))
        return fits

    def _linear(self, places: IntArray, coefficients: FloatArray) -> FloatArray:
        on_all_columns = np.zeros((self._X.shape[1], len(places)))
        on_all_columns[places, np.arange(len(places))[:, None]] = coefficients
        return self._X @ on_all_columns + self._offset[:, None]

    def _expand(self, places: IntArray, linear: FloatArray) -> tuple[Expansion, FloatArray, FloatArray]:
        """Give the likelihood at each column of predictors, with the rows' expected events, and the scores."""
        point = self._likelihood.expand(linear)
        expected = self._likelihood.expected_events(point.risks, point.denominators)
        scores = self._likelihood.event_weights @ self._X - expected.T @ self._X
        return point, expected, np.take_along_axis(scores, places, axis=1)

    def _lengths(self, places: IntArray, steps: FloatArray) -> FloatArray:
        mean_products = self._mean_products[places[:, :, None], places[:, None, :]]
        return np.sqrt(np.sum(steps * times(mean_products, steps), axis=1))

    def _approach(self, places: IntArray) -> FloatArray:
        """Take the steps of BFGS until one is short, and give the coefficients that they reach."""
        informations = self._information[places[:, :, None], places[:, None, :]]
        inverses, _ = invert_each(informations, np.ones(places.shape, dtype=bool))
        coefficients = self._cells.moved_out(places, times(inverses, self._right_side[places]))
        steps = np.zeros(places.shape)
        scores = np.zeros(places.shape)
        pending: IntArray = np.arange(len(places))
        for _ in range(_MOST_STEPS):
            own = places[pending]
            _, _, new_scores = self._expand(own, self._linear(own, coefficients[pending]))
            inverses[pending] = _updated(inverses[pending], steps[pending], scores[pending] - new_scores)
            scores[pending] = new_scores
            new_steps = times(inverses[pending], new_scores)
            lengths = self._lengths(own, new_steps)
            steps[pending] = new_steps / np.maximum(lengths / _LONGEST_STEP, 1.0)[:, None]
            coefficients[pending] += steps[pending]
            pending = pending[lengths > _SHORT_STEP]
            if len(pending) == 0:
                break
        return coefficients

    def _finish(self, places: IntArray, coefficients: FloatArray) -> list[Fit | None]:
        """Take one Newton step. A model is fitted if that is reliable and negligible."""
        linear = self._linear(places, coefficients)
        point, expected, scores = self._expand(places, linear)
        by_model = zip(places, point.risks.T, point.denominators.T, expected.T, strict=True)
        informations = np.array(
            [self._likelihood.information(self._X.take(own, axis=1), *rest) for own, *rest in by_model]
        )
        stiffened = self._cells.stiffened(places, informations)
        inverses, has_full_rank = invert_each(stiffened, np.ones(places.shape, dtype=bool))
        steps = times(inverses, scores)
        deviances = point.deviance - np.sum(scores * steps, axis=1)

        n_events = self._likelihood.event_weights.sum()
        sums_of_squares = n_events * self._mean_products.diagonal()[places]
        inflations = np.diagonal(inverses, axis1=1, axis2=2) * sums_of_squares
        is_fitted = has_full_rank & (inflations.max(axis=1) < _MOST_INFLATION)
        is_fitted &= self._lengths(places, steps) <= _NEGLIGIBLE_STEP
        is_fitted &= self._cells.have_stayed_out(places, informations)
        # A row with a tiny risk costs the sums no digits, unless it has an event.
        least_of_events = linear[self._likelihood.risk_sets.event_rows].min(axis=0)
        is_fitted &= linear.max(axis=0) - least_of_events <= PLAIN_RANGE

        fits: list[Fit | None] = [None] * len(places)
        curvatures, directions = np.linalg.eigh(informations[is_fitted])
        are_flat = curvatures < _FLAT * curvatures[:, -1:]
        are_flat &= self._cells.are_in(places[is_fitted])[:, None]
        roots = directions / np.sqrt(np.where(are_flat, _LEAST_CURVATURE * n_events, curvatures))[:, None, :]
        for row, root, is_flat in zip(np.flatnonzero(is_fitted), roots, are_flat, strict=True):
            fits[row] = Fit(float(deviances[row]), coefficients[row] + steps[row], root, is_flat, converged=True)
        return fits


def _updated(inverses: FloatArray, steps: FloatArray, falls: FloatArray) -> FloatArray:
    """Give BFGS's update of each inverse, by a step and the fall in the score over it. A step of 0 changes nothing."""
    curvatures = np.sum(steps * falls, axis=1, keepdims=True)
    scaled_steps = np.divide(steps, curvatures, out=np.zeros(steps.shape), where=curvatures > 0)
    projections = np.eye(steps.shape[1]) - scaled_steps[:, :, None] * falls[:, None, :]
    return projections @ inverses @ projections.transpose(0, 2, 1) + scaled_steps[:, :, None] * steps[:, None, :]
