"""Predicting the made-up rows of an effect plot, with their intervals."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.matrix.new_rows import evaluate_rows
from regsubsets.losses.effect_basis import EffectBasis, EffectModel, Strata

Row = Mapping[Hashable, Any]


def predict(model: EffectModel, rows: list[Row], reference: Row, alpha: float) -> pd.DataFrame:
    """Give the ``estimate`` of each row, and the ``lower`` and ``upper`` ends of an interval from the link's scale.

    Ratios are to the ``reference``. A row of another stratum has none.
    """
    scale = model.basis.scale
    exog, offset = _code(model.basis, rows)
    if scale.is_ratio:
        reference_exog, reference_offset = _code(model.basis, [reference])
        exog = exog - reference_exog
        offset = offset - reference_offset
        exog[~_share_stratum(scale.strata, rows, reference)] = np.nan

    linear = exog @ model.params + offset
    is_estimable = ~np.isnan(linear)
    half_widths = np.full(len(rows), np.nan)
    critical_values = special.stdtrit(model.degrees_of_freedom(exog[is_estimable]), 1 - alpha / 2)
    half_widths[is_estimable] = critical_values * model.standard_errors(exog[is_estimable])
    return pd.DataFrame(
        {
            "estimate": scale.link.mean_of(linear) if model.means is None else model.means(exog, offset),
            "lower": scale.link.mean_of(linear - half_widths),
            "upper": scale.link.mean_of(linear + half_widths),
        }
    )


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


def _code(basis: EffectBasis, rows: list[Row]) -> tuple[FloatArray, FloatArray]:
    """Give the design matrix of some rows, and their offsets. A row that the data cannot estimate is all NaN."""
    frame = pd.DataFrame(rows)
    try:
        exog = basis.coder.encode(frame, only_estimable=True)
        offset = basis.offset_rule.for_new_rows(basis.fixed_offset, None, frame, frame.index)
    except InputError as error:
        raise InputError(
            f"The model cannot predict the rows that the plot needs: {error} In plot_effects(), at= sets the values "
            "at which variables are held, and terms= says which vary."
        ) from error
    return exog.to_numpy(), np.asarray(offset)
