"""How often the confidence sets and the screen keep their word: python -m benchmarks.coverage"""

import itertools

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import show
from regsubsets import SubsetSearch, datasets

RUNS = 1000
#: design, rows, columns, size
DESIGNS = [
    *(("orthogonal", n, 2, 1) for n in (16, 100, 400)),
    ("correlated", 100, 2, 1),
    *((design, n, 6, 3) for design in ("orthogonal", "correlated") for n in (16, 100, 400)),
    ("Longley", 16, 6, 3),
]
BETAS = ("null", "tied", "sparse", "random")


def predictors(design, n, p):
    """Centred columns of unit norm; the correlated ones have correlation 0.8 ** |i - j|."""
    X = np.random.default_rng(n + p).standard_normal((n, p))
    X = np.linalg.qr(X - X.mean(axis=0))[0]
    if design == "correlated":
        X = X @ np.linalg.cholesky(0.8 ** np.abs(np.arange(p)[:, None] - np.arange(p))).T
    if design == "Longley":
        X = datasets.load("longley").drop(columns="y").to_numpy()
    X = X - X.mean(axis=0)
    return X / np.linalg.norm(X, axis=0)


def squared_bias(X, subset, mean):
    return np.sum((mean - X[:, subset] @ np.linalg.lstsq(X[:, subset], mean, rcond=None)[0]) ** 2)


def coverage(X, size, beta, alpha, runs, seed):
    """Give each method's (coverage, mean number of subsets), at sigma = 1. A tie for the best is drawn by lot."""
    (n, p), rng = X.shape, np.random.default_rng(seed)
    subsets = list(itertools.combinations(range(p), size))
    first = SubsetSearch(rng.standard_normal(n), X).confidence_set(size, alpha, "mccabe-arvesen", seed=rng)
    options = {"pairwise": {}, "mccabe-arvesen": {"calibration": first.calibration}}
    outcomes = {method: [] for method in options}
    for _ in range(runs):
        shape = {
            "null": np.zeros(p),
            "tied": np.ones(p),
            "sparse": np.arange(p) < size,
            "random": rng.standard_normal(p),
        }[beta]
        mean = X @ shape * np.sqrt(n) / 2
        biases = np.array([squared_bias(X, subset, mean) for subset in subsets])
        best = tuple(f"x{j + 1}" for j in subsets[rng.choice(np.flatnonzero(biases <= biases.min() + 1e-9))])
        search = SubsetSearch(mean + rng.standard_normal(n), X)
        for method, extra in options.items():
            kept = search.confidence_set(size, alpha, method, **extra).models["terms"].tolist()
            outcomes[method].append((best in kept, len(kept)))
    return {method: np.mean(values, axis=0) for method, values in outcomes.items()}


def screening(X, size, runs, seed, delta=3.0):
    """At lambda = delta, give by ``as_published`` the rejection rate, and Gamma's bias with its standard error."""
    (n, p), rng = X.shape, np.random.default_rng(seed)
    mean = X @ np.ones(p)
    mean *= np.sqrt(2 * delta / squared_bias(X, list(range(size)), mean))
    terms, outcomes = tuple(f"x{j + 1}" for j in range(size)), {False: [], True: []}
    for _ in range(runs):
        search = SubsetSearch(mean + rng.standard_normal(n), X)
        for published, values in outcomes.items():
            models = search.screen(delta, as_published=published, min_size=size, max_size=size).models
            row = models.iloc[models["terms"].tolist().index(terms)]
            values.append((not row["kept"], row["gamma"] - (2 * delta + size + 1)))
    return {
        key: (*np.mean(values, axis=0), np.std(values, axis=0)[1] / np.sqrt(runs)) for key, values in outcomes.items()
    }


def main():
    cells = list(itertools.product(DESIGNS, BETAS, (0.10, 0.05)))
    found = Parallel(n_jobs=-1)(
        delayed(coverage)(predictors(*design[:3]), design[3], beta, alpha, RUNS, seed)
        for seed, (design, beta, alpha) in enumerate(cells)
    )
    show(
        "design",
        "n",
        "p",
        "β",
        "pairwise 0.90",
        "pairwise 0.95",
        "McCabe-Arvesen 0.90",
        "McCabe-Arvesen 0.95",
        header=True,
    )
    for (design, beta, _), *levels in zip(cells[::2], found[::2], found[1::2], strict=True):
        show(
            *design[:3],
            beta,
            *(f"{level[method][0]:.3f} ({level[method][1]:.1f})" for method in levels[0] for level in levels),
        )
    worst = min(
        (cell["pairwise"][0] - 1 + alpha) / np.sqrt(alpha * (1 - alpha) / RUNS)
        for (*_, alpha), cell in zip(cells, found, strict=True)
    )
    print(f"\nThe default's worst cell is {worst:+.1f} standard errors from its level.\n")

    designs = [("Longley", 16, 6, 3), ("orthogonal", 16, 6, 5), ("correlated", 100, 6, 3), ("orthogonal", 400, 6, 1)]
    found = Parallel(n_jobs=-1)(
        delayed(screening)(predictors(*design[:3]), design[3], 4 * RUNS, seed) for seed, design in enumerate(designs)
    )
    show(
        "design", "n", "p", "size", "rejected", "bias of Γ̂", "rejected, as published", "bias, as published", header=True
    )
    for design, cell in zip(designs, found, strict=True):
        show(
            *design,
            *(text for rate, bias, error in cell.values() for text in (f"{rate:.3f}", f"{bias:+.2f} ± {error:.2f}")),
        )


if __name__ == "__main__":
    main()
