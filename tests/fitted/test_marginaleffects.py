"""What marginaleffects 0.6 asks of a model. It needs an older polars than the other tests, so it is not imported."""

import pickle

import numpy as np
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch
from tests.helpers import random_frame

FRAME = random_frame(0, n=3000, p=2).assign(g=np.resize(list("abc"), 3000), event=lambda d: 1 * (d["y"] > 0))


@pytest.mark.parametrize(("left", "loss", "fit"), [("y", "ols", smf.ols), ("event", "logistic", smf.logit)])
def test_it_predicts_altered_rows_as_statsmodels_does(left, loss, fit):
    formula = f"{left} ~ x1 + np.exp(x2) + g"
    best = SubsetSearch.from_formula(formula, FRAME, loss=loss).fit().best(size=4)
    assert "statsmodels" in str(type(best))
    altered = best.model.data.frame.assign(x2=1.0, g="b")
    _, exog = best.model.data.design_info(pl.DataFrame(altered.to_dict("list")))
    assert_allclose(best.model.predict(best.params, exog), fit(formula, FRAME).fit().predict(altered), rtol=1e-6)

    best.summary()
    best.remove_data()
    assert FRAME["x2"].to_numpy()[100:104].tobytes() not in pickle.dumps(best)


def test_an_offset_is_refused():
    best = SubsetSearch.from_formula("event ~ x1 + offset(x2)", FRAME, loss="poisson").fit().best(size=1)
    with pytest.raises(InputError, match="without the offset"):
        best.model.data.design_info(best.model.data.frame)
