import dataclasses
import pickle

import numpy as np
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.regression.linear_model import RegressionResultsWrapper

from regsubsets import InputError, SubsetSearch, datasets
from tests.helpers import HALD_RSS, brute_force, columns_of, r_data, random_frame, seeds, with_factor, xs
from tests.ways import WAYS, searching

from_formula = SubsetSearch.from_formula


def test_hald(search):
    models = search.fit().models
    assert list(models.columns) == ["size", "rank", "terms", "rss", "rsquared", "rsquared_adj", "cp", "aic", "bic"]
    assert models["terms"].tolist() == [xs(4), xs(1, 2), xs(1, 2, 4), xs(1, 2, 3, 4)]
    np.testing.assert_allclose(models["rss"], HALD_RSS, atol=5e-5)
    np.testing.assert_allclose(models["cp"], [138.7308, 2.6782, 3.0182, 5], atol=5e-5)


def test_coleman():
    models = from_formula("y ~ .", datasets.load("coleman")).fit(max_size=4).models
    assert models["terms"].tolist() == [xs(3), xs(3, 4), xs(1, 3, 4), xs(1, 3, 4, 5)]
    np.testing.assert_allclose(models["rss"], [90.2488, 72.4264, 63.8353, 63.1216], atol=5e-5)
    np.testing.assert_allclose(models["cp"], [4.9749, 2.8328, 2.8361, 4.6702], atol=5e-5)


@pytest.mark.parametrize("intercept", ["1", "0"])
@pytest.mark.parametrize("weighted", [False, True])
def test_statistics_and_best_equal_statsmodels(hald, intercept, weighted):
    weights = np.arange(1.0, 14) if weighted else None
    results = from_formula(f"y ~ {intercept} + .", hald, weights=weights).fit(nbest=2)
    for row in results.models.itertuples():
        expected = smf.wls(
            f"y ~ {intercept} + {'+'.join(row.terms)}", hald, weights=1 if weights is None else weights
        ).fit()
        best = results.best(size=row.size, rank=row.rank)
        assert isinstance(best, RegressionResultsWrapper)
        assert isinstance(best.model, sm.WLS if weighted else sm.OLS)
        assert type(best.model).__name__ == ("WLS" if weighted else "OLS")
        assert row.rss == pytest.approx(expected.ssr)
        for name in ("rsquared", "rsquared_adj", "aic", "bic"):
            assert getattr(row, name) == pytest.approx(getattr(expected, name))
        for name in ("params", "bse", "pvalues", "fvalue", "aic", "df_resid", "HC3_se", "condition_number", "resid"):
            np.testing.assert_allclose(getattr(best, name), getattr(expected, name), rtol=1e-7, err_msg=name)
        intervals = best.get_prediction(hald[3:6]).summary_frame()
        np.testing.assert_allclose(intervals, expected.get_prediction(hald[3:6]).summary_frame())
        assert list(intervals.index) == [3, 4, 5]


def test_best_keeps_the_rest_of_statsmodels(search, hald):
    best, expected = search.fit().best(), smf.ols("y ~ x1 + x2", hald).fit()
    np.testing.assert_allclose(best.get_influence().cooks_distance[0], expected.get_influence().cooks_distance[0])
    np.testing.assert_allclose(best.get_robustcov_results("HC1").predict(hald), expected.fittedvalues)
    assert best.t_test("x1 = x2").pvalue == pytest.approx(expected.t_test("x1 = x2").pvalue)
    assert "ignore the selection" in best.summary().as_text()
    assert "split()" in best.summary().as_html()


@pytest.mark.parametrize(
    ("criterion", "terms"),
    [
        ("rsquared", xs(1, 2, 3, 4, 5)),
        ("rsquared_adj", xs(1, 3, 4)),
        ("cp", xs(3, 4)),
        ("cp_le_k", xs(3, 4)),
        ("bic", xs(3, 4)),
        ("aic", xs(1, 3, 4)),
    ],
)
def test_each_criterion_on_coleman(criterion, terms):
    assert tuple(from_formula("y ~ .", datasets.load("coleman")).fit().best(criterion).params.index[1:]) == terms


@given(seeds)
def test_both_readings_of_cp(seed):
    results = from_formula("y ~ .", random_frame(seed, sigma=3)).all_subsets()
    models = results.models
    assert len(results.best("cp").params) - 1 == models["size"][models["cp"].idxmin()]
    assert len(results.best("cp_le_k").params) - 1 == models["size"][models["cp"] <= models["size"] + 1 + 1e-9].min()


