"""Columns that were meant as numbers, but were read as text because of cells such as "?", "1,5" or "5%".

Such a cell is a *stray*. Taken as a factor, the column would silently get a level for each of its numbers. But some
real factors mix numbers and words too, as "0", "1", "2", "3+" does, and the rules of thumb here tell the two apart.
"""

import re
from collections.abc import Hashable
from typing import NamedTuple

import pandas as pd

from regsubsets._errors import InputError, counted
from regsubsets._notes import listing
from regsubsets.design.data import file_advice
from regsubsets.design.data.column_types import kind_of, number_in, tidy

#: A number with a percent or currency sign, brackets, a decimal comma or grouped digits.
_FORMATTED_NUMBER = re.compile(r"[-+−–~=(\"']*[$€£¥]?\s?[-−]?\.?\d[\d.,'’\s]*([eE][-+]?\d+)?\s?[%$€£¥*\"')-]?")
_AMOUNT = r"[$€£¥]?-?\d[\d.,]*[%kK]?"
#: A range of numbers, such as "<5", "10-19" or "65+".
RANGE = re.compile(rf"([<>]=?|[≤≥])\s*{_AMOUNT}|{_AMOUNT}\s*([-–]|to)\s*{_AMOUNT}|\d+\s*[-+]")

_MONTH = r"(0?[1-9]|1[0-2])"
_DAY = r"(0?[1-9]|[12]\d|3[01])"
_YEAR_FIRST = rf"[12]\d{{3}}[-/]({_MONTH}[-/]{_DAY}|0[1-9]|1[0-2])"
_YEAR_LAST = rf"({_DAY}[-/.]({_MONTH}|[A-Za-z]{{3}})|{_MONTH}[-/.]{_DAY})[-/.]\d\d(\d\d)?"
_TIME_OF_DAY = r"[ T]\d\d?:.*"
#: A date such as "2020-01-31", "2020-01", "31/1/20" or "31-Jan-2020", with or without a time.
DATE = re.compile(rf"({_YEAR_FIRST}|{_YEAR_LAST})({_TIME_OF_DAY})?")

#: Signs that mean "missing" in any column.
MISSING_SIGNS = {"?", "-", "--", ".", "n/a", "#n/a", "nan", "null", "<na>"}
#: Words that may be real levels among other words, but mean "missing" among numbers.
MISSING_WORDS = {"na", "n.a.", "nd", "n.d.", "none", "missing", "unknown", "refused", "don't know", "dk"}
_CODE_WITH_LEADING_ZERO = re.compile(r"0\d+")

#: A column with up to this many different numbers may be a factor, if its values recur this often on average.
_FEW_VALUES = 12
_FEWEST_ROWS_PER_LEVEL = 3


class CellCounts(NamedTuple):
    """The number of rows that have each value of a column of text."""

    numbers: dict[str, int]
    strays: dict[str, int]

    @classmethod
    def of(cls, column: pd.Series) -> "CellCounts":
        """Count the rows of each value, and sort the values into numbers and strays. Missing cells are left out."""
        numbers: dict[str, int] = {}
        strays: dict[str, int] = {}
        for cell, count in column.value_counts(sort=False).items():
            counts = strays if number_in(cell) is None else numbers
            counts[str(cell)] = counts.get(str(cell), 0) + count  # 1 and "1" are spelt alike
        return cls(numbers, strays)

    @property
    def n_values(self) -> int:
        """The number of different values."""
        return len(self.numbers) + len(self.strays)


def _is_formatted_number(cell: str) -> bool:
    """Tell whether a stray is one number, such as "1,5" or "5%", and not a range such as "65-"."""
    return bool(_FORMATTED_NUMBER.fullmatch(cell)) and not RANGE.fullmatch(cell)


