"""A model is its formula, also where factors overlap. The expected values come from patsy's matrix of each model."""

import itertools

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

from regsubsets import LAD, SubsetSearch, leaps
from regsubsets.losses.least_squares.kernel_search import ill_conditioned
from tests.helpers import brute_force, examples, flat, independent, rss, sae, seeds
from tests.ways import WAYS, searching

from_formula = SubsetSearch.from_formula
TERMS = [
    "region",
    "district",
    "kind",
    "finish",
    "copy",
    "x",
    "north",
    "kind:finish",
    "region:kind",
    "x:region",
    "x:kind",
]


def houses(seed=0, n=60):
    """Districts are nested in regions, kind and finish share the level "none", and two terms repeat others."""
    rng = np.random.default_rng(seed)
    district, kind = rng.permutation(np.arange(n) % 5), rng.permutation(np.resize(["none", "own", "shared"], n))
    finish = np.where(kind == "none", "none", rng.permutation(np.resize(["fine", "rough"], n)))
    frame = pd.DataFrame({"district": [f"d{i}" for i in district], "kind": kind, "finish": finish})
    frame = frame.assign(
        region=np.where(district < 2, "n", "s"), copy=frame["kind"].str.upper(), north=1.0 * (district < 2)
    )
    frame["x"] = rng.standard_normal(n)
    effects = np.array([0, 2, 4, 1, 5])[district] + 3 * (kind == "own") + 2 * (finish == "fine")
    return frame.assign(y=effects + frame["x"] + rng.standard_normal(n))


class Problem:
    """A random formula on a random table."""

    def __init__(self, seed, loss, most=6):
        rng = np.random.default_rng(seed)
        self.frame, self.loss = houses(seed, int(rng.choice([24, 45]))), loss
        self.terms = rng.choice(TERMS, rng.integers(3, most + 1), replace=False).tolist()
        self.intercept, self.forced = int(rng.random() < 0.7), self.terms[: rng.choice([0, 0, 1, 2])]
        self.weights = rng.uniform(0.5, 2, len(self.frame)) if rng.random() < 0.3 else None
        options = {"loss": loss, "weights": self.weights, "force_in": self.forced}
        self.search = from_formula(self.formula(self.terms), self.frame, **options)

    def formula(self, terms):
        return " + ".join([f"y ~ {self.intercept}", *terms])

    def admissible(self, terms):
        parents = {part for term in terms for part in term.split(":") if part in self.terms}
        return parents | set(self.forced) <= set(terms)

    def matrix(self, terms):
        return np.asarray(patsy.dmatrices(self.formula(terms), self.frame)[1])[:, self.intercept :]

    def fit(self, terms):
        """Give the rank and the loss."""
        X = independent(self.matrix(terms), self.intercept)
        return X.shape[1], {"ols": rss, "lad": sae}[self.loss](
            X, self.frame["y"].to_numpy(), self.weights, self.intercept
        )

    def listed(self):
        options = {"weights": self.weights, "intercept": self.intercept}
        loss = {"ols": rss, "lad": sae}[self.loss]
        return brute_force(self.terms, self.frame["y"], loss, self.admissible, self.matrix, **options)


def check_exact(problem, **options):
    expected = problem.listed()
    truth = {terms: (size, value) for size, models in expected.items() for value, terms in models}
    models = problem.search.fit(nbest=3, min_size=0, **options).models
    wanted = [(size, value) for size in sorted(expected) for value, _ in expected[size][:3]]
    np.testing.assert_allclose(models.iloc[:, [0, 3]], wanted, atol=1e-7)
    np.testing.assert_allclose([truth[terms] for terms in models["terms"]], wanted, atol=1e-7)
    every = problem.search.all_subsets().models
    assert sorted(every["terms"]) == sorted(truth)
    assert problem.search.fit(criterion="aic").models["aic"][0] == pytest.approx(every["aic"].min())


@examples(25)
@given(seeds, st.sampled_from([*WAYS, "split"]))
def test_least_squares_search_matches_brute_force(seed, way):
    with searching("compiled" if way == "split" else way) as patch:
        patch.setattr(ill_conditioned, "_OPENING_COST", 1 if way == "split" else 10**6)
        check_exact(Problem(seed, "ols"))


@examples(5)
@given(seeds)
def test_lad_search_matches_brute_force(seed):
    check_exact(Problem(seed, "lad", 4))


