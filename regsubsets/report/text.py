"""A summary as plain text, and as Markdown."""

import itertools
import re
import textwrap

from regsubsets.report.table import Grid, Page, panels, squeeze

#: Text wraps to fit the first width; a table wider than the second is split.
_WIDTH, _WIDEST = 100, 120
_GAP = "  "
_RULE = "\0"  # stands for a line across the page


def as_text(page: Page) -> str:
    """Lay the page out in a fixed-width font."""
    blocks = [block for grid in page.grids for block in _blocks(grid)]
    width = max([72, *(len(line) for _, lines in blocks for line in lines)])
    lines = [*textwrap.wrap(page.title, width), "=" * width]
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
    count = len(grid.header)
    hang = [max((len(marks[c]) for marks in grid.marks), default=0) for c in range(count)]
    marked = zip([grid.header, *grid.rows], [[""] * count, *grid.marks], strict=True)
    rows = [[row[c] + marks[c].ljust(hang[c]) for c in range(count)] for row, marks in marked]
    natural = [max(len(row[c]) for row in rows) + len(_GAP) for c in range(count)]
    longest = max((len(word) for row in rows for cell in row for word in cell.split()), default=0)
    least = max(24, min(longest + len("... + " + _GAP), 44), *(len(name) + len(_GAP) for name in grid.header))
    widths = [int(width) for width in squeeze(natural, grid.numeric, _WIDTH + len(_GAP), least)]
    blocks = []
    for number, panel in enumerate(panels(widths, _WIDEST)):
        lines = []
        for place, row in enumerate(rows, -1):
            if place == grid.rule_before:
                lines.append(_RULE)
            wrapped = [_fit(row[c], max(1, widths[c] - len(_GAP)), grid.numeric[c]) for c in panel]
            for parts in itertools.zip_longest(*wrapped, fillvalue=""):
                lines.append("".join(part.ljust(widths[c]) for part, c in zip(parts, panel, strict=True)).rstrip())
            if place < 0:
                lines.append(_RULE)
        blocks.append(("" if number else grid.title, lines))
    return blocks


def _fit(cell: str, width: int, numeric: bool) -> list[str]:
    if numeric or len(cell) <= width:
        return [cell.rjust(width) if numeric else cell]
    glued = re.sub(r"(?<= [+-]) ", "\0", cell)  # a sign stays with its term
    return [line.replace("\0", " ") for line in textwrap.wrap(glued, width, break_on_hyphens=False)]


def _escape(text: str) -> str:
    text = re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", text)
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def as_markdown(page: Page) -> str:
    """Write the page with pipe tables."""
    blocks = [f"**{_escape(page.title)}**", _escape("; ".join(page.facts))]
    for grid in page.grids:
        body = [
            [cell + mark for cell, mark in zip(*pair, strict=True)] for pair in zip(grid.rows, grid.marks, strict=True)
        ]
        rows = [[_escape(cell) for cell in row] for row in [grid.header, *body]]
        rows.insert(1, ["--:" if numeric else ":--" for numeric in grid.numeric])
        blocks += [
            f"*{_escape(grid.title)}*" if grid.title else "",
            "\n".join(f"| {' | '.join(row)} |" for row in rows),
        ]
    return "\n\n".join(block for block in [*blocks, *map(_escape, page.notes)] if block) + "\n"
