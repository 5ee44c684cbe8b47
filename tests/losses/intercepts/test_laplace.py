"""The elimination beside dense algebra, and the gradient beside differences."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from regsubsets.losses import loss_of
from regsubsets.losses.intercepts import elimination
from tests.losses.intercepts.tables import RESPONSES, frame_of, search_of


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("zero", [None, 0, -1])
@pytest.mark.parametrize(
    "names", ["plot", "site plot row", "plot year", "year observer site plot", "row site year plot"]
)
def test_the_elimination_equals_dense_algebra(monkeypatch, names, zero, is_sparse):
    if is_sparse:
        monkeypatch.setattr(elimination, "_MANY_CELLS", 0)
        monkeypatch.setattr(elimination, "_SPARSE_SHARE", np.inf)
    frame = frame_of(n=90)
    rng = np.random.default_rng(0)
    codes = [pd.factorize(frame[name], sort=True)[0] for name in names.split()]
    weights = rng.exponential(size=90)
    variances = rng.exponential(size=len(codes))
    if zero is not None:
        variances[zero] = 0.0
    sides = rng.normal(size=(2, 90))
    system = elimination.plan(dict(enumerate(codes))).at(weights, variances)

    same_group = [1.0 * (own[:, None] == own) for own in codes]
    prior = np.tensordot(variances, same_group, 1)
    precision = np.linalg.inv(np.diag(1 / weights) + prior)
    posterior = prior - prior @ precision @ prior
    assert system.log_determinant == pytest.approx(np.linalg.slogdet(np.eye(90) + prior * weights)[1])
    assert_allclose(system.solve(sides).totals, sides @ posterior, atol=1e-10)
    assert_allclose(system.spread().variances, posterior.diagonal(), atol=1e-10)
    for factor, own in enumerate(codes):
        assert system.spread().slopes[factor] == pytest.approx(np.sum(precision * same_group[factor]))
        expected_pulls = np.bincount(own, precision @ (sides[0] / weights))
        assert_allclose(system.solve(sides[0]).pulls[factor], expected_pulls, atol=1e-9)


@pytest.mark.parametrize("loss", RESPONSES)
@pytest.mark.parametrize("others", [0.0, 0.7])
def test_the_gradient_is_that_of_the_loss_also_at_a_variance_of_zero(loss, others):
    problem = loss_of(search_of(loss, "x0 + z + (1 | site/plot) + (1 | year)")._design).problem
    params = np.where(problem.least == 0, others, 0.2)
    value, gradient = problem.evaluate(params)
    step = 1e-5
    rises = [[problem.evaluate(params + k * step * move)[0] - value for k in (1, 2)] for move in np.eye(len(params))]
    assert_allclose(gradient, np.array(rises) @ [2, -0.5] / step, rtol=1e-4, atol=1e-4)
