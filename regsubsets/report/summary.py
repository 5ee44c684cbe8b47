"""The object that every ``summary()`` returns."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, Literal

import pandas as pd

from regsubsets._errors import InputError, check_integer
from regsubsets._notes import Note, joined
from regsubsets.report.formats import html, latex, markdown, spreadsheet, text
from regsubsets.report.layout import Layout
from regsubsets.report.options import check_digits, check_form_of_terms, choose_columns
from regsubsets.report.page import Grid, Page
from regsubsets.report.table import Content, Legend, NoteOnTable, Table, note_on_rows_left_out
from regsubsets.report.words.labels import Labels
from regsubsets.report.words.symbols import one_line

_NOTE_ON_CHANGES = Note('"..." stands for the terms of the row above.')


def _cut_long_tables(tables: list[Table], max_rows: int) -> tuple[list[Table], list[Note]]:
    """Keep the first rows of each table, and give a note for each table that was cut.

    A comparison is left as it is. It has cut its own coefficients, and must keep the rows below them.
    """
    cut_tables = []
    notes: list[Note] = []
    for table in tables:
        n_rows = len(table.frame)
        if n_rows <= max_rows or table.whole or table.is_comparison:
            cut_tables.append(table)
        else:
            cut_tables.append(replace(table, frame=table.frame.head(max_rows)))
            notes.insert(0, note_on_rows_left_out(max_rows, n_rows, "rows"))
    return cut_tables, notes


def _notes_for(grids: list[Grid], given: Iterable[Note | Legend | NoteOnTable]) -> list[Note]:
    """Give the notes that these grids need. What they say of marks and abbreviations depends on what is shown."""
    shown_marks: set[str] = set()
    for grid in grids:
        for row_of_marks in grid.marks:
            shown_marks.update("".join(row_of_marks))

    shown_titles = {grid.title for grid in grids}

    notes = [_NOTE_ON_CHANGES] if grids[0].shows_changes else []
    for entry in given:
        if isinstance(entry, Legend):
            notes.append(_explain_marks(entry, shown_marks))
        elif not isinstance(entry, NoteOnTable):
            notes.append(entry)
        elif entry.table.title in shown_titles:
            notes.append(entry.note)
    return [note for note in notes if note]


def _explain_marks(legend: Legend, shown_marks: set[str]) -> Note:
    clauses = [meaning for mark, meaning in legend.meanings.items() if mark in shown_marks]
    if not clauses:
        return Note()
    return Note("{clauses}.", clauses=joined("; ", clauses)).followed_by(legend.remark)


class Summary:
    """Tables with a title and notes, as the ``summary`` method of any results returns them.

    It prints as text, and shows as HTML in Jupyter. In every format, the user's names stay text.
    """

    def __init__(
        self, content: Content, *, digits: Any, labels: Any, caption: Any, max_rows: int, columns: Any, terms: Any
    ) -> None:
        digits = check_digits(digits, content.tables)
        self._labels = Labels(labels)
        tables = choose_columns(content.tables, columns)
        check_form_of_terms(terms, tables[0])
        self._layout = Layout(digits=digits, labels=self._labels, terms=terms)
        self._tables, notes_on_cuts = _cut_long_tables(tables, max_rows)

        grids: list[Grid] = []
        for place, table in enumerate(self._tables):
            grids += self._layout.grids(table, is_main=place == 0)
        self._notes = _notes_for(grids, [*notes_on_cuts, *content.notes])
        self._page = Page(
            title=self._labels.write_note(content.title) if caption is None else one_line(caption),
            lead=[self._labels.write_note(note) for note in content.lead],
            facts=[self._write_fact(name, value) for name, value in content.facts.items()],
            grids=grids,
            notes=[self._labels.write_note(note) for note in self._notes],
        )

    def _write_fact(self, name: str, value: Any) -> str:
        written = self._layout.write(value)
        if not written:  # The value is NaN or None.
            written = "undefined"
        return f"{self._labels.write_note(name)}: {written}"

    def _page_for_paper(self, notes: Any) -> Page:
        """Give the page with the ``notes`` that the user asked for: ours without their advice, none, or the user's."""
        if notes is True:
            without_advice = [note.for_paper() for note in self._notes]
            return self._page._replace(notes=[self._labels.write_note(note) for note in without_advice if note])

        if notes is False:
            notes = []
        elif isinstance(notes, str):
            notes = [notes]
        elif not isinstance(notes, list | tuple):
            raise InputError(f"notes must be True, False, or your own text, not {notes!r}.")
        return self._page._replace(lead=[], facts=[], notes=[one_line(note) for note in notes])

    def as_text(self) -> str:
        """Write the summary as plain text.

        Returns
        -------
        str
            Text for a fixed-width font.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit().summary().as_text().splitlines()[0]
        'Best subsets'
        """
        return text.as_text(self._page)

    def as_html(self) -> str:
        """Write the summary as HTML.

        Returns
        -------
        str
            A fragment with its own style, which sets no colours.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit().summary().as_html().count("<table>")
        2
        """
        return html.as_html(self._page)

    def as_latex(
        self,
        label: str | None = None,
        environment: Literal["table", "table*", "longtable", "tabular"] | None = None,
        notes: bool | str | Sequence[str] = True,
    ) -> str:
        """Write the summary as LaTeX, for a document that loads ``booktabs``, ``longtable`` and ``graphicx``.

        Parameters
        ----------
        label : str, optional
            A key to refer to the table by, such as ``"tab:models"``.
        environment : {"table", "table*", "longtable", "tabular"}, optional
            By default, ``"table"`` if it fits one of two columns and otherwise ``"table*"``, with a float for each
            page; past ten pages, ``"longtable"``. A ``"tabular"`` has no caption and does not float.
        notes : bool or str or list of str
            Whether to put the notes under the table, less the hints about this library; or your own notes instead.

        Returns
        -------
        str
            The LaTeX. Only a table that must shrink to fit its place needs ``graphicx``.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> "{tab:cement}" in search.fit().summary().as_latex(label="tab:cement")
        True
        """
        return latex.as_latex(self._page_for_paper(notes), label, environment)

    def as_markdown(self) -> str:
        """Write the summary as Markdown.

        Returns
        -------
        str
            Markdown with pipe tables.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit().summary().as_markdown().splitlines()[0]
        '**Best subsets**'
        """
        return markdown.as_markdown(self._page)

    def as_frame(self, table: int = 0) -> pd.DataFrame:
        """Give one of the tables as a frame, with its numbers unrounded.

        Parameters
        ----------
        table : int
            Which table of the summary; the main one is 0.

        Returns
        -------
        DataFrame
            The table under its headings, with every list of terms written out.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit().summary().as_frame()["Terms"][2]
        'x1, x2'
        """
        place = check_integer("table", table, 0, len(self._tables) - 1)
        has_ticks = place == 0 and self._layout.terms == "grid"
        return spreadsheet.as_frame(self._tables[place], self._labels, ticks=has_ticks)

    def as_csv(self, table: int = 0) -> str:
        """Write one of the tables as comma-separated values, with its numbers unrounded.

        Parameters
        ----------
        table : int
            Which table of the summary; the main one is 0.

        Returns
        -------
        str
            The values. Text that a spreadsheet would run as a formula has an apostrophe before it.

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit().summary(columns=["size", "terms"]).as_csv().splitlines()[3]
        '2,"x1, x2"'
        """
        return spreadsheet.as_csv(self.as_frame(table))

    def to_docx(self, path: str | os.PathLike[str], notes: bool | str | Sequence[str] = True) -> None:
        """Write the summary to a Word file, as real tables. This needs the ``docx`` extra.

        Parameters
        ----------
        path : str or path
            The file to write.
        notes : bool or str or list of str
            Whether to put the notes under the table, less the hints about this library; or your own notes instead.

        Returns
        -------
        None

        Examples
        --------
        >>> from regsubsets import SubsetSearch, datasets
        >>> search = SubsetSearch.from_formula("y ~ .", datasets.load("hald"))
        >>> search.fit().summary().to_docx("cement.docx")
        """
        from regsubsets.report.formats import word  # needs the docx extra

        word.write(self._page_for_paper(notes), path)

    def __repr__(self) -> str:
        return text.as_text(self._page, for_console=True)

    def _repr_html_(self) -> str:
        return self.as_html()