@pytest.mark.thorough
@examples(4)
@given(seeds)
def test_so_does_either_way_under_a_time_limit(way, seed):
    check_exact(Problem(seed, "lad", 5), time_limit=600)


@pytest.mark.parametrize("loss", ["ols", "lad", "poisson", "logistic"])
def test_a_time_limit_changes_nothing_where_a_term_adds_nothing(way, loss):
    frame = houses().assign(y=lambda f: (f["y"] > 4 if loss == "logistic" else f["y"].abs().round()).astype(int))
    search = from_formula("y ~ region + district + kind + copy + x", frame, loss=loss)
    expected = search.all_subsets().models.groupby("size")["aic"].min()
    np.testing.assert_allclose(search.fit(min_size=0, time_limit=600).models["aic"], expected)


@examples(20)
@given(seeds, st.sampled_from(["ols", "ols", "lad"]), st.sampled_from(["backward", "both"]))
def test_stepwise_ends_where_no_formula_nearby_has_a_smaller_aic(seed, loss, direction):
    problem = Problem(seed, loss, 5)
    results, n = problem.search.stepwise(direction, criterion="aic"), len(problem.frame)

    def aic(terms):
        size, value = problem.fit(terms)
        return n * (1 + (loss == "lad")) * np.log(value) + 2 * size

    held = set(results.terms)
    nearby = [held ^ {term} for term in (problem.terms if direction == "both" else held)]
    assert all(aic(terms) >= aic(held) - 1e-6 for terms in nearby if problem.admissible(terms))
    if len(results.steps):
        np.testing.assert_allclose(results.steps[["size", results.steps.columns[6]]].iloc[-1], problem.fit(held))


@examples(15)
@given(seeds, st.sampled_from(["forward", "backward", "seqrep"]))
def test_greedy_search_lists_models_by_their_rank(seed, method):
    problem = Problem(seed, "ols", 5)
    truth = {terms: (size, value) for size, models in problem.listed().items() for value, terms in models}
    models = problem.search.fit(method=method, nbest=2, min_size=0).models
    np.testing.assert_allclose(models[["size", "rss"]], [truth[terms] for terms in models["terms"]])


@examples(20)
@given(seeds)
def test_the_chosen_fit_has_the_coefficients_of_its_formula(seed):
    problem = Problem(seed, "ols", 5)
    results = problem.search.fit()
    for row in results.models.itertuples():
        fit, matrix = results.best(size=row.size), patsy.dmatrices(problem.formula(row.terms), problem.frame)[1]
        columns = pd.DataFrame(matrix, columns=matrix.design_info.column_names)
        assert len(fit.params) == row.size + problem.intercept
        assert fit.ssr == pytest.approx(row.rss)
        np.testing.assert_allclose(fit.model.exog, columns[fit.params.index])
        np.testing.assert_allclose(fit.predict(problem.frame), fit.fittedvalues)
        assert all(repr(name) in " ".join(fit.model.notes) for name in set(columns) - set(fit.params.index))


def test_which_models_are_listed():
    frame = houses()
    nested = from_formula("y ~ region + district", frame).all_subsets().models
    assert dict(zip(nested["terms"], nested["size"], strict=True)) == {(): 0, ("region",): 1, ("district",): 4}
    assert from_formula("y ~ kind + finish", frame).fit().models["size"].tolist() == [2, 3]
    forced = from_formula("y ~ region + district", frame, force_in=["region", "district"]).fit().models
    assert (forced["terms"].tolist(), forced["size"].tolist()) == ([("region", "district")], [4])


def test_a_term_is_tested_on_the_dimensions_that_it_adds():
    frame = houses()
    step = from_formula("y ~ kind + finish", frame).stepwise("forward", start="kind", f_enter=0).steps.iloc[0]
    small = smf.ols("y ~ kind", frame).fit()
    statistic, pvalue, df = smf.ols("y ~ kind + I(finish == 'fine')", frame).fit().compare_f_test(small)
    assert (step["statistic"], step["pvalue"], step["size"] - 2) == pytest.approx((statistic, pvalue, df))


