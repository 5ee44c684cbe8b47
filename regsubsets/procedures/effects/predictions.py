"""Predicting the made-up rows of an effect plot, with their intervals."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from regsubsets._errors import InputError
from regsubsets._typing import FloatArray
from regsubsets.losses.effect_basis import EffectBasis, EffectModel
from regsubsets.results.normal_theory import errors_of_combinations

Row = Mapping[Hashable, Any]


def predict(model: EffectModel, rows: list[Row], typical_row: Row, alpha: float) -> pd.DataFrame:
    """Give the ``estimate`` of each row, and the ``lower`` and ``upper`` ends of an interval from the link's scale."""
    scale = model.basis.scale
    exog, offset = _code(model.basis, rows)
    if scale.is_ratio:
        typical_exog, typical_offset = _code(model.basis, [typical_row])
        exog = exog - typical_exog
        offset = offset - typical_offset

    linear = exog @ model.params + offset
    critical_value = ndtri(1 - alpha / 2) if model.df is None else stdtrit(model.df, 1 - alpha / 2)
    half_widths = critical_value * errors_of_combinations(exog, model.covariance)
    return pd.DataFrame(
        {
            "estimate": scale.link.mean_of(linear) if model.means is None else model.means(exog, offset),
            "lower": scale.link.mean_of(linear - half_widths),
            "upper": scale.link.mean_of(linear + half_widths),
        }
    )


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
