"""A summary as HTML. It sets no colours, so that it suits a light and a dark theme alike."""

import html

from regsubsets.report import symbols
from regsubsets.report.numbers import at_point
from regsubsets.report.page import CENTRE, RIGHT, TEXT, Grid, Page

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


def escape(text: str) -> str:
    """Keep text from being read as markup, or by MathJax as mathematics."""
    return html.escape(symbols.as_text(text)).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def as_html(page: Page) -> str:
    """Write the page as one ``div``."""
    parts = [f"<p><strong>{escape(page.title)}</strong></p>", *(f"<p>{escape(text)}</p>" for text in page.lead)]
    parts.append(f"<p>{' &middot; '.join(map(escape, page.facts))}</p>")
    parts += map(_table, page.grids)
    parts += (f'<p class="note">{escape(note)}</p>' for note in page.notes)
    return "\n".join(['<div class="regsubsets tex2jax_ignore mathjax_ignore">', _STYLE, *parts, "</div>"])


def _column(grid: Grid, c: int) -> list[str]:
    """Write a column's cells. The two sides of the point get boxes of their own, so that it lines up in any font."""
    texts, marks = [row[c] for row in grid.rows], [own[c] for own in grid.marks]
    splits = [None if grid.align[c] == TEXT else at_point(text) for text in texts]
    before = max((len(split[0]) for split in splits if split), default=0) * (grid.align[c] == CENTRE)
    after = max((len(split[1] + mark) for split, mark in zip(splits, marks, strict=True) if split), default=0)
    cells, even = [], not before and all(len(split[1]) == after for split in splits if split)
    for text, split, mark in zip(texts, splits, marks, strict=True):
        cell, sign = escape(text), f'<span class="mark">{escape(mark)}</span>' * bool(mark)
        if split and not even:
            cell = f'<span class="whole" style="min-width: {before}ch">{escape(split[0])}</span>'
            cell, sign = f'{cell}<span class="part" style="min-width: {after}ch">{escape(split[1])}{sign}</span>', ""
        cells.append(f"<strong>{cell}{sign}</strong>" if mark and grid.align[c] == RIGHT else cell + sign)
    return cells


def _table(grid: Grid) -> str:
    kinds = [{TEXT: "", RIGHT: ' class="number"', CENTRE: ' class="centre"'}[side] for side in grid.align]
    header = "".join(f"<th{kind}>{escape(name)}</th>" for kind, name in zip(kinds, grid.header, strict=True))
    lines = ["<table>", f"<caption>{escape(grid.title)}</caption>" * bool(grid.title)]
    lines.append(f"<thead><tr>{header}</tr></thead><tbody>")
    for place, row in enumerate(zip(*(_column(grid, c) for c in range(len(kinds))), strict=True)):
        style = ' class="ruled"' if place == grid.rule_before else ' class="under"' * grid.continues(place)
        lines.append(f"<tr{style}>{''.join(f'<td{k}>{cell}</td>' for k, cell in zip(kinds, row, strict=True))}</tr>")
    return "\n".join([*lines, "</tbody></table>"])