def test_on_noise_bic_chooses_no_term():
    frame = random_frame(1, n=200, active=0)
    search = from_formula("y ~ .", frame)
    assert list(search.fit().best("bic").params.index) == ["Intercept"]
    assert search.fit(criterion="bic").models["terms"].tolist() == [()]
    assert len(search.fit(min_size=1).best("bic").params) == 2
    np.testing.assert_allclose(search.fit().best().predict(frame[["x5"]][:3]), [frame["y"].mean()] * 3)


@pytest.mark.parametrize("way", WAYS)
@given(
    seed=seeds,
    hierarchy=st.booleans(),
    intercept=st.booleans(),
    forced=st.sampled_from([(), ("x2",), ("g",)]),
    barred=st.sampled_from([(), ("x1",)]),
)
def test_formulas_with_every_option_match_brute_force(way, seed, hierarchy, intercept, forced, barred):
    frame, formula = with_factor(seed), f"{int(intercept)} + x1 + g + x2 + bs(x3, df=4) + x1:g + x1:x2"
    matrix = patsy.dmatrix(formula, frame)
    blocks = {
        name: np.asarray(matrix)[:, place]
        for name, place in matrix.design_info.term_name_slices.items()
        if name != "Intercept"
    }
    weights = np.random.default_rng(seed).uniform(0.5, 2, len(frame))

    def admissible(terms):
        whole = all(part in terms for term in terms for part in term.split(":"))
        return set(forced) <= set(terms) and not set(barred) & set(terms) and (whole or not hierarchy)

    expected = brute_force(blocks, frame["y"], admissible=admissible, weights=weights, intercept=intercept)
    with searching(way):
        search = from_formula(
            f"y ~ {formula}", frame, weights=weights, hierarchy=hierarchy, force_in=forced, force_out=barred
        )
        results = search.fit(nbest=2)
    wanted = [model for size in sorted(expected) if size for model in expected[size][:2]]
    assert [set(terms) for terms in results.models["terms"]] == [set(terms) for _, terms in wanted]
    np.testing.assert_allclose(results.models["rss"], [value for value, _ in wanted])
    assert list(results.which.columns) == formula.split(" + ")[1:]
    assert [tuple(results.which.columns[row]) for row in results.which.to_numpy()] == results.models["terms"].tolist()


def test_by_column_splits_a_factor():
    search = from_formula("y ~ g + x1", with_factor(), by="column")
    assert search.terms == ("g[T.b]", "g[T.c]", "g[T.d]", "x1")
    assert search.fit().models["terms"][1] == ("g[T.b]", "x1")
    assert from_formula("y ~ g + x1", with_factor(), by="column", force_in="g").fit().models["size"].tolist() == [3, 4]


def test_a_forced_interaction_brings_its_parents():
    assert from_formula("y ~ x1 * g + x2", with_factor(), force_in="g:x1").fit().models["terms"][0] == (
        "x1",
        "g",
        "x1:g",
    )


@given(seeds, st.sampled_from(["aic", "bic", "cp", "rsquared_adj"]))
def test_a_criterion_search_lists_the_best_overall(seed, criterion):
    search = from_formula("y ~ .", random_frame(seed, p=10, sigma=2))
    expected = search.all_subsets().models.sort_values(criterion, ascending=criterion != "rsquared_adj").head(5)
    found = search.fit(nbest=5, criterion=criterion).models
    assert found["terms"].tolist() == expected["terms"].tolist()
    assert found["rank"].tolist() == [1, 2, 3, 4, 5]


def test_all_subsets_lists_everything_and_criteria_agree_within_a_size(search, hald):
    models = search.all_subsets().models
    assert models["terms"].tolist() == [
        terms for group in brute_force(columns_of(hald), hald["y"]).values() for _, terms in group
    ]
    for _, group in models.groupby("size"):
        assert all(group[name].is_monotonic_increasing for name in ("cp", "aic", "bic"))
        assert all(group[name].is_monotonic_decreasing for name in ("rsquared", "rsquared_adj"))


