"""Columns that would make a factor, but were probably not meant as one, and the cure for each.

These checks are for a column that is a predictor as it stands, or that labels the groups or the strata. A user who does
mean a factor with just those levels writes ``C()`` around it.
"""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from regsubsets._errors import InputError, warn
from regsubsets._notes import Note, listing, quoted
from regsubsets._typing import BoolArray
from regsubsets.design.data import file_advice, stray_text
from regsubsets.design.data.column_types import kind_of, number_in
from regsubsets.design.data.frames import in_formula
from regsubsets.design.data.look_alikes import warn_of_look_alikes

#: Text is like an id if it has at least this many levels, and more than this many for each row.
_FEWEST_LEVELS_OF_ID = 4
_LEVELS_PER_ROW_OF_ID = 0.75
#: Words in fewer than one of this many rows may be stray remarks, and not levels.
_ROWS_PER_RARE_WORD = 20
_LONGEST_SPAN_OF_YEARS = 10
#: A category of up to this many numbers, such as a five-point scale, is taken to be meant as a factor.
_MOST_POINTS_OF_SCALE = 5


@dataclass(frozen=True, kw_only=True)
class BareFactor:
    """A column of text, categories, truth values or dates that is a predictor with no ``C()`` around it."""

    key: Hashable
    raw: pd.Series  #: as the user gave it
    column: pd.Series  #: as `read_column` read it
    gave_frame: bool
    has_counts: bool  #: whether a row stands for several, so that a level may well have just one
    how_to_leave_out: str  #: what follows "Leave it out" in a message

    def check(self, keep: BoolArray, has_response: BoolArray) -> list[Note]:
        """Refuse dates, ids and spoilt numbers, and warn of doubtful levels in the kept rows. Give the notes."""
        kind = kind_of(self.column)
        if kind == "date":
            raise self._dates_error()
        if kind == "category":
            warn_of_look_alikes(self.key, self.column[keep].unique(), f"write {self._as_factor}")
        if kind != "text":
            return []

        levels = [str(level) for level in self.column.dropna().unique()]
        if _are_dates(levels):
            raise self._dates_error()
        notes = self._check_numbers_among_levels(has_response)
        self._refuse_id(levels)
        _warn_of_missing_signs(self.key, self.raw[keep], f"write {self._as_factor}", gave_frame=self.gave_frame)
        warn_of_look_alikes(self.key, self.column[keep].unique(), f"write {self._as_factor}")
        return notes

    @property
    def _as_factor(self) -> str:
        """The term that takes the column as a factor with no questions asked."""
        return f"C({in_formula(self.key)})"

    def _dates_error(self) -> InputError:
        return InputError(
            f"The column {self.key!r} holds dates or times. Leave it out{self.how_to_leave_out}, or convert it to a "
            f"number, such as days since the start. For a level per date, write {self._as_factor}."
        )

    def _check_numbers_among_levels(self, has_response: BoolArray) -> list[Note]:
        """If the column is mostly numbers, either refuse it, or give a note that it is taken as a factor."""
        if not stray_text.looks_numeric(self.column):
            return []
        # Words that are only in rows with no response are remarks, such as a footer, and not levels.
        has_words_beside_response = bool(stray_text.CellCounts.of(self.column[has_response]).strays)
        if not has_words_beside_response or stray_text.is_spoilt(self.column, self.key):
            refusal = stray_text.refusal(self.raw, self.key, gave_frame=self.gave_frame)
            raise InputError(f"{refusal} If it is a factor, write {self._as_factor}.")

        words = stray_text.CellCounts.of(self.column).strays
        template = "The column {key} is taken as a factor, as it has {words} among its numbers."
        note = Note(template, key=quoted(self.key), words=listing(words, 3))
        has_ranges = any(map(stray_text.RANGE.fullmatch, words))
        words_are_rare = _ROWS_PER_RARE_WORD * sum(words.values()) < self.column.count()
        if words_are_rare and not has_ranges:
            cure = _how_to_make_missing(stray_text.strays_as_given(self.raw), gave_frame=self.gave_frame)
            warn(f"{note} If that is meant, write {self._as_factor}; if not, {cure}.")
        return [note]

    def _refuse_id(self, levels: list[str]) -> None:
        """Refuse text that has nearly a level for each row. Ranges, such as the ages of a life table, pass."""
        n_rows = self.column.count()
        has_many_levels = len(levels) >= _FEWEST_LEVELS_OF_ID and len(levels) > _LEVELS_PER_ROW_OF_ID * n_rows
        if has_many_levels and not self.has_counts and not all(map(stray_text.RANGE.fullmatch, levels)):
            raise InputError(
                f"The column {self.key!r} is text with {len(levels):,} different values in {n_rows:,} rows "
                f"({listing(levels, 3)}), like a name or an id. Leave it out{self.how_to_leave_out}, make it the "
                f"index, or convert it to numbers or to a few groups. For a level per value, write {self._as_factor}."
            )


