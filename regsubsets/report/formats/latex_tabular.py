"""One grid as LaTeX tabulars that fit across a page. All widths are in points."""

from functools import cached_property
from typing import NamedTuple

from regsubsets.report.formats.column_widths import narrow_to_fit, split_into_panels
from regsubsets.report.formats.font_metrics import count_lines, ems, points
from regsubsets.report.formats.latex_escaping import escape
from regsubsets.report.page import CENTRE, RIGHT, TEXT, Grid

#: The text of the article class is 345 points wide.
PAGE_WIDTH = 344.0
#: A column of text is never narrowed below the first width. Once a table has to be split anyway, the split is planned
#: with the second, so that its text need not be so cramped.
_NARROWEST_COLUMN = 68.0
_COMFORTABLE_COLUMN = 130.0
#: A long heading wraps at its longest word, but at no less than the first width and no more than the second.
_NARROWEST_HEADING = 40.0
_WIDEST_HEADING = 60.0
_POINTS_IN_AN_EM = 8.6
#: Text that was measured to fit must not be wrapped because of the rounding of a sum.
_ROUNDING = 1e-9
#: Less space than this, in ems, would be written as 0.00.
_LEAST_KERN = 0.005
_LINES_OF_HEAD_AND_DIVIDERS = 3
_JUSTIFICATIONS = {TEXT: r"\raggedright", RIGHT: r"\raggedleft", CENTRE: r"\centering"}


class Font(NamedTuple):
    """A size of type, and the spacing that goes with it."""

    command: str
    scale: float  #: its widths, as a share of those that ``font_metrics.points`` gives
    spacing: float  #: the space between two columns


class Block(NamedTuple):
    """Source that no page break may part, such as a coefficient and its standard error."""

    lines: list[str]
    height: int  #: in printed lines


class Tabular(NamedTuple):
    """A table, or a panel of one, before it is put into an environment."""

    column_types: str  #: such as ``@{}lrr@{}``
    head: list[str]
    body: list[Block]
    width: float

    @property
    def height(self) -> int:
        """The number of printed lines."""
        return _LINES_OF_HEAD_AND_DIVIDERS + sum(block.height for block in self.body)

    @property
    def body_lines(self) -> list[str]:
        """The source of all the rows."""
        lines = []
        for block in self.body:
            lines += block.lines
        return lines


