"""Files as people save them, read with plain pandas: the clean result, or the cause and its cure."""

import io

import numpy as np
import pandas as pd
import pytest

from regsubsets import InputError, SubsetSearch
from tests.helpers import assert_same_models, with_factor

CLEAN = with_factor(n=24).round(3).rename(columns={"x3": "größe"})
TEXT = CLEAN.to_csv(index=False, lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)
FORMULAS = ["y ~ .", "y ~ x1 + x2 + größe + g"]


def fit(formula, frame):
    return SubsetSearch.from_formula(formula, frame).fit()


def read(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), **options)


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TEXT,
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\n,,,,\n"),
        TEXT.replace("\n", ",,\n"),
        TEXT + " , , , , \n",
        HEADER + "\n" + BODY.replace(",", " , "),
    ],
    ids=["byte order mark", "CRLF", "empty rows", "empty columns", "blank cells", "padded cells"],
)
def test_harmless_habits(text, formula):
    assert_same_models(fit(formula, read(text)), fit(formula, CLEAN))


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize(
    ("text", "cure"),
    [
        (TEXT.replace(",", ";"), 'sep=";"'),
        (TEXT.replace(",", ";").replace(".", ","), 'sep=";"'),
        (TEXT.replace(",", "\t"), r'sep="\\t"'),
        ("Trial of 2019,,,,\n" + TEXT, "skiprows="),
        ("Trial of 2019\n" + TEXT, "skiprows="),
        (HEADER + "\nkg,cm,cm,cm,\n" + BODY, "skiprows="),
        (TEXT + TEXT, "skiprows="),
        (TEXT + "Source: a survey,,,,\n", "skipfooter="),
        (TEXT + ",".join(map(str, CLEAN.iloc[:, :4].sum())) + ",a\n", "skipfooter="),
    ],
    ids=["semicolons", "and commas", "tabs", "title", "bare title", "units", "two headers", "footer", "totals"],
)
def test_the_cure_is_named(text, cure, formula):
    with pytest.raises(InputError, match=cure):
        fit(formula, read(text))


def test_decimal_commas():
    text = TEXT.replace(",", ";").replace(".", ",")
    with pytest.raises(InputError, match='decimal=","'):
        fit("y ~ .", read(text, sep=";"))
    assert_same_models(fit("y ~ .", read(text, sep=";", decimal=",")), fit("y ~ .", CLEAN))


def test_another_encoding():
    with pytest.raises(InputError, match="encoding="):
        fit(FORMULAS[1], read(TEXT, encoding="latin-1"))


def test_spaces_around_names():
    frame = read(HEADER.replace(",", ", ") + "\n" + BODY)
    assert_same_models(fit("y ~ .", frame), fit("y ~ .", CLEAN))
    with pytest.raises(InputError, match=r"str\.strip"):
        fit(FORMULAS[1], frame)


def test_a_saved_index():
    with pytest.raises(InputError, match="index_col=0"):
        fit("y ~ .", read(CLEAN.to_csv()))


def test_a_separator_at_the_end_of_each_row():
    text = CLEAN.drop(columns="g").to_csv(index=False, lineterminator=",\n").replace(",\n", "\n", 1)
    with pytest.warns(UserWarning, match="index_col=False"):
        fit("y ~ .", read(text))


def test_excel(tmp_path):
    path = tmp_path / "book.xlsx"
    CLEAN.assign(x1=CLEAN["x1"].astype(str)).reindex(np.arange(0, 24, 0.5)).to_excel(path, index=False, startcol=1)
    assert_same_models(fit("y ~ .", pd.read_excel(path)), fit("y ~ .", CLEAN))
    with pd.ExcelWriter(path) as writer:
        CLEAN.to_excel(writer, index=False, startrow=2)
        writer.book.active["A1"] = "Trial of 2019"
    with pytest.raises(InputError, match="skiprows="):
        fit("y ~ .", pd.read_excel(path))
