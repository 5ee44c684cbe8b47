"""Cox searches and what follows them, against brute force over a plain partial likelihood, and against R."""

import itertools
import math
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from regsubsets import SubsetSearch
from regsubsets.losses import loss_of
from tests.gallery import plots_of
from tests.helpers import brute_force, examples, flat, public, r_cases, seeds, xs
from tests.losses.cox.by_definition import PlainCox, matrix_of, survival_frame
from tests.lower_bounds import bounds_of_full_model
from tests.ways import searching

TERMS = xs(1, 2, 3, 4)
MONOTONE = ["level without events", "reference without events", "level first", "level last", "ordered"]
KINDS = ["plain", "strong", "skewed", "collinear", "factor", *MONOTONE]
rules = st.sampled_from(["efron", "breslow"])
numbers_of_times = st.sampled_from([None, 5])
R_MODELS = {
    "veteran": ("Surv(time, status) ~ trt + celltype + karno + diagtime + age + prior", "efron"),
    "heart": ("Surv(start, stop, event) ~ age + year + transplant + strata(surgery)", "breslow"),
}


def awkward_frame(seed, kind, n_times=None):
    frame = survival_frame(seed, 60, 4, effect=3.0 if kind == "strong" else 0.7, n_times=n_times)
    if kind == "skewed":
        frame["x3"] = np.exp(2 * frame["x3"])
    if kind == "collinear":
        frame["x4"] = frame["x1"] + 1e-6 * frame["x4"]
    if kind == "ordered":
        frame["x4"] = -frame["stop"]
    if kind == "factor" or kind in MONOTONE[:4]:
        frame["x4"] = np.resize(list("abc"), len(frame))
    if kind.endswith("without events"):
        frame.loc[frame["x4"] == ("a" if kind.startswith("reference") else "b"), "event"] = False
    if kind == "level first":
        frame.loc[frame["x4"] != "b", "stop"] += 100
    if kind == "level last":
        frame.loc[frame["x4"] == "b", "stop"] += 100
    return frame


def both_ways(frame, terms=TERMS, *, ties="efron", late=False, stratified=False, weighted=False, **constraints):
    """Give a search, and the plain likelihood of the same model."""
    options = {"ties": ties}
    if weighted:
        options["weights"] = np.resize([1.0, 3.0, 0.5, 2.0, 1.0], len(frame)) / 1.5  # their mean is then 1
        options["offset"] = np.linspace(-1, 1, len(frame))
    left = "Surv(start, stop, event)" if late else "Surv(stop, event)"
    right = " + ".join([*terms, "strata(centre)"] if stratified else terms)
    search = SubsetSearch.from_formula(f"{left} ~ {right}", frame, loss="cox", **options, **constraints)
    starts = frame["start"] if late else None
    strata = frame["centre"] if stratified else None
    return search, PlainCox(frame["stop"], frame["event"], starts=starts, strata=strata, **options)


def ranked(frame, plain, terms=TERMS, admissible=lambda terms: True):
    blocks = {term: matrix_of(frame, [term]) for term in terms}
    return brute_force(blocks, frame["stop"], lambda X, y: plain.fit(X)[0], admissible)


def assert_equals_brute_force(search, expected, nbest=2, **options):
    wanted = [value for size in sorted(expected) for value, _ in expected[size][:nbest]]
    with searching("plain"):
        results = search.fit(nbest=nbest, min_size=min(expected), **options)
    assert results.optimal
    np.testing.assert_allclose(-2 * results.models["llf"], wanted, rtol=1e-7, atol=1e-5)
    return results


def r_search(name):
    formula, ties = R_MODELS[name]
    return SubsetSearch.from_formula(formula, public("survival", name), loss="cox", ties=ties)


