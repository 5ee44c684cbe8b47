"""Negative binomial and gamma models, against R's glm.nb, glm, dredge and sandwich."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from regsubsets import SubsetSearch, compare
from regsubsets.losses import loss_of
from tests.helpers import flat, public, r_cases, r_data

R = r_cases("families")
AIR = "Ozone ~ Solar.R + Wind + Temp + Month + Day"
each_case = pytest.mark.parametrize("case", R)
#: R's errors take the weights of a gamma model for precisions, but its likelihood takes them for counts.
each_likelihood = pytest.mark.parametrize("case", [case for case in R if case != "weighted_air"])


def search_of(case, **options):
    if case.endswith("quine"):
        frame, formula, loss, weights = public("MASS", "quine"), "Days ~ .", "negative_binomial", [0.5, 1.5]
    else:
        frame, formula, loss, weights = r_data("airquality").dropna(), AIR, "gamma", [0.5, 1, 1.5]
    if case.startswith("weighted"):
        options = {"weights": np.resize(weights, len(frame)), "weight_type": "precision"} | options
    return SubsetSearch.from_formula(formula, frame, loss=loss, **options)


def full_model(search, **options):
    results = search.fit()
    return results.best(size=results.models["size"].max(), **options)


def uncounted(case):
    """R counts the scale of a gamma model as a parameter, and we do not."""
    return 1 if case.endswith("air") else 0


def r_name(name):
    return name.replace("[T.", "").replace("]", "").replace("Intercept", "(Intercept)")


@each_case
def test_the_chosen_model(case):
    r, search = R[case], search_of(case)
    best = full_model(search)
    np.testing.assert_allclose(best.params, r["params"], rtol=1e-5)
    np.testing.assert_allclose(best.bse, r["bse"], rtol=1e-6)
    np.testing.assert_allclose(best.pvalues, r["pvalues"], rtol=1e-4)
    np.testing.assert_allclose(best.get_prediction().linpred.se_mean[:5], r["linear_se"], rtol=1e-6)
    if r["theta"]:
        assert (best.theta, best.theta_se) == pytest.approx((r["theta"], r["theta_se"]), rel=1e-4)


@each_likelihood
def test_the_criteria_of_the_chosen_model(case):
    r, best = R[case], full_model(search_of(case))
    assert best.aic == pytest.approx(r["aic"] - 2 * uncounted(case), rel=1e-10)
    assert best.bic_llf == best.bic == pytest.approx(r["bic"] - np.log(best.nobs) * uncounted(case), rel=1e-10)


def test_rs_weighted_gamma_likelihood_is_that_of_sampling_weights():
    models = search_of("weighted_air", weight_type="sampling").all_subsets().models
    k = models["size"] + 2
    aicc = -2 * models["llf"] + 2 * k + 2 * k * (k + 1) / (111 - k - 1)
    np.testing.assert_allclose(np.sort(aicc), R["weighted_air"]["aicc"], rtol=1e-9)


@each_case
def test_robust_errors_and_diagnostics(case):
    r, search = R[case], search_of(case)
    robust = full_model(search, cov_type="HC3")
    np.testing.assert_allclose(robust.bse, r["HC3"], rtol=1e-5)
    clustered = full_model(search, cov_type="cluster", cov_kwds={"groups": np.arange(robust.nobs) % 20})
    np.testing.assert_allclose(clustered.bse, r["cluster"], rtol=1e-5)
    loss = loss_of(search._design)
    leverage, cook = loss.diagnostics(loss.space.full)
    np.testing.assert_allclose(leverage[:5], r["leverage"], rtol=1e-5)
    np.testing.assert_allclose(cook[:5], r["cook"], rtol=1e-4)


@each_likelihood
def test_averages_equal_dredge(case):
    r, averaged = R[case], search_of(case).average()
    np.testing.assert_allclose(averaged.models["aicc"], np.array(r["aicc"]) - 2 * uncounted(case), rtol=1e-9)
    np.testing.assert_allclose(averaged.models["weight"], r["weights"], rtol=1e-5)
    assert averaged.importance.to_dict() == pytest.approx(r["importance"], rel=1e-6)
    assert averaged.params.rename(r_name).to_dict() == pytest.approx(r["averaged"], rel=1e-5)
    assert averaged.bse.rename(r_name).to_dict() == pytest.approx(r["averaged_bse"], rel=1e-5)


@each_likelihood
def test_a_window_holds_just_the_models_within_delta(case):
    aicc = np.array(R[case]["aicc"])
    assert len(search_of(case).average(delta=5).models) == np.sum(aicc <= aicc.min() + 5)


@pytest.mark.parametrize("case", ["quine", "air"])
def test_an_offset(case):
    nobs = 146 if case == "quine" else 111
    best = full_model(search_of(case, offset=np.linspace(-0.5, 0.5, nobs)))
    assert best.aic == pytest.approx(R[case]["offset_aic"] - 2 * uncounted(case), rel=1e-10)


def test_the_gamma_test_is_that_of_drop1():
    first_step = search_of("air").stepwise("backward").steps.iloc[0]
    assert first_step["statistic"] == pytest.approx(min(R["air"]["drops"]), rel=1e-7)


@each_case
def test_every_table_gives_one_aic_for_one_model(case):
    search = search_of(case)
    results = search.fit(criterion="aic")
    aic, best = results.models["aic"][0], results.best()
    refit, unpickled = best.model.fit(tol=1e-12), pickle.loads(pickle.dumps(best))
    others = [best.aic, refit.aic, unpickled.aic, compare([best]).statistics.loc["aic"].item()]
    others += [search.average("aic").models["aic"][0], search.stepwise(criterion="aic").steps["aic"].iloc[-1]]
    assert others == pytest.approx([aic] * 6, rel=1e-9)
    np.testing.assert_allclose(refit.bse, best.bse, rtol=1e-5)


def test_a_gamma_fit_of_statsmodels_gets_the_same_aic_in_a_table():
    family = sm.families.Gamma(sm.families.links.Log())
    theirs = smf.glm(AIR.replace("Solar.R", "Q('Solar.R')"), r_data("airquality"), family=family).fit()
    table = compare([theirs, full_model(search_of("air"))], exponentiate=True)
    assert table.statistics.loc["aic"].tolist() == pytest.approx([R["air"]["aic"] - 2] * 2)
    assert "ratios of means" in flat(table.summary())


@each_case
def test_new_rows_are_predicted(case):
    frame = public("MASS", "quine") if case.endswith("quine") else r_data("airquality").dropna()
    best = full_model(search_of(case))
    expected = np.exp(best.model.exog[:4] @ R[case]["params"])
    np.testing.assert_allclose(best.predict(frame.head(4)), expected, rtol=1e-5)
