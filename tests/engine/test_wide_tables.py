"""Tables with more columns than rows, of which many are twins or constant, against brute force."""

import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from regsubsets import InputError, SubsetSearch
from tests.helpers import rss
from tests.ways import WAYS, searching


def fingerprints(seed, n_rows=14, n_patterns=9, n_columns=22):
    """Give rare yes-or-no columns that have only a few different rows, so that the full model leaves a residual."""
    rng = np.random.default_rng(seed)
    patterns = (rng.random((n_patterns, n_columns)) < 0.25).astype(float)
    X = pd.DataFrame(patterns[np.arange(n_rows) % n_patterns]).add_prefix("x")
    X = X.assign(twin=X["x3"], mirror=1 - X["x1"], constant=1.0)
    return X["x3"] - X["x1"] + rng.normal(size=n_rows), X


@pytest.mark.parametrize("nbest", [1, 4])
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("seed", range(3))
def test_the_best_small_models_are_those_of_brute_force(seed, way, nbest):
    y, X = fingerprints(seed)
    with searching(way):
        results = SubsetSearch(y, X).fit(max_size=3, nbest=nbest)
    assert results.optimal
    for size, listed in results.models.groupby("size"):
        subsets = (X.to_numpy()[:, columns] for columns in itertools.combinations(range(X.shape[1]), size))
        of_full_rank = [subset for subset in subsets if np.linalg.matrix_rank(subset - subset.mean(axis=0)) == size]
        expected = sorted(rss(subset, y.to_numpy()) for subset in of_full_rank)[:nbest]
        np.testing.assert_allclose(listed["rss"], expected, rtol=1e-9)


def test_a_logistic_step_takes_the_column_that_statsmodels_fits_best():
    y, X = fingerprints(0, n_rows=40, n_patterns=30, n_columns=70)
    y = (y > y.median()).astype(float)
    varying = X.loc[:, X.std() > 0]
    deviances = {name: sm.GLM(y, sm.add_constant(X[name]), sm.families.Binomial()).fit().deviance for name in varying}
    first = SubsetSearch(y, X, loss="logistic").fit(method="forward", max_size=1).models.iloc[-1]
    assert deviances[first["terms"][0]] == pytest.approx(min(deviances.values()), rel=1e-7)


def test_a_hopeless_search_is_refused_though_the_full_model_leaves_a_residual():
    y, X = fingerprints(0, n_rows=60, n_patterns=45, n_columns=300)
    search = SubsetSearch(y, X)
    with pytest.raises(InputError, match="max_size"):
        search.fit()
    assert search.fit(max_size=2).optimal
