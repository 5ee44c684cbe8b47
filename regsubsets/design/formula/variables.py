"""The factors of a formula on all the rows, before any is dropped.

The rows of a search are those in which no factor is missing, so the factors are read in two steps. `read_all` finds the
rows that each lacks. Once the rows are chosen, `Variable.learn` gives each as a `Factor`, with its values in them.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import Note, listing, named
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.data import arrays, look_alikes, stray_text
from regsubsets.design.data.column_types import as_floats, kind_of, missing_in, read_column
from regsubsets.design.formula.evaluation import evaluate, missing_rows, run_as_in_long_table
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.factors import Factor
from regsubsets.design.formula.first_rows import FirstRows
from regsubsets.design.formula.guessing import Reach
from regsubsets.design.formula.running import FactorValues, unmarked_rows


class Variable:
    """A factor on all the rows: a column of `Numbers`, a column of `Levels`, or a `Computed` expression."""

    expression: Expression
    missing: dict[Hashable, BoolArray]  #: the rows in which it is missing, under the name of what is to blame
    reach: Reach = "row"

    def learn(self, keep: BoolArray, notes: list[Note], counts: FloatArray | None = None) -> tuple[Factor, Any]:
        """Give the factor and its values in the rows that are kept. Append to ``notes`` what a summary should say.

        ``counts`` are the frequency weights of those rows, if there are any.
        """
        raise NotImplementedError

    def columns(self) -> list[pd.Series]:
        """Give the column of each of the expression's variables, on all the rows."""
        raise NotImplementedError

    def only_column(self) -> pd.Series | None:
        """Give the column that it reads, on all the rows, or None if it reads several."""
        columns = self.columns()
        return columns[0] if len(columns) == 1 else None


class Numbers(Variable):
    """A bare column of numbers. It is kept as an array, because a Series for each costs more than a small search."""

    def __init__(self, expression: Expression, values: FloatArray) -> None:
        self.expression = expression
        self._values = values
        # One NaN or infinity would spoil the sum, so a finite sum clears the whole column in a single pass.
        self._is_all_finite = math.isfinite(np.add.reduce(values))
        self.missing = {} if self._is_all_finite else {expression.variables[0]: np.isnan(values)}

    def learn(self, keep: BoolArray, notes: list[Note], counts: FloatArray | None = None) -> tuple[Factor, Any]:
        keeps_every_row = np.count_nonzero(keep) == len(keep)
        values = self._values if keeps_every_row else self._values[keep]
        if not self._is_all_finite:
            _refuse_infinities(values, self.expression.variables[0])
        return Factor(self.expression), values[:, None]

    def columns(self) -> list[pd.Series]:
        return [pd.Series(self._values)]


class Levels(Variable):
    """A bare column of text, categories, booleans or dates. ``raw`` is as it came, and ``column`` as it was read."""

    def __init__(self, expression: Expression, raw: pd.Series, column: pd.Series) -> None:
        self.expression = expression
        self.raw = raw
        self.column = column
        self.missing = {expression.variables[0]: missing_in(column)}

    def learn(self, keep: BoolArray, notes: list[Note], counts: FloatArray | None = None) -> tuple[Factor, Any]:
        factor, codes = Factor.learn(self.expression, (self.column.dtype,), FactorValues(self.column[keep]), "row")
        notes += _notes_on_lost_levels(factor, dropped_values=self.column[~keep])
        return factor, codes

    def columns(self) -> list[pd.Series]:
        return [self.column]


class Computed(Variable):
    """An expression that has code to run."""

    def __init__(self, expression: Expression, raw: list[pd.Series], index: pd.Index, usable: BoolArray) -> None:
        self.expression = expression
        self._evaluation = evaluate(expression, raw, index, usable)
        self.reach = self._evaluation.reach
        self.missing = missing_rows(self._evaluation.inputs, self.reach, self._evaluation.on_all_rows)
        for key, raw_column, column in zip(expression.variables, raw, self._evaluation.inputs.columns, strict=True):
            _record_reading(expression, key, raw_column, column)
        self._refuse_stray_text_that_passed_through(raw)

    def _refuse_stray_text_that_passed_through(self, raw: list[pd.Series]) -> None:
        """Refuse a result that is numbers with stray text, if that came from a column which was not wanted as text.

        ``x.shift()`` does not fail on a column of numbers with a "?" in it. It would give a level for each number.
        """
        result = self._evaluation.on_all_rows
        if result is None or result.numeric or not stray_text.is_spoilt(result.values, ""):
            return
        keys = self.expression.variables
        columns = self._evaluation.inputs.columns
        for key, raw_column, column, use in zip(keys, raw, columns, self.expression.uses.columns, strict=True):
            if use is None and stray_text.is_spoilt(column, key):
                raise stray_text.stray_text_error(raw_column, key)

    def learn(self, keep: BoolArray, notes: list[Note], counts: FloatArray | None = None) -> tuple[Factor, Any]:
        inputs = self._evaluation.inputs
        dtypes = tuple(column.dtype for column in inputs.columns)
        result, reach = self._evaluation.on_kept_rows(keep)
        if counts is not None and reach == "row" and self.expression.stateful_calls:
            result = run_as_in_long_table(inputs.take(keep), counts)
        factor, values = Factor.learn(self.expression, dtypes, result, reach)
        on_all_rows = self._evaluation.on_all_rows
        if on_all_rows is not None and reach in ("earlier", "all"):
            factor = replace(factor, first_rows=FirstRows.of(inputs, on_all_rows))

        # After a stateful transform has learned afresh, the earlier levels are not comparable with the present ones.
        if on_all_rows is not None and not on_all_rows.numeric and not self.expression.stateful_calls:
            dropped_for_others = ~keep & inputs.complete()
            notes += _notes_on_lost_levels(factor, dropped_values=on_all_rows.values[dropped_for_others])
        return factor, values

    def columns(self) -> list[pd.Series]:
        return list(self._evaluation.inputs.columns)


