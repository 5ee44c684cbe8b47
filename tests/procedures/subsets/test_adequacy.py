import numpy as np
import pytest
import statsmodels.formula.api as smf

from regsubsets import LAD, SubsetSearch
from tests.helpers import flat, random_frame


def test_both_tests_equal_statsmodels():
    frame = random_frame(0, n=60, p=3).assign(x1=[0, 1, 3] * 20, x2=[0, 1, 4, 5] * 15, x3=[0] * 30 + [1] * 30)
    frame = frame.assign(w=np.linspace(1, 2, 60), cell=frame.groupby(["x1", "x2", "x3"]).ngroup())
    results = SubsetSearch.from_formula("y ~ x1 + x2 + x3", frame, weights="w").fit(nbest=2, max_size=2).adequacy()

    def fit(terms):
        return smf.wls("y ~ " + " + ".join(terms), frame, weights=frame["w"]).fit()

    assert results.df_pure_error == 60 - 24
    for row in results.models.itertuples():
        assert (row.statistic, row.pvalue, row.df) == pytest.approx(
            fit(["x1", "x2", "x3"]).compare_f_test(fit(row.terms))
        )
        assert (row.lack_of_fit, row.lack_of_fit_pvalue) == pytest.approx(
            fit(["C(cell)"]).compare_f_test(fit(row.terms))[:2]
        )


def test_without_replicates_there_is_no_lack_of_fit_test(search):
    results = search.fit().adequacy()
    assert results.models["statistic"][1] == pytest.approx(0.839, abs=5e-4)
    assert results.models["lack_of_fit"].isna().all()
    assert "No rows are replicated" in flat(results.summary())


def test_lad_uses_the_full_models_tau(ild):
    row = SubsetSearch.from_formula("y ~ .", ild, loss="lad").fit(max_size=1).adequacy().models.iloc[0]
    assert row["statistic"] == pytest.approx((300 - 133.13535) / (19.30327 / 2))
    test = LAD.from_formula("y ~ .", ild).fit().compare_test(LAD.from_formula("y ~ x13", ild).fit())
    assert (row["pvalue"], row["df"]) == pytest.approx((test.pvalue, 13))
