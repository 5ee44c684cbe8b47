"""Which new rows an average can predict: those that each of its models can.

A model with a product of factors cannot predict a cell that the data left empty. The columns of all the models taken
together are no guide, since they may be dependent though those of each model are not.
"""

import numpy as np

from regsubsets._typing import BoolArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.matrix.coding import Coder
from regsubsets.engine.models.space import Space, model_of
from regsubsets.procedures.averaging.mixture import Mixture, is_before_tail
from regsubsets.procedures.averaging.pooling import terms_in_any

#: The worst models are not asked, as far as they have together less than this share of the weight. Whatever
#: they give for a row changes no digit that is shown.
_NEGLIGIBLE_SHARE = 1e-9
#: Each dependency between terms takes a pass over the models. Those of the best models come first.
_MOST_DEPENDENCIES = 50


def coder_of(mixture: Mixture) -> Coder:
    """Give what builds the mixture's columns for new rows, and knows the aliased columns of its models."""
    design = mixture.design
    has_weight = is_before_tail(mixture.weights, _NEGLIGIBLE_SHARE)
    included = mixture.included[has_weight]
    # The search has left out the columns that add nothing to any model. The smallest model of their term has them too.
    narrowed = set(design.narrowed_terms).intersection(terms_in_any(included))
    models = [design.space.with_parents([term]) for term in sorted(narrowed)]
    models += _models_with_dependent_terms(design.space, included, mixture.sizes[has_weight])
    return Coder(
        columns=tuple(design.columns[column] for column in mixture.columns),
        intercept=design.intercept,
        positions=design.positions,
        terms=design.terms,
        members=tuple(_coder_by_formula(design, model) for model in dict.fromkeys(models)),
    )


def _coder_by_formula(design: Design, model: Model) -> Coder:
    fit_design, fit_model = design.for_fit(model)
    return fit_design.coder(fit_design.space.basis(fit_model))


def _models_with_dependent_terms(space: Space, included: BoolArray, sizes: IntArray) -> list[Model]:
    """List a few of some models, which have between them every dependency that any of those has."""
    is_rank_deficient = included @ np.array(space.widths) > sizes
    remaining = included[is_rank_deficient]
    if len(remaining) == 0:
        return []

    dependent_terms = space.in_dependency(remaining)
    models: list[Model] = []
    while len(remaining) > 0 and len(models) < _MOST_DEPENDENCIES:
        best = remaining[0]
        models.append(model_of(best))
        has_other_dependency = (dependent_terms & ~best).any(axis=1)
        remaining = remaining[has_other_dependency]
        dependent_terms = dependent_terms[has_other_dependency]
    if len(remaining) > 0:  # a row that the union of the rest can estimate, each of them can
        models.append(model_of(remaining.any(axis=0)))
    return models
