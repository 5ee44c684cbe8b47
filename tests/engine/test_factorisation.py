import numpy as np
from hypothesis import given

from regsubsets.engine.factorisation import Factorisation
from regsubsets.engine.moves import additions, exchanges, removals
from regsubsets.engine.reduction import Reduction
from tests.engine.test_kernels import random_problem
from tests.helpers import rss, seeds


@given(seeds)
def test_updates_match_refits_along_a_random_walk(seed):
    X, y, weights, intercept, space = random_problem(seed, "plain", 7)
    factorisation, model, rng = (
        Factorisation(Reduction.of(X, y, weights, intercept), space),
        space.forced,
        np.random.default_rng(seed),
    )
    for _ in range(12):
        pairs = additions(space, model) + removals(space, model) + exchanges(space, model)
        after = [tuple(sorted({*model, into} - {out, -1})) for out, into in pairs]
        expected = [rss(X[:, space.columns(other)], y, weights, intercept) for other in after]
        np.testing.assert_allclose(factorisation.after(model, *np.array(pairs).T, 0.0), expected, rtol=1e-8)
        model = after[rng.integers(len(after))]
