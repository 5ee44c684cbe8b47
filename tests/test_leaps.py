import numpy as np
import pytest
import statsmodels.formula.api as smf

from regsubsets import InputError
from regsubsets.leaps import regsubsets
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
