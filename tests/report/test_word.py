import docx
import pytest

from regsubsets import compare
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
    assert len(document.tables[0].rows) == len(summary.as_frame()) + 1


def test_a_comparison(search, tmp_path):
    summary = compare({"BIC": search.fit().best(size=3)}, stars=True).summary(labels={"x1": "Aluminate"})
    document = written(summary, tmp_path, notes=False)
    rows = document.tables[0].rows
    assert [[cell.text for cell in row.cells] for row in rows[3:5]] == [["Aluminate", "1.452***"], ["", "(0.117)"]]
    assert rows[7].cells[1].text == "−0.237"
    assert rows[3].cells[0].paragraphs[0].paragraph_format.keep_with_next
    assert len(document.paragraphs) == 1
