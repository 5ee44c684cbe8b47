"""A table for a program to read, as a frame or as comma-separated values, with its numbers unrounded."""

import math
import re
from typing import Any

import pandas as pd

from regsubsets.report.table import MODELS_COLUMN, Number, Table
from regsubsets.report.words.labels import Labels

#: A spreadsheet runs a cell that starts with =, +, - or @. One that is set for semicolons or tabs starts a new cell
#: after each of those, and any spreadsheet may do so after a line break.
_START_OF_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])")


def as_frame(table: Table, labels: Labels, *, ticks: bool) -> pd.DataFrame:
    """Give a table under its headings. With ``ticks``, each term gets a boolean column in place of the lists."""
    headings = []
    columns: list[list[Any]] = []
    for key, series in table.frame.items():
        values = series.tolist()
        if key == MODELS_COLUMN and ticks:
            for term in table.terms_in_models():
                headings.append(labels(term, notation=True))
                columns.append([term in model for model in values])
            continue

        headings.append(key if table.is_comparison else str(table.heading(key)))
        if table.is_term_column(key):
            columns.append([labels(name, notation=True) if name else None for name in values])
        else:
            columns.append([_bare_value(value, labels) for value in values])
    # The columns are numbered at first, because two of them may have the same heading.
    return pd.DataFrame(dict(enumerate(columns))).set_axis(headings, axis=1)


def _bare_value(cell: Any, labels: Labels) -> Any:
    """Give a number without its style, an interval as a pair, and a model as the labels of all its terms."""
    if isinstance(cell, Number):
        if cell.upper is None:
            return cell.value
        return None if math.isnan(cell.value) else (cell.value, cell.upper)
    if isinstance(cell, tuple):
        return ", ".join(labels(name, notation=True) for name in cell)
    return cell


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula. A number is left as it is."""
    if not isinstance(cell, str):
        return cell
    return _START_OF_FORMULA.sub(r"\1'", cell)


def as_csv(frame: pd.DataFrame) -> str:
    """Write a frame so that a spreadsheet runs none of its text."""
    safe_frame = frame.map(inert).rename(columns=inert)
    return str(safe_frame.to_csv(index=False, lineterminator="\n"))
