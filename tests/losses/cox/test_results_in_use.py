"""What a user does with a chosen Cox model: predicts, tests, saves and compares."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.duration.hazard_regression import PHReg, PHRegResults

import regsubsets
from regsubsets import InputError, SubsetSearch, compare
from tests.helpers import public


def cox(right, data, left="Surv(time, status)", **options):
    return SubsetSearch.from_formula(f"{left} ~ {right}", data, loss="cox", **options)


@pytest.fixture(scope="module")
def veteran():
    return public("survival", "veteran")


@pytest.fixture(scope="module")
def search(veteran):
    return cox("trt + celltype + karno + age", veteran)


@pytest.fixture(scope="module")
def best(search):
    return search.fit().best("aic")


@pytest.fixture(scope="module")
def stratified(veteran):
    return cox("karno + age + strata(celltype, trt)", veteran).fit().best()


def test_it_is_statsmodels_results_with_the_numbers_of_the_table(search, best):
    assert isinstance(best, PHRegResults)
    assert isinstance(best.model, PHReg)
    row = search.fit().models.sort_values("aic").iloc[0]
    assert_allclose([best.llf, best.aic, best.bic], row[["llf", "aic", "bic"]].astype(float), rtol=1e-14)
    for named in (best.bse, best.tvalues, best.pvalues, best.conf_int(), best.cov_params()):
        assert named.index.equals(best.params.index)


def test_statsmodels_fits_the_same_model_from_its_formula(veteran, best):
    assert best.model.formula == "time ~ celltype + karno"
    theirs = PHReg.from_formula(best.model.formula, veteran, status="status", ties="efron").fit()
    assert_allclose(theirs.params, best.params)
    assert_allclose(theirs.pvalues, best.pvalues)
    for name in ("breslow_loglike", "breslow_gradient", "breslow_hessian", "efron_loglike", "efron_hessian"):
        params = theirs.params / 2
        assert_allclose(getattr(best.model, name)(params), getattr(theirs.model, name)(params))


def test_a_penalised_refit_keeps_the_rule_for_ties(best):
    params = np.asarray(best.model.fit_regularized(alpha=0.02).params)
    slopes = best.model.efron_gradient(params) / best.nobs
    assert_allclose(slopes[params != 0], 0.02 * np.sign(params[params != 0]), atol=1e-5)


def test_hypotheses(best):
    assert_allclose(best.t_test("karno = 0").pvalue, best.pvalues["karno"])
    assert_allclose(best.wald_test("karno = 0", scalar=True).statistic, best.tvalues["karno"] ** 2)
    assert_allclose(best.f_test("karno = 0").statistic, best.tvalues["karno"] ** 2)
    assert best.wald_test_terms(scalar=True).table["df_constraint"].to_dict() == {"celltype": 3, "karno": 1}


def test_the_summary_has_hazard_ratios_and_notes_and_keeps_names_as_text(veteran, best):
    text = str(best.summary())
    assert all(part in text for part in ("0.9694", "Concordance", "128", "selected on the same rows"))
    marked_up = veteran.assign(celltype="<b>" + veteran["celltype"])
    assert "<b>" not in cox("celltype", marked_up).fit().best().summary().as_html()
    assert "hazard ratios" in best.summary().as_latex() + best.summary().as_csv()


def test_pickling_and_removing_the_data(veteran, stratified):
    copy = pickle.loads(pickle.dumps(stratified))
    pd.testing.assert_frame_equal(copy.predict_survival(veteran), stratified.predict_survival(veteran))
    copy.remove_data()
    small = pickle.dumps(copy)
    assert len(small) < len(pickle.dumps(stratified)) / 3
    copy = pickle.loads(small)
    assert str(copy.summary()) == str(stratified.summary())
    assert str(compare([copy])) == str(compare([stratified]))
    assert_allclose(copy.predict(veteran).predicted_values, stratified.predict().predicted_values)
    with pytest.raises(InputError, match="remove_data"):
        copy.predict_survival(veteran)


def test_new_rows_need_only_the_chosen_variables(veteran, best):
    new = veteran.loc[[5, 70], ["celltype", "karno"]]
    expected = best.predict(pred_type="hr").predicted_values[new.index]
    pd.testing.assert_series_equal(best.predict(new, pred_type="hr").predicted_values, expected)
    pd.testing.assert_series_equal(best.predict(exog=new, pred_type="HR").predicted_values, expected)
    assert_allclose(best.predict(new.iloc[0], pred_type="hr").predicted_values, expected[5])
    assert_allclose(
        best.predict(exog=best.model.exog[5], transform=False, pred_type="hr").predicted_values, expected[5]
    )
    assert best.predict_survival({"celltype": "large", "karno": 60}, 100).shape == (1, 1)
    assert best.predict_survival(new.head(0)).empty


def test_the_times_are_given_or_else_the_rows_own(veteran, stratified):
    expected = stratified.predict(pred_type="cumhaz").predicted_values
    assert_allclose(stratified.predict(veteran, pred_type="cumhaz").predicted_values, expected)
    new = veteran[["karno", "celltype", "trt"]]
    assert_allclose(stratified.predict(veteran["time"], new, pred_type="cumhaz").predicted_values, expected)
    assert_allclose(
        stratified.predict(endog=100, pred_type="surv").predicted_values, stratified.predict_survival(new, 100).loc[100]
    )
    with pytest.raises(InputError, match="needs a time"):
        stratified.predict(new, pred_type="surv")
    with pytest.raises(InputError, match="negative"):
        stratified.predict_survival(new, [-1])


def test_strata_of_new_rows(veteran, stratified):
    new = pd.DataFrame({"karno": 60, "celltype": ["large", None, "large"], "trt": [1, 1, 2]}, index=list("abc"))
    curves = stratified.predict_survival(new)
    assert list(curves.index) == sorted(set(veteran.query("celltype == 'large' and status == 1")["time"]))
    assert curves.isna().all().to_dict() == {"a": False, "b": True, "c": False}
    by_label = stratified.predict(100, new[["karno"]], strata=("large", 2), pred_type="surv")
    assert_allclose(by_label.predicted_values, curves["c"].asof(100))
    with pytest.raises(InputError, match="No fitted row is in the stratum"):
        stratified.predict_survival(new.assign(trt=3))
    with pytest.raises(InputError, match="leave it unnamed"):
        stratified.predict(new.assign(trt=3), pred_type="hr")
    assert_allclose(stratified.predict(new[["karno"]]).predicted_values, 60 * stratified.params["karno"])
    with pytest.raises(InputError, match="'trt' is not a column"):
        stratified.predict_survival(new.drop(columns="trt"))


def test_a_stratum_with_no_events_has_no_hazard(veteran):
    data = veteran.assign(status=veteran["status"].where(veteran["celltype"] != "large", 0))
    fit = cox("karno + strata(celltype)", data).fit().best()
    assert len(fit.baseline_cumulative_hazard) == len(fit.weighted_covariate_averages) == 3
    assert fit.predict_survival({"karno": 50, "celltype": "large"}, 500).iloc[0, 0] == 1
    assert (fit.martingale_residuals[data["celltype"] == "large"] == 0).all()


def test_the_distribution_follows_the_curves(veteran, stratified):
    distribution = stratified.get_distribution()
    curve = stratified.predict_survival(veteran.head(1))[0]
    assert_allclose(distribution.pk.sum(axis=1), 1)
    assert_allclose(1 - distribution.cpk[0, : len(curve) - 1], curve.iloc[:-1])


def test_a_column_far_from_zero_changes_no_curve(veteran):
    curves = []
    for data in (veteran, veteran.assign(karno=veteran["karno"] + 1e6 * veteran["trt"])):
        curves.append(cox("karno + strata(trt)", data).fit().best().predict_survival(data))
    assert_allclose(*curves, rtol=1e-7)


def test_a_monotone_likelihood_still_gives_results(veteran):
    data = veteran.assign(spared=1 - veteran["status"])
    with pytest.warns(UserWarning, match="spared"):
        fit = cox("karno + spared", data).fit().best(cov_type="HC0")
    assert "spared" in str(fit.summary())
    assert fit.predict(pred_type="surv").standard_errors.isna().equals(data["spared"] == 1)


def test_arrays(veteran):
    X = veteran[["karno", "age"]].to_numpy()
    fit = SubsetSearch(veteran[["time", "status"]].to_numpy(), X, loss="cox").fit().best()
    assert_allclose(fit.predict(X).predicted_values, fit.predict().predicted_values)
    assert fit.predict_survival(X[:3], [10, 20]).shape == (2, 3)
    with pytest.raises(InputError, match="needs a time"):
        fit.predict(X, pred_type="surv")


def test_concordance_counts_the_pairs():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.integers(0, 6, (300, 5)), columns=["start", "length", "x", "g", "w"])
    data = data.assign(stop=data["start"] + data["length"] + 1, event=rng.random(300) < 0.6, w=data["w"] + 0.1)
    fit = cox("x + strata(g)", data, left="Surv(start, stop, event)", weights="w").fit().best(size=1)
    pairs = data[data["event"]].merge(data, on="g", suffixes=("", "_other"))
    pairs = pairs.query("start_other < stop and (stop_other > stop or (stop_other == stop and not event_other))")
    agreement = (np.sign(fit.params["x"] * (pairs["x"] - pairs["x_other"])) + 1) / 2
    assert_allclose(fit.concordance, np.average(agreement, weights=pairs["w"] * pairs["w_other"]))


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "message"),
    [
        ("HC3", None, "no cov_type='HC3'"),
        ("cluster", None, "needs 'groups'"),
        ("cluster", {"groups": None}, "must be one column"),
        ("cluster", {"groups": np.arange(274).reshape(137, 2)}, "must be one column"),
        ("cluster", {"groups": np.arange(137), "use_correction": True}, "no correction"),
    ],
)
def test_other_covariances_are_refused(search, cov_type, cov_kwds, message):
    with pytest.raises(InputError, match=message):
        search.fit().best(cov_type=cov_type, cov_kwds=cov_kwds)


def test_compare(veteran, search, best, tmp_path):
    own = PHReg.from_formula("time ~ celltype + karno", veteran, status="status", ties="efron").fit()
    table = compare({"chosen": best, "own": own, "average": search.average()}, exponentiate=True)
    assert_allclose(table.params["chosen"].dropna(), np.exp(best.params))
    assert_allclose(table.statistics["own"], table.statistics["chosen"])
    assert list(table.statistics.loc["events"]) == [128] * 3
    assert table.statistics.loc["concordance", "average"] == pytest.approx(best.concordance, abs=0.01)
    assert "hazard ratios" in str(table)
    assert "cannot be compared" not in str(table)
    table.save(tmp_path / "table.json")
    assert str(regsubsets.load(tmp_path / "table.json")) == str(table)


def test_compare_warns_of_likelihoods_that_differ(veteran, best, stratified):
    breslow = PHReg.from_formula("time ~ karno", veteran, status="status").fit(groups=veteran["age"])
    for other in (breslow, stratified):
        assert "likelihoods and criteria cannot be compared" in " ".join(str(compare([best, other])).split())
    table = compare([best, breslow, stratified, cox("prior", veteran).fit().best()])
    assert table.kinds == ("Cox", "Cox (Breslow)", "Stratified Cox", "Cox")
    assert table.cov_types[:2] == ("nonrobust", "cluster")


def test_compare_knows_that_statsmodels_has_a_row_at_risk_at_its_entry():
    heart = public("survival", "heart")
    chosen = cox("age", heart, left="Surv(start, stop, event)").fit().best(size=1)
    for delay, are_alike in ((0, False), (0.01, True)):
        own = PHReg(heart["stop"], heart[["age"]], heart["event"], heart["start"] + delay, ties="efron").fit()
        assert np.allclose(own.params, chosen.params) == are_alike
        assert ("risk sets" not in " ".join(str(compare([chosen, own])).split())) == are_alike


def test_split_and_influence(veteran, search):
    split = search.split("aic", seed=0)
    held_out = veteran.loc[split.inference_rows]
    theirs = PHReg.from_formula(split.best().model.formula, held_out, status="status", ties="efron").fit()
    assert_allclose(split.inference["coefficient"], theirs.params)
    influence = cox("karno + age", veteran.head(40)).influence(lambda search: search.fit().best("aic"))
    assert influence.diagnostics["cooks_distance"].gt(0).all()
    assert "score residuals" in " ".join(str(influence).split())
