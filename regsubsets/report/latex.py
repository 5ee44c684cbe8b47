"""A summary as LaTeX that needs only booktabs and longtable, and fits an article's text width."""

import math
import re
from typing import NamedTuple

from regsubsets.report.table import Grid, Page, panels, squeeze
from regsubsets.report.tex import escape, points

_ROOM = 344.0  # points; the article class has 345
_LINES_ON_A_PAGE = 42
_HEADINGS = {"tau": r"$\hat\tau$", "lambda": r"$\hat\lambda$", "Gamma": r"$\hat\Gamma$", "Cp": "$C_p$", "R²": "$R^2$"}


class _Font(NamedTuple):
    command: str
    scale: float  #: its widths beside those of `points`
    gap: float  #: between columns


_USUAL, _SMALL = _Font(r"\footnotesize", 1.0, 7.0), _Font(r"\scriptsize", 0.95, 4.0)


class _Tabular(NamedTuple):
    layout: str
    head: list[str]
    body: list[str]
    height: int  #: in lines


def as_latex(page: Page) -> str:
    """Write the page as one ``table``, or with ``longtable`` if it would not fit on a page."""
    setters = {font: [_Setter(grid, font) for grid in page.grids] for font in (_USUAL, _SMALL)}
    font = min(setters, key=lambda font: sum(len(setter.panels) for setter in setters[font]))
    tables = [table for setter in setters[font] for table in setter.tabulars()]
    remarks = [escape(text, breakable=True) for text in ["; ".join(page.facts) + ".", *page.notes] if text != "."]
    height = sum(table.height + 3 for table in tables) + sum(len(remark) // 85 + 1 for remark in remarks)
    caption = rf"\caption{{{escape(page.title, breakable=True)}}}"
    setup = rf"{font.command}\setlength{{\tabcolsep}}{{{font.gap / 2:g}pt}}"
    notes = r"{\raggedright\noindent " + "\\par\n\\noindent ".join(remarks) + r"\par}"
    if height <= _LINES_ON_A_PAGE:
        lines = [r"\begin{table}[htbp]", r"\centering", caption, setup]
        for layout, head, body, _ in tables:
            lines += [rf"\smallskip\begin{{tabular}}{{{layout}}}", *head, *body]
            lines += [r"\bottomrule", r"\end{tabular}\par\medskip"]
        return "\n".join([*lines, notes, r"\end{table}"]) + "\n"
    lines = [r"\begingroup" + setup]
    for number, (layout, head, body, _) in enumerate(tables):
        # Every longtable takes a table number, with a caption or without.
        first = [caption + r"\\", *head, r"\endfirsthead"] if number == 0 else []
        lines += [r"\addtocounter{table}{-1}"] * bool(number)
        lines += [rf"\begin{{longtable}}{{{layout}}}", *first, *head, r"\endhead", r"\bottomrule", r"\endfoot", *body]
        lines += [r"\end{longtable}"]
    return "\n".join([*lines, notes, r"\endgroup"]) + "\n"


class _Setter:
    """Sets one grid. Text wraps to make it fit, and if that is not enough it is split into panels."""

    def __init__(self, grid: Grid, font: _Font) -> None:
        self._grid, self._font = grid, font
        count = range(len(grid.header))
        self._hang = [max((4 * len(marks[c]) + marks[c].count("+") for marks in grid.marks), default=0) for c in count]
        natural, room = [self._natural(c) + font.gap for c in count], _ROOM + font.gap
        self.panels = panels(squeeze(natural, grid.numeric, room, 68.0), room)
        if len(self.panels) > 1:  # then the text need not be so narrow
            self.panels = panels(squeeze(natural, grid.numeric, room, 130.0), room)
        self._widths = [
            squeeze([natural[c] for c in panel], [grid.numeric[c] for c in panel], room, 68.0) for panel in self.panels
        ]

    def _points(self, text: str) -> float:
        return self._font.scale * points(text)

    def _figure(self, text: str, c: int) -> str:
        return re.sub(r"^(\(?)-", r"\1−", text) if self._grid.numeric[c] else text

    def _natural(self, c: int) -> float:
        name = self._grid.header[c]
        cells = max((self._points(self._figure(row[c], c)) for row in self._grid.rows), default=0) + self._hang[c]
        word = max(map(self._points, name.split() or [""]))
        return max(cells, min(self._points(name), max(40.0, min(word, 60.0))))  # a long heading wraps

    def _box(self, text: str, c: int, width: float, side: str) -> str:
        room = width - self._font.gap
        if self._points(text) <= room + 1e-9:
            return escape(text)
        align = "raggedleft" if self._grid.numeric[c] else "raggedright"
        return rf"\parbox[{side}]{{{room:.1f}pt}}{{\{align}\strut {escape(text, breakable=True)}\strut}}"

    def _cell(self, text: str, mark: str, c: int, width: float) -> str:
        if not self._grid.numeric[c]:
            return self._box(text + mark, c, width, "t")
        shown = f"$^{{{mark}}}$" if mark else ""
        return escape(self._figure(text, c)) + (rf"\makebox[{self._hang[c]}pt][l]{{{shown}}}" if self._hang[c] else "")

    def tabulars(self) -> list[_Tabular]:
        grid, tables = self._grid, list[_Tabular]()
        for panel, widths in zip(self.panels, self._widths, strict=True):
            columns = list(zip(panel, widths, strict=True))
            layout = "@{}" + "".join("r" if grid.numeric[c] else "l" for c in panel) + "@{}"
            title = [rf"\multicolumn{{{len(panel)}}}{{@{{}}l@{{}}}}{{\emph{{{escape(grid.title)}}}}} \\"]
            names = " & ".join(
                _HEADINGS.get(grid.header[c]) or self._box(grid.header[c], c, w, "b") for c, w in columns
            )
            # The braces keep booktabs from reading a leading parenthesis as an option.
            head = [*(title if grid.title and not tables else []), r"\toprule", "{}" + names + r" \\", r"\midrule"]
            body = [
                "{}" + " & ".join(self._cell(row[c], marks[c], c, width) for c, width in columns) + r" \\"
                for row, marks in zip(grid.rows, grid.marks, strict=True)
            ]
            if grid.rule_before is not None:
                body.insert(grid.rule_before, r"\midrule")
            height = sum(
                max(1, *(math.ceil(1.15 * self._points(row[c]) / w - 0.15) for c, w in columns)) for row in grid.rows
            )
            tables.append(_Tabular(layout, head, body, height))
        return tables
