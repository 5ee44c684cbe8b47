import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from regsubsets import LAD, InputError, compare
from tests.helpers import flat


def test_least_squares_beside_lad(search, hald):
    ols, lad = smf.ols("y ~ x1 + x2", hald).fit(), LAD.from_formula("y ~ x4 + x1", hald).fit()
    results = compare({"BIC": search.fit().best("bic"), "Robust": lad})
    assert list(results.params.index) == ["Intercept", "x1", "x2", "x4"]
    np.testing.assert_allclose(results.bse["BIC"], [*ols.bse, np.nan])
    assert results.params["Robust"].dropna().to_dict() == lad.params.to_dict()
    assert results.statistics.loc["bic"].tolist() == pytest.approx([ols.bic, lad.bic])
    text = flat(results.summary(digits=2, labels={"x2": "Silicate"}))
    assert f"Silicate {ols.params['x2']:.2f} ({ols.bse['x2']:.2f})" in text
    assert "ignore the selection" in text


def test_plain_statsmodels_fits_and_other_responses(hald):
    arrays = sm.OLS(hald["y"].to_numpy(), sm.add_constant(hald["x1"].to_numpy())).fit()
    results = compare([arrays, smf.ols("np.log(y) ~ x1", hald).fit()])
    assert results.params.shape == (2, 2)
    assert "cannot be compared" in flat(results.summary())


def test_what_is_not_a_fitted_model(search):
    with pytest.raises(InputError, match=r"\.best\(\)"):
        compare([search.fit()])
    with pytest.raises(InputError, match="a list or a dict"):
        compare(search.fit().best())


@pytest.mark.parametrize(("below", "under"), [("se", "(0.121)"), ("ci", "[1.198, 1.739]"), ("p", "(<0.001)")])
def test_what_stands_below_a_coefficient(search, below, under):
    text = flat(compare([search.fit().best("bic")], below=below, stars=True).summary())
    assert f"x1 1.468*** {under}" in text
    assert "stars of a selected model ignore the selection" in text


def test_stars_follow_the_p_values(hald):
    fit = smf.ols("y ~ x1 + x2 + x4", hald).fit()
    text = flat(compare([fit], stars=True).summary(digits={"aic": 3, "x2": 1}))
    assert fit.pvalues.round(3).tolist() == [0.001, 0.0, 0.052, 0.205]
    assert all(piece in text for piece in ("71.6*** ", "x2 0.4 (0.2)", "x4 -0.237 ", "AIC 61.866"))
    assert "selection" not in text


@pytest.mark.filterwarnings("ignore")
def test_each_models_true_kind_and_covariance(hald):
    formula = "y ~ x1 + x2"
    results = compare(
        [
            smf.quantreg(formula, hald).fit(0.75),
            smf.quantreg(formula, hald).fit(vcov="iid"),
            smf.glsar(formula, hald, rho=1).iterative_fit(),
            smf.wls(formula, hald, weights=hald["x2"]).fit(cov_type="HC1"),
            smf.glm(formula, hald).fit(),
            smf.rlm(formula, hald).fit(),
        ]
    )
    assert results.kinds == ("QuantReg (q = 0.75)", "QuantReg (q = 0.5)", "GLSAR", "WLS", "GLM (Gaussian)", "RLM")
    assert results.cov_types == ("robust", "iid", "nonrobust", "HC1", "nonrobust", "H1")
    assert "OLS" not in flat(results.summary())
