"""The standard errors of an average: conditional, robust, and of its predictions."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import special

from regsubsets import InputError, SubsetSearch, compare, load, plot_effects
from tests.helpers import flat, r_cases, r_data, random_frame

MUMIN = r_cases("averages")
SEARCHES = {
    "ols": ("bwt ~ age + lwt * smoke + C(race)", {"weights": "w"}),
    "logistic": ("low ~ age + lwt + smoke + C(race)", {"loss": "logistic"}),
    "trials": ("cbind(ftv, 6 - ftv) ~ age + smoke + C(race)", {"loss": "logistic"}),
    "poisson": ("visits ~ lwt + smoke + C(race) + offset(log(age))", {"loss": "poisson"}),
    "negative_binomial": ("visits ~ age + smoke + C(race)", {"loss": "negative_binomial"}),
    "gamma": ("bwt ~ lwt + smoke + C(race)", {"loss": "gamma"}),
    "cox": ("Surv(bwt, 1 - ui) ~ lwt + smoke + C(race) + strata(ht)", {"loss": "cox", "force_in": "smoke"}),
    "mixed": ("shifted ~ lwt + smoke + C(race) + (1 | clinic)", {}),
}
INVERSE_LINKS = dict.fromkeys(["logistic", "trials"], special.expit)
INVERSE_LINKS |= dict.fromkeys(["poisson", "negative_binomial", "gamma"], np.exp)
R_NAMES = {"(Intercept)": "Intercept", "race2": "C(race)[T.2]", "race3": "C(race)[T.3]"}


@pytest.fixture(scope="module")
def births():
    frame = r_data("birthwt").assign(w=[1, 2, 3] * 63, clinic=np.arange(1, 190) % 21)
    return frame.assign(shifted=frame.bwt + 300 * (frame.clinic % 7), visits=frame.ftv**2, low=frame.bwt < 2500)


def search_of(case, frame, **more):
    formula, options = SEARCHES[case]
    return SubsetSearch.from_formula(formula, frame, **options, **more)


def assert_as_in_r(averaged, expected, name, rtol):
    values = pd.Series(expected[name]).rename(R_NAMES)
    assert set(values.index) == set(averaged.params.index)
    assert_allclose(getattr(averaged, name)[values.index], values, rtol=rtol)


@pytest.mark.parametrize("case", SEARCHES)
def test_it_equals_mumin(case, births):
    expected = MUMIN[case]
    averaged = search_of(case, births).average(cov_type="nonrobust" if case == "mixed" else None)
    assert_allclose(averaged.models["cumulative_weight"], expected["cumulative_weight"], rtol=1e-6)
    assert_as_in_r(averaged, expected, "conditional_params", 1e-5)
    assert_as_in_r(averaged, expected, "conditional_bse", 1e-5)

    predicted = averaged.get_prediction(births.iloc[[0, 59, 188]]).summary_frame(alpha=0.1)
    assert_allclose(predicted["mean"], expected["mean"], rtol=1e-5)
    assert_allclose(predicted["mean_se"], expected["mean_se"], rtol=1e-5)
    limits = np.c_[expected["linear"]] + np.outer(expected["linear_se"], special.ndtri([0.05, 0.95]))
    assert_allclose(predicted[["mean_ci_lower", "mean_ci_upper"]], INVERSE_LINKS.get(case, np.array)(limits), rtol=1e-5)
    assert_allclose(averaged.get_prediction().summary_frame(0.1).loc[predicted.index], predicted)


@pytest.mark.parametrize(("case", "cov_type"), [("ols", "HC3"), ("logistic", "cluster")])
def test_robust_errors_equal_those_of_sandwich(case, cov_type, births):
    cov_kwds = {"groups": births["clinic"]} if cov_type == "cluster" else None
    averaged = search_of(case, births).average(cov_type=cov_type, cov_kwds=cov_kwds)
    assert_as_in_r(averaged, MUMIN[f"{case}_{cov_type}"], "bse", 1e-6)
    assert_as_in_r(averaged, MUMIN[f"{case}_{cov_type}"], "conditional_bse", 1e-6)
    assert f"Std. errors: {cov_type}" in flat(averaged.summary())
    grouped = search_of(case, births, groups="clinic").average(cov_type=cov_type)
    assert ("assume independent rows" in flat(grouped.summary())) == (cov_type == "HC3")
    assert cov_type in compare([averaged]).cov_types[0]


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("bwt ~ lwt + smoke", {"loss": "quantile", "q": 0.25}),
        ("visits ~ lwt + smoke", {"loss": "poisson", "dispersion": "estimate"}),
        ("Surv(bwt, 1 - ui) ~ lwt + smoke", {"loss": "cox"}),
        ("shifted ~ lwt + smoke + (1 | clinic)", {}),
    ],
)
@pytest.mark.parametrize("cov_type", ["nonrobust", "cluster"])
def test_an_average_of_one_model_has_its_errors(formula, options, cov_type, births):
    frame = births.assign(lwt=births.lwt.mask(births.index == 3))
    errors = {"cov_type": cov_type, "cov_kwds": {"groups": frame.clinic} if cov_type == "cluster" else None}
    search = SubsetSearch.from_formula(formula, frame, force_in=["lwt", "smoke"], **options)
    averaged = search.average(**errors)
    best = search.fit().best(**errors)
    assert_allclose(averaged.bse, best.bse[averaged.bse.index])
    if hasattr(best, "get_prediction"):
        predicted = [fit.get_prediction(frame.head(3)).summary_frame()["mean_se"] for fit in (averaged, best)]
        assert_allclose(*predicted)
    if errors["cov_kwds"] and "q" in options:
        assert "21 groups are few" in flat(averaged.summary())


def test_batches_of_a_family_agree_with_statsmodels():
    frame = random_frame(0, n=60, p=6).eval("y = 1 * (y > 0)")
    averaged = SubsetSearch.from_formula("y ~ .", frame, loss="logistic").average(max_size=3)
    X = np.c_[np.ones(60), frame.iloc[:, 1:]]
    means = []
    errors = []
    for holds in averaged.which.to_numpy():
        columns = X[:, [True, *holds]]
        predicted = sm.Logit(frame.y, columns).fit(disp=False).get_prediction(columns[:2])
        means.append(predicted.predicted)
        errors.append(predicted.se)
    weights = averaged.models["weight"].to_numpy()
    variances = weights @ (np.square(errors) + (means - weights @ means) ** 2)
    assert_allclose(averaged.get_prediction(frame.head(2)).se_mean, np.sqrt(variances), rtol=1e-5)


def test_a_term_with_all_but_no_weight_keeps_its_conditional_average():
    frame = random_frame(0, n=60, p=2, active=1, sigma=0.3)
    search = SubsetSearch.from_formula("y ~ 0 + x1 + x2", frame, exclusive=[("x1", "x2")])
    averaged = search.average(cov_type="HC1")
    alone = smf.ols("y ~ 0 + x2", frame).fit(cov_type="HC1")
    assert averaged.importance["x2"] < 1e-20
    assert averaged.conditional_params["x2"] == pytest.approx(alone.params["x2"])
    assert averaged.conditional_bse["x2"] == pytest.approx(alone.bse["x2"])
    assert search.average(delta=2).conditional_params.isna().tolist() == [False, True]


def test_gaps_exposures_and_pickling(births):
    averaged = pickle.loads(pickle.dumps(search_of("poisson", births).average()))
    new = births.head(3).assign(lwt=[100, np.nan, 120])
    rates = averaged.get_prediction(new, exposure=1).summary_frame()
    assert rates.isna().sum(axis=1).tolist() == [0, 4, 0]
    assert_allclose(averaged.get_prediction(new).summary_frame(), rates.mul(new.age, axis=0))
    assert averaged.get_prediction(new.head(0)).summary_frame().shape == (0, 4)


def test_what_is_refused(search, hald):
    groups = {"groups": np.arange(13) % 4}
    with pytest.raises(InputError, match="needs 'groups'"):
        search.average(cov_type="cluster")
    with pytest.raises(InputError, match="does not take 'groups'"):
        search.average(cov_kwds=groups)
    with pytest.raises(InputError, match="Leave use_t out"):
        search.average(cov_type="cluster", cov_kwds=groups | {"use_t": True})
    averaged = search.average(delta=0, cov_type="cluster", cov_kwds=groups)
    assert_allclose(averaged.bse[:3], smf.ols("y ~ x1 + x2", hald).fit(cov_type="cluster", cov_kwds=groups).bse)


def test_an_old_file_says_what_it_lacks(search):
    old = load(Path(__file__).parents[2] / "results/v2/averaged.json")
    assert_allclose(old.models["cumulative_weight"], search.average("bic").models["cumulative_weight"])
    assert "Run average() again" in flat(old.summary())
    with pytest.raises(InputError, match=r"Run average\(\) again"):
        _ = old.conditional_bse
    with pytest.raises(InputError, match="needs the data"):
        old.get_prediction()


@pytest.fixture(scope="module")
def without_a_cell():
    """Rows in which the level c of g never meets the level v of h."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"g": np.resize(list("aabbc"), 60), "h": np.resize(list("uvuvu"), 60)})
    return frame.assign(y=rng.poisson(20, 60) + 1, event=1, site=np.arange(60) % 6)


