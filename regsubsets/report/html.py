"""A summary as HTML. It sets no colours, so that it suits a light and a dark theme alike."""

import html

from regsubsets.report.table import Grid, Page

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
div.regsubsets tr.ruled td {border-top: 1px solid currentColor}
div.regsubsets .mark {display: inline-block; width: 0; text-align: left; font-size: 0.75em; vertical-align: top}
</style>"""


def escape(text: str) -> str:
    """Keep text from being read as markup, or by MathJax as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>").replace("\\", "<span>\\</span>")


def as_html(page: Page) -> str:
    """Write the page as one ``div``."""
    parts = [f"<p><strong>{escape(page.title)}</strong></p>", f"<p>{' &middot; '.join(map(escape, page.facts))}</p>"]
    parts += map(_table, page.grids)
    parts += (f'<p class="note">{escape(note)}</p>' for note in page.notes)
    return "\n".join(['<div class="regsubsets tex2jax_ignore mathjax_ignore">', _STYLE, *parts, "</div>"])


def _table(grid: Grid) -> str:
    kinds = [' class="number"' if numeric else "" for numeric in grid.numeric]
    header = "".join(f"<th{kind}>{escape(name)}</th>" for kind, name in zip(kinds, grid.header, strict=True))
    lines = [
        "<table>",
        f"<caption>{escape(grid.title)}</caption>" * bool(grid.title),
        f"<thead><tr>{header}</tr></thead><tbody>",
    ]
    for place, (row, marks) in enumerate(zip(grid.rows, grid.marks, strict=True)):
        cells = (
            f'<td{kind}><strong>{escape(cell)}</strong><span class="mark">{escape(mark)}</span></td>'
            if mark
            else f"<td{kind}>{escape(cell)}</td>"
            for kind, cell, mark in zip(kinds, row, marks, strict=True)
        )
        lines.append(('<tr class="ruled">' if place == grid.rule_before else "<tr>") + "".join(cells) + "</tr>")
    return "\n".join([*lines, "</tbody></table>"])
