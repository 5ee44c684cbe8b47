"""A summary as plain text, as Markdown and as comma-separated values."""

import itertools
import re
import textwrap
from collections.abc import Callable
from typing import Any

import pandas as pd

from regsubsets.report import symbols
from regsubsets.report.page import CENTRE, RIGHT, TEXT, Grid, Page, panels, squeeze

#: Text wraps to fit the first width; a table wider than the second is split.
_WIDTH, _WIDEST = 100, 120
_GAP = "  "
_RULE = "\0"  # stands for a line across the page


def _padded(grid: Grid) -> Grid:
    """Put the marks in the cells, and line the points up with spaces."""
    rows = [[cell + mark for cell, mark in zip(*pair, strict=True)] for pair in zip(grid.rows, grid.marks, strict=True)]
    header = list(grid.header)
    for column, side in enumerate(grid.align):
        for row, (before, after) in zip(rows, grid.padding(column, lambda text, mark: len(text + mark)), strict=True):
            row[column] = " " * int(before) + row[column] + " " * int(after)
        header[column] += " " * max((len(marks[column]) for marks in grid.marks if side == RIGHT), default=0)
    return grid._replace(header=header, rows=rows)


def as_text(page: Page, spell: Callable[[str], str] = str) -> str:
    """Lay the page out in a fixed-width font. ``spell`` may change the characters first."""
    page = page._replace(grids=list(map(_padded, page.grids))).respelt(lambda text: spell(symbols.as_text(text)))
    blocks = [block for grid in page.grids for block in _blocks(grid)]
    width = max([72, *(len(line) for _, lines in blocks for line in lines)])
    lines = [*textwrap.wrap(page.title, width), "=" * width]
    if page.lead:
        lines += [*textwrap.wrap(" ".join(page.lead), width, break_on_hyphens=False), ""]
    for number, fact in enumerate(page.facts):
        if number and len(lines[-1]) + 4 + len(fact) <= width:
            lines[-1] += "    " + fact
        else:
            lines += textwrap.wrap(fact, width)
    for title, body in blocks:
        lines += ["", *textwrap.wrap(title, width), *("-" * width if line == _RULE else line for line in body)]
    lines.append("=" * width)
    for note in page.notes:
        lines += textwrap.wrap(note, width, subsequent_indent="  ", break_on_hyphens=False)
    return "\n".join(line.rstrip() for line in lines)


def _blocks(grid: Grid) -> list[tuple[str, list[str]]]:
    rows = [grid.header, *grid.rows]
    natural = [max(map(len, column)) + len(_GAP) for column in zip(*rows, strict=True)]
    longest = max((len(word) for row in rows for cell in row for word in cell.split()), default=0)
    least = max(24, min(longest + len("... + " + _GAP), 44), *(len(name) + len(_GAP) for name in grid.header))
    widths = [int(width) for width in squeeze(natural, grid.numeric, _WIDTH + len(_GAP), least)]
    blocks = []
    for number, panel in enumerate(panels(widths, _WIDEST)):
        lines = []
        for place, row in enumerate(rows, -1):
            if place == grid.rule_before:
                lines.append(_RULE)
            wrapped = [_fit(row[c], max(1, widths[c] - len(_GAP)), grid.align[c]) for c in panel]
            for parts in itertools.zip_longest(*wrapped, fillvalue=""):
                lines.append("".join(part.ljust(widths[c]) for part, c in zip(parts, panel, strict=True)).rstrip())
            if place < 0:
                lines.append(_RULE)
        blocks.append(("" if number else grid.title, lines))
    return blocks


def _fit(cell: str, width: int, side: str) -> list[str]:
    if side != TEXT or len(cell) <= width:
        return [cell.rjust(width) if side == RIGHT else cell.center(width) if side == CENTRE else cell]
    glued = re.sub(r"(?<= [+-]) ", "\0", cell)  # a sign stays with its term
    return [line.replace("\0", " ") for line in textwrap.wrap(glued, width, break_on_hyphens=False)]


def _escape(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", symbols.as_text(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(page: Page) -> str:
    """Write the page with pipe tables."""
    blocks = [f"**{_escape(page.title)}**", _escape(" ".join(page.lead)), _escape("; ".join(page.facts))]
    for grid in page.grids:
        body = [
            [cell + mark for cell, mark in zip(*pair, strict=True)] for pair in zip(grid.rows, grid.marks, strict=True)
        ]
        rows = [[_escape(cell) for cell in row] for row in [grid.header, *body]]
        rows.insert(1, [{TEXT: ":--", RIGHT: "--:", CENTRE: ":-:"}[side] for side in grid.align])
        blocks += [
            f"*{_escape(grid.title)}*" if grid.title else "",
            "\n".join(f"| {' | '.join(row)} |" for row in rows),
        ]
    return "\n\n".join(block for block in [*blocks, *map(_escape, page.notes)] if block) + "\n"


def inert(cell: Any) -> Any:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    # A spreadsheet that is set for semicolons or tabs starts a new cell after each.
    return re.sub(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@])", r"\1'", cell) if isinstance(cell, str) else cell


def as_csv(frame: pd.DataFrame) -> str:
    """Write a frame so that a spreadsheet runs none of its text."""
    return str(frame.map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n"))
