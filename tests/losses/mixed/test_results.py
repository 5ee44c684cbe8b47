"""What best() gives for a mixed model, beside lme4's stored values and statsmodels' own fits."""

import functools
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.regression.mixed_linear_model import MixedLM, MixedLMResults

from regsubsets import InputError, SubsetSearch, compare
from regsubsets.report.table import coefficient_table

pytestmark = pytest.mark.filterwarnings("error")

REFERENCE = Path(__file__).parents[2] / "reference"
CASES = json.loads((REFERENCE / "mixed_results.json").read_text())
AIR = pd.read_csv(REFERENCE / "data" / "airquality.csv").dropna()
CARS = pd.read_csv(REFERENCE / "data" / "mtcars.csv")
ON_AIR = "Temp ~ Wind + Ozone + (1 | Month)"
WITH_NO_VARIANCE = "mpg ~ wt + qsec + (1 | carb)"
NAMES = ["Intercept", "Wind", "Ozone"]


def full_model(formula=ON_AIR, data=AIR, **options):
    results = SubsetSearch.from_formula(formula, data).fit()
    return results.best(size=results.models["size"].max(), **options)


@functools.cache
def own_fit(reml):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return smf.mixedlm("Temp ~ Wind + Ozone", AIR, groups=AIR["Month"]).fit(reml=reml, gtol=1e-8)


@pytest.mark.parametrize("case", CASES, ids=lambda case: f"{case['formula']} reml={case['reml']}")
def test_equal_to_lme4(case):
    data = AIR if case["table"] == "airquality" else CARS
    fit = full_model(case["formula"], data, cov_type="nonrobust")
    if case["reml"]:
        fit = fit.model.fit(reml=True)
    else:
        assert_allclose([fit.aic, fit.bic], [case["aic"], case["bic"]])
        assert_allclose(fit.model.fit(reml=False).params, fit.params, rtol=1e-5)
    new = data.head(4).copy()
    new.loc[new.index[3], case["group"]] = 99
    ours = {
        "llf": fit.llf,
        "params": fit.fe_params,
        "bse": fit.bse_fe,
        "group_variance": fit.cov_re.loc["Group", "Group"],
        "scale": fit.scale,
        "effects": [fit.random_effects[label]["Group"] for label in case["labels"]],
        "variances": [fit.random_effects_cov[label].iloc[0, 0] for label in case["labels"]],
        "resid": fit.resid.head(6),
        "for_new_groups": fit.predict(new.drop(columns=case["group"])),
        "for_known_groups": fit.predict(new, groups=case["group"]),
    }
    for key, values in ours.items():
        assert_allclose(values, case[key], rtol=1e-5, atol=1e-6, err_msg=key)
    assert isinstance(fit._results, MixedLMResults)
    assert fit.fittedvalues.index.equals(data.index)
    assert ("REML" in str(fit.summary())) == case["reml"]


def test_the_criteria_are_the_tables():
    results = SubsetSearch.from_formula(ON_AIR, AIR).fit(min_size=0)
    for _, row in results.models.iterrows():
        fit = results.best(size=row["size"])
        assert_allclose([fit.llf, fit.aic, fit.bic], row[["llf", "aic", "bic"]].astype(float))
        assert len(fit.predict(AIR[list(row["terms"])])) == len(AIR)


@pytest.mark.parametrize("reml", [False, True])
def test_statsmodels_own_machinery_agrees(reml):
    model = full_model().model
    for fit in (model.fit(reml=reml), model.fit(reml=reml, method="bfgs", gtol=1e-7)):
        assert_allclose(fit.params, own_fit(reml).params, rtol=1e-4)
        assert_allclose(fit.bse_re, own_fit(reml).bse_re, rtol=1e-2)
        assert_allclose(model.loglike(fit.params_object, profile_fe=False), fit.llf)
        assert_allclose(fit.predict(AIR[["Wind", "Ozone"]]), own_fit(reml).predict(AIR), rtol=1e-5)


