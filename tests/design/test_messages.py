"""Bad input gets a message that names the column, the cause and the cure."""

import numpy as np
import pandas as pd
import pytest

from regsubsets import InputError, SubsetSearch
from tests.helpers import assert_same_models, flat

from_formula = SubsetSearch.from_formula


def with_cell(value, name="x1"):
    return lambda d: d.assign(**{name: [value, *d[name][1:]]})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ X1", "'X1' is not a column.*Did you mean 'x1'"),
        ("Y ~ .", "'Y' is not a column.*Did you mean 'y'"),
        ("y ~ . - x33", "'x33' is not a column.*'x3'"),
        ("y ~ np.log(xx2)", "'xx2' is not a column.*'x2'"),
        ("y ~ lg(x1)", r"lg\(\).*Did you mean 'log'"),
        ("y ~ ns(x1, 3)", r"cr\(x"),
        ("y ~ x1**2", r"I\(x1\*\*2\)"),
        ("y ~ x2 + x1^2", r"I\(x1\*\*2\)"),
        ("y ~ np.log(x1 - 1)", r"'np.log\(x1 - 1\)' is infinite or undefined in 3 rows"),
        ("np.log(y - 80) ~ .", "undefined in 3 rows"),
        ("y ~ x1 + y", "response is among the predictors"),
        ("np.log(y) ~ x1:y", "response is among the predictors"),
        ("x1 + x2", "no response"),
        ("y + x1 ~ x2", "one response"),
        ("y ~ x1 ~ x2", "more than one ~"),
        ("y ~ x1 +", "cannot be read"),
        ("y ~ (x1", "cannot be read"),
        ("y ~ x1 x2", "operator missing"),
        ("y ~ 2019", "backticks"),
        ("y ~ np.mean(x1)", "one value for each"),
        ("y ~ poly(x1, 20)", "distinct values"),
        ("y ~ C(x1 > 3, Treatment('z'))", "contrasts"),
        (None, "must be text"),
    ],
)
def test_formulas(hald, formula, message, loss):
    with pytest.raises(InputError, match=message):
        from_formula(formula, hald, loss=loss)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.rename(columns={"y": "y "}), r"Did you mean 'y '.*str.strip"),
        (with_cell("?"), r"'x1'.*'\?'.*na_values="),
        (with_cell("n/a "), "'x1'.*'n/a'.*na_values="),
        (with_cell("1,5"), "'x1'.*'1,5'.*decimal=\",\""),
        (with_cell("?", "y"), r"'y'.*'\?'.*na_values="),
        (with_cell(np.inf), "'x1' is infinite in 1 row"),
        (with_cell(1e200), "'x1'.*Rescale"),
        (with_cell([1, 2]), "'x1' holds lists"),
        (with_cell(1j), "'x1' holds complex"),
        (lambda d: d.assign(name=list("abcdefghijklm")), "'name'.*Leave it out"),
        (lambda d: d.assign(day=pd.date_range("2020", periods=13)), "'day' holds dates.*convert"),
        (lambda d: d.assign(day=["2020-01-31", "2020-02-29"] * 6 + ["2020-01-31"]), "'day' holds dates"),
        (lambda d: d.assign(y=list("ab" * 7)[:13]), "response 'y' is text"),
        (lambda d: d.assign(y=0.1), "response 'y' is constant"),
        (lambda d: d.set_axis(["y", "x1", "x1", "x3", "x4"], axis=1), "duplicate columns named 'x1'.*Rename"),
        (lambda d: d.assign(x1=d["x1"][:6], x2=d["x2"][6:]), r"No rows are left.*x1 \(7\), x2 \(6\)"),
        (lambda d: d[:0], "no rows"),
        (lambda d: d[:1], "one row"),
        (lambda d: d.set_index("y"), "reset_index"),
        (lambda d: d.to_numpy(), "must be a DataFrame"),
        (lambda d: "hald.csv", "Read a file with pandas"),
    ],
)
def test_frames(hald, change, message, loss):
    with pytest.raises(InputError, match=message):
        from_formula("y ~ .", change(hald), loss=loss)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": [-1] + [1] * 12}, "negative in 1 row"),
        ({"weights": [np.nan] + [1] * 12}, "missing in 1 row"),
        ({"weights": [1] * 12}, "13 rows"),
        ({"weights": pd.Series(1.0, range(12, -1, -1))}, "misaligned"),
        ({"weights": [0] * 13}, "No rows are left"),
        ({"weights": "X1"}, "Did you mean 'x1'"),
        ({"force_in": ["x1"], "force_out": "x1"}, "'x1' is both forced in and forced out"),
        ({"force_in": "x11"}, "force_in.*Did you mean 'x1'"),
        ({"by": "columns"}, "Did you mean 'column'"),
        ({"loss": "l1"}, "'ols', 'lad'"),
        ({"missing": "none"}, "'drop', 'raise'"),
        ({"hierarchy": "no"}, "True or False"),
    ],
)
def test_options(hald, options, message):
    with pytest.raises(InputError, match=message):
        from_formula("y ~ .", hald, **options)


def test_a_misspelt_keyword(hald):
    with pytest.raises(TypeError, match="forcein"):
        from_formula("y ~ .", hald, forcein="x1")


def test_missing_raise(hald):
    with pytest.raises(InputError, match=r"missing in 1 row, most in x1 \(1\)"):
        from_formula("y ~ .", with_cell(None)(hald), missing="raise")


def test_losing_most_rows_is_a_warning(hald):
    with pytest.warns(UserWarning, match=r"7 of 13 rows.*x1 \(7\)") as caught:
        from_formula("y ~ .", hald.assign(x1=hald["x1"][:6]))
    assert caught[0].filename == __file__


def test_zero_weights_drop_their_rows(hald, loss):
    results = from_formula("y ~ .", hald.assign(w=[0, 0] + [1] * 11), weights="w", loss=loss).fit()
    assert_same_models(results, from_formula("y ~ .", hald[2:], loss=loss).fit())
    assert "Dropped 2 rows with zero weight" in flat(results.summary())


@pytest.mark.parametrize(("levels", "message"), [("?", "na_values="), ("A", "letter case")])
def test_a_doubtful_level_is_a_warning(hald, levels, message):
    with pytest.warns(UserWarning, match=message):
        from_formula("y ~ .", hald.assign(g=["a", "b"] * 6 + [levels]))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (lambda d: ("y ~ .", d), "from_formula"),
        (lambda d: (d["y"], d), "also a column of exog"),
        (lambda d: (d["y"][::-1], d[["x1"]]), "misaligned"),
        (lambda d: (d["y"].to_numpy()[1:], d[["x1"]]), "one value a row"),
        (lambda d: (d["y"], np.ones((13, 2, 2))), "must be a table"),
    ],
)
def test_arrays(hald, arguments, message):
    with pytest.raises(InputError, match=message):
        SubsetSearch(*arguments(hald))
