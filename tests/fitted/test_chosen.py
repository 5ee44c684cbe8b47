"""A chosen model serves wherever statsmodels' own fit would."""

import contextlib
import copy
import csv
import io
import pickle
import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.graphics import regressionplots

from regsubsets import InputError, SubsetSearch, compare
from regsubsets.losses import loss_of
from regsubsets.losses.chosen import best as best_of
from tests.helpers import with_factor

FRAME, FORMULA = with_factor(), "y ~ g + x1 + g:x1 + np.exp(x2)"
USES = {
    **{f"anova {typ}": lambda fit, typ=typ: sm.stats.anova_lm(fit, typ=typ) for typ in (1, 2, 3)},
    "nested anova": lambda fit: sm.stats.anova_lm(smf.ols("y ~ x1", FRAME).fit(), fit),
    "terms": lambda fit: fit.wald_test_terms(scalar=True).table.astype(float),
    "contrast": lambda fit: fit.t_test("x1 = 1").summary_frame(),
    "intervals": lambda fit: fit.get_prediction(FRAME[:3]).summary_frame(),
    "influence": lambda fit: fit.get_influence().summary_frame(),
    "outliers": lambda fit: fit.outlier_test(),
    "robust": lambda fit: pd.DataFrame(np.asarray(fit.get_robustcov_results("HC3").conf_int())),
    "refit": lambda fit: fit.model.fit(cov_type="HC1").predict(FRAME[:3]).to_frame(),
    "pairwise": lambda fit: fit.t_test_pairwise("g").result_frame,
    "lasso": lambda fit: fit.model.fit_regularized(alpha=0.01).predict(FRAME[:3]).to_frame(),
    "lasso refitted": lambda fit: fit.model.fit_regularized(alpha=0.01, refit=True).predict(FRAME[:3]).to_frame(),
    "ridge": lambda fit: fit.model.fit_regularized(alpha=0.1, L1_wt=0).predict(FRAME[:3]).to_frame(),
    "formula": lambda fit: smf.ols(fit.model.formula, FRAME).fit().t_test_pairwise("g").result_frame,
    "summary2": lambda fit: fit.summary2().tables[1],
}


@pytest.mark.parametrize("use", USES)
def test_it_equals_a_fit_from_the_formula(use):
    ours = SubsetSearch.from_formula(FORMULA, FRAME).fit().best("rsquared")
    expected = USES[use](smf.ols(FORMULA, FRAME).fit())
    for fit in (ours, copy.deepcopy(ours), pickle.loads(pickle.dumps(ours))):
        pd.testing.assert_frame_equal(USES[use](fit), expected, check_index_type=False)


def whole(formula, data=FRAME, **options):
    """The model with every term of a search."""
    design = SubsetSearch.from_formula(formula, data, **options)._design
    return best_of(loss_of(design), design.space.full)


def refit(formula, data):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The design matrix is rank-deficient")
        return smf.ols(formula, data).fit()


ODD = FRAME.assign(
    h=np.resize(list("uuvvw"), 60),
    region=FRAME.g.isin(["a", "b"]).map({True: "north", False: "south"}),
    k=np.resize([1, 2, 3], 60),
    band=pd.cut(FRAME.x3, [-9, -0.5, 0.5, 9]),
    big=FRAME.y > 1,
    pos=np.exp(FRAME.x2),
    **{"% fat": FRAME.x2**2, 'it\'s "x"': FRAME.x3**2, "class": np.resize(list("pq"), 60)[::-1]},
)
MODELS = [
    ("y ~ 1", {}, "y ~ 1"),
    ("y ~ x1 + g", {}, "y ~ x1 + g"),
    ("y ~ 0 + x1 + g + h", {}, "y ~ 0 + x1 + g + h"),
    ("y ~ g:h", {}, "y ~ g:h"),
    ("y ~ region + g", {}, "y ~ region + g"),
    ("y ~ g + region", {}, "y ~ g + region"),
    ("y ~ g*region + x1", {}, "y ~ g + region + g:region + x1"),
    ("log(pos) ~ `% fat` + factor(k)", {}, "np.log(pos) ~ Q('% fat') + C(k)"),
    ('`% fat` ~ `it\'s "x"` + class', {}, None),
    ("big ~ x1 + I(x2 > 0)", {}, None),
    ("y ~ poly(x1, 2) + scale(x2) + C(g, Sum)*bs(x3, df=3)", {}, None),
    ("y ~ I(x1 - x1.mean()) + band", {}, None),
    ("y ~ x1*g", {"hierarchy": False, "force_out": ["x1"]}, None),
    ("y ~ g*h", {"hierarchy": False, "force_out": ["g"]}, None),
    ("y ~ g + x1", {"by": "column"}, "y ~ g + x1"),
    ("y ~ g + x1", {"by": "column", "force_out": ["g[T.c]"]}, None),
    ("y ~ 0 + g + h", {"by": "column", "force_out": ["g[c]"]}, None),
    ("y ~ C(k, Sum)*x1 + band + I(x2 > 0)", {"by": "column", "force_out": ["C(k, Sum)[S.1]:x1"]}, None),
    ("y ~ g*bs(x1, df=3)", {"by": "column", "force_out": ["bs(x1, df=3)[1]", "g[T.b]:bs(x1, df=3)[0]"]}, None),
]


