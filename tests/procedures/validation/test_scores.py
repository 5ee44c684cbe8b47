"""The scores, predictions and plots of cross_validate, and the corrected scores of bootstrap."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import logit
from sklearn import metrics
from statsmodels.duration.survfunc import SurvfuncRight
from statsmodels.stats.proportion import proportion_confint

from regsubsets import InputError, SubsetSearch, load
from regsubsets.sampling.observations import Rows, RowSelection
from tests.helpers import flat, glm_frame, public, r_cases, random_frame

N = 60
FOLD = np.arange(N) % 3
WEIGHTS = np.resize([0.7, 1.0, 1.3, 1.0], N)
TABLES_OF_RMS = {"lrm": ("MASS", "birthwt"), "ols": ("datasets", "swiss"), "cph": ("survival", "veteran")}
SAVED = Path(__file__).parents[2] / "results"


def forced(formula, frame, **options):
    terms = SubsetSearch.from_formula(formula, frame, **options).terms
    return SubsetSearch.from_formula(formula, frame, force_in=terms, **options)


def drawn(figure):
    return figure.axes[0].lines[0].get_xydata()


def held_out(frame, predict):
    """Gather what predict(training rows, held-out rows) gives in each fold."""
    return pd.concat([predict(frame[fold != FOLD], frame[fold == FOLD]) for fold in range(3)]).loc[frame.index]


def slope_of_folds(frame, fit, refit):
    """Give the held-out slope: that of each fold's terms x1 and x2, taken from their training means."""

    def centred(training, test):
        means = np.average(training[["x1", "x2"]], axis=0, weights=training["w"])
        return (test[["x1", "x2"]] - means) @ np.asarray(fit(training).params)[-2:]

    return np.asarray(refit(frame.assign(z=held_out(frame, centred))).params)[-1]


@pytest.mark.parametrize(
    ("model", "formula", "loss", "names"),
    [
        ("lrm", "low ~ age + lwt + smoke + ptl + ui", "logistic", {"auc": "Dxy", "brier": "B"}),
        ("ols", "Fertility ~ Agriculture + Education + Catholic", "ols", {"rsquared": "R-square"}),
        ("cph", "Surv(time, status) ~ celltype + karno + age", "cox", {"concordance": "Dxy"}),
    ],
)
def test_the_corrected_scores_are_those_of_rms_on_its_resamples(model, formula, loss, names, monkeypatch):
    case = r_cases("validate")[model]
    frame = public(*TABLES_OF_RMS[model])
    resamples = iter(case["rows"])
    monkeypatch.setattr(Rows, "bootstrap", lambda *_: RowSelection(np.array(next(resamples))))
    scores = forced(formula, frame, loss=loss).bootstrap("aic", draws=len(case["rows"])).scores
    for ours, theirs in (names | {"calibration_slope": "Slope"}).items():
        expected = np.array([case["apparent"][theirs], case["corrected"][theirs]])
        if theirs == "Dxy":
            expected = (1 + expected) / 2
        np.testing.assert_allclose(scores.loc[ours, ["apparent", "corrected"]], expected, atol=1e-4, err_msg=ours)


def test_the_optimism_repeats_the_selection():
    frame = random_frame(1, n=30, p=4, sigma=1.5).assign(w=WEIGHTS[:30])
    fits = []

    def select(search):
        fits.append(search.fit(min_size=1).best("aic"))
        return fits[-1]

    def score(fit, rows):
        pair = (rows["y"], fit.predict(rows))
        slope = np.polyfit(*pair[::-1], deg=1, w=np.sqrt(rows["w"]))[0]
        mean_square = metrics.mean_squared_error(*pair, sample_weight=rows["w"])
        return np.array([metrics.r2_score(*pair, sample_weight=rows["w"]), np.sqrt(mean_square), slope])

    results = SubsetSearch.from_formula("y ~ .", frame, weights="w").bootstrap(select, draws=5, seed=1)
    apparent = score(fits[0], frame)
    optimism = np.mean([score(fit, frame.loc[fit.resid.index]) - score(fit, frame) for fit in fits[1:]], axis=0)
    assert len(results.models) > 1
    assert list(results.scores.index) == ["rsquared", "rmse", "calibration_slope"]
    np.testing.assert_allclose(results.scores.T, [apparent, optimism, apparent - optimism])


