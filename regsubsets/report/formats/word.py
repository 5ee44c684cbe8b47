"""A summary as a Word document with real tables. It needs the ``docx`` extra. All widths are in points."""

import os
from typing import Any, NamedTuple

try:
    import docx
    from docx.enum.style import WD_STYLE_TYPE
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls
    from docx.shared import Pt, RGBColor
except ImportError as error:
    raise ImportError("to_docx() needs python-docx: pip install python-docx") from error

from regsubsets.report.formats.column_widths import narrow_to_fit, split_into_panels
from regsubsets.report.formats.font_metrics import ems, points
from regsubsets.report.page import CENTRE, RIGHT, TEXT, Grid, Padding, Page
from regsubsets.report.words import symbols
from regsubsets.report.words.numbers import split_at_exponents

_FONT = "Times New Roman"
_FONT_SIZE = 9
#: The widths of that font, as a multiple of those that ``font_metrics.points`` gives.
_FONT_SCALE = 1.08
#: The same for the letters and for the digits of a wide font that may replace it, such as DejaVu Serif.
_WIDE_LETTER_SCALE = 1.2
_WIDE_DIGIT_SCALE = 1.36
#: This fits between margins of an inch, on A4 paper as on Letter.
_PAGE_WIDTH = 450.0
#: The least space between two columns. In our own font, the room that is kept for a wider one adds to it.
_COLUMN_SPACING = 4.0
#: In ems. A column of text starts at its left edge, and so needs more space after a column that ends at its right.
_INDENT_OF_TEXT = 0.5
_SPARE_WIDTH = 1.0
#: Where the page has room, the columns are widened by up to this factor.
_MOST_STRETCH = 1.2
_NARROWEST_COLUMN = 90.0
_SPACING_BETWEEN_TABLES = 12
_ALIGNMENTS = {TEXT: WD_ALIGN_PARAGRAPH.LEFT, RIGHT: WD_ALIGN_PARAGRAPH.RIGHT, CENTRE: WD_ALIGN_PARAGRAPH.CENTER}
_TEXT_STYLE = "Table text"
_TABLE_STYLE = "Journal"


class _Cell(NamedTuple):
    text: str
    mark: str
    padding: Padding  #: in ems


def write(page: Page, path: str | os.PathLike[str]) -> None:
    """Write the title as a caption, then the tables, then the notes."""
    document = _blank_document()
    caption = _add_paragraph(document, page.title, "Caption")
    caption.paragraph_format.keep_with_next = True
    for place, grid in enumerate(page.grids):
        _add_grid(document, grid, follows_caption=place == 0)
    footnotes = page.footnotes()
    if footnotes:
        paragraph = _add_paragraph(document, " ".join(footnotes), _TEXT_STYLE)
        paragraph.paragraph_format.space_before = Pt(4)
    document.save(os.fspath(path))


def _blank_document() -> Any:
    """Make a document that has our three styles, and names no author."""
    document: Any = docx.Document()
    document.core_properties.author = ""
    document.core_properties.comments = ""
    (section,) = document.sections
    margin = (section.page_width - Pt(_PAGE_WIDTH)) // 2
    section.left_margin = margin
    section.right_margin = margin

    caption = document.styles["Caption"]
    caption.font.name = _FONT
    caption.font.size = Pt(_FONT_SIZE + 1)
    caption.font.color.rgb = RGBColor(0, 0, 0)
    caption.paragraph_format.space_after = Pt(4)

    text = document.styles.add_style(_TEXT_STYLE, WD_STYLE_TYPE.PARAGRAPH)
    text.font.name = _FONT
    text.font.size = Pt(_FONT_SIZE)
    text.paragraph_format.line_spacing = 1.0
    text.paragraph_format.space_before = Pt(1)
    text.paragraph_format.space_after = Pt(1)

    table = document.styles.add_style(_TABLE_STYLE, WD_STYLE_TYPE.TABLE)
    table.element.extend(map(parse_xml, _xml_of_table_style()))
    return document


def _xml_of_table_style() -> list[str]:
    """Describe a journal's table: a line above and below, and one under the headings, which recur on each page."""

    def line(side: str, eighths_of_a_point: int) -> str:
        return f'<w:{side} w:val="single" w:sz="{eighths_of_a_point}" w:space="0" w:color="000000"/>'

    twentieths_of_a_point = round(20 * _COLUMN_SPACING / 2)
    margins = "".join(f'<w:{side} w:w="{twentieths_of_a_point}" w:type="dxa"/>' for side in ("left", "right"))
    whole_table = (
        f"<w:tblPr {nsdecls('w')}><w:tblBorders>{line('top', 8)}{line('bottom', 8)}</w:tblBorders>"
        f"<w:tblCellMar>{margins}</w:tblCellMar></w:tblPr>"
    )
    first_row = (
        f'<w:tblStylePr {nsdecls("w")} w:type="firstRow"><w:trPr><w:tblHeader/></w:trPr>'
        f"<w:tcPr><w:tcBorders>{line('bottom', 4)}</w:tcBorders></w:tcPr></w:tblStylePr>"
    )
    return [whole_table, first_row]


def _add_paragraph(document: Any, text: str, style: str) -> Any:
    paragraph = document.add_paragraph(style=style)
    _add_text(paragraph, text)
    return paragraph


def _add_text(paragraph: Any, text: str) -> None:
    """Add text to a paragraph, with any exponent as a power of ten."""
    for stretch in split_at_exponents(text):
        if stretch.is_exponent:
            paragraph.add_run("×10")
            _add_superscript(paragraph, stretch.text)
        else:
            paragraph.add_run(symbols.as_word(stretch.text))


