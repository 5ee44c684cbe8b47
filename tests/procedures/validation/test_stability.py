"""The coefficients of the bootstrap, and their table."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from regsubsets import InputError, SubsetSearch
from tests.helpers import flat, glm_frame, random_frame, with_factor


def recording(fits):
    def select(search):
        fits.append(search.fit(criterion="aic").best())
        return fits[-1]

    return select


@pytest.mark.parametrize("by", ["term", "column"])
def test_the_table_is_that_of_the_fits_to_the_resamples(by):
    frame = with_factor(n=48)
    formula = "y ~ g + x1 * x3 + x2"
    fits = []
    results = SubsetSearch.from_formula(formula, frame, by=by).bootstrap(recording(fits), draws=8, seed=1)
    full = smf.ols(formula, frame).fit()
    by_fit = pd.DataFrame([fit.params for fit in fits]).reindex(columns=full.params.index)
    drawn = by_fit[1:].fillna(0)
    pd.testing.assert_frame_equal(results.params, drawn, check_like=True, check_names=False, check_index_type=False)

    expected = {
        "full": full.params,
        "full_std_error": full.bse,
        "inclusion": by_fit[1:].notna().mean(),
        "selected": by_fit.iloc[0].fillna(0),
        "median": np.median(drawn, axis=0),
        "lower": np.percentile(drawn, 2.5, axis=0),
        "upper": np.percentile(drawn, 97.5, axis=0),
        "rmsd_ratio": np.sqrt(np.mean((drawn - full.params).to_numpy() ** 2, axis=0)) / full.bse,
        "conditional_bias": by_fit[1:].mean() / full.params - 1,
    }
    assert expected["inclusion"].min() < 1
    pd.testing.assert_frame_equal(results.stability, pd.DataFrame(expected), check_like=True, check_names=False)


@pytest.mark.parametrize(
    ("level", "inestimable"),
    [("z", ["g[T.z]"]), ("Z", ["Intercept", "g[T.a]", "g[T.b]", "g[T.c]", "g[T.d]"])],
    ids=["last", "baseline"],
)
def test_a_lost_level_leaves_no_estimate_with_another_meaning(level, inestimable):
    frame = with_factor(n=40)
    frame.loc[1, "g"] = level
    frame.loc[0, "x1"] = np.nan
    fits = []
    search = SubsetSearch.from_formula("y ~ g + x1", frame, force_in=["g", "x1"])
    results = search.bootstrap(recording(fits), draws=6, seed=0)
    has_lost_it = [1 not in fit.resid.index for fit in fits[1:]]
    assert 0 < sum(has_lost_it) < 6
    expected = np.outer(has_lost_it, results.params.columns.isin(inestimable))
    np.testing.assert_array_equal(results.params.isna(), expected)
    np.testing.assert_allclose(results.params["x1"], [fit.params["x1"] for fit in fits[1:]])
    assert f"In {sum(has_lost_it)} of the resamples, a lost level" in flat(results.summary(table="stability"))


def test_an_aliased_column_has_no_estimate_in_the_full_model():
    frame = random_frame(1, n=20, p=2).assign(constant=1.0)
    table = SubsetSearch.from_formula("y ~ .", frame).bootstrap("bic", draws=2, seed=0).stability
    full = smf.ols("y ~ x1 + x2", frame).fit()
    np.testing.assert_allclose(table[["full", "full_std_error"]].T, [[*full.params, np.nan], [*full.bse, np.nan]])


def test_more_columns_than_rows_have_no_full_model():
    search = SubsetSearch.from_formula("y ~ .", random_frame(1, n=12, p=14))
    results = search.bootstrap(lambda part: part.stepwise(max_steps=2).best(), draws=2, seed=0)
    summary = results.summary(table="stability")
    assert "Full model" not in summary.as_frame()
    assert "too few rows to fit the full model" in flat(summary)
    assert "corrected scores can be far too good" in flat(results.summary(table="scores"))


def test_the_table_for_a_paper(tmp_path):
    docx = pytest.importorskip("docx")
    search = SubsetSearch.from_formula(
        "y ~ x3 + x1", glm_frame(1, "logistic", 80, 3, effect=2).assign(x3=np.arange(80) % 2), loss="logistic"
    )
    results = search.bootstrap("bic", draws=5, seed=1)
    summary = results.summary(table="stability", exponentiate=True, labels={"x1": "Dose & <b>"})
    ratios = summary.as_frame().set_index("Term")
    assert list(ratios.index) == ["Intercept", "Dose & <b>", "x3"]
    assert ratios.loc["Dose & <b>", "Selected model"] == pytest.approx(np.exp(search.fit().best("bic").params["x1"]))
    assert r"Dose \&" in summary.as_latex()
    assert "The estimates are odds ratios" in summary.as_latex()
    summary.to_docx(tmp_path / "table.docx")
    (table,) = docx.Document(tmp_path / "table.docx").tables
    assert [cell.text.strip() for cell in table.rows[3].cells][::3] == ["x3", "1", f"{ratios.iloc[2, -1]:.3g}"]


def test_bad_options(search):
    results = search.bootstrap("bic", draws=2, seed=0)
    with pytest.raises(InputError, match='Add table="stability"'):
        results.summary(exponentiate=True)
    with pytest.raises(InputError, match="a log or a logit link"):
        results.summary(table="stability", exponentiate=True)
    with pytest.raises(InputError, match="Did you mean 'stability'"):
        results.summary(table="stabilty")
    assert list(results.summary(table="stability", columns=["term", "rmsd_ratio"]).as_frame()) == ["Term", "RMSD ratio"]
