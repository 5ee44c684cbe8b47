"""Searches that eliminate a forced factor, against statsmodels and against the search on all its columns."""

import itertools
import math
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch
from regsubsets.design import design as design_module
from regsubsets.engine.bounds.relaxation import Query
from regsubsets.losses import loss_of
from regsubsets.losses.intercepts import within_laplace
from regsubsets.procedures import checks

N_LEVELS = 12
LOSSES = ["ols", "poisson", "logistic", "gamma", "negative_binomial", "mixed"]
TERMS = "a + b + C(g) + c + d + f"


@pytest.fixture(autouse=True)
def _eliminate_few_levels(monkeypatch):
    monkeypatch.setattr(design_module, "FEWEST_FIXED_EFFECTS", 5)


def table(loss, seed=0, n_rows=240):
    """Make levels of unequal sizes. z is constant within them, and the groups h cross them."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n_rows, 4)), columns=list("abcd"))
    data["g"] = rng.permutation(np.append(np.arange(n_rows // 2) % N_LEVELS, rng.integers(N_LEVELS, size=n_rows // 2)))
    data["h"] = rng.integers(15, size=n_rows)
    data["f"] = rng.choice(list("pqr"), size=n_rows)
    data["z"] = rng.normal(size=N_LEVELS)[data.g]
    data["a"] += data.z
    data["w"] = rng.integers(1, 4, size=n_rows)
    data["t"] = rng.uniform(1, 5, size=n_rows)
    linear = 0.5 * data.a - 0.3 * data.b + 0.2 * (data.f == "q") - 0.3 * data.z
    draw = {
        "ols": lambda: linear + rng.normal(size=n_rows),
        "mixed": lambda: linear + rng.normal(size=n_rows) + rng.normal(size=15)[data.h],
        "poisson": lambda: rng.poisson(np.exp(linear)),
        "logistic": lambda: (rng.logistic(size=n_rows) < linear).astype(int),
        "gamma": lambda: rng.gamma(3, np.exp(linear)),
        "negative_binomial": lambda: rng.poisson(rng.gamma(2, np.exp(linear))),
    }
    return data.assign(y=draw[loss]())


def search_of(loss, data, terms=TERMS, force_in="C(g)", groups_of_mixed="h", **options):
    if loss == "mixed":
        return SubsetSearch.from_formula(f"y ~ {terms} + (1 | {groups_of_mixed})", data, force_in=force_in, **options)
    return SubsetSearch.from_formula(f"y ~ {terms}", data, loss=loss, force_in=force_in, **options)


def both_ways(make_search, run, eliminates=True):
    """Give what a function of a search returns with the factor eliminated, and then with its columns."""
    answers = []
    with pytest.MonkeyPatch.context() as patch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # each is also among the notes, which are compared
        for fewest, is_expected in [(5, eliminates), (math.inf, False)]:
            patch.setattr(design_module, "FEWEST_FIXED_EFFECTS", fewest)
            search = make_search()
            assert (loss_of(search._design).within is not None) == is_expected
            answers.append(run(search))
    return answers


def assert_same_search(make_search, eliminates=True, tolerance=1e-6, **options):
    def run(search):
        results = search.fit(**{"nbest": 2} | options)
        return results, results.best()

    (ours, our_best), (dense, dense_best) = both_ways(make_search, run, eliminates)
    pd.testing.assert_frame_equal(ours.models, dense.models, rtol=tolerance, atol=tolerance / 10)
    assert ours.notes == dense.notes
    assert ours.optimal == dense.optimal
    is_finite = np.isfinite(dense_best.bse)
    pd.testing.assert_series_equal(np.isfinite(our_best.bse), is_finite)
    assert_allclose(our_best.params[is_finite], dense_best.params[is_finite], rtol=10 * tolerance, atol=tolerance)
    assert_allclose(our_best.bse[is_finite], dense_best.bse[is_finite], rtol=10 * tolerance)
    return ours


CASES = {
    "plain": {},
    "other contrasts": {"terms": "a + b + C(g, Helmert) + c + f", "force_in": "C(g, Helmert)"},
    "no intercept": {"terms": "0 + C(g) + a + b + c + d + t"},
    "absorbed before": {"terms": "z + " + TERMS},
    "absorbed after": {"terms": TERMS + " + z + I(g < 4)"},
    "absorbed and forced": {"terms": "z + " + TERMS, "force_in": ["z", "C(g)"]},
    "aliased within the levels": {"terms": TERMS + " + I(a + z) + I(b - c)"},
    "two forced factors": {"force_in": ["C(g)", "f"]},
    "hierarchy": {"terms": "a * f + b + C(g) * c"},
    "nothing else": {"terms": "C(g)"},
    "frequencies": {"weights": "w", "weight_type": "frequency"},
}


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("case", CASES)
def test_the_search_is_that_on_all_the_columns(loss, case):
    assert_same_search(lambda: search_of(loss, table(loss), **CASES[case]))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    "options", [{"criterion": "aic", "nbest": 5}, {"method": "seqrep"}, {"max_size": N_LEVELS + 1}]
)
def test_other_goals_and_methods(loss, options):
    assert_same_search(lambda: search_of(loss, table(loss, seed=1)), **options)


@pytest.mark.parametrize("loss", LOSSES[:-1])
@pytest.mark.parametrize("options", [{"groups": "h"}, {"weights": "t", "weight_type": "sampling"}])
def test_effective_degrees_of_freedom(loss, options):
    results = assert_same_search(lambda: search_of(loss, table(loss), **options), criterion="aic", nbest=4)
    assert "effective_df" in results.models


def completed(data):
    rng = np.random.default_rng(1)
    return [data.assign(b=data.b.where(data.index % 9 > 0, rng.normal(size=len(data)))) for _ in range(3)]


@pytest.mark.parametrize("loss", LOSSES)
def test_completed_tables(loss):
    assert_same_search(lambda: search_of(loss, completed(table(loss))))


@pytest.mark.parametrize("loss", ["ols", "poisson"])
@pytest.mark.parametrize("groups", ["h", "h % 5", "g", "g // 2", "g // 2 + (h == 0)", "h % 3", None])
@pytest.mark.parametrize(("is_imputed", "leading"), [(False, "0"), (False, "a + f"), (True, "a")])
def test_effective_degrees_of_freedom_where_the_residuals_show_no_variance(loss, groups, is_imputed, leading):
    """Some levels have one row, only zeros, or one group. One term lies in one group, and one is absorbed."""
    data = table(loss, n_rows=480)
    data.loc[0, ["g", "y"]] = N_LEVELS, 1
    if not is_imputed:  # the ridge in a fit on all the columns makes a stack count only a part of such a level
        data.loc[data.g == 3, "y"] = 0
    data["k"] = data.eval(groups or "h")
    data["in_one"] = data.t * (data.k == 2)
    options = {"groups": "k"} if groups else {"weights": "t", "weight_type": "sampling"}
    tables = completed(data) if is_imputed else data

    def make_search():
        return search_of(loss, tables, f"{leading} + C(g) + b + in_one + z", **options)

    ours, dense = both_ways(make_search, lambda search: search.fit(nbest=2).models)
    pd.testing.assert_frame_equal(ours, dense, rtol=1e-5)


def test_cp_counts_the_effective_degrees_of_freedom_of_the_intercept():
    assert_same_search(lambda: search_of("ols", table("ols"), groups="h", force_in=["C(g)", "b"]), criterion="cp")


@pytest.mark.parametrize("loss", ["poisson", "negative_binomial"])
@pytest.mark.parametrize("offset", ["log(t)", "I(5 * t)"])
def test_offsets(loss, offset):
    data = table(loss)
    assert_same_search(lambda: search_of(loss, data.assign(y=data.y * data.t.round()), f"{TERMS} + offset({offset})"))


def test_dispersion_and_constraints():
    data = table("negative_binomial")
    assert_same_search(lambda: search_of("poisson", data, dispersion="estimate", max_correlation=0.05))


@pytest.mark.parametrize("loss", ["poisson", "logistic", "negative_binomial"])
@pytest.mark.parametrize("levels", [[3, 7], [0, 5]])
@pytest.mark.parametrize("extra", ["", " + only_there", pytest.param(" + separating", marks=pytest.mark.thorough)])
def test_levels_that_are_predicted_perfectly(loss, levels, extra):
    data = table(loss)
    data.loc[data.g == levels[0], "y"] = 0
    data.loc[data.g == levels[1], "y"] = int(loss == "logistic")
    data["only_there"] = data.t * data.g.isin(levels)
    data["separating"] = ((data.y == 0) & (data.t > 4)).astype(int)
    results = assert_same_search(lambda: search_of(loss, data, TERMS + extra))
    assert f"'C(g)' predicts {data.g.isin(levels).sum()} rows perfectly" in " ".join(results.notes)


def test_a_candidate_that_alone_separates():
    data = table("logistic")
    data["separating"] = ((data.y == 0) & (data.t > 4)).astype(int)
    results = assert_same_search(lambda: search_of("logistic", data, TERMS + " + separating"))
    assert "'separating' predicts" in " ".join(results.notes)


@pytest.mark.parametrize("loss", ["logistic", "poisson"])
@pytest.mark.parametrize("intercepts", ["", " + (1 | h)"])
@pytest.mark.parametrize("is_complete", [False, True])
def test_a_candidate_that_separates_only_within_the_levels(loss, intercepts, is_complete):
    data = table(loss)
    is_separated = (data.y == 0) & (is_complete | (data.t > 4))
    data["separating"] = is_separated + data.z
    n_rows = len(data) if is_complete and loss == "logistic" else is_separated.sum()
    results = search_of(loss, data, "a + C(g) + separating" + intercepts).fit()
    assert f"'C(g)', 'separating' predict {n_rows} rows perfectly" in " ".join(results.notes)


@pytest.mark.parametrize("nesting", ["g // 3", "2 * g + h % 2", "g // 4 * 20 + h"])
def test_groups_that_are_nested_or_partly_crossed(nesting):
    data = table("mixed")
    data["k"] = data.eval(nesting)
    data["y"] += np.random.default_rng(0).normal(size=100)[data.k]
    assert_same_search(lambda: search_of("mixed", data, groups_of_mixed="k"))


@pytest.mark.parametrize("nesting", ["g // 3", "2 * g + h % 2", "h"])
def test_tests_that_rest_on_few_groups(nesting):
    data = table("mixed", n_rows=36 if nesting == "g // 3" else 240)
    data["k"] = data.eval(nesting)
    of_groups = np.random.default_rng(0).normal(size=(2, 100))[:, data.k]
    data["of_group"] = of_groups[0]
    data["y"] += of_groups.sum(axis=0)

    def pvalues(search):
        loss = loss_of(search._design)
        drops = [[other for other in loss.space.full if other != term] for term in loss.space.free]
        return [loss.test(tuple(drop), loss.space.full).log_pvalue for drop in drops]

    ours, dense = both_ways(lambda: search_of("mixed", data, TERMS + " + of_group", groups_of_mixed="k"), pvalues)
    assert_allclose(ours, dense, rtol=1e-5, atol=1e-5)


INTERCEPTS = {
    "crossed": "(1 | h)",
    "within the levels": "(1 | g:f)",
    "around the levels": "(1 | k)",
    "two": "(1 | h) + (1 | g:f)",
}


def with_intercepts(loss, intercepts, terms="a + b + C(g) + c + d", seed=0, zeros=(), **options):
    data = table(loss, seed)
    data["k"] = data.g // 2
    shifts = np.random.default_rng(seed).normal(size=15)[data.h] + (data.g % 3 == 0) * (data.f == "p")
    if loss == "ols":
        data["y"] += shifts
    else:
        data.loc[(shifts < -0.3) & (data.w > 1) | data.g.isin(zeros), "y"] = 0
    return lambda: search_of(loss, data, f"{terms} + {intercepts}", **options)


@pytest.mark.parametrize("loss", ["poisson", "logistic", "negative_binomial"])
@pytest.mark.parametrize("intercepts", INTERCEPTS)
def test_random_intercepts_of_a_glm(loss, intercepts):
    assert_same_search(with_intercepts(loss, INTERCEPTS[intercepts]), tolerance=1e-4)


@pytest.mark.parametrize("terms", ["a + b + C(g) + c", "0 + C(g) + a + b", "z + a + C(g) + c", "C(g)"])
@pytest.mark.parametrize("loss", ["ols", "poisson"])
def test_several_random_intercepts(loss, terms):
    eliminates = loss != "ols" or not terms.startswith("0")
    assert_same_search(with_intercepts(loss, INTERCEPTS["two"], terms), eliminates, tolerance=1e-4)


@pytest.mark.parametrize("loss", ["ols", "poisson", "negative_binomial"])
@pytest.mark.parametrize("intercepts", ["(1 | few) + (1 | f)", "(1 | few) + (1 | nest)", "(1 | k) + (1 | few)"])
def test_degrees_of_freedom_of_the_tests_under_random_intercepts(loss, intercepts):
    data = table(loss).eval("few = h % 8").eval("nest = few % 4").eval("k = g // 2")
    data["of_group"] = np.random.default_rng(0).normal(size=8)[data.few]
    data.loc[(data.g == 4) | (data.few < 3) & (data.w > 1), "y"] = 0

    def limits(search):
        loss = loss_of(search._design)
        drops = [tuple(other for other in loss.space.full if other != term) for term in loss.space.free]
        return [loss.limits_of_test(drop, loss.space.full) for drop in drops]

    ours, dense = both_ways(lambda: search_of(loss, data, f"a + C(g) + of_group + {intercepts}"), limits)
    assert_allclose(ours, dense, rtol=1e-3)


@pytest.mark.parametrize(("loss", "terms"), [("ols", "a + b + C(g)"), ("poisson", "a + b + C(g)"), ("poisson", "C(g)")])
def test_completed_tables_under_random_intercepts(loss, terms):
    """What imputing adds to the count of the levels is approximate, but is the same in every model."""
    offset = " + offset(b / 3)" if loss == "poisson" else ""
    formula = f"{terms} + (1 | h) + (1 | f){offset}"
    ours, dense = both_ways(
        lambda: search_of(loss, completed(table(loss)), formula), lambda search: search.fit().models
    )
    assert_allclose(ours.effective_df, dense.effective_df, atol=0.01)
    assert_allclose(np.diff(ours.effective_df), np.diff(dense.effective_df), rtol=1e-4)


def test_fits_go_on_with_the_columns_if_the_constants_are_not_found(monkeypatch):
    monkeypatch.setattr(within_laplace, "_MOST_TRIALS", 1)
    monkeypatch.setattr(within_laplace, "_MOST_FAILURES", 0)
    assert_same_search(with_intercepts("poisson", "(1 | h)"), eliminates=False)  # which its first fits show
    make_search = with_intercepts("poisson", INTERCEPTS["two"])
    assert_same_search(make_search)
    pd.testing.assert_frame_equal(*both_ways(make_search, lambda search: search.stepwise().steps), rtol=1e-4)


@pytest.mark.parametrize("loss", ["poisson", "logistic"])
def test_random_intercepts_beside_levels_that_are_predicted_perfectly(loss):
    results = assert_same_search(with_intercepts(loss, "(1 | h)", zeros=[4, 9]), tolerance=1e-4)
    assert results.models.rsquared_marginal.isna().all()


@pytest.mark.parametrize(
    ("seed", "terms", "expected_llf", "expected_sd"), [(152, ["a"], -47.37, 3.38), (0, ["a", "c"], -46.95, 2.37)]
)
def test_fixed_effects_keep_their_columns_under_quadrature(seed, terms, expected_llf, expected_sd):
    """The values are those of glmer(nAGQ = 25). In the second, Laplace's reaches -38.05 at an SD of 417."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(100, 3)), columns=list("abc"))
    data["g"] = np.arange(100) % 16
    data["h"] = rng.integers(33, size=100)
    linear = 1.5 * data.a + rng.normal(size=100)[data.h]
    data["y"] = (rng.logistic(size=100) < linear).astype(int)

    def run(search):
        loss = loss_of(search._design)
        model = loss.design.model([*terms, "C(g)"])
        return -loss.value(model) / 2, loss.variances(model).item() ** 0.5

    formula = "a + b + c + C(g) + (1 | h)"
    for found in both_ways(lambda: search_of("logistic", data, formula), run, eliminates=False):
        assert found == pytest.approx((expected_llf, expected_sd), abs=0.01)


