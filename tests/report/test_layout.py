"""Digits, columns, the forms of the terms, and labels."""

import csv
import io
import re

import numpy as np
import pytest

from regsubsets import LAD, SubsetSearch
from regsubsets.report.words import numbers, symbols
from regsubsets.report.words.labels import Labels
from tests.gallery import gallery
from tests.helpers import flat, random_frame, with_factor


@pytest.mark.parametrize(
    ("values", "texts"),
    [
        ([53319112.7886, 24200699.55], ["53,319,113", "24,200,700"]),
        ([0.0, 0.67454, 0.97868], ["0.000", "0.675", "0.979"]),
        ([3789.24, -3700.0], ["3,789.2", "-3,700.0"]),
        ([0.000123456, 0.00098], ["0.000123", "0.000980"]),
        ([5.79e13, 1e14], ["5.790e+13", "1.000e+14"]),
        ([1e-13, 2.5, 3.5, np.nan], ["0.00", "2.50", "3.50", ""]),
    ],
)
def test_a_column_gets_the_digits_that_suit_it(values, texts):
    assert [symbols.as_text(text) for text in map(numbers.for_column(values).write, values)] == texts


def test_a_choice_is_told_apart_from_its_runner_up():
    assert numbers.for_column([100.011, 100.034, 120], marked=[0]).write(100.011) == "100.01"


def test_an_estimate_shares_its_errors_digits_and_the_points_line_up(hald):
    frame = hald.assign(x1=hald["x1"] * 1e4, x2=hald["x2"] / 1e4)
    lines = LAD.from_formula("y ~ x1 + x2 + x4", frame).fit().summary().as_text().splitlines()
    rows = [line for line in lines if re.match(r"Intercept|x[14] ", line)]
    assert len({row.index(".") for row in rows}) == 1
    assert re.match(r"x1 +0\.000\d{3} +0\.0000\d\d ", rows[1])


def test_digits_by_column_and_a_choice_of_columns(search):
    summary = search.fit().summary(digits={"bic": 3, "RSS": 0}, columns=["terms", "bic", "rss", "rank"])
    assert "x1, x2 64.007* 58 1" in flat(summary)
    assert "Chosen by" not in flat(summary)
    assert list(search.stepwise().summary(columns=["term", "cp"]).as_frame()) == ["Term", "Cp"]


def test_the_forms_of_the_terms(search):
    results = search.fit()
    assert "3 ... + x4 " in flat(results.summary(terms="changes"))
    assert "... +" not in flat(gallery("wide")["subsets"].summary(terms="list"))
    grid = results.summary(terms="grid", columns=["size", "terms"])
    assert grid.as_text().splitlines()[8].split() == ["2", "✓", "✓"]
    assert grid.as_frame().iloc[1:, 1:].to_numpy().tolist() == results.which.to_numpy().tolist()


def test_a_wide_grid_turns_on_its_side():
    frame = random_frame(0, n=80, p=14, active=14).rename(columns=lambda name: name.replace("x", "measure "))
    results = SubsetSearch.from_formula("y ~ .", frame).fit()
    lines = results.summary(terms="grid").as_text().splitlines()
    ticks = {line[:10].strip(): line.count("✓") for line in lines if line.startswith("measure")}
    assert ticks == results.which.sum().to_dict()
    assert max(len(line) for line in lines if "✓" in line) <= 84


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("g[T.b]", "Group: Treated"),
        ("C(g, Treatment('a'))[T.c]:x1", "Group: c × Dose"),
        ("np.log(x1)", "log(Dose)"),
        ("I(x1 ** 2)", "Dose²"),
        ("I(x1 / x12)", "Dose / x12"),
        ("np.sqrt(`% fat`)", "sqrt(Fat)"),
        ("bs(x1, df=4)[2]", "Dose (B-spline 3 of 4)"),
        ("x1.shift(1)", "Dose.shift(1)"),
        ("g[T.10:30]", "Group: 10:30"),
    ],
)
def test_labels(name, shown):
    assert Labels({"g": "Group", "b": "Treated", "x1": "Dose", "% fat": "Fat"})(name) == shown


def test_labels_reach_the_notes_and_the_plots():
    frame = with_factor().assign(copy=lambda d: 2 * d["x2"], x3=lambda d: d["x3"].mask(d.index < 2))
    results = SubsetSearch.from_formula("y ~ .", frame, force_in="x1").fit()
    labels = {"x1": "Dose", "x2": "Age", "x3": "Mass", "copy": "Twice"}
    text = flat(results.summary(labels=labels))
    assert all(note in text for note in ("Forced in: Dose.", "in Mass (2).", "'Twice'"))
    assert not re.search(r"x\d|copy", text)
    assert {label.get_text() for label in results.plot(labels=labels).axes[0].get_xticklabels()} > set(labels.values())


def test_a_display_is_a_screenful_and_says_how_to_see_the_rest():
    for kind in ("subsets", "stepwise", "comparison"):
        html = gallery("wide")[kind]._repr_html_()
        assert html.count("<tr") < 35
        assert "summary(max_rows=" in html


def test_a_spreadsheet_runs_no_name(hald):
    frame = hald.rename(columns={"x4": "=SUM(A1)", "x1": "a;-2+3"}).assign(y=lambda d: d["y"] / 1000)
    results = SubsetSearch.from_formula("y ~ .", frame).fit()
    rows = list(csv.reader(io.StringIO(results.summary().as_csv())))
    assert (rows[2][1], rows[3][1]) == ("'=SUM(A1)", "a;'-2+3, x2")
    assert float(rows[2][-1]) == results.models["bic"][0] < 0
    assert "'=SUM(A1)" in results.summary(terms="grid").as_csv().splitlines()[0]
