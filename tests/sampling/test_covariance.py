"""The default errors and tests of a chosen model. R's values are from reference/make_sampling.R."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from regsubsets import InputError, SubsetSearch
from tests.helpers import flat, r_cases
from tests.sampling.by_definition import (
    CLINICS,
    FAMILIES,
    RESPONSES,
    cr2,
    full_model,
    satterthwaite,
    search_of,
    working_fit,
)

R = r_cases("sampling")
IN_R = ["Intercept", "x", "z", "arm[T.b]", "arm[T.c]"]
NEW_ROW = pd.DataFrame({"x": [0.5], "z": [-1.0], "arm": ["c"]})
GLMS = ["logistic", "poisson", "gamma"]


@pytest.fixture(scope="module", params=["clustered", "clustered_precisions"])
def beside_r(request):
    weights = "w" if request.param == "clustered_precisions" else None
    return full_model(search_of("ols", groups="clinic", weights=weights)), R[request.param]


def test_each_coefficient_has_the_test_of_clubsandwich(beside_r):
    best, expected = beside_r
    assert best.cov_type == "CR2"
    assert_allclose(best.cov_params().loc[IN_R, IN_R], expected["cov"], rtol=1e-8)
    assert_allclose(best.bse[IN_R] ** 2, np.diag(expected["cov"]), rtol=1e-8)
    assert_allclose(pd.Series(best.df_tests, best.params.index)[IN_R], expected["df"], rtol=1e-8)
    assert_allclose(best.pvalues[IN_R], expected["pvalues"], rtol=1e-7)
    assert_allclose(best.conf_int().loc[IN_R], expected["intervals"], rtol=1e-7)


def test_several_coefficients_have_the_test_of_clubsandwich(beside_r):
    best, expected = beside_r
    arm = expected["arm"]
    for hypothesis in ("arm[T.b] = 0, arm[T.c] = 0", "arm[T.b] = arm[T.c], arm[T.b] = 0, 2 * arm[T.c] = 0"):
        test = best.f_test(hypothesis)
        assert_allclose([test.fvalue, test.df_denom, test.pvalue], list(arm.values()), rtol=1e-7)
    assert_allclose(best.wald_test_terms(scalar=True).table.loc["arm", "pvalue"], arm["p_val"], rtol=1e-7)
    assert_allclose([best.fvalue, best.f_pvalue], [expected["slopes"]["Fstat"], expected["slopes"]["p_val"]], rtol=1e-7)


def test_a_prediction_has_the_interval_of_clubsandwich(beside_r):
    best, expected = beside_r
    frame = best.get_prediction(NEW_ROW).summary_frame()
    assert_allclose(frame.iloc[0, :4], expected["prediction"], rtol=1e-7)
    test = best.t_test("Intercept + 0.5 * x - z + arm[T.c]")
    assert_allclose(test.conf_int()[0], expected["prediction"][2:], rtol=1e-7)
    assert_allclose(test.summary_frame()["std err"], expected["prediction"][1], rtol=1e-7)


def test_anova_refuses_sequential_sums_and_its_advice_works(beside_r):
    best, expected = beside_r
    with pytest.raises(InputError, match=r"anova_lm\(model, typ=2\)"):
        sm.stats.anova_lm(best)
    for typ in (2, 3):
        pvalues = sm.stats.anova_lm(best, typ=typ)["PR(>F)"]
        assert_allclose(pvalues[["x", "z", "arm"]], [*expected["pvalues"][1:3], expected["arm"]["p_val"]], rtol=1e-7)


def test_sequential_anova_follows_the_precisions_as_in_r():
    table = sm.stats.anova_lm(full_model(search_of("ols", weights="w")))
    assert_allclose(table.loc[["x", "z", "arm"], "F"], R["anova"], rtol=1e-8)


def test_fixed_effects_have_no_error_and_the_other_terms_that_of_clubsandwich():
    best = full_model(search_of("ols", terms="x + z + C(clinic)", groups="clinic", force_in="C(clinic)"))
    df = pd.Series(best.df_tests, best.params.index)
    assert_allclose(best.bse[["x", "z"]], R["fixed_effects"]["bse"], rtol=1e-7)
    assert_allclose(df[["x", "z"]], R["fixed_effects"]["df"], rtol=1e-7)
    for values in (best.bse, best.pvalues, best.conf_int()[0]):
        assert values.drop(["x", "z"]).isna().all()
    assert np.isnan(best.f_pvalue)
    assert best.get_prediction(CLINICS[:3]).summary_frame()["mean_se"].isna().all()
    assert "rests on a single group" in flat(best.summary())


@pytest.mark.parametrize("loss", R["survey"])
def test_sampling_weights_have_the_errors_of_svyglm(loss):
    best = full_model(search_of(loss, weights="w", weight_type="sampling"))
    expected = R["survey"][loss]
    assert best.cov_type == "survey"
    assert_allclose(best.params[IN_R], expected["params"], atol=1e-6)
    assert_allclose(best.cov_params().loc[IN_R, IN_R], expected["cov"], rtol=1e-4)
    # svyglm takes the residual degrees of freedom, which are too many where a few rows are heavy.
    assert np.all(best.df_tests < best.df_resid)
    assert_allclose(best.pvalues, 2 * stats.t.sf(np.abs(best.tvalues), best.df_tests))


@pytest.mark.parametrize("loss", GLMS)
def test_a_clustered_glm_has_the_tests_of_its_working_regression(loss):
    best = full_model(search_of(loss, groups="clinic"))
    fit = working_fit(loss, best.model.exog, best.model.endog)
    assert_allclose(best.cov_params(), cr2(fit, CLINICS["clinic"]), rtol=1e-5)
    assert_allclose(best.df_tests, [satterthwaite(fit, CLINICS["clinic"], row) for row in np.eye(5)], rtol=1e-5)

    row = pd.Series([1, 0.5, -1, 0, 1], IN_R)[best.params.index].to_numpy()
    error = np.sqrt(row @ cr2(fit, CLINICS["clinic"]) @ row)
    ends = stats.t.interval(0.95, satterthwaite(fit, CLINICS["clinic"], row), row @ fit.params, error)
    assert_allclose(best.get_prediction(NEW_ROW, which="linear").conf_int()[0], ends, rtol=1e-5)
    for which in (None, "mean"):
        of_mean = best.get_prediction(NEW_ROW, which=which).conf_int()[0]
        assert_allclose(of_mean, FAMILIES[loss].fitted(np.array(ends)), rtol=1e-5)

    gradient = FAMILIES[loss].link.inverse_deriv(best.model.exog @ fit.params) @ best.model.exog / len(CLINICS)
    error = np.sqrt(gradient @ cr2(fit, CLINICS["clinic"]) @ gradient)
    ends = stats.t.interval(0.95, satterthwaite(fit, CLINICS["clinic"], gradient), best.fittedvalues.mean(), error)
    assert_allclose(best.get_prediction(which="mean", average=True).conf_int().ravel(), ends, rtol=1e-5)


@pytest.mark.parametrize("loss", FAMILIES)
def test_groups_with_sampling_weights(loss):
    best = full_model(search_of(loss, groups="clinic", weights="w", weight_type="sampling"))
    fit = working_fit(loss, best.model.exog, best.model.endog, CLINICS["w"])
    assert_allclose(best.cov_params(), cr2(fit, CLINICS["clinic"]), rtol=1e-5)


@pytest.mark.parametrize("loss", [*RESPONSES, "mixed"])
def test_every_interval_ends_where_its_test_would_reject(loss):
    left = RESPONSES.get(loss, "y")
    options = {"q": 0.4} if loss == "quantile" else {}
    best = full_model(SubsetSearch.from_formula(f"{left} ~ x + z", CLINICS, loss=loss, groups="clinic", **options))
    for name in ("x", "z"):
        assert np.abs(best.conf_int(best.pvalues[name]).loc[name]).min() < 1e-7


def test_a_joint_test_under_sampling_weights_does_not_depend_on_its_wording():
    best = full_model(search_of("ols", weights="w", weight_type="sampling"))
    assert_allclose(best.f_test("x = 0, z = 0").pvalue, best.f_test("x = 3 * z, x + z = 0").pvalue)


def test_groups_of_one_row_give_statsmodels_hc2():
    best = full_model(search_of("ols", groups=np.arange(len(CLINICS))))
    assert_allclose(best.bse[IN_R], smf.ols("y ~ x + z + arm", CLINICS).fit(cov_type="HC2").bse[IN_R])


@pytest.mark.parametrize("loss", ["ols", "logistic", "poisson"])
def test_named_errors_stay_those_of_statsmodels(loss):
    search = search_of(loss, groups="clinic")
    model = smf.glm(f"{RESPONSES[loss]} ~ x + z + arm", CLINICS, family=FAMILIES[loss])
    classical = full_model(search, cov_type="nonrobust")
    assert_allclose(classical.bse[IN_R], model.fit(tol=1e-13).bse[IN_R], rtol=1e-6)
    assert "assume independent rows" in flat(classical.summary())

    clustered = full_model(search, cov_type="cluster")
    expected = model.fit(tol=1e-13, cov_type="cluster", cov_kwds={"groups": CLINICS["clinic"]})
    assert_allclose(clustered.bse[IN_R], expected.bse[IN_R], rtol=1e-5)
    assert_allclose(clustered.pvalues[IN_R], 2 * stats.t.sf(expected.tvalues[IN_R].abs(), 11), rtol=1e-4)


def test_the_default_errors_take_no_keywords():
    with pytest.raises(InputError, match="take no cov_kwds"):
        full_model(search_of("ols", groups="clinic"), cov_kwds={"use_t": False})


def test_too_few_groups_for_a_joint_test():
    best = full_model(search_of("ols", groups=CLINICS["clinic"] % 3))
    assert np.isnan(best.f_pvalue)
    assert best.pvalues.notna().all()


@pytest.mark.parametrize("loss", ["ols", "poisson"])
@pytest.mark.parametrize("rows", [{"groups": "clinic"}, {"weights": "w", "weight_type": "sampling"}], ids=str)
def test_the_origin_of_a_column_changes_nothing(loss, rows):
    near, far = (search_of(loss, CLINICS.assign(x=CLINICS["x"] + shift), **rows) for shift in (0, 1e9))
    assert_allclose(far.fit().models["effective_df"], near.fit().models["effective_df"], rtol=1e-5)
    assert_allclose(full_model(far).pvalues[IN_R[1:]], full_model(near).pvalues[IN_R[1:]], rtol=1e-4)
    far_row = NEW_ROW.assign(x=1e9 + 0.5)
    expected = full_model(near).get_prediction(NEW_ROW).summary_frame()
    assert_allclose(full_model(far).get_prediction(far_row).summary_frame(), expected, rtol=1e-4)
    # An average has only the covariance of its coefficients, in which those digits are lost.
    averaged = far.average().get_prediction(far_row)
    assert_allclose(averaged.predicted_mean, near.average().predict(NEW_ROW), rtol=1e-4)
    assert averaged.se_mean.isna().all()


def test_a_model_without_an_intercept():
    best = full_model(search_of("ols", terms="0 + x + z", groups="clinic"))
    fit = working_fit("ols", CLINICS[["x", "z"]], CLINICS["y"])
    assert_allclose(best.cov_params(), cr2(fit, CLINICS["clinic"]))


@pytest.mark.parametrize("loss", ["ols", "logistic"])
def test_the_tests_survive_pickling_and_the_removal_of_the_data(loss):
    expected = full_model(search_of(loss, groups="clinic"))
    best = pickle.loads(pickle.dumps(full_model(search_of(loss, groups="clinic"))))
    best.remove_data()
    best = pickle.loads(pickle.dumps(best))
    assert_allclose(best.conf_int(), expected.conf_int())
    assert_allclose(best.t_test("x = z").pvalue, expected.t_test("x = z").pvalue)
    assert_allclose(best.predict(NEW_ROW), expected.predict(NEW_ROW))


def test_many_predictions_from_many_rows_have_nearly_their_own_degrees_of_freedom():
    data = pd.concat([CLINICS] * 10, ignore_index=True)
    best = full_model(search_of("ols", data, weights="w", weight_type="sampling"))
    one_by_one = np.vstack([best.get_prediction(data[row : row + 1]).conf_int() for row in range(20)])
    assert_allclose(best.get_prediction(data[:20]).conf_int(), one_by_one)
    assert_allclose(np.diff(best.get_prediction().conf_int()[:20]), np.diff(one_by_one), rtol=0.03)


@pytest.mark.parametrize("groups", [None, np.arange(50) % 10], ids=["independent", "grouped"])
def test_a_separated_term_has_no_wald_test(groups):
    """All 20 treated rows are events, and 10 of the 30 others. Those alone decide the intercept."""
    data = pd.DataFrame({"treated": [0] * 30 + [1] * 20, "y": [0, 0, 1] * 10 + [1] * 20})
    data.loc[[0, 2], "y"] = [1, 0]
    with pytest.warns(UserWarning, match="separat"):
        best = full_model(SubsetSearch.from_formula("y ~ treated", data, loss="logistic", groups=groups))
    assert np.isnan([best.bse["treated"], best.pvalues["treated"], *best.conf_int().loc["treated"]]).all()
    untreated = working_fit("logistic", np.ones((30, 1)), data["y"][:30])
    variance = 1 / 10 + 1 / 20 if groups is None else cr2(untreated, groups[:30]).item()
    assert_allclose(best.bse["Intercept"] ** 2, variance, rtol=1e-5)
    assert "no standard error or Wald test for" in flat(best.summary())


def test_a_summary_says_why_it_has_no_f_statistic():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 8))).add_prefix("x")
    best = SubsetSearch.from_formula("x0 ~ .", frame, groups=np.arange(60) // 10).fit().best(size=7)
    assert np.isnan(best.fvalue)
    assert "No F-statistic" in str(best.summary())
