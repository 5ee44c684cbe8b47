"""An exact search among a few terms, from the fit of the full model alone.

Branch and bound fits models at each level of its tree. With few terms it is quicker to estimate the loss of every
subset at once, on the full model's quadratic approximation. The estimates prove nothing. They say which models to fit
as incumbents, and which to bound as *witnesses*: a model with a high lower bound rules out every model within it.

A subset is known by the number whose binary digits mark the free terms that it lacks. The lowest digit is that of the
term which costs the most to drop.
"""

import math
import sys

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray
from regsubsets.engine.bounds.relaxation import Bounds, Query, Relaxation
from regsubsets.engine.goals.goal import CLOSED, Goal, Outcome
from regsubsets.engine.models.space import model_of
from regsubsets.engine.scheduling.timer import Timer
from regsubsets.engine.searches.incumbents import Incumbents, has_conflict, widened_cutoff

#: With more free terms than this, the estimates take longer than the levels of a tree.
_MOST_TERMS = 14
#: Each round of witnesses expects a bound to reach this share of an estimated rise.
_EXPECTED_SHARES = (0.7, 0.3)
#: A tree is quicker if a round needs more witnesses than this, or if more models than the second are left after all.
_MOST_WITNESSES = 250
_MOST_LEFT = 100


def search(relaxation: Relaxation, goal: Goal, timer: Timer) -> Outcome | None:
    """Fill the goal, or else give None and leave that to a tree. The goal keeps any incumbents that were found."""
    space = relaxation.space
    wants_best_by_size = goal.ranks and goal.nbest == 1 and not goal.has_cutoffs_by_node
    has_quadratic = relaxation.has_quadratics and relaxation.span.full_rank and relaxation.span.df_resid > 0
    if not (wants_best_by_size and has_quadratic and len(space.free) <= _MOST_TERMS and timer.left == math.inf):
        return None

    highest_cutoff = max(widened_cutoff(goal, size) for size in goal.sizes)
    query = Query.of_drops(
        space.masks([space.forced + space.free]), relaxation.start_of_root[None], space.masks([space.free])
    )
    full = relaxation.relax(query._replace(cutoffs=np.array([highest_cutoff])))
    relaxation.start_of_full = full.starts[0]
    if full.lower_bounds[0] > highest_cutoff:
        return Outcome({}, nodes=1)

    terms = sorted(space.free, key=lambda term: -full.priorities[0, term])
    rises = full.rises_of_subsets(terms)
    return None if rises is None else _Lattice(relaxation, goal, full, terms, rises).search(timer)


