"""The levels of a categorical factor: their order, and which of them a value is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from regsubsets._errors import InputError, counted
from regsubsets._notes import listing
from regsubsets._typing import IntArray
from regsubsets.design.data.column_types import composed, missing_in, number_in, tidy


def _as_python_value(value: Any) -> Any:
    """Unwrap a scalar of NumPy, so that a coefficient is named ``[T.2]`` and not ``[T.np.int64(2)]``."""
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def distinct_values(values: pd.Series) -> list[Any]:
    """List the different values of a column, in the order of their first rows."""
    return [_as_python_value(value) for value in values.dropna().drop_duplicates().tolist()]


def check_each_row_has_level(values: pd.Series, label: str) -> None:
    """Refuse a missing value in the rows that are kept, such as ``pd.cut`` leaves outside its bins."""
    n_missing = int(missing_in(values).sum())
    if n_missing > 0:
        raise InputError(
            f"{label!r} in the formula gives no level in {counted(n_missing, 'row')}. "
            "Make its levels cover every row, or leave those rows out."
        )


def ordered_levels(values: pd.Series, given_order: Any, label: str) -> list[Any]:
    """List the levels in patsy's order: that of ``levels=`` if it is given, else that of a category, else sorted."""
    if given_order is not None:
        return _checked_order(given_order, label)
    if isinstance(values.dtype, pd.CategoricalDtype):
        return [_as_python_value(level) for level in values.cat.categories.tolist()]
    levels = distinct_values(values)
    _check_no_stray_truth_value(levels, label)
    return _sorted_by_patsy(levels)


def _check_no_stray_truth_value(levels: list[Any], label: str) -> None:
    """Refuse True without False, or the reverse, among other levels. Patsy would add the absent one as a level."""
    truth_values = [level for level in levels if isinstance(level, bool)]
    has_both = True in levels and False in levels
    if truth_values and not has_both and len(levels) > 1:
        raise InputError(
            f"{label!r} mixes the truth value {truth_values[0]} with other kinds of value ({listing(levels, 4)}). "
            'Correct those rows, or make the column text with .astype("string").'
        )


def _checked_order(given_order: Any, label: str) -> list[Any]:
    try:
        levels = [_as_python_value(level) for level in given_order]
        n_distinct = len(set(levels))
    except TypeError:
        raise InputError(f"The levels of {label!r} in the formula must be a list, as in levels=[1, 2].") from None
    if n_distinct < len(levels):
        raise InputError(f"{label!r} in the formula lists a level twice. Give each once.")
    return levels


def _sorted_by_patsy(levels: list[Any]) -> list[Any]:
    """Sort levels as patsy does, even if they mix text and numbers, so that the reference level is the same as there.

    Its sort is private, so we have it plan a design with a row for each level, and read the order from the plan.
    """
    if len(levels) == 1:
        return levels
    one_column_contrast = np.ones((len(levels), 1))  # the default would take memory for the square of the levels
    data = {"levels": patsy.builtins.C(pd.Series(levels, dtype=object), one_column_contrast)}
    factor = patsy.LookupFactor("levels")
    terms = [patsy.INTERCEPT, patsy.Term([factor])]
    none_missing = patsy.NAAction(NA_types=[])  # or it would take the text "NaN" for a missing value
    scope = patsy.EvalEnvironment([])
    (design_info,) = patsy.design_matrix_builders([terms], lambda: iter([data]), scope, none_missing)
    return list(design_info.factor_infos[factor].categories)


def _tidy_spelling(value: Any) -> Any:
    """Write a value as text, without the spaces around it, and in one Unicode form."""
    return composed(tidy(str(value)))


class LevelFinder:
    """Finds which level a value is, although new rows may have been read otherwise, with "4" for 4 or 4.0 for "04"."""

    def __init__(self, levels: Sequence[Any]) -> None:
        self._levels = levels
        self._code_by_value = {level: code for code, level in enumerate(levels)}
        self._codes_by_spelling: dict[str, list[int]] = {}
        self._codes_by_number: dict[float | None, list[int]] = {}
        for code, level in enumerate(levels):
            self._codes_by_spelling.setdefault(_tidy_spelling(level), []).append(code)
            self._codes_by_number.setdefault(number_in(level), []).append(code)

    def code_of(self, value: Any) -> int | None:
        """Give the position of the level that equals a value, is spelt as it is, or is the same number. Else None."""
        if value in self._code_by_value:
            return self._code_by_value[value]
        spelt_alike = self._codes_by_spelling.get(_tidy_spelling(value), [])
        if spelt_alike:
            return spelt_alike[0] if len(spelt_alike) == 1 else None
        return self._code_of_same_number(value)

    def _code_of_same_number(self, value: Any) -> int | None:
        """Match a number to the one text that spells it, or a text to the one number that it spells.

        Two texts are never matched in this way, because "250.1" and "250.10" may well be different codes.
        """
        number = number_in(value)
        if number is None:
            return None
        is_text = isinstance(value, str)
        same_number = self._codes_by_number.get(number, [])
        matches = [code for code in same_number if isinstance(self._levels[code], str) != is_text]
        return matches[0] if len(matches) == 1 else None


def level_codes(values: pd.Series, levels: Sequence[Any], label: str) -> IntArray:
    """Give for each row the position of its value among the levels. No value may be missing."""
    position_among_distinct, distinct = pd.factorize(values)
    distinct = [_as_python_value(value) for value in distinct.tolist()]
    finder = LevelFinder(levels)
    codes_of_distinct = [finder.code_of(value) for value in distinct]
    unseen = [value for value, code in zip(distinct, codes_of_distinct, strict=True) if code is None]
    if unseen:
        raise InputError(
            f"{label!r} has the unseen level {listing(unseen)}. The known levels are "
            f"{listing(levels)}. Recode those rows, or leave them out."
        )
    return np.array(codes_of_distinct)[position_among_distinct]
