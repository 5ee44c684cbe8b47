"""The quick ways to an average, beside statsmodels' and SciPy's fits, or the fits of one model at a time."""

import itertools

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import linprog
from scipy.special import expit, softmax

from regsubsets import SubsetSearch
from regsubsets.losses.quantile import batch_fits
from regsubsets.procedures.averaging import weightless
from tests.helpers import flat
from tests.procedures.averaging import cases


def with_dummies(n=120, p=7):
    """Dummies leave most quantile fits with several optima."""
    rng, frame, linear = cases.frame_of(n=n, p=p)
    frame[["x1", "x3", "x5"]] = 1.0 * (frame[["x1", "x3", "x5"]] > 0.5)
    return rng, frame, linear


def assert_is_average_of_single_fits(frame, formula, **options):
    """Refit each model alone, as the only one that a search allows."""
    average = SubsetSearch.from_formula(formula, frame, **options).average("aic", cov_type="nonrobust")
    params, variances = np.zeros((2, len(average.models), len(average.params)))
    for row, terms in enumerate(average.models["terms"]):
        if terms:
            search = SubsetSearch.from_formula(formula, frame, force_in=list(terms), **options)
            results = search.fit(max_size=len(terms), min_size=len(terms))
            assert results.models["aic"][0] == pytest.approx(average.models["aic"][row], abs=1e-7)
            fit = results.best(cov_type="nonrobust")
            places = average.params.index.get_indexer(fit.params.index)
            params[row, places] = fit.params
            variances[row, places] = fit.bse**2
    weights = average.models["weight"].to_numpy()
    assert weights[average.models["size"] == 0] < 1e-7
    means = weights @ params
    assert_allclose(average.params, means, atol=1e-6)
    assert_allclose(average.bse**2, weights @ (variances + (params - means) ** 2), rtol=1e-5)


@pytest.mark.parametrize("merges", [False, True])
@pytest.mark.parametrize("digits", [0, 8])
def test_quantile_losses_are_those_of_linear_programs(digits, merges, monkeypatch):
    monkeypatch.setattr(batch_fits, "_KEPT_PER_ROOT", 1)
    monkeypatch.setattr(batch_fits, "_LEAST_REDUCTION", 3 if merges else 100)
    rng, frame, linear = with_dummies(p=6)
    y = np.round(linear + rng.standard_t(3, 120), digits)
    models = cases.searching(frame, y, loss="quantile", q=0.25).average(cov_type="nonrobust").models
    for terms, rho in zip(models["terms"], models["rho"], strict=True):
        X = np.column_stack([np.ones(120), frame[list(terms)]])
        dual = linprog(-y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(-0.75, 0.25))
        assert rho == pytest.approx(-dual.fun, rel=1e-9)


@pytest.mark.thorough
def test_of_several_optima_an_average_takes_the_one_that_best_gives():
    rng, frame, linear = with_dummies(p=6)
    assert_is_average_of_single_fits(frame.assign(y=2 * linear + rng.standard_t(3, 120)), "y ~ .", loss="lad")


@pytest.mark.thorough
@pytest.mark.parametrize("counts", ["overdispersed", "poisson", "underdispersed"])
def test_negative_binomial_batches_find_each_models_theta(counts):
    rng, frame, linear = with_dummies()
    y = {
        "overdispersed": rng.poisson(rng.gamma(2, np.exp(linear))),
        "poisson": rng.poisson(3 * np.exp(linear)),
        "underdispersed": rng.binomial(8, expit(linear)),
    }[counts]
    assert_is_average_of_single_fits(frame.assign(y=y), "y ~ .", loss="negative_binomial")


def test_cox_likelihoods_are_those_of_phreg():
    rng, frame, linear = with_dummies(p=6)
    times = np.ceil(10 * rng.exponential(np.exp(-linear)))
    events = rng.random(120) < 0.7
    average = SubsetSearch.from_formula("Surv(t, e) ~ .", frame.assign(t=times, e=events), loss="cox").average()
    variances = []
    for terms, llf in zip(average.models["terms"], average.models["llf"], strict=True):
        if "x0" in terms:
            fit = sm.PHReg(times, frame[list(terms)], status=events, ties="efron").fit()
            assert llf == pytest.approx(fit.llf, abs=1e-7)
            variances.append(fit.bse[0] ** 2 + (fit.params[0] - average.conditional_params["x0"]) ** 2)
    weights = average.models["weight"][["x0" in terms for terms in average.models["terms"]]]
    assert average.conditional_bse["x0"] ** 2 == pytest.approx(np.average(variances, weights=weights), rel=1e-5)


