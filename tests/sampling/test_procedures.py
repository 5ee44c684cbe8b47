"""Each procedure on rows in groups, or with sampling weights. The expected values follow from the definitions."""

import math
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from regsubsets import InputError, SubsetSearch, compare, load
from tests.helpers import flat
from tests.sampling.by_definition import (
    CLINICS,
    FAMILIES,
    RESPONSES,
    cr2,
    effective_df_of,
    full_model,
    matrix_of,
    satterthwaite,
    search_of,
    working_fit,
)

ALL_TERMS = ["x", "z", "arm"]
UNITS = CLINICS["clinic"]
each_design = pytest.mark.parametrize(
    "rows", [{"groups": "clinic"}, {"weights": "w", "weight_type": "sampling"}], ids=["groups", "weights"]
)


def fit_of(loss, terms, data=CLINICS):
    return working_fit(loss, matrix_of(terms, data), data[RESPONSES[loss]])


def count_of(loss):
    """Give the function from some terms to their effective degrees of freedom."""
    effective_df = effective_df_of(fit_of(loss, ALL_TERMS), UNITS)
    return lambda terms: effective_df(matrix_of(terms))


# A choice that is not the best fit of its size


@pytest.fixture(scope="module")
def rivals():
    """Of the single terms, ``between`` fits the best. But it is constant within groups, and so costs far more."""
    rng = np.random.default_rng(0)
    group = np.arange(240) % 20
    data = pd.DataFrame({"between": rng.standard_normal(20)[group], "within": rng.standard_normal(240)})
    data["y"] = 0.3 * data["between"] + 0.25 * data["within"] + rng.standard_normal(20)[group]
    data["y"] += rng.standard_normal(240) / 2
    return SubsetSearch.from_formula("y ~ between + within", data, groups=group)


@pytest.mark.parametrize("criterion", ["bic", "hqic", "ebic", 5.0])
def test_best_is_the_choice_among_all_models(rivals, criterion):
    results = rivals.fit()
    assert results.models["terms"].tolist() == [("between",), ("between", "within")]
    assert list(rivals.all_subsets().best(criterion).params.index) == ["Intercept", "within"]
    assert list(results.best(criterion).params.index) == ["Intercept", "within"]
    assert list(results.best(size=1).params.index) == ["Intercept", "between"]


def test_the_summary_the_plots_and_the_file_show_such_a_choice(rivals, tmp_path):
    results = rivals.fit()
    least_bic = rivals.all_subsets().models["bic"].min()
    results.save(tmp_path / "results.json")
    for shown in (results, load(tmp_path / "results.json"), pickle.loads(pickle.dumps(results))):
        assert f"{least_bic:.1f}*" in flat(shown.summary())
        assert "BIC 1 within" in flat(shown.summary())
        assert "is shown because a criterion chooses it" in flat(shown.summary())
        drawn = [line.get_ydata() for line in shown.plot_criterion("bic").axes[0].lines]
        assert np.concatenate(drawn).min() == pytest.approx(least_bic)
        assert shown.plot("bic").axes[0].get_yticklabels()[0].get_text().startswith(f"{least_bic:.0f}"[:2])
        assert shown.plot_cp().axes[0].get_xlabel() == "k (effective df)"
    with pytest.raises(InputError, match="nbest"):
        results.best(size=1, rank=2)


def test_stepwise_and_the_checks_make_that_choice_too(rivals):
    assert rivals.stepwise(criterion="bic").steps["term"].tolist() == ["within"]
    assert rivals.stepwise("backward", criterion="bic").terms == ("within",)
    assert rivals.cross_validate("bic", cv=2, seed=0).terms == ("within",)
    assert rivals.average("bic").models["terms"][0] == ("within",)


# Tests of nested models


@pytest.mark.parametrize("loss", ["ols", "poisson"])
def test_each_statistic_is_divided_by_its_design_effect(loss):
    """As Rao and Scott (1984) do. For one coefficient, F has the df of the full model's clustered t test."""
    search = search_of(loss, groups="clinic")
    count = count_of(loss)
    full = fit_of(loss, ALL_TERMS)

    def corrected(small, large):
        n_coefficients = matrix_of(large).shape[1] - matrix_of(small).shape[1]
        fall = (fit_of(loss, small).deviance - fit_of(loss, large).deviance) / fit_of(loss, large).scale
        statistic = fall / n_coefficients if loss == "ols" else fall
        return statistic * n_coefficients / (count(large) - count(small))

    tests = search.all_subsets().adequacy().models.query("df > 0").set_index("terms")
    assert_allclose(tests["statistic"], [corrected(terms, ALL_TERMS) for terms in tests.index], rtol=1e-6)
    assert tests["lack_of_fit"].isna().all()
    without_z = tests.loc[[("x", "arm")]].iloc[0]
    df = satterthwaite(full, UNITS, 1.0 * (matrix_of(ALL_TERMS).columns == "z"))
    assert_allclose(without_z["pvalue"], stats.f.sf(without_z["statistic"], 1, df), rtol=1e-6)

    steps = search.stepwise("forward", alpha_enter=0.9999).steps
    path = steps["term"].tolist()
    assert_allclose(steps["statistic"], [corrected(path[:i], path[: i + 1]) for i in range(3)], rtol=1e-6)


