"""A row is missing where the value of an expression is, by R's rule."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch

NA = np.nan
#: Each pair of x in (-1, 2, NA) and s in (0, 1, NA). The text g follows x, and the truth value flag follows s.
ROWS = pd.DataFrame(itertools.product([-1, 2, NA], [0, 1, NA]), columns=["x", "s"])
ROWS["g"] = ROWS["x"].map({-1: "a", 2: "b"})
ROWS["flag"] = ROWS["s"].map({0: False, 1: True})
DATA = pd.concat([ROWS] * 2, ignore_index=True).assign(y=np.random.default_rng(0).normal(size=18))


def positive(x):
    assert not x.isna().all()
    return (x > 0) * 1.0


def positive_in_numpy(x):
    assert not x.isna().all()
    return (x.to_numpy() > 0) * 1.0


def filled(x):
    return x.fillna(0)


SCOPE = {
    "pd": pd,
    "positive": positive,
    "positive_in_numpy": positive_in_numpy,
    "filled_through_another": lambda x: np.asarray(filled(x)),
    "dose": lambda s, x: np.where(s == 1, x, 0),
    "log_of_positive": lambda x: np.where(x > 0, np.log(x), np.nan),
    "root": lambda x: x**0.5,
    "root_in_numpy": lambda x: np.sqrt(x.to_numpy()),
    "past_mean": lambda x: x.shift().expanding().mean(),
}
#: What R gives for an expression in those nine rows, and our spellings of it.
FROM_R = {
    "x > 0": (
        [0, 0, 0, 1, 1, 1, NA, NA, NA],
        [
            *("x > 0", "~x.le(0)", "g != 'a'", "g.isin(['b'])", "np.where(x > 0, 1, 0)", "(x > 0).astype(int)"),
            *("positive(x)", "positive_in_numpy(x)", "np.digitize(x, [0])", "pd.Categorical(g, ['a', 'b']).codes"),
            *("x.apply(lambda v: 1 if v > 0 else 0)", "pd.cut(x, [-5, 0, 5], labels=['u', 'v']) == 'v'"),
            *("g.astype(str) == 'b'", "np.logical_not(x + 1) == 0", "(x + 1).astype(bool)"),
            *("g.astype('category').str.contains('b')", "g.astype('str').str.startswith('b')"),
        ],
    ),
    "x > 0 & s == 1": ([0, 0, 0, 0, 1, NA, 0, NA, NA], ["(x > 0) & (s == 1)", "np.logical_and(x > 0, flag)"]),
    "x > 0 | s == 1": ([0, 1, NA, 1, 1, 1, NA, 1, NA], ["(x > 0) | (s == 1)", "flag | g.str.contains('b')"]),
    "ifelse(s == 1, x, 0)": (
        [0, -1, NA, 0, 2, NA, 0, NA, NA],
        ["np.where(s == 1, x, 0)", "np.where(flag, x, 0)", "x.where(s == 1, 0)", "dose(s, x)"],
    ),
    "ifelse(s == 0, 0, ifelse(x > 0, 2, 1))": (
        [0, 1, NA, 0, 2, NA, 0, NA, NA],
        ["np.select([s == 0, x > 0], [0, 2], 1)", "np.where(s == 0, 0, np.where(x > 0, 2, 1))"],
    ),
    "ifelse(is.na(x), 0, x)": (
        [-1, -1, -1, 2, 2, 2, 0, 0, 0],
        [
            *("x.fillna(0)", "filled_through_another(x)", "np.nan_to_num(x)", "np.where(np.isnan(x), 0, x)"),
            "x.map(lambda v: 0 if pd.isna(v) else v)",
        ],
    ),
    "is.na(x) | x > 0": ([0, 0, 0, 1, 1, 1, 1, 1, 1], ["(x > 0).fillna(True)", "x.isna() | (x > 0)"]),
    "pmax(x, s)": ([0, 1, NA, 2, 2, NA, NA, NA, NA], ["np.maximum(x, s)", "x.clip(lower=s)"]),
    "s * (x > 0)": ([0, 0, NA, 0, 1, NA, NA, NA, NA], ["s * (x > 0)", "s * (x.to_numpy() > 0)"]),
}
CASES = [(term, values) for values, terms in FROM_R.values() for term in terms]


def whole_model(formula, data=DATA):
    return SubsetSearch.from_formula(formula, data, eval_env=SCOPE).fit().best(size=1)


@pytest.mark.filterwarnings("ignore:.*missing values")
@pytest.mark.parametrize("nullable", [False, True])
@pytest.mark.parametrize(("term", "values"), CASES)
def test_the_rows_and_the_values_are_those_of_r(term, values, nullable):
    data = DATA.convert_dtypes() if nullable else DATA
    expected = pd.Series(values * 2, dtype=float)
    model = whole_model(f"y ~ I({term})", data)
    assert list(model.fittedvalues.index) == list(expected.dropna().index)
    assert_allclose(model.model.exog[:, 1], expected.dropna())

    intercept, slope = model.params
    assert_allclose(model.predict(data), intercept + slope * expected)
    if "positive" not in term:  # those functions refuse a column that is all missing
        assert_allclose(model.predict(data[6:7]), intercept + slope * expected[6:7])


def test_levels_keep_their_names():
    assert whole_model("y ~ C(np.where(x > 0, 1, 0))").params.index[1].endswith("[T.1]")


@pytest.mark.parametrize("term", ["I(y.shift() > 0)", "np.digitize(y.shift(), [0])", "I(y.diff().to_numpy() > 0)"])
def test_a_comparison_with_a_lag_is_missing_in_the_first_row(term):
    assert list(whole_model(f"y ~ {term}").fittedvalues.index) == list(range(1, 18))


@pytest.mark.parametrize("term", ["root(x)", "root_in_numpy(x)", "I(np.log(x) > 0)"])
def test_an_undefined_value_is_an_error_wherever_it_arises(term):
    with pytest.raises(InputError, match=r"undefined in 6 rows|no level in 6 rows"):
        whole_model(f"y ~ {term}")


@pytest.mark.filterwarnings("ignore:.*missing values")
def test_a_function_may_make_values_missing():
    assert whole_model("x ~ log_of_positive(y)", DATA.fillna({"x": 0})).nobs == (DATA["y"] > 0).sum()


def test_a_function_may_run_down_the_response():
    model = whole_model("y ~ past_mean(y)", DATA[:12])
    intercept, slope = model.params
    assert_allclose(model.predict(DATA)[17], intercept + slope * DATA["y"][:17].mean())
