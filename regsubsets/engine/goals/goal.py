"""What a search is asked for, what it has found so far, and how it ended."""

import math
import sys
import threading
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.criteria import Penalty

#: The cutoff of a size at which no further model is wanted. No loss is negative, so every model exceeds it.
CLOSED = -1.0
#: Losses that differ by less than this share may be equal but for rounding. It is wider than what ``tie_key`` merges.
TIE_TOLERANCE = 1e-10
#: A merit is raised by this share before it is turned back into a loss, to cover all that ``tie_key`` rounds to it.
MERIT_ROUNDING = 1e-11


def tie_key(value: float) -> float:
    """Round to 12 digits, so that rounding error does not decide the order of tied models."""
    return float(f"{value:.11e}")


class Entry(NamedTuple):
    """A fitted model. Entries sort best first, and ties go to the smaller model and then to the earlier terms."""

    key: float  #: its merit, rounded by ``tie_key``
    size: int
    model: Model
    loss: float


class TooManyModelsError(Exception):
    """More models lie under the caps than the goal may keep."""


class Goal(ABC):
    """Collects the wanted models of some sizes, and tells a search what it may prune.

    The models are kept in ranked lists, or *leagues*, where they compete by their *merits*; the smallest is the best.
    By default, each size has a league of its own, and a model's merit is its loss. Several threads may add at once.
    """

    #: Whether models push each other out of the leagues, so that finding a good one lowers the cutoff.
    ranks: ClassVar[bool] = True
    #: Whether a model's merit depends on its terms too, so that ``cutoffs_by_node`` says more than ``cutoff``.
    has_cutoffs_by_node = False
    #: Models that are likely to be wanted, as the choice on all the rows is in a resample. They only save time.
    guesses: tuple[Model, ...] = ()
    #: Whether its losses will be reported, and so must be those of the exact fits to the last digit.
    shows_losses = True
    #: Whether a search without a tree has given up on it. So would one at another value of a nuisance parameter.
    needs_tree = False

    def __init__(self, sizes: Iterable[int], nbest: int) -> None:
        self.sizes = tuple(sizes)
        self.nbest = nbest
        self._lock = threading.Lock()
        self.clear()

    @abstractmethod
    def cutoff(self, size: int) -> float:
        """Give the loss above which a model of this size is not wanted."""

    def cutoffs_by_node(self, forced: BoolArray) -> FloatArray:
        """Give by size the cutoffs for the models that have some forced terms, with a row for each set of those."""
        raise NotImplementedError

    def penalty_of_subsets(self, terms: list[int], sizes: IntArray) -> Penalty:
        """Give the least that each subset of the free terms pays, if there are cutoffs by node. See ``EverySubset``."""
        raise NotImplementedError

    @property
    def highest_merit(self) -> float:
        """The merit above which no model is wanted, if there are cutoffs by node."""
        raise NotImplementedError

    def league(self, size: int) -> int:
        """Give the number of the league in which the models of a size compete."""
        return size

    def line(self, size: int) -> tuple[float, float]:
        """Give the slope and the offset of the merit at this size, for a kernel whose loss needs no rescaling."""
        return 1.0, 0.0

    def merit(self, size: int, loss: float) -> float:
        """Give the merit of a model of this size and loss. Smaller is better."""
        return loss

    def match(self, size: int, entry: Entry) -> float:
        """Give the loss at which a model of this size would tie with an entry of its league."""
        return entry.loss

    def rival(self, size: int) -> Entry | None:
        """Give the entry that a wanted model of this size would push out of its league, or None if there is room."""
        return None

    def clear(self) -> None:
        """Forget what was found."""
        self._leagues: dict[int, list[Entry]] = {}
        self._kept_models: set[Model] = set()

    def __contains__(self, model: Model) -> bool:
        return model in self._kept_models

    def add(self, size: int, models: Sequence[Model], losses: FloatArray) -> None:
        """Offer fitted models of one size. One that ties with the cutoff gets the chance to win by its terms."""
        # The limit is finite, to keep out the singular models, whose loss is infinite.
        limit = min(self.cutoff(size) * (1 + TIE_TOLERANCE), sys.float_info.max)
        entries = [
            Entry(tie_key(self.merit(size, loss)), size, model, loss)
            for model, loss in zip(models, losses.tolist(), strict=True)
            if loss <= limit
        ]
        self.merge(entries)

    def merge(self, entries: Iterable[Entry]) -> None:
        """Offer entries that were made for this goal or for a copy of it. A model that is already kept is skipped."""
        with self._lock:
            new_by_league: dict[int, list[Entry]] = {}
            for entry in entries:
                if entry.model not in self._kept_models:
                    self._kept_models.add(entry.model)
                    new_by_league.setdefault(self.league(entry.size), []).append(entry)
            for number, new_entries in new_by_league.items():
                self._insert(number, new_entries)

    def _insert(self, number: int, new_entries: list[Entry]) -> None:
        """Put entries into a league, and keep its ``nbest`` best."""
        ranked = sorted(self._leagues.get(number, []) + new_entries)
        self._leagues[number] = ranked[: self.nbest]
        self._kept_models.difference_update(entry.model for entry in ranked[self.nbest :])

    def entries(self) -> list[Entry]:
        """List what was found, one league after another, and the best first within each."""
        entries = []
        for number in sorted(self._leagues):
            entries += sorted(self._leagues[number])
        return entries

    def best_of_each_size(self) -> dict[int, Model]:
        """Give the best model that was found of each size that has one, in the order of ``entries``."""
        best: dict[int, Model] = {}
        for entry in self.entries():
            best.setdefault(entry.size, entry.model)
        return best

    def gaps(self, lower_bounds: dict[int, float]) -> dict[int, float]:
        """Give, for each size with a lower bound, the largest share by which an unseen model may beat the incumbent."""
        gaps = {}
        for size, lower_bound in lower_bounds.items():
            incumbent = self._incumbent_loss(size)
            gaps[size] = max(0.0, 1 - lower_bound / incumbent) if incumbent > 0 else 0.0
        return gaps

    def _incumbent_loss(self, size: int) -> float:
        """Give the loss of the best model that is kept of a size.

        Where sizes compete and none of this size is kept, give the loss at which one would tie with the best of all.
        """
        entries = self._leagues.get(self.league(size), [])
        if not entries:
            return math.inf
        tie_with_best = self.match(size, entries[0])
        for entry in entries:
            if entry.size == size:
                return max(tie_with_best, entry.loss)
        return tie_with_best

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_lock": None}  # a lock cannot be pickled

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.Lock())


