"""Reading one column: as numbers, truth values, levels or dates, and never as the wrong one."""

import datetime
import re
from collections.abc import Hashable
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from pandas.api import types

from regsubsets._errors import InputError, counted, listing, warn
from regsubsets._typing import BoolArray, FloatArray, IntArray

#: A column once it is read. Numbers are plain arrays, because a Series costs more than a small search.
Values: TypeAlias = "FloatArray | pd.Series"
Kind = Literal["number", "truth", "text", "category", "date"]

_NUMBER_LIKE = re.compile(r"[-+−–<>≤≥~=(\"']*[$€£¥]?\s?[-−]?\.?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[%$€£¥*\"')-]?")
_DATE_LIKE = re.compile(r"(\d{4}[-/]\d\d?([-/]\d\d?)?|\d\d?[-/.](\d\d?|[A-Za-z]{3})[-/.]\d\d(\d\d)?)([ T]\d\d?:.*)?")
_MARKERS = {"?", "-", "--", ".", "n/a", "#n/a", "nan", "null", "<na>"}
_TRUTHS = {"true": True, "false": False}


def read_column(column: Any, key: Hashable, *, as_text: bool = False, as_levels: bool = False) -> Values:
    """Return a Series' values as an array of floats, or as a Series of booleans, text, categories or dates.

    ``as_text`` keeps text that spells numbers as text; ``as_levels`` admits text among numbers.
    An array has been read already.
    """
    if isinstance(column, np.ndarray):
        return column
    dtype = column.dtype
    if dtype.kind in "iuf":
        plain = isinstance(dtype, np.dtype)
        return np.asarray(column.to_numpy(), dtype=float) if plain else column.to_numpy(dtype=float, na_value=np.nan)
    column = column.reset_index(drop=True)
    if isinstance(dtype, pd.ArrowDtype) and str(dtype).startswith("dictionary"):
        return column.astype(object).astype("category")
    if isinstance(dtype, pd.CategoricalDtype) or dtype.kind in "mM" or isinstance(dtype, pd.PeriodDtype):
        return column
    if types.is_bool_dtype(dtype):
        return column.astype("boolean")
    if dtype.kind == "c":
        raise InputError(f"The column {key!r} holds complex numbers. Use their real part or their modulus.")
    try:
        codes, distinct = pd.factorize(column.astype(object))
    except TypeError:
        raise InputError(f"The column {key!r} holds lists or other containers. Give each value a column.") from None
    cells = [_tidy(cell) for cell in distinct]
    values = _interpret(cells, np.bincount(codes[codes >= 0], minlength=len(cells)), key, as_text, as_levels)
    cells_by_row = values.array.take(codes, allow_fill=True)
    return np.asarray(cells_by_row) if values.dtype == float else pd.Series(cells_by_row, dtype=values.dtype)


def gaps_in(values: Values) -> BoolArray:
    """Mark the missing values."""
    return np.isnan(values) if isinstance(values, np.ndarray) else np.asarray(values.isna())


def take(values: Values, rows: BoolArray | IntArray) -> Values:
    """Keep some rows."""
    return values[rows] if isinstance(values, np.ndarray) else values.iloc[rows].reset_index(drop=True)


def _tidy(cell: Any) -> Any:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    return (cell.strip() or None) if isinstance(cell, str) else cell


def _number(cell: Any) -> float | None:
    if isinstance(cell, str) and ("_" in cell or not any(character.isdigit() for character in cell)):
        return float(cell) if cell.lower() in ("inf", "-inf") else None
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return None


def _interpret(cells: list[Any], counts: Any, key: Hashable, as_text: bool, as_levels: bool) -> pd.Series:
    """Read a column's distinct values."""
    present = [i for i, cell in enumerate(cells) if cell is not None]
    values = [cells[i] for i in present]
    text = pd.Series([None if cell is None else str(cell) for cell in cells], dtype=object)
    if as_text and any(isinstance(cell, str) for cell in values):
        return text
    if values and all(str(cell).lower() in _TRUTHS for cell in values):
        return pd.Series([_TRUTHS.get(str(cell).lower()) for cell in cells], dtype="boolean")
    if values and all(isinstance(cell, datetime.date | datetime.time | datetime.timedelta) for cell in values):
        return pd.Series(cells, dtype=object).infer_objects()
    numbers = [None if cell is None else _number(cell) for cell in cells]
    odd = [i for i in present if numbers[i] is None]
    if not odd:
        return pd.Series(numbers, dtype=float)
    if not as_levels:
        words = [i for i in odd if _DATE_LIKE.fullmatch(text[i]) or not _NUMBER_LIKE.fullmatch(text[i])]
        if 2 * len(words) <= len(present) or 2 * counts[words].sum() <= counts[present].sum():
            _refuse_mixture(key, [text[i] for i in odd], int(counts[odd].sum()))
    return text


def _refuse_mixture(key: Hashable, odd: list[str], count: int) -> None:
    cures = []
    numeric = [cell for cell in odd if _NUMBER_LIKE.fullmatch(cell)]
    if any("," in cell for cell in numeric):
        cures.append('decimal="," if the commas are decimal marks, or thousands= if digits are grouped')
    elif numeric:
        cures.append("thousands= if digits are grouped, or converters= to remove units and signs")
    if str(key).strip() in odd:
        cures.append("skiprows= to leave out the repeated header")
    elif len(numeric) < len(odd):
        markers = [cell for cell in odd if cell not in numeric][:3]
        cures.append(f"na_values={markers!r} if these mean missing, or skiprows= or skipfooter= if they are remarks")
    raise InputError(
        f"The column {key!r} looks numeric, but has {counted(count, 'cell')} that cannot be read as a number: "
        f"{listing(odd, 5)}. Read the file with {'; and '.join(cures)}. If it is a factor, write C({key})."
    )


def kind_of(column: Values) -> Kind:
    """Classify what ``read_column`` returned."""
    if column.dtype.kind in "fb":
        return "number" if column.dtype.kind == "f" else "truth"
    if isinstance(column.dtype, pd.CategoricalDtype):
        return "category"
    return "text" if types.infer_dtype(column, skipna=True) in ("string", "empty") else "date"


def check_bare(column: Values, key: Hashable) -> None:
    """Check a complete column that is a predictor as it stands, not through a function."""
    kind = kind_of(column)
    levels = pd.unique(column).tolist() if kind == "text" else []
    if kind == "date" or (levels and all(map(_DATE_LIKE.fullmatch, levels))):
        raise InputError(
            f"The column {key!r} holds dates or times. Leave it out of the formula, or convert it to a number, "
            f"such as days since the start. For a level per date, write C({key})."
        )
    if len(levels) > 0.75 * len(column) and len(levels) > 3:
        raise InputError(
            f"The column {key!r} is text with {len(levels):,} different values in {len(column):,} rows "
            f"({listing(levels, 3)}), like a name or an id. Leave it out of the formula (y ~ . - {key}), make it "
            "the index, or convert it to numbers or to a few groups."
        )
    markers = [level for level in levels if level.casefold() in _MARKERS]
    if markers:
        warn(f"The column {key!r} has the level {markers[0]!r}. If it means missing, pass na_values={markers!r}.")
    if len({level.casefold() for level in levels}) < len(levels):
        warn(f"Some levels of {key!r} differ only in letter case ({listing(sorted(levels))}). str.lower() merges them.")
