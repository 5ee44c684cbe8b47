"""Searches with a random intercept, against a likelihood that is written out with whole covariance matrices."""

import itertools
import types

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from regsubsets import InputError, SubsetSearch
from regsubsets.engine.scheduling import timer
from regsubsets.losses.mixed import few_terms
from tests.helpers import examples, flat, independent, public, random_frame, seeds


def grouped_frame(seed, n=60, p=5, n_groups=14, spread=1.0):
    """The groups are unbalanced, some have one row, and x2 is constant within each."""
    frame, rng = random_frame(seed, n, p, active=3), np.random.default_rng([seed, 2])
    groups = np.floor(n_groups * rng.random(n) ** 2).astype(int)
    frame["x2"] = rng.normal(size=n_groups)[groups]
    frame["y"] += spread * rng.normal(size=n_groups)[groups]
    return frame.assign(g=groups)


def greatest_llf(frame, terms, intercept=True):
    n, y = len(frame), frame["y"].to_numpy()
    columns = pd.get_dummies(frame[list(terms)], dtype=float).to_numpy() if terms else np.empty((n, 0))
    X = np.column_stack([np.ones((n, int(intercept))), independent(columns, intercept)])
    values, vectors = np.linalg.eigh(np.equal.outer(*[frame["g"].to_numpy()] * 2).astype(float))

    def deviance(log_share):
        variances = 1 + np.exp(log_share) * np.round(values)
        whitening = vectors.T / np.sqrt(variances)[:, None]
        residuals = whitening @ y - whitening @ X @ np.linalg.lstsq(whitening @ X, whitening @ y, rcond=None)[0]
        return n * np.log(2 * np.pi * residuals @ residuals / n) + n + np.log(variances).sum()

    start = min(np.arange(-24.0, 14, 2), key=deviance)
    return -optimize.minimize_scalar(deviance, bounds=(start - 2, start + 2), options={"xatol": 1e-7}).fun / 2


@pytest.mark.parametrize(("spread", "intercept"), [(0, True), (1, True), (100, True), (1, False)])
def test_every_fit_is_the_maximum(spread, intercept):
    frame = grouped_frame(0, p=3, spread=spread)
    models = SubsetSearch.from_formula(f"y ~ . + {int(intercept)} + (1 | g)", frame).all_subsets().models
    expected = [greatest_llf(frame, terms, intercept) for terms in models["terms"]]
    np.testing.assert_allclose(models["llf"], expected, atol=1e-6)


@pytest.mark.parametrize("time_limit", [None, 600], ids=["every set", "branch and bound"])
@examples(10)
@given(seeds, st.sampled_from([0, 0.3, 1, 30]), st.sampled_from(["plain", "factor", "dependent", "constraints"]))
def test_the_search_equals_listing_every_model(time_limit, seed, spread, kind):
    frame = grouped_frame(seed, p=6, spread=spread)
    if kind == "factor":
        frame["x6"] = np.resize(list("abc"), 60)
    if kind == "dependent":
        frame["x6"] = frame["x2"] - frame["x3"]
    rules = {"exclusive": [("x1", "x3")], "requires": {"x2": "x5"}} if kind == "constraints" else {}
    search = SubsetSearch.from_formula("y ~ . + (1 | g)", frame, **rules)
    every = search.all_subsets().models
    by_size = search.fit(nbest=2, min_size=0, time_limit=time_limit).models
    np.testing.assert_allclose(by_size["llf"], every["llf"][every["rank"] <= 2])
    by_bic = search.fit(nbest=3, criterion="bic", time_limit=time_limit).models
    np.testing.assert_allclose(by_bic["bic"], every["bic"].nsmallest(3))
    assert len(search.average("aic", 4).models) == np.sum(every["aic"] <= every["aic"].min() + 4)


def test_the_kernel_gives_the_same_models(way, monkeypatch):
    monkeypatch.setattr(few_terms, "_MOST_TERMS", 0)
    frame = grouped_frame(1, n=90, p=5).assign(**{f"z{j}": np.sin(j * np.arange(90.0)) for j in range(1, 4)})
    search = SubsetSearch.from_formula("y ~ . + (1 | g)", frame)
    every = search.all_subsets().models
    assert search.fit(min_size=0).models["terms"].tolist() == every["terms"][every["rank"] == 1].tolist()


