"""Quasi-likelihood, against R's quasi families and MuMIn."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from regsubsets import InputError, SubsetSearch, compare, load
from tests.helpers import flat, glm_frame, public, r_cases

R = r_cases("counts")
CASES = {
    "quine": (("MASS", "quine"), "Days ~ Eth + Sex + Age + Lrn", "poisson"),
    "esoph": (("datasets", "esoph"), "cbind(ncases, ncontrols) ~ agegp + tobgp", "logistic"),
}
each = pytest.mark.parametrize("case", CASES)


def search_of(case, dispersion="estimate", **options):
    source, formula, loss = CASES[case]
    return SubsetSearch.from_formula(formula, public(*source), loss=loss, dispersion=dispersion, **options)


@each
@pytest.mark.parametrize("given", [False, True])
def test_criteria_and_averages_are_those_of_mumin(case, given):
    expected = R[case]["qaicc"]
    search = search_of(case, R[case]["chat"] if given else "estimate")
    averaged = search.average()
    assert [set(terms) for terms in averaged.models["terms"]] == [set(terms) for terms in expected["terms"]]
    assert_allclose(averaged.models[["aicc", "weight"]].T, [expected["values"], expected["weights"]], rtol=1e-5)
    for ours, theirs in ((averaged.params, expected["params"]), (averaged.bse, R[case]["averaged_bse"])):
        in_r = [name.replace("[T.", "").replace("]", "").replace("Intercept", "(Intercept)") for name in ours.index]
        assert_allclose(ours, [theirs[name] for name in in_r], rtol=1e-5)
    assert search.fit(criterion="aicc").models["aicc"][0] == pytest.approx(expected["values"][0])
    assert len(search.average(delta=4).models) == np.sum(np.array(expected["values"]) <= expected["values"][0] + 4)


@each
def test_the_full_model_is_that_of_the_quasi_family(case):
    results = search_of(case).fit()
    full = results.models.iloc[-1]
    best = results.best(size=int(full["size"]))
    for fit in (best, best.model.fit(tol=1e-12)):
        assert_allclose([fit.bse, fit.pvalues], [R[case]["bse"], R[case]["pvalues"]], rtol=1e-4)
        assert (fit.aic, fit.bic_llf, fit.llf) == pytest.approx((R[case]["qaic"], full["bic"], full["llf"]))
        assert fit.pseudo_rsquared("mcf") == pytest.approx(full["rsquared"])
    assert full["aic"] == pytest.approx(R[case]["qaic"])
    for cov_type, errors in R[case]["sandwiches"].items():
        assert_allclose(results.best(size=int(full["size"]), cov_type=cov_type).bse, errors, rtol=1e-5)


def test_a_smaller_model_keeps_the_dispersion_of_the_full_one():
    plain, scaled = (search_of("quine", dispersion).fit().best(size=1) for dispersion in (None, "estimate"))
    assert_allclose(scaled.bse, plain.bse * np.sqrt(R["quine"]["chat"]))
    assert_allclose(scaled.pvalues, 2 * stats.t.sf(np.abs(scaled.tvalues), 139))
    frame = scaled.get_prediction().summary_frame()
    half_widths = np.log(frame["mean_ci_upper"] / frame["mean"])
    assert_allclose(half_widths, stats.t.ppf(0.975, 139) * frame["mean_se"] / frame["mean"])
    table = flat(compare([plain, scaled]).summary())
    assert all(words in table for words in ("AIC or QAIC", "Quasi-Poisson", "criteria cannot be compared"))


@each
def test_a_stepwise_test_is_f(case):
    terms = search_of(case).terms
    run = search_of(case, force_in=terms[:-1]).stepwise("forward", alpha_enter=0.99)
    assert tuple(run.steps[["statistic", "pvalue"]].iloc[0]) == pytest.approx(tuple(R[case]["last_f"].values()), 1e-5)
    assert "compared with F" in flat(run.summary())


@each
@pytest.mark.filterwarnings("ignore:The responses are separated")
def test_the_warning_stops_once_it_is_followed(case, tmp_path):
    def everything(search):
        results = search.fit()
        checks = search.split("aic", seed=1), search.cross_validate("aic", cv=2, seed=0)
        return results, search.average(), search.stepwise(criterion="aic"), *checks

    for results in everything(search_of(case, None))[:3]:
        assert "overdispersed" in (text := flat(results.summary()))
        assert 'dispersion="estimate"' in text
    for results in everything(search_of(case)):
        results.save(tmp_path / "saved.json")
        text = flat(load(tmp_path / "saved.json").summary())
        assert ("overdispersed" in text, "QAIC" in text, " AIC" in text) == (False, True, False)


def test_an_estimate_under_1_counts_as_1():
    frame = glm_frame(0, "poisson", 80, 3).assign(y=np.resize([4, 5, 6], 80))
    plain, scaled = (
        SubsetSearch.from_formula("y ~ .", frame, loss="poisson", dispersion=d) for d in (None, "estimate")
    )
    assert plain.fit().models.equals(scaled.fit().models)
    assert "counts as 1" in flat(scaled.fit().summary())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("Freq ~ Admit * Gender * Dept", {"loss": "poisson", "dispersion": "estimate"}, "pass a number"),
        ("Admit ~ Gender", {"loss": "logistic", "dispersion": "estimate", "weights": "Freq"}, "cbind"),
        ("Freq ~ Dept", {"loss": "poisson", "dispersion": 0.5}, "1 or more"),
        ("Freq ~ Dept", {"loss": "poisson", "dispersion": True}, "1 or more"),
        ("Freq ~ Dept", {"dispersion": 2}, 'use loss="logistic" or loss="poisson"'),
        ("Freq ~ Dept", {"loss": "quasipoisson"}, 'dispersion="estimate"'),
    ],
)
def test_what_has_no_dispersion(formula, options, message):
    with pytest.raises(InputError, match=message):
        SubsetSearch.from_formula(formula, public("datasets", "UCBAdmissions"), **options).fit()
