"""A model that was fitted to some of the rows, in the whole design: its coefficients, and what it cannot estimate."""

import numpy as np

from regsubsets._typing import BoolArray, FloatArray, IntArray, Model
from regsubsets.design.design import Design
from regsubsets.design.matrix.aliasing import regress_aliased
from regsubsets.design.matrix.row_space import RowSpace
from regsubsets.losses.base import Loss

#: A column has a part in an aliased one if it gives more than this share of that one's size.
_LEAST_PART = 1e-7


def spread_params(loss: Loss, model: Model, whole: Design) -> FloatArray:
    """Fit a model by a loss on some rows of ``whole``. Give a value for each of its ``parameters``, 0 if left out."""
    params = np.zeros(len(whole.parameters))
    columns = loss.design.basis_in(whole, model)
    params[whole.parameters.places(columns)] = loss.coefficients(model)
    return params


def is_inestimable(whole: Design, part: Design, model: Model) -> BoolArray:
    """Mark the coefficients of a model that all the rows can estimate, and that some of the rows cannot.

    A level that those rows lack has no coefficient. If it is the baseline, the other levels and the intercept do have
    one, but against another baseline. So every column is marked that has a part in one that was lost.
    """
    marks = np.zeros(len(whole.parameters), dtype=bool)
    kept, lost = _kept_and_lost(whole, part, model)
    if not lost:
        return marks

    X = whole.X[:, kept + lost][_positions_in(whole, part)]
    span = part.response.span(X, part.centred)
    relation = regress_aliased(span, list(range(len(kept))), list(range(len(kept), X.shape[1])), whole.intercept)

    sizes_of_kept = np.abs(whole.exog(kept)).max(axis=0)
    sizes_of_lost = np.abs(whole.X[:, lost]).max(axis=0)
    has_a_part = np.abs(relation) * sizes_of_kept[:, None] > _LEAST_PART * sizes_of_lost
    # Each parameter that a lost one is written in terms of is marked with it.
    written = whole.parameters.relation(kept, lost, has_a_part)
    lost_places = whole.parameters.places_of_columns(lost)
    marks[whole.parameters.places(kept)] = written[:, lost_places].any(axis=1)
    marks[lost_places] = True
    return marks


def predictable_rows(whole: Design, part: Design, model: Model) -> BoolArray:
    """Mark the rows of the whole design that a model can predict, once it is fitted to a part of them.

    A row of a level that the part lacks is not among them, if the model has that factor. It would be predicted as
    whichever level happens to be the baseline.
    """
    kept, lost = _kept_and_lost(whole, part, model)
    if not lost:
        return np.ones(whole.nobs, dtype=bool)
    X = whole.X[:, kept + lost]
    row_space = RowSpace.of(X[_positions_in(whole, part)], part.response.weights, part.centred)
    return row_space.contains(X)


def terms_with_lost_columns(whole: Design, part: Design, model: Model) -> tuple[str, ...]:
    """Name the terms of a model that have a coefficient in all the rows which they lack in a part of them."""
    _, lost = _kept_and_lost(whole, part, model)
    return whole.names(np.unique(whole.space.term_of[lost]).tolist())


def _kept_and_lost(whole: Design, part: Design, model: Model) -> tuple[list[int], list[int]]:
    """Divide a model's independent columns into those that are so in the part too, and the rest."""
    kept = part.basis_in(whole, model)
    return kept, sorted(set(whole.space.basis(model)) - set(kept))


def _positions_in(whole: Design, part: Design) -> IntArray:
    """Give the position in the whole design of each row of the part."""
    position_in_whole = np.zeros(len(whole.source_index), dtype=np.intp)
    position_in_whole[whole.rows] = np.arange(whole.nobs)
    return position_in_whole[part.rows]
