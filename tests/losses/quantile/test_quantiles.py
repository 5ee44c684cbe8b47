"""Any quantile: single fits, many rows, the kernel's lower bounds, and every method."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import mean_pinball_loss
from sklearn.model_selection import KFold

from regsubsets import LAD, InputError, QuantileRegression, SubsetSearch, compare, load
from regsubsets.engine.bounds.objective import Objective
from regsubsets.losses import loss_of
from regsubsets.losses.bounded import BoundedLoss
from regsubsets.losses.quantile import solution
from tests.helpers import brute_force, examples, flat, r_cases, r_data, random_frame, rho, seeds
from tests.lower_bounds import bounds_of_full_model
from tests.ways import BRANCHING, searching

quantiles = st.sampled_from([0.05, 0.25, 0.5, 0.9])


@pytest.mark.parametrize("case", r_cases("quantiles"), ids=lambda case: f"{case['data']}-{case['q']}")
def test_equals_quantreg(case):
    fit = QuantileRegression.from_formula(case["formula"], r_data(case["data"]), q=case["q"]).fit()
    assert (fit.q, fit.rho, fit.aic) == pytest.approx((case["q"], case["rho"], case["aic"]), rel=1e-9)
    assert not fit.unique or np.allclose(fit.params, case["params"], rtol=1e-7)


def test_the_median_is_lad(ild):
    half, lad = (
        kind.from_formula("y ~ x1 + x2 + x13", ild).fit(cov_type="nonrobust") for kind in (QuantileRegression, LAD)
    )
    assert (2 * half.rho, half.tau, half.rsquared, half.bic) == pytest.approx((lad.sae, lad.tau, lad.rsquared, lad.bic))
    np.testing.assert_allclose([half.params, half.bse], [lad.params, lad.bse])


def test_inference_follows_the_formulas():
    frame, q, z = random_frame(0, n=300, p=3), 0.8, stats.norm.ppf(0.975)
    large, small = (
        QuantileRegression.from_formula(f, frame, q=q).fit(cov_type="nonrobust") for f in ("y ~ .", "y ~ x1 + x2")
    )
    e = np.sort(large.resid[large.resid != 0])
    low, high = (round(297 * q + sign * z * math.sqrt(296 * q * (1 - q))) for sign in (-1, 1))
    assert large.tau == pytest.approx(math.sqrt(296) * (e[high - 1] - e[low - 1]) / (2 * z))
    assert large.tau == pytest.approx(math.sqrt(q * (1 - q)) / stats.norm.pdf(stats.norm.ppf(q)), rel=0.3)
    statistic = 2 * (small.rho - large.rho) / (math.sqrt(q * (1 - q)) * large.tau)
    assert large.compare_test(small) == pytest.approx((statistic, stats.chi2.sf(statistic, 1), 1))
    with pytest.raises(InputError, match="same q"):
        large.compare_test(LAD.from_formula("y ~ x1", frame).fit())


@examples(10)
@given(seeds, quantiles, st.sampled_from(["heavy", "ties", "rare level", "spread"]), st.booleans())
def test_merging_rows_changes_nothing(seed, q, kind, misled):
    rng, frame = np.random.default_rng(seed), random_frame(seed, n=700, p=3)
    frame["y"] += rng.standard_cauchy(700) if kind == "heavy" else (kind == "spread") * np.exp(2 * frame["x3"])
    frame = frame.round() if kind == "ties" else frame
    frame["x3"] = 1.0 * (frame.index < 2) if kind == "rare level" else frame["x3"]
    X, y, weights = frame.drop(columns="y").to_numpy(), frame["y"].to_numpy(), rng.integers(1, 4, 700)
    with pytest.MonkeyPatch.context() as patch:
        if misled:
            patch.setattr(solution, "initial_fit", lambda X, *_: rng.standard_normal(X.shape[1]))
        fit = QuantileRegression(y, X, q=q, weights=weights).fit()
    assert fit.rho == pytest.approx(rho(X, y, weights, q=q), rel=1e-9)
    assert np.linalg.matrix_rank(np.column_stack([np.ones(700), X])[fit.resid == 0]) == 4


def awkward_frame(seed, kind, n=30):
    frame = random_frame(seed, n=n, p=5)
    if kind == "ties":
        return frame.round()
    if kind == "repeats":
        return pd.concat([frame[: n // 2].round()] * 2, ignore_index=True)
    if kind == "overlap":
        district = np.resize(np.arange(4), n)
        return frame.assign(x4=district.astype(str), x5=np.where(district < 2, "north", "south")).replace("0", "a")
    return frame.assign(x5=frame["x4"] + 1e-5 * frame["x5"]) if kind == "collinear" else frame


@examples(10)
@given(seeds, quantiles, st.sampled_from(["plain", "ties", "repeats", "overlap", "collinear"]), st.booleans())
def test_the_search_equals_brute_force(seed, q, kind, weighted):
    frame, weights = awkward_frame(seed, kind), np.resize([1.0, 3.0, 0.5], 30) if weighted else None
    frame = frame.assign(x4="d" + frame["x4"]) if kind == "overlap" else frame
    blocks = {name: pd.get_dummies(frame[[name]], dtype=float).to_numpy() for name in frame.columns[1:]}
    expected = brute_force(blocks, frame["y"], lambda X, y, **options: rho(X, y, q=q, **options), weights=weights)
    wanted = [value for size in sorted(expected) for value, _ in expected[size][:2]]
    least_losses = {size: ranked[0][0] for size, ranked in expected.items()}
    aic = min(60 * (1 + math.log(loss / (30 * q * (1 - q)))) + 2 * (size + 1) for size, loss in least_losses.items())
    for way in BRANCHING:
        with searching(way):
            search = SubsetSearch.from_formula("y ~ .", frame, loss="quantile", q=q, weights=weights)
            np.testing.assert_allclose(search.fit(nbest=2, min_size=0).models["rho"], wanted, rtol=1e-6)
            assert search.fit(criterion="aic").models["aic"][0] == pytest.approx(aic, rel=1e-6)


@examples(12)
@given(seeds, quantiles, st.sampled_from(["plain", "ties", "repeats", "collinear"]), st.floats(1, 1.5))
def test_neither_way_overstates_a_lower_bound(way, seed, q, kind, rise):
    frame = awkward_frame(seed, kind, 80)
    relaxation = loss_of(SubsetSearch.from_formula("y ~ .", frame, loss="quantile", q=q)._design).relaxation
    X, y = frame.drop(columns="y").to_numpy(), frame["y"].to_numpy()
    true = np.array([rho(X, y, q=q), *(rho(np.delete(X, j, axis=1), y, q=q) for j in range(5))])
    lower_bounds = bounds_of_full_model(relaxation, relaxation.cold_start, math.inf, [rise * true[0]] * 5)[0]
    assert np.all(lower_bounds <= true * (1 + 1e-8))
    if way == "compiled":
        assert np.all(lower_bounds >= np.minimum(true, rise * true[0]) * (1 - 1e-5))
    elif kind != "collinear":  # it stops within a tenth of one row's loss
        assert lower_bounds[0] >= true[0] * (1 - 0.11 / len(y))


@pytest.mark.parametrize("direction", ["forward", "backward", "both"])
def test_the_bounds_change_no_stepwise_path(direction, monkeypatch):
    search = SubsetSearch.from_formula("y ~ .", r_data("UScrime"), loss="quantile", q=0.3)
    with monkeypatch.context() as patch:
        patch.setattr(BoundedLoss, "lower_bounds_near", Objective.lower_bounds_near)
        plain = search.stepwise(direction, criterion="bic", progress=False).steps
    pd.testing.assert_frame_equal(search.stepwise(direction, criterion="bic", progress=False).steps, plain)


def test_the_checks_score_by_the_check_function():
    frame = random_frame(1, n=60, p=3)
    search = SubsetSearch.from_formula("y ~ .", frame, loss="quantile", q=0.7)
    results = search.cross_validate("bic", cv=KFold(3))
    for (train, test), terms, error in zip(
        KFold(3).split(frame), results.folds["terms"], results.folds["error"], strict=True
    ):
        fit = QuantileRegression(frame["y"][train], frame.loc[train, list(terms)], q=0.7).fit()
        assert error == pytest.approx(mean_pinball_loss(frame["y"][test], fit.predict(frame.loc[test]), alpha=0.7))
    others = search.split("bic", seed=0), search.bootstrap("bic", draws=2, seed=0), search.average(), search.stepwise()
    for shown in (results, search.fit().adequacy(), *others):
        assert "Loss: quantile q: 0.7" in flat(shown.summary())


def test_a_thin_tail_is_warned_of(tmp_path):
    for n, q in itertools.product((40, 600), (0.1, 0.9)):
        results = SubsetSearch.from_formula("y ~ .", random_frame(0, n=n, p=2), loss="quantile", q=q).fit()
        results.save(tmp_path / "results.json")
        for shown in (load(tmp_path / "results.json"), results.best(), compare([results.best()])):
            assert (f"4 of the rows lie {'above' if q > 0.5 else 'below'}" in flat(shown.summary())) == (n == 40)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": "quantile", "q": 90}, "below 1"),
        ({"q": 0.9}, 'use loss="quantile"'),
        ({"loss": "lad", "q": 0.5}, "q="),
    ],
)
def test_a_wrong_q(hald, options, message):
    with pytest.raises(InputError, match=message):
        SubsetSearch.from_formula("y ~ .", hald, **options)


def test_rows_that_are_fitted_by_zero_have_the_errors_of_any_other_level():
    """Shifting a response changes no residual. Here it takes the fit of half of the rows to 0."""
    births = r_data("birthwt")
    kilos = (births["bwt"] / 1000).round()
    fits = [
        QuantileRegression.from_formula("y ~ age + C(race)", births.assign(y=kilos - shift), q=0.3).fit()
        for shift in (0, 3)
    ]
    np.testing.assert_allclose(fits[1].tau, fits[0].tau)
    np.testing.assert_allclose(fits[1].bse, fits[0].bse)
