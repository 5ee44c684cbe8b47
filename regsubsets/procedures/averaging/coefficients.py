"""The table of averaged coefficients, full and conditional, the cases in which there is none, and the signs."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from regsubsets._notes import Note, listing
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.design import Design
from regsubsets.engine.models.space import model_of
from regsubsets.losses.base import Loss
from regsubsets.procedures.averaging.pooling import Estimates, Pool, terms_in_any

#: A sum of weights under this is close to underflow, and nothing may be divided by it.
_LEAST_IMPORTANCE = 1e-200
_COLUMNS = pd.Index(["params", "bse", "conditional_params", "conditional_bse", "df", "importance"])


def in_formula_order(design: Design, columns: Iterable[int]) -> list[int]:
    """Sort some columns of the design by the position of their terms in the formula."""
    return sorted(columns, key=lambda column: design.columns[column].term)


def tabulate(design: Design, full: Estimates, df: FloatArray, importance_of_terms: FloatArray) -> pd.DataFrame:
    """Give the full and the conditional averages with their standard errors, by name, in the order of the formula."""
    parameters = design.parameters
    importance = parameters.by_place(importance_of_terms[design.space.term_of], of_constants=1.0)
    conditional = _conditional(full, importance)
    errors = np.sqrt(full.variances)
    values = np.column_stack([full.params, errors, conditional.params, np.sqrt(conditional.variances), df, importance])
    order = parameters.places(in_formula_order(design, range(len(design.columns))))
    return pd.DataFrame(values[order], pd.Index(parameters.labels)[order], _COLUMNS)


def _conditional(full: Estimates, importance: FloatArray) -> Estimates:
    """Average each coefficient over just the models that have it. It is NaN if none has.

    The full average is a mixture of this one, whose weight is the importance p, and of an exact 0. So if this has the
    mean c and the variance v, the full one has the mean ``p c`` and the variance ``p v + p (1 - p) c**2``.
    """
    share = np.where(importance > _LEAST_IMPORTANCE, importance, np.nan)
    params = full.params / share
    variances = full.variances / share - (1 - share) * params**2
    return Estimates(params, np.maximum(variances, 0.0))


def signs(loss: Loss, included: BoolArray) -> pd.DataFrame:
    """Give the sign of each candidate's coefficient in some models. It is 0 unless the model has just one."""
    design = loss.design
    parameters = design.parameters
    candidates = set(design.terms)
    owners = [each.name if each.name in candidates else each.term for each in parameters.each]
    counts = Counter(owners)
    single = {owner: place for place, owner in enumerate(owners) if owner in candidates and counts[owner] == 1}

    params = np.zeros((len(included), len(parameters)))
    sizes = design.space.sizes_of(included)
    for size in np.unique(sizes[parameters.count(sizes) > 0]):
        rows = np.flatnonzero(sizes == size)
        models = [model_of(terms) for terms in included[rows]]
        params[rows[:, None], parameters.places(design.space.column_table(models))], _ = loss.estimates(models)
    of_single = np.sign(np.nan_to_num(params[:, list(single.values())]))
    return pd.DataFrame(of_single.astype(np.int64), columns=list(single) or None)


def why_ambiguous(design: Design, pooled: Pool) -> Note:
    """Say why a coefficient could mean different things in two of the models. If none could, the note is empty."""
    space = design.space
    factors = [term for term in terms_in_any(pooled.included) if _is_categorical(design, term)]
    if factors and not design.centred:
        return Note("without an intercept, the first factor of each model takes its place")

    # With more columns than rows, any term overlaps with the others taken together, which says nothing of one model.
    overlapping = []
    if design.span.df_resid > 0:
        overlapping = [term for term in factors if space.overlaps(term)]
    if not overlapping and not design.span.full_rank:
        n_columns = pooled.included @ np.array(space.widths)
        is_rank_deficient = n_columns > pooled.table["size"].to_numpy()
        suspects = terms_in_any(pooled.included[is_rank_deficient])
        overlapping = [term for term in suspects if space.overlaps(term)]

    if overlapping:
        return Note("{terms} overlap with other terms", terms=listing(design.names(overlapping)))
    return Note()


def _is_categorical(design: Design, term: int) -> bool:
    """Tell whether a term is a categorical variable, or an interaction with one."""
    for column in design.space.columns([term]):
        if any(part.factor.levels for part in design.columns[column].parts):
            return True
    return False
