"""A summary as LaTeX that needs only booktabs and longtable, and fits an article's text width."""

import math
import re
import unicodedata

from regsubsets.report.table import Grid, Page, one_line, panels, squeeze

_ROOM = 340.0  # points; the article class has 345
_GAP = 6.0
_LINES_ON_A_PAGE = 42

_SPECIAL = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}", "^": r"\textasciicircum{}", "~": r"\textasciitilde{}", "<": "$<$", ">": "$>$",
    "|": "$|$", '"': r"\texttt{\char34}", "`": r"\texttt{\char18}", "[": "{[}", "]": "{]}", "*": "{*}", "-": "-{}",
    "²": "$^2$", "³": "$^3$", "±": r"$\pm$", "×": r"$\times$", "°": r"$^\circ$", "µ": r"$\mu$", "≤": r"$\le$",
    "≥": r"$\ge$", "−": "$-$", "–": "--", "—": "---", "‘": "`", "’": "'", "“": "``", "”": "''", "£": r"\pounds{}",
    "€": r"\texteuro{}", "ß": r"\ss{}", "æ": r"\ae{}", "Æ": r"\AE{}", "ø": r"\o{}", "Ø": r"\O{}", "œ": r"\oe{}",
    "ł": r"\l{}", "Ł": r"\L{}", "ı": r"\i{}", "†": r"\dag{}", "\xa0": "~",
}  # fmt: skip
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega"
_SPECIAL |= {letter: f"$\\{name}$" for letter, name in zip("αβγδεζηθικλμνξπρστυφχψω", _GREEK.split(), strict=True)}
_SPECIAL |= {c: f"$\\{_SPECIAL[c.lower()][2:].capitalize()}" for c in "ΓΔΘΛΞΠΣΦΨΩ"}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_HEADINGS = {"tau": r"$\hat\tau$", "lambda": r"$\hat\lambda$", "Gamma": r"$\hat\Gamma$", "Cp": "$C_p$", "R²": "$R^2$"}


def _character(character: str) -> str:
    if character in _SPECIAL or character.isascii():
        return _SPECIAL.get(character, character)
    base, *accents = unicodedata.normalize("NFD", character)
    if base.isascii() and base.isalpha() and len(accents) == 1 and accents[0] in _ACCENTS:
        return f"\\{_ACCENTS[accents[0]]}{{{base}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"  # pdflatex has no glyph for it


def escape(text: str, *, breakable: bool = False) -> str:
    """Make text print as itself; ``breakable`` lets a line break inside a very long word."""
    text = unicodedata.normalize("NFC", one_line(text))
    pieces = (
        re.sub(r"\S{15,}", lambda word: "\0".join(re.findall(r"[^\W_]{1,8}[\W_]?|.", word[0])), text)
        if breakable
        else text
    )
    return "".join(r"\allowbreak{}" if character == "\0" else _character(character) for character in pieces)


def _points(text: str) -> float:
    """Estimate from above the width of text in an 8-point font."""
    widths = (("il.,:;!|'[]() fjt-", 3.4), ("MWmw@%", 8.8), ("0123456789", 4.3))
    total = 0.0
    for character in text:
        wide = 6.7 if character.isupper() or not character.isalpha() else 4.6
        total += 42.0 if "U+" in _character(character) else next((w for group, w in widths if character in group), wide)
    return total


