"""A summary as Markdown, with pipe tables."""

import html
import re

from regsubsets.report.page import CENTRE, RIGHT, TEXT, Grid, Page
from regsubsets.report.words import symbols

_ALIGNMENTS = {TEXT: ":--", RIGHT: "--:", CENTRE: ":-:"}
_MARKUP_CHARACTER = re.compile(r"([\\`*_\[\]|$~#])")


def as_markdown(page: Page) -> str:
    """Write the page as paragraphs and tables, with a blank line between them."""
    blocks = [f"**{_escape(page.title)}**", _escape(" ".join(page.lead)), _escape("; ".join(page.facts))]
    for grid in page.grids:
        if grid.title:
            blocks.append(f"*{_escape(grid.title)}*")
        blocks.append(_table(grid))
    blocks += [_escape(note) for note in page.notes]
    return "\n\n".join(block for block in blocks if block) + "\n"


def _table(grid: Grid) -> str:
    rows = [[_escape(name) for name in grid.header], [_ALIGNMENTS[alignment] for alignment in grid.align]]
    for cells in grid.marked_rows():
        rows.append([_escape(cell) for cell in cells])
    return "\n".join(f"| {' | '.join(cells)} |" for cells in rows)


def _escape(text: str) -> str:
    """Keep text from being read as Markdown, or as the HTML that Markdown lets through."""
    without_markup = _MARKUP_CHARACTER.sub(r"\\\1", symbols.as_text(text))
    return html.escape(without_markup, quote=False)
