"""Lower bounds from the fits themselves, for any smooth loss that can be refitted from a start.

A minimised loss never falls as terms leave, so the fit of a node's largest model bounds the whole node, if that fit is
the lowest minimum. Under a convex loss it is. Otherwise a model that fits better than one which contains it shows that
the larger fit was not. That one is then fitted again from there, and the search is repeated.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import lapack

from regsubsets._typing import FloatArray, IntArray, Model
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.bounds.quasi_newton import Minimum, SmoothProblem, floor, minimise, solve
from regsubsets.engine.bounds.relaxation import Bounds, Query, Relaxation
from regsubsets.engine.bounds.unions import runs_that_lose, union
from regsubsets.engine.models.dependent_space import OverlappingSpace
from regsubsets.engine.models.space import Space, model_of, without

#: What a further step may still gain, in units of -2 log L: in a fit that only bounds, and in one that is reported.
_ROUGH = 4e-3
_CLOSE = 1e-10
#: A fit from another start pauses once a step promises less than the first figure. It is not finished if the best
#: fit's quadratic puts it less than the second above that, which is within about one standard error.
_ARRIVING = 0.25
_BESIDE = 1.0
#: Two fits whose losses differ by less than this are equally good.
_SAME = 1e-6
#: A bound lies this far under the `floor` of its rough fit.
_SAFETY = 0.01
#: A fit has failed if a step would still gain more than this.
_UNFINISHED = 5e-3
#: Less curvature than this in some direction may mean that the loss has no minimum there, but only an infimum.
_FLAT = 0.05
#: A parameter beyond this has run away, as under separation. None has yet while a step gains the second figure.
_RUNAWAY = 30.0
_EARLY = 5.0
#: So many fits are remembered, or fewer if their curvatures would be more numbers than the second figure.
_MOST_FITS = 8192
_MOST_NUMBERS = 20_000_000
_FEWEST_FITS = 8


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
        self._latest_from_cold: tuple[Model, Minimum] | None = None

        # The latest fits stand in a ring, but for the first, which stays.
        capacity = int(np.clip(_MOST_NUMBERS // len(problem.column_of) ** 2, _FEWEST_FITS, _MOST_FITS))
        self._ring: list[Model] = []
        self._slot_of: dict[Model, int] = {}
        self._n_fitted = 0
        self._lacks = np.zeros((capacity, len(space.widths)), dtype=np.float32)
        self._losses = np.zeros(capacity)
        self._bounds = np.zeros(capacity)

    def places(self, model: Model) -> IntArray:
        """Give the places of a model's parameters."""
        has_column = np.zeros(len(self._space.term_of) + 1, dtype=bool)
        has_column[[*self._space.basis(model), -1]] = True
        return np.flatnonzero(has_column[self.problem.column_of])

    def rough(self, model: Model) -> Minimum:
        """Fit a model closely enough to bound it."""
        if not self._ring and self._has_full_fit:
            self._fit_anew(self._space.full, self._larger_than(self._space.full))
            self._look_for_flat_direction()
        if model not in self._minima:
            self._fit_anew(model, self._larger_than(model))
        return self._minima[model]

    def _look_for_flat_direction(self) -> None:
        """No model runs off to infinity unless the full one can. If that can, every fit must confirm its curvature."""
        full = self._space.full
        minimum = self.finished(full)
        if self.problem.may_be_flat:
            return
        is_inner = minimum.params[minimum.places] > self.problem.least[minimum.places]
        curvature = np.nan_to_num(self.problem.curvature(minimum.params, minimum.places))
        if has_flat_direction(curvature[np.ix_(is_inner, is_inner)]):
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
            other = minimise(self.problem, best.places, start, None, _ARRIVING)
            if self._has_come_back(other, best):
                continue
            other = minimise(self.problem, best.places, other.params, other.curvature, _CLOSE)
            if self._is_better(other, best):
                best = other
        self._replace(model, best)
        self._correct_larger(model, self._larger_than(model))
        return best

    def _has_come_back(self, other: Minimum, best: Minimum) -> bool:
        """Tell whether steps from another start are all but at the best fit. Where that may be flat, nothing tells."""
        if self.problem.may_be_flat or other.loss < best.loss:
            return False
        return best.rise_at(other.params) < _BESIDE

    def nearly_finished(self, model: Model, *, renews_curvature: bool) -> Minimum:
        """Fit a model until its loss has ten digits. A fresh curvature saves steps in the fits that start here."""
        rough = self.rough(model)
        curvature = None if renews_curvature else rough.curvature
        minimum = minimise(self.problem, rough.places, rough.params, curvature, _CLOSE * rough.loss)
        self._replace(model, minimum)
        return minimum

    def _is_better(self, new: Minimum, old: Minimum) -> bool:
        """Prefer the lower loss. But an artefact, however low, gives way to a true minimum."""
        new_is_artefact = self.problem.is_artefact(new.params)
        if new_is_artefact == self.problem.is_artefact(old.params):
            return new.loss < old.loss - _SAME
        if new_is_artefact:
            return not has_converged(old)
        return has_converged(new)

    def from_cold(self, model: Model) -> Minimum:
        """Give a fit that owes nothing to the other models', unless theirs lead to a better one."""
        finished = self.finished(model)
        if self._latest_from_cold is None or self._latest_from_cold[0] != model:
            minimum = minimise(self.problem, finished.places, self.problem.cold_start, None, _CLOSE)
            self._latest_from_cold = model, minimum
        _, minimum = self._latest_from_cold
        return minimum if minimum.loss <= finished.loss + _SAME else finished

    def lower_bound(self, model: Model, cutoff: float = math.inf) -> float:
        """Bound a model's loss by a larger model's, or else by its fit, which stops once that passes the cutoff."""
        if self.problem.is_rugged:
            return _safe_bound(self.finished(model))
        if self._ring and model not in self._minima:
            larger = self._larger_than(model)
            by_larger = float(self._bounds[larger].max(initial=0.0))
            if by_larger > cutoff:
                return by_larger
            stopped = self._fit_anew(model, larger, cutoff + _SAFETY)
            if stopped is not None:
                return _bound(stopped)
        return _safe_bound(self.rough(model))

    def bounds_on_all_but_best(self, models: Sequence[Model]) -> FloatArray:
        """Bound some models, each only until it is seen to be worse than the best so far. The likeliest go first."""
        order = np.arange(len(models))
        if self._has_full_fit and not isinstance(self._space, OverlappingSpace):
            order = np.argsort([self._estimated_rise(model) for model in models], kind="stable")
            if not self.problem.is_rugged:  # or a larger model's fit would bound nothing
                for run in runs_that_lose([models[place] for place in order.tolist()], self._estimated_rise):
                    if len(run) > 1:
                        self.rough(union(run))
        lower_bounds = np.empty(len(models))
        to_beat = math.inf
        for place in order.tolist():
            lower_bounds[place] = self.lower_bound(models[place], to_beat)
            if lower_bounds[place] <= to_beat:
                to_beat = min(to_beat, self.rough(models[place]).loss)
        return lower_bounds

    def _estimated_rise(self, model: Model) -> float:
        return self.rough(self._space.full).rise_without_others(self.places(model))

    def _fit_anew(self, model: Model, larger: IntArray, cutoff: float = math.inf) -> Minimum | None:
        """Fit a model and remember it. But if the cutoff stops the steps early, only give where they ended."""
        places = self.places(model)
        minimum = None
        if len(larger):
            minimum = minimise(self.problem, places, *self._start_from(larger, places), _ROUGH, cutoff)
            is_plausible = self._losses[larger].max() <= minimum.loss <= self._cold_loss
            if is_plausible and not has_converged(minimum) and floor(minimum.loss, minimum.remaining) > cutoff:
                return minimum
            if minimum.remaining > _ROUGH and cutoff < math.inf:
                minimum = minimise(self.problem, places, minimum.params, minimum.curvature, _ROUGH)
        elif model == self._space.full and (first := self.problem.first_fit) is not None:
            minimum = minimise(self.problem, places, first.params, first.curvature, _ROUGH)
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
        """Predict a fit from the nearest larger one. One that has run away predicts badly, so that has a rival."""
        by_nearness = larger[np.argsort(-self._losses[larger], kind="stable")].tolist()
        fits = (self._minima[self._ring[slot]] for slot in by_nearness)
        nearest = next((fit for fit in fits if self._has_places(fit, places)), None)
        if nearest is None:
            return self.problem.cold_start, None
        start = nearest.without_others(places, self.problem.least)
        if self._has_full_fit and self.problem.may_be_flat and np.abs(start[0]).max() > _RUNAWAY:
            loss = self.problem.evaluate(start[0])[0]
            if loss > nearest.loss + _EARLY and self._has_places(self._early_full_fit, places):
                rival = self._early_full_fit.without_others(places, self.problem.least)
                if self.problem.evaluate(rival[0])[0] < loss - _EARLY:
                    return rival
        return start

    def _has_places(self, larger: Minimum, places: IntArray) -> bool:
        """Among dependent columns, a larger model may lack one which a smaller has."""
        return not isinstance(self._space, OverlappingSpace) or bool(np.isin(places, larger.places).all())

    @cached_property
    def _early_full_fit(self) -> Minimum:
        """The fit of the full model, stopped before any parameter could run away."""
        return minimise(self.problem, self.places(self._space.full), self.problem.cold_start, None, _EARLY)

    def _larger_than(self, model: Model) -> IntArray:
        """Find in the ring the models that have all the terms of one."""
        n_lacking = self._lacks[: len(self._ring)] @ self._space.masks([model])[0].astype(np.float32)
        return np.flatnonzero(n_lacking == 0)

    def _correct_larger(self, model: Model, larger: IntArray) -> None:
        """Fit again, from a model's fit, those larger models that fit worse than it."""
        minimum = self._minima[model]
        for slot in larger[self._losses[larger] > minimum.loss + _SAFETY].tolist():
            other = self._ring[slot]
            if not self._is_better(minimum, self._minima[other]):
                continue
            places = np.union1d(self._minima[other].places, minimum.places)
            if len(places) == len(self._minima[other].places):
                better = minimise(self.problem, places, minimum.params, None, _CLOSE)
            else:  # its columns are others, so it only bounds nothing from now on
                better = self._minima[other]._replace(remaining=math.inf)
            self._replace(other, better)

    def _replace(self, model: Model, minimum: Minimum) -> None:
        old = self._minima[model]
        if has_converged(old) and (minimum.loss < _bound(old) or not has_converged(minimum)):
            self.n_corrections += 1
        self._minima[model] = minimum
        self._losses[self._slot_of[model]] = minimum.loss
        self._bounds[self._slot_of[model]] = _safe_bound(minimum)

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
        self._bounds[slot] = _safe_bound(self._minima[model])


