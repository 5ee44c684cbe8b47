import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from regsubsets.engine.searches.moves import additions, exchanges, removals
from regsubsets.losses.least_squares.factorisation import Factorisation
from tests.helpers import independent, rss, seeds
from tests.losses.least_squares.test_kernels import loss_on, random_problem


@given(seeds, st.sampled_from(["plain", "overlapping"]))
def test_updates_match_refits_along_a_random_walk(seed, kind):
    X, y, weights, intercept, space = random_problem(seed, kind, 7)
    loss, model, rng = loss_on(X, y, weights, intercept, space), space.forced, np.random.default_rng(seed)
    space, factorisation = loss.space, Factorisation(loss.reduction)

    def rank(terms):
        return independent(X[:, space.columns(terms)], intercept).shape[1]

    for _ in range(12):
        pairs = additions(space, model) + removals(space, model) + exchanges(space, model)
        after = [tuple(sorted({*model, into} - {out, -1})) for out, into in pairs]
        expected = [
            np.inf
            if into >= 0 and rank(other) == rank(set(other) - {into})
            else rss(X[:, space.columns(other)], y, weights, intercept)
            for (_, into), other in zip(pairs, after, strict=True)
        ]
        out, into = np.array(pairs).T
        found = factorisation.rss_after_moves(model, out, into, space.sizes_after(model, out, into), 0.0)
        np.testing.assert_allclose(found, expected, rtol=1e-8)
        model = after[rng.integers(len(after))]