def test_statsmodels_likelihood_follows_the_last_fit_until_the_rows_are_removed():
    fit = full_model()
    assert_allclose(fit.model.loglike(fit.params_object), own_fit(False).llf, rtol=1e-6)
    assert_allclose(fit.model.score(fit.params_object), 0, atol=1e-5)
    restricted = fit.model.fit(reml=True)
    assert_allclose(fit.model.loglike(restricted.params_object), own_fit(True).llf, rtol=1e-6)
    fit.remove_data()
    with pytest.raises(InputError, match="remove_data"):
        fit.model.loglike(fit.params_object)


@pytest.mark.filterwarnings("ignore")
def test_a_penalised_fit_is_statsmodels_own_and_predicts():
    columns = AIR.assign(Intercept=1.0)[NAMES].to_numpy()
    theirs = MixedLM(AIR["Temp"].to_numpy(), columns, AIR["Month"].to_numpy()).fit_regularized(alpha=0.5)
    ours = full_model().model.fit_regularized(alpha=0.5)
    assert_allclose(ours.params[NAMES], theirs.fe_params)
    assert_allclose(ours.predict(AIR), columns @ theirs.fe_params)


@pytest.mark.filterwarnings("ignore")
def test_the_profile_of_the_variance():
    options = {"num_low": 1, "num_high": 1}
    assert_allclose(full_model().profile_re(0, "re", **options), own_fit(False).profile_re(0, "re", **options), 1e-3)


def test_a_variance_of_zero_is_least_squares():
    fit = full_model(WITH_NO_VARIANCE, CARS)
    plain = smf.ols("mpg ~ wt + qsec", CARS).fit()
    assert fit.cov_re.iloc[0, 0] == 0
    assert_allclose(fit.fittedvalues, plain.fittedvalues)
    assert np.isnan([fit.bse.iloc[-1], fit.pvalues.iloc[-1], *fit.conf_int().iloc[-1]]).all()
    assert_allclose(fit.t_test("wt = 0").pvalue, fit.pvalues["wt"])
    assert_allclose(fit.wald_test_terms(scalar=True).table.loc["qsec", "pvalue"], fit.pvalues["qsec"])
    assert "variance is 0" in str(fit.summary())
    assert compare([fit]).statistics.loc["group_sd"].item() == 0


def test_hypotheses_in_every_form():
    fit = full_model()
    for hypothesis in ("Wind = 0", [0, 1, 0], np.array([[0, 1, 0, 0]]), ([[0, 1, 0]], [0])):
        assert_allclose(fit.t_test(hypothesis).pvalue, fit.pvalues["Wind"])
        assert_allclose(fit.wald_test(hypothesis, scalar=True).pvalue, fit.pvalues["Wind"])
    with_factor = full_model("qsec ~ wt + C(cyl) + (1 | carb)", CARS)
    assert len(with_factor.t_test_pairwise("C(cyl)").result_frame) == 3


def test_the_groups_of_new_rows():
    fit = full_model()
    assert_allclose(fit.predict(groups=AIR["Month"]), fit.fittedvalues)
    new = AIR.head(3)
    effects = fit.predict(new, groups=["7", None, "never"]) - fit.predict(new)
    assert_allclose(effects, [fit.random_intercepts[7], 0, 0])
    assert_allclose(fit.predict([1, 0, 0], transform=False), fit.fe_params["Intercept"])
    for groups in (7, "month", [5, 6]):
        with pytest.raises(InputError, match="groups"):
            fit.predict(new, groups=groups)