@pytest.mark.parametrize(("formula", "options", "text"), MODELS)
def test_the_formula_and_the_terms_give_the_model_again(formula, options, text):
    best = whole(formula, ODD, **options)
    ours = pickle.loads(pickle.dumps(best)).model.formula
    assert text in (None, ours)
    for given in (ours, str(ours)):
        assert_allclose(refit(given, ODD).fittedvalues, best.fittedvalues, atol=1e-9)
    if not best.model.data.coder.aliased:
        pd.testing.assert_series_equal(refit(ours, ODD).params[best.params.index], best.params)
    assert_allclose(patsy.dmatrix(best.model.data.design_info, ODD), best.model.exog, atol=1e-12)
    if best.df_model:
        assert sm.stats.anova_lm(best)["df"].sum() == 60 - best.model.k_constant
        assert_allclose(sm.stats.anova_lm(best, typ=2).loc["Residual", "sum_sq"], best.ssr)


def test_the_formula_reads_the_data_as_the_search_did():
    dirty = FRAME.convert_dtypes().assign(x1=FRAME.x1.astype(str))
    dirty.loc[3, "g"] = dirty.loc[5, "x2"] = pd.NA
    best = whole("y ~ x1 + g + cube(x2)", dirty, eval_env={"cube": lambda x: x**3})
    again = pickle.loads(pickle.dumps(smf.ols(best.model.formula, dirty).fit()))
    assert_allclose(again.ssr, smf.ols("y ~ x1 + g + I(x2**3)", FRAME.drop([3, 5])).fit().ssr)
    assert_allclose(again.predict(FRAME[:2]), best.predict(FRAME[:2]))


def test_the_formula_fits_rows_that_the_search_never_saw():
    formula = "y ~ g + bs(x1, df=3)"
    best = whole(formula, FRAME[(FRAME.g != "d") & (FRAME.x1 < 1)])
    pd.testing.assert_series_equal(smf.ols(best.model.formula, FRAME).fit().params, refit(formula, FRAME).params)


def test_a_single_level_keeps_a_missing_value_missing():
    gappy = FRAME.assign(g=FRAME.g.where(FRAME.index > 4))
    best = whole("y ~ g", gappy, by="column", force_out=["g[T.c]"])
    assert_allclose(refit(str(best.model.formula), gappy).ssr, best.ssr)


def test_the_formula_of_arrays_and_of_a_transformed_response():
    best = SubsetSearch(FRAME.y.to_numpy(), FRAME[["x1", "x2", "x3"]].to_numpy()).fit().best(size=2)
    assert best.model.formula == "y ~ x1 + x2"
    assert_allclose(refit(best.model.formula, FRAME).params, best.params)
    results = SubsetSearch.from_formula("pos ~ x1 + x2", ODD.assign(pos=ODD.pos + 1)).transformations("bic")
    for name in ("identity", "log", "sqrt", "reciprocal"):
        best = results.best(name)
        assert_allclose(refit(best.model.formula, ODD.assign(pos=ODD.pos + 1)).params, best.params)


