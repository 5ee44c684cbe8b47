"""The weights of models where the rows come in groups, or with sampling weights.

A criterion that counts effective degrees of freedom ranks the models rightly. But a difference in it is too large by
the design effect of the terms in which two models differ, and would give a useless term a high importance. So each
model's excess over the best is divided by that design effect.
"""

import numpy as np

from regsubsets._typing import BoolArray, FloatArray
from regsubsets.engine.goals.effective_df import EffectiveDF


class Tempering:
    """For each term, the best model that differs from the very best in that term shows what the term adds to an excess,
    and what its design effect is. A model that differs in several terms takes the harmonic mean of their design
    effects, weighted by what each adds. So where their parts of the excess add up, each is divided by its own.
    """

    def __init__(self, excesses: FloatArray, included: BoolArray, effective_df: EffectiveDF) -> None:
        """Learn from some models, the best first."""
        self._best = included[0]
        differs = included != self._best
        nearest = np.argmax(differs, axis=0)
        self._design_effects = effective_df.design_effect_between(included[nearest], included[:1])
        self._parts = excesses[nearest]
        self._is_known = differs.any(axis=0)

    def of(self, excesses: FloatArray, included: BoolArray) -> FloatArray:
        """Divide each of some models' excess over the best by the design effect of their difference."""
        differs = included != self._best
        untempered_sums = np.einsum("mt,t->m", differs, self._parts)
        tempered_sums = np.einsum("mt,t->m", differs, self._parts / self._design_effects)
        shares = np.divide(tempered_sums, untempered_sums, out=np.ones(len(excesses)), where=untempered_sums > 0)
        return excesses * shares

    def would_change(self, excesses: FloatArray, included: BoolArray) -> BoolArray:
        """Mark those of some further models that would be the best, or the best to differ from that in some term."""
        is_nearer = (excesses[:, None] <= self._parts) | ~self._is_known
        return np.asarray(np.any((included != self._best) & is_nearer, axis=1))
