"""How often the 95% bootstrap intervals hold the true share: python -m benchmarks.shares_coverage

Three normal terms have correlations of 0.5 and 0.25 by their distance, and the population has an R² of 0.39. The
fourth is independent of the others and useless, so its true share is 0.
"""

import itertools

import numpy as np
from scipy.linalg import block_diag, toeplitz

from benchmarks.common import show
from regsubsets import SubsetSearch

COVARIANCE = block_diag(toeplitz(0.5 ** np.arange(3)), 1.0)
SLOPES = np.array([0.6, 0.3, 0.0, 0.0])
RUNS, DRAWS = 200, 200


def true_shares():
    """Average the gains in the population's R² over every order."""
    with_response = COVARIANCE @ SLOPES

    def explained(terms):
        terms = list(terms)
        return with_response[terms] @ np.linalg.solve(COVARIANCE[np.ix_(terms, terms)], with_response[terms])

    orders = list(itertools.permutations(range(len(SLOPES))))
    gains = np.zeros(len(SLOPES))
    for order in orders:
        for place, term in enumerate(order):
            gains[term] += explained(order[: place + 1]) - explained(order[:place])
    return gains / len(orders) / (1 + SLOPES @ with_response)


def coverage(n_rows, rng):
    truth = true_shares()
    covered = []
    for seed in range(RUNS):
        X = rng.multivariate_normal(np.zeros(len(SLOPES)), COVARIANCE, n_rows)
        search = SubsetSearch(X @ SLOPES + rng.normal(size=n_rows), X)
        lower, upper = search.relative_importance(draws=DRAWS, seed=seed, progress=False).conf_int().to_numpy().T
        covered.append((lower <= truth) & (truth <= upper))
    return np.mean(covered, axis=0)


if __name__ == "__main__":
    show("rows", *(f"share {share:.3f}" for share in true_shares()), header=True)
    for n_rows in (30, 100, 1000):
        show(n_rows, *coverage(n_rows, np.random.default_rng(n_rows)))