def _bound(minimum: Minimum) -> float:
    return floor(minimum.loss, minimum.remaining) - _SAFETY


def _safe_bound(minimum: Minimum) -> float:
    """A fit that has failed bounds nothing."""
    return max(_bound(minimum), 0.0) if has_converged(minimum) else 0.0


def has_converged(minimum: Minimum) -> bool:
    """Tell whether a fit has reached a minimum, or an infimum."""
    return minimum.remaining <= _UNFINISHED


def has_flat_direction(curvature: FloatArray) -> bool:
    """Tell whether the loss may have no minimum in some direction, but only an infimum."""
    if len(curvature) == 0:
        return False
    _, failure = lapack.dpotrf(curvature - _FLAT * np.eye(len(curvature)))  # it needs every eigenvalue to be positive
    return bool(failure)


class ExactFits(Relaxation):
    """Bounds each model by its fit, and orders its drops by their Wald statistics."""

    batch = 16

    def __init__(self, exact: Objective, fitter: Fitter) -> None:
        super().__init__(exact)
        self.fitter = fitter
        # The constants count as one more term.
        self._term_of_place = np.append(self.space.term_of, len(self.space.widths))[fitter.problem.column_of]
        self._may_leave = np.isin(self._term_of_place, self.space.free)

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
                    priorities[row] = minimum.loss + self._wald_statistics(minimum)
        drop_bounds = query.known_drop_bounds.copy()
        return _BoundsByFits(lower_bounds, reached, query.starts, drop_bounds, priorities, self, models)

    def _wald_statistics(self, minimum: Minimum) -> FloatArray:
        """Give by term what the curvature says that its drop would add to the loss. A forced term is given 0."""
        may_leave = np.flatnonzero(self._may_leave[minimum.places])
        places = minimum.places[may_leave]
        params = minimum.params[places]
        terms = self._term_of_place[places]
        identity = np.eye(len(minimum.places))
        covariance = 2 * solve(minimum.curvature, identity[:, may_leave])[may_leave]
        within_terms = covariance * (terms[:, None] == terms)
        statistics = np.bincount(terms, params * solve(within_terms, params), len(self.space.widths))
        return statistics.astype(float)


@dataclass(eq=False)
class _BoundsByFits(Bounds):
    relaxation: ExactFits
    models: list[Model]

    def tighten(self, rows: IntArray, terms: IntArray, cutoffs: FloatArray) -> None:
        """Fit those drops whose estimates pass their cutoffs. The others are fitted only if they must be."""
        is_wanted = (self.priorities[rows, terms] > cutoffs) & (self.drop_bounds[rows, terms] <= cutoffs)
        with self.relaxation.exact.lock:
            for row, term, cutoff in zip(rows[is_wanted], terms[is_wanted], cutoffs[is_wanted], strict=True):
                bound = self.relaxation.fitter.lower_bound(without(self.models[row], int(term)), cutoff)
                self.drop_bounds[row, term] = max(self.drop_bounds[row, term], bound)