def looks_numeric(column: pd.Series) -> bool:
    """Tell whether a column is text that has strays, and yet is mostly numbers, plain or formatted."""
    if kind_of(column) != "text":
        return False
    counts = CellCounts.of(column)
    if not counts.strays:
        return False
    words = [cell for cell in counts.strays if DATE.fullmatch(cell) or not _is_formatted_number(cell)]
    if len(words) > max(len(counts.numbers), _FEW_VALUES):
        return False
    n_rows_with_words = sum(counts.strays[word] for word in words)
    return bool(len(words) <= counts.n_values / 2 or n_rows_with_words <= column.count() / 2)


def is_spoilt(column: pd.Series, key: Hashable) -> bool:
    """Tell whether a column is measurements with strays, and not a factor that has numbers among its levels."""
    if not looks_numeric(column):
        return False
    counts = CellCounts.of(column)
    has_few_recurring_values = (
        len(counts.numbers) <= _FEW_VALUES and column.count() >= _FEWEST_ROWS_PER_LEVEL * counts.n_values
    )
    has_codes = any(map(_CODE_WITH_LEADING_ZERO.fullmatch, counts.numbers))
    could_be_factor = has_few_recurring_values or has_codes
    return not could_be_factor or _strays_are_not_levels(counts, key)


def _strays_are_not_levels(counts: CellCounts, key: Hashable) -> bool:
    """Tell whether the strays are of a kind that is found among measurements, and seldom among a factor's levels."""
    has_formatted_numbers = any(map(_is_formatted_number, counts.strays))
    has_decimals = any("." in cell for cell in counts.numbers)
    has_detection_limit = has_decimals and any(map(RANGE.fullmatch, counts.strays))  # as in 0.7, 1.2, <0.5
    all_mean_missing = all(map(_means_missing_among_numbers, counts.strays))
    repeats_header = str(key).strip() in counts.strays
    return has_formatted_numbers or has_detection_limit or all_mean_missing or repeats_header


def _means_missing_among_numbers(cell: str) -> bool:
    is_spreadsheet_error = cell.startswith("#")  # such as #DIV/0!
    return is_spreadsheet_error or cell.casefold() in MISSING_SIGNS or cell.casefold() in MISSING_WORDS


def strays_as_given(raw: pd.Series) -> list[str]:
    """List the different strays of a column with their spaces, which is how ``na_values=`` needs them."""
    filled = [cell for cell in raw.dropna().unique() if tidy(cell) is not None]
    return [str(cell) for cell in filled if number_in(tidy(cell)) is None]


def refusal(raw: pd.Series, key: Hashable, *, gave_frame: bool) -> str:
    """Word the refusal of a column that is needed as numbers, and has strays. Say how to mend it."""
    strays = strays_as_given(raw)
    stripped = list(dict.fromkeys(cell.strip() for cell in strays))
    if gave_frame:
        formatted_numbers = list(filter(_FORMATTED_NUMBER.fullmatch, stripped))
        words = [cell for cell in strays if cell.strip() not in formatted_numbers]
        repeats_header = str(key).strip() in stripped
        cure = file_advice.cure_for_stray_text(key, formatted_numbers, words, repeats_header)
    else:
        cure = "Convert it to numbers, with NaN for a value that is missing."
    n_cells = int(raw.dropna().astype(str).isin(strays).sum())
    return (
        f"The column {key!r} looks numeric, but has {counted(n_cells, 'cell')} that cannot be read as a number: "
        f"{listing(stripped, 5)}. {cure}"
    )


class StrayTextError(InputError):
    """The refusal of a column with strays, by code that does not know whether the user gave a frame.

    It carries the column, so that a caller who does know can word it again with `refusal`.
    """

    raw: pd.Series
    key: Hashable


def stray_text_error(raw: pd.Series, key: Hashable) -> StrayTextError:
    """Make the error for a column with strays that an expression needs as numbers."""
    error = StrayTextError(refusal(raw, key, gave_frame=False))
    error.raw = raw
    error.key = key
    return error
