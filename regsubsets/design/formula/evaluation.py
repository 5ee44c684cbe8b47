"""Computing an expression on whole columns, before any row is dropped, and finding the rows in which it is missing.

The columns must be whole for a lag to mean what it does in pandas. This module chooses how they are read: text that
spells numbers as text or as numbers, and integers as integers or as floats.
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray, FloatArray
from regsubsets.design.data import stray_text
from regsubsets.design.data.column_types import Text, as_floats, missing_in, read_column
from regsubsets.design.data.limits import MAX_REPEATED_ROWS
from regsubsets.design.formula import guessing
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.guessing import Reach
from regsubsets.design.formula.running import FactorValues, Inputs, holds_integers, integers_as_floats, results_agree

#: A float holds every whole number up to this one exactly.
_LARGEST_EXACT_FLOAT = 2**53


@dataclass(frozen=True)
class Evaluation:
    """An expression that has been run before any row is dropped."""

    inputs: Inputs
    reach: Reach
    on_all_rows: FactorValues | None  #: None if it fails in rows that are going to be dropped, and only in those

    def on_kept_rows(self, keep: BoolArray) -> tuple[FactorValues, Reach]:
        """Give the values in the rows of the search, and what they depend on.

        An expression that needs other rows keeps the values that it had among them. One that does not is run afresh,
        since a stateful transform must learn its mean or knots from the kept rows, and integers that were floats
        because some were missing are integers again.
        """
        kept = self.inputs.take(keep)
        if self.on_all_rows is None:
            return kept.run(learn=True), "row"
        earlier_values = self.on_all_rows.take(keep)
        if keep.all() or self.reach != "row":
            return earlier_values, self.reach

        lacks_integers = any(holds_integers(column) and column.hasnans for column in self.inputs.columns)
        if lacks_integers or results_agree(kept.attempt(), earlier_values):
            return kept.run(learn=True), "row"
        # Dropping rows has changed the values in the others, and no change of dtype did it. The reach was misjudged.
        return earlier_values, "all"


def run_as_in_long_table(inputs: Inputs, counts: FloatArray) -> FactorValues:
    """Run an expression whose stateful transforms learn their means and knots from each row as often as it is counted.

    A table that is too long to write out is shortened in proportion.
    """
    share_written = min(1.0, MAX_REPEATED_ROWS / counts.sum())
    repeats = np.ceil(share_written * counts).astype(np.intp)
    inputs.take(np.repeat(np.arange(len(counts)), repeats)).run(learn=True)
    return inputs.run()


def evaluate(expression: Expression, raw: list[pd.Series], index: pd.Index, usable: BoolArray) -> Evaluation:
    """Run an expression on its ``raw`` columns. The rows that are not ``usable`` are going to be dropped anyway.

    Integers are first given to it as integers, as patsy gives them. They become floats if that does better.
    """
    try:
        evaluation = _evaluate_first_reading_that_works(expression, raw, index, usable)
    except InputError:
        on_floats = _retry_on_floats(expression, raw, index, usable)
        if on_floats is None:
            raise
        return on_floats

    inputs = evaluation.inputs
    has_integers = any(map(holds_integers, inputs.columns))
    if evaluation.on_all_rows is None or expression.uses.as_factor or not has_integers:
        return evaluation
    float_inputs = replace(inputs, columns=integers_as_floats(inputs.columns))
    if _floats_do_better(inputs, float_inputs, evaluation.on_all_rows):
        return _evaluate_inputs(float_inputs, usable)
    if expression.stateful_calls:  # they have since learned from the trials, so they must learn from the data again
        return replace(evaluation, on_all_rows=inputs.run(learn=True))
    return evaluation


def _retry_on_floats(
    expression: Expression, raw: list[pd.Series], index: pd.Index, usable: BoolArray
) -> Evaluation | None:
    """Run on floats an expression that failed on integers, as ``k**-1`` does. Give None if that is no cure."""
    columns = [read_column(column, key) for key, column in zip(expression.variables, raw, strict=True)]
    if not any(map(holds_integers, columns)):
        return None
    try:
        return _evaluate_first_reading_that_works(expression, integers_as_floats(columns), index, usable)
    except InputError:
        return None


def _floats_do_better(inputs: Inputs, float_inputs: Inputs, from_integers: FactorValues) -> bool:
    """Decide whether an expression should get its integers as floats, both in the search and in new rows.

    Where both give the same numbers, floats are better, because larger values in new rows cannot overflow. Where both
    give the same levels, integers are better, because the level 1 would be renamed 1.0. Where they differ, floats are
    better only if they hold the integers exactly, and the integers overflowed.
    """
    from_floats = float_inputs.attempt(learn=True)
    if from_floats is None:
        return False
    if results_agree(from_floats, from_integers):
        return from_integers.numeric
    for column in filter(holds_integers, inputs.columns):
        if np.any(np.abs(as_floats(column)) > _LARGEST_EXACT_FLOAT):
            return False
    return guessing.integers_overflowed(inputs)


def _evaluate_first_reading_that_works(
    expression: Expression, raw: list[pd.Series], index: pd.Index, usable: BoolArray
) -> Evaluation:
    """Try each reading of the columns in turn.

    If all fail, a column of numbers with stray text in it is the likeliest cause, and its error has the cure. Without
    one, the error is that of the first reading.
    """
    errors = []
    for columns in _readings(expression, raw):
        try:
            return _evaluate_inputs(Inputs(expression, columns, index), usable)
        except InputError as error:
            errors.append(error)
    for key, raw_column, use in zip(expression.variables, raw, expression.uses.columns, strict=True):
        if use != "text":
            _refuse_numbers_with_text(raw_column, read_column(raw_column, key), key)
    raise errors[0]


def _readings(expression: Expression, raw: list[pd.Series]) -> Iterator[list[pd.Series]]:
    """Yield the ways to read the columns, which differ only for text that spells numbers or booleans.

    The first reading keeps as text just the columns that the expression is seen to need as text. A function of the
    user's own may need otherwise, so the second keeps all text as text, and the third interprets all of it.
    """
    uses = expression.uses
    likeliest = []
    for key, raw_column, use in zip(expression.variables, raw, uses.columns, strict=True):
        likeliest.append(read_column(raw_column, key, uses.text if use == "text" else "interpret"))
    for key, raw_column, column, use in zip(expression.variables, raw, likeliest, uses.columns, strict=True):
        if use == "number":
            _refuse_numbers_with_text(raw_column, column, key)
    yield likeliest

    dtypes_tried = [column.dtype for column in likeliest]
    other_ways: tuple[Text, ...] = (uses.text, "interpret")
    for way in other_ways:
        columns = [read_column(column, key, way) for key, column in zip(expression.variables, raw, strict=True)]
        if [column.dtype for column in columns] != dtypes_tried:
            yield columns


def _refuse_numbers_with_text(raw: pd.Series, column: pd.Series, key: Hashable) -> None:
    """Refuse a column that is mostly numbers, but was read as text because of some cells such as "?" or "5%"."""
    if stray_text.looks_numeric(column):
        raise stray_text.stray_text_error(raw, key)


def _evaluate_inputs(inputs: Inputs, usable: BoolArray) -> Evaluation:
    """Run an expression on all the rows. It may fail in those to be dropped, as ``table[k]`` does without k."""
    try:
        result = inputs.run(learn=True)
    except InputError:
        if not _works_row_by_row(inputs, rows=usable & inputs.complete()):
            raise
        return Evaluation(inputs, "row", on_all_rows=None)
    return Evaluation(inputs, guessing.reach_of(inputs, result), result)


def _works_row_by_row(inputs: Inputs, rows: BoolArray) -> bool:
    """Tell whether an expression that failed on all the rows works on some of them, and has no need of the others."""
    if rows.all() or not rows.any():
        return False
    remaining = inputs.take(rows)
    result = remaining.attempt(learn=True)
    return result is not None and guessing.reach_of(remaining, result) == "row"


def missing_rows(inputs: Inputs, reach: Reach, result: FactorValues | None) -> dict[Hashable, BoolArray]:
    """Mark the rows in which an expression is missing, under the name of what is to blame.

    That is a variable if it is missing in the row, and otherwise the expression itself, as when a lag has no earlier
    row. A NaN in ``result`` that is not marked here is an undefined value, and becomes an error if its row is kept.
    ``result`` is None if the expression fails in the rows that lack a variable.
    """
    by_variable = inputs.missing_by_variable()
    if result is None:
        return by_variable
    complete = inputs.complete()
    is_nan = missing_in(result.values)
    blamed = {key: missing & is_nan for key, missing in by_variable.items()}

    expression = inputs.expression
    may_make_missing = reach != "row" or expression.uses.may_make_missing or expression.tables
    if may_make_missing and np.any(is_nan & complete):
        blamed[expression.label] = is_nan & complete & inputs.missing_if_all_were_defined()
    return blamed
