"""An exact search among a few terms, from the fit of the full model alone.

Branch and bound fits models at each level of its tree. With few terms it is quicker to estimate the loss of every
subset at once, on the full model's quadratic approximation. The estimates prove nothing. They say which models to fit
as incumbents, and which to bound as *witnesses*: a model with a high lower bound rules out every model within it.

The subsets are numbered as in ``every_subset.py``, with the terms that cost the most to drop first.
"""

import math
from dataclasses import replace

import numpy as np

from regsubsets._typing import FloatArray, IntArray
from regsubsets.engine.bounds.relaxation import Bounds, Query, Relaxation
from regsubsets.engine.goals.goal import CLOSED, Goal, Outcome
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.every_subset import EverySubset
from regsubsets.engine.searches.incumbents import widened_cutoff
from regsubsets.engine.searches.needed_terms import competes_with_every_model, needed_terms

#: With more subsets than this, and the second number for each row, the estimates take longer than a tree's levels.
_FEW_SUBSETS = 2**16
_SUBSETS_PER_ROW = 32
#: With more free terms than this, they also take much memory.
_MOST_TERMS = 20
#: With more free terms than this, it pays to force first those that the best model must have.
_QUICK_TERMS = 13
#: Each round of witnesses expects a bound to reach this share of an estimated rise.
_EXPECTED_SHARES = (0.8, 0.5, 0.2)
#: A tree is quicker if a round needs more witnesses than this, or if more models than the second are left after all.
_MOST_WITNESSES = 1000
_MOST_LEFT = 400
#: On many rows, the witnesses cost more than a tree's overhead. They get so many rows in all, or else this number.
_ROWS_OF_WITNESSES = 2_000_000
_WITNESSES_ON_MANY_ROWS = 150
#: The bounds are too weak if more than this share of a batch of witnesses fails, and more than so many.
_MOST_FAILING = 0.25
_FEW_FAILING = 8
#: A batch of witnesses has at least so many, so that the first shows whether the bounds are weak.
_LEAST_BATCH = 50


def search(relaxation: Relaxation, goal: Goal, timer: Timer) -> Outcome | None:
    """Fill the goal, or else give None and leave that to a tree. The goal keeps any incumbents that were found."""
    if not _suits(relaxation, goal, timer):
        return None
    highest_cutoff = max(widened_cutoff(goal, size) for size in goal.sizes)
    full = _bound_full_model(relaxation, highest_cutoff)
    if full.lower_bounds[0] > highest_cutoff:
        return Outcome({}, nodes=1)
    lattice = _with_incumbents(relaxation, goal, full)
    outcome = None if lattice is None else lattice.prove(timer)
    goal.needs_tree = outcome is None
    return outcome


def seed(relaxation: Relaxation, goal: Goal, timer: Timer) -> bool:
    """Give the goal good incumbents, and prove nothing. Tell whether that could be done without a tree."""
    if not _suits(relaxation, goal, timer):
        return False
    return _with_incumbents(relaxation, goal, _bound_full_model(relaxation, math.inf)) is not None


def _bound_full_model(relaxation: Relaxation, cutoff: float) -> Bounds:
    space = relaxation.space
    largest_model = space.masks([space.forced + space.free])
    query = Query.of_drops(largest_model, relaxation.start_of_root[None], drops=space.masks([space.free]))
    full = relaxation.relax(query._replace(cutoffs=np.array([cutoff])))
    relaxation.start_of_full = full.starts[0]
    relaxation.exact.starts.setdefault(space.full, full.starts[0])
    return full


def _with_incumbents(relaxation: Relaxation, goal: Goal, full: Bounds) -> "_Lattice | None":
    space = relaxation.space
    terms = sorted(space.free, key=lambda term: -full.priorities[0, term])
    if len(terms) > _QUICK_TERMS and competes_with_every_model(relaxation, goal):
        needed = needed_terms(relaxation, goal, full, terms)
        space = replace(space, forced=space.with_parents(needed))
        terms = [term for term in terms if term not in space.forced]
    rises = full.rises_of_subsets(terms) if _are_few(len(terms), relaxation.span.nobs) else None
    if rises is None:
        return None
    lattice = _Lattice(relaxation, EverySubset(space, terms, goal), full, rises)
    lattice.fit_likeliest()
    return lattice


def _suits(relaxation: Relaxation, goal: Goal, timer: Timer) -> bool:
    if goal.needs_tree or timer.left < math.inf:
        return False
    span = relaxation.span
    n_terms = len(relaxation.space.free)
    has_quadratic = relaxation.has_quadratics and span.full_rank and span.df_resid > 0
    may_become_few = n_terms <= 2 * _MOST_TERMS and competes_with_every_model(relaxation, goal)
    has_few_terms = _are_few(n_terms, span.nobs) or may_become_few
    return has_quadratic and has_few_terms and goal.ranks and goal.nbest == 1


def _are_few(n_terms: int, nobs: int) -> bool:
    return n_terms <= _MOST_TERMS and 2**n_terms <= _FEW_SUBSETS + _SUBSETS_PER_ROW * nobs