@pytest.mark.parametrize("kind", KINDS)
@examples(3)
@given(seeds, rules, numbers_of_times, st.booleans(), st.booleans(), st.booleans())
def test_the_search_equals_brute_force(kind, seed, ties, n_times, late, stratified, weighted):
    frame = awkward_frame(seed, kind, n_times)
    search, plain = both_ways(frame, ties=ties, late=late, stratified=stratified, weighted=weighted)
    expected = ranked(frame, plain)
    assert_equals_brute_force(search, expected)
    if weighted:  # the criteria then count effective degrees of freedom
        return
    penalty = math.log(frame["event"].sum())
    with searching("plain"):
        best = search.fit(criterion="bic").models["bic"][0]
    assert best == pytest.approx(min(models[0][0] + penalty * size for size, models in expected.items()), abs=1e-5)


@pytest.mark.thorough
@pytest.mark.parametrize("kind", KINDS)
@examples(4)
@given(seeds, rules, numbers_of_times, st.booleans(), st.booleans(), st.booleans())
def test_no_lower_bound_is_overstated(kind, seed, ties, n_times, late, stratified, weighted):
    frame = awkward_frame(seed, kind, n_times)
    search, plain = both_ways(frame, ties=ties, late=late, stratified=stratified, weighted=weighted)
    loss = loss_of(search._design)
    relaxation = loss.relaxation
    models = [TERMS, *reversed(list(itertools.combinations(TERMS, 3)))]
    true = np.array([plain.least(frame, terms) for terms in models]) - loss.partial_likelihood.least
    highest = true * (1 + 1e-8) + 1e-7
    rng = np.random.default_rng(seed)
    for wildness, cutoff in itertools.product([0.0, 1.0, 30.0], [math.inf, 0.5 * true[0]]):
        start = wildness * rng.standard_normal(len(relaxation.cold_start))
        lower_bounds, _ = bounds_of_full_model(relaxation, start, cutoff, 0.999 * true[1:])
        assert np.all(lower_bounds <= highest)
        if kind not in MONOTONE:
            assert lower_bounds[0] >= min(cutoff, 0.99 * true[0]) - 1e-6
    # A start near the optimum takes no iteration at all.
    _, near = bounds_of_full_model(relaxation, relaxation.cold_start, math.inf, true[1:])
    for shift in 0.02 * rng.standard_normal((3, len(near))):
        lower_bounds, _ = bounds_of_full_model(relaxation, near + shift, math.inf, np.full(4, 1.0001 * true[0]))
        assert np.all(lower_bounds <= highest)


@pytest.mark.parametrize(
    ("constraints", "admissible"),
    [
        ({"force_in": "x4", "force_out": "x1"}, lambda terms: "x4" in terms and "x1" not in terms),
        ({"together": [["x1", "x3"]]}, lambda terms: ("x1" in terms) == ("x3" in terms)),
        ({"exclusive": [["x1", "x2"]]}, lambda terms: "x1" not in terms or "x2" not in terms),
        ({"requires": {"x1": "x4"}}, lambda terms: "x1" not in terms or "x4" in terms),
    ],
)
def test_constraints(constraints, admissible):
    frame = awkward_frame(1, "factor", 5)
    search, plain = both_ways(frame, late=True, **constraints)
    assert_equals_brute_force(search, ranked(frame, plain, admissible=admissible), nbest=3)


def test_all_subsets_keep_to_the_hierarchy():
    frame = survival_frame(2).assign(**{"x1:x2": lambda frame: frame["x1"] * frame["x2"]})
    search, plain = both_ways(frame, ["x1", "x2", "x1:x2"])
    models = search.all_subsets().models
    assert set(models["terms"]) - {()} == {xs(1), xs(2), xs(1, 2), ("x1", "x2", "x1:x2")}
    np.testing.assert_allclose(-2 * models["llf"], [plain.least(frame, terms) for terms in models["terms"]])


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(backend):
    frame = survival_frame(0, 80, 6)
    search, _ = both_ways(frame, xs(*range(1, 7)), late=True, stratified=True)
    every = search.all_subsets().models.query("size > 0").groupby("size").head(2)
    with searching("plain"), joblib.parallel_config(backend=backend):
        shared = search.fit(nbest=2, min_size=1, n_jobs=2, progress=False)
    assert shared.models["terms"].tolist() == every["terms"].tolist()


def test_a_search_can_be_sent_to_another_process():
    search, _ = both_ways(awkward_frame(0, "factor"), late=True, stratified=True, weighted=True)
    results = search.fit()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(search)).fit().models, results.models)


