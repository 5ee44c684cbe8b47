"""What a fitted model remembers of each variable, so that its effects can be drawn without the data."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._typing import FloatArray, IntArray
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
    counts: list[int] | None  #: the number of observations at each level; None if the variable is continuous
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


def summarise_numbers(numbers: FloatArray, counts: FloatArray) -> VariableSummary:
    """Summarise a column of numbers, whose rows stand for ``counts`` observations.

    One with only two values, such as an indicator, is discrete.
    """
    is_finite = np.isfinite(numbers)
    if not is_finite.any():
        return _ALWAYS_MISSING
    totals: IntArray
    if np.all(counts == 1):  # then a plain sort will do, which is several times as quick
        distinct, totals = np.unique(numbers[is_finite], return_counts=True)
    else:
        distinct, codes = np.unique(numbers[is_finite], return_inverse=True)
        totals = _totals(codes, counts[is_finite])
    if len(distinct) == 2:
        return _of_levels(distinct.tolist(), totals.tolist())
    n_observations = int(totals.sum())
    middle_ranks = [(n_observations - 1) // 2, n_observations // 2]
    median = distinct[_places_of_ranks(middle_ranks, totals)].mean()
    return VariableSummary(distinct[_places_of_percentiles(totals)].tolist(), None, float(median))


def summarise(key: Hashable, column: pd.Series, counts: FloatArray, factors: Sequence[Factor]) -> VariableSummary:
    """Summarise the column of the variable ``key``, as levels, as dates or as numbers.

    The ``factors`` are the model's. Those that make levels of this variable alone, as ``C(year)`` does, tell whether
    its numbers or dates are only codes, and in which order its levels stand.
    """
    counts = counts[column.notna().to_numpy()]
    column = column.dropna()
    if len(column) == 0:
        return _ALWAYS_MISSING
    # A coding is the levels of one such factor.
    codings = [factor.levels for factor in factors if factor.levels and factor.expression.variables == (key,)]
    has_numbers = column.dtype.kind in _KINDS_OF_NUMBERS
    has_dates = column.dtype.kind == _KIND_OF_DATES
    if not (has_numbers or has_dates) or _stands_for_levels(column, codings):
        return _summarise_levels(column, counts, codings)
    if has_dates:
        codes, distinct = pd.factorize(column, sort=True)
        dates = distinct[_places_of_percentiles(_totals(codes, counts))].tolist()
        return VariableSummary(dates, None, dates[len(dates) // 2])
    return summarise_numbers(as_floats(column), counts)


def _summarise_levels(column: pd.Series, counts: FloatArray, codings: list[tuple[Any, ...]]) -> VariableSummary:
    codes, distinct = pd.factorize(column, sort=column.dtype != object)  # objects of mixed types cannot be compared
    count_of = dict(zip(distinct.tolist(), _totals(codes, counts).tolist(), strict=True))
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


def _totals(codes: IntArray, counts: FloatArray) -> IntArray:
    """Count the observations of each distinct value."""
    return np.bincount(codes, counts).astype(np.int64)


def _places_of_percentiles(totals: IntArray) -> IntArray:
    n_observations = int(totals.sum())
    ranks = np.round(np.linspace(0, n_observations - 1, min(n_observations, _N_PERCENTILES)))
    return _places_of_ranks(ranks, totals)


def _places_of_ranks(ranks: Any, totals: IntArray) -> IntArray:
    """Find, among sorted values with ``totals`` observations each, those of the observations with some ranks from 0."""
    return np.searchsorted(np.cumsum(totals), ranks, side="right")