@pytest.mark.parametrize("cov_type", ["HC1", "HC3", "cluster", "HAC"])
def test_named_errors_are_those_of_statsmodels(cov_type):
    rng, frame, linear = cases.frame_of(n=60, p=4)
    y = linear + rng.normal(size=60) * np.exp(frame["x1"] / 2)
    cov_kwds = {"cluster": {"groups": np.arange(60) % 12}, "HAC": {"maxlags": 2}}.get(cov_type)
    average = cases.searching(frame, y).average("aic", cov_type=cov_type, cov_kwds=cov_kwds)
    X = sm.add_constant(frame)
    aics, params, variances = np.zeros(16), np.zeros((16, 5)), np.zeros((16, 5))
    for row, has_term in enumerate(itertools.product([False, True], repeat=4)):
        columns = np.array([True, *has_term])
        fit = sm.OLS(y, X.loc[:, columns]).fit(cov_type=cov_type, cov_kwds=cov_kwds)
        aics[row], params[row, columns], variances[row, columns] = fit.aic, fit.params, fit.bse**2
    weights = softmax(-aics / 2)
    assert_allclose(average.bse**2, weights @ (variances + (params - weights @ params) ** 2), rtol=1e-8)


@pytest.mark.parametrize("options", [{}, {"criterion": "bic", "model_prior": 0.1}, {"max_size": 4}])
def test_on_many_rows_the_models_without_weight_are_not_fitted(options, monkeypatch):
    rng, frame, linear = cases.frame_of(n=10_000, p=9)
    search = cases.searching(frame, rng.random(10_000) < expit(2 * linear), loss="logistic")
    monkeypatch.setattr(weightless, "_MANY_MODELS", 100)
    spared = search.average(**options)
    monkeypatch.setattr(weightless, "_MANY_ROWS", 10**6)
    every = search.average(**options)
    assert len(spared.models) < len(every.models) * (0.7 if "max_size" in options else 0.25)
    assert every.models["weight"][~every.models["terms"].isin(spared.models["terms"])].sum() < spared.weight_left_out
    assert_allclose(spared.importance, every.importance, atol=1e-6)
    assert_allclose(spared.bse, every.bse, atol=1e-6)
    assert "less than a millionth" in flat(spared.summary())


@pytest.mark.parametrize("criterion", ["aicc", "bic"])
def test_with_groups_too_the_spared_models_change_no_weight(criterion, monkeypatch):
    rng, frame, linear = cases.frame_of(n=10_000, p=8)
    groups = np.arange(10_000) % 50
    frame["x1"] += rng.normal(size=50)[groups]
    y = rng.random(10_000) < expit(2 * linear + rng.normal(size=50)[groups])
    search = cases.searching(frame, y, loss="logistic", groups=groups)
    every = search.average(criterion)
    monkeypatch.setattr(weightless, "_MANY_MODELS", 100)
    spared = search.average(criterion)
    assert len(spared.models) < len(every.models) / 2
    assert every.models["weight"][~every.models["terms"].isin(spared.models["terms"])].sum() < spared.weight_left_out
    assert_allclose(spared.importance, every.importance, atol=1e-6)
    assert_allclose(spared.bse, every.bse, atol=1e-6)


def test_a_mixed_average_has_the_default_errors_of_each_model():
    rng, frame, linear = cases.frame_of(n=60, p=3)
    groups = rng.integers(7, size=60)
    frame = frame.assign(y=linear + rng.normal(size=7)[groups] + rng.normal(size=60), x2=rng.normal(size=7)[groups])
    average = SubsetSearch.from_formula("y ~ .", frame, loss="mixed", groups=groups).average("aic")
    variances = 0.0
    for terms, weight in zip(average.models["terms"], average.models["weight"], strict=True):
        search = SubsetSearch.from_formula("y ~ .", frame, loss="mixed", groups=groups, force_in=list(terms))
        fit = search.fit(min_size=len(terms), max_size=len(terms)).best()
        params, errors = (values.reindex(average.params.index, fill_value=0.0) for values in (fit.params, fit.bse))
        variances += weight * (errors**2 + (params - average.params) ** 2)
    assert_allclose(average.bse**2, variances, rtol=1e-3)