def as_latex(page: Page) -> str:
    """Write the page as one ``table``, or with ``longtable`` if it would not fit on a page."""
    tables = [table for grid in page.grids for table in _tabulars(grid)]
    remarks = [escape(text, breakable=True) for text in ["; ".join(page.facts) + ".", *page.notes] if text != "."]
    height = sum(table[3] + 3 for table in tables) + sum(len(remark) // 85 + 1 for remark in remarks)
    caption = rf"\caption{{{escape(page.title, breakable=True)}}}"
    setup = rf"\footnotesize\setlength{{\tabcolsep}}{{{_GAP / 2:g}pt}}"
    notes = [r"{\raggedright\noindent " + "\\par\n\\noindent ".join(remarks) + r"\par}"]
    if height <= _LINES_ON_A_PAGE:
        lines = [r"\begin{table}[htbp]", r"\centering", caption, setup]
        for layout, head, body, _ in tables:
            lines += [
                rf"\smallskip\begin{{tabular}}{{{layout}}}",
                *head,
                *body,
                r"\bottomrule",
                r"\end{tabular}\par\medskip",
            ]
        return "\n".join([*lines, *notes, r"\end{table}"]) + "\n"
    lines = [r"\begingroup" + setup]
    for number, (layout, head, body, _) in enumerate(tables):
        # Every longtable takes a table number, with a caption or without.
        first = [caption + r"\\", *head, r"\endfirsthead"] if number == 0 else []
        lines += [r"\addtocounter{table}{-1}"] * bool(number)
        lines += [rf"\begin{{longtable}}{{{layout}}}", *first, *head, r"\endhead", r"\bottomrule", r"\endfoot", *body]
        lines += [r"\end{longtable}"]
    return "\n".join([*lines, *notes, r"\endgroup"]) + "\n"


def _tabulars(grid: Grid) -> list[tuple[str, list[str], list[str], int]]:
    """Give the column layout, head, body and height in lines of each panel."""
    count = range(len(grid.header))
    hang = [max((len(marks[c]) for marks in grid.marks), default=0) for c in count]
    cells = [
        max((_points(row[c]) + 3.5 * row[c].count("-") for row in grid.rows), default=0) + 4 * hang[c] for c in count
    ]
    # A long heading may wrap, and so may a column of text.
    headings = [_points(name) for name in grid.header]
    least = [min(_points(name), 60.0, max(map(_points, name.split() or [""]))) for name in grid.header]
    natural = [max(cells[c], headings[c] if headings[c] <= 40 else max(least[c], 40.0)) + _GAP for c in count]
    widths = squeeze(natural, grid.numeric, _ROOM, 75.0)

    def box(text: str, c: int, side: str) -> str:
        if _points(text) <= widths[c] - _GAP:
            return escape(text)
        align = "raggedleft" if grid.numeric[c] else "raggedright"
        return rf"\parbox[{side}]{{{widths[c] - _GAP:.0f}pt}}{{\{align}\strut {escape(text, breakable=True)}\strut}}"

    def cell(text: str, mark: str, c: int) -> str:
        if not grid.numeric[c]:
            return box(text + mark, c, "t")
        text = re.sub(r"^(\(?)-", r"\1−", text)
        shown = "$^{" + mark.replace("+", r"\dagger") + "}$" if mark else ""
        return escape(text) + (rf"\makebox[{4 * hang[c]}pt][l]{{{shown}}}" if hang[c] else "")

    tables = []
    for number, panel in enumerate(panels(widths, _ROOM)):
        layout = "@{}" + "".join("r" if grid.numeric[c] else "l" for c in panel) + "@{}"
        title = [rf"\multicolumn{{{len(panel)}}}{{@{{}}l@{{}}}}{{\emph{{{escape(grid.title)}}}}} \\"]
        names = " & ".join(_HEADINGS.get(grid.header[c]) or box(grid.header[c], c, "b") for c in panel)
        head = [*(title if grid.title and not number else []), r"\toprule", names + r" \\", r"\midrule"]
        # The braces keep booktabs from reading a leading parenthesis as an option.
        body = [
            "{}" + " & ".join(cell(row[c], marks[c], c) for c in panel) + r" \\"
            for row, marks in zip(grid.rows, grid.marks, strict=True)
        ]
        if grid.rule_before is not None:
            body.insert(grid.rule_before, r"\midrule")
        height = sum(max(1, *(math.ceil(_points(row[c]) / widths[c]) for c in panel)) for row in grid.rows)
        tables.append((layout, head, body, height))
    return tables
