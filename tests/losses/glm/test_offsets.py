"""One rule for offsets and exposures, wherever a model predicts."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch

RNG = np.random.default_rng(0)
RATES = pd.DataFrame({"x": RNG.normal(size=120), "z": RNG.normal(size=120), "hours": RNG.uniform(2, 30, 120)})
RATES["log_hours"] = np.log(RATES["hours"])
RATES["y"] = RNG.poisson(RATES["hours"] * np.exp(0.5 * RATES["x"] - 1))
EXPECTED = smf.glm("y ~ x", RATES, family=sm.families.Poisson(), exposure=RATES["hours"]).fit(tol=1e-12)
WAYS = {
    "formula": ("y ~ x + offset(log(hours))", {}),
    "two terms": ("y ~ offset(log(hours / z ** 2)) + x + offset(log(z ** 2))", {}),
    "column": ("y ~ x", {"offset": "log_hours"}),
    "values": ("y ~ x", {"offset": RATES["log_hours"]}),
}
PREDICTORS = {
    "best": lambda search: search.fit().best().predict,
    "pickled": lambda search: pickle.loads(pickle.dumps(search.fit().best())).predict,
    "intervals": lambda search: lambda *a, **k: search.fit().best().get_prediction(*a, **k).predicted_mean,
    "refit": lambda search: search.fit().best().model.fit(scale="X2").predict,
    "refit intervals": lambda s: lambda *a, **k: s.fit().best().model.fit().get_prediction(*a, **k).predicted_mean,
    "regularized": lambda search: search.fit().best().model.fit_regularized(alpha=0.0, L1_wt=0).predict,
    "average": lambda search: search.average().predict,
}


def poisson(formula, **options):
    return SubsetSearch.from_formula(formula, RATES, loss="poisson", **options)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("predictor", PREDICTORS)
def test_the_rule(way, predictor):
    formula, options = WAYS[way]
    predict = PREDICTORS[predictor](poisson(formula, force_in="x", **options))
    new, means = RATES.head(4), EXPECTED.fittedvalues
    rates = means / RATES["hours"]
    for got, wanted in [
        (predict(), means),
        (predict(offset=0), rates),
        (predict(exposure=2 * RATES["hours"]), 2 * means),
        (predict(new, exposure=new["hours"]), means[:4]),
        (predict(new[["x"]], offset=new["log_hours"]), means[:4]),
        (predict(new, exposure=1), rates[:4]),
    ]:
        assert_allclose(got, wanted, rtol=1e-4)
    if way != "values":
        assert_allclose(predict(new), means[:4], rtol=1e-4)
        assert_allclose(predict(new.to_dict("records")), means[:4], rtol=1e-4)
    with pytest.raises(InputError, match="new rows need theirs"):
        predict(new[["x"]])


def test_a_mean_prediction_over_rows_with_a_factor():
    data = RATES.assign(g=np.resize(list("pq"), 120))
    ours = SubsetSearch.from_formula("y ~ x + g + offset(log_hours)", data, loss="poisson").fit().best(size=2)
    theirs = smf.glm("y ~ x + g", data, family=sm.families.Poisson(), offset=data["log_hours"]).fit()
    new = data.assign(g="q")
    got = ours.get_prediction(new, which="mean", average=True)
    assert_allclose(got.predicted, theirs.predict(new, offset=new["log_hours"]).mean())


def test_rows_of_the_design_matrix_need_their_offset():
    best = poisson("y ~ x", offset="log_hours").fit().best()
    with pytest.raises(InputError, match="Pass offset="):
        best.predict([1.0, 0.0], transform=False)
    assert_allclose(best.predict([1.0, 0.0], transform=False, offset=0), np.exp(EXPECTED.params["Intercept"]))
    assert_allclose(best.predict(best.model.exog, False, offset=RATES["log_hours"]), EXPECTED.fittedvalues)


def test_a_model_saved_without_its_data_still_predicts():
    file = io.BytesIO()
    poisson("y ~ x + offset(log(hours))").fit().best().save(file, remove_data=True)
    assert_allclose(pickle.loads(file.getvalue()).predict(RATES), EXPECTED.fittedvalues)


def test_the_dot_leaves_out_the_columns_of_the_offset():
    assert poisson("y ~ . + offset(log(hours)) - log_hours").terms == ("x", "z")
    assert poisson("y ~ x + hours + offset(log(hours))").terms == ("x", "hours")


def test_an_exposure_given_as_the_offset_is_named():
    assert "looks like an exposure" in " ".join(poisson("y ~ x", offset="hours").fit().notes)
    assert "exposure" not in " ".join(poisson("y ~ x", offset="log_hours").fit().notes)


def test_equal_counts_with_unequal_exposures():
    data = RATES.assign(y=3)
    best = SubsetSearch.from_formula("y ~ x + offset(log_hours)", data, loss="poisson").fit().best(size=0)
    assert best.params["Intercept"] == pytest.approx(np.log(360 / data["hours"].sum()))


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: poisson("y ~ x + offset(log_hours)", offset="log_hours"), InputError, "given twice"),
        (lambda: poisson("y ~ x * offset(log_hours)"), InputError, "stands alone"),
        (lambda: poisson("y ~ x", exposure="hours"), TypeError, r"offset=np.log\(exposure\)"),
        (lambda: SubsetSearch.from_formula("y ~ x + offset(z)", RATES), InputError, "Subtract z"),
        (lambda: poisson("y ~ x").fit().best().predict(RATES, exposure=-1), InputError, "pass it as offset="),
        (lambda: SubsetSearch.from_formula("y ~ x", RATES).average().predict(offset=1), InputError, "has no offset"),
    ],
)
def test_what_is_refused(call, error, message):
    with pytest.raises(error, match=message):
        call()
