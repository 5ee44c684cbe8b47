"""Reading one column: as numbers, truth values, levels or dates, and never as the wrong one."""

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Hashable
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from regsubsets._errors import InputError
from regsubsets._typing import BoolArray

Kind = Literal["number", "truth", "text", "category", "date"]

#: The ways to read a column of text, from the one that changes it most to the one that changes it least.
#:
#: - "interpret": as numbers or truth values if every cell spells one, and otherwise as "tidy" does.
#: - "tidy": as text without the spaces around it. A blank cell is missing.
#: - "padded": as text with its spaces. A blank cell is missing.
#: - "verbatim": as it is, so that a blank cell is a value too.
Text: TypeAlias = Literal["interpret", "tidy", "padded", "verbatim"]

_TRUTH_VALUES = {"true": True, "false": False}
#: Any whole number of up to 18 digits fits in 64 bits.
_WHOLE_NUMBER = re.compile(r"[-+]?\d{1,18}")


def read_column(column: pd.Series, key: Hashable, text: Text = "interpret") -> pd.Series:
    """Give a column the dtype that its cells call for. It keeps its index and its name. ``key`` is for messages."""
    dtype = column.dtype
    if isinstance(dtype, pd.SparseDtype):
        return read_column(column.sparse.to_dense(), key, text)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        categorical = column.array.__arrow_array__().to_pandas().array
        return pd.Series(categorical, column.index, name=column.name)
    holds_numbers_or_times = dtype.kind in "iufmM"
    if holds_numbers_or_times or isinstance(dtype, pd.CategoricalDtype | pd.PeriodDtype):
        return column
    if types.is_bool_dtype(dtype):
        return column if isinstance(dtype, np.dtype) else column.astype("boolean")
    if dtype.kind == "c":
        raise InputError(f"The column {key!r} holds complex numbers. Use their real part or their modulus.")
    return _read_cells(column, key, text)


def _read_cells(column: pd.Series, key: Hashable, text: Text) -> pd.Series:
    """Read a column of text or other objects. Each distinct value is read once, however many rows have it."""
    try:
        codes, distinct = pd.factorize(column.astype(object))
    except TypeError:
        raise InputError(f"The column {key!r} holds lists or other containers. Give each value a column.") from None

    if text == "verbatim":
        cells = list(distinct)
    elif text == "padded":
        cells = [None if tidy(cell) is None else cell for cell in distinct]
    else:
        cells = _merge_equal_spellings([tidy(cell) for cell in distinct])
    typed = _with_narrowest_dtype(cells, text)
    in_each_row = typed.array.take(codes, allow_fill=True)  # a missing value has the code -1, which is filled with NA
    return pd.Series(in_each_row, index=column.index, dtype=typed.dtype, name=column.name)


def _merge_equal_spellings(cells: list[Any]) -> list[Any]:
    """Make one text of the cells that print alike: two Unicode forms of a word, or the number 1 and the text "1"."""
    n_cells_with_spelling = Counter(composed(str(cell)) for cell in set(cells) if cell is not None)
    merged = []
    for cell in cells:
        spelling = composed(str(cell))
        is_shared = cell is not None and n_cells_with_spelling[spelling] > 1
        merged.append(spelling if is_shared else cell)
    return merged


def _with_narrowest_dtype(cells: list[Any], text: Text) -> pd.Series:
    """Give cells as truth values, dates, integers or floats if all of them can be, and otherwise as they are.

    None stands for a missing value. If every cell is missing, the result is floats.
    """
    present = [cell for cell in cells if cell is not None]
    unconverted = pd.Series([np.nan if cell is None else cell for cell in cells], dtype=object)
    if not present:
        return unconverted.astype(float)
    if text != "interpret" and any(isinstance(cell, str) for cell in present):
        return unconverted
    if all(str(cell).lower() in _TRUTH_VALUES for cell in present):
        return pd.Series([_TRUTH_VALUES.get(str(cell).lower()) for cell in cells], dtype="boolean")
    if all(isinstance(cell, datetime.date | datetime.time | datetime.timedelta) for cell in present):
        return unconverted.infer_objects()
    if any(number_in(cell) is None for cell in present):
        return unconverted
    if all(map(_fits_int64, present)):
        return pd.Series([None if cell is None else int(cell) for cell in cells], dtype="Int64")
    return pd.Series([None if cell is None else float(cell) for cell in cells], dtype=float)


def _fits_int64(cell: Any) -> bool:
    """Tell whether a cell holds or spells a whole number that fits in 64 bits."""
    if _WHOLE_NUMBER.fullmatch(str(cell)):
        return True
    return isinstance(cell, int | np.integer) and -(2**63) <= int(cell) < 2**63


def kind_of(column: Any) -> Kind:
    """Classify a column that `read_column` has read."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return "category"
    if dtype.kind == "b":
        return "truth"
    if dtype.kind in "iuf":
        return "number"
    if not types.is_object_dtype(dtype):  # the only other dtypes that read_column gives are those of times
        return "date"
    holds_date_objects = types.infer_dtype(column, skipna=True) in ("date", "datetime", "time")
    return "date" if holds_date_objects else "text"


def as_floats(column: pd.Series) -> Any:
    """Give numbers or truth values as an array of floats, with NaN for a missing value."""
    if isinstance(column.dtype, np.dtype):
        return np.asarray(column.to_numpy(), dtype=float)
    return column.to_numpy(dtype=float, na_value=np.nan)


def missing_in(values: Any) -> BoolArray:
    """Mark the rows of a column or a matrix that have a missing value."""
    is_missing = np.asarray(pd.isna(values))
    if is_missing.ndim == 1:
        return is_missing
    return np.asarray(is_missing.any(axis=1))


def tidy(cell: Any) -> Any:
    """Remove the spaces around text, and give None for a blank. Bytes become text, and other values stay."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str):
        return cell
    return cell.strip() or None


def composed(cell: Any) -> Any:
    """Give the one form of the texts that Unicode defines as equal, such as é and e with an accent added."""
    return unicodedata.normalize("NFC", cell) if isinstance(cell, str) else cell


def number_in(cell: Any) -> float | None:
    """Give the number that a cell holds or spells, or else None.

    Python's ``float`` also reads "1_000", "nan" and "infinity". In data those are likelier to be codes or words.
    """
    if isinstance(cell, str):
        has_digit = any(character.isdigit() for character in cell)
        if "_" in cell or not has_digit:
            return float(cell) if cell.lower() in ("inf", "-inf") else None
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None
