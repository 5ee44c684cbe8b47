"""A chosen model serves wherever statsmodels' own fit would."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

from regsubsets import SubsetSearch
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
    "summary2": lambda fit: fit.summary2().tables[1],
}


@pytest.mark.parametrize("use", USES)
def test_it_equals_a_fit_from_the_formula(use):
    ours = SubsetSearch.from_formula(FORMULA, FRAME).fit().best("rsquared")
    expected = USES[use](smf.ols(FORMULA, FRAME).fit())
    for fit in (ours, copy.deepcopy(ours), pickle.loads(pickle.dumps(ours))):
        pd.testing.assert_frame_equal(USES[use](fit), expected, check_index_type=False)