def test_a_time_limit_leaves_true_fits_and_no_claim():
    frame = survival_frame(0, 150, 40, effect=0.1)
    search, plain = both_ways(frame, xs(*range(1, 41)))
    results = search.fit(criterion="aic", time_limit=0.05, n_jobs=1, progress=False)
    assert not results.optimal
    assert -2 * results.models["llf"][0] == pytest.approx(plain.least(frame, results.models["terms"][0]))


def test_a_term_that_is_constant_within_the_strata_adds_nothing():
    frame = survival_frame(4).assign(x3=lambda f: 0.1 * f["centre"] ** 2, x4=lambda f: f["x1"] + 1e3 * f["centre"])
    search, plain = both_ways(frame, stratified=True, weighted=True)
    results = assert_equals_brute_force(search, ranked(frame, plain, xs(1, 2)), nbest=1)
    assert "Aliased (constant, or a combination of earlier columns): 'x3', 'x4'" in " ".join(results.notes)


def test_a_term_of_the_time_alone_adds_nothing():
    frame = survival_frame(4)
    early = frame.assign(start=0, stop=frame["stop"].clip(upper=30), event=frame["event"] & (frame["stop"] <= 30), x3=0)
    late = frame.query("stop > 30").assign(start=30, x3=1)
    search, _ = both_ways(pd.concat([early, late], ignore_index=True), xs(1, 2, 3), late=True)
    unsplit = PlainCox(frame["stop"], frame["event"])
    assert_equals_brute_force(search, ranked(frame, unsplit, xs(1, 2)), nbest=1)


