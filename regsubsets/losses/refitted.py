"""The base of the losses that have no relaxation, and are searched on their own fits, each made from a near one."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np

from regsubsets._notes import Note, braced, warning
from regsubsets._typing import FloatArray, Model
from regsubsets.engine.bounds.exact_fits import ExactFits, Fitter, has_converged, has_flat_direction
from regsubsets.engine.bounds.quasi_newton import Minimum, SmoothProblem
from regsubsets.engine.bounds.relaxation import Relaxation
from regsubsets.engine.goals.goal import Goal, Outcome
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.losses.bounded import FEW_MOVES, BoundedLoss

_ON_PROOF = Note(
    "This likelihood can have several maxima. As a check, no model was allowed to fit better than a larger one that "
    "contains it. An exact search is a proof if each fit found the highest."
)


class RefittedLoss(BoundedLoss):
    """Its loss is -2 log L, plus a constant that keeps that positive. A subclass gives it as a `SmoothProblem`."""

    #: Whether the likelihood has just one maximum, so that the search is a proof with no condition.
    is_concave: ClassVar[bool] = False

    @abstractmethod
    def make_problem(self) -> SmoothProblem:
        """Give the loss as a function of the parameters of the full model."""

    @cached_property
    def _fitter(self) -> Fitter:
        return Fitter(self.make_problem(), self.space, self.has_full_fit)

    @property
    def has_full_fit(self) -> bool:
        """Whether the full model has a likelihood, and is so narrow that other fits gain by starting from its."""
        return self.span.rank <= self.largest_size() and not self.is_very_wide

    @property
    def problem(self) -> SmoothProblem:
        """What `make_problem` has made."""
        return self._fitter.problem

    def minimum(self, model: Model) -> Minimum:
        """Give a model's fit, in the problem's own parameters."""
        minimum = self._fitter.finished(model)
        if has_converged(minimum):
            self.failed_fits.discard(model)
        else:
            self.failed_fits.add(model)
        return minimum

    def is_flat(self, model: Model) -> bool:
        """Tell whether the loss is all but flat in some direction at a model's fit, as it is under separation."""
        minimum = self.minimum(model)
        return self.problem.may_be_flat and has_flat_direction(minimum.curvature)

    def estimate(self, model: Model) -> Minimum:
        """Give the same fit. Estimates that grow without end stop where the data alone say, whatever came before."""
        minimum = self.minimum(model)
        return self._fitter.from_cold(model) if self.is_flat(model) else minimum

    def minimise(self, model: Model) -> float:
        return max(self.minimum(model).loss, 0.0)

    def value(self, model: Model) -> float:
        """A later fit may show that this one was not the best, so only the fitter remembers it."""
        return self.minimise(model)

    def estimates(self, models: Sequence[Model]) -> tuple[FloatArray, FloatArray]:
        coefficients = np.array([self.coefficients(model) for model in models])
        return coefficients, np.full_like(coefficients, np.nan)

    def make_relaxation(self) -> Relaxation:
        return ExactFits(self, self._fitter)

    def moves_at_once(self, *, are_drops: bool) -> int:
        return FEW_MOVES if self.is_very_wide else super().moves_at_once(are_drops=are_drops)

    def lower_bounds_near(self, model: Model, neighbours: Sequence[Model]) -> FloatArray:
        self._fitter.rough(model)  # from which its drops start
        return self._fitter.bounds_on_all_but_best(neighbours)

    def in_order_of_fitting(self, sizes: Iterable[int]) -> list[int]:
        """Go down from the largest size, so that each fit can start from one that has just one more term."""
        return sorted(sizes, reverse=True)

    def search(self, goal: Goal, timer: Timer, n_jobs: int | None = None) -> Outcome:
        """Search again as long as some fit turned out too poor, since it may have ruled out the wrong models."""
        while True:
            n_corrections = self._fitter.n_corrections
            outcome = super().search(goal, timer, n_jobs)
            if self._fitter.n_corrections == n_corrections or outcome.lower_bounds:
                return outcome
            found = goal.entries()
            goal.clear()
            for entry in found:
                goal.add(entry.size, [entry.model], np.array([self.value(entry.model)]))
            del self.relaxation  # with the bounds that it has kept

    def cautions(self, models: Sequence[Model]) -> list[Note]:
        for model in models:
            self.value(model)  # which notes whether its fit has failed
        failed = self.failed_fits.intersection(models)
        if not failed:
            return []
        template = (
            "the likelihood of {model} could not be maximised to full precision, so it may be too low. Rescale or "
            "leave out extreme values, or use fewer terms."
        )
        return [warning(template, model=braced(self.design.names(min(failed))))]

    def remarks(self, models: Sequence[Model]) -> list[Note]:
        return [*self.cautions(models), *([] if self.is_concave else [_ON_PROOF])]
