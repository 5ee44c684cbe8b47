"""Searches on the sparse columns of a factor with many levels, under the losses that do not eliminate it."""

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.othermod.betareg import BetaModel

from regsubsets import SubsetSearch
from regsubsets.engine.algebra import sparse_algebra
from regsubsets.losses.glm import separation
from regsubsets.procedures.subsets import search as subsets

N_ROWS = 360
TERMS = "a + b + c + C(g)"
RESPONSES = {
    "lad": "z",
    "quantile": "z",
    "cox": "Surv(time, yes)",
    "probit": "yes",
    "ordinal": "grade",
    "multinomial": "grade",
    "beta": "share",
    "zero_inflated_poisson": "count",
    "zero_inflated_negative_binomial": "count",
}
IN_STATSMODELS = {
    "cox": lambda data, X: sm.PHReg(data["time"], X[:, 1:], data["yes"], ties="efron"),
    "probit": lambda data, X: sm.Probit(data["yes"], X),
    "ordinal": lambda data, X: OrderedModel(data["grade"], X[:, 1:], distr="logit"),
    "multinomial": lambda data, X: sm.MNLogit(data["grade"], X),
    "beta": lambda data, X: BetaModel(data["share"], X),
}


def table(n_levels):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(N_ROWS, 3)), columns=list("abc"))
    data["g"] = np.arange(N_ROWS) % n_levels
    linear = 0.5 * data["a"] - 0.3 * data["b"] + 0.3 * rng.normal(size=n_levels)[data["g"]]
    data["z"] = linear + rng.logistic(size=N_ROWS)
    data["yes"] = (data["z"] > 0).astype(int)
    data["grade"] = np.digitize(data["z"], [-1, 1])
    data["share"] = special.expit(data["z"] / 2)
    data["time"] = rng.exponential(np.exp(linear))
    data["count"] = rng.poisson(rng.gamma(4, np.exp(linear))) * (rng.random(N_ROWS) < 0.8)
    return data


def search_of(loss, data):
    options = {"q": 0.8} if loss == "quantile" else {}
    return SubsetSearch.from_formula(f"{RESPONSES[loss]} ~ {TERMS}", data, loss=loss, force_in="C(g)", **options)


def take_as_sparse(monkeypatch):
    monkeypatch.setattr(sparse_algebra, "_MANY_COLUMNS", 5)
    monkeypatch.setattr(sparse_algebra, "_MOST_FILLED", 1.0)


@pytest.mark.parametrize("loss", IN_STATSMODELS)
def test_the_full_model_has_the_likelihood_of_statsmodels(loss, monkeypatch):
    data = table(n_levels=12)
    take_as_sparse(monkeypatch)
    found = search_of(loss, data).fit().models["llf"].iloc[-1]
    model = IN_STATSMODELS[loss](data, np.asarray(patsy.dmatrix(TERMS, data)))
    assert_allclose(found, model.fit(method="newton", disp=False).llf, atol=1e-6)


@pytest.mark.parametrize("loss", RESPONSES)
@pytest.mark.parametrize("n_levels", [12, 60])
def test_the_results_are_those_on_dense_columns(loss, n_levels, monkeypatch):
    """With six rows in a level, a median ties and some levels are separated. The dense fits are tested against R."""
    data = table(n_levels)
    expected = search_of(loss, data).fit()
    take_as_sparse(monkeypatch)
    found = search_of(loss, data).fit()
    assert found.optimal
    assert found.notes == expected.notes
    pd.testing.assert_frame_equal(found.models, expected.models, rtol=1e-6)


@pytest.mark.parametrize("loss", ["lad", "cox", "probit"])
def test_forward_selection_without_time_for_the_full_model_takes_the_same_steps(loss, monkeypatch):
    search = search_of(loss, table(n_levels=12))
    expected = search.fit(method="forward")
    take_as_sparse(monkeypatch)
    monkeypatch.setattr(subsets, "_PRODUCTS_PER_SECOND", 0)
    pd.testing.assert_frame_equal(search.fit(method="forward", time_limit=600).models, expected.models, rtol=1e-6)


def test_a_wide_mixed_model_has_the_errors_of_a_narrow_one(monkeypatch):
    """Only the inversion of a triangle differs. The narrow way is tested against R."""
    data = table(n_levels=12).assign(h=np.arange(N_ROWS) % 25)
    search = SubsetSearch.from_formula(f"z ~ {TERMS} + (1 | h)", data, force_in="C(g)")
    expected = search.fit().best()
    take_as_sparse(monkeypatch)
    assert_allclose(search.fit().best().bse, expected.bse)


def test_negative_pivots_change_their_sign():
    """The determinant is the product of the pivots, so it keeps its size."""
    matrix = sparse.csr_array([[-2.0, 2, 1], [2, 2, 0], [1, 0, -1]])
    positive = sparse_algebra.with_positive_pivots(matrix).toarray()
    assert np.linalg.eigvalsh(positive).min() > 0
    assert_allclose(np.linalg.det(positive), abs(np.linalg.det(matrix.toarray())))


def test_many_separated_levels_take_few_linear_programs(monkeypatch):
    """A level is separated if all its rows have one side."""
    rng = np.random.default_rng(0)
    levels = np.arange(600) % 200
    sides = rng.choice([-1.0, 1.0], size=600)
    calls = []
    solve = separation.linprog
    monkeypatch.setattr(separation, "linprog", lambda *args, **options: calls.append(1) or solve(*args, **options))
    found = separation.separation(np.eye(200)[levels], sides, is_constant=np.zeros(200, dtype=bool))
    assert_array_equal(found.rows, np.abs(np.bincount(levels, sides))[levels] == 3)
    assert len(calls) < 10 < found.columns.sum()
