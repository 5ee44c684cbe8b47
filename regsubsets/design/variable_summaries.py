"""What a fitted model remembers of each variable, so that its effects can be drawn without the data."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._typing import FloatArray
from regsubsets.design.data.column_types import as_floats
from regsubsets.design.formula.factors import Factor

#: The minimum, the 99 percentiles and the maximum.
_N_PERCENTILES = 101
#: Numbers with no more distinct values than this are taken as levels, if some factor makes levels of them.
_FEW_VALUES = 10
#: NumPy's letters for the kinds of dtype: signed integers, unsigned integers and floats; and dates.
_KINDS_OF_NUMBERS = "iuf"
_KIND_OF_DATES = "M"


class VariableSummary(NamedTuple):
    """The values that one column of the data has in the rows of a fit."""

    #: The levels of a discrete variable. Of any other, observed values at evenly spaced ranks, from least to greatest.
    values: list[Any]
    counts: list[int] | None  #: the number of rows at each level; None if the variable is continuous
    typical: Any  #: the commonest level, or else the median

    @property
    def is_discrete(self) -> bool:
        """Whether the variable has levels, with nothing between them."""
        return self.counts is not None

    def percentile(self, percent: float) -> Any:
        """Give an observed value of a continuous variable that about so many percent of the rows lie below."""
        return self.values[round(percent / 100 * (len(self.values) - 1))]


#: A term such as ``x.fillna(0)`` keeps the rows in which its variable has no value.
_ALWAYS_MISSING = VariableSummary([np.nan], [0], np.nan)


def summarise_numbers(numbers: FloatArray) -> VariableSummary:
    """Summarise a column of numbers. One with only two values, such as an indicator, is discrete."""
    ordered = np.sort(numbers[np.isfinite(numbers)])
    if len(ordered) == 0:
        return _ALWAYS_MISSING
    n_least = int(np.searchsorted(ordered, ordered[0], side="right"))
    has_two_values = n_least < len(ordered) and ordered[n_least] == ordered[-1]
    if has_two_values:
        return _of_levels([float(ordered[0]), float(ordered[-1])], [n_least, len(ordered) - n_least])
    median = (ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2
    return VariableSummary(ordered[_ranks_of_percentiles(len(ordered))].tolist(), None, float(median))


def summarise(key: Hashable, column: pd.Series, factors: Sequence[Factor]) -> VariableSummary:
    """Summarise the column of the variable ``key``, as levels, as dates or as numbers.

    The ``factors`` are the model's. Those that make levels of this variable alone, as ``C(year)`` does, tell whether
    its numbers or dates are only codes, and in which order its levels stand.
    """
    column = column.dropna()
    if len(column) == 0:
        return _ALWAYS_MISSING
    # A coding is the levels of one such factor.
    codings = [factor.levels for factor in factors if factor.levels and factor.expression.variables == (key,)]
    has_numbers = column.dtype.kind in _KINDS_OF_NUMBERS
    has_dates = column.dtype.kind == _KIND_OF_DATES
    if not (has_numbers or has_dates) or _stands_for_levels(column, codings):
        return _summarise_levels(column, codings)
    if has_dates:
        dates = column.sort_values().iloc[_ranks_of_percentiles(len(column))].tolist()
        return VariableSummary(dates, None, dates[len(dates) // 2])
    return summarise_numbers(as_floats(column))


def _summarise_levels(column: pd.Series, codings: list[tuple[Any, ...]]) -> VariableSummary:
    codes, distinct = pd.factorize(column, sort=column.dtype != object)  # objects of mixed types cannot be compared
    count_of = dict(zip(distinct.tolist(), np.bincount(codes).tolist(), strict=True))
    levels = list(count_of)
    if column.dtype == object:
        levels.sort(key=str)
    for coded_levels in codings:
        if set(coded_levels) == set(count_of):  # the model's own order, which the user may have chosen
            levels = list(coded_levels)
    return _of_levels(levels, [count_of[level] for level in levels])


def _stands_for_levels(column: pd.Series, codings: list[tuple[Any, ...]]) -> bool:
    """Tell whether numbers or dates are codes, as in ``C(year)``, and not measurements, as in ``I(age > 60)``."""
    if not codings:
        return False
    return bool(column.nunique() <= max(_FEW_VALUES, *map(len, codings)))


def _of_levels(levels: list[Any], counts: list[int]) -> VariableSummary:
    return VariableSummary(levels, counts, typical=levels[int(np.argmax(counts))])


def _ranks_of_percentiles(n_rows: int) -> Any:
    return np.round(np.linspace(0, n_rows - 1, min(n_rows, _N_PERCENTILES))).astype(np.intp)
