"""statsmodels' results as adapters over the record: refits, new rows, intervals and summaries."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from regsubsets import InputError, SubsetSearch

FORMULAS = {
    "ols": "y ~ x + z",
    "logistic": "event ~ x + z",
    "negative_binomial": "count ~ x + z",
    "gamma": "time ~ x + z",
    "cox": "Surv(time, event) ~ x + z",
    "mixed": "y ~ x + z + (1 | g)",
}


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=120), "z": rng.normal(size=120), "g": np.arange(120) // 6})
    frame["y"] = frame["x"] + rng.normal(size=20)[frame["g"]] + rng.normal(size=120)
    frame["event"] = rng.binomial(1, 0.7, 120)
    frame["count"] = rng.negative_binomial(2, 0.3, 120)
    frame["time"] = rng.exponential(np.exp(-frame["x"]))
    return frame


def full_model(data, loss, formula=None, **errors):
    search = SubsetSearch.from_formula(formula or FORMULAS[loss], data, loss=loss)
    return search.fit().best(size=2, **errors)


@pytest.mark.parametrize("loss", FORMULAS)
class TestEveryLoss:
    def test_a_matrix_of_the_wrong_width_is_refused(self, data, loss):
        best = full_model(data, loss)
        for method in (best.predict, best.get_prediction):
            with pytest.raises(InputError, match="not 7"):
                method(exog=np.ones((2, 7)), transform=False)

    def test_a_refit_has_a_record_that_survives_without_rows(self, data, loss):
        best = full_model(data, loss)
        refit = best.model.fit(reml=False) if loss == "mixed" else best.model.fit()
        errors = np.asarray(refit.bse)[: len(best.record.params)]
        refit.remove_data()
        record = pickle.loads(pickle.dumps(refit)).record
        assert_allclose(record.params, best.record.params, atol=1e-4)
        assert_allclose(record.bse, errors)
        assert record.measures == pytest.approx(best.record.measures, rel=1e-5)
        assert record.kind == best.record.kind

    def test_no_method_is_replaced_on_an_instance(self, data, loss):
        model = full_model(data, loss).model
        assert not [name for name in vars(model) if callable(getattr(type(model), name, None))]


def test_robust_results_have_their_own_covariance(data):
    """The expected values are statsmodels' own."""
    record = full_model(data, "ols").get_robustcov_results("cluster", groups=data["g"]).record
    expected = smf.ols("y ~ x + z", data).fit(cov_type="cluster", cov_kwds={"groups": data["g"]})
    assert_allclose(record.bse, expected.bse)
    assert record.covariance.n_clusters == 20
    assert_allclose(record.df_tests, 19)


def test_a_refit_by_reml_has_its_own_variances_and_no_criteria(data):
    """The expected values are statsmodels' own."""
    record = full_model(data, "mixed").model.fit().record
    expected = smf.mixedlm("y ~ x + z", data, groups="g").fit()
    assert_allclose(list(record.profiled.values()), [expected.cov_re.iloc[0, 0], expected.scale], rtol=1e-3)
    assert record.kind == "Mixed (REML)"
    assert set(record.measures) == {"groups", "group_sd", "residual_sd"}
    assert not any("Kenward" in note for note in record.notes)


def test_a_negative_binomial_refit_has_theta(data):
    best = full_model(data, "negative_binomial")
    refit = best.model.fit(cov_type="HC0")
    assert (refit.theta, refit.theta_se) == (best.theta, best.theta_se)
    assert not hasattr(full_model(data, "logistic"), "theta")


@pytest.mark.parametrize("loss", ["ols", "logistic", "cox", "mixed"])
def test_errors_of_predictions_do_not_depend_on_a_columns_origin(data, loss):
    far = data.assign(x=data["x"] + 1e9)
    options = {"pred_type": "surv"} if loss == "cox" else {}
    expected = full_model(data, loss, cov_type="nonrobust").get_prediction(data.head(), **options)
    found = full_model(far, loss, cov_type="nonrobust").get_prediction(far.head(), **options)
    assert_allclose(found.se_mean, expected.se_mean, rtol=1e-4)


def test_cox_intervals_for_ratios_are_wald_intervals(data):
    best = full_model(data, "cox")
    unit = pd.DataFrame({"x": [1.0], "z": [0.0]})
    assert_allclose(best.get_prediction(unit).conf_int()[0], best.conf_int().loc["x"])
    assert_allclose(best.get_prediction(unit, pred_type="hr").conf_int()[0], np.exp(best.conf_int().loc["x"]))


def test_cox_intervals_for_survival_are_log_log(data):
    """By the definition in Kalbfleisch and Prentice: S to the power exp(±z se(H) / H)."""
    best = full_model(data, "cox")
    hazards = best.predict(exog=data.head(), endog=1.0, pred_type="cumhaz")
    spread = np.exp(stats.norm.isf(0.025) * hazards.standard_errors / hazards.predicted_values)
    survival = np.exp(-hazards.predicted_values)
    table = best.get_prediction(data.head(), endog=1.0, pred_type="surv").summary_frame()
    assert_allclose(table["mean"], survival)
    assert_allclose(table["mean_se"], survival * hazards.standard_errors, rtol=1e-6)
    assert_allclose(table["mean_ci_lower"], survival**spread)
    assert_allclose(table["mean_ci_upper"], survival ** (1 / spread))
    before_any_event = best.get_prediction(data.head(1), endog=0, pred_type="surv").summary_frame()
    assert before_any_event.iloc[0].tolist() == [1, 0, 1, 1]


def test_a_mixed_prediction_at_the_origin_is_the_intercept(data):
    best = full_model(data, "mixed")
    origin = pd.DataFrame({"x": [0.0], "z": [0.0], "g": [1]})
    assert_allclose(best.get_prediction(origin).conf_int()[0], best.conf_int().iloc[0])


@pytest.mark.parametrize("loss, response", [("ols", "y"), ("logistic", "event")])
def test_summary2_keeps_the_notes_and_names_stay_text(data, loss, response):
    named = data.rename(columns={"x": "<b>x"})
    summary = full_model(named, loss, f"{response} ~ Q('<b>x') + z").summary2()
    assert "selection" in str(summary)
    assert "<b>" in str(summary)
    assert "<b>" not in summary.as_html()
    assert "&lt;b&gt;" in summary.as_html()
    assert "selection" in summary.as_latex()


def test_the_gamma_deviance_counts_tiny_responses_in_full(data):
    data.loc[:9, "time"] = 1e-20
    best = full_model(data, "gamma")
    ratios = data["time"] / best.fittedvalues
    assert_allclose(best.deviance, 2 * np.sum(ratios - 1 - np.log(ratios)))
    assert_allclose(np.sum(best.resid_deviance**2), best.deviance)
    assert_allclose(best.aic, best.record.measures["aic"])


def test_a_mixed_model_holds_nothing_in_the_cube_of_its_columns():
    rng = np.random.default_rng(0)
    names = [f"x{number}" for number in range(100)]
    wide = pd.DataFrame(rng.normal(size=(200, 101)), columns=["y", *names]).assign(g=np.arange(200) // 5)
    formula = f"y ~ {' + '.join(names)} + (1 | g)"
    best = SubsetSearch.from_formula(formula, wide, loss="mixed", force_in=names[1:]).fit().best(size=100)
    bytes_of_a_cube = 8 * 100**3
    assert len(pickle.dumps(best)) < bytes_of_a_cube / 2
