"""Searches on completed tables, and their pooled fits. The references are mice's, from reference/make_pooling.R."""

import itertools
import json
import math
import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from regsubsets import InputError, SubsetSearch, compare, load, plot_effects
from tests.helpers import REFERENCE, flat, r_data

MICE = json.loads((REFERENCE / "pooling.json").read_text())
TABLES = [table for _, table in r_data("completed").groupby(".imp")]
M = len(TABLES)
NEW = pd.DataFrame({"x": [-1, 1], "z": [0, 2], "arm": ["a", "c"]})
TRIALS = (TABLES[0]["visits"] + TABLES[0]["site"]).to_numpy()
TERMS = ("x", "z", "arm")
LEFT = {"ols": "y", "logistic": "cured", "poisson": "visits", "cox": "Surv(time, died)"}
#: Each loss, with a formula and options for it.
EVERY_LOSS = {
    **{loss: (f"{left} ~ x + z + arm", {"loss": loss}) for loss, left in LEFT.items()},
    "grouped": ("y ~ x + z + arm", {"groups": "site"}),
    "precisions": ("y ~ x + z + arm", {"weights": "site"}),
    "survey": ("cured ~ x + z + arm", {"loss": "logistic", "weights": "site", "weight_type": "sampling"}),
    "counted": ("cured ~ x + z + arm", {"loss": "logistic", "weights": np.resize([1, 2, 3], 90)}),
    "trials": ("I(visits / (visits + site)) ~ x + z + arm", {"loss": "logistic", "weights": TRIALS}),
    "quasi": ("visits ~ x + z + arm", {"loss": "poisson", "dispersion": 2.0}),
    "lad": ("y ~ x + z + arm", {"loss": "lad"}),
    "quantile": ("y ~ x + z + arm", {"loss": "quantile", "q": 0.4}),
    "gamma": ("time ~ x + z + arm", {"loss": "gamma"}),
    "negative_binomial": ("I(visits * (site % 3)) ~ x + z + arm", {"loss": "negative_binomial"}),
    "strata": ("Surv(time, died) ~ x + z + arm + strata(cured)", {"loss": "cox"}),
    "mixed": ("I(y + site % 3) ~ x + z + arm + (1 | site)", {}),
    "mixed_poisson": ("I(visits + site % 3) ~ x + z + arm + (1 | site)", {"loss": "poisson"}),
    "ordinal": ("I(visits.clip(0, 2)) ~ x + z + arm", {"loss": "ordinal"}),
    "multinomial": ("I(visits.clip(0, 2)) ~ x + z + arm", {"loss": "multinomial"}),
    "probit": ("cured ~ x + z + arm", {"loss": "probit"}),
    "beta": ("I(1 / (1 + np.exp(-y))) ~ x + z + arm", {"loss": "beta"}),
    "zero_inflated": ("I(visits * (site > 4)) ~ x + z + arm", {"loss": "zero_inflated_poisson"}),
    "own": ("cured ~ x + z + arm", {"loss": sm.Logit}),
}


def search_of(name, data=TABLES, **more):
    formula, options = EVERY_LOSS[name]
    return SubsetSearch.from_formula(formula, data, **options, **more)


def full_model(name, data=TABLES, **options):
    return search_of(name, data).fit(min_size=4).best(size=4, **options)


def in_r(names):
    return [name.replace("Intercept", "(Intercept)").replace("[T.", "").replace("]", "") for name in names]


# Pooling


@pytest.mark.parametrize("loss", LEFT)
def test_the_pooled_fit_is_that_of_mice(loss):
    fit = full_model(loss)
    expected = pd.DataFrame({key: MICE[loss][key] for key in ("params", "bse", "df", "fmi")}, MICE[loss]["terms"])
    found = np.column_stack([fit.params, fit.bse, fit.df_tests, fit.fmi])
    assert_allclose(found, expected.loc[in_r(fit.params.index)], rtol=1e-5)
    assert_allclose(fit.term_tests.loc["arm"], MICE[loss]["arm"], rtol=1e-5)
    assert_allclose(fit.params, np.mean([each.params for each in fit.fits], axis=0))
    assert (fit.nobs, fit.imputations, len(fit.fittedvalues)) == (90, 6, 90)