class Typesetter:
    """Sets one grid in one font. Text wraps to make it fit, and if that is not enough it is split into panels."""

    def __init__(self, grid: Grid, font: Font) -> None:
        self._grid = grid
        self._font = font
        self._room = PAGE_WIDTH + font.spacing  # Each width includes the spacing, which the last column does not need.
        self._paddings = [grid.padding(column, ems) for column in grid.columns]
        self._natural_widths = [self._natural_width(column) + font.spacing for column in grid.columns]

    @cached_property
    def panels(self) -> list[Grid]:
        """The parts of the grid that each fit across the page."""
        columns_of_panels = self._split(_NARROWEST_COLUMN)
        if len(columns_of_panels) > 1:
            columns_of_panels = self._split(_COMFORTABLE_COLUMN)
        return self._grid.panels(columns_of_panels)

    def tabulars(self) -> list[Tabular]:
        """Give a tabular for each panel."""
        return [Typesetter(panel, self._font)._in_one_tabular() for panel in self.panels]

    def _in_one_tabular(self) -> Tabular:
        grid = self._grid
        widths = narrow_to_fit(self._natural_widths, grid.may_wrap, self._room, _NARROWEST_COLUMN)
        head = self._head(widths)
        if grid.title:
            head.insert(0, self._title_row(len(widths)))
        column_types = "@{}" + "".join(grid.align) + "@{}"
        return Tabular(column_types, head, self._body(widths), width=sum(widths) - self._font.spacing)

    def _width_of(self, text: str) -> float:
        return self._font.scale * points(text)

    def _natural_width(self, column: int) -> float:
        """Give the width at which no cell of a column wraps, though a long heading or a phrase may."""
        grid = self._grid
        widths = [self._width_of_heading(grid.header[column])]
        for row, cells in enumerate(grid.rows):
            if grid.is_phrase(row, column):
                widths.append(self._width_of_heading(cells[column]))
            else:
                mark_and_padding = ems("", grid.marks[row][column]) + sum(self._paddings[column][row])
                widths.append(self._width_of(cells[column]) + _POINTS_IN_AN_EM * mark_and_padding)
        return max(widths)

    def _width_of_heading(self, heading: str) -> float:
        longest_word = max(map(self._width_of, heading.split()), default=0.0)
        wrapped_heading = max(_NARROWEST_HEADING, min(longest_word, _WIDEST_HEADING))
        return min(self._width_of(heading), wrapped_heading)

    def _split(self, narrowest: float) -> list[list[int]]:
        widths = narrow_to_fit(self._natural_widths, self._grid.may_wrap, self._room, narrowest)
        return split_into_panels(widths, self._room, self._grid.upper_ends)

    def _title_row(self, n_columns: int) -> str:
        return rf"\multicolumn{{{n_columns}}}{{@{{}}l@{{}}}}{{\emph{{{escape(self._grid.title)}}}}} \\"

    def _head(self, widths: list[float]) -> list[str]:
        headings = [self._wrapped(self._grid.header[column], column, width, "b") for column, width in enumerate(widths)]
        return [r"\toprule", _row(headings), r"\midrule"]

    def _body(self, widths: list[float]) -> list[Block]:
        grid = self._grid
        blocks: list[Block] = []
        for row in range(len(grid.rows)):
            line = _row([self._cell(row, column, width) for column, width in enumerate(widths)])
            if grid.continues(row + 1):
                line += "*"  # A longtable does not break its page after \\*.
            lines = [r"\midrule", line] if grid.has_divider_above(row) else [line]
            height = max(self._count_lines(grid.rows[row][column], width) for column, width in enumerate(widths))

            if grid.continues(row) and blocks:
                above = blocks.pop()
                blocks.append(Block(above.lines + lines, max(above.height, 1 + height)))
            else:
                blocks.append(Block(lines, height))
        return blocks

    def _count_lines(self, text: str, width: float) -> int:
        return count_lines(text, (width - self._font.spacing) / self._font.scale)

    def _cell(self, row: int, column: int, width: float) -> str:
        text = self._grid.rows[row][column]
        mark = self._grid.marks[row][column]
        if self._grid.align[column] == TEXT or self._grid.is_phrase(row, column):
            box = self._wrapped(text + mark, column, width, "t")
            if self._grid.continues(row + 1) and not self._fits(text, width):
                # The last line of a coefficient's name stands beside its standard error, and does not push it down.
                return rf"\raisebox{{0pt}}[\height][\dimexpr\depth-\normalbaselineskip\relax]{{{box}}}"
            return box

        cell = escape(text)
        if mark:
            cell += f"$^{{{mark}}}$"
        padding = self._paddings[column][row]
        if padding.before > _LEAST_KERN:
            cell = rf"\kern{padding.before:.2f}em {cell}"
        if padding.after > _LEAST_KERN:
            cell += rf"\kern{padding.after:.2f}em"
        return cell

    def _fits(self, text: str, width: float) -> bool:
        return self._width_of(text) <= width - self._font.spacing + _ROUNDING

    def _wrapped(self, text: str, column: int, width: float, anchor: str) -> str:
        """Put text that is too wide in a box, whose top ("t") or bottom ("b") line is level with its row."""
        if self._fits(text, width):
            return escape(text)
        room = width - self._font.spacing
        justification = _JUSTIFICATIONS[self._grid.align[column]]
        return rf"\parbox[{anchor}]{{{room:.1f}pt}}{{{justification}\strut {escape(text, breakable=True)}\strut}}"


def _row(cells: list[str]) -> str:
    # The braces keep booktabs from reading a leading parenthesis as an option of the divider above.
    return "{}" + " & ".join(cells) + r" \\"
