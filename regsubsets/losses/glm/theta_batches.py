"""Negative binomial fits of many models of one size at once, by Newton's method on the coefficients and log(theta).

A model whose steps do not settle, or whose likelihood may have a second maximum, is left to ``theta_fitting.py``.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.algebra.stacked_algebra import invert_each, on_all_columns, times
from regsubsets.losses.glm.batch_fits import MOST_INFLATION, NEGLIGIBLE_STEP, BatchFits
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.glm.negative_binomial_rows import NegativeBinomialRows
from regsubsets.losses.glm.theta_fitting import LONGEST_STEP, ThetaFitter

_MOST_STEPS = 15
#: After a step of this length, the next is negligible. The second serves a fit that only tells which way a slope goes.
_SHORT_STEP = NEGLIGIBLE_STEP**0.5 / 10
_ROUGH_STEP = 0.01
#: The rows times the models that are stepped together, which then stay in the processor's cache.
_NUMBERS_AT_ONCE = 48_000
#: On many rows, so many models still share each pass over the products of the columns.
_FEWEST_AT_ONCE = 10


class _Points(NamedTuple):
    """Where the steps of some models have ended."""

    coefficients: FloatArray
    thetas: FloatArray
    has_settled: BoolArray


class ThetaBatchFitter:
    """Does as `BatchFitter`, but each of its "deviances" is a whole -2 log L. It tells the fitter each theta."""

    def __init__(self, loss: GeneralisedLinear, fitter: ThetaFitter, reference: Model) -> None:
        """The steps start from the quadratic approximation at the fit of the ``reference``."""
        self._fitter = fitter
        self._problem = problem = loss.problem
        self._first_theta = min(fitter.theta_of(reference), float(problem.y.max()) + 1)
        curvatures = loss.problem_of(reference).expand(loss.linear_predictor(reference)).curvatures
        self._hessian = (problem.derived.weighted * curvatures) @ problem.columns.T
        self._right_side = self._hessian @ loss.coefficients_on_all_columns(reference)
        self._mean_products = problem.columns @ problem.columns.T / len(problem.y)

    def fit(self, models: Sequence[Model], places: IntArray) -> BatchFits:
        """Fit some models, whose columns are the rows of ``places``."""
        fitter = self._fitter
        inverses, _ = invert_each(self._hessian[places[:, :, None], places[:, None, :]], np.ones(places.shape, bool))
        starts = times(inverses, self._right_side[places])
        with np.errstate(all="ignore"):  # a fit that overflows is not reported as fitted
            coefficients, thetas, is_fitted = self._climb(places, starts, np.full(len(places), self._first_theta))
            deviances, covariances = self._deviances_and_covariances(places, coefficients, thetas)
            losses = deviances + fitter.saturated.at_each(thetas)

            def probe(rows: IntArray, theta: float) -> tuple[FloatArray, FloatArray]:
                points = self._climb(places[rows], coefficients[rows], np.full(len(rows), theta), moves_theta=False)
                is_fitted[rows] &= points.has_settled
                linear = self._linear(places[rows], points.coefficients)
                return fitter.problem_at(theta).expand(linear).deviances @ self._problem.weights, fitter.slopes(
                    linear, theta
                )

            for row, _ in fitter.other_rises(np.flatnonzero(is_fitted), thetas, deviances, losses, probe):
                is_fitted[row] = False

        fits = BatchFits(losses, coefficients, covariances, is_fitted)
        self._take_poisson_where_better(models, places, fits, thetas)
        fitter.thetas.update(itertools.compress(zip(models, thetas.tolist(), strict=True), is_fitted))
        return fits

    def _take_poisson_where_better(
        self, models: Sequence[Model], places: IntArray, fits: BatchFits, thetas: FloatArray
    ) -> None:
        """Change the fits and the thetas in place."""
        fitter = self._fitter
        rows = np.flatnonzero(fits.is_fitted & fitter.poisson_is_better(thetas, fits.deviances))
        if len(rows) == 0:
            return
        poisson = fitter.poisson.batch_fitter.fit([models[row] for row in rows.tolist()], places[rows])
        poisson = poisson._replace(deviances=poisson.deviances + fitter.saturated.at_infinity)
        is_better = fitter.poisson_is_better(thetas[rows], fits.deviances[rows], poisson.deviances)
        for ours, theirs in zip(fits, poisson, strict=True):
            ours[rows[is_better]] = theirs[is_better]
        fits.is_fitted[rows] &= poisson.is_fitted
        thetas[rows[is_better]] = np.inf

    def _parts(self, count: int) -> list[slice]:
        at_once = max(_FEWEST_AT_ONCE, _NUMBERS_AT_ONCE // len(self._problem.y))
        return [slice(first, first + at_once) for first in range(0, count, at_once)]

    def _linear(self, places: IntArray, coefficients: FloatArray) -> FloatArray:
        columns = self._problem.columns
        return on_all_columns(places, coefficients, len(columns)) @ columns + self._problem.offset

    def _climb(self, places: IntArray, starts: FloatArray, thetas: FloatArray, *, moves_theta: bool = True) -> _Points:
        """Take steps until one is short, or theta is as good as infinite."""
        points = _Points(starts.copy(), thetas, np.zeros(len(places), dtype=bool))
        pending: IntArray = np.arange(len(places))
        for _ in range(_MOST_STEPS):
            own = places[pending]
            steps, is_reliable = self._steps(own, points.coefficients[pending], thetas[pending], moves_theta)
            changes = steps[:, :-1]
            mean_products = self._mean_products[own[:, :, None], own[:, None, :]]
            lengths = np.sqrt(np.sum(changes * times(mean_products, changes), axis=1))
            points.coefficients[pending] += changes / np.maximum(lengths, 1.0)[:, None]
            thetas[pending] *= np.exp(steps[:, -1])

            is_short = np.maximum(lengths, np.abs(steps[:, -1])) <= (_SHORT_STEP if moves_theta else _ROUGH_STEP)
            has_ended = is_short | (thetas[pending] > self._fitter.largest_theta)
            points.has_settled[pending] = is_reliable & has_ended
            pending = pending[is_reliable & ~has_ended]
            if len(pending) == 0:
                break
        return points

    def _steps(
        self, places: IntArray, coefficients: FloatArray, thetas: FloatArray, moves_theta: bool
    ) -> tuple[FloatArray, BoolArray]:
        """Give the change in each coefficient and last in log(theta), and tell where the Hessian allows for one."""
        problem = self._problem
        count, width = places.shape
        hessians = np.empty((count, width, width))
        gradients, couplings = np.zeros((2, count, len(problem.columns)))
        in_theta = np.zeros((2, count))
        for part in self._parts(count):
            theta = thetas[part, None]
            means = np.exp(self._linear(places[part], coefficients[part]))
            theta_shares = theta / (means + theta)
            scores = (problem.y - means) * theta_shares
            mean_shares = means * theta_shares / theta
            gradients[part] = scores @ problem.derived.weighted.T
            curvatures = (problem.y + theta) * mean_shares * theta_shares
            hessians[part] = problem.derived.pair_products.hessians_on(places[part], curvatures)
            if moves_theta:  # a score rises with log(theta) by its share of the mean
                couplings[part] = (scores * mean_shares) @ problem.derived.weighted.T
                in_theta[:, part] = self._fitter.derivatives_of_deviance(means, theta)

        inverses, has_full_rank = invert_each(hessians, np.ones(places.shape, dtype=bool))
        is_reliable = has_full_rank & (np.diagonal(inverses * hessians, axis1=1, axis2=2).max(axis=1) < MOST_INFLATION)
        changes = times(inverses, np.take_along_axis(gradients, places, axis=1))
        if not moves_theta:
            return np.column_stack([changes, np.zeros(count)]), is_reliable

        # These are the derivatives by log(theta) of the loss, where the coefficients follow it.
        couplings = np.take_along_axis(couplings, places, axis=1)
        following = times(inverses, couplings)
        of_saturated = self._fitter.saturated.derivatives_at_each(thetas)
        slopes = thetas * (in_theta[0] + of_saturated[0])
        curvatures = thetas**2 * (in_theta[1] + of_saturated[1]) + slopes - 2 * np.sum(couplings * following, axis=1)
        slopes -= 2 * np.sum(couplings * changes, axis=1)
        steps = -slopes / np.maximum(curvatures, np.abs(slopes) / LONGEST_STEP)
        return np.column_stack([changes + following * steps[:, None], steps]), is_reliable & np.isfinite(steps)

    def _deviances_and_covariances(
        self, places: IntArray, coefficients: FloatArray, thetas: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        problem = self._problem
        deviances = np.empty(len(places))
        informations = np.empty((*places.shape, places.shape[1]))
        for part in self._parts(len(places)):
            prepared = problem.prepared._replace(theta=thetas[part, None])
            linear = self._linear(places[part], coefficients[part])
            deviances[part] = NegativeBinomialRows.expand(prepared, linear).deviances @ problem.weights
            by_row = NegativeBinomialRows.informations(prepared, linear)
            informations[part] = problem.derived.pair_products.hessians_on(places[part], by_row)
        return deviances, invert_each(informations, np.ones(places.shape, dtype=bool))[0]
