"""A goal as it looks to a search from which one forced term has been eliminated."""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.criteria import Penalty
from regsubsets.engine.goals.goal import Entry, Goal


class Shift(NamedTuple):
    """A term that has left the space. The later terms have moved up, and every size has fallen by its own."""

    term: int
    size: int

    def without(self, model: Iterable[int]) -> Model:
        """Give the other terms of a model, by their new numbers."""
        return tuple(term - (term > self.term) for term in model if term != self.term)

    def old_number(self, term: int) -> int:
        """Give the number that another term had before."""
        return term + (term >= self.term)

    def restored(self, model: Iterable[int]) -> Model:
        """Undo ``without``."""
        return tuple(sorted([self.term, *map(self.old_number, model)]))


class ShiftedGoal(Goal):
    """Passes everything on to the real goal, which keeps what is found and ranks it by its true size."""

    def __init__(self, goal: Goal, shift: Shift) -> None:
        self._goal = goal
        self._shift = shift
        self.sizes = tuple(size - shift.size for size in goal.sizes)
        self.nbest = goal.nbest
        self.ranks = goal.ranks  # type: ignore[misc]
        self.has_cutoffs_by_node = goal.has_cutoffs_by_node
        self.shows_losses = goal.shows_losses
        self.guesses = tuple(map(shift.without, goal.guesses))

    def __copy__(self) -> "ShiftedGoal":
        """A copy can be cleared without clearing this one, as that of any goal can."""
        return ShiftedGoal(copy.copy(self._goal), self._shift)

    def _shifted(self, entry: Entry) -> Entry:
        return entry._replace(size=entry.size - self._shift.size, model=self._shift.without(entry.model))

    def _restored(self, entry: Entry) -> Entry:
        return entry._replace(size=entry.size + self._shift.size, model=self._shift.restored(entry.model))

    def cutoff(self, size: int) -> float:
        return self._goal.cutoff(size + self._shift.size)

    def cutoffs_by_node(self, forced: BoolArray) -> FloatArray:
        with_term = np.insert(forced, self._shift.term, True, axis=1)
        return self._goal.cutoffs_by_node(with_term)[:, self._shift.size :]

    def penalty_of_subsets(self, terms: list[int], sizes: IntArray) -> Penalty:
        return self._goal.penalty_of_subsets([*map(self._shift.old_number, terms)], sizes + self._shift.size)

    @property
    def highest_merit(self) -> float:
        return self._goal.highest_merit

    def league(self, size: int) -> int:
        return self._goal.league(size + self._shift.size)

    def line(self, size: int) -> tuple[float, float]:
        return self._goal.line(size + self._shift.size)

    def merit(self, size: int, loss: float) -> float:
        return self._goal.merit(size + self._shift.size, loss)

    def match(self, size: int, entry: Entry) -> float:
        return self._goal.match(size + self._shift.size, self._restored(entry))

    def rival(self, size: int) -> Entry | None:
        rival = self._goal.rival(size + self._shift.size)
        return None if rival is None else self._shifted(rival)

    def clear(self) -> None:
        self._goal.clear()

    def __contains__(self, model: Model) -> bool:
        return self._shift.restored(model) in self._goal

    def add(self, size: int, models: Sequence[Model], losses: FloatArray) -> None:
        self._goal.add(size + self._shift.size, list(map(self._shift.restored, models)), losses)

    def merge(self, entries: Iterable[Entry]) -> None:
        self._goal.merge(map(self._restored, entries))

    def entries(self) -> list[Entry]:
        return list(map(self._shifted, self._goal.entries()))

    def _incumbent_loss(self, size: int) -> float:
        return self._goal._incumbent_loss(size + self._shift.size)
