import numpy as np
import pytest
import statsmodels.formula.api as smf

from regsubsets import InputError, SubsetSearch
from tests.helpers import random_frame

FRAME = random_frame(0, n=80, p=4, sigma=0.3).assign(y=lambda d: np.exp(d["y"] / 2))


def test_the_figures_equal_statsmodels_taken_back():
    results = SubsetSearch.from_formula("y ~ .", FRAME).transformations("bic", alpha=0.1)
    assert list(results.models.index) == ["identity", "sqrt", "log", "reciprocal"]
    for name, left, back in (("identity", "y", np.positive), ("log", "np.log(y)", np.exp)):
        row = results.models.loc[name]
        assert list(row["terms"]) == list(SubsetSearch.from_formula(f"{left} ~ .", FRAME).fit().best().params.index[1:])
        fit = smf.ols(f"{left} ~ " + " + ".join(row["terms"]), FRAME).fit()
        low, high = back(fit.get_prediction().conf_int(obs=True, alpha=0.1)).T
        assert row["rsquared"] == pytest.approx(fit.rsquared)
        assert row["rsquared_original"] == pytest.approx(FRAME["y"].corr(back(fit.fittedvalues)) ** 2)
        assert (row["width"], row["coverage"]) == pytest.approx(
            (np.median(high - low), FRAME["y"].between(low, high).mean())
        )
        np.testing.assert_allclose(results.best(name).predict(FRAME), fit.fittedvalues)


def test_the_true_scale_wins(loss):
    transforms = {"raw": "identity", "log10": (np.log10, lambda z: 10**z)}
    results = SubsetSearch.from_formula("y ~ .", FRAME, loss=loss).transformations("bic", transforms)
    assert results.transformation == results.models["width"].idxmin() == "log10"
    np.testing.assert_allclose(results.models["coverage"], 0.95, atol=0.04)


@pytest.mark.parametrize(
    ("transforms", "message"),
    [
        (None, "negative values"),
        (["log"], "'log' is undefined in"),
        (["lg"], "Did you mean 'log'"),
        ({"cube": (np.cbrt, np.square)}, "does not give the response back"),
        ({"cube": np.cbrt}, "must be a pair"),
    ],
)
def test_bad_transformations(transforms, message):
    with pytest.raises(InputError, match=message):
        SubsetSearch.from_formula("y ~ .", random_frame(0)).transformations("bic", transforms)


@pytest.mark.parametrize("response", ["y", "I(y+1)", "Q('y')"])
@pytest.mark.parametrize("name", ["identity", "sqrt", "log", "reciprocal"])
def test_the_formula_of_a_fit_holds_the_transformation(response, name):
    fit = SubsetSearch.from_formula(f"{response} ~ x1 + x2", FRAME).transformations("bic", [name]).best()
    refit = smf.ols(str(fit.model.formula), FRAME).fit()
    np.testing.assert_allclose(refit.params, fit.params)


@pytest.mark.parametrize(
    ("transforms", "left"),
    [
        ({"log": (np.log1p, np.expm1)}, "np.log1p(y)"),
        ({"root": "sqrt"}, "np.sqrt(y)"),
        ({"log": (lambda y: np.log(y + 5), lambda z: np.exp(z) - 5)}, "users_log(y)"),
        ({"identity": (np.sqrt, np.square)}, "np.sqrt(y)"),
    ],
)
def test_the_formula_of_a_chosen_model_has_the_function_that_was_used(search, hald, transforms, left):
    def users_log(y):
        return np.log(y + 5)

    best = search.transformations("bic", transforms).best()
    assert best.model.formula.startswith(f"{left} ~ ")
    refitted = smf.ols(str(best.model.formula), hald).fit()
    np.testing.assert_allclose(refitted.params, best.params)