@pytest.mark.parametrize(
    ("formula", "loss"),
    [
        ("y ~ g * h", "ols"),
        ("y ~ g * h", "poisson"),
        ("Surv(y, event) ~ g * h", "cox"),
        ("y ~ g * h + (1 | site)", "mixed"),
    ],
)
@pytest.mark.parametrize("levels", ["abc", "cab"])
def test_an_empty_cell_gets_a_warning_and_is_not_drawn(without_a_cell, formula, loss, levels):
    frame = without_a_cell.astype({"g": pd.CategoricalDtype(list(levels))})
    averaged = SubsetSearch.from_formula(formula, frame, loss=loss).average()
    with warnings.catch_warnings(action="error"):
        averaged.predict(frame)
    for predict in (averaged.predict, averaged.get_prediction):
        with pytest.warns(UserWarning, match="cannot estimate the prediction for 1 row"):
            predict({"g": ["c", "b"], "h": ["v", "v"]})
    at_u, at_v = plot_effects(averaged, "g:h").axes[0].lines[:2]
    assert not np.isnan(at_u.get_ydata()).any()
    assert np.isnan(at_v.get_ydata()).tolist() == [level == "c" for level in levels]


def test_a_row_that_parts_two_overlapping_factors_gets_a_warning(without_a_cell):
    frame = without_a_cell.assign(k=np.where(without_a_cell.g == "c", "w", without_a_cell.h))  # so w means c
    averaged = SubsetSearch.from_formula("y ~ g + k", frame).average()
    with warnings.catch_warnings(action="error"):
        averaged.predict(frame)
    with pytest.warns(UserWarning, match="cannot estimate the prediction for 2 rows"):
        averaged.predict({"g": ["a", "c", "a"], "k": ["w", "u", "u"]})


