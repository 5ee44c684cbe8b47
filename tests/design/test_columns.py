"""Ordinary columns are neither refused nor misread, and each cure works when it is pasted."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch
from tests.helpers import flat

from_formula = SubsetSearch.from_formula
BASE = pd.DataFrame(np.random.default_rng(0).uniform(1, 9, (48, 3)).round(3), columns=["out", "x", "z"])
NAMES = ["g", "dose (mg)", "class", 2019, "a`b", "it's", 'say "so"', "a\\b", "a.b", "a^2"]


def with_column(cells, name="g"):
    frame = BASE.copy()
    frame[name] = np.resize(np.array(cells, dtype=object), len(BASE))
    return frame


def rss(formula, data):
    return from_formula(formula, data).fit().models["rss"].iloc[-1]


def as_factor(cells):
    return smf.ols("out ~ x + z + C(g)", with_column(cells)).fit().ssr


def refusal(formula, data):
    with pytest.raises(InputError) as caught:
        from_formula(formula, data)
    return str(caught.value)


def warning(formula, data):
    with pytest.warns(UserWarning) as caught:
        from_formula(formula, data)
    (only,) = caught
    return str(only.message)


def factor_cure(message):
    return re.search(r"write (C\(.*?\))(\.$|\. [A-Z]|; if)", message)[1]


def run_cure(message, data):
    scope = {"data": data.copy()}
    exec(message.split(" run ")[-1], scope)
    return scope["data"]


@pytest.mark.parametrize(
    "cells",
    [
        ["<25", "25-29", "30-35", ">35"],
        [">= 5", "< 5"],
        ["0", "1", "2", "3+"],
        ["50-", "55-", "60-"],
        ["<1", "1", "2", "5+", "do not watch"],
        ["$0-$999", "$1,000-$4,999", ">$5,000"],
        ["1960-64", "1965-69", "1970-74"],
        ["2000-04", "2005-09"],
        ["2000-1", "2000-2", "2001-1"],
        ["10-20-30", "20-20-20"],
        ["1", "2", "car"],
        ["0.5", "1.5", "control"],
        ["01", "23", "46", "7p"],
        ["AA", "Aa", "aa"],
    ],
    ids=str,
)
def test_an_ordinary_factor(cells):
    assert_allclose(rss("out ~ .", with_column(cells)), as_factor(cells))


def test_a_factor_of_numbers_and_words_is_reported():
    assert "'g' is taken as a factor" in flat(from_formula("out ~ .", with_column(["1", "2", "3+"])).fit().summary())
    message = warning("out ~ .", with_column(["4", "6"] * 23 + ["8", "rotary"]))
    assert "na_values=['rotary']" in message


@pytest.mark.parametrize(
    "cells",
    [["1", "2", "?"], ["1", "2", "unknown"], ["0.6", "0.7", "<0.5"], ["1,5", "2", "3"], [*map(str, range(20)), "T"]],
)
def test_numbers_with_strays_are_still_refused(cells):
    assert "looks numeric" in refusal("out ~ .", with_column(cells))


def test_a_footer_does_not_turn_counts_into_a_factor():
    frame = pd.concat([with_column(["0", "1", "2"]), pd.DataFrame({"g": ["Source: a survey"]})])
    assert "skipfooter=" in refusal("out ~ .", frame)


def test_an_id_is_judged_on_the_whole_column():
    frame = with_column([f"s{i}" for i in range(24)]).assign(x=BASE["x"][:30])
    assert from_formula("out ~ .", frame).terms == ("x", "z", "g")


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("out ~ . + C(g)", ("g2", "x")),
        ("out ~ factor(g) + .", ("factor(g)", "x")),
        ("out ~ (.)**2 + C(g)", ("g2", "x", "C(g):x")),
        ("out ~ . - g + C(g)", ("x", "g2")),
        ("out ~ . + g + C(g)", ("g", "x", "g2")),
        ("out ~ . + C(g > 1)", ("g", "x", "C(g > 1)")),
    ],
)
def test_a_factor_takes_the_place_of_its_column(formula, terms):
    frame = with_column([1, 2, 3])[["out", "g", "x"]]
    assert from_formula(formula, frame).terms == tuple(term.replace("g2", "C(g)") for term in terms)


@pytest.mark.parametrize(
    ("twins", "cause"),
    [
        (["Tea", "tea"], "letter case"),
        (["ＡＢ", "AB"], "width"),
        (["ﬁg", "fig"], "Unicode form"),
        (["etc.", "etc"], "final full stop"),
        (["はい。", "はい"], "final full stop"),
    ],
)
@pytest.mark.parametrize("dtype", [object, "category"])
def test_levels_that_look_alike(twins, cause, dtype):
    frame = with_column([*twins, "milk"]).astype({"g": dtype})
    message = warning("out ~ .", frame)
    assert cause in message and "milk" not in message
    assert_allclose(rss("out ~ .", run_cure(message, frame)), as_factor(["a", "a", "b"]))
    assert_allclose(rss(f"out ~ . + {factor_cure(message)}", frame), as_factor(["a", "b", "c"]))


@pytest.mark.parametrize("formula", ["out ~ .", "out ~ . + C(g)"])
def test_two_forms_of_one_text_are_one_level(formula):
    frame = with_column(["café", "cafe\u0301", "milk"])
    with pytest.warns(UserWarning, match="Unicode form.*café") as caught:
        fit = from_formula(formula, frame).fit().best("rsquared")
    assert_allclose(fit.ssr, as_factor(["a", "a", "b"]))
    assert_allclose(fit.predict(frame[1:2]), fit.fittedvalues[1:2])
    assert_allclose(rss(formula, run_cure(str(caught[0].message), frame)), fit.ssr)


@pytest.mark.parametrize("name", ["g", "age (years)"])
def test_a_category_of_numbers(name):
    frame = with_column(range(20, 32), name).astype({name: float})
    message = warning("out ~ .", frame.astype({name: "category"}))
    expected = smf.ols(f"out ~ x + z + Q({name!r})", frame).fit().ssr
    assert_allclose(rss("out ~ .", run_cure(message, frame.astype({name: "category"}))), expected)
    assert_allclose(rss(f"out ~ . + {factor_cure(message)}", frame.astype({name: "category"})), as_factor(range(12)))
    from_formula("out ~ .", with_column([4, 6, 8]).astype({"g": "category"}))  # a small one is a factor


@pytest.mark.parametrize(("term", "options"), [("g", {}), ("C(g)", {}), ("g", {"weights": [0, 1, 1] * 16})])
def test_a_level_that_the_dropped_rows_took(term, options):
    frame = with_column(["a", "b", "c"])
    frame = frame if options else frame.assign(x=frame["x"].mask(frame["g"] == "a"))
    text = flat(from_formula(f"out ~ x + {term}", frame, **options).fit().summary())
    assert f"took with them the level 'a' of {term}." in text


@pytest.mark.parametrize("name", NAMES, ids=ascii)
@pytest.mark.parametrize("cells", [["1", "2", "?"], ["2020-01-31", "2020-02-29"], [f"n{i}" for i in range(40)]])
def test_the_cure_that_makes_a_factor(name, cells):
    frame = with_column(cells, name)
    assert_allclose(rss(f"out ~ . + {factor_cure(refusal('out ~ .', frame))}", frame), as_factor(cells))


@pytest.mark.parametrize("name", NAMES, ids=ascii)
def test_the_cure_that_leaves_a_column_out(name):
    frame, expected = with_column([f"n{i}" for i in range(48)], name), smf.ols("out ~ x * z", BASE).fit().ssr

    def cure(message):
        return re.search(r"Leave it out(?: of the formula)? \((.*)\), make", message)[1]

    assert_allclose(rss(cure(refusal("out ~ . + x:z", frame)), frame), expected)
    assert_allclose(rss("out ~ .^2", eval(cure(refusal("out ~ .^2", frame)), {"data": frame})), expected)
    with pytest.raises(InputError) as caught:
        SubsetSearch(frame["out"], frame.drop(columns="out"))
    assert list(eval(cure(str(caught.value)), {"exog": frame})) == list(BASE)


@pytest.mark.parametrize(
    ("formula", "plain"),
    [
        ("`% fat`^2", "I(x**2)"),
        ("np.log(`% fat`)**2", "I(np.log(x)**2)"),
        ("ns(`% fat`, 4)", "cr(x, df=4, constraints='center')"),
        ("relevel(g, ref='b')", "g"),
        ("ifelse(`% fat` > 4, z, 0)", "np.where(x > 4, z, 0)"),
        ("`%fat`", "x"),
    ],
)
def test_the_cure_for_a_formula(formula, plain):
    frame = with_column(["a", "b"])
    odd = frame.rename(columns={"x": "% fat"})
    cure = re.search(r"(?:Write|that is) (.*?)( for a natural spline)?\.$", refusal(f"out ~ {formula}", odd))[1]
    assert_allclose(rss(f"out ~ {cure}", odd), smf.ols(f"out ~ {plain}", frame).fit().ssr)


@pytest.mark.parametrize(
    ("write", "option"),
    [
        (lambda v: " ?" if v > 8 else "n/a " if v < 2 else v, r"na_values=\[.*?\]"),
        (lambda v: f"{v}".replace(".", ","), 'decimal=","'),
        (lambda v: f"{v * 1000:,.1f}", 'thousands=","'),
        (lambda v: f"{v * 1000:,.1f}".translate(str.maketrans(".,", ",.")), 'decimal=",", thousands="."'),
        (lambda v: f"{v * 1000:,.1f}".replace(",", "'"), 'thousands="."'),
        (lambda v: f"{v} €".replace(".", ","), r"converters=\{.*\}"),
        (lambda v: f"{v}%", r"converters=\{.*\}"),
        (lambda v: f"${v * 1000:,.1f}", r"converters=\{.*\}"),
    ],
)
def test_the_cure_for_a_file(write, option):
    frame = pd.DataFrame({"out": (BASE["out"] * 100).astype(int), "x": BASE["x"]})
    text = frame.assign(x=frame["x"].map(write)).to_csv(index=False)
    cure = re.search(option, refusal("out ~ .", pd.read_csv(io.StringIO(text))))[0]
    cured = eval(f"pd.read_csv(file, {cure})", {"pd": pd, "file": io.StringIO(text)})
    clean = frame[frame["x"].between(2, 8)] if "na_values" in option else frame
    assert_allclose(rss("out ~ .", cured), smf.ols("out ~ x", clean).fit().ssr)


def test_a_method_of_a_dotted_name():
    frame = BASE.rename(columns={"x": "Sepal.Length"})
    assert_allclose(rss("out ~ Sepal.Length.diff()", frame), smf.ols("out ~ x.diff()", BASE).fit().ssr)


def test_a_level_may_be_named_without_its_decimal():
    search = from_formula("out ~ C(g)", with_column([4.0, 6.0]).astype(float), by="column", force_in="C(g)[T.6]")
    assert search.fit().models["terms"][0] == ("C(g)[T.6.0]",)


@pytest.mark.parametrize(("term", "cells"), [("C(c)", [True, "1", 2.5]), ("c", ["a", False, "b"])])
def test_a_truth_value_among_other_levels_is_refused_with_a_cure(term, cells):
    data = pd.DataFrame({"y": np.arange(30) ** 2 % 7, "c": pd.Series(cells * 10, dtype=object)})
    with pytest.raises(InputError, match=r'mixes the truth value .*astype\("string"\)'):
        SubsetSearch.from_formula(f"y ~ {term}", data)
    cured = data.assign(c=data["c"].astype("string"))
    assert SubsetSearch.from_formula("y ~ C(c)", cured).fit().models["size"].max() == 2


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_categories_that_differ_only_in_spaces_stay_apart_in_new_rows():
    frame = pd.DataFrame({"y": [1.0, 1.2, 5.0, 5.2, 9.0, 9.2], "g": pd.Categorical(["a", "a", "a ", "a ", "b", "b"])})
    best = SubsetSearch.from_formula("y ~ g", frame).fit().best(size=2)
    assert best.predict({"g": ["a ", " b"]}).tolist() == pytest.approx([5.1, 9.1])


@pytest.mark.parametrize("level", ["Nan", "NAN", "nan"])
def test_text_that_python_reads_as_nan_can_be_a_level(level):
    data = BASE.assign(g=np.resize([level, "Oz", "p"], len(BASE)))
    with pytest.warns(UserWarning, match=r"If it is a level, write C\(g\)"):
        from_formula("out ~ g", data)
    best = from_formula("out ~ C(g)", data).fit().best(size=2)
    assert_allclose(best.predict(data), data.groupby("g")["out"].transform("mean"))
