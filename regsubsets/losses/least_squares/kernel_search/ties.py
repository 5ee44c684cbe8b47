"""Keeping the search away from models that can only tie with an earlier one.

A tie goes to the model with the earlier terms, so a later one is never wanted. Designed experiments and dependent
columns can make millions of them.
"""

from functools import cached_property

import numpy as np

from regsubsets._typing import IntArray, Model
from regsubsets.engine.goals.goal import Goal
from regsubsets.engine.models.space import DROPPED, FORCED, FREE
from regsubsets.engine.scheduling.schedule import Node
from regsubsets.losses.least_squares.kernel_search.subproblem import Subproblem
from regsubsets.losses.least_squares.kernels.log import NO_COLUMN

#: A lower bound that reaches this share of an incumbent's RSS ties with it.
_TIE = 1 - 1e-12
#: A bound can prove a tie only if rounding moves it by less than this share.
_MOST_ALLOWANCE = 1e-10


def bans_in(problem: Subproblem, banned_sets: list[Model]) -> IntArray:
    """Give the banned sets of terms that a subproblem could still complete, in the Gram kernel's form.

    Each is a row with one free column for each of its terms that is not yet forced.
    """
    free_terms = problem.space.term_of[problem.free].tolist()
    column_of = {term: column for column, term in enumerate(free_terms)}
    rows = []
    for terms in banned_sets:
        missing = [term for term in terms if problem.state[term] != FORCED]
        if missing and all(term in column_of for term in missing):
            rows.append([column_of[term] for term in missing])
    longest = max(map(len, rows), default=0)
    bans = np.full((len(rows), longest), NO_COLUMN, dtype=np.int64)
    for ban, row in zip(bans, rows, strict=True):
        ban[: len(row)] = row
    return bans


class TieBreaker:
    """Finds the sizes at which a subproblem can at best tie with the incumbent, and keeps only its earlier models."""

    def __init__(self, problem: Subproblem) -> None:
        self._problem = problem

    def split(self, goal: Goal, size: int, lower_bound: float) -> list[Node] | None:
        """Give nodes that can replace the subproblem at this size, with the earliest last; None if it must be searched.

        On the way, this may offer a model to the goal.
        """
        if self._unbeatable_incumbent(goal, size) is None:
            return None
        self._offer_earliest(goal, size)
        incumbent = self._unbeatable_incumbent(goal, size)
        if incumbent is None:
            return None
        states = self._states_before(incumbent)
        if states is None:
            return None
        return [Node(state, {size: lower_bound}) for state in reversed(states)]

    @cached_property
    def _bounds_by_drops(self) -> list[float]:
        """For each number of columns dropped, a lower bound on the RSS that is exact for orthogonal columns.

        It is the perspective bound with v = 0. Its scale is valid by Gershgorin's theorem, as it divides each column's
        cost by the absolute sum of its row in the inverse Gram matrix, once that has a unit diagonal.
        """
        problem = self._problem
        if problem.largest is None or not problem.is_full_rank or problem.allowance.share > _MOST_ALLOWANCE:
            return [problem.least_rss] * (len(problem.free) + 1)
        inverse = problem.largest.inverse
        to_unit_diagonal = inverse.diagonal() ** -0.5
        row_sums = to_unit_diagonal * (np.abs(inverse) @ to_unit_diagonal)
        rises = np.cumsum(np.sort(problem.costs / row_sums))
        return [problem.least_rss, *(problem.least_rss + rises).tolist()]

    def _unbeatable_incumbent(self, goal: Goal, size: int) -> Model | None:
        """Give the incumbent of this size, if no model of the subproblem can do better than tie with it."""
        incumbent = goal.rival(size)
        if incumbent is None or incumbent.size != size or incumbent.loss == 0:
            return None
        n_drops = self._problem.n_forced + len(self._problem.free) - size
        if self._bounds_by_drops[n_drops] >= incumbent.loss * _TIE:
            return incumbent.model
        return None

    def _offer_earliest(self, goal: Goal, size: int) -> None:
        """Offer the goal the model of the earliest terms, which often leaves no earlier one to look for."""
        problem = self._problem
        space = problem.space
        model = problem.forced
        for term in np.flatnonzero(problem.state == FREE).tolist():
            larger = space.with_parents([*model, term])
            if space.size(model) < space.size(larger) <= size and space.admits(larger):
                model = larger
        if space.size(model) == size:
            model = space.shortest(model)
            goal.add(size, [model], np.array([problem.reduction.value(model)]))

    def _states_before(self, incumbent: Model) -> list[IntArray] | None:
        """Give, in order, states that hold the subproblem's models that come before the incumbent; None if all do.

        A model comes first if it agrees with the incumbent up to some term, and has that term where the incumbent does
        not. So there is a state for each term that the incumbent lacks.
        """
        space = self._problem.space
        agreeing = self._problem.state.copy()
        states: list[IntArray] = []
        for term in range(max(incumbent, default=-1) + 1):
            if term in incumbent:
                if agreeing[term] == DROPPED:  # Every model that agrees so far is later.
                    break
                agreeing = space.decided(agreeing, [term], [])
            elif agreeing[term] == FORCED:  # Every model that agrees so far is earlier.
                if np.array_equal(agreeing, self._problem.state):
                    return None
                return [*states, agreeing]
            else:
                if agreeing[term] == FREE:
                    states.append(space.decided(agreeing, [term], []))
                agreeing = space.decided(agreeing, [], [term])
        return states
