"""The bounds from trying every small addition to a node, against a least-squares fit of each."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from regsubsets.engine.algebra.response_span import ResponseSpan
from regsubsets.engine.models.dependent_space import space_on
from regsubsets.engine.models.space import Space
from regsubsets.losses.least_squares.additions import Additions
from regsubsets.losses.least_squares.reduction import Reduction
from tests.helpers import seeds

N_COLUMNS = 9


def columns_of(sort, rng):
    X = rng.normal(size=(40, N_COLUMNS))
    if sort == "collinear":
        X = X[:, :1] + X * 10.0 ** -rng.integers(1, 7, N_COLUMNS)
    if sort == "two dependencies":
        X[:, 2] = X[:, 0] - 3 * X[:, 1]
        X[:, 7] = 2 * X[:, 5]
    if sort == "three copies":
        X[:, [4, 6]] = X[:, [3]]
    if sort == "nearly dependent":
        X[:, 2] = X[:, 0] + X[:, 1] + 1e-9 * X[:, 2]
        X[:, 7] = 2 * X[:, 5]
    return X


def least_by_brute_force(X, y, forced, free, count):
    X, y = X - X.mean(axis=0), y - y.mean()
    rank = np.linalg.matrix_rank(X[:, forced], tol=1e-12) if forced else 0
    least = np.inf
    for added in itertools.combinations(free, count):
        left, values, _ = np.linalg.svd(X[:, [*forced, *added]], full_matrices=False)
        basis = left[:, values > 1e-12]
        if basis.shape[1] == rank + count:
            least = min(least, np.sum((y - basis @ (y @ basis)) ** 2))
    return least


@pytest.mark.parametrize("sort", ["plain", "collinear", "two dependencies", "three copies", "nearly dependent"])
@given(seeds, st.sampled_from([1e-90, 1.0, 1e90]))
def test_no_addition_beats_its_bound(sort, seed, scale):
    rng = np.random.default_rng(seed)
    X = columns_of(sort, rng)
    difference = X[:, 2] - X[:, 0] - X[:, 1]
    y = (X[:, 3] + difference / max(difference.std(), 1e-12) + rng.normal(size=len(X))) * scale
    span = ResponseSpan.with_response(X, y, None, True)
    space = space_on(Space((1,) * N_COLUMNS, ((),) * N_COLUMNS), span)
    states = rng.choice(3, size=(3, N_COLUMNS), p=[0.2, 0.2, 0.6])
    states[:, -1] = 2
    most_added = rng.integers(1, 6, size=3)

    bounds = Additions(Reduction(span, space)).lower_bounds(states == 1, states == 2, most_added)

    for state, most, by_count in zip(states, most_added, bounds, strict=True):
        forced, free = np.flatnonzero(state == 1).tolist(), np.flatnonzero(state == 2).tolist()
        for count in range(1, most + 1):
            least = least_by_brute_force(X, y, forced, free, count)
            assert by_count[count] <= least * (1 + 1e-6)
            if sort == "plain":
                assert by_count[count] == pytest.approx(least, rel=1e-9)
