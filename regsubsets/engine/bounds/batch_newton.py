"""Newton steps on a batch of models with a smooth convex loss, where each step may prove a lower bound.

Newton's equations are those that a point of the dual problem must meet. So each step leads to a *dual point*, unless
that has left its range, and no fit has to converge before it gives a bound. A subclass says what the dual points of its
loss are. The loss is called the deviance here, and the gradients and Hessians are those of half of it.

Where coefficients grow without limit, some rows come to the edge of their range. A subclass may *leave them out*, which
can only lower the deviance. Arrays are "by column" if they cover all the columns, and "by slot" if they cover a model's
own: see ``Compact``.
"""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.algebra.stacked_algebra import Compact, invert_each, times

#: A dual point goes at most this share of the way to the edge of its range, so that rounding cannot take it over.
MOST_ROOM = 0.999
_MOST_ROUNDS = 80
#: Most models need no more rounds than this, even if their steps are rough.
_ROUGH_ROUNDS = 2
#: A step that does not lower the deviance loses this share of its length, until it is too short to be worth trying.
_BACKTRACK = 0.6
_SHORTEST_STEP = 1e-6
#: A start is wild if its deviance is more than this multiple of the null deviance.
_WILD_START = 1.01


class Trials(NamedTuple):
    """Coefficients that are tried for each of some models, with what follows from them."""

    coefficients: FloatArray  #: by column
    deviances: FloatArray
    details: Any  #: what a step needs besides: a named tuple of arrays, with a row for each model

    def take(self, models: BoolArray) -> "Trials":
        """Keep some of the models."""
        details = self.details._make(array[models] for array in self.details)
        return Trials(self.coefficients[models], self.deviances[models], details)


class Iterates(NamedTuple):
    """Coefficients for each of some models, with the Newton step from them."""

    coefficients: FloatArray  #: by column
    deviances: FloatArray
    hessians: FloatArray  #: by slot
    inverses: FloatArray  #: by slot; 0 for a column that depends on the earlier ones
    steps: FloatArray  #: by slot
    has_full_rank: BoolArray
    is_feasible: BoolArray  #: whether the step gives a dual point
    dual: Any  #: that dual point: a named tuple of arrays, with a row for each model


class Steps(NamedTuple):
    """A Newton step for each of some models, and what it proves."""

    iterates: Iterates
    lower_bounds: FloatArray  #: NaN where there is none
    is_stuck: BoolArray  #: whether more steps could prove no more


class Solved(NamedTuple):
    """The solutions of Newton's equations, by slot."""

    hessians: FloatArray
    inverses: FloatArray
    steps: FloatArray
    has_full_rank: BoolArray
    meets_equations: BoolArray  #: whether the step meets the equation of every column, dependent or not
    leaves_rows_out: BoolArray

    def conclude(
        self, trials: Trials, dual: Any, dual_bounds: FloatArray, is_in_range: BoolArray, perfect_deviance: float
    ) -> Steps:
        """Say what the steps prove, given the bounds at the points that they lead to, and which of those are in range.

        A model with no dual point is left to the exact fit, unless it seems to be on its way to infinite coefficients.
        Then 0 serves as its bound for now.
        """
        is_feasible = self.meets_equations & is_in_range
        is_perfect = ~is_feasible & (trials.deviances < perfect_deviance)
        fallbacks = np.where(self.leaves_rows_out | is_perfect, 0.0, np.nan)
        lower_bounds = np.where(is_feasible, np.maximum(dual_bounds, 0.0), fallbacks)
        iterates = Iterates(
            coefficients=trials.coefficients,
            deviances=trials.deviances,
            hessians=self.hessians,
            inverses=self.inverses,
            steps=self.steps,
            has_full_rank=self.has_full_rank,
            is_feasible=is_feasible,
            dual=dual,
        )
        is_ill_conditioned = ~(self.has_full_rank | self.leaves_rows_out)
        return Steps(iterates, lower_bounds, is_stuck=is_perfect | is_ill_conditioned)