def check_labels(key: Hashable, raw: pd.Series, column: pd.Series, how_to_confirm: str, *, gave_frame: bool) -> None:
    """Check the labels of groups, strata or folds as the levels of a predictor are. Ids and dates are good labels.

    ``raw`` is as the user gave it, and ``column`` as it was read. Both have only the rows in use.
    """
    if kind_of(column) not in ("text", "category"):
        return
    signs = _cells_spelt_as(raw, stray_text.MISSING_SIGNS | stray_text.MISSING_WORDS)
    if signs and stray_text.looks_numeric(column):
        raise InputError(
            f"The labels in {key!r} are numbers, but for {listing(signs)}. If that means missing, "
            f"{_how_to_make_missing(signs, gave_frame=gave_frame)}. If it is a label, {how_to_confirm}."
        )
    _warn_of_missing_signs(key, raw, how_to_confirm, gave_frame=gave_frame)
    warn_of_look_alikes(key, column.unique(), how_to_confirm)


def _cells_spelt_as(raw: pd.Series, spellings: set[str]) -> list[str]:
    texts = [cell for cell in raw.unique() if isinstance(cell, str)]
    return [text for text in texts if text.strip().casefold() in spellings]


def _warn_of_missing_signs(key: Hashable, raw: pd.Series, how_to_confirm: str, *, gave_frame: bool) -> None:
    signs = _cells_spelt_as(raw, stray_text.MISSING_SIGNS)
    if signs:
        warn(
            f"The column {key!r} has the level {signs[0]!r}. If it means missing, "
            f"{_how_to_make_missing(signs, gave_frame=gave_frame)}. If it is a level, {how_to_confirm}."
        )


def _how_to_make_missing(cells: list[str], *, gave_frame: bool) -> str:
    if gave_frame:
        return f"pass {file_advice.na_values(cells)}"
    return f'replace {listing(cells)} with ""'  # an array of text cannot hold NaN, and a blank cell is missing


def _are_dates(levels: list[str]) -> bool:
    if not levels or not all(map(stray_text.DATE.fullmatch, levels)):
        return False
    return not _are_spans_of_years(levels)


def _are_spans_of_years(levels: list[str]) -> bool:
    """Tell whether levels that could be months, such as "2000-04" and "2005-09", are short periods of equal length."""
    all_could_be_months = all(len(level) == len("2000-04") and level[:4].isdigit() for level in levels)
    if not all_could_be_months or len(levels) == 1:
        return False
    lengths = set()
    for level in levels:
        first_year = int(level[:4])
        last_year_of_century = int(level[5:])
        lengths.add((last_year_of_century - first_year) % 100)
    return len(lengths) == 1 and max(lengths) <= _LONGEST_SPAN_OF_YEARS


def warn_of_numeric_categories(levels_by_key: Mapping[Hashable, tuple[Any, ...]], n_design_columns: int) -> None:
    """Warn if categories whose many levels are all numbers take more than half of the design's columns."""
    suspects = {key: levels for key, levels in levels_by_key.items() if _could_be_measurements(levels)}
    n_suspect_columns = sum(len(levels) - 1 for levels in suspects.values())
    if n_suspect_columns <= n_design_columns / 2:
        return
    for key, levels in suspects.items():
        warn(
            f"The column {key!r} is a category whose {len(levels):,} levels are all numbers, as pandas.read_spss makes "
            f"them, so it takes {len(levels) - 1:,} of the design's {n_design_columns:,} columns. If it is a factor, "
            f"write C({in_formula(key)}). If it is a measurement, run data[{key!r}] = data[{key!r}].astype(float)"
        )


def _could_be_measurements(levels: tuple[Any, ...]) -> bool:
    return len(levels) > _MOST_POINTS_OF_SCALE and all(number_in(level) is not None for level in levels)