def test_sequential_sums_follow_the_formula():
    table = sm.stats.anova_lm(whole("y ~ x1:g + x2 + x1 + g"))
    assert list(table.index) == ["x1:g", "x2", "x1", "g", "Residual"]
    rss = [refit(f"y ~ {right}", FRAME).ssr for right in ("1", "x2", "x2 + x1", "x2 + x1 + g", "x2 + x1*g")]
    assert_allclose(table["sum_sq"][["x2", "x1", "g", "x1:g"]], -np.diff(rss))


def test_a_regularized_fit_takes_every_form_of_new_rows():
    best = whole("y ~ x1 + g", weights=np.exp(FRAME.x3))
    ours = pickle.loads(pickle.dumps(best.model.fit_regularized(alpha=0.1, L1_wt=0)))
    theirs = smf.wls("y ~ x1 + g", FRAME, weights=np.exp(FRAME.x3)).fit_regularized(alpha=0.1, L1_wt=0)
    for rows in (FRAME[:2], FRAME[:2].to_dict("records"), best.model.exog[:2], best.model.data.orig_exog[:2]):
        assert_allclose(ours.predict(rows), theirs.predict(FRAME[:2]))
    with pytest.raises(InputError, match="unseen level"):
        ours.predict({"x1": [0], "g": ["z"]})


@pytest.mark.parametrize(
    "plot",
    [
        regressionplots.plot_partregress_grid,
        regressionplots.plot_ccpr_grid,
        regressionplots.plot_leverage_resid2,
        lambda fit: regressionplots.plot_regress_exog(fit, "x1"),
        lambda fit: regressionplots.plot_fit(fit, "x1"),
    ],
)
def test_the_regression_plots(plot):
    frame = FRAME.set_axis(FRAME.index[::-1] + 100)
    ours, theirs = (
        [line.get_xydata() for ax in plot(fit).axes for line in ax.lines]
        for fit in (whole("y ~ x1 + x2", frame), refit("y ~ x1 + x2", frame))
    )
    assert_allclose(np.vstack(ours), np.vstack(theirs), atol=1e-9)


def test_an_edited_summary_shows_its_edits_and_keeps_names_as_text():
    name = '<b>a_b</b>, "5%"'
    summary = whole("y ~ .", FRAME[["y", "x1"]].assign(**{name: FRAME.x2, "<i>": FRAME.x2})).summary()
    assert "<i>" not in summary.as_html()
    del summary.tables[2]
    summary.tables[0].title = "My title"
    summary.tables[1][3][0].data += " (kg)"
    summary.add_extra_txt([summary.extra_txt, f"My note on {name}"])
    for text in (summary.as_html(), summary.as_latex(), summary.as_csv(), str(summary)):
        assert all(words in text for words in ("My title", "(kg)", "My note", "was selected"))
        assert "Omnibus" not in text
    assert "<b>" not in summary.as_html()
    assert summary.as_latex().count(r"a\_b") == 2
    rows = [row for row in csv.reader(io.StringIO(summary.as_csv())) if row and row[0].strip() == f"{name} (kg)"]
    assert [len(row) for row in rows] == [7]


def test_a_summary_prints_on_any_code_page():
    with contextlib.redirect_stdout(io.TextIOWrapper(io.BytesIO(), "cp1251")):
        assert "R2 is computed" in str(whole("y ~ 0 + x1").summary())


def test_it_is_saved_without_its_data(tmp_path):
    best = whole(FORMULA)
    best.save(tmp_path / "best.pickle", remove_data=True)
    loaded, theirs = sm.load(tmp_path / "best.pickle"), refit(FORMULA, FRAME)
    assert FRAME.y.to_numpy().tobytes()[:16] not in (tmp_path / "best.pickle").read_bytes()
    pd.testing.assert_series_equal(loaded.params, theirs.params)
    pd.testing.assert_series_equal(loaded.predict(FRAME), theirs.predict(FRAME))


def test_a_refit_keeps_columns_of_unequal_scale():
    best = whole("y ~ x1 + x2", FRAME.assign(x1=FRAME.x1 * 1e12, x2=FRAME.x2 * 1e-12))
    theirs = smf.ols("y ~ x1 + x2", FRAME).fit(cov_type="HC3")
    for fit in (best.model.fit(cov_type="HC3"), best.get_robustcov_results("HC3")):
        assert_allclose(fit.tvalues, theirs.tvalues)