def _add_superscript(paragraph: Any, text: str) -> None:
    run = paragraph.add_run(symbols.as_word(text))
    run.font.superscript = True


def _add_grid(document: Any, grid: Grid, *, follows_caption: bool) -> None:
    """Add a table for each panel of a grid."""
    columns_of_panels = split_into_panels(_column_widths(grid), _PAGE_WIDTH, grid.upper_ends)
    for place, panel in enumerate(grid.panels(columns_of_panels)):
        follows_table = place > 0 or not follows_caption
        if panel.title or follows_table:  # Word joins two tables that have no paragraph between them.
            paragraph = _add_paragraph(document, panel.title, _TEXT_STYLE)
            paragraph.paragraph_format.keep_with_next = True
            if follows_table:
                paragraph.paragraph_format.space_before = Pt(_SPACING_BETWEEN_TABLES)
        _add_panel(document, panel)


def _cells_of_column(grid: Grid, column: int) -> list[_Cell]:
    """List a column's heading, and then its cells."""
    if grid.align[column] == TEXT:
        indent = Padding(before=_INDENT_OF_TEXT if column > 0 else 0.0)
        texts_and_marks = [(row[column], marks[column]) for row, marks in zip(grid.rows, grid.marks, strict=True)]
        return [_Cell(text, mark, indent) for text, mark in [(grid.header[column], ""), *texts_and_marks]]

    cells = [_Cell(grid.header[column], "", Padding())]
    for texts, marks, padding in zip(grid.rows, grid.marks, grid.padding(column, ems), strict=True):
        # Equal space on both sides moves nothing, and would take the room that a wider font needs.
        on_both_sides = min(padding)
        needed = Padding(padding.before - on_both_sides, padding.after - on_both_sides)
        cells.append(_Cell(texts[column], marks[column], needed))
    return cells


def _column_widths(grid: Grid) -> list[float]:
    """Give the width of each column. Only columns of text are narrowed to fit the page."""
    natural_widths = [_natural_width(grid, column) for column in grid.columns]
    return narrow_to_fit(natural_widths, grid.may_wrap, _PAGE_WIDTH, _NARROWEST_COLUMN)


def _natural_width(grid: Grid, column: int) -> float:
    """Give the width at which no cell of a column wraps. In a wide font, headings and text may do so at a space.

    Word breaks whatever is too wide for its cell, even a number.
    """
    widest = 0.0
    for place, cell in enumerate(_cells_of_column(grid, column)):
        words = symbols.as_word(cell.text).split()
        longest_word = max(map(_width_in_wide_font, words), default=0.0)
        if place == 0 or grid.may_wrap[column]:
            width = max(_FONT_SCALE * points(" ".join(words)), longest_word)
        elif grid.is_phrase(place - 1, column):
            width = longest_word
        else:
            width = _width_in_wide_font(cell.text)
        mark_and_padding = ems("", cell.mark) + sum(cell.padding)
        widest = max(widest, width + _FONT_SIZE * mark_and_padding)
    return widest + _COLUMN_SPACING + _SPARE_WIDTH


def _width_in_wide_font(text: str) -> float:
    letters = "".join(character for character in text if character.isalpha())
    digits_and_signs = "".join(character for character in text if not character.isalpha())
    return _WIDE_LETTER_SCALE * points(letters) + _WIDE_DIGIT_SCALE * points(digits_and_signs)


def _add_panel(document: Any, panel: Grid) -> None:
    """Add a table for a grid that fits across the page."""
    columns = [_cells_of_column(panel, column) for column in panel.columns]
    least_widths = _column_widths(panel)
    stretch = max(min(_PAGE_WIDTH / sum(least_widths), _MOST_STRETCH), 1.0)
    widths = [stretch * width for width in least_widths]
    table = document.add_table(1 + len(panel.rows), len(widths), _TABLE_STYLE)
    table.autofit = False
    for table_column, width in zip(table.columns, widths, strict=True):
        table_column.width = Pt(width)

    for place, table_row in enumerate(table.rows):
        is_header = place == 0
        row = place - 1  # in the grid, whose rows do not include the header
        for column, table_cell in enumerate(table_row.cells):
            table_cell.width = Pt(widths[column])
            paragraph = table_cell.paragraphs[0]
            _fill_cell(paragraph, columns[column][place], panel.align[column])
            paragraph.paragraph_format.keep_with_next = is_header or panel.continues(row + 1)
            if panel.has_divider_above(row):
                paragraph.paragraph_format.space_before = Pt(8)
    if least_widths[0] < _natural_width(panel, 0):
        _let_names_run_on(table, panel, least_widths[0])


def _let_names_run_on(table: Any, panel: Grid, width: float) -> None:
    """Merge a coefficient's name that wraps with the empty cell below, so that it does not push its error down."""
    for row, (name, *_) in enumerate(panel.rows):
        may_wrap = _FONT_SCALE * points(name) + _COLUMN_SPACING > width
        if may_wrap and panel.continues(row + 1):
            cell_below = table.cell(row + 2, 0)  # The table's rows include the header.
            cell_below.paragraphs[0].clear()  # or its empty run would become a further line of the name
            table.cell(row + 1, 0).merge(cell_below)


def _fill_cell(paragraph: Any, cell: _Cell, alignment: str) -> None:
    paragraph.style = _TEXT_STYLE
    _add_text(paragraph, cell.text)
    if cell.mark:
        _add_superscript(paragraph, cell.mark)
    paragraph_format = paragraph.paragraph_format
    paragraph_format.alignment = _ALIGNMENTS[alignment]
    paragraph_format.left_indent = Pt(_FONT_SIZE * cell.padding.before)
    paragraph_format.right_indent = Pt(_FONT_SIZE * cell.padding.after)
