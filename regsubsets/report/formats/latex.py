"""A summary as LaTeX that needs only booktabs and longtable. With graphicx, it also shrinks to any narrower place.

This module chooses the font and the environment, and breaks the pages. ``latex_tabular.py`` sets the tables.
"""

import re
from typing import Any, NamedTuple

from regsubsets._errors import InputError, check_choice
from regsubsets.report.formats.font_metrics import count_lines
from regsubsets.report.formats.latex_escaping import escape
from regsubsets.report.formats.latex_tabular import PAGE_WIDTH, Block, Font, Tabular, Typesetter
from regsubsets.report.page import Grid, Page

#: In points: one of the two columns of the article class, which is 229 wide, and the least width of the notes.
_COLUMN_WIDTH = 228.0
_NARROWEST_NOTES = 200.0
_LINES_ON_A_PAGE = 52
#: LaTeX can hold back only so many floats, so a table of more pages than this becomes a longtable.
_MOST_FLOATS = 10
_USUAL_FONT = Font(r"\footnotesize", scale=1.0, spacing=8.0)
_SMALL_FONT = Font(r"\scriptsize", scale=0.95, spacing=4.0)

_PRINT_BOX_SHRUNK_TO_FIT = [
    r"\ifdefined\resizebox % from graphicx: shrink the table if its place is too small",
    r"  \ifdim\wd0>\linewidth \sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi",
    r"  \dimen0=\dimexpr\textheight-5\baselineskip\relax",
    r"  \ifdim\dimexpr\ht0+\dp0>\dimen0 \sbox0{\edef\room{\the\dimen0}\resizebox*{!}{\room}{\usebox0}}\fi",
    r"\fi",
    r"\noindent\usebox0",
]
_WIDE_ON_SLIDES = r"\ifcsname table*\endcsname\else\newenvironment{table*}{\begin{table}}{\end{table}}\fi % for beamer"
_KEEP_TABLE_NUMBER = r"\addtocounter{table}{-1}"


class _Exhibit(NamedTuple):
    """A summary in type, which is ready for any environment."""

    title: str
    label: str | None
    setup: str  #: the commands that set the font and the spacing
    tabulars: list[Tabular]
    notes: Block
    width: float

    @property
    def caption(self) -> str:
        caption = rf"\caption{{{self.title}}}"
        if self.label is not None:
            caption += rf"\label{{{self.label}}}"
        return caption


def as_latex(page: Page, label: Any, environment: Any) -> str:
    """Write the page in an environment; by default in the smallest that holds it."""
    _check_options(label, environment)
    exhibit = _typeset(page, label)
    if environment is None:
        environment = _smallest_environment(exhibit)

    if environment == "longtable":
        lines = _longtables(exhibit)
    elif environment == "tabular":
        box = _box(exhibit.tabulars, exhibit.notes.lines, exhibit.width)
        lines = [r"\begingroup" + exhibit.setup, *box, r"\endgroup"]
    else:
        lines = _floats(exhibit, environment)
    return "\n".join(lines) + "\n"


def _check_options(label: Any, environment: Any) -> None:
    if environment is not None:
        check_choice("environment", environment, ("table", "table*", "longtable", "tabular"))
    if label is None:
        return
    if not isinstance(label, str) or not re.fullmatch(r"[\w:.+/ -]+", label, re.ASCII):
        raise InputError(f'label must be a LaTeX key of letters, digits and :._-, such as "tab:models", not {label!r}.')
    if environment == "tabular":
        raise InputError('A bare tabular has no caption for a label to refer to. Use environment="table".')


def _typeset(page: Page, label: str | None) -> _Exhibit:
    font, typesetters = _choose_font(page.grids)
    tabulars = []
    for typesetter in typesetters:
        tabulars += typesetter.tabulars()
    widest_tabular = max(tabular.width for tabular in tabulars)
    width = min(max(_NARROWEST_NOTES, widest_tabular), PAGE_WIDTH)

    footnotes = page.footnotes()
    lines_left = _LINES_ON_A_PAGE - _height(tabulars)
    if count_lines(" ".join(footnotes), PAGE_WIDTH) <= lines_left < count_lines(" ".join(footnotes), width):
        width = PAGE_WIDTH  # wider notes save a page
    notes = Block(
        lines=[escape(sentence, breakable=True) for sentence in footnotes],
        height=count_lines(" ".join(footnotes), width),
    )
    setup = rf"{font.command}\setlength{{\tabcolsep}}{{{font.spacing / 2:g}pt}}"
    if any(r"\checkmark" in "".join(tabular.body_lines) for tabular in tabulars):
        setup += r"\providecommand{\checkmark}{$\surd$}"  # The real one needs amssymb.
    return _Exhibit(escape(page.title, breakable=True), label, setup, tabulars, notes, width)


