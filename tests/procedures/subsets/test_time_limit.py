"""What a search does to keep its time limit on a very large design."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from regsubsets import SubsetSearch
from regsubsets.engine.scheduling import timer
from regsubsets.engine.searches import driver
from regsubsets.losses import base
from regsubsets.losses.glm.dispersion import UNCHECKED
from regsubsets.losses.glm.loss import GeneralisedLinear
from regsubsets.losses.intercepts import loss as intercepts_loss
from regsubsets.losses.likelihood import problem
from regsubsets.procedures.subsets import search as subsets
from tests.losses.intercepts.tables import frame_of

FORMULAS = {
    "lad": "size ~ .",
    "gamma": "np.exp(size) ~ .",
    "negative_binomial": "count ~ .",
    "probit": "present ~ .",
    "mixed": "size ~ . + (1 | site)",
    "poisson": "count ~ . + (1 | site)",
}


@pytest.mark.parametrize("loss", FORMULAS)
def test_a_search_that_cannot_afford_the_full_model_is_greedy_and_claims_no_proof(loss, monkeypatch):
    """The strongest terms are so clear that the greedy models are those of the exact search."""
    formula = FORMULAS[loss].replace("~ .", "~ x0 + x1 + x2 + x3 + z")
    search = SubsetSearch.from_formula(formula, frame_of(), loss=loss)
    expected = search.fit(max_size=2)
    monkeypatch.setattr(subsets, "_PRODUCTS_PER_SECOND", 0)
    monkeypatch.setattr(base, "_VERY_WIDE", 0)
    found = search.fit(max_size=2, time_limit=600)
    assert not found.optimal
    assert list(found.models["terms"]) == list(expected.models["terms"])
    assert_allclose(found.models["aic"], expected.models["aic"], atol=1e-5)
    assert search.fit(max_size=2).optimal


@pytest.mark.parametrize(
    ("loss", "formula"), [("poisson", "count ~ {}"), ("poisson", "count ~ {} + (1 | site)"), ("beta", "share ~ {}")]
)
def test_such_a_search_fits_no_full_model_for_a_check_either(loss, formula, monkeypatch):
    data = frame_of()
    data["share"] = special.expit(data["size"] / 4)
    search = SubsetSearch.from_formula(formula.format("x0 + x1 + x2 + x3 + z"), data, loss=loss)
    expected = search.fit(max_size=1)
    monkeypatch.setattr(subsets, "_PRODUCTS_PER_SECOND", 0)
    monkeypatch.setattr(base, "_VERY_WIDE", 0)
    for home, check in [(GeneralisedLinear, "pearson"), (intercepts_loss, "Pearson"), (problem, "minimise")]:
        monkeypatch.delattr(home, check)
    found = search.fit(max_size=1, time_limit=600)
    assert_allclose(found.models["aic"], expected.models["aic"], atol=1e-5)
    assert (UNCHECKED in found.notes) == (loss == "poisson")


@pytest.mark.parametrize("has_twins", [False, True])
def test_the_sizes_along_a_wide_design_are_ranks(has_twins):
    """The ranks are NumPy's."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(8, 30))
    if has_twins:
        X[:, 1::3] = X[:, ::3]
    data = pd.DataFrame(X).add_prefix("x").assign(y=rng.normal(size=8))
    space = SubsetSearch.from_formula("y ~ .", data)._design.space
    orders = np.array([rng.permutation(30) for _ in range(5)])
    centred = X - X.mean(axis=0)
    ranks = [[0, *(np.linalg.matrix_rank(centred[:, order[:count]]) for count in range(1, 31))] for order in orders]

    every_turn = np.ones(orders.shape, dtype=bool)
    assert_array_equal(space.sizes_along(~every_turn, orders, every_turn, largest=7), ranks)
    nested = space.masks([sorted(orders[0, :count]) for count in range(31)])
    assert_array_equal(space.sizes_of(nested), ranks[0])


@pytest.mark.parametrize(("method", "sizes"), [("forward", [1]), ("backward", [5])])
def test_a_late_greedy_method_ends_its_first_step_only_if_it_has_no_model_yet(method, sizes, monkeypatch):
    search = SubsetSearch.from_formula("count ~ x0 + x1 + x2 + x3 + z", frame_of(), loss="poisson")
    expected = search.fit(method=method).models.set_index("size").loc[sizes]
    monkeypatch.setattr(timer, "_LONGEST_OVERRUN", 0.0)
    with pytest.warns(UserWarning, match="ended the .* search early"):
        found = search.fit(method=method, time_limit=1e-9).models.set_index("size")
    pd.testing.assert_frame_equal(found, expected)


def test_with_groups_a_greedy_search_starts_no_proof_for_a_criterion_either(monkeypatch):
    search = SubsetSearch.from_formula("count ~ x0 + x1 + x2 + x3 + z", frame_of(), loss="poisson", groups="site")
    expected = search.fit().best("aic")
    monkeypatch.setattr(subsets, "_PRODUCTS_PER_SECOND", 0)
    monkeypatch.delattr(driver, "search")
    found = search.fit(time_limit=600)
    assert "effective_df" in found.models
    assert_allclose(found.best("aic").params, expected.params)
