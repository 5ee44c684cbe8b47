"""The traces that a badly read file leaves in a frame, and the options of ``pandas.read_csv`` that cure each.

This advice is only for a user who gave a frame. Arrays may never have been in a file, so the callers ask
`frames.is_frame` first.
"""

import re
from collections.abc import Hashable

import pandas as pd

from regsubsets._errors import InputError, warn
from regsubsets._notes import listing

#: The name that pandas gives a column whose header is empty.
_UNNAMED = re.compile(r"Unnamed: \d+")
#: What a byte order mark or an accented letter becomes when it is read with the wrong encoding.
_GARBLED = re.compile("ï»¿|ÿþ|Ã[\x80-\xbf]|[\ufffd\ufeff]")
_NUMBER_AS_NAME = re.compile(r"-?[\d.]+")
#: Each separator, in the order in which it is suspected, and how ``sep=`` spells it.
_SEPARATORS = {";": '";"', "\t": r'"\t"', "|": '"|"', ",": '","', " ": r'r"\s+"'}
_SEPARATOR_OTHER_THAN_COMMA = re.compile("[;\t|]")
_ROWS_SEARCHED_FOR_HEADER = 20

_SIGNS_AROUND_NUMBERS = '$€£¥%*"~=−–'
_DASHES_FOR_MINUS = "−–"
_SPACE_OR_APOSTROPHE_BETWEEN_DIGITS = re.compile(r"\d(?P<mark>['’\s])\d")
#: A comma is a decimal mark if another mark groups the digits before it, or if it is not followed by just three digits.
_DECIMAL_COMMA = re.compile(r"\d[.'’\s]\d{3},|,(\d\d?|\d{4,})(?!\d)")
#: A comma groups digits if three digits and a further mark follow it.
_GROUPING_COMMA = re.compile(r",\d{3}[.,]")
_MOST_NA_VALUES_SHOWN = 20


def causes_of_absent_column(frame: pd.DataFrame, name: str) -> list[str]:
    """Give a sentence for each sign that a wrong header row, separator or encoding has hidden a column."""
    names = [str(key) for key in frame.columns.tolist()]
    first_cells = frame.head(_ROWS_SEARCHED_FOR_HEADER).to_numpy(dtype=object).ravel()
    texts = [cell for cell in first_cells if isinstance(cell, str)]
    causes = []

    name_is_in_a_row = name in {text.strip() for text in texts}
    header_has_blanks = any(map(_UNNAMED.fullmatch, names[1:]))  # the first may be that of a saved index
    if name_is_in_a_row or header_has_blanks:
        causes.append(f"Its columns are {listing(names, 4)}: if a title is above the header, pass skiprows=.")

    separator = _separator_beside(name, _unsplit_lines(names, texts))
    if separator is not None:
        causes.append(f"The file was not split into columns ({names[0]!r}): read it with sep={separator}.")
    if not causes and len(names) == 1:
        causes.append(f"The only column is {names[0]!r}: check sep=, and skiprows= if the file has a title.")

    if any(map(_GARBLED.search, names)):
        causes.append('Names are garbled: read the file with another encoding=, such as "utf-8-sig" or "cp1252".')
    return causes


def _unsplit_lines(names: list[str], texts: list[str]) -> list[str]:
    """Pick the names and cells that may be whole lines of a file.

    A file that was not split has one column, or a few if its decimal commas were taken for separators.
    """
    lines = names[:1] + texts
    if len(names) != 1:
        lines = list(filter(_SEPARATOR_OTHER_THAN_COMMA.search, lines))
    return [line.strip() for line in lines]


def _separator_beside(name: str, lines: list[str]) -> str | None:
    """Find the separator at which some line splits into fields that include a name. Spell it for ``sep=``."""
    for mark, spelling in _SEPARATORS.items():
        for line in lines:
            if mark in line and name in re.split(rf'[\s"{mark}]+', line):
                return spelling
    return None


def sign_of_absent_header(names: list[str]) -> list[str]:
    """Give a sentence if every column is named by a number, as when a file's first row was taken for its header."""
    if names and all(map(_NUMBER_AS_NAME.fullmatch, names)):
        return [f"Its columns are {listing(names, 4)}: for a file with no header, pass header=None and names=."]
    return []