def _choose_font(grids: list[Grid]) -> tuple[Font, list[Typesetter]]:
    """Take the small font only if it saves a panel. Give the font, and a typesetter in it for each grid."""
    usual = [Typesetter(grid, _USUAL_FONT) for grid in grids]
    if _count_panels(usual) > len(grids):
        small = [Typesetter(grid, _SMALL_FONT) for grid in grids]
        if _count_panels(small) < _count_panels(usual):
            return _SMALL_FONT, small
    return _USUAL_FONT, usual


def _count_panels(typesetters: list[Typesetter]) -> int:
    return sum(len(typesetter.panels) for typesetter in typesetters)


def _smallest_environment(exhibit: _Exhibit) -> str:
    pages = _paginate(exhibit)
    # A float cannot break its notes, so they must fit on the last page.
    last_height = _height(pages[-1]) + exhibit.notes.height
    if len(pages) > _MOST_FLOATS or last_height > _LINES_ON_A_PAGE:
        return "longtable"
    return "table" if exhibit.width <= _COLUMN_WIDTH else "table*"


def _height(tabulars: list[Tabular]) -> int:
    return sum(tabular.height for tabular in tabulars)


def _paginate(exhibit: _Exhibit) -> list[list[Tabular]]:
    """Share the rows out among pages. Only a tabular that no page can hold is parted, and it then repeats its head."""
    pages = []
    page: list[Tabular] = []
    for tabular in exhibit.tabulars:
        height = tabular.height
        if tabular is exhibit.tabulars[-1]:
            height += exhibit.notes.height
        if height <= _LINES_ON_A_PAGE < _height(page) + height:
            pages.append(page)
            page = []
        page.append(tabular._replace(body=[]))
        for block in tabular.body:
            needed = block.height
            if tabular is exhibit.tabulars[-1] and block is tabular.body[-1]:
                needed += exhibit.notes.height  # The notes stay with the very last row.
            if _height(page) + needed > _LINES_ON_A_PAGE:
                parts_with_rows = [part for part in page if part.body]
                if parts_with_rows:
                    pages.append(parts_with_rows)
                page = [tabular._replace(body=[])]
            page[-1].body.append(block)
    pages.append(page)
    return pages


def _floats(exhibit: _Exhibit, environment: str) -> list[str]:
    """Write a float for each page. All have the same table number, and the last has the notes."""
    lines = [_WIDE_ON_SLIDES] if environment == "table*" else []
    continued_caption = _KEEP_TABLE_NUMBER + rf"\caption[]{{{exhibit.title} (continued)}}"
    pages = _paginate(exhibit)
    for page in pages:
        caption = exhibit.caption if page is pages[0] else continued_caption
        notes = exhibit.notes.lines if page is pages[-1] else []
        lines += [rf"\begin{{{environment}}}[htbp]", r"\centering", caption, exhibit.setup]
        lines += _box(page, notes, exhibit.width)
        lines.append(rf"\end{{{environment}}}")
    return lines


def _box(tabulars: list[Tabular], notes: list[str], width: float) -> list[str]:
    """Stack tabulars and their notes in one box, so that LaTeX can measure it and shrink it."""
    parts = []
    for tabular in tabulars:
        opening = rf"\begin{{tabular}}{{{tabular.column_types}}}"
        parts.append([opening, *tabular.head, *tabular.body_lines, r"\bottomrule", r"\end{tabular}"])
    if notes:
        parts.append([rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright", *notes, "}"])

    stack = parts[0]
    for part in parts[1:]:
        stack += [r"\\ \addlinespace", *part]
    return [r"\sbox0{\begin{tabular}{@{}c@{}}", *stack, r"\end{tabular}}", *_PRINT_BOX_SHRUNK_TO_FIT]


def _longtables(exhibit: _Exhibit) -> list[str]:
    """Write a longtable for each tabular, and leave it to LaTeX to break the pages."""
    lines = [r"\begingroup" + exhibit.setup]
    for tabular in exhibit.tabulars:
        opening = rf"\begin{{longtable}}{{{tabular.column_types}}}"
        if tabular is exhibit.tabulars[0]:
            lines += [opening, exhibit.caption + r"\\", *tabular.head, r"\endfirsthead"]
        else:  # Every longtable takes a table number, with a caption or without.
            lines += [_KEEP_TABLE_NUMBER, opening]
        lines += [*tabular.head, r"\endhead", r"\bottomrule", r"\endfoot", *tabular.body_lines, r"\end{longtable}"]
    if exhibit.notes.lines:
        lines += [r"{\raggedright\noindent", *exhibit.notes.lines, r"\par}"]
    lines.append(r"\endgroup")
    return lines
