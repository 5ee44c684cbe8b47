"""A check never scores a row whose level the fitted rows lack."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

from regsubsets import InputError, SubsetSearch
from tests.helpers import flat

LOSSES = [
    ("y ~ x + g", {}),
    ("count ~ x + g", {"loss": "poisson"}),
    ("y ~ x + g", {"loss": "gamma"}),
    ("Surv(y, count > 5) ~ x + g", {"loss": "cox"}),
    ("y ~ x + g + (1 | site)", {}),
]
N = 90
FOLDS = np.arange(N) % 5


def table(rare="z"):
    """The rows 0 and 5 have a level of their own, and are in one fold."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=N), "g": np.resize(["b", "c", "d"], N), "site": np.arange(N) // 6})
    mean = np.exp(2 + 0.3 * data["x"] + 0.5 * (data["g"] == "c"))
    data["y"] = mean * rng.gamma(9, 1 / 9, N)
    data["count"] = rng.poisson(mean)
    data.loc[[0, 5], "g"] = rare
    return data


def test_the_error_is_that_of_the_rows_that_can_be_predicted():
    """statsmodels fits each fold."""
    data = table("a")
    expected = pd.Series(np.nan, data.index)
    for fold in range(5):
        training = data[fold != FOLDS]
        known = data[(fold == FOLDS) & data["g"].isin(training["g"])]
        expected[known.index] = smf.ols("y ~ x + g", training).fit().predict(known)

    check = SubsetSearch.from_formula("y ~ x + g", data, force_in=["x", "g"]).cross_validate("bic", cv=FOLDS)
    assert_allclose(check.predictions, expected)
    assert check.error == pytest.approx(((data["y"] - expected) ** 2).mean())
    assert check.apparent_error == pytest.approx((smf.ols("y ~ x + g", data).fit().resid.drop([0, 5]) ** 2).mean())
    assert check.rsquared == pytest.approx(check.scores.loc["rsquared", "held_out"])
    assert check.folds["nobs"].tolist() == [16, 18, 18, 18, 18]
    assert "2 of the 90 held-out rows cannot be predicted" in flat(check.summary())


@pytest.mark.parametrize(("formula", "options"), LOSSES)
def test_the_name_of_a_level_changes_nothing(formula, options):
    first, last = (SubsetSearch.from_formula(formula, table(rare), force_in="g", **options) for rare in "az")
    one, other = first.cross_validate(cv=FOLDS), last.cross_validate(cv=FOLDS)
    assert one.predictions.index[one.predictions.isna()].tolist() == [0, 5]
    assert_allclose(one.models["error"], other.models["error"], rtol=1e-5)
    assert_allclose(one.scores, other.scores, rtol=1e-5)

    one, other = first.bootstrap("bic", draws=15, seed=1), last.bootstrap("bic", draws=15, seed=1)
    assert "cannot predict some of the original rows" in flat(one.summary())
    assert_allclose(one.scores, other.scores, rtol=1e-5, atol=1e-8)


def test_a_fold_with_nothing_to_score_is_no_failure():
    data = table().drop(index=5)[:20]
    check = SubsetSearch.from_formula("y ~ g", data, force_in="g").cross_validate("bic", cv=20, seed=0)
    assert (len(check.folds), check.n_failed) == (19, 0)
    assert check.predictions.isna().tolist() == [True] + [False] * 19


def test_a_model_without_the_factor_scores_every_row():
    check = SubsetSearch.from_formula("y ~ x + g", table()).cross_validate(cv=FOLDS, max_size=1)
    assert check.predictions.notna().all()


def test_forced_effects_of_the_groups_that_are_held_out_are_refused_and_both_cures_work():
    data = table()
    search = SubsetSearch.from_formula("y ~ x + C(site)", data, force_in=["x", "C(site)"], groups="site")
    with pytest.raises(InputError, match=r"90 of the 90 held-out rows cannot be predicted.*'C\(site\)'"):
        search.cross_validate("bic", cv=5, seed=0)

    within_sites = search.cross_validate("bic", cv=FOLDS).predictions
    expected = smf.ols("y ~ x + C(site)", data[FOLDS != 0]).fit().predict(data[FOLDS == 0])
    assert_allclose(within_sites[FOLDS == 0], expected)
    without_sites = SubsetSearch.from_formula("y ~ x", data, groups="site")
    assert without_sites.cross_validate("bic", cv=5, seed=0).predictions.notna().all()
    assert without_sites.bootstrap("bic", draws=5, seed=0).scores["corrected"].notna().all()


def test_a_bootstrap_of_groups_with_forced_effects_has_no_optimism_and_no_share_for_an_absorbed_term():
    data = table().assign(mined=lambda rows: rows["site"] % 2)
    search = SubsetSearch.from_formula("y ~ mined + x + C(site)", data, force_in="C(site)", groups="site")
    draws = search.bootstrap("bic", draws=10, seed=0)
    assert draws.scores["apparent"].notna().all()
    assert draws.scores[["optimism", "corrected"]].isna().all(axis=None)
    assert "The optimism is unknown" in flat(draws.summary())
    assert draws.inclusion.isna().tolist() == [True, False, False]
    assert draws.params["mined"].isna().all()
    assert len(draws.plot().axes[0].patches) == 2
