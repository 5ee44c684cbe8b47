"""Evaluating the factors of a fitted model on new rows, in whatever form those are given."""

import itertools
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, nearest_name
from regsubsets._notes import listing
from regsubsets._typing import BoolArray
from regsubsets.design.data.column_types import as_floats, kind_of, missing_in, read_column
from regsubsets.design.data.frames import Columns, as_frame, split_tables
from regsubsets.design.formula import guessing
from regsubsets.design.formula.evaluation import missing_rows
from regsubsets.design.formula.expression import Expression
from regsubsets.design.formula.factors import Factor
from regsubsets.design.formula.running import FactorValues, Inputs, unmarked_rows


class NewRows(NamedTuple):
    """The values of some factors in the rows that have them all."""

    labels: pd.Index  #: of every row
    complete: BoolArray  #: marks the rows in which no factor is missing
    values: dict[Factor, Any]  #: a matrix of numbers, or level codes; empty if no row is complete


def evaluate_rows(factors: Sequence[Factor], data: Any, positions: tuple[Hashable, ...] | None) -> NewRows:
    """Compute some factors in new rows. ``positions`` names the columns of an array, if the search was given arrays."""
    frame, tables = _frame_and_tables(data, factors, positions)
    columns = Columns(frame)
    _refuse_absent_columns(_variables_of(factors), columns)
    complete = np.ones(len(frame), dtype=bool)
    if len(frame) == 0:
        return NewRows(frame.index, complete, {})

    inputs: dict[Factor, Inputs] = {}
    on_all_rows: dict[Factor, FactorValues | None] = {}
    for factor in factors:
        expression = factor.expression
        has_new_tables = bool(expression.tables) and all(name in tables for name in expression.tables)
        if has_new_tables:
            expression = expression.with_tables(tables)
        inputs[factor] = Inputs(expression, _read_variables(factor, columns), frame.index)
        on_all_rows[factor] = _run_on_all_rows(factor, inputs[factor], has_new_tables)
        for missing in missing_rows(inputs[factor], factor.reach, on_all_rows[factor]).values():
            complete &= ~missing
    if not complete.any():
        return NewRows(frame.index, complete, {})

    values = {}
    for factor in factors:
        result = on_all_rows[factor]
        if result is None:
            values[factor] = factor.code(_run_row_by_row(inputs[factor].take(complete)))
        else:
            values[factor] = factor.code(result.take(complete))
    return NewRows(frame.index, complete, values)


def evaluate_labels(factor: Factor, data: Any) -> pd.Series:
    """Compute in new rows a factor that labels groups. It may have new values there, and missing ones."""
    frame, _ = _frame_and_tables(data, [factor], positions=None)
    columns = Columns(frame)
    _refuse_absent_columns(_variables_of([factor]), columns)
    expression = factor.expression
    if expression.is_column:  # as it came, since floats would merge long identifiers
        return frame[columns.key(expression.variables[0])]

    inputs = Inputs(expression, _read_variables(factor, columns), frame.index)
    on_all_rows = _run_on_all_rows(factor, inputs, has_new_tables=False)
    complete = unmarked_rows(missing_rows(inputs, factor.reach, on_all_rows).values(), len(frame))
    labels = np.full(len(frame), None, dtype=object)
    if complete.any():
        result = _run_row_by_row(inputs.take(complete)) if on_all_rows is None else on_all_rows.take(complete)
        labels[complete] = result.values[:, 0] if result.numeric else result.values.astype(object)
    return pd.Series(labels, frame.index)


def has_variables(factors: Sequence[Factor], data: Any) -> bool:
    """Tell whether new rows have, by name, every column that some factors read."""
    try:
        frame, _ = _frame_and_tables(data, factors, positions=None)
    except InputError:  # they are an array, which has no names
        return False
    columns = Columns(frame)
    return all(key in columns for key in _variables_of(factors))


def _variables_of(factors: Sequence[Factor]) -> list[Hashable]:
    """List the keys of the columns that some factors read, with each once."""
    keys = itertools.chain.from_iterable(factor.expression.variables for factor in factors)
    return list(dict.fromkeys(keys))


