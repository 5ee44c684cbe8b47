"""Probit, beta and zero-inflated models. Unless a test says otherwise, it expects what statsmodels' classes give."""

import itertools
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from sklearn.model_selection import KFold
from statsmodels.othermod.betareg import BetaModel

from regsubsets import InputError, SubsetSearch, compare, load, plot_effects
from regsubsets.losses import loss_of
from regsubsets.losses.likelihood.survey import finds_close_maxima
from tests.helpers import flat, public

N = 300
ZIP = "zero_inflated_poisson"
ZINB = "zero_inflated_negative_binomial"
CLASSES = {"probit": sm.Probit, "beta": BetaModel, ZIP: sm.ZeroInflatedPoisson, ZINB: sm.ZeroInflatedNegativeBinomialP}
every_name = pytest.mark.parametrize("loss", CLASSES)


def make_frame():
    rng = np.random.default_rng(1)
    frame = pd.DataFrame({"a": rng.normal(size=N), "b": 3 + rng.normal(size=N), "f": rng.choice(list("uvw"), N)})
    linear = 0.6 * frame["a"] + 0.2 * (frame["b"] - 3)
    means = np.exp(1.2 + linear)
    is_count = rng.random(N) > 0.3
    responses = {
        "probit": 1.0 * (linear > rng.normal(size=N)),
        "beta": rng.beta(40 * special.expit(linear), 40 * special.expit(-linear)),
        ZIP: is_count * rng.poisson(means),
        ZINB: is_count * rng.negative_binomial(3, 3 / (3 + means)),
    }
    return frame.assign(**responses, site=np.arange(N) // 6, narrow=rng.binomial(4, special.expit(linear)))


FRAME = make_frame()


def search_of(loss, frame=FRAME, **options):
    return SubsetSearch.from_formula(f"{loss} ~ a + b + f", frame, loss=loss, **options)


def model_of(loss, terms, frame=FRAME, **options):
    columns = [frame[term] if term != "f" else frame["f"].to_numpy()[:, None] == ["v", "w"] for term in terms]
    return CLASSES[loss](frame[loss].to_numpy(), np.column_stack([np.ones(len(frame)), *columns]), **options)


def fit_of(loss, terms, frame=FRAME, **options):
    model = model_of(loss, terms, frame, **options)
    start = np.r_[-1, 1, np.zeros(model.exog.shape[1] - 1), 0.3] if loss == ZINB else None  # its own may fail
    with warnings.catch_warnings(action="ignore", record=True):  # of its trial steps, and of so small a tolerance
        return model.fit(start, method="bfgs", gtol=1e-7, maxiter=500, disp=0)


@every_name
def test_every_model_and_the_average(loss):
    search = search_of(loss)
    models = search.all_subsets().models
    fits = [fit_of(loss, terms) for terms in models["terms"]]
    assert_allclose(models["llf"], [fit.llf for fit in fits], atol=1e-6)
    assert_allclose(models["bic"], [np.log(N) * len(fit.params) - 2 * fit.llf for fit in fits], atol=1e-5)
    assert search.fit(criterion="aic").models["aic"][0] == pytest.approx(models["aic"].min())
    weights = special.softmax(-models["aic"].to_numpy() / 2)
    assert_allclose(search.average("aic").predict(FRAME), weights @ [fit.predict() for fit in fits], rtol=1e-3)


@every_name
def test_the_chosen_model_is_that_of_statsmodels(loss):
    best = pickle.loads(pickle.dumps(search_of(loss).fit().best(size=2)))
    expected = fit_of(loss, "ab")
    assert type(best.model) is CLASSES[loss]
    assert_allclose(best.params, expected.params, atol=1e-5)
    information = -sm.tools.numdiff.approx_hess(expected.params, expected.model.loglike)
    assert_allclose(best.cov_params(), np.linalg.inv(information), rtol=2e-3, atol=1e-7)
    assert (best.llf, best.aic, best.bic) == pytest.approx((expected.llf, expected.aic, expected.bic))
    assert best.llr_pvalue == pytest.approx(stats.chi2.sf(2 * (expected.llf - fit_of(loss, "").llf), 2), rel=1e-4)
    for predicted in (best.predict(FRAME), best.predict(), best.fittedvalues, best.get_prediction().predicted_mean):
        assert_allclose(predicted, expected.predict(), rtol=1e-4)
    assert_allclose(best.predict(FRAME.head(), which="linear"), expected.predict(which="linear")[:5], atol=1e-4)
    assert len(plot_effects(best).axes) == 2


def test_the_marginal_effects_of_a_probit():
    effects = search_of("probit").fit().best(size=2).get_margeff()
    assert_allclose(effects.margeff_se, fit_of("probit", "ab").get_margeff().margeff_se, rtol=1e-4)


@every_name
def test_with_weights_the_results_are_ours(loss, tmp_path):
    best = search_of(loss, weights=np.arange(N) % 3 + 1).fit().best(size=2)
    best.save(tmp_path / "best.json")
    loaded = load(tmp_path / "best.json")
    assert flat(loaded.summary()) == flat(best.summary())
    pd.testing.assert_frame_equal(compare([loaded]).pvalues, compare([best]).pvalues)


@pytest.mark.parametrize("loss", ["beta", ZIP, ZINB])
@pytest.mark.parametrize("weights", [None, np.arange(N) % 3 + 1])
def test_a_shape_has_no_test_and_no_ratio(loss, weights):
    best = search_of(loss, weights=weights).fit().best(size=2)
    table = compare([best], exponentiate=True, stars=True)
    for pvalues in (best.pvalues, table.pvalues.iloc[:, 0]):
        assert pvalues.dropna().index.tolist() == ["Intercept", "a", "b"]
    assert best.bse.notna().all() and "nan" not in flat(best.summary()).lower()
    shown = table.params.iloc[:, 0]
    assert shown["a"] == pytest.approx(np.exp(best.params["a"]))
    assert_allclose(shown[3:], best.record.params[3:])


@every_name
def test_the_checks_after_selection(loss):
    search = search_of(loss)
    validated = search.cross_validate("bic", cv=KFold(3))
    deviance = 0.0
    for terms, (training, held_out) in zip(validated.folds["terms"], KFold(3).split(FRAME), strict=True):
        params = fit_of(loss, terms, FRAME.iloc[training]).params
        deviance -= 2 * model_of(loss, terms, FRAME.iloc[held_out]).loglike(params)
    assert validated.error == pytest.approx(deviance / N, rel=1e-5)
    for results in (validated, search.bootstrap("bic", draws=3, seed=0), search.split("bic", seed=0)):
        assert "nan" not in flat(results.summary()).lower()
    step = search.stepwise().steps.iloc[0]
    assert step["statistic"] == pytest.approx(2 * (fit_of(loss, "a").llf - fit_of(loss, "").llf))


@every_name
def test_frequency_weights_and_groups(loss):
    counts = np.arange(N) % 3 + 1
    weighted = search_of(loss, weights=counts).fit().best(size=2)
    repeated = search_of(loss, FRAME.loc[FRAME.index.repeat(counts)].reset_index()).fit().best(size=2)
    assert_allclose(compare([weighted]).bse, compare([repeated]).bse, rtol=1e-4)
    assert weighted.bic == pytest.approx(repeated.bic)

    # Each row is there twice, in a group of its own, so the clustered errors are about those of the single rows.
    single = search_of(loss).fit().best(size=2)
    doubled = search_of(loss, pd.concat([FRAME, FRAME]).reset_index(), groups="index").fit()
    assert_allclose(doubled.best(size=2).bse, single.bse, rtol=0.25)
    assert np.isnan(doubled.best(size=2).llr_pvalue)
    assert doubled.models.query("size == 2")["effective_df"].item() == pytest.approx(2 * len(single.params), rel=0.25)


@pytest.mark.parametrize("loss", [*CLASSES, sm.GeneralizedPoisson])
def test_the_saved_tables_still_load(loss):
    name, response = (loss, loss) if isinstance(loss, str) else ("own_model", ZINB)
    loaded = load(Path(__file__).parents[2] / "results" / "v4" / f"{name}_subsets.json")
    results = SubsetSearch.from_formula(f"{response} ~ a + b + f", FRAME, loss=loss).fit()
    assert_allclose(loaded.models["aic"], results.models["aic"])
    assert "Log-lik." in flat(loaded.summary())


@pytest.mark.parametrize(
    ("loss", "formula", "llf"),
    [
        ("probit", "smoke ~ age + lwt", -126.20817),
        ("beta", "I(bwt / 6000) ~ age + lwt", 133.15538),
        ("zero_inflated_poisson", "ftv ~ age + lwt", -226.22860),
        ("zero_inflated_negative_binomial", "ftv ~ age + lwt", -226.07924),
    ],
)
def test_beside_r(loss, formula, llf):
    """From benchmarks/likelihoods.R, which calls glm, glmmTMB and pscl's zeroinfl."""
    frame = pd.read_csv(Path(__file__).parents[2] / "reference" / "data" / "birthwt.csv")
    best = SubsetSearch.from_formula(formula, frame, loss=loss).fit().best(size=2)
    assert best.llf == pytest.approx(llf, abs=1e-3)


def test_a_perfect_fit_and_precision_weights_are_refused():
    with pytest.raises(InputError, match="perfect fit"):
        search_of("beta", FRAME.assign(beta=special.expit(FRAME["a"]))).fit()
    with pytest.raises(InputError, match="no precision weights"):
        search_of(ZIP, weights="beta", weight_type="precision")


def test_a_density_has_no_share_explained():
    validated = search_of("beta").cross_validate("bic", cv=KFold(3))
    assert np.isnan(validated.rsquared) and "R²" not in flat(validated.summary())


def test_an_offset():
    offset = np.linspace(-0.5, 0.5, N)
    best = search_of(ZIP, offset=offset).fit().best(size=2)
    expected = fit_of(ZIP, "ab", offset=offset)
    assert best.llf == pytest.approx(expected.llf)
    assert_allclose(best.fittedvalues, expected.predict(), rtol=1e-4)

    frame = FRAME.assign(lead=offset)
    best = SubsetSearch.from_formula(f"{ZIP} ~ a + b + offset(lead)", frame, loss=ZIP).fit().best(size=2)
    for which in ("mean", "prob-zero"):
        assert_allclose(best.predict(frame.tail(), which=which), expected.predict(which=which)[-5:], rtol=1e-4)
    assert_allclose(best.predict(frame, offset=0), expected.predict() / np.exp(offset), rtol=1e-4)


@pytest.mark.parametrize("loss", ["probit", "beta"])
def test_an_offset_that_statsmodels_lacks_only_moves_its_coefficient(loss):
    plain = search_of(loss).fit().best(size=2)
    moved = search_of(loss, offset=0.1 * FRAME["a"]).fit().best(size=2)
    assert moved.params["a"] == pytest.approx(plain.params["a"] - 0.1, rel=1e-5)
    assert_allclose(moved.fittedvalues, plain.fittedvalues, rtol=1e-5)


def test_the_leverages_of_a_probit_are_shares_of_the_observed_information():
    rows = search_of("probit", force_in=["a", "b"], force_out="f").influence("aic").diagnostics
    fit = fit_of("probit", "ab")
    exog = fit.model.exog
    expected = np.abs(fit.model.hessian_factor(fit.params)) * np.sum(exog @ fit.cov_params() * exog, axis=1)
    assert_allclose(rows["leverage"].sort_index(), expected, rtol=1e-4)


def test_probit_takes_successes_out_of_trials():
    best = SubsetSearch.from_formula("cbind(narrow, 4 - narrow) ~ a", FRAME, loss="probit").fit().best(size=1)
    family = sm.families.Binomial(sm.families.links.Probit())
    expected = sm.GLM(np.column_stack([FRAME["narrow"], 4 - FRAME["narrow"]]), sm.add_constant(FRAME["a"]), family)
    assert best.aic == pytest.approx(expected.fit().aic)


@pytest.mark.parametrize("loss", [ZIP, ZINB])
def test_counts_with_no_excess_of_zeros_get_the_poisson_fit(loss):
    search = SubsetSearch.from_formula("narrow ~ a + b", FRAME, loss=loss)
    best = search.fit().best(size=2)
    expected = sm.Poisson(FRAME["narrow"], sm.add_constant(FRAME[["a", "b"]])).fit(disp=0)
    assert (compare([best]).params.iloc[3:, 0] == 0).all()
    assert_allclose(best.bse.dropna(), expected.bse, rtol=1e-4)
    assert best.model.loglike(best.params.to_numpy()) == pytest.approx(expected.llf, abs=1e-3)
    assert best.t_test("a = 0").pvalue == pytest.approx(expected.pvalues["a"], rel=1e-2)
    assert np.isfinite(best.get_prediction(FRAME.head()).se_mean).all()
    assert "share of extra zeros is 0" in flat(best.summary())


def test_dispersed_counts_with_no_extra_zeros_get_the_errors_of_the_negative_binomial():
    frame = public("AER", "NMES1988").head(1500)
    formula = "ovisits ~ health + chronic"
    best = SubsetSearch.from_formula(formula, frame, loss=ZINB).fit().best(size=3)
    expected = sm.NegativeBinomial.from_formula(formula, frame).fit(disp=0, maxiter=200)
    assert "share of extra zeros is 0" in flat(best.summary())
    assert_allclose(best.bse.dropna(), expected.bse, rtol=1e-3)


def test_the_higher_of_two_maxima_is_found():
    """On these few rows, a climb from the middle ends about 2 lower. SciPy searches the whole space instead."""
    rng = np.random.default_rng(311)
    X = rng.standard_t(4, size=(rng.choice([25, 50, 150]), 3))
    means = np.exp(np.clip(rng.normal(0.5, 1) + X @ (rng.normal(size=3) * 0.7), -9, 5))
    theta = rng.choice([0.3, 2, 100])
    y = rng.negative_binomial(theta, theta / (theta + means))
    y *= rng.random(len(y)) > special.expit(rng.normal(-1, 1) + 2 * rng.normal() * X[:, 0])

    def minus_llf(params):
        intercept, slope, share, alpha = params
        chances = stats.nbinom.pmf(y, 1 / alpha, 1 / (1 + alpha * np.exp(intercept + slope * X[:, 0])))
        return -np.log((1 - share) * chances + share * (y == 0) + 1e-300).sum()

    found = optimize.differential_evolution(minus_llf, [(-4, 4), (-4, 4), (0, 0.95), (1e-6, 20)], seed=0, tol=1e-4)
    best = SubsetSearch(y, X[:, :1], loss=ZINB).fit().best(size=1)
    assert best.llf > -found.fun - 1e-3
    assert best.llf == pytest.approx(-minus_llf(best.record.params + np.array([0, 0, 0, 1e-7])), abs=1e-4)


def search_with_two_maxima():
    """From the fit of a larger model, the best of size 4 climbs to a maximum that is 0.3 too low."""
    rng = np.random.default_rng(14)
    n = rng.choice([25, 50, 150])
    X = rng.standard_t(4, size=(n, 6))
    X[:, 5] = (rng.random(n) < 0.08) | (np.arange(n) == 0)
    means = np.exp(np.clip(0.42 * X @ rng.normal(size=6) + 0.5, -9, 5))
    y = rng.negative_binomial(2, 2 / (2 + means)) * (rng.random(n) > special.expit(2 * X[:, 0] - 1))
    return SubsetSearch(y, X, loss=ZIP)


def test_on_few_rows_a_lower_maximum_rules_no_model_out():
    search = search_with_two_maxima()
    best = search.fit().best(size=4)
    assert best.model.loglike(best.params.to_numpy()) == pytest.approx(
        search.all_subsets().models.query("size == 4")["llf"].max()
    )


def test_one_outlying_row_among_very_many_makes_a_second_maximum():
    """Its zero is an extra one if the slope is positive, and otherwise a count. statsmodels starts on both sides."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=45_000)
    y = rng.poisson(np.exp(1 + 0.004 * x)) * (rng.random(45_000) > 0.2)
    x[0], y[0] = 9999, 0
    model = sm.ZeroInflatedPoisson(y, sm.add_constant(x))
    settings = {"method": "nm", "xtol": 1e-7, "maxiter": 999, "disp": 0, "skip_hessian": True}
    maxima = [model.fit([-1.4, 1, slope], **settings).llf for slope in (-0.001, 0.01)]
    assert np.ptp(maxima) > 0.1
    found = SubsetSearch(y, x[:, None], loss=ZIP).fit(min_size=1).models["llf"][0]
    assert found == pytest.approx(max(maxima), abs=1e-3)


def test_a_survey_meets_the_second_maximum():
    for search, has_two in [(search_with_two_maxima(), True), (search_of(ZIP), False)]:
        loss = loss_of(search._design)
        assert finds_close_maxima(loss._fitter, loss.space, loss.design.nobs) == has_two


def test_models_that_a_survey_spares_reach_the_maximum():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(N, 7))).add_prefix("x").assign(a=FRAME["a"])
    models = SubsetSearch(FRAME[ZIP], X, loss=ZIP).average("aic").models
    for terms, llf in zip(models["terms"][::50], models["llf"][::50], strict=True):
        model = sm.ZeroInflatedPoisson(FRAME[ZIP], X[list(terms)].assign(constant=1.0))
        assert llf == pytest.approx(model.fit(disp=0, maxiter=200, gtol=1e-7).llf, abs=1e-5)


def test_huge_counts():
    """The expected value is SciPy's, at our estimates."""
    frame = FRAME.assign(**{ZINB: FRAME[ZINB] * 100_000})
    best = search_of(ZINB, frame).fit().best(size=1)
    share, alpha = best.record.params[-2:]
    means = best.fittedvalues / (1 - share)
    chances = (1 - share) * stats.nbinom.pmf(frame[ZINB], 1 / alpha, 1 / (1 + alpha * means))
    assert best.llf == pytest.approx(np.log(chances + share * (frame[ZINB] == 0)).sum())
    assert "could not be maximised" not in flat(best.summary())


@pytest.mark.parametrize("loss", ["probit", ZIP, ZINB])
def test_separation_is_named(loss):
    frame = FRAME.assign(rare=1.0 * (FRAME[loss] == 0) * (FRAME.index < 30))
    with pytest.warns(UserWarning, match="'rare' predicts"):
        best = SubsetSearch.from_formula(f"{loss} ~ a + rare", frame, loss=loss).fit().best(size=2)
    assert best.bse.index[best.bse.isna()].tolist() == ["rare"]


@pytest.mark.parametrize("seed", [48, 141])
def test_separation_by_a_very_narrow_gap_is_found(seed):
    """The likelihood climbs to 1 along a long plateau. A linear program says which models get there."""
    rng = np.random.default_rng(seed)
    n = rng.choice([25, 50, 150])
    X = rng.standard_t(4, size=(n, 6))
    X[:, 5] = (rng.random(n) < 0.08) | (np.arange(n) == 0)
    y = 1.4 * X @ rng.normal(size=6) > rng.normal(size=n)

    def separates(columns):
        margins = np.where(y, 1, -1)[:, None] * sm.add_constant(X[:, columns])
        return optimize.linprog(np.zeros(len(columns) + 1), -margins, -np.ones(n), bounds=(None, None)).success

    fewest = next(size for size in range(1, 7) if any(map(separates, itertools.combinations(range(6), size))))
    found = SubsetSearch(y, X, loss="probit").fit(criterion="aic")
    assert found.models["aic"][0] == pytest.approx(2 * (fewest + 1), abs=1e-4)


def test_a_proportion_of_0_or_1_has_a_cure():
    frame = FRAME.assign(y=FRAME["beta"].mask(FRAME.index == 0, 0.0))
    with pytest.raises(InputError, match=r"exactly 0 or 1 in 1 row.*I\(\(y \* 299 \+ 0.5\) / 300\)"):
        SubsetSearch.from_formula("y ~ a", frame, loss="beta")
    best = SubsetSearch.from_formula("I((y * 299 + 0.5) / 300) ~ a", frame, loss="beta").fit().best(size=1)
    assert best.aic == pytest.approx(fit_of("beta", "a", frame.assign(beta=(frame["y"] * 299 + 0.5) / 300)).aic)


@pytest.mark.parametrize(
    ("response", "loss", "cause"),
    [("I(100 * beta)", "beta", "percentage"), ("probit", ZIP, "never more than 1"), ("beta", ZINB, "not a count")],
)
def test_a_response_of_another_kind_is_refused(response, loss, cause):
    with pytest.raises(InputError, match=cause):
        SubsetSearch.from_formula(f"{response} ~ a", FRAME, loss=loss)
