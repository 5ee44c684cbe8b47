"""Lower bounds on the deviance of Cox models, by the duality of log-sum-exp and relative entropy.

Each denominator gives its rows the probabilities p, in proportion to their risks. For any other probabilities q, and
any change w of the predictor, the logarithm of the denominator rises by at least ``E_q[w] - KL(q, p)``. Summed over the
denominators, that is linear in the coefficients. If its slope is 0 for all the columns of some model, it is the same at
all the coefficients of that model, and so bounds its deviance. The q are then a *dual point* of the model.

Let a Newton step change the predictor by z, and let u be z less its mean under p. Newton's equations say that
``q = p * (1 + u)`` has the slopes 0. These q are probabilities as long as every u is at least -1. Then

    KL(q, p) = E_p[(1 + u) log(1 + u) - u] <= E_p[u**2 / 2 - u**3 / 6 + u**4 / 3],

and the sums of those moments take a few passes over the rows, however many denominators there are.

Under a monotone likelihood, some rows come to have all but no risk, and their u approach -1. If such a row has no
event, it is left out, by giving it the risk 0.
"""

from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import Compact, times
from regsubsets.engine.bounds.batch_newton import MOST_ROOM, BatchNewton, Iterates, Solved, Steps, Trials, solve
from regsubsets.engine.bounds.newton_relaxation import NewtonRelaxation
from regsubsets.losses.cox.evaluation import Evaluation
from regsubsets.losses.cox.likelihood import PartialLikelihood

#: A row with no event is left out when the fit expects less than this share of the mean event of it.
_NEGLIGIBLE_EVENTS = 1e-6
#: A fit is all but perfect below this share of the null deviance, if that is also less than any row's weight.
_PERFECT_FIT = 0.01
#: The rounding of a deviance or a bound, as a share of the null deviance and the events.
_ROUNDING = 1e-9
#: The information on a coefficient has too few digits below this share of its column's sum of squares.
_LEAST_INFORMATION = 1e-9
#: The numbers in an array that is to stay in the processor's cache.
_CHUNK_NUMBERS = 32_000


class _Risks(NamedTuple):
    """The arrays of an ``Expansion``, with a row for each model."""

    risks: FloatArray
    denominators: FloatArray


class _DualPoints(NamedTuple):
    """The probabilities p and their changes, with a row for each model."""

    risks: FloatArray
    denominators: FloatArray
    expected_events: FloatArray
    deviances: FloatArray  #: without the rows that are left out
    changes: FloatArray  #: z, by row
    mean_changes: FloatArray  #: its mean in each denominator
    room_used: FloatArray  #: no u is below minus this
    pulls: FloatArray  #: by column: the information times the coefficients


