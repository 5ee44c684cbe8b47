"""Ordinal and multinomial models. R's values are those of MASS, nnet and survey, run with ``reltol = 1e-15``."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize
from sklearn import metrics
from sklearn.linear_model import LogisticRegression
from statsmodels.miscmodels.ordinal_model import OrderedModel

from regsubsets import InputError, SubsetSearch, compare, load, plot_effects
from regsubsets.losses import loss_of
from regsubsets.sklearn import BestSubsetClassifier
from tests.helpers import flat, public

ORDER = ["Too Little", "About Right", "Too Much"]
POVERTY = "poverty ~ religion + degree + country + age + gender"
VOTE = "vote ~ age + Blair + Hague + Kennedy + Europe + gender"
TERMS = ("x1", "x2", "x3", "f")
both = pytest.mark.parametrize("loss", ["ordinal", "multinomial"])


@pytest.fixture(scope="module")
def wvs():
    data = public("carData", "WVS")
    return data.assign(poverty=pd.Categorical(data["poverty"], ORDER, ordered=True))


@pytest.fixture(scope="module")
def poverty(wvs):
    return SubsetSearch.from_formula(POVERTY, wvs, loss="ordinal")


@pytest.fixture(scope="module")
def vote():
    return SubsetSearch.from_formula(VOTE, public("carData", "BEPS"), loss="multinomial")


def make_frame(n=200, cuts=(-1, 0.3, 1.5)):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    frame["f"] = rng.choice(list("uvw"), n)
    frame["y"] = np.digitize(frame["x1"] - 0.5 * frame["x2"] + rng.logistic(size=n), cuts)
    return frame.assign(site=np.arange(n) // 5, count=rng.integers(1, 4, n))


FRAME = make_frame()


def search_of(loss, frame=FRAME, formula="y ~ x1 + x2 + x3 + f", **options):
    return SubsetSearch.from_formula(formula, frame, loss=loss, **options)


def statsmodels_fit(loss, terms, frame=FRAME):
    columns = [frame[term] if term != "f" else frame["f"].to_numpy()[:, None] == ["v", "w"] for term in terms]
    exog = np.column_stack([np.ones(len(frame)), *columns])
    if loss == "multinomial":
        return sm.MNLogit(frame["y"].to_numpy(), exog).fit(disp=0)
    return OrderedModel(frame["y"].to_numpy(), exog[:, 1:], distr="logit").fit(method="bfgs", gtol=1e-7, disp=0)


# Beside R and statsmodels


def test_polr(poverty, wvs):
    best = poverty.fit(criterion="aic").best()
    coefficients = [0.1797334, 0.1409178, -0.3223520, -0.6032998, 0.6177777, 0.01114098, 0.1763699]
    errors = [0.07734604, 0.06619310, 0.07376602, 0.07949392, 0.07066475, 0.001560585, 0.05297225]
    assert best.aic == pytest.approx(10420.5924, abs=1e-4)
    assert_allclose(best.params, [*coefficients, 0.7297688, 2.5324822], rtol=1e-5)
    assert_allclose(best.bse, [*errors, 0.1040616, 0.1103498], rtol=1e-3)  # polr's Hessian is numerical
    assert list(best.params.index[-2:]) == ["Too Little/About Right", "About Right/Too Much"]
    assert isinstance(best.model, OrderedModel)
    assert best.model.loglike(best.params.to_numpy()) == pytest.approx(best.llf)
    assert_allclose(best.predict(wvs.head(1))[ORDER], [[0.3242484, 0.4200437, 0.2557079]], rtol=1e-5)
    assert_allclose(poverty.average("aic").importance[["religion", "degree"]], [0.8445, 0.7767], atol=5e-5)


def test_multinom(vote):
    best = vote.fit(criterion="aic").best()
    labour = [1.970876, -0.02078077, 0.9264622, -0.9052442, 0.2711026, -0.2107153]
    liberal = [1.516240, -0.01755196, 0.3310548, -0.8268702, 0.6978843, -0.2017727]
    assert best.aic == pytest.approx(2420.5830, abs=1e-4)
    assert_allclose(best.params, labour + liberal, rtol=1e-5)
    assert_allclose(best.bse[["Labour: Intercept", "Liberal Democrat: age"]], [0.4756624, 0.005386856], rtol=1e-5)
    assert vote.average("aic").importance["gender"] == pytest.approx(0.1535, abs=5e-5)


@both
def test_the_search_equals_brute_force(loss):
    models = [terms for count in range(1, 5) for terms in itertools.combinations(TERMS, count)]
    aic = pd.Series({terms: statsmodels_fit(loss, terms).aic for terms in models}.values(), map(frozenset, models))
    found = search_of(loss).fit(criterion="aic", nbest=4)
    assert found.optimal
    assert_allclose(found.models["aic"], aic.nsmallest(4), atol=1e-5)
    constrained = search_of(loss, force_in="f", exclusive=[["x1", "x2"]]).fit(criterion="aic")
    allowed = ["f" in terms and not {"x1", "x2"} <= terms for terms in aic.index]
    assert frozenset(constrained.models["terms"][0]) == aic[allowed].idxmin()


def test_the_measures_of_mnlogit():
    best = search_of("multinomial").fit().best(size=2)
    expected = statsmodels_fit("multinomial", ["x1", "x2"])
    for name in ("llf", "llnull", "prsquared", "bic"):
        assert getattr(best, name) == pytest.approx(getattr(expected, name))
    assert_allclose(best.cov_params(), expected.cov_params(), rtol=1e-4, atol=1e-8)
    assert_allclose(best.pred_table(), expected.pred_table())
    assert_allclose(best.get_margeff().margeff_se, expected.get_margeff().margeff_se, rtol=1e-4)
    assert_allclose(best.conf_int(), expected.conf_int().reshape(-1, 2), atol=1e-5)
    assert str(best.summary().tables[1]).count(f"{expected.pvalues[2, 1]:.3f}")
    assert best.t_test("2: x2 = 0").pvalue == pytest.approx(expected.pvalues[2, 1], rel=1e-3)


def test_a_multinomial_model_without_an_intercept():
    best = search_of("multinomial", formula="y ~ 0 + x1 + x2").fit().best(size=2)
    expected = sm.MNLogit(FRAME["y"].to_numpy(), FRAME[["x1", "x2"]].to_numpy()).fit(disp=0)
    assert_allclose(best.params, expected.params.T.ravel(), atol=1e-5)


@both
def test_the_scale_and_the_origin_of_a_column_do_not_matter(loss):
    plain = search_of(loss).fit().best(size=2)
    moved = search_of(loss, FRAME.assign(x1=1e9 + 1e4 * FRAME["x1"], x2=1e-8 * FRAME["x2"])).fit().best(size=2)
    assert_allclose(moved.tvalues.filter(like="x"), plain.tvalues.filter(like="x"), atol=1e-4)


@both
def test_aliased_columns_and_the_model_with_no_terms(loss):
    results = search_of(loss, FRAME.assign(x3=FRAME["x1"] + 1), groups="site").fit()
    assert results.best(size=4).llf == pytest.approx(statsmodels_fit(loss, ["x1", "x2", "f"]).llf)
    shares = FRAME["y"].value_counts(normalize=True).sort_index()
    assert_allclose(results.best(size=0).predict(FRAME.head(1)), [shares], rtol=1e-6)
    assert "clustered by site" in flat(results.best(size=0).summary())


# Weights and groups


@both
@pytest.mark.parametrize("groups", [None, "site"])
def test_frequencies_equal_the_long_table(loss, groups):
    counted = search_of(loss, weights="count", groups=groups).fit()
    long = search_of(loss, FRAME.loc[FRAME.index.repeat(FRAME["count"])], groups=groups).fit()
    assert_allclose(counted.models[["llf", "aic", "bic"]], long.models[["llf", "aic", "bic"]])
    assert_allclose(counted.best(size=2).bse, long.best(size=2).bse, rtol=1e-5)


def test_a_table_of_counts_as_in_polr():
    search = search_of(
        "ordinal",
        public("MASS", "housing"),
        "C(Sat, levels=['Low', 'Medium', 'High']) ~ Infl + Type + Cont",
        weights="Freq",
    )
    best = search.fit().best("aic")
    assert (best.aic, best.bic, best.nobs) == pytest.approx((3495.14930, 3538.56645, 1681))


@both
def test_the_results_with_weights_equal_statsmodels_on_the_long_table(loss, tmp_path):
    best = search_of(loss, weights="count").fit().best(size=2)
    long = search_of(loss, FRAME.loc[FRAME.index.repeat(FRAME["count"])]).fit().best(size=2)
    pd.testing.assert_series_equal(best.pvalues, long.pvalues, rtol=1e-3)
    assert (best.llf, best.measures["rsquared"]) == pytest.approx((long.llf, long.prsquared))
    best.save(tmp_path / "best.json")
    assert flat(load(tmp_path / "best.json").summary()) == flat(best.summary())
    assert flat(compare([load(tmp_path / "best.json")]).summary()) == flat(compare([best]).summary())


def test_sampling_weights_as_in_svyolr(wvs):
    weights = 1 + np.arange(len(wvs)) % 7 / 4
    best = search_of("ordinal", wvs, "poverty ~ degree + age + gender", weights=weights).fit().best(size=3)
    assert_allclose(best.params, [0.1137552, 0.01312424, 0.1824350, 0.7158525, 2.4608598], rtol=1e-5)
    assert_allclose(best.bse, [0.06447551, 0.001576666, 0.05430385, 0.08351588, 0.09038436], rtol=1e-3)


@both
def test_precision_weights_multiply_the_information(loss):
    plain = search_of(loss).fit().best(size=5)
    weighted = search_of(loss, weights=np.full(200, 4.0), weight_type="precision").fit().best(size=5)
    assert_allclose(weighted.bse, plain.bse / 2, rtol=1e-5)
    assert weighted.nobs == 200


@both
def test_copies_within_a_group_add_nothing(loss):
    copies = FRAME.assign(person=np.arange(200)).loc[np.arange(200).repeat(3)]
    clustered = search_of(loss, copies, groups="person").fit().best(size=5)
    assert_allclose(clustered.bse, search_of(loss).fit().best(size=5, cov_type="HC0").bse, rtol=0.12)


# The response


def test_the_order_is_printed_and_never_that_of_the_alphabet(poverty, wvs):
    assert "Order: Too Little < About Right < Too Much" in flat(poverty.fit().summary())
    text = wvs["poverty"].astype(str)
    for column in (text, text.astype("category")):
        with pytest.raises(InputError, match=r"no order.*pd.Categorical\(data\['poverty'\].*ordered=True"):
            search_of("ordinal", wvs.assign(poverty=column), POVERTY)


def test_numbers_give_the_order_even_in_an_unordered_category():
    tens = FRAME["y"].map({0: -1, 1: 2, 2: 10, 3: 10.5})
    expected = search_of("ordinal").fit().best(size=2)
    for column in (tens, pd.Categorical(tens, [10, -1, 10.5, 2])):
        best = search_of("ordinal", FRAME.assign(y=column)).fit().best(size=2)
        assert tuple(best.fittedvalues) == ("-1", "2", "10", "10.5")
        assert_allclose(best.params, expected.params)


def test_the_reference_is_printed_and_can_be_chosen(vote):
    assert "Reference: Conservative" in flat(vote.fit().summary())
    formula = VOTE.replace("vote", "C(vote, levels=['Labour', 'Conservative', 'Liberal Democrat'])")
    best = search_of("multinomial", public("carData", "BEPS"), formula).fit().best("aic")
    assert best.params["Conservative: Blair"] == pytest.approx(-0.9264622, rel=1e-5)


@pytest.mark.parametrize("loss", ["ols", "lad", "logistic", "poisson", "gamma"])
def test_another_loss_names_both(loss):
    with pytest.raises(InputError, match=r'loss="ordinal".*loss="multinomial"'):
        search_of(loss, formula="f ~ x1")


@both
@pytest.mark.parametrize(
    ("left", "cause"),
    [
        ("I(y > 1)", 'loss="logistic"'),
        ("x3", "200 different values"),
        ("cbind(y, count)", "melt"),
        ("I(0 * y)", "constant"),
    ],
)
def test_a_response_that_is_refused(loss, left, cause):
    with pytest.raises(InputError, match=cause):
        search_of(loss, formula=f"{left} ~ x1")


@both
def test_an_empty_level_is_left_out(loss):
    best = search_of(loss, FRAME.assign(y=pd.Categorical(FRAME["y"], [0, 1, 7, 2, 3], ordered=True))).fit().best(size=2)
    assert best.aic == pytest.approx(statsmodels_fit(loss, ["x1", "x2"]).aic)
    assert "No row has the level 7" in flat(best.summary())


@both
def test_a_resample_that_lacks_a_level_is_left_out_with_its_cause(loss):
    search = search_of(loss, FRAME.assign(y=np.where(FRAME.index == 5, 1.5, FRAME["y"])), "y ~ x1 + x2")
    assert "lack the level '1.5'" in flat(search.bootstrap("bic", draws=10, seed=0).summary())


@both
def test_separation_is_named_and_spares_the_other_errors(loss):
    is_marked = (FRAME["y"] == 3) & (FRAME.index < 40)
    results = search_of(loss, FRAME.assign(x3=1.0 * is_marked), "y ~ x1 + x3").fit()
    assert "separated" in flat(results.summary())
    with pytest.warns(UserWarning, match=f"'x3' predicts a probability of 0 for a level in {is_marked.sum()} rows"):
        best = results.best(size=2)
    on_the_rest = statsmodels_fit(loss, ["x1"], FRAME[~is_marked])
    assert best.llf == pytest.approx(on_the_rest.llf)
    assert best.bse.filter(like="x3").isna().all()
    expected = on_the_rest.bse[0 if loss == "ordinal" else 1]
    assert_allclose(best.bse.filter(like="x1"), expected, rtol=1e-3)


@both
def test_complete_separation(loss):
    results = search_of(loss, FRAME.assign(x3=FRAME["y"] + FRAME["x3"] / 20)).fit(criterion="bic")
    with pytest.warns(UserWarning, match="'x3' predicts"):
        best = results.best()
    assert best.llf == pytest.approx(0, abs=1e-5)
    assert best.bse.isna().all()


# Scores


@both
def test_the_scores_are_those_of_scikit_learn(loss):
    check = search_of(loss).cross_validate("bic", cv=4, seed=0)
    chances = check.predictions.to_numpy()
    scores = check.scores["held_out"]
    assert scores["log_loss"] == pytest.approx(metrics.log_loss(FRAME["y"], chances))
    assert scores["accuracy"] == pytest.approx(metrics.accuracy_score(FRAME["y"], chances.argmax(axis=1)))
    assert scores["brier"] == pytest.approx(4 * metrics.mean_squared_error(np.eye(4)[FRAME["y"]], chances))
    assert check.plot_calibration().axes


def test_the_concordance_is_that_of_r(poverty):
    """``survival::concordance(as.integer(poverty) ~ fit$lp)``."""
    assert poverty.cross_validate("aic", cv=2, seed=0).scores.loc["concordance", "apparent"] == pytest.approx(0.619014)


@both
def test_the_other_procedures(loss):
    search = search_of(loss, FRAME.head(80))
    first = search.stepwise().steps.iloc[0]
    assert first["statistic"] == pytest.approx(statsmodels_fit(loss, [first["term"]], FRAME.head(80)).llr, rel=1e-5)
    full = statsmodels_fit(loss, TERMS, FRAME.head(80))
    assert search.relative_importance().shares.sum() == pytest.approx(full.prsquared, rel=1e-5)
    assert "x1" in search_of(loss).split("aic", seed=0).terms


@both
def test_cooks_distance_is_near_that_of_refits(loss):
    frame = FRAME.head(120)
    search = search_of(loss, frame, "y ~ x1", force_in="x1")
    whole = search.fit().best("aic")
    distances = search.influence("aic").rows["cooks_distance"]
    for row in distances.index[:4]:
        move = search_of(loss, frame.drop(index=row), "y ~ x1", force_in="x1").fit().best("aic").params - whole.params
        assert distances[row] == pytest.approx(move @ np.linalg.solve(whole.cov_params(), move) / len(move), rel=0.15)


# Tables, plots and files


def test_a_table_has_thresholds_odds_ratios_and_a_column_for_each_outcome(poverty, vote):
    fits = {"Poverty": poverty.fit().best("aic"), "Vote": vote.fit().best("aic")}
    table = compare(fits, exponentiate=True)
    assert list(table.params) == ["Poverty", "Vote: Labour", "Vote: Liberal Democrat"]
    assert_allclose(table.params.loc["age"], np.exp([0.01114098, -0.02078077, -0.01755196]), rtol=1e-6)
    assert table.params.loc["Threshold About Right/Too Much", "Poverty"] == pytest.approx(2.5324822)
    assert "against the reference, Conservative" in flat(table.summary())
    assert "against the reference, Conservative" in flat(compare([vote.average()]).summary())
    for fit in fits.values():
        assert flat(compare([pickle.loads(pickle.dumps(fit))]).summary()) == flat(compare([fit]).summary())


def test_a_threshold_has_no_stars(poverty, wvs):
    own = OrderedModel.from_formula("poverty ~ age", wvs.head(500), distr="logit").fit(method="bfgs", disp=0)
    table = compare([poverty.fit().best("aic"), own], stars=True).summary().as_text().splitlines()
    assert ["*" in line for line in table if line.startswith(("age", "Threshold"))] == [True, False, False]


def test_an_outcome_and_its_term_are_labelled_as_no_product(vote):
    assert "Lab: Age" in flat(vote.average("aic").summary(labels={"age": "Age", "Labour": "Lab"}))


@both
def test_an_effect_plot_has_a_panel_for_each_value_of_a_moderator(loss):
    best = search_of(loss, formula="y ~ x1 * f").fit().best(size=5)
    axes = plot_effects(best, "x1").axes
    assert [ax.get_xlabel() for ax in axes] == [f"x1\n(f = {level})" for level in "uvw"]
    rows = pd.DataFrame({"x1": axes[2].lines[0].get_xdata(), "f": "w"})
    assert_allclose(np.transpose([line.get_ydata() for line in axes[2].lines]), best.predict(rows))


@pytest.mark.parametrize("variable", ["x1", "f"])
def test_many_levels_share_out_over_panels(variable):
    best = search_of("ordinal", make_frame(cuts=np.arange(-3, 3) / 2), "y ~ x1 + f").fit().best(size=3)
    axes = plot_effects(best, variable).axes
    assert [len(ax.lines) for ax in axes] == [4, 3]
    assert_allclose(sum(line.get_ydata() for ax in axes for line in ax.lines), 1)


def test_the_classifier_takes_several_classes():
    X = FRAME[["x1", "x2", "x3"]]
    y = np.array(list("dbca"))[FRAME["y"]]
    model = BestSubsetClassifier(size=2).fit(X, y, sample_weight=FRAME["count"])
    expected = LogisticRegression(C=1e12, tol=1e-10).fit(X[["x1", "x2"]], y, sample_weight=FRAME["count"])
    assert model.support_.tolist() == [True, True, False]
    assert model.coef_.shape == (4, 3)
    assert_allclose(model.predict_proba(X), expected.predict_proba(X[["x1", "x2"]]), atol=1e-5)
    assert list(model.predict(X)) == list(expected.predict(X[["x1", "x2"]]))


def least_loss(problem, places):
    spread = np.eye(len(problem.column_of))[:, places]
    found = optimize.minimize(
        lambda params: problem.evaluate(spread @ params)[0],
        np.zeros(len(places)),
        jac=lambda params: problem.evaluate(spread @ params)[1][places],
        hess=lambda params: problem.curvature(spread @ params, places),
        method="trust-exact",
        options={"gtol": 1e-7, "max_trust_radius": 1e5},
    )
    return found.fun


def test_a_bound_holds_where_a_rare_level_flattens_the_likelihood():
    """An updated curvature once hid 0.03 of what was left to gain. The references are SciPy's fits."""
    data = public("survival", "pbc").drop(columns=["id", "time", "status"]).dropna(subset=["trt", "copper", "platelet"])
    loss = loss_of(search_of("multinomial", data.drop(columns=["chol", "trig"]), "stage ~ .")._design)
    rng = np.random.default_rng(0)
    for _ in range(6):
        model = list(loss.space.full)
        while len(model) > 4:
            model.pop(rng.integers(len(model)))
            (bound,) = loss.lower_bounds_near(loss.space.full, [tuple(model)])
            least = least_loss(loss.problem, loss.design.places_of(tuple(model)))
            assert least - 0.2 < bound <= least


