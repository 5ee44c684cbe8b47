"""Every kind of frame gives the answer of the clean one."""

import functools
import pickle
from decimal import Decimal

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import statsmodels.formula.api as smf

from regsubsets import SubsetSearch, datasets
from tests.helpers import HALD_RSS, assert_same_models, brute_force, columns_of, flat, sae, with_factor

from_formula = SubsetSearch.from_formula
FORMS = {
    "nullable": lambda d: d.convert_dtypes(),
    "arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda d: d.astype(object),
    "decimal": lambda d: d.map(lambda value: Decimal(str(value))),
    "arrow decimal": lambda d: d.map(lambda v: Decimal(str(v))).astype(pd.ArrowDtype(pa.decimal128(9, 2))),
    "text": lambda d: d.map(lambda value: f" {value} "),
    "string": lambda d: d.astype(str).astype("string"),
    "arrow string": lambda d: d.astype(str).astype(pd.ArrowDtype(pa.string())),
    "sparse": lambda d: d.astype(pd.SparseDtype(float, 0.0)),
    "small integers": lambda d: d.astype({"x1": "uint8", "x2": "int8"}),
    "shuffled": lambda d: d.sample(frac=1, random_state=0),
    "duplicated index": lambda d: d.set_axis([7] * 13),
    "dated": lambda d: d.set_axis(pd.date_range("2020", periods=13)),
    "multi-level index": lambda d: d.set_axis(pd.MultiIndex.from_arrays([list("ab" * 7)[:13], range(13)])),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "arrow table": pa.Table.from_pandas,
    "dict": lambda d: {name: column.to_numpy() for name, column in d.items()},
    "records": lambda d: d.to_records(index=False),
    "float32": lambda d: d.astype("float32"),
    "empty rows and columns": lambda d: d.reindex(range(-20, 20)).assign(empty=np.nan, spaces=" "),
    "far scales": lambda d: d.assign(x1=d["x1"] * 1e12, x2=d["x2"] * 1e-12),
    "offset column": lambda d: d.assign(x3=d["x3"] + 1e9),
    "offset response": lambda d: d.assign(y=d["y"] + 1e9),
}


@functools.cache
def clean_answer(loss):
    """Give the least loss of each size on Hald's data, and the fitted values of the best two terms."""
    hald = datasets.load("hald")
    fitted = from_formula("y ~ .", hald, loss=loss).fit().best(size=2).fittedvalues
    if loss == "ols":
        return HALD_RSS, fitted
    ranked = brute_force(columns_of(hald), hald["y"], sae)
    return [ranked[size][0][0] for size in (1, 2, 3, 4)], fitted


@pytest.mark.parametrize("form", FORMS)
def test_the_answer_is_the_clean_one(hald, form, loss):
    values, clean = clean_answer(loss)
    results = from_formula("y ~ .", FORMS[form](hald), loss=loss).fit()
    np.testing.assert_allclose(results.models.iloc[:, 3], values, rtol=1e-5)
    predicted = results.best(size=2).predict(FORMS[form](hald)).dropna()
    np.testing.assert_allclose(np.sort(predicted) - 1e9 * (form == "offset response"), np.sort(clean), rtol=1e-5)


@pytest.mark.parametrize("form", ["object", "text", "duplicated index", "empty rows and columns", "nullable"])
def test_every_method_takes_it_and_leaves_it_unchanged(hald, form):
    def answers(search):
        return (
            search.stepwise().terms,
            search.confidence_set(2).models["terms"].tolist(),
            search.screen(3).terms,
            search.split("bic", seed=1).terms,
            search.cross_validate(cv=3, seed=1).terms,
            search.bootstrap("bic", draws=5, seed=1).inclusion.tolist(),
            search.influence("bic").diagnostics["changes"].tolist(),
            search.transformations("bic").transformation,
        )

    frame = FORMS[form](hald)
    assert answers(from_formula("y ~ .", frame)) == answers(from_formula("y ~ .", hald))
    pd.testing.assert_frame_equal(frame, FORMS[form](hald))