def test_a_step_takes_the_most_significant_term_and_not_the_best_fit(rivals):
    assert rivals.stepwise().steps["term"].iloc[0] == "within"


@pytest.mark.parametrize("weights", [None, "w"])
def test_press_leaves_out_whole_groups(weights):
    precisions = CLINICS["w"] if weights else pd.Series(1.0, CLINICS.index)
    models = search_of("ols", groups="clinic", weights=weights).fit().press().models
    for terms, press in zip(models["terms"], models["press"], strict=True):
        X, errors = matrix_of(terms), CLINICS["y"].copy()
        for clinic in set(UNITS):
            rest = clinic != UNITS
            errors[~rest] -= sm.WLS(CLINICS["y"][rest], X[rest], precisions[rest]).fit().predict(X[~rest])
        assert_allclose(press, precisions @ errors**2)


def test_press_is_blank_where_a_group_has_a_term_of_its_own():
    results = search_of("ols", CLINICS.assign(last=UNITS == 12), "last", groups="clinic").fit().press()
    assert results.models["press"].isna().all()
    assert "cannot predict" in flat(results.summary())


# What is refused


@each_design
def test_what_rests_on_independent_rows_is_refused_and_its_advice_works(rows):
    search = search_of("ols", **rows)
    with pytest.raises(InputError, match=r"inference\(\) rests on .*split\(\)"):
        search.fit().inference()
    assert search.split("aic", seed=1).inference["pvalue"].between(0, 1).all()

    for method in ("pairwise", "mccabe-arvesen"):
        with pytest.raises(InputError, match=r"use average\(\) or bootstrap\(\)"):
            search.confidence_set(1, method=method)
    assert search.average().importance.between(0, 1).all()
    assert search.bootstrap("aic", draws=4, seed=1).inclusion.between(0, 1).all()

    with pytest.raises(InputError, match=r"use fit\(\).adequacy\(\)"):
        search.screen(3)
    assert "Rao and Scott" in flat(search.fit().adequacy().summary())


@each_design
def test_no_note_advises_what_is_refused(rows):
    best = search_of("ols", **rows).fit().best()
    for summary in (best.summary(), compare([best]).summary()):
        assert "split() gives valid ones" in flat(summary)
        assert "inference()" not in flat(summary)


# Averages


@pytest.mark.parametrize("loss", ["ols", "logistic"])
def test_the_excess_of_a_model_is_divided_by_its_design_effect(loss):
    models = search_of(loss, groups="clinic").average("aic").models
    count = count_of(loss)
    by_delta = models.sort_values("delta")
    best = set(by_delta["terms"].iloc[0])

    # The best model that differs from the first in a term gives that term's part of an excess, and its design effect.
    parts, design_effects = {}, {}
    for term in ALL_TERMS:
        nearest = next(row for row in by_delta.itertuples() if term in best ^ set(row.terms))
        shared, union = best & set(nearest.terms), best | set(nearest.terms)
        parts[term] = nearest.delta
        design_effects[term] = (count(union) - count(shared)) / (matrix_of(union).shape[1] - matrix_of(shared).shape[1])

    for row in by_delta[1:].itertuples():
        differing = best ^ set(row.terms)
        mean = stats.hmean([design_effects[t] for t in differing], weights=[parts[t] for t in differing])
        assert_allclose(-2 * math.log(row.weight / models["weight"].max()), row.delta / mean, rtol=1e-6)
    assert models["weight"].is_monotonic_decreasing