def test_a_bound_holds_where_a_rare_level_is_separated_by_a_very_narrow_gap():
    rng = np.random.default_rng(74)
    n = rng.choice([25, 50, 150])
    X = rng.standard_t(4, size=(n, 6))
    X[:, 5] = (rng.random(n) < 0.08) | (np.arange(n) == 0)
    ranks = np.argsort(np.argsort(1.4 * X @ rng.normal(size=6) + rng.logistic(size=n)))
    loss = loss_of(SubsetSearch(np.searchsorted([2, 0.3 * n, 0.7 * n], ranks), X, loss="multinomial")._design)
    model = (0, 1, 3, 4)
    loss.lower_bounds_near(loss.space.full, [])
    least = least_loss(loss.problem, loss.design.places_of(model))
    assert loss._fitter.lower_bound(model, cutoff=12.0) <= least


def test_the_coefficients_of_a_fit_with_rare_levels_have_its_likelihood():
    data = public("mosaicData", "SaratogaHouses").head(700)
    results = search_of("multinomial", data, "bedrooms ~ price + livingArea + rooms + age + fuel").fit(min_size=6)
    with pytest.warns(UserWarning, match="The rarest level of the response"):
        best = results.best(size=6)
    assert -700 * metrics.log_loss(data["bedrooms"], best.fittedvalues) == pytest.approx(best.llf)