class _Lattice:
    """An estimate and a lower bound for every subset, by its number."""

    def __init__(self, relaxation: Relaxation, subsets: EverySubset, full: Bounds, rises: FloatArray) -> None:
        self._relaxation = relaxation
        self._subsets = subsets
        self._full = full
        self._least_loss = float(full.lower_bounds[0])
        self._rises = rises
        self._lower_bounds = np.full(len(rises), self._least_loss)
        self._was_witness = np.zeros(len(rises), dtype=bool)

    def fit_likeliest(self) -> None:
        """Give the goal the models with the best estimates. They need no bounds, since it is likely to want them."""
        likeliest = self._subsets.likeliest(self._least_loss + self._rises)
        if len(likeliest) > 0:
            exact = self._relaxation.exact
            models = self._subsets.models(likeliest)
            _, starts = self._bounds_and_starts(likeliest)
            exact.starts.update(zip(models, starts, strict=True))
            losses = np.array([exact.value(model) for model in models])
            self._subsets.add(likeliest, losses)
            if len(likeliest) > 1:
                self._correct_rises(self._rises[likeliest], losses - self._least_loss)

    def _correct_rises(self, estimated: FloatArray, found: FloatArray) -> None:
        """Far from the full model the quadratic is a poor guide. Scale it by how far off it was for some fits."""
        order = np.argsort(estimated)
        ratios = (found[order] + 1) / (estimated[order] + 1)
        self._rises = self._rises * np.interp(self._rises, estimated[order], ratios)

    def prove(self, timer: Timer) -> Outcome | None:
        """Rule out most models by witnesses, and offer the goal the rest."""
        affordable = _ROWS_OF_WITNESSES // self._relaxation.span.nobs
        most_witnesses = np.clip(affordable, _WITNESSES_ON_MANY_ROWS, _MOST_WITNESSES)
        for share in _EXPECTED_SHARES:
            left = self._subsets.hopeful(self._lower_bounds)
            if len(left) == 0:
                break
            witnesses, cutoffs = self._choose_witnesses(left, share)
            if len(witnesses) > most_witnesses or not self._bound(witnesses, cutoffs, timer):
                return None
            self._pass_bounds_on()

        left = self._subsets.hopeful(self._lower_bounds)
        if len(left) > _MOST_LEFT:
            return None
        if len(left) > 0:
            lower_bounds, starts = self._bounds_and_starts(left)
            self._relaxation.exact.starts.update(zip(self._subsets.models(left), starts, strict=True))
            self._subsets.incumbents.offer(self._relaxation, self._subsets.included(left), starts, lower_bounds)
        return Outcome({}, nodes=1 + int(self._was_witness.sum()))

    def _bounds_and_starts(
        self, numbers: IntArray, cutoffs: FloatArray | float = CLOSED
    ) -> tuple[FloatArray, FloatArray]:
        """Bound some subsets from the full model's fit. More is done for a bound that misses its cutoff."""
        included = self._subsets.included(numbers)
        lower_bounds, starts = self._full.of_subsets(included, np.broadcast_to(cutoffs, numbers.shape))
        return np.fmax(lower_bounds, self._lower_bounds[numbers]), starts

    def _choose_witnesses(self, subsets: IntArray, share: float) -> tuple[IntArray, FloatArray]:
        """Give witnesses for some subsets, and the cutoff that the bound of each should pass.

        For each subset, drop the terms that it lacks, the costliest first, until that should be enough to rule it out.
        Many subsets come to the same witness. One that comes to none is its own.
        """
        cutoffs = self._subsets.cutoffs[subsets]
        expected_bounds = np.where(self._was_witness, CLOSED, self._least_loss + share * self._rises)
        to_pass = np.full(len(self._rises), CLOSED)
        for n_digits in range(1, len(self._subsets.terms) + 1):
            if len(subsets) == 0:
                break
            larger = subsets & (2**n_digits - 1)  # the same subsets, with all the later terms put back
            is_enough = (expected_bounds[larger] > cutoffs) | (larger == subsets)
            np.maximum.at(to_pass, larger[is_enough], cutoffs[is_enough])
            subsets = subsets[~is_enough]
            cutoffs = cutoffs[~is_enough]
        witnesses = np.flatnonzero((to_pass > CLOSED) & ~self._was_witness)
        return witnesses, to_pass[witnesses]

    def _bound(self, witnesses: IntArray, cutoffs: FloatArray, timer: Timer) -> bool:
        """Bound some witnesses, in batches that are each a fair sample. Tell whether the bounds were good enough."""
        n_batches = math.ceil(len(witnesses) / max(_LEAST_BATCH, self._relaxation.batch))
        for first in range(n_batches):
            timer.report(0.0, int(self._was_witness.sum()))
            batch = witnesses[first::n_batches]
            to_pass = cutoffs[first::n_batches]
            self._lower_bounds[batch], _ = self._bounds_and_starts(batch, to_pass)
            self._was_witness[batch] = True
            n_failed = np.count_nonzero(self._lower_bounds[batch] <= to_pass)
            if n_failed > max(_FEW_FAILING, _MOST_FAILING * len(batch)):
                return False
        return True

    def _pass_bounds_on(self) -> None:
        """Raise the bound of each subset to the highest of those of the models that include it."""
        for digit in range(len(self._subsets.terms)):
            pairs = self._lower_bounds.reshape(-1, 2, 2**digit)  # along the middle axis, only this digit differs
            with_term = pairs[:, 0]
            without_term = pairs[:, 1]
            np.maximum(without_term, with_term, out=without_term)