class CoxNewton(BatchNewton):
    """Newton steps on the partial likelihood."""

    def __init__(self, likelihood: PartialLikelihood, columns: FloatArray, offset: FloatArray) -> None:
        """``columns`` is the transposed design matrix, which must be 0 in the rows that are never at risk."""
        null_deviance = Evaluation(likelihood, offset).deviance
        rounding = _ROUNDING * (null_deviance + float(likelihood.event_weights.sum()))
        super().__init__(np.zeros(len(columns)), null_deviance, rounding)
        self._likelihood = likelihood
        self._columns = columns
        self._X = np.ascontiguousarray(columns.T)
        self._squares = self._X**2
        self._offset = offset
        self._may_be_left_out = likelihood.is_at_risk & (likelihood.event_weights == 0)
        self._negligible_events = _NEGLIGIBLE_EVENTS * float(likelihood.event_weights.mean())
        self._chunk_models = max(1, _CHUNK_NUMBERS // len(offset))

    def on_columns(self, columns: IntArray) -> "CoxNewton":
        return CoxNewton(self._likelihood, self._columns[columns], self._offset)

    def _chunks(self, count: int) -> list[slice]:
        """Part some models into sets whose rows stay in the cache."""
        return [slice(first, first + self._chunk_models) for first in range(0, count, self._chunk_models)]

    def blank_dual(self, count: int) -> _DualPoints:
        n_columns, n_rows = self._columns.shape
        n_denominators = len(self._likelihood.moments)
        return _DualPoints(
            risks=np.empty((count, n_rows)),
            denominators=np.empty((count, n_denominators)),
            expected_events=np.empty((count, n_rows)),
            deviances=np.empty(count),
            changes=np.empty((count, n_rows)),
            mean_changes=np.empty((count, n_denominators)),
            room_used=np.empty(count),
            pulls=np.empty((count, n_columns)),
        )

    def try_coefficients(self, coefficients: FloatArray) -> Trials:
        blank = self.blank_dual(len(coefficients))
        for chunk in self._chunks(len(coefficients)):
            point = self._likelihood.expand(self._X @ coefficients[chunk].T + self._offset[:, None])
            blank.deviances[chunk] = point.deviance
            blank.risks[chunk] = point.risks.T
            blank.denominators[chunk] = point.denominators.T
        return Trials(coefficients, blank.deviances, _Risks(blank.risks, blank.denominators))

    def step_from(self, compact: Compact, trials: Trials, may_be_rough: bool) -> Steps:
        likelihood = self._likelihood
        count, width = compact.places.shape
        risks, denominators = trials.details
        points = self.blank_dual(count)._replace(risks=risks, denominators=denominators)
        points.deviances[:] = trials.deviances
        for chunk in self._chunks(count):
            points.expected_events[chunk] = likelihood.expected_events(risks[chunk].T, denominators[chunk].T).T
        leaves_rows_out = self._leave_out_negligible_rows(points)

        informations = np.zeros((count, width, width))
        for model, size in enumerate(np.count_nonzero(compact.is_used, axis=1).tolist()):
            X = self._X.take(compact.places[model, :size], axis=1)
            expected = points.expected_events[model]
            informations[model, :size, :size] = likelihood.information(X, risks[model], denominators[model], expected)
        slots = np.arange(width)
        informations[:, slots, slots] = np.maximum(informations[:, slots, slots], 0.0)  # which rounding can spoil
        scores = compact.gather((likelihood.event_weights - points.expected_events) @ self._X)
        solved = solve(compact, informations, scores, trials.deviances, leaves_rows_out)
        is_imprecise = self._lacks_digits(compact, points, solved)
        points.pulls[:] = compact.spread(times(informations, compact.gather(trials.coefficients)))

        lower_bounds = self._take_steps(points, compact.spread(solved.steps))
        perfect_deviance = min(likelihood.weights.min(), _PERFECT_FIT * self.null_deviance)
        is_in_range = (points.room_used <= MOST_ROOM) & ~is_imprecise
        steps = solved.conclude(trials, points, lower_bounds, is_in_range, perfect_deviance)
        return steps._replace(is_stuck=steps.is_stuck | is_imprecise)

    def _lacks_digits(self, compact: Compact, points: _DualPoints, solved: Solved) -> BoolArray:
        """Tell where rounding may have spoilt Newton's equations, so that their solution proves nothing.

        The information is a sum of squares less another. Nearly all cancels if an extreme row has all of a set's risk.
        """
        squares = compact.gather(points.expected_events @ self._squares)
        informations = np.diagonal(solved.hessians, axis1=1, axis2=2)
        variances = np.diagonal(solved.inverses, axis1=1, axis2=2)
        is_lost = (informations < _LEAST_INFORMATION * squares) | (_LEAST_INFORMATION * squares * variances > 1)
        return np.asarray(is_lost.any(axis=1))

    def _leave_out_negligible_rows(self, points: _DualPoints) -> Any:
        """Set their risks to 0 in place, with all that follows from that. Tell which models have any such rows."""
        likelihood = self._likelihood
        is_left_out = (points.expected_events < self._negligible_events) & self._may_be_left_out
        leaves_rows_out = is_left_out.any(axis=1)
        models = np.flatnonzero(leaves_rows_out)
        if len(models) > 0:
            points.risks[is_left_out] = 0.0
            risks = points.risks[models].T
            denominators = likelihood.sets.sums(risks)
            falls = np.log(points.denominators[models] / denominators.T) @ likelihood.denominator_weights
            points.deviances[models] -= 2 * falls
            points.denominators[models] = denominators.T
            points.expected_events[models] = likelihood.expected_events(risks, denominators).T
        return leaves_rows_out

    def _take_steps(self, points: _DualPoints, steps: FloatArray) -> FloatArray:
        """Fill in the changes that some steps make, and give the bounds, which hold where they stay within range."""
        lower_bounds = np.empty(len(steps))
        for chunk in self._chunks(len(steps)):
            at = _Probabilities(self._likelihood, points, np.arange(len(steps))[chunk])
            changes = self._X @ steps[chunk].T
            mean_changes = at.means(changes)
            points.changes[chunk] = changes.T
            points.mean_changes[chunk] = mean_changes.T
            points.room_used[chunk] = at.room_used(changes, mean_changes)
            with np.errstate(over="ignore", invalid="ignore"):  # only where they are out of range
                lower_bounds[chunk] = points.deviances[chunk] - 2 * at.divergences(changes, mean_changes)
        return lower_bounds - self.rounding

    def bounds_toward(self, iterates: Iterates, models: IntArray, changes: FloatArray) -> FloatArray:
        points: _DualPoints = iterates.dual
        lower_bounds = np.empty(len(models))
        for chunk in self._chunks(len(models)):
            parents = models[chunk]
            at = _Probabilities(self._likelihood, points, parents)
            moves = self._X @ changes[chunk].T
            mean_moves = at.means(moves)
            room_left = MOST_ROOM - points.room_used[parents]
            shares = room_left / np.maximum(at.room_used(moves, mean_moves), room_left)
            divergences = at.divergences(
                points.changes[parents].T + shares * moves, points.mean_changes[parents].T + shares * mean_moves
            )
            # The linear part has the slopes of the information times the move. They are 0 but for the columns that the
            # smaller model lacks, whose coefficients go from those of the iterate to 0.
            rises = -shares * np.sum(points.pulls[parents] * changes[chunk], axis=1)
            lower_bounds[chunk] = points.deviances[parents] + 2 * (rises - divergences)
        return lower_bounds - self.rounding


class _Probabilities:
    """The probabilities p of some models. Here every array has a column for each model."""

    def __init__(self, likelihood: PartialLikelihood, points: _DualPoints, models: IntArray) -> None:
        self._likelihood = likelihood
        self._risks = np.ascontiguousarray(points.risks[models].T)
        self._denominators = np.ascontiguousarray(points.denominators[models].T)
        self._expected_events = np.ascontiguousarray(points.expected_events[models].T)

    def means(self, values: FloatArray) -> FloatArray:
        """Average values of the rows in each denominator."""
        return self._likelihood.means(values, self._risks, self._denominators)

    def room_used(self, z: FloatArray, mean_z: FloatArray) -> FloatArray:
        """Bound how far any u lies below 0, among the rows that have a probability."""
        least_z = np.where(self._expected_events > 0, z, np.inf).min(axis=0)
        return np.asarray(mean_z.max(axis=0) - least_z)

    def divergences(self, z: FloatArray, mean_z: FloatArray) -> FloatArray:
        """Bound the weighted sum of KL(q, p) over the denominators, by the moments of u = z - mean_z."""
        squares = z * z
        cubes = squares * z
        mean_squares = self.means(squares)
        mean_cubes = self.means(cubes)
        squared_means = mean_z * mean_z
        variances = mean_squares - squared_means
        third_moments = mean_cubes - mean_z * (3 * variances + squared_means)
        # The fourth moments are the means of z**4 less these. Those means are needed only in total, which is by row.
        rests_of_fourth = mean_z * (4 * third_moments + mean_z * (6 * variances + squared_means))
        total_of_fourth_powers = np.einsum("ij,ij,ij->j", self._expected_events, squares, squares)
        by_denominator = variances / 2 - third_moments / 6 - rests_of_fourth / 3
        return np.asarray(self._likelihood.denominator_weights @ by_denominator + total_of_fourth_powers / 3)


class CoxRelaxation(NewtonRelaxation):
    """Bounds the deviance of a Cox model."""

    rough_tolerance = 2e-4  # since the deviance has about 2 log n for each event

    def __init__(self, exact: Any) -> None:
        super().__init__(exact, CoxNewton(exact.partial_likelihood, exact.columns, exact.offset))
