"""How often a default test at 5% rejects a useless term that is constant within groups.

python -m benchmarks.intercepts_levels [RUNS] [GROUPS ...]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.common import show
from regsubsets import SubsetSearch

GROUP_SD = 0.8


def table_of(rng, loss, n_groups):
    """Groups have 5 to 30 rows, in three plots. Both ``z`` and ``w`` are constant within them."""
    groups = np.repeat(np.arange(n_groups), rng.integers(5, 31, n_groups))
    n = len(groups)
    frame = pd.DataFrame({"g": groups, "plot": rng.integers(3, size=n), "x": rng.normal(size=n)})
    frame["z"] = groups % 2
    frame["w"] = rng.normal(size=n_groups)[groups]
    linear = 0.5 + 0.3 * frame["x"] + GROUP_SD * rng.normal(size=n_groups)[groups]
    if loss == "ols":
        frame["y"] = linear + 0.5 * rng.normal(size=(n_groups, 3))[groups, frame["plot"]] + rng.normal(size=n)
    elif loss == "logistic":
        frame["y"] = rng.binomial(1, expit(linear))
    else:
        frame["y"] = rng.poisson(np.exp(linear) * (1 if loss == "poisson" else rng.gamma(2, 0.5, n)))
    return frame


def pvalues(rng, loss, n_groups):
    """Give those of the default Wald test, of the default likelihood ratio, and of glmmTMB's Wald test."""
    formula = "y ~ x + w + z + " + ("(1 | g/plot)" if loss == "ols" else "(1 | g)")
    search = SubsetSearch.from_formula(formula, table_of(rng, loss, n_groups), loss=loss, force_in=["x", "w"])
    run = search.enter([["z"]])
    return run.best().pvalues["z"], run.steps["pvalue"].iloc[0], run.best(cov_type="nonrobust").pvalues["z"]


def main(runs=1000, *numbers_of_groups):
    warnings.simplefilter("ignore")
    show("loss", "groups", "Wald", "likelihood ratio", "nonrobust", header=True)
    for loss in ("logistic", "poisson", "negative_binomial", "ols"):
        for n_groups in numbers_of_groups or (6, 10, 20):
            rng = np.random.default_rng(n_groups)
            rejected = np.array([pvalues(rng, loss, n_groups) for _ in range(runs)]) < 0.05
            show(loss, n_groups, *(f"{share:.1%}" for share in rejected.mean(axis=0)))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
