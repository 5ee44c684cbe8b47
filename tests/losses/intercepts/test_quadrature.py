"""Tables on which Laplace's approximation has a false maximum."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats
from scipy.special import expit

from regsubsets import InputError, SubsetSearch
from regsubsets.losses import loss_of
from regsubsets.losses.intercepts.quadrature import Quadrature
from tests.helpers import flat
from tests.losses.intercepts.tables import RESPONSES, frame_of, full_fit, search_of

NOTE = "integrated numerically"


def subjects(sd=3.0, seed=0, n_subjects=60):
    """Most subjects never have the event in their three visits. ``z`` is constant within them, and so is ``clinic``."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame({"id": np.repeat(np.arange(n_subjects), 3)})
    frame["clinic"] = frame["id"] % 3
    frame["x"] = rng.normal(size=len(frame))
    frame["noise"] = rng.normal(size=len(frame))
    frame["z"] = rng.normal(size=n_subjects)[frame["id"]]
    linear = -3 + frame["x"] + frame["z"] + sd * rng.normal(size=n_subjects)[frame["id"]]
    frame["present"] = rng.binomial(1, expit(linear))
    frame["count"] = rng.poisson(np.exp(linear - 2) * rng.gamma(2, 1 / 2, len(frame)))
    return frame


def integrated(loss, frame, fixed, sd, theta=None):
    """Give the log-likelihood by SciPy's densities and its adaptive integration."""
    y = frame[RESPONSES[loss]].to_numpy()

    def likelihoods(effect):
        linear = fixed + effect
        if loss == "logistic":
            by_row = expit(np.where(y == 1, linear, -linear))
        elif loss == "poisson":
            by_row = stats.poisson.pmf(y, np.exp(linear))
        else:
            by_row = stats.nbinom.pmf(y, theta, theta / (theta + np.exp(linear)))
        return by_row.reshape(-1, 3).prod(axis=1) * stats.norm.pdf(effect, scale=sd)

    by_subject, _ = integrate.quad_vec(likelihoods, -8 * sd, 8 * sd, epsrel=1e-11, points=np.arange(-20.0, 20, 4))
    return np.log(by_subject).sum()


def test_a_fit_equals_that_of_glmer_by_quadrature():
    """The values are those of glmer(nAGQ = 100). By Laplace, glmmTMB has -76.93 at an SD of 9.8."""
    fit = full_fit(search_of("logistic", "x + z + (1 | id)", subjects()), cov_type="nonrobust")
    assert fit.llf == pytest.approx(-78.53311, abs=1e-5)
    assert fit.group_sd["id"] == pytest.approx(4.16083, rel=1e-4)
    assert_allclose(fit.params, [-3.03202, 1.18761, 0.38748], rtol=1e-4)
    assert_allclose(fit.bse, [0.96684, 0.45123, 0.67874], rtol=1e-2)
    assert NOTE in flat(fit.summary())


@pytest.mark.parametrize(("loss", "sd"), [("logistic", 12), ("poisson", 3), ("negative_binomial", 3)])
def test_the_likelihood_equals_plain_integration(loss, sd):
    frame = subjects(sd)
    fit = full_fit(search_of(loss, "x + (1 | id)", frame))
    fixed = fit.params["Intercept"] + fit.params["x"] * frame["x"].to_numpy()
    assert NOTE in flat(fit.summary())
    assert fit.llf == pytest.approx(integrated(loss, frame, fixed, fit.group_sd["id"], fit.measures.get("theta")))


@pytest.mark.parametrize("loss", ["logistic", "poisson", "negative_binomial"])
@pytest.mark.parametrize("of_variance", [1e-3, 2.0, 6.0])
def test_the_gradient_equals_differences(loss, of_variance):
    frame = frame_of()
    frame["times"] = 1 + frame["row"] % 2
    problem = loss_of(search_of(loss, "x0 + (1 | plot)", frame, weights="times")._design).make_problem(Quadrature)
    params = np.array([-1.0, 0.5, of_variance, 0.7])[: len(problem.column_of)]
    differences = optimize.approx_fprime(params, lambda moved: problem.evaluate(moved.copy())[0], 1e-6)
    assert_allclose(problem.evaluate(params)[1], differences, rtol=1e-3, atol=1e-3)


