"""Real responses, the chosen GLM, and the methods around it."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.model_selection import KFold

from regsubsets import InputError, SubsetSearch, compare, load
from regsubsets.procedures.validation.folds import folds_of
from tests.helpers import flat, glm_frame, r_data

FAMILIES = {"logistic": sm.families.Binomial(), "poisson": sm.families.Poisson()}
both = pytest.mark.parametrize("kind", FAMILIES)


def search_of(frame, loss="logistic", formula="y ~ .", **options):
    return SubsetSearch.from_formula(formula, frame, loss=loss, **options)


@both
@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0"])
def test_the_chosen_model_is_statsmodels_own(kind, cov_type):
    frame = glm_frame(0, kind, 150, 3).assign(g=np.resize(list("abc"), 150), t=np.linspace(-1, 1, 150))
    weights = np.resize([0.7, 1.3], 150)
    results = search_of(frame, kind, offset="t", weights=weights, weight_type="precision", force_in="g").fit()
    best, row = results.best(size=4, cov_type=cov_type), results.models.set_index("size").loc[4]
    theirs = smf.glm(best.model.formula, frame, family=FAMILIES[kind], offset=frame["t"], var_weights=weights)
    theirs = theirs.fit(cov_type=cov_type, tol=1e-13)
    assert isinstance(best, type(theirs))
    np.testing.assert_allclose(
        [best.params, best.bse], [own[best.params.index] for own in (theirs.params, theirs.bse)], rtol=1e-5
    )
    expected = theirs.deviance, theirs.llf, theirs.pseudo_rsquared("mcf"), theirs.aic, theirs.bic_llf
    assert tuple(row[["deviance", "llf", "rsquared", "aic", "bic"]]) == pytest.approx(expected)
    assert (best.aic, best.df_resid) == pytest.approx((theirs.aic, theirs.df_resid))
    new = frame.iloc[:4]
    wanted = theirs.get_prediction(new, offset=new["t"]).summary_frame()
    np.testing.assert_allclose(best.get_prediction(new).summary_frame(), wanted, rtol=1e-5)
    for copy in (best, pickle.loads(pickle.dumps(best)), best.model.fit()):
        np.testing.assert_allclose(copy.predict(new), wanted["mean"], rtol=1e-6)
        np.testing.assert_allclose(copy.predict(new.drop(columns="t"), offset=new["t"]), wanted["mean"], rtol=1e-6)
    with pytest.raises(InputError, match="new rows need theirs"):
        best.predict(new.drop(columns="t"))
    assert "g" in best.wald_test_terms(scalar=True).table.index
    assert "ignore the selection" in flat(best.summary())


@pytest.mark.parametrize(
    ("labels", "event"),
    [
        ((0, 1), "1"),
        ((False, True), "yes|True"),
        (("No", "Yes"), "Yes"),
        ((1, 2), "2"),
        ((-1, 1), "1"),
        (("a", "<b>"), "a"),
    ],
)
def test_any_two_labels(labels, event):
    frame = glm_frame(0, "logistic", 100, 2)
    expected = sm.Logit(frame["y"], sm.add_constant(frame[["x1", "x2"]])).fit(disp=False).params.to_numpy()
    frame["y"] = [labels[int(y)] for y in frame["y"]]
    results = search_of(frame).fit()
    best, sign = results.best(size=2), -1 if event == "a" else 1
    assert f"Event: {event.split('|')[-1]} " in flat(results.summary())
    for fit in (
        best,
        *(smf.glm(f, frame, family=FAMILIES["logistic"]).fit() for f in (best.model.formula, str(best.model.formula))),
    ):
        np.testing.assert_allclose(fit.params, sign * expected, rtol=1e-6)


def test_the_event_follows_the_order_of_a_category_and_stays_text():
    frame = glm_frame(0, "logistic", 100, 2)
    frame["y"] = pd.Categorical.from_codes(frame["y"].astype(int), ["well", "<b>ill</b>"])
    results = search_of(frame).fit()
    assert results.best(size=2).params["x1"] > 0
    for own in (results, results.best()):
        assert "&lt;b&gt;ill" in own.summary().as_html()


@pytest.mark.parametrize(
    ("loss", "y", "options", "message"),
    [
        ("logistic", list("abc"), {}, r"I\(y == 'c'\)"),
        ("logistic", [0.2, 0.5, 1], {}, "proportions.*weights="),
        ("logistic", [1, 1], {}, "constant"),
        ("poisson", [3, -9, 1], {}, "negative in 10 rows"),
        ("poisson", [0.5, 1.25], {}, "For a rate.*offset="),
        ("poisson", [1, 2], {"offset": np.arange(30.0) * 10}, r"np.log\(exposure\)"),
        ("poisson", [1, 2], {"offset": np.resize([0, -np.inf], 30)}, "exposure of 0"),
        ("ols", [1, 2], {"offset": np.zeros(30)}, 'use loss="logistic" or loss="poisson"'),
        ("ols", ["a", "b"], {}, 'use loss="logistic"'),
    ],
)
def test_a_wrong_response_or_offset(loss, y, options, message):
    with pytest.raises(InputError, match=message):
        search_of(glm_frame(0, "logistic", 30, 2).assign(y=np.resize(y, 30)), loss, **options)


def test_a_missing_offset_drops_its_row():
    search = search_of(glm_frame(0, "poisson", 30, 2).assign(t=[np.nan, *[0.5] * 29]), "poisson", offset="t")
    assert (search.nobs, search.terms) == (29, ("x1", "x2"))


@both
@pytest.mark.parametrize("level", ["a", "c"])
def test_separation_is_named(kind, level):
    frame = glm_frame(0, kind, 120, 3).assign(g=np.resize(list("abc"), 120))
    frame.loc[frame["g"] == level, "y"] = 0
    search, named = search_of(frame, kind), "'g' predicts 40 rows perfectly"
    results = search.fit()
    with pytest.warns(UserWarning, match=named):
        best = results.best()
    checks = search.cross_validate("bic", cv=3, seed=0), search.bootstrap("bic", draws=3, seed=0)
    for own in (results, best, search.stepwise(), search.average(), compare([best], exponentiate=True), *checks):
        assert named in flat(own.summary())
    rest = frame[frame["g"] != level]
    assert best.deviance == pytest.approx(smf.glm(str(best.model.formula), rest, family=FAMILIES[kind]).fit().deviance)


def test_a_row_that_is_merely_far_out_is_no_separation():
    frame = glm_frame(0, "logistic", 100, 2)
    frame.loc[0, ["y", "x1"]] = 1, 200
    results = search_of(frame).fit()
    assert "separated" not in flat(results.summary()) + flat(results.best().summary())


def test_dispersion():
    data = r_data("warpbreaks")
    results = search_of(data, "poisson", "breaks ~ wool * tension").fit()
    full = smf.glm("breaks ~ wool * tension", data, family=FAMILIES["poisson"]).fit()
    dispersion = full.pearson_chi2 / full.df_resid
    assert f"overdispersed. The dispersion of the full model is {dispersion:.3g}" in flat(results.summary())
    assert "too small" in flat(results.best().summary())
    plain = flat(search_of(glm_frame(0, "poisson", 200, 2), "poisson").fit().summary())
    assert ("dispersion" in plain, "overdispersed" in plain) == (True, False)


@both
def test_averaging_is_on_the_scale_of_the_mean(kind):
    frame = glm_frame(0, kind, 80, 3).assign(t=np.linspace(0, 1, 80))
    averaged = search_of(frame, kind, offset="t").average("aic")
    formulas = (" + ".join(["y ~ 1", *terms]) for terms in averaged.models["terms"])
    fits = [smf.glm(formula, frame, family=FAMILIES[kind], offset=frame["t"]).fit() for formula in formulas]
    weights = np.exp(-np.array([fit.aic for fit in fits]) / 2)
    expected = np.average([fit.fittedvalues for fit in fits], axis=0, weights=weights)
    np.testing.assert_allclose([averaged.fittedvalues, averaged.predict(frame)], [expected] * 2, rtol=1e-6)
    b, se = (np.array([getattr(fit, name).get("x3", 0) for fit in fits]) for name in ("params", "bse"))
    mean = np.average(b, weights=weights)
    spread = np.sqrt(np.average(se**2 + (b - mean) ** 2, weights=weights))
    assert (averaged.params["x3"], averaged.bse["x3"]) == pytest.approx((mean, spread), rel=1e-4)


@both
def test_cross_validation_scores_by_deviance(kind):
    frame, t = glm_frame(0, kind, 120, 3), np.linspace(0, 1, 120)
    results = search_of(frame, kind, offset=t).cross_validate("aic", cv=KFold(3))
    for (train, test), (_, fold) in zip(KFold(3).split(frame), results.folds.iterrows(), strict=True):
        fit = smf.glm(" + ".join(["y ~ 1", *fold["terms"]]), frame.loc[train], family=FAMILIES[kind], offset=t[train])
        pair = frame["y"][test], fit.fit().predict(frame.loc[test], offset=t[test])
        assert fold["error"] == pytest.approx(
            2 * log_loss(*pair) if kind == "logistic" else mean_poisson_deviance(*pair)
        )


def test_folds_and_splits_share_a_rare_event():
    frame = glm_frame(0, "logistic", 100, 2).assign(y=np.arange(100) < 10)
    search = search_of(frame)
    for seed in range(5):
        assert [frame["y"][test.rows].sum() for _, test in folds_of(search._design, 5, None, seed)] == [2] * 5
        assert frame["y"][search.split("bic", fraction=0.7, seed=seed).selection_rows].sum() == 7


@both
def test_influence_has_the_diagnostics_of_the_glm(kind):
    search = search_of(glm_frame(0, kind, 50, 2), kind, force_in="x1")
    ours, theirs = search.influence("aic").diagnostics, search.fit().best("aic").get_influence()
    np.testing.assert_allclose(
        [ours["leverage"], ours["cooks_distance"]], [theirs.hat_matrix_diag, theirs.cooks_distance[0]], rtol=1e-5
    )


def test_ratios(tmp_path, search):
    frame = glm_frame(0, "logistic", 150, 2)
    ours, theirs = search_of(frame).fit().best(size=2), smf.logit("y ~ x1 + x2", frame).fit(disp=False)
    compare({"ours": ours, "theirs": theirs}, below="ci", exponentiate=True).save(tmp_path / "table.json")
    table = load(tmp_path / "table.json")
    np.testing.assert_allclose(table.params.T, [np.exp(theirs.params)] * 2, rtol=1e-6)
    np.testing.assert_allclose(table.bse["ours"], np.exp(theirs.params) * theirs.bse, rtol=1e-6)
    low, high = np.exp(theirs.conf_int().loc["x1"])
    assert f"[{low:.3f}, {high:.3f}]" in flat(table.summary(digits=3))
    assert "odds ratios" in flat(table.summary())
    with pytest.raises(InputError, match="a log or a logit link"):
        compare([ours, search.fit().best()], exponentiate=True)


@pytest.mark.parametrize(
    "call", [lambda s: s.transformations("bic"), lambda s: s.fit().inference(), lambda s: s.fit(criterion="cp")]
)
def test_what_has_no_meaning_says_so(call):
    with pytest.raises(InputError, match='no meaning with loss="poisson"'):
        call(search_of(glm_frame(0, "poisson", 40, 2), "poisson"))
