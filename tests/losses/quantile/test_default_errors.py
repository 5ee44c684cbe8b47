"""The errors and tests that a LAD or quantile fit has when no cov_type is named."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

from regsubsets import LAD, InputError, QuantileRegression, SubsetSearch, compare, load
from regsubsets.losses import loss_of
from regsubsets.losses.chosen import best as best_of
from tests.helpers import flat, r_cases, r_data, random_frame

PANEL = r_data("panel")
X = np.column_stack([np.ones(len(PANEL)), PANEL["x"], PANEL["z"]])
Z = stats.norm.ppf(0.975)


def full_model(data, formula="y ~ x + z", cov_type=None, **options):
    results = SubsetSearch.from_formula(formula, data, **options).fit()
    return results.best(size=results.models["size"].max(), cov_type=cov_type)


def kernel(residuals, q, n):
    """Give the terms of Powell's estimate, as quantreg's summary.rq(se="ker") does."""
    x = stats.norm.ppf(q)
    step = (Z**2 * 1.5 * stats.norm.pdf(x) ** 2 / (2 * x**2 + 1) / n) ** (1 / 3)
    spread = min(np.std(residuals, ddof=1), stats.iqr(residuals) / 1.34)
    return stats.norm.pdf(residuals, scale=spread * (stats.norm.ppf(q + step) - stats.norm.ppf(q - step)))


def bread_and_slopes(fit, q, weights):
    """Give the densities, held to tau, and the slopes that solve the estimating equations."""
    residuals = fit.resid.to_numpy()
    densities = kernel(residuals, q, round(weights.sum() ** 2 / (weights @ weights)))
    densities *= min(1, np.sqrt(q * (1 - q)) / fit.tau / np.average(densities, weights=weights))
    slopes = q - (residuals < 0)
    on_fit = residuals == 0
    weighted = X * weights[:, None]
    slopes[on_fit] = np.linalg.solve(weighted[on_fit].T, -weighted[~on_fit].T @ slopes[~on_fit])
    return densities, slopes


@pytest.mark.parametrize("case", r_cases("quantile_errors"))
def test_the_default_is_quantregs_sandwich_held_to_tau(case):
    q, weights = case["q"], PANEL["w"].to_numpy() if case["weighted"] else np.ones(len(PANEL))
    fit = QuantileRegression.from_formula("y ~ x + z", PANEL, q=q, weights=weights).fit()
    tau_of_kernel = np.sqrt(q * (1 - q)) / kernel(weights * fit.resid, q, len(PANEL)).mean()
    assert_allclose(fit.bse, np.sqrt(np.diag(case["cov"])) * max(1, fit.tau / tau_of_kernel), rtol=1e-7)
    assert ("widened" in flat(fit.summary())) == (fit.tau > tau_of_kernel)

    shares = (weights[:, None] * X @ case["inverse_bread"]) ** 2
    df = 4 * min(q, 1 - q) * shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0)
    assert_allclose(fit.pvalues, 2 * stats.t.sf(np.abs(fit.tvalues), df), rtol=1e-5)
    at_origin = fit.get_prediction({"x": [0], "z": [0]}).summary_frame()
    assert_allclose(at_origin.iloc[0, 2:], fit.conf_int().iloc[0])
    smaller = QuantileRegression.from_formula("y ~ x", PANEL, q=q, weights=weights).fit()
    assert_allclose(fit.compare_test(smaller).pvalue, fit.pvalues["z"])


def test_a_file_keeps_the_degrees_of_freedom(tmp_path):
    fit = QuantileRegression.from_formula("y ~ x + z", PANEL[:80], q=0.1).fit()
    fit.save(tmp_path / "fit.json")
    assert_allclose(load(tmp_path / "fit.json").conf_int(), fit.conf_int())


def test_lad_keeps_mckean_and_schraders_errors():
    fit = LAD.from_formula("y ~ x + z", PANEL).fit()
    assert_allclose(fit.bse, fit.tau * np.sqrt(np.diag(np.linalg.inv(X.T @ X))))
    assert_allclose(full_model(PANEL, loss="lad").pvalues, 2 * stats.norm.sf(np.abs(fit.tvalues)))


@pytest.mark.parametrize("options", [{"loss": "lad"}, {"loss": "quantile", "q": 0.9}])
def test_groups_get_cr2_by_its_definition(options):
    """The working model is least squares on the rows times the roots of their densities."""
    q, regions = options.get("q", 0.5), (PANEL["firm"] % 8).to_numpy()
    fit = full_model(PANEL, groups=regions, **options)
    densities, slopes = bread_and_slopes(fit, q, np.ones(len(X)))
    root = np.linalg.inv(linalg.sqrtm((X.T * densities) @ X))
    changes = []
    for rows in (regions == region for region in range(8)):
        share = root @ (X[rows].T * densities[rows]) @ X[rows] @ root
        changes.append(root @ np.linalg.solve(linalg.sqrtm(np.eye(3) - share), root @ X[rows].T @ slopes[rows]))
    assert_allclose(fit.bse, np.linalg.norm(changes, axis=0), rtol=1e-5)
    assert (fit.cov_type, fit.n_groups) == ("CR2", 8)
    assert fit.df_tests.between(4, 7).all()
    assert "one distribution" not in flat(fit.summary()) + flat(compare([fit]).summary())

    named = full_model(PANEL, groups=regions, cov_type="cluster", **options)
    assert_allclose(named.pvalues, 2 * stats.t.sf(np.abs(named.tvalues), 7))


@pytest.mark.parametrize("kind", [LAD, QuantileRegression])
def test_sampling_weights_get_a_sandwich_and_have_no_scale(kind):
    weights = PANEL["w"].to_numpy()
    fit, rescaled = (
        kind.from_formula("y ~ x + z", PANEL, weights=scale * weights, weight_type="sampling").fit()
        for scale in (1, 1e4)
    )
    assert_allclose([*rescaled.pvalues, rescaled.tau, rescaled.bic], [*fit.pvalues, fit.tau, fit.bic])
    densities, slopes = bread_and_slopes(fit, 0.5, weights)
    changes = np.linalg.solve((X.T * weights * densities) @ X, X.T * weights * slopes)
    assert_allclose(fit.bse, np.linalg.norm(changes, axis=1) * np.sqrt(len(X) / (len(X) - 1)))


def test_tau_under_sampling_weights_is_that_of_the_population():
    """Rows near the median are drawn four times as often. For standard normal errors, tau is the root of pi / 2."""
    rng = np.random.default_rng(0)
    y = rng.standard_normal(60_000)
    chances = np.where(np.abs(y) < 0.5, 1, 0.25)
    data = pd.DataFrame({"y": y, "w": 1 / chances})[rng.random(len(y)) < chances]
    fit = LAD.from_formula("y ~ 1", data, weights="w", weight_type="sampling").fit()
    assert fit.tau == pytest.approx(np.sqrt(np.pi / 2), rel=0.15)


@pytest.mark.parametrize("kind", [LAD, QuantileRegression])
def test_frequency_weights_give_the_long_table(kind):
    data = PANEL.assign(n=np.resize([1, 3, 2], len(PANEL)))
    short = kind.from_formula("y ~ x + z", data, weights="n", weight_type="frequency").fit()
    long = kind.from_formula("y ~ x + z", data.loc[data.index.repeat(data["n"])]).fit()
    assert_allclose([*short.pvalues, short.bic, short.nobs], [*long.pvalues, long.bic, long.nobs])


def test_the_scores_are_standardised():
    loss = loss_of(SubsetSearch.from_formula("y ~ x + z", PANEL, loss="quantile", q=0.8, weights="w")._design)
    scores = loss.row_scores((0, 1))
    assert_allclose(scores.rows.sum(axis=0), 0, atol=1e-9)
    assert_allclose(scores.roots.T @ scores.roots, np.eye(3), atol=1e-9)
    assert_allclose(scores.rows.T @ scores.rows, np.eye(3), atol=0.25)
    weighted = X * PANEL[["w"]].to_numpy()
    classical = best_of(loss, (0, 1)).tau ** 2 * np.linalg.inv(weighted.T @ weighted)
    assert_allclose(scores.to_params @ scores.to_params.T, classical)


@pytest.mark.parametrize("groups", [None, np.arange(49) // 3])
def test_a_thin_tail_has_no_test(groups):
    search = SubsetSearch.from_formula("y ~ .", random_frame(0, n=49, p=3), loss="quantile", q=0.9, groups=groups)
    best = search.fit().best(size=2)
    assert best.params.notna().all()
    assert np.isnan([*best.bse, *best.pvalues, *best.conf_int()[0], *best.get_prediction().se_mean]).all()
    assert "fewer than 5 rows" in flat(best.summary())
    assert search.split("bic", seed=0).inference["pvalue"].isna().all()
    with pytest.raises(InputError, match="no test"):
        best.compare_test(search.fit(min_size=0).best(size=0))
    with pytest.warns(UserWarning, match="lie beyond the quantile"):
        assert search.stepwise().terms == ()


def test_the_advice_on_a_thin_tail_works():
    data = random_frame(0, n=60, p=6)
    assert QuantileRegression.from_formula("y ~ .", data, q=0.1).fit().bse.isna().all()
    assert QuantileRegression.from_formula("y ~ x1 + x2", data, q=0.1).fit().bse.notna().all()
    assert QuantileRegression.from_formula("y ~ .", data, q=0.2).fit().bse.notna().all()


def test_the_advice_of_a_named_sandwich_works():
    regions = PANEL["firm"] % 6
    options = {"loss": "quantile", "q": 0.9, "groups": regions}
    named = flat(full_model(PANEL, cov_type="cluster", **options).summary())
    assert "6 groups are few" in named
    assert "far from the median" in named
    assert "leave cov_type out" in named
    assert "Warning" not in flat(full_model(PANEL, **options).summary())

    tied = PANEL.assign(y=(PANEL["y"] / 2).round())
    with pytest.raises(InputError, match="Leave cov_type out"):
        full_model(tied, loss="lad", groups=regions, cov_type="cluster")
    assert full_model(tied, loss="lad", groups=regions).bse.gt(0).all()


def test_ties_get_errors_of_at_least_one_step():
    rng = np.random.default_rng(1)
    data = pd.DataFrame({"x": rng.standard_normal(100), "y": np.floor(rng.standard_normal(100))})
    model = QuantileRegression.from_formula("y ~ x", data)
    fit = model.fit()
    assert fit.tau < np.sqrt(100) / (2 * Z)
    assert_allclose(fit.bse, model.fit(cov_type="nonrobust").bse * np.sqrt(100) / (2 * Z) / fit.tau)
    assert_allclose(fit.compare_test(QuantileRegression.from_formula("y ~ 1", data).fit()).pvalue, fit.pvalues["x"])
    assert "too many ties" in flat(fit.summary())


def test_an_exact_fit_has_no_errors():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit = QuantileRegression.from_formula("y ~ x + z", PANEL.assign(y=PANEL["x"] + PANEL["z"])).fit()
        assert fit.pvalues.isna().all()
        assert "undefined where the fit is exact" in flat(fit.summary())


def test_the_errors_of_predictions_keep_their_digits_far_from_zero():
    for kind in (LAD, QuantileRegression):
        near, far = (kind.from_formula("y ~ x + z", PANEL.assign(x=PANEL["x"] + shift)).fit() for shift in (0, 1e8))
        assert_allclose(far.get_prediction().se_mean, near.get_prediction().se_mean, rtol=1e-4)


def useless_column(kind, rng, q):
    """Give a response, a column that does not move its quantile, and the options of a search."""
    if kind == "six groups":
        groups = np.repeat(np.arange(6), rng.integers(10, 30, 6))
        x, y = rng.standard_normal((2, 6))[:, groups] + rng.standard_normal((2, len(groups))) * [[0.3], [1]]
        return y, x, {"groups": groups}
    x = rng.standard_normal(200)
    if kind == "long tails":
        return rng.standard_t(2, 200), x, {}
    if kind == "rare level":
        return rng.standard_normal(200), 1.0 * (np.arange(200) < 3), {}
    return (0.3 + np.abs(x)) * (rng.standard_normal(200) - stats.norm.ppf(q)), x, {}


@pytest.mark.thorough
@pytest.mark.parametrize("q", [0.1, 0.5])
@pytest.mark.parametrize("kind", ["unequal spread", "long tails", "rare level", "six groups"])
def test_the_level(kind, q):
    rng = np.random.default_rng(0)
    pvalues = []
    for _ in range(250):
        y, x, options = useless_column(kind, rng, q)
        loss = loss_of(SubsetSearch(y, x[:, None], loss="quantile", q=q, **options)._design)
        pvalues.append(best_of(loss, (0,)).pvalues.iloc[1])
    assert not np.isnan(pvalues).any()
    assert np.mean(np.array(pvalues) < 0.05) <= 0.08
