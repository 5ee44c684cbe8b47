"""The offset: a part of the linear predictor that has no coefficient."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._typing import FloatArray
from regsubsets.design import rows

#: The logarithm of any real exposure, and any real log-odds, is far smaller.
_LARGEST = 100


def check_offset(offset: FloatArray) -> FloatArray:
    """Refuse an offset that is plainly not on the scale of the linear predictor."""
    if infinite := int(np.isinf(offset).sum()):
        raise InputError(
            f"The offset is infinite in {counted(infinite, 'row')}, as the logarithm of an exposure of 0 is. "
            "Leave those rows out of the data."
        )
    if np.any(np.abs(offset) > _LARGEST):
        raise InputError(
            f"The offset reaches {np.nanmax(np.abs(offset)):.4g}, but it is added to the logarithm of the mean or of "
            "the odds. For an exposure, pass offset=np.log(exposure)."
        )
    return offset


def offset_of_new_rows(given: Any, key: Hashable | None, data: Any, index: pd.Index) -> FloatArray:
    """Read the offset of rows to predict: as given, or from the column that the search took it from."""
    if given is None and key is not None and key in getattr(data, "columns", data if isinstance(data, dict) else ()):
        given = np.asarray(data[key])
    if given is None:
        column = "" if key is None else f", or give them the column {key!r}"
        raise InputError(f"The model has an offset, so new rows need theirs. Pass offset={column}.")
    values = np.full(len(index), given) if np.ndim(given) == 0 else given
    return check_offset(rows.read_numbers(rows.aligned(values, index, "offset"), "offset"))