class BatchNewton(ABC):
    """Takes Newton steps on a batch of models together."""

    def __init__(self, null_coefficients: FloatArray, null_deviance: float, rounding: float) -> None:
        """The null model is the one with no candidate. Its coefficients are by column, and need not be the best."""
        self.null_coefficients = null_coefficients
        self.null_deviance = null_deviance
        #: The most that rounding can change a deviance or a bound.
        self.rounding = rounding

    @abstractmethod
    def on_columns(self, columns: IntArray) -> "BatchNewton":
        """Give the same steps for the models that lie within some of the columns."""

    @abstractmethod
    def try_coefficients(self, coefficients: FloatArray) -> Trials:
        """Work out the deviance at each row of coefficients."""

    @abstractmethod
    def step_from(self, compact: Compact, trials: Trials, may_be_rough: bool) -> Steps:
        """Find the Newton steps, and the bounds that they prove. The arrays of ``trials`` may be used up.

        A step that ``may_be_rough`` must still prove what it claims. But if it fails, a careful one will follow.
        """

    @abstractmethod
    def blank_dual(self, count: int) -> Any:
        """Make the arrays for the dual points of so many models."""

    @abstractmethod
    def bounds_toward(self, iterates: Iterates, models: IntArray, changes: FloatArray) -> FloatArray:
        """Move the dual points of some models with a change of their coefficients, and give the bounds there.

        Each change is by column, and leads to the minimum of the model's quadratic approximation within a smaller
        model. Both ends of the move then meet the equations of the smaller model, and so does every point between.
        So the move can stop short where it would leave the range.
        """

    def bounds_by_detour(
        self, compact: Compact, iterates: Iterates, models: IntArray, changes: FloatArray
    ) -> FloatArray:
        """Do as ``bounds_toward`` for models of full rank, but steer round the edge of the range. 0 says nothing."""
        return np.zeros(len(models))

    def raise_bounds(
        self, compact: Compact, starts: FloatArray, cutoffs: FloatArray, tolerance: float
    ) -> tuple[FloatArray, Iterates]:
        """Take steps until each model's bound passes its cutoff, or comes within a share of its deviance.

        A model also stops once its steps have stalled, or the rounds have run out. Every dual point gives a valid
        bound, so each model keeps its highest, and to stop early can only leave that weaker.

        Give the bounds, with NaN where none was found, and the last iterates.
        """
        iterates = self._null_iterates(compact)
        lower_bounds = np.full(len(starts), np.nan)
        to_try = starts.copy()
        pending: IntArray = np.arange(len(starts))
        for round_number in range(_MOST_ROUNDS):
            # A trial is accepted if it lowers the model's deviance. Otherwise the next round tries a shorter step.
            trials = self.try_coefficients(to_try[pending])
            is_lower = trials.deviances < iterates.deviances[pending] + self.rounding
            accepted = pending[is_lower]
            rejected = pending[~is_lower]
            backtracking = rejected
            if len(rejected) > 0:
                backtracking = _backtrack(to_try, iterates.coefficients, rejected)
                trials = trials.take(is_lower)

            # The Newton step from an accepted trial gives both a bound and the next coefficients to try.
            advancing = accepted
            if len(accepted) > 0:
                accepted_compact = compact.take(accepted)
                steps = self.step_from(accepted_compact, trials, may_be_rough=round_number < _ROUGH_ROUNDS)
                tolerances = tolerance * trials.deviances
                has_barely_fallen = trials.deviances > iterates.deviances[accepted] - tolerances
                # A model that has no dual point yet goes on however slowly it falls, since a later step may give one.
                has_stalled = steps.is_stuck | (steps.iterates.is_feasible & has_barely_fallen)

                iterates = _updated(iterates, accepted, steps.iterates)
                to_try[accepted] += accepted_compact.spread(steps.iterates.steps)
                bounds = np.fmax(lower_bounds[accepted], steps.lower_bounds)
                lower_bounds[accepted] = bounds

                is_close = trials.deviances - bounds <= tolerances + 2 * self.rounding
                is_ruled_out = bounds > cutoffs[accepted]
                advancing = accepted[~(is_close | has_stalled | is_ruled_out)]

            pending = np.sort(np.concatenate([advancing, backtracking]))
            if len(pending) == 0:
                break
        return lower_bounds, iterates

    def _null_iterates(self, compact: Compact) -> Iterates:
        """Make iterates at the null model, which give no bound. A wild start backtracks toward them."""
        count, width = compact.places.shape
        return Iterates(
            coefficients=np.tile(self.null_coefficients, (count, 1)),
            deviances=np.full(count, self.null_deviance * _WILD_START),
            hessians=np.zeros((count, width, width)),
            inverses=np.zeros((count, width, width)),
            steps=np.zeros((count, width)),
            has_full_rank=np.zeros(count, dtype=bool),
            is_feasible=np.zeros(count, dtype=bool),
            dual=self.blank_dual(count),
        )


