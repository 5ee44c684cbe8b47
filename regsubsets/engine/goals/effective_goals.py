"""Goals under a criterion that counts effective degrees of freedom, which differ between the models of one size.

They never fall as terms enter. So all the models of a node pay at least what its forced terms do, and that gives each
node cutoffs of its own.
"""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.engine.criteria import Penalty
from regsubsets.engine.goals.effective_df import EffectiveDF
from regsubsets.engine.goals.goal import SCORE_ROUNDING, Entry, Goal, TooManyModelsError, tie_key


class EffectivePenalty(NamedTuple):
    """A criterion that counts effective degrees of freedom, in the form in which it can guide a search."""

    effective_df: EffectiveDF
    at: Callable[[IntArray, FloatArray], Penalty]  #: gives the penalty of each pair of a size and an effective df

    def scores(self, models: Sequence[Model], losses: FloatArray) -> FloatArray:
        """Score some fitted models. The smallest is the best."""
        space = self.effective_df.space
        included = space.masks(models)
        return self.at(space.sizes_of(included), self.effective_df.of(included)).scores(losses)


class _EffectiveGoal(Goal):
    """Keeps one list for all sizes. What it says of a size holds for the least that a model can pay."""

    has_cutoffs_by_node = True

    def __init__(self, sizes: Iterable[int], nbest: int, penalty: EffectivePenalty) -> None:
        super().__init__(sizes, nbest)
        self._penalty = penalty
        self._every_size = np.arange(len(penalty.effective_df.space.term_of) + 1)
        least_df = np.full(len(self._every_size), penalty.effective_df.of_forced)
        self._least_penalty = penalty.at(self._every_size, least_df)

    @property
    @abstractmethod
    def _highest_score(self) -> float:
        """The score above which no model is wanted."""

    def pool(self, size: int) -> int:
        return 0

    def score(self, size: int, loss: float) -> float:
        return self._least_penalty.score(size, loss)

    def match(self, size: int, entry: Entry) -> float:
        return self._least_penalty.loss_at(size, entry.key * (1 + SCORE_ROUNDING))

    def cutoff(self, size: int) -> float:
        return self._least_penalty.loss_at(size, self._highest_score)

    def cutoffs_by_node(self, forced: BoolArray) -> FloatArray:
        least_df = self._penalty.effective_df.of(forced)
        sizes, df = np.broadcast_arrays(self._every_size, least_df[:, None])
        return self._penalty.at(sizes, df).losses_at(self._highest_score)

    def add(self, size: int, models: Sequence[Model], losses: FloatArray) -> None:
        hopeful = np.flatnonzero((losses <= self.cutoff(size)) & (losses < math.inf))
        models = [models[place] for place in hopeful.tolist()]
        scores = self._penalty.scores(models, losses[hopeful]).tolist()
        highest_score = self._highest_score
        self.merge(
            Entry(tie_key(score), size, model, loss)
            for score, model, loss in zip(scores, models, losses[hopeful].tolist(), strict=True)
            if score <= highest_score and score < math.inf
        )


class BestByEffectiveDF(_EffectiveGoal):
    """Keeps the ``nbest`` models of all sizes."""

    @property
    def _highest_score(self) -> float:
        entries = self._lists.get(0, [])
        return entries[-1].key * (1 + SCORE_ROUNDING) if len(entries) == self.nbest else math.inf


class AllUnderScore(_EffectiveGoal):
    """Keeps every model whose score is within a cap. Beyond ``most`` in all, it raises an error."""

    ranks = False

    def __init__(self, sizes: Iterable[int], penalty: EffectivePenalty, cap: float, most: int) -> None:
        super().__init__(sizes, most, penalty)
        self._cap = cap

    @property
    def _highest_score(self) -> float:
        return self._cap

    def _insert(self, number: int, new_entries: list[Entry]) -> None:
        self._lists.setdefault(number, []).extend(new_entries)
        if len(self._kept_models) > self.nbest:
            raise TooManyModelsError
