"""Ill-conditioned designs against 80-digit arithmetic."""

import itertools

import mpmath
import numpy as np
import pytest

from regsubsets import SubsetSearch, datasets
from regsubsets.engine.algebra import span
from regsubsets.engine.algebra.response_span import ResponseSpan
from regsubsets.engine.models.space import Space
from regsubsets.losses.least_squares.reduction import Reduction
from tests.helpers import random_frame, rss
from tests.ways import WAYS, searching


def precise_rss(X, y):
    """Map every subset to its RSS, by elimination on the exact Gram matrix."""
    with mpmath.workdps(80):
        data = np.vectorize(mpmath.mpf)(np.column_stack([np.ones(len(y)), X, y]).astype(float))
        found = {}

        def visit(gram, columns, chosen):
            found[chosen] = float(gram[-1, -1])
            for i, column in enumerate(columns):
                visit(
                    gram[i + 1 :, i + 1 :] - np.outer(gram[i + 1 :, i], gram[i, i + 1 :]) / gram[i, i],
                    columns[i + 1 :],
                    (*chosen, column),
                )

        gram = data.T @ data
        visit(gram[1:, 1:] - np.outer(gram[1:, 0], gram[0, 1:]) / gram[0, 0], range(X.shape[1]), ())
        return found


def longley():
    data = datasets.load("longley").to_numpy()
    return data[:, 1:], data[:, 0]


def polynomial(low, high, sigma):
    x = np.linspace(low, high, 60)
    return x[:, None] ** np.arange(1, 11), np.sin(7 * (x - low) / (high - low)) + sigma * np.random.default_rng(
        0
    ).standard_normal(60)


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    "problem", [longley(), polynomial(0, 1, 0.1), polynomial(0, 100, 1e-5), polynomial(-9, -3, 0.01)]
)
def test_same_subsets_and_qr_accuracy(problem, way):
    X, y = problem
    truth = precise_rss(X, y)
    with searching(way):
        models = SubsetSearch(y, X).fit(nbest=3).models
    expected = [
        subset
        for size in range(1, X.shape[1] + 1)
        for subset in sorted(itertools.combinations(range(X.shape[1]), size), key=truth.get)[:3]
    ]
    assert models["terms"].tolist() == [tuple(f"x{j + 1}" for j in subset) for subset in expected]
    by_qr = [
        np.linalg.qr(np.column_stack([np.ones(len(y)), X[:, subset], y]), mode="r")[-1, -1] ** 2 for subset in expected
    ]
    true = np.array([truth[subset] for subset in expected])
    assert np.abs(models["rss"] / true - 1).max() <= 10 * np.abs(by_qr / true - 1).max() + 1e-13


def test_rows_are_factored_in_blocks(monkeypatch):
    monkeypatch.setattr(span, "_BLOCK", 100)
    frame, weights = random_frame(1, n=203).to_numpy(), np.linspace(0.5, 3, 203)
    reduced = Reduction(
        ResponseSpan.with_response(frame[:, 1:], frame[:, 0], weights, True), Space((1,) * 5, ((),) * 5)
    )
    assert reduced.full_rss == pytest.approx(rss(frame[:, 1:], frame[:, 0], weights))


def test_a_dependency_hidden_by_large_means_is_found():
    rng = np.random.default_rng(0)
    start, duration = 1.7e9 + 100 * rng.random(30), rng.random(30)
    results = SubsetSearch(rng.standard_normal(30), np.column_stack([start, start + duration, duration])).fit()
    assert results.models["size"].tolist() == [1, 2]