class _Lattice:
    """Every subset of the free terms. Each array has an item for each, by its number."""

    def __init__(self, relaxation: Relaxation, goal: Goal, full: Bounds, terms: list[int], rises: FloatArray) -> None:
        self._relaxation = relaxation
        self._space = relaxation.space
        self._goal = goal
        self._incumbents = Incumbents(goal, self._space)
        self._full = full
        self._least_loss = float(full.lower_bounds[0])
        self._terms = terms
        self._rises = rises
        self._lower_bounds = np.full(len(rises), self._least_loss)
        self._was_witness = np.zeros(len(rises), dtype=bool)

        self._sizes = np.array([self._space.width([*self._space.forced, *terms])])
        for term in terms:
            self._sizes = np.concatenate([self._sizes, self._sizes - self._space.widths[term]])
        #: Whether it is a model that the goal could take, and has not been offered.
        self._is_waiting = self._incumbents.cutoffs[self._sizes] > CLOSED
        if any(self._space.parents) or self._space.conflicts:
            included = self._included(np.arange(len(rises)))
            lacks_a_parent = np.any(included @ self._space.implies & ~included, axis=1)
            self._is_waiting &= ~lacks_a_parent & ~has_conflict(self._space, included)

    def search(self, timer: Timer) -> Outcome | None:
        """Fit the likeliest models, rule out most others by witnesses, and offer the rest."""
        self._fit(self._likeliest())
        for share in _EXPECTED_SHARES:
            timer.report(0.0, int(self._was_witness.sum()))
            witnesses, cutoffs = self._choose_witnesses(share)
            if len(witnesses) > _MOST_WITNESSES:
                return None
            self._rule_out_by(witnesses, cutoffs)
        left = self._open_subsets()
        if len(left) > _MOST_LEFT:
            return None
        self._offer(left)
        return Outcome({}, nodes=1 + int(self._was_witness.sum()))

    def _included(self, subsets: IntArray) -> BoolArray:
        included = np.tile(self._space.masks([self._space.forced]), (len(subsets), 1))
        digits = (subsets[:, None] >> np.arange(len(self._terms))) & 1
        included[:, self._terms] = digits == 0
        return included

    def _open_subsets(self) -> IntArray:
        return np.flatnonzero(self._is_waiting & (self._lower_bounds <= self._incumbents.cutoffs[self._sizes]))

    def _likeliest(self) -> IntArray:
        """Give the model of each league whose estimate is best, unless even that would not be wanted."""
        estimates = np.where(self._is_waiting, self._least_loss + self._rises, math.inf)
        least_by_size = np.full(len(self._incumbents.cutoffs), sys.float_info.max)
        np.minimum.at(least_by_size, self._sizes, estimates)
        is_hopeful = estimates <= np.minimum(least_by_size, self._incumbents.cutoffs)[self._sizes]

        best_by_league: dict[int, tuple[float, int]] = {}
        for subset in np.flatnonzero(is_hopeful).tolist():
            size = int(self._sizes[subset])
            league = self._goal.league(size)
            rival = self._goal.merit(size, float(estimates[subset])), subset
            best_by_league[league] = min(rival, best_by_league.get(league, rival))
        return np.array([subset for _, subset in best_by_league.values()], dtype=np.intp)

    def _bounds_and_starts(
        self, subsets: IntArray, cutoffs: FloatArray | float = CLOSED
    ) -> tuple[FloatArray, FloatArray]:
        """Move the full model's dual point toward each. More is done for a bound that falls short of its cutoff."""
        cutoffs = np.broadcast_to(cutoffs, subsets.shape)
        found = self._full.within(np.zeros_like(subsets), self._included(subsets), cutoffs)
        assert found is not None  # since it has a quadratic
        lower_bounds, starts = found
        return np.fmax(lower_bounds, self._lower_bounds[subsets]), starts

    def _fit(self, subsets: IntArray) -> None:
        """Give the goal some models without bounding them first, since it is likely to want them."""
        if len(subsets) == 0:
            return
        exact = self._relaxation.exact
        _, starts = self._bounds_and_starts(subsets)
        for included, size, start in zip(self._included(subsets), self._sizes[subsets].tolist(), starts, strict=True):
            model = model_of(included)
            exact.starts[model] = start
            self._goal.add(size, [model], np.array([exact.value(model)]))
        self._is_waiting[subsets] = False
        self._incumbents.read_cutoffs()

    def _offer(self, subsets: IntArray) -> None:
        if len(subsets) > 0:
            lower_bounds, starts = self._bounds_and_starts(subsets)
            self._incumbents.offer(self._relaxation, self._included(subsets), starts, lower_bounds)

    def _choose_witnesses(self, share: float) -> tuple[IntArray, FloatArray]:
        """Give witnesses for the open subsets, and the cutoff that the bound of each should pass.

        For each subset, drop the terms that it lacks, the costliest first, until that should be enough to rule it out.
        Many subsets come to the same witness. One that comes to none is its own.
        """
        subsets = self._open_subsets()
        cutoffs = self._incumbents.cutoffs[self._sizes[subsets]]
        expected_bounds = np.where(self._was_witness, CLOSED, self._least_loss + share * self._rises)
        to_pass = np.full(len(self._rises), CLOSED)
        for n_digits in range(1, len(self._terms) + 1):
            if len(subsets) == 0:
                break
            larger = subsets & (2**n_digits - 1)
            is_enough = (expected_bounds[larger] > cutoffs) | (larger == subsets)
            np.maximum.at(to_pass, larger[is_enough], cutoffs[is_enough])
            subsets = subsets[~is_enough]
            cutoffs = cutoffs[~is_enough]
        witnesses = np.flatnonzero((to_pass > CLOSED) & ~self._was_witness)
        return witnesses, to_pass[witnesses]

    def _rule_out_by(self, witnesses: IntArray, cutoffs: FloatArray) -> None:
        """Bound some witnesses, and pass each bound on to every subset of its model."""
        if len(witnesses) == 0:
            return
        self._was_witness[witnesses] = True
        self._lower_bounds[witnesses], _ = self._bounds_and_starts(witnesses, cutoffs)
        for digit in range(len(self._terms)):
            with_term, without_term = self._lower_bounds.reshape(-1, 2, 2**digit).swapaxes(0, 1)
            np.maximum(without_term, with_term, out=without_term)
