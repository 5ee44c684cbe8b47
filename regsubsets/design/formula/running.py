"""Running an expression once on some rows, and checking that it gives a value for each of them."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy.builtins

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray
from regsubsets.design.data.column_types import as_floats, kind_of, missing_in, read_column
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.missing_values import Trace, made_missing

#: The class of what ``C()`` returns, for which patsy has no public name. It has ``data``, ``contrast`` and ``levels``.
_MarkedAsCategorical: Any = type(patsy.builtins.C([0]))
#: Two runs of one expression may sum in different orders. Their values agree if they differ by at most this share ...
_RELATIVE_ROUNDING = 1e-9
#: ... or, for a value near zero, by at most this share of the largest value.
_ROUNDING_OF_LARGEST = 1e-12


class FactorValues(NamedTuple):
    """What an expression gave: either a matrix of numbers, or a Series of levels with what ``C()`` said about them."""

    values: Any
    contrast: Any = None
    level_order: Any = None  #: the ``levels=`` that the user gave

    @property
    def numeric(self) -> bool:
        """Whether the values are numbers."""
        return isinstance(self.values, np.ndarray)

    def take(self, rows: Any) -> "FactorValues":
        """Keep some rows, which are given as a mask or by their positions."""
        values = self.values[rows] if self.numeric else self.values.iloc[rows]
        return self._replace(values=values)

    def missing_in_rows(self, rows: BoolArray) -> "FactorValues":
        """Make the values in some rows missing."""
        if self.numeric:
            return self._replace(values=np.where(rows[:, None], np.nan, self.values))
        return self._replace(values=pd.Series(made_missing(self.values, rows)))


def results_agree(first: FactorValues | None, second: FactorValues | None) -> bool:
    """Tell whether two runs gave the same values in the same rows, up to rounding. None is a run that failed."""
    if first is None or second is None:
        return False
    lack_same_rows = np.array_equal(missing_in(first.values), missing_in(second.values))
    return lack_same_rows and agrees_where_known(first, second)


def agrees_where_known(partial: FactorValues | None, reference: FactorValues) -> bool:
    """Tell whether a run gave the values of the reference in all the rows in which it gave any."""
    if partial is None:
        return False
    known = ~missing_in(partial.values)
    if not known.any():
        return True
    values = partial.take(known).values
    expected = reference.take(known).values
    if values.shape != expected.shape:
        return False
    if not partial.numeric:
        return not missing_in(expected).any() and values.tolist() == expected.tolist()
    largest = np.abs(expected[np.isfinite(expected)]).max(initial=0.0)
    return bool(np.allclose(values, expected, rtol=_RELATIVE_ROUNDING, atol=_ROUNDING_OF_LARGEST * largest))


def unmarked_rows(masks: Iterable[BoolArray], n_rows: int) -> BoolArray:
    """Mark the rows that none of the masks marks."""
    complete = np.ones(n_rows, dtype=bool)
    for missing in masks:
        complete &= ~missing
    return complete


def holds_integers(column: pd.Series) -> bool:
    """Tell whether a column has a dtype of integers, signed or not, from NumPy, pandas or Arrow."""
    return column.dtype.kind in "iu"


def _as_float_series(column: pd.Series) -> pd.Series:
    return pd.Series(as_floats(column), column.index, name=column.name)


def integers_as_floats(columns: Iterable[pd.Series]) -> list[pd.Series]:
    """Convert the columns of integers to floats, and leave the others as they are."""
    return [_as_float_series(column) if holds_integers(column) else column for column in columns]


def with_numpy_dtype(column: pd.Series) -> pd.Series:
    """Give numbers and booleans one of NumPy's dtypes, which every function takes.

    Integers get 64 bits, so that the square of a small one does not overflow. NumPy has no missing integer, so those
    that lack a value become floats. It has no missing boolean either, but floats would lose ``&`` and ``~``.
    """
    kind = column.dtype.kind
    if kind not in "iufb" or column.dtype in (np.float32, np.float64):
        return column
    if kind == "b":
        return column if column.hasnans else column.astype(bool)
    if column.hasnans:
        return _as_float_series(column)
    if kind == "f":
        return column.astype(np.float64)
    needs_unsigned = kind == "u" and len(column) > 0 and column.max() >= 2**63
    return column.astype(np.uint64 if needs_unsigned else np.int64)


@dataclass(frozen=True)
class Inputs:
    """An expression, with a column for each of its variables, on some rows."""

    expression: Expression
    columns: Sequence[pd.Series]
    index: pd.Index  #: the labels of the rows, which an expression that reads no column has too

    def take(self, rows: Any) -> "Inputs":
        """Keep some rows, which are given as a mask or by their positions."""
        columns = [column.iloc[rows] for column in self.columns]
        return Inputs(self.expression, columns, self.index[rows])

    def missing_by_variable(self) -> dict[Hashable, BoolArray]:
        """Mark the rows in which each variable is missing."""
        return {key: missing_in(column) for key, column in zip(self.expression.variables, self.columns, strict=True)}

    def complete(self) -> BoolArray:
        """Mark the rows that have every variable."""
        return unmarked_rows(self.missing_by_variable().values(), len(self.index))

    def run(self, *, learn: bool = False) -> FactorValues:
        """Compute the expression, by R's rule for missing values.

        With ``learn``, the stateful transforms learn from these rows. Otherwise they apply what they learned before.
        """
        if self.expression.is_column:
            return self._as_result(self.columns[0])
        return self._run(self._new_trace(), learn=learn)

    def missing_if_all_were_defined(self) -> BoolArray:
        """Mark the rows in which the expression would be missing even if all its arithmetic were defined.

        In ``np.log(x).diff()``, the first row is NaN for want of a row before it, and others may be NaN because x is
        negative. So it is run again, with some number in the place of each undefined value as soon as that arises.
        Where this cannot be done no row is marked, since an error is safer than dropping rows.
        """
        trace = self._new_trace()
        trace.replaces_undefined = True
        try:
            result = self._run(trace, learn=False)
        except InputError:
            return np.zeros(len(self.index), dtype=bool)
        return missing_in(result.values) & (not trace.left_undefined)

    def _new_trace(self) -> Trace:
        unread = self.expression.uses.unread
        read = [column for position, column in enumerate(self.columns) if position not in unread]
        return Trace(read, len(self.index))

    def _run(self, trace: Trace, *, learn: bool) -> FactorValues:
        # The columns are copies, so that a function of the user's cannot write to the user's frame.
        columns = [with_numpy_dtype(column).copy() for column in self.columns]
        with trace.running():
            value = self.expression.evaluate(columns, learn=learn)
        doubtful = trace.doubtful_rows(value.data if isinstance(value, _MarkedAsCategorical) else value)
        return self._as_result(value).missing_in_rows(doubtful)

    def attempt(self, *, learn: bool = False) -> FactorValues | None:
        """Do as `run` does, but give None if the expression fails."""
        try:
            return self.run(learn=learn)
        except InputError:
            return None

    def _as_result(self, value: Any) -> FactorValues:
        """Read what the code returned. It is levels if it is inside ``C()``, or if it is not numbers."""
        label = self.expression.label
        is_marked = isinstance(value, _MarkedAsCategorical)
        data = _one_row_for_each(value.data if is_marked else value, self.index, label)
        if data.ndim == 2:
            if is_marked:
                raise InputError(
                    f"{label!r} in the formula has several columns, so it cannot be a factor. Leave out C()."
                )
            return FactorValues(data)

        column = read_column(pd.Series(data), label, "verbatim")
        if is_marked:
            return FactorValues(column, value.contrast, value.levels)
        kind = kind_of(column)
        if kind == "date" and not self.expression.is_column:
            raise InputError(f"{label!r} in the formula gives dates or times. Convert them to numbers.")
        if kind == "number":
            return FactorValues(as_floats(column)[:, None])
        return FactorValues(column)


def _one_row_for_each(data: Any, index: pd.Index, label: str) -> Any:
    """Give the values of an expression as one column, or as a matrix of floats, with a row for each of the index."""
    if isinstance(data, pd.Series | pd.DataFrame) and len(data) == len(index):
        _check_same_rows(data.index, index, label)
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if not isinstance(data, pd.Series | pd.Categorical):
        data = _as_array(data)
    if data is None or data.ndim not in (1, 2) or len(data) != len(index) or data.size == 0:
        raise InputError(
            f"{label!r} in the formula must give one value for each of the {len(index):,} rows, and does not."
        )
    return data


def _as_array(data: Any) -> Any:
    """Give an array in which a single column is a vector, and several columns are floats. None if that cannot be."""
    try:
        array = np.asarray(data)
        if array.dtype.kind in "US":  # in an array of strings, a NaN would become the level "nan"
            array = np.asarray(data, dtype=object)
        if array.ndim != 2:
            return array
        return array[:, 0] if array.shape[1] == 1 else array.astype(float)
    except (TypeError, ValueError):
        return None


def _check_same_rows(labels: pd.Index, index: pd.Index, label: str) -> None:
    """Refuse values whose labels show that they belong to other rows. The labels 0, 1, 2, ... show nothing."""
    if not labels.equals(index) and not labels.equals(pd.RangeIndex(len(index))):
        raise InputError(
            f"{label!r} in the formula gives its values under another index than the data's, so they may belong to "
            "other rows. Within groups, use transform(), as in x.groupby(g).transform(lambda s: s.rolling(3).mean())."
        )
