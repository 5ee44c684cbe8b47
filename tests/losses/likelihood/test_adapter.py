"""A model class or a function as the loss. The expected values come from fitting every model with statsmodels."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.model_selection import KFold
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.truncated_model import TruncatedLFPoisson
from statsmodels.miscmodels.ordinal_model import OrderedModel

from regsubsets import InputError, SubsetSearch, compare, load, plot_effects
from tests.helpers import flat

N = 120
families = sm.families


def make_frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"a": rng.normal(size=N), "b": 50 + 10 * rng.normal(size=N), "f": rng.choice(list("uvw"), N)})
    linear = 0.6 * frame["a"] + 0.02 * (frame["b"] - 50)
    means = np.exp(1 + linear)
    return frame.assign(
        yes=1.0 * (rng.random(N) < special.expit(2 * linear)),
        count=rng.negative_binomial(3, 3 / (3 + means)),
        positive=1 + rng.poisson(means),
        amount=1000 * rng.wald(means, 30),
        claims=rng.gamma(rng.poisson(means / 2) * 2, 1.0),
        normal=1e4 * (linear + rng.normal(size=N)),
        grade=np.digitize(2 * linear + rng.normal(size=N), [-1, 1]),
        site=np.arange(N) // 6,
        years=rng.uniform(1, 2, N),
    )


FRAME = make_frame()
MODELS = [terms for count in range(4) for terms in itertools.combinations("abf", count)]
SIGMA = 0.5 ** np.abs(np.subtract.outer(np.arange(N), np.arange(N)))


class Gumbel(GenericLikelihoodModel):
    """As in statsmodels' own example, its last parameter shows only in fit()."""

    def nloglikeobs(self, params):
        return -stats.gumbel_r.logpdf(self.endog, self.exog @ params[:-1], np.exp(params[-1]))

    def fit(self, start_params=None, **keywords):
        self.exog_names.append("log_spread")
        if start_params is None:
            start_params = np.append(np.zeros(self.exog.shape[1]), 1.0)
        return super().fit(start_params, **keywords)


def glm(family, **keywords):
    return lambda endog, exog: sm.GLM(endog, exog, family=family, **keywords)


CLOGLOG = glm(families.Binomial(families.links.CLogLog()))
CASES = {
    "cloglog": ("yes", CLOGLOG),
    "tweedie": ("claims", glm(families.Tweedie(var_power=1.5))),
    "inverse Gaussian": ("amount", glm(families.InverseGaussian(families.links.Log()))),
    "gamma, inverse link": ("years", glm(families.Gamma())),
    "Gaussian": ("normal", sm.GLM),
    "exposure": ("count", glm(families.Poisson(), exposure=FRAME["years"].to_numpy())),
    "generalised Poisson": ("count", sm.GeneralizedPoisson),
    "negative binomial": ("count", sm.NegativeBinomialP),
    "truncated": ("positive", TruncatedLFPoisson),
    "GLS": ("normal", lambda endog, exog: sm.GLS(endog, exog, sigma=SIGMA)),
    "conditional logit": ("yes", lambda endog, exog: ConditionalLogit(endog, exog, groups=FRAME["site"])),
    "ordered probit": ("grade", OrderedModel),
    "own class": ("claims", Gumbel),
}


def exog_of(terms, frame=FRAME, constant=True):
    columns = {"a": frame["a"], "b": (frame["b"] - 50) / 10, "f": frame["f"].to_numpy()[:, None] == ["v", "w"]}
    return np.column_stack([np.ones((len(frame), int(constant))), *(columns[term] for term in terms)])


def maximum(model):
    """Give the log-likelihood and the number of parameters. A GLM's scale is maximised after its fit."""
    if isinstance(model, sm.GLS):
        return model.fit().llf, model.exog.shape[1]
    if not isinstance(model, sm.GLM):
        fit = model.fit(method="bfgs", maxiter=500, disp=0)
        return fit.llf, len(fit.params)
    fit = model.fit()
    if isinstance(model.family, families.Binomial | families.Poisson):
        return fit.llf, len(fit.params)
    found = optimize.minimize_scalar(lambda log: -model.loglike(fit.params, fit.scale * np.exp(log)), (-0.1, 0.1))
    return -found.fun, len(fit.params) + 1


def search_of(case, frame=FRAME, **options):
    response, loss = CASES[case]
    return SubsetSearch.from_formula(f"{response} ~ a + b + f", frame, loss=loss, **options)


