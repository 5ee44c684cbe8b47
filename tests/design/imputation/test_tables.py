"""A list of completed tables as the data."""

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch
from tests.helpers import flat, r_data

LONG = r_data("completed")
TABLES = [table.drop(columns=[".imp", ".id"]).reset_index(drop=True) for _, table in LONG.groupby(".imp")]
FIRST, SECOND, *REST = TABLES


def fit_of(data, formula="y ~ x + z + arm", **options):
    search = SubsetSearch.from_formula(formula, data, **options)
    return search.fit(criterion=1e-9).best()


@pytest.mark.parametrize(
    "form",
    [
        lambda: tuple(TABLES),
        lambda: [table for number, table in LONG.groupby(".imp") if number > 0],
        lambda: [table.to_dict("list") for table in TABLES],
        lambda: [pl.DataFrame(table.to_dict("list")) for table in TABLES],
        lambda: [FIRST, SECOND[SECOND.columns[::-1]], *REST],
        lambda: [
            FIRST.astype({"arm": "category", "z": str}),
            SECOND.astype({"arm": pd.CategoricalDtype(list("cab"))}),
            *REST,
        ],
        lambda: [table.assign(unused=np.nan) for table in TABLES],
    ],
)
def test_tables_as_people_hold_them_give_one_result(form):
    assert_allclose(fit_of(form()).bse, fit_of(TABLES).bse)


def test_the_tables_are_not_changed():
    copies = [table.copy() for table in TABLES]
    fit_of(copies)
    for copy, table in zip(copies, TABLES, strict=True):
        pd.testing.assert_frame_equal(copy, table)


def test_knots_are_learnt_once_from_all_the_tables():
    fit = fit_of(TABLES, "y ~ bs(z, df=4)")
    basis = np.asarray(patsy.dmatrix("bs(z, df=4)", pd.concat(TABLES)))
    by_table = [np.linalg.lstsq(X, FIRST["y"], rcond=None)[0] for X in np.split(basis, 6)]
    assert_allclose(fit.params, np.mean(by_table, axis=0))


def test_values_beside_the_tables_are_those_of_one():
    weights = np.resize([0.0, 1, 2.5], 90)
    outside = FIRST["x"].to_numpy()
    search = SubsetSearch.from_formula("y ~ outside + z + arm", TABLES, weights=weights, eval_env={"outside": outside})
    results = search.fit(criterion=1e-9)
    by_name = fit_of([table.assign(w=weights)[weights > 0] for table in TABLES], weights="w")
    assert_allclose(results.best().bse, by_name.bse)
    assert "Dropped 30 rows with zero weight" in flat(results.summary())


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ([FIRST], "single table.* Make several"),
        (LONG, r"several imputed tables, one under another.*groupby\('.imp'\)"),
        ([FIRST, SECOND.drop(columns="site")], "differ in their columns: only one has 'site'"),
        ([FIRST, SECOND.iloc[1:]], "Table 2 has 89 rows, and table 1 has 90"),
        ([FIRST, SECOND.iloc[::-1]], "label their rows differently"),
        ([FIRST, SECOND.iloc[::-1].reset_index(drop=True)], "same values of 'y', but in other rows"),
        (
            [FIRST.sample(90, replace=True, random_state=seed, ignore_index=True) for seed in (0, 1)],
            "no imputations of one",
        ),
        (
            [FIRST.assign(z=FIRST["z"].mask(FIRST["x"] > 1)), *REST],
            r"Table 1 still has gaps, in z \(.*incomplete original",
        ),
        ([*REST, FIRST.assign(arm=FIRST["arm"].mask(FIRST["x"] > 1, " "))], r"Table 5 still has gaps, in arm \("),
        ([FIRST.assign(x=1), SECOND.assign(x=2)], "'x' only numbers the tables"),
    ],
)
def test_tables_that_are_no_multiple_imputation_are_refused(tables, message):
    with pytest.raises(InputError, match=message):
        fit_of(tables)


def test_the_cure_for_reordered_rows_works():
    tables = [FIRST, SECOND.iloc[::-1]]
    assert_allclose(fit_of([table.loc[tables[0].index] for table in tables]).bse, fit_of(TABLES[:2]).bse)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ z + x.shift().fillna(0)", {}, "depends on other rows"),
        ("y ~ z.rank()", {}, "depends on other rows"),
        ("y ~ x + z", {"groups": "arm"}, "groups must be the same in every table"),
        ("y ~ x + z + (1 | arm)", {}, "groups must be the same in every table"),
        ("y ~ x + z.where(z > -1)", {}, "in one completed table and not in another"),
        ("y ~ x + z", {"missing": "impute"}, "complete already"),
        ("y ~ x + z", {"imputations": 5}, 'number of tables for missing="impute"'),
    ],
)
def test_what_a_stack_would_misread_is_refused(formula, options, message):
    with pytest.raises(InputError, match=message):
        fit_of(TABLES, formula, **options)


def test_arrays_are_told_to_use_a_formula():
    with pytest.raises(InputError, match="from_formula"):
        SubsetSearch(FIRST["y"], [FIRST[["x", "z"]], SECOND[["x", "z"]]])