@pytest.mark.parametrize("options", [{"direction": "backward"}, {"start": ["region", "district"]}])
@pytest.mark.parametrize("criterion", [None, "aic"])
def test_a_term_that_adds_nothing_leaves_first_and_untested(options, criterion, loss):
    results = from_formula("y ~ region + district + kind", houses(), loss=loss).stepwise(**options, criterion=criterion)
    first = results.steps.iloc[0]
    assert (first["action"], first["term"], np.isnan(first["statistic"])) == ("drop", "region", True)
    assert results.terms == ("district", "kind")
    assert "no test" in flat(results.summary())


def test_the_screen_keeps_each_model_that_spans_the_full_one():
    models = from_formula("y ~ region + district + kind + finish + copy", houses()).screen(3).models
    assert set(models["terms"][models["kept"]]) == {("district", "kind", "finish"), ("district", "finish", "copy")}


@pytest.mark.parametrize("method", ["pairwise", "mccabe-arvesen"])
def test_a_confidence_set_counts_subsets_by_rank(method):
    frame, terms = houses(), ["region", "district", "kind", "finish", "x"]
    expected = brute_force(terms, frame["y"], matrix=lambda t: patsy.dmatrix("+".join(["1", *t]), frame)[:, 1:])[7]
    results = from_formula("y ~ " + " + ".join(terms), frame).confidence_set(7, method=method, seed=0)
    assert results.n_subsets == len(expected) == 3
    assert results.models["terms"][0] == expected[0][1]
    assert results.models["rss"][0] == pytest.approx(expected[0][0])


def test_the_checks_after_selection(loss):
    frame, terms = houses(n=120), ("district", "kind", "finish", "x")
    search = from_formula("y ~ region + district + kind + finish + x", frame, loss=loss)
    assert search.bootstrap("bic", draws=5, seed=0).models.iloc[0][["size", "terms"]].tolist() == [8, terms]
    assert search.split(lambda s: s.stepwise("backward").best(), seed=0).terms == terms
    assert search.fit().adequacy().models["df"].tolist() == [7, 6, 5, 4, 3, 2, 1, 0]
    assert search.transformations("bic", ["identity"]).models["size"].tolist() == [8]


def test_held_out_errors_and_leverages_are_those_of_the_formula():
    from sklearn.model_selection import KFold

    frame, same = houses(n=90), "y ~ district + kind + I(finish == 'fine') + x"
    search, fit = from_formula("y ~ region + district + kind + finish + x", frame), smf.ols(same, frame).fit()
    errors = [
        frame["y"][test] - smf.ols(same, frame.iloc[train]).fit().predict(frame.iloc[test])
        for train, test in KFold(3).split(frame)
    ]
    assert search.cross_validate("bic", cv=KFold(3)).error == pytest.approx(np.mean(np.concatenate(errors) ** 2))
    np.testing.assert_allclose(
        search.influence("bic").diagnostics["cooks_distance"], fit.get_influence().cooks_distance[0]
    )
    assert search.fit().press().models["press"].iloc[-1] == pytest.approx(fit.get_influence().ess_press)


@pytest.mark.parametrize("formula", ["y ~ kind + finish", "y ~ kind * finish", "y ~ 0 + finish + kind"])
def test_a_prediction_that_the_data_cannot_estimate_is_a_warning(formula, loss):
    terms = from_formula(formula, houses()).terms
    frame = houses()
    fit = from_formula(formula, frame, loss=loss, force_in=terms).fit().best("rsquared")
    fit.predict(frame)
    with pytest.warns(UserWarning, match="cannot estimate the prediction for 1 row"):
        fit.predict(pd.DataFrame({"kind": ["own", "own"], "finish": ["fine", "none"]}))


def test_a_lad_fit_names_its_aliased_columns():
    frame = houses()
    fit = LAD.from_formula("y ~ district + region", frame).fit()
    assert fit.sae == pytest.approx(sae(pd.get_dummies(frame["district"], dtype=float), frame["y"]))
    assert "'region[T.s]'" in flat(fit.summary())
    with pytest.warns(UserWarning, match="cannot estimate"):
        fit.predict({"district": "d0", "region": "s"})


def test_leaps_lists_no_singular_model():
    which = leaps.regsubsets("y ~ region + district", houses(), nbest=10).summary().which
    X = patsy.dmatrix("region + district", houses())
    assert all(np.linalg.matrix_rank(X[:, row]) == row.sum() for row in which.to_numpy())
    assert (which.index == 4).sum() == sum(
        np.linalg.matrix_rank(X[:, [0, *columns]]) == 5 for columns in itertools.combinations(range(1, 6), 4)
    )
