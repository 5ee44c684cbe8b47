"""Logistic and Poisson searches, against brute force over statsmodels' GLM."""

import math
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from regsubsets import SubsetSearch
from regsubsets.losses import loss_of
from regsubsets.losses.glm.logistic import Logistic
from regsubsets.losses.glm.poisson import Poisson
from tests.helpers import brute_force, examples, glm_frame, r_cases, r_data, seeds
from tests.lower_bounds import bounds_of_full_model

losses = st.sampled_from(["logistic", "poisson"])
KINDS = ["plain", "strong", "skewed", "overlap", "separated", "collinear"]


def deviance_of(loss, offset=None):
    def deviance(X, y, weights=None, intercept=True):
        family = sm.families.Binomial() if loss == "logistic" else sm.families.Poisson()
        X = np.column_stack([np.ones((len(y), int(intercept))), X])
        if X.shape[1] == 0:
            return family.deviance(
                y, family.fitted(np.zeros(len(y)) if offset is None else offset), 1 if weights is None else weights
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return sm.GLM(y, np.linalg.qr(X)[0], family, offset=offset, var_weights=weights).fit(tol=1e-11).deviance

    return deviance


def awkward_frame(seed, loss, kind, n=90):
    frame = glm_frame(seed, loss, n, 5, 2.0 if kind == "strong" else 0.6)
    if kind == "skewed":
        frame["x3"] = np.exp(1.5 * frame["x3"])
    if kind == "collinear":
        frame["x5"] = frame["x1"] + 1e-6 * frame["x5"]
    if kind in ("overlap", "separated"):
        frame["x4"] = np.resize(list("abcd"), n)
        frame["x5"] = np.where(frame["x4"] < "c", "north", "south") if kind == "overlap" else 1.0 * (frame.index < 3)
    if kind == "separated":
        frame.loc[(frame["x4"] == "ab"[seed % 2]) | (frame.index < 3), "y"] = 0
    return frame


@examples(24)
@given(seeds, losses, st.sampled_from(KINDS), st.booleans(), st.booleans())
def test_the_search_equals_brute_force(seed, loss, kind, weighted, intercept):
    frame = awkward_frame(seed, loss, kind)
    weights, offset = (np.resize([1.0, 3.0, 0.5, 2.0, 1.0], 90), np.linspace(-1, 1, 90)) if weighted else (None, None)
    blocks = {name: pd.get_dummies(frame[[name]], dtype=float).to_numpy() for name in frame.columns[1:]}
    expected = brute_force(blocks, frame["y"], deviance_of(loss, offset), weights=weights, intercept=intercept)
    options = {"weights": weights, "weight_type": "precision", "offset": offset} if weighted else {}
    search = SubsetSearch.from_formula(f"y ~ . + {int(intercept)}", frame, loss=loss, **options)
    wanted = [value for size in sorted(expected) for value, _ in expected[size][:2]]
    np.testing.assert_allclose(search.fit(nbest=2, min_size=0).models["deviance"], wanted, rtol=1e-6, atol=1e-5)
    best = search.fit(criterion="aic").models.iloc[0]
    least = min(ranked[0][0] + 2 * size for size, ranked in expected.items())
    assert best["deviance"] + 2 * best["size"] == pytest.approx(least, rel=1e-6)


@examples(40)
@given(
    seeds,
    losses,
    st.sampled_from(["plain", "strong", "skewed", "separated"]),
    st.sampled_from([0.0, 1.0, 30.0]),
    st.booleans(),
)
def test_no_lower_bound_is_overstated(seed, loss, kind, wildness, trials):
    frame = awkward_frame(seed, loss, kind)
    weights = np.resize([1, 5, 40], 90) if trials and loss == "logistic" else np.ones(90)
    frame["y"] = np.round(weights * np.where(frame.index % 2, frame["y"], 0.2 + 0.6 * frame["y"])) / weights
    relaxation = loss_of(SubsetSearch.from_formula("y ~ .", frame, loss=loss, weights=weights)._design).relaxation
    matrices = (
        pd.get_dummies(frame.drop(columns=["y", *name]), drop_first=True, dtype=float)
        for name in [[], *([n] for n in frame.columns[1:])]
    )
    true = np.array([deviance_of(loss)(X.to_numpy(), frame["y"].to_numpy(), weights) for X in matrices])
    rng = np.random.default_rng(seed)
    start = wildness * rng.standard_normal(1 + relaxation.span.width)
    for cutoff in (math.inf, 0.5 * true[0]):  # the second stops the iterations early
        lower_bounds = bounds_of_full_model(relaxation, start, cutoff, 0.999 * true[1:])[0]
        assert np.all(lower_bounds <= true * (1 + 1e-8) + 1e-7)
        assert lower_bounds[0] >= min(cutoff, 0.99 * true[0]) - 1e-6
    # A start near the optimum takes no iteration at all.
    near = bounds_of_full_model(relaxation, relaxation.cold_start, math.inf, true[1:])[1]
    for shift in 0.02 * rng.standard_normal((5, len(near))):
        lower_bounds = bounds_of_full_model(relaxation, near + shift, math.inf, np.full(5, 1.0001 * true[0]))[0]
        assert np.all(lower_bounds <= true * (1 + 1e-8) + 1e-7)


@pytest.mark.parametrize("family", [Logistic, Poisson])
def test_the_conjugate_of_a_family_is_the_least_tilted_deviance(family):
    y = np.array([0, 0.25, 1.0]) * (1 if family is Logistic else 8)
    grid = np.linspace(-12, 12, 48001)[:, None]
    rows = family.expand(family.prepare(y), grid)
    lowest, highest = family.score_range(family.prepare(y))
    assert np.all((lowest <= rows.scores) & (rows.scores <= highest))
    for scores in rows.scores[4000:-4000:4000]:
        least = np.min(rows.deviances + 2 * scores * grid, axis=0)
        np.testing.assert_allclose(family.conjugate(family.prepare(y), scores), least, rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "formula", "loss"),
    [
        ("birthwt", "low ~ age + lwt + C(race) + smoke + C(ptl) + ht + ui", "logistic"),
        ("mtcars", "carb ~ mpg + C(cyl) + disp + hp + drat + wt + qsec", "poisson"),
    ],
)
def test_public_tables(name, formula, loss):
    data, (response, right) = r_data(name), formula.split(" ~ ")
    data = data.assign(low=1 * (data["bwt"] < 2500)) if name == "birthwt" else data
    blocks = {
        term: pd.get_dummies(data[term[2:-1]], dtype=float).to_numpy() if "(" in term else data[term].to_numpy()
        for term in right.split(" + ")
    }
    expected = brute_force(blocks, data[response], deviance_of(loss))
    models = SubsetSearch.from_formula(formula, data, loss=loss).fit(min_size=0).models
    assert list(models) == ["size", "rank", "terms", "deviance", "llf", "rsquared", "aic", "bic"]
    assert models["terms"].tolist() == [expected[size][0][1] for size in sorted(expected)]
    np.testing.assert_allclose(models["deviance"], [expected[size][0][0] for size in sorted(expected)], rtol=1e-7)


