"""A summary as plain text, for a fixed-width font."""

import itertools
import re
import textwrap
from typing import NamedTuple

from regsubsets._errors import printable, printable_symbol
from regsubsets.report.formats.column_widths import narrow_to_fit, split_into_panels
from regsubsets.report.page import CENTRE, RIGHT, Grid, Page
from regsubsets.report.words import symbols

#: In characters: the narrowest page, the width that cells wrap to fit, and the width at which a table is split.
_NARROWEST_PAGE = 72
_WRAPPED_TABLE = 100
_WIDEST_PANEL = 120
#: A column is never narrowed below the first width. Up to the second, it stays wide enough not to break a name.
_NARROWEST_COLUMN = 24
_WIDEST_FOR_ONE_NAME = 44
_COLUMN_SPACING = 2
_BETWEEN_FACTS = "    "
#: These stand for a line across the page, whose width is known last, and for a space where no line may break.
#: No cell can hold them, since ``symbols.one_line`` has replaced all control characters.
_DIVIDER = "\0"
_UNBREAKABLE_SPACE = "\1"


class _Panel(NamedTuple):
    title: str
    lines: list[str]


def as_text(page: Page, *, for_console: bool = False) -> str:
    """Lay the page out. ``for_console`` respells the characters that standard output cannot encode."""
    page = page._replace(grids=[_with_aligned_points(grid) for grid in page.grids])
    # Respelling changes the length of a cell, so it comes before the columns are measured.
    page = page.respelt(_spell_for_console if for_console else symbols.as_text)

    panels: list[_Panel] = []
    for grid in page.grids:
        panels += _panels(grid)
    width = _NARROWEST_PAGE
    for panel in panels:
        width = max(width, *map(len, panel.lines))

    lines = [*textwrap.wrap(page.title, width), "=" * width]
    if page.lead:
        lines += textwrap.wrap(" ".join(page.lead), width, break_on_hyphens=False)
        lines.append("")
    lines += _lines_of_facts(page.facts, width)
    for panel in panels:
        lines.append("")
        lines += textwrap.wrap(panel.title, width)
        lines += ["-" * width if line == _DIVIDER else line for line in panel.lines]
    lines.append("=" * width)
    for note in page.notes:
        lines += textwrap.wrap(note, width, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(line.rstrip() for line in lines)


def _spell_for_console(text: str) -> str:
    return printable(symbols.as_text(text, printable_symbol))


def _lines_of_facts(facts: list[str], width: int) -> list[str]:
    """Put as many facts on each line as fit."""
    lines: list[str] = []
    for fact in facts:
        if lines and len(lines[-1] + _BETWEEN_FACTS + fact) <= width:
            lines[-1] += _BETWEEN_FACTS + fact
        else:
            lines += textwrap.wrap(fact, width)
    return lines


def _with_aligned_points(grid: Grid) -> Grid:
    """Join the marks to their cells, and pad the numbers with spaces so that their points line up."""
    rows = grid.marked_rows()
    header = list(grid.header)
    for column in grid.columns:
        paddings = grid.padding(column, measure=lambda text, mark: len(text + mark))
        for cells, padding in zip(rows, paddings, strict=True):
            cells[column] = " " * int(padding.before) + cells[column] + " " * int(padding.after)
        if grid.align[column] == RIGHT:  # The heading ends over the last digit, and not over the marks.
            longest_mark = max((len(marks[column]) for marks in grid.marks), default=0)
            header[column] += " " * longest_mark
    return grid._replace(header=header, rows=rows)


def _column_widths(grid: Grid) -> list[int]:
    """Give the width of each column, with the space that follows it."""
    columns = list(zip(grid.header, *grid.rows, strict=True))
    natural_widths = [max(map(len, cells)) + _COLUMN_SPACING for cells in columns]

    words = " ".join(itertools.chain.from_iterable(columns)).split()
    longest_word = max(map(len, words), default=0)
    # The longest word may be a term that is added to the model above.
    for_longest_word = min(len("... + ") + longest_word + _COLUMN_SPACING, _WIDEST_FOR_ONE_NAME)
    for_longest_heading = max(map(len, grid.header)) + _COLUMN_SPACING
    narrowest = max(_NARROWEST_COLUMN, for_longest_word, for_longest_heading)

    widths = narrow_to_fit(natural_widths, grid.may_wrap, _WRAPPED_TABLE + _COLUMN_SPACING, narrowest)
    return [int(width) for width in widths]


def _panels(grid: Grid) -> list[_Panel]:
    widths = _column_widths(grid)
    columns_of_panels = split_into_panels(widths, _WIDEST_PANEL, grid.upper_ends)
    panels = []
    for panel, columns in zip(grid.panels(columns_of_panels), columns_of_panels, strict=True):
        lines = _lines_of_panel(panel, [widths[column] for column in columns])
        panels.append(_Panel(panel.title, lines))
    return panels


def _lines_of_panel(panel: Grid, widths: list[int]) -> list[str]:
    lines = [*_lines_of_row(panel.header, panel.align, widths), _DIVIDER]
    rows = [list(cells) for cells in panel.rows]
    for row, cells in enumerate(rows):
        if panel.has_divider_above(row):
            lines.append(_DIVIDER)
        if cells[0] and panel.continues(row + 1):  # A long name runs on beside the standard errors.
            first_line, *later_lines = _lines_of_cell(cells[0], widths[0] - _COLUMN_SPACING, panel.align[0])
            cells[0] = first_line
            rows[row + 1][0] = " ".join(later_lines)
        lines += _lines_of_row(cells, panel.align, widths)
    return lines


def _lines_of_row(cells: list[str], alignments: list[str], widths: list[int]) -> list[str]:
    """Write a row on as many lines as its tallest cell needs."""
    wrapped_cells = []
    for cell, alignment, width in zip(cells, alignments, widths, strict=True):
        room = max(width - _COLUMN_SPACING, 1)
        wrapped_cells.append(_lines_of_cell(cell, room, alignment))

    lines = []
    for pieces in itertools.zip_longest(*wrapped_cells, fillvalue=""):
        padded = [piece.ljust(width) for piece, width in zip(pieces, widths, strict=True)]
        lines.append("".join(padded).rstrip())
    return lines


def _lines_of_cell(cell: str, room: int, alignment: str) -> list[str]:
    if alignment == RIGHT:
        return [cell.rjust(room)]
    if alignment == CENTRE:
        return [cell.center(room)]
    if len(cell) <= room:
        return [cell]
    with_signs_attached = re.sub(r"(?<= [+-]) ", _UNBREAKABLE_SPACE, cell)
    lines = textwrap.wrap(with_signs_attached, room, break_on_hyphens=False)
    return [line.replace(_UNBREAKABLE_SPACE, " ") for line in lines]
