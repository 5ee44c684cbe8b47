"""Negative binomial and gamma searches, against brute force, and on awkward responses."""

import itertools
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats
from sklearn.model_selection import KFold

from regsubsets import InputError, SubsetSearch, compare, load
from regsubsets.engine.goals.goal import BestOfEachSize
from regsubsets.engine.searches import branch_and_bound
from regsubsets.losses import loss_of
from regsubsets.losses.glm import negative_binomial, stirling
from regsubsets.losses.glm.gamma import Gamma
from regsubsets.losses.glm.negative_binomial import NegativeBinomial
from regsubsets.losses.glm.theta_search import Theta
from regsubsets.sklearn import BestSubsetRegressor
from tests.helpers import examples, flat, public, random_frame, seeds

NB = "negative_binomial"
each_loss = pytest.mark.parametrize("loss", [NB, "gamma"])


def frame_of(seed, loss, n=80, p=6, shape=2.0, level=3.0):
    """``shape`` is theta, or the shape of a gamma response."""
    frame, rng = random_frame(seed, n, p), np.random.default_rng([seed, 1])
    means = level * np.exp(0.4 * frame["x1"] + 0.2 * frame["x2"])
    amounts = rng.gamma(shape, means / shape)
    return frame.assign(y=1.0 * rng.poisson(amounts) if loss == NB else amounts)


def glm_means(y, X, family):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return sm.GLM(y, np.column_stack([np.ones(len(y)), X]), family).fit(tol=1e-11).mu


def llf_at(y, X, theta):
    means = glm_means(y, X, sm.families.NegativeBinomial(alpha=1 / theta))
    return stats.nbinom.logpmf(y, theta, theta / (theta + means)).sum()


def greatest_llf(loss, y, X):
    """The maximised log-likelihood, by statsmodels and SciPy."""
    if loss == "gamma":
        family = sm.families.Gamma(sm.families.links.Log())
        means = glm_means(y, X, family)
        shape = len(y) / family.deviance(y, means)
        return stats.gamma.logpdf(y, shape, scale=means / shape).sum()
    profile = optimize.minimize_scalar(lambda x: -llf_at(y, X, np.exp(x)), bounds=(-7, 10), options={"xatol": 1e-5})
    return max(-profile.fun, stats.poisson.logpmf(y, glm_means(y, X, sm.families.Poisson())).sum())


@each_loss
@pytest.mark.parametrize(("shape", "level"), [(2, 3), (0.3, 20), (200, 2), (50, 1e4)])
def test_every_fit_is_the_maximum(loss, shape, level):
    frame = frame_of(1, loss, p=2, shape=shape, level=level)
    models = SubsetSearch.from_formula("y ~ .", frame, loss=loss).all_subsets().models
    expected = [greatest_llf(loss, frame["y"], frame[list(terms)]) for terms in models["terms"]]
    np.testing.assert_allclose(models["llf"], expected, atol=1e-5)


@pytest.mark.parametrize(("loss", "few_terms"), [(NB, 22), (NB, 0), ("gamma", 0)], ids=["own thetas", "grid", "gamma"])
@examples(4)
@given(seeds, st.sampled_from([0.1, 2, 30, 1e5]), st.sampled_from([0.5, 5, 3e3]), st.booleans(), st.booleans())
def test_the_search_equals_listing_every_model(loss, few_terms, seed, shape, level, weighted, intercept):
    frame = frame_of(seed, loss, 60, 5, shape, level).assign(g=np.resize(list("abc"), 60))
    options = {"weights": np.resize([1.0, 3.0, 0.5], 60), "offset": np.linspace(-1, 1, 60)} if weighted else {}
    search = SubsetSearch.from_formula(f"y ~ . + {int(intercept)}", frame, loss=loss, **options)
    every = search.all_subsets().models
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(negative_binomial, "_FEW_TERMS", few_terms)
        np.testing.assert_allclose(search.fit(nbest=2, min_size=0).models["llf"], every["llf"][every["rank"] <= 2])
        np.testing.assert_allclose(search.fit(nbest=3, criterion="bic").models["bic"], every["bic"].nsmallest(3))
        assert len(search.average("aic", 4).models) == np.sum(every["aic"] <= every["aic"].min() + 4)


