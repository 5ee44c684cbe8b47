"""What the criteria count with groups or sampling weights, and that a search by them is exact."""

import math

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from regsubsets import SubsetSearch
from regsubsets.losses import loss_of
from tests import ways
from tests.helpers import brute_force, examples, flat, independent, seeds
from tests.sampling.by_definition import (
    CLINICS,
    FAMILIES,
    RESPONSES,
    effective_df_of,
    matrix_of,
    search_of,
    working_fit,
)

ROWS = {
    "groups": {"groups": "clinic"},
    "weights": {"weights": "w", "weight_type": "sampling"},
    "both": {"groups": "clinic", "weights": "w", "weight_type": "sampling"},
}
CRITERIA = ["aic", "bic", "aicc", "hqic", "ebic", 3.5, "cp", "rsquared_adj"]


def weights_and_units(data, rows):
    weights = data["w"] / data["w"].mean() if "weights" in ROWS[rows] else np.ones(len(data))
    units = data["clinic"] if "groups" in ROWS[rows] else np.arange(len(data))
    return np.asarray(weights), units


@pytest.mark.parametrize("rows", ROWS)
@pytest.mark.parametrize("loss", FAMILIES)
def test_the_criteria_charge_for_takeuchis_trace(loss, rows):
    weights, units = weights_and_units(CLINICS, rows)
    full = working_fit(loss, matrix_of(["x", "z", "arm"]), CLINICS[RESPONSES[loss]], weights)
    effective_df = effective_df_of(full, units)
    models = search_of(loss, **ROWS[rows]).all_subsets().models
    expected = np.array([effective_df(matrix_of(terms)) for terms in models["terms"]])
    assert_allclose(models["effective_df"], expected, rtol=1e-5)
    assert_allclose(models["bic"] - models["aic"], (math.log(len(CLINICS)) - 2) * expected, rtol=1e-5)


@pytest.mark.parametrize("rows", [None, *ROWS])
@pytest.mark.parametrize("loss", ["ols", "logistic", "poisson", "gamma", "negative_binomial", "cox"])
def test_the_chosen_model_has_the_criteria_of_its_row(loss, rows):
    results = search_of(loss, terms="z + arm + x + x:arm", **ROWS.get(rows, {})).fit()
    assert ("effective_df" in results.models) == (rows is not None)
    names = ["aic", "bic", "rsquared_adj"] if loss == "ols" else ["aic", "bic"]
    for _, row in results.models.iloc[[1, -2]].iterrows():
        best = results.best(size=row["size"])
        assert_allclose([getattr(best, name) for name in names], row[names].astype(float), rtol=1e-7)


def test_the_cp_of_the_full_model_is_its_effective_df():
    full = search_of("ols", groups="clinic").fit().models.iloc[-1]
    assert_allclose(full["cp"], full["effective_df"])


@pytest.mark.parametrize("n_groups", [2, 4, 5])
def test_fewer_than_five_groups_keep_the_plain_count_and_say_so(n_groups):
    search = search_of("ols", groups=CLINICS["clinic"] % n_groups)
    is_plain = np.allclose(search.all_subsets().models["aic"], search_of("ols").all_subsets().models["aic"])
    assert is_plain == (n_groups < 5)
    for results in (search.fit(), search.average(), search.stepwise(criterion="aic")):
        assert ("fewer than 5 groups" in flat(results.summary())) == is_plain


def test_a_full_model_without_residuals_keeps_the_plain_count_and_says_so():
    rng = np.random.default_rng(0)
    wide = rng.standard_normal((12, 14))
    perfect = rng.standard_normal((12, 3))
    for y, X in ((rng.standard_normal(12), wide), (perfect.sum(axis=1), perfect)):
        results = SubsetSearch(y, X, groups=np.arange(12) % 6).fit(max_size=2)
        assert results.models["effective_df"].tolist() == [2, 3]
        assert "the full model has no residuals" in flat(results.summary())
        assert results.best(size=1).bse.notna().all()


def test_a_term_that_only_one_group_has_is_not_free():
    data = CLINICS.assign(last=1.0 * (CLINICS["clinic"] == 12))
    models = search_of("ols", data, "last", groups="clinic").all_subsets().models
    assert models["effective_df"].diff().iloc[-1] > 1


# Exactness


def panel(seed, n=60):
    """Simulate groups whose terms vary within them to very different degrees, and so have unequal design effects."""
    rng = np.random.default_rng(seed)
    clinic = rng.permutation(np.arange(n) % rng.integers(8, 16))
    between = rng.standard_normal((16, 6))[clinic] * rng.choice([0, 1, 4], 6)
    X = between + rng.standard_normal((n, 6))
    X /= X.std(axis=0)
    data = pd.DataFrame(X, columns=list("abcdef"))
    linear = X @ rng.normal(0, 0.2, 6) + rng.standard_normal(16)[clinic] / 2
    return data.assign(
        clinic=clinic,
        arm=rng.permutation(np.resize(list("pqr"), n)),
        total=data["b"] + data["c"],
        w=rng.lognormal(0, 0.5, n),
        y=linear + rng.standard_normal(n) / 2,
        cured=rng.binomial(1, 1 / (1 + np.exp(-linear))),
        visits=rng.poisson(3 * np.exp(linear)),
        cost=rng.gamma(2, np.exp(linear)),
    )


