"""An expression's values as numbers or as levels, the same way for new rows as for the first."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy.builtins

from regsubsets._errors import InputError, counted, listing, warn
from regsubsets._typing import FloatArray, IntArray
from regsubsets.design.cells import Kind, Values, gaps_in, kind_of, read_column, take
from regsubsets.design.expression import Expression

_BOX: Any = type(patsy.builtins.C([0]))  # what C() returns: data, contrast and levels


def _as_level(value: Any) -> Any:
    """Make 4.0 and 4 one level, so that names do not depend on the dtype."""
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _evaluate(expression: Expression, columns: list[Values]) -> Any:
    if expression.code is None:
        return columns[0]
    # Copies, lest the user's function write to the user's frame.
    series = [pd.Series(column, copy=True) for column in columns]
    return expression.evaluate([s.astype(bool) if s.dtype == "boolean" and not s.hasnans else s for s in series])


def _unbox(value: Any, label: str, rows: int) -> Any:
    """Return what an expression gave as a column that has been read, or as a matrix of numbers."""
    data = value.data if isinstance(value, _BOX) else value
    if not isinstance(data, pd.Series | pd.Categorical):
        try:
            data = np.asarray(data)
            data = data[:, 0] if data.shape[1:] == (1,) else data.astype(float) if data.ndim == 2 else data
        except (TypeError, ValueError):
            data = np.asarray(None)
    if data.ndim not in (1, 2) or len(data) != rows or data.size == 0:
        raise InputError(f"{label!r} in the formula must give one value for each of the {rows:,} rows, and does not.")
    if isinstance(data, np.ndarray) and data.dtype == float:
        return data
    return read_column(pd.Series(data), label, as_text=True, as_levels=True)


@dataclass(frozen=True, eq=False)
class Factor:
    """An expression, with all that was learned from the rows of the search."""

    expression: Expression
    kinds: tuple[Kind, ...]  #: how each variable was read
    levels: tuple[Any, ...] | None  #: None for numbers
    contrast: Any
    width: int  #: the number of columns, for numbers
    row_wise: bool  #: whether a row's value depends on that row alone

    @classmethod
    def learn(cls, expression: Expression, columns: list[Values]) -> tuple["Factor", FloatArray | IntArray]:
        """Evaluate on complete, finite rows. Return the factor, and a matrix of numbers or the level codes."""
        if expression.code is None and isinstance(columns[0], np.ndarray):
            return cls(expression, ("number",), None, None, 1, True), columns[0][:, None]
        label, kinds = expression.label, tuple(map(kind_of, columns))
        raw = _evaluate(expression, columns)
        values = _unbox(raw, label, len(columns[0]))
        kind = kind_of(values)
        row_wise = expression.code is None or _is_row_wise(expression, columns, values)
        if kind == "date" and not isinstance(raw, _BOX):
            raise InputError(f"{label!r} in the formula gives dates or times. Convert them to numbers.")
        if kind == "number" and not isinstance(raw, _BOX):
            numbers = _numbers(values, label)
            return cls(expression, kinds, None, None, numbers.shape[1], row_wise), numbers
        if values.ndim == 2:
            raise InputError(f"{label!r} in the formula has several columns, so it cannot be a factor. Leave out C().")
        if gaps_in(values).any():
            raise InputError(
                f"{label!r} in the formula gives no level in {counted(int(gaps_in(values).sum()), 'row')}. "
                "Make its levels cover every row, or leave those rows out."
            )
        seen = {_as_level(value) for value in pd.unique(values)}
        order = getattr(raw, "levels", None) if isinstance(raw, _BOX) else None
        if order is None:
            order = values.cat.categories if kind == "category" else sorted(seen)
        levels = tuple(level for level in map(_as_level, order) if level in seen)
        if len(set(levels)) < len(levels):
            raise InputError(f"{label!r} in the formula lists a level twice. Give each once.")
        factor = cls(expression, kinds, levels, raw.contrast if isinstance(raw, _BOX) else None, 0, row_wise)
        return factor, factor._codes(values)

    def read(self, column: pd.Series, key: Hashable) -> Values:
        """Read a variable in new rows as it was read at first."""
        kind = self.kinds[self.expression.variables.index(key)]
        levelled = kind in ("text", "category")
        values = read_column(column, key, as_text=levelled, as_levels=levelled)
        if kind == "number" and kind_of(values) == "category":
            values = read_column(column.astype(object), key)
        if kind == "number" and kind_of(values) not in ("number", "truth"):
            raise InputError(
                f"The column {key!r} must hold numbers, as it did in the search, not {listing(values, 3)}."
            )
        return read_column(pd.Series(values).astype(float), key) if kind == "number" else values

    def apply(self, columns: list[Values]) -> FloatArray | IntArray:
        """Evaluate on new, complete rows."""
        label = self.expression.label
        if not self.row_wise:
            warn(
                f"{label!r} depends on all the rows at once, so it means something else in other rows. Use "
                "center() or standardize(), which remember the first rows, or make it a column of the data."
            )
        values = _unbox(_evaluate(self.expression, columns), label, len(columns[0]))
        return _numbers(values, label) if self.levels is None else self._codes(values)

    def _codes(self, values: Values) -> IntArray:
        assert self.levels is not None
        places = {str(level).strip(): i for i, level in enumerate(self.levels)}
        places |= {level: i for i, level in enumerate(self.levels)}
        codes, distinct = pd.factorize(values, use_na_sentinel=False)
        found = [_as_level(value) for value in distinct]
        mapped = [places.get(value, places.get(str(value).strip(), -1)) for value in found]
        if -1 in mapped:
            unseen = [value for value, place in zip(found, mapped, strict=True) if place == -1]
            raise InputError(
                f"{self.expression.label!r} has the unseen level {listing(unseen)}. The known levels are "
                f"{listing(self.levels)}. Recode those rows, or leave them out."
            )
        return np.array(mapped)[codes]


def _numbers(values: Any, label: str) -> FloatArray:
    numbers = np.asarray(values, dtype=float).reshape(len(values), -1)
    if not np.isfinite(numbers).all():
        count = int(np.sum(~np.isfinite(numbers).all(axis=1)))
        raise InputError(
            f"{label!r} is infinite or undefined in {counted(count, 'row')}, as after a logarithm of zero or less, "
            "or a division by zero. Correct or leave out those rows, or use another transformation."
        )
    return numbers


def _is_row_wise(expression: Expression, columns: list[Values], values: Any) -> bool:
    """Try the expression on a few of the rows, as ``x - x.mean()`` would fail to survive."""
    rows = np.unique(np.linspace(0, len(values) - 1, 3).astype(int))[::-1]
    try:
        few = [take(column, rows) for column in columns]
        again = np.asarray(_unbox(_evaluate(expression, few), expression.label, len(rows)))
    except InputError:
        return False
    before = np.asarray(values[rows])
    if again.dtype.kind == before.dtype.kind == "f" and again.shape == before.shape:
        size = np.abs(before[np.isfinite(before)]).max(initial=0.0)
        return bool(np.allclose(again, before, rtol=1e-9, atol=1e-12 * size, equal_nan=True))
    return again.tolist() == before.tolist()