def test_a_yes_or_a_no_beside_scikit_learn():
    frame = glm_frame(1, "logistic", N, 2).assign(w=WEIGHTS).set_axis(np.arange(N)[::-1] + 100)
    with_gap = pd.concat([frame.head(1).assign(x1=np.nan).set_axis([0]), frame])
    results = forced("y ~ x1 + x2", with_gap, loss="logistic", weights="w").cross_validate("aic", cv=FOLD)

    def fit(rows, formula="y ~ x1 + x2"):
        return smf.glm(formula, rows, family=sm.families.Binomial(), var_weights=rows["w"]).fit()

    frame["p"] = held_out(frame, lambda training, test: fit(training).predict(test))
    pd.testing.assert_series_equal(results.predictions, frame["p"], check_names=False)
    folds = [rows for _, rows in frame.groupby(FOLD)]
    aucs = [metrics.roc_auc_score(rows["y"], rows["p"], sample_weight=rows["w"]) for rows in folds]
    expected = {
        "auc": np.average(aucs, weights=[rows["w"].sum() for rows in folds]),
        "brier": metrics.brier_score_loss(frame["y"], frame["p"], sample_weight=frame["w"]),
        "calibration_slope": slope_of_folds(frame, fit, lambda rows: fit(rows, "y ~ z")),
    }
    assert results.scores["held_out"].to_dict() == pytest.approx(expected)
    assert metrics.auc(*drawn(results.plot_roc()).T) == pytest.approx(expected["auc"], abs=2e-3)


def test_trials_score_as_the_single_trials_that_they_gather():
    frame = glm_frame(2, "logistic", 3 * N, 2).round().assign(fold=np.repeat(FOLD, 3))
    table = frame.groupby(["fold", "x1", "x2"])["y"].agg(["sum", "count"]).reset_index()
    single = forced("y ~ x1 + x2", frame, loss="logistic").cross_validate("aic", cv=frame["fold"])
    gathered = forced("cbind(sum, count - sum) ~ x1 + x2", table, loss="logistic")
    gathered = gathered.cross_validate("aic", cv=table["fold"])
    pd.testing.assert_frame_equal(gathered.scores[:2], single.scores[:2])
    np.testing.assert_allclose(drawn(gathered.plot_calibration()), drawn(single.plot_calibration()))


def test_counted_rows_are_held_out_an_observation_at_a_time():
    table = pd.DataFrame({"x": [0, 0, 1, 1], "y": [0, 1, 0, 1], "n": [60, 20, 30, 90]})
    results = forced("y ~ x", table, loss="logistic", weights="n").cross_validate("aic", cv=2, seed=0)
    assert results.predictions.index.tolist() == [0, 0, 1, 1, 2, 2, 3, 3]
    auc = metrics.roc_auc_score(table["y"], table["x"], sample_weight=table["n"])
    np.testing.assert_allclose(results.scores.loc["auc"], auc)


