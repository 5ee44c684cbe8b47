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