@pytest.mark.parametrize(("shape", "level"), [(0.2, 10), (3, 2), (1e6, 5)])
def test_the_grid_bounds_a_model_for_every_theta(shape, level):
    frame = frame_of(2, NB, p=2, shape=shape, level=level)
    loss = loss_of(SubsetSearch.from_formula("y ~ .", frame, loss=NB)._design)
    theta, models = Theta(loss, loss._fitter), [(), (0,), (1,), (0, 1)]
    relaxations = [theta.fixed_at(point).strategy.relaxation for point in theta.grid_for(BestOfEachSize([0, 1, 2], 1))]
    arguments = (loss.space.masks(models), np.tile(relaxations[0].cold_start, (4, 1)), np.full(4, np.inf))
    least = np.min([relaxation.bound_models(*arguments)[0] for relaxation in relaxations], axis=0)
    true = np.array([-2 * greatest_llf(NB, frame["y"], frame.iloc[:, 1:].iloc[:, list(model)]) for model in models])
    assert np.all(least <= true + 1e-6)
    assert least[-1] >= true[-1] - 4


@pytest.mark.parametrize(("shape", "level"), [(0.2, 10), (3, 2), (8, 500)])
def test_bounds_at_own_thetas_are_just_under_the_loss(shape, level):
    frame = frame_of(2, NB, p=2, shape=shape, level=level)
    loss = loss_of(SubsetSearch.from_formula("y ~ .", frame, loss=NB)._design)
    models = [(), (0,), (1,), (0, 1)]
    bounds = loss.relaxation.of_models(loss.space.masks(models), np.full(4, np.inf)).lower_bounds
    true = np.array([-2 * greatest_llf(NB, frame["y"], frame.iloc[:, 1:].iloc[:, list(model)]) for model in models])
    assert np.all(bounds <= true + 1e-6)
    assert np.all(bounds >= true - 0.5)


def test_a_lower_maximum_at_another_theta_bounds_nothing():
    large = [10208, 9691, 10336, 9275, 10297]
    small = [0, 10, 0, 1, 2, 0, 0, 0, 1]
    frame = pd.DataFrame({"y": large + small, "is_large": [1.0] * 5 + [0.0] * 9, "x": np.resize([0.0, 1, 3], 14)})
    loss = loss_of(SubsetSearch.from_formula("y ~ is_large + x", frame, loss=NB)._design)
    means = frame.groupby("is_large")["y"].transform("mean").to_numpy()  # at any theta
    thetas = np.geomspace(0.01, 1e7, 5000)[:, None]
    profile = -2 * stats.nbinom.logpmf(frame["y"].to_numpy(), thetas, thetas / (thetas + means)).sum(axis=1)
    for first_theta in (0.1, 1.0, 10.0, 1000.0):
        loss._stepper.first_theta = first_theta
        (bound,) = loss.relaxation.of_models(loss.space.masks([(0,)]), np.array([np.inf])).lower_bounds
        assert bound <= profile.min()