def test_every_call_has_the_same_likelihood():
    """Only the models without z have a false maximum, and the chosen one is coded afresh."""
    frame = subjects(sd=0.5)
    frame["present"] = 1 * (np.random.default_rng(0).logistic(size=len(frame)) < 4 * frame["z"] + frame["x"] - 3)
    assert NOTE not in flat(search_of("logistic", "x + z + (1 | id)", frame, force_in="z").fit().summary())
    search = search_of("logistic", "x + z + noise + (1 | id)", frame, together=[["x", "noise"]])
    fits = [search.stepwise().best(), search.fit(criterion="aic").best(), search.all_subsets().best("aic")]
    for fit in fits:
        assert NOTE in flat(fit.summary())
        assert fit.aic == pytest.approx(search.fit().models["aic"].min())


def test_an_ordinary_table_keeps_the_approximation():
    assert NOTE not in flat(search_of("logistic", "x0 + z + (1 | plot)").fit().summary())


def test_an_infinite_variance_is_refused_with_a_cure():
    frame = subjects()
    frame["present"] = frame.groupby("id")["present"].transform("max")
    search = search_of("logistic", "z + (1 | id)", frame)
    for call in (search.fit, search.stepwise, search.average, lambda: search.fit(criterion="aic")):
        with pytest.raises(InputError, match=r"variance of id has no estimate.*still rises.*groups="):
            call()
    fit = full_fit(search_of("logistic", "z", frame, groups="id"))
    expected = smf.glm("present ~ z", frame.drop_duplicates("id"), family=sm.families.Binomial()).fit(cov_type="HC1")
    assert_allclose(fit.params, expected.params, rtol=1e-6)
    assert_allclose(fit.bse, expected.bse, rtol=0.1)


def test_smaller_models_can_be_searched_where_a_large_one_is_refused():
    frame = subjects()
    frame["noise"] += 10 * frame["present"]
    frame["noise"] -= frame.groupby("id")["noise"].transform("mean")  # it ranks each subject's visits perfectly
    with pytest.raises(InputError, match=r"In the model \{.*noise\}.*force_out="):
        search_of("logistic", "x + z + noise + (1 | id)", frame).fit()
    fit = full_fit(search_of("logistic", "x + z + noise + (1 | id)", frame, force_out="noise"))
    assert fit.llf == pytest.approx(-78.53311, abs=1e-5)  # glmer's, as above


def test_a_fit_does_not_stay_at_the_huge_variance_of_a_larger_model():
    """The values are those of glmer(nAGQ = 100). The likelihood has a plateau at -8.12, toward an infinite variance."""
    rng = np.random.default_rng(395)
    n_groups, size, n_terms = rng.choice([10, 20, 40]), rng.choice([2, 3, 5]), rng.choice([3, 6])
    groups = np.repeat(np.arange(n_groups), size)
    within = rng.choice([0, 0.5, 1], n_terms)
    X = within * rng.normal(size=(len(groups), n_terms)) + (1 - within) * rng.normal(size=(n_groups, n_terms))[groups]
    frame = pd.DataFrame(X).add_prefix("x").assign(id=groups)
    frame["present"] = 1 * frame.index.isin([4, 5, 11, 12, 15, 18, 19, 20, 22, 23, 24, 25, 28, 30, 31, 33])
    fit = search_of("logistic", "x0 + x1 + x2 + x3 + x4 + x5 + (1 | id)", frame).fit(criterion="aic").best()
    assert fit.llf == pytest.approx(-7.95187, abs=1e-4)
    assert fit.group_sd["id"] == pytest.approx(2.06, abs=0.01)


def test_several_intercepts_are_refused_and_one_is_the_cure():
    frame = subjects()
    with pytest.raises(InputError, match=r"variance of id:clinic has no estimate.*false maximum.*as fixed effects"):
        search_of("logistic", "x + z + (1 | clinic/id)", frame).fit()
    fit = full_fit(search_of("logistic", "x + z + C(clinic) + (1 | id)", frame, force_in="C(clinic)"))
    assert fit.llf == pytest.approx(-77.110917, abs=1e-5)  # by glmer(nAGQ = 100)


def test_a_resample_with_an_infinite_variance_is_left_out():
    frame = subjects(n_subjects=20)
    frame["present"] = frame["id"] % 2
    frame.loc[[0, 6], "present"] = 1  # a resample may lack these subjects, who alone vary
    frame.loc[[0, 6], "x"] = frame.loc[[1, 7], "x"].to_numpy()
    search = SubsetSearch.from_formula("present ~ x + (1 | id)", frame, loss="logistic")
    assert "in which the selection failed" in flat(search.bootstrap("aic", draws=12, seed=0).summary())