class BestOfEachSize(Goal):
    """Keeps the ``nbest`` models of each size."""

    def rival(self, size: int) -> Entry | None:
        entries = self._leagues.get(self.league(size), [])
        return entries[-1] if len(entries) == self.nbest else None

    def add(self, size: int, models: Sequence[Model], losses: FloatArray) -> None:
        # Only the best of the batch and their ties can be kept. Entries for all would dominate an enumeration.
        if len(losses) > self.nbest:
            last_kept = np.partition(losses, self.nbest - 1)[self.nbest - 1]
            places = np.flatnonzero(losses <= last_kept * (1 + TIE_TOLERANCE))
            models = [models[place] for place in places.tolist()]
            losses = losses[places]
        super().add(size, models, losses)

    def cutoff(self, size: int) -> float:
        rival = self.rival(size)
        if rival is None:
            return math.inf
        # Perfect fits can tie in vast numbers, so the first that are found stand. Only a smaller one could be better.
        if rival.loss == 0 and size >= rival.size:
            return CLOSED
        return self.match(size, rival)


class BestOverall(BestOfEachSize):
    """Keeps the ``nbest`` models of all sizes in a single league, where they are ranked by a criterion's penalty."""

    def __init__(self, sizes: Iterable[int], nbest: int, penalty: Penalty) -> None:
        super().__init__(sizes, nbest)
        self._penalty = penalty

    def league(self, size: int) -> int:
        return 0

    def line(self, size: int) -> tuple[float, float]:
        return self._penalty.slopes[size], self._penalty.offsets[size]

    def merit(self, size: int, loss: float) -> float:
        return self._penalty.merit(size, loss)

    def match(self, size: int, entry: Entry) -> float:
        merit = self.merit(entry.size, entry.loss) * (1 + MERIT_ROUNDING)
        return self._penalty.loss_at(size, merit)


class AllUnder(Goal):
    """Keeps every model whose loss is within the cap for its size. Beyond ``most`` in all, it raises an error."""

    ranks = False

    def __init__(self, caps: dict[int, float], most: int) -> None:
        super().__init__(sizes=caps.keys(), nbest=most)
        self._caps = caps

    def cutoff(self, size: int) -> float:
        return self._caps[size]

    def _insert(self, number: int, new_entries: list[Entry]) -> None:
        self._leagues.setdefault(number, []).extend(new_entries)
        if len(self._kept_models) > self.nbest:
            raise TooManyModelsError


class Outcome(NamedTuple):
    """How a search ended. Its result is proven if no lower bounds are left."""

    lower_bounds: dict[int, float]  #: for each unfinished size, a lower bound on the loss of the models not yet seen
    nodes: int  #: the number of nodes that it visited
