import itertools
from math import comb

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import logsumexp, softmax

from regsubsets import InputError, SubsetSearch, datasets
from tests.helpers import random_frame, with_factor

#: The inclusion probabilities, and the slopes' posterior means and SDs, of Coleman's table, from R's BAS 2.0.2.
BAS = {
    "weights": (
        [0.214381, 0.188228, 0.999522, 0.387168, 0.19772],
        [-0.255086, 0.000891414, 0.559659, 0.328394, -0.211149],
        [0.960018, 0.0248078, 0.0736883, 0.502222, 0.962907],
    ),
    "forced": (
        [1, 0.239901, 0.999737, 0.657306, 0.247928],
        [-1.19103, 0.00474051, 0.538104, 0.660874, -0.260417],
        [1.35389, 0.0249363, 0.070112, 0.579836, 0.982667],
    ),
    "chances": (
        [0.0409351, 0.0859851, 0.999821, 0.696076, 0.663372],
        [-0.0587141, 0.00174576, 0.547895, 0.510497, -0.45216],
        [0.386223, 0.0164002, 0.0821719, 0.459671, 1.20067],
    ),
}


@pytest.mark.parametrize(
    ("case", "of_search", "of_average"),
    [
        ("weights", {"weights": np.resize([1, 2, 4, 1], 20)}, {}),
        ("forced", {"force_in": "x1"}, {"g": "hyper"}),
        ("chances", {}, {"g": "bric", "model_prior": [0.1, 0.3, 0.5, 0.7, 0.9]}),
    ],
)
def test_it_equals_bas(case, of_search, of_average):
    search = SubsetSearch.from_formula("y ~ .", datasets.load("coleman"), **of_search)
    averaged = search.average("g-prior", **of_average)
    ours = [averaged.importance, averaged.params.iloc[1:], averaged.bse.iloc[1:]]
    np.testing.assert_allclose(ours, BAS[case], rtol=2e-5)


def every_subset(terms):
    return [subset for size in range(len(terms) + 1) for subset in itertools.combinations(terms, size)]


def formula_of(terms):
    return f"y ~ {' + '.join(('1', *terms))}"


def by_quadrature(fit):
    """Integrate over log g under the hyper-g prior. Give the log Bayes factor, and the mean of g / (1 + g)."""
    log_g, step = np.linspace(-40, 120, 16_001, retstep=True)
    g = np.exp(log_g)
    log_likelihood = fit.df_resid * np.log1p(g) - (fit.nobs - 1) * np.log1p(g * fit.ssr / fit.centered_tss)
    log_density = log_likelihood / 2 + np.log(0.5) - 1.5 * np.log1p(g) + log_g
    return logsumexp(log_density) + np.log(step), softmax(log_density) @ (g / (1 + g))


@pytest.mark.parametrize(
    ("n", "signal"), [(9, 1.0), (60, 0.3), (60, 0.0), (60, 1e5), (20_000, 0.0), (20_000, 0.02), (20_000, 1e3)]
)
def test_hyper_g_equals_its_integral_with_a_factor_at_any_rsquared(n, signal):
    frame = with_factor(0, n)
    frame["y"] = signal * frame["x1"] + np.random.default_rng(1).normal(size=n)
    terms = ("x1", "x2", "g")
    subsets = every_subset(terms)
    fits = [smf.ols(formula_of(subset), frame).fit() for subset in subsets]
    log_factors, shrinkages = np.transpose([by_quadrature(fit) for fit in fits])
    weights = softmax(log_factors - np.log([comb(3, len(subset)) for subset in subsets]))

    averaged = SubsetSearch.from_formula(formula_of(terms), frame).average("g-prior", g="hyper")
    importance = [weights @ [term in subset for subset in subsets] for term in terms]
    np.testing.assert_allclose(averaged.importance[list(terms)], importance, atol=1e-5)
    slopes = [fit.params.get("x1", 0.0) for fit in fits]
    np.testing.assert_allclose(averaged.params["x1"], weights * shrinkages @ slopes, rtol=1e-5)


@pytest.mark.parametrize("model_prior", ["beta-binomial", 0.2])
def test_bic_with_a_model_prior_under_a_logistic_loss(model_prior):
    frame = random_frame(2, n=80, p=3)
    frame["y"] = (frame["y"] + 3 * np.random.default_rng(0).normal(size=80) > frame["y"].median()).astype(int)
    terms = ("x1", "x2", "x3")
    subsets = every_subset(terms)
    bic = np.array([smf.glm(formula_of(own), frame, family=sm.families.Binomial()).fit().bic_llf for own in subsets])
    sizes = list(map(len, subsets))
    priors = [0.25**size if model_prior == 0.2 else 1 / comb(3, size) for size in sizes]
    weights = softmax(np.log(priors) - bic / 2)

    averaged = SubsetSearch.from_formula("y ~ .", frame, loss="logistic").average("bic", model_prior=model_prior)
    np.testing.assert_allclose(averaged.importance, [weights @ [term in own for own in subsets] for term in terms])


@pytest.mark.parametrize(
    ("of_search", "refused", "message", "cure"),
    [
        ({"loss": "gamma"}, {"criterion": "g-prior"}, 'by "bic"', {"criterion": "bic", "model_prior": 0.3}),
        ({"groups": np.arange(13) % 7}, {"criterion": "g-prior"}, 'by "bic"', {"criterion": "bic", "model_prior": 0.3}),
        ({}, {"criterion": "g-prior", "delta": 4}, "no delta=", {"criterion": "bic", "delta": 4}),
        ({}, {"criterion": "g-prior", "cov_type": "HC3"}, "no cov_type=", {"criterion": "bic", "cov_type": "HC3"}),
        ({}, {"criterion": "g-prior", "g": "bic"}, "bric", {"criterion": "g-prior", "g": "bric"}),
        ({}, {"criterion": "g-prior", "g": -1}, "g must", {"criterion": "g-prior", "g": 1}),
        ({}, {"g": 5}, "is for a g-prior", {"criterion": "g-prior", "g": 5}),
        ({}, {"model_prior": 0.3}, "posterior probabilities", {"criterion": "bic", "model_prior": 0.3}),
        ({}, {"criterion": "bic", "model_prior": 0.3, "delta": 4}, "Leave delta out", {"criterion": "bic"}),
        ({}, {"criterion": "bic", "model_prior": {"x1": 0.3}}, "no probability for", {"criterion": "bic"}),
        ({}, {"criterion": "bic", "model_prior": [0.3]}, "each of the 4 terms", {"criterion": "bic"}),
        ({}, {"criterion": "bic", "model_prior": [1, 0.5, 0.5, 0.5]}, "force_in=", {"criterion": "bic"}),
    ],
)
def test_a_refusal_and_its_cure(hald, of_search, refused, message, cure):
    search = SubsetSearch.from_formula("y ~ .", hald, **of_search)
    with pytest.raises(InputError, match=message):
        search.average(**refused)
    assert search.average(**cure).importance.between(0, 1, inclusive="right").all()


def test_a_g_prior_needs_an_intercept(hald):
    with pytest.raises(InputError, match="needs an intercept"):
        SubsetSearch.from_formula("y ~ 0 + x1 + x2", hald).average("g-prior")
