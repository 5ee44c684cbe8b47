"""The default errors of a Cox model whose rows have groups or weights. Those of svycoxph are checked beside R."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from regsubsets import SubsetSearch, compare
from tests.helpers import flat, public
from tests.losses.cox.by_definition import survival_frame


def whole(right, frame, left="Surv(stop, event)", **options):
    """Fit all the terms of a formula."""
    formula = f"{left} ~ {right}"
    terms = SubsetSearch.from_formula(formula, frame, loss="cox", **options).terms
    return SubsetSearch.from_formula(formula, frame, loss="cox", force_in=terms, **options).fit().best


def frail(rng, sizes):
    """Give groups with a shared frailty, and two useless terms that vary mostly between them and within them."""
    g = np.repeat(np.arange(len(sizes)), sizes)
    of_groups = rng.normal(size=(3, len(sizes)))[:, g]
    of_rows = rng.normal(size=(2, len(g)))
    times = rng.exponential(np.exp(of_groups[0]))
    ends = rng.exponential(3, len(g))
    terms = {"between": of_groups[1] + 0.3 * of_rows[0], "within": 0.2 * of_groups[2] + of_rows[1]}
    return pd.DataFrame({"g": g, "stop": np.minimum(times, ends), "event": times < ends, **terms})


@pytest.mark.thorough
def test_clustered_tests_keep_their_level_with_six_groups():
    rng = np.random.default_rng(0)
    fits = [whole("between + within", frail(rng, rng.integers(2, 30, 6)), groups="g")() for _ in range(500)]
    assert np.all(np.mean([fit.pvalues < 0.05 for fit in fits], axis=0) <= 0.08)


def test_many_small_groups_have_the_errors_of_r():
    """R: coxph(Surv(time, status) ~ trt + age, diabetic, cluster = id), on the two eyes of 197 patients."""
    best = whole("trt + age", public("survival", "diabetic"), "Surv(time, status)", groups="id")
    in_r = [0.148370091, 0.00625591425]
    assert_allclose(best().bse, in_r, rtol=0.02)
    assert "clustered by id (197 groups)" in flat(best().summary())
    as_r = best(cov_type="cluster")
    assert_allclose(as_r.bse, in_r, rtol=1e-6)
    assert_allclose(as_r.pvalues, 2 * stats.t.sf(as_r.tvalues.abs(), 196))
    assert "196 degrees of freedom" in flat(as_r.summary())
    with_z = best(cov_type="cluster", cov_kwds={"use_t": False})
    assert_allclose(with_z.pvalues, 2 * stats.norm.sf(as_r.tvalues.abs()))


def test_tests_predictions_and_criteria_agree_with_the_tables():
    frame = frail(np.random.default_rng(1), np.full(40, 6))
    results = SubsetSearch.from_formula("Surv(stop, event) ~ between + within", frame, loss="cox", groups="g").fit()
    best = pickle.loads(pickle.dumps(results.best(size=2)))
    assert_allclose(best.t_test("between = 0").pvalue, best.pvalues["between"])
    assert_allclose(best.f_test("between = 0").pvalue, best.pvalues["between"])
    assert_allclose(best.conf_int()[1], best.params + stats.t.isf(0.025, best.df_tests) * best.bse)
    assert_allclose(best.predict({"between": 1, "within": 0}).standard_errors, best.bse["between"])
    for size in (1, 2):
        row = results.models.set_index("size").loc[size]
        chosen = results.best(size=size)
        assert_allclose([chosen.aic, chosen.bic], [row["aic"], row["bic"]])
        assert_allclose(compare([chosen]).statistics.loc["aic"], row["aic"])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
def test_a_cumulative_hazard_has_the_error_of_the_infinitesimal_jackknife(ties):
    """The expected influences are numerical derivatives of the prediction by each row's weight."""
    frame = survival_frame(2, 30, n_times=8).assign(centre=np.arange(30) % 2, w=np.resize([0.5, 1.0, 2.5], 30))
    best = whole("x1 + x2 + strata(centre)", frame, "Surv(start, stop, event)", weights="w", ties=ties)()
    model = best.model
    times = [3, 5, 8]

    def hazards(weights):
        rows = {"entry": model.entry, "strata": model.strata, "weights": weights, "ties": ties}
        reweighted = type(model)(model.endog, model.exog, model.status, **rows)
        reweighted.data = model.data
        refit = reweighted.fit()
        return refit.predict(
            times, model.exog[:3], model.strata[:3], transform=False, pred_type="cumhaz"
        ).predicted_values

    nudges = 1e-5 * np.diag(model.weights)
    influences = [(hazards(model.weights + nudge) - hazards(model.weights - nudge)) / 2e-5 for nudge in nudges]
    expected = np.sqrt(30 * np.var(influences, axis=0, ddof=1))
    assert_allclose(best.predict(times, frame.head(3), pred_type="cumhaz").standard_errors, expected, rtol=1e-5)


def test_copies_of_a_row_in_its_group_add_no_precision():
    frame = survival_frame(3, 200).assign(g=np.arange(200))
    once, thrice = (
        whole("x1 + x2", rows, groups="g", ties="breslow")() for rows in (frame, frame.loc[frame.index.repeat(3)])
    )
    assert_allclose(thrice.bse, once.bse)
    errors = [fit.predict(100, frame.head(), pred_type="surv").standard_errors for fit in (once, thrice)]
    assert_allclose(*errors)


def test_what_rests_on_one_group_has_no_error():
    frame = frail(np.random.default_rng(2), np.full(8, 25))
    fixed = whole("within + C(g)", frame, groups="g")()
    assert fixed.bse.index[fixed.bse.notna()].tolist() == ["within"]
    stratified = whole("within + strata(g)", frame, groups="g")()
    assert fixed.bse["within"] == pytest.approx(stratified.bse["within"], rel=0.25)
    assert stratified.predict(1.0, frame, pred_type="surv").standard_errors.isna().all()


@pytest.mark.parametrize("n_pairs", [60, 150])
def test_matched_pairs_of_groups_have_the_errors_of_their_pairs(n_pairs):
    """The two groups of a stratum share one score. A sum of their squared halves would have half its variance."""
    frame = frail(np.random.default_rng(3), np.full(2 * n_pairs, 8)).eval("pair = g // 2").eval("arm = g % 2")
    by_group, by_pair = (whole("arm + strata(pair)", frame, groups=groups)() for groups in ("g", "pair"))
    assert by_group.bse["arm"] == pytest.approx(by_pair.bse["arm"], rel=0.15)


@pytest.mark.parametrize("groups", [None, "g"])
def test_frequency_weights_give_the_long_table(groups):
    frame = survival_frame(4, n_times=9).assign(count=np.resize([1, 4, 2], 60), g=np.arange(60) // 2)
    short = whole("x1 + x2", frame, weights="count", groups=groups)()
    long = whole("x1 + x2", frame.loc[frame.index.repeat(frame["count"])], groups=groups)()
    for name in ("params", "bse", "pvalues", "llf", "bic", "concordance", "nobs"):
        assert_allclose(getattr(short, name), getattr(long, name))
    assert_allclose(short.predict_survival(frame), long.predict_survival(frame))


def test_an_average_of_one_model_has_its_errors():
    frame = frail(np.random.default_rng(5), np.full(8, 10))
    options = {"loss": "cox", "groups": "g", "force_in": ["between", "within"]}
    search = SubsetSearch.from_formula("Surv(stop, event) ~ between + within", frame, **options)
    assert_allclose(search.average().conf_int(), search.fit().best().conf_int())