def test_wages():
    """The values are lme4's."""
    formula = "lwage ~ educ + black + hisp + exper + married + union + poorhlth + (1 | nr)"
    best = SubsetSearch.from_formula(formula, public("wooldridge", "wagepan")).fit(criterion="aic").models.iloc[0]
    assert best["terms"] == ("educ", "black", "exper", "married", "union")
    assert (best["aic"], best["bic"]) == pytest.approx((4449.99245, 4501.03427), abs=1e-5)


def test_a_variance_of_zero_is_the_least_squares_fit():
    frame = random_frame(0, 60, 5).assign(g=np.arange(60) // 3)
    frame -= 0.9 * frame.groupby("g").transform("mean").assign(g=0)  # so the groups differ less than by chance
    mixed = SubsetSearch.from_formula("y ~ . + (1 | g)", frame).fit()
    plain = SubsetSearch.from_formula("y ~ . - g", frame).fit()
    assert np.all(mixed.models["group_sd"] == 0)
    np.testing.assert_allclose(mixed.models["aic"], plain.models["aic"] + 4)
    np.testing.assert_allclose(mixed.models["residual_sd"] ** 2, plain.models["rss"] / 60)
    assert "their variance is 0" in flat(mixed.summary())


def test_a_response_that_is_constant_within_groups_gets_a_warning():
    frame = grouped_frame(0)
    frame["y"] = frame.groupby("g")["y"].transform("mean")
    assert "keep one row of each" in flat(SubsetSearch.from_formula("y ~ . + (1 | g)", frame).fit().summary())


def test_a_perfect_fit_and_more_columns_than_rows():
    frame = grouped_frame(0).assign(y=lambda d: d["x1"] - d["x3"])
    assert SubsetSearch.from_formula("y ~ . + (1 | g)", frame).fit(max_size=2).models["terms"].iloc[-1] == ("x1", "x3")
    wide = grouped_frame(1, n=12, p=14, n_groups=4)
    best = SubsetSearch.from_formula("y ~ . + (1 | g)", wide).fit(max_size=1).models.iloc[-1]
    assert best["llf"] == pytest.approx(max(greatest_llf(wide, [f"x{j}"]) for j in range(1, 15)), abs=1e-6)


def test_stepwise_tests_by_the_likelihood_ratio():
    frame = grouped_frame(2)
    search = SubsetSearch.from_formula("y ~ . + (1 | g)", frame)
    first = search.stepwise().steps.iloc[0]
    assert first["statistic"] == pytest.approx(2 * (greatest_llf(frame, [first["term"]]) - greatest_llf(frame, [])))
    tested = search.fit().adequacy().models.iloc[0]
    fall = 2 * (greatest_llf(frame, search.terms) - greatest_llf(frame, tested["terms"]))
    assert tested["statistic"] == pytest.approx(fall)


def test_a_time_limit_leaves_a_valid_gap(monkeypatch):
    search = SubsetSearch.from_formula("y ~ . + (1 | g)", grouped_frame(3, n=100, p=13))
    true = search.fit().models.set_index("size")["llf"]
    for limit in (2, 60, 300):
        monkeypatch.setattr(timer, "time", types.SimpleNamespace(monotonic=itertools.count().__next__))
        results = search.fit(time_limit=limit, progress=False)
        found = results.models.set_index("size")["llf"]
        assert np.all(found - 50 * np.log1p(-results.gap[found.index]) >= true[found.index] - 1e-8)
        assert limit > 2 or not results.optimal


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs the groups"),
        ({"groups": np.zeros(60)}, "one group"),
        ({"groups": np.arange(60)}, "its own group"),
        ({"groups": "g", "weights": np.full(60, 0.5)}, "takes no weights"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(InputError, match=cause):
        SubsetSearch.from_formula("y ~ x1", grouped_frame(0), loss="mixed", **options)
