"""R's names for the columns of a design, and R's ways to point at them."""

import numbers
import re
import string
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from regsubsets._errors import InputError, check_integer
from regsubsets.design.data import arrays, frames
from regsubsets.design.design import Design
from regsubsets.design.matrix.coding import Column, FactorColumn
from regsubsets.design.matrix.term_names import find_terms

INTERCEPT = "(Intercept)"
#: R writes any other name of a variable between backticks.
_SYNTACTIC_NAME = re.compile(r"[^\W\d_][\w.]*")


def as_formula(x: Any, y: Any) -> tuple[str, pd.DataFrame]:
    """Make a formula and its data of a matrix and a response."""
    if hasattr(x, "columns") or isinstance(x, dict):
        frame = frames.as_frame(x, "x")
    else:
        frame = arrays.as_table(x, "x")
        frame.columns = _default_column_names(len(frame.columns))
    only_y_has_row_labels = isinstance(y, pd.Series) and not isinstance(x, pd.DataFrame)
    if only_y_has_row_labels and len(y) == len(frame):
        frame = frame.set_axis(y.index)

    response = "y"
    while response in frame:
        response += "_"
    data = frame.assign(**{response: arrays.aligned(y, frame.index, "y")})
    return f"{response} ~ .", data


def _default_column_names(n_columns: int) -> list[str]:
    """Name columns as leaps does: by letters if there are enough, and otherwise by numbers from 1."""
    if n_columns <= len(string.ascii_lowercase):
        return list(string.ascii_lowercase[:n_columns])
    return [str(number) for number in range(1, n_columns + 1)]


def r_names(design: Design, *, from_formula: bool) -> dict[str, str]:
    """Map our names of the columns to R's, in R's order. Each term of the design must be one column."""
    parts_of_columns = _parts_in_formula_order(design.columns)
    names = {}
    for place in _r_order(design.columns, parts_of_columns):
        part_names = [_r_variable(part, from_formula) + _r_level(part) for part in parts_of_columns[place]]
        names[design.terms[place]] = ":".join(part_names)
    return names


def _parts_in_formula_order(columns: Sequence[Column]) -> list[list[FactorColumn]]:
    """List the parts of each column as R does, in the order in which their variables first appear."""
    factors = []
    for column in columns:
        for part in column.parts:
            if part.factor not in factors:
                factors.append(part.factor)
    return [sorted(column.parts, key=lambda part: factors.index(part.factor)) for column in columns]


def _r_order(columns: Sequence[Column], parts_of_columns: list[list[FactorColumn]]) -> list[int]:
    """Order the columns as R does: main effects before interactions, and then by term.

    Within an interaction R varies the first variable fastest, so its columns sort by the level of the last variable
    first. The levels of a variable keep the order in which they first appear in the term.
    """
    first_place_of_level: dict[tuple[Any, ...], int] = {}
    sort_keys = []
    for place, (column, parts) in enumerate(zip(columns, parts_of_columns, strict=True)):
        level_order = []
        for part in reversed(parts):
            level = (column.term, part.factor, part.suffix)
            first_place_of_level.setdefault(level, place)
            level_order.append(first_place_of_level[level])
        sort_keys.append((len(parts), column.term, level_order))
    return sorted(range(len(columns)), key=lambda place: sort_keys[place])


def _r_variable(part: FactorColumn, from_formula: bool) -> str:
    """Spell a variable or an expression as R prints it, such as ``factor(g)`` for ``C(g)``."""
    expression = part.factor.expression
    label = expression.label
    is_bare_variable = expression.code is None
    if from_formula and is_bare_variable and not _SYNTACTIC_NAME.fullmatch(label):
        label = f"`{label}`"
    label = re.sub(r"^C\(", "factor(", label)
    label = re.sub(r" ?\*\* ?", "^", label)
    return re.sub(r" ?/ ?", "/", label)


def _r_level(part: FactorColumn) -> str:
    """Give what R appends to a variable: b for Patsy's [T.b], TRUE for [T.True], and 1 for a matrix's [0]."""
    level = part.suffix[1:-1].removeprefix("T.")
    if part.factor.levels is None:
        return str(int(level) + 1) if level else ""
    if isinstance(part.factor.levels[0], bool):
        return level.upper()
    return level


def resolve(option: str, given: Any, names: dict[str, str], design: Design) -> list[str]:
    """Give our names for columns given by R's name, by ours, by their number from 1, or by a True or False for each."""
    if given is None:
        return []
    items = [given] if isinstance(given, str | numbers.Number | np.bool_) else list(given)
    our_names = list(names)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        return _flagged_names(option, items, our_names)

    by_r_name = {r_name: name for name, r_name in names.items()}
    found = []
    for item in items:
        if not isinstance(item, str):
            number = check_integer(f"A column number in {option}", item, 1, len(our_names))
            found.append(our_names[number - 1])
        elif item in by_r_name:
            found.append(by_r_name[item])
        else:
            found += find_terms(option, item, our_names, design.families)
    return found


def _flagged_names(option: str, flags: list[Any], names: list[str]) -> list[str]:
    if len(flags) != len(names):
        raise InputError(
            f"{option} has {len(flags)} logical values, but there are {len(names)} columns besides the intercept. "
            "Give one for each, or give names."
        )
    return [name for name, is_flagged in zip(names, flags, strict=True) if is_flagged]
