"""Maximum-likelihood fits of many models of one size at once, for listing them all or averaging over them.

The fits take plain Newton steps from good starts: in single precision while the steps are long, and the last in double.
A model that needs more care than that is marked, and left to ``newton.fit``.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.algebra.stacked_algebra import invert_each, on_all_columns, times
from regsubsets.losses.empty_cells import EmptyCells
from regsubsets.losses.glm.batch_sums import Quadratics, RowSums
from regsubsets.losses.glm.problem import Problem

#: The length of a step is the root mean square of the change in the linear predictor. Newton's method converges
#: quadratically, so after a short step the next is usually negligible, which shows that the fit is exact.
_SHORT_STEP = 1e-3
NEGLIGIBLE_STEP = 2e-6
_MOST_SINGLE_STEPS = 10
_MOST_DOUBLE_STEPS = 2
#: Columns that inflate a variance more than this are left to the fit of one model, which makes them orthogonal first.
MOST_INFLATION = 1e8
#: So is a fit whose deviance is within this factor of a perfect fit's.
_NEARLY_PERFECT = 1e4


class BatchFits(NamedTuple):
    """Fitted models, a row each, on their own columns of the problem."""

    deviances: FloatArray
    coefficients: FloatArray
    covariances: FloatArray
    is_fitted: BoolArray  #: false for each model that needs the care of ``newton.fit``, as most separation does


class FitterOfBatches(Protocol):
    """`BatchFitter`, or what takes its place where each model has a parameter of its own."""

    def fit(self, models: Sequence[Model], places: IntArray) -> BatchFits: ...


class _Steps(NamedTuple):
    """A Newton step for each of some models."""

    changes: FloatArray  #: in the coefficients
    lengths: FloatArray
    inverse_hessians: FloatArray
    is_well_conditioned: BoolArray


class _Starts:
    """Says where the fits should start.

    The *first guess* at a model's coefficients minimises, over its columns, the quadratic approximation of the deviance
    at one reference fit. Its error is then estimated from the errors that smaller models turned out to have.
    """

    def __init__(self, sums: RowSums, reference: FloatArray, weakness: FloatArray) -> None:
        every_place = np.arange(len(reference))
        _, quadratic = sums.deviances_and_quadratics(every_place[None], reference[None])
        # These are the two sides of the quadratic's normal equations.
        self._hessian = quadratic.hessians[0]
        self._right_side = self._hessian @ reference + quadratic.gradients[0]
        self._weakness = weakness.tolist()
        self._errors: dict[Model, FloatArray] = {}  # on all the columns: each fit less its first guess

    def first_guesses(self, places: IntArray) -> FloatArray:
        """Solve the normal equations on each model's columns."""
        hessians = self._hessian[places[:, :, None], places[:, None, :]]
        inverses, _ = invert_each(hessians, np.ones(places.shape, dtype=bool))
        return times(inverses, self._right_side[places])

    def likely_errors(self, models: Sequence[Model], places: IntArray) -> FloatArray:
        """Estimate what must be added to each first guess."""
        errors = np.array([self._likely_error(model) for model in models])
        return np.take_along_axis(errors, places, axis=1)

    def remember(self, models: Sequence[Model], places: IntArray, errors: FloatArray, is_fitted: BoolArray) -> None:
        """Keep the errors of the first guesses at the models that were fitted."""
        spread = on_all_columns(places, errors, len(self._hessian))
        self._errors.update(itertools.compress(zip(models, spread, strict=True), is_fitted))

    def _likely_error(self, model: Model) -> FloatArray:
        """Suppose that a model's two weakest terms together change the error by the sum of what each does alone."""
        weakest = sorted(model, key=self._weakness.__getitem__)[-2:]
        without_one = self._errors.get(_without(model, weakest[:1]))
        without_other = self._errors.get(_without(model, weakest[1:]))
        without_both = self._errors.get(_without(model, weakest))
        if without_one is None or without_other is None or without_both is None:
            return np.zeros(len(self._hessian))
        return without_one + without_other - without_both


def _without(model: Model, terms: Sequence[int]) -> Model:
    kept = list(model)
    for term in terms:
        kept.remove(term)
    return tuple(kept)