@pytest.mark.filterwarnings("ignore")  # those of statsmodels' own fits
@pytest.mark.parametrize("case", CASES)
def test_it_equals_brute_force(case):
    response, loss = CASES[case]
    constant = case not in ("conditional logit", "ordered probit")
    y = FRAME[response].to_numpy()
    maxima = {terms: maximum(loss(y, exog_of(terms, constant=constant))) for terms in MODELS[1:]}
    aics = {terms: 2 * k - 2 * llf for terms, (llf, k) in maxima.items()}

    found = search_of(case).fit(criterion="aic", nbest=3, min_size=1)
    assert found.optimal
    assert_allclose(found.models["aic"].sort_values(), sorted(aics.values())[:3], atol=1e-4)
    best = found.best()
    chosen = min(aics, key=aics.get)
    assert isinstance(best.model, type(loss(y, exog_of(chosen, constant=constant))))
    assert best.llf == pytest.approx(maxima[chosen][0], abs=1e-4)
    assert np.all(best.bse > 0)
    assert "selected on the same rows" in flat(best.summary())
    assert_allclose(compare([best]).params.loc["a"], best.params["a"])


@pytest.mark.parametrize("case", ["cloglog", "generalised Poisson", "truncated", "inverse Gaussian", "GLS"])
def test_predictions_take_rows_of_data(case):
    search = search_of(case)
    best = search.fit().best(size=4)
    expected = best.model.predict(best.params.to_numpy())[:5]
    assert_allclose(best.predict(FRAME.head()), expected)
    assert_allclose(best.get_prediction(FRAME.head()).predicted_mean, expected)
    assert_allclose(search.average().predict(FRAME.head()), expected, rtol=0.9)
    assert len(plot_effects(best, "a").axes) == 1


def test_the_errors_are_the_classs_own_unless_there_are_groups():
    best = search_of("cloglog").fit().best(size=1)
    assert_allclose(best.bse, CLOGLOG(FRAME["yes"], exog_of("a")).fit(tol=1e-12).bse, rtol=1e-5)

    search = SubsetSearch.from_formula("count ~ a + b", FRAME, loss=sm.Poisson, groups="site")
    named = SubsetSearch.from_formula("count ~ a + b", FRAME, loss="poisson", groups="site")
    assert_allclose(search.fit().models["aic"], named.fit().models["aic"], rtol=1e-6)
    best, expected = search.fit().best(size=2), named.fit().best(size=2)
    assert best.cov_type == "CR2"
    for fit in (best, pickle.loads(pickle.dumps(best))):
        assert_allclose(fit.conf_int(), expected.conf_int(), rtol=1e-4)
        assert_allclose(fit.cov_params(), expected.cov_params(), rtol=1e-4)
        assert_allclose(fit.pvalues, expected.pvalues, rtol=1e-3)
        assert fit.f_test("a = b = 0").pvalue == pytest.approx(expected.f_test("a = b = 0").pvalue, rel=1e-3)


def test_the_checks_after_selection():
    search = search_of("generalised Poisson")
    validated = search.cross_validate("bic", cv=KFold(3))
    y = FRAME["count"].to_numpy()
    deviance = 0.0
    for terms, (training, held_out) in zip(validated.folds["terms"], KFold(3).split(FRAME), strict=True):
        exog = exog_of(terms)
        fit = sm.GeneralizedPoisson(y[training], exog[training]).fit(disp=0, maxiter=200)
        deviance -= 2 * sm.GeneralizedPoisson(y[held_out], exog[held_out]).loglike(fit.params)
    assert validated.error == pytest.approx(deviance / N, rel=1e-4)
    assert "GeneralizedPoisson" in flat(search.bootstrap("bic", draws=3, seed=0).summary())
    assert "alpha" in flat(search.split("bic", seed=0).summary())
    assert search.stepwise().steps["term"].iloc[0] == "a"


def test_frequency_weights_repeat_the_rows():
    counts = np.arange(N) % 3 + 1
    repeated = search_of("cloglog", FRAME.loc[FRAME.index.repeat(counts)].reset_index())
    assert_allclose(search_of("cloglog", weights=counts).fit().models["bic"], repeated.fit().models["bic"])
    with pytest.raises(InputError, match="no sampling weights"):
        search_of("cloglog", weights="years")


@pytest.mark.parametrize("case", ["GLS", "conditional logit", "exposure"])
def test_values_for_each_row_are_never_misaligned(case):
    with pytest.raises(InputError, match="cannot follow folds"):
        search_of(case).cross_validate("aic")
    with pytest.raises(InputError, match="cannot follow folds"):
        search_of(case).bootstrap("aic", draws=2, seed=0)
    with pytest.raises(InputError, match="rows that remain"):
        search_of(case, FRAME.assign(a=FRAME["a"].shift())).fit()


def test_a_function_that_cuts_its_values_to_fit_is_found_out():
    def loss(endog, exog):
        return sm.Poisson(endog, exog, exposure=FRAME["years"].to_numpy()[: len(endog)])

    with pytest.raises(InputError, match="dropped 1 of the rows"):
        SubsetSearch.from_formula("count ~ a", FRAME.assign(a=FRAME["a"].shift()), loss=loss).fit()


