"""Batches of fits in which a level has no events, against statsmodels' fits to the other rows."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.optimize import minimize_scalar
from statsmodels.genmod import families

from regsubsets import SubsetSearch
from regsubsets.losses import loss_of
from regsubsets.losses.empty_cells import EmptyCells

LOSSES = ["logistic", "poisson", "negative_binomial", "cox"]


def search_of(loss, empty_level="u", n_rows=200, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n_rows, 6)), columns=list("abcdef"))
    data["g"] = np.resize(list("uvwvwvw"), n_rows)
    data["time"] = rng.exponential(np.exp(-data["a"] / 2))
    counts = rng.poisson(rng.gamma(2, np.exp(data["a"] / 2))) * (data["g"] != empty_level)
    data["y"] = np.minimum(counts, 1) if loss in ("logistic", "cox") else counts
    left = "Surv(time, y)" if loss == "cox" else "y"
    return SubsetSearch.from_formula(f"{left} ~ a + b + c + d + e + f + g", data, loss=loss), data


def fit_by_statsmodels(loss, terms, data):
    """Give the log-likelihood and the coefficient of ``a``."""
    right = " + ".join(terms)
    if loss == "cox":
        fit = smf.phreg(f"time ~ {right}", data, status=data["y"]).fit()
        return fit.llf, fit.params[fit.model.exog_names.index("a")]

    def fit_of(family):
        return smf.glm(f"y ~ {right}", data, family=family).fit(tol=1e-12)

    def fit_at(log_alpha):
        return fit_of(families.NegativeBinomial(alpha=np.exp(log_alpha)))

    if loss == "negative_binomial":
        fit = fit_at(minimize_scalar(lambda log_alpha: -fit_at(log_alpha).llf, (-2, 0), tol=1e-7).x)
    else:
        fit = fit_of(families.Binomial() if loss == "logistic" else families.Poisson())
    return fit.llf, fit.params["a"]


def models_with_the_factor(design):
    """Give the 20 that have it and three other terms. The first has ``a``."""
    return [design.model([*others, "g"]) for others in itertools.combinations("abcdef", 3)]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("empty_level", ["u", "v"], ids=["reference", "other"])
def test_a_batch_gives_the_fit_to_the_other_rows(loss, empty_level, monkeypatch):
    search, data = search_of(loss, empty_level)
    design = search._design
    fitted = loss_of(design)
    models = models_with_the_factor(design)
    fitted.values(models[1:])
    # The batches are now set up, and no model may be fitted alone.
    monkeypatch.delattr("regsubsets.losses.glm.newton.fit")
    monkeypatch.delattr("regsubsets.losses.glm.theta_fitting.ThetaFitter.fit")
    monkeypatch.delattr("regsubsets.losses.cox.newton.fit")
    monkeypatch.setattr("regsubsets.losses.cox.loss._FEW_MODELS", 1)
    deviance = fitted.likelihood.deviance(fitted.values(models)[0])
    params, variances = fitted.estimates(models)

    llf, slope = fit_by_statsmodels(loss, design.names(models[0]), data[data["g"] != empty_level])
    place = int(design.intercept) + design.space.basis(models[0]).index(design.space.columns(design.model(["a"]))[0])
    assert -deviance / 2 == pytest.approx(llf, abs=1e-7)
    assert params[0, place] == pytest.approx(slope, abs=1e-5)
    assert variances[0].max() > 1e6


@pytest.mark.parametrize("loss", LOSSES)
def test_an_average_is_that_of_single_fits(loss, monkeypatch):
    search, _ = search_of(loss, "v")
    held = search.average()
    monkeypatch.setattr(EmptyCells, "among", lambda *arguments: EmptyCells())
    monkeypatch.delattr("regsubsets.losses.glm.fitting.GLMFitting.kind_of_divergence")
    single = search.average()
    is_finite = single.bse.notna()
    assert list(is_finite.index[~is_finite]) == ["g[T.v]"]
    pd.testing.assert_series_equal(held.bse, single.bse, rtol=1e-5)
    np.testing.assert_allclose(held.params[is_finite], single.params[is_finite], atol=1e-6)
    assert held.notes == single.notes


@pytest.mark.parametrize("loss", LOSSES)
def test_a_cell_that_is_not_far_enough_out_is_left_to_a_single_fit(loss, monkeypatch):
    search, data = search_of(loss)
    monkeypatch.setattr("regsubsets.losses.empty_cells._FAR", 14.0)
    design = search._design
    fitted = loss_of(design)
    models = models_with_the_factor(design)
    llf, _ = fit_by_statsmodels(loss, design.names(models[0]), data[data["g"] != "u"])
    assert -fitted.likelihood.deviance(fitted.values(models)[0]) / 2 == pytest.approx(llf, abs=1e-7)


def test_a_theta_that_runs_off_from_a_poor_start_is_not_taken_as_infinite():
    search, data = search_of("negative_binomial", n_rows=21, seed=572)
    terms = ("a", "b", "c", "e", "f", "g")
    llf, _ = fit_by_statsmodels("negative_binomial", terms, data[data["g"] != "u"])
    models = search.all_subsets().models
    (row,) = [row for row in models.itertuples() if set(row.terms) == set(terms)]
    assert row.llf == pytest.approx(llf, abs=1e-6)
