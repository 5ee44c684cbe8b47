"""The shortcuts for many columns, against NumPy's own factorisations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from regsubsets.engine.algebra.levels import Levels
from regsubsets.engine.algebra.span import FixedEffects, Span, triangle


@pytest.mark.parametrize("columns", [[*range(3, 100), *range(104, 250)], [*range(5, 250), 0, 1], [*range(249, 0, -1)]])
def test_the_triangle_of_some_columns_of_a_triangle(columns):
    matrix = np.linalg.qr(np.random.default_rng(0).normal(size=(400, 250)), mode="r")[:, columns]
    assert_allclose(np.abs(triangle(matrix)), np.abs(np.linalg.qr(matrix, mode="r")), atol=1e-10)


def test_a_factor_of_many_levels_beside_columns_that_it_absorbs():
    rng = np.random.default_rng(0)
    codes = np.arange(900) % 220
    of_level = rng.normal(size=220)[codes]
    x = rng.normal(size=900)
    X = np.column_stack([of_level, codes % 220 // 10 == 1, x, np.eye(220)[codes, 1:], x + of_level, codes**2])
    weights = rng.uniform(1, 3, size=900)
    span = Span.of(X, weights, True, FixedEffects(0, slice(3, 222), Levels.of(X[:, 3:222])))

    centred = (X - np.average(X, axis=0, weights=weights)) * np.sqrt(weights)[:, None]
    unit_columns = centred / np.linalg.norm(centred, axis=0)
    assert_allclose(span.factor.T @ span.factor, unit_columns.T @ unit_columns, atol=1e-12)
    # The second column makes level 19 aliased, and the first the last level. Then come the two last columns.
    assert sorted(set(range(224)) - set(span.basis)) == [21, 221, 222, 223]
    assert span.beside(slice(3, 222)).basis == [2]
