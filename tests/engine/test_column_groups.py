"""The bounds and the proposals that come from a node's quadratic, against fits of every model."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

from regsubsets import SubsetSearch
from regsubsets.design import design as design_module
from regsubsets.engine.bounds import newton_relaxation
from regsubsets.engine.bounds.quadratics import Quadratics, costly_groups, eliminate_backward
from regsubsets.engine.bounds.relaxation import Query
from regsubsets.losses import loss_of
from tests.helpers import examples, seeds

LOSSES = ["logistic", "poisson", "gamma", "cox"]


@pytest.fixture(autouse=True)
def _search_however_small(monkeypatch):
    monkeypatch.setattr(newton_relaxation, "_LEAST_WORK", 0)


def table(seed, loss, n_columns=7, n_rows=150):
    """Make correlated columns with heavy tails, whose far rows are the ones that leave the range of a dual point."""
    rng = np.random.default_rng(seed)
    X = rng.standard_t(3, (n_rows, n_columns)) + 0.7 * rng.standard_normal((n_rows, 1))
    linear = np.clip(X @ rng.normal(0, 0.25, n_columns), -6, 3)
    responses = {
        "logistic": 1.0 * (rng.random(n_rows) < special.expit(2 * linear - 1)),
        "poisson": rng.poisson(np.exp(linear - 1)),
        "negative_binomial": rng.poisson(np.exp(linear) * rng.gamma(2, 0.5, n_rows)),
        "gamma": rng.gamma(2, np.exp(linear)),
        "cox": rng.exponential(np.exp(-linear)),
    }
    return pd.DataFrame(X).add_prefix("x").assign(y=responses[loss])


def search_of(data, loss, right=".", **options):
    if loss == "cox":
        data = data.assign(event=np.resize([1, 1, 0], len(data)))
    left = "Surv(y, event)" if loss == "cox" else "y"
    return SubsetSearch.from_formula(f"{left} ~ {right}", data, loss=loss, **options)


def bounds_of_root(loss):
    every = np.ones((1, len(loss.space.widths)), dtype=bool)
    return loss.relaxation.relax(Query.of_drops(every, loss.relaxation.cold_start[None], every))


def least_by_size(loss):
    terms = loss.space.full
    return np.array([min(map(loss.value, itertools.combinations(terms, size))) for size in range(len(terms) + 1)])


def test_groups_by_hand():
    # The columns are orthogonal, and cost 1, 4, 9 and 16 to drop. The last is not free.
    def groups_of(count, target):
        quadratics = Quadratics(np.eye(4)[None], np.array([[1.0, 2, 3, 4]]), np.arange(4)[None] < 3, np.array([0]))
        return costly_groups(quadratics, np.array([count]), np.array([target])).minimisers.tolist()

    assert groups_of(2, 4.5) == [[1, 2, 0, 4], [0, 0, 3, 4]]
    assert groups_of(1, 3.5) == [[1, 0, 3, 4]]
    assert groups_of(2, 5.5) == []


@given(seeds)
def test_backward_elimination_ends_at_a_least_squares_fit(seed):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((30, 12)) + rng.standard_normal((30, 1))
    y = X[:, 3] + rng.standard_normal(30)
    full, (least,), *_ = np.linalg.lstsq(X, y, rcond=None)
    quadratics = Quadratics(np.linalg.inv(X.T @ X)[None], full[None], np.ones((1, 12), dtype=bool), np.array([0]))
    allowed_rises = 100.0 - 4 * np.arange(13)
    found = eliminate_backward(quadratics, allowed_rises[None])

    is_kept = found.is_kept[0]
    expected = np.zeros(12)
    expected[is_kept] = np.linalg.lstsq(X[:, is_kept], y, rcond=None)[0]
    np.testing.assert_allclose(found.minimisers[0], expected, atol=1e-9)
    rise = np.sum((y - X @ expected) ** 2) - least
    assert found.leads[0] == pytest.approx(allowed_rises[is_kept.sum()] - rise)


@examples(12)
@pytest.mark.parametrize("name", LOSSES)
@given(seeds)
def test_no_model_is_under_the_bound_for_its_size(name, seed):
    loss = loss_of(search_of(table(seed, name, 6), name)._design)
    least = least_by_size(loss)
    bounds = bounds_of_root(loss)
    for share in (0.02, 0.3, 0.8, 1.0):
        cutoffs = least[-1] + share * (least - least[-1])
        found = bounds.bound_few_kept(cutoffs[None])[0]
        assert np.all(found <= least * (1 + 1e-8))


@examples(12)
@pytest.mark.parametrize("name", ["logistic", "poisson"])
@given(seeds)
def test_the_bounds_hold_where_a_difference_of_columns_separates_rows(name, seed):
    data = table(seed, name, 6)
    data["twin"] = data["x0"] + 1.0 * ((data["y"] == 0) & (data.index < 40))
    loss = loss_of(search_of(data, name)._design)
    least = least_by_size(loss)
    relaxation = loss.relaxation
    relaxation.rough_tolerance = 1e-12  # so that it goes on until those rows are left out
    bounds = bounds_of_root(loss)
    for share in (0.02, 0.3, 1.0):
        found = bounds.bound_few_kept((least[-1] + share * (least - least[-1]))[None])
        assert np.all(found[0] <= least * (1 + 1e-8))


@pytest.mark.parametrize("name", LOSSES)
def test_groups_save_nodes(name, monkeypatch):
    search = search_of(table(0, name, 18, n_rows=300), name)
    with_groups = search.fit(5, criterion="bic")
    monkeypatch.setattr(newton_relaxation, "_MOST_KEPT", -1)
    without = search.fit(5, criterion="bic")
    assert with_groups.models.equals(without.models)
    assert with_groups.nodes < without.nodes


@pytest.mark.parametrize("name", ["logistic", "poisson"])
@pytest.mark.parametrize("has_levels", [False, True])
def test_a_detour_is_a_proof_and_can_prove_more(name, has_levels, monkeypatch):
    monkeypatch.setattr(design_module, "FEWEST_FIXED_EFFECTS", 3)
    gains = []
    for seed in range(4):
        data = table(seed, name, 5)
        if has_levels:
            search = search_of(data.assign(g=np.resize(list("abcde"), len(data))), name, force_in="g")
            loss = loss_of(search._design).within
        else:
            loss = loss_of(search_of(data, name)._design)
        models = [model for size in range(5) for model in itertools.combinations(range(5), size)]
        rows = np.zeros(len(models), dtype=int)
        bounds = bounds_of_root(loss)
        straight, _ = bounds.within(rows, loss.space.masks(models), np.full(len(models), -math.inf))
        with_detour, _ = bounds.within(rows, loss.space.masks(models), np.full(len(models), math.inf))
        assert np.all(with_detour <= np.array([loss.value(model) for model in models]) * (1 + 1e-8))
        gains.append(np.max(with_detour - straight))
    assert max(gains) > 1


def test_a_column_that_separates_rows_is_branched_on_first():
    data = table(0, "poisson")
    data["y"] += 2
    data["is_closed"] = np.resize([1.0, 0, 0, 0], len(data))
    data.loc[data["is_closed"] == 1, "y"] = 0
    loss = loss_of(search_of(data, "poisson")._design)
    losses_of_drops = [loss.value(model) for model in itertools.combinations(range(8), 7)][::-1]
    assert np.argmax(bounds_of_root(loss).priorities[0]) == np.argmax(losses_of_drops) == 7


@examples(9)
@pytest.mark.parametrize("name", [*LOSSES, pytest.param("negative_binomial", marks=pytest.mark.thorough)])
@given(seeds, st.sampled_from([1, 4]), st.sampled_from(["", " + f:x0", " + I(x1 + x2)"]))
def test_searches_equal_an_enumeration(name, seed, nbest, extra):
    rng = np.random.default_rng(seed)
    data = table(seed, name, 6)
    data["f"] = rng.choice(list("abc"), len(data))
    options = {"exclusive": [("x3", "x4")], "requires": {"x5": "x3"}, "groups": np.arange(len(data)) // 3}
    options = {key: value for key, value in options.items() if rng.random() < 0.4}
    search = search_of(data, name, "." + extra, **options)
    every = search.all_subsets().models

    best = search.fit(nbest, criterion="aic").models
    np.testing.assert_allclose(best["aic"], every["aic"].nsmallest(nbest), rtol=1e-7)
    by_size = search.fit(nbest, min_size=0).models
    np.testing.assert_allclose(by_size["llf"], every.loc[every["rank"] <= nbest, "llf"], rtol=1e-7)
