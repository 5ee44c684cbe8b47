"""Predicting the made-up rows of an effect plot, with their intervals."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray
from regsubsets.design.matrix.new_rows import evaluate_rows
from regsubsets.fitted.effect_basis import EffectBasis, Strata
from regsubsets.fitted.links import LOG
from regsubsets.fitted.record import FittedModel, Prediction
from regsubsets.fitted.specification import Rows

Row = Mapping[Hashable, Any]


def predict(record: FittedModel, rows: list[Row], reference: Row, alpha: float) -> pd.DataFrame:
    """Give the ``estimate`` of each row, and the ``lower`` and ``upper`` ends of its interval.

    Ratios are to the ``reference``. A row of another stratum has none.
    """
    scale = basis_of(record).scale
    coded = _code(record, rows)
    if scale.is_ratio:
        origin = _code(record, [reference])
        coded = Rows(coded.exog - origin.exog, coded.offset - origin.offset, coded.labels)
        coded.exog[~_share_stratum(scale.strata, rows, reference)] = np.nan
        record = replace(record, specification=replace(record.specification, link=LOG))

    prediction = Prediction(record, coded)
    lower, upper = prediction.conf_int(alpha).T
    return prediction.predicted_mean.to_frame("estimate").assign(lower=lower, upper=upper)


def basis_of(record: FittedModel) -> EffectBasis:
    """Give what a record knows of its fitted rows."""
    assert record.effect_basis is not None
    return record.effect_basis


def _share_stratum(strata: Strata, rows: list[Row], reference: Row) -> BoolArray:
    """Mark the rows that the factors of the strata put together with the reference."""
    if not strata.factors:
        return np.ones(len(rows), dtype=bool)
    frame = pd.DataFrame([reference, *rows])
    try:
        _, is_complete, values = evaluate_rows(strata.factors, frame, positions=None)
    except InputError:  # some row is in a stratum that the data lack
        if len(rows) == 1:
            return np.zeros(1, dtype=bool)
        return np.concatenate([_share_stratum(strata, [row], reference) for row in rows])
    shares = np.zeros(len(frame), dtype=bool)
    if is_complete[0]:
        codes = np.column_stack(list(values.values()))
        shares[is_complete] = np.all(codes == codes[0], axis=1)
    return shares[1:]


def _code(record: FittedModel, rows: list[Row]) -> Rows:
    """Code some rows. One that the data cannot estimate is all NaN."""
    frame = pd.DataFrame(rows)
    specification = record.specification
    try:
        exog = specification.coder.encode(frame, silent=True)
        offset = specification.offset_source.for_new_rows(basis_of(record).fixed_offset, None, frame, frame.index)
    except InputError as error:
        raise InputError(
            f"The model cannot predict the rows that the plot needs: {error} In plot_effects(), at= sets the values "
            "at which variables are held, and terms= says which vary."
        ) from error
    return Rows(exog.to_numpy(), offset, frame.index)
