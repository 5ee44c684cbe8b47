import itertools

import docx
import pytest
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import TextToPath

from regsubsets import SubsetSearch, compare
from tests.gallery import KINDS, gallery


def written(summary, folder, **options):
    summary.to_docx(folder / "table.docx", **options)
    return docx.Document(folder / "table.docx")


@pytest.mark.parametrize("kind", KINDS)
def test_every_summary_is_a_real_table_whose_names_stay_text(kind, tmp_path):
    summary = gallery("awkward")[kind].summary(caption="<w:p>&")
    document = written(summary, tmp_path)
    assert document.paragraphs[0].text == "<w:p>&"
    assert "<b>a</b>" in document.paragraphs[-1].text
    if kind == "comparison":  # It comes in panels, each with the rows that it fills.
        names = {row.cells[0].text for table in document.tables for row in table.rows}
        assert len(names - {""}) == summary.as_frame()[""].count()
    else:
        assert len(document.tables[0].rows) == len(summary.as_frame()) + 1


def test_a_comparison(search, tmp_path):
    summary = compare({"BIC": search.fit().best(size=3)}, stars=True).summary(labels={"x1": "Aluminate"})
    document = written(summary, tmp_path, notes=False)
    rows = document.tables[0].rows
    assert [[cell.text for cell in row.cells] for row in rows[3:5]] == [["Aluminate", "1.452***"], ["", "(0.117)"]]
    assert rows[7].cells[1].text == "−0.237"
    assert rows[3].cells[0].paragraphs[0].paragraph_format.keep_with_next
    assert len(document.paragraphs) == 1


@pytest.mark.parametrize("below", ["se", "ci"])
def test_every_number_has_room_in_a_wider_font(hald, below, tmp_path, monkeypatch):
    monkeypatch.setattr("regsubsets.report.formats.word._MOST_STRETCH", 1.0)  # as in a table that fills the page
    data = hald.assign(y=1e4 * hald["y"], x1=1e7 * hald["x1"])
    run = SubsetSearch.from_formula("y ~ .", data).stepwise(alpha_enter=0.1)
    document = written(compare(run, below=below, stars=True).summary(), tmp_path)
    wide_font = FontProperties(family="DejaVu Serif", size=9)  # it comes with matplotlib
    margins = 4
    spare_room = []
    for table in document.tables:
        for cell in itertools.chain.from_iterable(row.cells[1:] for row in table.rows):
            (paragraph,) = cell.paragraphs
            indents = paragraph.paragraph_format.left_indent.pt + paragraph.paragraph_format.right_indent.pt
            width, _, _ = TextToPath().get_text_width_height_descent(cell.text, wide_font, ismath=False)
            spare_room.append(cell.width.pt - margins - indents - width)
    assert min(spare_room) > 0


def test_stacked_tables_have_a_gap(search, tmp_path):
    document = written(search.stepwise().summary(), tmp_path)
    between = document.paragraphs[1]
    assert len(document.tables) == 2
    assert between.text == "The closest moves not made"
    assert between.paragraph_format.space_before.pt >= 10
