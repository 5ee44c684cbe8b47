"""Every subset of a few free terms at once, for the searches that need no tree.

A subset is known by the number whose binary digits mark the terms that it lacks. The lowest digit is the first term's.
"""

import collections
import math

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.bounds.objective import Objective
from regsubsets.engine.bounds.relaxation import ALLOWANCE
from regsubsets.engine.goals.goal import CLOSED, Goal
from regsubsets.engine.models.space import Space, model_of
from regsubsets.engine.searches.incumbents import Incumbents


class EverySubset:
    """Says which subsets a goal still wants, in a design of full rank. An array has an item for each, by its number."""

    def __init__(self, space: Space, terms: list[int], goal: Goal) -> None:
        self.terms = terms
        self.incumbents = Incumbents(goal, space)
        self._space = space
        self._goal = goal
        self._sizes = np.array([space.width([*space.forced, *terms])])
        for term in terms:
            self._sizes = np.concatenate([self._sizes, self._sizes - space.widths[term]])
        self._numbers = np.arange(len(self._sizes))
        self._penalty = goal.penalty_of_subsets(terms, self._sizes) if goal.has_cutoffs_by_node else None

        #: Whether it is a model that has not been fitted.
        self._is_waiting = self._are_admissible()
        self.cutoffs = self._read_cutoffs()

    def _are_admissible(self) -> BoolArray:
        """Tell which subsets have the parents of each of their terms, and no two terms in conflict."""
        space = self._space
        digit_of = {term: 2**place for place, term in enumerate(self.terms)}
        is_admissible = np.ones(len(self._numbers), dtype=bool)
        for term, digit in digit_of.items():
            parents = sum(digit_of.get(parent, 0) for parent in space.parents[term])
            rivals = sum(digit_of.get(rival, 0) for rival in space.conflicts[term]) if space.conflicts else 0
            if parents or rivals:
                lacks_term = (self._numbers & digit) != 0
                has_parents = (self._numbers & parents) == 0
                lacks_rivals = (self._numbers & rivals) == rivals
                is_admissible &= lacks_term | (has_parents & lacks_rivals)
        return is_admissible

    def included(self, subsets: IntArray) -> BoolArray:
        """Give the terms of some subsets, with the forced ones."""
        included = np.tile(self._space.masks([self._space.forced]), (len(subsets), 1))
        digits = (subsets[:, None] >> np.arange(len(self.terms))) & 1
        included[:, self.terms] = digits == 0
        return included

    def models(self, subsets: IntArray) -> list[Model]:
        """Give the same as models."""
        return [model_of(terms) for terms in self.included(subsets)]

    def _read_cutoffs(self) -> FloatArray:
        self.incumbents.read_cutoffs()
        cutoffs = self.incumbents.cutoffs[self._sizes]
        if self._penalty is not None:
            cutoffs = np.minimum(cutoffs, self._penalty.losses_at(self._goal.highest_merit) * (1 + ALLOWANCE))
        return np.where(self._is_waiting, cutoffs, CLOSED)

    def hopeful(self, losses: FloatArray) -> IntArray:
        """List the subsets that the goal would want at some losses."""
        return np.flatnonzero(losses <= self.cutoffs)

    def likeliest(self, losses: FloatArray) -> IntArray:
        """List those of them that would be the best of their leagues."""
        goal = self._goal
        hopeful = self.hopeful(losses)
        if self._penalty is not None:  # then there is just one league
            if len(hopeful) <= goal.nbest:
                return hopeful
            merits = self._penalty.merits(losses)[hopeful]
            return hopeful[np.argpartition(merits, goal.nbest)[: goal.nbest]]

        by_league = collections.defaultdict(list)
        for number in self._best_of_each_size(hopeful, losses).tolist():
            size = int(self._sizes[number])
            by_league[goal.league(size)].append((goal.merit(size, losses[number]), number))
        best = [number for league in by_league.values() for _, number in sorted(league)[: goal.nbest]]
        return np.array(best, dtype=np.intp)

    def _best_of_each_size(self, subsets: IntArray, losses: FloatArray) -> IntArray:
        """Keep ``nbest`` of some subsets for each size. To take the least again and again is quicker than to sort."""
        sizes = self._sizes[subsets]
        left = losses[subsets]
        kept = []
        for _ in range(self._goal.nbest):
            least_by_size = np.full(self._sizes[0] + 1, math.inf)
            np.minimum.at(least_by_size, sizes, left)
            least = np.flatnonzero((left == least_by_size[sizes]) & (left < math.inf))
            left[least] = math.inf
            kept.append(subsets[least])
        return np.concatenate(kept)

    def fit(self, loss: Objective, subsets: IntArray) -> None:
        """Fit some subsets together, and offer them to the goal."""
        if len(subsets) > 0:
            self.add(subsets, loss.values_by_size(self.models(subsets)))

    def add(self, subsets: IntArray, losses: FloatArray) -> None:
        """Offer the goal some subsets that have been fitted."""
        for model, size, loss in zip(self.models(subsets), self._sizes[subsets].tolist(), losses, strict=True):
            self._goal.add(size, [model], np.array([loss]))
        self._is_waiting[subsets] = False
        self.cutoffs = self._read_cutoffs()