@pytest.mark.parametrize("case", r_cases("glm"), ids=lambda case: f"{case['data']}-{case['direction']}")
def test_stepwise_follows_r(case):
    search = SubsetSearch.from_formula(case["formula"], r_data(case["data"]), loss=case["loss"])
    steps = search.stepwise(case["direction"], criterion="aic").steps
    np.testing.assert_allclose(steps["aic"], case["aic"], rtol=1e-7)


def test_stepwise_tests_are_likelihood_ratios():
    frame = glm_frame(0, "logistic", 200, 4)
    first = SubsetSearch.from_formula("y ~ .", frame, loss="logistic").stepwise().steps.iloc[0]
    fit = sm.Logit(frame["y"], sm.add_constant(frame[first["term"]])).fit(disp=False)
    assert (first["statistic"], first["pvalue"]) == pytest.approx((fit.llr, stats.chi2.sf(fit.llr, 1)), rel=1e-6)


def test_complete_separation_ranks_by_the_infimum():
    frame = glm_frame(0, "logistic", 60, 9).assign(y=lambda f: f["x2"] + f["x5"] > 0)
    search = SubsetSearch.from_formula("y ~ .", frame, loss="logistic")
    for results in (search.fit(criterion="bic"), search.fit(criterion="bic", n_jobs=2)):
        assert (results.models["terms"][0], results.models["deviance"][0]) == (("x2", "x5"), 0)
        assert "'x2', 'x5' predict 60 rows perfectly" in " ".join(results.notes)
    assert search.stepwise(criterion="aic").stop_reason == "exact_fit"


def test_more_columns_than_rows():
    frame = glm_frame(0, "poisson", 8, 10, 1.0)
    expected = brute_force(
        {n: frame[n].to_numpy() for n in frame.columns[1:]},
        frame["y"],
        deviance_of("poisson"),
        lambda terms: len(terms) < 3,
    )
    models = SubsetSearch.from_formula("y ~ .", frame, loss="poisson").fit(max_size=2).models
    np.testing.assert_allclose(models["deviance"], [expected[1][0][0], expected[2][0][0]], rtol=1e-6)
