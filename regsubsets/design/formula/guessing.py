"""What can be learned about an expression only by running it again, on other rows or values.

The text of a formula cannot answer these questions, because it may call a function of the user's own:

- New rows get their lags from each other, but never a mean. Which rows does a value use? See `reach_of`.
- Integers do not overflow, and yet ``k.astype(str)`` sees integers. Would floats mend the result, or spoil it? See
  `integers_overflowed`.

Each function says how it can be misled. No value from a trial ever enters the design.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from regsubsets._typing import IntArray
from regsubsets.design.data.column_types import as_floats, kind_of, missing_in
from regsubsets.design.formula.running import (
    FactorValues,
    Inputs,
    agrees_where_known,
    holds_integers,
    integers_as_floats,
    results_agree,
)

#: What the value in a row depends on: that row, some rows near it (as a lag does), all the earlier rows (as a running
#: total does), or all the rows (as a mean does).
Reach = Literal["row", "neighbours", "earlier", "all"]

#: A trial on more rows than this would take longer, and show no more.
_MOST_ROWS_IN_TRIAL = 2_000


def reach_of(inputs: Inputs, result: FactorValues) -> Reach:
    """Guess which rows a value depends on, by running the expression on some of the rows and comparing with ``result``.

    If a value depends on its own row alone, any rows in any order give the same values as before. If it depends on its
    neighbours, each half of the data gives the same values, but none where the neighbours were cut off. A mean
    or a running total passes neither trial, unless by chance it comes out the same. That happens to the maximum of
    sorted rows, and to the means of groups that no half cuts, so some rows are also tried alone.
    """
    n_rows = len(inputs.index)
    uses = inputs.expression.uses
    if uses.as_factor or n_rows < 2:
        return "row"

    def is_reproduced_in(rows: IntArray) -> bool:
        return results_agree(inputs.take(rows).attempt(), result.take(rows))

    def is_reproduced_or_missing_in(rows: IntArray) -> bool:
        return agrees_where_known(inputs.take(rows).attempt(), result.take(rows))

    all_rows = np.arange(n_rows)
    halves = np.array_split(all_rows, 2)
    if not changes_when_alone(inputs, result):
        samples = [_three_distant_rows(inputs, result), all_rows[::-2][:_MOST_ROWS_IN_TRIAL]]
        # A method such as ffill runs down the column even if, on these data, it changes nothing.
        if not uses.in_order and all(map(is_reproduced_in, samples)):
            return "row"
        if all(map(is_reproduced_or_missing_in, halves)):
            return "neighbours"
    if uses.in_order:
        return "earlier"
    beginnings = [all_rows[:2], halves[0], all_rows[:-1]]
    return "earlier" if uses.calls_own_function and all(map(is_reproduced_in, beginnings)) else "all"


def changes_when_alone(inputs: Inputs, result: FactorValues, take: Callable[..., Inputs] = Inputs.take) -> bool:
    """Tell whether some row has another value by itself than in ``result``. To have none, as a lag has, is no change.

    A row by itself is its own mean, maximum and median. The rows that are tried are the farthest from those.
    """
    for row in _extreme_rows(inputs, result):
        alone = take(inputs, [row]).attempt()
        among_others = result.take([row])
        is_comparable = alone is not None and alone.values.shape == among_others.values.shape
        if is_comparable and not agrees_where_known(alone, among_others):
            return True
    return False


def _extreme_rows(inputs: Inputs, result: FactorValues) -> list[int]:
    """Pick, among the rows that have a value, those in which that or a variable of numbers is least and greatest."""
    with_value = np.flatnonzero(~missing_in(result.values) & inputs.complete())
    if len(with_value) == 0:
        return []
    columns = [as_floats(column) for column in inputs.columns if kind_of(column) == "number"]
    columns.append(result.values[:, 0] if result.numeric else pd.factorize(result.values)[0])
    rows = set()
    for column in columns:
        rows.add(int(with_value[column[with_value].argmin()]))
        rows.add(int(with_value[column[with_value].argmax()]))
    return sorted(rows)


def _three_distant_rows(inputs: Inputs, result: FactorValues) -> IntArray:
    """Pick the last, the middle and the first of the rows that have a value, or every row if none has one.

    So few rows are unlikely to have the mean, the median or the range of the whole.
    """
    with_value = np.flatnonzero(~missing_in(result.values) & inputs.complete())
    if len(with_value) == 0:
        return np.arange(len(inputs.index))
    positions = np.unique(np.linspace(0, len(with_value) - 1, 3).astype(int))
    return with_value[positions][::-1]


def integers_overflowed(inputs: Inputs) -> bool:
    """Guess why an expression gives other values for integers than for the same numbers as floats.

    Either the integers overflowed, as in ``k**30``, or the expression depends on the dtype, as ``k.astype(str)`` does.
    So both runs are repeated with each integer replaced by 1, 2 or 3. If the difference is then gone, it came from the
    size of the numbers. Overflow is missed if even these overflow, as they do in ``k**50``.
    """
    small_integers = [_made_small(column) if holds_integers(column) else column for column in inputs.columns]
    small_floats = integers_as_floats(small_integers)
    from_integers = replace(inputs, columns=small_integers).attempt(learn=True)
    from_floats = replace(inputs, columns=small_floats).attempt(learn=True)
    if from_integers is None and from_floats is None:  # a spline may fail on so few values, whatever their dtype
        return True
    return results_agree(from_integers, from_floats)


def _made_small(column: pd.Series) -> pd.Series:
    """Map integers to 1, 2 and 3, unless they are missing. Zero is avoided, as it has no logarithm or reciprocal."""
    small = as_floats(column) % 3 + 1
    return pd.Series(small, column.index, name=column.name).astype("Int64")