def _refuse_absent_columns(needed: list[Hashable], columns: Columns) -> None:
    absent = [key for key in needed if key not in columns]
    if not absent:
        return
    message = f"{absent[0]!r} is not a column of the new rows. The model needs {listing(needed, 20)}."
    unused_keys = set(columns.keys).difference(needed)
    meant = nearest_name(absent[0], [str(key) for key in columns.keys if key in unused_keys])
    if meant is not None:
        message += f" Did you mean {meant!r}?"
    raise InputError(message)


# The forms that new rows may take


def _frame_and_tables(
    data: Any, factors: Sequence[Factor], positions: tuple[Hashable, ...] | None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Give new rows as a frame, and the matrices that came beside their columns."""
    # After a search on arrays, a Series with whole numbers for labels is read by position, as an array is.
    if isinstance(data, pd.Series) and not (positions and data.index.dtype.kind == "i"):
        data = _frame_of_series(data, factors)
    elif isinstance(data, list) and data and isinstance(data[0], Mapping):
        data = pd.DataFrame(data)
    elif positions is not None and isinstance(data, np.ndarray | list | pd.Series):
        data = _frame_of_array(np.asarray(data), factors, positions)

    columns, tables = split_tables(data)
    if tables and not columns:  # only a matrix can then say which rows there are
        first_table = next(iter(tables.values()))
        return pd.DataFrame(index=pd.DataFrame(first_table).index), tables
    return as_frame(columns, "The new rows"), tables


def _frame_of_series(series: pd.Series, factors: Sequence[Factor]) -> pd.DataFrame:
    """Take a Series for a column if it has the name of a factor's only variable, and otherwise for one row."""
    is_column = any(factor.expression.variables == (series.name,) for factor in factors)
    return series.to_frame() if is_column else series.to_frame().T


def _frame_of_array(array: Any, factors: Sequence[Factor], positions: tuple[Hashable, ...]) -> pd.DataFrame:
    """Name the columns of an array, which may have either all those of ``exog`` or only those that the model uses."""
    used = set(_variables_of(factors))
    chosen = [key for key in positions if key in used]
    if array.ndim == 1:
        has_value_for_each_column = len(positions) > 1 and len(array) == len(positions)
        is_one_row = has_value_for_each_column or len(chosen) > 1
        array = array[None, :] if is_one_row else array[:, None]
    if array.ndim == 2 and array.shape[1] == len(positions):
        return pd.DataFrame(array, columns=positions)
    if array.ndim == 2 and array.shape[1] == len(chosen):
        return pd.DataFrame(array, columns=chosen)
    raise InputError(
        f"The new rows have the shape {array.shape}. Give all {len(positions)} columns of exog, or the "
        f"{len(chosen)} chosen ones. For rows of the model's own design matrix, pass transform=False."
    )


# Factors that depend on other rows


def _run_on_all_rows(factor: Factor, inputs: Inputs, has_new_tables: bool) -> FactorValues | None:
    """Compute a factor on all the new rows, unless it would mean something else there than in the search.

    Give None if it is missing just where its variables are. It is then computed once those rows are set aside.
    """
    if factor.row_wise:
        complete = inputs.complete()
        if complete.all() and not factor.expression.uses.may_make_missing:
            return None
        attempted = inputs.attempt()
        if attempted is None or np.array_equal(missing_in(attempted.values), ~complete):
            return None
        return _run_row_by_row(inputs)
    tables = factor.expression.tables
    if tables and not has_new_tables:
        raise InputError(
            f"{factor.expression.label!r} uses {listing(tables)} from the scope of the search, with its rows. Give the "
            f"new rows as a dict, with their own {listing(tables)} beside the columns."
        )
    if factor.first_rows is None:  # it is a lag or the like, which the new rows take from each other
        return inputs.run()

    # A matrix is never cut into rows during a search, so only now can it show whether each row is taken by itself.
    if tables:
        result = inputs.run()
        if not guessing.changes_when_alone(inputs, result, take=_take_with_tables):
            return result
    attempted = inputs.attempt()
    is_running = factor.reach == "earlier"
    if attempted is None or not factor.first_rows.are_repeated_in(inputs, attempted, may_go_on=is_running):
        raise _other_rows_error(inputs.expression, is_running=is_running)
    return attempted


def _take_with_tables(inputs: Inputs, rows: list[int]) -> Inputs:
    expression = inputs.expression
    tables = {name: expression.names[name].take(rows, axis=0) for name in expression.tables}
    return replace(inputs.take(rows), expression=expression.with_tables(tables))


def _run_row_by_row(inputs: Inputs) -> FactorValues:
    """Compute a factor that took each row of the search by itself, and check that it does so here too.

    ``x.fillna(x.mean())`` does not, but the search cannot have seen that if its rows were complete.
    """
    result = inputs.run()
    expression = inputs.expression
    if not expression.is_column and not expression.uses.in_order and guessing.reach_of(inputs, result) != "row":
        raise _other_rows_error(expression, is_running=False)
    return result


def _other_rows_error(expression: Expression, *, is_running: bool) -> InputError:
    if is_running:
        cure = "Put the new rows after all those that the search was given, or compute it as a column of the data"
    else:
        cure = "Write center(x) for x - x.mean(), or standardize(x), which remember the search's rows. Or else compute "
        cure += "it as a column of the data"
    return InputError(
        f"{expression.label!r} depends on all the rows at once, so it would mean something else in these. {cure}, and "
        "search again."
    )


# Reading each column as the search read it


def _read_variables(factor: Factor, columns: Columns) -> list[pd.Series]:
    variables = []
    for key, dtype in zip(factor.expression.variables, factor.dtypes, strict=True):
        raw = columns.frame[columns.key(key)]
        variables.append(_read_as_in_search(raw, key, dtype, factor.expression))
    return variables


def _read_as_in_search(raw: pd.Series, key: Hashable, dtype: Any, expression: Expression) -> pd.Series:
    """Read a column of new rows, so that an expression gets the kind of values that ``dtype`` gave it before."""
    if dtype.kind in "iuf":
        return _read_numbers(raw, key, were_integers=dtype.kind != "f")
    was_text_or_category = dtype.kind == "O" and not isinstance(dtype, pd.PeriodDtype)
    if not was_text_or_category:
        return read_column(raw, key)

    column = read_column(raw, key, expression.uses.text)
    if isinstance(dtype, pd.CategoricalDtype) and kind_of(column) == "text":
        # The search took its categories as they stood. So must these rows, or "a " would be taken for the category "a".
        is_category = raw.isin(dtype.categories).to_numpy()
        column = column.astype(object).mask(is_category, raw.astype(object).to_numpy())
    if expression.is_column or expression.uses.as_factor:  # its values are only matched with levels, in any dtype
        return column
    if isinstance(dtype, pd.CategoricalDtype):
        return _with_categories_of_search(raw, column, dtype)
    if kind_of(column) == "number":  # these rows happen to have only those texts that spell numbers
        return column.astype(object).map(_number_as_text, na_action="ignore").astype(object)
    return column.astype(object)


def _number_as_text(number: Any) -> str:
    return str(number).removesuffix(".0")


def _with_categories_of_search(raw: pd.Series, column: pd.Series, dtype: pd.CategoricalDtype) -> pd.Series:
    """Give a column the categories that it had in the search, since its codes and comparisons follow their order.

    Values that the search did not see come last. ``column`` is ``raw`` once it is read, and is used only if some cell
    is no category as it stands.
    """
    all_are_known = raw.dropna().isin(dtype.categories).all()
    cells = (raw if all_are_known else column).astype(object)
    unseen = [cell for cell in cells.dropna().unique() if cell not in dtype.categories]
    categories = [*dtype.categories, *unseen] if unseen else dtype.categories
    return cells.astype(pd.CategoricalDtype(categories, dtype.ordered))


def _read_numbers(raw: pd.Series, key: Hashable, were_integers: bool) -> pd.Series:
    """Read a column that was numbers in the search: as integers if it was so then and can be now, or else as floats."""
    column = read_column(raw, key)
    if kind_of(column) == "category":
        column = read_column(column.astype(object), key)
    if kind_of(column) not in ("number", "truth"):
        raise InputError(
            f"The column {key!r} must hold numbers, as it did in the search, not {listing(column.dropna(), 3)}."
        )
    # An expression computes in single precision on a float32, so widening one would change its results.
    if column.dtype == np.float32 or (were_integers and column.dtype.kind in "iu"):
        return column
    floats = pd.Series(as_floats(column), column.index, name=column.name)
    if were_integers and _all_fit_int64(floats.dropna()):
        return floats.astype("Int64")
    return floats


def _all_fit_int64(floats: pd.Series) -> bool:
    is_whole = floats % 1 == 0
    is_in_range = floats.abs() < 2**63
    return bool((is_whole & is_in_range).all())
