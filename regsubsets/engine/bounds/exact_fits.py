"""Lower bounds from the fits themselves, for any smooth loss that can be refitted from a start.

A minimised loss never falls as terms leave, so the fit of a node's largest model bounds the whole node, if that fit is
the lowest minimum. Under a convex loss it is. Otherwise a model that fits better than one which contains it shows that
the larger fit was not. That one is then fitted again from there, and the search is repeated.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.bounds.quasi_newton import Minimum, SmoothProblem, floor, minimise
from regsubsets.engine.bounds.relaxation import Bounds, Query, Relaxation
from regsubsets.engine.models.dependent_space import OverlappingSpace
from regsubsets.engine.models.space import Space, model_of, without

#: What a further step may still gain, in units of -2 log L: in a fit that only bounds, and in one that is reported.
_ROUGH = 1e-4
_CLOSE = 1e-10
#: A bound lies this far under its rough fit. That allows for a curvature which is a hundred times too high.
_SAFETY = 0.01
#: A fit has failed if a step would still gain more than this.
_UNFINISHED = 1e-3
#: Less curvature than this in some direction may mean that the loss has no minimum there, but only an infimum.
_FLAT = 0.05
#: So many fits are remembered, or fewer if their curvatures would be more numbers than the second figure.
_MOST_FITS = 8192
_MOST_NUMBERS = 20_000_000
_FEWEST_FITS = 8
#: A drop may cost so many times its Wald statistic.
_HOPEFUL = 1.5


class Fitter:
    """Fits models, each from the nearest remembered fit that contains it, and checks them against those."""

    def __init__(self, problem: SmoothProblem, space: Space, has_full_fit: bool) -> None:
        """``has_full_fit`` tells whether the full model has a likelihood, so that other fits may start from its."""
        self.problem = problem
        self._space = space
        self._has_full_fit = has_full_fit
        problem.may_be_flat |= not has_full_fit
        #: How often a fit has been replaced by a better one, after it may have ruled models out.
        self.n_corrections = 0
        self._minima: dict[Model, Minimum] = {}
        self._finished: set[Model] = set()

        # The latest fits stand in a ring, but for the first, which stays.
        capacity = int(np.clip(_MOST_NUMBERS // len(problem.column_of) ** 2, _FEWEST_FITS, _MOST_FITS))
        self._ring: list[Model] = []
        self._slot_of: dict[Model, int] = {}
        self._n_fitted = 0
        self._lacks = np.zeros((capacity, len(space.widths)), dtype=np.float32)
        self._losses = np.zeros(capacity)

    def places(self, model: Model) -> IntArray:
        """Give the places of a model's parameters."""
        has_column = np.zeros(len(self._space.term_of) + 1, dtype=bool)
        has_column[[*self._space.basis(model), -1]] = True
        return np.flatnonzero(has_column[self.problem.column_of])

    def rough(self, model: Model) -> Minimum:
        """Fit a model closely enough to bound it."""
        if not self._ring and self._has_full_fit:
            self._fit_anew(self._space.full)
            self._look_for_flat_direction()
        if model not in self._minima:
            self._fit_anew(model)
        return self._minima[model]

    def _look_for_flat_direction(self) -> None:
        """No model runs off to infinity unless the full one can. If that can, every fit must confirm its curvature."""
        full = self._space.full
        minimum = self.finished(full)
        inner = minimum.places[minimum.params[minimum.places] > self.problem.least[minimum.places]]
        if self.problem.may_be_flat or len(inner) == 0:
            return
        curvature = np.nan_to_num(self.problem.curvature(minimum.params, inner))
        if np.linalg.eigvalsh(curvature)[0] < _FLAT:
            self.problem.may_be_flat = True
            self._finished.discard(full)
            self.finished(full)

    def finished(self, model: Model) -> Minimum:
        """Fit a model to the last digit, and from the problem's other starts too."""
        minimum = self.rough(model)
        if model in self._finished:
            return minimum
        self._finished.add(model)
        best = minimise(self.problem, minimum.places, minimum.params, minimum.curvature, _CLOSE)
        for start in self.problem.other_starts(best.params, best.places):
            other = minimise(self.problem, best.places, start, None, _CLOSE)
            if other.loss < best.loss - _ROUGH:
                best = other
        self._replace(model, best)
        self._correct_larger(model, self._larger_than(model))
        return best

    def lower_bound(self, model: Model, cutoff: float = math.inf) -> float:
        """Bound a model's loss by its fit, which stops once that passes the cutoff. One that fails bounds nothing."""
        if self._ring and model not in self._minima:
            stopped = self._fit_anew(model, cutoff + _SAFETY)
            if stopped is not None:
                return floor(stopped.loss, stopped.remaining) - _SAFETY
        minimum = self.rough(model)
        return max(minimum.loss - _SAFETY, 0.0) if has_converged(minimum) else 0.0

    def _fit_anew(self, model: Model, cutoff: float = math.inf) -> Minimum | None:
        """Fit a model and remember it. But if the cutoff stops the steps early, only give where they ended."""
        places = self.places(model)
        larger = self._larger_than(model)
        minimum = None
        if len(larger):
            minimum = minimise(self.problem, places, *self._start_from(larger, places), _ROUGH, cutoff)
            is_plausible = self._losses[larger].max() <= minimum.loss <= self._cold_loss
            if is_plausible and not has_converged(minimum) and floor(minimum.loss, minimum.remaining) > cutoff:
                return minimum
            if minimum.remaining > _ROUGH and cutoff < math.inf:
                minimum = minimise(self.problem, places, minimum.params, minimum.curvature, _ROUGH)
        # The start is poor where the larger fit ran away, as under separation.
        if minimum is None or not has_converged(minimum) or minimum.loss > self._cold_loss + _SAFETY:
            from_cold = minimise(self.problem, places, self.problem.cold_start, None, _ROUGH)
            if minimum is None or from_cold.loss < minimum.loss + _SAFETY:
                minimum = from_cold
        self._minima[model] = minimum
        self._correct_larger(model, larger)
        self._enter_ring(model)
        return None

    @cached_property
    def _cold_loss(self) -> float:
        return self.problem.evaluate(self.problem.cold_start)[0]

    def _start_from(self, larger: IntArray, places: IntArray) -> tuple[FloatArray, FloatArray | None]:
        """Predict a fit from the nearest larger one. Among dependent columns, that may lack one which this has."""
        for slot in larger[np.argsort(-self._losses[larger], kind="stable")].tolist():
            nearest = self._minima[self._ring[slot]]
            if not isinstance(self._space, OverlappingSpace) or np.isin(places, nearest.places).all():
                return nearest.without_others(places, self.problem.least)
        return self.problem.cold_start, None

    def _larger_than(self, model: Model) -> IntArray:
        """Find in the ring the models that have all the terms of one."""
        n_lacking = self._lacks[: len(self._ring)] @ self._space.masks([model])[0].astype(np.float32)
        return np.flatnonzero(n_lacking == 0)

    def _correct_larger(self, model: Model, larger: IntArray) -> None:
        """Fit again, from a model's fit, those larger models that fit worse than it."""
        minimum = self._minima[model]
        for slot in larger[self._losses[larger] > minimum.loss + _SAFETY].tolist():
            other = self._ring[slot]
            places = np.union1d(self._minima[other].places, minimum.places)
            if len(places) == len(self._minima[other].places):
                better = minimise(self.problem, places, minimum.params, None, _CLOSE)
            else:  # its columns are others, so it only bounds nothing from now on
                better = self._minima[other]._replace(remaining=math.inf)
            self._replace(other, better)

    def _replace(self, model: Model, minimum: Minimum) -> None:
        old = self._minima[model]
        if has_converged(old) and (minimum.loss < old.loss - _SAFETY or not has_converged(minimum)):
            self.n_corrections += 1
        self._minima[model] = minimum
        self._losses[self._slot_of[model]] = minimum.loss

    def _enter_ring(self, model: Model) -> None:
        slot = self._n_fitted
        if slot < len(self._losses):
            self._ring.append(model)
        else:
            slot = 1 + (slot - 1) % (len(self._losses) - 1)
            forgotten = self._ring[slot]
            del self._minima[forgotten], self._slot_of[forgotten]
            self._finished.discard(forgotten)
            self._ring[slot] = model
        self._n_fitted += 1
        self._slot_of[model] = slot
        self._lacks[slot] = ~self._space.masks([model])[0]
        self._losses[slot] = self._minima[model].loss


