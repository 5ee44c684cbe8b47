"""A summary as cells of text, from which each format starts."""

from collections.abc import Callable
from typing import NamedTuple

from regsubsets.report.words.numbers import split_at_point

#: The alignments of a column, by the letters that LaTeX uses. Only a column of TEXT may wrap.
TEXT = "l"
RIGHT = "r"
CENTRE = "c"


class Padding(NamedTuple):
    """The space on each side of a cell."""

    before: float = 0.0
    after: float = 0.0


class Grid(NamedTuple):
    """A table as text. In a column that is not TEXT, numbers align on the point, and marks hang after them."""

    title: str
    header: list[str]
    rows: list[list[str]]
    marks: list[list[str]]  #: for each cell, what follows it, such as a star
    align: list[str]
    divider_before: int | None = None  #: a row that a line sets off from those above
    shows_changes: bool = False  #: whether some model is written by how it differs from the row above
    upper_ends: tuple[int, ...] = ()  #: the columns that end an interval, and so stay beside the one before

    @property
    def columns(self) -> range:
        """The positions of the columns."""
        return range(len(self.header))

    @property
    def may_wrap(self) -> list[bool]:
        """Whether each column may be narrowed by wrapping its cells."""
        return [alignment == TEXT for alignment in self.align]

    def marked_rows(self) -> list[list[str]]:
        """Give the rows with each mark joined to its cell, for the formats that cannot raise a mark."""
        joined_rows = []
        for cells, marks in zip(self.rows, self.marks, strict=True):
            joined_rows.append([cell + mark for cell, mark in zip(cells, marks, strict=True)])
        return joined_rows

    def continues(self, row: int) -> bool:
        """Tell whether a row belongs to the one above, so that no page break may part them.

        In a comparison, which has a divider, those are the rows of standard errors, which have no name of their own.
        """
        return row < len(self.rows) and self.divider_before is not None and not self.rows[row][0]

    def is_phrase(self, row: int, column: int) -> bool:
        """Tell whether a cell has words, such as "Average by AIC", that stand under a comparison's numbers.

        They wrap as a heading does, so that they do not widen the column.
        """
        is_below_divider = self.divider_before is not None and row >= self.divider_before
        return is_below_divider and self.align[column] == CENTRE and " " in self.rows[row][column]

    def has_divider_above(self, row: int) -> bool:
        """Tell whether to draw a line above a row. The first row already has that of the header."""
        return row == self.divider_before and row > 0

    def panels(self, columns_of_panels: list[list[int]]) -> list["Grid"]:
        """Split the grid into panels of some columns. Each has only the rows that it fills, and the first the title."""
        if len(columns_of_panels) == 1:
            return [self]
        first, *later = [self._with_columns(columns).without_empty_rows() for columns in columns_of_panels]
        return [first, *(panel._replace(title="") for panel in later)]

    def _with_columns(self, columns: list[int]) -> "Grid":
        def chosen(cells: list[str]) -> list[str]:
            return [cells[column] for column in columns]

        return self._replace(
            header=chosen(self.header),
            rows=[chosen(cells) for cells in self.rows],
            marks=[chosen(marks) for marks in self.marks],
            align=chosen(self.align),
            upper_ends=tuple(place for place, column in enumerate(columns) if column in self.upper_ends),
        )

    def without_empty_rows(self) -> "Grid":
        """Leave out the rows that have nothing but their name, which is in the first column."""
        kept = [row for row, cells in enumerate(self.rows) if any(cells[1:])]
        divider_before = self.divider_before
        if divider_before is not None:
            divider_before = sum(row < divider_before for row in kept)
        return self._replace(
            rows=[self.rows[row] for row in kept],
            marks=[self.marks[row] for row in kept],
            divider_before=divider_before,
        )

    def padding(self, column: int, measure: Callable[[str, str], float]) -> list[Padding]:
        """Give the space around each cell of a column that lines the points up.

        Padding after makes all the fractions equally wide, which is enough if the column is aligned on the right. A
        centred column also needs equally wide whole parts. ``measure`` gives the width of text with a mark after it.
        """
        paddings = [Padding()] * len(self.rows)
        if self.align[column] == TEXT:
            return paddings

        whole_widths = {}
        fraction_widths = {}
        for row, cells in enumerate(self.rows):
            number = split_at_point(cells[column])
            if number is not None:
                whole_widths[row] = measure(number.whole, "")
                fraction_widths[row] = measure(number.fraction, self.marks[row][column])

        widest_whole = max(whole_widths.values(), default=0.0)
        widest_fraction = max(fraction_widths.values(), default=0.0)
        for row in whole_widths:
            before = widest_whole - whole_widths[row] if self.align[column] == CENTRE else 0.0
            paddings[row] = Padding(before, after=widest_fraction - fraction_widths[row])
        return paddings


class Page(NamedTuple):
    """A whole summary as text, in which the symbols are still codes."""

    title: str
    lead: list[str]
    facts: list[str]
    grids: list[Grid]
    notes: list[str]

    def footnotes(self) -> list[str]:
        """Give all the text around the tables as sentences, for the formats that put it below them as journals do."""
        facts = ["; ".join(self.facts) + "."] if self.facts else []
        return [*self.lead, *facts, *self.notes]

    def respelt(self, respell: Callable[[str], str]) -> "Page":
        """Apply a function to every piece of text."""

        def respell_each(texts: list[str]) -> list[str]:
            return [respell(text) for text in texts]

        grids = []
        for grid in self.grids:
            rows = [respell_each(cells) for cells in grid.rows]
            grids.append(grid._replace(title=respell(grid.title), header=respell_each(grid.header), rows=rows))
        return Page(
            title=respell(self.title),
            lead=respell_each(self.lead),
            facts=respell_each(self.facts),
            grids=grids,
            notes=respell_each(self.notes),
        )
