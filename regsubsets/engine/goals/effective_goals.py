"""Goals under a criterion that counts effective degrees of freedom, which differ between the models of one size.

They never fall as terms enter. So all the models of a node pay at least what its forced terms do, and the least that
any further coefficients can add. That gives each node cutoffs of its own.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.criteria import Penalty
from regsubsets.engine.goals.effective_df import EffectiveDF
from regsubsets.engine.goals.goal import CLOSED, MERIT_ROUNDING, Entry, Goal, TooManyModelsError, tie_key


class EffectivePenalty(NamedTuple):
    """A criterion that counts effective degrees of freedom, in the form in which it can guide a search."""

    effective_df: EffectiveDF
    at: Callable[[IntArray, FloatArray], Penalty]  #: gives the penalty of each pair of a size and an effective df

    def merits(self, models: Sequence[Model], losses: FloatArray) -> FloatArray:
        """Give the merits of some fitted models. The smallest is the best."""
        space = self.effective_df.space
        included = space.masks(models)
        return self.at(space.sizes_of(included), self.effective_df.of(included)).merits(losses)


class _EffectiveGoal(Goal):
    """Keeps one league for all sizes. What it says of a size holds for the least that a model can pay."""

    has_cutoffs_by_node = True

    def __init__(self, sizes: Iterable[int], nbest: int, penalty: EffectivePenalty) -> None:
        super().__init__(sizes, nbest)
        self._penalty = penalty
        space = penalty.effective_df.space
        (least_df,) = penalty.effective_df.least_by_size(space.masks([space.forced]))
        self._every_size = np.arange(len(least_df))
        self._least_penalty = penalty.at(self._every_size, least_df)

    def league(self, size: int) -> int:
        return 0

    def merit(self, size: int, loss: float) -> float:
        return self._least_penalty.merit(size, loss)

    def match(self, size: int, entry: Entry) -> float:
        return self._least_penalty.loss_at(size, entry.key * (1 + MERIT_ROUNDING))

    def cutoff(self, size: int) -> float:
        if not self._least_penalty.is_defined(size):
            return CLOSED
        return self._least_penalty.loss_at(size, self.highest_merit)

    def cutoffs_by_node(self, forced: BoolArray) -> FloatArray:
        least_df = self._penalty.effective_df.least_by_size(forced)
        sizes, df = np.broadcast_arrays(self._every_size, least_df)
        return self._penalty.at(sizes, df).losses_at(self.highest_merit)

    def penalty_of_subsets(self, terms: list[int], sizes: IntArray) -> Penalty:
        return self._penalty.at(sizes, self._penalty.effective_df.of_every_subset(terms))

    def add(self, size: int, models: Sequence[Model], losses: FloatArray) -> None:
        hopeful = np.flatnonzero((losses <= self.cutoff(size)) & (losses < math.inf))
        models = [models[place] for place in hopeful.tolist()]
        merits = self._penalty.merits(models, losses[hopeful]).tolist()
        highest_merit = self.highest_merit
        self.merge(
            Entry(tie_key(merit), size, model, loss)
            for merit, model, loss in zip(merits, models, losses[hopeful].tolist(), strict=True)
            if merit <= highest_merit and merit < math.inf
        )


class BestByEffectiveDF(_EffectiveGoal):
    """Keeps the ``nbest`` models of all sizes."""

    @property
    def highest_merit(self) -> float:
        entries = self._leagues.get(0, [])
        return entries[-1].key * (1 + MERIT_ROUNDING) if len(entries) == self.nbest else math.inf


class AllUnderMerit(_EffectiveGoal):
    """Keeps every model whose merit is within a cap. Beyond ``most`` in all, it raises an error."""

    ranks = False

    def __init__(self, sizes: Iterable[int], penalty: EffectivePenalty, cap: float, most: int) -> None:
        super().__init__(sizes, most, penalty)
        self._cap = cap

    @property
    def highest_merit(self) -> float:
        return self._cap

    def _insert(self, number: int, new_entries: list[Entry]) -> None:
        self._leagues.setdefault(number, []).extend(new_entries)
        if len(self._kept_models) > self.nbest:
            raise TooManyModelsError