def check_has_name(key: Hashable) -> None:
    """Refuse a column that had no name in its file."""
    if isinstance(key, str) and _UNNAMED.fullmatch(key):
        raise InputError(
            f"The column {key!r} had no name in its file. If it holds row numbers, read the file with index_col=0; "
            "if a title is above the header, pass skiprows=; otherwise rename or drop it."
        )


def warn_if_shifted(frame: pd.DataFrame) -> None:
    """Warn if the rows of a file seem to have had one field more than its header.

    pandas then makes the first field the index, and gives each column the values of the next. The last is left empty.
    """
    index = frame.index
    index_is_unnamed_numbers = index.names == [None] and index.dtype.kind in "fi"
    if not index_is_unnamed_numbers or frame.empty:
        return
    index_counts_rows = index.dtype.kind == "i" and index.is_unique and index.is_monotonic_increasing
    if index_counts_rows:
        return
    last_name = frame.columns[-1]
    if not _UNNAMED.fullmatch(str(last_name)) and frame.iloc[:, -1].isna().all():
        warn(
            f"The last column, {last_name!r}, is empty and the index holds numbers. If the file's rows end in "
            "a separator, pandas has shifted every column by one: read it with index_col=False."
        )


def na_values(cells: list[str]) -> str:
    """Write the option that reads some cells as missing. They must be spelt as in the file, with their spaces."""
    return f"na_values={cells[:_MOST_NA_VALUES_SHOWN]!r}"


def cure_for_stray_text(key: Hashable, formatted_numbers: list[str], words: list[str], repeats_header: bool) -> str:
    """Say how to read a column as numbers, although it has cells such as "1,5" or "5%", or words such as "?"."""
    cures = []
    if formatted_numbers:
        cures.append(_options_for_formatted_numbers(key, formatted_numbers))
    if repeats_header:
        cures.append("skiprows= to leave out the repeated header")
    elif words:
        cures.append(f"{na_values(words)} if these mean missing, or skiprows= or skipfooter= if they are remarks")
    return f"Read the file with {'; and '.join(cures)}."


def _options_for_formatted_numbers(key: Hashable, cells: list[str]) -> str:
    """Write the options that read numbers with signs, decimal commas or grouped digits."""
    text = "|".join(cells)
    has_decimal_comma = _DECIMAL_COMMA.search(text) is not None
    grouping_mark = _grouping_mark(text, has_decimal_comma)
    signs = "".join(sorted(set(text) & set(_SIGNS_AROUND_NUMBERS)))
    if signs:
        return _converter(key, signs, grouping_mark, has_decimal_comma)

    commas_are_ambiguous = grouping_mark == "," and not _GROUPING_COMMA.search(text)  # as in 1,250
    if commas_are_ambiguous:
        return 'decimal="," if the commas are decimal marks, or thousands="," if they group digits'
    options = []
    if has_decimal_comma:
        options.append('decimal=","')
    if grouping_mark:
        options.append(f'thousands="{grouping_mark}"')
    return ", ".join(options) or "a function in converters= that reads these cells"


def _grouping_mark(text: str, has_decimal_comma: bool) -> str:
    """Find the mark that separates thousands, or give "" if there is none."""
    between_digits = _SPACE_OR_APOSTROPHE_BETWEEN_DIGITS.search(text)
    if between_digits:
        return between_digits["mark"]
    mark = "." if has_decimal_comma else ","
    return mark if mark in text else ""


def _converter(key: Hashable, signs: str, grouping_mark: str, has_decimal_comma: bool) -> str:
    """Write a ``converters=`` that makes plain numbers of a column, since no other option removes a sign such as €."""
    replacements = dict.fromkeys(signs + grouping_mark, "")
    for dash in _DASHES_FOR_MINUS:
        if dash in signs:
            replacements[dash] = "-"
    if has_decimal_comma:
        replacements[","] = "."
    return f"converters={{{key!r}: lambda cell: cell.translate(str.maketrans({replacements!r}))}}"