def has_converged(minimum: Minimum) -> bool:
    """Tell whether a fit has reached a minimum, or an infimum."""
    return minimum.remaining <= _UNFINISHED


class ExactFits(Relaxation):
    """Bounds each model by its fit, and orders its drops by their Wald statistics."""

    batch = 16

    def __init__(self, exact: Objective, fitter: Fitter) -> None:
        super().__init__(exact)
        self.fitter = fitter

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.exact, "relaxation")  # another process makes its own fitter

    def attempt(self, query: Query) -> Bounds:
        models = [model_of(row) for row in query.included]
        lower_bounds = np.empty(len(models))
        reached = np.full(len(models), math.inf)
        priorities = np.zeros(query.included.shape)
        with self.exact.lock:
            for row, model in enumerate(models):
                lower_bounds[row] = self.fitter.lower_bound(model, query.cutoffs[row])
                if lower_bounds[row] > query.cutoffs[row]:
                    continue
                minimum = self.fitter.rough(model)
                reached[row] = minimum.loss
                if query.drops[row].any():
                    priorities[row] = minimum.loss + self._wald_statistics(minimum, query.drops[row])
        drop_bounds = query.known_drop_bounds.copy()
        return _BoundsByFits(lower_bounds, reached, query.starts, drop_bounds, priorities, self, models)

    def _wald_statistics(self, minimum: Minimum, drops: BoolArray) -> FloatArray:
        """Give by term what the curvature says that its drop would add to the loss."""
        covariance = minimum.covariance
        params = minimum.params[minimum.places]
        terms = np.append(self.space.term_of, -1)[self.fitter.problem.column_of[minimum.places]]
        statistics = np.zeros(len(drops) + 1)
        statistics[terms] = params**2 / covariance.diagonal()
        has_several = np.bincount(terms[terms >= 0], minlength=len(drops)) > 1
        for term in np.flatnonzero(drops & has_several).tolist():
            own = np.flatnonzero(terms == term)
            statistics[term] = params[own] @ np.linalg.lstsq(covariance[own][:, own], params[own], rcond=None)[0]
        return statistics[:-1]


@dataclass(eq=False)
class _BoundsByFits(Bounds):
    relaxation: ExactFits
    models: list[Model]

    def tighten(self, rows: IntArray, terms: IntArray, cutoffs: FloatArray) -> None:
        """Fit those drops whose estimates come near their cutoffs. The others are fitted only if they must be."""
        may_pass = _HOPEFUL * self.priorities[rows, terms] - (_HOPEFUL - 1) * self.reached[rows] > cutoffs
        is_wanted = may_pass & (self.drop_bounds[rows, terms] <= cutoffs)
        with self.relaxation.exact.lock:
            for row, term, cutoff in zip(rows[is_wanted], terms[is_wanted], cutoffs[is_wanted], strict=True):
                bound = self.relaxation.fitter.lower_bound(without(self.models[row], int(term)), cutoff)
                self.drop_bounds[row, term] = max(self.drop_bounds[row, term], bound)
