"""A chosen Cox model beside R's survival package, with both rules for ties, strata, late entry, weights and offsets."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from regsubsets import SubsetSearch
from regsubsets.losses import loss_of
from tests.helpers import public, r_cases

R = r_cases("cox_results")


def close(actual, expected):
    assert_allclose(actual, expected, rtol=1e-8, atol=1e-10)


class Case:
    def __init__(self, r):
        self.r = r
        data = public("survival", r["table"].replace("lung", "cancer"))
        row = np.arange(1, len(data) + 1)
        self.data = data.assign(w=0.5 + (row % 5) / 3, shift=(row % 7) / 5, group=row % 23)
        weights = "w" if r["weighted"] else None
        self.search = SubsetSearch.from_formula(r["formula"], self.data, loss="cox", ties=r["ties"], weights=weights)
        self.results = self.search.fit()
        self.fit = self.best(cov_type="nonrobust")
        self.new = self.data.loc[self.fit.model.data.row_labels[r["shown"]]]

    def best(self, **options):
        return self.results.best(size=len(self.r["params"]), **options)

    def digest(self, values):
        values = np.asarray(values).reshape(len(values), -1)
        return np.vstack([values[self.r["shown"]], np.sum(values**2, axis=0)])


@pytest.fixture(scope="module", params=R["fits"], ids=lambda r: f"{r['formula']}, {r['ties']}, {r['weighted']}")
def case(request):
    return Case(request.param)


def test_estimates_and_measures_of_fit(case):
    assert list(case.fit.params.index) == list(case.r["params"])
    close(case.fit.params, list(case.r["params"].values()))
    criteria = () if case.r["weighted"] else ("aic", "bic")  # R's count the coefficients, whatever the weights
    for name in ("bse", "llf", "nobs", "concordance", *criteria):
        close(getattr(case.fit, name), case.r[name])


def test_robust_errors(case):
    close(case.best(cov_type="HC0").bse, case.r["HC0"])
    close(case.best(cov_type="cluster", cov_kwds={"groups": case.data["group"]}).bse, case.r["cluster"])


def test_sampling_weights_have_no_scale_and_the_errors_of_svycoxph(case):
    weights = 1234.5 * case.data["w"] if case.r["weighted"] else np.full(len(case.data), 0.3)
    search = SubsetSearch.from_formula(case.r["formula"], case.data, loss="cox", ties=case.r["ties"], weights=weights)
    close(search.fit().best(size=len(case.r["params"])).bse, case.r["survey"])


def test_refits(case):
    model = case.best().model
    close(model.fit().params, case.fit.params)
    close(model.fit(method="newton").bse, case.r["bse"])
    close(model.fit().llf, case.r["llf"])
    close(model.fit(groups=case.data["group"][model.data.row_labels]).bse, case.r["cluster"])


def test_residuals(case):
    close(case.digest(case.fit.martingale_residuals), case.r["martingale"])
    close(case.digest(case.fit.score_residuals), case.r["score"])
    close((case.fit.schoenfeld_residuals**2).sum(), case.r["schoenfeld"])


def test_diagnostics(case):
    n_terms = len(case.r["params"])
    leverages, distances = loss_of(case.search._design).diagnostics(tuple(range(n_terms)))
    close(leverages.sum(), n_terms)
    close(case.digest(distances), case.r["cook"])


def test_log_hazard_ratios(case):
    predicted = case.fit.predict(case.new)
    # R takes the mean offset away.
    mean_offset = 0 if case.fit.model.offset is None else case.fit.model.offset.mean()
    close(predicted.predicted_values - mean_offset, case.r["lhr"])
    close(predicted.standard_errors, case.r["lhr_se"])


def test_survival(case):
    close(case.fit.predict_survival(case.new, case.r["times"]), case.r["surv"])
    for place, time in enumerate(case.r["times"]):
        survival = case.fit.predict(time, case.new, pred_type="surv")
        close(survival.predicted_values, case.r["surv"][place])
        close(survival.standard_errors, case.r["surv_se"][place])
        close(case.fit.predict(time, case.new, pred_type="cumhaz").predicted_values, case.r["cumhaz"][place])


def test_the_baseline_includes_the_events_at_each_time():
    formula = "Surv(time, status) ~ karno + age + strata(trt)"
    fit = SubsetSearch.from_formula(formula, public("survival", "veteran"), loss="cox").fit().best(size=2)
    for trt, (times, hazards, survival), expected in zip(
        (1, 2), fit.baseline_cumulative_hazard, R["baseline"], strict=True
    ):
        close(hazards, expected)
        close(survival, np.exp(-hazards))
        close(fit.baseline_cumulative_hazard_function[trt]([0, *times, 5000]), [0, *expected, expected[-1]])


def test_a_model_with_no_term_has_the_curve_of_the_null_model():
    veteran = public("survival", "veteran")
    fit = SubsetSearch.from_formula("Surv(time, status) ~ prior + age", veteran, loss="cox").fit().best()
    assert fit.params.empty
    assert fit.concordance == 0.5
    close([fit.llf, fit.model.fit().llf], R["null"]["llf"])
    close(fit.predict_survival(veteran.head(1), R["null"]["times"])[0], R["null"]["surv"])
    assert "The model has no term." in str(fit.summary())
