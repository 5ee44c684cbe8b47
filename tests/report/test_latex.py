"""Every summary compiles with pdflatex, and fits the page."""

import re
import shutil
import subprocess

import pytest

from regsubsets import InputError, SubsetSearch, compare
from tests.gallery import SORTS, gallery
from tests.helpers import random_frame

needs_latex = pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex")


def typeset(folder, tables, start=r"\documentclass{article}"):
    """Return the log and the printed text."""
    body = "\\clearpage\n".join(tables)
    source = rf"{start}\usepackage{{booktabs,longtable}}\begin{{document}}{body}\end{{document}}"
    (folder / "paper.tex").write_text(source, encoding="ascii")
    needs_second_run = "{longtable}" in body or r"\ref{" in body  # to settle the widths, or to find the label
    for _ in range(2 if needs_second_run else 1):
        done = subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:]
    return done.stdout, subprocess.check_output(["pdftotext", "-raw", "paper.pdf", "-"], cwd=folder, text=True)


@pytest.mark.thorough
@needs_latex
@pytest.mark.parametrize("sort", SORTS)
def test_every_summary_fits_the_page(sort, tmp_path):
    summaries = [results.summary(digits=digits) for results in gallery(sort).values() for digits in (None, 4)]
    log, text = typeset(tmp_path, [summary.as_latex() for summary in summaries])
    assert not re.findall("Overfull.*|Float too large.*", log)
    assert {int(number) for number in re.findall(r"Table (\d+):", text)} == set(range(1, len(summaries) + 1))


@needs_latex
def test_names_print_as_themselves(hald, tmp_path):
    names = ["<b>a</b>", "[5% & #1]", r"\input{x}", "$x--y", "(λ)"]
    results = SubsetSearch(hald["y"].rename(names[0]), hald.iloc[:, 1:].set_axis(names[1:], axis=1)).fit()
    for summary in (results.summary(), results.best("rsquared").summary()):
        text = typeset(tmp_path, [summary.as_latex()])[1]
        assert [name for name in names if name not in text] == []


def test_only_a_table_of_many_pages_is_a_longtable():
    results = SubsetSearch.from_formula("y ~ .", random_frame(0, n=40, p=10)).all_subsets()
    short, middle, long = (results.summary(max_rows=rows).as_latex() for rows in (10, 100, 1000))
    assert ["longtable" in text for text in (short, middle, long)] == [False, False, True]
    assert ("(continued)" in short, "(continued)" in middle) == (False, True)


@pytest.mark.thorough
@needs_latex
@pytest.mark.parametrize(
    ("start", "environment"),
    [
        (r"\documentclass[twocolumn]{article}", None),
        (r"\documentclass[twocolumn]{article}\usepackage{graphicx}", "table"),
        (r"\documentclass{beamer}", None),
        (r"\documentclass{beamer}", "tabular"),
    ],
)
def test_two_columns_and_slides(start, environment, tmp_path):
    summaries = [results.summary() for results in gallery("hald").values()]
    summaries.append(gallery("hald")["subsets"].summary(terms="grid"))
    tables = [summary.as_latex(environment=environment) for summary in summaries]
    if "beamer" in start:
        tables = [rf"\begin{{frame}}{table}\end{{frame}}" for table in tables]
    assert not re.findall("Overfull.*|Float too large.*", typeset(tmp_path, tables, start)[0])


@needs_latex
@pytest.mark.parametrize("environment", ["longtable", "table*"])
def test_a_long_comparison_never_parts_a_coefficient_from_its_error(environment, tmp_path):
    latex = gallery("wide")["comparison"].summary(columns=["LAD"]).as_latex("tab:long", environment)
    log, text = typeset(tmp_path, [r"See Table~\ref{tab:long}.", latex])
    assert not re.findall("Overfull.*|Float too large.*", log)
    assert "See Table 1." in text
    lines = text.replace("\f", "\n").splitlines()
    errors = [place for place, line in enumerate(lines) if re.fullmatch(r"\([\d,.]+\)", line)]
    assert text.count("\f") > 2
    assert len(errors) == 61
    assert all(re.search(r"(Intercept|x\d+) .*\d$", lines[place - 1]) for place in errors)


def test_our_symbols_are_mathematics_and_the_users_are_text(hald):
    results = SubsetSearch.from_formula("I(y / 1000) ~ .", hald.rename(columns={"x1": "Cp"})).fit()
    latex = results.summary().as_latex()
    assert all(piece in latex for piece in ("Adj. $R^2$", "Cp, x2", r"the smallest model with $C_p \le k$", "$-$115.6"))


def test_notes_for_a_paper(search):
    summary = search.all_subsets().summary(max_rows=4)
    assert "4 of 16 models are shown." in summary.as_latex()
    assert "max" not in summary.as_latex()
    assert "proven" not in summary.as_latex(notes=False)
    assert r"Data: 5\% sample." in summary.as_latex(notes="Data: 5% sample.")


@pytest.mark.parametrize(
    "options", [{"label": "a}b"}, {"label": "a", "environment": "tabular"}, {"environment": "figure"}, {"notes": 3}]
)
def test_bad_options(search, options):
    with pytest.raises(InputError, match=next(iter(options))):
        search.fit().summary().as_latex(**options)


def test_a_panel_that_fits_on_a_page_is_not_parted():
    search = SubsetSearch.from_formula("y ~ .", random_frame(0, n=40, p=9))
    fit = search.stepwise("backward").best(step=0)
    latex = compare([fit] * 7, below="ci").summary().as_latex()
    assert "(continued)" in latex
    assert latex.count(r"\toprule") == latex.count("{}Intercept &") == latex.count("{}BIC &")
