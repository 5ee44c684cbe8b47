"""Every summary compiles with pdflatex, and fits the page."""

import re
import shutil
import subprocess

import pytest

from regsubsets import SubsetSearch
from tests.gallery import SORTS, gallery

needs_latex = pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex")


def typeset(folder, tables):
    """Return the log and the printed text. longtable needs two runs to settle its widths."""
    body = "\\clearpage\n".join(tables)
    source = rf"\documentclass{{article}}\usepackage{{booktabs,longtable}}\begin{{document}}{body}\end{{document}}"
    (folder / "paper.tex").write_text(source, encoding="ascii")
    for _ in range(2):
        done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout, subprocess.check_output(["pdftotext", "-raw", "paper.pdf", "-"], cwd=folder, text=True)


@needs_latex
@pytest.mark.parametrize("sort", SORTS)
def test_every_summary_fits_the_page(sort, tmp_path):
    summaries = [results.summary(digits=digits) for results in gallery(sort).values() for digits in (4, 1)]
    log, text = typeset(tmp_path, [summary.as_latex() for summary in summaries])
    assert not re.findall("Overfull.*|Float too large.*", log)
    assert re.findall(r"Table (\d+):", text) == [str(number + 1) for number in range(len(summaries))]


@needs_latex
def test_names_print_as_themselves(hald, tmp_path):
    names = ["<b>a</b>", "[5% & #1]", r"\input{x}", "$x--y", "(λ)"]
    results = SubsetSearch(hald["y"].rename(names[0]), hald.iloc[:, 1:].set_axis(names[1:], axis=1)).fit()
    for summary in (results.summary(), results.best("rsquared").summary()):
        text = typeset(tmp_path, [summary.as_latex()])[1]
        assert [name for name in names if name not in text] == []


def test_only_a_long_table_is_a_longtable():
    short, long = (gallery(sort)["subsets"].summary().as_latex() for sort in ("hald", "wide"))
    assert ("longtable" in short, "longtable" in long) == (False, True)
    assert short.count(r"\toprule") == long.count(r"\begin{longtable}") == 2
