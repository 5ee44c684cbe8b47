"""The weights of models where the rows come in groups, or with sampling weights.

A criterion that counts effective degrees of freedom ranks the models rightly. But a difference in it is too large by
the design effect of the terms in which two models differ, and would give a useless term a high importance. So each
model's excess over the best is divided by that design effect.
"""

import numpy as np

from regsubsets._typing import BoolArray, FloatArray
from regsubsets.engine.goals.effective_df import EffectiveDF


def tempered(excesses: FloatArray, included: BoolArray, effective_df: EffectiveDF) -> FloatArray:
    """Divide each model's excess over the best model, which comes first, by the design effect of their difference.

    For each term, the best model that differs from the first in that term shows what the term adds to an excess, and
    what its design effect is. A model that differs in several terms takes the harmonic mean of their design effects,
    weighted by what each adds. So where their parts of the excess add up, each is divided by its own design effect.
    """
    differs = included != included[0]
    nearest = np.argmax(differs, axis=0)
    design_effects = effective_df.design_effect_between(included[nearest], included[:1])
    parts = excesses[nearest]

    untempered_sums = np.einsum("mt,t->m", differs, parts)
    tempered_sums = np.einsum("mt,t->m", differs, parts / design_effects)
    shares = np.divide(tempered_sums, untempered_sums, out=np.ones(len(excesses)), where=untempered_sums > 0)
    return excesses * shares