def test_levels_that_cross_many_groups_keep_their_columns(monkeypatch):
    monkeypatch.setattr(within_laplace, "_FEW_ROWS", 0)
    assert_same_search(with_intercepts("poisson", "(1 | h)"), eliminates=False)
    assert_same_search(with_intercepts("poisson", "(1 | k)"), tolerance=1e-4)


def test_random_intercepts_with_an_offset_and_frequencies():
    terms = "a + b + C(g) + offset(log(t))"
    assert_same_search(with_intercepts("poisson", "(1 | h)", terms, weights="w"), tolerance=1e-4)


def test_the_columns_stay_where_elimination_would_not_serve():
    data = table("mixed", n_rows=600)
    assert_same_search(lambda: search_of("mixed", data.assign(h=data.index // 2)), eliminates=False)
    assert_same_search(lambda: search_of("ols", data, "a + b + c:C(g)", force_in="c:C(g)"), eliminates=False)
    exact = data.assign(y=data.a + data.z)
    ours, dense = both_ways(lambda: search_of("ols", exact), lambda search: search.fit().models, eliminates=False)
    pd.testing.assert_frame_equal(ours, dense)


@pytest.mark.parametrize("loss", LOSSES)
def test_stepwise_selection_and_averages(loss):
    def run(search):
        return search.stepwise().steps, search.average()

    (our_steps, ours), (dense_steps, dense) = both_ways(lambda: search_of(loss, table(loss)), run)
    pd.testing.assert_frame_equal(our_steps, dense_steps, rtol=1e-5)
    assert_allclose(ours.params, dense.params, rtol=1e-4, atol=1e-6)
    assert_allclose(ours.bse, dense.bse, rtol=1e-4)


@pytest.mark.parametrize(
    ("loss", "family"),
    [
        ("ols", sm.families.Gaussian()),
        ("poisson", sm.families.Poisson()),
        ("logistic", sm.families.Binomial()),
        ("gamma", sm.families.Gamma(sm.families.links.Log())),
    ],
)
def test_the_best_of_each_size_is_that_of_statsmodels(loss, family):
    data = table(loss)
    results = search_of(loss, data, "a + b + c + d + C(g)").fit()
    for size, found in enumerate(results.models["rss" if loss == "ols" else "deviance"]):
        formulas = ["y ~ " + " + ".join(["C(g)", *terms]) for terms in itertools.combinations("abcd", size)]
        assert found == pytest.approx(min(smf.glm(each, data, family=family).fit().deviance for each in formulas))
    best = results.best()
    expected = smf.glm(best.model.formula, data, family=family).fit(tol=1e-13)
    assert_allclose(best.params, expected.params[best.params.index], atol=1e-5)
    assert_allclose(best.bse, expected.bse[best.params.index], rtol=1e-5)


def test_likelihoods_with_a_nuisance_parameter_are_those_of_statsmodels():
    formula = "y ~ a + b + C(g)"
    data = table("negative_binomial")
    expected = smf.negativebinomial(formula, data).fit(method="bfgs", maxiter=500, gtol=1e-8, disp=False).llf
    assert search_of("negative_binomial", data, formula[4:]).fit().models.llf.iloc[-1] == pytest.approx(expected)
    data = table("mixed")
    expected = smf.mixedlm(formula, data, groups="h").fit(reml=False).llf
    assert search_of("mixed", data, formula[4:]).fit().models.llf.iloc[-1] == pytest.approx(expected)


@pytest.mark.parametrize("loss", ["poisson", "logistic", "gamma"])
def test_bounds_lie_just_under_the_fits(loss):
    data = table(loss)
    if loss != "gamma":
        data.loc[data.g == 2, "y"] = 0
    within = loss_of(search_of(loss, data)._design).within
    relaxation = pickle.loads(pickle.dumps(within.relaxation))
    models = [model for size in range(6) for model in itertools.combinations(range(5), size)]
    starts = np.tile(relaxation.cold_start, (len(models), 1))
    bounds = relaxation.attempt(Query.of_models(within.space.masks(models), starts, np.full(len(models), np.inf)))
    shortfalls = [within.value(model) for model in models] - bounds.lower_bounds
    assert np.all((shortfalls >= 0) & (shortfalls < 1e-3))


@pytest.mark.parametrize("loss", ["ols", "poisson", "mixed"])
def test_a_stopped_search_gives_its_gaps_by_the_true_sizes(loss):
    data = table(loss)
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(data), 30))).add_prefix("x")
    results = search_of(loss, data.join(noise), " + ".join(["C(g)", *noise])).fit(time_limit=1e-3)
    assert not results.optimal
    assert results.gap.index.tolist() == list(range(N_LEVELS - 1, N_LEVELS + 30))
    assert results.gap.max() > 0


def test_eliminated_levels_do_not_count_toward_the_limit_on_columns(monkeypatch):
    monkeypatch.setattr(checks, "MAX_EXACT_COLUMNS", 10)
    monkeypatch.setattr(checks, "MAX_MODELS", 4)
    assert search_of("ols", table("ols")).fit().optimal
    with pytest.raises(InputError, match="at most 10 columns, not 17"):
        search_of("lad", table("ols")).fit()
