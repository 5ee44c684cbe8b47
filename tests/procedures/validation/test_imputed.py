"""The checks after selection, where the data have gaps."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from regsubsets import SubsetSearch
from tests.helpers import flat

TERMS = [f"x{number}" for number in range(1, 7)]


def noise(seed, n=60):
    """No column tells anything of the response, and half of each is missing."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.normal(size=(n, 6)), columns=TERMS)
    return data.mask(rng.random(data.shape) < 0.5).assign(y=rng.normal(size=n))


def imputing(data, **options):
    return SubsetSearch.from_formula("y ~ .", data, missing="impute", imputations=3, **options)


def tables_of(search):
    return [fit.model.data.frame for fit in search.fit(min_size=6).best(size=6).fits]


def test_a_leak_would_raise_the_score_of_pure_noise():
    honest, leaking = [], []
    for seed in range(6):
        search = imputing(noise(seed), force_in=TERMS)
        made_once = SubsetSearch.from_formula("y ~ .", tables_of(search), force_in=TERMS)
        honest.append(search.cross_validate("aic", cv=5, seed=0).rsquared)
        leaking.append(made_once.cross_validate("aic", cv=5, seed=0).rsquared)
    assert np.mean(leaking) > 0 > np.mean(honest)
    assert max(leaking) > 0.1 > 0 > max(honest)


@pytest.mark.parametrize("loss", ["ols", "logistic"])
def test_no_held_out_response_changes_a_prediction(loss):
    data = noise(0, n=120).assign(y=lambda frame: 1.0 * (frame["y"] > 0))
    flipped = data.assign(y=data["y"].where(data.index < 90, 1 - data["y"]))
    one_fold = [(np.arange(90), np.arange(90, 120))]
    first, second = (imputing(each, loss=loss).cross_validate(0.1, cv=one_fold).predictions for each in (data, flipped))
    assert first.nunique() > 20
    assert_allclose(first, second)


def test_no_held_out_response_changes_the_choice_of_a_split():
    data = noise(1, n=120)
    first = imputing(data).split(select=0.1, seed=0)
    second = imputing(data.assign(y=data["y"].mask(data.index.isin(first.inference_rows), -data["y"]))).split(
        select=0.1, seed=0
    )
    assert_allclose(first.selection, second.selection)
    assert sorted([*first.selection_rows, *first.inference_rows]) == list(range(120))
    assert first.best().nobs == 60


def test_the_bootstrap_corrects_the_score_of_noise():
    results = imputing(noise(2, n=100)).bootstrap("aic", draws=20, seed=0)
    assert results.scores.loc["rsquared", "corrected"] < 0.03
    assert "The imputation was repeated in each resample" in flat(results.summary())


def test_workers_do_not_change_the_tables():
    alone, together = (imputing(noise(3)).bootstrap("aic", draws=4, seed=0, n_jobs=n_jobs) for n_jobs in (1, 2))
    pd.testing.assert_frame_equal(alone.params, together.params)


def test_the_copies_of_a_row_stay_together():
    """Tables that all but agree must then give the checks of one."""
    one = tables_of(imputing(noise(4)))[0]
    nudged = one.assign(x1=one["x1"] + 1e-9 * (one.index == 0))
    single, stacked = (SubsetSearch.from_formula("y ~ .", data) for data in (one, [one, nudged]))
    for cv in (4, np.arange(60) % 3):
        expected, found = (search.cross_validate("aic", cv=cv, seed=0) for search in (single, stacked))
        pd.testing.assert_frame_equal(found.folds, expected.folds)
        pd.testing.assert_frame_equal(found.scores, expected.scores)
        pd.testing.assert_series_equal(found.predictions, expected.predictions)
    assert "the tables were not made again in each fold" in flat(found.summary())
    pd.testing.assert_frame_equal(*(search.bootstrap("aic", draws=5, seed=0).scores for search in (single, stacked)))
    pd.testing.assert_frame_equal(*(search.influence("aic").diagnostics for search in (single, stacked)))


def test_an_imputed_response_is_not_scored():
    tables = [
        table.assign(y=table["y"] + number * (table.index < 5))
        for number, table in enumerate(tables_of(imputing(noise(5))))
    ]
    results = SubsetSearch.from_formula("y ~ .", tables).cross_validate("bic", cv=3, seed=0)
    assert results.predictions.index.tolist() == list(range(5, 60))
    assert "leaves out 5 rows whose response was imputed" in flat(results.summary())