def _refuse_infinities(values: FloatArray, key: Hashable) -> None:
    n_infinite = int(np.isinf(values).sum())
    if n_infinite > 0:
        raise InputError(
            f"The column {key!r} is infinite in {counted(n_infinite, 'row')}. Correct them, "
            "or set them to NaN to have those rows dropped."
        )


def _notes_on_lost_levels(factor: Factor, dropped_values: pd.Series) -> list[Note]:
    """Give a note that names the levels which only the dropped rows had, if there are any."""
    if len(dropped_values) == 0:
        return []
    lost = factor.unknown_levels_in(dropped_values)
    if not lost:
        return []
    note = Note(
        "The dropped rows took with them the {noun} {levels} of {factor}.",
        noun="level" if len(lost) == 1 else "levels",
        levels=listing(lost),
        factor=named(factor.expression.label),
    )
    return [note]


def _record_reading(expression: Expression, key: Hashable, raw: pd.Series, column: pd.Series) -> None:
    """Record how a column was changed in reading it, so that the formula of a chosen model makes the same change.

    Either text became numbers, or levels were merged that differ only in their spaces or their Unicode form.
    """
    kind = kind_of(column)
    if kind == "number" and raw.dtype.kind not in "iuf":
        expression.record_conversion(key, ".astype(float)")
    elif kind == "text" and column.nunique() < raw.nunique():
        look_alikes.warn_of_merged_forms(raw, key)
        # pandas' string methods do what we did only if every cell is text, and no blank one became missing.
        is_all_text = pd.api.types.infer_dtype(raw, skipna=True) == "string"
        if is_all_text and column.count() == raw.count():
            expression.record_conversion(key, ".str.strip().str.normalize('NFC')")


def read_all(
    expressions: list[Expression], column: Callable[[Hashable], Any], index: pd.Index, weights: FloatArray | None
) -> dict[Expression, Variable]:
    """Read each factor on all the rows. ``column`` gives the column of a key, as a Series or as an array of floats.

    The bare columns come first. Their missing values and the zero weights show rows that are sure to be dropped, and
    in those rows an expression is allowed to fail.
    """

    def raw_values(expression: Expression, key: Hashable) -> Any:
        if key in expression.outside:
            return arrays.aligned(expression.outside[key], index, str(key))
        return column(key)

    variables: dict[Expression, Variable] = {}
    computed = []
    with np.errstate(all="ignore"):  # the sum that checks a column of numbers may overflow
        for expression in dict.fromkeys(expressions):
            if expression.is_column:
                variables[expression] = _read_bare_column(expression, raw_values(expression, expression.variables[0]))
            else:
                computed.append(expression)
    if not computed:
        return variables

    usable = unmarked_rows(missing_by_cause(variables.values()).values(), len(index))
    if weights is not None:
        usable &= weights != 0
    for expression in computed:
        raw = [_as_series(raw_values(expression, key), index, key) for key in expression.variables]
        variables[expression] = Computed(expression, raw, index, usable)
    return variables


def _as_series(values: Any, index: pd.Index, key: Hashable) -> pd.Series:
    return pd.Series(values, index, name=key) if isinstance(values, np.ndarray) else values


def _read_bare_column(expression: Expression, raw: Any) -> Variable:
    """Read a column as numbers or as levels. One that has a numeric dtype of NumPy needs no look at its cells."""
    if isinstance(raw, np.ndarray):
        return Numbers(expression, raw)
    if isinstance(raw.dtype, np.dtype) and raw.dtype.kind in "iuf":
        return Numbers(expression, as_floats(raw))
    (key,) = expression.variables
    column = read_column(raw, key)
    _record_reading(expression, key, raw, column)
    if kind_of(column) == "number":
        return Numbers(expression, as_floats(column))
    return Levels(expression, raw, column)


def missing_by_cause(variables: Iterable[Variable]) -> dict[Hashable, BoolArray]:
    """Gather the missing rows of several factors, under the name of what is to blame, if it is to blame for any."""
    gathered: dict[Hashable, BoolArray] = {}
    for variable in variables:
        for key, missing in variable.missing.items():
            if missing.any():
                gathered[key] = missing | gathered.get(key, False)
    return gathered
