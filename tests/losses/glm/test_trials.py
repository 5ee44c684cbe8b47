"""Successes out of trials, and counts given as weights."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import expit

from regsubsets import InputError, SubsetSearch, compare
from tests.helpers import flat, glm_frame, public, r_cases

R = r_cases("counts")["snails"]
RIGHT = "Species * Temp + Exposure + Rel.Hum"
FORMS = {
    "cbind": lambda d: SubsetSearch.from_formula(f"cbind(Deaths, N - Deaths) ~ {RIGHT}", d, loss="logistic"),
    "named": lambda d: SubsetSearch.from_formula(f"cbind(yes=Deaths, no=Alive) ~ {RIGHT}", d, loss="logistic"),
    "sum": lambda d: SubsetSearch.from_formula(f"Deaths + Alive ~ {RIGHT}", d, loss="logistic"),
    "share": lambda d: SubsetSearch.from_formula(f"I(Deaths / N) ~ {RIGHT}", d, loss="logistic", weights="N"),
    "rounded": lambda d: SubsetSearch.from_formula(f"Rounded ~ {RIGHT}", d, loss="logistic", weights="N"),
    "matrix": lambda d: SubsetSearch.from_formula(f"np.column_stack([Deaths, Alive]) ~ {RIGHT}", d, loss="logistic"),
}


@pytest.fixture
def snails():
    data = public("MASS", "snails")
    return data.assign(Alive=data["N"] - data["Deaths"], Rounded=(data["Deaths"] / data["N"]).round(2))


def logistic(formula, data, **options):
    return SubsetSearch.from_formula(formula, data, loss="logistic", **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_has_the_values_of_r(form, snails):
    search = FORMS[form](snails)
    results, averaged = search.fit(criterion="aic"), search.average()
    assert_allclose(results.models[["aic", "bic"]].iloc[0], [R["aic"], R["bic"]])
    assert_allclose(averaged.models["aicc"], R["aicc"]["values"])
    assert averaged.importance.to_dict() == pytest.approx(R["aicc"]["importance"])
    best = results.best()
    for fit in (best, pickle.loads(pickle.dumps(best)), best.model.fit(tol=1e-12)):
        assert_allclose([fit.params, fit.bse], [R["params"], R["bse"]], rtol=1e-6)
        assert (fit.aic, fit.bic_llf) == pytest.approx((R["aic"], R["bic"]))
    assert best.pseudo_rsquared("mcf") == pytest.approx(results.models["rsquared"][0])
    assert_allclose(best.predict(snails), best.fittedvalues)
    assert "Trials: 1,920" in flat(results.summary())
    assert "Temp" in flat(best.summary())
    assert compare([best]).statistics.loc["aic"].item() == pytest.approx(R["aic"])


@pytest.mark.parametrize("convert", [lambda d: d, np.asarray, lambda d: d.to_numpy().tolist()])
def test_an_endog_of_two_columns(convert, snails):
    exog = snails[["Species", "Temp", "Exposure", "Rel.Hum"]]
    results = SubsetSearch(convert(snails[["Deaths", "Alive"]]), exog, loss="logistic").fit(criterion="aic")
    assert results.best().aic == pytest.approx(R["aic"])


@pytest.mark.parametrize("form", ["cbind", "sum"])
def test_the_formula_of_the_chosen_model_fits_it_again(form, snails):
    best = FORMS[form](snails).fit().best("aic")
    for formula in (best.model.formula, str(best.model.formula)):
        assert smf.glm(formula, snails, family=sm.families.Binomial()).fit().aic == pytest.approx(R["aic"])


@pytest.mark.parametrize("cov_type", R["sandwiches"])
def test_the_sandwiches_are_those_of_r(cov_type, snails):
    best = FORMS["cbind"](snails).fit().best("aic", cov_type=cov_type)
    for fit in (best, best.model.fit(cov_type=cov_type, tol=1e-12)):
        assert_allclose(fit.bse, R["sandwiches"][cov_type], rtol=1e-5)


def test_the_checks_keep_a_row_whole(snails):
    search = logistic(f"cbind(Deaths, Alive) ~ {RIGHT}", snails, force_in=["Species", "Temp", "Exposure", "Rel.Hum"])
    diagnostics = search.influence("bic").diagnostics
    assert_allclose(diagnostics[["leverage", "cooks_distance"]].T, [R["leverage"], R["cooks"]], rtol=1e-5)
    parts = search.split("bic", seed=0)
    assert sorted([*parts.selection_rows, *parts.inference_rows]) == list(snails.index)
    held_out = snails.index % 2 == 0
    checked = search.cross_validate("bic", cv=[(~held_out, held_out)])
    formula = "Deaths + Alive ~ Species + Temp + Exposure + Q('Rel.Hum')"
    means = smf.glm(formula, snails[~held_out], family=sm.families.Binomial()).fit().predict(snails[held_out])
    deviance = sm.families.Binomial().deviance(snails["Deaths"][held_out] / 20, means, var_weights=20)
    assert checked.error == pytest.approx(deviance / 48)


def test_the_dot_and_the_rows_without_trials(snails):
    data = snails[["Deaths", "N", "Temp", "Exposure"]].copy()
    data.loc[:2, ["Deaths", "N"]] = 0
    search = logistic("cbind(Deaths, N - Deaths) ~ .", data)
    assert (search.terms, search.nobs) == (("Temp", "Exposure"), 93)
    assert "Dropped 3 rows with no trials." in search.fit().notes
    assert logistic("cbind(Deaths, Alive) ~ log(Deaths + Alive) + Temp", snails).terms[1] == "Temp"


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cbind(Deaths, 10 - Deaths) ~ Temp", {}, "more successes than trials"),
        ("cbind(Rounded, 1 - Rounded) ~ Temp", {}, "not a whole number.*weights="),
        ("cbind(Deaths, Alive, N) ~ Temp", {}, "3 columns"),
        ("cbind(Deaths, Alive) ~ Deaths", {}, "among the predictors"),
        ("Deaths / N ~ Temp", {}, r"cbind\(successes, trials - successes\)"),
        ("Deaths ~ Temp", {"weights": "N"}, r"cbind\(Deaths, n - Deaths\)"),
        ("Rounded ~ Temp", {"weights": np.full(96, 3)}, "no whole numbers of successes"),
        ("Deaths | trials(N) ~ Temp", {}, r"cbind\(Deaths, N - Deaths\)"),
        ("cbind(Deaths, Alive) ~ Temp", {"loss": "ols"}, 'use loss="logistic"'),
    ],
)
def test_what_is_no_trials(formula, options, message, snails):
    with pytest.raises(InputError, match=message):
        SubsetSearch.from_formula(formula, snails, **{"loss": "logistic"} | options)


def test_the_event_is_later_in_the_alphabet_whatever_its_case():
    frame = glm_frame(0, "logistic", 200, 2)
    frame["state"] = np.where(frame["y"], "Present", "absent")
    best = logistic("state ~ x1", frame).fit().best(size=1)
    expected = smf.logit("y ~ x1", frame).fit(disp=False).params
    for fit in (best, smf.glm(str(best.model.formula), frame, family=sm.families.Binomial()).fit()):
        assert_allclose(fit.params, expected, rtol=1e-6)


def counted(seed, loss="logistic"):
    """Thirty groups of fifty observations, with a row for each value of the response. No term matters."""
    rng = np.random.default_rng(seed)
    groups = pd.DataFrame(rng.normal(size=(30, 3)), columns=list("abc")).rename_axis("group").reset_index()
    long = groups.loc[groups.index.repeat(50)].reset_index(drop=True)
    long["y"] = rng.binomial(1, 0.4, 1500) if loss == "logistic" else rng.poisson(1.0, 1500)
    return long.value_counts().rename("n").reset_index(), long


both = pytest.mark.parametrize("loss", ["logistic", "poisson"])


@pytest.mark.thorough
@both
def test_a_split_of_counted_rows_keeps_its_level(loss):
    rejected = 0
    for seed in range(40):
        search = SubsetSearch.from_formula("y ~ a", counted(seed, loss)[0], loss=loss, weights="n", force_in="a")
        rejected += search.split("aic", seed=seed).inference["pvalue"]["a"] < 0.05
    assert rejected <= 6


@both
@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3", "cluster"])
def test_a_sandwich_counts_observations(loss, cov_type):
    errors = []
    for data, weights in zip(counted(2, loss), ("n", None), strict=True):
        results = SubsetSearch.from_formula("y ~ a", data, loss=loss, weights=weights).fit()
        keywords = {"groups": data["group"]} if cov_type == "cluster" else None
        errors.append(results.best(size=1, cov_type=cov_type, cov_kwds=keywords).bse)
    assert_allclose(*errors, rtol=1e-6)


@both
def test_the_checks_deal_out_counted_observations(loss):
    short, long = counted(1, loss)
    first = SubsetSearch.from_formula("y ~ a + b + c", short, loss=loss, weights="n")
    second = SubsetSearch.from_formula("y ~ a + b + c", long, loss=loss)
    shares = [search.bootstrap("aic", draws=40, seed=1).inclusion.mean() for search in (first, second)]
    assert abs(shares[0] - shares[1]) < 0.2
    errors = [search.cross_validate("aic", cv=5, seed=1).error for search in (first, second)]
    assert errors[0] == pytest.approx(errors[1], rel=0.01)
    assert "Weights: frequency Rows: 1,500" in flat(first.fit().summary())
    assert "750 to select, and 750 held out" in flat(first.split("aic", seed=0).summary())


def test_influence_leaves_out_one_of_the_counted_observations():
    short, long = counted(3)
    ours = logistic("y ~ a", short, weights="n", force_in="a").influence("aic").diagnostics
    theirs = smf.glm("y ~ a", long, family=sm.families.Binomial()).fit().get_influence()
    by_row = long.assign(cooks=theirs.cooks_distance[0]).groupby(["group", "y"])["cooks"].first()
    assert_allclose(ours["cooks_distance"], by_row[pd.MultiIndex.from_frame(short[["group", "y"]])], rtol=1e-5)


@pytest.mark.parametrize("rounded", [False, True])
def test_sampling_weights_give_valid_tests(rounded):
    rejected = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame({"x": rng.normal(size=400), "y": rng.random(400) < expit(0.2)})
        weights = rng.lognormal(7, 1, 400).round(0 if rounded else 2)
        search = logistic("y ~ x", data, weights=weights, weight_type="sampling" if rounded else None, force_in="x")
        parts = search.split("aic", seed=seed)
        rejected += parts.inference["pvalue"]["x"] < 0.05
    assert rejected <= 6
    assert "Warning" not in " ".join(parts.notes)
    assert_allclose(parts.best(cov_type="HC0").bse * np.sqrt(200 / 199), parts.inference["std_error"])
