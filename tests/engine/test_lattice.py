"""The search among few terms, against fits of every model, which use neither estimates nor bounds."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regsubsets import SubsetSearch
from regsubsets.engine.bounds.quadratics import rises_of_subsets
from regsubsets.engine.searches import driver, lattice
from tests.helpers import examples, seeds

LOSSES = ["logistic", "poisson", "gamma", "negative_binomial", "cox", "quantile"]
CONSTRAINTS = [{}, {"force_in": "b"}, {"exclusive": [["a", "c"]]}, {"force_out": "d", "together": [["c", "e"]]}]


@pytest.fixture(autouse=True, scope="module")
def without_the_quantile_kernel():
    """That always takes a tree."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("regsubsets.losses.quantile.strategy._suits_kernel", lambda nobs: False)
        yield


def search_of(loss, seed, n_rows, strength=3, **options):
    rng = np.random.default_rng(seed)
    common = rng.normal(size=(n_rows, 1))
    data = pd.DataFrame(rng.normal(size=(n_rows, 5)) + common, columns=list("abcde"))
    data["g"] = np.resize(list("uvw"), n_rows)
    linear = data[list("abcde")] @ rng.normal(size=5) * strength / np.sqrt(n_rows) + 0.3 * (data["g"] == "u")
    means = np.exp(linear)
    responses = {
        "logistic": rng.logistic(size=n_rows) < linear,
        "poisson": rng.poisson(means),
        "negative_binomial": rng.poisson(rng.gamma(2, means)),
    }
    data["y"] = responses.get(loss, rng.gamma(2, means))
    data["died"] = rng.random(n_rows) < 0.7
    left = "Surv(y, died)" if loss == "cox" else "y"
    return SubsetSearch.from_formula(f"{left} ~ a * b + c + d + e + g", data, loss=loss, **options)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("most_terms", [0, 20], ids=["tree", "lattice"])
@examples(6)
@given(seed=seeds, n_rows=st.sampled_from([40, 400]), constraints=st.sampled_from(CONSTRAINTS))
def test_both_searches_equal_listing_every_model(loss, most_terms, seed, n_rows, constraints):
    search = search_of(loss, seed, n_rows, **constraints)
    every = search.all_subsets().models
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lattice, "_MOST_TERMS", most_terms)
        by_size = search.fit(min_size=0)
        by_aic = search.fit(criterion="aic")
    assert by_size.optimal and by_aic.optimal
    np.testing.assert_allclose(by_size.models["aic"], every.groupby("size")["aic"].min(), rtol=1e-9)
    assert by_aic.models["terms"][0] == every["terms"][every["aic"].idxmin()]


@pytest.mark.parametrize("loss", LOSSES)
@examples(6)
@given(seed=seeds, constraints=st.sampled_from(CONSTRAINTS), min_size=st.sampled_from([None, 4]))
def test_forcing_the_needed_terms_changes_no_choice(loss, seed, constraints, min_size):
    search = search_of(loss, seed, 400, strength=8, **constraints)
    every = search.all_subsets().models.query(f"size >= {min_size or 0}")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(lattice, "_QUICK_TERMS", 0)
        best = search.fit(criterion="aic", min_size=min_size)
    assert best.models["terms"][0] == every["terms"][every["aic"].idxmin()]


@pytest.mark.parametrize("n_useless", [0, 3])
def test_many_strong_terms_need_no_tree(n_useless, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 25 + n_useless))
    y = rng.poisson(np.exp(1 + 0.15 * X[:, :25].sum(axis=1)))
    monkeypatch.delattr(driver, "_search_tree")
    best = SubsetSearch(y, X, loss="poisson").fit(criterion="bic")
    assert best.models["terms"][0] == tuple(f"x{number}" for number in range(1, 26))  # those of the simulation


@pytest.mark.parametrize("loss", LOSSES)
@examples(3)
@given(seed=seeds)
def test_each_model_pays_its_own_effective_df(loss, seed):
    search = search_of(loss, seed, 400, groups=np.arange(400) // 5)
    every = search.all_subsets().models
    assert search.fit(criterion="aic").models["terms"][0] == every["terms"][every["aic"].idxmin()]


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("groups", [None, np.arange(400) // 5], ids=["independent", "grouped"])
def test_few_terms_on_many_rows_need_no_tree(loss, groups, monkeypatch):
    monkeypatch.delattr(driver, "_search_tree")
    assert search_of(loss, 0, 400, groups=groups).fit(criterion="bic").optimal


def test_wrong_estimates_change_no_answer(monkeypatch):
    search = search_of("poisson", 1, 400)
    expected = search.all_subsets().models.groupby("size")["aic"].min()
    monkeypatch.setattr(
        "regsubsets.engine.bounds.relaxation.rises_of_subsets",
        lambda *quadratic: np.random.default_rng(0).permutation(rises_of_subsets(*quadratic)),
    )
    np.testing.assert_allclose(search.fit(min_size=0).models["aic"], expected, rtol=1e-9)


def test_the_rises_are_walds_statistics():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 9))
    covariance = root @ root.T
    centre = rng.normal(size=6)
    columns_of_terms = [[0], [1, 2, 3], [4, 5]]
    rises = rises_of_subsets(covariance, centre, [1, 3, 2])
    for number, digits in enumerate(itertools.product([0, 1], repeat=3)):
        dropped = list(itertools.chain(*itertools.compress(columns_of_terms, reversed(digits))))
        wald = centre[dropped] @ np.linalg.solve(covariance[np.ix_(dropped, dropped)], centre[dropped])
        assert rises[number] == pytest.approx(wald)