def test_the_calibration_plot_has_tenths_with_wilsons_intervals():
    frame = glm_frame(3, "logistic", N, 2)
    search = forced("y ~ x1 + x2", frame, loss="logistic")
    pairs = [(fold != FOLD, fold == FOLD) for fold in range(3)]
    predictions = search.cross_validate("aic", cv=pairs).predictions
    tenths = frame.assign(p=predictions).groupby(pd.qcut(predictions, 10), observed=True)
    limits = np.column_stack(proportion_confint(tenths["y"].sum(), N // 10, method="wilson"))
    for cv in (pairs, 2 * pairs):  # to hold a row out twice makes no interval shorter
        figure = search.cross_validate("aic", cv=cv).plot_calibration()
        np.testing.assert_allclose(drawn(figure), tenths[["p", "y"]].mean())
        np.testing.assert_allclose(np.array(figure.axes[0].collections[0].get_segments())[:, :, 1], limits, atol=1e-12)


@pytest.mark.parametrize(("loss", "power"), [("poisson", 1), ("negative_binomial", 1), ("gamma", 2)])
def test_counts_and_amounts_with_an_offset(loss, power):
    frame = random_frame(4, N, 2).assign(t=np.log(np.resize([1, 2, 5, 3], N)), w=1.0)
    frame["y"] = 1 + np.round(np.exp(frame["y"] / 2 + frame["t"]))

    def fit(rows, terms="x1 + x2"):
        if loss == "negative_binomial":
            return forced(f"y ~ {terms} + offset(t)", rows, loss=loss).fit(criterion="aic").best()
        family = sm.families.Poisson() if loss == "poisson" else sm.families.Gamma(sm.families.links.Log())
        return smf.glm(f"y ~ {terms}", rows, family=family, offset=rows["t"]).fit(tol=1e-12)

    results = forced("y ~ x1 + x2 + offset(t)", frame, loss=loss).cross_validate("aic", cv=FOLD)
    means = held_out(
        frame, lambda rows, test: np.exp(sm.add_constant(test[["x1", "x2"]]) @ fit(rows).params.to_numpy())
    )
    means *= np.exp(frame["t"])
    null = fit(frame, "1").fittedvalues
    deviance, null_deviance = (metrics.mean_tweedie_deviance(frame["y"], mu, power=power) for mu in (means, null))
    rmse = np.sqrt(metrics.mean_squared_error(frame["y"], means))
    slope = slope_of_folds(frame, fit, lambda rows: fit(rows, "z"))
    np.testing.assert_allclose(results.predictions, means, rtol=1e-5)
    np.testing.assert_allclose(results.scores["held_out"], [1 - deviance / null_deviance, rmse, slope], rtol=1e-5)


@pytest.mark.parametrize("options", [{"loss": "lad"}, {"loss": "quantile", "q": 0.77}], ids=["lad", "quantile"])
def test_quantiles(options):
    frame = random_frame(5, N, 2).assign(w=WEIGHTS)
    q = options.get("q", 0.5)

    def fit(rows, terms="x1 + x2"):
        return forced(f"y ~ {terms}", rows, weights="w", **options).fit(criterion="aic").best()

    def check_loss(predictions):
        return metrics.mean_pinball_loss(frame["y"], predictions, alpha=q, sample_weight=WEIGHTS)

    results = forced("y ~ x1 + x2", frame, weights="w", **options).cross_validate("aic", cv=FOLD)
    predictions = held_out(frame, lambda training, test: fit(training).predict(test))
    expected = {"mae": 2 * check_loss(predictions)}
    if "q" in options:
        share_below = np.average(frame["y"] < predictions, weights=WEIGHTS)
        expected = {"check_loss": check_loss(predictions), "share_below": share_below}
    expected["loss_explained"] = 1 - check_loss(predictions) / min(check_loss([y] * N) for y in frame["y"])
    expected["calibration_slope"] = slope_of_folds(frame, fit, lambda rows: fit(rows, "z"))
    assert results.scores["held_out"].to_dict() == pytest.approx(expected)


def test_a_mixed_model_predicts_new_groups_by_its_fixed_terms():
    frame = random_frame(6, N, 2).assign(g=np.arange(N) % 12)
    frame["y"] += frame["g"] % 4
    search = forced("y ~ x1 + x2 + (1 | g)", frame)
    results = search.cross_validate("aic", cv=FOLD)

    def predict(training, test):
        return forced("y ~ x1 + x2 + (1 | g)", training).fit(criterion="aic").best().predict(test)

    expected = metrics.r2_score(frame["y"], held_out(frame, predict))
    assert results.scores.loc["rsquared", "held_out"] == pytest.approx(expected)
    assert results.plot_calibration().axes[0].get_legend().get_texts()[0].get_text() == "held out"
    assert "fixed terms alone" in flat(search.bootstrap("aic", draws=2, seed=0).summary(table="scores"))


def test_survival_with_strata_and_late_entry():
    frame = random_frame(7, N, 2).assign(s=np.arange(N) % 2, event=np.arange(N) % 5 > 0, w=1.0)
    frame["stop"] = np.exp(-frame["y"] / 2)
    frame["start"] = frame["stop"] * np.resize([0, 0, 0, 0, 0, 0, 0.5], N)
    frame["x1"] += 1000
    formula = "Surv(start, stop, event) ~ x1 + x2 + strata(s)"
    results = forced(formula, frame, loss="cox").cross_validate("aic", cv=FOLD)

    def fit(rows, terms=("x1", "x2")):
        X = rows[list(terms)] - rows[list(terms)].mean()
        return sm.PHReg(rows["stop"], X, rows["event"], rows["start"], rows["s"]).fit()

    def concordance(rows):
        pairs = rows[rows["event"]].merge(rows, on="s")
        pairs = pairs[(pairs["start_y"] < pairs["stop_x"]) & (pairs["stop_x"] < pairs["stop_y"])]
        return np.mean(pairs["p_x"] > pairs["p_y"])

    frame["p"] = results.predictions
    expected = [
        np.mean([concordance(rows) for _, rows in frame.groupby(FOLD)]),
        slope_of_folds(frame, fit, lambda rows: fit(rows, "z")),
    ]
    np.testing.assert_allclose(results.scores["held_out"], expected, rtol=1e-6)

    def survival(training, test):
        chosen = forced(formula, training, loss="cox").fit(criterion="aic").best()
        chances = chosen.predict(exog=test, endog=np.full(len(test), 0.7), pred_type="surv").predicted_values
        return pd.Series(np.asarray(chances), test.index)

    risks = 1 - held_out(frame, survival)
    points = drawn(results.plot_calibration(time=0.7))
    tenths = pd.qcut(risks, 10, labels=False)
    np.testing.assert_allclose(points[:, 0], risks.groupby(tenths).mean())
    rows = frame[tenths == 6]
    curve = SurvfuncRight(rows["stop"], rows["event"], entry=rows["start"])
    assert 0 < points[6, 1] == pytest.approx(1 - curve.surv_prob[curve.surv_times <= 0.7][-1])
    with pytest.raises(InputError, match="end of the follow-up"):
        results.plot_calibration(time=365)


def test_the_scores_of_a_chosen_size_without_a_formula():
    frame = random_frame(8, N, 3)
    results = SubsetSearch(frame["y"].to_numpy(), frame.to_numpy()[:, 1:]).cross_validate(cv=FOLD)
    assert results.size == 2
    assert metrics.mean_squared_error(frame["y"], results.predictions) == pytest.approx(results.error)
    assert results.scores.loc["rsquared"].tolist() == pytest.approx([results.best().rsquared, results.rsquared])


def test_folds_of_one_row_have_no_pairs_and_fewer_folds_have():
    frame = glm_frame(1, "logistic", 16, 2)
    search = forced("y ~ x1", frame, loss="logistic")
    results = search.cross_validate("aic", cv=16)
    assert results.scores["held_out"].isna().tolist() == [True, False, False]
    assert "there is no held-out AUC. Use fewer folds" in flat(results.summary())
    with pytest.raises(InputError, match="Use fewer folds"):
        results.plot_roc()
    assert search.cross_validate("aic", cv=2, seed=0).plot_roc().axes


def test_a_model_with_no_terms_has_no_slope():
    search = SubsetSearch.from_formula("y ~ x1", glm_frame(1, "logistic", N, 2, effect=0), loss="logistic")
    results = search.cross_validate(select=50.0, cv=FOLD)
    assert results.scores.loc["auc"].tolist() == [0.5, 0.5]
    assert results.scores.loc["calibration_slope"].isna().all()
    assert "has no calibration slope" in flat(results.summary())
    assert "leaves out 2 resamples" in flat(search.bootstrap(select=50.0, draws=2, seed=0).summary())


def test_wild_resamples_are_named_and_a_transformation_cures_them():
    frame = random_frame(1, 30, 1, active=1, sigma=0.1)
    frame["x"] = np.exp(frame["x1"])
    frame.loc[[0, 1, 2], ["x", "y"]] = [1e4, np.log(1e4)]

    def summary(formula):
        return flat(forced(formula, frame).bootstrap("aic", draws=40, seed=1).summary(table="scores"))

    assert "decide the optimism of the R²" in summary("y ~ x")
    assert "Warning" not in summary("y ~ log(x)")


def test_separation_in_a_fold_is_noted():
    frame = glm_frame(1, "logistic", N, 2)
    frame["rare"] = frame.index.isin([*frame.index[frame["y"] == 1][:4], frame["y"].idxmin()])
    results = forced("y ~ x1 + rare", frame, loss="logistic").cross_validate("aic", cv=FOLD)
    assert np.abs(logit(results.predictions)).max() > 20
    assert "In 1 fold, the model fits some rows all but perfectly" in flat(results.summary())


def test_what_has_no_meaning_says_so(search):
    results = search.cross_validate("bic", cv=2, seed=0)
    with pytest.raises(InputError, match=r"Use plot_calibration\(\)"):
        results.plot_roc()
    with pytest.raises(InputError, match="for survival times"):
        results.plot_calibration(time=1)
    with pytest.raises(InputError, match="'scores'"):
        results.summary(table="stability")


def test_old_files_say_what_to_run_again():
    folds, draws = (load(SAVED / "v1" / f"{kind}.json") for kind in ("cross_validation", "bootstrap"))
    assert (folds.scores, folds.predictions, draws.scores, draws.params) == (None,) * 4
    assert "Run cross_validate() again" in flat(folds.summary())
    assert "Run bootstrap() again" in flat(draws.summary())
    for call in (folds.plot_calibration, folds.plot_roc, lambda: draws.summary(table="stability")):
        with pytest.raises(InputError, match="earlier release"):
            call()
