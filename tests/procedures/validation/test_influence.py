import numpy as np
import statsmodels.formula.api as smf

from regsubsets import SubsetSearch
from tests.helpers import flat, random_frame


def test_a_planted_row_is_found(loss):
    frame = random_frame(2, n=40, p=4, sigma=0.5).set_axis([f"site {i}" for i in range(40)])
    frame.loc["site 7", ["x4", "y"]] = 60, 30
    results = SubsetSearch.from_formula("y ~ .", frame, loss=loss).influence("bic")
    assert "x4" in results.terms
    assert results.rows.index[0] == "site 7"
    assert "x4" in results.rows["leaves"].iloc[0]
    assert "site 7" in flat(results.summary())


def test_every_row_equals_a_search_without_it(hald):
    results = SubsetSearch.from_formula("y ~ .", hald).influence("aic")
    for label, row in results.diagnostics.iterrows():
        chosen = set(SubsetSearch.from_formula("y ~ .", hald.drop(label)).fit().best("aic").params.index[1:])
        assert set(results.terms) - set(row["leaves"]) | set(row["enters"]) == chosen
        assert row["changes"] == (chosen != set(results.terms))
    measures = smf.ols("y ~ " + " + ".join(results.terms), hald).fit().get_influence()
    np.testing.assert_allclose(results.diagnostics["leverage"], measures.hat_matrix_diag)
    np.testing.assert_allclose(results.diagnostics["cooks_distance"], measures.cooks_distance[0])
