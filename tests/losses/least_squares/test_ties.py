"""Designs with millions of tied models, which end only if the search passes over them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import hadamard

from benchmarks import cases
from regsubsets import SubsetSearch
from tests.helpers import rss, seeds, xs
from tests.ways import WAYS, searching

pytestmark = pytest.mark.usefixtures("kernels")


def search_of(frame):
    return SubsetSearch.from_formula("y ~ .", frame)


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_equal_effects_in_an_orthogonal_design(n_jobs):
    models = search_of(cases.tied()).fit(nbest=2, n_jobs=n_jobs, progress=False).models
    expected = [t for k in range(1, 25) for t in itertools.islice(itertools.combinations(xs(*range(1, 25)), k), 2)]
    assert models["terms"].tolist() == expected
    np.testing.assert_allclose(models["rss"], 32 * (25 - models["size"]))


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_every_basis_of_a_low_rank_design_ties(n_jobs):
    frame = cases.low_rank()
    last = search_of(frame).fit(n_jobs=n_jobs, progress=False).models.iloc[-1]
    assert last["terms"] == xs(*range(1, 8))
    assert last["rss"] == pytest.approx(rss(frame.iloc[:, 1:].to_numpy(), frame["y"].to_numpy()))


def test_sets_of_dummies_that_sum_to_one_keep_their_earlier_columns():
    rng = np.random.default_rng(0)
    codes = rng.integers(4, size=(400, 12))
    X = pd.get_dummies(pd.DataFrame(codes).astype(str), dtype=float)
    results = search_of(X.assign(y=codes.sum(axis=1) + 0.1 * rng.standard_normal(400))).fit(criterion="aic")
    assert results.models["terms"][0] == tuple(name for name in X if not name.endswith("3"))


@given(seeds, st.sampled_from([1, 2, 5]), st.sampled_from(["y ~ .", "y ~ . + x1:x2 + x3:x4"]))
def test_partial_ties_match_the_enumerator(seed, nbest, formula):
    rng, X = np.random.default_rng(seed), hadamard(16)[:, 1:]
    frame = cases.as_frame(X[:, rng.integers(14, size=10)], X[:, :14] @ rng.choice([0, 1, 1, 2], 14) + X[:, 14])
    found = []
    for way in WAYS:
        with searching(way):
            found.append(SubsetSearch.from_formula(formula, frame).fit(nbest=nbest).models["terms"].tolist())
    assert found[0] == found[1] == found[2]
