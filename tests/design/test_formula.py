"""Formulas as people type them, and prediction from what they chose."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf

from regsubsets import InputError, SubsetSearch
from tests.helpers import HALD_RSS, random_frame, with_factor, xs

from_formula = SubsetSearch.from_formula
ODD_NAMES = [
    "% fat",
    "Sepal.Length",
    "2019",
    "class",
    "größe",
    0,
    "a:b",
    "a + b",
    'it\'s "x"',
    "a\\b",
    "$x^2",
    "µ",
    "ﬁ",
]


def full(formula, data, **options):
    return from_formula(formula, data, **options).fit().best("rsquared")


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("y ~ .", xs(1, 2, 3, 4)),
        ("y~.-x3", xs(1, 2, 4)),
        ("np.log(y) ~ .", xs(1, 2, 3, 4)),
        ("I(y - x1) ~ .", xs(2, 3, 4)),
        ("y ~ (. - x3 - x4)**2", ("x1", "x2", "x1:x2")),
        ("y ~ (x1 + x2)^2", ("x1", "x2", "x1:x2")),
        ("y ~ x4 + .", xs(4, 1, 2, 3)),
        ("y ~ x2:x1 + x3 + x1:x2", ("x2:x1", "x3")),
        ("y ~ x1 / x2", ("x1", "x1:x2")),
        ("y ~ x1 +\n    x2", xs(1, 2)),
    ],
)
def test_terms_in_the_order_written(hald, formula, terms):
    assert from_formula(formula, hald).terms == terms


def test_dot_squared(hald):
    assert len(from_formula("y ~ (.)**2", hald).terms) == len(from_formula("y ~ .^2", hald).terms) == 4 + 6


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ g * x1",
        "y ~ 0 + g + x1",
        "y ~ x1:g",
        "y ~ g / x1 - 1",
        "y ~ C(g, Sum) * x2",
        "y ~ C(g, Treatment('c')) + bs(x1, df=4):x2",
        "y ~ g:I(x1 > 0)",
        "y ~ (g + x1 + x2)**2 - g:x2",
        "y ~ C(g, levels=['d', 'c', 'b', 'a']) + te(cr(x1, df=3), cr(x2, df=3), constraints='center')",
    ],
)
def test_the_coding_is_patsys(formula):
    frame = with_factor(n=80)
    ours, theirs = full(formula, frame), smf.ols(formula, frame).fit()
    pd.testing.assert_series_equal(ours.params.sort_index(), theirs.params.sort_index(), check_index_type=False)
    np.testing.assert_allclose(ours.predict(frame[:3]), theirs.predict(frame[:3]))


@pytest.mark.parametrize("name", ODD_NAMES, ids=ascii)
def test_odd_names(hald, name, loss):
    frame, expected = hald.rename(columns={"x1": name}), full("y ~ x1 + x2", hald, loss=loss).fittedvalues
    for formula in ("y ~ . - x3 - x4", f"y ~ Q({name!r}) + x2", f"y ~ `{name}` + x2", f"y ~ I(2 * `{name}`) + x2"):
        np.testing.assert_allclose(full(formula, frame, loss=loss).predict(frame[[name, "x2"]]), expected)
    assert from_formula("y ~ .", frame, force_in=name).fit().models["terms"][0] == (str(name),)


def test_integer_columns_and_bare_r_names(hald):
    models = from_formula("Q(0) ~ .", hald.set_axis(range(5), axis=1)).fit().models
    np.testing.assert_allclose(models["rss"], HALD_RSS, atol=1e-4)
    frame = hald.set_axis(["Sepal.Length", "Petal.Width", "class", "größe", "lambda"], axis=1)
    assert full("Sepal.Length ~ Petal.Width + class + größe + lambda", frame).ssr == pytest.approx(
        HALD_RSS[3], abs=1e-4
    )


def test_a_name_or_a_cell_is_never_run(hald, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    frame = hald.rename(columns={"x1": f"x') + {code} + Q('x"}).assign(g=[code, "b"] * 6 + ["b"])
    full("y ~ .", frame).predict(frame)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["C", "I", "Q", "np", "log"])
def test_a_column_does_not_hide_a_function(name):
    frame = with_factor().assign(x1=lambda d: np.exp(d["x1"]))
    expected = smf.ols("y ~ C(g) + np.log(x1) + I(x2**2) + x3", frame).fit().fittedvalues
    frame = frame.rename(columns={"x3": name})
    for log in ("np.log", "log"):
        np.testing.assert_allclose(
            full(f"y ~ C(g) + {log}(Q('x1')) + I(x2**2) + {name}", frame).predict(frame), expected
        )


def test_the_callers_names_outlive_the_caller(hald, loss):
    def make():
        power = 2  # noqa: F841

        def bend(x, by):
            return x**by

        return from_formula("y ~ bend(x1, power) + x2", hald, loss=loss)

    expected = full("y ~ I(x1**2) + x2", hald, loss=loss).fittedvalues
    np.testing.assert_allclose(make().fit().best(size=2).predict(hald), expected)


@pytest.mark.parametrize("eval_env", [1, {"twice": np.square}, patsy.EvalEnvironment([{"twice": np.square}])])
def test_eval_env(hald, eval_env):
    twice = np.square  # noqa: F841
    assert full("y ~ twice(x1)", hald, eval_env=eval_env).ssr == pytest.approx(smf.ols("y ~ I(x1**2)", hald).fit().ssr)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("log(x1) + sqrt(x2) + exp(x3 / 10)", "np.log(x1) + np.sqrt(x2) + np.exp(x3 / 10)"),
        ("factor(x3 > 8) + as.factor(x1 % 3)", "C(x3 > 8) + C(x1 % 3)"),
        ("poly(x1, 2)", "x1 + I(x1**2)"),
        ("poly(x1, 2, raw=TRUE) + scale(x2)", "x1 + I(x1**2) + x2"),
        ("I(x1^2 + x2)", "I(x1**2 + x2)"),
    ],
)
def test_rs_spellings(hald, ours, theirs):
    expected = smf.ols(f"y ~ {theirs}", hald[:11]).fit().predict(hald[11:])
    np.testing.assert_allclose(full(f"y ~ {ours}", hald[:11]).predict(hald[11:]), expected)


@pytest.mark.parametrize("written_out", [False, True])
def test_a_thousand_terms(written_out):
    frame = random_frame(0, n=60, p=1000, sigma=0.1).assign(g=list("abc") * 20)
    search = from_formula("y ~ " + (" + ".join(frame.columns[1:]) if written_out else "."), frame)
    fit = search.stepwise("forward", max_steps=2).best()
    assert len(search.terms) == 1001
    np.testing.assert_allclose(fit.predict(frame[list(fit.params.index[1:])]), fit.fittedvalues)


def test_predict_keeps_a_row_for_each_row(loss):
    frame = with_factor()
    fit = from_formula("y ~ g + center(x1) + x3", frame, loss=loss).fit().best(size=4)
    new = pd.DataFrame({"g": ["b", None, "d", "d"], "x1": [frame["x1"][1], 0, np.nan, frame["x1"][3]]}, list("ppqr"))
    predicted = fit.predict(new)
    assert list(predicted.index) == list("ppqr")
    np.testing.assert_allclose(predicted, [fit.fittedvalues[1], np.nan, np.nan, fit.fittedvalues[3]])
    for one in (frame.iloc[1], {"g": "b", "x1": frame["x1"][1]}, frame[1:2].to_dict("records")):
        np.testing.assert_allclose(fit.predict(one), [fit.fittedvalues[1]])
    assert len(fit.predict(frame[:0])) == 0


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"g": ["z"], "x1": [0]}, "'g' has the unseen level 'z'"),
        ({"g": ["a"], "X1": [0]}, "'x1' is not a column.*'X1'"),
        ({"g": ["a"], "x1": ["high"]}, "'x1' must hold numbers"),
        ({"g": ["a"], "x1": [np.inf]}, "'x1' is infinite"),
    ],
)
def test_predict_names_what_is_wrong(new, message, loss):
    with pytest.raises(InputError, match=message):
        full("y ~ g + x1", with_factor(), loss=loss).predict(pd.DataFrame(new))


def test_predict_from_arrays(hald, loss):
    X = hald.drop(columns="y").to_numpy()
    fit = SubsetSearch(hald["y"].to_numpy(), X, loss=loss).fit().best(size=2)
    for new in (X, X[:, :2], hald):
        np.testing.assert_allclose(fit.predict(new), fit.fittedvalues)
