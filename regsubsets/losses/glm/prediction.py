"""Predicting from a chosen model, through the search's own coding of the terms and its rule for the offset."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray


class RowsToPredict(NamedTuple):
    """Rows as statsmodels' own methods need them."""

    exog: Any  #: rows of the design matrix, or None for those that the model was fitted to
    offsets: FloatArray  #: the whole offset, with the logarithm of any exposure


def rows_to_predict(model: Any, exog: Any, transform: bool, offset: Any, exposure: Any) -> RowsToPredict:
    """Make sense of the arguments of statsmodels' ``predict``, for a chosen model."""
    if exog is None:
        return _fitted_rows(model, offset, exposure)
    if not transform:
        return _coded_rows(model, exog, offset, exposure)
    coded = model.data.coder.encode(exog)
    offsets = model.data.record.specification.offset_rule.for_new_rows(offset, exposure, exog, coded.index)
    return RowsToPredict(coded, offsets)


def _fitted_rows(model: Any, offset: Any, exposure: Any) -> RowsToPredict:
    """Take the rows of the fit, with their own offset unless another is given."""
    rule = model.data.record.specification.offset_rule
    index = model.data.row_labels
    offsets = rule.given(offset, exposure, index)
    if offsets is None:
        offsets = model.offset if rule.needed else np.zeros(len(index))
    return RowsToPredict(None, offsets)


def _coded_rows(model: Any, exog: Any, offset: Any, exposure: Any) -> RowsToPredict:
    """Take rows of the design matrix, from which no offset can be worked out."""
    rule = model.data.record.specification.offset_rule
    n_rows = np.size(exog) // len(model.data.coder.names)
    offsets = rule.given(offset, exposure, _index_from([offset, exposure, exog], n_rows))
    if offsets is not None:
        return RowsToPredict(exog, offsets)
    if rule.needed:
        raise InputError("Rows of the design matrix do not hold the model's offset. Pass offset=, which may be 0.")
    return RowsToPredict(exog, np.zeros(n_rows))


def _index_from(arguments: list[Any], n_rows: int) -> pd.Index:
    """Give the index of the first argument that has one, if its length is right. Otherwise number the rows."""
    labelled = [argument for argument in arguments if isinstance(argument, pd.Series | pd.DataFrame)]
    if labelled and len(labelled[0]) == n_rows:
        return labelled[0].index
    return pd.RangeIndex(n_rows)


def predict(
    model: Any,
    params: FloatArray,
    exog: Any = None,
    transform: bool = True,
    exposure: Any = None,
    offset: Any = None,
    *args: Any,
    **kwargs: Any,
) -> Any:
    """Predict at some coefficients. The arguments from ``exog`` on are those of statsmodels' ``results.predict``."""
    if "type" in kwargs:
        raise TypeError('predict() gives R\'s type="response": leave type= out. For type="link", pass which="linear".')
    rows, offsets = rows_to_predict(model, exog, transform, offset, exposure)
    matrix = None
    if rows is not None:
        matrix = np.reshape(np.asarray(rows), (len(offsets), len(params)))
    no_exposure = None  # it is in the offsets
    predictions = model.predict(params, matrix, no_exposure, offsets, *args, **kwargs)
    if isinstance(rows, pd.DataFrame):
        return pd.Series(predictions, rows.index)
    return predictions
