"""A table's content, and its cells as text that every format then escapes in its own way."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

#: How the columns of the results' frames are headed in tables and on axes. Losses and criteria bring their own.
HEADINGS = {
    "rsquared": "R²",
    "rsquared_pred": "Pred. R²",
    "pvalue": "p-value",
    "std_error": "Std. error",
    "df": "df",
    "rsquared_original": "Back R²",
    "lack_of_fit_pvalue": "Its p-value",
    "lambda_hat": "lambda",
    "cooks_distance": "Cook's D",
}


def heading(name: str) -> str:
    """Give the heading for a column of a results frame."""
    return HEADINGS.get(name, name[:1].upper() + name[1:].replace("_", " "))


class Change(NamedTuple):
    """A cell that names a model by how it differs from the one in the row above."""

    terms: tuple[str, ...]
    above: tuple[str, ...]


class Enclosed(NamedTuple):
    """A number shown in parentheses, as a standard error is."""

    value: float


@dataclass(frozen=True, eq=False)
class Table:
    """Values under their headings. A tuple in a cell holds the names of terms."""

    frame: pd.DataFrame
    title: str = ""
    marks: Mapping[tuple[int, str], str] = field(default_factory=dict)  #: what follows a cell
    rule_before: int | None = None  #: a row that a line sets off from those above
    right: bool = False  #: whether to align all but the first column as numbers, whatever they hold

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        title: str = "",
        marks: Mapping[tuple[int, str], str] | None = None,
        heading: Callable[[str], str] = heading,
    ) -> "Table":
        """Make a table from a results frame, whose single terms and long models get their display forms."""
        frame = frame.reset_index(drop=True)
        for name in {"term", "replaces"} & set(frame):
            frame[name] = [(term,) if isinstance(term, str) and term else None for term in frame[name]]
        if "terms" in frame:
            models = frame["terms"].tolist()
            cells = [_shortest(model, above) for model, above in zip(models, [(), *models], strict=False)]
            frame["terms"] = pd.Series(cells, dtype=object)
        marks = {(row, heading(name)): mark for (row, name), mark in (marks or {}).items()}
        return cls(frame.rename(columns=heading), title, marks)


def coefficient_table(fit: Any) -> pd.DataFrame:
    """Tabulate the coefficients of a fitted model, by term."""
    limits = fit.conf_int()
    columns = {"coefficient": fit.params, "std_error": fit.bse, "statistic": fit.tvalues, "pvalue": fit.pvalues}
    return pd.DataFrame(columns | {"lower": limits[0], "upper": limits[1]}).rename_axis("term")


def _shortest(model: tuple[str, ...], above: tuple[str, ...]) -> tuple[str, ...] | Change:
    long = len(model) > 3 and len(", ".join(model)) > 56
    return Change(model, above) if long and 0 < 2 * len(set(model) ^ set(above)) <= len(model) else model


class Grid(NamedTuple):
    """A table as text. A mark hangs to the right of its number, so that digits stay aligned."""

    title: str
    header: list[str]
    rows: list[list[str]]
    marks: list[list[str]]
    numeric: list[bool]
    rule_before: int | None


class Page(NamedTuple):
    """A whole summary as text."""

    title: str
    facts: list[str]
    grids: list[Grid]
    notes: list[str]

    def respelt(self, spell: Callable[[str], str]) -> "Page":
        """Change every piece of text. This comes before the layout, so that the columns stay aligned."""

        def each(texts: list[str]) -> list[str]:
            return list(map(spell, texts))

        grids = [
            grid._replace(title=spell(grid.title), header=each(grid.header), rows=list(map(each, grid.rows)))
            for grid in self.grids
        ]
        return Page(spell(self.title), each(self.facts), grids, each(self.notes))


def one_line(text: object) -> str:
    """Replace line breaks and other control characters by spaces."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]", " ", str(text))