def test_greedy_paths_on_hald(search):
    assert search.fit(method="forward").models["terms"].tolist() == [xs(4), xs(1, 4), xs(1, 2, 4), xs(1, 2, 3, 4)]
    assert search.fit(method="backward").models["terms"].tolist() == [xs(2), xs(1, 2), xs(1, 2, 4), xs(1, 2, 3, 4)]
    results = search.fit(method="seqrep")
    np.testing.assert_allclose(results.models["rss"], HALD_RSS, atol=5e-5)
    assert not results.optimal
    assert results.gap.isna().all()


@given(seeds)
def test_seqrep_lies_between_forward_and_exact(seed):
    frame = random_frame(seed, n=20, p=9, sigma=3).assign(g=np.resize(list("abc"), 20))
    search = from_formula("y ~ . + x1:x2", frame)
    forward, seqrep, best = (
        search.fit(method=m).models.set_index("size")["rss"] for m in ("forward", "seqrep", "exhaustive")
    )
    assert np.all(seqrep[forward.index] <= forward * (1 + 1e-12))
    assert np.all(best[seqrep.index] <= seqrep * (1 + 1e-12))


def test_arrays(hald):
    X, y = hald.drop(columns="y").to_numpy(), hald["y"].to_numpy()
    fitted = smf.ols("y ~ x1 + x2", hald).fit().fittedvalues
    for exog in (X, X.tolist(), sm.add_constant(X), sm.add_constant(hald.drop(columns="y"))):
        results = SubsetSearch(y, exog).fit()
        np.testing.assert_allclose(results.models["rss"], HALD_RSS, atol=5e-5)
        np.testing.assert_allclose(results.best().predict(exog), fitted)
    best = SubsetSearch(y, X).fit().best()
    np.testing.assert_allclose(best.predict(X[:, :2]), fitted)
    np.testing.assert_allclose(best.predict(X[0]), fitted[:1])
    assert SubsetSearch(y, sm.add_constant(X)).terms == xs(1, 2, 3, 4)
    assert SubsetSearch(y, X, intercept=False).fit().models["rss"].iloc[-1] == pytest.approx(sm.OLS(y, X).fit().ssr)


def test_cp_without_degrees_of_freedom_needs_sigma2(hald):
    search = from_formula("y ~ .", hald[:5])
    results = search.fit()
    assert results.models["cp"].isna().all()
    with pytest.raises(InputError, match="sigma2="):
        results.best("cp")
    models = search.fit(sigma2=4.0).models
    np.testing.assert_allclose(models["cp"], models["rss"] / 4 - 5 + 2 * (models["size"] + 1))


def test_results_are_read_only_and_can_be_pickled(search):
    results = search.fit()
    with pytest.raises(dataclasses.FrozenInstanceError):
        results.optimal = False
    models = results.models
    models.loc[0, "rss"] = 0.0
    assert results.models["rss"][0] == pytest.approx(HALD_RSS[0])
    assert str(pickle.loads(pickle.dumps(results)).best().params) == str(results.best().params)


def test_the_summary_marks_each_choice(search):
    lines = search.fit().summary(digits=4).as_text().splitlines()
    assert "2.6782*+" in next(line for line in lines if "57.9045" in line)
    assert "0.9764*" in next(line for line in lines if "47.9727" in line)


def test_a_long_list_shows_the_best_of_each_size():
    summary = from_formula("mpg ~ .", r_data("mtcars")).all_subsets().summary(max_rows=15)
    assert set(summary.as_frame()["Size"]) == set(range(11))
    assert "15 of 1,024" in summary.as_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nbest": 0}, "nbest must be"),
        ({"nbest": 1.5}, "nbest must be"),
        ({"min_size": 3, "max_size": 2}, "min_size=3 is above max_size=2"),
        ({"min_size": 9}, "min_size=9"),
        ({"method": "exhaustiv"}, "'exhaustive'"),
        ({"criterion": "bick"}, "'bic'"),
        ({"criterion": "rsquared"}, "best"),
        ({"time_limit": 0}, "time_limit"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"progress": "yes"}, "progress"),
        ({"sigma2": -1}, "sigma2"),
    ],
)
def test_bad_options(search, options, message):
    with pytest.raises(InputError, match=message):
        search.fit(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"criterion": "bick"}, "'bic'"),
        ({"size": 7}, "No model of size 7"),
        ({"size": 2, "rank": 2}, "nbest"),
        ({"rank": 2}, "size="),
        ({"criterion": "aic", "size": 2}, "not both"),
    ],
)
def test_bad_choices(search, options, message):
    with pytest.raises(InputError, match=message):
        search.fit().best(**options)
