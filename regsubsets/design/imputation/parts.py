"""Parts of a stack of completed tables, for which the imputation is repeated."""

from dataclasses import replace

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.design import Design
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.coding import fill
from regsubsets.design.matrix.new_rows import evaluate_rows
from regsubsets.sampling.observations import RowSelection


def take_afresh(design: Design, part: RowSelection) -> Design:
    """Do as ``design.take``. But if we made the tables, make them again from the rows of the part alone."""
    imputations = design.imputations
    if imputations is None or imputations.imputer is None:
        return design.take(part)
    completion = imputations.imputer.complete(_rows_of_data(design, part.rows))
    stack = imputations.imputer.stack(completion)
    values = _evaluate(design, stack)

    taken = design.with_rows(part)
    variables = dict(design.variables)
    for key in completion.sources.keys() & variables.keys():
        sources = np.arange(len(design.source_index))
        sources[taken.rows] = completion.sources[key].ravel()
        variables[key] = variables[key].iloc[sources].reset_index(drop=True)
    recoding = taken.recoding
    assert taken.imputations is not None
    refilled = replace(
        taken,
        X=fill(design.columns, values, len(stack)),
        variables=variables,
        recoding=None if recoding is None else recoding._replace(values={f: values[f] for f in recoding.values}),
        imputations=taken.imputations._replace(completion=completion),
    )
    return refilled.without_redundant_columns()


def rows_as_new(whole: Design, training: Design) -> FloatArray | None:
    """Give the X of one table, for a model of the ``training`` rows to predict. It is None unless we made the tables.

    Each gap is filled as that of a new row would be: from the training rows, and without any response. The columns are
    then averaged over the tables, and so is any linear predictor of them.
    """
    if training.imputations is None or training.imputations.imputer is None:
        return None
    imputer = training.imputations.imputer
    assert training.imputations.completion is not None
    rows = _rows_of_data(whole, np.arange(whole.nobs))
    stack = imputer.stack(imputer.complete_as_new(rows, training.imputations.completion))
    X = fill(whole.columns, _evaluate(whole, stack), len(stack))
    return whole.mean_over_tables(X)


def _rows_of_data(design: Design, positions: IntArray) -> IntArray:
    """Give the rows of the data that some positions in every table of a stack stand for."""
    return design.rows[positions[: len(positions) // design.sampling.n_tables]]


def _evaluate(design: Design, stack: pd.DataFrame) -> dict[Factor, FloatArray]:
    """Compute the design's factors in other completed tables, with the levels and the knots that they have."""
    factors = [part.factor for column in design.columns for part in column.parts]
    factors += [] if design.recoding is None else design.recoding.values
    _, is_complete, values = evaluate_rows(list(dict.fromkeys(factors)), stack, positions=None)
    if not is_complete.all():
        raise InputError("A term has no value at some imputed values. Make it a column of the data before imputing.")
    return values