class BatchFitter:
    """Fits batches of models, and learns from each where the fits of larger models should start."""

    def __init__(
        self, problem: Problem, cells: EmptyCells, reference: FloatArray, weakness: FloatArray, batch: int
    ) -> None:
        """Prepare for fits near the coefficients ``reference``, which are on all the problem's columns.

        ``weakness`` has a number for each term: the larger it is, the less the term is likely to matter. ``batch`` is
        the usual number of models in a batch.
        """
        self._cells = cells
        self._single = RowSums(problem, np.float32, batch)
        self._double = RowSums(problem, np.float64, batch)
        self._starts = _Starts(self._double, reference, weakness)
        self._least_deviance = _NEARLY_PERFECT * problem.negligible_deviance

    def fit(self, models: Sequence[Model], places: IntArray) -> BatchFits:
        """Fit some models, whose columns are the rows of ``places``. It is faster if smaller ones came before."""
        guesses = self._cells.moved_out(places, self._starts.first_guesses(places))
        starts = guesses + self._starts.likely_errors(models, places)
        with np.errstate(all="ignore"):  # a fit that overflows is not reported as fitted
            fits = self._finish(places, self._approach(places, starts))
        self._starts.remember(models, places, fits.coefficients - guesses, fits.is_fitted)
        return fits

    def _approach(self, places: IntArray, starts: FloatArray) -> FloatArray:
        """Take rough steps in single precision until one is short, and give the coefficients that they reach."""
        coefficients = starts.copy()
        pending = np.flatnonzero(np.isfinite(starts).all(axis=1))
        for _ in range(_MOST_SINGLE_STEPS):
            if len(pending) == 0:
                break
            quadratics = self._single.rough_quadratics(places[pending], coefficients[pending])
            steps = self._newton_steps(places[pending], quadratics)
            coefficients[pending] += steps.changes
            pending = pending[steps.is_well_conditioned & (steps.lengths > _SHORT_STEP)]
        return coefficients

    def _finish(self, places: IntArray, starts: FloatArray) -> BatchFits:
        """Take steps in double precision. A model is fitted once a reliable step is negligible."""
        count, width = places.shape
        deviances = np.zeros(count)
        coefficients = starts.copy()
        covariances = np.zeros((count, width, width))
        is_fitted = np.zeros(count, dtype=bool)

        pending = np.flatnonzero(np.isfinite(starts).all(axis=1))
        for _ in range(_MOST_DOUBLE_STEPS):
            if len(pending) == 0:
                break
            before_step, quadratics = self._double.deviances_and_quadratics(places[pending], coefficients[pending])
            steps = self._newton_steps(places[pending], quadratics)
            expected_falls = np.sum(quadratics.gradients * steps.changes, axis=1)
            deviances[pending] = before_step - expected_falls
            coefficients[pending] += steps.changes
            covariances[pending] = steps.inverse_hessians

            is_reliable = steps.is_well_conditioned & (before_step > self._least_deviance)
            is_reliable &= self._cells.have_stayed_out(places[pending], quadratics.hessians)
            is_negligible = steps.lengths <= NEGLIGIBLE_STEP
            is_fitted[pending] = is_reliable & is_negligible
            pending = pending[is_reliable & ~is_negligible]
        return BatchFits(deviances, coefficients, covariances, is_fitted)

    def _newton_steps(self, places: IntArray, quadratics: Quadratics) -> _Steps:
        """Give the step to the minimum of each quadratic."""
        gradients = quadratics.gradients
        hessians = self._cells.stiffened(places, quadratics.hessians)
        inverses, has_full_rank = invert_each(hessians, np.ones(places.shape, dtype=bool))
        changes = times(inverses, gradients)
        inflations = np.diagonal(inverses, axis1=1, axis2=2) * np.diagonal(hessians, axis1=1, axis2=2)
        return _Steps(
            changes=changes,
            lengths=np.linalg.norm(self._double.on_basis(places, changes), axis=1),
            inverse_hessians=inverses,
            is_well_conditioned=has_full_rank & (inflations.max(axis=1) < MOST_INFLATION),
        )