@pytest.mark.parametrize(("family", "y"), [(NegativeBinomial, [0, 2, 8.0]), (Gamma, [0.1, 1, 8.0])])
def test_the_mathematics_of_a_row(family, y):
    prepared, grid = family.prepare(np.array(y)), np.linspace(-9, 9, 36001)[:, None]
    rows = family.expand(prepared, grid)
    np.testing.assert_allclose(np.gradient(rows.deviances, 5e-4, axis=0)[1:-1], -2 * rows.scores[1:-1], 1e-6, 1e-6)
    np.testing.assert_allclose(np.gradient(rows.scores, 5e-4, axis=0)[1:-1], -rows.curvatures[1:-1], 1e-6, 1e-8)
    lowest, highest = family.score_range(prepared)
    assert np.all((lowest <= rows.scores) & (rows.scores <= highest))
    for scores in rows.scores[4000:-4000:4000]:
        least = np.min(rows.deviances + 2 * scores * grid, axis=0)
        np.testing.assert_allclose(family.conjugate(prepared, scores), least, rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("x", [1e-8, 0.3, 14.9, 15.1, 1e3, 1e12])
def test_stirlings_remainder(x):
    import mpmath

    with mpmath.workdps(60):

        def exact(t):
            return mpmath.loggamma(t) - (t - 0.5) * mpmath.log(t) + t - mpmath.log(2 * mpmath.pi) / 2

        expected = [float(mpmath.diff(exact, mpmath.mpf(x), order)) for order in (0, 0, 1, 2)]
    functions = (stirling.remainder, stirling.remainder_slope, stirling.remainder_curvature)
    values = [stirling.remainder_of_one(x), *(function(np.array([x]))[0] for function in functions)]
    np.testing.assert_allclose(values, expected, rtol=1e-10)


@pytest.mark.parametrize("backend", ["threading", "loky"])
@pytest.mark.parametrize("few_terms", [22, 0], ids=["own thetas", "grid"])
def test_workers_share_a_search(backend, few_terms, monkeypatch):
    monkeypatch.setattr(negative_binomial, "_FEW_TERMS", few_terms)
    monkeypatch.setattr(branch_and_bound, "_ALONE", 3)
    search = SubsetSearch.from_formula("y ~ .", frame_of(3, NB, p=7), loss=NB)
    with joblib.parallel_config(backend=backend):
        shared = search.fit(nbest=2, n_jobs=2, progress=False)
    assert shared.models.equals(search.fit(nbest=2, n_jobs=1, progress=False).models)


def test_counts_with_no_overdispersion_get_the_poisson_fit(tmp_path):
    frame = random_frame(0, 200, 6)
    frame["y"] = np.random.default_rng(0).binomial(6, 1 / (1 + np.exp(-frame["x1"] / 3)))
    results, poisson = (SubsetSearch.from_formula("y ~ .", frame, loss=loss).fit() for loss in (NB, "poisson"))
    assert np.all(results.models["theta"] == np.inf)
    np.testing.assert_allclose(results.models["aic"], poisson.models["aic"] + 2)
    best = results.best("aic")
    np.testing.assert_allclose(best.bse, poisson.best("aic").bse)
    assert best.aic == pytest.approx(results.models["aic"].min())
    assert "this is the Poisson fit" in " ".join(str(best.summary()).split())
    assert compare([best]).kinds == ("Negative binomial",)
    results.save(tmp_path / "results.json")
    assert "the fit is Poisson's" in flat(load(tmp_path / "results.json").summary())


def test_a_level_of_zeros_is_named():
    frame = frame_of(0, NB, 90, 5).assign(g=np.resize(list("abc"), 90))
    frame.loc[frame["g"] == "c", "y"] = 0
    results = SubsetSearch.from_formula("y ~ .", frame, loss=NB, force_in="x1").fit(criterion="bic")
    assert "'g' predicts 30 rows perfectly" in flat(results.summary())
    rest = frame[frame["g"] != "c"]
    X = pd.get_dummies(rest[list(results.models["terms"][0])], drop_first=True, dtype=float)
    assert results.models["llf"][0] == pytest.approx(greatest_llf(NB, rest["y"], X), abs=1e-5)


def test_huge_counts_are_fitted_as_gamma_amounts_are():
    frame = frame_of(0, NB, 200, shape=4, level=1e13)
    counts, amounts = (SubsetSearch.from_formula("y ~ .", frame, loss=loss).fit() for loss in (NB, "gamma"))
    assert counts.models["terms"].tolist() == amounts.models["terms"].tolist()
    best = counts.best(size=2)
    np.testing.assert_allclose(best.params, amounts.best(size=2).params, rtol=1e-6)
    assert best.theta == pytest.approx(stats.gamma.fit(frame["y"] / best.mu, floc=0)[0], rel=1e-4)
    assert best.aic == pytest.approx(counts.models.set_index("size")["aic"][2], abs=1e-5)


@pytest.mark.parametrize(
    ("large", "small"),
    [
        ([10208, 9691, 10336, 9275, 10297], [0, 10, 0, 1, 2, 0, 0, 0, 1]),
        ([100640, 100105, 99464, 100362, 101304, 100947, 99296], [10, 6, 15, 1, 0, 3, 1, 3, 2, 0, 2]),
    ],
)
def test_theta_is_at_the_highest_of_several_maxima(large, small):
    frame = pd.DataFrame({"y": large + small, "is_large": [1.0] * len(large) + [0.0] * len(small)})
    means = frame.groupby("is_large")["y"].transform("mean").to_numpy()  # at any theta
    thetas = np.geomspace(0.01, 1e7, 5000)[:, None]
    profile = stats.nbinom.logpmf(frame["y"].to_numpy(), thetas, thetas / (thetas + means)).sum(axis=1)
    best = SubsetSearch.from_formula("y ~ is_large", frame, loss=NB).fit().models.iloc[0]
    assert best["llf"] == pytest.approx(profile.max(), abs=1e-4)


def test_a_mean_far_above_its_count_keeps_its_cost():
    linear = np.array([70.0, 200.0, -70.0])
    y = np.array([0.0, 3.0, 3.0])
    theta = 0.01
    deviances = NegativeBinomial.expand(NegativeBinomial.prepare(y, theta), linear).deviances
    log_totals = np.logaddexp(linear, np.log(theta))
    expected = 2 * (special.xlogy(y, y) - y * linear - (y + theta) * (np.log(y + theta) - log_totals))
    np.testing.assert_allclose(deviances, expected)


def test_a_vast_gamma_deviance_is_right():
    frame = pd.DataFrame({"y": [1.0, 1e10, 1e20, 1e30], "x": [1.0, 2, 3, 5]})
    empty = SubsetSearch.from_formula("y ~ x - 1", frame, loss="gamma").all_subsets().models.iloc[0]
    assert empty["deviance"] == pytest.approx(2e30)


def test_a_tiny_theta():
    frame = frame_of(4, NB, 600, shape=0.01, level=50)
    results = SubsetSearch.from_formula("y ~ .", frame, loss=NB, force_in="x1").fit(max_size=2)
    assert results.models["theta"].between(0.005, 0.02).all()
    assert results.models["llf"][0] == pytest.approx(greatest_llf(NB, frame["y"], frame[["x1"]]), abs=1e-4)


@pytest.mark.parametrize("unit", [1e-50, 1e50])
def test_the_unit_of_a_gamma_response_changes_no_choice(unit):
    frame = frame_of(0, "gamma", p=8)
    plain, scaled = (
        SubsetSearch.from_formula("y ~ .", frame.assign(y=frame["y"] * k), loss="gamma").fit() for k in (1, unit)
    )
    assert plain.models["terms"].equals(scaled.models["terms"])
    np.testing.assert_allclose(scaled.models["deviance"], plain.models["deviance"], rtol=1e-9)


@pytest.mark.parametrize(("code", "cause"), [(0, "is 0 in 1 row"), (-9, "is negative in 1 row")])
def test_a_gamma_response_must_be_positive(code, cause):
    frame = frame_of(0, "gamma", p=2)
    frame.loc[3, "y"] = code
    with pytest.raises(InputError, match=f"{cause}.*set (it|them) to NaN"):
        SubsetSearch.from_formula("y ~ .", frame, loss="gamma")
    cured = SubsetSearch.from_formula("y ~ .", frame.replace({"y": {code: np.nan}}), loss="gamma").fit()
    rest = frame.drop(index=3)
    assert cured.models["llf"].iloc[-1] == pytest.approx(greatest_llf("gamma", rest["y"], rest[["x1", "x2"]]))


def test_the_poisson_warning_names_both_remedies():
    results = SubsetSearch.from_formula("Days ~ .", public("MASS", "quine"), loss="poisson").fit()
    for summary in (results.summary(), compare([results.best("aic")]).summary()):
        assert 'dispersion="estimate", or loss="negative_binomial"' in flat(summary)


@each_loss
def test_options_of_other_losses_are_refused(loss):
    with pytest.raises(InputError, match=f'dispersion= has no meaning with loss="{loss}"'):
        SubsetSearch.from_formula("y ~ .", frame_of(0, loss), loss=loss, dispersion="estimate")


def test_held_out_rows_are_scored_at_the_theta_of_their_fold():
    frame = frame_of(5, NB, p=3)
    results = SubsetSearch.from_formula("y ~ .", frame, loss=NB).cross_validate("bic", cv=KFold(3))
    total = 0.0
    for terms, (train, test) in zip(results.folds["terms"], KFold(3).split(frame), strict=True):
        X = sm.add_constant(frame[list(terms)]).to_numpy()
        *params, alpha = sm.NegativeBinomial(frame["y"].to_numpy()[train], X[train]).fit(method="newton", disp=0).params
        total -= 2 * stats.nbinom.logpmf(frame["y"][test], 1 / alpha, 1 / (1 + alpha * np.exp(X[test] @ params))).sum()
    assert results.error == pytest.approx(total / len(frame), rel=1e-6)


@each_loss
def test_the_regressor_of_scikit_learn(loss):
    frame = frame_of(6, loss, 150, 3)
    y, X = frame.pop("y"), frame
    subsets = itertools.chain(*(itertools.combinations(X, size) for size in range(4)))
    chosen = min(subsets, key=lambda terms: np.log(150) * len(terms) - 2 * greatest_llf(loss, y, X[list(terms)]))
    regressor = BestSubsetRegressor(loss=loss).fit(X, y)
    assert tuple(X.columns[regressor.support_]) == chosen
    best = SubsetSearch(y, X, loss=loss).fit(criterion="bic").best()
    np.testing.assert_allclose(regressor.predict(X), best.mu)