@pytest.mark.parametrize("loss", ["ols", "poisson"])
def test_an_average_pools_the_clustered_errors_of_its_models(loss):
    averaged = search_of(loss, groups="clinic").average()
    names = averaged.params.index
    row = matrix_of(ALL_TERMS).iloc[0]
    params, variances, linear, linear_variances = [], [], [], []
    for terms in averaged.models["terms"]:
        fit, columns = fit_of(loss, terms), matrix_of(terms).columns
        covariance = cr2(fit, UNITS)
        params.append(pd.Series(fit.params, columns).reindex(names, fill_value=0))
        variances.append(pd.Series(np.diag(covariance), columns).reindex(names, fill_value=0))
        linear.append(row[columns] @ fit.params)
        linear_variances.append(row[columns] @ covariance @ row[columns])

    weights = averaged.models["weight"].to_numpy()
    mean = weights @ np.array(params)
    assert_allclose(averaged.params, mean, rtol=1e-6)
    assert_allclose(averaged.bse**2, weights @ (np.array(variances) + (np.array(params) - mean) ** 2), rtol=1e-6)

    # The degrees of freedom are those of the best model that has the term.
    with_x = next(terms for terms in averaged.models["terms"] if "x" in terms)
    df = satterthwaite(fit_of(loss, with_x), UNITS, 1.0 * (matrix_of(with_x).columns == "x"))
    assert_allclose(averaged.conf_int().loc["x"], stats.t.interval(0.95, df, averaged.params["x"], averaged.bse["x"]))

    best = averaged.models["terms"][0]
    df = satterthwaite(fit_of(loss, best), UNITS, matrix_of(best).iloc[0].to_numpy())
    error = math.sqrt(weights @ (linear_variances + (linear - weights @ linear) ** 2))
    ends = FAMILIES[loss].fitted(np.array(stats.t.interval(0.95, df, weights @ linear, error)))
    assert_allclose(averaged.get_prediction(CLINICS[:1]).summary_frame().iloc[0, 2:], ends, rtol=1e-5)


def test_lesser_models_borrow_nearly_their_own_errors(monkeypatch):
    search = search_of("ols", groups="clinic")
    own = search.average().bse
    monkeypatch.setattr("regsubsets.procedures.averaging.mixture._MOST_OWN_SANDWICHES", 2)
    assert_allclose(search.average().bse, own, rtol=0.1)


def test_an_average_gives_fixed_effects_no_error():
    averaged = search_of("ols", terms="z + arm + C(clinic)", groups="clinic", force_in="C(clinic)").average()
    assert averaged.bse.dropna().index.tolist() == ["z", "arm[T.b]", "arm[T.c]"]
    assert averaged.get_prediction(CLINICS[:2]).summary_frame().notna().sum().tolist() == [2, 0, 0, 0]


def test_a_clustered_average_has_t_on_the_groups_less_one():
    averaged = search_of("ols", groups="clinic").average(cov_type="cluster")
    assert_allclose(averaged.pvalues, 2 * stats.t.sf(averaged.tvalues.abs(), 11))


# The checks after selection


def test_the_held_out_tests_are_clustered():
    split = search_of("ols", terms="x + z", groups="clinic", force_in=["x", "z"]).split("bic", seed=1)
    held_out = CLINICS.loc[split.inference_rows]
    fit = fit_of("ols", ["x", "z"], held_out)
    errors = np.sqrt(np.diag(cr2(fit, held_out["clinic"])))
    df = [satterthwaite(fit, held_out["clinic"], row) for row in np.eye(3)]
    assert_allclose(split.inference["std_error"], errors)
    assert_allclose(split.inference[["lower", "upper"]].T, stats.t.interval(0.95, df, fit.params, errors))


@pytest.mark.parametrize(
    ("left", "loss", "is_sandwich"),
    [("visits", "poisson", True), ("cbind(visits, k)", "logistic", True), ("cured", "logistic", False)],
)
def test_held_out_counts_and_trials_get_a_sandwich(left, loss, is_sandwich):
    split = SubsetSearch.from_formula(f"{left} ~ x", CLINICS, loss=loss, force_in="x").split("bic", seed=1)
    rows = CLINICS.loc[split.inference_rows]
    trials = rows["visits"] + rows["k"] if "cbind" in left else pd.Series(1.0, rows.index)
    fit = working_fit(loss, matrix_of(["x"], rows), rows.get(left, rows["visits"]) / trials, trials)
    covariance = cr2(fit, rows.index) if is_sandwich else np.linalg.inv(fit.X.T @ fit.X)
    assert_allclose(split.inference["std_error"] ** 2, np.diag(covariance), rtol=1e-6)
    assert_allclose(split.best().bse, split.inference["std_error"])
    assert ("HC2" in flat(split.summary())) == is_sandwich


@each_design
@pytest.mark.parametrize("loss", ["ols", "logistic"])
def test_the_table_of_stability_has_the_default_errors(loss, rows):
    search = search_of(loss, **rows)
    table = search.bootstrap("aic", draws=3, seed=1).stability
    assert_allclose(table["full_std_error"], full_model(search).bse[table.index])


def test_a_new_response_does_not_vary_by_its_sampling_weight():
    best = full_model(search_of("ols", weights="w", weight_type="sampling"))
    prediction = best.get_prediction()
    variance = np.average(best.resid**2, weights=CLINICS["w"]) * len(CLINICS) / best.df_resid
    assert_allclose(prediction.se_obs**2, prediction.se_mean**2 + variance)