@pytest.mark.parametrize("rows", ROWS)
def test_the_counts_of_every_subset_and_the_least_of_each_size_are_lower_bounds(rows):
    data = panel(0)
    terms = ["arm", "a", "b", "c", "d"]
    weights, units = weights_and_units(data, rows)
    by_definition = effective_df_of(working_fit("ols", matrix_of(terms, data), data["y"], weights), units)
    loss = loss_of(SubsetSearch.from_formula("y ~ " + " + ".join(terms), data, force_in="a", **ROWS[rows])._design)
    free = [3, 0, 4, 2]
    is_kept = np.ones((16, 5), dtype=bool)
    is_kept[:, free] = (np.arange(16)[:, None] >> np.arange(4)) & 1 == 0
    expected = np.array([by_definition(matrix_of(list(np.array(terms)[kept]), data)) for kept in is_kept])

    swept = loss.counting.effective_df.of_every_subset(free)
    assert_allclose(swept, expected, rtol=1e-4)
    assert np.all(swept <= expected + 1e-9)

    sizes = loss.space.sizes_of(is_kept)
    for kept, least in zip(is_kept, loss.counting.effective_df.least_by_size(is_kept), strict=True):
        includes_it = np.all(is_kept >= kept, axis=1)
        assert np.all(least[sizes[includes_it]] <= expected[includes_it] + 1e-9)
    (least,) = loss.counting.effective_df.least_by_size(is_kept[-1:])
    assert_allclose(least[sizes[0]], expected[0])  # the full model has every eigenvalue


def test_nearly_equal_columns_are_not_swept_and_still_give_the_best_model(no_kernels):
    data = panel(1, n=200)
    data["twin"] = data["a"] + 1e-5 * np.random.default_rng(0).standard_normal(200)
    search = SubsetSearch.from_formula("y ~ a + b + c + d + e + f + arm + twin", data, groups="clinic")
    assert np.ptp(loss_of(search._design).counting.effective_df.of_every_subset(list(range(8)))) == 0
    assert_allclose(search.fit(criterion="aic").models["aic"], search.all_subsets().models["aic"].min())


#: The options of a search, and the sets of terms that they allow.
CONSTRAINTS = [
    ({}, lambda terms: True),
    ({"force_in": "arm"}, lambda terms: "arm" in terms),
    ({"force_in": "b"}, lambda terms: "b" in terms),
    ({"exclusive": [["a", "d"]]}, lambda terms: not {"a", "d"} <= terms),
    ({"together": [["d", "arm"]]}, lambda terms: ("d" in terms) == ("arm" in terms)),
    ({"requires": {"d": "a"}}, lambda terms: "a" in terms or "d" not in terms),
]


def scores_by_brute_force(data, terms, rows, criterion, is_allowed, n_forced):
    """Give the criterion of every least-squares model by its definition, the best first."""
    weights, units = weights_and_units(data, rows)
    columns = matrix_of(terms, data)
    blocks = {term: columns.to_numpy()[:, columns.design_info.term_name_slices[term]] for term in terms}
    n = len(data)

    def matrix(model):
        return np.column_stack([np.ones(n), independent(np.column_stack([np.empty((n, 0)), *map(blocks.get, model)]))])

    def is_admissible(model):
        return is_allowed(set(model)) and ("a:arm" not in model or {"a", "arm"} <= set(model))

    full = working_fit("ols", matrix(terms), data["y"], weights)
    effective_df = effective_df_of(full, units)
    sigma2 = full.deviance / (n - effective_df(matrix(terms)))
    n_free = full.X.shape[1] - 1 - n_forced

    scores = []
    for size, models in brute_force(blocks, data["y"], admissible=is_admissible, weights=weights).items():
        for rss, model in models:
            df = effective_df(matrix(model))
            deviance = n * math.log(2 * math.pi * rss / n) + n - np.log(weights).sum()
            by_criterion = {
                "aic": deviance + 2 * df,
                "bic": deviance + math.log(n) * df,
                "aicc": deviance + 2 * df + 2 * (size + 2) * (size + 3) / (n - size - 3),
                "hqic": deviance + 2 * math.log(math.log(n)) * df,
                "ebic": deviance + math.log(n) * df + 2 * math.log(math.comb(n_free, size - n_forced)),
                3.5: deviance + 3.5 * df,
                "cp": rss / sigma2 - n + 2 * df,
                "rsquared_adj": rss / (n - df),
            }
            scores.append((by_criterion[criterion], frozenset(model)))
    return sorted(scores, key=lambda pair: pair[0])


