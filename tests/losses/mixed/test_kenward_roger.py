"""The default errors and tests of a mixed model, beside the stored values of pbkrtest and lmerTest."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from regsubsets import InputError, SubsetSearch

pytestmark = pytest.mark.filterwarnings("error")

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = json.loads((REFERENCE / "mixed_tests.json").read_text())
BALANCED = CASES["balanced"]
PLOTS = pd.DataFrame(BALANCED["data"])
SPLIT_PLOT = "y ~ variety + dose + (1 | plot)"


def full_model(formula, data, **options):
    results = SubsetSearch.from_formula(formula, data, **options).fit()
    return results.best(size=results.models["size"].max())


def test_a_balanced_design_has_the_tests_of_lmertest():
    fit = full_model(SPLIT_PLOT, PLOTS)
    ours = np.column_stack([fit.params, fit.bse, fit.df_tests, fit.tvalues, fit.pvalues])[:-1]
    assert_allclose(ours, BALANCED["coefficients"], rtol=1e-5)
    assert_allclose(fit.t_test([1, 1, 0, 0, 1]).conf_int()[0], BALANCED["interval"], rtol=1e-5)

    by_term = fit.wald_test_terms(scalar=True).table.loc[BALANCED["terms"]]
    assert_allclose(by_term["statistic"], BALANCED["statistics"], rtol=1e-5)
    assert_allclose(by_term["df_denom"], BALANCED["df"], rtol=1e-5)
    assert_allclose(by_term["pvalue"], BALANCED["pvalues"], rtol=1e-5)
    assert_allclose(fit.wald_test(np.eye(5)[1:], scalar=True).pvalue, BALANCED["joint"], rtol=1e-5)


@pytest.mark.parametrize("case", CASES["unbalanced"], ids=lambda case: case["formula"])
def test_unbalanced_groups_have_the_correction_of_pbkrtest(case):
    """It is added to the covariance of the ML coefficients under lme4's REML variances, here from the full matrices."""
    data = pd.read_csv(REFERENCE / "data" / f"{case['table']}.csv").dropna()
    fit = full_model(case["formula"], data)
    X = fit.model.exog
    groups = data[case["group"]].to_numpy()
    same_group = groups[:, None] == groups
    by_reml = case["scale"] * np.eye(len(X)) + case["group_variance"] * same_group
    weighted = np.linalg.solve(fit.scale * np.eye(len(X)) + fit.cov_re.iloc[0, 0] * same_group, X)
    to_coefficients = np.linalg.solve(X.T @ weighted, weighted.T)
    expected = to_coefficients @ by_reml @ to_coefficients.T + case["correction"]
    assert_allclose(fit.cov_params().iloc[:-1, :-1], expected, rtol=1e-4)
    assert_allclose(fit.df_tests[:-1], case["df"], rtol=1e-4)


def test_only_the_errors_differ_from_the_classical_fit():
    results = SubsetSearch.from_formula(SPLIT_PLOT, PLOTS).fit()
    default, classical = results.best(size=4), results.best(size=4, cov_type="nonrobust")
    assert_allclose([*default.params, default.llf, default.aic], [*classical.params, classical.llf, classical.aic])
    assert_allclose(default.bse_re, classical.bse_re)
    assert "Kenward-Roger" in str(default.summary())
    copy = pickle.loads(pickle.dumps(default))
    copy.remove_data()
    assert str(copy.summary()) == str(default.summary())


def test_terms_that_take_up_all_the_groups_have_no_test():
    """Three plots of three varieties. The doses are compared within plots, just as least squares compares them."""
    data = PLOTS[PLOTS["plot"] <= 3]
    fit = full_model(SPLIT_PLOT, data)
    within = smf.ols("y ~ variety + dose", data).fit()
    assert fit.pvalues.iloc[:3].isna().all()
    assert fit.bse.iloc[:3].isna().all()
    assert_allclose(fit.pvalues.iloc[3:5], within.pvalues.iloc[3:])
    assert np.isnan(fit.wald_test_terms(scalar=True).table.loc["variety", "pvalue"])
    assert any("no differences between the groups" in note for note in fit.model.notes)


def test_the_smallest_models_have_errors():
    """In balanced groups, the intercept alone has the t test of the groups' means."""
    fit = SubsetSearch.from_formula(SPLIT_PLOT, PLOTS).fit(min_size=0).best(size=0)
    assert_allclose(fit.pvalues.iloc[0], stats.ttest_1samp(PLOTS.groupby("plot")["y"].mean(), 0).pvalue)
    assert SubsetSearch.from_formula("y ~ 0 + I(plot / 2) + (1 | plot)", PLOTS).average().bse.item() > 0


def test_frequency_weights_give_the_long_table():
    data = PLOTS.assign(n=np.resize([1, 3, 2, 1], len(PLOTS)))
    short, long = full_model(SPLIT_PLOT, data, weights="n"), full_model(SPLIT_PLOT, data.loc[data.index.repeat(data.n)])
    assert_allclose([*short.pvalues, short.bic], [*long.pvalues, long.bic])


@pytest.mark.parametrize("weight_type", [None, "precision", "sampling"])
def test_the_advice_on_other_weights_works(weight_type):
    data = PLOTS.assign(w=np.linspace(0.5, 2, len(PLOTS)))
    with pytest.raises(InputError, match="pass groups= with weights="):
        full_model(SPLIT_PLOT, data, weights="w", weight_type=weight_type)
    advised = full_model("y ~ variety + dose", data, groups="plot", weights="w", weight_type=weight_type)
    assert advised.cov_type == "CR2"
    assert not any("mixed" in note for note in advised.model.notes)


@pytest.mark.thorough
@pytest.mark.parametrize("group_sd", [0.4, 2])
def test_the_level_with_six_unequal_groups(group_sd):
    """No term has an effect. The first is constant within groups, and the second nearly so."""
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(400):
        groups = np.repeat(np.arange(6), rng.integers(2, 30, 6))
        X = rng.standard_normal((6, 3))[groups] + rng.standard_normal((len(groups), 3)) * [0, 0.3, 3]
        y = group_sd * rng.standard_normal(6)[groups] + rng.standard_normal(len(groups))
        fit = SubsetSearch(y, X, loss="mixed", groups=groups).fit(min_size=3).best(size=3)
        pvalues.append([*fit.pvalues.iloc[1:4], fit.wald_test(np.eye(4)[1:], scalar=True).pvalue])
    assert np.all(np.mean(np.array(pvalues) < 0.05, axis=0) <= 0.08)
