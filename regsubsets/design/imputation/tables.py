"""A user's list of completed tables: checking that they are versions of one table, and stacking them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import listing
from regsubsets._typing import BoolArray, IntArray
from regsubsets.design.data import frames
from regsubsets.design.data.column_types import read_column

#: What mice, SAS, SPSS and Stata call the column that numbers the tables, when they write them one under another.
_TABLE_NUMBERS = (".imp", "_Imputation_", "Imputation_", "_mi_m")
#: And what two of them call the column that numbers the rows of a table.
_ROW_NUMBERS = (".id", "_mi_id")
_SAME_ROWS = "Give every table the same rows in the same order"


def is_list_of_tables(data: Any) -> bool:
    """Tell whether the data are several tables, and not one."""
    if not isinstance(data, list | tuple) or not data:
        return False
    return all(hasattr(item, "columns") or _is_dict_of_columns(item) for item in data)


def _is_dict_of_columns(item: Any) -> bool:
    return isinstance(item, Mapping) and all(np.ndim(column) == 1 for column in item.values())


def refuse_stacked_tables(frame: pd.DataFrame) -> None:
    """Refuse one frame that holds several imputations, since each row would count that many times."""
    for key in _TABLE_NUMBERS:
        if key in frame.columns and frame[key].nunique() > 1:
            raise InputError(
                f"The column {key!r} shows that these are several imputed tables, one under another. Pass a list of "
                f"them: [table for number, table in data.groupby({key!r}) if number > 0]."
            )


def read_tables(data: Sequence[Any]) -> list[pd.DataFrame]:
    """Give the tables with the columns and the row labels of the first, or say how they differ."""
    if len(data) == 1:
        raise InputError(
            "The list holds a single table. One imputation would pass its guesses off as data. Make several, such as "
            '20, or pass the incomplete table with missing="impute". If nothing was imputed, pass the table itself.'
        )
    tables = [frames.as_frame(table, "Each table") for table in data]
    tables = [table.drop(columns=[*_TABLE_NUMBERS, *_ROW_NUMBERS], errors="ignore") for table in tables]
    first = tables[0]
    for number, table in enumerate(tables[1:], start=2):
        _check_same_shape(first, table, number)
    in_order = [table if table.columns.equals(first.columns) else table[first.columns] for table in tables]
    return _with_common_categories([table.set_axis(first.index) for table in in_order])


def _check_same_shape(first: pd.DataFrame, table: pd.DataFrame, number: int) -> None:
    unshared = first.columns.symmetric_difference(table.columns, sort=False)
    if len(unshared):
        raise InputError(
            f"Tables 1 and {number} differ in their columns: only one has {listing(unshared)}. Give every table the "
            "same columns."
        )
    if len(table) != len(first):
        raise InputError(
            f"Table {number} has {counted(len(table), 'row')}, and table 1 has {len(first):,}. {_SAME_ROWS}. If rows "
            "were picked by an imputed value, pick them by one that is observed."
        )
    # The parts of one long table share no label. Otherwise the labels must agree.
    if not table.index.equals(first.index) and table.index.isin(first.index).any():
        raise InputError(
            f"Tables 1 and {number} label their rows differently. {_SAME_ROWS}, as table.loc[tables[0].index] does."
        )


def _with_common_categories(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Give a category the same levels in every table. Otherwise pandas would stack it as text, and lose their order."""
    common = {}
    for key in tables[0].select_dtypes("category").columns.unique():
        dtypes = [table.dtypes[key] for table in tables if isinstance(table.dtypes[key], pd.CategoricalDtype)]
        if (
            dtypes
            and all(dtype.categories.equals(dtypes[0].categories) for dtype in dtypes)
            and len(dtypes) == len(tables)
        ):
            continue
        fullest = max(dtypes, key=lambda dtype: len(dtype.categories))
        present = pd.concat([table[key].astype(object) for table in tables]).dropna()
        levels = dict.fromkeys([*fullest.categories, *present.unique()])
        common[key] = pd.CategoricalDtype(list(levels), fullest.ordered)
    if not common:
        return tables
    return [table.astype(dict.fromkeys(common, object)).astype(common) for table in tables]


def differing_rows(stack: pd.DataFrame, keys: Sequence[Hashable], n_tables: int) -> dict[Hashable, BoolArray]:
    """Mark the rows in which each of some variables differs among the tables, if it does anywhere."""
    codes = {key: _codes_by_table(stack, key, n_tables) for key in keys}
    differs = {key: np.any(by_table != by_table[0], axis=0) for key, by_table in codes.items()}
    for key, by_table in codes.items():
        if differs[key].all() and np.all(by_table == by_table[:, :1]):
            raise InputError(f"The column {key!r} only numbers the tables. Leave it out of the formula.")
        in_order = np.sort(by_table, axis=1)
        if differs[key].mean() > 0.5 and np.all(in_order == in_order[0]):
            raise InputError(f"The tables hold the same values of {key!r}, but in other rows. {_SAME_ROWS}.")
    if all(rows.mean() > 0.5 for rows in differs.values()):
        raise InputError(
            "Every variable differs among the tables in most rows, so they are no imputations of one table. "
            f"{_SAME_ROWS}."
        )
    return {key: rows for key, rows in differs.items() if rows.any()}


def _codes_by_table(stack: pd.DataFrame, key: Hashable, n_tables: int) -> IntArray:
    """Number the distinct values of a variable. A gap has -1."""
    codes, _ = pd.factorize(read_column(stack[key], key))
    return codes.reshape(n_tables, -1)
