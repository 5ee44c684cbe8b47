"""The object that every ``summary()`` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from regsubsets._errors import InputError, check_integer, printable
from regsubsets.report import html, latex, text
from regsubsets.report.table import Change, Page, Table, number, one_line, plain_value, relabel, to_grid


class Content(NamedTuple):
    """What a Results class has to say."""

    title: str
    facts: Mapping[str, Any]
    tables: Sequence[Table]
    notes: Sequence[str] = ()


def check_labels(labels: Any) -> dict[str, str]:
    """Require a mapping from names to labels."""
    if labels is not None and not isinstance(labels, Mapping):
        raise InputError("labels must be a dict from names to labels, such as {'x1': 'Aluminate'}.")
    return {str(name): str(label) for name, label in (labels or {}).items()}


class Summary:
    """Tables with a title and notes. It prints as text, and shows as HTML in Jupyter."""

    def __init__(self, content: Content, digits: int, labels: Any, caption: str | None, max_rows: int) -> None:
        digits, self._labels = check_integer("digits", digits, 0, 15), check_labels(labels)
        self._tables = [replace(table, frame=table.frame.head(max_rows)) for table in content.tables]
        notes = list(content.notes)
        if any(isinstance(cell, Change) for table in self._tables for cell in table.frame.get("Terms", ())):
            notes.insert(0, '"..." stands for the terms of the row above.')
        for table in content.tables:
            if len(table.frame) > max_rows:
                notes.insert(0, f"The first {max_rows:,} of {len(table.frame):,} rows are shown; max_rows= shows more.")
        facts = [f"{name}: {self._fact(value, digits)}" for name, value in content.facts.items()]
        self._page = Page(
            one_line(content.title if caption is None else caption),
            [one_line(fact) for fact in facts],
            [to_grid(table, digits, self._labels) for table in self._tables],
            [one_line(note) for note in notes],
        )

    def _fact(self, value: Any, digits: int) -> str:
        if isinstance(value, tuple):
            return ", ".join(relabel(name, self._labels) for name in value) or "(none)"
        if isinstance(value, float):
            return number(value, digits) or "undefined"
        return f"{value:,}" if isinstance(value, int) else str(value)

    def as_text(self) -> str:
        """Return plain text for a fixed-width font."""
        return text.as_text(self._page)

    def as_html(self) -> str:
        """Return an HTML fragment."""
        return html.as_html(self._page)

    def as_latex(self) -> str:
        """Return LaTeX, for a document that loads ``booktabs`` and ``longtable``."""
        return latex.as_latex(self._page)

    def as_markdown(self) -> str:
        """Return Markdown with pipe tables."""
        return text.as_markdown(self._page)

    def as_frame(self, table: int = 0) -> pd.DataFrame:
        """Return one of the tables, by default the first, with its numbers unrounded."""
        frame = self._tables[check_integer("table", table, 0, len(self._tables) - 1)].frame
        return pd.DataFrame(
            {name: [plain_value(v, self._labels) for v in values.tolist()] for name, values in frame.items()}
        )

    def __repr__(self) -> str:
        return text.as_text(self._page.respelt(printable))

    def _repr_html_(self) -> str:
        return self.as_html()