@pytest.mark.parametrize("loss", LEFT)
def test_a_step_has_the_test_d1(loss):
    step = search_of(loss).enter([["x", "z"], ["arm"]]).steps.iloc[-1]
    statistic, _, _, pvalue = MICE[loss]["arm"]
    assert_allclose([step["statistic"], step["pvalue"]], [statistic, pvalue], rtol=1e-5)


@pytest.mark.parametrize("loss", ["ols", "logistic", "poisson"])
def test_the_predictions_are_pooled(loss):
    fit = full_model(loss)
    frame = fit.get_prediction(NEW).summary_frame()
    assert_allclose(fit.predict(NEW), MICE[loss]["means"], rtol=1e-6)
    assert_allclose(frame[["mean", "mean_se"]].T, [MICE[loss]["means"], MICE[loss]["errors"]], rtol=1e-6)
    assert frame["mean"].between(frame["mean_ci_lower"], frame["mean_ci_upper"]).all()
    own_rows = [each.predict(table) for each, table in zip(fit.fits, TABLES, strict=True)]
    assert_allclose(fit.fittedvalues, np.mean(own_rows, axis=0))
    assert_allclose(fit.get_prediction().predicted_mean, fit.predict())


def test_the_survival_curves_are_pooled():
    fit = full_model("cox")
    assert_allclose(fit.predict_survival(NEW, [0.2, 1]), MICE["cox"]["survival"], rtol=1e-6)
    at_one = fit.get_prediction(NEW, pred_type="surv", endog=1).summary_frame()
    assert_allclose(at_one["mean"], MICE["cox"]["survival"][1], rtol=1e-6)
    assert (at_one["mean_ci_lower"] < at_one["mean"]).all()
    assert fit.get_prediction(NEW, pred_type="surv", endog=0).conf_int().tolist() == [[1, 1], [1, 1]]
    with pytest.raises(InputError, match="Survival curves are for"):
        full_model("ols").predict_survival(NEW)


def test_named_errors_are_pooled_too():
    fit = full_model("ols", cov_type="HC3")
    by_table = [sm.OLS.from_formula("y ~ x + z + arm", table).fit(cov_type="HC3") for table in TABLES]
    within = pd.DataFrame([each.bse**2 for each in by_table]).mean()
    between = pd.DataFrame([each.params for each in by_table]).var()
    assert_allclose(fit.bse, np.sqrt(within + (1 + 1 / M) * between)[fit.bse.index])
    assert fit.cov_type == "pooled HC3"


def test_few_tables_or_few_groups_still_have_a_joint_test():
    """Reiter's expansion fails there. For one coefficient, the test must then be the t test of Barnard and Rubin."""
    fit = full_model("grouped", TABLES[:3])
    assert_allclose(fit.term_tests.loc["z", ["df_denominator", "pvalue"]], [fit.df_tests["z"], fit.pvalues["z"]])


def test_a_level_that_one_table_lacks_cannot_be_pooled():
    tables = [TABLES[0].assign(arm=TABLES[0]["arm"].replace("c", "a")), *TABLES[1:]]
    with pytest.raises(InputError, match=r"cannot be pooled, because .*arm\[T.c\].* Merge"):
        full_model("ols", tables)
    merged = [table.assign(arm=table["arm"].replace("c", "a")) for table in tables]
    assert search_of("ols", merged).fit().best(size=3).bse.notna().all()


# The criterion


def by_definition(loss, price):
    """Fit every model to the stack in statsmodels, and charge for tr(inv(H) @ J), with J = H + (1 + 1 / m) B."""
    stack = pd.concat(TABLES)
    table_of_row = np.repeat(np.arange(M), 90)
    full = patsy.dmatrix("x + z + arm", stack)
    constant = [] if loss == "cox" else [0]
    slices = {term: list(range(full.shape[1]))[full.design_info.term_name_slices[term]] for term in TERMS}

    def model_of(columns, rows=slice(None)):
        X, part = np.asarray(full)[rows][:, columns], stack.iloc[rows]
        if loss == "cox":
            return sm.PHReg(
                part["time"].to_numpy(), X, part["died"].to_numpy(), strata=table_of_row[rows], ties="efron"
            )
        family = {"ols": sm.families.Gaussian, "logistic": sm.families.Binomial, "poisson": sm.families.Poisson}[loss]
        return sm.GLM(part[LEFT[loss]].to_numpy(), X, family())

    every = sorted([*constant, *itertools.chain(*slices.values())])
    fit = model_of(every).fit()
    scale = {"scale": fit.deviance / M / (90 - len(every))} if loss == "ols" else {}
    H = -model_of(every).hessian(fit.params, **scale) / M
    sums = [model_of(every, slice(90 * j, 90 * j + 90)).score(fit.params, **scale) for j in range(M)]
    J = H + (1 + 1 / M) * np.cov(sums, rowvar=False)

    criteria = {}
    for terms in itertools.chain.from_iterable(itertools.combinations(TERMS, size) for size in (1, 2, 3)):
        columns = sorted([*constant, *itertools.chain(*map(slices.get, terms))])
        block = np.ix_(*[np.searchsorted(every, columns)] * 2)
        criteria[terms] = -2 * model_of(columns).fit().llf / M + price * np.trace(np.linalg.solve(H[block], J[block]))
    return pd.Series(criteria.values(), pd.Index(list(criteria), tupleize_cols=False))


