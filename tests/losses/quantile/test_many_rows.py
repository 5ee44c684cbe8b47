"""Fits and searches on so many rows that most are merged or fixed, against SciPy's linear program on all of them."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from benchmarks.quantile import with_zeros
from regsubsets import QuantileRegression, SubsetSearch
from regsubsets.losses.quantile import interior_point, interior_relaxation, program, strategy, vertex


def least_check_loss(frame, q):
    X = np.column_stack([np.ones(len(frame)), frame.drop(columns="y")])
    return -linprog(-frame["y"], A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=(q - 1, q)).fun


def frame_of(kind, n, p=4):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.standard_normal((n, p))).add_prefix("x").assign(rare=np.arange(n) < 7).astype(float)
    y = frame["x0"] + 0.1 * frame["x1"] + 3 * frame["rare"] + rng.standard_t(3, n)
    responses = {
        "untied": y,
        "zeros": np.where(rng.random(n) < 0.8, 0.0, np.abs(y)),
        "half zeros": np.maximum(y, 0),
        "whole": np.round(y / 2),
        "tilted plane": np.where(rng.random(n) < 0.7, 1 + frame["x0"], y),
    }
    return frame.assign(y=responses[kind])


each_kind = pytest.mark.parametrize("kind", ["untied", "zeros", "half zeros", "whole", "tilted plane"])


@each_kind
@pytest.mark.parametrize("q", [0.5, 0.8])
def test_a_fit_is_exact_however_many_rows_tie(kind, q):
    frame = frame_of(kind, 4000)
    fit = QuantileRegression.from_formula("y ~ .", frame, q=q).fit()
    assert fit.rho == pytest.approx(least_check_loss(frame, q), rel=1e-9)
    assert np.count_nonzero(fit.resid == 0) >= len(fit.params)


def test_the_solver_sees_few_rows_where_the_fit_lies_just_off_the_ties(monkeypatch):
    """There the interior-point guide needs more steps than a bound in a search may take."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(4000)
    frame = pd.DataFrame({"x": x, "y": np.maximum(0.25 * x + rng.standard_normal(4000) - 0.2, 0)})
    solve_dual = program.Program._solve_dual
    row_counts = []

    def counting(self, X, *rest):
        row_counts.append(len(X))
        return solve_dual(self, X, *rest)

    monkeypatch.setattr(program.Program, "_solve_dual", counting)
    monkeypatch.setattr(interior_point.fit_interior, "__defaults__", (10,))
    fit = QuantileRegression.from_formula("y ~ x", frame, q=0.5).fit()
    assert fit.rho == pytest.approx(least_check_loss(frame, 0.5), rel=1e-9)
    assert max(row_counts) < 400


@each_kind
def test_a_search_on_merged_rows_equals_fitting_every_model(kind, monkeypatch):
    for module in (interior_relaxation, strategy):
        monkeypatch.setattr(module, "MANY_ROWS", 1000)
    search = SubsetSearch.from_formula("y ~ .", frame_of(kind, 1500), loss="quantile", q=0.6)
    every = search.all_subsets().models
    np.testing.assert_allclose(search.fit(min_size=0).models["rho"], every.groupby("size")["rho"].min(), rtol=1e-9)
    assert search.fit(criterion="bic").models["bic"][0] == pytest.approx(every["bic"].min())


def test_a_row_that_just_misses_many_ties_needs_no_further_program(monkeypatch):
    frame = with_zeros(0.6)  # of which one response is 5e-8
    monkeypatch.setattr(vertex, "_break_tie", lambda *arguments: pytest.fail("The optimum is unique."))
    fit = QuantileRegression.from_formula("y ~ .", frame, q=0.5).fit()
    assert fit.params.tolist() == [0.0] * 7