@pytest.mark.parametrize("backend", ["numpy_nullable", "pyarrow"])
def test_missing_values_of_every_type(backend, loss):
    frame = with_factor().assign(flag=np.arange(60) % 3 == 0, count=np.arange(60) % 7)
    incomplete = frame.convert_dtypes(dtype_backend=backend)
    for row, name in enumerate(["y", "g", "flag", "count"]):
        incomplete.loc[row, name] = pd.NA
    results = from_formula("y ~ .", incomplete, loss=loss).fit()
    assert_same_models(results, from_formula("y ~ .", frame[4:], loss=loss).fit())
    assert "Dropped 4 rows of 60" in flat(results.summary())


def test_polars_text_categories_and_nulls():
    frame = with_factor()
    table = pl.DataFrame(frame.to_dict("list")).with_columns(
        g=pl.col("g").cast(pl.Enum(list("abcdz"))), x1=pl.Series([None, *frame["x1"][1:]])
    )
    assert_same_models(from_formula("y ~ .", table).fit(), from_formula("y ~ .", frame[1:]).fit())


def test_a_level_that_no_kept_row_has(loss):
    frame = with_factor()
    frame.loc[frame["g"] == "a", "x1"] = np.nan
    frame["g"] = pd.Categorical(frame["g"], list("abcdz"))
    fit = from_formula("y ~ g + x1", frame, loss=loss).fit().best(size=3)
    assert list(fit.params.index) == ["Intercept", "g[T.c]", "g[T.d]", "x1"]


@pytest.mark.parametrize(
    "term", ["center(x1)", "standardize(x1)", "bs(x1, df=3)", "cr(x1, df=3, constraints='center')"]
)
def test_a_missing_value_under_a_stateful_transform(hald, term):
    hald.loc[2, "x1"] = np.nan
    ours = from_formula(f"y ~ {term} + x2", hald).fit().best("rsquared")
    theirs = smf.ols(f"y ~ {term} + x2", hald.dropna()).fit()
    np.testing.assert_allclose(ours.params, theirs.params)
    np.testing.assert_allclose(ours.predict(hald[5:8]), theirs.predict(hald[5:8]))


def test_a_boolean_response(hald, loss):
    high = hald["y"] > 95
    expected = from_formula("y ~ .", hald.assign(y=high * 1.0), loss=loss).fit()
    assert_same_models(from_formula("y ~ .", hald.assign(y=high), loss=loss).fit(), expected)
    assert_same_models(from_formula("I(y > 95) ~ .", hald, loss=loss).fit(), expected)


def test_empty_rows_and_columns_are_counted(hald):
    text = flat(from_formula("y ~ .", FORMS["empty rows and columns"](hald), missing="raise").fit().summary())
    assert "27 wholly empty rows" in text
    assert "2 wholly empty columns" in text


def test_later_edits_to_the_frame_do_not_reach_the_search(hald):
    X, y = hald.drop(columns="y").to_numpy(dtype=float), hald["y"].to_numpy(copy=True)
    searches = from_formula("y ~ .", hald), SubsetSearch(y, X)
    hald.loc[0, ["y", "x1"]], y[0], X[0] = 0, 0, 0
    for search in searches:
        assert search.fit().best(size=2).ssr == pytest.approx(HALD_RSS[1], abs=1e-4)


def test_a_function_that_writes_to_its_argument_cannot_change_the_frame(hald):
    def clipped(x):
        x[x > 10] = 10
        return x

    frame = hald.astype(float)
    from_formula("y ~ clipped(x1)", frame).fit().best().predict(frame)
    pd.testing.assert_frame_equal(frame, hald.astype(float))


@pytest.mark.thorough
def test_results_travel_to_another_process(loss):
    def half(x):
        return x / 2

    frame = with_factor()
    results = from_formula("y ~ C(g) + bs(x1, df=4) + half(x2)", frame, loss=loss).fit()
    fit = results.best("rsquared")
    there = joblib.Parallel(n_jobs=2)(
        joblib.delayed(lambda r, f: (r.best("rsquared").predict(frame), f.predict(frame)))(results, fit) for _ in "a"
    )
    for predicted in (*there[0], pickle.loads(pickle.dumps(fit)).predict(frame)):
        np.testing.assert_allclose(predicted, fit.fittedvalues)