@pytest.mark.parametrize("clusters", [None, AIR["Month"] // 2])
def test_the_sandwich_by_its_definition(clusters):
    fit = full_model(cov_type="cluster", cov_kwds=None if clusters is None else {"groups": clusters})
    X = fit.model.exog
    months = AIR["Month"].to_numpy()
    inverse = np.linalg.inv(fit.scale * np.eye(len(X)) + fit.cov_re.iloc[0, 0] * (months[:, None] == months))
    bread = np.linalg.inv(X.T @ inverse @ X)
    by_row = X * (inverse @ (AIR["Temp"] - fit.predict()))[:, None]
    scores = pd.DataFrame(by_row).groupby(months if clusters is None else clusters.to_numpy()).sum().to_numpy()
    expected = bread @ scores.T @ scores @ bread * len(scores) / (len(scores) - 1)
    assert_allclose(fit.cov_params().loc[NAMES, NAMES], expected)
    assert compare([fit]).cov_types == ("cluster",)
    assert_allclose(fit.pvalues[NAMES], 2 * stats.t.sf(fit.tvalues[NAMES].abs(), len(scores) - 1))


def test_other_errors_are_refused():
    with pytest.raises(InputError, match='"cluster"'):
        full_model(cov_type="HC3")
    with pytest.raises(InputError, match="keep each of its groups whole"):
        full_model(cov_type="cluster", cov_kwds={"groups": AIR["Day"]})


def test_pickling_and_removing_the_rows():
    fit = full_model()
    copy = pickle.loads(pickle.dumps(fit))
    assert_allclose(copy.model.fit().llf, own_fit(True).llf)
    copy.remove_data()
    assert_allclose(copy.predict(AIR, groups="Month"), fit.fittedvalues)
    assert str(copy.summary()) == str(fit.summary())
    with pytest.raises(InputError, match="remove_data"):
        copy.model.fit()


def test_names_stay_text():
    data = AIR.rename(columns={"Wind": "<b>", "Month": "<i>"})
    search = SubsetSearch(data["Temp"], data[["<b>"]], loss="mixed", groups=data["<i>"])
    page = search.fit().best(size=1).summary().as_html()
    assert "&lt;b&gt;" in page
    assert "&lt;i&gt;" in page
    assert "<b>" not in page
    assert "selected on the same rows" in page


def test_tables_hold_only_the_fixed_terms():
    fit = full_model()
    assert list(coefficient_table(fit).index) == NAMES
    table = compare({"ours": fit, "own": own_fit(False), "restricted": own_fit(True)})
    assert list(table.params.index) == NAMES
    assert_allclose(table.statistics["ours"], table.statistics["own"], rtol=1e-4)
    expected = [5, CASES[0]["group_variance"] ** 0.5, CASES[0]["scale"] ** 0.5]
    assert_allclose(table.statistics.loc[["groups", "group_sd", "residual_sd"], "ours"], expected, rtol=1e-5)
    assert table.statistics.loc[["llf", "aic"], "restricted"].isna().all()
    assert [note.split(":")[0] for note in table.notes if "REML" in note] == ["restricted"]
    assert "Group SD" in str(table.summary())


def test_predictions_in_known_and_new_groups_have_the_errors_of_hendersons_equations():
    fit = full_model(cov_type="nonrobust")
    months = sorted(set(AIR["Month"]))
    group_variance = fit.cov_re.iloc[0, 0]

    def both_designs(rows):
        return np.column_stack([rows.assign(Intercept=1.0)[NAMES], rows["Month"].to_numpy()[:, None] == months])

    design = both_designs(AIR)
    precision = design.T @ design / fit.scale + np.diag([0, 0, 0] + [1 / group_variance] * len(months))
    solution = np.linalg.solve(precision, design.T @ AIR["Temp"] / fit.scale)
    new = pd.DataFrame({"Wind": [5.0, 12.0, 9.0], "Ozone": [20.0, 90.0, 40.0], "Month": [5, 8, 12]})
    wanted = both_designs(new)
    variances = np.sum(wanted.T * np.linalg.solve(precision, wanted.T), axis=0)
    variances[-1] += group_variance  # December is new

    for groups in (True, "Month", [5, 8, 12]):
        predicted = fit.get_prediction(new, groups=groups)
        assert_allclose(predicted.predicted_mean, wanted @ solution)
        assert_allclose(predicted.se_mean, np.sqrt(variances))
    by_default = full_model().get_prediction(groups=True).summary_frame()
    assert_allclose(by_default["mean"], fit.fittedvalues)
    assert (by_default["mean_se"] > 0).all()


def test_nothing_is_listed_group_by_group():
    fit = full_model(cov_type="cluster")
    for each in (fit, fit.model.fit(reml=True)):
        each.summary()
        assert len(each.resid) == len(AIR)
    assert fit.model.plain is None
