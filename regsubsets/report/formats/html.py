"""A summary as HTML. It sets no colours, so that it suits a light and a dark theme alike."""

import html

from regsubsets.report.page import CENTRE, RIGHT, TEXT, Grid, Page
from regsubsets.report.words import symbols
from regsubsets.report.words.numbers import SplitNumber, split_at_point

_STYLE = """<style>
div.regsubsets {max-width: 62em; overflow-x: auto}
div.regsubsets p {margin: 0.3em 0; text-align: left}
div.regsubsets p.note {font-size: 0.88em; opacity: 0.85}
div.regsubsets table {border-collapse: collapse; margin: 0.7em 0; table-layout: auto; color: inherit;
  font-variant-numeric: tabular-nums; border-top: 2px solid currentColor; border-bottom: 2px solid currentColor}
div.regsubsets caption {caption-side: top; text-align: left; font-style: italic; color: inherit; white-space: nowrap}
div.regsubsets table th {border-bottom: 1px solid currentColor}
div.regsubsets th, div.regsubsets td {padding: 0.2em 0.6em !important; text-align: left !important; vertical-align: top}
div.regsubsets table .number {text-align: right !important; white-space: nowrap}
div.regsubsets table .centre {text-align: center !important; white-space: nowrap}
div.regsubsets table tbody tr {background: none !important}
div.regsubsets .whole {display: inline-block; text-align: right}
div.regsubsets .part {display: inline-block; text-align: left}
div.regsubsets tr.under td {padding-top: 0 !important}
div.regsubsets tr.ruled td {border-top: 1px solid currentColor}
div.regsubsets .mark {font-size: 0.75em; vertical-align: top}
</style>"""

_CLASS_ATTRIBUTES = {TEXT: "", RIGHT: ' class="number"', CENTRE: ' class="centre"'}


def escape(text: str) -> str:
    """Keep text from being read as markup, or as mathematics.

    MathJax looks for its delimiters within one run of text, so a dollar or a backslash in a span is not seen.
    """
    escaped = html.escape(symbols.as_text(text))
    return escaped.replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def as_html(page: Page) -> str:
    """Write the page as one ``div``."""
    facts = " &middot; ".join(escape(fact) for fact in page.facts)
    lines = ['<div class="regsubsets tex2jax_ignore mathjax_ignore">', _STYLE]
    lines.append(f"<p><strong>{escape(page.title)}</strong></p>")
    lines += [f"<p>{escape(sentence)}</p>" for sentence in page.lead]
    lines.append(f"<p>{facts}</p>")
    lines += [_table(grid) for grid in page.grids]
    lines += [f'<p class="note">{escape(note)}</p>' for note in page.notes]
    lines.append("</div>")
    return "\n".join(lines)


def _table(grid: Grid) -> str:
    caption = f"<caption>{escape(grid.title)}</caption>" if grid.title else ""
    header = _tagged_cells("th", [escape(name) for name in grid.header], grid)
    lines = ["<table>", caption, f"<thead><tr>{header}</tr></thead><tbody>"]

    columns = [_column(grid, column) for column in grid.columns]
    for row in range(len(grid.rows)):
        cells = _tagged_cells("td", [column[row] for column in columns], grid)
        lines.append(f"<tr{_class_of_row(grid, row)}>{cells}</tr>")
    lines.append("</tbody></table>")
    return "\n".join(lines)


def _tagged_cells(tag: str, cells: list[str], grid: Grid) -> str:
    tagged = []
    for cell, alignment in zip(cells, grid.align, strict=True):
        tagged.append(f"<{tag}{_CLASS_ATTRIBUTES[alignment]}>{cell}</{tag}>")
    return "".join(tagged)


def _class_of_row(grid: Grid, row: int) -> str:
    if grid.has_divider_above(row):
        return ' class="ruled"'
    if grid.continues(row):
        return ' class="under"'
    return ""


def _column(grid: Grid, column: int) -> list[str]:
    """Write the cells of a column. In a column of numbers, a marked one is bold."""
    texts = [cells[column] for cells in grid.rows]
    marks = [row_of_marks[column] for row_of_marks in grid.marks]
    cells = [escape(text) + _raised(mark) for text, mark in zip(texts, marks, strict=True)]

    alignment = grid.align[column]
    if alignment != TEXT:
        for row, cell in _boxed_numbers(texts, marks, is_centred=alignment == CENTRE).items():
            cells[row] = cell
    if alignment == RIGHT:
        cells = [f"<strong>{cell}</strong>" if mark else cell for cell, mark in zip(cells, marks, strict=True)]
    return cells


def _boxed_numbers(texts: list[str], marks: list[str], *, is_centred: bool) -> dict[int, str]:
    """Give each side of a number's point a box of one width, so that the points line up in any font.

    The result has the rows that need such boxes. None does if the numbers line up by their right ends alone.
    """
    numbers: dict[int, SplitNumber] = {}
    for row, text in enumerate(texts):
        number = split_at_point(text)
        if number is not None:
            numbers[row] = number
    if not numbers:
        return {}

    whole_width = max(len(number.whole) for number in numbers.values()) if is_centred else 0
    fraction_width = max(len(number.fraction + marks[row]) for row, number in numbers.items())
    if not is_centred and all(len(number.fraction) == fraction_width for number in numbers.values()):
        return {}

    cells = {}
    for row, number in numbers.items():
        whole = _box("whole", whole_width, escape(number.whole))
        fraction = _box("part", fraction_width, escape(number.fraction) + _raised(marks[row]))
        cells[row] = whole + fraction
    return cells


def _box(css_class: str, n_digits: int, content: str) -> str:
    return f'<span class="{css_class}" style="min-width: {n_digits}ch">{content}</span>'


def _raised(mark: str) -> str:
    return f'<span class="mark">{escape(mark)}</span>' if mark else ""
