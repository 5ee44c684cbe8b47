"""The offset: a part of the linear predictor that has no coefficient."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted, suggest, warn
from regsubsets._notes import listing
from regsubsets._typing import FloatArray
from regsubsets.design.data import arrays
from regsubsets.design.formula.factors import Factor
from regsubsets.design.matrix.new_rows import evaluate_rows, has_variables

#: The logarithm of any real exposure, and any real log-odds, is far smaller in absolute value.
_LARGEST_OFFSET = 100


def check_offset(offset: FloatArray) -> FloatArray:
    """Give an offset back, unless it is infinite or is plainly not on the scale of the linear predictor."""
    n_infinite = int(np.isinf(offset).sum())
    if n_infinite > 0:
        raise InputError(
            f"The offset is infinite in {counted(n_infinite, 'row')}, as the logarithm of an exposure of 0 is. "
            "Leave those rows out of the data."
        )
    sizes = np.abs(offset)
    if np.any(sizes > _LARGEST_OFFSET):
        raise InputError(
            f"The offset reaches {np.nanmax(sizes):.4g}, but it is added to the logarithm of the mean or of "
            "the odds. For an exposure, pass offset=np.log(exposure)."
        )
    return offset


class OffsetSource(NamedTuple):
    """Where every prediction gets its offset from.

    If a call gives an ``offset`` or an ``exposure``, then ``offset + log(exposure)`` takes the place of the model's
    offset. If it gives neither, the fitted rows keep theirs, and new rows compute theirs from the columns that the
    search used.
    """

    needed: bool  #: whether the model has an offset
    factors: tuple[Factor, ...]  #: the offset is their sum; there are none if it was given as values
    takes_exposure: bool  #: whether the link is the logarithm

    def given(self, offset: Any, exposure: Any, index: pd.Index) -> FloatArray | None:
        """Give the offset that a call's arguments make for the rows with these labels, or None if it gave neither."""
        if offset is None and exposure is None:
            return None
        total = np.zeros(len(index))
        if offset is not None:
            total = check_offset(_value_for_each_row(offset, index, "offset"))
        if exposure is not None:
            total = total + self._log_exposure(exposure, index)
        return total

    def _log_exposure(self, exposure: Any, index: pd.Index) -> FloatArray:
        if not self.takes_exposure:
            raise InputError("exposure= is for models with the log link. Leave it out, or pass offset=.")
        exposures = _value_for_each_row(exposure, index, "exposure")
        n_negative = int(np.sum(exposures < 0))
        if n_negative > 0:
            raise InputError(
                f"The exposure is negative in {counted(n_negative, 'row')}. "
                "If that is its logarithm, pass it as offset=."
            )
        if not self.needed:
            warn("The model was fitted with no exposure, so exposure= multiplies the means of whole rows, not rates.")
        with np.errstate(divide="ignore"):  # an exposure of 0 rightly predicts a mean of 0
            return np.log(exposures)

    def for_new_rows(self, offset: Any, exposure: Any, data: Any, index: pd.Index) -> FloatArray:
        """Give the offset of the rows to predict. ``offset`` and ``exposure`` may be names of their columns."""
        offset = _column_if_named(offset, data, "offset")
        exposure = _column_if_named(exposure, data, "exposure")
        given = self.given(offset, exposure, index)
        if given is not None:
            return given
        if not self.needed:
            return np.zeros(len(index))
        if not self.factors or not has_variables(self.factors, data):
            raise InputError(f"The model has an offset, so new rows need theirs. {self._how_to_give_offset()}")

        _, complete, values = evaluate_rows(self.factors, data, positions=None)
        computed = np.full(len(index), np.nan)
        computed[complete] = sum(summand[:, 0] for summand in values.values())
        return check_offset(computed)

    def _how_to_give_offset(self) -> str:
        by_argument = "Pass offset= or exposure=" if self.takes_exposure else "Pass offset="
        keys: list[Hashable] = []
        for factor in self.factors:
            keys += factor.expression.variables
        if not keys:
            return f"{by_argument}."
        return f"{by_argument}, or give them the column {listing(keys)}."


def _column_if_named(given: Any, data: Any, option: str) -> Any:
    """Give the column of the new rows that an argument names. An argument that is not text comes back as it is."""
    if not isinstance(given, str):
        return given
    names = list(data.keys()) if hasattr(data, "keys") else []
    if given not in names:
        raise InputError(f"{option}={given!r} is not a column of the new rows. {suggest(given, map(str, names))}")
    return data[given]


def _value_for_each_row(given: Any, index: pd.Index, option: str) -> FloatArray:
    """Read an argument that is one number for all the rows, or a number for each."""
    if isinstance(given, str):
        raise InputError(f"{option}={given!r} can name a column only of new rows. Pass those, or its values.")
    values = np.full(len(index), given) if np.ndim(given) == 0 else given
    return arrays.read_numbers(arrays.aligned(values, index, option), option)
