"""The real size of the McKean-Schrader test at the nominal 0.05: python -m benchmarks.lad_size [median] [quantiles]"""

import math
import sys

import numpy as np
from joblib import Parallel, delayed

from benchmarks.common import show
from regsubsets import SubsetSearch
from regsubsets.losses import loss_of

ERRORS = {"normal": "standard_normal", "Laplace": "laplace", "Cauchy": "standard_cauchy", "exponential": "exponential"}


def size(errors, n, q, runs, seed):
    """Test a third predictor that has no effect, beside two that have."""
    rng = np.random.default_rng(seed)
    rejected = 0
    tested = 0
    for _ in range(runs):
        X = rng.standard_normal((n, 3))
        y = X[:, 0] + X[:, 1] + getattr(rng, ERRORS[errors])(size=n)
        test = loss_of(SubsetSearch(y, X, loss="quantile", q=q)._design).test((0, 1), (0, 1, 2))
        rejected += test.log_pvalue < math.log(0.05)
        tested += not math.isnan(test.log_pvalue)
    return f"{rejected / runs:.3f}" if tested else "no test"


def table(cases, rows, runs):
    show("errors", "q", *(f"n = {n:,}" for n in rows), header=True)
    for number, (errors, q) in enumerate(cases):
        rates = Parallel(n_jobs=-1)(delayed(size)(errors, n, q, runs, [number, n]) for n in rows)
        show(errors, q, *rates)


def median():
    table([(errors, 0.5) for errors in ("normal", "Laplace", "Cauchy")], (15, 25, 50, 200, 1000), 2000)


def quantiles():
    table(
        [(errors, q) for errors in ("normal", "exponential") for q in (0.1, 0.25, 0.9)], (25, 50, 100, 200, 1000), 1000
    )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("median", "quantiles"):
        globals()[part]()
        print()
