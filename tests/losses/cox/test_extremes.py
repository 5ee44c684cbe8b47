"""Extreme predictors and monotone likelihoods, against fits that lack the rows which then count for nothing."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from regsubsets import SubsetSearch
from regsubsets.losses import loss_of
from regsubsets.losses.cox import newton
from tests.helpers import xs
from tests.losses.cox.by_definition import PlainCox, matrix_of, survival_frame
from tests.ways import searching

TERMS = xs(1, 2, 3)
FORMULA = "Surv(start, stop, event) ~ x1 + x2 + x3 + strata(centre) + offset(x4)"


def cox(frame, **options):
    return SubsetSearch.from_formula(FORMULA, frame, loss="cox", **options)


def plain_of(frame, ties="efron"):
    return PlainCox(frame.stop, frame.event, starts=frame.start, strata=frame.centre, offset=frame.x4, ties=ties)


@pytest.mark.parametrize("size", [9999.0, 1e7, 1e10])
@pytest.mark.parametrize("row", ["first event", "censored"])
def test_an_extreme_row_that_fits_perfectly_counts_for_nothing(size, row):
    frame = survival_frame(0, 150, effect=1.0)
    extreme = frame["stop"].idxmin() if row == "first event" else frame["stop"].idxmax()
    frame.loc[extreme, ["start", "event", "x1"]] = [0, True, size] if row == "first event" else [0, False, -size]
    rest = frame.drop(extreme)
    deviance, coefficients = plain_of(rest).fit(matrix_of(rest, TERMS))
    with searching("plain"):
        results = cox(frame).fit()
    assert results.optimal
    assert "likelihood" not in " ".join(results.notes)
    best = results.best(size=3)
    assert -2 * best.llf == pytest.approx(deviance, rel=1e-9)
    assert_allclose(best.params, coefficients, rtol=1e-5)

    without = cox(rest).fit().best(size=3)
    assert_allclose(best.bse, without.bse, rtol=1e-5)
    assert_allclose(best.predict_survival(rest, [20, 90]), without.predict_survival(rest, [20, 90]), atol=1e-6)
    errors = [fit.predict(90, rest, pred_type="surv").standard_errors for fit in (best, without)]
    assert_allclose(*errors, atol=1e-6)


def spoilt_frame(seed):
    """Give a table with huge codes in a few cells, and perhaps a column that puts the events in order."""
    rng = np.random.default_rng(seed)
    frame = survival_frame(seed, rng.choice([15, 60]), n_times=rng.choice([None, 6]))
    in_order = frame["stop"].sort_values().index
    for rows in rng.choice(4, 2):
        chosen = [in_order[:1], in_order[:3], in_order[-2:], frame.index[~frame["event"]][::2]][rows]
        frame.loc[chosen, rng.choice(TERMS)] = rng.choice([-1, 1]) * 10.0 ** rng.choice([3, 4, 6])
    if seed % 3 == 0:
        frame["x3"] = rng.random(len(frame)) - frame["stop"]
    return frame


@pytest.mark.parametrize("seed", range(12))
def test_fits_are_minima_and_the_search_finds_the_best(seed):
    frame = spoilt_frame(seed)
    ties = ["efron", "breslow"][seed % 2]
    plain = plain_of(frame, ties)
    loss = loss_of(cox(frame, ties=ties)._design)
    deviances = {}
    for model in itertools.chain(*(itertools.combinations(range(3), size) for size in range(4))):
        X = frame[list(TERMS)].to_numpy()[:, model]
        linear = X @ loss.coefficients(model)
        deviances[model] = plain.deviance(linear)
        assert loss.value(model) + loss.partial_likelihood.least == pytest.approx(deviances[model], abs=1e-5)
        for column, step in itertools.product(X.T, [-0.1, -1e-4, -1e-8, 1e-8, 1e-4, 0.1]):
            assert plain.deviance(linear + step * column) > deviances[model] - 1e-5
        assert all(deviances[model] < deviances[small] + 1e-5 for small in deviances if set(small) < set(model))

    with searching("plain"):
        results = cox(frame, ties=ties).fit(min_size=0)
    least = [min(deviance for model, deviance in deviances.items() if len(model) == size) for size in range(4)]
    assert results.optimal
    assert_allclose(-2 * results.models["llf"], least, atol=1e-5)


def test_a_fit_that_fails_spoils_the_proof(monkeypatch):
    monkeypatch.setattr(newton, "_MOST_STEPS", 1)
    results = cox(survival_frame(0, effect=2.0)).fit()
    assert not results.optimal
    assert "could not be maximised" in " ".join(results.notes)


@pytest.mark.parametrize("cov_type", [None, "nonrobust", "HC0", "cluster"])
@pytest.mark.parametrize("groups", [None, "g"])
def test_an_infinite_coefficient_has_no_error_and_the_others_are_those_of_the_limit(cov_type, groups):
    frame = survival_frame(1, 120).assign(g=np.arange(120) % 12)
    frame["x3"] = 1.0 * (~frame["event"] & (frame["x3"] > 0))
    rest = frame.query("x3 == 0")
    errors = {"cov_type": cov_type, "cov_kwds": {"groups": frame["g"]} if cov_type == "cluster" else None}
    with pytest.warns(UserWarning, match="monotone"):
        best = cox(frame, groups=groups).fit().best(size=3, **errors)
    assert np.isnan([best.bse["x3"], best.pvalues["x3"], *best.conf_int().loc["x3"]]).all()
    assert np.isnan(best.wald_test("x1 = x3 = 0", scalar=True).pvalue)
    limit = cox(rest, groups=groups, force_out="x3").fit().best(size=2, **errors)
    assert_allclose(best.bse[:2], limit.bse, rtol=1e-6)
    assert_allclose(best.pvalues[:2], limit.pvalues, rtol=1e-5)


def test_a_code_in_most_rows_does_not_make_a_finite_coefficient_infinite():
    frame = survival_frame(2, 200, effect=1.0)
    frame.loc[frame.index[:130], "event"] = False
    rest = frame[130:]
    frame.loc[frame.index[:130], "x1"] = -1e9
    best = cox(frame).fit().best(size=3)
    assert_allclose(best.params, plain_of(rest).fit(matrix_of(rest, TERMS))[1], rtol=1e-5)
    assert best.bse.notna().all()


def test_a_difference_that_all_but_orders_the_times_has_its_finite_maximum():
    """The predictor spans thousands there. The expected value is Nelder and Mead's, on sums of logarithms."""
    rng = np.random.default_rng(0)
    a, gap = rng.standard_normal((2, 400))
    frame = pd.DataFrame({"a": a, "b": a + gap, "time": np.exp(-gap + 0.002 * rng.standard_normal(400)), "event": True})
    latest_first = frame.sort_values("time", ascending=False)[["a", "b"]].to_numpy()

    def minus_llf(coefficients):
        linear = latest_first @ coefficients
        return np.sum(np.logaddexp.accumulate(linear) - linear)

    expected = minimize(minus_llf, [-100, 100], method="Nelder-Mead", options={"xatol": 1e-7, "fatol": 1e-9})
    best = SubsetSearch.from_formula("Surv(time, event) ~ a + b", frame, loss="cox").fit().best(size=2)
    assert best.llf == pytest.approx(-expected.fun, rel=1e-8)
    assert_allclose(best.params, expected.x, rtol=1e-4)