@pytest.mark.parametrize(
    ("response", "loss", "cause"),
    [
        ("count", lambda endog, exog: sm.GEE(endog, exog, FRAME["site"]), "estimating equations"),
        ("normal", sm.RLM, "no likelihood"),
        ("normal", sm.QuantReg, "no likelihood"),
        ("normal", lambda endog, exog: sm.MixedLM(endog, exog, FRAME["site"]), "REML"),
        ("claims", glm(families.Tweedie(var_power=1.5, eql=True)), "quasi-likelihood"),
        ("claims", glm(families.Poisson()), "quasi-likelihood"),
        ("I(years - 1)", CLOGLOG, "quasi-likelihood"),
        ("count", sm.NegativeBinomial, "use NegativeBinomialP"),
        ("grade", sm.MNLogit, "multinomial"),
        ("count", lambda endog, exog: sm.ZeroInflatedPoisson(endog, exog, exog), "one linear predictor"),
        ("count", lambda endog, exog: sm.OLS(endog, exog).fit(), "without fitting it"),
        ("count", sm.OLS(FRAME["count"], FRAME["a"]), "made already"),
    ],
)
def test_what_has_no_likelihood_to_compare_is_refused(response, loss, cause):
    with pytest.raises(InputError, match=cause):
        SubsetSearch.from_formula(f"{response} ~ a + b", FRAME, loss=loss)


def test_successes_and_failures():
    formula = "cbind(grade, 2 - grade) ~ a + b"
    own = SubsetSearch.from_formula(formula, FRAME, loss=glm(families.Binomial()))
    named = SubsetSearch.from_formula(formula, FRAME, loss="logistic")
    assert_allclose(own.fit().models["aic"], named.fit().models["aic"])
    assert_allclose(*(search.cross_validate("aic", cv=KFold(3)).predictions for search in (own, named)), rtol=1e-5)


def test_a_log_link_gives_ratios():
    best = search_of("tweedie").fit().best(size=1)
    assert_allclose(compare([best], exponentiate=True).params.loc["a"], np.exp(best.params["a"]))


def test_an_offset_belongs_in_the_function():
    with pytest.raises(InputError, match="offset=offset"):
        SubsetSearch.from_formula("count ~ a + offset(years)", FRAME, loss=sm.Poisson)
    own = SubsetSearch.from_formula("count ~ a", FRAME, loss=lambda y, X: sm.Poisson(y, X, offset=FRAME["years"]))
    named = SubsetSearch.from_formula("count ~ a + offset(years)", FRAME, loss="poisson")
    assert_allclose(own.fit().models["aic"], named.fit().models["aic"])


def test_an_exposure_may_be_a_series():
    """statsmodels 0.14 labels the estimates of such a fit as NaN."""
    loss = glm(families.Poisson(), exposure=FRAME["years"])
    best = SubsetSearch.from_formula("count ~ a", FRAME, loss=loss).fit().best(size=1)
    expected = sm.Poisson(FRAME["count"].to_numpy(), exog_of("a"), exposure=FRAME["years"].to_numpy()).fit(disp=0)
    assert_allclose(best.params, expected.params, rtol=1e-6)
    assert_allclose(best.conf_int(), expected.conf_int(), rtol=1e-5)


def test_separation_is_named():
    frame = FRAME.assign(rare=FRAME["yes"] * (FRAME.index < 10))
    with pytest.warns(UserWarning, match="'rare' predicts"):
        best = SubsetSearch.from_formula("yes ~ a + rare", frame, loss=sm.Logit).fit().best(size=2)
    assert best.bse.isna().tolist() == [False, False, True]


def test_a_file_does_not_hold_the_class(tmp_path):
    results = search_of("own class").fit()
    results.save(tmp_path / "fit.json")
    assert __name__ not in (tmp_path / "fit.json").read_text()
    assert flat(load(tmp_path / "fit.json").summary()) == flat(results.summary())


@pytest.mark.parametrize("method", ["summary", "summary2"])
def test_a_level_stays_text_in_the_summaries(method):
    frame = FRAME.assign(f=FRAME["f"].replace("w", "w<b>{"))
    best = search_of("generalised Poisson", frame).fit().best(size=4)
    summary = getattr(best, method)()
    assert "f[T.w<b>{]" in summary.as_text()
    assert "selected on the same rows" in flat(summary)
    assert "w&lt;b&gt;{" in summary.as_html()
    assert "w<b>" not in summary.as_html()
    assert "w<b>{" not in summary.as_latex()


@pytest.mark.parametrize(
    ("right", "loss", "shown"),
    [
        ("a", sm.Poisson, "Poisson"),
        ("a", glm(families.Poisson()), "<lambda>"),
        ("a + (1 | site)", "poisson", "'poisson'"),
        ("a + (1 | site)", "ols", "'ols'"),
    ],
)
def test_a_search_shows_the_loss_that_it_was_given(right, loss, shown):
    assert repr(SubsetSearch.from_formula(f"count ~ {right}", FRAME, loss=loss)).endswith(f"loss={shown}>")
