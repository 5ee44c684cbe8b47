"""From a table's values to its cells of text, by the user's choice of digits, labels and the form of the terms."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from regsubsets.report.page import CENTRE, RIGHT, TEXT, Grid
from regsubsets.report.table import MODELS_COLUMN, Number, Table
from regsubsets.report.tick_grid import with_ticks
from regsubsets.report.words import numbers
from regsubsets.report.words.labels import Labels
from regsubsets.report.words.symbols import MINUS, TICK, one_line

#: A column holds probabilities if its key ends with one of these.
_PROBABILITY_KEYS = ("pvalue", "weight", "importance")
#: Unless the user asks, a model is written as changes only if it has more terms and more characters than these.
_SHORT_MODEL_TERMS = 3
_SHORT_MODEL_CHARACTERS = 56


class _Column(NamedTuple):
    cells: list[str]
    shows_changes: bool = False  #: see ``Grid.shows_changes``


@dataclass(frozen=True, kw_only=True)
class Layout:
    """The user's choices, as ``Results.summary`` describes them, and the writing of cells by them."""

    digits: int | dict[str, int] | None
    labels: Labels
    terms: str | None

    def grids(self, table: Table, *, is_main: bool) -> list[Grid]:
        """Write a table out. Only the main table of a summary gives its models in the user's form.

        The result is one grid, unless a wide table of ticks has to be split in two.
        """
        keys = list(table.frame)
        columns = [self._write_column(table, key, is_main) for key in keys]
        row_numbers = range(len(table.frame))
        grid = Grid(
            title=self.labels.write_note(table.title),
            header=[self._write_header(table, key) for key in keys],
            rows=[[column.cells[row] for column in columns] for row in row_numbers],
            marks=[[table.marks.get((row, key), "") for key in keys] for row in row_numbers],
            align=_alignments(table),
            divider_before=table.summary_from,
            shows_changes=any(column.shows_changes for column in columns),
            upper_ends=() if table.is_comparison else _upper_ends(keys),
        )
        if table.is_comparison:  # The user's choice of columns may have left out every model that has some row.
            return [grid.without_empty_rows()]
        if is_main and self.terms == "grid":
            return self._tick_terms(table, grid)
        return [grid]

    def write(self, value: Any, key: str = "") -> str:
        """Write a value that stands alone or brings its own style. ``key`` is its column, if it has one."""
        if value is None:
            return ""
        if isinstance(value, Number):
            return self._write_number(value, key)
        if isinstance(value, tuple):
            names = ", ".join(self.labels(name) for name in value)
            return one_line(names) if names else "(none)"
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if isinstance(value, float):
            return self._write_number(Number(value, numbers.for_column([value])), key)
        if isinstance(value, int | np.integer):
            return numbers.Style(decimals=0).write(float(value))
        if isinstance(value, str):
            return self.labels.write_note(value)
        return one_line(value)

    def _write_term(self, name: str) -> str:
        return self.write((name,))

    def _write_header(self, table: Table, key: str) -> str:
        if table.is_comparison:  # The key is the user's name for a model.
            return one_line(key)
        return self.labels.write_note(table.heading(key))

    def _write_column(self, table: Table, key: str, is_main: bool) -> _Column:
        series = table.frame[key]
        values = series.tolist()
        if table.is_term_column(key):
            return _Column([self._write_term(name) if name else "" for name in values])
        if key == MODELS_COLUMN and table.lists_models and is_main:
            return self._write_models(values)
        if series.dtype.kind != "f":
            return _Column([self.write(value, key) for value in values])

        if key.endswith(_PROBABILITY_KEYS):
            style = numbers.PROBABILITY
        else:
            marked_rows = [row for row, column in table.marks if column == key and row < len(values)]
            style = numbers.for_column(values, marked_rows)
        largest = max((abs(value) for value in values if math.isfinite(value)), default=0.0)
        return _Column([self._write_number(Number(value, style), key, largest) for value in values])

    def _write_number(self, cell: Number, key: str, largest: float | None = None) -> str:
        """Write a number or an interval. ``largest`` is the largest size in its column, if that shares one style."""
        if math.isnan(cell.value):
            return ""
        decimals = self._given_decimals(cell, key)

        def write(value: float) -> str:
            if decimals is None:
                return cell.style.write(value)
            return numbers.for_given_decimals(value, decimals, cell.style, largest).write(value)

        if cell.upper is not None:
            return numbers.as_interval(write(cell.value), write(cell.upper))
        if cell.enclosed:
            return f"({write(cell.value)})"
        return write(cell.value)

    def _given_decimals(self, cell: Number, column_key: str) -> int | None:
        """Give the decimals that the user set for a cell, if any. Its own key comes before its column's."""
        if not isinstance(self.digits, dict):
            return self.digits
        if cell.key in self.digits:
            return self.digits[cell.key]
        return self.digits.get(column_key)

    def _write_models(self, models: list[tuple[str, ...]]) -> _Column:
        cells = []
        shows_changes = False
        above: tuple[str, ...] = ()
        for model in models:
            if self._is_written_as_changes(model, above):
                cells.append(self._write_changes(model, above))
                shows_changes = True
            else:
                cells.append(self.write(model))
            above = model
        return _Column(cells, shows_changes)

    def _is_written_as_changes(self, model: tuple[str, ...], above: tuple[str, ...]) -> bool:
        """Tell whether to name a model by how it differs from the one above: if asked, or if that is far shorter."""
        n_changes = len(set(model) ^ set(above))
        if n_changes == 0 or set(model).isdisjoint(above):
            return False
        if self.terms is not None:
            return self.terms == "changes"
        is_long = len(model) > _SHORT_MODEL_TERMS and len(self.write(model)) > _SHORT_MODEL_CHARACTERS
        return is_long and n_changes <= len(model) / 2

    def _write_changes(self, model: tuple[str, ...], above: tuple[str, ...]) -> str:
        added = [f"+ {self._write_term(name)}" for name in model if name not in above]
        dropped = [f"{MINUS} {self._write_term(name)}" for name in above if name not in model]
        return " ".join(["...", *added, *dropped])

    def _tick_terms(self, table: Table, grid: Grid) -> list[Grid]:
        terms = table.terms_in_models()
        ticks = []
        for model in table.frame[MODELS_COLUMN]:
            ticks.append([TICK if term in model else "" for term in terms])
        names = [self._write_term(term) for term in terms]
        return with_ticks(grid, list(table.frame).index(MODELS_COLUMN), names, ticks)


def _upper_ends(keys: list[str]) -> tuple[int, ...]:
    """Find the columns such as ``naive_upper`` that follow their ``naive_lower``."""
    return tuple(
        place
        for place, key in enumerate(keys[1:], start=1)
        if key.endswith("upper") and keys[place - 1] == key.removesuffix("upper") + "lower"
    )


def _alignments(table: Table) -> list[str]:
    if table.is_comparison:
        n_models = len(table.frame.columns) - 1
        return [TEXT] + [CENTRE] * n_models
    return [RIGHT if _holds_numbers(series) else TEXT for _, series in table.frame.items()]


def _holds_numbers(series: pd.Series) -> bool:
    return series.dtype.kind in "iuf" or any(isinstance(cell, Number) for cell in series)