@examples(60)
@given(
    seeds,
    st.sampled_from(list(ROWS)),
    st.sampled_from(CRITERIA),
    st.sampled_from(CONSTRAINTS),
    st.sampled_from(["e", "total", "a:arm"]),
    st.sampled_from([1, 4]),
    st.sampled_from(["enumerated", "plain"]),
)
def test_least_squares_finds_what_brute_force_does(seed, rows, criterion, constraint, last_term, nbest, way):
    data = panel(seed)
    options, is_allowed = constraint
    terms = ["a", "b", "c", "d", "arm", last_term]
    n_forced = {"arm": 2, "b": 1}.get(options.get("force_in"), 0)
    expected = scores_by_brute_force(data, terms, rows, criterion, is_allowed, n_forced)
    score_of = {model: score for score, model in expected}
    scores = np.array([score for score, _ in expected])

    search = search_of("ols", data, " + ".join(terms), **ROWS[rows], **options)
    with ways.searching(way):
        results = search.fit(criterion=criterion, nbest=nbest)
        chosen = search.fit().best(criterion)
        window = None if criterion in ("cp", "rsquared_adj") else search.average(criterion, delta=7).models
    assert results.optimal
    # An aliased column gives one fit several names, so it is the scores that are compared.
    assert_allclose([score_of[frozenset(model)] for model in results.models["terms"]], scores[:nbest], rtol=1e-7)
    assert_allclose(chosen.ssr, results.models["rss"][0])
    if window is not None:
        assert_allclose(np.sort(window["delta"]), scores[scores <= scores[0] + 7] - scores[0], atol=1e-6)


@pytest.mark.parametrize("loss", [loss for loss in RESPONSES if loss != "ols"])
@examples(3)
@given(seeds, st.sampled_from(list(ROWS)), st.sampled_from(["aic", "bic"]))
def test_every_loss_finds_the_best_of_all_its_subsets(loss, seed, rows, criterion):
    search = search_of(loss, panel(seed, n=90), "a + b + c + d + arm", **ROWS[rows])
    every = np.sort(search.all_subsets().models[criterion])
    with ways.searching("plain"):
        assert_allclose(search.fit(criterion=criterion, nbest=3).models[criterion], every[:3], rtol=1e-7)
        window = search.average(criterion, delta=5).models
    assert_allclose(np.sort(window[criterion]), every[every <= every[0] + 5], rtol=1e-7)


def wide_search(n_columns, seed=0):
    rng = np.random.default_rng(seed)
    groups = np.arange(300) % 30
    X = rng.standard_normal((30, n_columns))[groups] * rng.random(n_columns) + rng.standard_normal((300, n_columns))
    y = X @ rng.normal(0, 0.1, n_columns) + rng.standard_normal(30)[groups] + rng.standard_normal(300)
    return SubsetSearch(y, X, groups=groups)


def test_loaded_kernels_do_not_change_the_answer(kernels):
    search = wide_search(12)
    expected = search.all_subsets().models.nsmallest(5, "aic")
    with ways.searching("compiled"):
        assert search.fit(criterion="aic", nbest=5).models["terms"].tolist() == expected["terms"].tolist()


def test_a_search_that_is_cut_short_is_not_proven():
    search = wide_search(45)
    for results in (search.fit(criterion="aic", time_limit=1e-3), search.fit(time_limit=1e-3)):
        assert not results.optimal
        assert "time limit stopped" in flat(results.summary())
        assert results.best().bse.notna().all()


@pytest.mark.parametrize("backend", ["threading", pytest.param("loky", marks=pytest.mark.thorough)])
def test_workers_do_not_change_the_answer(backend):
    search = wide_search(14)
    expected = search.all_subsets().models.nsmallest(5, "aic")
    with ways.searching("plain"), joblib.parallel_config(backend=backend):
        assert search.fit(criterion="aic", nbest=5, n_jobs=2).models["terms"].tolist() == expected["terms"].tolist()


def test_a_plot_shows_the_choice_of_best_though_another_model_of_its_size_fits_better():
    results = SubsetSearch.from_formula("y ~ a + b + c + d + e + f", panel(27), groups="clinic").fit()
    every = SubsetSearch.from_formula("y ~ a + b + c + d + e + f", panel(27), groups="clinic").all_subsets().models
    hqic = every["aic"] + (2 * math.log(math.log(60)) - 2) * every["effective_df"]
    assert every["terms"][hqic.idxmin()] not in results.models["terms"].tolist()
    drawn = [line.get_ydata() for line in results.plot_criterion("hqic").axes[0].lines]
    assert_allclose(np.concatenate(drawn).min(), hqic.min())


@pytest.mark.parametrize("way", ["few terms", "plain"])
def test_adjusted_rsquared_finds_its_best_model_where_the_larger_ones_have_no_value(way):
    has_undefined = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        groups = np.arange(48) // 6
        values = rng.standard_normal((8, 7))[groups] + 0.05 * rng.standard_normal((48, 7))  # all but equal in a group
        search = SubsetSearch(values[:, 0], values[:, 1:], groups=groups)
        every_value = search.all_subsets().models["rsquared_adj"]
        has_undefined.append(not np.isfinite(every_value).all())
        with ways.searching(way):
            assert_allclose(search.fit(criterion="rsquared_adj").models["rsquared_adj"], every_value.max())
    assert any(has_undefined)