PANEL = FRAME.assign(
    firm=np.repeat(list("abcdefghij"), 6), year=np.resize(range(6), 60), x2=FRAME.x2.where(FRAME.index % 13 != 5)
).set_axis(FRAME.index[::-1] + 100)
KEPT = PANEL.dropna()
FIRMS = pd.factorize(KEPT.firm)[0]


def robust(cov_type, cov_kwds=None, **options):
    results = SubsetSearch.from_formula("y ~ x1 + x2", PANEL, **options).fit()
    return results.best(size=2, cov_type=cov_type, cov_kwds=cov_kwds)


@pytest.mark.parametrize(
    ("cov_type", "ours", "theirs"),
    [
        ("HC3", None, None),
        ("hc1", {"use_t": True}, {"use_t": True}),
        ("HAC", {"maxlags": 2}, {"maxlags": 2}),
        ("fixed scale", {"scale": 2.0}, {"scale": 2.0}),
        *(
            ("cluster", {"groups": groups}, {"groups": FIRMS})
            for groups in (PANEL.firm, PANEL.firm.sort_index(), list(PANEL.firm), KEPT.firm, FIRMS, PANEL[["firm"]])
        ),
        ("cluster", {"groups": PANEL[["firm", "year"]]}, {"groups": np.c_[FIRMS, KEPT.year]}),
        ("cluster", {"groups": (PANEL.firm, PANEL.year)}, {"groups": np.c_[FIRMS, KEPT.year]}),
        ("hac-panel", {"groups": PANEL.firm, "maxlags": 1}, {"groups": FIRMS, "maxlags": 1}),
        ("hac-groupsum", {"time": PANEL.year + 2000, "maxlags": 1}, {"time": KEPT.year.to_numpy(), "maxlags": 1}),
    ],
)
def test_robust_errors_are_those_of_statsmodels(cov_type, ours, theirs):
    for weights in (None, np.exp(PANEL.x3)):
        model = smf.wls("y ~ x1 + x2", KEPT, weights=1.0 if weights is None else weights[KEPT.index])
        expected = model.fit(cov_type=cov_type, cov_kwds=copy.copy(theirs), use_t=cov_type == "cluster" or None)
        pd.testing.assert_frame_equal(robust(cov_type, ours, weights=weights).conf_int(), expected.conf_int())


@pytest.mark.parametrize(
    ("cov_type", "cov_kwds", "message"),
    [
        ("HC4", None, "is not known"),
        (3, None, "is not known"),
        ("cluster", None, "needs 'groups'"),
        ("cluster", PANEL.firm, "must be a dict"),
        ("nonrobust", {"groups": PANEL.firm}, "does not take 'groups'"),
        ("HAC", {"maxlag": 2}, "only 'maxlags'"),
        ("HAC", {"maxlags": -1}, "whole number"),
        ("HAC", {"maxlags": 1, "kernel": "nope"}, "cannot compute"),
        ("cluster", {"groups": "firm"}, r"data\['firm'\]"),
        ("cluster", {"groups": [1, 2, 3]}, "has 3 values"),
        ("cluster", {"groups": FRAME.g}, "index"),
        ("cluster", {"groups": PANEL.firm.where(PANEL.year > 0)}, "missing in 9 rows"),
        ("cluster", {"groups": np.ones(60)}, "two groups"),
    ],
)
def test_a_bad_covariance_is_refused(cov_type, cov_kwds, message):
    with pytest.raises(InputError, match=message):
        robust(cov_type, cov_kwds)


def test_a_comparison_names_robust_errors():
    assert compare([robust("nonrobust"), robust("HC3")]).cov_types == ("nonrobust", "HC3")


@pytest.mark.parametrize(
    "ask",
    [
        lambda s: s.fit(),
        lambda s: s.stepwise(),
        lambda s: s.screen(3),
        lambda s: s.split("bic", seed=0),
        lambda s: s.cross_validate(cv=3, seed=0),
        lambda s: s.transformations("bic", ["identity"]),
    ],
)
def test_every_best_takes_a_cov_type(ask):
    fit = ask(SubsetSearch.from_formula("y ~ .", FRAME)).best(cov_type="HC3")
    np.testing.assert_allclose(fit.bse, sm.OLS(fit.model.endog, fit.model.exog).fit(cov_type="HC3").bse)