def relabel(name: str, labels: Mapping[str, str]) -> str:
    """Apply the user's labels to a name, or to the variables in an interaction or a level."""

    def label(part: str) -> str | None:
        if part in labels or "(" not in part:
            return labels.get(part)
        # What the user wrote as I(x**2) is named I(x ** 2).
        return next((text for key, text in labels.items() if key.replace(" ", "") == part.replace(" ", "")), None)

    if not labels:
        return name
    parts = filter(None, (re.fullmatch(r"(.*?)(\[.*\])?", part, re.DOTALL) for part in name.split(":")))
    return label(name) or ":".join(label(part[0]) or (label(part[1]) or part[1]) + (part[2] or "") for part in parts)


def _join(names: Sequence[str], labels: Mapping[str, str]) -> str:
    return ", ".join(relabel(name, labels) for name in names)


def plain_value(value: Any, labels: Mapping[str, str]) -> Any:
    """Give a cell as a DataFrame should hold it."""
    if isinstance(value, Enclosed):
        return value.value
    return _join(value.terms if isinstance(value, Change) else value, labels) if isinstance(value, tuple) else value


def number(value: float, digits: int, probability: bool = False) -> str:
    """Write a number with so many decimals, or in scientific form where those would hide it."""
    if math.isnan(value):
        return ""
    if probability and value < 10.0 ** -max(digits, 1):
        return f"<{10.0 ** -max(digits, 1):.{max(digits, 1)}f}"
    if value != 0 and not 10.0**-digits <= abs(value) < 1e8 and math.isfinite(value) and (digits or abs(value) > 1):
        return f"{value:.{max(digits - 1, 1)}e}"
    return f"{value:z.{digits}f}"


def _cell(value: Any, digits: int, probability: bool, labels: Mapping[str, str]) -> str:
    if isinstance(value, Enclosed):
        return "" if math.isnan(value.value) else f"({number(value.value, digits)})"
    if isinstance(value, Change):
        gained = [f"+ {relabel(name, labels)}" for name in value.terms if name not in value.above]
        lost = [f"- {relabel(name, labels)}" for name in value.above if name not in value.terms]
        return " ".join(["...", *gained, *lost])
    if isinstance(value, tuple):
        return _join(value, labels) if value else "(none)"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, float):
        return number(value, digits, probability)
    return "" if value is None else str(value)


def _far_from_one(values: Any, digits: int) -> bool:
    """Tell whether a whole column reads better in scientific form."""
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    return bool(largest >= 1e8 or 0 < largest < min(0.01, 10.0 ** (1 - digits)))


def to_grid(table: Table, digits: int, labels: Mapping[str, str]) -> Grid:
    """Format every cell."""
    columns, numeric = [], list[bool]()
    for name, series in table.frame.items():
        values = series.tolist()
        probability = "p-value" in name
        if series.dtype.kind == "f" and not probability and _far_from_one(series.to_numpy(), digits):
            values = ["" if math.isnan(value) else f"{value:.{digits}e}" for value in values]
        columns.append([one_line(_cell(value, digits, probability, labels)) for value in values])
        numeric.append(bool(numeric) if table.right else series.dtype.kind in "iuf")
    header = [str(name) for name in table.frame.columns]
    marks = [[table.marks.get((row, name), "") for name in header] for row in range(len(table.frame))]
    rows = [list(row) for row in zip(*columns, strict=True)]
    return Grid(one_line(table.title), [one_line(name) for name in header], rows, marks, numeric, table.rule_before)


def panels(widths: Sequence[float], room: float) -> list[list[int]]:
    """Split columns that are too wide together into panels, each starting with the first."""
    groups = [[0]]
    for column in range(1, len(widths)):
        if len(groups[-1]) > 1 and sum(widths[c] for c in groups[-1]) + widths[column] > room:
            groups.append([0])
        groups[-1].append(column)
    return groups


def squeeze(widths: Sequence[float], numeric: Sequence[bool], room: float, least: float) -> list[float]:
    """Narrow the widest text columns, to no less than ``least``, until all fit in the room."""
    limit = max(widths)
    while True:
        narrowed = [width if fixed else min(width, limit) for width, fixed in zip(widths, numeric, strict=True)]
        if sum(narrowed) <= room or limit <= least:
            return narrowed
        limit = max(least, min(limit - 1, room))
