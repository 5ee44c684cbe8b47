"""Fits with random intercepts. R's values are in reference.json, which reference.R makes."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy.special import logit

from regsubsets import InputError, SubsetSearch, compare, load, plot_effects
from tests.losses.intercepts.tables import RESPONSES, frame_of, full_fit, search_of

REFERENCE = json.loads(Path(__file__).with_name("reference.json").read_text())
CASES = {
    "logistic": ("logistic", "present ~ x0 + z + (1 | site) + (1 | year)"),
    "trials": ("logistic", "cbind(successes, trials - successes) ~ x0 + z + (1 | site/plot) + (1 | year)"),
    "poisson": ("poisson", "count ~ x0 + z + offset(x1 / 2) + (1 | site/plot) + (1 | row) + (1 | year)"),
    "negative_binomial": ("negative_binomial", "count ~ x0 + z + (1 | plot) + (1 | year)"),
    "ols": ("ols", "size ~ x0 + z + (1 | site/plot) + (1 | year)"),
}


def fit_of(case):
    loss, formula = CASES[case]
    return full_fit(SubsetSearch.from_formula(formula, frame_of(), loss=loss), cov_type="nonrobust")


@pytest.mark.parametrize("case", CASES)
def test_the_fit_is_that_of_glmmtmb(case):
    fit = fit_of(case)
    expected = REFERENCE[case]
    assert fit.aic == pytest.approx(expected["aic"], abs=1e-4)
    assert_allclose(fit.params, expected["params"], atol=1e-4)
    assert_allclose(fit.bse, expected["bse"], rtol=1e-3)
    assert_allclose(np.sort(fit.group_sd), expected["sd"], atol=1e-3)
    assert_allclose(fit.random_effects["year"], expected["years"], atol=1e-3)
    assert fit.measures.get("theta", fit.measures.get("residual_sd", 1)) == pytest.approx(expected["sigma"], rel=1e-3)


@pytest.mark.parametrize("case", CASES)
def test_known_and_new_groups_are_predicted_as_by_glmmtmb(case):
    """Its errors have a small further part, from the way in which the effects move with their variances."""
    fit = fit_of(case)
    new = frame_of().head(3).assign(year=[0, 1, 99])
    link = {"logistic": logit, "ols": np.asarray}.get(CASES[case][0], np.log)
    prediction = fit.get_prediction(new, groups=True)
    lower, upper = link(prediction.conf_int()).T
    assert_allclose(link(fit.predict(new, groups=True)), REFERENCE[case]["predicted"], atol=1e-3)
    assert_allclose(prediction.predicted_mean, fit.predict(new, groups=True))
    assert_allclose((upper - lower) / (2 * 1.959964), REFERENCE[case]["se"], rtol=0.06)
    assert_allclose(fit.predict(frame_of(), groups=True), fit.fittedvalues)


@pytest.mark.parametrize(("case", "row"), [("trials", 0), ("negative_binomial", 1), ("ols", 0)])
def test_rsquared_is_that_of_mumin(case, row):
    """MuMIn's rows are the theoretical one for successes, and the lognormal one for counts."""
    ours = fit_of(case).measures[["rsquared_marginal", "rsquared_conditional"]]
    assert_allclose(ours, REFERENCE[case]["rsquared"][row], atol=1e-3)


def test_the_average_is_that_of_dredge():
    averaged = search_of("negative_binomial", "x1 + x2 + x3 + (1 | plot) + (1 | year)").average(cov_type="nonrobust")
    assert_allclose(averaged.models["weight"], REFERENCE["average"]["weights"], atol=1e-5)
    assert_allclose(np.column_stack([averaged.params, averaged.bse])[1:], REFERENCE["average"]["table"], atol=1e-4)


