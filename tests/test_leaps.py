import numpy as np
import pytest
import statsmodels.formula.api as smf

from regsubsets import InputError
from regsubsets.leaps import leaps, regsubsets
from tests.helpers import r_cases, r_data


@pytest.mark.parametrize("case", r_cases("leaps"), ids=lambda case: f"{case['data']}-{case['options']['method']}")
def test_equals_r(case):
    ours = regsubsets(case["formula"], r_data(case["data"]), **case["options"]).summary()
    assert list(ours.which.columns) == case["columns"]
    assert list(ours.which.index) == case["sizes"]
    assert ["".join(map(str, row)) for row in ours.which.to_numpy(dtype=int)] == case["which"]
    assert list(ours.outmat.index) == case["labels"]
    assert ["".join(row) for row in ours.outmat.to_numpy()] == case["outmat"]
    for name in ("rss", "rsq", "adjr2", "cp", "bic"):
        np.testing.assert_allclose(getattr(ours, name), case[name], rtol=1e-9, atol=1e-9, err_msg=name)


def test_a_duplicated_column_keeps_coef_and_which_in_step():
    cars = r_data("mtcars").assign(wt2=lambda frame: 2 * frame["wt"])
    fit = regsubsets("mpg ~ wt + wt2 + hp + qsec + am", cars, nvmax=3)
    which = fit.summary().which
    assert list(which.index) == [1, 2, 3]
    assert list(fit.coef(2).index) == list(which.columns[which.loc[2]]) == ["(Intercept)", "wt", "hp"]
    np.testing.assert_allclose(fit.coef(2), smf.ols("mpg ~ wt + hp", cars).fit().params)


def test_seqrep_is_no_worse_than_forward():
    forward, seqrep = (
        regsubsets("mpg ~ .", r_data("mtcars"), method=method).summary().rss for method in ("forward", "seqrep")
    )
    assert seqrep[1] == pytest.approx(191.1720, abs=1e-4)
    assert np.all(seqrep <= forward)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"force_in": 0}, "from 1 to 10"),
        ({"force_in": "Wt"}, "'wt'"),
        ({"force_in": ["wt", "hp"], "nvmax": 2}, "nvmax"),
        ({"method": "back"}, "backward"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        regsubsets("mpg ~ .", r_data("mtcars"), **options)


CARS = r_data("mtcars")
X, Y = CARS[["disp", "hp", "wt", "qsec"]].to_numpy(), CARS["mpg"].to_numpy()


def test_a_matrix_with_logical_forcing_equals_r():
    fit = regsubsets(x=X, y=Y, nbest=2, force_in=[False, True, False, False], really_big=True)
    summary = fit.summary(all_best=False)
    assert list(summary.which) == ["(Intercept)", "b", "a", "c", "d"]
    assert list(summary.outmat.index) == ["2  ( 1 )", "3  ( 1 )", "4  ( 1 )"]
    np.testing.assert_allclose(summary.rss, [195.0478, 186.0593, 185.6353], atol=1e-4)
    first, second = fit.coef(range(1, 3))
    assert second.to_dict() == pytest.approx({"(Intercept)": 30.73590425, "b": -0.02484008, "a": -0.03034628})
    assert list(fit.vcov(1)) == list(first.index)
    np.testing.assert_allclose(fit.vcov(1).iloc[0], [2.5561215917, 1.484701e-04, -0.73594515], rtol=1e-6)


def test_a_frame_keeps_its_names_and_weights_reach_vcov():
    fit = regsubsets(CARS[["wt", "hp"]].set_axis(["y", "horse power"], axis=1), CARS["mpg"], weights=CARS["carb"])
    assert list(fit.coef(2).index) == ["(Intercept)", "y", "horse power"]
    np.testing.assert_allclose(
        fit.vcov([2])[0], smf.wls("mpg ~ wt + hp", CARS, weights=CARS["carb"]).fit().cov_params()
    )


@pytest.mark.parametrize(("scale", "top"), [("bic", "-45.7"), ("Cp", "2.37"), ("adjr2", "0.817"), ("r2", "0.835")])
def test_the_plot_has_the_best_on_top(scale, top):
    label = regsubsets(X, Y).plot(scale=scale).axes[0].get_yticklabels()[0].get_text()
    assert float(label) == pytest.approx(float(top), rel=2e-3)


def test_leaps_equals_r():
    found = leaps(X, Y, nbest=2)
    assert (found.label, found.size.tolist()) == (["(Intercept)", *"1234"], [2, 2, 3, 3, 4, 4, 5])
    np.testing.assert_allclose(found.Cp[:5], [12.48, 18.13, 2.37, 2.43, 3.06], atol=0.006)
    found = leaps(X, Y, int=False, method="adjr2", nbest=1, names=list("pqrs"))
    assert (found.label, found.which["r"].tolist()) == (list("pqrs"), [False, True, True, True])
    np.testing.assert_allclose(found.adjr2, [0.9311424, 0.9779153, 0.9797645, 0.9792918], atol=1e-7)


def test_slips_with_a_matrix():
    with pytest.raises(InputError, match="3 logical values, but there are 4"):
        regsubsets(X, Y, force_out=[True, False, False])
    with pytest.raises(InputError, match=r"regsubsets\(x, y\)"):
        regsubsets(X)
