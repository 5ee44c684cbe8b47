"""A summary as cells of text, and the arithmetic of fitting them to a width. Each format starts from this."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from regsubsets.report.numbers import at_point

TEXT, RIGHT, CENTRE = "l", "r", "c"


class Grid(NamedTuple):
    """A table as text. In a column that is not TEXT, numbers align on the point, and marks hang after them."""

    title: str
    header: list[str]
    rows: list[list[str]]
    marks: list[list[str]]
    align: list[str]
    rule_before: int | None = None  #: a row that a line sets off from those above

    @property
    def numeric(self) -> list[bool]:
        """Which columns never wrap."""
        return [side != TEXT for side in self.align]

    def continues(self, row: int) -> bool:
        """Tell whether a row belongs to the one above, as a standard error does. No break may part them."""
        return row < len(self.rows) and self.rule_before is not None and not self.rows[row][0]

    def padding(self, column: int, width: Callable[[str, str], float]) -> list[tuple[float, float]]:
        """Give the space before and after each cell that lines the points up. ``width`` measures text and a mark."""
        parts = [at_point(row[column]) if self.align[column] != TEXT else None for row in self.rows]
        sizes = [
            part and (width(part[0], ""), width(part[1], marks[column]))
            for part, marks in zip(parts, self.marks, strict=True)
        ]
        before, after = (max((size[side] for size in sizes if size), default=0) for side in (0, 1))
        return [
            ((before - size[0]) * (self.align[column] == CENTRE), after - size[1]) if size else (0, 0) for size in sizes
        ]


class Page(NamedTuple):
    """A whole summary as text."""

    title: str
    lead: list[str]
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
        return Page(spell(self.title), each(self.lead), each(self.facts), grids, each(self.notes))


def panels(widths: Sequence[float], room: float) -> list[list[int]]:
    """Split columns that are too wide together into panels of about equal width, each starting with the first."""

    def fill(limit: float) -> list[list[int]]:
        groups = [[0]]
        for column in range(1, len(widths)):
            if len(groups[-1]) > 1 and sum(widths[c] for c in groups[-1]) + widths[column] > limit:
                groups.append([0])
            groups[-1].append(column)
        return groups

    fewest = len(fill(room))
    return next(groups for tenths in range(5, 11) if len(groups := fill(room * tenths / 10)) == fewest)


def squeeze(widths: Sequence[float], numeric: Sequence[bool], room: float, least: float) -> list[float]:
    """Narrow the widest text columns, to no less than ``least``, until all fit in the room."""
    limit = max(widths)
    while True:
        narrowed = [width if fixed else min(width, limit) for width, fixed in zip(widths, numeric, strict=True)]
        if sum(narrowed) <= room or limit <= least:
            return narrowed
        limit = max(least, min(limit - 1, room))