def solve(
    compact: Compact, hessians: FloatArray, scores: FloatArray, deviances: FloatArray, leaves_rows_out: BoolArray
) -> Solved:
    """Solve Newton's equations. The ``scores`` are minus the gradients, by slot."""
    hessians[~compact.is_used] = 0.0
    inverses, has_full_rank = invert_each(hessians, compact.is_used & are_not_all_zero(hessians))
    steps = times(inverses, scores)

    # Only rows that are left out can make columns truly dependent, and then a step may still meet every equation.
    # Any other model that lacks full rank is ill-conditioned, and its step is not to be trusted.
    meets_equations = has_full_rank.copy()
    singular = np.flatnonzero(~has_full_rank & leaves_rows_out)
    if len(singular) > 0:
        score_sizes = np.sqrt(np.abs(deviances[singular]))
        meets_equations[singular] = meet_dependent_equations(
            hessians[singular], inverses[singular], steps[singular], scores[singular], score_sizes
        )
    return Solved(hessians, inverses, steps, has_full_rank, meets_equations, leaves_rows_out)


def are_not_all_zero(hessians: FloatArray) -> BoolArray:
    """Mark the columns that are not 0 in every row that is kept. Any dual point meets the equations of the others."""
    return np.diagonal(hessians, axis1=1, axis2=2) > 0


def meet_dependent_equations(
    hessians: FloatArray,
    inverses: FloatArray,
    steps: FloatArray,
    right_sides: FloatArray,
    score_sizes: FloatArray | float = 0.0,
) -> BoolArray:
    """Tell whether ``hessian @ step = right_side`` also holds for the columns that each inverse took as dependent.

    It need hold only to within rounding. If a right side is a sum of scores, ``score_sizes`` gives their rough norm.
    """
    norms = np.sqrt(np.diagonal(hessians, axis1=1, axis2=2))
    step_sizes = np.sum(np.abs(steps) * norms, axis=1)
    rounding = 1e-13 * (score_sizes + step_sizes)[:, None] * norms
    is_met = np.abs(right_sides - times(hessians, steps)) <= rounding
    was_solved_for = np.diagonal(inverses, axis1=1, axis2=2) != 0
    return np.asarray(np.all(is_met | was_solved_for, axis=1))


def _backtrack(to_try: FloatArray, last_accepted: FloatArray, models: IntArray) -> IntArray:
    """Shorten the steps of some models, in ``to_try``. Give the models whose steps are still worth trying."""
    steps = to_try[models] - last_accepted[models]
    to_try[models] -= _BACKTRACK * steps
    lengths = np.abs(steps).max(axis=1, initial=0)
    return models[lengths > _SHORTEST_STEP]


def _updated(iterates: Iterates, models: IntArray, new: Iterates) -> Iterates:
    """Give the iterates with those of some models replaced. The old arrays may be overwritten."""
    if len(models) == len(iterates.deviances):
        return new
    *arrays, dual = iterates
    *new_arrays, new_dual = new
    for array, values in zip([*arrays, *dual], [*new_arrays, *new_dual], strict=True):
        array[models] = values
    return iterates