@pytest.mark.parametrize("loss", LEFT)
def test_the_search_is_exact_for_the_stated_criterion(loss):
    n = TABLES[0]["died"].sum() if loss == "cox" else 90
    for criterion, price in {"aic": 2, "bic": math.log(n)}.items():
        expected = by_definition(loss, price).sort_values().head(3)
        found = search_of(loss).fit(criterion=criterion, nbest=3, min_size=1).models
        assert found["terms"].tolist() == expected.index.tolist()
        assert_allclose(found[criterion], expected, rtol=1e-6)


@pytest.mark.parametrize("name", EVERY_LOSS)
def test_tables_that_all_but_agree_give_the_results_of_one(name):
    one = TABLES[0]
    nudged = one.assign(z=one["z"] + 1e-7 * (np.arange(90) == 3))
    single, stacked = search_of(name, one), search_of(name, [one, nudged, one])
    expected, found = single.all_subsets().models, stacked.all_subsets().models
    compared = [
        column
        for column in expected.select_dtypes("float")
        if name not in ("lad", "quantile") or column in ("aic", "bic")
    ]
    assert_allclose(found[compared], expected[compared], rtol=1e-4, atol=1e-5)

    fit, pooled = single.fit().best(size=4), stacked.fit().best(size=4)
    assert pooled.nobs == single.nobs
    assert_allclose(pooled.params, fit.record.params, rtol=1e-3, atol=1e-5)
    assert_allclose(pooled.bse, fit.record.bse, rtol=1e-3)


@pytest.mark.parametrize("name", ["ols", "grouped", "negative_binomial", "strata", "mixed", "ordinal"])
def test_a_search_finds_the_best_of_all_its_subsets(name):
    rng = np.random.default_rng(0)
    noise = pd.DataFrame(rng.normal(size=(90, 3)), columns=list("uvw"))
    tables = [
        table.assign(
            **{key: column.to_numpy() + rng.normal(size=90) * (np.arange(90) < 30) for key, column in noise.items()}
        )
        for table in TABLES[:3]
    ]
    formula, options = EVERY_LOSS[name]
    search = SubsetSearch.from_formula(formula + " + u + v + w", tables, exclusive=[("u", "v")], **options)
    every = search.all_subsets().models
    found = search.fit(criterion="aic", nbest=4, time_limit=60)
    assert found.optimal
    assert_allclose(found.models["aic"], every["aic"].nsmallest(4), rtol=1e-7)


def test_identical_tables_are_one_table():
    results = search_of("ols", [TABLES[0]] * 3).fit()
    pd.testing.assert_frame_equal(results.models, search_of("ols", TABLES[0]).fit().models)
    assert_allclose(
        results.best(size=4).bse.sort_index(), sm.OLS.from_formula("y ~ x + z + arm", TABLES[0]).fit().bse.sort_index()
    )
    assert "The 3 tables agree in every variable that is used" in flat(results.summary())


def test_the_groups_of_a_mixed_model_add_what_their_tables_differ_by():
    """With no variance between the groups, the effective degrees of freedom are nearly those of least squares."""
    centred = [table.assign(y=table["y"] - table.groupby("site")["y"].transform("mean")) for table in TABLES]
    mixed = SubsetSearch.from_formula("y ~ x + z + arm + (1 | site)", centred).all_subsets().models
    plain = SubsetSearch.from_formula("y ~ x + z + arm", centred).all_subsets().models
    assert plain["effective_df"].iloc[-1] > 5.5
    assert_allclose(mixed["effective_df"] - 2, plain["effective_df"], rtol=0.05)