@pytest.mark.filterwarnings("error")
def test_an_average_predicts_whatever_each_of_its_models_can(without_a_cell, hald):
    without_product = SubsetSearch.from_formula("y ~ g * h", without_a_cell).average(max_size=3)
    assert without_product.predict({"g": "c", "h": "v"}).notna().all()
    with_total = SubsetSearch.from_formula("y ~ x1 + x2 + total", hald.assign(total=hald.x1 + hald.x2)).average()
    assert with_total.predict({"x1": 1, "x2": 1, "total": 50}).notna().all()


def test_the_table_of_models_alone_has_no_notes_on_the_others(search):
    averaged = search.average()
    alone = flat(averaged.summary(columns=["terms", "weight"]))
    assert "The weights are among all 16 models" in alone
    for subject in ("A term's importance", "An averaged coefficient", "A conditional average"):
        assert subject in flat(averaged.summary())
        assert subject not in alone


@pytest.mark.parametrize(("loss", "model"), [("logistic", sm.Logit), ("probit", sm.Probit)])
def test_a_separated_model_counts_in_an_error_only_if_it_has_weight(loss, model):
    """The reference level has no event, so with ``f`` the intercept is infinite. BIC gives ``f`` hardly any weight."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200), "f": ["a", "a", *np.resize(list("bcdefg"), 198)]})
    frame["y"] = 1.0 * ((2 * frame["x"] > rng.logistic(size=200)) & (frame["f"] != "a"))
    search = SubsetSearch.from_formula("y ~ x + f", frame, loss=loss)
    without_f = model(frame["y"], sm.add_constant(frame["x"])).fit(disp=0)

    by_bic = search.average("bic")
    assert 1e-8 < by_bic.importance["f"] < 1e-4
    assert by_bic.bse[["Intercept", "x"]].tolist() == pytest.approx(without_f.bse.tolist(), rel=1e-3)
    assert np.isnan(by_bic.bse["f[T.b]"])

    by_aic = search.average("aic")
    assert 0.01 < by_aic.importance["f"] < 0.5
    assert np.isnan(by_aic.bse["Intercept"])
    assert by_aic.bse["x"] == pytest.approx(without_f.bse["x"], rel=0.1)
    assert "no standard error for 'Intercept'" in " ".join(by_aic.notes)


@pytest.mark.parametrize("rare", ["a", "b"])
def test_so_does_a_separated_model_in_the_interval_of_a_prediction(rare):
    """One level has no event, so with ``f`` its log-odds are infinite. If it is the reference, the others' are sums."""
    rng = np.random.default_rng(0)
    others = [level for level in "abcdefg" if level != rare]
    frame = pd.DataFrame({"x": rng.normal(size=200), "f": [rare, rare, *np.resize(others, 198)]})
    frame["y"] = 1.0 * ((2 * frame["x"] > rng.logistic(size=200)) & (frame["f"] != rare))
    search = SubsetSearch.from_formula("y ~ x + f", frame, loss="logistic", force_in="x")
    new = pd.DataFrame({"x": 0.3, "f": [rare, "c"]})
    without_f = smf.logit("y ~ x", frame).fit(disp=0).get_prediction(new, which="linear")
    with_f = smf.logit("y ~ x + f", frame[2:]).fit(disp=0).get_prediction(new[1:], which="linear")

    by_bic = search.average("bic").get_prediction(new)
    assert special.logit(by_bic.conf_int()) == pytest.approx(without_f.conf_int(), abs=1e-3)

    by_aic = search.average("aic")
    weights = np.array([1 - by_aic.importance["f"], by_aic.importance["f"]])
    centres = np.array([without_f.predicted[1], with_f.predicted[0]])
    variance = weights @ (np.array([without_f.se[1], with_f.se[0]]) ** 2 + (centres - weights @ centres) ** 2)
    intervals = special.logit(by_aic.get_prediction(new).conf_int())
    assert np.isnan(intervals[0]).all()
    assert np.ptp(intervals[1]) == pytest.approx(2 * 1.959964 * np.sqrt(variance), rel=1e-3)


def test_a_monotone_cox_model_counts_in_an_error_only_if_it_has_weight():
    """The reference level has no event, so each coefficient of ``f`` is infinite."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=200), "f": ["a", "a", *np.resize(list("bcdefg"), 198)]})
    frame["time"] = rng.exponential(np.exp(-frame["x"]))
    frame["died"] = frame["f"] != "a"
    averaged = SubsetSearch.from_formula("Surv(time, died) ~ x + f", frame, loss="cox").average("bic")
    without_f = sm.PHReg(frame["time"], frame[["x"]], frame["died"]).fit()
    assert averaged.bse["x"] == pytest.approx(without_f.bse[0], rel=1e-2)
    assert np.isnan(averaged.bse["f[T.b]"])
