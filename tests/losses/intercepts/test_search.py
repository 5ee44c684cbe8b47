"""Searches with random intercepts, on ordinary tables and on awkward ones."""

import itertools

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from regsubsets import SubsetSearch
from regsubsets.losses.intercepts import covariance
from tests.helpers import flat
from tests.losses.intercepts.tables import RESPONSES, frame_of, full_fit, search_of

NESTED = "x0 + x1 + z + (1 | site/plot)"


@pytest.mark.parametrize("loss", RESPONSES)
def test_the_search_equals_fits_that_are_each_made_alone(loss):
    intercepts = ["(1 | site/plot)", "(1 | year)"]
    terms = ["x0", "x1", "x2", "f"]
    expected = []
    for count in range(1, 5):
        for model in itertools.combinations(terms, count):
            if not {"x1", "x2"} <= set(model):
                alone = search_of(loss, " + ".join([*model, *intercepts]), force_in=model)
                expected.append(alone.fit().models["aic"].iloc[0])
    search = search_of(loss, " + ".join(terms + intercepts), exclusive=[["x1", "x2"]])
    for n_jobs in (1, 2):
        found = search.fit(criterion="aic", nbest=3, min_size=1, n_jobs=n_jobs)
        assert found.optimal
        assert_allclose(found.models["aic"], sorted(expected)[:3], atol=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("loss", RESPONSES)
def test_every_procedure_finds_the_strong_term(loss):
    search = search_of(loss, "x0 + x2 + (1 | site/plot) + (1 | year)")
    runs = [search.stepwise(), search.split("aic", seed=1), search.cross_validate(cv=3, seed=0)]
    runs += [search.bootstrap("aic", draws=5, seed=0), search.influence("aic")]
    for run in runs:
        assert "x0" in run.terms
        assert "mixed" in run.summary().as_text()
    assert search.all_subsets().best("bic").pvalues["x0"] < 0.001
    assert search.average().importance["x0"] > 0.99


def test_a_variance_of_zero_gives_the_plain_fit():
    frame = frame_of()
    frame["even"] = frame["count"].rank(method="first") % 4  # these groups are more alike than chance would make them
    fit = full_fit(search_of("negative_binomial", "x2 + (1 | even)", frame))
    assert fit.group_sd["even"] == 0
    assert fit.llf == pytest.approx(smf.negativebinomial("count ~ x2", frame).fit(disp=0).llf, abs=1e-5)
    assert "their variance is 0" in flat(fit.summary())


def test_an_infinite_theta_gives_the_poisson_fit():
    frame = frame_of().assign(count=lambda frame: frame["successes"] // 3 + frame["site"])
    fit, expected = (full_fit(search_of(loss, NESTED, frame)) for loss in ("negative_binomial", "poisson"))
    assert fit.measures["theta"] == np.inf
    assert fit.llf == pytest.approx(expected.llf)
    assert "is infinite" in flat(fit.summary())


def test_a_variance_that_runs_away_is_named():
    frame = frame_of()
    frame["size"] = frame.groupby("plot")["size"].transform("first")
    search = search_of("ols", "x0 + (1 | site/plot)", frame)
    with pytest.warns(UserWarning) as caught:
        fit = full_fit(search)
    assert any("plot:site has run away" in str(warning.message) for warning in caught)
    assert fit.bse.isna().all()


@pytest.mark.parametrize("loss", ["logistic", "poisson", "negative_binomial"])
def test_a_separated_term_has_no_error_and_leaves_the_fit_of_the_other_rows(loss):
    frame = frame_of()
    frame["rare"] = 1.0 * (frame[RESPONSES[loss]] == 0) * (frame["row"] < 30)
    with pytest.warns(UserWarning, match="'rare' predicts"):
        fit = full_fit(search_of(loss, "x0 + rare + (1 | site)", frame), cov_type="nonrobust")
    expected = full_fit(search_of(loss, "x0 + (1 | site)", frame[frame["rare"] == 0]), cov_type="nonrobust")
    assert fit.llf == pytest.approx(expected.llf, abs=1e-6)
    assert_allclose(fit.bse, [*expected.bse, np.nan], rtol=1e-3)
    assert np.isnan(fit.measures["rsquared_marginal"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("column", ["site", "year", "x0"])
def test_a_normal_response_that_is_fitted_perfectly_has_no_errors(column):
    frame = frame_of()
    search = search_of("ols", "x0 + x1 + (1 | site) + (1 | year)", frame.assign(size=2.0 * frame[column]))
    assert full_fit(search).bse.isna().all()
    assert search.average().bse[["Intercept", "x0"]].isna().all()
    assert "x1" not in search.stepwise().terms or column != "x0"


def test_terms_that_use_up_the_groups_have_no_error():
    fit = full_fit(search_of("logistic", "x0 + C(observer) + (1 | observer) + (1 | site)"))
    assert list(fit.bse.dropna().index) == ["x0"]


@pytest.mark.parametrize("loss", RESPONSES)
def test_the_scales_of_the_columns_do_not_matter(loss):
    frame = frame_of()
    fit = full_fit(search_of(loss, NESTED, frame.assign(x0=1e9 * frame["x0"] + 1e12, x1=1e-9 * frame["x1"])))
    expected = full_fit(search_of(loss, NESTED, frame))
    assert fit.llf == pytest.approx(expected.llf)
    assert_allclose(fit.tvalues[1:], expected.tvalues[1:], rtol=1e-4)


def test_the_errors_of_many_columns_equal_those_of_few(monkeypatch):
    search = search_of("poisson", "x0 + f + z + (1 | site/plot)")
    expected = full_fit(search)
    monkeypatch.setattr(covariance, "_MANY_COLUMNS", 0)
    fit = full_fit(search)
    assert_allclose(fit.bse, expected.bse, rtol=1e-4)
    assert_allclose(fit.df_tests, expected.df_tests)


def test_huge_counts_are_fitted_as_their_logarithms():
    frame = frame_of()
    frame["count"] = np.round(1e9 * np.exp(frame["size"]))
    fit = full_fit(search_of("poisson", f"{NESTED} + (1 | year) + (1 | row)", frame))
    expected = full_fit(search_of("ols", f"{NESTED} + (1 | year)", frame))
    assert_allclose(fit.params[1:], expected.params[1:], atol=1e-4)
    assert_allclose(fit.bse, expected.bse, rtol=1e-3)


def test_huge_counts_in_crossed_groups():
    frame = frame_of()
    frame["count"] = np.random.default_rng(1).poisson(1e6 * np.exp(frame["x0"] + frame["site"] / 5))
    fit = full_fit(search_of("poisson", "x0 + x1 + (1 | site/plot) + (1 | year)", frame))
    assert_allclose(fit.params[1:], [1, 0], atol=2e-4)
    assert fit.group_sd["site"] == pytest.approx(np.std(np.arange(12) / 5), rel=1e-3)


def test_overdispersion_is_named_with_cures_that_end_it():
    frame = frame_of()
    frame["more"] = 20 * frame["present"] + frame["trials"]

    def text(formula, loss):
        return flat(SubsetSearch.from_formula(formula, frame, loss=loss).fit().summary())

    assert 'give the search loss="negative_binomial"' in text("count ~ x0 + (1 | site)", "poisson")
    assert "overdispersed" not in text("count ~ x0 + (1 | site)", "negative_binomial")
    assert "(1 | row)" in text("cbind(more, 30 - more) ~ x0 + (1 | site)", "logistic")
    assert "overdispersed" not in text("cbind(more, 30 - more) ~ x0 + (1 | site) + (1 | row)", "logistic")