def test_matched_pairs_are_a_logistic_regression_on_differences():
    frame = survival_frame(5, 120).assign(stop=1, event=np.arange(120) % 2 == 0, centre=np.arange(120) // 2)
    frame["x1"] += frame["event"]
    search, _ = both_ways(frame, stratified=True)
    differences = frame[list(TERMS)].diff(-1)[::2]
    signs = np.resize([1, -1], 60)
    logistic = SubsetSearch(signs > 0, differences.mul(signs, axis=0), loss="logistic", intercept=False)
    with searching("plain"):
        found = search.fit(nbest=2, min_size=1).models
    pd.testing.assert_frame_equal(found[["terms", "llf"]], logistic.fit(nbest=2, min_size=1).models[["terms", "llf"]])


@pytest.mark.parametrize("kind", MONOTONE)
def test_a_monotone_likelihood_is_named(kind):
    search, _ = both_ways(awkward_frame(0, kind))
    causes = {"level without events": "x4 is 'b'", "reference without events": "x4 is 'a'"}
    ending = f", since no event occurs where {causes[kind]}." if kind in causes else "."
    for results in (search.fit(), search.stepwise(criterion="aic"), search.average()):
        assert f"no finite coefficients for 'x4'{ending}" in " ".join(results.notes)


@pytest.mark.parametrize("kind", ["strong", "skewed", "collinear"])
def test_a_finite_fit_is_not_called_monotone(kind):
    search, _ = both_ways(awkward_frame(0, kind))
    assert "likelihood" not in " ".join(search.all_subsets().notes)


def test_merging_a_level_without_events_is_a_cure():
    frame = awkward_frame(0, "level without events").replace({"x4": {"b": "a"}})
    assert "monotone" not in " ".join(both_ways(frame)[0].fit().notes)


def test_more_columns_than_events():
    frame = survival_frame(6, 30, 7).assign(event=np.arange(30) < 4)
    terms = xs(*range(1, 8))
    search, plain = both_ways(frame, terms)
    assert_equals_brute_force(search, ranked(frame, plain, terms, lambda terms: len(terms) < 3), max_size=2)
    with searching("plain"):
        results = search.fit()
    assert results.models["llf"].iloc[-1] == pytest.approx(-plain.least(frame, terms) / 2, abs=1e-5)
    assert "only 4 events for 7 candidate coefficients" in " ".join(results.notes)
    assert "monotone" in " ".join(results.notes)


@pytest.mark.parametrize("name", R_MODELS)
@pytest.mark.parametrize("direction", ["both", "backward"])
def test_stepwise_follows_r(name, direction):
    expected = r_cases("cox_search")[name][direction]
    steps = r_search(name).stepwise(direction, criterion="aic").steps
    assert steps["term"].tolist() == expected["terms"]
    np.testing.assert_allclose(steps["aic"], expected["aic"], rtol=1e-8)


def test_stepwise_tests_are_likelihood_ratios():
    frame = survival_frame(0)
    search, plain = both_ways(frame)
    first = search.stepwise().steps.iloc[0]
    ratio = plain.least(frame, []) - plain.least(frame, [first["term"]])
    assert (first["statistic"], first["pvalue"]) == pytest.approx((ratio, stats.chi2.sf(ratio, 1)))


@pytest.mark.parametrize("name", R_MODELS)
def test_averaging_equals_dredge(name):
    expected = r_cases("cox_search")[name]
    averaged = r_search(name).average()
    np.testing.assert_allclose(averaged.models["aicc"], expected["aicc"], rtol=1e-8)
    np.testing.assert_allclose(averaged.models["weight"], expected["weights"], atol=1e-7)
    for term, importance in averaged.importance.items():
        assert importance == pytest.approx(expected["importance"][term])
    names_in_r = averaged.params.index.str.replace(r"\[T\.|\]", "", regex=True)
    np.testing.assert_allclose(averaged.params, pd.Series(expected["params"])[names_in_r], rtol=1e-5)
    np.testing.assert_allclose(averaged.bse, pd.Series(expected["bse"])[names_in_r], rtol=1e-5)
    new_rows = public("survival", name)[list(averaged.importance.index)][:5]
    np.testing.assert_allclose(averaged.predict(new_rows), expected["linear"], rtol=1e-5)
    np.testing.assert_allclose(averaged.fittedvalues[:5], expected["linear"], rtol=1e-5)


def plain_of(rows):
    columns = {"starts": "start", "strata": "centre", "weights": "w", "offset": "o"}
    return PlainCox(rows["stop"], rows["event"], **{option: rows[name] for option, name in columns.items()})


def test_cross_validation_scores_a_fold_by_what_it_adds_to_the_likelihood():
    frame = survival_frame(7, 90).assign(w=np.resize([1.0, 1.5, 0.5, 1.25, 0.75], 90), o=np.linspace(-1, 1, 90))
    labels = np.arange(90) % 3
    folds = [(np.flatnonzero(labels != label), np.flatnonzero(labels == label)) for label in range(3)]
    formula = "Surv(start, stop, event) ~ x1 + x2 + x3 + strata(centre) + offset(o)"
    results = SubsetSearch.from_formula(formula, frame, loss="cox", weights="w").cross_validate(cv=folds)

    def deviance(rows, terms, coefficients):
        # With no ties, a perfect predictor leaves each event alone in its denominator, where it has its weight.
        weights = rows["w"][rows["event"]]
        return plain_of(rows).deviance(matrix_of(rows, terms) @ coefficients) - 2 * weights @ np.log(weights)

    totals = np.zeros(4)
    for (training_rows, _), size in itertools.product(folds, range(4)):
        training = frame.iloc[training_rows]
        plain = plain_of(training)
        fits = {terms: plain.fit(matrix_of(training, terms)) for terms in itertools.combinations(xs(1, 2, 3), size)}
        terms = min(fits, key=lambda terms: fits[terms][0])
        _, coefficients = fits[terms]
        totals[size] += deviance(frame, terms, coefficients) - deviance(training, terms, coefficients)
    np.testing.assert_allclose(results.models["error"], totals / frame["w"].sum(), rtol=1e-6)


def test_folds_keep_the_share_of_events():
    frame = survival_frame(8, 100).assign(event=np.arange(100) < 20)
    search, _ = both_ways(frame, xs(1, 2))
    events_seen = []

    def select(training):
        events_seen.append(training._design.response.events.sum())
        return training.fit().best(size=1)

    search.cross_validate(select, cv=5, seed=0, n_jobs=1)
    assert sorted(events_seen) == [16] * 5 + [20]
    events_seen.clear()
    for seed in range(3):
        search.split(select, seed=seed)
    assert events_seen == [10] * 3


def test_a_split_refits_on_the_other_rows():
    frame = survival_frame(9, 100)
    search, _ = both_ways(frame, late=True, stratified=True)
    split = search.split("bic", seed=0)
    held_out = frame.loc[split.inference_rows]
    plain = PlainCox(held_out["stop"], held_out["event"], starts=held_out["start"], strata=held_out["centre"])
    _, coefficients = plain.fit(matrix_of(held_out, split.terms))
    np.testing.assert_allclose(split.best().params, coefficients, rtol=1e-6)
    assert set(split.inference_rows).isdisjoint(split.selection_rows)


def test_the_bootstrap_selects_afresh_on_rows_drawn_whole():
    frame = survival_frame(10, 50, effect=0.4)
    search, _ = both_ways(frame, xs(1, 2, 3), late=True, stratified=True)
    choices = []

    def select(resample):
        drawn = frame.set_index("x1", drop=False).loc[resample._design.X[:, 0]]
        plain = PlainCox(drawn["stop"], drawn["event"], starts=drawn["start"], strata=drawn["centre"])
        expected = ranked(drawn, plain, xs(1, 2, 3))
        if drawn.index.has_duplicates:
            choices.append(min((models[0][0] + 2 * size, models[0][1]) for size, models in expected.items())[1])
        return resample.fit(criterion="aic").best()

    by_rule = search.bootstrap(select, draws=5, seed=0, n_jobs=1)
    shares = {term: np.mean([term in choice for choice in choices]) for term in xs(1, 2, 3)}
    assert by_rule.inclusion.to_dict() == shares
    assert search.bootstrap("aic", draws=5, seed=0, n_jobs=1).inclusion.to_dict() == shares


def test_resamples_with_no_event_are_counted_as_failures():
    search, _ = both_ways(survival_frame(11, 20).assign(event=np.arange(20) < 2), xs(1))
    assert search.bootstrap("aic", draws=30, seed=0, n_jobs=1).n_failed > 0


def test_influence_finds_the_rows_that_change_the_choice():
    frame = survival_frame(12, 20, effect=0.3)

    def choice(rows):
        plain = PlainCox(rows["stop"], rows["event"])
        return min([(), xs(1), xs(2), xs(1, 2)], key=lambda terms: plain.least(rows, terms) + 2 * len(terms))

    changing = [row for row in frame.index if choice(frame.drop(row)) != choice(frame)]
    results = both_ways(frame, xs(1, 2))[0].influence("aic", n_jobs=1)
    assert results.diagnostics.query("changes").index.tolist() == changing == [12]


def test_every_result_has_its_tables_and_plots():
    search = r_search("heart")
    every = [
        search.fit(),
        search.stepwise(criterion="aic"),
        search.average(),
        search.cross_validate(cv=3, seed=0),
        search.bootstrap("aic", draws=3, seed=0),
    ]
    for results in every:
        assert "Event: event = 1 Events: 75 Strata: surgery Ties: Breslow" in flat(results.summary())
        assert all(plot().axes for plot in plots_of(results))


def test_cross_validation_predicts_only_within_the_strata_of_the_training_rows():
    frame = survival_frame(13, 120)
    frame.loc[:9, "centre"] = 3
    labels = np.where(frame["centre"] == 3, 0, np.arange(120) % 3)
    checks = []
    for shift in (0, 50):  # a shift of one stratum's values changes no likelihood
        search, _ = both_ways(frame.assign(x1=frame["x1"] + shift * frame["centre"]), xs(1, 2), stratified=True)
        checks.append(search.cross_validate("aic", cv=labels))
    assert checks[0].predictions.isna().tolist() == (frame["centre"] == 3).tolist()
    np.testing.assert_allclose(checks[0].predictions, checks[1].predictions, atol=1e-8)
    assert checks[0].plot_calibration().axes[0].lines

    by_centre = search.cross_validate("aic", cv=frame["centre"].to_numpy())
    assert by_centre.predictions.isna().all()
    assert np.isfinite(by_centre.error)
