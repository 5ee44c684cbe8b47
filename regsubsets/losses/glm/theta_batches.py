"""Negative binomial fits of many models of one size at once.

A model whose steps do not settle, or whose likelihood may have a second maximum, is left to ``theta_fitting.py``.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.algebra.stacked_algebra import Compact, invert_each
from regsubsets.losses.glm.batch_fits import BatchFits
from regsubsets.losses.glm.negative_binomial_rows import NegativeBinomialRows
from regsubsets.losses.glm.theta_steps import Points, ThetaStepper


class ThetaBatchFitter:
    """Does as `BatchFitter`, but each of its "deviances" is a whole -2 log L. It tells the fitter each theta."""

    def __init__(self, stepper: ThetaStepper) -> None:
        self._stepper = stepper
        self._fitter = stepper.fitter

    def fit(self, models: Sequence[Model], places: IntArray) -> BatchFits:
        """Fit some models, whose columns are the rows of ``places``."""
        stepper = self._stepper
        has_column = np.zeros((len(places), len(stepper.problem.columns)), dtype=bool)
        np.put_along_axis(has_column, places, True, axis=1)
        compact = Compact.of(has_column)
        points = stepper.first_points(compact)
        with np.errstate(all="ignore"):  # a fit that overflows is not reported as fitted
            has_settled = stepper.climb(compact, points)
            deviances, informations = self._deviances_and_informations(compact, points)
            has_settled &= stepper.cells.have_stayed_out(places, informations)
            covariances, _ = invert_each(stepper.cells.stiffened(places, informations), compact.is_used)
            losses = deviances + self._fitter.saturated.at_each(points.thetas)
            is_fitted = stepper.have_one_maximum(compact, points, deviances, losses, has_settled)

        fits = BatchFits(losses, points.coefficients, covariances, is_fitted)
        self._take_poisson_where_better(models, places, fits, points.thetas)
        self._fitter.thetas.update(itertools.compress(zip(models, points.thetas.tolist(), strict=True), is_fitted))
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

    def _deviances_and_informations(self, compact: Compact, points: Points) -> tuple[FloatArray, FloatArray]:
        problem = self._stepper.problem
        count, width = compact.places.shape
        deviances = np.empty(count)
        informations = np.empty((count, width, width))
        for part in self._stepper.parts(count):
            prepared = problem.prepared._replace(theta=points.thetas[part, None])
            linear = self._stepper.linear(compact.take(part), points.coefficients[part])
            deviances[part] = NegativeBinomialRows.expand(prepared, linear).deviances @ problem.weights
            by_row = NegativeBinomialRows.informations(prepared, linear)
            informations[part] = problem.derived.hessians(compact.places[part], by_row)
        return deviances, informations