# The other methods


def test_an_average_of_one_model_has_its_pooled_errors():
    average = search_of("logistic", force_in=TERMS).average()
    expected = pd.Series(MICE["logistic"]["bse"], MICE["logistic"]["terms"])
    assert_allclose(average.bse, expected[in_r(average.bse.index)], rtol=1e-5)
    assert len(average.fittedvalues) == 90


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=() if name in LEFT else pytest.mark.thorough) for name in EVERY_LOSS]
)
def test_every_method_counts_the_rows_of_one_table(name, tmp_path):
    search = search_of(name, TABLES[:3])
    best = search.stepwise(criterion="aic").best()
    average = search.average()
    everything = [search.fit(), best, average, compare([best, average]), search.split("aic", seed=0)]
    everything += [search.cross_validate("aic", cv=2, seed=0), search.bootstrap("aic", draws=2, seed=0)]
    for results in everything:
        results.save(tmp_path / "results.json")
        assert load(tmp_path / "results.json").summary().as_text() == results.summary().as_text()
        assert results.nobs == search_of(name, TABLES[0]).nobs
        assert "Given 3 completed tables. They differ in z (" in flat(results.summary())
    assert plot_effects(best).axes
    assert_allclose(pickle.loads(pickle.dumps(best)).predict(NEW), best.predict(NEW))


def test_a_table_for_a_paper_is_the_same_from_a_file(tmp_path):
    fit = full_model("cox")
    fit.save(tmp_path / "fit.json")
    fresh, loaded = (compare([each], exponentiate=True) for each in (fit, load(tmp_path / "fit.json")))
    assert_allclose(loaded.params, fresh.params)
    assert_allclose(fresh.params.iloc[:, 0][fit.params.index], np.exp(fit.params))
    assert_allclose(fresh.pvalues.iloc[:, 0][fit.params.index], 2 * stats.t.sf(fit.tvalues.abs(), fit.df_tests))
    assert f"Events: {TABLES[0]['died'].sum()} Imputations: 6" in flat(fit.summary())


@pytest.mark.parametrize(
    "call",
    [
        lambda search: search.fit().inference(),
        lambda search: search.fit().press(),
        lambda search: search.confidence_set(1),
        lambda search: search.screen(1),
        lambda search: search.average("g-prior"),
        lambda search: search.transformations("aic"),
    ],
)
def test_what_cannot_allow_for_imputed_values_says_so(call):
    with pytest.raises(InputError, match="imputed"):
        call(search_of("ols"))


def test_a_model_that_holds_a_value_for_each_row_is_refused_with_a_cure_that_works():
    offset = np.log(TABLES[0]["site"].to_numpy())
    with pytest.raises(InputError, match=r"cannot take several completed tables.*offset="):
        SubsetSearch.from_formula("visits ~ x + z", TABLES, loss=lambda y, X: sm.Poisson(y, X, offset=offset))
    cured = SubsetSearch.from_formula("visits ~ x + z", TABLES, loss="poisson", offset=offset).fit().best(size=2)
    fits = [sm.Poisson.from_formula("visits ~ x + z", table, offset=offset).fit(disp=0) for table in TABLES]
    assert_allclose(cured.params, np.mean([fit.params for fit in fits], axis=0), rtol=1e-5)


def test_pooled_thresholds_have_no_test():
    formula, options = EVERY_LOSS["ordinal"]
    fit = SubsetSearch.from_formula(formula, TABLES, **options).fit().best(size=1)
    assert fit.pvalues.isna().tolist() == [False, True, True]
    assert fit.bse.notna().all()
    assert "Threshold" in fit.summary().as_text()


def test_a_warning_of_separation_counts_the_rows_of_one_table():
    tables = [table.assign(rare=np.arange(90) < 4, level=table["visits"].clip(0, 1)) for table in TABLES]
    tables = [table.assign(level=table["level"].mask(table["rare"], 2)) for table in tables]
    summary = flat(SubsetSearch.from_formula("level ~ z + rare", tables, loss="multinomial").fit().summary())
    assert "for a level in 90 rows" in summary
    assert "has 4 rows" in summary