def test_a_split_plot_has_the_tests_of_its_analysis_of_variance():
    """In equal groups, a term of the sites is tested on the sites' means, and one of the plots on the plots'."""
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"plot": np.arange(72) // 4, "site": np.arange(72) // 12})
    frame["of_site"] = frame["site"] % 2
    frame["of_plot"] = frame["plot"] % 3 - 1
    frame["size"] = rng.normal(size=72) + rng.normal(size=18)[frame["plot"]] + 3 * rng.normal(size=6)[frame["site"]]
    search = search_of("ols", "of_site + of_plot + (1 | site/plot)", frame)
    of_sites = smf.ols("size ~ of_site", frame.groupby("site").mean()).fit().pvalues["of_site"]
    of_plots = smf.ols("size ~ C(site) + of_plot", frame.groupby("plot").mean()).fit().pvalues["of_plot"]
    assert_allclose(full_fit(search).pvalues[1:], [of_sites, of_plots], rtol=1e-3)
    assert_allclose(search.enter([["of_site"], ["of_plot"]]).steps["pvalue"], [of_sites, of_plots], rtol=1e-3)


@pytest.mark.parametrize("loss", RESPONSES)
def test_frequency_weights_give_the_results_of_the_long_table(loss):
    frame = frame_of(n=120)
    terms = "x0 + z + (1 | site) + (1 | year)"
    short = full_fit(search_of(loss, terms, frame, weights=frame["trials"]))
    long = full_fit(search_of(loss, terms, frame.loc[frame.index.repeat(frame["trials"])].reset_index()))
    for name in ("params", "bse", "df_tests", "measures"):
        assert_allclose(getattr(short, name), getattr(long, name), rtol=1e-3)


def test_other_weights_and_errors_are_refused_with_a_cure():
    frame = frame_of()
    weights = frame["trials"] / 3
    with pytest.raises(InputError, match="pass the outermost groups as groups="):
        search_of("poisson", "x0 + (1 | site)", weights=weights)
    assert full_fit(search_of("poisson", "x0", weights=weights, groups=frame["site"])).cov_type == "CR2"
    with pytest.raises(InputError, match="Leave both out"):
        full_fit(search_of("poisson", "x0 + (1 | site)"), cov_type="HC0")


def test_a_typical_group_is_the_default_everywhere():
    search = search_of("poisson", "x0 + (1 | site)", force_in="x0")
    fit = full_fit(search)
    assert "Groups: 12 " in " ".join(fit.summary().as_text().split())
    new = frame_of().head(4)
    typical = np.exp(fit.params["Intercept"] + fit.params["x0"] * new["x0"])
    assert_allclose(fit.predict(new), typical)
    assert_allclose(search.average().predict(new), typical)
    assert_allclose(fit.predict(new, groups=[99] * 4), typical)
    assert_allclose(fit.predict(new, groups="site"), fit.fittedvalues[:4])
    assert "typical group" in " ".join(plot_effects(fit).axes[0].get_ylabel().split())
    with pytest.raises(InputError, match="groups=True"):
        fit.predict(new, groups="absent")


@pytest.mark.parametrize("case", ["trials", "ols"])
def test_files_pickles_and_comparisons(case, tmp_path):
    fit = fit_of(case)
    fit.save(tmp_path / "fit.json")
    loaded = load(tmp_path / "fit.json")
    assert loaded.summary().as_text() == fit.summary().as_text()
    assert_allclose(loaded.random_effects["year"], fit.random_effects["year"])
    assert_allclose(pickle.loads(pickle.dumps(fit)).predict(groups=True), fit.fittedvalues)
    assert_allclose(fit.cov_params().to_numpy().diagonal(), fit.bse**2)
    table = compare([fit, loaded], exponentiate=case == "trials")
    assert_allclose(table.statistics.loc["SD of year"], fit.group_sd["year"])


@pytest.mark.parametrize("name", ["logistic", "poisson", "negative_binomial", "normal"])
def test_the_saved_tables_still_load(name):
    loaded = load(Path(__file__).parents[2] / "results" / "v4" / f"mixed_{name}_subsets.json")
    search = search_of(name.replace("normal", "ols"), "x0 + x1 + (1 | site/plot)", frame_of(n=90))
    assert_allclose(loaded.models["aic"], search.fit().models["aic"])
    assert "SD of site" in loaded.summary().as_text()
